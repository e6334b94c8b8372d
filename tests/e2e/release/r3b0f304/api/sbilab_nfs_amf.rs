//! `sbilab_nfs::amf`

use sbi_common::{Node, StartError, ids::PlmnId, store::Location};
use sbilab_nfs::{
    InvalidSetting,
    amf::{AmfConfig, AmfId, start},
};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! { AmfConfig: [Debug + Clone + Threadsafe]; }
fields! {
    AmfConfig { store: Location, id: AmfId, partners: Vec<PlmnId>, backup: Option<String>, backup_for: Vec<AmfId> }
}
functions! { AmfConfig::new(store: Location, id: AmfId) -> AmfConfig; }

implements! {
    AmfId: [Debug + Clone + Copy + PartialEq + Eq + Hash + Serialize + DeserializeOwned +
        FromStr<Err = InvalidSetting> + Display + TryFrom<String, Error = InvalidSetting> + Threadsafe];
    String: [From<AmfId>];
}
functions! {
    AmfId::new(region: u8, set: u16, pointer: u8) -> Result<AmfId, InvalidSetting>;
    AmfId::region(this: AmfId) -> String;
    AmfId::set(this: AmfId) -> String;
}

functions! { start(node: Node, config: AmfConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
