//! Who is subscribed to what. Subscribers come in ranges, so a million cost no more than one.

mod keys;

use std::{collections::BTreeMap, sync::Arc};

pub use keys::{OperatorKey, Secret, SimKeys};
use sbi_common::ids::{PlmnId, Snssai, Supi};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{dnn, setting::InvalidSetting};

/// How many subscribers a network has unless told otherwise.
pub const DEFAULT_COUNT: u64 = 1_000_000;

/// What one subscriber may do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Subscription {
    /// Whether it may use the 5G system at all.
    pub enabled: bool,
    /// Whether it may register in another network.
    pub roaming: bool,
    /// Whether it has the Multimedia Priority Service.
    pub mps: bool,
    /// Its slices, such as `1` or `1-000001`. The first is the default.
    #[serde(with = "slices_as_text")]
    #[schemars(with = "Vec<String>")]
    pub slices: Vec<Snssai>,
    /// Its data networks. The first in each slice is the default.
    pub dnns: Vec<DataNetwork>,
    /// Its aggregate bit rate in Mbit/s, as a whole and in each PDU session.
    pub ambr_mbps: u16,
    /// In place of `ambr-mbps`, where the two directions differ or are not whole Mbit/s.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ue_ambr: Option<Ambr>,
    /// The IP versions that its sessions may have.
    #[serde(skip_serializing_if = "IpVersions::is_default")]
    pub session_type: IpVersions,
}

/// The PDU session type in a [`Subscription`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum IpVersions {
    /// IPv4 alone.
    #[default]
    Ipv4,
    /// IPv6 alone.
    Ipv6,
    /// Either, or both at once.
    Ipv4v6,
}

impl IpVersions {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// An aggregate maximum bit rate (TS 23.501 5.7.2.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ambr {
    /// From the UE, in bit/s.
    pub uplink: u64,
    /// To the UE, in bit/s.
    pub downlink: u64,
}

impl Ambr {
    /// The same whole number of Mbit/s in both directions.
    pub fn of_mbps(mbps: u16) -> Self {
        let rate = u64::from(mbps) * 1_000_000;
        Self { uplink: rate, downlink: rate }
    }
}

/// A data network in a [`Subscription`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct DataNetwork {
    /// The DNN.
    pub name: String,
    /// Whether a roaming UE's sessions go through its home network, rather than break out locally.
    #[serde(default)]
    pub home_routed: bool,
    /// The only slices that it is subscribed in; all of the subscriber's if this is empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty", with = "slices_as_text")]
    #[schemars(with = "Vec<String>")]
    pub slices: Vec<Snssai>,
    /// The bit rate of its sessions, if it is not the subscriber's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session_ambr: Option<Ambr>,
    /// The 5QI of its sessions; by default 5 for ims and 9 for any other.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub five_qi: Option<u8>,
}

impl DataNetwork {
    /// One that a roaming UE reaches from the visited network.
    pub fn local_breakout(name: impl Into<String>) -> Self {
        Self { name: name.into(), home_routed: false, slices: Vec::new(), session_ambr: None, five_qi: None }
    }

    /// One that a roaming UE reaches through its home network.
    pub fn home_routed(name: impl Into<String>) -> Self {
        Self { home_routed: true, ..Self::local_breakout(name) }
    }

    /// Whether it is subscribed in one of the subscriber's slices.
    pub fn is_in(&self, slice: Snssai) -> bool {
        self.slices.is_empty() || self.slices.contains(&slice)
    }
}

impl Default for Subscription {
    fn default() -> Self {
        Self {
            enabled: true,
            roaming: true,
            mps: false,
            slices: vec![Snssai::from(1)],
            dnns: vec![DataNetwork::local_breakout("internet"), DataNetwork::home_routed("ims")],
            ambr_mbps: 100,
            ue_ambr: None,
            session_type: IpVersions::Ipv4,
        }
    }
}

impl Subscription {
    /// Checks that 3GPP's data types can express it.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        if self.slices.is_empty() || self.dnns.is_empty() {
            return Err(InvalidSetting("a subscription needs at least one slice and one DNN".into()));
        }
        self.dnns.iter().try_for_each(|dnn| check_dnn(&dnn.name))
    }

    /// Its bit rate as a whole.
    pub fn ambr(&self) -> Ambr {
        self.ue_ambr.unwrap_or(Ambr::of_mbps(self.ambr_mbps))
    }

    /// Makes a rate hold for the subscriber and for each of its sessions.
    pub(crate) fn set_ambr_mbps(&mut self, mbps: u16) {
        self.ambr_mbps = mbps;
        self.ue_ambr = None;
        self.dnns.iter_mut().for_each(|dnn| dnn.session_ambr = None);
    }

    pub(crate) fn dnn(&self, name: &str) -> Option<&DataNetwork> {
        self.dnns.iter().find(|dnn| dnn::same(&dnn.name, name))
    }
}

