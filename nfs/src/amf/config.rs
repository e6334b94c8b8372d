use sbi_common::{ids::PlmnId, store::Location};

use crate::{aka::Usims, guami::AmfId, reliance::Reliance};

/// An AMF's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AmfConfig {
    /// The store that its set shares.
    pub store: Location,
    /// Members of a set have the same region and set, and each its own pointer.
    pub id: AmfId,
    /// The networks whose subscribers may register here as roamers.
    pub partners: Vec<PlmnId>,
    /// The FQDN of the AMF that takes over when this one stops (6.5.2).
    pub backup: Option<String>,
    /// The AMFs that name this one as their backup.
    pub backup_for: Vec<AmfId>,
    /// The networks whose subscribers it authenticates, each with the cards of its simulated UEs.
    pub usims: Vec<(PlmnId, Usims)>,
    /// Whether it makes an AM policy association for each UE.
    pub pcf: Reliance,
    /// Whether it has an NSSF select slices.
    pub nssf: Reliance,
}

impl AmfConfig {
    /// An AMF with no roaming partners and no backup.
    pub fn new(store: Location, id: AmfId) -> Self {
        Self {
            store,
            id,
            partners: Vec::new(),
            backup: None,
            backup_for: Vec::new(),
            usims: Vec::new(),
            pcf: Reliance::Never,
            nssf: Reliance::Never,
        }
    }
}
