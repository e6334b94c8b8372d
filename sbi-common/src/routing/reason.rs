//! The reasons that routing gives.

use std::{fmt, sync::Arc};

use http::StatusCode;

use crate::{
    flow::{Annotations, Reason},
    ids::PlmnId,
    retry::{Failure, FailureKind},
    selection::Choice,
};

#[derive(Debug, Clone)]
pub(super) enum RoutingReason {
    /// `after` is what went wrong with the producer before.
    Chose {
        choice: Choice,
        after: Option<Failure>,
    },
    Named(Arc<str>),
    StaleDiscovery,
    Delegated,
    ByScp,
    ByRoute,
    ByDomain(String),
    BySepp(Option<PlmnId>),
    OtherProxy(Failure),
    Redirected(StatusCode),
    ProxyRedirected,
    RedirectNotAllowed,
    TokenObtained {
        on_behalf: bool,
    },
    TokenRefused,
    Throttled(Failure),
    NotRepeated(&'static str),
}

impl Reason for RoutingReason {
    fn code(&self) -> &'static str {
        match self {
            Self::Chose { after: None, .. } => "selected",
            Self::Chose { after: Some(Failure { kind: FailureKind::Throttled(_), .. }), .. } => "diverted",
            Self::Chose { .. } => "reselected",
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
            Self::Chose { after: Some(Failure { kind: FailureKind::Throttled(why), .. }), .. }
            | Self::Throttled(Failure { kind: FailureKind::Throttled(why), .. }) => why.clause(),
            Self::Chose { choice: Choice { binding: Some(_), .. }, .. } => "6.12.1",
            Self::Chose { after: Some(_), .. } => "6.5.3",
            Self::Chose { choice: Choice { load: Some(1..), among: 2.., .. }, .. } => "6.3",
            Self::Chose { .. } => "TS 29.510 6.1.6.2.2",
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

impl fmt::Display for RoutingReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chose { choice, after } => explain_choice(f, choice, after.as_ref()),
            Self::Named(name) => write!(f, "forwarded to {name}, which the request names"),
            Self::StaleDiscovery => write!(f, "used an old discovery result: the NRF does not answer"),
            Self::Delegated => write!(f, "left the choice of producer to the next SCP"),
            Self::ByScp => write!(f, "sent it by way of its SCP"),
            Self::ByRoute => write!(f, "followed a static route"),
            Self::ByDomain(domain) => write!(f, "sent it to an SCP of the target's domain {domain}"),
            Self::BySepp(Some(plmn)) => write!(f, "sent it by way of the SEPP: the target is in {}", plmn.labels()),
            Self::BySepp(None) => write!(f, "sent it by way of the SEPP"),
            Self::OtherProxy(failure) => write!(f, "turned to another proxy: {failure}"),
            Self::Redirected(status) => write!(f, "followed a {} redirect", status.as_u16()),
            Self::ProxyRedirected => write!(f, "followed a redirect to another proxy"),
            Self::RedirectNotAllowed => write!(f, "did not follow a redirect to a target that it may not relay to"),
            Self::TokenObtained { on_behalf: true } => {
                write!(f, "got an access token from the NRF on the consumer's behalf")
            }
            Self::TokenObtained { .. } => write!(f, "got an access token from the NRF"),
            Self::TokenRefused => write!(f, "was challenged for a token, and tried once more with a new one"),
            Self::Throttled(failure) => write!(f, "dropped the request: {failure}, and no other producer can take it"),
            Self::NotRepeated(because) => write!(f, "did not try again: {because}"),
        }
    }
}

fn explain_choice(f: &mut fmt::Formatter<'_>, choice: &Choice, after: Option<&Failure>) -> fmt::Result {
    let Choice { candidate, among, share, load, binding } = choice;
    write!(f, "chose {}: ", candidate.name)?;
    if let Some(failure) = after {
        write!(f, "{failure}; ")?;
    }
    match (binding, among, share) {
        (Some((tier, level)), ..) => write!(f, "the binding allows {}", tier.words(*level)),
        (_, 1, _) if after.is_some() => write!(f, "it also matches"),
        (_, 1, _) => write!(f, "the only match"),
        (_, _, 100) => write!(f, "the best of {among} by health, locality and priority ({})", candidate.priority),
        _ => {
            write!(f, "a {share}% chance among {among}, at profile weight {}", candidate.capacity)?;
            load.map_or(Ok(()), |load| write!(f, " and load {load}%"))
        }
    }
}

pub(super) fn annotations(reasons: impl Iterator<Item = RoutingReason>) -> Annotations {
    Annotations { reasons: reasons.map(|reason| Box::new(reason) as _).collect(), notes: Vec::new() }
}
