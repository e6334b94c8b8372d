//! What changes in a request on its way out, and in its response on the way back (6.10.2 to 6.10.4).

use http::{
    HeaderMap, HeaderName, HeaderValue, Uri,
    header::{CONTENT_LENGTH, HOST, LOCATION},
};

use super::{
    attempts::{Destination, History, HopKind, NextHop},
    authorize::{Authorization, vouch_for_requester},
    relay::{relay_request, relay_response},
    request::RoutedRequest,
};
use crate::{
    Request, Response,
    client::RedirectedTo,
    headers::{
        HeaderMapExt, MaxForwardHops, NfPeerInfo, OriginatingNetworkId, ResponseInfo, RetryInfo, SbiHeader,
        SelectionCriteria, SelectionInfo, TargetNfGroupId, name,
    },
    identity::Identity,
    ids::ApiRoot,
    message::{Marks, header_text, put},
    overload::ABATED,
    retry::is_congestion,
};

/// Whether a header is addressed to proxies, and so is not for the target.
fn is_for_proxies(header: &HeaderName) -> bool {
    header.as_str().strip_prefix("3gpp-sbi-").is_some_and(|rest| {
        rest.starts_with("discovery-")
            || matches!(
                rest,
                "target-apiroot" | "routing-binding" | "selection-info" | "retry-info" | "nrf-uri" | "max-forward-hops"
            )
            || matches!(rest, "access-scope" | "other-access-scopes")
    })
}

/// The request as the next hop gets it.
pub(super) fn outbound(
    own: &Identity,
    request: &RoutedRequest<'_>,
    destination: &Destination,
    hop: &NextHop,
    authorization: &Authorization,
    history: Option<&History>,
    uri: Uri,
) -> Request {
    let is_last_hop = matches!(hop.kind, HopKind::Direct | HopKind::Telescopic);
    let source = request.headers();
    let mut headers = HeaderMap::with_capacity(source.len() + 2);
    for (name, value) in source.iter().filter(|(name, _)| !(is_last_hop && is_for_proxies(name)) && *name != HOST) {
        headers.append(name.clone(), value.clone());
    }
    if !is_last_hop {
        put(&mut headers, name::TARGET_API_ROOT, destination.root.as_ref().map(ApiRoot::header_value));
        if destination.is_chosen && request.marks.has(Marks::SELECTION_INFO) {
            // The reselection has been made. What must not be selected still holds for the next SCP.
            let SelectionInfo(mut criteria) = headers.typed().ok().flatten().unwrap_or_default();
            criteria.iter_mut().for_each(|criterion| criterion.reselection = false);
            criteria.retain(|criterion| *criterion != SelectionCriteria::default());
            headers.set_typed(&SelectionInfo(criteria));
        }
        if request.options.pinned {
            headers.set_typed(&RetryInfo::NoRetries);
        }
        hop.hops_left.into_iter().for_each(|hops| headers.set_typed(&MaxForwardHops(hops)));
        vouch_for_requester(request, &mut headers);
        if authorization.has_token() {
            headers.remove(name::ACCESS_SCOPE);
        }
    }
    if !request.message.body().is_empty() {
        headers.entry(CONTENT_LENGTH).or_insert_with(|| request.message.body().len().into());
    }
    authorization.write(&mut headers);
    if hop.is_sepp() && request.marks.has(Marks::ASSERTION) {
        // The other network cannot check a certificate of this one (TS 33.501 13.3.8.1).
        headers.remove(name::CLIENT_CREDENTIALS);
    }
    // An NF names its network to another, and its SCP does for one that has not (table 5.2.3.2.1-1).
    let is_inter_plmn = hop.is_sepp() || !request.is_relayed() && request.is_for_other_plmn(destination.root.as_ref());
    if is_inter_plmn && !headers.contains_key(name::ORIGINATING_NETWORK_ID) {
        headers.set_typed(&OriginatingNetworkId::new(own.config.plmn));
    }
    if let Some(info) = history.and_then(|history| history.request_info.clone()) {
        headers.insert(name::REQUEST_INFO, info);
    }
    if request.is_relayed() {
        relay_request(own, request.marks, &mut headers);
        if request.marks.has(Marks::LOAD_INFO) {
            claim_abatement(own, false, &mut headers);
        }
    }
    if request.marks.has(Marks::PEER_INFO) {
        address_peer_info(destination, hop, &mut headers);
    }
    let mut outbound = Request::new(request.message.body().clone());
    *outbound.method_mut() = request.message.method().clone();
    *outbound.uri_mut() = uri;
    *outbound.headers_mut() = headers;
    outbound
}

/// Tells the next node that this proxy abates the overload that a message shows, by an OCI or by its status.
fn claim_abatement(own: &Identity, is_rejection: bool, headers: &mut HeaderMap) {
    let mechanisms = &own.config.mechanisms;
    let is_abated = match headers.contains_key(name::OCI) {
        true => mechanisms.overload_control,
        false => is_rejection && mechanisms.adaptive_throttling,
    };
    if is_abated {
        headers.insert(ABATED, own.product.clone());
    }
}

/// Names the next hop, and the producer if this node chose it (6.13.3).
fn address_peer_info(destination: &Destination, hop: &NextHop, headers: &mut HeaderMap) {
    let Ok(Some(mut info)) = headers.typed::<NfPeerInfo>() else { return };
    let host = hop.root.host();
    info.destination.scp = (hop.kind == HopKind::Scp).then(|| format!("SCP-{host}"));
    info.destination.sepp = match hop.kind {
        HopKind::Sepp => Some(format!("SEPP-{host}")),
        HopKind::Telescopic => host.split_once('.').map(|(_label, sepp)| format!("SEPP-{sepp}")),
        _ => None,
    };
    if destination.is_chosen {
        info.destination.instance = destination.instance().map(|id| id.to_string());
        info.destination.service_instance =
            destination.candidate.as_ref().and_then(|candidate| candidate.service_instance.clone());
    }
    headers.set_typed(&info);
}

