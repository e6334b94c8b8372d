use rustls::pki_types::CertificateDer;
use x509_parser::{der_parser::parse_der, prelude::*};

use crate::ids::{NfInstanceId, NfType};

/// The `nfTypes` extension of RFC 9310.
pub(super) const NF_TYPES_OID: &[u64] = &[1, 3, 6, 1, 5, 5, 7, 1, 34];

/// What an NF's certificate says of it (TS 33.310 6.1.3c).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerCertificate {
    /// The `urn:uuid` name.
    pub instance_id: Option<NfInstanceId>,
    /// The DNS names, in lower case.
    pub fqdns: Vec<String>,
    /// The `nfTypes` extension.
    pub nf_types: Vec<NfType>,
    /// The certificate and any intermediates, as presented.
    pub chain: Vec<CertificateDer<'static>>,
}

impl PeerCertificate {
    /// Reads the first certificate of a chain. It verifies nothing.
    pub fn parse(chain: &[CertificateDer<'_>]) -> Option<Self> {
        let (_, leaf) = parse_x509_certificate(chain.first()?).ok()?;
        let mut peer = Self { chain: chain.iter().map(|der| der.clone().into_owned()).collect(), ..Self::default() };
        let names = leaf.subject_alternative_name().ok()?;
        for name in names.iter().flat_map(|names| &names.value.general_names) {
            match name {
                GeneralName::DNSName(fqdn) => peer.fqdns.push(fqdn.to_ascii_lowercase()),
                GeneralName::URI(uri) => {
                    let id = uri.strip_prefix("urn:uuid:").and_then(|id| id.parse().ok());
                    peer.instance_id = peer.instance_id.or(id);
                }
                _ => {}
            }
        }
        let is_nf_types = |extension: &&X509Extension<'_>| {
            extension.oid.iter().is_some_and(|arcs| arcs.eq(NF_TYPES_OID.iter().copied()))
        };
        if let Some(extension) = leaf.extensions().iter().find(is_nf_types) {
            let (_, list) = parse_der(extension.value).ok()?;
            peer.nf_types =
                list.as_sequence().ok()?.iter().filter_map(|name| name.as_str().ok()?.parse().ok()).collect();
        }
        Some(peer)
    }

    /// Whether a TLS client would take it from a server.
    pub(super) fn may_serve(&self) -> bool {
        let Some((_, leaf)) = self.chain.first().and_then(|leaf| parse_x509_certificate(leaf).ok()) else {
            return false;
        };
        leaf.extended_key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.server_auth))
    }

    /// Whether it is an SCP's or a SEPP's.
    pub fn is_proxy(&self) -> bool {
        self.nf_types.iter().any(NfType::is_proxy)
    }
}

/// The DER of an `nfTypes` extension with one type, whose name is at most 64 bytes.
pub(super) fn encode_nf_type(nf_type: &NfType) -> Vec<u8> {
    const SEQUENCE: u8 = 0x30;
    const IA5_STRING: u8 = 0x16;
    let name = nf_type.as_str().as_bytes();
    [&[SEQUENCE, name.len() as u8 + 2, IA5_STRING, name.len() as u8], name].concat()
}
