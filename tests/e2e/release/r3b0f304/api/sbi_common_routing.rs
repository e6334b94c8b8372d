//! `sbi_common::routing`

use sbi_common::{
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId},
    routing::{Allowed, Model, Producer, Route, Routing},
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    fmt::{Debug, Display},
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! {
    Allowed: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + FromStr<Err = String> +
        TryFrom<String, Error = String> + Display + Threadsafe];
    String: [From<Allowed>];
}
functions! { Allowed::matches(this: &Allowed, root: &ApiRoot) -> bool; }

implements! {
    Model: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
exhaustive! { Model: A, B, C, D }
constants! { Model = Model::A, Model::B, Model::C, Model::D; }

implements! { Producer: [Debug + Clone + Threadsafe]; }
fields! {
    Producer { nf_type: NfType, plmn: PlmnId, instance_id: NfInstanceId, api_root: ApiRoot, set: Option<NfSetId> }
}
functions! {
    Producer::new(nf_type: NfType, plmn: PlmnId, instance_id: NfInstanceId, api_root: ApiRoot) -> Producer;
}

implements! { Route: [Debug + Clone + Threadsafe]; }
fields! { Route { nf_type: Option<NfType>, plmn: Option<PlmnId>, host: Option<Allowed>, via: Vec<ApiRoot> } }
functions! { Route::via(next_hop: ApiRoot) -> Route; }

implements! { Routing: [Debug + Clone + Default + Threadsafe]; }
fields! {
    Routing { model: Model, nrfs: Vec<ApiRoot>, scps: Vec<ApiRoot>, sepps: Vec<ApiRoot>, producers: Vec<Producer>,
        routes: Vec<Route>, scp_domains: Vec<String>, allow: Option<Vec<Allowed>>, max_hops: Option<u8> }
}
