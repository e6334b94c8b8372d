//! The terminal dashboard of sbilab.

pub mod api;
