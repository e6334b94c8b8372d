//! Findings for hops that no node of the lab received. The rules that a receiver would have applied
//! are applied here, and nothing is concluded from a part that the capture lacks.

use http::{HeaderMap, HeaderName, HeaderValue};
use sbi_common::{
    admin::{Finding, NodeReport},
    flow::Hop,
};
use sbi_types::findings::{self, Deviation};
use sbilab_capture::{Node, Part, Provenance, replay};

use super::{Checker, breach::Breach, location};
use crate::openapi::{OpenApi, Side};

pub(crate) struct CaptureChecker(Checker);

impl CaptureChecker {
    pub(crate) fn new(nodes: &[Node], api: Option<OpenApi>) -> Self {
        let external = |node| sbi_types::build!(NodeReport { external: true, ..replay::report(node) });
        Self(Checker::new(&nodes.iter().map(external).collect::<Vec<_>>(), api))
    }

    pub(crate) fn check(&mut self, hop: &Hop) {
        let provenance = Provenance::of(hop);
        if provenance.lacks(Part::Method) || provenance.lacks(Part::Path) {
            return self.0.leave_unchecked("the capture does not show the method or the path".to_owned());
        }
        let is_relayed = provenance.relayed || hop.request.header("via").is_some();
        let mut breaches = self.0.breaches(hop);
        breaches.retain(|breach| is_certain(breach, &provenance));
        let receivers = receivers_findings(hop, &provenance).into_iter();
        breaches.extend(receivers.map(|(what, clause)| {
            let what = lab_api::safe(&what).chars().take(320).collect();
            Breach { side: Side::Request, what, clause: clause.to_owned(), is_violation: true, is_relayed }
        }));
        breaches.into_iter().for_each(|breach| self.0.blame(hop, breach));
    }

    /// Puts each finding in the report of the node that made the mistake.
    pub(crate) fn add_findings(&self, reports: &mut [NodeReport]) {
        for (witness, finding) in self.0.results().findings {
            if let Some(report) = reports.iter_mut().find(|report| report.name == witness) {
                report.findings.push(finding);
            }
        }
    }

    /// The findings, the most frequent first, and a sentence on the hops that went unchecked.
    pub(crate) fn finish(self) -> (Vec<Finding>, Option<String>) {
        let results = self.0.results();
        let mut findings: Vec<Finding> = Vec::new();
        for (_, finding) in results.findings {
            let is_same = |known: &&mut Finding| (&known.peer, &known.what) == (&finding.peer, &finding.what);
            match findings.iter_mut().find(is_same) {
                Some(known) => known.count += finding.count,
                None => findings.push(finding),
            }
        }
        findings.sort_by(|a, b| (b.violation, b.count, &a.peer).cmp(&(a.violation, a.count, &b.peer)));
        let unchecked = &results.checks.unchecked;
        let reasons: Vec<&str> = unchecked.keys().take(2).map(String::as_str).collect();
        let hops = lab_api::text::units::count(unchecked.values().sum::<u64>() as usize, "hop");
        let more = if unchecked.len() > reasons.len() { "; and more" } else { "" };
        let remark = format!("Not wholly checked: {hops} ({}{more}).", reasons.join("; "));
        (findings, (!unchecked.is_empty()).then_some(remark))
    }
}

/// Whether a breach holds whatever the parts that the capture lacks were.
fn is_certain(breach: &Breach, provenance: &Provenance) -> bool {
    let headers = if breach.side == Side::Request { Part::RequestHeaders } else { Part::ResponseHeaders };
    let (_side, what) = breach.what.split_once(' ').unwrap_or_default();
    let is_about_what_was_seen = ["body", "query", "path", "header:", "Location"].iter().any(|it| what.starts_with(it));
    // Only the core's own DNS knows which names stand for a node.
    !what.contains(location::FOREIGN_ADDRESS) && (is_about_what_was_seen || !provenance.lacks(headers))
}

/// What a node of the lab would have noted of the request, had it been the receiver.
fn receivers_findings(hop: &Hop, provenance: &Provenance) -> Vec<(String, &'static str)> {
    let mut headers = HeaderMap::new();
    for (name, value) in &hop.request.headers {
        if let Some((name, value)) = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok()) {
            headers.try_append(name, value).ok();
        }
    }
    let mut deviations = findings::of_headers(&headers, !hop.request.body.is_empty());
    deviations.retain(|deviation| !(deviation.is_omission && provenance.lacks(Part::RequestHeaders)));
    if hop.uri.split_once('?').is_some_and(|(_, query)| query.contains('"')) {
        deviations.push(Deviation::raw_query());
    }
    if hop.method == "PATCH" && sbi_common::message::has_media_type(&headers, "application/json") {
        let is_list = hop.request.body.trim_ascii_start().starts_with(b"[");
        let expected = if is_list { "application/json-patch+json" } else { "application/merge-patch+json" };
        deviations.push(Deviation::untyped_patch(expected));
    }
    let general = deviations.into_iter().map(|deviation| (deviation.what, deviation.clause));
    general.chain(sbilab_nrf::deviations(hop)).collect()
}
