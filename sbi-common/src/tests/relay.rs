//! An SCP forwarding: 6.10.2, 6.10.4, 6.10.8 to 6.10.10 and 6.13.

use super::rig::*;
use crate::routing::Route;

async fn scp(name: &str, change: impl FnOnce(&mut NodeConfig)) -> Running {
    let mut config = config(name, NfType::SCP);
    change(&mut config);
    Running::scp(config).await
}

fn via(scp: &Running) -> String {
    format!("2.0 SCP-{}", scp.config().fqdn)
}

#[tokio::test]
async fn bodies_queries_and_repeated_headers_pass_byte_for_byte() {
    let (scp, udm) = (scp("scp", |_| {}).await, Mock::answering(|request| Response::new(request.body().clone())).await);
    let (path, body) = (format!("{AM_DATA}?a=%7b+x%7D&a=&b"), &b"{ not json \xff"[..]);
    let headers = [
        (TARGET, udm.url()),
        ("x-twice", "b"),
        ("content-encoding", "br"),
        ("x-twice", "a"),
        ("3gpp-sbi-correlation-info", "imsi-12345"),
    ];
    assert_eq!(scp.call(Method::POST, &path, &headers, body).await.body(), body);
    let got = udm.last();
    assert_eq!(got.uri().to_string(), format!("{}{path}", udm.url()));
    assert_eq!(got.headers().get_all("x-twice").iter().collect::<Vec<_>>(), ["b", "a"]);
    assert_eq!(
        [got.header(TARGET), got.header("via"), got.header("3gpp-sbi-correlation-info")],
        ["", &via(&scp), "imsi-12345"]
    );
}

#[tokio::test]
async fn the_scps_prefix_and_the_cache_key_give_way_to_the_targets_prefix() {
    let (scp, udm) =
        (scp("scp", |config| config.api_root = "http://scp.example/1/2".parse().ok()).await, Mock::ok().await);
    scp.get(&format!("/1/2{AM_DATA}?ck=1f&check=1"), &[(TARGET, &format!("{}/a/b", udm.url()))]).await;
    assert_eq!(udm.last().uri().path_and_query().unwrap().as_str(), format!("/a/b{AM_DATA}?check=1"));
}

#[tokio::test]
async fn an_scp_that_the_nf_does_not_know_routes_by_authority() {
    let (scp, udm) = (scp("scp", |_| {}).await, Mock::ok().await);
    let intercepted = request(Method::GET, &format!("{}{AM_DATA}", udm.url()), &[], "");
    assert_eq!(exchange(&connect(scp.config().listen).await, intercepted).await.unwrap().status(), 200);
    assert_eq!(udm.last().header("via"), via(&scp));
    assert_eq!(outcome(&scp.get(AM_DATA, &[]).await), "400 MANDATORY_IE_MISSING");
}

#[tokio::test]
async fn its_own_errors_have_server_and_relayed_ones_have_via() {
    let (scp, udm) = (scp("scp", |_| {}).await, Mock::answering(|_| refusal(Cause::SUBSCRIPTION_NOT_FOUND)).await);
    let relayed = scp.get(AM_DATA, &[(TARGET, udm.url())]).await;
    assert_eq!(
        [outcome(&relayed), relayed.header("via"), relayed.header("server")],
        ["404 SUBSCRIPTION_NOT_FOUND", &via(&scp), &format!("UDM-{}", udm.id())]
    );
    udm.kill().await;
    for (target, expected) in [
        (udm.url(), "504 TARGET_NF_NOT_REACHABLE"),
        ("http://udm.5gc.mnc070.mcc999.3gppnetwork.org", "504 TARGET_PLMN_NOT_REACHABLE"),
        ("udm", "400 MANDATORY_IE_INCORRECT"),
    ] {
        let own = scp.get(AM_DATA, &[(TARGET, target)]).await;
        assert_eq!(
            [outcome(&own), own.header("via"), own.header("server")],
            [expected, "", &format!("SCP-{}", scp.config().fqdn)]
        );
    }
}

#[tokio::test]
async fn a_relative_location_is_made_absolute() {
    let (scp, smf) = (scp("scp", |_| {}).await, Mock::answering(|_| reply(201, &[("location", "contexts/7")])).await);
    let created = scp.call(Method::POST, "/nsmf-x/v1/contexts", &[(TARGET, smf.url())], "{}").await;
    assert_eq!(created.header("location"), format!("{}/nsmf-x/v1/contexts/7", smf.url()));
}

#[tokio::test]
async fn a_redirect_is_followed_unless_the_consumer_wants_no_retries() {
    let (scp, old, new) = (scp("scp", |_| {}).await, Mock::ok().await, Mock::ok().await);
    old.fault(Fault::Redirect { to: new.root() }).await.unwrap();
    let followed = scp.get(AM_DATA, &[(TARGET, old.url())]).await;
    assert_eq!([outcome(&followed), followed.header(TARGET)], ["200", new.url()]);
    assert_eq!(scp.get(AM_DATA, &[(TARGET, old.url()), ("3gpp-sbi-retry-info", "no-retries")]).await.status(), 307);
}

