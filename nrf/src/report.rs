//! What the NRF tells the dashboard.

use std::sync::{Arc, atomic::Ordering};

use chrono::Utc;
use sbi_common::{
    Node,
    admin::{NodeReport, ProfileReport, RegistryReport, SubscriptionReport},
};

use crate::{
    discovery::Journal,
    heartbeat::HeartbeatPolicy,
    names::nf_name,
    profile::{Label, Status},
    registry::Entry,
    repository::Repository,
    subscription::Subscription,
};

/// The longest list that is fit for display.
const SHOWN: usize = 200;

/// Adds the registry to each of the node's reports.
pub(crate) fn attach(node: &Node, repository: &Arc<Repository>, heartbeats: HeartbeatPolicy, journal: Arc<Journal>) {
    // The node keeps this hook and the repository keeps the node, so a strong reference would leak both.
    let repository = Arc::downgrade(repository);
    node.on_report(move || {
        let contents = repository.upgrade().map(|repository| Contents::of(&repository, &heartbeats, &journal));
        async move { |report: &mut _| contents.into_iter().for_each(|contents| contents.add_to(report)) }
    });
}

struct Contents {
    registry: RegistryReport,
    counts: [(&'static str, usize); 3],
}

impl Contents {
    fn of(repository: &Repository, heartbeats: &HeartbeatPolicy, journal: &Journal) -> Self {
        let node = &repository.node;
        let registry = repository.registry.read();
        let entries: Vec<_> = registry.iter().take(SHOWN).cloned().collect();
        let profiles = registry.len();
        let suspended = registry.iter().filter(|entry| entry.profile.status == Status::Suspended).count();
        // Registrations need not wait while the entries are put into words.
        drop(registry);

        let subscriptions = repository.subscriptions.read();
        let mut registry = RegistryReport::default();
        registry.profiles = entries.iter().map(|entry| profile(node, heartbeats, entry)).collect();
        registry.profiles.sort_by(|a, b| (&a.nf_type, &a.name).cmp(&(&b.nf_type, &b.name)));
        registry.subscriptions = subscriptions.values().take(SHOWN).map(|it| subscription(node, it)).collect();
        registry.subscriptions.sort_by(|a, b| (&a.subscriber, &a.condition).cmp(&(&b.subscriber, &b.condition)));
        registry.discoveries = journal.report();
        let counts =
            [("profiles", profiles), ("suspended_profiles", suspended), ("subscriptions", subscriptions.len())];
        Self { registry, counts }
    }

    fn add_to(self, report: &mut NodeReport) {
        report.registry = Some(self.registry);
        report.counts.extend(self.counts.map(|(name, count)| (name.to_owned(), count as u64)));
    }
}

fn profile(node: &Node, heartbeats: &HeartbeatPolicy, entry: &Entry) -> ProfileReport {
    let profile = &entry.profile;
    let mut report = ProfileReport::default();
    report.name = nf_name(node, profile);
    report.instance_id = profile.id.to_string();
    report.nf_type = profile.nf_type.to_string();
    report.status = profile.status.to_string();
    report.services = profile.services.iter().map(|service| service.name.clone()).collect();
    report.sets = profile.labels.get(Label::SET).to_vec();
    report.load = profile.load;
    report.heartbeat_s = heartbeats.period(entry).map(|period| period.as_secs());
    report.silent_ms = entry.last_heartbeat.elapsed().as_millis() as u64;
    report
}

fn subscription(node: &Node, subscription: &Subscription) -> SubscriptionReport {
    let mut report = SubscriptionReport::default();
    report.id.clone_from(&subscription.id);
    report.subscriber = subscription.subscriber_name(node);
    report.condition = subscription.condition.to_string();
    report.remaining_s = (subscription.expires - Utc::now()).num_seconds().max(0).unsigned_abs();
    report.delivered = subscription.delivery.delivered.load(Ordering::Relaxed);
    report.failed = subscription.delivery.failed.load(Ordering::Relaxed);
    report
}
