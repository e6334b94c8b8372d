//! The `sbilab` command.
fn main() {}
