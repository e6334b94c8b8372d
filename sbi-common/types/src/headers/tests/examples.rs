use std::{collections::HashSet, time::Duration};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::reencode;
use crate::{Cause, Problem, headers::*, ids::NfType};

const ID: &str = "0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e";
const SET: &str = "set1.udmset.5gc.mnc001.mcc001";
const WHEN: &str = "Mon, 01 Jan 2024 10:20:30 GMT";

fn expand(text: &str) -> String {
    text.replace("$ID", ID).replace("$SET", SET).replace("$WHEN", WHEN)
}

/// Each header as we send it, less the prefix of its name.
pub(super) fn canonical() -> Vec<String> {
    let sbi = r#"Message-Priority: 0
Callback: Nudm_SDM_Notification; apiversion=2
Target-apiRoot: https://[2001:db8::1]:8443/site
Routing-Binding: bl=nfservice-instance; nfinst=$ID; nfservinst=sdm%2F1; servname=nudm-sdm; callback-uri-prefix="/a;b"
Binding: bl=nf-set; nfset=$SET; scope=callback; scope=other-service; recoverytime="$WHEN"; nr=http://a/n#7, bl=nf-instance; nfinst=$ID; group=true; oldgroupid=1; groupid=2; uribase=http%3A%2F%2Fa; no-redundancy=true
Producer-Id: nfinst=$ID; nfservinst=1; nfset=$SET; nfserviceset=seta
Oci: Timestamp: "$WHEN"; Period-of-Validity: 5s; Overload-Reduction-Metric: 100%; NFC-Set: $SET; Service-Name: nudm-ee, Timestamp: "$WHEN"; Period-of-Validity: 0s; Overload-Reduction-Metric: 0%; Callback-Uri: "http://a/x,y" & "http://b"
Lci: Timestamp: "$WHEN"; Load-Metric: 7%; NF-Instance: $ID; S-NSSAI: %7B%22sst%22%3A1%7D & %7B%22sst%22%3A2%2C%22sd%22%3A%2200000a%22%7D; DNN: ims & internet; Relative-Capacity: 50%
Client-Credentials: e30.e30.c2ln
Source-NF-Client-Credentials: e30.e30.c2ln
Nrf-Uri: nnrf-disc: "http://nrf/nnrf-disc/v1"; nnrf-oauth2: "http://nrf/oauth2"; oauth2-requested-services: nnrf-disc
Nrf-Uri-Callback: nnrf-nfm: "http://nrf/nnrf-nfm/v1"
Target-Nf-Id: nfinst=$ID
Max-Forward-Hops: 0; nodetype=scp
Originating-Network-Id: 001-001-0000000a0b1; src: SCP-scp-1.example.org
Access-Scope: nudm-sdm nudm-sdm:nssai:read
Other-Access-Scopes: nudm-uecm
Access-Token: Bearer e30.e30.c2ln
Target-Nf-Group-Id: nfgid="north%20east"
NF-Peer-Info: srcinst=$ID; srcscp=scp.example.org; dstservinst=2; dstsepp=sepp.example.org
Sender-Timestamp: Mon, 01 Jan 2024 10:20:30.040 GMT
Max-Rsp-Time: 99999
Correlation-Info: imsi-001010000000001; nai-ue-1@example.org
Alternate-Chf-Id: nfinst=$ID; secondary
Notif-Accepted-Encoding: gzip, identity;q=0.125, *;q=0
Consumer-Info: service=nudm-ee; apiversion=(1 2); supportedfeatures=1A; acceptencoding="gzip, *;q=0", service=namf-evts; apiversion=(); intraPlmnCallbackRoot="http://a"; interPlmnCallbackRoot="https://b/c"
Response-Info: request-retransmitted=true; nfinst=$ID; context-transferred=false; no-retry=true; vendor=1
Selection-Info: reselection=true; not-select-nfservinst=1; not-select-nfinst=$ID, not-select-nfset=$SET
Interplmn-Purpose: ROAMING_TEST: trial
Request-Info: retrans=true; reason=3xx-redirect; nfinst=$ID; redirection-cause=going%20down; idempotency-key=k1
Retry-Info: no-retries"#;
    let standard =
        ["Authorization: Bearer abc==", "Via: 2.0 SCP-a, HTTP/2.0 SEPP-b", "Server: UDM-$ID", "User-Agent: AMF"];
    sbi.lines()
        .map(|line| format!("3gpp-Sbi-{line}"))
        .chain(standard.map(String::from))
        .map(|line| expand(&line))
        .collect()
}