/// Makes a response tell the consumer what this node did on its behalf.
pub(super) fn inbound(
    own: &Identity,
    request: &RoutedRequest<'_>,
    destination: &Destination,
    hop: &NextHop,
    history: Option<&History>,
    response: &mut Response,
) {
    if request.is_relayed() {
        relay_response(own, request.message, response);
        claim_abatement(own, is_congestion(response.status()), response.headers_mut());
    } else if let Some(path) = destination.path.as_ref().filter(|_| destination.candidate.is_none()) {
        response.extensions_mut().insert(RedirectedTo(path.clone()));
    }
    let status = response.status();
    let headers = response.headers_mut();
    let location = header_text(headers, LOCATION);
    // A URN, which free5GC may give, does not tell where the resource is.
    let has_location = location.is_some_and(|location| !location.starts_with("urn:"));
    if let Some(relative) = location.filter(|location| !has_scheme(location)) {
        let absolute = resolve_reference(
            destination.root.as_ref().unwrap_or(&hop.root),
            destination.path(request).path(),
            relative,
        );
        put(headers, LOCATION, Some(absolute));
    }
    let is_error = status.as_u16() >= 400;
    let has_context =
        || headers.typed::<ResponseInfo>().ok().flatten().is_some_and(|info| info.context_transferred == Some(true));
    if destination.is_chosen && (status.is_success() || is_error && has_context()) {
        name_producer(destination, headers);
        if let Some(root) = destination.root.as_ref().filter(|_| !has_location) {
            headers.entry(name::TARGET_API_ROOT).or_insert_with(|| root.header_value());
        }
    }
    if is_error {
        account_for_attempts(request, destination, history, headers, false);
    }
}

/// 6.10.3.4 and 6.10.3.5. What a later SCP or the producer has said stands.
fn name_producer(destination: &Destination, headers: &mut HeaderMap) {
    let mut offer = |name: HeaderName, value: Option<HeaderValue>| {
        if let Some(value) = value {
            headers.entry(name).or_insert(value);
        }
    };
    match &destination.candidate {
        Some(producer) => {
            offer(name::PRODUCER_ID, producer.producer_id.clone());
            offer(name::TARGET_NF_GROUP_ID, producer.group.clone().and_then(|group| TargetNfGroupId(group).to_value()));
            offer(name::ALTERNATE_CHF_ID, producer.alternate_chf.as_ref().and_then(SbiHeader::to_value));
        }
        None => offer(name::PRODUCER_ID, destination.redirected_to.as_ref().and_then(SbiHeader::to_value)),
    }
}

/// Says in an error which producers were tried (6.10.8.1). This node's own errors always do,
/// which also tells them from trouble at the node itself.
pub(super) fn account_for_attempts(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    history: Option<&History>,
    headers: &mut HeaderMap,
    is_own_error: bool,
) {
    if destination.is_chosen && request.forbids_retries() {
        name_producer(destination, headers);
    }
    let Some(history) = history else { return };
    if history.was_retransmitted || is_own_error {
        let mut info = headers.typed::<ResponseInfo>().ok().flatten().unwrap_or_default();
        info.retransmitted = Some(history.was_retransmitted);
        let last = destination.instance().filter(|_| !is_own_error);
        for instance in history.instances.iter().copied().chain(last).filter(|_| history.was_retransmitted) {
            if !info.instances.contains(&instance) {
                info.instances.push(instance);
            }
        }
        headers.set_typed(&info);
    }
}

/// Whether a URI reference is absolute: only then has its first segment a colon (RFC 3986 4.2).
fn has_scheme(reference: &str) -> bool {
    reference.split(['/', '?', '#']).next().is_some_and(|first| first.contains(':'))
}

/// Resolves a URI reference against the URI of `path` under `root` (RFC 3986 5.2).
pub(super) fn resolve_reference(root: &ApiRoot, path: &str, reference: &str) -> String {
    let (reference, query) = reference.split_at(reference.find(['?', '#']).unwrap_or(reference.len()));
    if has_scheme(reference) {
        return format!("{reference}{query}");
    } else if reference.starts_with("//") {
        return format!("{}:{reference}{query}", if root.is_tls() { "https" } else { "http" });
    }
    let base = format!("{}{path}", root.prefix());
    let merged = match reference {
        "" => base,
        _ if reference.starts_with('/') => reference.to_owned(),
        _ => format!("{}/{reference}", base.rsplit_once('/').map_or("", |(folder, _)| folder)),
    };
    let mut segments = Vec::new();
    for segment in merged.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    format!("{}/{}{query}", root.origin(), segments.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn references_resolve_against_the_target_uri() {
        let root = "http://smf:1/p".parse().unwrap();
        for (reference, expected) in [
            ("/a/b", "http://smf:1/a/b"),
            ("contexts/7?x=http://y", "http://smf:1/p/api/v1/contexts/7?x=http://y"),
            ("../v2/./7", "http://smf:1/p/api/v2/7"),
            ("//other/7", "http://other/7"),
            ("https://other/7", "https://other/7"),
            ("urn:uuid:7", "urn:uuid:7"),
        ] {
            assert_eq!(resolve_reference(&root, "/api/v1/contexts", reference), expected);
        }
    }
}
