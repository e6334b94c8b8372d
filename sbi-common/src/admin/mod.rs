//! A node's admin side: health, metrics, state, flow records and faults. It is no part of the SBI.
//!
//! | Route | Gives |
//! |---|---|
//! | `GET /health` | 200 when the node is up, 503 otherwise |
//! | `GET /metrics` | Prometheus metrics |
//! | `GET /v1/report` | a [`NodeReport`] |
//! | `GET /v1/flows?after=&limit=` | a [`FlowPage`](crate::flow::FlowPage) |
//! | `POST /v1/fault` | takes a [`Fault`] |
//! | `POST /v1/commands/{name}` | runs a command, such as [`Call`] |
//!
//! Routes under `/v1` need the bearer token. [`Remote`] is their client.

mod remote;

pub use remote::Remote;
pub(crate) use sbi_types::admin::SharedHistogram;
pub use sbi_types::admin::{
    BindingReport, Call, CallOutcome, ControlInfo, DiscoveryReport, Event, Fault, Finding, Histogram, Link, LoadReport,
    N32Report, NodeReport, NodeState, PrinsNote, PrinsView, PriorityReport, ProfileReport, RegistryReport,
    SubscriptionReport, Tampering, UeClass, UeProcedure,
};
