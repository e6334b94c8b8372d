//! `sbi_common::features`

use sbi_common::features::{InvalidFeatures, SupportedFeatures};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    error::Error,
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! { InvalidFeatures: [Debug + Clone + Copy + PartialEq + Eq + Error + Display + Threadsafe]; }

implements! {
    SupportedFeatures: [Debug + Clone + PartialEq + Eq + Hash + Default + FromStr<Err = InvalidFeatures> + Display +
        Serialize + DeserializeOwned + Threadsafe];
}
functions! {
    SupportedFeatures::of(features: impl IntoIterator<Item = u16>) -> SupportedFeatures;
    SupportedFeatures::parse(text: &str) -> Result<SupportedFeatures, InvalidFeatures>;
    SupportedFeatures::has(this: &SupportedFeatures, feature: u16) -> bool;
    SupportedFeatures::is_empty(this: &SupportedFeatures) -> bool;
    SupportedFeatures::intersection(this: &SupportedFeatures, other: &SupportedFeatures) -> SupportedFeatures;
    SupportedFeatures::covers(this: &SupportedFeatures, required: &SupportedFeatures) -> bool;
}
