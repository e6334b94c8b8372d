//! Who may do what: every cell of the table in docs/security.md, against a lab.

use bytes::Bytes;
use http::{Method, header::USER_AGENT};
use sbi_common::{
    Host, Problem, Request, Response,
    client::SendError,
    ids::{ApiRoot, NfInstanceId},
};
use sbilab::{Hop, Lab, api::UeProcedure::Register};
use serde_json::{Value, json};

use crate::support::{HOME_UE, VISITED_UE, lab, request, succeed};

const PAGE: &str = include_str!("../../docs/security.md");
const LAB: &str = "
nodes:
  home-nef: {mock: {path: /nnef-pfdmanagement/v1/applications}}
  visited-nef: {mock: {path: /nnef-pfdmanagement/v1/applications}}
  home-smf*: {profile: {allowedNfTypes: [AMF, SMF, SCP]}}
";

/// The table's columns: the sender's network, and the proxy that it sends to. Every target is at home.
const PATHS: [(&str, Option<&str>); 4] =
    [("home", None), ("home", Some("scp")), ("visited", Some("scp")), ("visited", Some("sepp"))];

/// One NF that sends by one path, with its own certificate and whatever headers it likes.
#[derive(Clone, Copy)]
struct Sender<'a> {
    lab: &'a Lab,
    network: &'a str,
    name: &'a str,
    proxy: Option<&'a str>,
}

impl<'a> Sender<'a> {
    fn host(&self) -> &'a Host {
        self.lab.host(&format!("{}-{}", self.network, self.name)).unwrap()
    }

    /// Another NF of the same network, on the same path.
    fn neighbour(&self, name: &'a str) -> Self {
        Self { name, ..*self }
    }

    fn id(&self) -> NfInstanceId {
        self.host().config().instance_id
    }

    fn plmn(&self) -> Value {
        json!(self.host().config().plmn)
    }

    fn other_plmn(&self) -> sbi_common::ids::PlmnId {
        if self.network == "home" { "999-70" } else { "001-01" }.parse().unwrap()
    }

    /// `request` with this NF's User-Agent, whoever sends it.
    fn signs(&self, request: Request) -> Request {
        with(request, USER_AGENT.as_str(), &format!("{}-{}", self.host().config().nf_type, self.id()))
    }

    async fn try_send(&self, target: &ApiRoot, mut request: Request) -> Result<Response, SendError> {
        let mut next_hop = target;
        if let Some(proxy) = self.proxy {
            next_hop = self.neighbour(proxy).host().api_root();
            request = with(request, "3gpp-sbi-target-apiroot", target.as_str());
        }
        let credentials = self.host().config().credentials.clone().unwrap();
        // It trusts whichever CA it needs to, so that any refusal is the server's.
        let server = if self.proxy.is_some() { self.host() } else { self.lab.host("home-nrf").unwrap() };
        let tls = credentials.client_config(server.config().credentials.as_ref().unwrap().anchor()).unwrap();
        self.host().node().unwrap().hop_client(Some(tls)).send(next_hop, request).await
    }

    async fn send(&self, node: &str, request: Request) -> Response {
        self.try_send(self.lab.host(node).unwrap().api_root(), request).await.unwrap()
    }

    /// Posts to a callback URI.
    async fn notify(&self, uri: &str, body: &Value) -> Response {
        let (target, path) = ApiRoot::split_authority(uri).unwrap();
        let request = with(post(path.as_str(), body), "3gpp-sbi-callback", "Nudm_SDM_Notification");
        self.try_send(&target, request).await.unwrap()
    }

    /// Its own request for a token for the home UDM, but for `changes` to the form.
    fn token_request(&self, changes: Value) -> Request {
        let mut form = json!({
            "grant_type": "client_credentials",
            "nfInstanceId": self.id(),
            "nfType": self.host().config().nf_type,
            "targetNfType": "UDM",
            "scope": "nudm-sdm",
            "requesterPlmn": self.plmn(),
        });
        form.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let fields = form.as_object().unwrap().iter().map(|(name, value)| (name, text(value)));
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        let request = post("/oauth2/token", &Value::Null).map(|_| body.into());
        with(request, "content-type", "application/x-www-form-urlencoded")
    }

    /// A request for subscriber data with a token of its own.
    async fn authorized_read(&self) -> Request {
        let response = self.send("home-nrf", self.token_request(json!({}))).await;
        let body: Value = serde_json::from_slice(response.body()).unwrap();
        with(read(), "authorization", &format!("Bearer {}", body["access_token"].as_str().unwrap()))
    }
}