/// TS 23.003 9.1.
pub(crate) fn check_dnn(name: &str) -> Result<(), InvalidSetting> {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    if name.len() < 100 && name.split('.').all(is_label) {
        return Ok(());
    }
    let name: String = name.chars().take(100).collect();
    Err(InvalidSetting(format!("{name:?} is not a DNN (labels of letters, digits and hyphens, joined by dots)")))
}

/// Consecutive IMSIs with one subscription. Where ranges overlap, the later one counts.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SubscriberRange {
    /// The first of them.
    pub first: Supi,
    /// How many there are.
    pub count: u64,
    /// What they may do.
    pub subscription: Subscription,
    /// The keys that they all have. They are never serialized.
    #[serde(skip)]
    pub keys: SimKeys,
}

impl SubscriberRange {
    /// `count` subscribers from `first` on; a count of 1 is a single row.
    pub fn new(first: Supi, count: u64, subscription: Subscription) -> Self {
        Self { first, count, subscription, keys: SimKeys::default() }
    }

    /// A network's subscribers number 1 to `count`. Four differ, to show refusals and priority:
    /// 91 may not roam, 92 has only `internet`, 93 has MPS, and 94 has no 5G subscription.
    pub fn defaults(plmn: PlmnId, count: u64) -> Vec<Self> {
        let usual = Subscription::default;
        let exceptions = [
            (91, Subscription { roaming: false, ..usual() }),
            (92, Subscription { dnns: vec![DataNetwork::local_breakout("internet")], ..usual() }),
            (93, Subscription { mps: true, ..usual() }),
            (94, Subscription { enabled: false, ..usual() }),
        ];
        let exceptions = exceptions.into_iter().filter(|(number, _)| *number <= count);
        std::iter::once((1, count, usual()))
            .chain(exceptions.map(|(number, subscription)| (number, 1, subscription)))
            .filter_map(|(number, count, subscription)| Some(Self::new(supi(plmn, number)?, count, subscription)))
            .collect()
    }
}

/// A network's subscriber of that number, if it fits in 15 digits: 1 of 001-01 is `imsi-001010000000001`.
pub fn supi(plmn: PlmnId, number: u64) -> Option<Supi> {
    let network = plmn.mcc() + &plmn.mnc();
    format!("imsi-{network}{number:0width$}", width = 15 - network.len()).parse().ok()
}

/// An IMSI as a number, behind a 1 that keeps its leading zeros.
fn key_of(supi: &Supi) -> Option<u64> {
    format!("1{}", supi.imsi()?).parse().ok()
}

fn supi_of(key: u64) -> Option<Supi> {
    format!("imsi-{}", key.to_string().get(1..)?).parse().ok()
}

/// [`SubscriberRange`]s laid over each other and indexed.
#[derive(Debug, Clone, Default)]
pub struct Subscribers {
    /// Disjoint, and by their first key.
    runs: BTreeMap<u64, Run>,
}

#[derive(Debug, Clone)]
struct Run {
    /// The key after its last.
    end: u64,
    subscription: Arc<Subscription>,
    keys: SimKeys,
}

impl Subscribers {
    /// Checks and indexes ranges.
    pub fn new(ranges: &[SubscriberRange]) -> Result<Self, InvalidSetting> {
        let mut subscribers = Self::default();
        let mut shared = Arc::new(Subscription::default());
        for SubscriberRange { first, count, subscription, keys } in ranges.iter().filter(|range| range.count > 0) {
            let invalid = |why: &dyn std::fmt::Display| InvalidSetting(format!("the subscribers from {first}: {why}"));
            subscription.validate().map_err(|error| invalid(&error))?;
            let start = key_of(first).ok_or_else(|| invalid(&"only IMSIs are supported"))?;
            let end = start.saturating_add(*count);
            // Past this key the IMSIs would need another digit.
            if end > 2 * 10_u64.pow(start.ilog10()) {
                return Err(invalid(&format_args!("{count} of them do not fit in its digits")));
            }
            // A file of single rows mostly repeats one subscription, which is then stored once.
            if *shared != *subscription {
                shared = Arc::new(subscription.clone());
            }
            subscribers.overlay(start, Run { end, subscription: Arc::clone(&shared), keys: keys.clone() });
        }
        Ok(subscribers)
    }

