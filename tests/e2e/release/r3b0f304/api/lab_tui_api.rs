//! `lab_tui::api`

use lab_tui::api::{
    CallOutcome, CallRequest, Client, Error, FlowQuery, Manifest, NodeAddress, Plmn, Status, Tally, Traffic,
    TrafficChange, UeClass, UeOutcome, UeProcedure, UeRequest,
};
use sbi_common::{
    Problem,
    admin::{Fault, NodeReport},
    flow::{FlowPage, Hop, Message},
    ids::Supi,
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    hash::Hash,
    path::{Path, PathBuf},
};

use crate::release::pins::Threadsafe;

implements! { CallOutcome: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    CallOutcome { trace: String, status: Option<u16>, error: Option<String>, response: Message, hops: Vec<Hop> }
}

implements! { CallRequest: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Threadsafe]; }
fields! {
    CallRequest { node: String, method: String, url: String, headers: BTreeMap<String, String>, body: Value,
        body_base64: Option<String> }
}
functions! {
    CallRequest::new(node: impl Into<String>, method: impl Into<String>, url: impl Into<String>) -> CallRequest;
    CallRequest::header(this: CallRequest, name: &str, value: &str) -> CallRequest;
    CallRequest::body(this: CallRequest, body: impl Into<Value>) -> CallRequest;
}

implements! { Client: [Clone + Debug + Threadsafe]; }
functions! {
    Client::open(state: impl AsRef<Path>) -> Result<Client, Error>;
    Client::new(url: &str, token: &str) -> Client;
    Client::url(this: &Client) -> &str;
    Client::status(this: &Client) -> impl Future<Output = Result<Status, Error>> + Send;
    Client::flows(this: &Client, query: &FlowQuery) -> impl Future<Output = Result<FlowPage, Error>> + Send;
    Client::fault(this: &Client, node: &str, fault: &Fault) -> impl Future<Output = Result<(), Error>> + Send;
    Client::ue(this: &Client, request: &UeRequest) -> impl Future<Output = Result<UeOutcome, Error>> + Send;
    Client::call(this: &Client, request: &CallRequest) -> impl Future<Output = Result<CallOutcome, Error>> + Send;
    Client::command(this: &Client, node: &str, command: &str, arguments: &Value) -> impl Future<Output = Result<Value,
        Error>> + Send;
    Client::traffic(this: &Client) -> impl Future<Output = Result<Traffic, Error>> + Send;
    Client::set_traffic(this: &Client, change: &TrafficChange) -> impl Future<Output = Result<Traffic, Error>> + Send;
}

implements! { Error: [Debug + Clone + std::error::Error + Display + Threadsafe]; }
literals! {
    Error = Error::NoLab { state: PathBuf }
    Error = Error::State { path: PathBuf, cause: String }
    Error = Error::Unreachable { url: String, cause: String }
}
functions! { Error::Refused(a: Problem) -> Error; }

implements! { FlowQuery: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    FlowQuery { after: Option<u64>, limit: Option<usize>, newest: bool, trace: Option<String>, supi: Option<String>,
        fresh: bool }
}
functions! {
    FlowQuery::after(cursor: u64) -> FlowQuery;
    FlowQuery::trace(trace: impl Into<String>) -> FlowQuery;
    FlowQuery::supi(supi: impl Into<String>) -> FlowQuery;
}

implements! { Manifest: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    Manifest { version: u32, run: String, pid: u32, control: String, plmns: Vec<Plmn>, nodes: Vec<NodeAddress> }
}
constants! {
    &str = Manifest::FILE, Manifest::TOKEN_FILE;
    u32 = Manifest::VERSION;
}
functions! {
    Manifest::read(state: &Path) -> Result<Manifest, Error>;
    Manifest::node['s](this: &'s Manifest, name: &str) -> Option<&'s NodeAddress>;
}

implements! { NodeAddress: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    NodeAddress { name: String, nf_type: String, plmn: String, fqdn: String, instance_id: String, api_root: String,
        address: Option<String>, n32: Option<String>, admin: Option<String>, external: bool }
}

implements! { Plmn: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Plmn { name: String, id: String, first_supi: Option<String>, subscribers: u64 } }

implements! { Status: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    Status { run: String, at_us: u64, plmns: Vec<Plmn>, nodes: Vec<NodeReport>, traffic: Traffic, left_out: u64 }
}
functions! { Status::node['s](this: &'s Status, name: &str) -> Option<&'s NodeReport>; }

implements! { Tally: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Tally { started: u64, succeeded: u64, failed: u64 } }

implements! { Traffic: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    Traffic { rate: f64, roaming: u8, home_routed: u8, emergency: u8, mps: u8, mix: BTreeMap<UeProcedure, u32>,
        started: u64, succeeded: u64, failed: u64, skipped: u64, in_flight: u64, classes: BTreeMap<UeClass, Tally>,
        last_failure: Option<String> }
}

implements! {
    TrafficChange: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
fields! {
    TrafficChange { rate: Option<f64>, roaming: Option<u8>, home_routed: Option<u8>, emergency: Option<u8>,
        mps: Option<u8>, mix: Option<BTreeMap<UeProcedure, u32>>, population: Option<u32> }
}
functions! { TrafficChange::rate(per_second: f64) -> TrafficChange; }

implements! {
    UeClass: [Debug + Clone + Copy + Default + PartialEq + Eq + PartialOrd + Ord + Serialize + DeserializeOwned +
        JsonSchema + Threadsafe];
}
constants! { UeClass = UeClass::Normal, UeClass::Emergency, UeClass::Mps; }

implements! { UeOutcome: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    UeOutcome { ok: bool, node: String, trace: String, summary: String, status: Option<u16>, cause: Option<String>,
        session: Value, hops: Vec<Hop> }
}

implements! {
    UeProcedure: [Debug + Clone + Copy + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned +
        JsonSchema + Display + Threadsafe];
}
constants! {
    UeProcedure = UeProcedure::Register, UeProcedure::Connect, UeProcedure::Modify, UeProcedure::Release,
        UeProcedure::Deregister;
    &[UeProcedure] = UeProcedure::ALL;
}
functions! { UeProcedure::name(this: UeProcedure) -> &'static str; }

implements! { UeRequest: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Threadsafe]; }
fields! {
    UeRequest { procedure: UeProcedure, supi: Supi, at: Option<String>, dnn: Option<String>, slice: Option<String>,
        session: Option<u8>, class: Option<UeClass> }
}
functions! {
    UeRequest::new(procedure: UeProcedure, supi: Supi) -> UeRequest;
    UeRequest::at(this: UeRequest, place: impl Into<String>) -> UeRequest;
    UeRequest::dnn(this: UeRequest, dnn: impl Into<String>) -> UeRequest;
    UeRequest::slice(this: UeRequest, slice: impl Into<String>) -> UeRequest;
    UeRequest::class(this: UeRequest, class: UeClass) -> UeRequest;
}
