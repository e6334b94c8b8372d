//! The AMF, SMF and UDM among peers that are not the lab's own, which mocks stand for.

mod foreign_amf;
mod foreign_udm;
mod home_routed;
mod recovery;
mod replay;
mod udm;
mod wireshark;

use base64::{Engine, prelude::BASE64_STANDARD};
use sbi_common::{
    flow::Message,
    multipart::{self, Part},
    nas, ngap, parts,
};
use sbilab::{
    Hop, Lab,
    api::{CallOutcome, CallRequest},
};
use serde_json::{Value, json};

use crate::{support::HOME_UE, ue::Ue};

/// PDU session 5 asks for IPv4 and SSC mode 1, with PTI 7.
const REQUEST: &str = "2e0507c1ffff91a1";
/// The RAN's end is 192.0.2.9 with TEID 1, for flow 1.
const SETUP_RESPONSE: (&str, &str) = ("PDU_RES_SETUP_RSP", "0003e0c0000209000000010001");
const RELEASE_RESPONSE: (&str, &str) = ("PDU_RES_REL_RSP", "00");

fn plmn(name: &str) -> Value {
    if name == "home" { json!({ "mcc": "001", "mnc": "01" }) } else { json!({ "mcc": "999", "mnc": "70" }) }
}

fn octets(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// `base`, with `changes` as a merge patch.
fn merged(base: Value, changes: Value) -> Value {
    let Value::Object(changes) = changes else { return changes };
    let mut base = base.as_object().cloned().unwrap_or_default();
    for (name, change) in changes {
        if change.is_null() {
            base.remove(&name);
        } else {
            let value = base.entry(name).or_insert(Value::Null);
            *value = merged(value.take(), change);
        }
    }
    base.into()
}

/// A cleartext lab of one network, with one of each NF, and with `changes` to its file.
async fn small_lab(changes: Value) -> Lab {
    let file = json!({
        "tls": false,
        "oauth2": false,
        "model": "B",
        "limits": { "response-ms": 60_000 },
        "plmns": { "visited": "off", "home": { "nodes": ["nrf", "amf1", "smf1", "udm1"] } },
    });
    crate::support::lab(&merged(file, changes).to_string()).await
}

/// An AMF that answers a transfer as `transfer` says, and takes any notification.
fn mock_amf(transfer: Value) -> Value {
    let transfer = merged(json!({ "path": "/namf-comm/v1/ue-contexts/{ue}/n1-n2-messages" }), transfer);
    json!({ "mock": [transfer, { "path": "/namf-comm/v1/*" }] })
}

fn willing_amf() -> Value {
    mock_amf(json!({ "body": { "cause": "N1_N2_TRANSFER_INITIATED" } }))
}

/// A POST whose binary parts are given in hexadecimal, with the ids `n1` and `n2`.
async fn post(lab: &Lab, from: &str, url: &str, json: Value, n1: Option<&str>, n2: Option<&str>) -> CallOutcome {
    let request = CallRequest::new(from, "POST", url);
    let mut parts = vec![Part::json(json.to_string())];
    parts.extend(n1.map(|hex| Part::binary(nas::MEDIA_TYPE, "n1", octets(hex))));
    parts.extend(n2.map(|hex| Part::binary(ngap::MEDIA_TYPE, "n2", octets(hex))));
    if parts.len() == 1 {
        return lab.call(request.body(json)).await.unwrap();
    }
    let (content_type, body) = multipart::encode(&parts);
    let mut request = request.header("Content-Type", &content_type);
    request.body_base64 = Some(BASE64_STANDARD.encode(body));
    lab.call(request).await.unwrap()
}

/// A message's JSON, whether or not it has binary parts.
fn root(message: &Message) -> Value {
    let parts = multipart::parse(message.header("content-type").unwrap_or_default(), &message.body);
    let json = parts.map_or(message.body.clone(), |parts| parts[0].body.clone());
    serde_json::from_slice(&json).unwrap_or_default()
}

/// A message's N1 and N2 parts, as one text.
fn decoded(message: &Message) -> String {
    let parts = parts::describe_all(message.header("content-type").unwrap_or_default(), &message.body);
    let lines = parts.iter().map(|part| {
        let fields = Vec::from_iter(part.fields.iter().map(|(name, value)| format!("{name} {value};")));
        format!("{}: {}", part.name, fields.join(" "))
    });
    Vec::from_iter(lines).join("\n")
}

#[track_caller]
fn assert_has(message: &Message, expected: &[&str]) {
    let text = decoded(message);
    assert!(expected.iter().all(|part| text.contains(part)), "{expected:?} are not all in:\n{text}\n{}", root(message));
}

/// The status, and the cause of a ProblemDetails or of an error structure.
fn refusal(outcome: &CallOutcome) -> (u16, String) {
    let body = root(&outcome.response);
    let cause = body["error"]["cause"].as_str().or(body["cause"].as_str());
    (outcome.status.unwrap(), cause.unwrap_or_default().to_owned())
}

async fn wait_for_finding(lab: &Lab, node: &str, part: &str) {
    let has_it =
        |status: &sbilab::api::Status| status.node(node).unwrap().findings.iter().any(|it| it.what.contains(part));
    assert!(
        lab.wait_for(has_it).await.is_ok(),
        "no {part:?} in {:?}",
        lab.status().await.unwrap().node(node).unwrap().findings
    );
}

/// Somebody else's AMF in one of the networks, in front of that network's first SMF.
struct ForeignAmf<'a> {
    lab: &'a Lab,
    network: &'static str,
}

