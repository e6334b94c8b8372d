//! Which node gets the request next: the target, an SCP or the SEPP (6.1.4.3, 6.10.2).

use std::sync::Arc;

use tokio::time::Instant;

use super::{
    Model, Route,
    allow::{check_allowed, is_plainly_allowed, list_allows, not_allowed},
    trip::{Aim, Trip},
    why::Why,
};
use crate::{
    Cause, Discovery, Problem,
    client::Upstream,
    headers::MaxForwardHops,
    ids::{ApiRoot, NfType},
    message::{Marks, header_text},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    Direct,
    Scp,
    Sepp,
    /// To the SEPP, which the target's own name leads to.
    Telescopic,
}

pub(super) struct Hop {
    pub way: Way,
    pub root: ApiRoot,
    pub upstream: Arc<Upstream>,
    /// Whether another proxy could take its place.
    pub has_alternative: bool,
    /// The `3gpp-Sbi-Max-Forward-Hops` to send, if it changes.
    pub hops_left: Option<u8>,
}

impl<'a> Trip<'a> {
    pub(super) async fn next_hop(&mut self, aim: &Aim) -> Result<Hop, Problem> {
        let (node, config) = (self.node, self.node.config());
        let routing = &config.routing;
        if self.options.is_relayed
            && let Some(root) = aim.root.as_ref().filter(|root| list_allows(node, root) == Some(false))
        {
            return Err(not_allowed(node, root));
        }
        let uses_scp = self.options.is_relayed || matches!(routing.model, Model::C | Model::D);
        if !self.options.direct {
            if let Some(route) = self.route(aim.root.as_ref()) {
                self.reasons.push(Why::ByRoute);
                return self.by_proxy(Way::Scp, &route.via);
            }
            if uses_scp && !routing.scps.is_empty() {
                return self.by_proxy(Way::Scp, &routing.scps);
            }
        }
        let Some(root) = &aim.root else {
            return Err(Problem::new(Cause::MANDATORY_IE_MISSING, "the request names no target"));
        };
        if let Some(plmn) = root.plmn().filter(|plmn| !plmn.same_network(config.plmn)) {
            if routing.sepps.is_empty() {
                let detail = format!("{} is in {}, and {} has no SEPP", root.host(), plmn.labels(), config.name);
                return Err(Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, detail));
            }
            return self.by_proxy(Way::Sepp, &routing.sepps);
        }
        if self.options.is_relayed {
            if !routing.scp_domains.is_empty()
                && let Some(scps) = Box::pin(self.scps_of_other_domain(aim, root)).await?
            {
                return self.by_proxy(Way::Scp, &scps);
            }
            // What its own NRF found is registered; what another NRF found need not be.
            let is_registered = aim.found.as_ref().is_some_and(|found| found.query.nrf.is_none());
            if !is_registered && !is_plainly_allowed(node, root) {
                Box::pin(check_allowed(node, root)).await?;
            }
        }
        let is_telescopic =
            |sepp: &ApiRoot| root.host().strip_suffix(sepp.host()).is_some_and(|label| label.ends_with('.'));
        let way = if routing.sepps.iter().any(is_telescopic) { Way::Telescopic } else { Way::Direct };
        Ok(Hop {
            way,
            root: root.clone(),
            upstream: node.router().pool.upstream(node, root),
            has_alternative: false,
            hops_left: None,
        })
    }

    /// The static route for a target, or for the request if it has no target yet.
    pub(super) fn route(&self, root: Option<&ApiRoot>) -> Option<&'a Route> {
        let config = self.node.config();
        let factor = |name| header_text(self.request.headers(), name);
        config.routing.routes.iter().find(|route| {
            let nf_type = || {
                factor("3gpp-sbi-discovery-target-nf-type")
                    .and_then(|it| it.parse().ok())
                    .or_else(|| NfType::of_service(self.api()?.name))
                    .or_else(|| self.binding().ok()??.set?.nf_type())
            };
            let listed = || {
                serde_json::from_str::<Vec<_>>(factor("3gpp-sbi-discovery-target-plmn-list")?).ok()?.into_iter().next()
            };
            let plmn = || root.or(self.target.as_ref()).and_then(ApiRoot::plmn).or_else(listed).unwrap_or(config.plmn);
            route.nf_type.as_ref().is_none_or(|wanted| nf_type().as_ref() == Some(wanted))
                && route.plmn.is_none_or(|wanted| wanted.same_network(plmn()))
                && route.host.as_ref().is_none_or(|wanted| root.is_some_and(|root| wanted.matches(root)))
        })
    }

    /// The first of some proxies that has not failed, or the one that a redirect named.
    fn by_proxy(&self, way: Way, proxies: &[ApiRoot]) -> Result<Hop, Problem> {
        let (node, now, history) = (self.node, Instant::now(), self.history.as_deref());
        let redirected = history.and_then(|past| past.proxy.as_ref());
        let mut untried: Vec<_> =
            redirected.into_iter().chain(proxies).map(|root| (root, node.router().pool.upstream(node, root))).collect();
        untried.retain(|(_, upstream)| history.is_none_or(|past| !past.tried.contains(&upstream.name)));
        let has_alternative = untried.len() > 1;
        let (root, upstream) = untried
            .into_iter()
            .min_by_key(|(_, upstream)| has_alternative && upstream.is_set_aside(now))
            .ok_or_else(|| Problem::new(Cause::TARGET_NF_NOT_REACHABLE, "every proxy on the way has failed"))?;
        Ok(Hop { way, root: root.clone(), upstream, has_alternative, hops_left: self.hops_left(way)? })
    }

    /// 6.10.10.2
    fn hops_left(&self, way: Way) -> Result<Option<u8>, Problem> {
        if way != Way::Scp {
            return Ok(None);
        }
        let (given, config) = (self.header::<MaxForwardHops>(Marks::MAX_HOPS)?.map(|hops| hops.0), self.node.config());
        match given.or(config.routing.max_hops) {
            hops if !self.options.is_relayed || config.nf_type != NfType::SCP => Ok(hops),
            Some(0) => Err(Problem::new(Cause::MAX_SCP_HOPS_REACHED, "the request may pass no further SCP")),
            hops => Ok(hops.map(|hops| hops - 1)),
        }
    }

    /// If the target is only in SCP domains that this SCP is not in: the SCPs of those, best first,
    /// and before them those that are also in one of ours (TS 23.501 6.3.16).
    async fn scps_of_other_domain(&mut self, aim: &Aim, root: &ApiRoot) -> Result<Option<Vec<ApiRoot>>, Problem> {
        let (node, own) = (self.node, &self.node.config().routing.scp_domains);
        let mut candidate = aim.candidate.clone();
        if candidate.is_none() && (self.marks.has(Marks::DISCOVERY) || self.api().is_some()) {
            let (name, found) = (self.name_of(root), self.discover(None).await.ok());
            candidate = found.and_then(|found| found.candidates.iter().find(|one| one.name == name).cloned());
        }
        let domains = candidate.map(|candidate| candidate.scp_domains.clone()).unwrap_or_default();
        if domains.is_empty() || domains.iter().any(|domain| own.contains(domain)) {
            return Ok(None);
        }
        let found = node.found(&Discovery::nf_type(NfType::SCP).with("scp-domain-list", domains.join(","))).await?;
        let mut scps = super::rank(node, &found).map_err(|_| {
            Problem::new(
                Cause::TARGET_NF_NOT_REACHABLE,
                format!("no SCP is registered in the domain {}", domains.join(" or ")),
            )
        })?;
        scps.sort_by_key(|scp| !scp.scp_domains.iter().any(|domain| own.contains(domain)));
        self.reasons.push(Why::ByDomain(domains.join(", ")));
        Ok(Some(scps.iter().map(|scp| scp.root.clone()).collect()))
    }

    /// Why a hop goes where it does when nothing had to be chosen. It is made only for the record.
    pub(super) fn routine_reason(&self, aim: &Aim, hop: &Hop) -> Option<Why> {
        match hop.way {
            Way::Scp if aim.root.is_none() => Some(Why::Delegated),
            Way::Scp if self.node.config().routing.scps.contains(&hop.root) => Some(Why::ByScp),
            Way::Sepp | Way::Telescopic => {
                Some(Why::BySepp(aim.root.as_ref().and_then(ApiRoot::plmn).filter(|_| hop.way == Way::Sepp)))
            }
            Way::Direct if self.options.is_relayed && !aim.is_chosen => Some(Why::Named(hop.upstream.name.clone())),
            _ => None,
        }
    }
}
