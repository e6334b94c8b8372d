//! End-to-end tests: whole labs over real sockets. They are one binary, because each takes long to link.

#![allow(clippy::unwrap_used, reason = "a helper that cannot go on fails its test")]

mod cli;
mod compose;
mod control;
mod dashboard;
mod docs;
mod export;
mod failover;
mod labfile;
mod nrf;
mod openapi;
mod pages;
mod procedures;
mod roaming;
mod scenarios;
mod support;
