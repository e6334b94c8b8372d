//! Messages that IPXs have signed.

use super::*;

pub(super) struct Ipx {
    pub(super) key: IpxKey,
    known: IpxProvider,
}

impl Ipx {
    pub(super) fn new(id: &str, may_modify: &[&str]) -> Self {
        let key = IpxKey::generate().unwrap();
        let keys = [PublicKey::parse(&key.public_pem()).unwrap()].into();
        let may_modify = may_modify.iter().map(|place| place.parse().unwrap()).collect();
        Self { key, known: IpxProvider { id: id.to_owned(), keys, may_modify } }
    }

    pub(super) fn sign(&self, body: &[u8], operations: Value) -> Vec<u8> {
        let (mut envelope, _) = Envelope::parse(body).unwrap();
        let operations = serde_json::from_value(operations).unwrap();
        Modifications::append(&mut envelope, &self.known.id, &self.key, operations).unwrap();
        serde_json::to_vec(&envelope).unwrap()
    }
}

/// Its headers are content-type and authorization; its payload is `/supi`, `/dnn`, `/qos/5qi` and `/n`.
fn send(pair: &Pair, authorized: Option<&str>) -> bytes::Bytes {
    let headers = [("content-type", "application/json"), ("authorization", "Bearer secret")];
    let body = format!(r#"{{"supi":"{SUPI}","dnn":"intern\u0065t","qos":{{"5qi":9}},"n":1}}"#);
    pair.initiator
        .protect_request(&request("/a-b/v1/c", &headers, body), &Operation::default(), authorized, &pair.encryption)
        .unwrap()
        .body
}

fn open(
    pair: &Pair,
    body: &[u8],
    own: Option<&Ipx>,
    theirs: &[IpxProvider],
) -> Result<InterPlmnRequest, (String, IpxFault)> {
    let ipxs = KnownIpxs { own: own.map(|ipx| &ipx.known), came_by_own: own.is_some(), theirs };
    match with_received(body, |received| pair.responder.open_request(received, ipxs)) {
        Ok(opened) => Ok(opened.message),
        Err(Rejection::Modified { ipx, fault }) => Err((ipx, fault)),
        Err(other) => panic!("{other}"),
    }
}

fn replace(path: &str, value: Value) -> Value {
    json!([{ "op": "replace", "path": path, "value": value }])
}

fn add(list: &str, entry: Value) -> Value {
    json!([{ "op": "add", "path": format!("/{list}/-"), "value": entry }])
}

#[test]
fn two_ipxs_patch_in_turn_each_within_its_own_policy() {
    let (pair, theirs, ours) = (pair(), Ipx::new("c.ipx", &["header:x-via"]), Ipx::new("p.ipx", &["body:/qos"]));
    let body = theirs.sign(&send(&pair, Some("c.ipx")), add("headers", json!({"header": "x-via", "value": "c"})));
    let body = ours.sign(&body, replace("/payload/2/value", json!(8)));
    let opened = open(&pair, &body, Some(&ours), &[theirs.known]).unwrap();
    assert_eq!(opened.request.headers()["x-via"], "c");
    assert_eq!(body_of(&opened), json!({"supi": SUPI, "dnn": "internet", "qos": {"5qi": 8}, "n": 1}));
}

#[test]
fn a_patch_is_judged_by_what_it_does() {
    let place = |text: &str| text.parse::<Ie>().unwrap();
    let leak = json!({"header": "x-via", "value": {"encBlockIndex": 0}});
    let copy = json!({"op": "copy", "from": "/payload", "path": "/x"});
    for (operations, fault) in [
        (replace("/payload/1/value", json!("ims")), IpxFault::BeyondPolicy(place("body:/dnn"))),
        (json!([{"op": "remove", "path": "/payload/1"}]), IpxFault::BeyondPolicy(place("body:/dnn"))),
        (json!([{"op": "move", "from": "/payload/3", "path": "/payload/0"}]), IpxFault::BeyondPolicy(place("body:/n"))),
        (replace("/payload/2/iePath", json!("/other")), IpxFault::BeyondPolicy(place("body:/other"))),
        (add("headers", json!({"header": "X-Other", "value": ""})), IpxFault::BeyondPolicy(place("header:x-other"))),
        (add("headers", leak), IpxFault::Reference(place("header:x-via"))),
        (replace("/payload/0/value", json!("imsi-2")), IpxFault::Reference(place("body:/supi"))),
        (replace("/requestLine/authority", json!("elsewhere")), IpxFault::Fixed),
        (replace("/metaData/messageId", json!("99")), IpxFault::Fixed),
        (replace("/nowhere", json!(1)), IpxFault::BadPatch),
        (replace("/headers", json!(1)), IpxFault::BadPatch),
        (json!([copy, copy, copy]), IpxFault::BadPatch),
    ] {
        let (pair, ipx) = (pair(), Ipx::new("ipx", &["header:x-via", "body:/qos", "body:/supi"]));
        let body = ipx.sign(&send(&pair, Some("ipx")), operations.clone());
        assert_eq!(open(&pair, &body, Some(&ipx), &[]).err(), Some(("ipx".to_owned(), fault)), "{operations}");
    }
}

#[test]
fn only_the_ipxs_on_the_path_may_sign_and_each_must() {
    let (pair, ipx, none) = (pair(), Ipx::new("ipx", &[]), json!([]));
    let fault = |body: &[u8], own| open(&pair, body, own, &[]).err().map(|(_, fault)| fault);
    let signed_by = |signer: &Ipx, authorized| signer.sign(&send(&pair, authorized), none.clone());

    assert_eq!(fault(&signed_by(&ipx, Some("ipx")), Some(&ipx)), None);
    assert_eq!(fault(&send(&pair, Some("ipx")), Some(&ipx)), Some(IpxFault::Unsigned));
    assert_eq!(fault(&send(&pair, None), Some(&ipx)), Some(IpxFault::Unsigned));
    assert_eq!(fault(&signed_by(&ipx, None), None), Some(IpxFault::Unauthorized));
    assert_eq!(fault(&signed_by(&ipx, Some("unknown")), Some(&ipx)), Some(IpxFault::Unauthorized));
    assert_eq!(fault(&signed_by(&Ipx::new("ipx", &[]), Some("ipx")), Some(&ipx)), Some(IpxFault::BadSignature));
    let twice = ipx.sign(&signed_by(&ipx, Some("ipx")), none.clone());
    assert_eq!(fault(&twice, Some(&ipx)), Some(IpxFault::Unauthorized));

    let (earlier, body) = (signed_by(&ipx, Some("ipx")), send(&pair, Some("ipx")));
    let (mut envelope, _) = Envelope::parse(&body).unwrap();
    envelope.modifications_block = Envelope::parse(&earlier).unwrap().0.modifications_block;
    assert_eq!(fault(&serde_json::to_vec(&envelope).unwrap(), Some(&ipx)), Some(IpxFault::OtherMessage));
}
