//! Headers about sending a request again, or elsewhere.

use std::fmt;

use super::{
    reader::{Grammar, Param, ParseResult, Reader, many, one},
    writer::{ParamWriter, join},
};
use crate::ids::{NfInstanceId, NfSetId};

/// `3gpp-Sbi-Request-Info` (5.2.3.3.12).
///
/// ```
/// # use sbi_types::headers::*;
/// let mut info = RequestInfo::default();
/// info.redirected = true;
/// info.reason = Some(RequestInfo::OVERLOADED.into());
/// assert_eq!(info.to_string(), "redirect=true; reason=overloaded");
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct RequestInfo {
    /// `retrans`
    pub retransmitted: bool,
    /// `redirect`: sent to another NF than before.
    pub redirected: bool,
    /// `reason`: one of the constants of this type.
    pub reason: Option<String>,
    /// `receivedrejectioncause`
    pub rejection_cause: Option<String>,
    /// `nfinst`: where the request went before.
    pub instance: Option<NfInstanceId>,
    /// `nfservinst`
    pub service_instance: Option<String>,
    /// `redirection-cause`
    pub redirection_cause: Option<String>,
    /// `idempotency-key`
    pub idempotency_key: Option<String>,
    /// `callback-uri-prefix`
    pub callback_uri_prefix: Option<String>,
    /// Parameters that this release does not define.
    pub extensions: Vec<(String, String)>,
}

impl RequestInfo {
    /// The earlier target could not be reached.
    pub const UNREACHABLE: &str = "unreachable";
    /// Overload control diverted the request.
    pub const OVERLOADED: &str = "overloaded";
    /// The earlier target answered with a redirection.
    pub const REDIRECT_3XX: &str = "3xx-redirect";
    /// The earlier target refused for the time being.
    pub const TEMPORARY_REJECTION: &str = "temporary-rejection-cause";

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            one(0, "retrans", "Whether the request has been sent before."),
            one(0, "redirect", "Whether it now goes to another NF."),
            one(0, "reason", "Why it is sent again or elsewhere."),
            one(0, "receivedrejectioncause", "The cause with which the last attempt was refused."),
            one(0, "nfinst", "The NF instance that it went to before."),
            one(0, "nfservinst", "The service instance that it went to before."),
            one(0, "redirection-cause", "The cause given with the redirection."),
            one(0, "idempotency-key", "The same in every copy, so that the request takes effect once (5.2.8)."),
            one(0, "callback-uri-prefix", "The start of the callback's path, which an SCP replaces if it reselects."),
        ];
        let mut info = Self::default();
        reader.params(&Grammar { open: true, ..Grammar::new('=', PARAMS) }, |_, name, value| {
            match name {
                "retrans" => info.retransmitted = value.boolean()?,
                "redirect" => info.redirected = value.boolean()?,
                "reason" => info.reason = Some(value.decoded()?),
                "receivedrejectioncause" => info.rejection_cause = Some(value.decoded()?),
                "nfinst" => info.instance = Some(value.instance()?),
                "nfservinst" => info.service_instance = Some(value.decoded()?),
                "redirection-cause" => info.redirection_cause = Some(value.decoded()?),
                "idempotency-key" => info.idempotency_key = Some(value.decoded()?),
                "callback-uri-prefix" if value.quoted => info.callback_uri_prefix = Some(value.path()?),
                "callback-uri-prefix" => info.callback_uri_prefix = Some(value.decoded()?),
                _ => info.extensions.push((name.to_owned(), value.decoded()?)),
            }
            Ok(())
        })?;
        Ok(info)
    }
}

impl fmt::Display for RequestInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        out.flag("retrans", self.retransmitted)?;
        out.flag("redirect", self.redirected)?;
        out.tokens("reason", &self.reason)?;
        out.tokens("receivedrejectioncause", &self.rejection_cause)?;
        out.each("nfinst", self.instance)?;
        out.tokens("nfservinst", &self.service_instance)?;
        out.tokens("redirection-cause", &self.redirection_cause)?;
        out.tokens("idempotency-key", &self.idempotency_key)?;
        out.tokens("callback-uri-prefix", &self.callback_uri_prefix)?;
        out.extensions(&self.extensions)
    }
}

