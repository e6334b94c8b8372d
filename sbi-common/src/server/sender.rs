//! Who first sent a request, whether it came directly or through SCPs and SEPPs.
//!
//! Only the first node on the path sees the sender's certificate. If that node is a proxy, it makes
//! User-Agent and 3gpp-Sbi-Originating-Network-Id agree with the certificate, and every later node
//! reads the sender from those two headers.

use std::{borrow::Cow, fmt};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::USER_AGENT};
use percent_encoding::percent_decode_str;

use crate::{
    Cause, Problem, Request, call,
    config::NodeConfig,
    flow::Reason,
    headers::{HeaderMapExt, OriginatingNetworkId, SbiHeader, UserAgent},
    ids::{NfInstanceId, NfType, PlmnId},
    message::header_text,
    security::PeerCertificate,
    transport::Peer,
};

const REQUESTER_FQDN: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-nf-instance-fqdn");
const REQUESTER_PLMNS: HeaderName = HeaderName::from_static("3gpp-sbi-discovery-requester-plmn-list");

/// Stands in User-Agent for the type of an NF whose certificate gives none.
const NO_TYPE: &str = "NF";
const UUID_LENGTH: usize = 36;

/// The NF that a request comes from. What is not known of it is `None`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sender {
    /// Its network.
    pub plmn: Option<PlmnId>,
    /// Its type, which is never that of a proxy.
    pub nf_type: Option<NfType>,
    /// Its instance.
    pub instance_id: Option<NfInstanceId>,
    /// Whether this comes from its certificate or from an authenticated proxy. Without mutual TLS it
    /// is only what the sender says of itself.
    pub is_authenticated: bool,
}

impl Sender {
    /// The sender of a request that `peer` has brought to a node of `own_plmn`.
    pub fn new(headers: &HeaderMap, peer: Option<&Peer>, own_plmn: PlmnId) -> Self {
        let (claimed_type, claimed_instance) = claims_of(headers);
        if let Some((peer, certificate)) = certified_nf(peer) {
            return Self {
                // A listener takes certificates of its own PLMN's CA alone.
                plmn: Some(own_plmn),
                nf_type: certified_type(certificate, claimed_type),
                instance_id: peer.instance_id(),
                is_authenticated: true,
            };
        }
        let is_authenticated = peer.and_then(Peer::certificate).is_some();
        let origin = headers.typed::<OriginatingNetworkId>().ok().flatten().map(|origin| origin.plmn);
        Self {
            // A SEPP gives the header to every request that it lets in (TS 33.501 5.9.3.2).
            plmn: origin.or(is_authenticated.then_some(own_plmn)),
            nf_type: claimed_type,
            instance_id: claimed_instance,
            is_authenticated,
        }
    }

    /// The sender of a request at a node of `own_plmn`.
    pub fn of(request: &Request, own_plmn: PlmnId) -> Self {
        Self::new(request.headers(), Peer::of(request), own_plmn)
    }

    /// Refuses a callback whose sender is known to be other than an NF of this network and type.
    pub(super) fn ensure_is(&self, plmn: PlmnId, nf_type: &NfType) -> Result<(), Problem> {
        // Test clients send one fixed User-Agent whichever NF they play, so a bare claim is no evidence.
        let known_type = self.nf_type.as_ref().filter(|_| self.is_authenticated || self.instance_id.is_some());
        let actual = match (self.plmn, known_type) {
            (Some(actual), _) if !actual.same_network(plmn) => format!("PLMN {actual}"),
            (_, Some(actual)) if actual != nf_type => format!("an NF of type {actual}"),
            _ => return Ok(()),
        };
        let detail = format!("the callback was given to the {nf_type} of PLMN {plmn}, but comes from {actual}");
        Err(refuse(Problem::of_status(StatusCode::FORBIDDEN, detail)))
    }
}

/// What a proxy does first with a request from its own PLMN: it makes the request say of its sender
/// only what the client certificate bears out. A proxy's request, or one without a certificate, is
/// left as it is.
pub fn vouch_for_sender<'a>(config: &NodeConfig, request: &'a Request) -> Result<Cow<'a, Request>, Problem> {
    let Some((peer, certificate)) = certified_nf(Peer::of(request)) else { return Ok(Cow::Borrowed(request)) };
    let headers = request.headers();
    check_origin(headers, config.plmn).map_err(refuse)?;
    check_discovery_headers(headers, certificate, config.plmn).map_err(refuse)?;

    let (claimed_type, claimed_instance) = claims_of(headers);
    let nf_type = certified_type(certificate, claimed_type.clone());
    let instance_id = peer.instance_id().ok_or_else(|| {
        refuse(Problem::of_status(StatusCode::FORBIDDEN, "the client certificate has neither a urn:uuid nor an FQDN"))
    })?;
    if claimed_type == nf_type && claimed_instance == Some(instance_id) {
        return Ok(Cow::Borrowed(request));
    }
    let product = format!("{}-{instance_id}", nf_type.as_ref().map_or(NO_TYPE, NfType::as_str));
    // What the sender wrote stays behind it, as a second product (RFC 9110 10.1.5).
    let agent = format!("{product} {}", header_text(headers, USER_AGENT).unwrap_or_default());
    let agent = HeaderValue::try_from(agent.trim_end())
        .map_err(|_| Problem::new(Cause::INVALID_MSG_FORMAT, "User-Agent is not text"))?;
    let mut vouched = request.clone();
    vouched.headers_mut().insert(USER_AGENT, agent);
    call::decide(Checked::Named(product));
    Ok(Cow::Owned(vouched))
}

