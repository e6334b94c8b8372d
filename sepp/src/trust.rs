//! Who is at the other end of an N32 connection.
//!
//! The listener lets in any certificate under any partner's CA. That is every NF of that partner, under
//! any name that its CA cares to sign; so a name counts only under its own anchor (TS 33.501 13.1.2).

use parking_lot::RwLock;
use rustls::pki_types::CertificateDer;
use sbi_common::security::{PeerCertificate, TrustAnchor};

/// One peer's name and CA.
pub(crate) struct Identity {
    fqdn: String,
    pub(crate) anchor: TrustAnchor,
    /// The chain that verified last, so that signatures are not checked for each request. The TLS
    /// handshake still checks each connection's dates.
    verified: RwLock<Vec<CertificateDer<'static>>>,
}

impl Identity {
    pub(crate) fn new(fqdn: &str, anchor: TrustAnchor) -> Self {
        Self { fqdn: fqdn.to_ascii_lowercase(), anchor, verified: RwLock::default() }
    }

    pub(crate) fn is(&self, certificate: &PeerCertificate) -> bool {
        certificate.fqdns.contains(&self.fqdn) && self.has_issued(certificate)
    }

    /// Whether a certificate, of any name, is under this peer's CA.
    pub(crate) fn has_issued(&self, certificate: &PeerCertificate) -> bool {
        if *self.verified.read() == certificate.chain {
            return true;
        }
        let verifies = self.anchor.verifies(&certificate.chain);
        if verifies {
            self.verified.write().clone_from(&certificate.chain);
        }
        verifies
    }
}
