//! The control API of a running lab: its messages, and a client.
//!
//! ```no_run
//! # async fn show() -> Result<(), lab_tui::api::Error> {
//! let lab = lab_tui::api::Client::open(".sbilab")?;
//! for node in lab.status().await?.nodes {
//!     println!("{} has had {} requests", node.name, node.requests);
//! }
//! # Ok(())
//! # }
//! ```

/// Declares plain data that can grow: readers fill what is absent with defaults.
macro_rules! answers {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        $item
    )*};
}

mod client;
mod manifest;
mod messages;

pub use client::{Client, Error};
pub use manifest::{Manifest, NodeAddress};
pub use messages::*;
