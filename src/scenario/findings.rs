//! A lab's findings as one table, whichever nodes noted them.

use std::collections::BTreeMap;

use sbi_common::admin::Finding;

/// The peer, what it did, and the clause.
pub(super) type FindingKey = [String; 3];

pub(super) fn key_of(finding: &Finding) -> FindingKey {
    [finding.peer.clone(), finding.what.clone(), finding.clause.clone()]
}

#[derive(Debug, Default)]
pub(super) struct Findings(BTreeMap<FindingKey, Finding>);

impl Findings {
    pub(super) fn of<'a>(findings: impl Iterator<Item = &'a Finding>) -> Self {
        let mut table = BTreeMap::new();
        for finding in findings {
            let add = |sum: &mut Finding| {
                sum.count += finding.count;
                sum.violation |= finding.violation;
            };
            table.entry(key_of(finding)).and_modify(add).or_insert_with(|| finding.clone());
        }
        Self(table)
    }

    /// Adds the results of a second check of the same hops. What both found counts once.
    pub(super) fn merge(&mut self, other: Self) {
        for (key, finding) in other.0 {
            self.0.entry(key).or_insert(finding);
        }
    }

    pub(super) fn has(&self, key: &FindingKey) -> bool {
        self.0.contains_key(key)
    }

    /// Those that have occurred since an earlier table, with their counts since then.
    pub(super) fn since(&self, earlier: &Self) -> Vec<Finding> {
        let gain = |(key, finding): (&FindingKey, &Finding)| {
            let mut finding = finding.clone();
            finding.count = finding.count.saturating_sub(earlier.0.get(key).map_or(0, |old| old.count));
            finding
        };
        self.0.iter().map(gain).filter(|finding| finding.count > 0).collect()
    }
}
