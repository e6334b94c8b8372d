//! The control API of a running lab, and the ways to read the hops that it records.
//!
//! [`Client`] sends the API's messages. [`Filter`] picks hops, [`Ladder`] draws them, [`inspect`]
//! explains one, and [`safe`] makes a peer's text fit to show. Nothing here touches a terminal.
//!
//! ```no_run
//! # async fn show() -> Result<(), lab_api::Error> {
//! let lab = lab_api::Client::open(".sbilab")?;
//! for node in lab.status().await?.nodes {
//!     println!("{} has had {} requests", node.name, node.requests);
//! }
//! # Ok(())
//! # }
//! ```

/// Declares messages that can gain fields: a reader fills what is absent with defaults.
macro_rules! extensible {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        $item
    )*};
}

// The dashboard's tests include `testing` too, so it names this crate as they do.
#[cfg(test)]
extern crate self as lab_api;

mod client;
pub mod demo;
mod error;
mod filter;
pub mod inspect;
pub mod ladder;
mod manifest;
mod messages;
pub mod naming;
pub mod sequence;
#[cfg(test)]
mod testing;
pub mod text;
mod theme;
mod trace;

pub use client::Client;
pub use error::Error;
pub use filter::{Filter, FilterError};
pub use ladder::Ladder;
pub use manifest::{Manifest, NodeAddress};
pub use messages::*;
pub use sbi_types::{
    admin::{self, UeClass, UeProcedure},
    flow, ids,
};
pub use text::safe;
pub use theme::Theme;
