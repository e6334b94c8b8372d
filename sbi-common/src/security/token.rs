//! OAuth2 access tokens (6.7.3; TS 29.510 6.3.5).

use std::{fmt, path::Path, sync::Arc};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey};
use rcgen::{KeyPair, RsaKeySize};
use rustls::pki_types::{SubjectPublicKeyInfoDer, pem::PemObject};
use serde::{Deserialize, Serialize};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};

use super::{SecurityError, credentials::read_key, keys, read_or_create, read_text};
use crate::ids::{NfInstanceId, NfSetId, NfType, PlmnId, Snssai};

/// How tokens are signed. A verifier accepts only the one that it was given.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub enum TokenAlgorithm {
    /// ECDSA on P-256.
    #[default]
    ES256,
    /// RSA with SHA-256.
    RS256,
    /// RSA with SHA-512.
    RS512,
}

impl TokenAlgorithm {
    fn jose(self) -> Algorithm {
        match self {
            Self::ES256 => Algorithm::ES256,
            Self::RS256 => Algorithm::RS256,
            Self::RS512 => Algorithm::RS512,
        }
    }
}

/// Whom a token may be shown to.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Audience {
    /// Any NF of a type.
    Type(NfType),
    /// These instances.
    Instances(Vec<NfInstanceId>),
}

/// What a token says (TS 29.510 6.3.5.2.4).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct AccessTokenClaims {
    /// The NRF that issued it.
    pub iss: NfInstanceId,
    /// The consumer.
    pub sub: NfInstanceId,
    /// The producers.
    pub aud: Audience,
    /// Service names and operation scopes, separated by spaces.
    pub scope: String,
    /// When it expires, in seconds since 1970.
    #[serde(deserialize_with = "keys::numeric_date")]
    pub exp: u64,
    /// When it becomes valid, if not at once (RFC 7519 4.1.5).
    #[serde(default, deserialize_with = "keys::optional_numeric_date", skip_serializing_if = "Option::is_none")]
    pub nbf: Option<u64>,
    /// The consumer's network, in roaming.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub consumer_plmn_id: Option<PlmnId>,
    /// The producer's network, in roaming.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub producer_plmn_id: Option<PlmnId>,
    /// Slices, of which the producer must serve one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub producer_snssai_list: Vec<Snssai>,
    /// Slice instances, of which the producer must serve one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub producer_nsi_list: Vec<String>,
    /// The set that the producer must be in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub producer_nf_set_id: Option<NfSetId>,
    /// The service set that the producer's service must be in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub producer_nf_service_set_id: Option<String>,
    /// The NF on whose behalf the consumer acts (6.7.5.2).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_nf_instance_id: Option<NfInstanceId>,
}

impl AccessTokenClaims {
    /// The claims that every token has.
    pub fn new(iss: NfInstanceId, sub: NfInstanceId, aud: Audience, scope: impl Into<String>, exp: u64) -> Self {
        Self {
            iss,
            sub,
            aud,
            scope: scope.into(),
            exp,
            nbf: None,
            consumer_plmn_id: None,
            producer_plmn_id: None,
            producer_snssai_list: Vec::new(),
            producer_nsi_list: Vec::new(),
            producer_nf_set_id: None,
            producer_nf_service_set_id: None,
            source_nf_instance_id: None,
        }
    }

    /// Reads the claims of a token, with or without `Bearer `, and verifies nothing.
    pub fn peek(token: &str) -> Option<Self> {
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(1)?).ok()?).ok()
    }

    /// Whether the token grants a scope.
    pub fn grants(&self, scope: &str) -> bool {
        self.scope.split(' ').any(|granted| granted == scope)
    }
}

/// Why a token was not accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TokenError {
    /// It is no JWS, or another key or algorithm signed it.
    #[error("it is not signed by the NRF's key with the agreed algorithm")]
    Signature,
    /// Its header has `crit`.
    #[error("its header has a critical extension, and this NF knows none")]
    CriticalExtension,
    /// Required claims are absent.
    #[error("it lacks the claims {}", .0.join(", "))]
    MissingClaims(Vec<&'static str>),
    /// A claim has the wrong form.
    #[error("a claim is malformed: {0}")]
    Malformed(String),
    /// The issuer is not a known NRF.
    #[error("its issuer {0} is not this network's NRF")]
    Issuer(NfInstanceId),
}

/// An NRF's token key. Cheap to clone.
#[derive(Clone)]
pub struct TokenSigner(Arc<SigningKey>);

struct SigningKey {
    algorithm: TokenAlgorithm,
    key: EncodingKey,
    public: DecodingKey,
    public_pem: String,
}

