//! Whether what happened meets an expectation. Nothing here talks to a lab.

use std::{fmt::Display, time::Duration};

use lab_api::Status;
use sbi_common::{
    admin::{Finding, NodeReport, NodeState, PriorityReport},
    flow::{Hop, Message},
};
use serde::Serialize;
use serde_json::json;

use super::{
    expect::{Expect, HopCheck, NodeCheck, UeCheck},
    facts::{is_first, path_from},
    findings::{FindingKey, key_of},
};
use crate::{
    files::Text,
    matching::{Amount, Latency, Pattern, json_of, matches, quoted, value_at},
    openapi::Side,
};

/// What came back from an action.
#[derive(Debug, Clone, Default)]
pub(super) struct Reply {
    pub(super) ok: bool,
    pub(super) status: Option<u16>,
    pub(super) cause: Option<String>,
    pub(super) summary: String,
    pub(super) message: Message,
    pub(super) trace: Option<String>,
    pub(super) latency: Option<Duration>,
}

/// What a step has seen so far.
#[derive(Debug, Default)]
pub(super) struct Evidence {
    pub(super) replies: Vec<Reply>,
    pub(super) hops: Vec<Hop>,
    /// Counts are the difference of these two.
    pub(super) before: Status,
    pub(super) now: Status,
    /// Those that count for the step.
    pub(super) findings: Vec<Finding>,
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
    /// The findings that a condition asked for.
    pub(super) expected: Vec<FindingKey>,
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
            self.unmet.push(Unmet::new(format!("{subject} {pattern}"), format!("{subject} is {}", quoted(values))));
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
        if let Some(equals) = &expect.equals {
            let difference = equals.difference(json_of(&reply.message).as_ref());
            self.unmet.extend(
                difference.map(|it| Unmet::new(quoted(&[format!("the {equals}")]), quoted(&[format!("the {it}")]))),
            );
        }
        if let Some(Text(bound)) = expect.latency.filter(|Text(bound)| reply.latency.is_none_or(|it| !bound.holds(it)))
        {
            let actual = reply.latency.map_or("no hop was recorded".to_owned(), |taken| format!("it took {taken:.1?}"));
            self.unmet.push(Unmet::new(format!("a latency of {bound}"), actual));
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
        let actual = if taken.is_empty() { "no request".to_owned() } else { quoted(&taken) };
        self.unmet.push(Unmet::new(format!("a request passes {}", expected.join(" > ")), actual));
    }

