//! The terminal dashboard of sbilab.

pub mod api;
mod filter;
mod ladder;
mod look;
#[cfg(test)]
mod testing;
mod text;

pub use filter::{Filter, FilterError};
pub use ladder::Ladder;
pub use look::{Look, Theme};
pub use text::safe;
