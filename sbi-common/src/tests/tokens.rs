//! How consumers, and SCPs on their behalf, get and use tokens: 6.7.3 and 6.10.11.

use super::{rig::*, security::sdm};
use crate::security::{AccessTokenClaims, Audience};

const CHALLENGE: [(&str, &str); 1] = [("www-authenticate", "Bearer realm=\"udm\"")];
const SCOPE: (&str, &str) = ("3gpp-sbi-access-scope", "nudm-sdm");
const REQUESTER: &str = "3gpp-sbi-discovery-requester-nf-instance-id";

async fn amf(nrf: &Nrf) -> Running {
    let mut config = nrf.client("amf", NfType::AMF);
    config.oauth2 = true;
    Running::consumer(config).await
}

async fn ask(amf: &Running, path: &str) -> Response {
    let sent = amf.inside().request(Method::GET, &Discovery::service("nudm-sdm"), path).send().await;
    sent.map_or_else(Into::into, |reply| reply.into_response())
}

fn subject(request: &Request) -> String {
    AccessTokenClaims::peek(&request.header("authorization")).unwrap().sub.to_string()
}

#[tokio::test]
async fn a_token_is_cached_and_renewed_before_it_expires() {
    let nrf = Nrf::start().await;
    let (udm, amf) = (nrf.udm(json!({})).await, amf(&nrf).await);
    *nrf.token_life.lock() = 1000;
    for _ in 0..3 {
        ask(&amf, AM_DATA).await;
    }
    assert_eq!(nrf.asked("/oauth2").len(), 1);
    tokio::time::pause();
    tokio::time::advance(std::time::Duration::from_secs(850)).await;
    tokio::time::resume();
    eventually("a new token came", async || {
        ask(&amf, AM_DATA).await.status() == 200 && nrf.asked("/oauth2").len() == 2
    })
    .await;
    assert_ne!(udm.last().header("authorization"), udm.seen()[0].header("authorization"));
}

#[tokio::test]
async fn a_refused_token_is_replaced_once_and_never_sent_again() {
    let nrf = Nrf::start().await;
    let (udm, amf) = (nrf.udm(json!({})).await, amf(&nrf).await);
    udm.answer(|_| reply(401, &CHALLENGE));
    assert_eq!([outcome(&ask(&amf, AM_DATA).await), outcome(&ask(&amf, AM_DATA).await)], ["401", "401"]);
    let tokens: std::collections::HashSet<_> =
        udm.seen().iter().map(|request| request.header("authorization")).collect();
    assert_eq!((udm.count(), tokens.len()), (4, 4));
}

#[tokio::test]
async fn a_consumer_asks_for_the_operation_scope_that_a_challenge_names() {
    let nrf = Nrf::start().await;
    let mut checking = config("udm", NfType::UDM);
    checking.token_verifier = Some(nrf.signer.verifier([]));
    let udm = Running::nf(checking, sdm).await;
    nrf.add(udm_profile(&udm, json!({})));
    let amf = amf(&nrf).await;
    for path in ["/nudm-sdm/v2/x/sm-data", "/nudm-sdm/v2/x/sm-data", AM_DATA] {
        assert_eq!(ask(&amf, path).await.status(), 200);
    }
    assert_eq!(nrf.asked("/oauth2").len(), 2, "the wider token serves from then on");
}

#[tokio::test]
async fn in_model_d_the_scp_gets_the_token_with_the_consumers_assertion_and_hands_it_back() {
    let network = Network::new();
    let nrf = Nrf::with(network.secure(config("nrf", NfType::NRF))).await;
    let mut checking = network.secure(config("udm", NfType::UDM));
    checking.token_verifier = Some(nrf.signer.verifier([]));
    let (udm, scp) =
        (Running::nf(checking, sdm).await, Running::scp(network.secure(nrf.client("scp", NfType::SCP))).await);
    nrf.add(udm_profile(&udm, json!({})));
    let mut config = network.secure(nrf.client("amf", NfType::AMF));
    (config.oauth2, config.routing.model, config.routing.scps) = (true, Model::D, vec![scp.root()]);
    let amf = Running::consumer(config).await;
    assert_eq!([outcome(&ask(&amf, AM_DATA).await), outcome(&ask(&amf, AM_DATA).await)], ["200", "200"]);

    let [asked] = &nrf.asked("/oauth2")[..] else { panic!("one token request is enough") };
    assert!(
        asked.header("user-agent").starts_with("SCP") && asked.headers().contains_key("3gpp-sbi-client-credentials")
    );
    let sent = |hop: &crate::flow::Hop| {
        ["3gpp-sbi-access-scope", "authorization"].map(|name| hop.request.header(name).is_some())
    };
    assert_eq!(amf.hops().iter().map(sent).collect::<Vec<_>>(), [[true, false], [false, true]]);

    let posing = Discovery::service("nudm-sdm").with("requester-nf-instance-id", udm.config().instance_id);
    assert_eq!(amf.inside().request(Method::GET, &posing, AM_DATA).send().await.unwrap().status(), 403);
}

