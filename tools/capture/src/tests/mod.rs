//! The tests make their own captures, except those in `real`.

mod calls;
mod files;
mod http1;
mod http2;
mod properties;
mod real;
mod rig;
mod tls;
