//! The AMF.

mod config;

pub use config::{AmfConfig, AmfId};
