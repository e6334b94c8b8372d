//! The crate over real sockets, against mocks.

mod abatement;
mod bindings;
mod client;
mod deviations;
mod forms;
mod limits;
mod overload;
mod relay;
mod reselection;
mod rig;
mod security;
mod selection;
mod server;
mod tokens;
