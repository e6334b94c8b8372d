use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
};

pub use sbi_common::admin::{UeClass as Class, UeProcedure as Procedure};
use sbi_common::ids::{Snssai, Supi};
use sbi_common::qos::SessionType;
use serde::{Deserialize, Serialize};

use crate::guami::AmfId;

/// The AMF's admin command that takes a [`UeCommand`] and gives a [`UeOutcome`]. A procedure that
/// fails is an outcome too: the command itself fails only if the AMF did not see it through.
pub const UE_COMMAND: &str = "ue";

/// The data network of emergency sessions, which need no subscription and never go home.
pub const EMERGENCY_DNN: &str = "sos";

/// One procedure of one UE.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct UeCommand {
    /// What the UE does.
    pub procedure: Procedure,
    /// Who it is.
    pub supi: Supi,
    /// By default the class that it registered with.
    pub class: Option<Class>,
    /// The PDU session id, 1 to 15. By default `connect` takes the lowest that is free, and `modify`
    /// and `release` the highest in use (on `dnn`, if that is given). With an id, a command can be
    /// repeated safely.
    pub session: Option<u8>,
    /// By default the subscription's first, or [`EMERGENCY_DNN`] for an emergency UE.
    pub dnn: Option<String>,
    /// By default the subscription's first.
    pub slice: Option<Snssai>,
    /// What `connect` asks for; by default IPv4.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_type: Option<SessionType>,
    /// The 5QI that `modify` asks for; by default one that differs from the session's.
    pub five_qi: Option<u8>,
    /// Whether flow sampling may leave it out, as it may for simulated traffic.
    #[serde(default)]
    pub background: bool,
    /// For `move`, the AMF at which the UE is registered, as its 5G-GUTI would name it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub old_amf: Option<AmfId>,
}

impl UeCommand {
    /// A procedure with every choice left to the network.
    pub fn new(procedure: Procedure, supi: Supi) -> Self {
        Self {
            procedure,
            supi,
            class: None,
            session: None,
            dnn: None,
            slice: None,
            session_type: None,
            five_qi: None,
            background: false,
            old_amf: None,
        }
    }

    /// Sets the PDU session id.
    #[must_use]
    pub fn session(self, id: u8) -> Self {
        Self { session: Some(id), ..self }
    }

    /// Sets the data network.
    #[must_use]
    pub fn dnn(self, dnn: impl Into<String>) -> Self {
        Self { dnn: Some(dnn.into()), ..self }
    }

    /// Sets the class.
    #[must_use]
    pub fn class(self, class: Class) -> Self {
        Self { class: Some(class), ..self }
    }
}

/// How a procedure ended.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct UeOutcome {
    /// Whether it succeeded.
    pub ok: bool,
    /// The AMF that ran it.
    pub node: String,
    /// Its trace id.
    pub trace: String,
    /// What came of it, in a line.
    pub summary: String,
    /// The status that it failed with.
    pub status: Option<u16>,
    /// The cause that it failed with.
    pub cause: Option<String>,
    /// The PDU session that it established or modified.
    pub session: Option<SessionInfo>,
}

/// A PDU session as the UE knows it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SessionInfo {
    /// Its id.
    pub id: u8,
    /// Its data network.
    pub dnn: String,
    /// Its slice.
    pub slice: Snssai,
    /// Where it is anchored.
    pub route: Route,
    /// The UE's IPv4 address, which is 0.0.0.0 in a session that has only IPv6.
    pub address: Ipv4Addr,
    /// The 5QI of its default QoS flow.
    pub five_qi: u8,
    /// Its aggregate downlink bit rate, in whole Mbit/s.
    pub ambr_mbps: u16,
    /// What it carries.
    #[serde(default)]
    pub session_type: SessionType,
    /// The UE's IPv6 link-local address. It would learn its prefix over the user plane.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_local_address: Option<Ipv6Addr>,
}

/// Where a PDU session is anchored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Route {
    /// The UE is at home.
    NonRoaming,
    /// In the visited network.
    LocalBreakout,
    /// In the home network, by way of a V-SMF.
    HomeRouted,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NonRoaming => "not roaming",
            Self::LocalBreakout => "local breakout",
            Self::HomeRouted => "home-routed",
        })
    }
}
