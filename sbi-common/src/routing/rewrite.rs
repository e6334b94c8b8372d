//! What changes in a request on its way out, and in its response on the way back (6.10.2 to 6.10.4).

use http::{
    HeaderMap, HeaderName, HeaderValue, Uri,
    header::{CONTENT_LENGTH, HOST, LOCATION},
    uri::PathAndQuery,
};

use super::{
    next_hop::{Hop, Way},
    relay::{relay_request, relay_response},
    trip::{Aim, Trip},
};
use crate::{
    Request, Response,
    headers::{
        HeaderMapExt, MaxForwardHops, NfPeerInfo, ResponseInfo, RetryInfo, SbiHeader, TargetNfGroupId, TargetNfId, name,
    },
    ids::ApiRoot,
    message::{Marks, header_text, put},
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

/// In a response's extensions: the path below the apiRoot that the node's own request was redirected to.
#[derive(Debug, Clone)]
pub(crate) struct RedirectedTo(pub PathAndQuery);

impl Trip<'_> {
    /// The request as the next hop gets it.
    pub(super) fn outbound(&self, aim: &Aim, hop: &Hop, uri: Uri) -> Request {
        let is_last_hop = matches!(hop.way, Way::Direct | Way::Telescopic);
        let source = self.request.headers();
        let mut headers = HeaderMap::with_capacity(source.len() + 2);
        for (name, value) in source.iter().filter(|(name, _)| !(is_last_hop && is_for_proxies(name)) && *name != HOST) {
            headers.append(name.clone(), value.clone());
        }
        if !is_last_hop {
            put(&mut headers, name::TARGET_API_ROOT, aim.root.as_ref().map(ApiRoot::header_value));
            if aim.is_chosen && self.marks.has(Marks::SELECTION_INFO) {
                // It has been acted on.
                headers.remove(name::SELECTION_INFO);
            }
            if self.options.pinned {
                headers.set_typed(&RetryInfo::NoRetries);
            }
            hop.hops_left.into_iter().for_each(|hops| headers.set_typed(&MaxForwardHops(hops)));
            self.vouch_for_requester(&mut headers);
            if self.access.has_token() {
                headers.remove(name::ACCESS_SCOPE);
            }
        }
        if !self.request.body().is_empty() {
            headers.entry(CONTENT_LENGTH).or_insert_with(|| self.request.body().len().into());
        }
        self.access.write(&mut headers);
        if matches!(hop.way, Way::Sepp | Way::Telescopic) && self.marks.has(Marks::ASSERTION) {
            // The other network cannot check a certificate of this one (TS 33.501 13.3.8.1).
            headers.remove(name::CLIENT_CREDENTIALS);
        }
        if let Some(info) = self.history.as_ref().and_then(|past| past.request_info.clone()) {
            headers.insert(name::REQUEST_INFO, info);
        }
        if self.options.is_relayed {
            relay_request(self.node, self.marks, &mut headers);
        }
        if self.marks.has(Marks::PEER_INFO) {
            self.address_peer_info(aim, hop, &mut headers);
        }
        let mut request = Request::new(self.request.body().clone());
        (*request.method_mut(), *request.uri_mut(), *request.headers_mut()) =
            (self.request.method().clone(), uri, headers);
        request
    }

    /// 6.13.3
    fn address_peer_info(&self, aim: &Aim, hop: &Hop, headers: &mut HeaderMap) {
        let Ok(Some(mut info)) = headers.typed::<NfPeerInfo>() else { return };
        let next = |way| (hop.way == way).then(|| hop.root.host().to_owned());
        (info.destination.scp, info.destination.sepp) = (next(Way::Scp), next(Way::Sepp));
        if aim.is_chosen {
            info.destination.instance = aim.instance().map(|id| id.to_string());
            info.destination.service_instance =
                aim.candidate.as_ref().and_then(|candidate| candidate.service_instance.clone());
        }
        headers.set_typed(&info);
    }

    /// Makes a response tell the consumer what this node did on its behalf.
    pub(super) fn inbound(&self, aim: &Aim, hop: &Hop, response: &mut Response) {
        if self.options.is_relayed {
            relay_response(self.node, self.request, response);
        } else if let Some(path) = aim.path.as_ref().filter(|_| aim.candidate.is_none()) {
            response.extensions_mut().insert(RedirectedTo(path.clone()));
        }
        let status = response.status();
        let headers = response.headers_mut();
        let location = header_text(headers, LOCATION);
        let has_location = location.is_some();
        if let Some(relative) =
            location.filter(|location| !location.split(['?', '#']).next().is_some_and(|uri| uri.contains("://")))
        {
            let absolute = resolve(
                aim.root.as_ref().unwrap_or(&hop.root),
                aim.path.as_ref().unwrap_or(&self.path).path(),
                relative,
            );
            put(headers, LOCATION, Some(absolute));
        }
        let is_error = status.as_u16() >= 400;
        let has_context = || {
            headers.typed::<ResponseInfo>().ok().flatten().is_some_and(|info| info.context_transferred == Some(true))
        };
        if aim.is_chosen && (status.is_success() || is_error && has_context()) {
            self.name_producer(aim, headers);
            if let Some(root) = aim.root.as_ref().filter(|_| !has_location) {
                headers.entry(name::TARGET_API_ROOT).or_insert_with(|| root.header_value());
            }
        }
        if is_error {
            self.account_for_attempts(aim, headers, false);
        }
    }

    /// 6.10.3.4 and 6.10.3.5. What a later SCP or the producer has said stands.
    fn name_producer(&self, aim: &Aim, headers: &mut HeaderMap) {
        let mut offer = |name: HeaderName, value: Option<HeaderValue>| {
            if let Some(value) = value {
                headers.entry(name).or_insert(value);
            }
        };
        match &aim.candidate {
            Some(producer) => {
                offer(name::PRODUCER_ID, producer.producer_id.clone());
                offer(
                    name::TARGET_NF_GROUP_ID,
                    producer.group.clone().and_then(|group| TargetNfGroupId(group).to_value()),
                );
                offer(name::ALTERNATE_CHF_ID, producer.alternate_chf.as_ref().and_then(SbiHeader::to_value));
            }
            None => offer(name::PRODUCER_ID, aim.instance.and_then(|instance| TargetNfId::new(instance).to_value())),
        }
    }

    /// Says in an error which producers were tried (6.10.8.1). This node's own errors always do,
    /// which also tells them from trouble at the node itself.
    pub(super) fn account_for_attempts(&self, aim: &Aim, headers: &mut HeaderMap, is_own_error: bool) {
        if aim.is_chosen && self.marks.has(Marks::RETRY_INFO) {
            self.name_producer(aim, headers);
        }
        let Some(history) = self.history.as_deref() else { return };
        let ended_elsewhere = aim.instance().is_some_and(|last| !history.instances.contains(&last)) && !is_own_error;
        let was_retransmitted = history.producers + u8::from(ended_elsewhere) > 1;
        if was_retransmitted || is_own_error {
            let mut info = headers.typed::<ResponseInfo>().ok().flatten().unwrap_or_default();
            info.retransmitted = Some(was_retransmitted);
            if was_retransmitted {
                info.instances
                    .extend(history.instances.iter().copied().chain(aim.instance().filter(|_| ended_elsewhere)));
            }
            headers.set_typed(&info);
        }
    }
}

/// Resolves a URI reference against the URI of `path` under `root` (RFC 3986 5.2).
pub(super) fn resolve(root: &ApiRoot, path: &str, reference: &str) -> String {
    let (reference, query) = reference.split_at(reference.find(['?', '#']).unwrap_or(reference.len()));
    if reference.contains("://") {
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
        ] {
            assert_eq!(resolve(&root, "/api/v1/contexts", reference), expected);
        }
    }
}
