//! What the AUSF, the PCF and the NSSF are told, and what other NFs are told of them.

use sbi_common::{
    ids::{NfType, PlmnId, Snssai},
    store::Location,
};
use sbilab_nfs::{
    aka::HomeKey,
    ausf::AusfConfig,
    nssf::{self, NssfConfig},
    pcf::{self, PcfConfig},
};

use super::{NodePlan, Plan};
use crate::{
    files::{Document, FileError, List, Text, unknown},
    labfile::PlmnEntry,
};

/// A network's settings for authentication and slicing.
#[derive(Debug, Clone, Default)]
pub(crate) struct Provisioning {
    /// The keys that the lab file gives.
    suci_keys: Option<Vec<HomeKey>>,
    /// A partner's name, one of its slices, and that slice's value here.
    slice_mapping: Vec<(String, Snssai, Snssai)>,
}

impl Provisioning {
    /// `part` is the network's part of the lab file, and `others` names the other networks.
    pub(super) fn read(entry: &PlmnEntry, others: &[&str], part: &Document) -> Result<Self, FileError> {
        let mut keys: Vec<HomeKey> = Vec::new();
        for (index, given) in List::items(&entry.suci_keys).iter().enumerate() {
            let error = |cause: String| part.error(&["suci-keys", &index.to_string()], cause);
            let key = given.key().map_err(|cause| error(cause.to_string()))?;
            if keys.iter().any(|earlier| earlier.public().id == key.public().id) {
                return Err(error(format!("two SUCI keys have the id {}", key.public().id)));
            }
            keys.push(key);
        }
        let mut slice_mapping = Vec::new();
        for (partner, slices) in entry.slice_mapping.iter() {
            if !others.contains(&partner) {
                return Err(
                    part.error(&["slice-mapping", partner], unknown("partner", partner, others.iter().copied()))
                );
            }
            for (theirs, Text(ours)) in slices.iter() {
                let error = |cause: String| part.error(&["slice-mapping", partner, theirs], cause);
                let theirs = theirs.parse::<Snssai>().map_err(|cause| error(cause.to_string()))?;
                slice_mapping.push((partner.to_owned(), theirs, *ours));
            }
        }
        Ok(Self { suci_keys: entry.suci_keys.is_some().then_some(keys), slice_mapping })
    }
}

impl NodePlan {
    pub(super) fn policy_rules(&self) -> Result<Vec<pcf::Rule>, FileError> {
        let mut rules = Vec::new();
        for (number, entry) in (1..).zip(List::items(&self.settings.policy)) {
            rules.push(entry.rule().map_err(|cause| self.error("policy", format!("rule {number}: {cause}")))?);
        }
        Ok(rules)
    }
}

impl Plan {
    fn has(&self, plmn: PlmnId, nf_type: NfType) -> bool {
        self.of_type(plmn, nf_type).next().is_some()
    }

    /// The keys with which a network's UDMs open SUCIs. With no AUSF to ask them, they serve no authentication.
    pub(crate) fn suci_keys(&self, plmn: PlmnId) -> Option<Vec<HomeKey>> {
        let network = self.network(plmn).filter(|_| self.has(plmn, NfType::AUSF))?;
        Some(network.provisioning.suci_keys.clone().unwrap_or_else(HomeKey::test_keys))
    }

    pub(crate) fn ausf(&self, node: &NodePlan, store: Location) -> AusfConfig {
        let mut ausf = AusfConfig::new(store);
        ausf.partners = self.partners_of(node.plmn);
        ausf.origin_may_be_missing = self.of_type(node.plmn, NfType::SEPP).any(|sepp| sepp.external().is_some());
        ausf
    }

    pub(crate) fn pcf(&self, node: &NodePlan, store: Location) -> Result<PcfConfig, FileError> {
        let mut pcf = PcfConfig::new(store);
        pcf.rules = node.policy_rules()?;
        Ok(pcf)
    }

    /// The slices of `home` that have another value in `serving`, each with that value.
    fn slice_mapping(&self, serving: PlmnId, home: PlmnId) -> Vec<(Snssai, Snssai)> {
        let Some((serving, home)) = self.network(serving).zip(self.network(home)) else { return Vec::new() };
        let entries = serving.provisioning.slice_mapping.iter().filter(|(partner, ..)| *partner == home.name);
        entries.map(|(_, theirs, ours)| (*theirs, *ours)).collect()
    }

    /// The slices that a network maps its partners' to.
    pub(crate) fn mapped_slices(&self, plmn: PlmnId) -> impl Iterator<Item = Snssai> {
        self.partners_of(plmn).into_iter().flat_map(move |home| self.slice_mapping(plmn, home)).map(|(_, ours)| ours)
    }

    /// Unless told otherwise, a network has whatever slices its own and its partners' subscribers need.
    pub(crate) fn nssf(&self, node: &NodePlan) -> NssfConfig {
        let mut nssf = NssfConfig::default();
        let partners = self.partners_of(node.plmn);
        for &plmn in &partners {
            let mut partner = nssf::Partner::new(plmn);
            partner.mapping = self.slice_mapping(node.plmn, plmn);
            partner.has_nssf = self.has(plmn, NfType::NSSF);
            partner.nrf = self.of_type(plmn, NfType::NRF).find_map(|nrf| nrf.named_root().ok());
            nssf.partners.push(partner);
        }
        let networks = self.networks.iter().filter(|network| network.id == node.plmn || partners.contains(&network.id));
        let subscribed = networks.flat_map(|network| &network.subscribers).flat_map(|range| &range.subscription.slices);
        let needed: Vec<Snssai> = subscribed.copied().chain(self.mapped_slices(node.plmn)).collect();
        let given = node.settings.slices.as_ref().map(|List(slices)| slices.iter().map(|Text(slice)| *slice).collect());
        for slice in given.unwrap_or(needed) {
            if !nssf.slices.contains(&slice) {
                nssf.slices.push(slice);
            }
        }
        nssf
    }
}
