//! sbilab.
