//! PRINS through one IPX, and through two.

use sbi_common::{
    Host, Port, Problem,
    admin::{Fault, PrinsNote, Tampering},
    ids::NfType,
    message,
    security::Credentials,
    server::Listener,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::rig::*;
use crate::{
    IpxRoute,
    cause::CONTEXT_NOT_FOUND,
    ipx::{self, IpxConfig, IpxKey, Route},
    n32f::PROCESS,
};

struct Ipx {
    host: Host,
    port: Port,
    credentials: Credentials,
    key: IpxKey,
}

impl Ipx {
    fn new(name: &str, beside: &Network) -> Self {
        let (plmn, folder) = ("901-01".parse().unwrap(), TempDir::new().unwrap());
        let (config, port) = node(name, "IPX".parse::<NfType>().unwrap(), plmn, &beside.sepp.config().directory);
        let credentials = issue(&folder, plmn, &config.fqdn);
        Self { host: Host::new(config, port.clone()).unwrap(), port, credentials, key: IpxKey::generate().unwrap() }
    }

    fn route(&self, may_modify: &[&str]) -> IpxRoute {
        let fqdn = &self.host.config().fqdn;
        let api_root = format!("https://{fqdn}:{}", self.port.address().port()).parse().unwrap();
        let mut route = IpxRoute::new(fqdn, api_root, self.credentials.anchor().clone(), self.key.public_pem());
        route.may_modify = may_modify.iter().map(|place| place.parse().unwrap()).collect();
        route
    }

    async fn run(&self, routes: Vec<Route>, edits: Value) {
        let mut config = IpxConfig::new(self.port.clone(), self.credentials.clone(), self.key.clone());
        (config.routes, config.edits) = (routes, serde_json::from_value(edits).unwrap());
        self.host.run(move |node| ipx::start(node, config.clone())).await.unwrap();
    }
}

impl Drop for Ipx {
    fn drop(&mut self) {
        self.host.abort();
    }
}

fn to_sepp(network: &Network) -> Route {
    Route::new(network.plmn, network.n32(), network.credentials.anchor().clone())
}

async fn run_through(own: &Network, other: &Network, ipx: IpxRoute) {
    let mut config = own.config(&[other], &prins());
    config.partners[0].ipx = Some(ipx);
    own.run(config).await;
}

async fn through_one_ipx() -> (Network, Network, Ipx) {
    let [a, b] = networks().await;
    let ipx = Ipx::new("ipx", &a);
    let edits = json!([{"at": "header:x-transit", "value": "ipx"}, {"at": "body:/dnn", "value": "roaming"}]);
    ipx.run(vec![to_sepp(&a), to_sepp(&b)], edits).await;
    run_through(&a, &b, ipx.route(&["header:x-transit", "body:/dnn"])).await;
    run_through(&b, &a, ipx.route(&["header:x-transit", "body:/dnn"])).await;
    settled(&a, &b).await;
    (a, b, ipx)
}

#[tokio::test]
async fn an_ipxs_allowed_modifications_reach_the_nf_and_the_record() {
    let (a, b, _ipx) = through_one_ipx().await;
    for (from, to) in [(&a, &b), (&b, &a)] {
        let response = from.call(to, post(AM_DATA, &json!({"supi": SUPI, "dnn": "internet"}))).await;
        assert_eq!(json_of(response.body()), json!({"supi": SUPI, "dnn": "roaming"}));
        assert_eq!(to.mock.last().headers()["x-transit"], "ipx");
    }
    let hop = b.hops().into_iter().find(|hop| hop.path() == PROCESS && hop.from == "ipx").unwrap();
    let note: PrinsNote = serde_json::from_value(hop.notes["prins"].clone()).unwrap();
    assert_eq!(note.request.modifications.len(), 2);
    assert_eq!(b.relation(&a).await.modifiable, ["header:x-transit", "body:/dnn"]);
}

#[tokio::test]
async fn each_fault_of_an_ipx_is_refused_reported_and_recorded() {
    for (how, code, error, served) in [
        (Tampering::Alter, "prins-altered", "INTEGRITY_CHECK_FAILED", 0),
        (Tampering::Exceed, "prins-modification-refused", "MODIFICATIONS_INSTRUCTIONS_FAILED", 0),
        (Tampering::Replay, "prins-replayed", "INTEGRITY_CHECK_FAILED", 1),
    ] {
        let (a, b, ipx) = through_one_ipx().await;
        ipx.host.fault(Fault::Tamper { how }).await.unwrap();
        let response = a.call(&b, get(AM_DATA)).await;
        assert_eq!((response.status().as_u16(), b.mock.count()), (if served == 1 { 200 } else { 403 }, served));
        assert_eq!(b.relation(&a).await.refused, 1);
        assert!(has_decision(&b.hops(), code), "{how:?}");

        eventually("the error is reported", async || b.report().await.counts["n32f_errors_reported"] == 1).await;
        let hops = a.hops();
        let report = hops.iter().find(|hop| hop.path().ends_with("/n32f-error")).unwrap();
        let sent = hops.iter().find(|hop| hop.path() == PROCESS).unwrap();
        let (body, sent_as) = (report.request.json().unwrap(), &sent.notes["prins"]["request"]["visible"]["metaData"]);
        assert_eq!((&body["n32fErrorType"], &body["n32fMessageId"]), (&json!(error), &sent_as["messageId"]));
        assert_eq!(report.trace, sent.trace);
        assert!(a.relation(&b).await.last_error.unwrap().contains(error));

        ipx.host.fault(Fault::Clear).await.unwrap();
        assert_ok(&a.call(&b, get(AM_DATA)).await);
    }
}

#[tokio::test]
async fn with_an_ipx_each_the_partners_key_and_policy_come_from_the_handshake() {
    let [a, b] = networks().await;
    let (ours, theirs) = (Ipx::new("ipxa", &a), Ipx::new("ipxb", &a));
    for (ipx, own, other, next, header) in
        [(&ours, &a, &b, &theirs, "header:x-a"), (&theirs, &b, &a, &ours, "header:x-b")]
    {
        let next = next.route(&[]);
        let routes = vec![to_sepp(own), Route::new(other.plmn, next.api_root, next.anchor)];
        ipx.run(routes, json!([{"at": header, "value": "1"}])).await;
        run_through(own, other, ipx.route(&[header])).await;
    }
    settled(&a, &b).await;
    for (from, to) in [(&a, &b), (&b, &a)] {
        assert_ok(&from.call(to, get(AM_DATA)).await);
        assert!(["x-a", "x-b"].iter().all(|header| to.mock.last().headers().contains_key(*header)));
    }
    ours.host.fault(Fault::Tamper { how: Tampering::Exceed }).await.unwrap();
    assert_refused(&a.call(&b, get(AM_DATA)).await, 403, "UNSPECIFIED", "IPX ipxa.");
}

#[tokio::test]
async fn an_ipx_can_neither_negotiate_nor_send_unprotected_messages() {
    let (a, b, ipx) = through_one_ipx().await;
    let teardown = json!({"sender": a.fqdn(), "supportedSecCapabilityList": ["NONE"]});
    for request in [
        post("/n32c-handshake/v1/exchange-capability", &teardown),
        with(get(AM_DATA), "3gpp-sbi-target-apiroot", b.nf.api_root().as_str()),
    ] {
        assert_refused(&a.knock(&ipx.credentials, &b, request).await.unwrap(), 403, "UNSPECIFIED", "certificate");
    }
}

#[tokio::test]
async fn roaming_fails_clearly_while_the_ipx_is_down_and_keeps_its_context() {
    let (a, b, ipx) = through_one_ipx().await;
    let context = a.relation(&b).await.local_context;
    ipx.host.fault(Fault::Stop { abrupt: true }).await.unwrap();
    assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "could not forward");
    ipx.host.fault(Fault::Start).await.unwrap();
    assert_ok(&a.call(&b, get(AM_DATA)).await);
    assert_eq!(a.relation(&b).await.local_context, context);
}

