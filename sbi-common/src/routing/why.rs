//! The reasons that routing gives.

use std::{fmt, sync::Arc};

use http::StatusCode;

use super::{Candidate, select::Tier};
use crate::{
    Cause, Problem,
    client::{SendError, Withheld},
    flow::Reason,
    headers::BindingLevel,
    ids::PlmnId,
};

/// What kept a request from being served by a node.
#[derive(Debug, Clone)]
pub(super) enum Setback {
    Unreachable(SendError),
    Rejected(StatusCode, Option<String>),
    Withheld(Withheld),
    SetAside,
    /// `3gpp-Sbi-Selection-Info` rules it out.
    Excluded,
}

/// A setback and the node that it is about.
#[derive(Debug, Clone)]
pub(super) struct Miss {
    pub name: Arc<str>,
    pub setback: Setback,
}

impl Miss {
    pub(super) fn may_be_processed(&self) -> bool {
        matches!(&self.setback, Setback::Unreachable(error) if error.may_be_processed())
    }
}

impl fmt::Display for Miss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.name)?;
        match &self.setback {
            Setback::Unreachable(SendError::TimedOut) => write!(f, "did not answer in time"),
            Setback::Unreachable(_) => write!(f, "is unreachable"),
            Setback::Rejected(status, Some(cause)) => write!(f, "answered {} {cause}", status.as_u16()),
            Setback::Rejected(status, None) => write!(f, "answered {}", status.as_u16()),
            Setback::Withheld(why) => write!(f, "{why}"),
            Setback::SetAside => write!(f, "failed a moment ago"),
            Setback::Excluded => write!(f, "is ruled out by the consumer"),
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Choice {
    pub candidate: Arc<Candidate>,
    /// How many could have been chosen, and the percentage that this one had.
    pub among: usize,
    pub share: u8,
    pub load: Option<u8>,
    pub binding: Option<(Tier, BindingLevel)>,
    pub after: Option<Miss>,
}

#[derive(Debug, Clone)]
pub(super) enum Why {
    Chose(Choice),
    Named(Arc<str>),
    StaleDiscovery,
    Delegated,
    ByScp,
    ByRoute,
    ByDomain(String),
    BySepp(Option<PlmnId>),
    OtherProxy(Miss),
    Redirected(StatusCode),
    ProxyRedirected,
    RedirectNotAllowed,
    TokenObtained { on_behalf: bool },
    TokenRefused,
    Throttled(Miss),
    NotRepeated(&'static str),
}

impl Reason for Why {
    fn code(&self) -> &'static str {
        match self {
            Self::Chose(Choice { after: None, .. }) => "selected",
            Self::Chose(Choice { after: Some(Miss { setback: Setback::Withheld(_), .. }), .. }) => "diverted",
            Self::Chose(_) => "reselected",
            Self::Named(_) => "targeted",
            Self::StaleDiscovery => "stale-discovery",
            Self::Delegated => "delegated",
            Self::ByScp | Self::ByRoute | Self::ByDomain(_) => "next-hop",
            Self::BySepp(_) => "inter-plmn",
            Self::OtherProxy(_) => "proxy-failover",
            Self::Redirected(_) | Self::ProxyRedirected => "redirected",
            Self::RedirectNotAllowed => "not-allowed",
            Self::TokenObtained { .. } => "token-obtained",
            Self::TokenRefused => "token-refused",
            Self::Throttled(_) => "throttled",
            Self::NotRepeated(_) => "not-retried",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Chose(Choice { after: Some(Miss { setback: Setback::Withheld(why), .. }), .. })
            | Self::Throttled(Miss { setback: Setback::Withheld(why), .. }) => why.clause(),
            Self::Chose(Choice { binding: Some(_), .. }) => "6.12.1",
            Self::Chose(Choice { after: Some(_), .. }) => "6.5.3",
            Self::Chose(Choice { load: Some(1..), among: 2.., .. }) => "6.3",
            Self::Chose(_) => "TS 29.510 6.1.6.2.2",
            Self::Named(_) | Self::ByScp | Self::ByRoute => "6.10.2.4",
            Self::StaleDiscovery => "TS 29.510 5.3.2.2",
            Self::Delegated => "6.10.3.2",
            Self::ByDomain(_) => "TS 23.501 6.3.16",
            Self::BySepp(_) => "6.1.4.3",
            Self::OtherProxy(_) => "6.10.8.1",
            Self::Redirected(_) | Self::ProxyRedirected | Self::RedirectNotAllowed => "6.10.9",
            Self::TokenObtained { on_behalf: true } => "6.10.11.2",
            Self::TokenObtained { .. } | Self::TokenRefused => "6.7.3",
            Self::Throttled(_) => "6.4",
            Self::NotRepeated(_) => "5.2.8",
        }
    }
}

impl fmt::Display for Why {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chose(choice) => choice.fmt(f),
            Self::Named(name) => write!(f, "forwarded to {name}, which the request names"),
            Self::StaleDiscovery => write!(f, "used an old discovery result: the NRF does not answer"),
            Self::Delegated => write!(f, "left the choice of producer to the next SCP"),
            Self::ByScp => write!(f, "sent it by way of its SCP"),
            Self::ByRoute => write!(f, "followed a static route"),
            Self::ByDomain(domain) => write!(f, "sent it to an SCP of the target's domain {domain}"),
            Self::BySepp(Some(plmn)) => write!(f, "sent it by way of the SEPP: the target is in {}", plmn.labels()),
            Self::BySepp(None) => write!(f, "sent it by way of the SEPP"),
            Self::OtherProxy(miss) => write!(f, "turned to another proxy: {miss}"),
            Self::Redirected(status) => write!(f, "followed a {} redirect", status.as_u16()),
            Self::ProxyRedirected => write!(f, "followed a redirect to another proxy"),
            Self::RedirectNotAllowed => write!(f, "did not follow a redirect to a target that it may not relay to"),
            Self::TokenObtained { on_behalf: true } => {
                write!(f, "got an access token from the NRF on the consumer's behalf")
            }
            Self::TokenObtained { .. } => write!(f, "got an access token from the NRF"),
            Self::TokenRefused => write!(f, "was challenged for a token, and tried once more with a new one"),
            Self::Throttled(miss) => write!(f, "dropped the request: {miss}, and no other producer can take it"),
            Self::NotRepeated(because) => write!(f, "did not try again: {because}"),
        }
    }
}

