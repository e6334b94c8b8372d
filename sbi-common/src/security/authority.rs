use std::{
    net::IpAddr,
    path::{Path, PathBuf},
};

use rcgen::{
    BasicConstraints, CertificateParams, CustomExtension, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, SanType,
};
use rustls::pki_types::ServerName;
use time::{Duration, OffsetDateTime};

use super::{
    Credentials, SecurityError, TrustAnchor,
    certificate::{NF_TYPES_OID, encode_nf_type},
    read_or_create, read_text, write_public,
};
use crate::ids::{NfInstanceId, NfType, PlmnId};

/// TS 33.310 allows three years, and some TLS clients no more than 825 days.
const LIFETIME: Duration = Duration::days(2 * 365);

/// Whom a certificate is for.
#[derive(Debug, Clone)]
pub struct Subject {
    fqdn: String,
    instance_id: NfInstanceId,
    nf_type: NfType,
    other_names: Vec<String>,
    addresses: Vec<IpAddr>,
}

impl Subject {
    /// An NF by its FQDN, instance id and type.
    pub fn new(fqdn: impl Into<String>, instance_id: NfInstanceId, nf_type: NfType) -> Self {
        Self { fqdn: fqdn.into().to_ascii_lowercase(), instance_id, nf_type, other_names: vec![], addresses: vec![] }
    }

    /// Adds a DNS name, which may start with `*.`.
    #[must_use]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.other_names.push(name.into().to_ascii_lowercase());
        self
    }

    /// Adds an IP address.
    #[must_use]
    pub fn ip(mut self, address: IpAddr) -> Self {
        self.addresses.push(address);
        self
    }

    fn names(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.fqdn).chain(&self.other_names)
    }

    fn is_named_by(&self, credentials: &Credentials) -> bool {
        let certificate = credentials.certificate();
        certificate.instance_id == Some(self.instance_id)
            && certificate.nf_types.contains(&self.nf_type)
            && certificate.fqdns.iter().eq(self.names())
            && self.addresses.iter().all(|&address| credentials.is_valid_for(&ServerName::from(address)))
    }
}

/// The certificate authority of one PLMN, kept as `ca.pem` and `ca.key` in a folder.
pub struct Authority {
    plmn: PlmnId,
    issuer: Issuer<'static, KeyPair>,
    certificate: PathBuf,
}

impl Authority {
    /// Opens the authority in `folder`, making it on first use.
    pub fn open(folder: impl AsRef<Path>, plmn: PlmnId) -> Result<Self, SecurityError> {
        let certificate = folder.as_ref().join("ca.pem");
        let key_path = certificate.with_extension("key");
        if certificate.exists() && !key_path.exists() {
            return Err(SecurityError::new(&key_path, "the key of ca.pem is missing; remove ca.pem to start a new CA"));
        }
        let key = open_key(&key_path)?;
        let invalid = |error: rcgen::Error| SecurityError::new(&certificate, error);
        if !certificate.exists() {
            let mut params = params(plmn, &format!("sbilab CA of {plmn}"), Duration::days(20 * 365));
            params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
            params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
            write_public(&certificate, &params.self_signed(&key).map_err(invalid)?.pem())?;
        }
        let issuer = Issuer::from_ca_cert_pem(&read_text(&certificate)?, key).map_err(invalid)?;
        Ok(Self { plmn, issuer, certificate })
    }

    /// The authority's certificate, for peers to trust.
    pub fn anchor(&self) -> Result<TrustAnchor, SecurityError> {
        TrustAnchor::load(&self.certificate)
    }

