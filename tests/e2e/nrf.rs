//! The NRF as a process that can crash or run out of disk, and as replicas in a lab.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use sbi_common::{
    Host, NodeConfig,
    admin::Fault,
    ids::{ApiRoot, NfInstanceId, NfType},
};
use sbilab::{
    Hop, Lab,
    api::{CallRequest, UeProcedure},
    openapi::OpenApi,
};
use serde_json::{Value, json};

use crate::support::{HOME_UE, Process, Shell, lab, ladder, needed, request, succeed};

const NRF: &str = "nrf --listen 127.0.0.1:0 --plmn 001-01 --heartbeat 600";

/// A client of one NRF process.
struct Client {
    host: Host,
    root: ApiRoot,
}

impl Client {
    async fn of(ready: &Value) -> Self {
        let host = Host::bind(NodeConfig::new("client", NfType::AMF, "001-01".parse().unwrap())).unwrap();
        host.run(async |_| Ok(())).await.unwrap();
        Self { host, root: ready["api_root"].as_str().unwrap().parse().unwrap() }
    }

    /// The status and body; status 0 if no response came.
    async fn send(&self, method: &str, path: &str, body: Option<Value>) -> (u16, Value) {
        let mut request = self.host.node().unwrap().request(method.parse().unwrap(), &self.root, path);
        if let Some(body) = body {
            request = request.json(&body);
        }
        match request.send().await {
            Ok(reply) => (reply.status().as_u16(), reply.json().unwrap_or_default()),
            Err(_) => (0, Value::Null),
        }
    }

    async fn register(&self, id: NfInstanceId) -> (u16, Value) {
        let profile = json!({ "nfInstanceId": id, "nfType": "UDM", "nfStatus": "REGISTERED", "fqdn": "udm.example" });
        self.send("PUT", &format!("/nnrf-nfm/v1/nf-instances/{id}"), Some(profile)).await
    }

    async fn udms(&self) -> Vec<NfInstanceId> {
        let (_, result) =
            self.send("GET", "/nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF", None).await;
        let profiles = result["nfInstances"].as_array().unwrap();
        profiles.iter().map(|profile| profile["nfInstanceId"].as_str().unwrap().parse().unwrap()).collect()
    }
}

#[tokio::test]
async fn what_an_nrf_has_acknowledged_survives_kill_9() {
    let shell = Shell::new();
    let (mut nrf, ready) = shell.start(NRF);
    let client = Client::of(&ready).await;
    let subscription = json!({ "nfStatusNotificationUri": "http://127.0.0.1:1/", "subscrCond": { "nfType": "PCF" } });
    let (_, subscription) = client.send("POST", "/nnrf-nfm/v1/subscriptions", Some(subscription)).await;

    // The kill comes while several registrations are under way.
    let acknowledged = std::cell::RefCell::new(Vec::new());
    let process = std::cell::RefCell::new(&mut nrf.0);
    let keep_registering = async |_| {
        while let id = NfInstanceId::random()
            && client.register(id).await.0 == 201
        {
            acknowledged.borrow_mut().push(id);
            if acknowledged.borrow().len() == 50 {
                process.borrow_mut().kill().unwrap();
            }
        }
    };
    futures_util::future::join_all((0..8).map(keep_registering)).await;
    let acknowledged = acknowledged.into_inner();
    assert!(acknowledged.len() >= 50);
    assert_eq!(nrf.wait(), None);

    let (_nrf, ready) = shell.start(NRF);
    let client = Client::of(&ready).await;
    let found = client.udms().await;
    assert!(acknowledged.iter().all(|id| found.contains(id)), "{} of {}", found.len(), acknowledged.len());
    let path = format!("/nnrf-nfm/v1/subscriptions/{}", subscription["subscriptionId"].as_str().unwrap());
    assert_eq!(client.send("DELETE", &path, None).await.0, 204);
}

