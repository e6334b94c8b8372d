//! The data of the 5G service-based interface (3GPP TS 29.500, Release 18), with no runtime:
//! identifiers, headers, ProblemDetails, multipart bodies and flow records.
//!
//! A network function gets all of it through `sbi-common`. A program that only reads or shows
//! messages depends on this crate instead, and so compiles no HTTP/2, TLS or database.
//!
//! Each module uses only those in the rows below its own:
//!
//! | Modules | Hold |
//! |---|---|
//! | [`admin`] | a node's reports, and the faults and calls that it takes |
//! | [`flow`], [`findings`] | the record of one hop and of the decisions behind it; the rules for any request |
//! | [`headers`], [`message`] | typed headers; JSON and gzip bodies |
//! | [`parts`] | the binary parts of a body, named and decoded for a reader |
//! | [`nas`], [`ngap`] | 5GSM messages and NGAP transfers |
//! | [`Problem`] | errors and their causes |
//! | [`ids`], [`features`], [`multipart`], [`qos`] | identifiers, feature masks, multipart/related, bit rates |
//!
//! A bare clause number, such as 6.10.2, is of TS 29.500.

pub mod admin;
mod api_path;
mod content;
pub mod features;
pub mod findings;
pub mod flow;
pub mod headers;
pub mod ids;
mod macros;
pub mod message;
pub mod multipart;
pub mod nas;
pub mod ngap;
pub mod parts;
mod problem;
pub mod qos;

pub use content::{Request, Response};
pub use problem::{Cause, Problem};
