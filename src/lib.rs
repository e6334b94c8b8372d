//! sbilab.

pub mod export;
pub mod openapi;
