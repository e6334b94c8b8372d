//! The second reading of a capture, which gives each hop its nodes, its UE and its place in a call.

use std::collections::{HashMap, VecDeque};

use hashlink::LruCache;
use http::HeaderValue;
use sbi_types::flow::{Hop, Span};

use super::{
    node::NodeId,
    observed::Observed,
    relay::{Fingerprint, OpenRequests, hash},
    survey::Knowledge,
    ue::{Aliases, UeId, Ues},
};
use crate::{Part, wire::Exchange};

/// A UE's calls share a trace, as those of one procedure do in a lab, until it is quiet for so long.
const PAUSE_US: u64 = 1_000_000;
/// A longer trace would be no use as a ladder.
const MAX_TRACE_CALLS: u32 = 100;
const MAX_ACTIVE_UES: usize = 50_000;
/// Requests at once at one node that a nested request's cause is looked for among.
const MAX_SERVING: usize = 512;

/// What a hop hands down to those that it causes.
#[derive(Clone)]
struct Lineage {
    id: u64,
    trace: u128,
    ue: Option<UeId>,
}

/// A request that a node has yet to answer.
struct Serving {
    lineage: Lineage,
    start_us: u64,
    end_us: u64,
    /// The trace of its `traceparent`.
    traced: Option<u128>,
}

struct Procedure {
    trace: u128,
    end_us: u64,
    calls: u32,
}

pub(crate) struct Assembler<'a> {
    knowledge: &'a Knowledge,
    ues: Ues,
    open: OpenRequests<Lineage>,
    serving: HashMap<NodeId, VecDeque<Serving>>,
    procedures: LruCache<UeId, Procedure>,
    hops: u64,
}

fn traced(hop: &Hop) -> Option<u128> {
    let span = Span::parse(&HeaderValue::from_str(hop.request.header("traceparent")?).ok()?)?;
    u128::from_str_radix(&span.trace.to_string(), 16).ok()
}

impl<'a> Assembler<'a> {
    pub(crate) fn new(knowledge: &'a Knowledge, aliases: Aliases) -> Self {
        Self {
            knowledge,
            ues: Ues::knowing(aliases),
            open: OpenRequests::default(),
            serving: HashMap::new(),
            procedures: LruCache::new(MAX_ACTIVE_UES),
            hops: 0,
        }
    }

    /// `None` if the exchange is HTTP of some other kind than SBI.
    pub(crate) fn hop(&mut self, exchange: Exchange) -> Option<Hop> {
        let receiver = self.knowledge.receiver(exchange.server)?;
        let mut observed = Observed::new(exchange);
        if observed.is_restored {
            return Some(observed.hop);
        }
        let sender = self.knowledge.sender(observed.connection);
        let own_ue = self.ues.of_request(&observed);
        let request = Fingerprint::of(&observed, own_ue.as_deref());
        let relayed = self.open.relayed_by(&request).cloned();
        observed.provenance.relayed = relayed.is_some();
        let traced = traced(&observed.hop);
        let parent = relayed.or_else(|| self.cause(sender?.0, &observed, own_ue.as_ref(), traced));

        self.hops += 1;
        let ue = own_ue.or_else(|| parent.as_ref()?.ue.clone());
        let given_trace = parent.as_ref().map(|parent| parent.trace).or(traced);
        let trace = given_trace.unwrap_or_else(|| self.trace(&observed, ue.as_ref()));
        if let Some(ue) = &ue {
            self.ues.learn(&observed, ue);
        }
        let lineage = Lineage { id: self.hops, trace, ue };
        self.open.add(request, lineage.clone());

        let Observed { mut hop, mut provenance, client, .. } = observed;
        hop.trace = format!("{trace:032x}");
        hop.id = format!("{:016x}", lineage.id);
        hop.parent = parent.map(|parent| format!("{:016x}", parent.id));
        hop.supi = lineage.ue.as_deref().map(str::to_owned);
        let name = |node: NodeId| self.knowledge.nodes[node].name.clone();
        hop.from = sender.map_or_else(|| client.ip().to_string(), |(node, _)| name(node));
        hop.to = name(receiver);
        if sender.is_some_and(|(_, is_guess)| is_guess) {
            provenance.inferred.push(Part::Sender);
        }
        provenance.attach_to(&mut hop);

        let serving = self.serving.entry(receiver).or_default();
        serving.retain(|earlier| earlier.end_us >= hop.start_us);
        if serving.len() == MAX_SERVING {
            serving.pop_front();
        }
        serving.push_back(Serving { lineage, start_us: hop.start_us, end_us: hop.start_us + hop.duration_us, traced });
        Some(hop)
    }

    /// The request that the sender was serving when it sent this one, if only one can be meant.
    fn cause(&self, sender: NodeId, observed: &Observed, ue: Option<&UeId>, traced: Option<u128>) -> Option<Lineage> {
        let start_us = observed.hop.start_us;
        let serving = self.serving.get(&sender)?.iter();
        let open = serving.filter(|request| (request.start_us..request.end_us).contains(&start_us));
        let is_related = |request: &&Serving| match traced.zip(request.traced) {
            Some((ours, theirs)) => ours == theirs,
            None => ue.is_some() && request.lineage.ue.as_ref() == ue,
        };
        if let Some(latest) = open.clone().rfind(is_related) {
            return Some(latest.lineage.clone());
        }
        // Discoveries and token requests name no UE. Heartbeats and the like have no cause.
        let is_preparation = matches!(observed.api(), Some("nnrf-disc" | "nnrf-oauth2"));
        let end_us = start_us + observed.hop.duration_us;
        let could_cause = |request: &&Serving| match ue {
            None => is_preparation && (end_us <= request.end_us || observed.hop.status.is_none()),
            Some(_) => false,
        };
        let mut causes = open.filter(could_cause);
        causes.next().filter(|_| causes.next().is_none()).map(|request| request.lineage.clone())
    }

    /// The trace of a hop that starts a call. It is the same each time that the file is read.
    fn trace(&mut self, observed: &Observed, ue: Option<&UeId>) -> u128 {
        let hop = &observed.hop;
        let fresh = u128::from(hash((hop.start_us, self.hops))) << 64 | u128::from(self.hops);
        let Some(ue) = ue else { return fresh };
        // A request that is never answered does not keep its procedure going.
        let end_us = hop.start_us + if hop.status.is_some() { hop.duration_us } else { 0 };
        let is_current = |procedure: &&mut Procedure| {
            procedure.end_us.abs_diff(hop.start_us) <= PAUSE_US && procedure.calls < MAX_TRACE_CALLS
        };
        if let Some(procedure) = self.procedures.get_mut(ue).filter(is_current) {
            procedure.end_us = procedure.end_us.max(end_us);
            procedure.calls += 1;
            return procedure.trace;
        }
        self.procedures.insert(ue.clone(), Procedure { trace: fresh, end_us, calls: 1 });
        fresh
    }
}
