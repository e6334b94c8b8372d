//! The operator's rules, and what they decide for a session.

use std::{fmt, num::NonZeroU32, time::Duration};

use sbi_common::{
    flow::Reason,
    ids::{Snssai, Supi},
};
use serde::{Deserialize, Serialize};

use crate::setting::InvalidSetting;

/// How a session differs from its subscription. What is absent is left as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Policy {
    /// Its aggregate bit rate in Mbit/s, in each direction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ambr_mbps: Option<NonZeroU32>,
    /// The 5QI of its default QoS flow.
    #[serde(rename = "5qi", skip_serializing_if = "Option::is_none")]
    pub five_qi: Option<u8>,
    /// Whether it is refused, or released if it exists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny: Option<bool>,
}

/// A [`Policy`] for the sessions that meet every condition that is given.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Rule {
    /// The subscribers; empty for all.
    pub supis: Vec<Supi>,
    /// The data network.
    pub dnn: Option<String>,
    /// The slice, as the PCF's own network names it.
    pub slice: Option<Snssai>,
    /// Whether the UE is outside its home network.
    pub roaming: Option<bool>,
    /// How old the session must be. A rule that starts later reaches the session by UpdateNotify.
    pub after: Duration,
    /// What it decides.
    pub policy: Policy,
}

/// What rules ask about a session.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Session {
    pub(super) supi: Supi,
    pub(super) dnn: String,
    pub(super) slice: Snssai,
    pub(super) roaming: bool,
}

impl Policy {
    /// Checks that a default QoS flow can have it.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        match self.five_qi {
            // Those with no guaranteed bit rate (TS 23.501 5.7.4), and the operator's own.
            None | Some(5..=10 | 69 | 70 | 79 | 80 | 128..=254) => Ok(()),
            Some(other) => Err(InvalidSetting(format!(
                "5QI {other} cannot be that of a default QoS flow: use 5 to 10, 69, 70, 79, 80 or 128 to 254"
            ))),
        }
    }

    pub(super) fn overlaid(self, later: Self) -> Self {
        Self {
            ambr_mbps: later.ambr_mbps.or(self.ambr_mbps),
            five_qi: later.five_qi.or(self.five_qi),
            deny: later.deny.or(self.deny),
        }
    }

    pub(super) fn denies(self) -> bool {
        self.deny == Some(true)
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.ambr_mbps, self.five_qi) {
            _ if self.denies() => f.write_str("no session"),
            (Some(mbps), Some(five_qi)) => write!(f, "{mbps} Mbit/s and 5QI {five_qi}"),
            (Some(mbps), None) => write!(f, "{mbps} Mbit/s"),
            (None, Some(five_qi)) => write!(f, "5QI {five_qi}"),
            (None, None) => f.write_str("what is subscribed"),
        }
    }
}

/// What the PCF authorized, for the flow record.
pub(super) struct Authorized(pub(super) Policy);

impl Reason for Authorized {
    fn code(&self) -> &'static str {
        if self.0.denies() { "policy-denied" } else { "policy-decided" }
    }

    fn clause(&self) -> &'static str {
        "TS 29.512 4.2.2.2"
    }
}

impl fmt::Display for Authorized {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "authorized {}, by its rules", self.0)
    }
}

impl Session {
    /// The operator identifier of a full DNN, as in ims.mnc001.mcc001.gprs, does not count.
    pub(super) fn is_on(&self, network: &str) -> bool {
        let dnn = self.dnn.to_ascii_lowercase();
        let own = dnn.strip_suffix(".gprs").and_then(|rest| rest.rsplitn(3, '.').nth(2)).unwrap_or(&dnn);
        own.eq_ignore_ascii_case(network)
    }

    fn meets(&self, rule: &Rule) -> bool {
        (rule.supis.is_empty() || rule.supis.contains(&self.supi))
            && rule.dnn.as_ref().is_none_or(|dnn| self.is_on(dnn))
            && rule.slice.is_none_or(|slice| slice == self.slice)
            && rule.roaming.is_none_or(|roaming| roaming == self.roaming)
    }

    pub(super) fn policy(&self, rules: &[Rule], age: Duration) -> Policy {
        let in_force = rules.iter().filter(|rule| rule.after <= age && self.meets(rule));
        in_force.fold(Policy::default(), |policy, rule| policy.overlaid(rule.policy))
    }

    /// The age at which another rule starts to apply.
    pub(super) fn next_change(&self, rules: &[Rule], age: Duration) -> Option<Duration> {
        rules.iter().filter(|rule| rule.after > age && self.meets(rule)).map(|rule| rule.after).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_rule_that_is_in_force_decides_each_value() {
        let rate = |mbps| Policy { ambr_mbps: NonZeroU32::new(mbps), ..Policy::default() };
        let rules = [
            Rule { policy: Policy { five_qi: Some(7), ..rate(50) }, ..Rule::default() },
            Rule { dnn: Some("ims".into()), policy: rate(20), ..Rule::default() },
            Rule { roaming: Some(true), after: Duration::from_secs(10), policy: rate(1), ..Rule::default() },
            Rule { supis: vec!["imsi-0010199".parse().unwrap()], policy: rate(2), ..Rule::default() },
            Rule { slice: Some(2.into()), policy: rate(3), ..Rule::default() },
        ];
        let decide = |dnn: &str, roaming, seconds| {
            let session = Session { supi: "imsi-0010101".parse().unwrap(), dnn: dnn.into(), slice: 1.into(), roaming };
            let age = Duration::from_secs(seconds);
            (session.policy(&rules, age).to_string(), session.next_change(&rules, age).map(|age| age.as_secs()))
        };
        assert_eq!(decide("internet", false, 0), ("50 Mbit/s and 5QI 7".into(), None));
        assert_eq!(decide("IMS.mnc001.mcc001.gprs", true, 9), ("20 Mbit/s and 5QI 7".into(), Some(10)));
        assert_eq!(decide("ims", true, 10), ("1 Mbit/s and 5QI 7".into(), None));
    }
}
