//! Expectations as they are written.

use lab_api::Filter;
use sbi_common::admin::NodeState;
use schemars::JsonSchema;
use serde::Deserialize;

use super::facts::Fact;
use crate::{
    files::{List, Named, Scalar, Text},
    matching::{Amount, Equals, Latency, MessageCheck, Part, Pattern, parts, strings_of},
    openapi::Side,
};

type OptionalPattern = Option<Text<Pattern>>;
type OptionalLatency = Option<Text<Latency>>;
type OptionalAmount = Option<Text<Amount>>;

/// Conditions that must all hold. An action must succeed unless `ok`, `status` or `cause` is given.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Expect {
    /// Whether the action succeeds.
    pub(super) ok: Option<bool>,
    /// The response's status, or the one that a procedure fails with.
    pub(super) status: OptionalPattern,
    /// The cause of the error.
    pub(super) cause: OptionalPattern,
    /// The response's headers, by name.
    #[schemars(with = "Named<Scalar>")]
    headers: Named<Text<Pattern>>,
    /// Values in the response or in a procedure's outcome, by JSON pointer.
    #[schemars(with = "Named<Scalar>")]
    json: Named<Text<Pattern>>,
    /// The response's whole body.
    body: OptionalPattern,
    /// The whole JSON body, or whole values by JSON pointer. Types count: "3" is not 3.
    pub(super) equals: Option<Equals>,
    /// How long the action may take, as in `at most 200ms`.
    pub(super) latency: OptionalLatency,
    /// Keeps a header or a JSON value of the response in a variable, as in `policy: location`.
    pub(super) save: Named<Text<Part>>,
    /// The nodes that some request passed, from its sender to its last receiver.
    pub(super) path: List<String>,
    /// Messages that must, or must not, have been sent.
    pub(super) hops: List<HopCheck>,
    /// The state and counts of nodes.
    pub(super) nodes: List<NodeCheck>,
    /// How the simulated UEs fare.
    pub(super) ues: List<UeCheck>,
}

/// Counts the hops that meet every condition.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct HopCheck {
    /// The sender's name.
    pub(super) from: OptionalPattern,
    /// The receiver's name.
    pub(super) to: OptionalPattern,
    /// The HTTP method.
    method: OptionalPattern,
    /// The API's name, such as nudm-sdm.
    service: OptionalPattern,
    /// The request's path and query.
    uri: OptionalPattern,
    /// The status; absent if no response came.
    status: OptionalPattern,
    /// The cause of an error.
    cause: OptionalPattern,
    /// The message priority.
    priority: OptionalPattern,
    /// The code of one of its decisions, such as reselected.
    decision: OptionalPattern,
    /// The request's headers and body.
    pub(super) request: MessageCheck,
    /// The response's headers and body.
    pub(super) response: MessageCheck,
    /// How long its response took, as in `at least 1s`.
    pub(super) latency: OptionalLatency,
    /// What nodes attached to the hop, by JSON pointer, such as /prins/request/visible.
    #[schemars(with = "Named<Scalar>")]
    notes: Named<Text<Pattern>>,
    /// The nodes that the request passed, from this hop's sender on.
    pub(super) path: List<String>,
    /// A filter as the dashboard takes it.
    pub(super) filter: Option<Text<Filter>>,
    /// How many there must be; at least 1 by default.
    pub(super) count: OptionalAmount,
    /// Keeps a fact of the first such hop in a variable, as in `smf: to` or `session: response location`.
    pub(super) save: Named<Text<Fact>>,
}

/// Conditions on a node. With a pattern, counts are summed and the rest must hold for each.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct NodeCheck {
    /// A node, or a pattern such as home-udm*.
    pub(super) name: String,
    /// Its state.
    #[schemars(with = "Option<String>")]
    pub(super) state: Option<NodeState>,
    /// Its status at its NRF: REGISTERED, SUSPENDED or absent.
    pub(super) nf_status: OptionalPattern,
    /// Requests that it received.
    pub(super) requests: OptionalAmount,
    /// Its percentage of the requests that the nodes of its type in its PLMN received.
    pub(super) share: OptionalAmount,
    /// Requests that it answered with 400 or above.
    pub(super) errors: OptionalAmount,
    /// Requests that its queue let through.
    pub(super) served: OptionalAmount,
    /// Requests that its queue refused.
    pub(super) shed: OptionalAmount,
    /// The message priorities that `served` and `shed` count, as in 0 to 15.
    pub(super) priority: OptionalAmount,
    /// Requests that it dropped because every producer was overloaded.
    pub(super) throttled: OptionalAmount,
    /// Requests that it sent elsewhere because the first choice was overloaded.
    pub(super) diverted: OptionalAmount,
    /// Its load now, in percent.
    pub(super) load: OptionalAmount,
    /// The reduction that its OCI asks for now, in percent.
    pub(super) reduction: OptionalAmount,
    /// How long each of its answers may take, as in `at most 200ms`.
    pub(super) latency: OptionalLatency,
    /// Findings against it since the scenario started. Those that are counted here do not fail the run.
    pub(super) findings: OptionalAmount,
    /// Only the findings whose text is like this, as in `has suppFeat`. There must be one, unless `findings` says.
    pub(super) finding: OptionalPattern,
    /// Values in its entry of `sbilab status --json`, by JSON pointer.
    #[serde(default)]
    #[schemars(with = "Named<Scalar>")]
    pub(super) json: Named<Text<Pattern>>,
}