    /// Gives `folder` a `cert.pem`, a `key.pem` and a copy of `ca.pem`. What is there is reused
    /// while it names the subject and is not near its end.
    pub fn issue(&self, folder: impl AsRef<Path>, subject: &Subject) -> Result<Credentials, SecurityError> {
        let [certificate, key, ca] = ["cert.pem", "key.pem", "ca.pem"].map(|name| folder.as_ref().join(name));
        let ca_pem = read_text(&self.certificate)?;
        if read_text(&ca).ok().as_ref() != Some(&ca_pem) {
            write_public(&ca, &ca_pem)?;
        }
        if let Ok(credentials) = Credentials::load(&certificate, &key, &ca)
            && subject.is_named_by(&credentials)
            && !credentials.presented().is_due()
        {
            return Ok(credentials);
        }
        let pem =
            self.sign(subject, &open_key(&key)?, LIFETIME).map_err(|error| SecurityError::new(&certificate, error))?;
        write_public(&certificate, &pem)?;
        Credentials::load(&certificate, &key, &ca)
    }

    /// Issues the certificate of `credentials` again, into its file, whenever it nears its end.
    pub fn keep_renewed(self, credentials: &Credentials, subject: Subject) {
        let path = credentials.path().to_owned();
        let key = credentials.private_key().clone_key();
        let reissue = move || {
            let signed = KeyPair::try_from(&key).and_then(|key| self.sign(&subject, &key, LIFETIME));
            write_public(&path, &signed.map_err(|error| SecurityError::new(&path, error))?)
        };
        credentials.presented().reissue.set(Box::new(reissue)).ok();
    }

    fn sign(&self, subject: &Subject, key: &KeyPair, lifetime: Duration) -> Result<String, rcgen::Error> {
        let mut params = params(self.plmn, subject.fqdn.split('.').next().unwrap_or_default(), lifetime);
        for name in subject.names() {
            params.subject_alt_names.push(SanType::DnsName(name.as_str().try_into()?));
        }
        params.subject_alt_names.push(SanType::URI(format!("urn:uuid:{}", subject.instance_id).try_into()?));
        params.subject_alt_names.extend(subject.addresses.iter().copied().map(SanType::IpAddress));
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        params.use_authority_key_identifier_extension = true;
        params.custom_extensions =
            vec![CustomExtension::from_oid_content(NF_TYPES_OID, encode_nf_type(&subject.nf_type))];
        Ok(params.signed_by(key, &self.issuer)?.pem())
    }
}

fn open_key(path: &Path) -> Result<KeyPair, SecurityError> {
    let pem = read_or_create(path, || Ok(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?.serialize_pem()))?;
    KeyPair::from_pem(&pem).map_err(|_| SecurityError::new(path, "not a PEM private key"))
}

fn params(plmn: PlmnId, common_name: &str, lifetime: Duration) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::OrganizationName, plmn.domain());
    params.distinguished_name.push(DnType::CommonName, common_name);
    // A day's slack, for peers whose clocks run behind.
    params.not_before = OffsetDateTime::now_utc() - Duration::DAY;
    params.not_after = params.not_before + lifetime;
    params.serial_number = Some(fastrand::u64(1..1 << 63).into());
    params
}

#[cfg(test)]
mod tests {
    use super::*;

    fn amf(fqdn: &str) -> Subject {
        Subject::new(fqdn, NfInstanceId::of_fqdn(fqdn), NfType::AMF)
    }

    #[test]
    fn a_certificate_names_its_nf_and_is_reused_until_the_subject_changes() {
        let (folder, plmn) = (tempfile::tempdir().unwrap(), "001-01".parse().unwrap());
        let issue = |subject: &Subject| {
            let authority = Authority::open(folder.path(), plmn).unwrap();
            authority.issue(folder.path().join("amf"), subject).unwrap().certificate().clone()
        };
        let first = issue(&amf("amf1.example.org"));
        assert_eq!(first.instance_id, Some(NfInstanceId::of_fqdn("amf1.example.org")));
        assert_eq!((&first.fqdns[..], &first.nf_types[..]), (&["amf1.example.org".to_owned()][..], &[NfType::AMF][..]));
        assert_eq!(issue(&amf("amf1.example.org")), first);
        assert_eq!(issue(&amf("amf2.example.org")).fqdns, ["amf2.example.org"]);
    }

