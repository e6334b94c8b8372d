//! `sbilab_nfs::smf`

use ipnet::Ipv4Net;
use sbi_common::{
    Node, StartError,
    ids::{PlmnId, Snssai},
    store::Location,
};
use sbilab_nfs::smf::{SmfConfig, start};
use std::fmt::Debug;

use crate::release::pins::Threadsafe;

implements! { SmfConfig: [Debug + Clone + Threadsafe]; }
fields! {
    SmfConfig { store: Location, partners: Vec<PlmnId>, slices: Vec<Snssai>, dnns: Vec<String>, pool: Ipv4Net }
}
functions! { SmfConfig::new(store: Location) -> SmfConfig; }

functions! { start(node: Node, config: SmfConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