#[tokio::test]
async fn an_nrf_that_cannot_write_answers_500_and_loses_nothing() {
    let shell = Shell::new();
    // A limit on the size of files stands in for a full disk.
    let script = format!("trap '' XFSZ; ulimit -f 1024; exec \"$0\" {NRF} --json");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_sbilab")]).current_dir(shell.path()).env("RUST_LOG", "off");
    let mut nrf = Process(command.stdout(Stdio::piped()).spawn().unwrap());
    let ready = BufReader::new(nrf.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let client = Client::of(&serde_json::from_str(&ready).unwrap()).await;

    let mut acknowledged = Vec::new();
    let (status, problem) = loop {
        let id = NfInstanceId::random();
        match client.register(id).await {
            (201, _) if acknowledged.len() < 500 => acknowledged.push(id),
            refusal => break refusal,
        }
    };
    assert!(status == 500 && problem["detail"].as_str().unwrap().starts_with("the database"), "{problem}");
    assert!(!acknowledged.is_empty());
    acknowledged.sort();
    assert_eq!(client.udms().await, acknowledged);

    drop(nrf);
    let (_nrf, ready) = shell.start(NRF);
    assert_eq!(Client::of(&ready).await.udms().await, acknowledged);
}

const REPLICAS: &str = "heartbeat: 2s\nnodes:\n  home-nrf2: {}\n";

/// With either replica stopped, NFs register, beat, discover and get tokens at the other.
async fn nfs_fail_over(lab: Lab, supi: &str) {
    for (stopped, other) in [("home-nrf", "home-nrf2"), ("home-nrf2", "home-nrf")] {
        lab.fault(stopped, Fault::Stop { abrupt: true }).await.unwrap();
        // What starts now has nothing cached.
        for node in ["home-scp", "visited-scp", "home-udm1"] {
            lab.fault(node, Fault::Stop { abrupt: true }).await.unwrap();
            lab.fault(node, Fault::Start).await.unwrap();
        }
        lab.fault("home-udm2", Fault::Stop { abrupt: true }).await.unwrap();
        let is_settled = |status: &sbilab::api::Status| {
            let nrf = status.nodes.iter().find(|node| node.name == other).unwrap();
            nrf.registry
                .iter()
                .flat_map(|it| &it.profiles)
                .all(|nf| (nf.status == "SUSPENDED") == (nf.name == "home-udm2"))
        };
        lab.wait_for(is_settled).await.unwrap();
        for at in ["home", "visited"] {
            succeed(&lab, request(UeProcedure::Register, supi).at(at)).await;
        }
        for node in [stopped, "home-udm2"] {
            lab.fault(node, Fault::Start).await.unwrap();
        }
    }
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nfs_fail_over_between_nrf_replicas() {
    nfs_fail_over(lab(REPLICAS).await, HOME_UE).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn nfs_fail_over_between_nrf_replicas_on_postgres() {
    let url = std::env::var("SBILAB_POSTGRES").expect("this test needs SBILAB_POSTGRES");
    // Schemas are named by PLMN id, so these keep it apart from other tests on the same server.
    let yaml = format!("{REPLICAS}plmns:\n  home: {{id: 295-10}}\n  visited: {{id: 295-11}}\n");
    nfs_fail_over(Lab::builder().yaml(yaml).database(url).start().await.unwrap(), "imsi-295100000000001").await;
}

/// What the lab's own procedures never ask of an NRF, done by hand. Gives every hop of the lab.
async fn use_the_rest_of_the_api() -> Vec<Hop> {
    let lab = lab("").await;
    let root = |node: &str| lab.host(node).unwrap().api_root().clone();
    let call = async |node: &str, method: &str, path: &str, body: Value, status: u16| {
        let nrf = root(&format!("{}-nrf", node.split('-').next().unwrap()));
        let mut request = CallRequest::new(node, method, format!("{nrf}{path}")).body(body);
        if method == "PATCH" {
            request = request.header("content-type", "application/json-patch+json");
        }
        let hops = lab.call(request).await.unwrap().hops;
        assert_eq!(hops[0].status, Some(status), "{}", ladder(&hops));
        hops
    };
    for path in ["/bootstrapping", "/nnrf-nfm/v1/nf-instances?nf-type=UDM&page-size=1&page-number=2"] {
        call("home-amf1", "GET", path, Value::Null, 200).await;
    }
    let search = "/nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF";
    call(
        "home-amf1",
        "GET",
        &format!("{search}&requester-features=20&preferred-locality=east&limit=1"),
        Value::Null,
        200,
    )
    .await;
    let hops = call("home-amf1", "GET", &format!("{search}&service-names=nudm-ee"), Value::Null, 200).await;
    assert!(ladder(&hops).contains("left out home-udm2: it does not offer nudm-ee"), "{}", ladder(&hops));

    let callback = format!("{}/from-abroad", root("visited-amf1"));
    let subscription = json!({
        "nfStatusNotificationUri": callback,
        "plmnId": { "mcc": "001", "mnc": "01" },
        "reqNfType": "AMF",
        "subscrCond": { "nfType": "UDM" },
    });
    let hops = call("visited-amf1", "POST", "/nnrf-nfm/v1/subscriptions", subscription, 201).await;
    let path =
        format!("/nnrf-nfm/v1/subscriptions/{}", hops[0].response.json().unwrap()["subscriptionId"].as_str().unwrap());
    lab.fault("home-udm2", Fault::Stop { abrupt: false }).await.unwrap();
    lab.fault("home-udm2", Fault::Start).await.unwrap();
    for event in ["NF_DEREGISTERED", "NF_REGISTERED"] {
        let tells = |hop: &Hop| hop.request.json().is_some_and(|data| data["event"] == event);
        lab.wait_for_hop(|hop| hop.to == "visited-amf1" && hop.path() == "/from-abroad" && tells(hop)).await.unwrap();
    }
    let renewal = json!([{ "op": "replace", "path": "/validityTime", "value": "2999-01-01T00:00:00Z" }]);
    call("visited-amf1", "PATCH", &path, renewal, 200).await;
    call("visited-amf1", "DELETE", &path, Value::Null, 204).await;
    lab.flows().await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_subscriber_in_another_plmn_is_notified_through_the_sepps() {
    let hops = use_the_rest_of_the_api().await;
    assert!(hops.iter().any(|hop| hop.path() == "/from-abroad" && hop.to == "home-sepp"));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs 3GPP's OpenAPI files"]
async fn the_nrfs_messages_fit_3gpps_schemas() {
    let api = OpenApi::open(&needed("SBILAB_OPENAPI")).unwrap();
    let hops = use_the_rest_of_the_api().await;
    let of_nrf = hops.iter().filter(|hop| hop.from.ends_with("nrf") || hop.to.ends_with("nrf"));
    let verdicts: Vec<_> = of_nrf.map(|hop| (hop.path(), api.check(hop))).collect();
    let violations: Vec<_> = verdicts.iter().flat_map(|(_, verdict)| &verdict.violations).collect();
    assert!(violations.is_empty(), "{violations:#?}");
    for kind in ["/bootstrapping", "/nf-instances/", "/subscriptions/", "/nnrf-disc/", "/from-abroad"] {
        let of_kind: Vec<_> = verdicts.iter().filter(|(path, _)| path.contains(kind)).collect();
        assert!(of_kind.iter().any(|(_, verdict)| verdict.unchecked.is_empty()), "{kind}: {of_kind:?}");
    }
}
