//! `sbi_common::admin`

use sbi_common::{
    Problem,
    admin::{
        BindingReport, Call, CallOutcome, ControlInfo, DiscoveryReport, Event, Fault, Finding, Histogram, Link,
        LoadReport, N32Report, NodeReport, NodeState, PrinsNote, PrinsView, PriorityReport, ProfileReport,
        RegistryReport, Remote, SubscriptionReport, Tampering,
    },
    flow::{FlowPage, Message},
    ids::ApiRoot,
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    time::Duration,
};

use crate::release::pins::Threadsafe;

implements! { BindingReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    BindingReport { resource: String, level: String, entity: String, node: String, moved_from: Option<String>,
        at_us: u64 }
}

implements! { Call: [Debug + Clone + Default + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Call { method: String, url: String, request: Message } }
functions! { Call::new(method: impl Into<String>, url: impl Into<String>) -> Call; }

implements! { CallOutcome: [Debug + Clone + Default + Serialize + DeserializeOwned + Threadsafe]; }
fields! { CallOutcome { trace: String, status: u16, response: Message, error: Option<String> } }

implements! { ControlInfo: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { ControlInfo { scope: String, about: String, metric: u8, remaining_ms: Option<u64> } }

implements! { DiscoveryReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    DiscoveryReport { at_us: u64, requester: String, query: String, found: Vec<String>, left_out: Vec<String> }
}

implements! { Event: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Event { at_us: u64, text: String } }

implements! {
    Fault: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Display + Threadsafe];
}
literals! {
    Fault = Fault::Stop { abrupt: bool }
    Fault = Fault::Delay { ms: u64, service: Option<String> }
    Fault = Fault::Reject { percent: u8, status: Option<u16>, cause: Option<String>, service: Option<String> }
    Fault = Fault::Capacity { per_second: u32 }
    Fault = Fault::Redirect { to: ApiRoot }
    Fault = Fault::Tamper { how: Tampering }
}
constants! { Fault = Fault::Start, Fault::Clear; }

implements! { Finding: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Finding { peer: String, what: String, clause: String, count: u64 } }

implements! { Histogram: [Debug + Clone + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
functions! {
    Histogram::record(this: &mut Histogram, duration: Duration);
    Histogram::count(this: &Histogram) -> u64;
    Histogram::sum(this: &Histogram) -> Duration;
    Histogram::buckets(this: &Histogram) -> impl Iterator<Item = (Duration, u64)>;
    Histogram::quantile(this: &Histogram, quantile: f64) -> Option<Duration>;
    Histogram::add(this: &mut Histogram, other: &Histogram);
    Histogram::since(this: &Histogram, earlier: &Histogram) -> Histogram;
}

implements! { Link: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Link { to: String, requests: u64, errors: u64 } }

implements! { LoadReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    LoadReport { capacity: Option<u32>, load: u8, queued: u64, queue_delay_us: u64, priorities: Vec<PriorityReport>,
        lci_sent: Vec<ControlInfo>, oci_sent: Vec<ControlInfo>, lci_held: Vec<ControlInfo>,
        oci_held: Vec<ControlInfo>, wanted: u64, diverted: u64, throttled: u64 }
}

implements! { N32Report: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    N32Report { partner: String, plmns: Vec<String>, established: bool, mechanism: Option<String>,
        suite: Option<String>, local_context: Option<String>, remote_context: Option<String>, ipx: Option<String>,
        encrypted: Vec<String>, modifiable: Vec<String>, purposes: Vec<String>, sent: u64, received: u64,
        refused: u64, last_error: Option<String> }
}

implements! { NodeReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    NodeReport { name: String, nf_type: String, plmn: String, state: NodeState, requests: u64, errors: u64,
        latency: Histogram, fqdn: String, instance_id: String, set: Option<String>, api_root: String,
        model: Option<String>, links: Vec<Link>, load: LoadReport, faults: Vec<Fault>, bindings: Vec<BindingReport>,
        binding_moves: u64, findings: Vec<Finding>, events: Vec<Event>, counts: BTreeMap<String, u64>,
        registry: Option<RegistryReport>, n32: Vec<N32Report> }
}

implements! {
    NodeState: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe];
}
constants! {
    NodeState = NodeState::Starting, NodeState::Up, NodeState::Stopped, NodeState::Unreachable, NodeState::External;
}

implements! { PrinsNote: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { PrinsNote { request: PrinsView, response: Option<PrinsView> } }

implements! { PrinsView: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    PrinsView { line: String, clear: Message, visible: Value, protected: Vec<(String, Value)>,
        modifications: Vec<Value> }
}

implements! { PriorityReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { PriorityReport { priority: u8, offered: u64, served: u64, queued: u64, shed: u64, latency: Histogram } }

implements! { ProfileReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    ProfileReport { name: String, instance_id: String, nf_type: String, status: String, services: Vec<String>,
        sets: Vec<String>, load: Option<u8>, heartbeat_s: Option<u64>, silent_ms: u64 }
}

implements! { RegistryReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    RegistryReport { profiles: Vec<ProfileReport>, subscriptions: Vec<SubscriptionReport>,
        discoveries: Vec<DiscoveryReport> }
}

implements! { Remote: [Clone + Debug + Threadsafe]; }
functions! {
    Remote::new(url: impl AsRef<str>, token: impl AsRef<str>) -> Remote;
    Remote::report(this: &Remote) -> impl Future<Output = Result<NodeReport, Problem>> + Send;
    Remote::flows(this: &Remote, after: u64, limit: usize) -> impl Future<Output = Result<FlowPage, Problem>> + Send;
    Remote::fault(this: &Remote, fault: Fault) -> impl Future<Output = Result<(), Problem>> + Send;
    Remote::command(this: &Remote, name: &str, arguments: Value) -> impl Future<Output = Result<Value, Problem>> +
        Send;
}

implements! {
    SubscriptionReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe];
}
fields! {
    SubscriptionReport { id: String, subscriber: String, condition: String, remaining_s: u64, delivered: u64,
        failed: u64 }
}

implements! {
    Tampering: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema + Threadsafe];
}
constants! { Tampering = Tampering::Alter, Tampering::Exceed, Tampering::Replay; }
