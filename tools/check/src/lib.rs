//! Tools for somebody else's 5G core node: [`check`] tests it against the clauses, and [`load`] loads it.
//!
//! Both reach only the addresses that they are given and their own mocks. They speak HTTP/2 themselves,
//! since a node's client would retry, follow redirects and mend requests, and so hide what is being tested.
//!
//! # Layers
//!
//! A module uses only those before it in this list, which starts at the bottom.
//!
//! 1. HTTP/2: `error`, `client` and `mock`.
//! 2. One request and its answer: `exchange`, and `token` for access tokens.
//! 3. What cases work with: `options`, `identity`, `session` and `case`.
//! 4. The cases themselves: `suites`.
//! 5. The two tools: `report` and `runner`, and [`load`].

mod case;
mod client;
mod error;
mod exchange;
mod identity;
pub mod load;
mod mock;
mod options;
mod report;
mod runner;
mod session;
mod suites;
#[cfg(test)]
mod tests;
mod token;

pub use client::Target;
pub use error::Error;
pub use options::{Options, Role};
pub use report::{CaseReport, Outcome, Report};
pub use runner::{check, list};
pub use token::TokenSource;