/// `3gpp-Sbi-Response-Info` (5.2.3.3.8).
///
/// ```
/// # use sbi_types::headers::*;
/// assert!(ResponseInfo::parse("no-retry=true")?.no_retry);
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct ResponseInfo {
    /// `request-retransmitted`: whether an SCP tried other producers.
    pub retransmitted: Option<bool>,
    /// `nfinst`: the instances that were tried.
    pub instances: Vec<NfInstanceId>,
    /// `nfset`
    pub sets: Vec<NfSetId>,
    /// `nfservinst`
    pub service_instances: Vec<String>,
    /// `nfserviceset`
    pub service_sets: Vec<String>,
    /// `context-transferred`: whether the responder now holds the context.
    pub context_transferred: Option<bool>,
    /// `no-retry`: the request must not be tried elsewhere.
    pub no_retry: bool,
    /// Parameters that this release does not define.
    pub extensions: Vec<(String, String)>,
}

impl ResponseInfo {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            one(0, "request-retransmitted", "Whether the SCP tried other producers."),
            many(0, "nfinst", "An NF instance that was tried."),
            many(0, "nfset", "An NF set that was tried."),
            many(0, "nfservinst", "A service instance that was tried."),
            many(0, "nfserviceset", "A service set that was tried."),
            one(0, "context-transferred", "Whether the responder has taken the context over."),
            one(0, "no-retry", "Whether trying another producer is forbidden."),
        ];
        let mut info = Self::default();
        let grammar = Grammar { open: true, space_before_semicolon: true, ..Grammar::new('=', PARAMS) };
        reader.params(&grammar, |_, name, value| {
            match name {
                "request-retransmitted" => info.retransmitted = Some(value.boolean()?),
                "nfinst" => info.instances.push(value.instance()?),
                "nfset" => info.sets.push(value.set()?),
                "nfservinst" => info.service_instances.push(value.decoded()?),
                "nfserviceset" => info.service_sets.push(value.decoded()?),
                "context-transferred" => info.context_transferred = Some(value.boolean()?),
                "no-retry" => info.no_retry = value.boolean()?,
                _ => info.extensions.push((name.to_owned(), value.decoded()?)),
            }
            Ok(())
        })?;
        Ok(info)
    }
}

impl fmt::Display for ResponseInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        out.each("request-retransmitted", self.retransmitted)?;
        out.each("nfinst", &self.instances)?;
        out.each("nfset", &self.sets)?;
        out.tokens("nfservinst", &self.service_instances)?;
        out.tokens("nfserviceset", &self.service_sets)?;
        out.each("context-transferred", self.context_transferred)?;
        out.flag("no-retry", self.no_retry)?;
        out.extensions(&self.extensions)
    }
}

/// One element of [`SelectionInfo`]. If it lists service instances, its instances and service sets
/// only say where those are, and are not ruled out themselves.
#[derive(Debug, Clone, PartialEq, Eq, Default)]
#[non_exhaustive]
pub struct SelectionCriteria {
    /// `reselection`: do not use the target that the request names.
    pub reselection: bool,
    /// `not-select-nfservinst`
    pub service_instances: Vec<String>,
    /// `not-select-nfserviceset`
    pub service_sets: Vec<String>,
    /// `not-select-nfinst`
    pub instances: Vec<NfInstanceId>,
    /// `not-select-nfset`
    pub sets: Vec<NfSetId>,
}

