//! The terminal dashboard of sbilab: a client of the control [`api`], and nothing else.
//!
//! [`Dashboard`] runs it, live or on a recording, with a [`Lesson`] if there is one. [`Ladder`],
//! [`Filter`] and [`safe`] are the parts that the command line shares.
//!
//! Inside, `connection` turns the lab into updates, `app` turns keys into actions and applies both
//! to `state`, and `view` draws the result.

pub mod api;
mod app;
mod connection;
mod dashboard;
mod filter;
mod inspect;
mod ladder;
mod lesson;
mod look;
mod state;
mod terminal;
#[cfg(test)]
mod testing;
mod text;
mod view;

pub use app::Screen;
pub use dashboard::Dashboard;
pub use filter::{Filter, FilterError};
pub use ladder::Ladder;
pub use lesson::{Lesson, Outcome, Runner, Step};
pub use look::{Look, Theme};
pub use text::safe;
