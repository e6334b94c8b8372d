use serde_json::{Value, json};

use super::{AccessTokenErr, Grant, TokenRequest, grant};
use crate::tests::fixtures::{id, nf, registry, service, udm};

fn ask(producers: Vec<Value>, form: &str) -> Result<Grant, AccessTokenErr> {
    let form = format!("grant_type=client_credentials&nfInstanceId={}&nfType=AMF&{form}", id("amf1"));
    grant(&TokenRequest::parse(form.as_bytes())?, &registry(producers), id("nrf"))
}

#[test]
fn scopes_are_cut_down_to_what_the_producer_allows() {
    let operations = json!({ "allowedOperationsPerNfType": { "AMF": ["a:read"], "SMF": ["a:write"] } });
    let producer = nf(
        "udm1",
        json!({ "nfServices": [service("a", operations), service("b", json!({ "allowedNfTypes": ["AUSF"] }))] }),
    );
    let granted = ask(vec![producer.clone()], "targetNfType=UDM&scope=a+b+c+a:read+a:write").unwrap();
    assert_eq!((granted.scopes.join(" "), granted.instances), ("a a:read".to_owned(), Vec::new()));
    let refusal = ask(vec![producer], "targetNfType=UDM&scope=b").unwrap_err();
    assert_eq!(refusal, AccessTokenErr::new("invalid_scope", "b: allowedNfTypes lacks AMF"));
}

#[test]
fn a_token_for_a_type_does_not_open_the_producers_that_refuse() {
    let producers = vec![udm("udm1", json!({})), udm("udm2", json!({ "allowedNfTypes": ["SMF"] }))];
    assert_eq!(ask(producers.clone(), "targetNfType=UDM&scope=nudm-sdm").unwrap().instances, [id("udm1")]);
    let at = |name| ask(producers.clone(), &format!("targetNfInstanceId={}&scope=nudm-sdm", id(name)));
    assert_eq!(at("udm1").unwrap().instances, [id("udm1")]);
    assert_eq!(at("udm2").unwrap_err().error, "invalid_scope");
    assert_eq!(at("udm3").unwrap_err().error, "invalid_request");
}

#[test]
fn slices_and_sets_narrow_the_producers() {
    let producers = || vec![udm("udm1", json!({ "sNssais": [{ "sst": 1 }], "nfSetIdList": ["set1"] }))];
    let with = |more: &str| ask(producers(), &format!("targetNfType=UDM&scope=nudm-sdm&{more}"));
    assert_eq!(with(r#"targetSnssaiList=[{"sst":1},{"sst":2}]&targetNfSetId=set1"#).unwrap().slices, [1.into()]);
    assert_eq!(with(r#"targetSnssaiList=[{"sst":2}]"#).unwrap_err().error, "invalid_scope");
    assert_eq!(with("targetNfSetId=set2").unwrap_err().error, "invalid_scope");
}

#[test]
fn a_malformed_request_gets_its_oauth2_error() {
    assert_eq!(TokenRequest::parse(b"grant_type=password").unwrap_err().error, "unsupported_grant_type");
    for (form, error) in [
        ("targetNfType=UDM", "invalid_request"),
        ("scope=a", "invalid_request"),
        ("targetNfType=UDM&scope=a&scope=b", "invalid_request"),
        ("targetNfType=UDM&scope=a&targetPlmn=001-01", "invalid_request"),
        ("targetNfType=UDM&scope=a%22", "invalid_scope"),
    ] {
        assert_eq!(ask(Vec::new(), form).unwrap_err().error, error, "{form}");
    }
}

#[test]
fn a_service_that_lists_operations_is_closed_to_the_consumers_that_it_leaves_out() {
    let ask_of =
        |more| ask(vec![nf("udm1", json!({ "nfServices": [service("a", more)] }))], "targetNfType=UDM&scope=a");
    assert_eq!(ask_of(json!({ "allowedOperationsPerNfType": { "SMF": ["a"] } })).unwrap_err().error, "invalid_scope");
    let by_instance = |name| json!({ "allowedOperationsPerNfInstance": { id(name).to_string(): ["a"] } });
    assert_eq!(ask_of(by_instance("amf1")).unwrap().scopes, ["a"]);
    assert_eq!(ask_of(by_instance("amf2")).unwrap_err().error, "invalid_scope");
}
