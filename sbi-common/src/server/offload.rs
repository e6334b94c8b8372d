//! Redirecting what an overloaded NF would shed to a member of its set that has room (6.4.2.4).

use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::faults::redirection;
use crate::{
    Discovery, Node, Request, Response, call,
    flow::Reason,
    headers::{HeaderMapExt, RequestInfo, TargetNfId, name},
    message::api_of,
    routing::Candidate,
};

/// A member whose load is below this has room.
const ROOM: u8 = 60;
/// How often the NRF is asked while the NF sheds, and how long its answer is believed.
const REFRESH: Duration = Duration::from_secs(1);
const BELIEVED: Duration = Duration::from_secs(2);

/// What the NRF last said of the other members of the set.
#[derive(Default)]
pub(crate) struct Siblings(Mutex<Known>);

#[derive(Default)]
struct Known {
    asked: Option<Instant>,
    least_loaded: Option<(Instant, Arc<Candidate>)>,
}

pub(super) fn redirect(node: &Node, request: &Request) -> Option<Response> {
    let (config, headers, now) = (node.config(), request.headers(), Instant::now());
    let set = config.set.as_ref().filter(|_| config.mechanisms.overload_redirect && !config.nf_type.is_proxy())?;
    // A request that has been redirected once is not sent round.
    let was_redirected = headers.typed::<RequestInfo>().ok().flatten().is_some_and(|info| info.redirected);
    if was_redirected || headers.contains_key(name::CALLBACK) || api_of(request.uri().path()).is_none() {
        return None;
    }
    let mut known = node.router().siblings.0.lock();
    if known.asked.is_none_or(|asked| now >= asked + REFRESH) {
        known.asked = Some(now);
        node.spawn(refresh(node.clone(), Discovery::nf_type(config.nf_type.clone()).set(set)));
    }
    let (_, sibling) = known.least_loaded.clone().filter(|(heard, _)| now < *heard + BELIEVED)?;
    drop(known);
    let mut response = redirection(node, request, &sibling.root);
    response.headers_mut().set_typed(&TargetNfId::new(sibling.instance));
    call::decide(Offloaded(sibling));
    Some(response)
}

async fn refresh(node: Node, set: Discovery) {
    let members = crate::nrf::discover_afresh(&node, &set).await.unwrap_or_default().into_iter();
    let others =
        members.filter(|member| member.instance != node.instance_id() && member.load.is_some_and(|load| load < ROOM));
    node.router().siblings.0.lock().least_loaded =
        others.min_by_key(|member| member.load).map(|member| (Instant::now(), member));
}

struct Offloaded(Arc<Candidate>);

impl Reason for Offloaded {
    fn code(&self) -> &'static str {
        "offloaded"
    }

    fn clause(&self) -> &'static str {
        "6.4.2.4"
    }
}

impl fmt::Display for Offloaded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "is overloaded and redirected to {}, whose load is {}%", self.0.name, self.0.load.unwrap_or_default())
    }
}
