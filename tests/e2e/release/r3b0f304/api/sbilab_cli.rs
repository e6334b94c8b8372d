//! `sbilab::cli`

use sbilab::cli::main;
use std::process::ExitCode;

functions! { main() -> ExitCode; }
