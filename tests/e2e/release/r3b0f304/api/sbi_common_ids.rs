//! `sbi_common::ids`

use http::{
    HeaderValue, Uri,
    uri::{Authority, PathAndQuery},
};
use sbi_common::{
    client::Target,
    headers::CorrelationInfo,
    ids::{ApiRoot, InvalidId, NfInstanceId, NfSetId, NfType, PlmnId, Priority, Snssai, Supi},
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    error::Error,
    fmt::{Debug, Display},
    hash::Hash,
    net::IpAddr,
    str::FromStr,
};

use crate::release::pins::Threadsafe;

implements! {
    ApiRoot: [Clone + FromStr<Err = InvalidId> + PartialEq + Eq + Hash + Display + Debug + Serialize +
        DeserializeOwned + JsonSchema + Threadsafe];
    ['a] Target<'a>: [From<&'a ApiRoot>];
}
functions! {
    ApiRoot::as_str(this: &ApiRoot) -> &str;
    ApiRoot::is_tls(this: &ApiRoot) -> bool;
    ApiRoot::authority(this: &ApiRoot) -> &Authority;
    ApiRoot::host(this: &ApiRoot) -> &str;
    ApiRoot::ip(this: &ApiRoot) -> Option<IpAddr>;
    ApiRoot::port(this: &ApiRoot) -> Option<u16>;
    ApiRoot::port_or_default(this: &ApiRoot) -> u16;
    ApiRoot::prefix(this: &ApiRoot) -> &str;
    ApiRoot::origin(this: &ApiRoot) -> &str;
    ApiRoot::plmn(this: &ApiRoot) -> Option<PlmnId>;
    ApiRoot::header_value(this: &ApiRoot) -> HeaderValue;
    ApiRoot::join(this: &ApiRoot, path: &PathAndQuery) -> Result<Uri, InvalidId>;
    ApiRoot::split(uri: &str) -> Result<(ApiRoot, PathAndQuery), InvalidId>;
    ApiRoot::split_authority(uri: &str) -> Result<(ApiRoot, PathAndQuery), InvalidId>;
}

implements! { InvalidId: [Debug + Clone + PartialEq + Eq + Error + Display + Threadsafe]; }

implements! {
    NfInstanceId: [Debug + Clone + Copy + PartialEq + Eq + Hash + PartialOrd + Ord + FromStr<Err = InvalidId> +
        Display + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
functions! {
    NfInstanceId::random() -> NfInstanceId;
    NfInstanceId::of_fqdn(fqdn: &str) -> NfInstanceId;
    NfInstanceId::as_bytes(this: NfInstanceId) -> [u8; 16];
}

implements! {
    NfSetId: [Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord + FromStr<Err = InvalidId> + Display +
        Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
functions! {
    NfSetId::new(id: &str, nf_type: &NfType, plmn: PlmnId) -> Result<NfSetId, InvalidId>;
    NfSetId::as_str(this: &NfSetId) -> &str;
    NfSetId::nf_type(this: &NfSetId) -> Option<NfType>;
}

implements! {
    NfType: [Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord + FromStr<Err = InvalidId> + Display +
        Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
constants! {
    NfType = NfType::NRF, NfType::SCP, NfType::SEPP, NfType::AMF, NfType::SMF, NfType::UDM, NfType::AUSF, NfType::PCF,
        NfType::CHF, NfType::NEF, NfType::NSSF, NfType::UDR;
}
functions! {
    NfType::as_str(this: &NfType) -> &str;
    NfType::is_proxy(this: &NfType) -> bool;
    NfType::of_service(service: &str) -> Option<NfType>;
}

implements! {
    PlmnId: [Clone + Copy + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned +
        FromStr<Err = InvalidId> + Display + Debug + Threadsafe];
}
functions! {
    PlmnId::new(mcc: &str, mnc: &str) -> Result<PlmnId, InvalidId>;
    PlmnId::mcc(this: PlmnId) -> String;
    PlmnId::mnc(this: PlmnId) -> String;
    PlmnId::labels(this: PlmnId) -> String;
    PlmnId::domain(this: PlmnId) -> String;
    PlmnId::of_host(host: &str) -> Option<PlmnId>;
    PlmnId::same_network(this: PlmnId, other: PlmnId) -> bool;
}

implements! {
    Priority: [Debug + Clone + Copy + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned +
        JsonSchema + Default + TryFrom<u8, Error = InvalidId> + Display + Threadsafe];
    u8: [From<Priority>];
}
constants! { Priority = Priority::HIGHEST, Priority::DEFAULT, Priority::LOWEST; }
functions! {
    #[const] Priority::new(value: u8) -> Option<Priority>;
    #[const] Priority::get(this: Priority) -> u8;
    #[const] Priority::raised(this: Priority, steps: u8) -> Priority;
    #[const] Priority::lowered(this: Priority, steps: u8) -> Priority;
}

implements! {
    Snssai: [Debug + Clone + Copy + PartialEq + Eq + Hash + PartialOrd + Ord + Serialize + DeserializeOwned +
        From<u8> + FromStr<Err = InvalidId> + Display + Threadsafe];
}
functions! {
    Snssai::new(sst: u8, sd: Option<&str>) -> Result<Snssai, InvalidId>;
    Snssai::sst(this: Snssai) -> u8;
    Snssai::sd(this: Snssai) -> Option<u32>;
}

implements! {
    Supi: [Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord + FromStr<Err = InvalidId> + Display + Serialize +
        DeserializeOwned + JsonSchema + Threadsafe];
    CorrelationInfo: [for<'a> From<&'a Supi>];
}
functions! {
    Supi::as_str(this: &Supi) -> &str;
    Supi::imsi(this: &Supi) -> Option<&str>;
    Supi::belongs_to(this: &Supi, plmn: PlmnId) -> bool;
}
