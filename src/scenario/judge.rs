//! Whether what happened meets an expectation. Nothing here talks to a lab.

use std::fmt::Display;

use lab_tui::api::Status;
use sbi_common::{
    admin::{NodeReport, PriorityReport},
    flow::{Hop, Message},
};
use serde::Serialize;
use serde_json::json;

use super::{
    expect::{Expect, HopCheck, NodeCheck, UeCheck},
    facts::{is_first, path_from, value_at},
    pattern::{Amount, Pattern},
};
use crate::{files::Text, plan::matches};

/// The most characters of a value that a failure quotes.
const QUOTED: usize = 400;

/// What came back from an action.
#[derive(Debug, Clone, Default)]
pub(super) struct Reply {
    pub(super) ok: bool,
    pub(super) status: Option<u16>,
    pub(super) cause: Option<String>,
    pub(super) summary: String,
    pub(super) message: Message,
    pub(super) trace: Option<String>,
}

/// What a step has seen so far.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    pub(super) replies: Vec<Reply>,
    pub(super) hops: Vec<Hop>,
    /// Counts are the difference of these two.
    pub(super) before: Status,
    pub(super) now: Status,
}

/// A condition that does not hold.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Unmet {
    pub(crate) expected: String,
    pub(crate) actual: String,
    /// The trace that shows it best.
    #[serde(skip)]
    pub(super) trace: Option<String>,
}

impl Unmet {
    pub(super) fn lines(&self) -> [String; 2] {
        [format!("expected: {}", self.expected), format!("actual:   {}", self.actual)]
    }

    pub(super) fn new(expected: impl Display, actual: impl Display) -> Self {
        Self { expected: expected.to_string(), actual: actual.to_string(), trace: None }
    }
}

#[derive(Debug, Default)]
pub(super) struct Evaluation {
    pub(super) unmet: Vec<Unmet>,
    pub(super) saved: Vec<(String, String)>,
    /// The counts that met their conditions, in words.
    pub(super) measured: Vec<String>,
}

impl Evaluation {
    /// Of the conditions on replies alone, which waiting cannot change.
    pub(super) fn of_replies(expect: &Expect, replies: &[Reply]) -> Self {
        let mut evaluation = Self::default();
        for reply in replies {
            evaluation.reply(expect, reply);
            if !evaluation.unmet.is_empty() {
                evaluation.unmet.iter_mut().for_each(|unmet| unmet.trace.clone_from(&reply.trace));
                break;
            }
        }
        evaluation
    }

    pub(super) fn of(expect: &Expect, evidence: &Evidence) -> Self {
        let mut evaluation = Self::of_replies(expect, &evidence.replies);
        evaluation.path(&expect.path.0, &evidence.hops);
        expect.hops.0.iter().for_each(|check| evaluation.hops(check, &evidence.hops));
        expect.nodes.0.iter().for_each(|check| evaluation.nodes(check, evidence));
        expect.ues.0.iter().for_each(|check| evaluation.ues(check, evidence));
        evaluation
    }

    fn text(&mut self, subject: impl Display, pattern: &Pattern, values: &[String]) {
        if !pattern.holds(values) {
            self.unmet.push(Unmet::new(format!("{subject} {pattern}"), format!("{subject} is {}", shown(values))));
        }
    }

    /// `number` is none for a percentage of nothing.
    fn amount(&mut self, subject: &str, what: &str, amount: Option<Text<Amount>>, number: Option<f64>) {
        let Some(Text(amount)) = amount else { return };
        let said = |quantity: &dyn Display| format!("{subject} {}", what.replace('#', &quantity.to_string()));
        let rounded = number.map(|number| said(&((number * 10.0).round() / 10.0)));
        let actual = rounded.unwrap_or_else(|| format!("{subject} had nothing to count"));
        match number.is_some_and(|number| amount.holds(number)) {
            true => self.measured.push(actual),
            false => self.unmet.push(Unmet::new(said(&amount), actual)),
        }
    }

    fn save(&mut self, name: &str, source: impl Display, values: Vec<String>) {
        match values.into_iter().next() {
            Some(value) => self.saved.push((name.to_owned(), value)),
            None => self.unmet.push(Unmet::new(format!("the {source}, to save as ${name}"), "it is absent")),
        }
    }

    fn reply(&mut self, expect: &Expect, reply: &Reply) {
        if expect.ok.is_some_and(|ok| ok != reply.ok) {
            self.unmet.push(Unmet::new(if reply.ok { "a failure" } else { "success" }, &reply.summary));
        }
        let outcome = [
            ("the status", &expect.status, reply.status.map(|status| status.to_string())),
            ("the cause", &expect.cause, reply.cause.clone()),
        ];
        for (subject, like, value) in outcome {
            if let Some(Text(pattern)) = like.as_ref().filter(|Text(pattern)| !pattern.holds(value.as_slice())) {
                self.unmet.push(Unmet::new(format!("{subject} {pattern}"), &reply.summary));
            }
        }
        for (part, pattern) in expect.parts() {
            self.text(format_args!("the {part}"), pattern, &part.of(&reply.message));
        }
        for (name, Text(part)) in expect.save.iter() {
            self.save(name, part, part.of(&reply.message));
        }
    }

