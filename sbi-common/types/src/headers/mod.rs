//! The HTTP headers of TS 29.500 5.2.2 and 5.2.3, as types.
//!
//! What is sent follows the ABNF of Annex D. What is received may also use the spellings of earlier
//! releases and of deployed cores; each such liberty is reported as a [`Departure`].
//!
//! ```
//! use sbi_types::headers::{HeaderMapExt, MaxForwardHops};
//!
//! let mut headers = http::HeaderMap::new();
//! headers.set_typed(&MaxForwardHops(5));
//! assert_eq!(headers["3gpp-sbi-max-forward-hops"], "5; nodetype=scp");
//! assert_eq!(headers.typed()?, Some(MaxForwardHops(5)));
//! # Ok::<(), sbi_types::headers::HeaderError>(())
//! ```

mod binding;
mod catalog;
mod consumer;
mod correlation;
mod credentials;
mod discovery;
mod error;
mod explain;
mod field;
mod identity;
mod load;
mod nrf_uri;
mod reader;
mod retry;
mod roaming;
mod routing;
mod scope;
mod standard;
#[cfg(test)]
mod tests;
mod time;
mod writer;

use std::fmt::Display;

use http::{HeaderMap, HeaderName, HeaderValue};

pub use binding::{Binding, BindingGroup, BindingIndication, BindingLevel, BindingScope, RoutingBinding};
pub use catalog::name;
pub use consumer::{AcceptedEncoding, ConsumerInfo, ConsumerService, NotifAcceptedEncoding};
pub use correlation::{CorrelationId, CorrelationInfo};
pub use credentials::{
    AccessScope, AccessToken, Authorization, ClientCredentials, OtherAccessScopes, SourceNfClientCredentials,
};
pub use discovery::DiscoveryParam;
pub use error::{Departure, HeaderError};
pub use explain::{Explanation, explain};
pub use field::Field;
pub use identity::{AlternateChfId, NfPeerInfo, PeerIds, ProducerId, TargetNfGroupId, TargetNfId};
pub use load::{Lci, LciElement, Oci, OciElement};
pub use nrf_uri::{NrfUri, NrfUriCallback};
pub use retry::{RequestInfo, ResponseInfo, RetryInfo, SelectionCriteria, SelectionInfo};
pub use roaming::{InterplmnPurpose, OriginatingNetworkId};
pub use routing::{Callback, MaxForwardHops, MessagePriority, TargetApiRoot};
pub use scope::{Entity, Scope};
pub use standard::{Server, UserAgent, Via, ViaEntry};
pub use time::{MaxRspTime, SenderTimestamp, Timestamp};

/// A header with a grammar. `Display` gives the wire form, and so do `FromStr` and serde.
pub trait SbiHeader: Sized + Display {
    /// The field name.
    const NAME: HeaderName;

    /// What joins repeated fields into one value; `None` if the header may appear only once.
    const JOINER: Option<&'static str> = None;

    /// The name that a draft gave the header. It is read, and never sent.
    const DRAFT_NAME: Option<&'static str> = None;

    /// Parses a value, and says where it departs from the grammar.
    fn inspect(value: &str) -> Result<Inspected<Self>, HeaderError>;

    /// Parses a value.
    fn parse(value: &str) -> Result<Self, HeaderError> {
        Self::inspect(value).map(|inspected| inspected.value)
    }

    /// The wire form, or `None` if there is nothing to send, as for an empty list.
    fn to_value(&self) -> Option<HeaderValue> {
        Some(self.to_string()).filter(|text| !text.is_empty())?.try_into().ok()
    }
}

/// An accepted value, with the liberties that it took.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inspected<H> {
    /// What was understood.
    pub value: H,
    /// Empty if the value follows the grammar.
    pub departures: Vec<Departure>,
}

/// Typed access to a [`HeaderMap`].
pub trait HeaderMapExt {
    /// The header, from all of its fields; `None` if it is absent.
    fn typed<H: SbiHeader>(&self) -> Result<Option<H>, HeaderError> {
        Ok(self.inspected()?.map(|inspected| inspected.value))
    }

    /// As [`typed`](Self::typed), with the departures from the grammar.
    fn inspected<H: SbiHeader>(&self) -> Result<Option<Inspected<H>>, HeaderError>;

    /// Replaces the header. A value with nothing to send removes it.
    fn set_typed<H: SbiHeader>(&mut self, header: &H);

    /// Adds a field after any that the header has.
    fn append_typed<H: SbiHeader>(&mut self, header: &H);
}

impl HeaderMapExt for HeaderMap {
    fn inspected<H: SbiHeader>(&self) -> Result<Option<Inspected<H>>, HeaderError> {
        let name = H::NAME;
        let mut fields = self.get_all(&name).into_iter();
        let Some(first) = fields.next() else { return under_draft_name(self) };
        let mut text = String::from_utf8_lossy(first.as_bytes());
        for field in fields {
            match H::JOINER {
                Some(joiner) => text.to_mut().extend([joiner, &String::from_utf8_lossy(field.as_bytes())]),
                None if field == first => {}
                None => return Err(HeaderError::new(catalog::title(&name), 0, "one field, not several that differ")),
            }
        }
        H::inspect(&text).map(Some)
    }

    fn set_typed<H: SbiHeader>(&mut self, header: &H) {
        if let Some(draft) = H::DRAFT_NAME {
            self.remove(draft);
        }
        match header.to_value() {
            Some(value) => self.insert(H::NAME, value),
            None => self.remove(H::NAME),
        };
    }

    fn append_typed<H: SbiHeader>(&mut self, header: &H) {
        if let Some(value) = header.to_value() {
            self.append(H::NAME, value);
        }
    }
}

fn under_draft_name<H: SbiHeader>(headers: &HeaderMap) -> Result<Option<Inspected<H>>, HeaderError> {
    let Some((name, value)) = H::DRAFT_NAME.and_then(|name| Some((name, headers.get(name)?))) else { return Ok(None) };
    let mut inspected = H::inspect(&String::from_utf8_lossy(value.as_bytes()))?;
    inspected.departures.extend(catalog::find(name).and_then(|spec| spec.renamed(name)));
    Ok(Some(inspected))
}

/// Parses one field of any `3gpp-Sbi-` header and returns its departures from the grammar. Other
/// headers have none.
pub fn check(name: &HeaderName, value: &HeaderValue) -> Result<Vec<Departure>, HeaderError> {
    if let Some(param) = DiscoveryParam::from_field(name, value) {
        return Ok(param?.departure.into_iter().collect());
    }
    match catalog::find(name.as_str()).filter(|_| name.as_str().starts_with("3gpp-sbi-")) {
        Some(spec) => {
            let text = String::from_utf8_lossy(value.as_bytes());
            let mut departures = reader::Reader::new(spec, &text).run(spec.read)?.departures;
            departures.extend(spec.renamed(name.as_str()));
            Ok(departures)
        }
        None => Ok(Vec::new()),
    }
}
