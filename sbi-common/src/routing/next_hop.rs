//! Picking the node that gets the request next: the target, an SCP or the SEPP (6.1.4.3, 6.10.2).

use tokio::time::Instant;

use super::{
    allow,
    attempts::{Attempts, Destination, HopKind, NextHop},
    reason::RoutingReason,
    request::RoutedRequest,
    resolve::Resolver,
};
use crate::{
    Cause, Problem,
    client::Discovery,
    config::Model,
    headers::MaxForwardHops,
    ids::{ApiRoot, NfType},
    message::Marks,
    nrf::RegisteredHosts,
    selection::headroom,
};

/// The first proxy takes all requests until its load is this many points above another's.
const LOAD_TOLERANCE: u8 = 10;

/// What the configuration says of the way to a destination.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Way<'a> {
    /// By the first of these that works.
    Through(HopKind, &'a [ApiRoot]),
    Direct(&'a ApiRoot),
}

pub(super) async fn pick(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    attempts: &mut Attempts,
    resolver: Resolver<'_>,
    registered: &RegisteredHosts,
) -> Result<NextHop, Problem> {
    let config = request.config;
    let state_of = |proxy: &ApiRoot| ProxyState {
        is_set_aside: resolver.client.upstreams.is_set_aside(proxy, request.service(), Instant::now()),
        load: resolver.client.proxy_load(proxy, Instant::now()),
    };
    let choose = |proxies: &[&ApiRoot]| {
        choose_proxy(proxies.iter().map(|proxy| state_of(proxy)), |bound| resolver.random.below(bound))
    };
    let root = match configured_way(request, destination, attempts)? {
        Way::Through(kind, proxies) => return through_proxy(request, attempts, kind, proxies, choose),
        Way::Direct(root) => root,
    };
    if request.is_relayed() {
        if !config.routing.scp_domains.is_empty()
            && let Some(scps) = Box::pin(scps_of_other_domain(request, destination, root, attempts, resolver)).await?
        {
            return through_proxy(request, attempts, HopKind::Scp, &scps, choose);
        }
        // What its own NRF found is registered; what another NRF found need not be.
        let is_registered = destination.found_in.as_ref().is_some_and(|result| result.query.nrf.is_none());
        if !is_registered && !allow::is_plainly_allowed(config, registered, root) {
            Box::pin(allow::check(config, registered, root)).await?;
        }
    }
    let is_below = |sepp: &ApiRoot| root.host().strip_suffix(sepp.host()).is_some_and(|label| label.ends_with('.'));
    let kind = if config.routing.sepps.iter().any(is_below) { HopKind::Telescopic } else { HopKind::Direct };
    Ok(NextHop { kind, root: root.clone(), has_alternative: false, hops_left: None })
}

/// A static route comes first, then the node's SCP, then the SEPP for another PLMN.
pub(super) fn configured_way<'a>(
    request: &RoutedRequest<'a>,
    destination: &'a Destination,
    attempts: &mut Attempts,
) -> Result<Way<'a>, Problem> {
    let config = request.config;
    let routing = &config.routing;
    if request.is_relayed()
        && let Some(root) = destination.root.as_ref().filter(|root| allow::is_off_the_list(config, root))
    {
        return Err(allow::refusal(config, root));
    }
    if !request.options.direct {
        if let Some(route) = request.static_route(destination.root.as_ref()) {
            attempts.reasons.push(RoutingReason::ByRoute);
            return Ok(Way::Through(HopKind::Scp, &route.via));
        }
        let uses_scp = request.is_relayed() || matches!(routing.model, Model::C | Model::D);
        if uses_scp && !routing.scps.is_empty() {
            return Ok(Way::Through(HopKind::Scp, &routing.scps));
        }
    }
    let Some(root) = &destination.root else {
        return Err(Problem::new(Cause::MANDATORY_IE_MISSING, "the request names no target"));
    };
    match config.other_plmn(root) {
        None => Ok(Way::Direct(root)),
        Some(_) if !routing.sepps.is_empty() => Ok(Way::Through(HopKind::Sepp, &routing.sepps)),
        Some(plmn) => {
            let detail = format!("{} is in {}, and {} has no SEPP", root.host(), plmn.labels(), config.name);
            Err(Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, detail))
        }
    }
}

