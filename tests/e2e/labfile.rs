//! What a lab file asks for is what runs.

use std::path::Path;

use sbi_common::{
    Host, NodeConfig, Port,
    ids::NfType,
    security::{Authority, Credentials, Subject, TokenAlgorithm, TokenVerifier},
    store::Location,
};
use sbilab::{
    Fault, Lab, NodeState,
    api::{CallRequest, UeProcedure::*},
};
use sbilab_nfs::{subscribers::SubscriberRange, udm};
use serde_json::json;

use crate::support::{HOME_UE, Shell, VISITED_UE, lab, ladder, live_a_life, needed, request, route, succeed};

const ONE_PLMN: &str = "plmns: {visited: off}\n";

async fn shipped(name: &str) -> Lab {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("labs/{name}.yaml"));
    let lab = Lab::builder().file(path).start().await.unwrap();
    lab.set_traffic(sbilab::api::TrafficChange::rate(0.0)).await.unwrap();
    lab
}

#[tokio::test]
async fn the_default_file_runs_at_home_and_abroad_with_no_findings() {
    let lab = shipped("default").await;
    for (supi, at) in [(HOME_UE, "home"), (HOME_UE, "visited"), (VISITED_UE, "home")] {
        live_a_life(&lab, supi, at).await;
    }
    let findings: Vec<_> = lab.status().await.unwrap().nodes.into_iter().flat_map(|node| node.findings).collect();
    assert_eq!(findings, []);
}

#[tokio::test]
async fn the_scp_chain_takes_a_call_through_both_domains() {
    let lab = shipped("scp-chain").await;
    let hops = live_a_life(&lab, HOME_UE, "home").await;
    assert_eq!(route(&hops, "/nudm-uecm/")[..3], ["home-amf1", "home-scp1", "home-scp2"], "{}", ladder(&hops));
    lab.fault("home-scp1", Fault::Stop { abrupt: false }).await.unwrap();
    succeed(&lab, request(Register, HOME_UE)).await;
}

#[tokio::test]
async fn the_ipx_lab_carries_n32f_through_its_ipx() {
    let hops = live_a_life(&shipped("ipx").await, HOME_UE, "visited").await;
    assert_eq!(route(&hops, "/nudm-uecm/")[2..5], ["visited-sepp", "ipx1", "home-sepp"]);
    let arrived = hops.iter().find(|hop| hop.to.starts_with("home-udm")).unwrap();
    assert_eq!(arrived.request.header("x-ipx-transit"), Some("ipx1"));
}

#[tokio::test]
async fn three_plmns_roam_with_each_other_on_their_own_terms() {
    let lab = shipped("three-plmns").await;
    live_a_life(&lab, HOME_UE, "third").await;
    live_a_life(&lab, "imsi-001020000000001", "visited").await;
    let status = lab.status().await.unwrap();
    let agreed: Vec<_> = status.node("home-sepp").unwrap().n32.iter().map(|link| link.mechanism.as_deref()).collect();
    assert_eq!(agreed, [Some("PRINS"), Some("TLS")]);
}

#[tokio::test]
async fn a_mock_is_discovered_and_answers_from_its_rules() {
    let lab = shipped("own-nf").await;
    let call = async |method: &str, url: &str| lab.call(CallRequest::new("home-amf1", method, url)).await.unwrap();
    let create =
        CallRequest::new("home-amf1", "POST", "/npcf-am-policy-control/v1/policies").body(json!({"supi": HOME_UE}));
    let created = lab.call(create).await.unwrap();
    assert_eq!(route(&created.hops, "/npcf-"), ["home-amf1", "home-scp", "home-pcf"]);
    assert_eq!((created.status, created.response.json()), (Some(201), Some(json!({"suppFeat": "0"}))));

    let location = created.response.header("location").unwrap();
    assert!(location.ends_with("/policies/1"), "{location}");
    assert_eq!(call("DELETE", location).await.status, Some(204));
    assert_eq!(call("PUT", location).await.response.header("allow"), Some("DELETE, GET"));
    assert_eq!(call("GET", "/npcf-am-policy-control/v1/other").await.status, Some(404));
    let refusal = call("POST", "/nausf-auth/v1/ue-authentications").await;
    assert_eq!(
        (refusal.status, &refusal.response.json().unwrap()["cause"]),
        (Some(403), &json!("AUTHENTICATION_REJECTED"))
    );

    assert_eq!(lab.status().await.unwrap().node("home-nef").unwrap().state, NodeState::External);
    assert!(lab.fault("home-nef", Fault::Start).await.unwrap_err().to_string().contains("external"));
}

#[tokio::test]
async fn each_model_takes_its_own_path_at_home_and_roams() {
    for (model, through_scp, discovers) in
        [("A", false, false), ("B", false, true), ("C", true, true), ("D", true, false)]
    {
        let lab = lab(&format!("model: {model}")).await;
        let hops = live_a_life(&lab, HOME_UE, "home").await;
        assert_eq!(route(&hops, "/nudm-uecm/")[1] == "home-scp", through_scp, "{model}");
        let asked = hops.iter().any(|hop| hop.from == "home-amf1" && hop.service() == "nnrf-disc");
        assert_eq!(asked, discovers, "{model}\n{}", ladder(&hops));
        live_a_life(&lab, HOME_UE, "visited").await;
    }
}

