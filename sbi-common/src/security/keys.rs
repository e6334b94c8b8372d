//! What tokens and assertions share of JOSE: keys from X.509, the compact JWS, and dates.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey};
use rustls::pki_types::PrivateKeyDer;
use serde::{Deserialize, Deserializer};
use serde_json::{Number, Value};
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

/// The JOSE header of a compact JWS. It is read as plain JSON, since a private parameter may have any
/// type (RFC 7515 4.3).
pub(super) fn header(jws: &str) -> Option<Value> {
    decode_json(jws.split('.').next()?).filter(Value::is_object)
}

/// Whether a header has `crit`. We know no extension, so it must be refused (RFC 7515 4.1.11).
pub(super) fn has_critical_extension(header: &Value) -> bool {
    header.get("crit").is_some()
}

/// The payload of a compact JWS, if `key` signed it with exactly `algorithm`. The callers check the claims.
pub(super) fn verified_payload(jws: &str, key: &DecodingKey, algorithm: Algorithm) -> Option<Value> {
    let (signed, signature) = jws.rsplit_once('.')?;
    let (_, payload) = signed.split_once('.')?;
    let is_genuine = algorithm_of(&header(jws)?) == Some(algorithm)
        && jsonwebtoken::crypto::verify(signature, signed.as_bytes(), key, algorithm).ok()?;
    is_genuine.then(|| decode_json(payload))?
}

pub(super) fn algorithm_of(header: &Value) -> Option<Algorithm> {
    header["alg"].as_str()?.parse().ok()
}

fn decode_json(part: &str) -> Option<Value> {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}

/// Reads a NumericDate, which may have a fraction (RFC 7519 2), as whole seconds.
pub(super) fn numeric_date<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    let number = Number::deserialize(input)?;
    // The cast saturates, so a date before 1970 is long past.
    Ok(number.as_u64().unwrap_or_else(|| number.as_f64().unwrap_or_default() as u64))
}

pub(super) fn optional_numeric_date<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    numeric_date(input).map(Some)
}
