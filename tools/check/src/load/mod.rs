//! A load generator for a node that may ask for a certificate and a token.

mod generator;
mod plan;
mod summary;

pub use generator::{Progress, run};
pub use plan::{Pace, Plan, PriorityMix, SupiRange};
pub use summary::{Latency, PrioritySummary, Summary};
