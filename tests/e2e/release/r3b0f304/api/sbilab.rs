//! `sbilab`

use lab_tui::api::{CallOutcome, CallRequest, Client, Manifest, Status, Traffic, TrafficChange, UeOutcome, UeRequest};
use sbi_common::{
    Host,
    admin::{Fault, NodeState, Tampering},
    flow::Hop,
};
use sbilab::{Builder, Error, FileError, Lab};
use serde::Serialize;
use serde_json::Value;
use std::{
    fmt::{Debug, Display},
    path::{Path, PathBuf},
};

use crate::release::pins::Threadsafe;

implements! { Builder: [Debug + Clone + Default + Threadsafe]; }
functions! {
    Builder::yaml(this: Builder, text: impl Into<String>) -> Builder;
    Builder::file(this: Builder, path: impl Into<PathBuf>) -> Builder;
    Builder::state(this: Builder, folder: impl Into<PathBuf>) -> Builder;
    Builder::openapi(this: Builder, folder: impl Into<PathBuf>) -> Builder;
    Builder::plain(this: Builder) -> Builder;
    Builder::strict(this: Builder) -> Builder;
    Builder::seed(this: Builder, seed: u64) -> Builder;
    Builder::database(this: Builder, url: impl Into<String>) -> Builder;
    Builder::start(this: Builder) -> impl Future<Output = Result<Lab, Error>> + Send;
}

implements! {
    Error: [Debug + std::error::Error + Display + From<FileError> + From<lab_tui::api::Error> + Threadsafe];
}
functions! {
    Error::File(a: FileError) -> Error;
    Error::Input(a: String) -> Error;
    Error::Api(a: lab_tui::api::Error) -> Error;
    Error::Failed(a: String) -> Error;
}

implements! {
    FileError: [Debug + Clone + PartialEq + Eq + Display + std::error::Error + Threadsafe];
    Error: [From<FileError>];
}
fields! { FileError { file: String, line: Option<usize>, cause: String } }

implements! { Lab: [Debug + Threadsafe]; }
functions! {
    Lab::start() -> impl Future<Output = Result<Lab, Error>> + Send;
    Lab::from_yaml(text: &str) -> impl Future<Output = Result<Lab, Error>> + Send;
    Lab::builder() -> Builder;
    Lab::state(this: &Lab) -> &Path;
    Lab::manifest(this: &Lab) -> &Manifest;
    Lab::client(this: &Lab) -> &Client;
    Lab::host['s](this: &'s Lab, node: &str) -> Option<&'s Host>;
    Lab::status(this: &Lab) -> impl Future<Output = Result<Status, Error>> + Send;
    Lab::ue(this: &Lab, request: UeRequest) -> impl Future<Output = Result<UeOutcome, Error>> + Send;
    Lab::call(this: &Lab, request: CallRequest) -> impl Future<Output = Result<CallOutcome, Error>> + Send;
    Lab::fault(this: &Lab, node: &str, fault: Fault) -> impl Future<Output = Result<(), Error>> + Send;
    Lab::command(this: &Lab, node: &str, command: &str, arguments: impl Serialize)
        -> impl Future<Output = Result<Value, Error>>;
    Lab::traffic(this: &Lab) -> impl Future<Output = Result<Traffic, Error>> + Send;
    Lab::set_traffic(this: &Lab, change: TrafficChange) -> impl Future<Output = Result<Traffic, Error>> + Send;
    Lab::flows(this: &Lab) -> impl Future<Output = Result<Vec<Hop>, Error>> + Send;
    Lab::trace(this: &Lab, trace: &str) -> impl Future<Output = Result<Vec<Hop>, Error>> + Send;
    Lab::wait_for(this: &Lab, condition: impl FnMut(&Status) -> bool) -> impl Future<Output = Result<Status, Error>>;
    Lab::wait_for_hop(this: &Lab, condition: impl FnMut(&Hop) -> bool) -> impl Future<Output = Result<Hop, Error>>;
    Lab::shutdown(this: Lab) -> impl Future<Output = ()> + Send;
}

same_type! {
    sbilab::Fault = Fault;
    sbilab::NodeState = NodeState;
    sbilab::Tampering = Tampering;
    sbilab::Hop = Hop;
}

mod reexports {
    use sbilab::api::{
        CallOutcome, CallRequest, Client, Error, FlowQuery, Manifest, NodeAddress, Plmn, Status, Tally, Traffic,
        TrafficChange, UeClass, UeOutcome, UeProcedure, UeRequest,
    };
}