fn explain_line(line: &str) -> Result<Explanation, HeaderError> {
    let (name, value) = line.split_once(": ").unwrap();
    explain(name, value)
}

fn map(fields: &[(&str, &str)]) -> HeaderMap {
    let field =
        |(name, value): &(&str, &str)| (format!("3gpp-sbi-{name}").parse().unwrap(), expand(value).parse().unwrap());
    fields.iter().map(field).collect::<HeaderMap>()
}

#[test]
fn every_header_is_read_explained_and_written_back_unchanged() {
    let mut seen = HashSet::new();
    for line in canonical() {
        assert_eq!(reencode(&line), line);
        let explanation = explain_line(&line).unwrap();
        assert_eq!(explanation.departures, [""; 0], "{line}");
        assert!(!explanation.fields.is_empty(), "{line}");
        seen.insert(explanation.name);
    }
    assert_eq!(seen, catalog::TITLES.iter().map(|title| title.to_string()).collect());
}

#[test]
fn other_spellings_that_release_18_allows_are_no_departure() {
    for (name, given, sent) in [
        ("Routing-Binding", " BL=NF-Set;NFSET=SET1.udmset.5gc.mnc001.mcc001\t", "bl=nf-set; nfset=$SET"),
        (
            "Binding",
            r#"bl=nf-set; nfset=$SET; recoverytime= "1 jan 24 11:20:30 +0100 (CET)" ,, "#,
            r#"bl=nf-set; nfset=$SET; recoverytime="$WHEN""#,
        ),
        (
            "Binding",
            "bl=nf-set; nfset=$SET; nr=http://a/b;c,d;group=false",
            "bl=nf-set; nfset=$SET; nr=http://a/b%3Bc%2Cd",
        ),
        (
            "Oci",
            r#"timestamp: "$WHEN"; period-of-validity: 9S; overload-reduction-metric: 5%; NF-Instance: $ID; Service-Name: a"#,
            r#"Timestamp: "$WHEN"; Period-of-Validity: 9s; Overload-Reduction-Metric: 5%; NFC-Instance: $ID; Service-Name: a"#,
        ),
        (
            "Request-Info",
            r#"nfinst= $ID; redirection-cause="a; b"; callback-uri-prefix="/c""#,
            "nfinst=$ID; redirection-cause=a%3B%20b; callback-uri-prefix=%2Fc",
        ),
        ("Callback", "Nudm_SDM_Notification; apiversion=", "Nudm_SDM_Notification"),
        ("Response-Info", "no-retry=TRUE ; context-transferred= true", "context-transferred=true; no-retry=true"),
        ("Sender-Timestamp", "mon, 01 Jan 2024 10:20:30.040 gmt", "Mon, 01 Jan 2024 10:20:30.040 GMT"),
    ] {
        let line = expand(&format!("3gpp-Sbi-{name}: {given}"));
        assert_eq!(reencode(&line), expand(&format!("3gpp-Sbi-{name}: {sent}")));
        assert_eq!(explain_line(&line).unwrap().departures, [""; 0], "{line}");
    }
}

