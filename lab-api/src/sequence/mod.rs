//! Hops as the rows of a sequence diagram. The text ladder and every exported picture draw these.

mod decisions;
mod ue;

use std::{borrow::Borrow, collections::HashMap};

pub use decisions::{is_late, is_routine};
use sbi_types::flow::{Decision, Hop};

use crate::{
    naming::{Procedure, Step, binary_parts, operation},
    text::{Tone, units},
    trace::{Trace, inner_outcome, is_envelope, outcome, split_name},
};

/// The lane of a simulated UE: `UE`, of the network `simulated`.
pub const UE_LANE: &str = "simulated-UE";

/// How much of the hops a [`Sequence`] shows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct View {
    /// The textbook's view: from consumer to producer, with no proxies, NRF calls or routine decisions.
    pub folded: bool,
    /// Whether the hops are only a part of their procedure. The UE's lane is then left out.
    pub partial: bool,
}

impl View {
    /// Whole procedures, folded or not.
    pub fn whole(folded: bool) -> Self {
        Self { folded, partial: false }
    }
}

/// What a [`Row`] stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A request.
    Request,
    /// Its response.
    Response,
    /// That no response came.
    NoResponse,
    /// A node's decision.
    Decision,
    /// The N1 and N2 parts of the message above.
    Parts,
    /// A NAS message between the AMF and its simulated UE, which is on no wire.
    Simulated,
}

/// One arrow or note.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Row<'a> {
    /// What it stands for.
    pub kind: Kind,
    /// The index of its hop, among those that the sequence was made of.
    pub hop: usize,
    /// Where an arrow starts, or the node that a note is about.
    pub from: &'a str,
    /// Where an arrow ends; of a note, the same as `from`.
    pub to: &'a str,
    /// When a request or response passed, in microseconds since 1970.
    pub at_us: Option<u64>,
    /// The method or the status.
    pub label: String,
    /// The operation, outcome, decision or message. It is empty for a request that has no known name.
    pub text: String,
    /// A request's step of TS 23.502.
    pub step: Option<Step>,
    /// A request's URI, a response's duration or a decision's clause.
    pub detail: String,
    /// How it should look.
    pub tone: Tone,
}

impl<'a> Row<'a> {
    fn new(kind: Kind, hop: usize, (from, to): (&'a str, &'a str), text: String, tone: Tone) -> Self {
        Self { kind, hop, from, to, at_us: None, label: String::new(), text, step: None, detail: String::new(), tone }
    }
}

/// Lanes, and rows in order of time.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sequence<'a> {
    /// The nodes from left to right, grouped by network.
    pub lanes: Vec<&'a str>,
    /// The arrows and notes from top to bottom.
    pub rows: Vec<Row<'a>>,
    /// When the first request started.
    pub start_us: u64,
}

