use std::{
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock},
};

use rustls::{
    ClientConfig, KeyLogFile, RootCertStore, ServerConfig,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::{ParsedCertificate, WebPkiClientVerifier, danger::ClientCertVerifier},
    sign::CertifiedKey,
};

use super::{PeerCertificate, SecurityError, read_text, renewal::Presented};

static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
    let mut provider = aws_lc_rs::default_provider();
    // AES-128-GCM is the suite that TS 33.210 makes mandatory, and the quickest.
    provider.cipher_suites.sort_by_key(|suite| suite.suite() != rustls::CipherSuite::TLS13_AES_128_GCM_SHA256);
    Arc::new(provider)
});

/// Honours `SSLKEYLOGFILE`.
static KEY_LOG: LazyLock<Arc<KeyLogFile>> = LazyLock::new(|| Arc::new(KeyLogFile::new()));

/// The CA certificates that a network's nodes are trusted under.
#[derive(Clone)]
pub struct TrustAnchor {
    path: PathBuf,
    roots: Arc<RootCertStore>,
    verifier: Arc<dyn ClientCertVerifier>,
}

impl TrustAnchor {
    /// Reads one or more certificates from a PEM file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SecurityError> {
        let path = path.as_ref();
        let mut roots = RootCertStore::empty();
        for certificate in read_certificates(path)? {
            roots.add(certificate).map_err(|error| SecurityError::new(path, error))?;
        }
        let roots = Arc::new(roots);
        Ok(Self { path: path.to_owned(), verifier: client_verifier(path, roots.clone())?, roots })
    }

    /// Whether a chain, leaf first, is valid now for a client under this anchor.
    pub fn verifies(&self, chain: &[CertificateDer<'_>]) -> bool {
        self.verify(chain).is_ok()
    }

    fn verify(&self, chain: &[CertificateDer<'_>]) -> Result<(), rustls::Error> {
        let (leaf, intermediates) = chain.split_first().ok_or(rustls::Error::NoCertificatesPresented)?;
        self.verifier.verify_client_cert(leaf, intermediates, UnixTime::now()).map(drop)
    }
}

impl fmt::Debug for TrustAnchor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TrustAnchor").field(&self.path).finish()
    }
}

/// A node's certificate and key, and the anchor of its own network. Cheap to clone.
#[derive(Clone)]
pub struct Credentials(Arc<Loaded>);

struct Loaded {
    path: PathBuf,
    certificate: PeerCertificate,
    key: PrivateKeyDer<'static>,
    presented: Arc<Presented>,
    anchor: TrustAnchor,
}

/// What a certificate is checked against, at first and at each renewal.
struct Source {
    path: PathBuf,
    key_path: PathBuf,
    key: PrivateKeyDer<'static>,
    anchor: TrustAnchor,
}

impl Source {
    fn certify(&self, chain: Vec<CertificateDer<'static>>) -> Result<(CertifiedKey, PeerCertificate), SecurityError> {
        let Self { path, key_path, key, anchor } = self;
        let certified = CertifiedKey::from_der(chain, key.clone_key(), &PROVIDER).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                SecurityError::new(key_path, format!("this is not the key of {}", path.display()))
            }
            rustls::Error::InvalidCertificate(_) => SecurityError::new(path, error),
            _ => SecurityError::new(key_path, error),
        })?;
        anchor
            .verify(&certified.cert)
            .map_err(|error| SecurityError::new(path, format!("not valid under {}: {error}", anchor.path.display())))?;
        let names =
            PeerCertificate::parse(&certified.cert).ok_or_else(|| SecurityError::new(path, "malformed names"))?;
        Ok((certified, names))
    }
}

impl Credentials {
    /// Reads three PEM files, and checks that the key is the certificate's and that the
    /// certificate is valid now under the CA.
    ///
    /// When the certificate nears its end, its file is read again, so a newer one for the same key
    /// and names is taken up with no restart.
    pub fn load(
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
        ca: impl AsRef<Path>,
    ) -> Result<Self, SecurityError> {
        let (path, key_path) = (certificate.as_ref(), key.as_ref());
        let chain = read_certificates(path)?;
        let key = read_key(key_path)?;
        let anchor = TrustAnchor::load(ca)?;
        let source = Source { path: path.to_owned(), key_path: key_path.to_owned(), key: key.clone_key(), anchor };
        let (certified, certificate) = source.certify(chain)?;
        let anchor = source.anchor.clone();
        let first = certificate.clone();
        let reload = move || {
            let (certified, renewed) = source.certify(read_certificates(&source.path)?)?;
            if (renewed.instance_id, &renewed.fqdns) != (first.instance_id, &first.fqdns) {
                return Err(SecurityError::new(&source.path, "it now has other names; restart the node"));
            }
            Ok(certified)
        };
        let presented = Arc::new(Presented::new(certified, Box::new(reload)));
        Ok(Self(Arc::new(Loaded { path: path.to_owned(), certificate, key, presented, anchor })))
    }

