//! The cards in simulated UEs.

use std::{collections::HashMap, sync::Arc};

use sbi_common::ids::Supi;

use super::suci::PublicKey;
use crate::subscribers::{SimKeys, Subscribers};

/// What one UE's card holds.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Usim {
    /// Its K, and OP or OPc. What is absent is the same as in its subscription.
    pub keys: SimKeys,
    /// The key under which it conceals its SUPI; none for the null scheme.
    pub suci_key: Option<PublicKey>,
    /// Whether another network keeps using it, so that its sequence number is always ahead of the UDM's.
    pub is_ahead: bool,
}

/// The cards of one network's subscribers. A clone shares them.
#[derive(Debug, Clone, Default)]
pub struct Usims {
    subscribers: Arc<Subscribers>,
    usual: Usim,
    exceptions: Arc<HashMap<Supi, Usim>>,
}

impl Usims {
    /// Cards that are like `usual`, but for the `exceptions`.
    pub fn new(subscribers: Subscribers, usual: Usim, exceptions: HashMap<Supi, Usim>) -> Self {
        Self { subscribers: Arc::new(subscribers), usual, exceptions: Arc::new(exceptions) }
    }

    pub(crate) fn of(&self, supi: &Supi) -> Usim {
        let mut usim = self.exceptions.get(supi).unwrap_or(&self.usual).clone();
        let subscribed = self.subscribers.keys(supi).cloned().unwrap_or_default();
        usim.keys.k = usim.keys.k.or(subscribed.k);
        usim.keys.operator = usim.keys.operator.or(subscribed.operator);
        usim
    }
}
