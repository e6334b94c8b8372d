//! Whole messages from one session to the other.

use http::{HeaderValue, StatusCode, header::CONTENT_TYPE};
use proptest::prelude::*;
use sbi_common::{
    Request, Response, message,
    multipart::{self, Part},
};
use serde_json::{Value, json};

use super::{mapping::Operation, *};
use crate::{
    policy::{Ie, N32Policy, Suite},
    request::InterPlmnRequest,
};

mod jwcrypto;
mod modified;

const SUPI: &str = "imsi-001010000000001";
const UDM: &str = "https://udm1.5gc.mnc001.mcc001.3gppnetwork.org:7777";
const MASTER: [u8; MASTER_LEN] = [0x5a; MASTER_LEN];
const INITIATOR_ID: &str = "00000000000000a1";
const RESPONDER_ID: &str = "00000000000000b2";
const DIRECT: KnownIpxs = KnownIpxs { own: None, came_by_own: false, theirs: &[] };

struct Pair {
    initiator: SecurityContext,
    responder: SecurityContext,
    encryption: EncryptionPolicy,
}

impl Pair {
    fn new(suite: Suite, policy: &N32Policy) -> Self {
        let session = |role, ours: &str, theirs: &str| {
            SecurityContext::new(&MASTER, role, suite, ours.into(), theirs.into(), Sequences::default())
        };
        Self {
            initiator: session(Role::Initiator, INITIATOR_ID, RESPONDER_ID).unwrap(),
            responder: session(Role::Responder, RESPONDER_ID, INITIATOR_ID).unwrap(),
            encryption: EncryptionPolicy::new(policy),
        }
    }

    fn protect(&self, request: &InterPlmnRequest) -> Protected {
        self.initiator.protect_request(request, &Operation::default(), None, &self.encryption).unwrap()
    }

    fn open(&self, body: &[u8]) -> Result<InterPlmnRequest, Rejection> {
        with_received(body, |received| self.responder.open_request(received, DIRECT)).map(|opened| opened.message)
    }

    /// Opens a request whose blocks are written by hand.
    fn open_blocks(&self, headers: Value, payload: Value, secrets: Value) -> Result<InterPlmnRequest, Rejection> {
        let visible = json!({
            "metaData": {"n32fContextId": RESPONDER_ID, "messageId": "1", "authorizedIpxId": "NULL"},
            "requestLine": {"method": "POST", "scheme": "https", "authority": "udm", "path": "/", "protocolVersion": "2"},
            "headers": headers,
            "payload": payload,
        });
        let secret = json!({ "dataToEncrypt": secrets });
        self.open(self.initiator.seal_request(&visible.to_string(), &secret.to_string()).unwrap().as_bytes())
    }
}

fn pair() -> Pair {
    Pair::new(Suite::A128Gcm, &N32Policy::default())
}

