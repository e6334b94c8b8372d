use std::fs;

use sbi_common::{
    flow::Message,
    multipart::{self, Part},
};
use serde_json::{Value, json};

use super::*;

/// A made-up API with each construct that 3GPP's files use.
const THINGS: &str = r#"
openapi: 3.0.0
servers:
  - url: '{apiRoot}/nxyz-things/v1'
paths:
  /things/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: integer}}
    put:
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: '#/components/schemas/Thing'}}
          multipart/related: {schema: {properties: {jsonData: {$ref: '#/components/schemas/Thing'}}}}
      responses:
        '201':
          headers: {Location: {required: true}}
          content: {application/json: {schema: {$ref: '#/components/schemas/Thing'}}}
        '204': {description: replaced}
        '403': {content: {application/json: {schema: {required: [error]}}}}
        default: {description: any other error}
      callbacks:
        lostNotification:
          '{$request.body#/uri}':
            post: {requestBody: {content: {application/json: {schema: {required: [since]}}}}, responses: {'204': {}}}
        changeNotification:
          '{$request.body#/uri}/change':
            post: {requestBody: {content: {application/json: {schema: {required: [to]}}}}, responses: {'204': {}}}
  /things/all:
    get:
      parameters:
        - {name: sizes, in: query, required: true, schema: {type: array, items: {type: integer}}}
        - {name: like, in: query, content: {application/json: {schema: {$ref: '#/components/schemas/Thing'}}}}
      responses: {'204': {description: none}}
components:
  schemas:
    Thing:
      type: object
      required: [name, serial]
      properties:
        name: {type: string, pattern: '^[a-z\@]+$'}
        serial: {type: string, format: uuid, readOnly: true}
        answer: {type: string, enum: [YES, NO], nullable: true}
        inner: {$ref: '#/components/schemas/Thing'}
        foreign: {$ref: 'TS00000_Absent.yaml#/components/schemas/Foreign'}
"#;

const TOKEN: &str = "
paths:
  /oauth2/token:
    post:
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema:
              required: [scope]
              properties: {scope: {type: string}, plmn: {type: object}, list: {type: array, minItems: 2}}
      responses: {'204': {}}
";

const COMMON: &str = "
components:
  responses:
    '400': {content: {application/problem+json: {schema: {properties: {cause: {type: string}}}}}}
";

fn things() -> (tempfile::TempDir, OpenApi) {
    let folder = tempfile::tempdir().unwrap();
    let broken = "servers:\n  - url: '{apiRoot}/nxyz-broken/v1'\npaths:\n  /a:\n    get: [";
    for (name, text) in
        [("TS1_Nxyz_Things", THINGS), ("TS2_Token", TOKEN), ("TS29571_CommonData", COMMON), ("TS3", broken)]
    {
        fs::write(folder.path().join(format!("{name}.yaml")), text).unwrap();
    }
    let api = OpenApi::open(folder.path()).unwrap();
    (folder, api)
}

fn message(headers: &[(&str, &str)], body: impl Into<bytes::Bytes>) -> Message {
    Message::new(headers.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect(), body)
}

fn json_message(body: Value) -> Message {
    message(&[("content-type", "application/json")], body.to_string())
}

fn hop(line: &str, request: Message, status: u16, response: Message) -> Hop {
    let (method, path) = line.split_once(' ').unwrap();
    let mut hop = Hop::default();
    hop.method = method.to_owned();
    hop.uri = format!("http://host{path}");
    hop.status = Some(status);
    hop.request = request;
    hop.response = response;
    hop
}

fn request(line: &str, request: Message) -> Hop {
    hop(line, request, 204, Message::default())
}

const PUT: &str = "PUT /nxyz-things/v1/things/1";

fn answer(status: u16, response: Message) -> Hop {
    hop(PUT, json_message(json!({"name": "a"})), status, response)
}

#[track_caller]
fn assert_valid(api: &OpenApi, hop: &Hop) {
    let verdict = api.check(hop);
    assert!(verdict.is_valid(), "{verdict:#?}");
}

#[track_caller]
fn assert_violates(api: &OpenApi, hop: &Hop, expected: &str) {
    let verdict = api.check(hop);
    assert!(matches!(&verdict.violations[..], [only] if only.to_string().contains(expected)), "{verdict:#?}");
}

#[track_caller]
fn assert_unchecked(api: &OpenApi, hop: &Hop, expected: &str) {
    let verdict = api.check(hop);
    assert!(verdict.violations.is_empty() && verdict.unchecked.concat().contains(expected), "{verdict:#?}");
}