fn get(uri: &str) -> Request {
    http::Request::get(uri).body(Bytes::new()).unwrap()
}

fn post(uri: &str, body: &Value) -> Request {
    http::Request::post(uri).header("content-type", "application/json").body(body.to_string().into()).unwrap()
}

fn with(mut request: Request, name: &'static str, value: &str) -> Request {
    request.headers_mut().insert(name, value.parse().unwrap());
    request
}

fn read() -> Request {
    get(&format!("/nudm-sdm/v2/{HOME_UE}/am-data"))
}

/// The value of an attribute in the first request that has it.
fn sent(hops: &[Hop], attribute: &str) -> String {
    hops.iter().find_map(|hop| Some(hop.request.json()?[attribute].as_str()?.to_owned())).unwrap()
}

/// The hops of two registrations at a home AMF, from which a sender takes what it should not know.
struct Overheard {
    subscriber: Vec<Hop>,
    roamer: Vec<Hop>,
}

/// Does what a row of the table says.
async fn attempt(row: &str, nef: Sender<'_>, overheard: &Overheard) -> Response {
    let amf = nef.neighbour("amf1");
    let udm = nef.neighbour("udm1");
    let discovery = |more: &str| get(&format!("/nnrf-disc/v1/nf-instances?target-nf-type=UDM&{more}"));
    let home_amf = nef.lab.host("home-amf1").unwrap();
    let mut deregistration = get(&format!("/nnrf-nfm/v1/nf-instances/{}", home_amf.config().instance_id));
    *deregistration.method_mut() = Method::DELETE;
    let withdrawn = json!({ "deregReason": "SUBSCRIPTION_WITHDRAWN", "accessType": "3GPP_ACCESS" });
    let change = json!({ "op": "REPLACE", "path": "/rfspIndex", "newValue": 1 });
    let changed = json!({ "notifyItems": [{ "resourceId": read().uri().path(), "changes": [change] }] });
    match row {
        "Get a token in its own name" => nef.send("home-nrf", nef.token_request(json!({}))).await,
        "Get a token in another NF's name" => nef.send("home-nrf", amf.signs(amf.token_request(json!({})))).await,
        "Get a token as another type of NF" => {
            nef.send("home-nrf", nef.token_request(json!({ "nfType": "AMF" }))).await
        }
        "Get a token as an NF of another network" => {
            nef.send("home-nrf", nef.token_request(json!({ "requesterPlmn": nef.other_plmn() }))).await
        }
        "Get a token while posing as an NRF or an SCP" => {
            let relayed = with(amf.token_request(json!({})), "via", "2.0 SCP-scp.example");
            nef.send("home-nrf", nef.neighbour("nrf").signs(relayed)).await
        }
        "Get a token that the producer's `allowedNfTypes` rules out" => {
            nef.send("home-nrf", nef.token_request(json!({ "targetNfType": "SMF", "scope": "nsmf-pdusession" }))).await
        }
        "Have an SCP get a token in another NF's name" => {
            let mut request = with(amf.signs(read()), "3gpp-sbi-access-scope", "nudm-sdm");
            request = with(request, "3gpp-sbi-discovery-target-nf-type", "UDM");
            request = with(request, "3gpp-sbi-discovery-requester-nf-type", "AMF");
            request = with(request, "3gpp-sbi-discovery-requester-nf-instance-id", &amf.id().to_string());
            nef.send("home-udm1", request).await
        }
        "Call a producer with its own token" => nef.send("home-udm1", nef.authorized_read().await).await,
        "Call a producer with no token" => nef.send("home-udm1", read()).await,
        "Call a producer with another NF's token" => {
            nef.send("home-udm1", amf.signs(amf.authorized_read().await)).await
        }
        "Name another network as its origin" => {
            let origin = nef.other_plmn().to_string();
            nef.send("home-udm1", with(nef.authorized_read().await, "3gpp-sbi-originating-network-id", &origin)).await
        }
        "Discover as what it is" => amf.send("home-nrf", discovery("requester-nf-type=AMF")).await,
        "Discover as another type of NF" => nef.send("home-nrf", amf.signs(discovery("requester-nf-type=AMF"))).await,
        "Discover under another NF's FQDN" => {
            let query = format!("requester-nf-type=NEF&requester-nf-instance-fqdn={}", amf.host().config().fqdn);
            nef.send("home-nrf", discovery(&query)).await
        }
        "Subscribe at the NRF as another type of NF" => {
            let callback = format!("{}/status", nef.host().api_root());
            let body = json!({ "nfStatusNotificationUri": callback, "reqNfType": "AMF" });
            nef.send("home-nrf", amf.signs(post("/nnrf-nfm/v1/subscriptions", &body))).await
        }
        "Deregister another NF" => nef.send("home-nrf", amf.signs(deregistration)).await,
        "Deregister another NF with that NF's assertion" => {
            const HEADER: &str = "3gpp-sbi-client-credentials";
            let own = overheard.subscriber.iter().filter(|hop| hop.from == "home-amf1");
            let assertion = { own }.find_map(|hop| hop.request.header(HEADER)).unwrap();
            nef.send("home-nrf", with(amf.signs(deregistration), HEADER, assertion)).await
        }
        "Send the NRF's status notification" => {
            let notification = post("/nnrf-callback/v1/nf-status", &json!({ "event": "NF_PROFILE_CHANGED" }));
            nef.send("home-amf1", nef.neighbour("nrf").signs(notification)).await
        }
        "As an SMF, use a callback that was given to a UDM" => {
            nef.neighbour("smf1").notify(&sent(&overheard.subscriber, "deregCallbackUri"), &withdrawn).await
        }
        "As a UDM, use a callback that was given to the home UDM" => {
            udm.notify(&sent(&overheard.subscriber, "callbackReference"), &changed).await
        }
        "As a UDM, use a callback that was given to the partner's UDM" => {
            udm.notify(&sent(&overheard.roamer, "callbackReference"), &changed).await
        }
        "As a UDM, guess a callback's URI" => {
            let guess = format!("{}/callbacks/ues/{HOME_UE}/deregistration/{}", home_amf.api_root(), i64::MAX);
            udm.notify(&guess, &withdrawn).await
        }
        _ => panic!("the table's row {row:?} has no test"),
    }
}