impl TokenSigner {
    /// Reads the PEM key at `path`, making it on first use.
    pub fn open(path: impl AsRef<Path>, algorithm: TokenAlgorithm) -> Result<Self, SecurityError> {
        let path = path.as_ref();
        let pem = read_or_create(path, || {
            let pair = match algorithm {
                TokenAlgorithm::ES256 => KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256),
                _ => KeyPair::generate_rsa_for(&rcgen::PKCS_RSA_SHA256, RsaKeySize::_2048),
            };
            Ok(pair?.serialize_pem())
        })?;
        let unsuitable = || SecurityError::new(path, format!("not a key for {algorithm:?}"));
        let (key, _) = keys::signing_key(&read_key(path)?).ok_or_else(unsuitable)?;
        let public_pem = KeyPair::from_pem(&pem).map_err(|_| unsuitable())?.public_key_pem();
        let public = public_key(&public_pem, algorithm).ok_or_else(unsuitable)?;
        Ok(Self(Arc::new(SigningKey { algorithm, key, public, public_pem })))
    }

    /// The compact JWS of some claims.
    pub fn sign(&self, claims: &impl Serialize) -> Result<String, crate::Problem> {
        jsonwebtoken::encode(&jsonwebtoken::Header::new(self.0.algorithm.jose()), claims, &self.0.key)
            .map_err(|error| crate::Problem::new(crate::Cause::SYSTEM_FAILURE, format!("cannot sign a token: {error}")))
    }

    /// The algorithm.
    pub fn algorithm(&self) -> TokenAlgorithm {
        self.0.algorithm
    }

    /// The public key, for producers.
    pub fn public_pem(&self) -> &str {
        &self.0.public_pem
    }

    /// A verifier of this key's tokens, issued in the name of one of `issuers`.
    pub fn verifier(&self, issuers: impl IntoIterator<Item = NfInstanceId>) -> TokenVerifier {
        TokenVerifier {
            algorithm: self.0.algorithm,
            key: self.0.public.clone(),
            issuers: issuers.into_iter().collect(),
        }
    }
}

impl fmt::Debug for TokenSigner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TokenSigner").field(&self.0.algorithm).finish()
    }
}

/// The public half of an NRF's token key.
#[derive(Clone)]
pub struct TokenVerifier {
    algorithm: TokenAlgorithm,
    key: DecodingKey,
    issuers: Vec<NfInstanceId>,
}

impl TokenVerifier {
    /// Reads a PEM public key. With no `issuers`, the key alone vouches for the issuer.
    pub fn load(
        path: impl AsRef<Path>,
        algorithm: TokenAlgorithm,
        issuers: impl IntoIterator<Item = NfInstanceId>,
    ) -> Result<Self, SecurityError> {
        let path = path.as_ref();
        let key = public_key(&read_text(path)?, algorithm)
            .ok_or_else(|| SecurityError::new(path, format!("not a PEM public key for {algorithm:?}")))?;
        Ok(Self { algorithm, key, issuers: issuers.into_iter().collect() })
    }

    /// Checks signature and issuer. Dates, audience and scope are the server's to check.
    pub fn verify(&self, token: &str) -> Result<AccessTokenClaims, TokenError> {
        let payload = keys::verified_payload(token, &self.key, self.algorithm.jose()).ok_or(TokenError::Signature)?;
        if keys::header(token).is_some_and(|header| keys::has_critical_extension(&header)) {
            return Err(TokenError::CriticalExtension);
        }
        let missing: Vec<_> =
            ["iss", "sub", "aud", "scope", "exp"].into_iter().filter(|claim| payload.get(claim).is_none()).collect();
        if !missing.is_empty() {
            return Err(TokenError::MissingClaims(missing));
        }
        let claims: AccessTokenClaims =
            serde_json::from_value(payload).map_err(|error| TokenError::Malformed(error.to_string()))?;
        if self.issuers.is_empty() || self.issuers.contains(&claims.iss) {
            Ok(claims)
        } else {
            Err(TokenError::Issuer(claims.iss))
        }
    }
}

impl fmt::Debug for TokenVerifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TokenVerifier").field(&self.algorithm).field(&self.issuers).finish()
    }
}

fn public_key(pem: &str, algorithm: TokenAlgorithm) -> Option<DecodingKey> {
    let der = SubjectPublicKeyInfoDer::from_pem_slice(pem.as_bytes()).ok()?;
    keys::verifying_key(&SubjectPublicKeyInfo::from_der(&der).ok()?.1, algorithm.jose())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_survives_reopening_and_verifies_only_its_own_algorithm() {
        let folder = tempfile::tempdir().unwrap();
        let nrf = NfInstanceId::random();
        let claims = AccessTokenClaims::new(nrf, NfInstanceId::random(), Audience::Type(NfType::UDM), "nudm-sdm", 1);
        let open = |name: &str, algorithm| TokenSigner::open(folder.path().join(name), algorithm);
        for (name, algorithm) in
            [("ec", TokenAlgorithm::ES256), ("rsa", TokenAlgorithm::RS256), ("rsa", TokenAlgorithm::RS512)]
        {
            let token = open(name, algorithm).unwrap().sign(&claims).unwrap();
            assert_eq!(open(name, algorithm).unwrap().verifier([nrf]).verify(&token), Ok(claims.clone()));
        }
        let token = open("rsa", TokenAlgorithm::RS256).unwrap().sign(&claims).unwrap();
        assert_eq!(
            open("rsa", TokenAlgorithm::RS512).unwrap().verifier([nrf]).verify(&token),
            Err(TokenError::Signature)
        );
        assert!(open("ec", TokenAlgorithm::RS256).unwrap_err().to_string().ends_with("not a key for RS256"));
    }
}
