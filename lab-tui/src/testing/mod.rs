//! What the tests share.

mod driver;
#[path = "../../../lab-api/src/testing.rs"]
#[expect(dead_code, reason = "lab-api's own tests use the rest")]
mod samples;
mod scenes;

pub(crate) use driver::Driver;
pub(crate) use samples::{NOON_US, failover, hop, roaming};
pub(crate) use scenes::{Scene, status};