/// Each row of the table: what is tried, and the status by each path.
fn table() -> Vec<(&'static str, Vec<&'static str>)> {
    let lines = PAGE.lines().skip_while(|line| !line.starts_with("| An NF tries to")).skip(2);
    let row = |line: &'static str| {
        let mut cells = line.trim_matches('|').split('|').map(|cell| cell.trim().trim_start_matches('*'));
        (cells.next().unwrap(), cells.collect())
    };
    lines.take_while(|line| line.starts_with('|')).map(row).collect()
}

async fn check_table(more: &str) {
    let lab = lab(&format!("{LAB}{more}")).await;
    let register = async |supi| succeed(&lab, request(Register, supi).at("home-amf1")).await.hops;
    let overheard = Overheard { subscriber: register(HOME_UE).await, roamer: register(VISITED_UE).await };
    let table = table();
    assert!(table.len() > 15 && table.iter().all(|(_, statuses)| statuses.len() == PATHS.len()));
    let mut wrong = Vec::new();
    for (row, statuses) in table {
        for ((network, proxy), status) in PATHS.into_iter().zip(statuses) {
            let response = attempt(row, Sender { lab: &lab, network, name: "nef", proxy }, &overheard).await;
            if !status.starts_with(response.status().as_str()) {
                wrong.push(format!("{row}, from {network} by {proxy:?}: {}", Problem::from_response(&response)));
            }
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");

    let around_the_sepps = Sender { lab: &lab, network: "visited", name: "nef", proxy: None };
    assert!(around_the_sepps.try_send(lab.host("home-udm1").unwrap().api_root(), read()).await.is_err());
    let context = lab.command("home-amf1", sbilab_nfs::CONTEXT_COMMAND, json!({ "supi": HOME_UE })).await.unwrap();
    assert!(!context.is_null(), "a refused callback has ended the registration");
    lab.shutdown().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_cell_of_the_table_holds_under_prins() {
    check_table("").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_cell_of_the_table_holds_in_tls_mode() {
    check_table("n32: {security: [tls]}\n").await;
}
