//! What the dashboard knows of the lab. Nothing here reads a key, a socket or the screen.

mod feed;
mod hops;
mod lab;
mod listing;
mod meters;

pub(crate) use feed::Entry;
pub(crate) use hops::Hops;
pub(crate) use lab::{Lab, Node, Pulse};
pub(crate) use listing::{Listing, Scope};
pub(crate) use meters::{Meters, Service};

/// Everything that pausing holds still.
#[derive(Debug, Clone, Default)]
pub(crate) struct Model {
    pub(crate) lab: Lab,
    pub(crate) hops: Hops,
    /// Records that the lab sampled out or dropped, and those that came too fast to fetch.
    pub(crate) left_out: u64,
}
