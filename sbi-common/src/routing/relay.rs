//! Relaying another node's request: what the SCP and the SEPP share.

use std::net::IpAddr;

use futures_util::{FutureExt, future::BoxFuture};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header::VIA, uri::PathAndQuery};

use super::{Options, Trip};
use crate::{
    Cause, Node, Problem, Request, Response,
    headers::{Entity, HeaderMapExt, Lci, NfPeerInfo, Oci, PeerIds, Scope, name},
    ids::{ApiRoot, NfType},
    message::Marks,
};

const RELAYED: Options = Options { is_relayed: true, direct: false, no_token: false, pinned: false, scope: None };

impl Node {
    /// Sends a request on towards its target, and gives the response to return.
    ///
    /// The target is the request's `3gpp-Sbi-Target-apiRoot`; or else is discovered and selected by
    /// its discovery headers and routing binding; or else is its `:authority` (6.10.2A).
    pub fn relay<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Response> {
        // Boxed, so that the engine is compiled here and not again in each crate that relays.
        self.relay_now(request).boxed()
    }

    async fn relay_now(&self, request: &Request) -> Response {
        let context = self.context();
        let mut trip =
            match check_loop(self, request).and_then(|()| Trip::new(self, request, &context, &RELAYED)?.received()) {
                Ok(trip) => trip,
                Err(problem) => return problem.into(),
            };
        trip.run().await.unwrap_or_else(Response::from)
    }

    /// Does a proxy's duties to the headers (loop detection, Via, peer info, LCI and OCI) around a
    /// transport of the caller's own. Its `Ok` is a response to relay, its `Err` this node's own error.
    pub async fn relay_with<F>(&self, request: &Request, send: impl FnOnce(Request) -> F) -> Response
    where
        F: Future<Output = Result<Response, Problem>>,
    {
        if let Err(problem) = check_loop(self, request) {
            return problem.into();
        }
        let mut outbound = request.clone();
        relay_request(self, Marks::of(request.headers()), outbound.headers_mut());
        outbound.headers_mut().remove(name::CLIENT_CREDENTIALS);
        send(outbound).await.map_or_else(Response::from, |mut response| {
            relay_response(self, request, &mut response);
            response
        })
    }

    /// Whether a request's `:authority` is this node.
    pub(crate) fn is_addressed(&self, request: &Request) -> bool {
        let Some(authority) = request.uri().authority() else { return true };
        let (config, host) = (self.config(), authority.host().trim_matches(['[', ']']));
        let is_own_port = authority.port_u16().is_none_or(|port| port == config.listen.port());
        let is_own_address = |address: IpAddr| address == config.listen.ip() || config.listen.ip().is_unspecified();
        host.eq_ignore_ascii_case(&config.fqdn)
            || authority == self.api_root().authority()
            || is_own_port && (host == "localhost" || host.parse().is_ok_and(is_own_address))
    }
}

impl Trip<'_> {
    /// Finds the target and its path in a request as a proxy receives it (6.10.2.4).
    fn received(mut self) -> Result<Self, Problem> {
        let uri = self.request.uri();
        if self.target.is_none() && !self.marks.has(Marks::DISCOVERY) && !self.marks.has(Marks::ROUTING_BINDING) {
            let authority = uri.authority().filter(|_| !self.node.is_addressed(self.request)).ok_or_else(|| {
                let detail = "the request has neither 3gpp-Sbi-Target-apiRoot nor 3gpp-Sbi-Discovery-* headers";
                Problem::new(Cause::MANDATORY_IE_MISSING, detail).param("header 3gpp-Sbi-Target-apiRoot", "missing")
            })?;
            let root = format!("{}://{authority}", uri.scheme_str().unwrap_or("http")).parse::<ApiRoot>();
            self.target = Some(root.map_err(|error| Problem::new(Cause::MANDATORY_IE_INCORRECT, error.to_string()))?);
            return Ok(self);
        }
        let (prefix, has_key) =
            (self.node.api_root().prefix(), uri.query().is_some_and(|query| query.split('&').any(is_cache_key)));
        if prefix.is_empty() && !has_key {
            return Ok(self);
        }
        let path = match uri.path().strip_prefix(prefix).filter(|rest| rest.starts_with('/')) {
            Some(rest) => rest,
            None if !self.node.is_addressed(self.request) => uri.path(),
            None => {
                return Err(Problem::of_status(
                    StatusCode::NOT_FOUND,
                    format!("this proxy takes requests under {prefix}"),
                ));
            }
        };
        let kept: Vec<_> =
            uri.query().into_iter().flat_map(|query| query.split('&')).filter(|it| !is_cache_key(it)).collect();
        let path = if kept.is_empty() { path.to_owned() } else { format!("{path}?{}", kept.join("&")) };
        self.path =
            PathAndQuery::try_from(path).map_err(|error| Problem::new(Cause::INVALID_MSG_FORMAT, error.to_string()))?;
        Ok(self)
    }
}