    fn hops(&mut self, check: &HopCheck, hops: &[Hop]) {
        let conditions = check.conditions();
        let path = &check.path.0;
        let filter = check.filter.as_ref().map(|Text(filter)| filter);
        let latency = check.latency.map(|Text(bound)| bound);
        let equalities = [(Side::Request, &check.request.equals), (Side::Response, &check.response.equals)];
        let equalities = || equalities.iter().filter_map(|(side, equals)| Some((*side, equals.as_ref()?)));
        let exact_misses = |hop: &Hop| {
            let message = |side| if side == Side::Request { &hop.request } else { &hop.response };
            let differences = equalities().filter_map(|(side, equals)| {
                Some(quoted(&[format!("{side} {}", equals.difference(json_of(message(side)).as_ref())?)]))
            });
            let taken = Duration::from_micros(hop.duration_us);
            let slow = latency.filter(|bound| !bound.holds(taken)).map(|_| format!("latency is {taken:.1?}"));
            differences.chain(slow).collect::<Vec<_>>()
        };
        let misses = |hop: &Hop| {
            let missed = conditions.iter().map(|(fact, pattern)| (fact, fact.of(hop), pattern));
            let missed = missed.filter(|(_, values, pattern)| !pattern.holds(values));
            let mut misses: Vec<_> = missed.map(|(fact, values, _)| format!("{fact} is {}", quoted(&values))).collect();
            let taken = (!path.is_empty()).then(|| path_from(hop, hops)).filter(|taken| !is_path(path, taken));
            misses.extend(taken.map(|taken| format!("path is {}", taken.join(" > "))));
            misses.extend(filter.filter(|filter| !filter.matches(hop)).map(|_| "fields fail the filter".to_owned()));
            misses.extend(exact_misses(hop));
            misses
        };
        let is_match = |hop: &&Hop| {
            conditions.iter().all(|(fact, pattern)| pattern.holds(&fact.of(hop)))
                && exact_misses(hop).is_empty()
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
        expected.extend(equalities().map(|(side, equals)| quoted(&[format!("{side} {equals}")])));
        expected.extend(latency.map(|bound| format!("latency is {bound}")));
        let whose = if expected.is_empty() { String::new() } else { format!(" whose {}", expected.join(", ")) };
        let noun = if amount.to_string().rsplit(' ').next() == Some("1") { "hop" } else { "hops" };
        let mut unmet = Unmet::new(format!("{amount} {noun}{whose}"), format!("{count} of {} hops", hops.len()));
        // With too few matches, show the hop that came nearest; with too many, the first that matched.
        let example = match amount.exceeds(count as f64) {
            true => hops.iter().filter(|hop| !is_match(hop)).min_by_key(|hop| misses(hop).len()),
            false => found.first().copied(),
        };
        if let Some(hop) = example {
            let line = format!("{} > {} {} {}", hop.from, hop.to, hop.method, quoted(&[hop.path().to_owned()]));
            unmet.actual += &match misses(hop).as_slice() {
                [] => format!("; the first is {line}"),
                misses => format!("; the nearest other is {line}, whose {}", misses.join(", ")),
            };
            unmet.trace = Some(hop.trace.clone());
        }
        self.unmet.push(unmet);
    }

    fn nodes(&mut self, check: &NodeCheck, Evidence { before, now, hops, findings, .. }: &Evidence) {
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

        self.findings(check, findings);
        check.latency.iter().for_each(|Text(bound)| self.latency(&check.name, *bound, hops));
        chosen.iter().for_each(|node| self.node_now(check, node, now));
    }

    fn findings(&mut self, check: &NodeCheck, findings: &[Finding]) {
        let Some(amount) = check.findings.or(check.finding.as_ref().map(|_| Text(Amount::SOME))) else { return };
        let like = check.finding.as_ref().map(|Text(pattern)| pattern);
        let against: Vec<_> = findings.iter().filter(|finding| matches(&check.name, &finding.peer)).collect();
        let is_counted = |finding: &&Finding| like.is_none_or(|like| like.holds(std::slice::from_ref(&finding.what)));
        let counted = || against.iter().copied().filter(is_counted);
        let whose = like.map(|like| format!(" whose text {like}")).unwrap_or_default();
        let count = counted().map(|finding| finding.count).sum::<u64>();
        let earlier = self.unmet.len();
        self.amount(&check.name, &format!("has # findings against it{whose}"), Some(amount), Some(count as f64));
        match self.unmet.get_mut(earlier) {
            Some(unmet) => {
                against.iter().take(5).for_each(|it| unmet.actual += &format!("; {} ({})", it.what, it.clause));
                unmet.trace = against.iter().find_map(|finding| finding.trace.clone());
            }
            None => self.expected.extend(counted().map(key_of)),
        }
    }

    fn latency(&mut self, name: &str, bound: Latency, hops: &[Hop]) {
        let taken = |hop: &Hop| Duration::from_micros(hop.duration_us);
        let answers = || hops.iter().filter(|hop| matches(name, &hop.to));
        let expected = format!("{name} answers each request in {bound}");
        match (
            answers().filter(|hop| !bound.holds(taken(hop))).max_by_key(|hop| hop.duration_us),
            answers().map(taken).max(),
        ) {
            (Some(hop), _) => {
                let actual = format!(
                    "{} took {:.1?} for {} {}",
                    hop.to,
                    taken(hop),
                    hop.method,
                    quoted(&[hop.path().to_owned()])
                );
                self.unmet.push(Unmet { trace: Some(hop.trace.clone()), ..Unmet::new(expected, actual) });
            }
            (None, Some(longest)) => self.measured.push(format!("{name} took at most {longest:.1?}")),
            (None, None) => self.unmet.push(Unmet::new(expected, format!("{name} got no request"))),
        }
    }

    fn node_now(&mut self, check: &NodeCheck, node: &NodeReport, now: &Status) {
        let name = &node.name;
        if let Some(state) =
            check.state.filter(|&state| state != node.state && !(state == NodeState::External && node.external))
        {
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