/// The proxy that a redirect named, or else the one that `choose` takes of those that have not been tried.
pub(super) fn through_proxy(
    request: &RoutedRequest<'_>,
    attempts: &Attempts,
    kind: HopKind,
    proxies: &[ApiRoot],
    choose: impl FnOnce(&[&ApiRoot]) -> usize,
) -> Result<NextHop, Problem> {
    let history = attempts.history();
    let redirected_to = history.and_then(|history| history.proxy.as_ref());
    let is_untried = |proxy: &&ApiRoot| history.is_none_or(|history| !history.tried.contains(&request.name_at(proxy)));
    let mut untried = redirected_to.into_iter().chain(proxies).filter(is_untried).peekable();
    let first = untried
        .next()
        .ok_or_else(|| Problem::new(Cause::TARGET_NF_NOT_REACHABLE, "every proxy on the way has failed"))?;
    let has_alternative = untried.peek().is_some();
    let mut root = first;
    if has_alternative && redirected_to != Some(first) {
        let all: Vec<_> = std::iter::once(first).chain(untried).collect();
        root = all.get(choose(&all)).copied().unwrap_or(first);
    }
    let hops_left = if kind == HopKind::Scp { hops_left(request)? } else { None };
    Ok(NextHop { kind, root: root.clone(), has_alternative, hops_left })
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct ProxyState {
    pub is_set_aside: bool,
    pub load: Option<u8>,
}

/// The index of the first proxy that has not failed. Once that is more loaded than another, they share the
/// requests by their LCI (6.3.3.1). `random` gives a number below its argument.
pub(super) fn choose_proxy(states: impl Iterator<Item = ProxyState>, random: impl FnOnce(u64) -> u64) -> usize {
    let working: Vec<_> = states.enumerate().filter(|(_, state)| !state.is_set_aside).collect();
    let Some(&(first, preferred)) = working.first() else { return 0 };
    let is_far_lighter = |state: &ProxyState| state.load.unwrap_or(0) + LOAD_TOLERANCE < preferred.load.unwrap_or(0);
    if !working.iter().any(|(_, state)| is_far_lighter(state)) {
        return first;
    }
    let mut point = random(working.iter().map(|(_, state)| headroom(state.load)).sum());
    for (index, state) in working {
        match point.checked_sub(headroom(state.load)) {
            Some(rest) => point = rest,
            None => return index,
        }
    }
    first
}

/// Only an SCP that forwards to another SCP counts down (6.10.10.2).
fn hops_left(request: &RoutedRequest<'_>) -> Result<Option<u8>, Problem> {
    let given = request.header::<MaxForwardHops>(Marks::MAX_HOPS)?.map(|hops| hops.0);
    match given.or(request.config.routing.max_hops) {
        hops if !request.is_relayed() || request.config.nf_type != NfType::SCP => Ok(hops),
        Some(0) => Err(Problem::new(Cause::MAX_SCP_HOPS_REACHED, "the request may pass no further SCP")),
        hops => Ok(hops.map(|hops| hops - 1)),
    }
}

/// If the target is only in SCP domains that this SCP is not in: the SCPs of those, best first,
/// and before them those that are also in one of ours (TS 23.501 6.3.16).
async fn scps_of_other_domain(
    request: &RoutedRequest<'_>,
    destination: &Destination,
    root: &ApiRoot,
    attempts: &mut Attempts,
    resolver: Resolver<'_>,
) -> Result<Option<Vec<ApiRoot>>, Problem> {
    let own_domains = &request.config.routing.scp_domains;
    let mut target = destination.candidate.clone();
    if target.is_none() && (request.marks.has(Marks::DISCOVERY) || request.api.is_some()) {
        // Only its profile tells the domains of a target that the consumer chose.
        let name = request.name_at(root);
        let result = resolver.discover(request, None, attempts).await.ok();
        target = result.and_then(|result| result.candidates.iter().find(|one| one.name == name).cloned());
    }
    let domains = target.map(|target| target.scp_domains.clone()).unwrap_or_default();
    if domains.is_empty() || domains.iter().any(|domain| own_domains.contains(domain)) {
        return Ok(None);
    }
    let in_domains = Discovery::nf_type(NfType::SCP).with("scp-domain-list", domains.join(","));
    let mut scps =
        resolver.rank(&in_domains).await.map_err(|problem| match problem.is(Cause::NF_DISCOVERY_FAILURE) {
            true => Problem::new(
                Cause::TARGET_NF_NOT_REACHABLE,
                format!("no SCP is registered in the domain {}", domains.join(" or ")),
            ),
            false => problem,
        })?;
    scps.sort_by_key(|scp| !scp.scp_domains.iter().any(|domain| own_domains.contains(domain)));
    attempts.reasons.push(RoutingReason::ByDomain(domains.join(", ")));
    Ok(Some(scps.iter().map(|scp| scp.root.clone()).collect()))
}