/// 6.10.2.6
fn is_cache_key(parameter: &str) -> bool {
    parameter == "ck" || parameter.starts_with("ck=")
}

/// A request that has passed this many proxies is going round, whatever the settings.
const MOST_PROXIES: usize = 32;

/// 6.10.10.3
fn check_loop(node: &Node, request: &Request) -> Result<(), Problem> {
    // Read loosely, so that one malformed entry does not hide the others.
    let entries =
        || request.headers().get_all(VIA).into_iter().flat_map(|field| field.as_bytes().split(|&byte| byte == b','));
    let own = node.router().via.as_bytes().rsplit(u8::is_ascii_whitespace).next().unwrap_or_default();
    let is_own = |entry: &[u8]| entry.split(u8::is_ascii_whitespace).any(|word| word.eq_ignore_ascii_case(own));
    if node.config().mechanisms.loop_detection && entries().any(is_own) {
        Err(Problem::new(
            Cause::MSG_LOOP_DETECTED,
            format!("Via shows that the request has passed {} before", node.name()),
        ))
    } else if entries().count() >= MOST_PROXIES {
        Err(Problem::new(Cause::MAX_SCP_HOPS_REACHED, format!("the request has passed {MOST_PROXIES} proxies")))
    } else {
        Ok(())
    }
}

pub(super) fn relay_request(node: &Node, marks: Marks, headers: &mut HeaderMap) {
    add_via(headers, &node.router().via);
    pass_on(node, marks, headers, PeerIds::default());
}

pub(super) fn relay_response(node: &Node, request: &Request, response: &mut Response) {
    if !response.status().is_success() {
        add_via(response.headers_mut(), &node.router().via);
    }
    let marks = Marks::of(response.headers());
    let asked = marks.has(Marks::PEER_INFO).then(|| request.headers().typed::<NfPeerInfo>().ok().flatten()).flatten();
    pass_on(node, marks, response.headers_mut(), asked.unwrap_or_default().source);
}

/// Leaves the whole list on one field line: Open5GS relays only the last line of a repeated field,
/// which would hide the earlier proxies from loop detection.
fn add_via(headers: &mut HeaderMap, own: &HeaderValue) {
    let joined = headers.contains_key(VIA).then(|| {
        let lines: Vec<_> = headers.get_all(VIA).iter().chain([own]).map(HeaderValue::as_bytes).collect();
        HeaderValue::from_bytes(&lines.join(&b", "[..]))
    });
    match joined {
        Some(Ok(list)) => drop(headers.insert(VIA, list)),
        _ => drop(headers.append(VIA, own.clone())),
    }
}

/// Takes out what was meant for one hop only, and names this proxy as the sender. `next` is the
/// proxy that the message goes to, if that is known.
fn pass_on(node: &Node, marks: Marks, headers: &mut HeaderMap, next: PeerIds) {
    if marks.has(Marks::LOAD_INFO) {
        let is_end_to_end = |scope: &Scope| !matches!(scope.entity, Entity::Scp(_) | Entity::Sepp(_));
        // Others' information passes byte for byte, unless a proxy's is mixed in.
        let names_a_proxy = |headers: &HeaderMap, name: HeaderName| {
            headers
                .get_all(name)
                .iter()
                .any(|value| value.as_bytes().windows(6).any(|word| word.eq_ignore_ascii_case(b"p-fqdn")))
        };
        if names_a_proxy(headers, name::LCI) {
            let Lci(all) = headers.typed().ok().flatten().unwrap_or_default();
            headers.set_typed(&Lci(all.into_iter().filter(|lci| is_end_to_end(&lci.scope)).collect()));
        }
        if names_a_proxy(headers, name::OCI) {
            let Oci(all) = headers.typed().ok().flatten().unwrap_or_default();
            headers.set_typed(&Oci(all.into_iter().filter(|oci| is_end_to_end(&oci.scope)).collect()));
        }
    }
    if marks.has(Marks::PEER_INFO)
        && let Ok(Some(mut info)) = headers.typed::<NfPeerInfo>()
    {
        let own = |nf_type| (node.config().nf_type == nf_type).then(|| node.config().fqdn.clone());
        (info.source.scp, info.source.sepp) = (own(NfType::SCP), own(NfType::SEPP));
        (info.destination.scp, info.destination.sepp) = (next.scp, next.sepp);
        headers.set_typed(&info);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn via_stays_on_one_field_line() {
        for (before, after) in [
            (&[][..], "2.0 SEPP-c"),
            (&["2.0 SCP-a"], "2.0 SCP-a, 2.0 SEPP-c"),
            (&["2.0 SCP-a", "1.1 b"], "2.0 SCP-a, 1.1 b, 2.0 SEPP-c"),
        ] {
            let mut headers: HeaderMap = before.iter().map(|line| (VIA, HeaderValue::from_static(line))).collect();
            add_via(&mut headers, &HeaderValue::from_static("2.0 SEPP-c"));
            assert_eq!(headers.get_all(VIA).iter().collect::<Vec<_>>(), [after]);
        }
    }
}
