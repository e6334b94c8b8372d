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

pub mod admin;
mod bucket;
mod cache;
pub mod call;
pub mod client;
mod clock;
pub mod flow;
mod limits;
mod mechanisms;
pub mod message;
mod monitor;
mod node;
mod nrf;
pub mod overload;
pub mod routing;
pub mod security;
pub mod server;
mod transport;

pub use client::{Discovery, Resource};
pub use limits::Limits;
pub use mechanisms::Mechanisms;
pub use message::{Request, Response};
pub use node::{Directory, Entry, Host, Level, Node, NodeConfig, Port, ReadyHold, StartError};
#[doc(inline)]
pub use sbi_store as store;
#[doc(inline)]
pub use sbi_types::{Cause, Problem, features, headers, ids, multipart};
#[doc(hidden)]
pub use {monitor::Events, tracing};

#[cfg(test)]
mod tests;
