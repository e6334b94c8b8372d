//! What becomes of an NF whose heartbeats stop (TS 29.510 5.2.2.3.2). It is handed the time.

use std::time::{Duration, Instant};

use sbi_common::ids::NfType;

use crate::{
    config::NrfConfig,
    profile::Status,
    registry::{Entry, Source},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Suspend,
    Remove,
}

/// Whose silence counts, and for how long.
#[derive(Debug, Clone)]
pub(crate) struct HeartbeatPolicy {
    enforced: bool,
    exempt: Vec<NfType>,
    remove_after_periods: u32,
}

impl HeartbeatPolicy {
    pub(crate) fn of(config: &NrfConfig) -> Self {
        Self {
            enforced: config.heartbeat.is_some(),
            exempt: config.heartbeat_exempt.clone(),
            remove_after_periods: config.remove_after_periods,
        }
    }

    /// The period that an NF is held to: the one that it was last told.
    pub(crate) fn period(&self, entry: &Entry) -> Option<Duration> {
        let is_exempt = entry.source == Source::Configuration || self.exempt.contains(&entry.profile.nf_type);
        entry.profile.heartbeat.filter(|_| self.enforced && !is_exempt)
    }

    pub(crate) fn action_due(&self, entry: &Entry, now: Instant) -> Option<Action> {
        let period = self.period(entry)?;
        let silence = now.saturating_duration_since(entry.last_heartbeat);
        if entry.profile.status == Status::Suspended {
            // With fewer than two periods, the removal would be due before the suspension.
            let removal_after = period.saturating_mul(self.remove_after_periods.max(2));
            (silence > removal_after).then_some(Action::Remove)
        } else {
            // Half a period is allowed for a heartbeat that is late.
            (silence > period + period / 2).then_some(Action::Suspend)
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::tests::fixtures::{entry, nf};

    #[test]
    fn silence_suspends_after_a_period_and_a_half_and_removes_later() {
        let policy = HeartbeatPolicy { enforced: true, exempt: vec![NfType::AMF], remove_after_periods: 10 };
        let after = |policy: &HeartbeatPolicy, name, status, seconds| {
            let entry = entry(nf(name, json!({ "heartBeatTimer": 10, "nfStatus": status })));
            policy.action_due(&entry, entry.last_heartbeat + Duration::from_secs(seconds))
        };
        assert_eq!(after(&policy, "udm1", "REGISTERED", 15), None);
        assert_eq!(after(&policy, "udm1", "UNDISCOVERABLE", 16), Some(Action::Suspend));
        assert_eq!(after(&policy, "udm1", "SUSPENDED", 100), None);
        assert_eq!(after(&policy, "udm1", "SUSPENDED", 101), Some(Action::Remove));
        assert_eq!(after(&policy, "amf1", "REGISTERED", 1000), None);
        assert_eq!(after(&HeartbeatPolicy { enforced: false, ..policy }, "udm1", "REGISTERED", 1000), None);
    }
}
