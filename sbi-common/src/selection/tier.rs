use super::candidate::Candidate;
use crate::headers::{BindingLevel, RoutingBinding};

/// How a producer stands to a binding, best first (6.12.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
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
    pub(crate) fn of(candidate: &Candidate, binding: &RoutingBinding) -> Option<Self> {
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
    pub(crate) fn words(self, level: BindingLevel) -> &'static str {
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
