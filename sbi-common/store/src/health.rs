//! Whether a store works, so that the log gets a line when that changes and not one for each request.

use parking_lot::Mutex;

use crate::{ErrorKind, Location, StoreError};

/// The state of a store's reads, or of its writes. Each has its own, because a store on a full disk
/// or behind a held lock can still be read.
pub(crate) struct Health {
    location: Location,
    operation: &'static str,
    failure: Mutex<Option<StoreError>>,
}

impl Health {
    pub(crate) fn new(location: &Location, operation: &'static str) -> Self {
        Self { location: location.clone(), operation, failure: Mutex::new(None) }
    }

    pub(crate) fn failure(&self) -> Option<StoreError> {
        self.failure.lock().clone()
    }

    /// Records a success, and says whether it ended a failure.
    pub(crate) fn record_success(&self) -> bool {
        let recovered = self.failure.lock().take().is_some();
        if recovered {
            tracing::info!(store = %self.location, operation = self.operation, "store recovered");
        }
        recovered
    }

    /// Records an error, and says whether it began a failure or changed its kind.
    pub(crate) fn record_error(&self, error: &StoreError) -> bool {
        let kind = error.kind();
        // A refused statement says nothing about the store.
        if kind == ErrorKind::Statement {
            return false;
        }
        let changed = self.failure.lock().replace(error.clone()).is_none_or(|earlier| earlier.kind() != kind);
        if changed {
            tracing::warn!(store = %self.location, operation = self.operation, ?kind, %error, "store failing");
        }
        changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_change_of_state_is_reported() {
        let health = Health::new(&Location::sqlite("store.db"), "write");
        let fail = |kind| health.record_error(&StoreError::new(kind, "for the test"));
        assert!(!health.record_success());
        assert!(!fail(ErrorKind::Statement));
        assert!(fail(ErrorKind::Locked));
        assert!(!fail(ErrorKind::Locked));
        assert!(fail(ErrorKind::DiskFull));
        assert!(health.record_success());
        assert!(!health.record_success());
    }
}
