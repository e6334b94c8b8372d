//! From the bytes of a capture file to HTTP exchanges. Nothing here knows about 5G.
//!
//! [`file`] yields packets, [`packet`] finds the TCP segment in each, and [`decoder`] hands it to its
//! [`connection`], which puts it in order ([`tcp`]), opens it ([`tls`]) and parses it ([`http2`],
//! [`http1`]).

mod connection;
mod decoder;
mod exchange;
mod file;
mod frames;
mod hpack;
mod http1;
mod http2;
mod huffman;
mod keylog;
mod packet;
mod tcp;
mod tls;
mod tls_keys;

pub(crate) use decoder::Decoder;
pub(crate) use exchange::{Ending, Exchange, Hindsight, HttpMessage};
pub(crate) use file::{Block, CaptureFile, FileFormat};
pub use tls::ClosedTls;
