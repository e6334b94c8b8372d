//! What a producer demands: 6.7.2, 6.7.3 and 6.7.5.

use std::sync::Arc;

use axum::{Router, routing::get};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use super::rig::*;
use crate::{
    Host,
    security::{AccessTokenClaims, Audience, TokenAlgorithm, TokenSigner, sign_assertion},
    server::{Api, Services},
};

pub(super) fn sdm(_: &Node) -> Services {
    let api = Api::new("nudm-sdm", "2.3.0").operation(Method::GET, "/{supi}/sm-data", "nudm-sdm:sm-data:read");
    Services::new().api(api, Router::new().route("/{supi}/am-data", get(())).route("/{supi}/sm-data", get(())))
}

fn signer(algorithm: TokenAlgorithm) -> TokenSigner {
    TokenSigner::open(tempfile::tempdir().unwrap().path().join("key"), algorithm).unwrap()
}

struct Pair {
    network: Network,
    signer: TokenSigner,
    amf: Running,
    udm: Running,
}

impl Pair {
    async fn start() -> Self {
        Self::with_signer(signer(TokenAlgorithm::ES256)).await
    }

    async fn with_signer(signer: TokenSigner) -> Self {
        let network = Network::new();
        let mut udm = network.secure(config("udm", NfType::UDM));
        (udm.token_verifier, udm.set) = (Some(signer.verifier([issuer()])), UDM_SET.parse().ok());
        udm.profile.extend([("sNssais".into(), json!([{ "sst": 1 }])), ("nsiList".into(), json!(["a"]))]);
        let amf = Running::consumer(network.secure(config("amf", NfType::AMF))).await;
        Self { udm: Running::nf(udm, sdm).await, network, signer, amf }
    }

    fn claims(&self) -> AccessTokenClaims {
        AccessTokenClaims::new(
            issuer(),
            self.amf.config().instance_id,
            Audience::Type(NfType::UDM),
            "nudm-sdm",
            now() + 600,
        )
    }

    async fn get(&self, path: &str, headers: &[(&str, &str)]) -> Response {
        let request = self.amf.inside().request(Method::GET, &self.udm.root(), path).no_token();
        headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, *value))
            .send()
            .await
            .unwrap()
            .into_response()
    }

    async fn show(&self, token: &str) -> Response {
        self.get(AM_DATA, &[("authorization", &format!("Bearer {token}"))]).await
    }

    fn challenge(&self, more: &str) -> String {
        format!("Bearer realm=\"{}/nudm-sdm/v2\"{more}", self.udm.url())
    }
}

#[tokio::test]
async fn mutual_tls_refuses_a_client_with_no_certificate_or_a_foreign_one() {
    let Pair { udm, amf, .. } = &Pair::start().await;
    let own = udm.config().credentials.clone().unwrap();
    let foreign = Network::new().secure(config("amf", NfType::AMF)).credentials.unwrap();
    let mut anonymous = (*own.client_config(own.anchor()).unwrap()).clone();
    #[derive(Debug)]
    struct NoCertificate;
    impl rustls::client::ResolvesClientCert for NoCertificate {
        fn resolve(&self, _: &[&[u8]], _: &[rustls::SignatureScheme]) -> Option<Arc<rustls::sign::CertifiedKey>> {
            None
        }
        fn has_certs(&self) -> bool {
            false
        }
    }
    anonymous.client_auth_cert_resolver = Arc::new(NoCertificate);
    let clients = [
        Arc::new(anonymous),
        foreign.client_config(own.anchor()).unwrap(),
        own.client_config(foreign.anchor()).unwrap(),
    ];
    for tls in clients {
        assert!(
            amf.inside().hop_client(Some(tls)).send(&udm.root(), request(Method::GET, AM_DATA, &[], "")).await.is_err()
        );
    }
    assert_eq!(udm.report().await.requests, 0);
    eventually("all three were noted", async || udm.report().await.findings.len() == 3).await;
}

#[tokio::test]
async fn a_node_does_not_start_with_a_certificate_for_another_name_or_instance() {
    let network = Network::new();
    let error = |change: fn(&mut NodeConfig)| {
        let mut config = network.secure(config("udm", NfType::UDM));
        change(&mut config);
        Host::bind(config).unwrap_err().to_string()
    };
    assert!(error(|config| config.fqdn = "other.example".into()).contains("cert.pem: not valid for other.example"));
    assert!(error(|config| config.instance_id = NfInstanceId::random()).contains("cert.pem: names NF instance"));
}

