//! The NF Repository Function of 3GPP TS 29.510.

mod config;

pub use config::NrfConfig;
