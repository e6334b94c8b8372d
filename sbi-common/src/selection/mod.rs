//! Choosing among producers: by binding, locality and priority, then at random by capacity and load.

mod candidate;
mod tier;

use std::sync::Arc;

pub(crate) use candidate::{Candidate, DEFAULT_CAPACITY};
pub(crate) use tier::Tier;

use crate::headers::{BindingLevel, RoutingBinding, SelectionInfo};

/// A producer at full load keeps this much of its weight, in percent, so that news of it still comes.
const LEAST_HEADROOM: u64 = 10;

/// What a node knows of its peers at one moment.
pub(crate) trait PeerStates {
    /// Whether it failed a moment ago.
    fn is_set_aside(&self, candidate: &Candidate) -> bool;

    /// Whether it shows any sign of overload.
    fn is_busy(&self, candidate: &Candidate) -> bool;

    fn usage(&self, candidate: &Candidate) -> Usage;
}

/// How much of a producer is in use, as far as that is known and is to count.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Usage {
    /// In percent.
    pub load: Option<u8>,
    /// The percentage of its capacity that the request's slice and DNN have.
    pub relative_capacity: Option<u8>,
}

/// The weight that a load leaves, in percent.
pub(crate) fn headroom(load: Option<u8>) -> u64 {
    (100 - u64::from(load.unwrap_or(0).min(100))).max(LEAST_HEADROOM)
}

/// What a request demands of its producer, beyond what discovery has matched.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Criteria<'a> {
    pub binding: Option<&'a RoutingBinding>,
    pub api_version: Option<u32>,
    pub exclusions: Option<&'a SelectionInfo>,
    /// What one producer cannot take goes only where there is no sign of overload (5.2.8, 6.4.3.5.1).
    pub avoids_busy: bool,
}

/// A selected producer, and the facts that explain it.
#[derive(Debug, Clone)]
pub(crate) struct Choice {
    pub candidate: Arc<Candidate>,
    /// How many could have been chosen, and the percentage that this one had.
    pub among: usize,
    pub share: u8,
    pub load: Option<u8>,
    pub binding: Option<(Tier, BindingLevel)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoChoice {
    NoneLeft,
    /// There are producers, but none has the request's API version.
    WrongVersion,
}

/// Selects one of the `candidates` that `is_ruled_out` leaves. `random` gives a number below its argument.
pub(crate) fn select(
    candidates: &[Arc<Candidate>],
    criteria: &Criteria<'_>,
    is_ruled_out: impl Fn(&Candidate) -> bool,
    peers: &impl PeerStates,
    random: impl FnOnce(u64) -> u64,
) -> Result<Choice, NoChoice> {
    let has_version = |one: &Candidate| {
        criteria.api_version.is_none_or(|version| one.versions.is_empty() || one.versions.contains(&version))
    };
    let mut eligible = Vec::new();
    for candidate in candidates {
        let is_out = !has_version(candidate)
            || is_ruled_out(candidate)
            || criteria.exclusions.is_some_and(|info| is_excluded(candidate, info))
            || criteria.avoids_busy && peers.is_busy(candidate);
        let tier = criteria.binding.and_then(|binding| Tier::of(candidate, binding));
        if !is_out && (criteria.binding.is_none() || tier.is_some()) {
            eligible.push(Eligible::new(candidate, tier, peers));
        }
    }
    let Some((chosen, share)) = pick(&eligible, random) else {
        let is_version = !candidates.is_empty() && !candidates.iter().any(|one| has_version(one));
        return Err(if is_version { NoChoice::WrongVersion } else { NoChoice::NoneLeft });
    };
    Ok(Choice {
        candidate: chosen.candidate.clone(),
        among: eligible.len(),
        share,
        load: chosen.usage.load,
        binding: chosen.rank.tier.zip(criteria.binding.map(|binding| binding.level)),
    })
}

/// Every candidate, in the order that one request might try them.
pub(crate) fn rank(
    candidates: &[Arc<Candidate>],
    peers: &impl PeerStates,
    random: impl Fn(u64) -> u64,
) -> Vec<Arc<Candidate>> {
    let mut left: Vec<_> = candidates.iter().map(|candidate| Eligible::new(candidate, None, peers)).collect();
    let mut ranked = Vec::new();
    while let Some((next, _)) = pick(&left, &random) {
        left.retain(|other| !Arc::ptr_eq(other.candidate, next.candidate));
        ranked.push(next.candidate.clone());
    }
    ranked
}

fn is_excluded(candidate: &Candidate, info: &SelectionInfo) -> bool {
    let service = candidate.service_instance.as_deref().unwrap_or_default();
    info.excludes_instance(candidate.instance)
        || candidate.sets.iter().any(|set| info.excludes_set(set))
        || info.excludes_service(candidate.instance, service, &candidate.service_sets)
}

/// Lower is better, and the fields count in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    is_set_aside: bool,
    tier: Option<Tier>,
    is_remote: bool,
    priority: u16,
}