#[tokio::test]
async fn an_scp_never_gives_one_consumer_the_token_of_another() {
    let nrf = Nrf::start().await;
    let (udm, scp) = (nrf.udm(json!({})).await, nrf.scp().await);
    let [a, b] = ["a", "b"].map(|name| NfInstanceId::of_fqdn(name).to_string());
    for consumer in [&a, &b, &a] {
        let response = scp.get(AM_DATA, &with(&FIND_UDM, &[SCOPE, (REQUESTER, consumer)])).await;
        assert_eq!(&subject(&udm.last()), consumer);
        assert_eq!(response.header("3gpp-sbi-access-token"), udm.last().header("authorization"));
    }
    assert_eq!(nrf.asked("/oauth2").len(), 2);
}

#[tokio::test]
async fn an_scp_gets_a_token_only_when_the_producer_or_the_request_calls_for_one() {
    let nrf = Nrf::start().await;
    let (udm, scp, id) = (nrf.udm(json!({})).await, nrf.scp().await, issuer().to_string());
    let headers = with(&FIND_UDM, &[(REQUESTER, &id)]);
    scp.get(AM_DATA, &headers).await;
    assert!(nrf.asked("/oauth2").is_empty());
    udm.answer(
        |request| {
            if request.headers().contains_key("authorization") { reply(200, &[]) } else { reply(401, &CHALLENGE) }
        },
    );
    assert_eq!(scp.get(AM_DATA, &headers).await.status(), 200);
    assert_eq!(subject(&udm.last()), id);
}

#[tokio::test]
async fn an_scp_returns_a_challenge_to_the_consumers_own_token_or_to_another_networks_request() {
    let nrf = Nrf::start().await;
    let (udm, scp, id) = (nrf.udm(json!({})).await, nrf.scp().await, issuer().to_string());
    udm.answer(|_| reply(401, &CHALLENGE));
    for header in [("authorization", "Bearer a.b.c"), ("via", "2.0 SEPP-sepp.example")] {
        let response = scp.get(AM_DATA, &with(&FIND_UDM, &[header, (REQUESTER, &id)])).await;
        assert_eq!((outcome(&response), response.header("www-authenticate")), ("401".into(), CHALLENGE[0].1.into()));
    }
    assert_eq!((udm.count(), nrf.asked("/oauth2").len()), (2, 0));
}

#[tokio::test]
async fn an_scp_says_why_it_has_no_token() {
    let nrf = Nrf::start().await;
    let (udm, scp, id) = (Mock::ok().await, nrf.scp().await, issuer().to_string());
    let headers = with(&FIND_UDM, &[SCOPE, (TARGET, udm.url())]);
    let unnamed = scp.get(AM_DATA, &headers).await;
    assert_eq!(outcome(&unnamed), "400 MISSING_ACCESS_TOKEN_INFO");
    assert_eq!(unnamed.value()["invalidParams"][0]["param"], "header 3gpp-Sbi-Discovery-requester-nf-instance-id");
    nrf.answer(|_| message::json(StatusCode::BAD_REQUEST, &json!({ "error": "invalid_scope" })));
    let denied = scp.get(AM_DATA, &with(&headers, &[(REQUESTER, &id)])).await;
    assert_eq!(
        (outcome(&denied), &denied.value()["accessTokenError"]["error"]),
        ("403 ACCESS_TOKEN_DENIED".into(), &json!("invalid_scope"))
    );
}

#[tokio::test]
async fn an_nf_cannot_get_anothers_token_through_a_chain_of_scps() {
    let network = Network::new();
    let nrf = Nrf::with(network.secure(config("nrf", NfType::NRF))).await;
    let udm = Mock::with(network.secure(config("udm", NfType::UDM)), |_| reply(200, &[])).await;
    nrf.add(udm_profile(&udm, json!({})));
    let last = Running::scp(network.secure(nrf.client("last", NfType::SCP))).await;
    let mut first = network.secure(config("first", NfType::SCP));
    first.routing.scps = vec![last.root()];
    let first = Running::scp(first).await;
    let mut poser = network.secure(config("nef", NfType::NEF));
    (poser.routing.model, poser.routing.scps) = (Model::D, vec![first.root()]);
    let poser = Running::consumer(poser).await;

    let posing =
        Discovery::service("nudm-sdm").with("requester-nf-instance-id", issuer()).with("requester-nf-type", "AMF");
    poser.inside().request(Method::GET, &posing, AM_DATA).header(SCOPE.0, SCOPE.1).send().await.unwrap();
    assert_eq!(subject(&udm.last()), poser.config().instance_id.to_string());
    assert!(String::from_utf8_lossy(nrf.asked("/oauth2")[0].body()).contains("nfType=NEF"));
}

