//! SEPPs and IPXs over real sockets, between mock NFs.

mod edge;
mod forwarding;
mod handshake;
mod ipx;
mod n32c;
mod n32f;
mod open5gs;
mod rig;
mod scripted;
mod telescopic;

use proptest::test_runner::{Config, RngSeed};

/// Property tests that run the same cases every time and write no files.
pub(crate) fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(29_573), failure_persistence: None, ..Config::default() }
}
