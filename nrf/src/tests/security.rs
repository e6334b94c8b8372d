use base64::{Engine, prelude::BASE64_STANDARD};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use sbi_common::{
    Entry,
    ids::NfType,
    security::{AccessTokenClaims, Audience, Authority, Credentials, Subject, TokenAlgorithm, TokenSigner},
};
use serde_json::json;
use tempfile::TempDir;

use super::{
    fixtures::{fqdn, home, id, nf, udm, visited},
    rig::{Caller, DISCOVERY, Rig, SUBSCRIPTIONS, Watcher, beat, instance},
};

const FORBIDDEN: (u16, &str) = (403, "MODIFICATION_NOT_ALLOWED");

/// An NRF under mutual TLS, with `amf1` and `udm1` registered.
struct Secured {
    nrf: Rig,
    folder: TempDir,
}

fn credentials(folder: &TempDir, name: &str) -> Credentials {
    let nf_type = name.trim_end_matches(char::is_numeric).to_uppercase().parse().unwrap();
    let authority = Authority::open(folder.path(), home()).unwrap();
    authority.issue(folder.path().join(name), &Subject::new(fqdn(name), id(name), nf_type)).unwrap()
}

impl Secured {
    async fn start(trust_scps: bool) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let nrf = Rig::start(|node, nrf| {
            (node.tls, node.oauth2, node.credentials) = (true, true, Some(credentials(&folder, "nrf")));
            (nrf.trust_scps, nrf.heartbeat) = (trust_scps, None);
        })
        .await;
        let config = nrf.host.config();
        config.directory.insert(Entry::new("nrf", &config.fqdn, config.listen));
        let secured = Self { nrf, folder };
        secured.caller("amf1").await.register(nf("amf1", json!({}))).await;
        secured.caller("udm1").await.register(udm("udm1", json!({}))).await;
        secured
    }

    async fn caller(&self, name: &str) -> Caller {
        Caller::new(&self.nrf.host, Some(&credentials(&self.folder, name))).await
    }

    /// The SCP, with the client credentials assertion of a consumer.
    async fn scp_for(&self, name: &str) -> Caller {
        let (credentials, now) = (credentials(&self.folder, name), chrono::Utc::now().timestamp());
        let mut header = Header::new(Algorithm::ES256);
        header.x5c = Some(vec![BASE64_STANDARD.encode(&credentials.certificate().chain[0])]);
        let claims = json!({ "sub": id(name), "iat": now, "exp": now + 120, "aud": ["NRF"] });
        let key = EncodingKey::from_ec_der(credentials.private_key().secret_der());
        let assertion = jsonwebtoken::encode(&header, &claims, &key).unwrap();
        self.caller("scp").await.with("3gpp-sbi-client-credentials", &assertion)
    }
}

#[tokio::test]
async fn an_nf_can_change_only_its_own_profile() {
    let lab = Secured::start(false).await;
    let (amf, path) = (lab.caller("amf1").await, instance("udm1"));
    let relayed = lab.caller("scp").await.with("via", "2.0 SCP-scp.example");
    for intruder in [&amf, &relayed, &lab.caller("scp").await, &lab.scp_for("amf1").await] {
        assert_eq!(intruder.put(&udm("udm1", json!({}))).await.cause(), FORBIDDEN);
        assert_eq!(intruder.put(&udm("udm2", json!({}))).await.cause(), FORBIDDEN);
        assert_eq!(intruder.patch(&path, beat(None)).await.cause(), FORBIDDEN);
        assert_eq!(intruder.delete(&path).await.cause(), FORBIDDEN);
    }
    assert_eq!(amf.put(&nf("amf1", json!({ "nfType": "UDM" }))).await.cause(), (400, "INVALID_CLIENT"));
    let own = lab.scp_for("udm1").await;
    assert_eq!(own.put(&udm("udm1", json!({}))).await.json["customInfo"], json!({ "oauth2": true }));
    assert_eq!(own.delete(&path).await.status, 204);
}

#[tokio::test]
async fn a_trusted_scp_may_manage_for_an_nf_that_sends_no_assertion() {
    let lab = Secured::start(true).await;
    assert_eq!(lab.caller("scp").await.with("via", "2.0 SCP-scp.example").delete(&instance("udm1")).await.status, 204);
    assert_eq!(lab.caller("udm1").await.delete(&instance("amf1")).await.cause(), FORBIDDEN);
}

