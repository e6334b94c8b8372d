//! `sbi_common::overload`

use sbi_common::{
    Level,
    ids::Priority,
    overload::{DscpClass, OverloadConfig},
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::fmt::Debug;

use crate::release::pins::Threadsafe;

implements! {
    DscpClass: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
fields! { DscpClass { up_to: Priority, dscp: u8 } }
functions! { DscpClass::new(up_to: Priority, dscp: u8) -> DscpClass; }

implements! {
    OverloadConfig: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Default +
        Threadsafe];
}
fields! {
    OverloadConfig { capacity: Option<u32>, concurrency: Option<usize>, queue: usize, queue_delay_ms: u64,
        rate_limit: Option<u32>, scope: Level, dscp: Vec<DscpClass> }
}
