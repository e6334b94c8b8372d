//! `sbilab_nfs::ue`

use sbi_common::{
    Problem,
    ids::{PlmnId, Snssai, Supi},
};
use sbilab_nfs::{
    InvalidSetting,
    subscribers::SubscriberRange,
    ue::{
        Class, EMERGENCY_DNN, Network, Procedure, Radio, Route, SessionInfo, Simulator, Tally, Traffic, TrafficReport,
        UE_COMMAND, UeCommand, UeOutcome, deliver,
    },
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    hash::Hash,
    net::Ipv4Addr,
};

use crate::release::pins::Threadsafe;

implements! {
    Class: [Debug + Clone + Copy + Default + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned +
        JsonSchema + Threadsafe];
}
constants! { Class = Class::Normal, Class::Emergency, Class::Mps; }

implements! { Network: [Debug + Clone + Threadsafe]; }
fields! { Network { plmn: PlmnId, amfs: Vec<String>, subscribers: Vec<SubscriberRange>, partners: Vec<PlmnId> } }
functions! { Network::new(plmn: PlmnId, amfs: Vec<String>, subscribers: Vec<SubscriberRange>) -> Network; }

implements! {
    Procedure: [Debug + Clone + Copy + PartialEq + Eq + PartialOrd + Ord + Hash + Serialize + DeserializeOwned +
        JsonSchema + Display + Threadsafe];
}
constants! {
    Procedure = Procedure::Register, Procedure::Connect, Procedure::Modify, Procedure::Release, Procedure::Deregister;
}
functions! { Procedure::name(this: Procedure) -> &'static str; }

implements! { Route: [Debug + Clone + Copy + PartialEq + Eq + Serialize + DeserializeOwned + Display + Threadsafe]; }
constants! { Route = Route::NonRoaming, Route::LocalBreakout, Route::HomeRouted; }

implements! { SessionInfo: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    SessionInfo { id: u8, dnn: String, slice: Snssai, route: Route, address: Ipv4Addr, five_qi: u8, ambr_mbps: u16 }
}

implements! { Simulator: [Debug + Threadsafe]; }
functions! {
    Simulator::start(radio: impl Radio, networks: Vec<Network>, traffic: Traffic, seed: u64) -> Result<Simulator,
        InvalidSetting>;
    Simulator::traffic(this: &Simulator) -> Traffic;
    Simulator::set_traffic(this: &Simulator, traffic: Traffic) -> Result<(), InvalidSetting>;
    Simulator::report(this: &Simulator) -> TrafficReport;
}

implements! { Tally: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Tally { started: u64, succeeded: u64, failed: u64 } }

implements! {
    Traffic: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + JsonSchema + Default + Threadsafe];
}
fields! {
    Traffic { rate: f64, mix: BTreeMap<Procedure, u32>, roaming: u8, home_routed: u8, returning: u8, emergency: u8,
        mps: u8, population: Option<u32>, in_flight: u32 }
}
functions! { Traffic::validate(this: &Traffic) -> Result<(), InvalidSetting>; }

implements! { TrafficReport: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    TrafficReport { total: Tally, procedures: BTreeMap<Procedure, Tally>, classes: BTreeMap<Class, Tally>,
        skipped: u64, in_flight: u64, last_failure: Option<String> }
}

implements! { UeCommand: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    UeCommand { procedure: Procedure, supi: Supi, class: Option<Class>, session: Option<u8>, dnn: Option<String>,
        slice: Option<Snssai>, five_qi: Option<u8>, background: bool }
}
functions! {
    UeCommand::new(procedure: Procedure, supi: Supi) -> UeCommand;
    UeCommand::session(this: UeCommand, id: u8) -> UeCommand;
    UeCommand::dnn(this: UeCommand, dnn: impl Into<String>) -> UeCommand;
    UeCommand::class(this: UeCommand, class: Class) -> UeCommand;
}

implements! { UeOutcome: [Debug + Clone + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    UeOutcome { ok: bool, node: String, trace: String, summary: String, status: Option<u16>, cause: Option<String>,
        session: Option<SessionInfo> }
}

constants! { &str = EMERGENCY_DNN, UE_COMMAND; }
functions! {
    deliver(radio: &impl Radio, amfs: &[String], first: usize, command: &UeCommand)
        -> impl Future<Output = Result<UeOutcome, Problem>>;
}