#[tokio::test]
async fn a_plain_lab_is_cleartext_inside_and_keeps_tls_between_its_sepps() {
    let lab = Lab::builder().plain().strict().start().await.unwrap();
    for hop in live_a_life(&lab, HOME_UE, "visited").await {
        let is_n32 = hop.from.ends_with("-sepp") && hop.to.ends_with("-sepp");
        assert_eq!((hop.uri.starts_with("https"), hop.request.header("authorization")), (is_n32, None), "{}", hop.uri);
    }
}

#[tokio::test]
async fn a_nodes_settings_reach_its_profile_and_its_uris() {
    let lab = lab("token-algorithm: RS256\nheartbeat: 7s\nbinding: nf-instance\n\
         plmns: {home: {profiles: [{nfType: CHF, fqdn: chf.example}]}}\n\
         nodes:\n  home-udm*: {priority: 5}\n  home-udm3: {priority: 1, weight: 9, locality: east, prefix: /core, capacity: 500}")
    .await;
    let hops = live_a_life(&lab, HOME_UE, "visited").await;
    let served = hops.iter().find(|hop| hop.to.starts_with("home-udm")).unwrap();
    assert!(served.to == "home-udm3" && served.path().starts_with("/core/nudm-"), "{}", served.uri);
    assert!(served.response.header("3gpp-sbi-binding").unwrap().starts_with("bl=nf-instance"));

    let id = &lab.manifest().node("home-udm3").unwrap().instance_id;
    let get = CallRequest::new("home-udm3", "GET", format!("home-nrf/nnrf-nfm/v1/nf-instances/{id}"));
    let profile = lab.call(get).await.unwrap().response.json().unwrap();
    assert_eq!(json!([profile["capacity"], profile["locality"], profile["heartBeatTimer"]]), json!([9, "east", 7]));
    let status = lab.status().await.unwrap();
    assert_eq!(status.node("home-udm3").unwrap().load.capacity, Some(500));
    assert!(status.node("home-nrf").unwrap().registry.as_ref().unwrap().profiles.iter().any(|it| it.nf_type == "CHF"));
    assert!(TokenVerifier::load(lab.state().join("nodes/home-udm3/token.pub"), TokenAlgorithm::RS256, []).is_ok());
}

#[tokio::test]
async fn nrf_replicas_and_second_scps_and_sepps_stand_in_for_the_first() {
    let nodes = "{nodes: [nrf1, nrf2, scp1, scp2, sepp1, sepp2, amf1, smf1, udm1]}";
    let lab = lab(&format!("plmns: {{home: {nodes}, visited: {nodes}}}")).await;
    for node in ["home-nrf1", "visited-nrf1", "visited-scp1", "home-scp1", "visited-sepp1", "home-sepp1"] {
        lab.fault(node, Fault::Stop { abrupt: true }).await.unwrap();
    }
    let hops = live_a_life(&lab, HOME_UE, "visited").await;
    assert!(hops.iter().any(|hop| hop.from == "visited-sepp2" && hop.to == "home-sepp2"));
}

