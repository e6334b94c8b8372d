//! Choosing among producers: by binding, locality and priority, then at random by capacity and load.

use std::sync::Arc;

use tokio::time::Instant;

use super::Candidate;
use crate::{
    Cause, Node, Problem,
    headers::{BindingLevel, RoutingBinding},
    nrf::Found,
    overload::Topic,
};

/// A producer at full load keeps this much of its weight, in percent, so that news of it still comes.
const LEAST_HEADROOM: u64 = 10;

/// How a producer stands to a binding, best first (6.12.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Tier {
    BoundEntity,
    Backup,
    SameServiceSet,
    SameInstance,
    BackupAmfServiceSet,
    BackupAmf,
    SetServiceSet,
    Set,
}

impl Tier {
    /// None if the binding does not allow the producer.
    pub(super) fn of(candidate: &Candidate, binding: &RoutingBinding) -> Option<Self> {
        let is_instance = binding.instance == Some(candidate.instance);
        let is_service = binding.service_instance.is_some() && binding.service_instance == candidate.service_instance;
        let in_set = binding.set.as_ref().is_some_and(|set| candidate.sets.contains(set));
        let service_set = binding.service_set.as_deref();
        let in_service_set =
            candidate.service_sets.iter().any(|own| service_set.is_some_and(|set| set.eq_ignore_ascii_case(own)));
        let in_equivalent =
            candidate.service_sets.iter().any(|own| service_set.is_some_and(|set| are_equivalent(own, set)));
        let is_backup = binding.backup_nf.as_ref().is_some_and(|id| id.parse() == Ok(candidate.instance));
        let is_backup_amf = binding.backup_amf == Some(candidate.instance);
        let is_bound = match binding.level {
            BindingLevel::NfServiceInstance => is_service && (is_instance || in_service_set),
            BindingLevel::NfServiceSet => in_service_set,
            BindingLevel::NfInstance => is_instance,
            BindingLevel::NfSet => in_set && !(binding.backup_nf.is_some() || binding.backup_amf.is_some()),
        };
        [
            (is_bound, Self::BoundEntity),
            (is_backup, Self::Backup),
            (in_service_set, Self::SameServiceSet),
            (is_instance, Self::SameInstance),
            (is_backup_amf && in_equivalent, Self::BackupAmfServiceSet),
            (is_backup_amf, Self::BackupAmf),
            (in_set && in_equivalent, Self::SetServiceSet),
            (in_set, Self::Set),
        ]
        .into_iter()
        .find_map(|(holds, tier)| holds.then_some(tier))
    }

    /// What the binding allows.
    pub(super) fn words(self, level: BindingLevel) -> &'static str {
        match (self, level) {
            (Self::BoundEntity, BindingLevel::NfServiceInstance) => "that service instance",
            (Self::BoundEntity, BindingLevel::NfServiceSet) | (Self::SameServiceSet, _) => "the service set",
            (Self::BoundEntity, BindingLevel::NfInstance) | (Self::SameInstance, _) => "that NF instance",
            (Self::Backup, _) => "the backup NF",
            (Self::BackupAmfServiceSet | Self::BackupAmf, _) => "the backup AMF",
            (Self::SetServiceSet, _) => "an equivalent service set in the NF set",
            (Self::BoundEntity | Self::Set, _) => "the set",
        }
    }
}

/// Service sets are equivalent if they differ only in their NF instance (TS 23.003 28.13).
fn are_equivalent(a: &str, b: &str) -> bool {
    let labels = |id: &str| {
        id.to_ascii_lowercase().split('.').filter(|label| !label.starts_with("nfi")).collect::<Vec<_>>().join(".")
    };
    labels(a) == labels(b)
}

/// Lower is better.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub is_set_aside: bool,
    pub tier: Option<Tier>,
    pub is_remote: bool,
    pub priority: u16,
}

/// A producer that may take the request, as things stand now.
#[derive(Debug, Clone, Copy)]
pub(super) struct Standing<'a> {
    pub candidate: &'a Arc<Candidate>,
    pub rank: Rank,
    pub load: Option<u8>,
}

impl<'a> Standing<'a> {
    pub(super) fn of(
        node: &Node,
        candidate: &'a Arc<Candidate>,
        tier: Option<Tier>,
        topic: &Topic<'_>,
        now: Instant,
    ) -> Self {
        let router = node.router();
        let is_set_aside = router.pool.known(&candidate.root).is_some_and(|upstream| upstream.is_set_aside(now));
        let by_load = node.config().mechanisms.load_control;
        let load =
            by_load.then(|| router.outlook.lock().load(&candidate.entities, topic, now).or(candidate.load)).flatten();
        Self {
            candidate,
            rank: Rank { is_set_aside, tier, is_remote: candidate.is_remote, priority: candidate.priority },
            load,
        }
    }

    /// As in RFC 2782, a capacity of 0 leaves a very small chance.
    fn weight(&self) -> u64 {
        let headroom = (100 - u64::from(self.load.unwrap_or(0).min(100))).max(LEAST_HEADROOM);
        (u64::from(self.candidate.capacity) * headroom).max(1)
    }
}