    fn path(&mut self, expected: &[String], hops: &[Hop]) {
        let paths = || hops.iter().filter(|hop| is_first(hop, hops)).map(|hop| path_from(hop, hops));
        if expected.is_empty() || paths().any(|path| is_path(expected, &path)) {
            return;
        }
        let mut taken: Vec<String> = paths().map(|path| path.join(" > ")).collect();
        taken.sort();
        taken.dedup();
        let actual = if taken.is_empty() { "no request".to_owned() } else { shown(&taken) };
        self.unmet.push(Unmet::new(format!("a request passes {}", expected.join(" > ")), actual));
    }

    fn hops(&mut self, check: &HopCheck, hops: &[Hop]) {
        let conditions = check.conditions();
        let path = &check.path.0;
        let filter = check.filter.as_ref().map(|Text(filter)| filter);
        let misses = |hop: &Hop| {
            let missed = conditions.iter().map(|(fact, pattern)| (fact, fact.of(hop), pattern));
            let missed = missed.filter(|(_, values, pattern)| !pattern.holds(values));
            let mut misses: Vec<_> = missed.map(|(fact, values, _)| format!("{fact} is {}", shown(&values))).collect();
            let taken = (!path.is_empty()).then(|| path_from(hop, hops)).filter(|taken| !is_path(path, taken));
            misses.extend(taken.map(|taken| format!("path is {}", taken.join(" > "))));
            misses.extend(filter.filter(|filter| !filter.matches(hop)).map(|_| "fields fail the filter".to_owned()));
            misses
        };
        let is_match = |hop: &&Hop| {
            conditions.iter().all(|(fact, pattern)| pattern.holds(&fact.of(hop)))
                && filter.is_none_or(|filter| filter.matches(hop))
                && (path.is_empty() || is_path(path, &path_from(hop, hops)))
        };
        let found: Vec<&Hop> = hops.iter().filter(is_match).collect();
        let amount = check.count.map_or(Amount::SOME, |Text(amount)| amount);
        let count = found.len();
        if amount.holds(count as f64) {
            for (name, Text(fact)) in check.save.iter() {
                self.save(name, fact, found.first().map(|hop| fact.of(hop)).unwrap_or_default());
            }
            return;
        }

        let mut expected: Vec<_> = conditions.iter().map(|(fact, pattern)| format!("{fact} {pattern}")).collect();
        expected.extend((!path.is_empty()).then(|| format!("path is {}", path.join(" > "))));
        expected.extend(filter.map(|filter| format!("fields pass the filter {filter}")));
        let whose = if expected.is_empty() { String::new() } else { format!(" whose {}", expected.join(", ")) };
        let noun = if amount.to_string().rsplit(' ').next() == Some("1") { "hop" } else { "hops" };
        let mut unmet = Unmet::new(format!("{amount} {noun}{whose}"), format!("{count} of {} hops", hops.len()));
        // With too few matches, show the hop that came nearest; with too many, the first that matched.
        let example = match amount.exceeds(count as f64) {
            true => hops.iter().filter(|hop| !is_match(hop)).min_by_key(|hop| misses(hop).len()),
            false => found.first().copied(),
        };
        if let Some(hop) = example {
            let line = format!("{} > {} {} {}", hop.from, hop.to, hop.method, shown(&[hop.path().to_owned()]));
            unmet.actual += &match misses(hop).as_slice() {
                [] => format!("; the first is {line}"),
                misses => format!("; the nearest other is {line}, whose {}", misses.join(", ")),
            };
            unmet.trace = Some(hop.trace.clone());
        }
        self.unmet.push(unmet);
    }

