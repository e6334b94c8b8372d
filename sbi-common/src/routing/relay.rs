//! A proxy's duties to the headers that it relays, which the SCP and the SEPP share.

use http::{HeaderMap, HeaderName, HeaderValue, header::VIA};

use crate::{
    Cause, Problem, Request, Response,
    headers::{Entity, HeaderMapExt, Lci, NfPeerInfo, Oci, PeerIds, Scope, name},
    identity::Identity,
    message::Marks,
};

/// Does a proxy's duties to the headers around a transport of the caller's own.
pub(crate) async fn relay_with<F>(own: &Identity, request: &Request, send: impl FnOnce(Request) -> F) -> Response
where
    F: Future<Output = Result<Response, Problem>>,
{
    if let Err(problem) = check_loop(own, request) {
        return problem.into();
    }
    let mut outbound = request.clone();
    relay_request(own, Marks::of(request.headers()), outbound.headers_mut());
    // The other network cannot check a certificate of this one (TS 33.501 13.3.8.1).
    outbound.headers_mut().remove(name::CLIENT_CREDENTIALS);
    send(outbound).await.map_or_else(Response::from, |mut response| {
        relay_response(own, request, &mut response);
        response
    })
}

/// A request that has passed this many proxies is going round, whatever the settings.
const MOST_PROXIES: usize = 32;

/// 6.10.10.3
pub(super) fn check_loop(own: &Identity, request: &Request) -> Result<(), Problem> {
    // Read loosely, so that one malformed entry does not hide the others.
    let entries =
        || request.headers().get_all(VIA).into_iter().flat_map(|field| field.as_bytes().split(|&byte| byte == b','));
    let own_name = own.via.as_bytes().rsplit(u8::is_ascii_whitespace).next().unwrap_or_default();
    let is_own = |entry: &[u8]| entry.split(u8::is_ascii_whitespace).any(|word| word.eq_ignore_ascii_case(own_name));
    if own.config.mechanisms.loop_detection && entries().any(is_own) {
        Err(Problem::new(
            Cause::MSG_LOOP_DETECTED,
            format!("Via shows that the request has passed {} before", own.config.name),
        ))
    } else if entries().count() >= MOST_PROXIES {
        Err(Problem::new(Cause::MAX_SCP_HOPS_REACHED, format!("the request has passed {MOST_PROXIES} proxies")))
    } else {
        Ok(())
    }
}

pub(super) fn relay_request(own: &Identity, marks: Marks, headers: &mut HeaderMap) {
    add_via(headers, &own.via);
    pass_on(own, marks, headers, PeerIds::default());
}

pub(super) fn relay_response(own: &Identity, request: &Request, response: &mut Response) {
    // Via tells the consumer that an error is not this proxy's own (6.10.8.3).
    if !response.status().is_success() {
        add_via(response.headers_mut(), &own.via);
    }
    let marks = Marks::of(response.headers());
    let asked = marks.has(Marks::PEER_INFO).then(|| request.headers().typed::<NfPeerInfo>().ok().flatten()).flatten();
    pass_on(own, marks, response.headers_mut(), asked.unwrap_or_default().source);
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
fn pass_on(own: &Identity, marks: Marks, headers: &mut HeaderMap, next: PeerIds) {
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
        let proxy = own.peer_ids();
        info.source.scp = proxy.scp;
        info.source.sepp = proxy.sepp;
        info.destination.scp = next.scp;
        info.destination.sepp = next.sepp;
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
