//! Turns X.509 keys into the forms that JOSE signing takes.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey};
use rustls::pki_types::PrivateKeyDer;
use x509_parser::{der_parser::parse_der, prelude::SubjectPublicKeyInfo, public_key::PublicKey};

/// A P-256 key signs with ES256, an RSA key with RS256 or RS512.
pub(super) fn signing_key(key: &PrivateKeyDer<'_>) -> Option<(EncodingKey, Algorithm)> {
    let der = key.secret_der();
    if let Ok(pair) = EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_FIXED_SIGNING, der) {
        return Some((EncodingKey::from_ec_der(pair.to_pkcs8v1().ok()?.as_ref()), Algorithm::ES256));
    }
    let pkcs1 = match key {
        PrivateKeyDer::Pkcs1(_) => der.to_vec(),
        // PKCS #8 wraps the key as its third member.
        _ => parse_der(der).ok()?.1.as_sequence().ok()?.get(2)?.as_slice().ok()?.to_vec(),
    };
    aws_lc_rs::rsa::KeyPair::from_der(&pkcs1).ok()?;
    Some((EncodingKey::from_rsa_der(&pkcs1), Algorithm::RS256))
}

/// The key, if it is of the kind that `algorithm` takes.
pub(super) fn verifying_key(info: &SubjectPublicKeyInfo<'_>, algorithm: Algorithm) -> Option<DecodingKey> {
    let bits = &info.subject_public_key.data;
    match (info.parsed().ok()?, algorithm) {
        (PublicKey::EC(_), Algorithm::ES256) => Some(DecodingKey::from_ec_der(bits)),
        (PublicKey::RSA(_), Algorithm::RS256 | Algorithm::RS512) => Some(DecodingKey::from_rsa_der(bits)),
        _ => None,
    }
}

/// The payload of a compact JWS, if `key` signed it with exactly `algorithm`.
pub(super) fn verified_payload(jws: &str, key: &DecodingKey, algorithm: Algorithm) -> Option<serde_json::Value> {
    let mut validation = jsonwebtoken::Validation::new(algorithm);
    // The callers check the claims, to say which one is wrong.
    validation.required_spec_claims.clear();
    validation.validate_exp = false;
    validation.validate_aud = false;
    Some(jsonwebtoken::decode(jws, key, &validation).ok()?.claims)
}
