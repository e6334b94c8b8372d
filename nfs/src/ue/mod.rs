//! Simulated UEs. There is no radio: an AMF's admin command stands for it.

mod command;
mod planner;
mod simulator;
mod traffic;

pub use command::{Class, EMERGENCY_DNN, Procedure, Route, SessionInfo, UE_COMMAND, UeCommand, UeOutcome};
pub use simulator::{Radio, Simulator, deliver};
use traffic::RESERVED_SUBSCRIBERS;
pub use traffic::{Network, Tally, Traffic, TrafficReport};