    /// What the certificate says.
    pub fn certificate(&self) -> &PeerCertificate {
        &self.0.certificate
    }

    /// The anchor of the node's own network.
    pub fn anchor(&self) -> &TrustAnchor {
        &self.0.anchor
    }

    /// The private key, for signing JOSE objects.
    pub fn private_key(&self) -> &PrivateKeyDer<'static> {
        &self.0.key
    }

    /// A TLS server that demands a client certificate under one of `anchors`.
    pub fn server_config(&self, anchors: &[&TrustAnchor]) -> Result<Arc<ServerConfig>, SecurityError> {
        let roots = anchors.iter().flat_map(|anchor| anchor.roots.roots.iter().cloned()).collect();
        let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| SecurityError::new(&self.0.path, error))?
            .with_client_cert_verifier(client_verifier(&self.0.path, Arc::new(roots))?)
            .with_cert_resolver(self.0.presented.clone());
        // HTTP/1.1 is offered only so that its clients can be told to use HTTP/2.
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        config.key_log = KEY_LOG.clone();
        Ok(Arc::new(config))
    }

    /// A TLS client that presents this certificate and trusts `anchor`.
    pub fn client_config(&self, anchor: &TrustAnchor) -> Result<Arc<ClientConfig>, SecurityError> {
        let mut config = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| SecurityError::new(&self.0.path, error))?
            .with_root_certificates(anchor.roots.clone())
            .with_client_cert_resolver(self.0.presented.clone());
        config.alpn_protocols = vec![b"h2".to_vec()];
        config.key_log = KEY_LOG.clone();
        Ok(Arc::new(config))
    }

    pub(crate) fn is_valid_for(&self, name: &ServerName<'_>) -> bool {
        let leaf = self.0.certificate.chain.first().and_then(|leaf| ParsedCertificate::try_from(leaf).ok());
        leaf.is_some_and(|leaf| rustls::client::verify_server_name(&leaf, name).is_ok())
    }

    /// The certificate and any intermediates, after any renewal that is due.
    pub(crate) fn current_chain(&self) -> Vec<CertificateDer<'static>> {
        self.0.presented.get().cert.clone()
    }

    pub(super) fn presented(&self) -> &Presented {
        &self.0.presented
    }

    pub(super) fn path(&self) -> &Path {
        &self.0.path
    }

    /// Checks that peers who call `host` will accept the certificate, and take it for `instance_id`'s.
    pub fn check_names(&self, host: &str, instance_id: crate::ids::NfInstanceId) -> Result<(), SecurityError> {
        let refuse = |problem: String| Err(SecurityError::new(&self.0.path, problem));
        if !ServerName::try_from(host).is_ok_and(|name| self.is_valid_for(&name)) {
            return refuse(format!("not valid for {host}; it names [{}]", self.0.certificate.fqdns.join(", ")));
        }
        if !self.0.certificate.may_serve() {
            return refuse("for clients only, and a node serves too; its extendedKeyUsage needs serverAuth".to_owned());
        }
        match self.0.certificate.instance_id {
            Some(named) if named != instance_id => refuse(format!("names NF instance {named}, not {instance_id}")),
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Credentials").field(&self.0.path).finish()
    }
}

fn client_verifier(path: &Path, roots: Arc<RootCertStore>) -> Result<Arc<dyn ClientCertVerifier>, SecurityError> {
    let builder = WebPkiClientVerifier::builder_with_provider(roots, PROVIDER.clone());
    builder.build().map_err(|error| SecurityError::new(path, error))
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, SecurityError> {
    match CertificateDer::pem_slice_iter(read_text(path)?.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(SecurityError::new(path, "holds no PEM certificate")),
    }
}

pub(super) fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, SecurityError> {
    PrivateKeyDer::from_pem_slice(read_text(path)?.as_bytes())
        .map_err(|_| SecurityError::new(path, "holds no unencrypted PEM private key"))
}