impl SelectionCriteria {
    fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const PARAMS: &[Param] = &[
            one(0, "reselection", "Whether the SCP must select another target than the one named."),
            many(1, "not-select-nfservinst", "A service instance to leave out."),
            many(1, "not-select-nfserviceset", "A service set to leave out, or the one of those service instances."),
            many(1, "not-select-nfinst", "An NF instance to leave out, or the one of those service instances."),
            many(1, "not-select-nfset", "An NF set to leave out."),
        ];
        let mut it = Self::default();
        reader.params(&Grammar { in_list: true, ..Grammar::new('=', PARAMS) }, |_, name, value| {
            match name {
                "reselection" => it.reselection = value.boolean()?,
                "not-select-nfservinst" => it.service_instances.push(value.decoded()?),
                "not-select-nfserviceset" => it.service_sets.push(value.decoded()?),
                "not-select-nfinst" => it.instances.push(value.instance()?),
                _ => it.sets.push(value.set()?),
            }
            Ok(())
        })?;
        Ok(it)
    }
}

impl fmt::Display for SelectionCriteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = ParamWriter::new(f, "=");
        out.each("reselection", (self.reselection || *self == Self::default()).then_some(self.reselection))?;
        out.tokens("not-select-nfservinst", &self.service_instances)?;
        out.tokens("not-select-nfserviceset", &self.service_sets)?;
        out.each("not-select-nfinst", &self.instances)?;
        out.each("not-select-nfset", &self.sets)
    }
}

/// `3gpp-Sbi-Selection-Info` (5.2.3.3.10).
///
/// ```
/// # use sbi_types::{headers::*, ids::NfInstanceId};
/// let failed = NfInstanceId::random();
/// let info = SelectionInfo::reselect([failed]);
/// assert_eq!(info.to_string(), format!("reselection=true; not-select-nfinst={failed}"));
/// assert!(info.excludes_instance(failed));
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub struct SelectionInfo(pub Vec<SelectionCriteria>);

impl SelectionInfo {
    /// Asks for another target, and none of these.
    pub fn reselect(excluded: impl IntoIterator<Item = NfInstanceId>) -> Self {
        let instances = excluded.into_iter().collect();
        Self(vec![SelectionCriteria { reselection: true, instances, ..SelectionCriteria::default() }])
    }

    /// Whether the target that the request names must not be used.
    pub fn is_reselection(&self) -> bool {
        self.0.iter().any(|criteria| criteria.reselection)
    }

    /// Whether this NF instance is ruled out as a whole.
    pub fn excludes_instance(&self, id: NfInstanceId) -> bool {
        self.0.iter().any(|criteria| criteria.service_instances.is_empty() && criteria.instances.contains(&id))
    }

    /// Whether this NF set is ruled out.
    pub fn excludes_set(&self, id: &NfSetId) -> bool {
        self.0.iter().any(|criteria| criteria.sets.contains(id))
    }

    /// Whether the service instance `id` of `instance`, a member of `service_sets`, is ruled out by
    /// name or by service set.
    pub fn excludes_service(&self, instance: NfInstanceId, id: &str, service_sets: &[String]) -> bool {
        self.0.iter().any(|criteria| {
            let listed = |set: &String| criteria.service_sets.iter().any(|other| other.eq_ignore_ascii_case(set));
            let in_set = service_sets.iter().any(listed);
            match criteria.service_instances.as_slice() {
                [] => in_set,
                ids => ids.iter().any(|other| other == id) && (in_set || criteria.instances.contains(&instance)),
            }
        })
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.list(SelectionCriteria::read).map(Self)
    }
}

impl fmt::Display for SelectionInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, ", ", &self.0)
    }
}

/// `3gpp-Sbi-Retry-Info` (5.2.3.3.13).
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(RetryInfo::NoRetries.to_string(), "no-retries");
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RetryInfo {
    /// The request is to be forwarded once at most.
    NoRetries,
}

impl RetryInfo {
    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        reader.require("no-retries", "no-retries")?;
        reader.explain("no-retries", "", "Once forwarded, the request is not tried again anywhere.");
        Ok(Self::NoRetries)
    }
}

impl fmt::Display for RetryInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no-retries")
    }
}
