//! SBI traffic as files, with no lab. A [`Reader`] turns anybody's packet capture into hops, a
//! [`summary`] says what went wrong in them, and [`export`] writes them for other tools.
//!
//! Nothing here opens a socket. A bare clause number, such as 6.10.2, is of TS 29.500.

mod calls;
mod capture;
mod coverage;
pub mod export;
mod provenance;
mod record;
pub mod replay;
mod source;
pub mod summary;
#[cfg(test)]
mod tests;
mod wire;

pub use calls::{InvalidNodeName, Node, NodeName};
pub use capture::{Capture, Error, Reader};
pub use coverage::Coverage;
pub use provenance::{Part, Provenance};
pub use source::is_capture;
pub use wire::ClosedTls;