/// A request and its response as they are drawn: one hop, or when folded all that carried one request.
struct Exchange<'a> {
    index: usize,
    hop: &'a Hop,
    to: &'a str,
    /// Whether its sender wrote the request, rather than passed it on.
    is_origin: bool,
    step: Option<Step>,
    /// Each with the index of its hop: made before the request, on its way, and after the last attempt.
    decisions: [Vec<(usize, &'a Decision)>; 3],
    /// When the last failed attempt ended, if the request succeeded all the same.
    recovered_us: Option<u64>,
}

impl<'a> Sequence<'a> {
    /// The sequence of hops in any order.
    pub fn new<H: Borrow<Hop>>(hops: &'a [H], view: View) -> Self {
        Self::of(&hops.iter().map(Borrow::borrow).collect::<Vec<_>>(), view)
    }

    pub(crate) fn of(hops: &[&'a Hop], view: View) -> Self {
        let mut by_start: Vec<usize> = (0..hops.len()).collect();
        by_start.sort_by_key(|&index| hops[index].start_us);
        let mut traces: HashMap<&str, Vec<usize>> = HashMap::new();
        by_start.iter().for_each(|&index| traces.entry(&hops[index].trace).or_default().push(index));

        let mut timed = Vec::new();
        for members in traces.values() {
            let exchanges = exchanges(hops, members, view.folded);
            let ue = ue::Ue::of(&exchanges).filter(|_| !view.partial);
            for exchange in &exchanges {
                let length = exchange.hop.duration_us;
                let end_us = exchange.hop.start_us.saturating_add(length);
                // At one instant responses come before requests, the inner first. But a hop of no length
                // must start before it ends.
                let request = (exchange.hop.start_us, length != 0, u64::MAX - length, exchange.index);
                if let Some(at_us) = exchange.recovered_us {
                    timed.push(((at_us, false, u64::MAX, exchange.index), exchange.decision_rows(2).collect()));
                }
                timed.push((request, exchange.request_rows(ue.as_ref())));
                timed.push(((end_us, length == 0, length, exchange.index), exchange.response_rows(ue.as_ref())));
            }
            timed.extend(
                ue.iter()
                    .flat_map(|ue| ue.closing(&exchanges))
                    .map(|(at_us, row)| ((at_us, true, u64::MAX, usize::MAX), vec![row])),
            );
        }
        timed.sort_by_key(|(order, _)| *order);
        let rows: Vec<Row<'a>> = timed.into_iter().flat_map(|(_, rows)| rows).collect();
        Self { lanes: lanes(&rows), rows, start_us: by_start.first().map_or(0, |&index| hops[index].start_us) }
    }

    /// The clause of TS 23.502 whose steps the rows have, if there is just one.
    pub fn clause(&self) -> Option<&'static str> {
        let mut clauses = self.rows.iter().filter_map(|row| Some(row.step?.clause));
        clauses.next().filter(|first| clauses.all(|clause| clause == *first))
    }
}

/// The exchanges of one trace, whose hops are `members`, in the order that they started.
fn exchanges<'a>(hops: &[&'a Hop], members: &[usize], folded: bool) -> Vec<Exchange<'a>> {
    let own: Vec<&Hop> = members.iter().map(|&index| hops[index]).collect();
    let trace = Trace(&own);
    let procedure = Procedure::of(own.iter().copied());
    let mut exchanges: Vec<Exchange<'a>> = Vec::new();
    for &index in members {
        let hop = hops[index];
        let origin = trace.origin(hop);
        let is_origin = std::ptr::eq(origin, hop);
        let first = exchanges.iter().rposition(|exchange| folded && std::ptr::eq(exchange.hop, origin));
        let exchange = match first {
            Some(at) => &mut exchanges[at],
            None => {
                let failures = own.iter().filter(|child| child.parent.as_ref() == Some(&hop.id) && child.failed());
                let failed_us = failures.map(|child| child.start_us.saturating_add(child.duration_us)).max();
                let recovered_us = failed_us.filter(|_| !hop.failed());
                let step = procedure.filter(|_| is_origin).and_then(|procedure| procedure.step(hop));
                exchanges.push_mut(Exchange {
                    index,
                    hop,
                    to: &hop.to,
                    is_origin,
                    step,
                    decisions: Default::default(),
                    recovered_us,
                })
            }
        };
        exchange.to = &hop.to;
        let mut phase = 0;
        for decision in &hop.decisions {
            // A node records its decisions in order, so all that follow a late one are late too.
            phase = phase.max(if is_late(hop, decision) { 2 } else { usize::from(decision.node != hop.from) });
            // If the request succeeded, what was given up on was a call to the NRF, which folding hides.
            let is_moot = decision.code == "not-retried" && !hop.failed();
            if !(folded && (is_moot || decisions::is_everyday(decision))) {
                exchange.decisions[phase.max(usize::from(first.is_some()))].push((index, decision));
            }
        }
    }
    // A trace of nothing but NRF calls is about them.
    if folded && exchanges.iter().any(|exchange| !exchange.is_supporting()) {
        exchanges.retain(|exchange| !exchange.is_supporting());
    }
    exchanges
}