#[tokio::test]
async fn an_ipx_can_neither_answer_for_the_partner_nor_have_a_request_sent_twice() {
    let [a, b] = networks().await;
    let (ipx, mock) = (Ipx::new("ipx", &a), Mock::default());
    let (port, handler) = (ipx.port.clone(), mock.clone());
    let tls = ipx.credentials.server_config(&[a.credentials.anchor()]).unwrap();
    let listen =
        move |node: sbi_common::Node| node.listen(Listener::new(port.clone()).tls(tls.clone()), handler.clone());
    ipx.host.run(move |node| std::future::ready(listen(node))).await.unwrap();
    run_through(&a, &b, ipx.route(&[])).await;
    run_through(&b, &a, ipx.route(&[])).await;
    settled(&a, &b).await;

    // The mock answers with the request itself.
    assert_refused(&a.call(&b, get(AM_DATA)).await, 502, "INBOUND_SERVER_ERROR", "does not verify");
    eventually("the error is reported", async || b.report().await.counts["n32f_errors_received"] == 1).await;
    mock.answer(|_| message::empty(http::StatusCode::CREATED));
    assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "201");
    mock.answer(|_| Problem::new(CONTEXT_NOT_FOUND, "untrue").into());
    assert_refused(&a.call(&b, get(AM_DATA)).await, 504, "TARGET_PLMN_NOT_REACHABLE", "lost the N32 context");
    assert_eq!(mock.count(), 3);
}