#[test]
fn a_folder_that_is_missing_or_has_no_api_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(OpenApi::open(folder.path()), Err(LoadError::NoApis(_))));
    assert!(matches!(OpenApi::open(&folder.path().join("none")), Err(LoadError::Unreadable(..))));
}

#[test]
fn routes_methods_and_parameters_are_checked() {
    let (_folder, api) = things();
    let bare = |line| request(line, Message::default());
    assert_valid(&api, &bare("GET /prefix/nxyz-things/v1/things/all?sizes=1,2&like=%7B%22name%22:%22a%22%7D"));
    assert_violates(&api, &bare("GET /nxyz-things/v1/thing"), "no resource");
    assert_violates(&api, &bare("DELETE /nxyz-things/v1/things/1"), "method is not defined for /things/{id}");
    assert_violates(&api, &bare("GET /nxyz-things/v1/things/all"), "sizes is missing");
    assert_violates(&api, &bare("GET /nxyz-things/v1/things/all?sizes=1,x"), "sizes /1");
    assert_violates(&api, &bare("GET /nxyz-things/v1/things/all?sizes=1&like=a"), "like is not JSON");
    assert_violates(&api, &bare("GET /nxyz-things/v1/things/all?sizes=1&%1b=2"), "is not defined");
    assert_violates(
        &api,
        &request("PUT /nxyz-things/v1/things/x", json_message(json!({"name": "a"}))),
        "path parameter id",
    );
}