/// A producer that may take the request, as things stand now.
#[derive(Debug, Clone, Copy)]
struct Eligible<'a> {
    candidate: &'a Arc<Candidate>,
    rank: Rank,
    usage: Usage,
}

impl<'a> Eligible<'a> {
    fn new(candidate: &'a Arc<Candidate>, tier: Option<Tier>, peers: &impl PeerStates) -> Self {
        let is_set_aside = peers.is_set_aside(candidate);
        let rank = Rank { is_set_aside, tier, is_remote: candidate.is_remote, priority: candidate.priority };
        Self { candidate, rank, usage: peers.usage(candidate) }
    }

    /// As in RFC 2782, a capacity of 0 leaves a very small chance.
    fn weight(&self) -> u64 {
        let capacity = u64::from(self.candidate.capacity) * u64::from(self.usage.relative_capacity.unwrap_or(100));
        (capacity * headroom(self.usage.load) / self.candidate.endpoints.len().max(1) as u64).max(1)
    }
}

/// One of the best ranked, by weight, and the percentage that it had.
fn pick<'a>(eligible: &[Eligible<'a>], random: impl FnOnce(u64) -> u64) -> Option<(Eligible<'a>, u8)> {
    let best_rank = eligible.iter().map(|one| one.rank).min()?;
    let best = eligible.iter().filter(|one| one.rank == best_rank);
    let total = best.clone().map(Eligible::weight).sum();
    let mut point = random(total);
    for one in best {
        if point < one.weight() {
            return Some((*one, ((one.weight() * 100 + total / 2) / total) as u8));
        }
        point -= one.weight();
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        config::NodeConfig,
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
        let rated = |(candidate, &(priority, _, load))| Eligible {
            candidate,
            rank: Rank { is_set_aside: false, tier: None, is_remote: false, priority },
            usage: Usage { load: Some(load), relative_capacity: None },
        };
        let (eligible, mut rng): (Vec<_>, _) =
            (candidates.iter().zip(producers).map(rated).collect(), fastrand::Rng::with_seed(7));
        let picks: Vec<_> =
            (0..10_000).map(|_| pick(&eligible, |bound| rng.u64(..bound)).unwrap().0.candidate).collect();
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

    /// Peers of which the named ones have just failed, or are busy.
    #[derive(Default)]
    struct Known {
        set_aside: &'static str,
        busy: &'static str,
    }

    impl PeerStates for Known {
        fn is_set_aside(&self, candidate: &Candidate) -> bool {
            *candidate.name == *self.set_aside
        }

        fn is_busy(&self, candidate: &Candidate) -> bool {
            *candidate.name == *self.busy
        }

        fn usage(&self, _: &Candidate) -> Usage {
            Usage::default()
        }
    }

    #[test]
    fn a_failing_producer_comes_last_and_a_busy_one_takes_no_overflow() {
        let candidates =
            [("a", 1), ("b", 2)].map(|(name, priority)| Arc::new(Candidate { priority, ..smf(name, SET, "1") }));
        let chosen = |known: Known, avoids_busy| {
            let criteria = Criteria { avoids_busy, ..Criteria::default() };
            select(&candidates, &criteria, |_| false, &known, |_| 0).map(|choice| choice.candidate.name.to_string())
        };
        assert_eq!(chosen(Known::default(), false), Ok("a".into()));
        assert_eq!(chosen(Known { set_aside: "a", busy: "" }, false), Ok("b".into()));
        assert_eq!(chosen(Known { set_aside: "a", busy: "b" }, true), Ok("a".into()));
    }
}