#[test]
fn older_and_careless_spellings_are_accepted_and_reported() {
    const LCI: &str = r#"Timestamp: "$WHEN"; Load-Metric: 5%; NF-Set: $SET"#;
    for (name, given, sent, departure) in [
        ("Lci", "Timestamp: $WHEN; Load-Metric: 5%; NF-Set: $SET", LCI, "lacks its quotes"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: 5%; NF-Set = $SET"#, LCI, "'=' stands for ':'"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: 5; NF-Set: $SET"#, LCI, "lacks its unit"),
        ("Lci", r#"Load-Metric: 5%; Timestamp: "$WHEN"; NF-Set: $SET"#, LCI, "out of order"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: 5%; NF-Set: $SET;"#, LCI, "nothing follows"),
        ("Producer-Id", "$ID", "nfinst=$ID", "bare UUID"),
        ("Message-Priority", "07", "7", "leading zero"),
        ("Max-Forward-Hops", "4", "4; nodetype=scp", "nodetype is missing"),
        ("Routing-Binding", "bl=nf-set; nfset=$SET; colour=red", "bl=nf-set; nfset=$SET", "unknown parameter"),
        ("Routing-Binding", "bl=nf-set; nfinst=$ID", "bl=nf-set; nfinst=$ID", "not identified"),
        ("Target-Nf-Group-Id", "nfgid=a", r#"nfgid="a""#, "lacks its quotes"),
        ("Interplmn-Purpose", "ROAMING", "ROAMING: -", "information is missing"),
        ("Sender-Timestamp", "$WHEN", "Mon, 01 Jan 2024 10:20:30.000 GMT", "milliseconds"),
    ] {
        let line = expand(&format!("3gpp-Sbi-{name}: {given}"));
        assert_eq!(reencode(&line), expand(&format!("3gpp-Sbi-{name}: {sent}")));
        let departures = explain_line(&line).unwrap().departures;
        assert!(matches!(departures.as_slice(), [only] if only.contains(departure)), "{line}: {departures:?}");
    }
}

#[test]
fn a_draft_scope_with_raw_json_is_read_but_never_sent_widened() {
    let text = expand(r#"Timestamp: $WHEN; Load-Metric: 5%; NF-Instance=$ID; S-Nssai: {"sst": 1, "sd": "00000A"}"#);
    let Inspected { value: lci, departures } = Lci::inspect(&text).unwrap();
    assert_eq!(lci.0[0].scope.snssais, ["1-00000a".parse().unwrap()]);
    assert_eq!(departures[0].clause, "5.2.3.2.10");
    assert_eq!(lci.to_value(), None);
}

#[test]
fn the_draft_name_of_max_forward_hops_is_read() {
    assert_eq!(map(&[("max-scp-hops", "5; nodetype=scp")]).typed(), Ok(Some(MaxForwardHops(5))));
    let mut headers = map(&[("max-scp-hops", "5; nodetype=scp")]);
    assert_eq!(headers.inspected::<MaxForwardHops>().unwrap().unwrap().departures.len(), 1);
    headers.set_typed(&MaxForwardHops(4));
    assert_eq!(headers, map(&[("max-forward-hops", "4; nodetype=scp")]));
}

#[test]
fn an_error_points_at_the_offending_character() {
    // The caret marks the offset and is no part of the value.
    for (name, marked, expected) in [
        ("Message-Priority", "^32", "0 to 31"),
        ("Message-Priority", "^-1", "0 to 31"),
        ("Message-Priority", "1^.5", "the end"),
        ("Target-apiRoot", "^udm.example.org", "apiRoot"),
        ("Routing-Binding", "bl=^nf-sets; nfset=$SET", "nf-instance, nf-set"),
        ("Routing-Binding", "bl=nf-set^", "nfinst, nfset"),
        ("Routing-Binding", "^nfset=$SET", "bl="),
        ("Binding", "bl=nf-set; nfset=$SET, bl=nf-instance; nfinst=^42", "UUID"),
        ("Binding", "bl=nf-set; nfset=$SET; recoverytime=^\"Mon", "closed"),
        ("Binding", "bl=nf-set; nfset=^; scope=callback", "a value"),
        ("Binding", "^", "parameter name"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: ^101%; NF-Set: $SET"#, "0 to 100"),
        ("Lci", r#"Timestamp: "^Tue, 30 Feb 2024 00:00:00 GMT"; Load-Metric: 1%; NF-Set: $SET"#, "a date"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: 1%^"#, "a scope"),
        ("Lci", r#"Timestamp: "$WHEN"; Load-Metric: 1%; NF-Set: $SET; S-NSSAI: 1 & ^x"#, "S-NSSAI"),
        ("Oci", r#"Timestamp: "$WHEN"; Overload-Reduction-Metric: 1%; NF-Set: $SET^"#, "Period-of-Validity"),
        ("Max-Forward-Hops", "1; nodetype=^sepp", "scp"),
        ("Max-Rsp-Time", "^100000", "99999"),
        ("Client-Credentials", "e30.e30.^", "signature"),
        ("Correlation-Info", "nai-^é", "ASCII"),
        ("Correlation-Info", "nai-^%FF", "UTF-8"),
        ("Discovery-snssais", r#"[{"sst":^}]"#, "JSON"),
        ("Colour", "^red", "the name of a header"),
    ] {
        let marked = expand(marked);
        let error = explain(&format!("3gpp-Sbi-{name}"), &marked.replace('^', "")).unwrap_err();
        assert_eq!((&*error.header, Some(error.offset)), (&*format!("3gpp-Sbi-{name}"), marked.find('^')), "{marked}");
        assert!(error.expected.contains(expected), "{marked}: {error}");
    }
}

#[test]
fn an_error_becomes_a_problem_that_names_the_header() {
    let problem = Problem::from(TargetApiRoot::parse("ftp://a").unwrap_err());
    assert!(problem.is(Cause::MANDATORY_IE_INCORRECT));
    assert_eq!(problem.to_json()["invalidParams"][0]["param"], "header 3gpp-Sbi-Target-apiRoot");
    assert!(Problem::from(MessagePriority::parse("x").unwrap_err()).is(Cause::OPTIONAL_IE_INCORRECT));
}

#[test]
fn repeated_fields_join_unless_the_header_is_single() {
    let headers = map(&[
        ("binding", "bl=nf-set; nfset=$SET; scope=other-service"),
        ("binding", "bl=nf-instance; nfinst=$ID"),
        ("request-info", "retrans=true"),
        ("request-info", "idempotency-key=k"),
        ("message-priority", "1"),
        ("message-priority", "2"),
        ("max-rsp-time", "5"),
        ("max-rsp-time", "5"),
    ]);
    let binding: Binding = headers.typed().unwrap().unwrap();
    assert_eq!(binding.find(&BindingScope::Callback), binding.0.get(1));
    assert_eq!(headers.typed::<RequestInfo>().unwrap().unwrap().to_string(), "retrans=true; idempotency-key=k");
    assert_eq!(headers.typed::<MessagePriority>().unwrap_err().header, "3gpp-Sbi-Message-Priority");
    assert_eq!(headers.typed(), Ok(Some(MaxRspTime(Duration::from_millis(5)))));
    assert_eq!(headers.typed::<Oci>(), Ok(None));
}

#[test]
fn setting_an_empty_list_removes_the_header() {
    let mut headers = map(&[("oci", "x")]);
    headers.set_typed(&Oci::default());
    assert!(headers.is_empty());
}

#[test]
fn no_redundancy_yields_no_routing_binding() {
    let text = expand("bl=nfservice-instance; nfinst=$ID; nfservinst=1");
    assert_eq!(Binding::parse(&text).unwrap().0[0].to_routing().unwrap().to_string(), text);
    assert_eq!(Binding::parse(&format!("{text}; no-redundancy=true")).unwrap().0[0].to_routing(), None);
}

#[test]
fn an_instance_beside_service_instances_only_says_where_they_are() {
    let (id, sets) = (ID.parse().unwrap(), ["SetA".to_owned()]);
    let info = SelectionInfo::parse(&expand("not-select-nfservinst=1; not-select-nfinst=$ID")).unwrap();
    assert!(info.excludes_service(id, "1", &[]) && !info.excludes_service(id, "2", &[]) && !info.excludes_instance(id));
    let info = SelectionInfo::parse("not-select-nfserviceset=seta").unwrap();
    assert!(info.excludes_service(id, "2", &sets) && !info.excludes_service(id, "2", &[]));
}

#[test]
fn discovery_headers_are_decoded_joined_and_flagged() {
    let headers = map(&[
        ("discovery-service-names", "nudm-sdm"),
        ("discovery-snssais", r#"[{"sst":1}]"#),
        ("discovery-service-names", "nudm-uecm"),
        ("discovery-snssais", "%5b%7B%22sst%22%3A2%7D%5D"),
        ("discovery-target-nf-instance-id", "nfinst=$ID; nfset=$SET"),
        ("discovery-dnn", "100%25"),
        ("callback", "x"),
    ]);
    let params = DiscoveryParam::all(&headers).unwrap();
    let seen: Vec<_> = params.iter().map(|param| (&*param.name, &*param.value, param.departure.is_some())).collect();
    assert_eq!(
        seen,
        [
            ("service-names", "nudm-sdm,nudm-uecm", false),
            ("snssais", r#"[{"sst":1},{"sst":2}]"#, true),
            ("target-nf-instance-id", ID, true),
            ("dnn", "100%25", false),
        ]
    );
    assert_eq!(params[0].to_field().unwrap().0, "3gpp-sbi-discovery-service-names");
    assert!(DiscoveryParam::new("dnn", "a\r\nb").to_field().is_err());
}

#[test]
fn checking_a_field_covers_3gpp_headers_and_no_others() {
    let check = |name, value| check(&HeaderName::from_static(name), &HeaderValue::from_static(value));
    assert_eq!(check("3gpp-sbi-producer-id", ID).unwrap().len(), 1);
    assert!(check("3gpp-sbi-oci", "busy").is_err());
    assert_eq!(check("authorization", "Basic eA=="), Ok(vec![]));
}

#[test]
fn a_node_is_recognised_by_its_nf_type_and_a_product_is_not() {
    let server = Server::new(&NfType::UDM, ID);
    assert_eq!((server.nf_type(), server.instance()), (Some(NfType::UDM), ID.parse().ok()));
    assert_eq!(UserAgent::parse("Go-http-client/2.0").unwrap().nf_type(), None);
    assert!(!Via::parse("2.0 SCP-scp10.example.org").unwrap().contains(&NfType::SCP, "scp1"));
}

#[test]
fn a_token_is_explained_by_its_claims_and_its_signature_is_never_shown() {
    let part = |json: &str| URL_SAFE_NO_PAD.encode(json);
    let claims = r#"{"scope":"a\u001b[2J","exp":1704104430}"#;
    let jwt = format!("{}.{}.c2lnbmF0dXJl", part(r#"{"alg":"ES256"}"#), part(claims));
    let bearer = format!("bearer {jwt}");
    for (name, value) in
        [("authorization", &bearer), ("3gpp-Sbi-Access-Token", &bearer), ("3gpp-Sbi-Client-Credentials", &jwt)]
    {
        let fields = explain(name, value).unwrap().fields;
        let seen: Vec<_> = fields.iter().map(|field| format!("{}={}", field.name, field.value)).collect();
        assert_eq!(seen, ["alg=ES256", r"scope=a\u{1b}[2J", &format!("exp=1704104430 ({WHEN})")]);
    }
    assert_eq!(format!("{:?}", AccessToken::new(&jwt).unwrap()), "AccessToken(..)");
}
