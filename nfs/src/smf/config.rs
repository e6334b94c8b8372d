use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use sbi_common::{
    ids::{PlmnId, Snssai},
    store::Location,
};

use crate::{reliance::Reliance, ue::EMERGENCY_DNN};

/// An SMF's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SmfConfig {
    /// The store that its set shares.
    pub store: Location,
    /// The networks whose subscribers may have sessions here as roamers.
    pub partners: Vec<PlmnId>,
    /// The slices that it serves.
    pub slices: Vec<Snssai>,
    /// The data networks that it serves, in each slice.
    pub dnns: Vec<String>,
    /// The addresses that its set gives to UEs.
    pub pool: Ipv4Net,
    /// Whether it makes an SM policy association for each session that it anchors.
    pub pcf: Reliance,
}

impl SmfConfig {
    /// An SMF for `internet`, `ims` and `sos` in slice 1, with the pool 10.64.0.0/10.
    pub fn new(store: Location) -> Self {
        Self {
            store,
            partners: Vec::new(),
            slices: vec![Snssai::from(1)],
            dnns: ["internet", "ims", EMERGENCY_DNN].map(String::from).into(),
            pool: Ipv4Net::new_assert(Ipv4Addr::new(10, 64, 0, 0), 10),
            pcf: Reliance::Never,
        }
    }
}