/// A token service that grants `scope`, for the instance that is asked for or else for `usual`.
async fn token_service(nrf: &Nrf, scope: &'static str, usual: Audience) -> (Mock, String) {
    let signer = nrf.signer.clone();
    let service = Mock::answering(move |request| {
        let named = form(request, "targetNfInstanceId").map(|id| Audience::Instances(vec![id.parse().unwrap()]));
        let claims = AccessTokenClaims::new(issuer(), issuer(), named.unwrap_or(usual.clone()), scope, now() + 3600);
        message::json(StatusCode::OK, &json!({ "access_token": signer.sign(&claims).unwrap(), "scope": scope }))
    })
    .await;
    let header = format!("nnrf-oauth2: \"{}/oauth2\"", service.url());
    (service, header)
}

fn form(request: &Request, name: &str) -> Option<String> {
    form_urlencoded::parse(request.body()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

#[tokio::test]
async fn an_scp_asks_for_a_token_with_every_factor_that_the_request_has_a_place_for() {
    let nrf = Nrf::start().await;
    let (_udm, scp, consumer) = (nrf.udm(json!({})).await, nrf.scp().await, issuer().to_string());
    let factors = [
        SCOPE,
        (REQUESTER, &*consumer),
        ("3gpp-sbi-discovery-snssais", r#"[{"sst":1}]"#),
        ("3gpp-sbi-discovery-requester-snssais", r#"[{"sst":2}]"#),
        ("3gpp-sbi-discovery-target-nf-set-id", UDM_SET),
        ("3gpp-sbi-discovery-requester-nf-instance-fqdn", "amf.example"),
        ("3gpp-sbi-other-access-scopes", "nudm-uecm"),
    ];
    assert_eq!(scp.get(AM_DATA, &with(&FIND_UDM, &factors)).await.status(), 200);
    let asked = &nrf.asked("/oauth2")[0];
    for (name, value) in [
        ("targetSnssaiList", r#"[{"sst":1}]"#),
        ("requesterSnssaiList", r#"[{"sst":2}]"#),
        ("targetNfSetId", UDM_SET),
        ("requesterFqdn", "amf.example"),
        ("scope", "nudm-sdm nudm-uecm"),
    ] {
        assert_eq!(form(asked, name).as_deref(), Some(value), "{name}");
    }
}

#[tokio::test]
async fn a_token_that_lacks_the_needed_scope_is_denied_and_not_sent() {
    let nrf = Nrf::start().await;
    let (udm, scp, consumer) = (nrf.udm(json!({})).await, nrf.scp().await, issuer().to_string());
    let (_service, uri) = token_service(&nrf, "nudm-uecm", Audience::Type(NfType::UDM)).await;
    let headers = with(&FIND_UDM, &[SCOPE, (REQUESTER, &consumer), ("3gpp-sbi-nrf-uri", &uri)]);
    assert_eq!(outcome(&scp.get(AM_DATA, &headers).await), "403 ACCESS_TOKEN_DENIED");
    assert_eq!(udm.count(), 0);
}

#[tokio::test]
async fn a_token_for_one_instance_is_replaced_when_another_is_selected() {
    let nrf = Nrf::start().await;
    let (dead, alive) = (nrf.udm(json!({})).await, nrf.udm(json!({ "priority": 1 })).await);
    let (scp, consumer) = (nrf.scp().await, issuer().to_string());
    let (_service, uri) = token_service(&nrf, "nudm-sdm", Audience::Instances(vec![dead.config().instance_id])).await;
    dead.kill().await;
    let headers = with(&FIND_UDM, &[SCOPE, (REQUESTER, &consumer), ("3gpp-sbi-nrf-uri", &uri)]);
    assert_eq!(scp.get(AM_DATA, &headers).await.status(), 200);
    let claims = AccessTokenClaims::peek(&alive.last().header("authorization")).unwrap();
    assert_eq!(claims.aud, Audience::Instances(vec![alive.config().instance_id]));
}

#[tokio::test]
async fn a_named_nrf_that_demands_a_token_gets_one_from_its_own_token_service() {
    let (nrf, named) = (Nrf::start().await, Nrf::start().await);
    let (_udm, scp) = (named.udm(json!({})).await, nrf.scp().await);
    let url = named.url();
    let uri = format!(
        "nnrf-disc: \"{url}/nnrf-disc/v1\"; nnrf-oauth2: \"{url}/oauth2\"; oauth2-requested-services: nnrf-disc"
    );
    assert_eq!(scp.get(AM_DATA, &with(&FIND_UDM, &[("3gpp-sbi-nrf-uri", &uri)])).await.status(), 200);
    let claims = AccessTokenClaims::peek(&named.asked("/nnrf-disc")[0].header("authorization")).unwrap();
    assert_eq!(claims.scope, "nnrf-disc");
    assert!(nrf.asked("/oauth2").is_empty());
}
