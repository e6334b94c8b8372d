use serde::{Deserialize, Serialize};

use super::Level;
use crate::ids::Priority;

/// A node's capacity, and how it tells of its load.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct OverloadConfig {
    /// Requests served a second. Without it the node serves as fast as it can.
    #[serde(skip)]
    pub capacity: Option<u32>,
    /// Requests served at once; the rest queue. By default 256, and 8192 for a proxy.
    pub concurrency: Option<usize>,
    /// Requests that may wait.
    pub queue: usize,
    /// The wait that the node aims to stay under. Less urgent requests are shed first to keep it.
    pub queue_delay_ms: u64,
    /// Requests a second that one consumer may send before it gets 429.
    #[serde(skip)]
    pub rate_limit: Option<u32>,
    /// What the node's LCI and OCI are about. A proxy's are always about itself.
    pub scope: Level,
    /// DSCP marks for what the node sends, each class on connections of its own (6.8.8).
    pub dscp: Vec<DscpClass>,
}

impl Default for OverloadConfig {
    fn default() -> Self {
        Self {
            capacity: None,
            concurrency: None,
            queue: 8192,
            queue_delay_ms: 100,
            rate_limit: None,
            scope: Level::NfInstance,
            dscp: Vec::new(),
        }
    }
}

/// A traffic class. A request belongs to the first class that covers its priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct DscpClass {
    /// The least urgent priority in the class.
    pub up_to: Priority,
    /// The code point, 0 to 63.
    pub dscp: u8,
}

impl DscpClass {
    /// Marks priorities from 0 to `up_to` with `dscp`.
    pub fn new(up_to: Priority, dscp: u8) -> Self {
        Self { up_to, dscp }
    }
}