#[tokio::test]
async fn a_redirect_to_another_path_or_another_scp_reaches_the_consumer_with_its_location() {
    let (scp, new) = (scp("scp", |_| {}).await, Mock::ok().await);
    let location = format!("{}/nudm-sdm/v2/elsewhere", new.url());
    let header = location.clone();
    let old = Mock::answering(move |_| reply(308, &[("location", &header)])).await;
    let passed = scp.get(AM_DATA, &[(TARGET, old.url())]).await;
    assert_eq!([outcome(&passed), passed.header("location")], ["308", &location]);

    scp.fault(Fault::Redirect { to: new.root() }).await.unwrap();
    let own = scp.get(AM_DATA, &[(TARGET, old.url())]).await;
    assert_eq!(own.value(), json!({ "cause": "SCP_REDIRECTION", "targetScp": new.url() }));
    assert_eq!((own.header("location"), new.count()), (format!("{}{AM_DATA}", new.url()), 0));
}

#[tokio::test]
async fn the_next_scp_gets_the_routing_headers_and_one_hop_less() {
    let next = Mock::ok().await;
    let scp = scp("scp", |config| config.routing.scps = vec![next.root()]).await;
    let binding = ("3gpp-sbi-routing-binding", &*format!("bl=nf-set; nfset={UDM_SET}"));
    let hops = |left| with(&FIND_UDM, &[binding, ("3gpp-sbi-max-forward-hops", left)]);
    scp.get(AM_DATA, &hops("3; nodetype=scp")).await;
    assert!(hops("2; nodetype=scp").iter().all(|(name, value)| next.last().header(name) == *value));
    assert_eq!(outcome(&scp.get(AM_DATA, &hops("0; nodetype=scp")).await), "502 MAX_SCP_HOPS_REACHED");
}

#[tokio::test]
async fn a_loop_of_scps_is_found_by_via_or_else_ends_at_the_hop_limit() {
    for (by_via, expected) in [(true, "400 MSG_LOOP_DETECTED"), (false, "502 MAX_SCP_HOPS_REACHED")] {
        let directory = std::sync::Arc::<crate::Directory>::default();
        let mut scps = Vec::new();
        for (name, next) in [("a", "b"), ("b", "a")] {
            let next = format!("http://{next}.{}", HOME.domain()).parse().unwrap();
            let scp = scp(name, |config| {
                (config.routing.scps, config.routing.max_hops, config.directory) =
                    (vec![next], Some(5), directory.clone());
                config.mechanisms.loop_detection = by_via;
            });
            let scp = scp.await;
            directory.insert(crate::Entry::new(name, &scp.config().fqdn, scp.config().listen));
            scps.push(scp);
        }
        assert_eq!(outcome(&scps[0].get(AM_DATA, &FIND_UDM).await), expected);
    }
}

#[tokio::test]
async fn a_static_route_takes_only_what_it_matches() {
    let (next, target) = (Mock::ok().await, Mock::ok().await);
    let route = Route { nf_type: Some(NfType::UDM), ..Route::via(next.root()) };
    let scp = scp("scp", |config| config.routing.routes = vec![route]).await;
    for path in [AM_DATA, "/nsmf-pdusession/v1/x"] {
        scp.get(path, &[(TARGET, target.url())]).await;
    }
    assert_eq!([next.last().uri().path(), target.last().uri().path()], [AM_DATA, "/nsmf-pdusession/v1/x"]);
    let binding = ("3gpp-sbi-routing-binding", "bl=nf-set; nfset=set1.udmset.5gc.mnc001.mcc001");
    scp.get("/told", &[(TARGET, target.url()), ("3gpp-sbi-callback", "Nudr_DataRepository_Notify"), binding]).await;
    assert_eq!(next.last().uri().path(), "/told");
}

#[tokio::test]
async fn a_target_in_another_scp_domain_is_reached_through_an_scp_of_that_domain() {
    let nrf = Nrf::start().await;
    let (udm, east) = (nrf.udm(json!({ "scpDomains": ["east"] })).await, Mock::ok().await);
    let ports = json!({ "scpPorts": { "http": east.config().listen.port() } });
    nrf.add(json!({ "nfInstanceId": east.id(), "nfType": "SCP", "ipv4Addresses": ["127.0.0.1"], "scpInfo": ports, "scpDomains": ["east"] }));
    let west = scp("west", |config| {
        (config.routing.nrfs, config.routing.scp_domains) = (vec![nrf.root()], vec!["west".into()])
    })
    .await;
    west.get(AM_DATA, &FIND_UDM).await;
    west.get(AM_DATA, &[(TARGET, udm.url())]).await;
    assert_eq!((east.count(), udm.count(), east.seen()[0].header(TARGET)), (2, 0, udm.url().to_owned()));
}

