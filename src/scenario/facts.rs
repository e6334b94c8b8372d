//! What can be read from a recorded hop.

use std::{fmt, str::FromStr, time::Duration};

use sbi_common::flow::{Hop, SeenBy};
use serde_json::json;

use crate::{
    matching::{Part, value_at},
    openapi::Side,
};

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Fact {
    From,
    To,
    Method,
    Service,
    Uri,
    Status,
    Cause,
    Priority,
    Decision,
    Of(Side, Part),
    Note(String),
}

impl Fact {
    pub(super) fn of(&self, hop: &Hop) -> Vec<String> {
        match self {
            Self::From => vec![hop.from.clone()],
            Self::To => vec![hop.to.clone()],
            Self::Method => vec![hop.method.clone()],
            Self::Service => vec![hop.service().to_owned()],
            Self::Uri => vec![hop.path().to_owned()],
            Self::Status => hop.status.iter().map(ToString::to_string).collect(),
            Self::Cause => hop.cause().into_iter().collect(),
            Self::Priority => vec![hop.priority.get().to_string()],
            Self::Decision => hop.decisions.iter().map(|decision| decision.code.clone()).collect(),
            Self::Of(Side::Request, part) => part.of(&hop.request),
            Self::Of(Side::Response, part) => part.of(&hop.response),
            Self::Note(pointer) => value_at(&json!(hop.notes), pointer),
        }
    }
}

/// The facts that `save` takes.
impl FromStr for Fact {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text, text.split_once(' ')) {
            ("from", _) => Ok(Self::From),
            ("to", _) => Ok(Self::To),
            ("uri", _) => Ok(Self::Uri),
            (_, Some(("request", part))) => Ok(Self::Of(Side::Request, part.trim().parse()?)),
            (_, Some(("response", part))) => Ok(Self::Of(Side::Response, part.trim().parse()?)),
            _ => Err(format!("{text:?} is not from, to, uri, or request or response and a header or JSON pointer")),
        }
    }
}

impl fmt::Display for Fact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::From => write!(f, "sender"),
            Self::To => write!(f, "receiver"),
            Self::Uri => write!(f, "URI"),
            Self::Of(Side::Request, part) => write!(f, "request {part}"),
            Self::Of(Side::Response, part) => write!(f, "response {part}"),
            Self::Note(pointer) => write!(f, "note {pointer}"),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

/// Whether `next` is the request of `first` passed on by the receiver of `last`.
fn carries_on(first: &Hop, last: &Hop, next: &Hop) -> bool {
    fn bare(hop: &Hop) -> &str {
        hop.path().split('?').next().unwrap_or_default()
    }
    // A proxy may add or remove an apiRoot's prefix, and PRINS wraps the request in another.
    let is_same =
        || first.method == next.method && (bare(first).ends_with(bare(next)) || bare(next).ends_with(bare(first)));
    let is_child = next.parent.as_ref() == Some(&last.id) && next.trace == last.trace;
    // An external proxy tells us no parent, so its hop is known by lying within the one that came to it.
    let is_within = || last.start_us < next.start_us && next.start_us <= last.start_us + last.duration_us;
    next.from == last.to
        && (is_child || next.seen_by == SeenBy::Receiver && next.parent.is_none() && is_within())
        && (is_same() || bare(next).ends_with("/n32f-process"))
}

/// The nodes that a hop's request passed from there on. Where a node tried several, the last counts.
pub(super) fn path_from<'a>(first: &'a Hop, hops: &'a [Hop]) -> Vec<&'a str> {
    let next = |last: &&'a Hop| hops.iter().rfind(|next| carries_on(first, last, next));
    // Span ids come from peers, and could form a ring.
    let passed = std::iter::successors(Some(first), next).take(hops.len().min(64));
    std::iter::once(first.from.as_str()).chain(passed.map(|hop| hop.to.as_str())).collect()
}

/// Whether a hop is a request's first, rather than one that a proxy passed on.
pub(super) fn is_first(hop: &Hop, hops: &[Hop]) -> bool {
    let unwraps = |other: &Hop| hop.parent.as_ref() == Some(&other.id) && other.path().ends_with("/n32f-process");
    !hops.iter().any(|other| carries_on(other, other, hop) || unwraps(other))
}

/// Whether a hop is an NF's heartbeat at its NRF.
pub(super) fn is_heartbeat(hop: &Hop) -> bool {
    hop.method == "PATCH" && hop.service() == "nnrf-nfm"
}

/// How long the node that began a trace waited, from its first request to its last answer.
pub(super) fn time_taken(hops: &[Hop]) -> Option<Duration> {
    let first = hops.iter().min_by_key(|hop| hop.start_us)?;
    let own = hops.iter().filter(|hop| hop.from == first.from && hop.parent.is_none());
    let end_us = own.map(|hop| hop.start_us + hop.duration_us).max()?;
    Some(Duration::from_micros(end_us - first.start_us))
}