#[tokio::test]
async fn a_node_can_have_a_certificate_from_the_users_own_ca() {
    let shell = Shell::new();
    let fqdn = "udm.operator.example";
    let plmn = "001-01".parse().unwrap();
    let authority = Authority::open(shell.path().join("ca"), plmn).unwrap();
    authority
        .issue(shell.path(), &Subject::new(fqdn, sbi_common::ids::NfInstanceId::of_fqdn(fqdn), NfType::UDM))
        .unwrap();
    let file = |fqdn| {
        format!(
            "{ONE_PLMN}nodes:\n  home-udm2: off\n  home-udm1: {{fqdn: {fqdn}, cert: cert.pem, key: key.pem, ca: ca.pem}}"
        )
    };
    let start = || Lab::builder().file(shell.path().join("lab.yaml")).start();

    shell.write("lab.yaml", file("other.example"));
    assert!(start().await.unwrap_err().to_string().contains("cert.pem: not valid for other.example"));
    shell.write("lab.yaml", file(fqdn));
    let hops = succeed(&start().await.unwrap(), request(Register, HOME_UE)).await.hops;
    assert!(hops.iter().any(|hop| hop.to == "home-udm1" && hop.uri.starts_with("https://udm.operator.example:")));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_external_udm_serves_with_what_issue_cert_gave_it() {
    let shell = Shell::new();
    let port = Port::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let root = format!("https://{}", port.address());
    let yaml = format!("{ONE_PLMN}nodes: {{home-udm2: off, home-udm1: {{external: '{root}'}}}}");
    let lab = Lab::builder().yaml(yaml).state(shell.path().join(".sbilab")).start().await.unwrap();
    let issued = shell.json("issue-cert home-udm1");
    let file = |name: &str| issued[name].as_str().unwrap();

    // It knows nothing of the lab but what was printed.
    let mut config = NodeConfig::new("udm1", NfType::UDM, file("plmn").parse().unwrap());
    config.credentials = Some(Credentials::load(file("cert"), file("key"), file("ca")).unwrap());
    config.token_verifier = Some(TokenVerifier::load(file("token_key"), TokenAlgorithm::ES256, []).unwrap());
    config.tls = true;
    config.oauth2 = true;
    config.api_root = Some(root.parse().unwrap());
    config.routing.nrfs.push(issued["peers"][0]["api_root"].as_str().unwrap().parse().unwrap());
    let udm =
        udm::UdmConfig::new(Location::sqlite(shell.path().join("udm.db")), SubscriberRange::defaults(config.plmn, 5));
    let host = Host::new(config, port).unwrap();
    host.run(move |node| udm::start(node, udm.clone())).await.unwrap();
    host.ready().await;

    let hops = succeed(&lab, request(Register, HOME_UE)).await.hops;
    assert_eq!(route(&hops, "/nudm-uecm/"), ["home-amf1", "home-scp", "home-udm1"]);
    lab.wait_for_hop(|hop| hop.from == "home-udm1" && hop.to == "home-nrf" && hop.method == "PUT").await.unwrap();
    host.abort();
}

#[tokio::test]
async fn a_lab_can_use_someone_elses_nrf_and_scp() {
    let shell = Shell::new();
    let (_nrf, nrf) = shell.start("nrf --listen 127.0.0.1:0 --plmn 001-01");
    let (_scp, scp) =
        shell.start(&format!("scp --listen 127.0.0.1:0 --plmn 001-01 --nrf {}", nrf["api_root"].as_str().unwrap()));
    let lab = lab(&format!(
        "{ONE_PLMN}tls: false\noauth2: false\nnodes: {{home-nrf: {{external: {}}}, home-scp: {{external: {}}}}}",
        nrf["api_root"], scp["api_root"]
    ))
    .await;
    lab.wait_for(|status| status.nodes.iter().all(|node| node.state != NodeState::Starting)).await.unwrap();
    let hops = live_a_life(&lab, HOME_UE, "home").await;
    assert!(hops.iter().any(|hop| hop.from == "home-amf1" && hop.to == "home-scp"), "{}", ladder(&hops));
}

#[tokio::test]
async fn a_lab_peers_with_someone_elses_sepp() {
    // A port that is held but not listened on, which the lone SEPP can then bind as well.
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.set_reuseaddr(true).unwrap();
    reserved.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let shell = Shell::new();
    let n32 = reserved.local_addr().unwrap();
    let yaml = format!(
        "plmns: {{visited: {{nodes: [sepp]}}}}\n\
         nodes: {{visited-sepp: {{external: 'https://sepp.5gc.mnc070.mcc999.3gppnetwork.org:{}'}}}}",
        n32.port()
    );
    let lab = Lab::builder().yaml(yaml).state(shell.path().join(".sbilab")).start().await.unwrap();
    shell.ok("issue-cert visited-sepp --output .");
    let home = lab.manifest().node("home-sepp").unwrap();
    let _sepp = shell.start(&format!(
        "sepp --listen 127.0.0.1:0 --n32 {n32} --plmn 999-70 --cert cert.pem --key key.pem --ca ca.pem --security tls \
         --partner {} --partner-plmn 001-01 --partner-ca ca-home.pem --resolve {}=127.0.0.1:1",
        home.n32.as_ref().unwrap(),
        home.fqdn
    ));
    let status = lab.wait_for(|status| status.node("home-sepp").unwrap().n32[0].established).await.unwrap();
    assert_eq!(status.node("home-sepp").unwrap().n32[0].mechanism.as_deref(), Some("TLS"));
}

#[tokio::test]
#[ignore = "needs 3GPP's OpenAPI files in SBILAB_OPENAPI"]
async fn with_openapi_a_wrong_body_becomes_a_finding_against_its_sender() {
    let mock = "nodes: {home-pcf: {mock: {path: '/npcf-am-policy-control/v1/policies/{id}', body: {request: 7}}}}";
    let lab = Lab::builder().yaml(format!("{ONE_PLMN}{mock}")).openapi(needed("SBILAB_OPENAPI")).start().await.unwrap();
    lab.call(CallRequest::new("home-amf1", "GET", "/npcf-am-policy-control/v1/policies/1")).await.unwrap();
    lab.flows().await.unwrap();
    let findings: Vec<_> = lab.status().await.unwrap().nodes.into_iter().flat_map(|node| node.findings).collect();
    assert!(
        !findings.is_empty() && findings.iter().all(|it| it.peer == "home-pcf" && it.clause.contains("TS29507")),
        "{findings:#?}"
    );
}