#[test]
fn a_wrong_body_is_named_by_pointer_without_its_value() {
    let (_folder, api) = things();
    let put = |body| request(PUT, json_message(body));
    assert_valid(&api, &put(json!({"name": "a@b", "answer": null, "inner": {"name": "b", "answer": "NO"}})));
    assert_violates(&api, &put(json!({})), r#"request body: "name" is a required property"#);
    assert_violates(&api, &put(json!({"name": "a", "answer": "MAYBE"})), "body /answer");
    let wrong = put(json!({"name": "a", "inner": {"name": "SECRET"}}));
    assert_violates(&api, &wrong, "body /inner/name");
    assert!(!format!("{:?}", api.check(&wrong)).contains("SECRET"));
    assert_violates(&api, &request(PUT, Message::default()), "lacks its body");
    assert_violates(&api, &request(PUT, message(&[("content-type", "text/plain")], "{}")), "content type");
    assert_violates(&api, &request(PUT, message(&[("content-type", "application/json")], "{")), "not JSON");
}

#[test]
fn an_optional_attribute_in_another_spelling_is_a_violation_and_a_further_one_is_not() {
    let (_folder, api) = things();
    let put = |body| request(PUT, json_message(body));
    assert_valid(&api, &put(json!({"name": "a", "vendorSpecific": {"Inner": 1}})));
    assert_violates(
        &api,
        &put(json!({"name": "a", "inner": {"name": "b", "Answer": "NO"}})),
        "/inner/Answer: the API spells this attribute answer",
    );
}

#[test]
fn the_root_of_a_multipart_body_and_the_fields_of_a_form_are_checked() {
    let (_folder, api) = things();
    let related = |root: Value| {
        let (content_type, body) =
            multipart::encode(&[Part::json(root.to_string()), Part::binary("a/b", "n1", vec![0xff])]);
        request(PUT, message(&[("content-type", &content_type)], body))
    };
    assert_valid(&api, &related(json!({"name": "a", "data": {"contentId": "n1"}})));
    assert_violates(&api, &related(json!({"name": "a", "data": {"contentId": "n2"}})), "binary part");
    assert_violates(&api, &related(json!({"name": 1})), "/name");
    let form =
        |body| request("POST /oauth2/token", message(&[("content-type", "application/x-www-form-urlencoded")], body));
    assert_valid(&api, &form("scope=1&plmn=%7B%7D&list=a&list=b"));
    assert_violates(&api, &form("scope=a&plmn=001-01"), "form /plmn");
}

#[test]
fn a_response_needs_a_defined_status_its_headers_and_its_read_only_attributes() {
    let (_folder, api) = things();
    let created = |body: Value| {
        answer(201, message(&[("content-type", "application/json"), ("location", "x")], body.to_string()))
    };
    let thing = json!({"name": "a", "serial": "0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e"});
    assert_valid(&api, &created(thing.clone()));
    assert_violates(&api, &created(json!({"name": "a"})), r#"response body: "serial" is a required"#);
    assert_violates(&api, &created(json!({"name": "a", "serial": "1"})), "uuid");
    assert_violates(&api, &answer(201, json_message(thing)), "Location");
    assert_violates(&api, &answer(201, message(&[("location", "x")], "")), "lacks its body");
    assert_violates(&api, &answer(200, Message::default()), "status 200");
    assert_violates(&api, &answer(204, json_message(json!({}))), "none is defined");
}

#[test]
fn errors_of_proxies_and_errors_left_undescribed_are_problem_details() {
    let (_folder, api) = things();
    let problem = |status, server, body: Value| {
        answer(status, message(&[("content-type", "application/problem+json"), ("server", server)], body.to_string()))
    };
    assert_valid(&api, &problem(403, "SCP-a", json!({"cause": "X"})));
    assert_violates(&api, &problem(403, "SEPP-a", json!({"cause": 1})), "/cause");
    assert_violates(&api, &problem(403, "UDM-a", json!({"cause": "X"})), "not application/json");
    assert_valid(&api, &problem(503, "UDM-a", json!({"status": 503})));
    assert_violates(&api, &problem(503, "UDM-a", json!({"status": 500})), "differs");
}

#[test]
fn a_callback_is_found_by_its_header_or_by_the_uri_that_was_subscribed() {
    let (_folder, api) = things();
    let notify = |line, kind, body: &'static str| {
        request(line, message(&[("content-type", "application/json"), ("3gpp-sbi-callback", kind)], body))
    };
    assert_valid(&api, &notify("POST /n?own=1", "Nxyz_Things_LostNotify", r#"{"since":1}"#));
    assert_violates(&api, &notify("POST /n", "Nxyz_Things_LostNotify", r#"{"to":1}"#), "callback lostNotification");
    assert_violates(&api, &notify("POST /n/change", "nxyz_things_notify; apiversion=1", "{}"), r#""to""#);
    assert_unchecked(&api, &notify("POST /n", "Nxyz_Other_Notify", "{}"), "this callback");

    let unmarked = request("POST /n/change", json_message(json!({})));
    assert_unchecked(&api, &unmarked, "this path");
    assert_valid(&api, &request(PUT, json_message(json!({"name": "a", "uri": "http://consumer/n"}))));
    assert_violates(&api, &unmarked, "callback changeNotification");
}

#[test]
fn what_has_no_schema_is_unchecked_and_not_valid() {
    let (_folder, api) = things();
    assert_unchecked(&api, &request("GET /nabc-other/v1/a", Message::default()), "this path");
    assert_unchecked(&api, &request("GET /nxyz-broken/v1/a", Message::default()), "TS3.yaml cannot be read");
    assert_unchecked(&api, &request(PUT, json_message(json!({"name": "a", "foreign": 1}))), "not in the folder");
    assert_violates(&api, &request(PUT, json_message(json!({"name": 1, "foreign": 1}))), "/name");
    let mut cut = request(PUT, message(&[("content-type", "application/json")], "{"));
    cut.request.truncated = true;
    assert_unchecked(&api, &cut, "too long");
}

#[test]
fn a_proxy_is_not_blamed_for_what_it_relays() {
    let (_folder, api) = things();
    let mut hop = hop(PUT, json_message(json!({})), 200, Message::default());
    let relayed = |hop: &Hop| api.check(hop).violations.iter().map(|violation| violation.relayed).collect::<Vec<_>>();
    assert_eq!(relayed(&hop), [false, false]);
    hop.request.headers.push(("3gpp-sbi-target-apiroot".into(), "http://udm".into()));
    assert_eq!(relayed(&hop), [false, true]);
    hop.request.headers.push(("via".into(), "2.0 SCP-a".into()));
    assert_eq!(relayed(&hop), [true, true]);
}

#[test]
#[ignore = "needs SBILAB_OPENAPI"]
fn every_file_of_3gpp_is_read_and_the_quick_scan_finds_all_its_paths() {
    let api = OpenApi::open(std::env::var("SBILAB_OPENAPI").expect("SBILAB_OPENAPI is not set").as_ref()).unwrap();
    for file in api.library.files() {
        let paths: Vec<_> = file.document().unwrap().members("paths").map(|(path, _)| path).collect();
        assert_eq!(file.paths, paths, "{}", file.name);
    }
    let profile = json!({"nfInstanceId": "0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e", "nfType": "UDM", "nfStatus": "REGISTERED", "fqdn": "udm.example.org"});
    let line = "PUT /nnrf-nfm/v1/nf-instances/0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e";
    let mut wrong = profile.clone();
    wrong["plmnList"] = json!([{"mcc": "1", "mnc": "01"}]);
    assert_valid(&api, &hop(line, json_message(profile.clone()), 200, json_message(profile.clone())));
    assert_violates(&api, &hop(line, json_message(wrong), 200, json_message(profile)), "/plmnList/0/mcc");
}
