//! The crate over real sockets, against mocks.

mod bindings;
mod client;
mod deviations;
mod limits;
mod overload;
mod relay;
mod rig;
mod security;
mod selection;
mod server;
mod tokens;
