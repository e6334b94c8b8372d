//! What the dashboard knows of the lab. Nothing here reads a key, a socket or the screen.

mod feed;
mod hops;
mod lab;
mod list;
mod rates;

pub(crate) use feed::FeedEntry;
pub(crate) use hops::HopBuffer;
pub(crate) use lab::{Lab, Node, Totals};
pub(crate) use list::{HopList, Scope};
pub(crate) use rates::{QueueRates, Rates};

/// Everything that pausing holds still.
#[derive(Debug, Clone, Default)]
pub(crate) struct Model {
    pub(crate) lab: Lab,
    pub(crate) hops: HopBuffer,
    /// Records that the lab sampled out or dropped, and those that came too fast to fetch.
    pub(crate) left_out: u64,
}