#[tokio::test]
async fn another_network_is_reached_through_the_sepp_without_the_assertion() {
    let sepp = Mock::ok().await;
    let scp = scp("scp", |config| config.routing.sepps = vec![sepp.root()]).await;
    let abroad = "https://udm.5gc.mnc070.mcc999.3gppnetwork.org";
    scp.get(AM_DATA, &[(TARGET, abroad), ("3gpp-sbi-client-credentials", "a.b.c")]).await;
    assert_eq!([sepp.last().header(TARGET), sepp.last().header("3gpp-sbi-client-credentials")], [abroad, ""]);
}

#[tokio::test]
async fn peer_info_names_the_scp_and_the_chosen_producer() {
    let nrf = Nrf::start().await;
    let (udm, scp, amf) = (nrf.udm(json!({})).await, nrf.scp().await, issuer());
    let (name, fqdn) = ("3gpp-sbi-nf-peer-info", format!("SCP-{}", scp.config().fqdn));
    let given = format!("srcinst={amf}; dstscp={fqdn}");
    let response = scp.get(AM_DATA, &with(&FIND_UDM, &[(name, &given)])).await;
    assert_eq!(udm.last().header(name), format!("srcinst={amf}; srcscp={fqdn}; dstinst={}; dstservinst=sdm", udm.id()));
    assert_eq!(response.header(name), format!("srcinst={}; srcservinst=sdm; srcscp={fqdn}; dstinst={amf}", udm.id()));
    udm.kill().await;
    assert_eq!(
        scp.get(AM_DATA, &with(&FIND_UDM, &[(name, &given)])).await.header(name),
        format!("srcscp={fqdn}; dstinst={amf}")
    );
}

#[tokio::test]
async fn an_allow_list_binds_targets_producers_nrf_uris_and_redirects() {
    let nrf = Nrf::start().await;
    let (listed, unlisted) = (Mock::ok().await, nrf.udm(json!({})).await);
    let list = vec![listed.api_root().authority().as_str().parse().unwrap()];
    let scp = scp("scp", |config| (config.routing.nrfs, config.routing.allow) = (vec![nrf.root()], Some(list))).await;
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, listed.url())]).await), "200");
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, unlisted.url())]).await), "403");
    assert_eq!(outcome(&scp.get(AM_DATA, &FIND_UDM).await), "400 NF_DISCOVERY_FAILURE");
    let named = format!("nnrf-disc: \"{}/nnrf-disc/v1\"", unlisted.url());
    assert_eq!(outcome(&scp.get(AM_DATA, &with(&FIND_UDM, &[("3gpp-sbi-nrf-uri", &named)])).await), "403");
    listed.fault(Fault::Redirect { to: unlisted.root() }).await.unwrap();
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, listed.url())]).await), "307");
    assert_eq!(unlisted.count(), 0);
}

#[tokio::test]
async fn by_default_a_name_is_relayed_to_only_if_it_is_registered() {
    // The lab never resolves these names, so nothing leaves the process either way.
    let [registered, unknown] = ["a", "b"].map(|label| format!("{label}.{}", HOME.domain()));
    let nrf = Nrf::start().await;
    nrf.add(json!({ "nfInstanceId": issuer(), "nfType": "PCF", "fqdn": registered }));
    let scp = nrf.scp().await;
    assert_eq!(outcome(&scp.get(AM_DATA, &[(TARGET, &format!("http://{unknown}"))]).await), "403");
    assert_eq!(
        outcome(&scp.get(AM_DATA, &[(TARGET, &format!("http://{registered}"))]).await),
        "504 TARGET_NF_NOT_REACHABLE"
    );
}

#[tokio::test]
async fn a_producer_that_a_named_nrf_found_is_not_taken_for_registered() {
    let (own, named) = (Nrf::start().await, Nrf::start().await);
    let elsewhere = format!("http://elsewhere.{}", HOME.domain());
    let _udm = named.udm(json!({ "service": { "apiPrefix": elsewhere } })).await;
    let uri = format!("nnrf-disc: \"{}/nnrf-disc/v1\"", named.url());
    assert_eq!(outcome(&own.scp().await.get(AM_DATA, &with(&FIND_UDM, &[("3gpp-sbi-nrf-uri", &uri)])).await), "403");
}

#[tokio::test]
async fn a_malformed_via_entry_does_not_hide_a_loop() {
    let (scp, udm) = (scp("scp", |_| {}).await, Mock::ok().await);
    let response = scp.get(AM_DATA, &[(TARGET, udm.url()), ("via", &format!("x, {}", via(&scp)))]).await;
    assert_eq!(outcome(&response), "400 MSG_LOOP_DETECTED");
}
