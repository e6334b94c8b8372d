//! A partner's SEPP whose every message the test writes, facing a real SEPP.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::StatusCode;
use parking_lot::Mutex;
use sbi_common::{
    Node, Problem, Request, Response,
    client::{Connection, HopClient},
    message,
    security::Credentials,
    server::Listener,
};
use serde_json::{Value, json};
use tokio::net::{TcpListener, TcpStream};

use super::rig::*;
use crate::{
    cause::UNSPECIFIED,
    n32f::PROCESS,
    policy::Suite,
    prins::{MASTER_LABEL, MASTER_LEN, Role, SecurityContext, Sequences},
};

pub(super) const THEIR_ID: &str = "0600AD1855BD6007";
pub(super) const THINGS: &str = "/nudm-sdm/v2/things";

pub(super) struct Scripted {
    /// The real SEPP, and its NF.
    pub(super) ours: Network,
    pub(super) theirs: Network,
    /// What the real SEPP sends on N32.
    pub(super) server: Mock,
    /// How many connections it has open to that server.
    pub(super) connections: Arc<AtomicUsize>,
    client: HopClient,
    /// The context of the last cipher suite negotiation that the test started.
    security: Mutex<Option<Arc<SecurityContext>>>,
}

/// A protection policy that lists these IEs for POST on `path`.
pub(super) fn policy_of(path: &str, ies: Value) -> Value {
    json!({"apiIeMappingList": [{"apiSignature": format!("{{apiRoot}}{path}"), "apiMethod": "POST", "IeList": ies}]})
}

pub(super) fn body_entry(pointer: &str, value: Value) -> Value {
    json!({"iePath": pointer, "ieValueLocation": "BODY", "value": value})
}

/// The part of an n32f-process message that an IPX can read.
pub(super) fn visible(body: &[u8]) -> Value {
    json_of(&BASE64_URL_SAFE_NO_PAD.decode(json_of(body)["reformattedData"]["aad"].as_str().unwrap()).unwrap())
}

/// `base` with the attributes of `changes`.
pub(super) fn merged(mut base: Value, changes: &Value) -> Value {
    json_patch::merge(&mut base, changes);
    base
}

/// A partner's usual answers, with changes to those of the capability exchange and the parameter exchange.
pub(super) fn answers(sender: &str, capability: Value, params: Value) -> impl Fn(&Request) -> Response + use<> {
    let chosen = json!({"sender": sender, "selectedSecCapability": "PRINS", "supportedFeatures": "5"});
    let keyed =
        json!({"n32fContextId": THEIR_ID, "selectedJweCipherSuite": "A128GCM", "selectedJwsCipherSuite": "ES256"});
    move |request| match request.uri().path().rsplit('/').next().unwrap() {
        "exchange-capability" => message::json(StatusCode::OK, &merged(chosen.clone(), &capability)),
        "exchange-params" => message::json(StatusCode::OK, &merged(keyed.clone(), &params)),
        "n32f-process" => Problem::new(UNSPECIFIED, "the test only listens").into(),
        _ => message::empty(StatusCode::NO_CONTENT),
    }
}

/// A port that leads to `server`, and the number of connections that are open through it.
async fn count_connections(server: SocketAddr) -> (u16, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    let count = Arc::new(AtomicUsize::new(0));
    let open = count.clone();
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let open = open.clone();
            open.fetch_add(1, Relaxed);
            tokio::spawn(async move {
                let mut onward = TcpStream::connect(server).await.unwrap();
                tokio::io::copy_bidirectional(&mut client, &mut onward).await.ok();
                open.fetch_sub(1, Relaxed);
            });
        }
    });
    (port, count)
}

impl Scripted {
    /// The real SEPP waits for a handshake, until the test sends one or commands `establish`.
    pub(super) async fn start(policy: Value) -> Self {
        let [ours, theirs] = networks().await;
        let server = Mock::default();
        server.answer(answers(theirs.fqdn(), json!({}), json!({})));
        let tls = theirs.credentials.server_config(&[ours.credentials.anchor()]).unwrap();
        let port = theirs.n32.clone();
        let handler = server.clone();
        let listen = move |node: Node| node.listen(Listener::new(port.clone()).tls(tls.clone()), handler.clone());
        theirs.sepp.run(move |node| std::future::ready(listen(node))).await.unwrap();

        let mut config = ours.config(&[&theirs], &policy);
        config.partners[0].initiate = false;
        let (port, connections) = count_connections(theirs.n32.address()).await;
        config.partners[0].n32 = format!("https://{}:{port}", theirs.fqdn()).parse().unwrap();
        ours.run(config).await;
        let tls = theirs.credentials.client_config(ours.credentials.anchor()).unwrap();
        let client = theirs.nf.node().unwrap().hop_client(Some(tls)).export_key(MASTER_LABEL, MASTER_LEN);
        Self { ours, theirs, server, connections, client, security: Mutex::default() }
    }

    /// The test has started a handshake with the default policies, and it has succeeded.
    pub(super) async fn established() -> Self {
        let scripted = Self::start(json!({})).await;
        assert_ok(&scripted.offer(json!({})).await);
        assert_ok(&scripted.negotiate_suite(json!({})).await);
        scripted
    }