    fn nodes(&mut self, check: &NodeCheck, Evidence { before, now, .. }: &Evidence) {
        let chosen: Vec<&NodeReport> = now.nodes.iter().filter(|node| matches(&check.name, &node.name)).collect();
        if chosen.is_empty() {
            return self.unmet.push(Unmet::new(format!("a node {}", check.name), "the lab has none"));
        }
        let gain = |node: &NodeReport, count: &dyn Fn(&NodeReport) -> u64| {
            count(node).saturating_sub(before.node(&node.name).map_or(0, count))
        };
        let sum = |count: &dyn Fn(&NodeReport) -> u64| chosen.iter().map(|node| gain(node, count)).sum::<u64>();
        let rows = |count: fn(&PriorityReport) -> u64| {
            let counts = |row: &&PriorityReport| check.priority.is_none_or(|Text(it)| it.holds(row.priority.into()));
            sum(&|node| node.load.priorities.iter().filter(counts).map(count).sum())
        };
        let is_same_kind =
            |node: &&NodeReport| chosen.iter().any(|it| it.plmn == node.plmn && it.nf_type == node.nf_type);
        let of_same_kind = now.nodes.iter().filter(is_same_kind).map(|node| gain(node, &|node| node.requests)).sum();
        let findings = now.nodes.iter().flat_map(|node| &node.findings);
        let findings: Vec<_> = findings.filter(|finding| matches(&check.name, &finding.peer)).collect();
        let of_priority = check.priority.map(|Text(range)| format!(" of priority {range}")).unwrap_or_default();
        let requests = sum(&|node| node.requests);
        let counts = [
            ("received # requests".to_owned(), check.requests, requests),
            ("answered # requests with an error".to_owned(), check.errors, sum(&|node| node.errors)),
            (format!("served # requests{of_priority}"), check.served, rows(|row| row.served)),
            (format!("shed # requests{of_priority}"), check.shed, rows(|row| row.shed)),
            ("throttled # requests".to_owned(), check.throttled, sum(&|node| node.load.throttled)),
            ("diverted # requests".to_owned(), check.diverted, sum(&|node| node.load.diverted)),
        ];
        for (what, amount, count) in counts {
            self.amount(&check.name, &what, amount, Some(count as f64));
        }
        self.amount(&check.name, "had a share of #%", check.share, percent(requests, of_same_kind));

        let earlier = self.unmet.len();
        let count = findings.iter().map(|finding| finding.count).sum::<u64>();
        self.amount(&check.name, "has # findings against it", check.findings, Some(count as f64));
        if let Some(unmet) = self.unmet.get_mut(earlier) {
            findings.iter().take(5).for_each(|it| unmet.actual += &format!("; {} ({})", it.what, it.clause));
        }
        chosen.iter().for_each(|node| self.node_now(check, node, now));
    }

    fn node_now(&mut self, check: &NodeCheck, node: &NodeReport, now: &Status) {
        let name = &node.name;
        if let Some(state) = check.state.filter(|state| *state != node.state) {
            let said = |state| format!("{name} is {}", json!(state).as_str().unwrap_or_default());
            self.unmet.push(Unmet::new(said(state), said(node.state)));
        }
        if let Some(Text(pattern)) = &check.nf_status {
            let registries = now.nodes.iter().filter_map(|nrf| nrf.registry.as_ref());
            let profiles = registries.flat_map(|registry| &registry.profiles);
            let own = profiles.filter(|profile| profile.name == *name || profile.instance_id == node.instance_id);
            let statuses: Vec<_> = own.map(|profile| profile.status.clone()).collect();
            self.text(format_args!("the NF status of {name}"), pattern, &statuses);
        }
        let reduction = node.load.oci_sent.iter().map(|oci| oci.metric).max().unwrap_or(0);
        self.amount(name, "has a load of #%", check.load, Some(node.load.load.into()));
        self.amount(name, "asks for a reduction of #%", check.reduction, Some(reduction.into()));
        for (pointer, Text(pattern)) in check.json.iter() {
            self.text(format_args!("{pointer} of {name}"), pattern, &value_at(&json!(node), pointer));
        }
    }

    fn ues(&mut self, check: &UeCheck, Evidence { before, now, .. }: &Evidence) {
        let tally = |Status { traffic, .. }: &Status| match check.class {
            Some(class) => traffic.classes.get(&class).map_or((0, 0), |tally| (tally.succeeded, tally.failed)),
            None => (traffic.succeeded, traffic.failed),
        };
        let before = tally(before);
        let now = tally(now);
        let succeeded = now.0.saturating_sub(before.0);
        let failed = now.1.saturating_sub(before.1);
        let class = check.class.map_or("simulated".to_owned(), |class| format!("{class:?}").to_lowercase());
        let subject = format!("{class} UEs");
        self.amount(&subject, "ended # procedures", check.ended, Some((succeeded + failed) as f64));
        self.amount(&subject, "succeeded in # procedures", check.succeeded, Some(succeeded as f64));
        self.amount(&subject, "failed in # procedures", check.failed, Some(failed as f64));
        self.amount(&subject, "succeeded in #%", check.success, percent(succeeded, succeeded + failed));
    }
}

fn is_path(expected: &[String], taken: &[&str]) -> bool {
    expected.len() == taken.len() && expected.iter().zip(taken).all(|(pattern, name)| matches(pattern, name))
}

fn percent(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 * 100.0 / whole as f64)
}

fn shown(values: &[String]) -> String {
    let all = values.join(", ");
    match all.char_indices().nth(QUOTED) {
        _ if values.is_empty() => "absent".to_owned(),
        Some((end, _)) => format!("{}...", &all[..end]),
        None => all,
    }
}
