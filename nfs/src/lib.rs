//! The AMF, SMF, UDM, AUSF, PCF and NSSF of sbilab, and the simulated UEs that drive them.
//!
//! Each NF keeps its contexts in a store that its whole set shares, and keeps nothing in memory
//! that a procedure depends on. Every step can be repeated, so when a member stops in the middle of
//! a procedure, the caller's retry at another member finishes it.

mod admin;
pub mod aka;
pub mod amf;
pub mod ausf;
mod cause;
mod dnn;
mod grant;
mod guami;
pub mod nssf;
mod payload;
pub mod pcf;
mod peer;
mod priority;
mod quirks;
mod reason;
mod recovery;
mod reliance;
mod sdm;
mod setting;
pub mod smf;
pub mod subscribers;
pub mod udm;
pub mod ue;
mod waiters;
mod wire;

pub use admin::{CONTEXT_COMMAND, ContextQuery};
pub use reliance::Reliance;
pub use setting::InvalidSetting;
