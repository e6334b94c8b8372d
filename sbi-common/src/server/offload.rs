//! Redirecting what an overloaded NF would shed to a member of its set that has room (6.4.2.4).

use std::{fmt, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::faults::redirection;
use crate::{
    Request, Response, call,
    client::Discovery,
    flow::Reason,
    headers::{HeaderMapExt, RequestInfo, TargetNfId, name},
    message::api_of,
    routing::Router,
    selection::Candidate,
    tasks::Tasks,
};

/// A member whose load is below this has room.
const ROOM: u8 = 60;
/// How often the NRF is asked while the NF sheds, and how long its answer is believed.
const REFRESH: Duration = Duration::from_secs(1);
const BELIEVED: Duration = Duration::from_secs(2);

pub(super) struct Offloader {
    router: Arc<Router>,
    tasks: Tasks,
    members: Arc<Mutex<SetMembers>>,
}

/// What the NRF last said of the other members of the set.
#[derive(Default)]
struct SetMembers {
    asked: Option<Instant>,
    least_loaded: Option<(Instant, Arc<Candidate>)>,
}

impl Offloader {
    pub(super) fn new(router: Arc<Router>, tasks: Tasks) -> Self {
        Self { router, tasks, members: Arc::default() }
    }

    pub(super) fn redirect(&self, request: &Request) -> Option<Response> {
        let own = &self.router.client.identity;
        let config = &own.config;
        let headers = request.headers();
        let set = config.set.as_ref().filter(|_| config.mechanisms.overload_redirect && !config.nf_type.is_proxy())?;
        // A request that has been redirected once is not sent round.
        let was_redirected = headers.typed::<RequestInfo>().ok().flatten().is_some_and(|info| info.redirected);
        if was_redirected || headers.contains_key(name::CALLBACK) || api_of(request.uri().path()).is_none() {
            return None;
        }
        let now = Instant::now();
        let mut members = self.members.lock();
        if members.asked.is_none_or(|asked| now >= asked + REFRESH) {
            members.asked = Some(now);
            let own_set = Discovery::nf_type(config.nf_type.clone()).set(set);
            self.tasks.spawn(refresh(self.router.clone(), own_set, self.members.clone()));
        }
        let (_, member) = members.least_loaded.clone().filter(|(learned, _)| now < *learned + BELIEVED)?;
        drop(members);
        let mut response = redirection(own, request, &member.root);
        response.headers_mut().set_typed(&TargetNfId::new(member.instance));
        call::decide(Offloaded(member));
        Some(response)
    }
}

async fn refresh(router: Arc<Router>, own_set: Discovery, members: Arc<Mutex<SetMembers>>) {
    let own_id = router.client.config().instance_id;
    let result = router.nrf.discoverer.discover_afresh(&own_set).await;
    let all = result.iter().flat_map(|result| &result.candidates);
    let with_room = all.filter(|member| member.instance != own_id && member.load.is_some_and(|load| load < ROOM));
    members.lock().least_loaded =
        with_room.min_by_key(|member| member.load).map(|member| (Instant::now(), member.clone()));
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
