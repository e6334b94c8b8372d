//! The two promises to users: what was written against a release keeps working, and what it stored still opens.
//!
//! Each release has a folder, named after its commit, with its files and the tests of them.

#[macro_use]
mod pins;
mod r3b0f304;
mod surface;
