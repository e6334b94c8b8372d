use std::collections::BTreeMap;

use sbi_common::ids::PlmnId;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Class, Procedure};
use crate::{setting::InvalidSetting, subscribers::SubscriberRange};

/// How many of each network's first subscribers the simulator leaves to the user.
pub(super) const RESERVED_SUBSCRIBERS: usize = 100;

const MAX_RATE: f64 = 100_000.0;

/// A network as the simulator sees it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Network {
    /// Its id.
    pub plmn: PlmnId,
    /// The names by which the [`Radio`](super::Radio) reaches the members of one AMF set.
    pub amfs: Vec<String>,
    /// Its subscribers, as its UDMs have them.
    pub subscribers: Vec<SubscriberRange>,
    /// The networks that they may roam in.
    pub partners: Vec<PlmnId>,
}

impl Network {
    /// A network whose subscribers stay at home.
    pub fn new(plmn: PlmnId, amfs: Vec<String>, subscribers: Vec<SubscriberRange>) -> Self {
        Self { plmn, amfs, subscribers, partners: Vec::new() }
    }
}

/// What the simulated UEs do. Shares are percentages.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Traffic {
    /// Procedures started each second in the whole lab, whether or not earlier ones have ended.
    pub rate: f64,
    /// The relative weight of each procedure. One that no UE is ready for gives way to the
    /// procedure that comes before it.
    pub mix: BTreeMap<Procedure, u32>,
    /// The share of registrations that are outside the home network.
    pub roaming: u8,
    /// The share of PDU sessions on a data network that is home-routed when roaming.
    pub home_routed: u8,
    /// The share of registrations by a UE that is already registered, perhaps in another network.
    pub returning: u8,
    /// The share of emergency UEs.
    pub emergency: u8,
    /// The share of MPS UEs.
    pub mps: u8,
    /// The most UEs to bring in; by default as many as there are subscribers.
    pub population: Option<u32>,
    /// The most procedures under way at once. Beyond it they are skipped.
    pub in_flight: u32,
}

impl Default for Traffic {
    fn default() -> Self {
        use Procedure::*;
        Self {
            rate: 3.0,
            mix: [(Register, 25), (Connect, 25), (Modify, 20), (Release, 15), (Deregister, 15)].into(),
            roaming: 30,
            home_routed: 40,
            returning: 10,
            emergency: 2,
            mps: 3,
            population: None,
            in_flight: 2_000,
        }
    }
}

impl Traffic {
    /// Checks that the numbers make sense.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        let invalid = |why: String| Err(InvalidSetting(why));
        if !(0.0..=MAX_RATE).contains(&self.rate) {
            return invalid(format!("the rate {} is not between 0 and {MAX_RATE} a second", self.rate));
        }
        let shares = [
            ("roaming", u16::from(self.roaming)),
            ("home-routed", self.home_routed.into()),
            ("returning", self.returning.into()),
            ("emergency and MPS", u16::from(self.emergency) + u16::from(self.mps)),
        ];
        if let Some((name, share)) = shares.into_iter().find(|(_, share)| *share > 100) {
            return invalid(format!("the {name} share is {share}%, which is over 100"));
        }
        if self.mix.get(&Procedure::Move).is_some_and(|weight| *weight > 0) {
            return invalid(
                "the mix cannot have `move`: simulated traffic stays at each network's first AMF set".into(),
            );
        }
        if self.mix.values().all(|weight| *weight == 0) {
            return invalid("the mix gives no procedure any weight".into());
        }
        if self.in_flight == 0 || self.population == Some(0) {
            return invalid("in-flight and population must be at least 1".into());
        }
        Ok(())
    }
}

/// Counts of procedures.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Tally {
    /// How many were started.
    pub started: u64,
    /// Of those, the ones that succeeded.
    pub succeeded: u64,
    /// Of those, the ones that failed.
    pub failed: u64,
}

/// What the simulated UEs have done since the simulator started.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TrafficReport {
    /// All procedures.
    pub total: Tally,
    /// The same by procedure.
    pub procedures: BTreeMap<Procedure, Tally>,
    /// The same by class.
    pub classes: BTreeMap<Class, Tally>,
    /// Procedures that were due but not started: too many were under way, there was no subscriber
    /// to use, or the UE's previous procedure failed.
    pub skipped: u64,
    /// Procedures under way or waiting for their UE.
    pub in_flight: u64,
    /// The latest failure, in a line.
    pub last_failure: Option<String>,
}

impl TrafficReport {
    pub(super) fn count(&mut self, procedure: Procedure, class: Class, field: fn(&mut Tally) -> &mut u64) {
        for tally in
            [&mut self.total, self.procedures.entry(procedure).or_default(), self.classes.entry(class).or_default()]
        {
            *field(tally) += 1;
        }
    }
}
