//! What the NRF tells the dashboard.

use std::sync::atomic::Ordering;

use chrono::Utc;
use sbi_common::admin::{NodeReport, ProfileReport, RegistryReport, SubscriptionReport};

use crate::{
    profile::{Label, Status},
    registry::Entry,
    state::Nrf,
    subscription::Subscription,
};

/// The longest list that is fit for display.
const SHOWN: usize = 200;

pub(crate) struct Contents {
    registry: RegistryReport,
    counts: [(&'static str, usize); 3],
}

impl Contents {
    pub(crate) fn of(nrf: &Nrf) -> Self {
        let (entries, profiles, suspended) = {
            let registry = nrf.registry.read();
            let suspended = registry.iter().filter(|entry| entry.profile.status == Status::Suspended).count();
            (registry.iter().take(SHOWN).cloned().collect::<Vec<_>>(), registry.len(), suspended)
        };
        let subscriptions = nrf.subscriptions.read();
        let mut registry = RegistryReport::default();
        registry.profiles = entries.iter().map(|entry| profile(nrf, entry)).collect();
        registry.profiles.sort_by(|a, b| (&a.nf_type, &a.name).cmp(&(&b.nf_type, &b.name)));
        registry.subscriptions = subscriptions.values().take(SHOWN).map(|it| subscription(nrf, it)).collect();
        registry.subscriptions.sort_by(|a, b| (&a.subscriber, &a.condition).cmp(&(&b.subscriber, &b.condition)));
        registry.discoveries = nrf.journal.report();
        let counts =
            [("profiles", profiles), ("suspended_profiles", suspended), ("subscriptions", subscriptions.len())];
        Self { registry, counts }
    }

    pub(crate) fn add_to(self, report: &mut NodeReport) {
        report.registry = Some(self.registry);
        report.counts.extend(self.counts.map(|(name, count)| (name.to_owned(), count as u64)));
    }
}

fn profile(nrf: &Nrf, entry: &Entry) -> ProfileReport {
    let profile = &entry.profile;
    let mut report = ProfileReport::default();
    report.name = nrf.name_of(profile);
    report.instance_id = profile.id.to_string();
    report.nf_type = profile.nf_type.to_string();
    report.status = profile.status.to_string();
    report.services = profile.services.iter().map(|service| service.name.clone()).collect();
    report.sets = profile.labels.get(Label::SET).to_vec();
    report.load = profile.load;
    report.heartbeat_s = nrf.patience.period(entry).map(|period| period.as_secs());
    report.silent_ms = entry.heard.elapsed().as_millis() as u64;
    report
}

fn subscription(nrf: &Nrf, subscription: &Subscription) -> SubscriptionReport {
    let mut report = SubscriptionReport::default();
    report.id.clone_from(&subscription.id);
    report.subscriber = nrf.subscriber_of(subscription);
    report.condition = subscription.condition.to_string();
    report.remaining_s = (subscription.expires - Utc::now()).num_seconds().max(0).unsigned_abs();
    report.delivered = subscription.tally.delivered.load(Ordering::Relaxed);
    report.failed = subscription.tally.failed.load(Ordering::Relaxed);
    report
}