/// Counts of the simulated UEs' procedures that have ended.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct UeCheck {
    /// Only the UEs of this class.
    pub(super) class: Option<lab_api::UeClass>,
    /// How many ended, in any way.
    pub(super) ended: OptionalAmount,
    /// How many succeeded.
    pub(super) succeeded: OptionalAmount,
    /// How many failed.
    pub(super) failed: OptionalAmount,
    /// The percentage that succeeded.
    pub(super) success: OptionalAmount,
}

fn texts_of<'a>(
    single: impl IntoIterator<Item = &'a mut OptionalPattern>,
    named: impl IntoIterator<Item = &'a mut Named<Text<Pattern>>>,
) -> impl Iterator<Item = &'a mut String> {
    let named = named.into_iter().flat_map(|named| &mut named.0).map(|(_, pattern)| pattern);
    single.into_iter().flatten().chain(named).map(|Text(pattern)| pattern.text())
}

impl Expect {
    /// The conditions on the headers and body of the action's reply.
    pub(super) fn parts(&self) -> impl Iterator<Item = (Part, &Pattern)> {
        parts(&self.headers, &self.json, &self.body)
    }

    /// Whether it says how the action must end.
    pub(super) fn judges_outcome(&self) -> bool {
        self.ok.is_some() || self.status.is_some() || self.cause.is_some()
    }

    pub(super) fn needs_reply(&self) -> bool {
        self.judges_outcome()
            || self.parts().next().is_some()
            || !self.save.0.is_empty()
            || self.equals.is_some()
            || self.latency.is_some()
    }

    pub(super) fn needs_hops(&self) -> bool {
        !self.path.0.is_empty() || !self.hops.0.is_empty() || self.nodes.0.iter().any(|check| check.latency.is_some())
    }

    pub(super) fn needs_findings(&self) -> bool {
        self.nodes.0.iter().any(|check| check.findings.is_some() || check.finding.is_some())
    }

    pub(super) fn needs_status(&self) -> bool {
        !self.nodes.0.is_empty() || !self.ues.0.is_empty()
    }

    /// The variables that it sets.
    pub(super) fn saved(&self) -> impl Iterator<Item = &str> {
        let of_hops = self.hops.0.iter().flat_map(|check| check.save.iter().map(|(name, _)| name));
        self.save.iter().map(|(name, _)| name).chain(of_hops)
    }

    pub(super) fn texts(&mut self) -> Vec<&mut String> {
        let Self { status, cause, headers, json, body, equals, path, hops, nodes, .. } = self;
        let mut texts: Vec<_> = texts_of([status, cause, body], [headers, json]).chain(&mut path.0).collect();
        texts.extend(equals.iter_mut().flat_map(|Equals(json)| strings_of(&mut json.0)));
        for check in &mut hops.0 {
            let HopCheck { from, to, method, service, uri, status, cause, priority, decision, .. } = check;
            texts.extend(texts_of([from, to, method, service, uri, status, cause, priority, decision], []));
            texts.extend(texts_of([], [&mut check.notes]).chain(&mut check.path.0));
            for MessageCheck { headers, json, body, equals } in [&mut check.request, &mut check.response] {
                texts.extend(texts_of([body], [headers, json]));
                texts.extend(equals.iter_mut().flat_map(|Equals(json)| strings_of(&mut json.0)));
            }
        }
        for NodeCheck { name, nf_status, finding, json, .. } in &mut nodes.0 {
            texts.extend(texts_of([nf_status, finding], [json]).chain([name]));
        }
        texts
    }
}

impl HopCheck {
    /// Every condition on a text.
    pub(super) fn conditions(&self) -> Vec<(Fact, &Pattern)> {
        let simple = [
            (Fact::From, &self.from),
            (Fact::To, &self.to),
            (Fact::Method, &self.method),
            (Fact::Service, &self.service),
            (Fact::Uri, &self.uri),
            (Fact::Status, &self.status),
            (Fact::Cause, &self.cause),
            (Fact::Priority, &self.priority),
            (Fact::Decision, &self.decision),
        ];
        let mut all: Vec<_> = simple.into_iter().filter_map(|(fact, like)| Some((fact, &like.as_ref()?.0))).collect();
        for (side, check) in [(Side::Request, &self.request), (Side::Response, &self.response)] {
            all.extend(check.parts().map(|(part, pattern)| (Fact::Of(side, part), pattern)));
        }
        all.extend(self.notes.iter().map(|(pointer, Text(pattern))| (Fact::Note(pointer.to_owned()), pattern)));
        all
    }
}
