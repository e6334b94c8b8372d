//! How the hops of one trace are related.

use std::{borrow::Borrow, iter::successors, sync::Arc};

use sbi_types::flow::Hop;

use crate::text::path_of;

/// Longer than any real chain of hops; a recording whose parents form a loop ends here.
const MAX_DEPTH: usize = 64;

/// The hops of one trace.
#[derive(Debug)]
pub struct Trace<'a, H = Arc<Hop>>(pub &'a [H]);

// Derived, these would ask the hops themselves to be `Copy`.
impl<H> Clone for Trace<'_, H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Trace<'_, H> {}

/// A lab node's network and its name there: `home-udm1` is `udm1` of `home`.
pub fn split_name(name: &str) -> (&str, &str) {
    let parts = name.split_once('-').filter(|(network, local)| !network.is_empty() && !local.is_empty());
    parts.filter(|_| !name.contains(['.', ':'])).unwrap_or(("", name))
}

/// A response's cause, or else the name of its status.
pub fn outcome(hop: &Hop) -> String {
    hop.cause().or_else(|| status_name(hop.status?)).unwrap_or_default()
}

fn status_name(status: u16) -> Option<String> {
    Some(http::StatusCode::from_u16(status).ok()?.canonical_reason()?.to_owned())
}

/// The method and URI of the request inside an N32-f message.
pub fn inner_request(hop: &Hop) -> Option<(&str, &str)> {
    hop.notes.get("prins")?.pointer("/request/line")?.as_str()?.split_once(' ')
}

/// The status and [`outcome`] of the response inside an N32-f message, which itself has 200 if it was delivered.
pub fn inner_outcome(hop: &Hop) -> Option<(u16, String)> {
    let response = hop.notes.get("prins")?.get("response")?;
    let status = response.get("line")?.as_str()?.split(' ').find_map(|word| word.parse().ok())?;
    let cause = ["/clear/body/cause", "/clear/body/error/cause"].iter().find_map(|at| response.pointer(at)?.as_str());
    let cause = cause.filter(|_| status >= 400).map(str::to_owned);
    Some((status, cause.or_else(|| status_name(status)).unwrap_or_default()))
}

/// Whether a hop is N32-c, N32-f under PRINS, or a request between SEPPs under TLS.
pub fn crosses_n32(hop: &Hop) -> bool {
    let is_sepp = |name| split_name(name).1.starts_with("sepp");
    hop.service().starts_with("n32") || is_sepp(&hop.from) && is_sepp(&hop.to)
}

/// Whether a hop is an N32-f message under PRINS, which carries another request.
pub fn is_envelope(hop: &Hop) -> bool {
    hop.path().ends_with("/n32f-process")
}

/// Whether two hops carry the same request. A proxy may add or drop a prefix, and edit the query.
fn same_request(a: &Hop, b: &Hop) -> bool {
    let [a_path, b_path] = [a, b].map(|hop| path_of(&hop.uri));
    a.method == b.method && (a_path.ends_with(b_path) || b_path.ends_with(a_path))
}

impl<'a, H: Borrow<Hop>> Trace<'a, H> {
    fn hops(self) -> impl Iterator<Item = &'a Hop> {
        self.0.iter().map(Borrow::borrow)
    }

    /// The hop that its sender was serving.
    pub fn parent(self, hop: &Hop) -> Option<&'a Hop> {
        let parent = hop.parent.as_ref()?;
        self.hops().find(|other| other.id == *parent)
    }

    fn ancestors(self, hop: &'a Hop) -> impl Iterator<Item = &'a Hop> {
        successors(Some(hop), move |hop| self.parent(hop)).take(MAX_DEPTH)
    }

    /// The hops of the call that `hop` is part of.
    pub fn call(self, hop: &'a Hop) -> Vec<H>
    where
        H: Clone,
    {
        let root = |hop| self.ancestors(hop).last().map(|root| &root.id);
        let wanted = root(hop);
        self.0.iter().filter(|other| root((*other).borrow()) == wanted).cloned().collect()
    }

    /// The hop whose request this one passes on; after an N32-f envelope, the one before that.
    pub fn upstream(self, hop: &'a Hop) -> Option<&'a Hop> {
        self.ancestors(hop)
            .skip(1)
            .find(|earlier| is_envelope(hop) || !is_envelope(earlier))
            .filter(|it| same_request(it, hop))
    }

    /// The hop whose response the receiver of this one passed back.
    pub fn downstream(self, hop: &Hop) -> Option<&'a Hop> {
        let onward = self.hops().filter(|child| child.parent.as_ref() == Some(&hop.id) && same_request(child, hop));
        onward.max_by_key(|child| child.start_us).filter(|child| child.status == hop.status)
    }

    /// The first hop that carried this request, looking through N32-f envelopes.
    pub fn origin(self, hop: &'a Hop) -> &'a Hop {
        let mut opened = self.ancestors(hop).filter(|hop| !is_envelope(hop)).peekable();
        let request = opened.peek().copied().unwrap_or(hop);
        opened.take_while(|earlier| same_request(earlier, request)).last().unwrap_or(hop)
    }

    /// The last hop that carried this request.
    pub fn destination(self, hop: &'a Hop) -> &'a Hop {
        let origin = self.origin(hop);
        let carriers = self.hops().filter(|other| same_request(other, origin) && self.origin(other).id == origin.id);
        carriers.max_by_key(|carrier| carrier.start_us).unwrap_or(hop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{failover, roaming};

    fn shared(hops: Vec<Hop>) -> Vec<Arc<Hop>> {
        hops.into_iter().map(Arc::new).collect()
    }

    #[test]
    fn a_relayed_request_is_told_from_a_nested_one() {
        let hops = shared(failover());
        let trace = Trace(&hops);
        assert_eq!(hops.iter().map(|hop| trace.origin(hop).id.as_str()).collect::<String>(), "aaadd");
        assert_eq!(trace.destination(&hops[0]).to, "home-smf2");
        assert_eq!(trace.downstream(&hops[0]).unwrap().id, "c");
        assert!(trace.upstream(&hops[3]).is_none());
    }

    #[test]
    fn a_request_is_followed_through_prins() {
        let hops = shared(roaming());
        assert_eq!(Trace(&hops).destination(&hops[0]).to, "home-udm1");
        assert_eq!(Trace(&hops).upstream(&hops[2]).unwrap().id, "p");
        assert_eq!(Trace(&hops).origin(&hops[2]).from, "visited-amf1");
    }

    #[test]
    fn a_loop_of_parents_ends() {
        let mut hops = failover();
        hops[0].parent = Some("a".into());
        let hops = shared(hops);
        assert_eq!(Trace(&hops).call(&hops[4]).len(), 5);
    }
}
