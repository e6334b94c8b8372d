//! What a simulated UE can be told to do.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Something that a UE does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UeProcedure {
    /// An initial registration, which ends any earlier one and its sessions.
    Register,
    /// Establishes a PDU session.
    Connect,
    /// Asks for another 5QI in a PDU session.
    Modify,
    /// Releases a PDU session.
    Release,
    /// Deregisters, releasing every session.
    Deregister,
    /// A mobility registration at an AMF of another set, which its sessions follow.
    Move,
}

impl UeProcedure {
    /// The procedures of a UE's life at one AMF set, in order: all but [`Move`](Self::Move), which needs two.
    pub const ALL: &[Self] = &[Self::Register, Self::Connect, Self::Modify, Self::Release, Self::Deregister];

    /// Its name, as in JSON and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Register => "register",
            Self::Connect => "connect",
            Self::Modify => "modify",
            Self::Release => "release",
            Self::Deregister => "deregister",
            Self::Move => "move",
        }
    }
}

impl fmt::Display for UeProcedure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What sets a UE's message priorities (6.8.4).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UeClass {
    /// An ordinary subscriber.
    #[default]
    Normal,
    /// One that makes an emergency call.
    Emergency,
    /// A user of the Multimedia Priority Service.
    Mps,
}
