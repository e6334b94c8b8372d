//! Client credentials assertions (6.7.5; TS 33.501 13.3.8): how a consumer proves who it is to a
//! server that it reaches only through an SCP.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::pki_types::CertificateDer;
use serde::{Deserialize, Serialize};

use super::{Credentials, PeerCertificate, TrustAnchor, keys, unix_seconds};
use crate::ids::{NfInstanceId, NfType};

pub(crate) const ASSERTION_LIFETIME: Duration = Duration::from_secs(120);

/// How far ahead of ours the signer's clock may be.
const CLOCK_SLACK_SECONDS: u64 = 30;

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: NfInstanceId,
    #[serde(deserialize_with = "keys::numeric_date")]
    iat: u64,
    #[serde(deserialize_with = "keys::numeric_date")]
    exp: u64,
    #[serde(default, deserialize_with = "keys::optional_numeric_date", skip_serializing)]
    nbf: Option<u64>,
    aud: Vec<NfType>,
}

/// An assertion for servers of the `audience` types. There is none if the key is neither P-256 nor RSA,
/// or if the certificate has no `urn:uuid`, against which a receiver would check the subject.
pub(crate) fn sign_assertion(credentials: &Credentials, sub: NfInstanceId, audience: Vec<NfType>) -> Option<String> {
    credentials.certificate().instance_id?;
    let (key, algorithm) = keys::signing_key(credentials.private_key())?;
    let mut header = jsonwebtoken::Header::new(algorithm);
    header.x5c = Some(credentials.current_chain().iter().map(|der| BASE64_STANDARD.encode(der)).collect());
    let iat = unix_seconds();
    let claims = Claims { sub, iat, exp: iat + ASSERTION_LIFETIME.as_secs(), nbf: None, aud: audience };
    jsonwebtoken::encode(&header, &claims, &key).ok()
}

/// The consumer that an assertion proves, or what is wrong with it.
pub(crate) fn verify_assertion(
    jws: &str,
    anchor: &TrustAnchor,
    own_type: &NfType,
) -> Result<NfInstanceId, &'static str> {
    verify_at(jws, anchor, own_type, unix_seconds())
}

fn verify_at(jws: &str, anchor: &TrustAnchor, own_type: &NfType, now: u64) -> Result<NfInstanceId, &'static str> {
    let header = keys::header(jws).ok_or("it is not a JWS")?;
    let algorithm = keys::algorithm_of(&header).ok_or("it names no known algorithm")?;
    if keys::has_critical_extension(&header) {
        return Err("its header has a critical extension, and this NF knows none");
    }
    let chain =
        Vec::<String>::deserialize(&header["x5c"]).map_err(|_| "it has no x5c certificate (x5u is not fetched)")?;
    let chain: Result<Vec<_>, _> =
        chain.iter().map(|der| BASE64_STANDARD.decode(der).map(CertificateDer::from)).collect();
    let chain = chain.ok().filter(|chain| anchor.verifies(chain)).ok_or("its certificate is not trusted")?;
    let leaf = chain.first().and_then(|leaf| x509_parser::parse_x509_certificate(leaf).ok());
    let key = leaf.and_then(|(_, leaf)| keys::verifying_key(leaf.public_key(), algorithm));
    let key = key.ok_or("its algorithm does not suit its certificate")?;
    let payload = keys::verified_payload(jws, &key, algorithm).ok_or("its signature is wrong")?;
    let claims: Claims = serde_json::from_value(payload).map_err(|_| "it lacks a valid sub, iat, exp or aud")?;
    if claims.exp <= now {
        Err("it has expired")
    } else if claims.iat.max(claims.nbf.unwrap_or_default()) > now + CLOCK_SLACK_SECONDS {
        Err("it is dated in the future")
    } else if !claims.aud.contains(own_type) {
        Err("its audience lacks this NF's type")
    } else if PeerCertificate::parse(&chain).and_then(|signer| signer.instance_id) != Some(claims.sub) {
        Err("its subject is not the NF of its certificate")
    } else {
        Ok(claims.sub)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::security::{Authority, Subject};

    #[test]
    fn an_assertion_holds_only_for_its_signer_audience_and_time() {
        let folder = tempfile::tempdir().unwrap();
        let id = NfInstanceId::random();
        let authority = Authority::open(folder.path(), "001-01".parse().unwrap()).unwrap();
        let amf =
            authority.issue(folder.path().join("amf"), &Subject::new("amf.example.org", id, NfType::AMF)).unwrap();
        let check = |sub, own_type, now| {
            verify_at(&sign_assertion(&amf, sub, vec![NfType::UDM]).unwrap(), amf.anchor(), &own_type, now)
        };
        let now = unix_seconds();
        assert_eq!(check(id, NfType::UDM, now), Ok(id));
        assert_eq!(check(id, NfType::SMF, now), Err("its audience lacks this NF's type"));
        assert_eq!(check(id, NfType::UDM, now + 600), Err("it has expired"));
        assert_eq!(check(id, NfType::UDM, now - 600), Err("it is dated in the future"));
        assert_eq!(
            check(NfInstanceId::random(), NfType::UDM, now),
            Err("its subject is not the NF of its certificate")
        );
    }
}
