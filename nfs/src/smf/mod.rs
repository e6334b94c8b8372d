//! The SMF.

mod config;

pub use config::SmfConfig;