#[tokio::test]
async fn an_nf_can_change_only_its_own_subscriptions() {
    let (lab, watcher) = (Secured::start(false).await, Watcher::start().await);
    let (amf, relayed) = (lab.caller("amf1").await, lab.caller("scp").await.with("via", "2.0 SCP-scp.example"));
    let path = amf.subscribe(&watcher, "/", json!({})).await;
    assert_eq!(lab.caller("udm1").await.delete(&path).await.cause(), FORBIDDEN);
    assert_eq!(relayed.delete(&path).await.cause(), FORBIDDEN);
    assert_eq!(amf.delete(&path).await.status, 204);

    let as_scp = json!({ "nfStatusNotificationUri": watcher.uri("/"), "reqNfType": "SCP" });
    lab.caller("scp").await.register(nf("scp", json!({}))).await;
    assert_eq!(amf.post(SUBSCRIPTIONS, &as_scp).await.cause(), (400, "INVALID_CLIENT"));
    assert_eq!(relayed.post(SUBSCRIPTIONS, &as_scp).await.cause(), (400, "INVALID_CLIENT"));
    assert_eq!(lab.caller("scp").await.post(SUBSCRIPTIONS, &as_scp).await.status, 201);
}

#[tokio::test]
async fn a_discovery_must_agree_with_its_certificate() {
    let lab = Secured::start(false).await;
    let (amf, scp) = (lab.caller("amf1").await, lab.caller("scp").await);
    assert_eq!([amf.found("UDM", "").await, scp.found("UDM", "").await].concat(), ["udm1", "udm1"]);
    for (caller, claim) in [
        (&amf, "requester-nf-type=SMF".to_owned()),
        (&amf, format!("requester-nf-type=AMF&requester-nf-instance-id={}", id("amf2"))),
        (&amf, "requester-nf-type=AMF&requester-nf-instance-fqdn=other.example".to_owned()),
        (&amf, format!("requester-nf-type=AMF&requester-plmn-list={}", json!([visited()]))),
        (&scp, "requester-nf-type=SMF".to_owned()),
        (&lab.scp_for("amf1").await, "requester-nf-type=UDM".to_owned()),
    ] {
        assert_eq!(
            caller.get(&format!("{DISCOVERY}?target-nf-type=UDM&{claim}")).await.cause(),
            (400, "INVALID_CLIENT"),
            "{claim}"
        );
    }
}

#[tokio::test]
async fn a_token_goes_only_to_its_consumer_or_to_an_scp_that_acts_for_it() {
    let lab = Secured::start(false).await;
    let (amf, scp) = (lab.caller("amf1").await, lab.caller("scp").await);
    for caller in [&amf, &scp, &lab.scp_for("amf1").await] {
        let answer = caller.token("amf1", "").await;
        assert_eq!(AccessTokenClaims::peek(answer.json["access_token"].as_str().unwrap()).unwrap().sub, id("amf1"));
    }
    for (caller, consumer) in [(&amf, "udm1"), (&amf, "amf2"), (&scp, "amf2"), (&lab.scp_for("amf1").await, "udm1")] {
        assert_eq!(caller.token(consumer, "").await.cause(), (400, "invalid_client"), "{consumer}");
    }
    let from_abroad = format!("requesterPlmn={}", json!(visited()));
    assert_eq!(amf.token("amf2", &from_abroad).await.cause(), (400, "invalid_client"));
}

#[tokio::test]
async fn tokens_are_signed_with_the_configured_algorithm() {
    let folder = tempfile::tempdir().unwrap();
    for (key, algorithm) in
        [("ec", TokenAlgorithm::ES256), ("rsa", TokenAlgorithm::RS256), ("rsa", TokenAlgorithm::RS512)]
    {
        let signer = TokenSigner::open(folder.path().join(key), algorithm).unwrap();
        let nrf = Rig::start(|_, nrf| nrf.signer = Some(signer.clone())).await;
        nrf.register(udm("udm1", json!({}))).await;
        assert_eq!(nrf.token("amf1", "").await.cause(), (400, "invalid_client"));
        nrf.register(nf("amf1", json!({}))).await;
        let answer = nrf.token("amf1", "").await;
        assert_eq!((answer.header("cache-control"), answer.header("pragma")), ("no-store", "no-cache"));
        let claims = signer.verifier([id("nrf")]).verify(answer.json["access_token"].as_str().unwrap()).unwrap();
        assert_eq!(
            (claims.aud, claims.scope.as_str(), claims.consumer_plmn_id),
            (Audience::Type(NfType::UDM), "nudm-sdm", None)
        );
        assert!(claims.exp.abs_diff(chrono::Utc::now().timestamp().unsigned_abs() + 3600) < 120);
    }
}
