//! Recorded SBI traffic as files, with no lab: [`export`] writes hops for other tools.

pub mod export;
