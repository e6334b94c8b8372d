//! End-to-end tests: whole labs over real sockets. They are one binary, because each takes long to link.

#![allow(clippy::unwrap_used, reason = "a helper that cannot go on fails its test")]

#[cfg(target_os = "linux")]
mod abuse;
mod authorization;
mod captures;
mod check;
mod cli;
mod compose;
mod control;
mod dashboard;
mod docs;
mod export;
mod failover;
mod full;
mod labfile;
#[cfg(unix)]
mod machine;
mod nrf;
mod openapi;
#[cfg(unix)]
mod own_nf;
mod pages;
mod procedures;
mod release;
mod restart;
mod roaming;
mod scenarios;
mod sessions;
#[cfg(target_os = "linux")]
mod soak;
mod support;
mod teaching;
mod ue;
#[cfg(target_os = "linux")]
mod watched;
