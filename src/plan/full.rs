//! What the AUSF, the PCF and the NSSF are told, and what other NFs are told of them.

use std::collections::HashMap;

use sbi_common::{
    ids::{NfType, PlmnId, Snssai},
    store::Location,
};
use sbilab_nfs::{
    InvalidSetting, Reliance,
    aka::{HomeKey, Usim, Usims},
    ausf::AusfConfig,
    nssf::{self, NssfConfig},
    pcf::{self, PcfConfig},
    subscribers::Subscribers,
};

use super::{Network, NodePlan, Plan, Role};
use crate::{
    files::{Document, FileError, List, Text, unknown},
    labfile::{Imsi, PlmnEntry, UsimEntry},
};

/// A network's settings for authentication and slicing.
#[derive(Debug, Clone, Default)]
pub(crate) struct Provisioning {
    /// The keys that the lab file gives.
    suci_keys: Option<Vec<HomeKey>>,
    usims: Vec<UsimEntry>,
    /// A partner's name, one of its slices, and that slice's value here.
    slice_mapping: Vec<(String, Snssai, Snssai)>,
}

impl Provisioning {
    /// `part` is the network's part of the lab file, and `others` names the other networks.
    pub(super) fn read(entry: &PlmnEntry, plmn: PlmnId, others: &[&str], part: &Document) -> Result<Self, FileError> {
        let mut keys: Vec<HomeKey> = Vec::new();
        for (index, given) in List::items(&entry.suci_keys).iter().enumerate() {
            let error = |cause: String| part.error(&["suci-keys", &index.to_string()], cause);
            let key = given.key().map_err(|cause| error(cause.to_string()))?;
            if keys.iter().any(|earlier| earlier.public().id == key.public().id) {
                return Err(error(format!("two SUCI keys have the id {}", key.public().id)));
            }
            keys.push(key);
        }
        for (index, usim) in entry.usims.0.iter().enumerate() {
            let error = |cause: String| part.error(&["usims", &index.to_string()], cause);
            usim.keys().map_err(|cause| error(cause.to_owned()))?;
            if let Some(Text(Imsi(supi))) = usim.supi.0.iter().find(|Text(Imsi(supi))| !supi.belongs_to(plmn)) {
                return Err(error(format!("{supi} is not an IMSI of {plmn}")));
            }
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
        Ok(Self { suci_keys: entry.suci_keys.is_some().then_some(keys), usims: entry.usims.0.clone(), slice_mapping })
    }
}

impl Network {
    /// Makes every card send its SUPI in clear.
    pub(crate) fn use_null_scheme(&mut self) {
        let usims = &mut self.provisioning.usims;
        usims.insert(0, UsimEntry::default());
        usims.iter_mut().for_each(|usim| usim.suci_key = Some(0));
    }
}

/// The request with which an AMF or SMF first turns to one of the NFs that a core can do without.
pub(crate) struct FirstRequest(NfType, &'static str, &'static str);

impl FirstRequest {
    const AUTHENTICATION: Self = Self(NfType::AUSF, "POST", "/nausf-auth/v1/ue-authentications");
    pub(crate) const AM_POLICY: Self = Self(NfType::PCF, "POST", "/npcf-am-policy-control/v1/policies");
    pub(crate) const SM_POLICY: Self = Self(NfType::PCF, "POST", "/npcf-smpolicycontrol/v1/sm-policies");
    pub(crate) const SLICES: Self = Self(NfType::NSSF, "GET", "/nnssf-nsselection/v2/network-slice-information");
}

impl NodePlan {
    fn ignored(&self) -> impl Iterator<Item = String> {
        List::items(&self.settings.ignores).into_iter().map(|nf_type| nf_type.as_str().to_ascii_uppercase())
    }

    pub(super) fn check_ignored(&self) -> Result<(), FileError> {
        const OPTIONAL: [&str; 3] = ["AUSF", "PCF", "NSSF"];
        let other = self.ignored().find(|nf_type| !OPTIONAL.contains(&nf_type.as_str()));
        other.map_or(Ok(()), |other| Err(self.error("ignores", unknown("optional NF", &other, OPTIONAL))))
    }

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

    /// How far `node` relies on the NFs of `plmn` that would serve a request. What an external one serves, only the NRF
    /// can tell.
    pub(crate) fn reliance(&self, node: &NodePlan, plmn: PlmnId, request: FirstRequest) -> Reliance {
        let FirstRequest(nf_type, method, path) = request;
        let is_ignored = node.ignored().any(|ignored| ignored == nf_type.as_str());
        let mut reliance = Reliance::Never;
        for producer in self.of_type(plmn, nf_type).filter(|_| !is_ignored) {
            match &producer.role {
                Role::External(_) => reliance = Reliance::IfRegistered,
                Role::Mock(rules) if !rules.iter().any(|rule| rule.is_for(method, path)) => {}
                _ => return Reliance::Always,
            }
        }
        reliance
    }

    /// The networks whose subscribers an AMF authenticates, each with their cards.
    pub(crate) fn usims(&self, amf: &NodePlan) -> Result<Vec<(PlmnId, Usims)>, InvalidSetting> {
        let homes = std::iter::once(amf.plmn).chain(self.partners_of(amf.plmn));
        let homes = homes.filter(|&home| self.reliance(amf, home, FirstRequest::AUTHENTICATION) != Reliance::Never);
        homes.filter_map(|home| self.network(home)).map(|home| Ok((home.id, self.usims_of(home)?))).collect()
    }

    fn usims_of(&self, network: &Network) -> Result<Usims, InvalidSetting> {
        let Provisioning { suci_keys, usims, .. } = &network.provisioning;
        let keys = suci_keys.clone().unwrap_or_else(HomeKey::test_keys);
        // Someone else's UDM need not have the test keys.
        let has_own_udm = self.of_type(network.id, NfType::UDM).all(NodePlan::is_built_in_nf);
        let usual_key = keys.first().filter(|_| has_own_udm || suci_keys.is_some()).map(|key| key.public().id);
        let card = |entry: &UsimEntry| {
            let mut usim = Usim::default();
            usim.keys = entry.keys().unwrap_or_default();
            usim.is_ahead = entry.ahead;
            usim.suci_key = entry.suci_key.or(usual_key).filter(|id| *id != 0).and_then(|id| {
                // A card can hold a key that its network has withdrawn. Which key that was makes no difference.
                let known = keys.iter().find(|key| key.public().id == id).cloned();
                let mut key = known.or_else(|| HomeKey::test_keys().into_iter().next())?.public().clone();
                key.id = id;
                Some(key)
            });
            usim
        };
        let usual = card(usims.iter().rfind(|entry| entry.supi.0.is_empty()).unwrap_or(&UsimEntry::default()));
        let mut exceptions = HashMap::new();
        for entry in usims {
            exceptions.extend(entry.supi.0.iter().map(|Text(Imsi(supi))| (supi.clone(), card(entry))));
        }
        Ok(Usims::new(Subscribers::new(&network.subscribers)?, usual, exceptions))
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