impl<'a> Exchange<'a> {
    /// Whether it only prepares the way for another request.
    fn is_supporting(&self) -> bool {
        let service = self.hop.service();
        service.starts_with("nnrf-") || service.starts_with("n32c") || self.hop.path().ends_with("/oauth2/token")
    }

    fn decision_rows(&self, phase: usize) -> impl Iterator<Item = Row<'a>> {
        self.decisions[phase].iter().map(|&(index, decision)| {
            let tone = if is_routine(decision) { Tone::Dim } else { Tone::Why };
            let text = format!("{} {}", split_name(&decision.node).1, decision.text);
            let node = decision.node.as_str();
            Row { detail: decision.clause.clone(), ..Row::new(Kind::Decision, index, (node, node), text, tone) }
        })
    }

    fn parts_row(&self, message: &sbi_types::flow::Message, sender: &'a str, has_ue: bool) -> Option<Row<'a>> {
        let parts = if self.is_origin { binary_parts(message) } else { Vec::new() };
        // An N1 message that the UE's lane shows needs no second mention.
        let unsaid = parts.iter().filter(|part| !(has_ue && part.interface == "N1"));
        let names: Vec<_> = unsaid.map(|part| format!("{}: {}", part.interface, part.name)).collect();
        (!names.is_empty()).then(|| Row::new(Kind::Parts, self.index, (sender, sender), names.join("; "), Tone::Accent))
    }

    fn request_rows(&self, ue: Option<&ue::Ue<'a>>) -> Vec<Row<'a>> {
        let hop = self.hop;
        let name = operation(hop).unwrap_or_default();
        let text = if is_envelope(hop) && !name.is_empty() { format!("n32f-process of {name}") } else { name };
        let mut request = Row::new(Kind::Request, self.index, (&hop.from, self.to), text, Tone::Accent);
        request.at_us = Some(hop.start_us);
        request.label.clone_from(&hop.method);
        request.step = self.step;
        request.detail.clone_from(&hop.uri);

        let mut rows = ue.map(|ue| ue.before_request(self)).unwrap_or_default();
        rows.extend(self.decision_rows(0));
        rows.push(request);
        rows.extend(self.parts_row(
            &hop.request,
            &hop.from,
            ue.is_some_and(|ue| ue.is_amf(&hop.from) || ue.is_amf(self.to) && !hop.failed()),
        ));
        rows.extend(self.decision_rows(1));
        rows.extend(ue.and_then(|ue| ue.after_request(self)));
        rows
    }

    fn response_rows(&self, ue: Option<&ue::Ue<'a>>) -> Vec<Row<'a>> {
        let hop = self.hop;
        let inner = inner_outcome(hop).filter(|(status, _)| *status >= 300);
        let mut response = match (hop.status, &inner) {
            (None, _) => {
                let error = hop.error.as_deref().map_or_else(String::new, |error| format!(": {error}"));
                let text = format!("no response from {}{error}", split_name(self.to).1);
                Row::new(Kind::NoResponse, self.index, (self.to, &hop.from), text, Tone::Bad)
            }
            (Some(_), Some((status, cause))) => {
                let text = format!("carrying {status} {cause}");
                Row::new(Kind::Response, self.index, (self.to, &hop.from), text, Tone::of_status(Some(*status)))
            }
            (status, None) => {
                Row::new(Kind::Response, self.index, (self.to, &hop.from), outcome(hop), Tone::of_status(status))
            }
        };
        response.at_us = Some(hop.start_us.saturating_add(hop.duration_us));
        response.label = hop.status.map(|status| status.to_string()).unwrap_or_default();
        response.detail = units::duration(hop.duration_us);

        let mut rows: Vec<_> =
            self.decision_rows(2).filter(|_| self.recovered_us.is_none()).chain([response]).collect();
        rows.extend(self.parts_row(&hop.response, self.to, ue.is_some_and(|ue| ue.is_amf(&hop.from))));
        rows.extend(ue.and_then(|ue| ue.after_response(self)));
        rows
    }
}

fn lanes<'a>(rows: &[Row<'a>]) -> Vec<&'a str> {
    let arrows = rows.iter().filter(|row| matches!(row.kind, Kind::Request | Kind::Simulated));
    let mut names: Vec<&str> = Vec::new();
    for name in arrows.flat_map(|row| [row.from, row.to]) {
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let networks: Vec<&str> = names.iter().filter(|name| **name != UE_LANE).map(|name| split_name(name).0).collect();
    names.sort_by_key(|name| {
        let (network, local) = split_name(name);
        let group = networks.iter().position(|other| *other == network && *name != UE_LANE);
        // The first network's edge faces the others.
        let edge = ["sepp", "ipx"].iter().position(|role| group == Some(0) && local.starts_with(role));
        (group, edge)
    });
    names
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{decision, failover, hop, roaming, session};

    fn lines(hops: &[Hop], view: View) -> Vec<String> {
        let line = |row: &Row| format!("{} > {}: {}", split_name(row.from).1, split_name(row.to).1, row.text);
        Sequence::new(hops, view).rows.iter().map(line).collect()
    }

    #[test]
    fn folding_leaves_consumer_producer_and_real_choices() {
        let mut hops = failover();
        let mut discovery = hop("n", "home-scp", "home-nrf", "GET https://n/nnrf-disc/v1/nf-instances", 600, 50);
        discovery.parent = Some("a".into());
        hops[0].decisions.push(decision("home-amf1", "next-hop", "sent it by way of its SCP", "6.10.2.4"));
        hops.push(discovery);
        assert_eq!(
            lines(&hops, View { folded: true, partial: true }),
            [
                "amf1 > smf2: Nsmf_PDUSession_UpdateSMContext",
                "scp > scp: scp chose smf2: smf1 is unreachable and the binding allows the set",
                "smf2 > udm1: Nudm_SDM_Get",
                "udm1 > smf2: DATA_NOT_FOUND",
                "smf2 > amf1: OK",
            ]
        );
        assert_eq!(Sequence::new(&roaming(), View::whole(true)).lanes, [UE_LANE, "visited-amf1", "home-udm1"]);
    }

    #[test]
    fn giving_up_comes_after_the_attempt() {
        let mut hops = failover();
        hops.truncate(2);
        hops[0].decisions.push(decision("home-scp", "not-retried", "did not try again", "5.2.8"));
        let rows = lines(&hops, View { folded: false, partial: true });
        assert!(rows[2].contains("no response from smf1") && rows[3].ends_with("did not try again"), "{rows:?}");

        // It may give up on one thing, such as the NRF, and go on to succeed.
        hops.extend(failover().drain(2..));
        let rows = lines(&hops, View { folded: false, partial: true });
        assert!(rows[3].ends_with("did not try again") && rows[4].contains("chose smf2"), "{rows:?}");
    }

    #[test]
    fn only_a_simulated_ue_has_a_lane() {
        let mut hops = session();
        let rows = lines(&hops, View::whole(true));
        assert_eq!(rows[0].to_lowercase(), "ue > amf1: pdu session establishment request");
        hops[0].procedure = None;
        let rows = lines(&hops, View::whole(true));
        assert_eq!(rows[1].to_lowercase(), "amf1 > amf1: n1: pdu session establishment request");
    }

    #[test]
    fn a_refusal_inside_prins_shows_and_the_ue_is_rejected() {
        let mut hops = roaming();
        hops[0].status = Some(403);
        hops[1].notes.get_mut("prins").unwrap()["response"] =
            serde_json::json!({"line": "403", "clear": {"body": {"cause": "ROAMING_NOT_ALLOWED"}}});
        let rows = lines(&hops, View::whole(false));
        assert!(rows.contains(&"sepp > sepp: carrying 403 ROAMING_NOT_ALLOWED".to_owned()), "{rows:?}");
        assert_eq!(rows.last().unwrap(), "amf1 > UE: Registration reject");
    }
}
