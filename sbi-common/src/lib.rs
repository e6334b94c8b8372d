//! The service-based interface of a 5G core network function: 3GPP TS 29.500, Release 18.
//!
//! An NF built on this crate holds only its own logic. It serves its APIs with axum handlers and
//! calls others with [`Node::request`]; HTTP/2, mutual TLS, OAuth2, the NRF, communication models A
//! to D, bindings, priority, overload control and flow records come with the [`Node`].
//!
//! ```no_run
#![doc = include_str!("../examples/pcf.rs")]
//! ```
//!
//! | To | See |
//! |---|---|
//! | configure, start and stop a node | [`NodeConfig`], [`Host`], [`routing`], [`Limits`], [`Mechanisms`] |
//! | serve | [`server`], [`Problem`], [`call`] |
//! | call | [`client`], [`Discovery`], [`Resource`] |
//! | read and write headers and bodies | [`headers`], [`message`], [`multipart`], [`features`], [`ids`] |
//! | make and check certificates and tokens | [`security`] |
//! | keep state that a set shares | [`store`] |
//! | watch and break a node | [`flow`], [`admin`] |
//!
//! A bare clause number, such as 6.10.2, is of TS 29.500.

// The layers, from the bottom. A module uses only those before it, which `.ci/layers.py` checks.

// Basics
mod bucket;
pub mod clock;
pub mod descriptors;
mod directory;
mod faults;
pub mod message;
mod random;
mod related;
mod tasks;

// Security
pub mod security;

// Transport
mod transport;

// What a node is
mod config;
mod identity;

// What it tells its operator
pub mod admin;
pub mod flow;
mod monitor;

// The rules
mod binding;
pub mod overload;
mod retry;
mod selection;

// The call in progress
pub mod call;

// The client
pub mod client;

// The NRF client
mod nrf;

// Routing
pub mod routing;

// The server
pub mod server;

// The node that assembles them
mod node;

pub use client::{Discovery, Resource};
pub use config::{Level, Limits, Mechanisms, NodeConfig};
pub use directory::{Directory, Entry, ExternalNode};
pub use faults::Faults;
pub use message::{Request, Response};
pub use node::{Host, Node};
#[doc(inline)]
pub use sbi_store as store;
#[doc(inline)]
pub use sbi_types::{Cause, Problem, features, headers, ids, multipart, nas, ngap, parts, qos};
pub use tasks::{ReadyHold, StartError, Startup};
pub use transport::Port;
#[doc(hidden)]
pub use {monitor::Events, tracing};

#[cfg(test)]
mod tests;
