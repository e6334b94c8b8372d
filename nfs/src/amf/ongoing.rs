//! The UEs that this member is registering. The UDM knows of such a UE before its context is stored.

use std::collections::HashMap;

use parking_lot::Mutex;
use sbi_common::ids::Supi;

#[derive(Default)]
pub(super) struct OngoingRegistrations(Mutex<HashMap<Supi, usize>>);

/// One registration, until this is dropped.
pub(super) struct RegistrationGuard<'a> {
    registrations: &'a OngoingRegistrations,
    supi: &'a Supi,
}

impl OngoingRegistrations {
    pub(super) fn begin<'a>(&'a self, supi: &'a Supi) -> RegistrationGuard<'a> {
        *self.0.lock().entry(supi.clone()).or_default() += 1;
        RegistrationGuard { registrations: self, supi }
    }

    pub(super) fn has(&self, supi: &Supi) -> bool {
        self.0.lock().contains_key(supi)
    }
}

impl Drop for RegistrationGuard<'_> {
    fn drop(&mut self) {
        let mut counts = self.registrations.0.lock();
        if let Some((supi, count @ 2..)) = counts.remove_entry(self.supi) {
            counts.insert(supi, count - 1);
        }
    }
}