    #[test]
    fn a_certificate_near_its_end_is_renewed_at_the_start_and_while_in_use() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join("amf").join(name);
        let subject = amf("amf1.example.org");
        let authority = || Authority::open(folder.path(), "001-01".parse().unwrap()).unwrap();
        let issue = || authority().issue(folder.path().join("amf"), &subject).unwrap();
        let ending = || {
            let key = open_key(&at("key.pem")).unwrap();
            std::fs::write(at("cert.pem"), authority().sign(&subject, &key, Duration::hours(25)).unwrap()).unwrap();
            let credentials = Credentials::load(at("cert.pem"), at("key.pem"), at("ca.pem")).unwrap();
            assert!(credentials.presented().is_due());
            credentials
        };
        issue();

        let without_the_ca = ending();
        let renewed = issue();
        assert!(!renewed.presented().is_due());
        assert_eq!(without_the_ca.current_chain(), renewed.certificate().chain, "it reads its file again");

        let with_the_ca = ending();
        authority().keep_renewed(&with_the_ca, subject.clone());
        assert_ne!(with_the_ca.current_chain(), with_the_ca.certificate().chain);
        assert!(!with_the_ca.presented().is_due());
    }

    #[test]
    fn a_certificate_for_clients_only_is_refused_to_a_node() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        let authority = Authority::open(folder.path(), "001-01".parse().unwrap()).unwrap();
        let mut params = CertificateParams::new(["amf1.example.org".to_owned()]).unwrap();
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        let certificate = params.signed_by(&open_key(&at("key.pem")).unwrap(), &authority.issuer).unwrap();
        std::fs::write(at("cert.pem"), certificate.pem()).unwrap();
        let credentials = Credentials::load(at("cert.pem"), at("key.pem"), at("ca.pem")).unwrap();
        let refusal = credentials.check_names("amf1.example.org", NfInstanceId::random()).unwrap_err();
        assert!(refusal.to_string().contains("needs serverAuth"), "{refusal}");
    }

    #[cfg(unix)]
    #[test]
    fn only_the_owner_can_read_keys() {
        use std::os::unix::fs::PermissionsExt;
        let folder = tempfile::tempdir().unwrap();
        let authority = Authority::open(folder.path(), "001-01".parse().unwrap()).unwrap();
        authority.issue(folder.path().join("amf"), &amf("amf1.example.org")).unwrap();
        for key in ["ca.key", "amf/key.pem"] {
            assert_eq!(std::fs::metadata(folder.path().join(key)).unwrap().permissions().mode() & 0o777, 0o600);
        }
    }

    #[test]
    fn files_that_do_not_belong_together_are_refused_by_name() {
        let folder = tempfile::tempdir().unwrap();
        let at = |name: &str| folder.path().join(name);
        for (name, plmn) in [("a", "001-01"), ("b", "999-70")] {
            let authority = Authority::open(at(name), plmn.parse().unwrap()).unwrap();
            authority.issue(at(name).join("amf"), &amf("amf1.example.org")).unwrap();
        }
        let error = |cert, key, ca| Credentials::load(at(cert), at(key), at(ca)).unwrap_err().to_string();
        assert!(error("a/amf/cert.pem", "b/amf/key.pem", "a/ca.pem").contains("key.pem: this is not the key of"));
        assert!(error("a/amf/cert.pem", "a/amf/key.pem", "b/ca.pem").contains("cert.pem: not valid under"));
        assert!(error("a/amf/key.pem", "a/amf/key.pem", "a/ca.pem").contains("key.pem: holds no PEM certificate"));
        assert!(error("a/amf/cert.pem", "a/amf/cert.pem", "a/ca.pem").contains("holds no unencrypted PEM private key"));
    }
}