/// The peer and its certificate, if it is an NF and so the sender itself.
fn certified_nf(peer: Option<&Peer>) -> Option<(&Peer, &PeerCertificate)> {
    let peer = peer.filter(|peer| !peer.is_proxy())?;
    Some((peer, peer.certificate()?))
}

/// The claimed type if the certificate allows it, and otherwise the certificate's first.
fn certified_type(certificate: &PeerCertificate, claimed: Option<NfType>) -> Option<NfType> {
    let types = &certificate.nf_types;
    claimed.filter(|claimed| types.is_empty() || types.contains(claimed)).or_else(|| types.first().cloned())
}

/// The type and instance in User-Agent (5.2.2.2).
fn claims_of(headers: &HeaderMap) -> (Option<NfType>, Option<NfInstanceId>) {
    let Some(agent) = header_text(headers, USER_AGENT) else { return (None, None) };
    // A certificate may give a type that TS 29.510 does not list, so `<type>-<uuid>` is read from its end.
    let product = agent.split(' ').next().unwrap_or_default();
    let split = product.len().checked_sub(UUID_LENGTH).and_then(|at| product.split_at_checked(at));
    let exact = split.and_then(|(name, id)| Some((name.strip_suffix('-')?, id.parse().ok()?)));
    let (nf_type, instance_id) = match exact {
        Some((NO_TYPE, instance_id)) => (None, Some(instance_id)),
        Some((name, instance_id)) => (name.to_ascii_uppercase().parse().ok(), Some(instance_id)),
        None => (UserAgent::parse(agent).ok().and_then(|agent| agent.nf_type()), None),
    };
    if nf_type.as_ref().is_some_and(NfType::is_proxy) { (None, None) } else { (nf_type, instance_id) }
}

/// An NF that could name another network would be taken for a partner's, whose claims nobody here can check.
fn check_origin(headers: &HeaderMap, own_plmn: PlmnId) -> Result<(), Problem> {
    match headers.typed::<OriginatingNetworkId>().ok().flatten() {
        Some(origin) if !origin.plmn.same_network(own_plmn) => Err(Problem::new(
            Cause::ORIGINATING_NETWORK_ID_MISMATCH,
            format!("the request claims to come from PLMN {}, but its sender is an NF of {own_plmn}", origin.plmn),
        )),
        _ => Ok(()),
    }
}

/// An SCP repeats these to the NRF in a request of its own. Discovery checks the type and the instance.
fn check_discovery_headers(
    headers: &HeaderMap,
    certificate: &PeerCertificate,
    own_plmn: PlmnId,
) -> Result<(), Problem> {
    let values = |name| {
        let texts = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
        texts.map(|text| percent_decode_str(text.trim()).decode_utf8_lossy())
    };
    let is_own_name = |fqdn: &str| {
        certificate.fqdns.iter().any(|name| name.eq_ignore_ascii_case(fqdn.trim_matches('"').trim_end_matches('.')))
    };
    let leaves_out_own_plmn = |list: &str| {
        // Some NFs write a list without its brackets.
        let plmns = serde_json::from_str::<Vec<PlmnId>>(&format!("[{}]", list.trim_matches(['[', ']'])));
        plmns.is_ok_and(|plmns| !plmns.is_empty() && !plmns.iter().any(|plmn| plmn.same_network(own_plmn)))
    };
    let wrong = if !values(REQUESTER_FQDN).all(|fqdn| is_own_name(&fqdn)) {
        REQUESTER_FQDN
    } else if values(REQUESTER_PLMNS).any(|list| leaves_out_own_plmn(&list)) {
        REQUESTER_PLMNS
    } else {
        return Ok(());
    };
    Err(Problem::of_status(StatusCode::FORBIDDEN, format!("{wrong} contradicts the client certificate"))
        .param(format!("header {wrong}"), "not the client certificate's"))
}

/// Notes a refusal in the hop's record.
pub(super) fn refuse(problem: Problem) -> Problem {
    call::decide(Checked::Refused(problem.detail().to_owned()));
    problem
}

enum Checked {
    Named(String),
    Refused(String),
}

impl Reason for Checked {
    fn code(&self) -> &'static str {
        match self {
            Self::Named(_) => "sender-named",
            Self::Refused(_) => "sender-refused",
        }
    }

    fn clause(&self) -> &'static str {
        "TS 33.501 13.3"
    }
}

impl fmt::Display for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(product) => write!(f, "named the sender in User-Agent as its certificate does: {product}"),
            Self::Refused(why) => write!(f, "refused the sender: {why}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn user_agent_gives_any_type_with_an_instance_and_never_a_proxy() {
        let id = NfInstanceId::random();
        for (agent, nf_type, instance_id) in [
            (format!("AMF-{id}"), Some("AMF"), Some(id)),
            (format!("NEF-{id} AMF-{}", NfInstanceId::random()), Some("NEF"), Some(id)),
            (format!("MY-PROBE-{id} curl/8"), Some("MY-PROBE"), Some(id)),
            (format!("NF-{id} AMF"), None, Some(id)),
            ("UDM".to_owned(), Some("UDM"), None),
            ("SCP-scp.example".to_owned(), None, None),
            ("curl/8".to_owned(), None, None),
        ] {
            let headers = HeaderMap::from_iter([(USER_AGENT, agent.parse().unwrap())]);
            assert_eq!(claims_of(&headers), (nf_type.map(|name| name.parse().unwrap()), instance_id), "{agent}");
        }
    }
}