#[tokio::test]
async fn no_token_gets_401_with_a_bare_challenge_and_a_good_one_gets_in() {
    let pair = Pair::start().await;
    let response = pair.get(AM_DATA, &[]).await;
    assert_eq!((outcome(&response), response.header("www-authenticate")), ("401".into(), pair.challenge("")));
    assert_eq!(pair.show(&pair.signer.sign(&pair.claims()).unwrap()).await.status(), 200);
}

#[tokio::test]
async fn a_forged_expired_or_misdirected_token_gets_401_invalid_token() {
    let pair = Pair::start().await;
    let changed = |change: fn(&mut AccessTokenClaims)| {
        let mut claims = pair.claims();
        change(&mut claims);
        pair.signer.sign(&claims).unwrap()
    };
    let payload = changed(|_| {}).split('.').nth(1).unwrap().to_owned();
    let secret = jsonwebtoken::EncodingKey::from_secret(pair.signer.public_pem().as_bytes());
    for (token, why) in [
        (signer(TokenAlgorithm::ES256).sign(&pair.claims()).unwrap(), "not signed by the NRF's key"),
        (format!("eyJhbGciOiJub25lIn0.{payload}."), "not signed by the NRF's key"),
        (
            jsonwebtoken::encode(&jsonwebtoken::Header::default(), &pair.claims(), &secret).unwrap(),
            "not signed by the NRF's key",
        ),
        (changed(|claims| claims.iss = NfInstanceId::random()), "its issuer"),
        (changed(|claims| claims.exp = now() - 1), "expired"),
        (changed(|claims| claims.aud = Audience::Type(NfType::SMF)), "audience"),
        (changed(|claims| claims.aud = Audience::Instances(vec![NfInstanceId::random()])), "audience"),
        (changed(|claims| claims.sub = NfInstanceId::random()), "client certificate"),
        (changed(|claims| claims.producer_plmn_id = "999-70".parse().ok()), "producer in another PLMN"),
        (changed(|claims| claims.producer_nf_set_id = "set2.udmset.5gc.mnc001.mcc001".parse().ok()), "another NF set"),
        (changed(|claims| claims.producer_nf_service_set_id = Some("set2".into())), "another service set"),
        (changed(|claims| claims.producer_snssai_list = vec![2.into()]), "slices that"),
        (changed(|claims| claims.producer_nsi_list = vec!["b".into()]), "slice instances"),
    ] {
        let response = pair.show(&token).await;
        assert_eq!(response.header("www-authenticate"), pair.challenge(", error=\"invalid_token\""), "{why}");
        assert!(response.status() == 401 && Problem::from_response(&response).detail().contains(why), "{why}");
    }
    let bearer = format!("Bearer {}", changed(|_| {}));
    let from_abroad =
        pair.get(AM_DATA, &[("authorization", &bearer), ("3gpp-sbi-originating-network-id", "999-70")]).await;
    assert_eq!(from_abroad.status(), 401);
}

#[tokio::test]
async fn an_nf_cannot_use_anothers_token_by_posing_as_a_proxy() {
    let pair = Pair::start().await;
    let stolen = pair.signer.sign(&AccessTokenClaims { sub: NfInstanceId::random(), ..pair.claims() }).unwrap();
    let via = format!("2.0 SCP-{}", pair.amf.config().fqdn);
    assert_eq!(pair.get(AM_DATA, &[("authorization", &format!("Bearer {stolen}")), ("via", &via)]).await.status(), 401);
}

#[tokio::test]
async fn missing_claims_are_named() {
    let pair = Pair::start().await;
    let response = pair
        .show(&pair.signer.sign(&json!({ "iss": issuer(), "sub": issuer(), "aud": "UDM", "scope": "a" })).unwrap())
        .await;
    assert_eq!(outcome(&response), "401 ACCESS_TOKEN_CLAIM_MISSING");
    assert_eq!(response.value()["invalidParams"][0]["param"], "exp");
}

