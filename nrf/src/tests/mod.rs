//! The NRF over real sockets.

mod captures;
pub(crate) mod fixtures;
mod management;
mod notifications;
mod open5gs;
mod other_cores;
mod replicas;
mod rig;
mod roaming;
mod security;
mod storage;
