//! Who the check says that it is. Under mutual TLS a node may hold each NF to its certificate.

use std::net::IpAddr;

use rustls::{pki_types::ServerName, server::ParsedCertificate};
use sbi_common::{
    ids::{NfInstanceId, NfType},
    security::{Authority, Credentials, Subject},
};
use tempfile::TempDir;

use crate::{client::Target, error::Error, options::Options};

/// An NF that the check plays.
#[derive(Clone)]
pub(crate) struct Identity {
    pub(crate) id: NfInstanceId,
    pub(crate) nf_type: NfType,
    /// The name that its profile must have, to go with its certificate.
    pub(crate) fqdn: Option<String>,
    pub(crate) credentials: Option<Credentials>,
    /// Whether the certificate was made for it alone.
    is_issued: bool,
}

/// Where identities come from.
pub(crate) enum Identities {
    /// Any will do in cleartext.
    Unproven,
    /// Every NF presents the user's certificate.
    Given(Credentials),
    Issued(Box<Authority>, TempDir),
}

impl Identities {
    pub(crate) fn of(options: &Options) -> Result<Self, Error> {
        Ok(match (&options.credentials, &options.authority) {
            (Some(credentials), _) => Self::Given(credentials.clone()),
            (None, Some((folder, plmn))) => {
                let authority = Authority::open(folder, *plmn).map_err(Error::failed)?;
                Self::Issued(authority.into(), TempDir::new().map_err(Error::failed)?)
            }
            (None, None) => Self::Unproven,
        })
    }

    /// The one NF instance that the check can be, if its certificate names one.
    pub(crate) fn only_instance(&self) -> Option<NfInstanceId> {
        if let Self::Given(credentials) = self { credentials.certificate().instance_id } else { None }
    }

    /// The type that the certificate gives, or else `usual`.
    pub(crate) fn type_or(&self, usual: NfType) -> NfType {
        let certified =
            if let Self::Given(credentials) = self { credentials.certificate().nf_types.first() } else { None };
        certified.cloned().unwrap_or(usual)
    }

    /// An issued certificate is also good for serving at `address`.
    pub(crate) fn create(&self, nf_type: NfType, address: Option<IpAddr>) -> Result<Identity, Error> {
        let id = self.only_instance().unwrap_or_else(NfInstanceId::random);
        let mut identity = Identity { id, nf_type, fqdn: None, credentials: None, is_issued: false };
        match self {
            Self::Unproven => {}
            Self::Given(credentials) => {
                identity.fqdn = credentials.certificate().fqdns.iter().find(|name| !name.starts_with('*')).cloned();
                identity.credentials = Some(credentials.clone());
            }
            Self::Issued(authority, folder) => {
                let subject = Subject::new("sbilab-check.invalid", id, identity.nf_type.clone());
                let subject = address.into_iter().fold(subject, Subject::ip);
                let issued = authority.issue(folder.path().join(id.to_string()), &subject);
                identity.credentials = Some(issued.map_err(Error::failed)?);
                identity.is_issued = true;
            }
        }
        Ok(identity)
    }
}

impl Identity {
    /// The target as this NF connects to it.
    pub(crate) fn towards(&self, target: &Target) -> Result<Target, Error> {
        let mut target = target.clone();
        if let Some(credentials) = self.credentials.as_ref().filter(|_| self.is_issued) {
            target.tls = Some(credentials.client_config(credentials.anchor()).map_err(Error::failed)?);
        }
        Ok(target)
    }

    /// Its credentials, if a client that calls `host` would accept them from a server.
    pub(crate) fn credentials_for(&self, host: &str) -> Option<&Credentials> {
        let credentials = self.credentials.as_ref()?;
        let leaf = ParsedCertificate::try_from(credentials.certificate().chain.first()?).ok()?;
        rustls::client::verify_server_name(&leaf, &ServerName::try_from(host).ok()?).ok()?;
        Some(credentials)
    }
}