/// One of the best ranked, by weight, and the percentage that it had. `random` gives a number below
/// its argument.
pub(super) fn pick<'a>(standings: &[Standing<'a>], random: impl FnOnce(u64) -> u64) -> Option<(Standing<'a>, u8)> {
    let best = standings.iter().map(|standing| standing.rank).min()?;
    let mut peers = standings.iter().filter(|standing| standing.rank == best);
    let total = peers.clone().map(Standing::weight).sum();
    let mut left = random(total);
    let chosen = peers.find(|standing| left.checked_sub(standing.weight()).map(|rest| left = rest).is_none())?;
    Some((*chosen, ((chosen.weight() * 100 + total / 2) / total) as u8))
}

pub(super) fn nothing_found(found: &Found) -> Problem {
    let (nf_type, service) = (&found.query.target_type, found.query.service.as_ref());
    let offering = service.map(|service| format!(" that offers {service}")).unwrap_or_default();
    Problem::new(Cause::NF_DISCOVERY_FAILURE, format!("no {nf_type}{offering} matches the discovery factors"))
}

/// Every producer of a result, in the order that one request might try them.
pub(crate) fn rank(node: &Node, found: &Found) -> Result<Vec<Arc<Candidate>>, Problem> {
    let standing = |candidate| Standing::of(node, candidate, None, &Topic::default(), Instant::now());
    let (mut left, mut ranked): (Vec<_>, _) = (found.candidates.iter().map(standing).collect(), Vec::new());
    while let Some((next, _)) = pick(&left, |bound| node.random_below(bound)) {
        left.retain(|standing| !Arc::ptr_eq(standing.candidate, next.candidate));
        ranked.push(next.candidate.clone());
    }
    if ranked.is_empty() { Err(nothing_found(found)) } else { Ok(ranked) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        NodeConfig,
        headers::SbiHeader,
        ids::{NfInstanceId, NfType},
    };

    const SET: &str = "set1.smfset.5gc.mnc001.mcc001";

    fn smf(name: &str, set: &str, service_set: &str) -> Candidate {
        let (own, id) = (NodeConfig::new("amf", NfType::AMF, "001-01".parse().unwrap()), NfInstanceId::of_fqdn(name));
        let base = Candidate::configured(&own, id, format!("http://{name}").parse().unwrap(), set.parse().ok());
        Candidate { service_sets: vec![format!("set{service_set}.snx.nfi{id}.5gc.mnc001.mcc001")], ..base }
    }

    #[test]
    fn a_binding_orders_alternatives_as_6_12_1_does() {
        let [a, backup, amf] = ["a", "backup", "amf"].map(NfInstanceId::of_fqdn);
        let header = format!(
            "bl=nfservice-instance; nfservinst=x; nfinst={a}; nfset={SET}; backupnf={backup}; backupamfinst={amf}; \
             nfserviceset=set1.snx.nfi{a}.5gc.mnc001.mcc001"
        );
        let binding = RoutingBinding::parse(&header).unwrap();
        let best_first = [
            Candidate { service_instance: Some("x".into()), ..smf("a", SET, "1") },
            smf("backup", "", "2"),
            smf("a", SET, "1"),
            smf("a", SET, "2"),
            smf("amf", "", "1"),
            smf("amf", "", "2"),
            smf("b", SET, "1"),
            smf("b", SET, "2"),
        ];
        let tiers = best_first.map(|candidate| Tier::of(&candidate, &binding).unwrap());
        assert!(tiers.is_sorted_by(|a, b| a < b), "{tiers:?}");
        assert_eq!(Tier::of(&smf("c", "set2.smfset.5gc.mnc001.mcc001", "1"), &binding), None);
    }

    /// The percentage of 10,000 picks that each (priority, capacity, load) gets.
    fn shares(producers: &[(u16, u16, u8)]) -> Vec<usize> {
        let candidates: Vec<_> =
            producers.iter().map(|&(_, capacity, _)| Arc::new(Candidate { capacity, ..smf("a", SET, "1") })).collect();
        let standing = |(candidate, &(priority, _, load))| Standing {
            candidate,
            rank: Rank { is_set_aside: false, tier: None, is_remote: false, priority },
            load: Some(load),
        };
        let (standings, mut rng): (Vec<_>, _) =
            (candidates.iter().zip(producers).map(standing).collect(), fastrand::Rng::with_seed(7));
        let picks: Vec<_> =
            (0..10_000).map(|_| pick(&standings, |bound| rng.u64(..bound)).unwrap().0.candidate).collect();
        candidates.iter().map(|one| (picks.iter().filter(|pick| Arc::ptr_eq(pick, one)).count() + 50) / 100).collect()
    }

    #[test]
    fn shares_follow_priority_then_capacity_and_load() {
        for (producers, expected) in [
            ([(1, 100, 0), (2, 900, 0)], [100, 0]),
            ([(1, 100, 0), (1, 300, 0)], [25, 75]),
            ([(1, 100, 80), (1, 100, 20)], [20, 80]),
            ([(1, 200, 50), (1, 100, 0)], [50, 50]),
        ] {
            let shares = shares(&producers);
            assert!(
                shares.iter().zip(expected).all(|(share, expected)| share.abs_diff(expected) <= 2),
                "{producers:?}: {shares:?}"
            );
        }
    }
}
