//! Flattened JWS (RFC 7515 7.2.2) with ES256, the one algorithm of TS 33.501 13.2.4.9.

use std::{fs, io, path::Path, sync::Arc};

use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, ParsedPublicKey},
};
use base64::{
    Engine,
    prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD as BASE64URL},
};
use rustls::server::ParsedCertificate;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// FlatJwsJson.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Jws {
    protected: String,
    pub(super) payload: String,
    signature: String,
}

impl Jws {
    pub(super) fn is_signed_by(&self, key: &PublicKey) -> bool {
        let es256 = |header: Value| header["alg"] == "ES256" && header["crit"].is_null();
        let input = [&self.protected, ".", &self.payload].concat();
        decode_json(&self.protected).is_some_and(es256)
            && BASE64URL
                .decode(&self.signature)
                .is_ok_and(|bytes| key.parsed.verify_sig(input.as_bytes(), &bytes).is_ok())
    }
}

/// The P-256 key with which an IPX signs its modifications. Cheap to clone.
#[derive(Clone)]
pub struct IpxKey {
    pair: Arc<EcdsaKeyPair>,
    public_pem: String,
}

impl IpxKey {
    /// Reads the PKCS #8 PEM file at `path`, or makes it, readable by its owner only.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
        match fs::read_to_string(path) {
            Ok(text) => from_pem(&text)
                .and_then(|der| Self::new(EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &der).ok()?))
                .ok_or_else(|| named(io::Error::new(io::ErrorKind::InvalidData, "not a P-256 key in PKCS #8 PEM"))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let made = Self::generate().and_then(|key| Some((key.pair.to_pkcs8v1().ok()?, key)));
                let (der, key) = made.ok_or_else(|| io::Error::other("no P-256 key could be generated"))?;
                sbi_common::security::write_private(path, to_pem("PRIVATE KEY", der.as_ref()).as_bytes())
                    .map_err(io::Error::other)?;
                Ok(key)
            }
            Err(error) => Err(named(error)),
        }
    }

    pub(crate) fn generate() -> Option<Self> {
        Self::new(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).ok()?)
    }

    fn new(pair: EcdsaKeyPair) -> Option<Self> {
        let public_pem = to_pem("PUBLIC KEY", pair.public_key().as_der().ok()?.as_ref());
        Some(Self { pair: Arc::new(pair), public_pem })
    }

    /// The public half, as a SubjectPublicKeyInfo in PEM.
    pub fn public_pem(&self) -> String {
        self.public_pem.clone()
    }

    pub(super) fn sign(&self, payload: &[u8]) -> Option<Jws> {
        let protected = BASE64URL.encode(r#"{"alg":"ES256"}"#);
        let payload = BASE64URL.encode(payload);
        let signature = self.pair.sign(&SystemRandom::new(), [&protected, ".", &payload].concat().as_bytes()).ok()?;
        Some(Jws { protected, payload, signature: BASE64URL.encode(signature) })
    }
}

/// What verifies an IPX's signatures.
pub(crate) struct PublicKey {
    parsed: ParsedPublicKey,
    /// As it was given, and is passed on to the partner.
    pub(crate) text: String,
}

impl PublicKey {
    /// From a P-256 SubjectPublicKeyInfo, in PEM or bare base64.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let parsed = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, from_pem(text)?).ok()?;
        Some(Self { parsed, text: text.to_owned() })
    }

    /// The key in a PEM certificate. The partner vouches for it on N32-c, so its issuer and dates do not count.
    pub(crate) fn of_certificate(pem: &str) -> Option<Self> {
        let first = pem.split_inclusive("-----END CERTIFICATE-----").next()?;
        let der = from_pem(first)?.into();
        Self::parse(&to_pem("PUBLIC KEY", &ParsedCertificate::try_from(&der).ok()?.subject_public_key_info()))
    }
}

/// A JOSE member that holds JSON.
pub(super) fn decode_json<T: serde::de::DeserializeOwned>(member: &str) -> Option<T> {
    serde_json::from_slice(&BASE64URL.decode(member).ok()?).ok()
}

fn to_pem(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}

fn from_pem(text: &str) -> Option<Vec<u8>> {
    let base64: String = text.lines().map(str::trim).filter(|line| !line.starts_with("-----")).collect();
    BASE64_STANDARD.decode(base64).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_made_once_and_only_its_own_signatures_verify() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("ipx.key");
        let public = PublicKey::parse(&IpxKey::open(&path).unwrap().public_pem()).unwrap();
        assert!(IpxKey::open(&path).unwrap().sign(b"{}").unwrap().is_signed_by(&public));
        assert!(!IpxKey::generate().unwrap().sign(b"{}").unwrap().is_signed_by(&public));
    }

    #[test]
    fn a_damaged_key_file_is_named_and_left_alone() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "not a key").unwrap();
        let error = IpxKey::open(&file).err().unwrap().to_string();
        assert!(error.contains("PKCS #8") && error.contains(file.path().to_str().unwrap()), "{error}");
        assert_eq!(fs::read_to_string(&file).unwrap(), "not a key");
    }
}
