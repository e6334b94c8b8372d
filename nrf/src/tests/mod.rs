//! The NRF over real sockets.

pub(crate) mod fixtures;
mod management;
mod notifications;
mod open5gs;
mod replicas;
mod rig;
mod roaming;
mod security;
mod storage;