#[tokio::test]
async fn a_missing_service_or_operation_scope_gets_403_insufficient_scope() {
    let pair = Pair::start().await;
    for (granted, path, needed) in
        [("nudm-uecm", AM_DATA, "nudm-sdm"), ("nudm-sdm", "/nudm-sdm/v2/x/sm-data", "nudm-sdm nudm-sdm:sm-data:read")]
    {
        let token = pair.signer.sign(&AccessTokenClaims { scope: granted.into(), ..pair.claims() }).unwrap();
        let response = pair.get(path, &[("authorization", &format!("Bearer {token}"))]).await;
        assert_eq!(response.status(), 403);
        assert_eq!(
            response.header("www-authenticate"),
            pair.challenge(&format!(", error=\"insufficient_scope\", scope=\"{needed}\""))
        );
    }
}

#[tokio::test]
async fn an_assertion_must_verify_and_name_the_tokens_consumer() {
    let pair = Pair::start().await;
    let bearer = format!("Bearer {}", pair.signer.sign(&pair.claims()).unwrap());
    let by = |config: &NodeConfig| {
        sign_assertion(config.credentials.as_ref().unwrap(), config.instance_id, vec![NfType::UDM]).unwrap()
    };
    let (smf, foreign) =
        (pair.network.secure(config("smf", NfType::SMF)), Network::new().secure(config("amf", NfType::AMF)));
    for (header, assertion, expected) in [
        ("3gpp-sbi-client-credentials", by(pair.amf.config()), "200"),
        ("3gpp-sbi-client-credentials", by(&foreign), "403 CCA_VERIFICATION_FAILURE"),
        ("3gpp-sbi-client-credentials", by(&smf), "403 TOKEN_CCA_MISMATCH"),
        ("3gpp-sbi-source-nf-client-credentials", by(&foreign), "403 SOURCE_NF_CCA_VERIFICATION_FAILURE"),
        ("3gpp-sbi-source-nf-client-credentials", by(&smf), "403 TOKEN_SOURCE_NF_CCA_MISMATCH"),
    ] {
        assert_eq!(outcome(&pair.get(AM_DATA, &[("authorization", &bearer), (header, &assertion)]).await), expected);
    }
}

#[tokio::test]
async fn debug_output_holds_no_key() {
    let pair = Pair::start().await;
    let text = format!("{:?} {:?}", pair.udm.config(), pair.signer);
    assert!(text.contains("Credentials(") && !text.contains("PrivateKey") && !text.contains("BEGIN"), "{text}");
}

#[tokio::test]
async fn a_token_is_read_as_jose_and_jwt_define_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    let signer = TokenSigner::open(&path, TokenAlgorithm::ES256).unwrap();
    let key = rcgen::KeyPair::from_pem(&std::fs::read_to_string(path).unwrap()).unwrap();
    let key = jsonwebtoken::EncodingKey::from_ec_der(key.serialized_der());
    let pair = Pair::with_signer(signer).await;
    let at = |seconds: f64| now() as f64 + seconds;
    for (more_header, more_claims, refusal) in [
        (json!({}), json!({ "exp": at(600.25) }), None),
        (json!({}), json!({ "exp": at(-1.5) }), Some("expired")),
        (json!({}), json!({ "exp": -1 }), Some("expired")),
        (json!({}), json!({ "nbf": at(-0.5) }), None),
        (json!({}), json!({ "nbf": now() + 300 }), Some("not valid yet")),
        (json!({}), json!({ "nbf": "soon" }), Some("malformed")),
        (json!({ "x-number": 1, "x-object": { "a": [true] }, "x-null": null }), json!({}), None),
        (json!({ "crit": ["x-rule"], "x-rule": "1" }), json!({}), Some("critical extension")),
        (json!({ "crit": [] }), json!({}), Some("critical extension")),
        (json!({ "alg": "none" }), json!({}), Some("agreed algorithm")),
    ] {
        let encode = |mut part: serde_json::Value, more: &serde_json::Value| {
            part.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
            BASE64_URL_SAFE_NO_PAD.encode(part.to_string())
        };
        let header = encode(json!({ "alg": "ES256" }), &more_header);
        let signed = format!("{header}.{}", encode(json!(pair.claims()), &more_claims));
        let signature = jsonwebtoken::crypto::sign(signed.as_bytes(), &key, jsonwebtoken::Algorithm::ES256).unwrap();
        let response = pair.show(&format!("{signed}.{signature}")).await;
        let problem = crate::Problem::from_response(&response);
        assert_eq!(response.status(), if refusal.is_some() { 401 } else { 200 }, "{more_header} {more_claims}");
        assert!(refusal.is_none_or(|why| problem.detail().contains(why)), "{problem}");
    }
}
