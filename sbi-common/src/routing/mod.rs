//! How a request finds its producer (6.5, 6.10, 6.12).
//!
//! One router serves an NF in any communication model, an SCP and a SEPP. It reads a request once
//! (`request`), and then makes as many attempts as it needs, each in these steps:
//!
//! | Step | Module | Gives |
//! |---|---|---|
//! | Resolve the target | `resolve` | a `Destination`: the target that the request names, or a selected producer |
//! | Pick the next hop | `next_hop` | a `NextHop`: the destination itself, an SCP or the SEPP |
//! | Authorize | `authorize` | an access token, or what an SCP needs to get one |
//! | Send | `send`, with `rewrite` | an `Outcome`: a response, or a failure |
//! | Judge the result | `judge` | a `Verdict`: conclude, follow a redirect, or try another node |
//!
//! `router` holds the loop. The decisions are plain functions of the request, the configuration and
//! the earlier `attempts`, and each leaves a `reason` in the flow record.

mod allow;
mod attempts;
mod authorize;
mod judge;
mod next_hop;
mod reason;
mod relay;
mod request;
mod resolve;
mod rewrite;
mod router;
mod send;
#[cfg(test)]
mod tests;

pub(crate) use relay::relay_with;
pub(crate) use router::Router;

pub use crate::config::{Allowed, Model, Producer, Route, Routing};
