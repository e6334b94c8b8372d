//! The UEs that this member is registering. The UDM knows of such a UE before its context is stored.

use std::collections::HashMap;

use parking_lot::Mutex;
use sbi_common::ids::Supi;

#[derive(Default)]
pub(super) struct Underway(Mutex<HashMap<Supi, usize>>);

/// One registration, until this is dropped.
pub(super) struct Registering<'a>(&'a Underway, &'a Supi);

impl Underway {
    pub(super) fn begin<'a>(&'a self, supi: &'a Supi) -> Registering<'a> {
        *self.0.lock().entry(supi.clone()).or_default() += 1;
        Registering(self, supi)
    }

    pub(super) fn has(&self, supi: &Supi) -> bool {
        self.0.lock().contains_key(supi)
    }
}

impl Drop for Registering<'_> {
    fn drop(&mut self) {
        let (mut counts, supi) = (self.0.0.lock(), self.1);
        if let Some((supi, count @ 2..)) = counts.remove_entry(supi) {
            counts.insert(supi, count - 1);
        }
    }
}
