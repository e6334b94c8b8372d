//! A 5G core signalling lab on 3GPP TS 29.500.
//!
//! [`Lab`] starts one inside a Rust test; the `sbilab` command is [`cli::main`].

// Modules depend one way. From the bottom: files, error, matching, openapi, conformance, mock, labfile, external,
// plan, fuzz, control, launch, compose, lab, scenario, cli.

pub mod cli;
mod compose;
mod conformance;
mod control;
mod error;
mod external;
mod files;
mod fuzz;
mod lab;
mod labfile;
mod launch;
mod matching;
mod mock;
pub mod openapi;
mod plan;
mod scenario;

pub use error::Error;
pub use files::FileError;
pub use fuzz::check_lab_file;
pub use lab::{Builder, Lab};
pub use lab_api as api;
pub use sbi_common::{
    admin::{Fault, NodeState, Tampering},
    flow::Hop,
};