fn request(path: &str, headers: &[(&'static str, &str)], body: impl Into<bytes::Bytes>) -> InterPlmnRequest {
    let mut request = Request::new(body.into());
    *request.uri_mut() = path.parse().unwrap();
    for (name, value) in headers {
        request.headers_mut().append(*name, HeaderValue::from_str(value).unwrap());
    }
    InterPlmnRequest::new(UDM.parse().unwrap(), request)
}

fn json_request(body: &Value) -> InterPlmnRequest {
    request("/nudm-uecm/v1/x", &[("content-type", "application/json")], body.to_string())
}

fn body_of(addressed: &InterPlmnRequest) -> Value {
    serde_json::from_slice(addressed.request.body()).unwrap()
}

fn assert_same(left: &InterPlmnRequest, right: &InterPlmnRequest) {
    assert_eq!((&left.target, left.path()), (&right.target, right.path()));
    assert_eq!((left.request.headers(), left.request.body()), (right.request.headers(), right.request.body()));
}

#[test]
fn no_supi_token_or_location_is_visible_wherever_it_stands() {
    let token = "eyJhbGciOiJFUzI1NiJ9.eyJzdWIiOiJhbWYifQ.c2lnbmF0dXJl";
    let original = request(
        &format!("/nudm-sdm/v2/{SUPI}/am-data?supi={SUPI}&dnn=internet&tai=%7B%22tac%22%3A%22abc123%22%7D&{SUPI}"),
        &[
            ("content-type", "application/json"),
            ("authorization", &format!("Bearer {token}")),
            ("3gpp-sbi-correlation-info", SUPI),
            ("3gpp-sbi-discovery-tai", r#"{"tac":"abc123"}"#),
            ("location", &format!("{UDM}/x/{SUPI}")),
            ("via", "2.0 SCP-a"),
            ("via", "2.0 SEPP-b"),
        ],
        json!({
            "ueLocation": {"nrLocation": {"tai": {"tac": "abc123"}}},
            "callbackReference": format!("https://amf/callbacks/{SUPI}"),
            "detail": "001010000000001 is barred",
            "bySubscriber": {SUPI: true},
            "number": 310260000000001u64,
            "ratType": "NR",
        })
        .to_string(),
    );
    let pair = pair();
    let protected = pair.protect(&original);
    let (_, visible) = Envelope::parse(&protected.body).unwrap();
    for secret in ["0000000001", "imsi", "eyJ", "abc123"] {
        assert!(!visible.contains(secret), "{secret} in {visible}");
    }
    for clear in ["/nudm-sdm/v2/", "dnn=internet", r#""/ratType","ieValueLocation":"BODY","value":"NR""#] {
        assert!(visible.contains(clear), "{clear} not in {visible}");
    }
    assert_same(&pair.open(&protected.body).unwrap(), &original);

    let view = view::of_request(&original, &protected.visible, &protected.secret);
    assert_eq!(view.protected[..2], [("path".to_owned(), json!(SUPI)), ("query supi".to_owned(), json!(SUPI))]);
    assert!(view.protected.contains(&("body /bySubscriber".to_owned(), json!({SUPI: true}))));
}

#[test]
fn a_value_encrypted_under_one_name_is_not_in_clear_under_another() {
    let original = json_request(&json!({"note": "the key was 8f3a9c0b77", "kausf": "8f3a9c0b77", "dnn": "internet"}));
    let visible = pair().protect(&original).visible;
    assert!(!visible.contains("8f3a9c0b77") && visible.contains("internet"), "{visible}");
}

#[test]
fn with_an_empty_policy_a_supi_is_visible_and_still_protected() {
    let pair = Pair::new(Suite::A256Gcm, &N32Policy { encrypt: Vec::new(), ..Default::default() });
    let original = json_request(&json!({ "supi": SUPI }));
    let protected = pair.protect(&original);
    assert!(protected.visible.contains(SUPI));
    assert_eq!(protected.secret, r#"{"dataToEncrypt":[null]}"#);
    assert_same(&pair.open(&protected.body).unwrap(), &original);
}

#[test]
fn multipart_keeps_its_json_visible_and_its_binary_parts_encrypted() {
    let root = json!({"supi": SUPI, "dnn": "internet", "n1": {"contentId": "nas"}, "n2": [{"contentId": "ngap"}]});
    let parts = [
        Part::json(root.to_string()),
        Part::binary("application/vnd.3gpp.5gnas", "nas", &b"\x2e\x01\x01\xc1"[..]),
        Part::binary("application/vnd.3gpp.ngap", "ngap", &b"\x00\xff\r\n--"[..]),
    ];
    // Another writer's boundary, which the rebuilt message must not keep.
    let (content_type, body) = multipart::encode(&parts);
    let boundary = content_type.split("boundary=").nth(1).unwrap().split(';').next().unwrap().trim_matches('"');
    let mut body = body.to_vec();
    while let Some(at) = body.windows(boundary.len()).position(|window| window == boundary.as_bytes()) {
        body.splice(at..at + boundary.len(), *b"theirs");
    }
    let content_type = content_type.replace(boundary, "theirs");
    let pair = pair();
    let protected = pair.protect(&request("/nsmf-pdusession/v1/x", &[("content-type", &content_type)], body));
    let data = r#"{"iePath":"/n1/data","ieValueLocation":"MULTIPART_BINARY","value":{"encBlockIndex":1}}"#;
    assert!(protected.visible.contains(data) && protected.visible.contains("internet"), "{}", protected.visible);
    let rebuilt = pair.open(&protected.body).unwrap().request;
    assert_eq!(multipart::parse(rebuilt.headers()[CONTENT_TYPE].to_str().unwrap(), rebuilt.body()).unwrap(), parts);
}

#[test]
fn content_that_cannot_be_flattened_is_encrypted_whole() {
    let (related, unreferenced) = multipart::encode(&[Part::json("{}"), Part::binary("a/b", "x", "hidden")]);
    for (content_type, body) in [
        ("application/x-www-form-urlencoded", "scope=hidden".into()),
        ("application/json", r#"{"hidden": "#.into()),
        ("application/json", r#"{"hidden":1,"hidden":2}"#.into()),
        (related.as_str(), unreferenced),
    ] {
        let (pair, original) = (pair(), request("/oauth2/token", &[("content-type", content_type)], body));
        let protected = pair.protect(&original);
        assert!(protected.visible.ends_with(r#""OPAQUE_BODY","value":{"encBlockIndex":0}}]}"#), "{content_type}");
        assert_same(&pair.open(&protected.body).unwrap(), &original);
    }
}

#[test]
fn an_index_written_by_an_nf_is_refused_however_it_is_spelt() {
    let json = [("content-type", "application/json")];
    for forged in [
        request("/a", &json, r#"{"a":[{"encBlockIndex":0}]}"#),
        request("/a", &json, r#"{"ueLocation":{"\u0065ncBlockIndex":0}}"#),
        request("/a", &json, r#"{"encBlockIdx":0}"#),
        request("/a/%7B%22%65ncBlockIndex%22:0%7D", &[], ""),
        request("/a", &[("x-a", r#"{"encBlockIndex":0}"#)], ""),
    ] {
        let pair = pair();
        let outcome = pair.initiator.protect_request(&forged, &Operation::default(), None, &pair.encryption);
        assert!(matches!(outcome, Err(ProtectError::ForgedIndex(_))));
    }
}

#[test]
fn a_body_whose_pointers_would_be_huge_goes_whole_and_stays_small() {
    let (pair, original) = (pair(), json_request(&json!({ "supi": SUPI, "x".repeat(20_000): vec![[0]; 20_000] })));
    let protected = pair.protect(&original);
    assert!(protected.body.len() < 2 * original.request.body().len());
    assert_same(&pair.open(&protected.body).unwrap(), &original);
}

#[test]
fn requests_open_in_any_order_but_only_once() {
    let pair = pair();
    let [first, second] = [1, 2].map(|number| pair.protect(&json_request(&json!(number))).body);
    assert_eq!(body_of(&pair.open(&second).unwrap()), 2);
    assert_eq!(body_of(&pair.open(&first).unwrap()), 1);
    assert_eq!(pair.open(&second).err(), Some(Rejection::Replayed(1)));
}

#[test]
fn a_change_to_any_member_is_noticed_and_does_not_spend_the_sequence_number() {
    let pair = pair();
    let [body, other] = [1, 2].map(|id| pair.protect(&json_request(&json!({ "supi": id }))).body);
    let [envelope, other] = [&body, &other].map(|body| serde_json::from_slice::<Value>(body).unwrap());
    for member in ["aad", "iv", "ciphertext", "tag"] {
        let mut altered = envelope.clone();
        altered["reformattedData"][member] = other["reformattedData"][member].clone();
        assert_eq!(pair.open(altered.to_string().as_bytes()).err(), Some(Rejection::Altered), "{member}");
    }
    let mut other_suite = envelope.clone();
    other_suite["reformattedData"]["protected"] = jwe::header(Suite::A256Gcm).into();
    assert_eq!(pair.open(other_suite.to_string().as_bytes()).err().unwrap().error_type(), "DECIPHERING_FAILED");
    assert!(pair.open(&body).is_ok());
}

#[test]
fn a_response_opens_only_as_the_answer_to_its_own_request() {
    let pair = pair();
    let response = message::json(StatusCode::CREATED, &json!({ "supi": SUPI }));
    let body =
        pair.responder.protect_response(&response, &Operation::default(), "7", None, &pair.encryption).unwrap().body;
    let open = |id| with_received(&body, |received| pair.initiator.open_response(received, id, DIRECT));
    let opened: Response = open("7").unwrap().message;
    assert_eq!((opened.status(), opened.body()), (response.status(), response.body()));
    assert_eq!(open("8").err(), Some(Rejection::WrongMessage));
    assert_eq!(
        with_received(&body, |received| pair.initiator.open_request(received, DIRECT)).err(),
        Some(Rejection::Altered)
    );
}

#[test]
fn a_request_sent_back_to_its_sender_does_not_open() {
    let pair = pair();
    let body = pair.protect(&json_request(&json!({}))).body;
    assert_eq!(
        with_received(&body, |received| pair.initiator.open_request(received, DIRECT)).err(),
        Some(Rejection::Altered)
    );
}

#[test]
fn the_other_spellings_of_the_specifications_are_understood() {
    let headers =
        json!([{"header": "X-A", "value": {"headerval": "1"}}, {"header": "x-b", "value": {"encBlockIdx": 0}}]);
    let payload = json!([{"iePath": "/list", "ieValueLocation": "BODY", "value": [1, {"a": 2}]}]);
    let opened = pair().open_blocks(headers, payload, json!(["2"])).unwrap();
    assert_eq!(["x-a", "x-b"].map(|name| opened.request.headers()[name].clone()), ["1", "2"]);
    assert_eq!(body_of(&opened), json!({"list": [1, {"a": 2}]}));
}

#[test]
fn what_cannot_be_rebuilt_is_reported_with_its_reason() {
    let entry = |path: &str, value: Value| json!({"iePath": path, "ieValueLocation": "BODY", "value": value});
    let index = |index| json!({ "encBlockIndex": index });
    for (payload, attribute, reason) in [
        (json!([entry("a", json!(1))]), "a", FailureReason::Pointer),
        (json!([entry("/a~", json!(1))]), "/a~", FailureReason::Pointer),
        (json!([entry("/a", json!(1)), entry("/a", json!(2))]), "/a", FailureReason::Pointer),
        (json!([entry("/a", index(0)), entry("/a/b", json!(2))]), "/a/b", FailureReason::Pointer),
        (json!([entry("/a/0", json!(1)), entry("/a/9", json!(2))]), "/a/9", FailureReason::Pointer),
        (json!([entry("/a", index(1))]), "/a", FailureReason::Index),
        (json!([entry("/a", index(0)), entry("/b", index(0))]), "/b", FailureReason::Index),
    ] {
        assert_eq!(pair().open_blocks(json!([]), payload, json!([{"c": 1}])).err(), Some(reason.at(attribute)));
    }
    for (name, value) in [("bad name", json!("x")), ("x", json!("a\nb")), ("x", json!(1)), ("upgrade", json!("h2"))] {
        let headers = json!([{ "header": name, "value": value }]);
        assert_eq!(pair().open_blocks(headers, json!([]), json!([])).err(), Some(FailureReason::Header.at(name)));
    }
}

#[test]
fn the_fuzzing_entry_reaches_the_rebuilding_of_a_patched_request() {
    let protected = pair().protect(&json_request(&json!({"supi": SUPI, "dnn": "a"})));
    let input = |path: &str| {
        let patch = json!([{ "op": "replace", "path": path, "value": "b" }]);
        format!("{}\n{}\n{patch}", protected.visible, protected.secret)
    };
    assert!(fuzz_prins(input("/payload/1/value").as_bytes()));
    assert!(!fuzz_prins(input("/payload/0/value").as_bytes()));
}

fn any_json() -> impl Strategy<Value = Value> {
    let name = prop_oneof![
        4 => "[01~/a-]{0,3}",
        1 => "(supi|tai|contentId|data|imsi-1|~0|~1|00)",
        1 => any::<String>(),
    ];
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        any::<String>().prop_map(Value::from),
        r#"(\{\}|\[\]|imsi-00101|[\x00"\\{\[,]{0,3})"#.prop_map(Value::from),
    ];
    leaf.prop_recursive(5, 48, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((name.clone(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(crate::tests::seeded(600))]

    #[test]
    fn any_json_is_rebuilt_to_the_same_text(document in any_json()) {
        let (pair, original) = (pair(), json_request(&document));
        let protected = pair.protect(&original);
        prop_assert!(!protected.visible.contains("imsi-"));
        assert_same(&pair.open(&protected.body).unwrap(), &original);
    }

    #[test]
    fn any_path_and_query_are_rebuilt_exactly(path in r"(/(imsi-1|[a%2F{}]{0,4})){1,4}(\?(supi=|tai|[a=&%+?]){0,6})?") {
        let (pair, original) = (pair(), request(&path, &[], ""));
        assert_same(&pair.open(&pair.protect(&original).body).unwrap(), &original);
    }

    #[test]
    fn a_damaged_block_never_panics(document in any_json(), at in any::<prop::sample::Index>(), noise in r#"[0-9"/~{}\[\],:]{0,2}"#) {
        let protected = pair().protect(&json_request(&document));
        let mut input = format!("{}\n{}", protected.visible, protected.secret).into_bytes();
        prop_assert!(fuzz_prins(&input));
        let at = at.index(input.len());
        input.splice(at..=at, noise.bytes());
        fuzz_prins(&input);
    }
}