    fn overlay(&mut self, start: u64, new: Run) {
        let end = new.end;
        // Split the runs that straddle either edge, so that what the new one covers is whole runs.
        for cut in [start, end] {
            if let Some((_, run)) = self.runs.range_mut(..cut).next_back().filter(|(_, run)| run.end > cut) {
                let tail = run.clone();
                run.end = cut;
                self.runs.insert(cut, tail);
            }
        }
        while let Some((&covered, _)) = self.runs.range(start..end).next() {
            self.runs.remove(&covered);
        }
        self.runs.insert(start, new);
    }

    /// A subscriber's subscription.
    pub fn get(&self, supi: &Supi) -> Option<&Subscription> {
        self.run_of(supi).map(|run| &*run.subscription)
    }

    /// A subscriber's keys.
    pub fn keys(&self, supi: &Supi) -> Option<&SimKeys> {
        self.run_of(supi).map(|run| &run.keys)
    }

    fn run_of(&self, supi: &Supi) -> Option<&Run> {
        let key = key_of(supi)?;
        let (_, run) = self.runs.range(..=key).next_back()?;
        (key < run.end).then_some(run)
    }

    /// How many subscribers there are.
    pub fn count(&self) -> u64 {
        self.runs.iter().map(|(start, run)| run.end - start).sum()
    }

    /// Every subscriber, in order.
    pub fn into_rows(self) -> impl Iterator<Item = (Supi, Arc<Subscription>)> + Send {
        self.runs.into_iter().flat_map(|(start, Run { end, subscription, .. })| {
            (start..end).filter_map(move |key| Some((supi_of(key)?, Arc::clone(&subscription))))
        })
    }
}

mod slices_as_text {
    use sbi_common::ids::Snssai;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    /// YAML reads a bare `1` as a number.
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a slice (such as 1 or 1-000001)")]
    enum Written {
        Type(u8),
        Text(String),
    }

    pub(super) fn serialize<S: Serializer>(slices: &[Snssai], out: S) -> Result<S::Ok, S::Error> {
        out.collect_seq(slices.iter().map(Snssai::to_string))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Snssai>, D::Error> {
        let parse = |slice| match slice {
            Written::Type(sst) => Ok(Snssai::from(sst)),
            Written::Text(text) => text.parse().map_err(D::Error::custom),
        };
        Vec::deserialize(input)?.into_iter().map(parse).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn home(number: u64) -> Supi {
        supi("001-01".parse().unwrap(), number).unwrap()
    }

    #[test]
    fn the_latest_range_that_holds_a_subscriber_counts() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..100 {
            let spans: Vec<_> = (0..6).map(|mark| (rng.u64(0..30), rng.u64(0..12), mark)).collect();
            let range = |&(first, count, ambr_mbps): &(u64, u64, u16)| {
                SubscriberRange::new(home(first), count, Subscription { ambr_mbps, ..Subscription::default() })
            };
            let subscribers = Subscribers::new(&Vec::from_iter(spans.iter().map(range))).unwrap();
            let latest = |n| spans.iter().rev().find(|span| (span.0..span.0 + span.1).contains(&n)).map(|span| span.2);
            for n in 0..45 {
                assert_eq!(subscribers.get(&home(n)).map(|found| found.ambr_mbps), latest(n));
            }
            let all: Vec<_> = (0..45).filter(|&n| latest(n).is_some()).map(home).collect();
            assert_eq!(subscribers.count(), all.len() as u64);
            assert_eq!(Vec::from_iter(subscribers.into_rows().map(|(supi, _)| supi)), all);
        }
    }

    #[test]
    fn imsis_that_differ_only_in_leading_zeros_are_different_subscribers() {
        let subscribers = Subscribers::new(&SubscriberRange::defaults("001-01".parse().unwrap(), 10)).unwrap();
        assert!(subscribers.get(&"imsi-001010000000001".parse().unwrap()).is_some());
        assert!(subscribers.get(&"imsi-01010000000001".parse().unwrap()).is_none());
    }

    #[test]
    fn a_range_that_cannot_work_is_refused_with_its_reason() {
        let refusal = |first: &str, count, subscription| {
            let range = SubscriberRange::new(first.parse().unwrap(), count, subscription);
            Subscribers::new(&[range]).unwrap_err().to_string()
        };
        assert!(refusal("imsi-99999", 2, Subscription::default()).contains("do not fit"));
        assert!(refusal("imsi-00101", u64::MAX, Subscription::default()).contains("do not fit"));
        assert!(refusal("nai-a@b", 1, Subscription::default()).contains("only IMSIs"));
        let spaced = Subscription { dnns: vec![DataNetwork::home_routed("my net")], ..Subscription::default() };
        assert!(refusal("imsi-00101", 1, spaced).contains("\"my net\" is not a DNN"));
    }
}
