//! `sbilab_sepp`

use sbi_common::{
    Node, Port, StartError,
    ids::{ApiRoot, PlmnId, Priority},
    security::{Credentials, TrustAnchor},
};
use sbilab_sepp::{
    Addressing, DataType, Ie, IpxRoute, Mechanism, N32Policy, Partner, PriorityMap, SeppConfig, Suite, start,
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    num::NonZeroU32,
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! {
    Addressing: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema +
        Threadsafe];
}
constants! { Addressing = Addressing::TargetApiRoot, Addressing::Telescopic; }

implements! {
    DataType: [Debug + Clone + Copy + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned + JsonSchema +
        Threadsafe];
}
constants! {
    DataType = DataType::UeId, DataType::Location, DataType::KeyMaterial, DataType::AuthenticationMaterial,
        DataType::AuthorizationToken, DataType::Other;
}

implements! {
    Ie: [Debug + Clone + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned + JsonSchema +
        FromStr<Err = String> + TryFrom<String, Error = String> + Display + Threadsafe];
    String: [From<Ie>];
}
functions! {
    Ie::Header(a: String) -> Ie;
    Ie::Body(a: String) -> Ie;
}

implements! { IpxRoute: [Clone + Threadsafe]; }
fields! {
    IpxRoute { fqdn: String, api_root: ApiRoot, anchor: TrustAnchor, public_key: String, may_modify: Vec<Ie> }
}
functions! {
    IpxRoute::new(fqdn: impl Into<String>, api_root: ApiRoot, anchor: TrustAnchor, public_key: String) -> IpxRoute;
}

implements! {
    Mechanism: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
constants! { Mechanism = Mechanism::Prins, Mechanism::Tls; }

implements! {
    N32Policy: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Default + Threadsafe];
}
fields! {
    N32Policy { security: Vec<Mechanism>, suites: Vec<Suite>, encrypt: Vec<DataType>, attributes: BTreeMap<String,
        DataType>, purposes: Vec<String>, services: Option<Vec<String>>, rate: Option<NonZeroU32>,
        priorities: PriorityMap, rekey_after: NonZeroU32 }
}
functions! { N32Policy::validate(this: &N32Policy) -> Result<(), String>; }

implements! { Partner: [Clone + Threadsafe]; }
fields! {
    Partner { fqdn: String, plmns: Vec<PlmnId>, n32: ApiRoot, n32f: Option<ApiRoot>, anchor: Option<TrustAnchor>,
        policy: N32Policy, ipx: Option<IpxRoute>, initiate: bool }
}
functions! {
    Partner::new(fqdn: impl Into<String>, plmn: PlmnId, n32: ApiRoot, anchor: Option<TrustAnchor>) -> Partner;
}

implements! {
    PriorityMap: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
fields! { PriorityMap { map: Vec<(Priority, Priority)>, highest: Option<Priority> } }

implements! { SeppConfig: [Clone + Threadsafe]; }
fields! {
    SeppConfig { n32: Port, credentials: Option<Credentials>, partners: Vec<Partner>, addressing: Addressing,
        redirects: Vec<(PlmnId, ApiRoot)> }
}
functions! {
    SeppConfig::new(n32: Port, credentials: Option<Credentials>) -> SeppConfig;
    SeppConfig::validate(this: &SeppConfig, plmn: PlmnId) -> Result<(), String>;
}

implements! {
    Suite: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
constants! { Suite = Suite::A128Gcm, Suite::A256Gcm; }

functions! { start(node: Node, config: SeppConfig) -> impl Future<Output = Result<(), StartError>> + Send; }