/// An SM context that it has made.
struct SmContext<'a> {
    amf: &'a ForeignAmf<'a>,
    uri: String,
    /// The transfer with the accept or the reject.
    transfer: Hop,
}

impl<'a> ForeignAmf<'a> {
    fn new(lab: &'a Lab) -> Self {
        Self { lab, network: "home" }
    }

    fn name(&self) -> String {
        format!("{}-amf1", self.network)
    }

    fn ue(&self) -> Ue<'a> {
        Ue::new(self.lab, 1)
    }

    async fn create(&self, n1: &str, changes: Value) -> CallOutcome {
        let amf = self.lab.host(&self.name()).unwrap();
        let body = json!({
            "supi": HOME_UE,
            "pduSessionId": 5,
            "dnn": "internet",
            "sNssai": { "sst": 1 },
            "servingNfId": amf.config().instance_id,
            "servingNetwork": plmn(self.network),
            "anType": "3GPP_ACCESS",
            "n1SmMsg": { "contentId": "n1" },
            "smContextStatusUri": format!("{}/namf-comm/v1/status", amf.api_root()),
        });
        let url = format!("{}-smf1/nsmf-pdusession/v1/sm-contexts", self.network);
        post(self.lab, &self.name(), &url, merged(body, changes), Some(n1), None).await
    }

    /// The request with `ending` that the AMF is sent in the course of a trace.
    async fn got(&self, trace: &str, ending: &str) -> Hop {
        let is_it = |hop: &Hop| hop.trace == trace && hop.to == self.name() && hop.path().ends_with(ending);
        self.lab.wait_for_hop(is_it).await.unwrap()
    }

    async fn open(&'a self, n1: &str, changes: Value) -> SmContext<'a> {
        let created = self.create(n1, changes).await;
        assert_eq!(created.status, Some(201), "{}", root(&created.response));
        let uri = created.response.header("location").unwrap().to_owned();
        SmContext { amf: self, uri, transfer: self.got(&created.trace, "/n1-n2-messages").await }
    }

    async fn establish(&'a self, changes: Value) -> SmContext<'a> {
        let context = self.open(REQUEST, changes).await;
        assert_eq!(root(&context.ran_says(SETUP_RESPONSE).await.response)["upCnxState"], "ACTIVATED");
        context
    }
}

impl SmContext<'_> {
    async fn send(&self, body: Value, n1: Option<&str>, n2: Option<&str>) -> CallOutcome {
        post(self.amf.lab, &self.amf.name(), &format!("{}/modify", self.uri), body, n1, n2).await
    }

    async fn update(&self, body: Value) -> CallOutcome {
        self.send(body, None, None).await
    }

    async fn ue_says(&self, n1: &str) -> CallOutcome {
        self.send(json!({ "n1SmMsg": { "contentId": "n1" } }), Some(n1), None).await
    }

    async fn ran_says(&self, n2: (&str, &str)) -> CallOutcome {
        self.update_with_n2(json!({}), n2).await
    }

    async fn update_with_n2(&self, body: Value, (kind, hex): (&str, &str)) -> CallOutcome {
        self.send(merged(body, json!({ "n2SmInfo": { "contentId": "n2" }, "n2SmInfoType": kind })), None, Some(hex))
            .await
    }

    /// The session as its SMF stores it.
    async fn stored(&self) -> Value {
        self.amf.ue().at(&format!("{}-smf1", self.amf.network)).await[0].clone()
    }
}
