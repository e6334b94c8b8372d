use std::time::{SystemTime, UNIX_EPOCH};

/// The wall clock, as records and reports give it.
pub(crate) fn unix_micros() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |elapsed| elapsed.as_micros() as u64)
}
