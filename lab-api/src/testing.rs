//! Sample hops, for the tests of this crate and of the dashboard.

use lab_api::{
    flow::{Decision, Hop, Message, SeenBy},
    ids::Priority,
};
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

/// 2026-01-01 12:00:00 UTC.
pub(crate) const NOON_US: u64 = 1_767_268_800_000_000;

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(29_500), failure_persistence: None, cases: 128, ..Config::default() }
}

/// A hop that was answered with 200, `start` microseconds after noon.
pub(crate) fn hop(id: &str, from: &str, to: &str, line: &str, start: u64, duration: u64) -> Hop {
    let (method, uri) = line.split_once(' ').unwrap();
    let mut hop = Hop::default();
    hop.trace = "4bf92f35".into();
    hop.id = id.into();
    hop.from = from.into();
    hop.to = to.into();
    hop.method = method.into();
    hop.uri = uri.into();
    hop.status = Some(200);
    hop.seen_by = SeenBy::Both;
    hop.start_us = NOON_US + start;
    hop.duration_us = duration;
    hop.supi = Some("imsi-001010000000001".into());
    hop
}

pub(crate) fn message(headers: &[(&str, &str)], body: &str) -> Message {
    Message::new(headers.iter().map(|&(name, value)| (name.into(), value.into())).collect(), body.to_owned())
}

pub(crate) fn decision(node: &str, code: &str, text: &str, clause: &str) -> Decision {
    serde_json::from_value(json!({"node": node, "code": code, "text": text, "clause": clause})).unwrap()
}

/// One call, hops `a` to `e`: the SCP finds smf1 gone and turns to smf2, which asks the UDM.
pub(crate) fn failover() -> Vec<Hop> {
    let modify = |host: &str| format!("POST https://{host}.example/nsmf-pdusession/v1/sm-contexts/7/modify");
    let get = |host: &str| format!("GET https://{host}.example/nudm-sdm/v2/imsi-001010000000001/sm-data?dnn=ims");
    let mut a = hop("a", "home-amf1", "home-scp", &modify("scp"), 0, 4200);
    let mut b = hop("b", "home-scp", "home-smf1", &modify("smf1"), 150, 400);
    let mut c = hop("c", "home-scp", "home-smf2", &modify("smf2"), 700, 3300);
    let mut d = hop("d", "home-smf2", "home-scp", &get("scp"), 1100, 1500);
    let mut e = hop("e", "home-scp", "home-udm1", &get("udm1"), 1300, 1100);
    let json = ("content-type", "application/json");
    let body = r#"{"upCnxState":"ACTIVATING"}"#;
    let priority = ("3gpp-sbi-message-priority", "22");
    let binding = ("3gpp-sbi-routing-binding", "bl=nf-set; nfset=set1.smfset.5gc.mnc001.mcc001");
    // {"alg":"ES256"} . {"sub":"amf1","scope":"nsmf-pdusession","exp":1767272400}
    let token = "Bearer eyJhbGciOiJFUzI1NiJ9.\
        eyJzdWIiOiJhbWYxIiwic2NvcGUiOiJuc21mLXBkdXNlc3Npb24iLCJleHAiOjE3NjcyNzI0MDB9.c2ln";
    a.procedure = Some("modify".into());
    a.request = message(&[json, priority, binding], body);
    b.request = message(&[json, priority, ("via", "2.0 SCP-scp.example"), ("authorization", token)], body);
    b.status = None;
    b.error = Some("connection refused".into());
    c.request = b.request.clone();
    let why = "chose smf2: smf1 is unreachable and the binding allows the set";
    c.decisions.push(decision("home-scp", "reselected", why, "6.12.1"));
    c.response = message(&[json], r#"{"upCnxState":"ACTIVATED"}"#);
    a.response = c.response.clone();
    a.response.headers.push(("3gpp-sbi-target-apiroot".into(), "https://smf2.example".into()));
    for hop in [&mut d, &mut e] {
        hop.status = Some(404);
        hop.priority = Priority::new(20).unwrap();
        hop.response = message(&[("content-type", "application/problem+json")], r#"{"cause":"DATA_NOT_FOUND"}"#);
    }
    for hop in [&mut a, &mut b, &mut c] {
        hop.priority = Priority::new(22).unwrap();
    }
    for (hop, parent) in [(&mut b, "a"), (&mut c, "a"), (&mut d, "c"), (&mut e, "d")] {
        hop.parent = Some(parent.into());
    }
    vec![a, b, c, d, e]
}

/// A PDU session begun, hops `s` and `t`: the AMF sends the UE's request as an N1 part, and the SMF asks the UDM.
pub(crate) fn session() -> Vec<Hop> {
    let mut s = hop("s", "home-amf1", "home-smf1", "POST https://smf1.example/nsmf-pdusession/v1/sm-contexts", 0, 900);
    let get = "GET https://udm1.example/nudm-sdm/v2/imsi-001010000000001/sm-data";
    let mut t = hop("t", "home-smf1", "home-udm1", get, 200, 400);
    let mut body = b"--b\r\nContent-Type: application/json\r\n\r\n{\"n1SmMsg\":{\"contentId\":\"n1\"}}\r\n".to_vec();
    body.extend(b"--b\r\nContent-Type: application/vnd.3gpp.5gnas\r\nContent-Id: n1\r\n\r\n");
    body.extend(b"\x2e\x05\x01\xc1\xff\xff\x91\r\n--b--\r\n");
    s.request = Message::new(vec![("content-type".into(), "multipart/related; boundary=b".into())], body);
    s.status = Some(201);
    s.procedure = Some("connect".into());
    t.parent = Some("s".into());
    vec![s, t]
}

/// A roaming call under PRINS, hops `p` to `r`, from a visited AMF to a home UDM.
pub(crate) fn roaming() -> Vec<Hop> {
    let path = "/nudm-sdm/v2/imsi-001010000000001/am-data";
    let mut p = hop("p", "visited-amf1", "visited-sepp", &format!("GET https://sepp.example{path}"), 9000, 2500);
    let envelope = "POST https://sepp.example/n32f-forward/v1/n32f-process";
    let mut q = hop("q", "visited-sepp", "home-sepp", envelope, 9300, 2000);
    let mut r = hop("r", "home-sepp", "home-udm1", &format!("GET https://udm1.example{path}"), 9700, 1200);
    let request = json!({
        "line": format!("GET {path}"),
        "clear": {"headers": {"accept": "application/json", "authorization": "Bearer a.b.c"}},
        "visible": {
            "requestLine": {"method": "GET", "path": r#"/nudm-sdm/v2/{"encBlockIndex":0}/am-data"#},
            "headers": [{"header": "accept", "value": "application/json"}, {"header": "authorization", "value": {"encBlockIndex": 1}}],
        },
        "protected": [["path", "imsi-001010000000001"], ["header authorization", "Bearer a.b.c"]],
        "modifications": [{"op": "add", "path": "/headers/-"}],
    });
    q.notes.insert(
        "prins".into(),
        json!({"request": request, "response": {"line": "200", "visible": {"statusLine": "200"}}}),
    );
    p.procedure = Some("register".into());
    q.parent = Some("p".into());
    r.parent = Some("q".into());
    [p, q, r]
        .into_iter()
        .map(|mut hop| {
            hop.trace = "0af76519".into();
            hop
        })
        .collect()
}
