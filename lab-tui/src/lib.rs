//! The terminal dashboard of sbilab: a client of [`lab_api`], and nothing else.
//!
//! [`Dashboard`] runs it, live or on a recording, with a [`Lesson`] if there is one.
//!
//! Inside, `connection` turns the lab into updates, `app` turns keys into actions and applies both
//! to `state`, and `view` draws the result.

mod app;
mod connection;
mod dashboard;
mod lesson;
mod look;
mod outcome;
mod screen;
mod state;
mod terminal;
#[cfg(test)]
mod testing;
mod view;

pub use dashboard::{Dashboard, Exit};
pub use lab_api::{Filter, FilterError, Ladder, Theme, safe};
pub use lesson::{Lesson, Runner, Step};
pub use look::Look;
pub use outcome::Outcome;
pub use screen::Screen;

/// The control API's messages and client, which [`lab_api`] defines.
pub mod api {
    pub use lab_api::{
        CallOutcome, CallRequest, Client, Error, FlowQuery, Manifest, NodeAddress, Plmn, Status, Tally, Traffic,
        TrafficChange, UeClass, UeOutcome, UeProcedure, UeRequest,
    };
}
