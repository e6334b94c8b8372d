//! `sbi_common::security`

use rustls::{
    ClientConfig, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer},
};
use sbi_common::{
    Problem,
    ids::{NfInstanceId, NfSetId, NfType, PlmnId, Snssai},
    security::{
        AccessTokenClaims, Audience, Authority, Credentials, PeerCertificate, SecurityError, Subject, TokenAlgorithm,
        TokenError, TokenSigner, TokenVerifier, TrustAnchor, write_private,
    },
};
use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};
use std::{
    error::Error,
    fmt::{Debug, Display},
    net::IpAddr,
    path::Path,
    sync::Arc,
};

use crate::release::pins::Threadsafe;

implements! { AccessTokenClaims: [Debug + Clone + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    AccessTokenClaims { iss: NfInstanceId, sub: NfInstanceId, aud: Audience, scope: String, exp: u64,
        consumer_plmn_id: Option<PlmnId>, producer_plmn_id: Option<PlmnId>, producer_snssai_list: Vec<Snssai>,
        producer_nsi_list: Vec<String>, producer_nf_set_id: Option<NfSetId>,
        producer_nf_service_set_id: Option<String>, source_nf_instance_id: Option<NfInstanceId> }
}
functions! {
    AccessTokenClaims::new(iss: NfInstanceId, sub: NfInstanceId, aud: Audience, scope: impl Into<String>, exp: u64)
        -> AccessTokenClaims;
    AccessTokenClaims::peek(token: &str) -> Option<AccessTokenClaims>;
    AccessTokenClaims::grants(this: &AccessTokenClaims, scope: &str) -> bool;
}

implements! { Audience: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
exhaustive! { Audience: Type, Instances }
functions! {
    Audience::Type(a: NfType) -> Audience;
    Audience::Instances(a: Vec<NfInstanceId>) -> Audience;
}

implements! { Authority: [Threadsafe]; }
functions! {
    Authority::open(folder: impl AsRef<Path>, plmn: PlmnId) -> Result<Authority, SecurityError>;
    Authority::anchor(this: &Authority) -> Result<TrustAnchor, SecurityError>;
    Authority::issue(this: &Authority, folder: impl AsRef<Path>, subject: &Subject) -> Result<Credentials,
        SecurityError>;
}

implements! { Credentials: [Clone + Debug + Threadsafe]; }
functions! {
    Credentials::load(certificate: impl AsRef<Path>, key: impl AsRef<Path>, ca: impl AsRef<Path>)
        -> Result<Credentials, SecurityError>;
    Credentials::certificate(this: &Credentials) -> &PeerCertificate;
    Credentials::anchor(this: &Credentials) -> &TrustAnchor;
    Credentials::private_key(this: &Credentials) -> &PrivateKeyDer<'static>;
    Credentials::server_config(this: &Credentials, anchors: &[&TrustAnchor]) -> Result<Arc<ServerConfig>,
        SecurityError>;
    Credentials::client_config(this: &Credentials, anchor: &TrustAnchor) -> Result<Arc<ClientConfig>, SecurityError>;
}

implements! { PeerCertificate: [Debug + Clone + Default + PartialEq + Eq + Threadsafe]; }
fields! {
    PeerCertificate { instance_id: Option<NfInstanceId>, fqdns: Vec<String>, nf_types: Vec<NfType>,
        chain: Vec<CertificateDer<'static>> }
}
functions! {
    PeerCertificate::parse(chain: &[CertificateDer<'_>]) -> Option<PeerCertificate>;
    PeerCertificate::is_proxy(this: &PeerCertificate) -> bool;
}

implements! { SecurityError: [Debug + Error + Display + Threadsafe]; }

implements! { Subject: [Debug + Clone + Threadsafe]; }
functions! {
    Subject::new(fqdn: impl Into<String>, instance_id: NfInstanceId, nf_type: NfType) -> Subject;
    Subject::name(this: Subject, name: impl Into<String>) -> Subject;
    Subject::ip(this: Subject, address: IpAddr) -> Subject;
}

implements! {
    TokenAlgorithm: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + JsonSchema +
        Threadsafe];
}
constants! { TokenAlgorithm = TokenAlgorithm::ES256, TokenAlgorithm::RS256, TokenAlgorithm::RS512; }

implements! { TokenError: [Debug + Clone + PartialEq + Eq + Error + Display + Threadsafe]; }
constants! { TokenError = TokenError::Signature; }
functions! {
    TokenError::MissingClaims(a: Vec<&'static str>) -> TokenError;
    TokenError::Malformed(a: String) -> TokenError;
    TokenError::Issuer(a: NfInstanceId) -> TokenError;
}

implements! { TokenSigner: [Clone + Debug + Threadsafe]; }
functions! {
    TokenSigner::open(path: impl AsRef<Path>, algorithm: TokenAlgorithm) -> Result<TokenSigner, SecurityError>;
    TokenSigner::sign(this: &TokenSigner, claims: &impl Serialize) -> Result<String, Problem>;
    TokenSigner::algorithm(this: &TokenSigner) -> TokenAlgorithm;
    TokenSigner::public_pem(this: &TokenSigner) -> &str;
    TokenSigner::verifier(this: &TokenSigner, issuers: impl IntoIterator<Item = NfInstanceId>) -> TokenVerifier;
}

implements! { TokenVerifier: [Clone + Debug + Threadsafe]; }
functions! {
    TokenVerifier::load(path: impl AsRef<Path>, algorithm: TokenAlgorithm,
        issuers: impl IntoIterator<Item = NfInstanceId>) -> Result<TokenVerifier, SecurityError>;
    TokenVerifier::verify(this: &TokenVerifier, token: &str) -> Result<AccessTokenClaims, TokenError>;
}

implements! { TrustAnchor: [Clone + Debug + Threadsafe]; }
functions! {
    TrustAnchor::load(path: impl AsRef<Path>) -> Result<TrustAnchor, SecurityError>;
    TrustAnchor::verifies(this: &TrustAnchor, chain: &[CertificateDer<'_>]) -> bool;
}

functions! { write_private(path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> std::io::Result<()>; }
