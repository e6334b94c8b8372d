//! Findings from recorded hops, away from the nodes, and who is to blame for each.
//!
//! The hops of external nodes and mocks are always held against the `rules` that need no knowledge of an
//! API. With 3GPP's OpenAPI files, every hop is also held against its operation.

mod breach;
mod captured;
mod location;
mod nodes;
mod rules;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, sync::Arc};

use breach::Breach;
pub(crate) use captured::CaptureChecker;
use hashlink::LruCache;
use lab_api::Checks;
use location::Locations;
use nodes::{Kind, Nodes};
pub(crate) use rules::is_injected;
use sbi_common::{
    admin::{Finding, NodeReport},
    flow::{Hop, SeenBy},
};

use crate::openapi::{OpenApi, Side};

const MAX_FINDINGS: usize = 512;
const MAX_UNCHECKED_KINDS: usize = 64;
/// Of the hops between the lab's own nodes, one round checks only the newest so many.
const OWN_HOPS_A_ROUND: usize = 1_000;

#[derive(PartialEq, Eq, Hash)]
struct Key {
    /// The node in whose report it shows.
    witness: String,
    peer: String,
    what: String,
    clause: String,
    /// Whether the peer is a proxy that may only have passed the message on.
    may_be_relayed: bool,
}

pub(crate) struct Checker {
    api: Option<OpenApi>,
    nodes: Nodes,
    locations: Locations,
    findings: LruCache<Key, Finding>,
    checked: u64,
    unchecked: BTreeMap<String, u64>,
}

/// What a [`Checker`] has found so far.
#[derive(Debug, Clone, Default)]
pub(crate) struct Results {
    /// Each finding, with the node in whose report it shows.
    pub(crate) findings: Vec<(String, Finding)>,
    pub(crate) checks: Checks,
}

impl Checker {
    pub(crate) fn new(nodes: &[NodeReport], api: Option<OpenApi>) -> Self {
        Self {
            api,
            nodes: Nodes::new(nodes),
            locations: Locations::default(),
            findings: LruCache::new(MAX_FINDINGS),
            checked: 0,
            unchecked: BTreeMap::new(),
        }
    }

    /// Checks hops that have not been. This computes and reads files: keep it off the runtime's workers.
    pub(crate) fn check(&mut self, mut hops: Vec<Arc<Hop>>) {
        // A subscription tells what its callbacks are, and a registration where its NF serves.
        hops.sort_by_key(|hop| hop.start_us);
        let own_hops = hops.iter().filter(|hop| !self.nodes.is_under_test(hop)).count();
        let mut to_skip = own_hops.saturating_sub(OWN_HOPS_A_ROUND);
        for hop in &hops {
            if to_skip > 0 && !self.nodes.is_under_test(hop) {
                to_skip -= 1;
                if self.api.is_some() {
                    self.leave_unchecked("between the lab's own nodes: the traffic outran the check".to_owned());
                }
            } else if !hop.error.as_ref().is_some_and(|error| error.starts_with("not sent")) {
                self.breaches(hop).into_iter().for_each(|breach| self.blame(hop, breach));
            }
        }
    }

    fn breaches(&mut self, hop: &Hop) -> Vec<Breach> {
        let verdict = self.api.as_ref().map(|api| api.check(hop));
        match verdict.as_ref().map(|verdict| verdict.unchecked.first()) {
            Some(Some(why)) => self.leave_unchecked(format!("{}: {why}", hop.service())),
            Some(None) => self.checked += 1 + u64::from(hop.status.is_some()),
            None => {}
        }
        let verdict = verdict.unwrap_or_default();
        let mut breaches: Vec<Breach> = verdict.violations.iter().map(Breach::from).collect();
        if self.locations.was_wrong(hop) {
            // The node that gave this URI has the finding, and its consumer could not know better.
            breaches.retain(|it| !it.what.starts_with("request path") && !it.what.starts_with("request method"));
        }
        if self.nodes.kind(&hop.from) != Kind::Own {
            self.locations.learn_addresses(hop);
            breaches.extend(rules::request(hop, &verdict, &self.nodes));
        }
        if self.is_answered_by_the_lab(hop) {
            breaches.retain(|breach| breach.side == Side::Request);
        } else if self.nodes.kind(&hop.to) != Kind::Own {
            breaches.extend(rules::response(hop, &verdict));
            breaches.extend(self.locations.check(hop, &self.nodes));
        }
        breaches
    }

    /// Whether a fault made the response, or the lab's server around a mock's rules.
    fn is_answered_by_the_lab(&self, hop: &Hop) -> bool {
        let is_mocked = hop.decisions.iter().any(|decision| decision.code == "mocked");
        is_injected(hop) || self.nodes.kind(&hop.to) == Kind::Mock && hop.seen_by != SeenBy::Sender && !is_mocked
    }

    fn blame(&mut self, hop: &Hop, breach: Breach) {
        let (peer, other) = if breach.side == Side::Request { (&hop.from, &hop.to) } else { (&hop.to, &hop.from) };
        let kind = self.nodes.kind(peer);
        if kind == Kind::Own && breach.is_relayed {
            // The hop that the message came in on has the finding.
            return;
        }
        // An NF cannot excuse itself by sending Via.
        let may_be_relayed = self.nodes.is_proxy(peer) || kind == Kind::Unknown && breach.is_relayed;
        let witness = if matches!(self.nodes.kind(other), Kind::Own | Kind::Mock) { other } else { peer };
        let Breach { what, clause, is_violation, .. } = breach;
        let key = Key { witness: witness.clone(), peer: peer.clone(), what, clause, may_be_relayed };
        let mut finding = self.findings.remove(&key).unwrap_or_default();
        finding.peer.clone_from(&key.peer);
        finding.what.clone_from(&key.what);
        finding.clause.clone_from(&key.clause);
        finding.violation = is_violation;
        finding.trace = Some(hop.trace.clone());
        finding.count += 1;
        self.findings.insert(key, finding);
    }

    fn leave_unchecked(&mut self, what: String) {
        let has_room = self.unchecked.len() < MAX_UNCHECKED_KINDS || self.unchecked.contains_key(&what);
        let what = if has_room { what.chars().take(200).collect() } else { "further APIs".to_owned() };
        *self.unchecked.entry(what).or_default() += 1;
    }

    pub(crate) fn results(&self) -> Results {
        // A proxy is to blame only for what no other node was seen to do. The hops on its two sides may be
        // checked in either order, so this is decided last.
        let has_origin = |key: &Key| {
            let mut others = self.findings.iter().map(|(other, _)| other);
            others.any(|other| !other.may_be_relayed && other.what == key.what && other.clause == key.clause)
        };
        let findings = self.findings.iter().filter(|(key, _)| !(key.may_be_relayed && has_origin(key)));
        let mut checks = Checks::default();
        checks.openapi = self.api.is_some();
        checks.checked = self.checked;
        checks.unchecked.clone_from(&self.unchecked);
        Results { findings: findings.map(|(key, finding)| (key.witness.clone(), finding.clone())).collect(), checks }
    }
}
