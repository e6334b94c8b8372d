//! The UDM.

mod config;

pub use config::{SUBSCRIBER_COMMAND, SubscriberChange, SubscriberOutcome, UdmConfig};