impl fmt::Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { candidate, among, share, load, binding, after } = self;
        write!(f, "chose {}: ", candidate.name)?;
        if let Some(miss) = after {
            write!(f, "{miss}; ")?;
        }
        match (binding, among, share) {
            (Some((tier, level)), ..) => write!(f, "the binding allows {}", tier.words(*level)),
            (_, 1, _) if after.is_some() => write!(f, "it also matches"),
            (_, 1, _) => write!(f, "the only match"),
            (_, _, 100) => write!(f, "the best of {among} by health, locality and priority ({})", candidate.priority),
            _ => {
                write!(f, "a {share}% chance among {among}, at capacity {}", candidate.capacity)?;
                load.map_or(Ok(()), |load| write!(f, " and load {load}%"))
            }
        }
    }
}

impl From<Miss> for Problem {
    fn from(miss: Miss) -> Self {
        match &miss.setback {
            Setback::Withheld(_) => Problem::new(Cause::NF_CONGESTION, format!("the request was throttled: {miss}")),
            Setback::Unreachable(SendError::TimedOut) => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, miss.to_string()),
            Setback::Unreachable(error) => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, format!("{miss}: {error}")),
            _ => Problem::new(Cause::TARGET_NF_NOT_REACHABLE, miss.to_string()),
        }
    }
}
