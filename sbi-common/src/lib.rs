//! 3GPP TS 29.500: the service-based interface of a 5G core network function.

pub mod admin;
pub mod features;
pub mod flow;
pub mod headers;
pub mod ids;
mod mechanisms;
pub mod message;
pub mod multipart;
pub mod overload;
mod problem;
pub mod security;
pub mod store;

pub use mechanisms::Mechanisms;
pub use message::{Request, Response};
pub use problem::{Cause, Problem};