    /// The real SEPP has started a handshake, and has had these answers.
    pub(super) async fn answering(policy: Value, capability: Value, params: Value) -> Self {
        let scripted = Self::start(policy).await;
        scripted.server.answer(answers(scripted.theirs.fqdn(), capability, params));
        scripted.establish().await;
        scripted
    }

    pub(super) async fn establish(&self) {
        // The command gives up sooner than a busy machine may need.
        self.ours.n32_command("establish").await.ok();
        eventually("N32 is established", async || self.is_established().await).await;
    }

    pub(super) async fn is_established(&self) -> bool {
        self.ours.relation(&self.theirs).await.established
    }

    /// A second SEPP of the partner, with a port and a certificate of its own.
    pub(super) fn second_sepp(&self) -> (Mock, String, u16, Credentials) {
        let fqdn = format!("sepp2.{}", self.theirs.plmn.domain());
        let credentials = self.theirs.issue(&fqdn);
        let tls = credentials.server_config(&[self.ours.credentials.anchor()]).unwrap();
        let port = free_port();
        let address = port.address();
        self.ours.sepp.config().directory.insert(sbi_common::Entry::new("b-sepp2", &fqdn, address));
        let mock = Mock::default();
        mock.answer(answers(&fqdn, json!({}), json!({})));
        self.theirs.sepp.node().unwrap().listen(Listener::new(port).tls(tls), mock.clone()).unwrap();
        (mock, fqdn, address.port(), credentials)
    }

    pub(super) async fn send(&self, request: Request) -> Response {
        self.client.send(&self.ours.n32(), request).await.unwrap()
    }

    pub(super) async fn post(&self, operation: &str, body: &Value) -> Response {
        self.send(post(&format!("/n32c-handshake/v1/{operation}"), body)).await
    }

    pub(super) async fn offer(&self, changes: Value) -> Response {
        let offer =
            json!({"sender": self.theirs.fqdn(), "supportedSecCapabilityList": ["PRINS"], "supportedFeatures": "5"});
        self.post("exchange-capability", &merged(offer, &changes)).await
    }

    pub(super) async fn exchange(&self, parts: Value) -> Response {
        self.post("exchange-params", &merged(json!({"n32fContextId": THEIR_ID}), &parts)).await
    }

    pub(super) async fn negotiate_suite(&self, changes: Value) -> Response {
        let suites = json!({"jweCipherSuiteList": ["A128GCM"], "jwsCipherSuiteList": ["ES256"]});
        let response = self.exchange(merged(suites, &changes)).await;
        if response.status() == StatusCode::OK {
            let answer = json_of(response.body());
            let master = response.extensions().get::<Connection>().unwrap().exported_key.as_deref().unwrap();
            let suite: Suite = serde_json::from_value(answer["selectedJweCipherSuite"].clone()).unwrap();
            let our_id = answer["n32fContextId"].as_str().unwrap().to_owned();
            let security =
                SecurityContext::new(master, Role::Initiator, suite, THEIR_ID.into(), our_id, Sequences::default());
            *self.security.lock() = Some(Arc::new(security.unwrap()));
        }
        response
    }

    /// The real SEPP's id for the context.
    pub(super) fn our_id(&self) -> String {
        self.security.lock().as_ref().unwrap().remote_id.clone()
    }

    /// The body of n32f-process for a POST to the real SEPP's NF, with changes to its visible block.
    pub(super) fn seal(&self, changes: Value, secrets: Value) -> Value {
        let block = json!({
            "metaData": {"n32fContextId": self.our_id(), "messageId": "2a", "authorizedIpxId": "NULL"},
            "requestLine": {
                "method": "POST",
                "scheme": "http",
                "authority": self.ours.nf.api_root().authority().as_str(),
                "path": THINGS,
                "protocolVersion": "2",
            },
            "headers": [{"header": "content-type", "value": "application/json"}],
            "payload": [body_entry("/a", json!(1))],
        });
        let secret = json!({ "dataToEncrypt": secrets }).to_string();
        let security = self.security.lock().clone().unwrap();
        json_of(security.seal_request(&merged(block, &changes).to_string(), &secret).unwrap().as_bytes())
    }

    pub(super) async fn process(&self, changes: Value, secrets: Value) -> Response {
        self.send(post(PROCESS, &self.seal(changes, secrets))).await
    }

    /// Whether a plain request under the test's context reaches the NF.
    pub(super) async fn is_served(&self) -> bool {
        let response = self.process(json!({}), json!([])).await;
        response.status() == StatusCode::OK && visible(response.body())["statusLine"] == "200"
    }

    /// What an IPX would see of a request that the real SEPP's NF sends.
    pub(super) async fn visible_of(&self, request: Request) -> Value {
        assert_refused(&self.ours.call(&self.theirs, request).await, 403, "UNSPECIFIED", "only listens");
        visible(self.server.last().body())
    }

    /// The bodies of the real SEPP's requests for one operation.
    pub(super) fn heard(&self, operation: &str) -> Vec<Value> {
        self.server.bodies_at(operation)
    }
}
