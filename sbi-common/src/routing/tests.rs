//! Routing's decisions, with no node and no sockets.

use std::sync::Arc;

use http::{Method, StatusCode};
use tokio::time::Instant;

use super::{
    attempts::{Attempts, Destination, HopKind, NextHop, Outcome},
    judge::{Verdict, judge},
    next_hop::{ProxyState, Way, choose_proxy, configured_way, through_proxy},
    request::RoutedRequest,
};
use crate::{
    Cause, Problem, Request, Response,
    client::RoutingOptions,
    config::{Model, NodeConfig},
    identity::Identity,
    ids::{ApiRoot, NfType},
    retry::{Failure, FailureKind},
    transport::SendError,
};

const UDM: &str = "http://udm1.example";
const OTHER_PLMN: &str = "http://udm.5gc.mnc070.mcc999.3gppnetwork.org";

fn root(text: &str) -> ApiRoot {
    text.parse().unwrap()
}

/// A request for a UDM's resource, at a node of some type.
struct Case {
    own: Identity,
    message: Request,
    options: RoutingOptions,
}

impl Case {
    fn new(nf_type: NfType, method: Method, configure: impl FnOnce(&mut NodeConfig)) -> Self {
        let options = RoutingOptions { is_relayed: nf_type.is_proxy(), ..RoutingOptions::default() };
        let mut config = NodeConfig::new("node", nf_type, "001-01".parse().unwrap());
        configure(&mut config);
        let message = http::Request::builder()
            .method(method)
            .uri("/nudm-sdm/v2/imsi-001010000000001")
            .header("3gpp-sbi-target-apiroot", UDM)
            .header("3gpp-sbi-discovery-target-nf-type", "UDM");
        let own = Identity::new(Arc::new(config), root("http://node.example")).unwrap();
        Self { own, message: message.body(Default::default()).unwrap(), options }
    }

    fn request(&self) -> RoutedRequest<'_> {
        RoutedRequest::new(&self.own, &self.message, &self.options, |_| None, Instant::now()).unwrap()
    }

    /// The verdict on a first attempt, sent straight to the UDM.
    fn verdict(&self, outcome: Outcome, has_budget: bool) -> Verdict {
        let hop = NextHop { kind: HopKind::Direct, root: root(UDM), has_alternative: false, hops_left: None };
        let mut attempts = Attempts::default();
        attempts.sent = 1;
        judge(&self.request(), &destination(UDM), &hop, &outcome, &mut attempts, || has_budget)
    }
}

fn destination(text: &str) -> Destination {
    Destination { root: Some(root(text)), ..Destination::default() }
}

fn unreachable(error: SendError) -> Outcome {
    Outcome::Failed(Failure { node: "udm1".into(), kind: FailureKind::Unreachable(error) })
}

#[test]
fn the_model_and_the_targets_network_decide_the_way() {
    let scps = [root("http://scp.example")];
    let sepps = [root("http://sepp.example")];
    for (model, target, expected) in [
        (Model::B, UDM, Way::Direct(&root(UDM))),
        (Model::B, OTHER_PLMN, Way::Through(HopKind::Sepp, &sepps)),
        (Model::C, UDM, Way::Through(HopKind::Scp, &scps)),
        (Model::D, OTHER_PLMN, Way::Through(HopKind::Scp, &scps)),
    ] {
        let case = Case::new(NfType::AMF, Method::GET, |config| {
            config.routing.model = model;
            config.routing.scps = scps.to_vec();
            config.routing.sepps = sepps.to_vec();
        });
        let destination = destination(target);
        assert_eq!(configured_way(&case.request(), &destination, &mut Attempts::default()).unwrap(), expected);
    }
}

#[test]
fn a_proxy_that_has_just_failed_comes_last_and_an_scp_counts_the_hops_down() {
    let case = Case::new(NfType::SCP, Method::GET, |config| config.routing.max_hops = Some(3));
    let proxies = [root("http://a.example"), root("http://b.example")];
    let hop = through_proxy(&case.request(), &Attempts::default(), HopKind::Scp, &proxies, |untried| {
        let states = untried.iter().map(|proxy| ProxyState { is_set_aside: **proxy == proxies[0], load: None });
        choose_proxy(states, |_| 0)
    });
    assert_eq!(
        hop.unwrap(),
        NextHop { kind: HopKind::Scp, root: proxies[1].clone(), has_alternative: true, hops_left: Some(2) }
    );
}

#[test]
fn proxies_share_by_their_load_once_the_first_has_much_more_of_it() {
    let to_first = |loads: [Option<u8>; 2]| {
        let states = loads.map(|load| ProxyState { is_set_aside: false, load });
        (0..100).filter(|percent| choose_proxy(states.into_iter(), |bound| bound * percent / 100) == 0).count()
    };
    assert_eq!(to_first([None, None]), 100);
    assert_eq!(to_first([Some(30), Some(25)]), 100);
    assert_eq!(to_first([Some(80), Some(20)]), 20);
    assert_eq!(to_first([Some(75), None]), 20);
}

#[test]
fn a_post_that_may_have_been_processed_is_not_sent_elsewhere() {
    let post = Case::new(NfType::SCP, Method::POST, |_| {});
    assert!(matches!(post.verdict(unreachable(SendError::TimedOut), true), Verdict::GiveUp));
    assert!(matches!(post.verdict(unreachable(SendError::Refused), true), Verdict::Reselect(_)));
    let get = Case::new(NfType::SCP, Method::GET, |_| {});
    assert!(matches!(get.verdict(unreachable(SendError::TimedOut), true), Verdict::Reselect(_)));
}

#[test]
fn only_congestion_within_the_retry_budget_leads_to_another_producer() {
    let case = Case::new(NfType::SCP, Method::GET, |_| {});
    let answer = |cause| Outcome::Answered(Problem::new(cause, "no").into());
    assert!(matches!(case.verdict(answer(Cause::NF_CONGESTION), true), Verdict::Reselect(_)));
    assert!(matches!(case.verdict(answer(Cause::NF_CONGESTION), false), Verdict::GiveUp));
    assert!(matches!(case.verdict(answer(Cause::SYSTEM_FAILURE), true), Verdict::Final));
}

#[test]
fn an_scp_follows_a_redirect_only_if_the_path_stays() {
    let case = Case::new(NfType::SCP, Method::GET, |_| {});
    let redirect = |location: &str| {
        let response = http::Response::builder().status(StatusCode::TEMPORARY_REDIRECT).header("location", location);
        let response: Response = response.body(Default::default()).unwrap();
        case.verdict(Outcome::Answered(response), true)
    };
    let same_path = redirect("http://udm2.example/nudm-sdm/v2/imsi-001010000000001");
    assert!(matches!(same_path, Verdict::Follow(to) if to.root == root("http://udm2.example")));
    assert!(matches!(redirect("http://udm2.example/nudm-sdm/v2/other"), Verdict::Final));
}
