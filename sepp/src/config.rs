//! How a SEPP is set up.

use sbi_common::{
    Port,
    ids::{ApiRoot, PlmnId},
    security::{Credentials, TrustAnchor},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::policy::{Ie, Mechanism, N32Policy};

/// A SEPP. Its node's own listener faces the PLMN; N32 is a second one.
#[derive(Clone)]
#[non_exhaustive]
pub struct SeppConfig {
    /// Where it serves N32-c and N32-f.
    pub n32: Port,
    /// Its certificate on N32. Without one N32 is cleartext, which is for test peers: nobody is
    /// authenticated, so there can be one partner only, in TLS mode.
    pub credentials: Option<Credentials>,
    /// The roaming partners.
    pub partners: Vec<Partner>,
    /// How NFs of this PLMN are given foreign addresses.
    pub addressing: Addressing,
    /// Networks that another SEPP of this PLMN serves; requests for them get SEPP_REDIRECTION.
    pub redirects: Vec<(PlmnId, ApiRoot)>,
}

impl SeppConfig {
    /// A SEPP with no partners yet.
    pub fn new(n32: Port, credentials: Option<Credentials>) -> Self {
        Self { n32, credentials, partners: Vec::new(), addressing: Addressing::default(), redirects: Vec::new() }
    }

    /// Says what makes the configuration unusable for a SEPP of `plmn`, if anything does.
    pub fn validate(&self, plmn: PlmnId) -> Result<(), String> {
        if self.credentials.is_none() && self.partners.len() > 1 {
            return Err("cleartext N32 cannot tell partners apart: give the SEPP a certificate".to_owned());
        }
        let mut taken = vec![plmn];
        for partner in &self.partners {
            partner.validate(self.credentials.is_some()).map_err(|why| format!("partner {}: {why}", partner.fqdn))?;
            for plmn in &partner.plmns {
                // TS 33.501 13.1.2: a PLMN belongs to one trust anchor at most.
                if taken.iter().any(|other| other.same_network(*plmn)) {
                    return Err(format!("partner {}: PLMN {plmn} is our own or another partner's", partner.fqdn));
                }
                taken.push(*plmn);
            }
        }
        Ok(())
    }
}

/// How NFs name a foreign NF to their SEPP (TS 29.500 6.1.4.3). A SEPP accepts both; this decides
/// what it does with the foreign names that come in over N32.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Addressing {
    /// They stay as they are, and NFs put them in 3gpp-Sbi-Target-apiRoot.
    #[default]
    TargetApiRoot,
    /// They become names under the SEPP's own, for which it holds a wildcard certificate.
    Telescopic,
}

/// Another network's SEPP.
#[derive(Clone)]
#[non_exhaustive]
pub struct Partner {
    /// The name in its certificate, which it also gives as `sender`.
    pub fqdn: String,
    /// The networks that it stands for.
    pub plmns: Vec<PlmnId>,
    /// Where it serves N32-c.
    pub n32: ApiRoot,
    /// Where it serves N32-f, if that is elsewhere.
    pub n32f: Option<ApiRoot>,
    /// The CA of its certificate, which is trusted for this partner alone.
    pub anchor: Option<TrustAnchor>,
    /// The terms agreed with it.
    pub policy: N32Policy,
    /// The IPX through which N32-f messages are sent to it. This needs PRINS.
    pub ipx: Option<IpxRoute>,
    /// Whether to start a handshake when there is no context, rather than wait for the partner's.
    pub initiate: bool,
}

impl Partner {
    /// A partner for one PLMN, on the default terms. It needs an `anchor` unless N32 is cleartext.
    pub fn new(fqdn: impl Into<String>, plmn: PlmnId, n32: ApiRoot, anchor: Option<TrustAnchor>) -> Self {
        let policy = N32Policy::default();
        Self { fqdn: fqdn.into(), plmns: vec![plmn], n32, n32f: None, anchor, policy, ipx: None, initiate: true }
    }

    fn validate(&self, tls: bool) -> Result<(), String> {
        self.policy.validate()?;
        let mut roots = [&self.n32].into_iter().chain(&self.n32f).chain(self.ipx.as_ref().map(|ipx| &ipx.api_root));
        if let Some(root) = roots.find(|root| root.is_tls() != tls) {
            return Err(format!("{root} must be {}, as this SEPP's N32 is", if tls { "https" } else { "http" }));
        }
        let allows = |mechanism| self.policy.security.contains(&mechanism);
        Err(match &self.ipx {
            _ if self.plmns.is_empty() => "it stands for no PLMN",
            _ if tls && self.anchor.is_none() => "its CA certificate is missing",
            _ if !tls && !allows(Mechanism::Tls) => {
                "PRINS takes its keys from TLS, so cleartext N32 needs `security: [tls]`"
            }
            Some(_) if !tls || !allows(Mechanism::Prins) => "an IPX needs PRINS",
            _ => return Ok(()),
        }
        .to_owned())
    }
}

/// An IPX, as the SEPP that has a contract with it knows it.
#[derive(Clone)]
#[non_exhaustive]
pub struct IpxRoute {
    /// The name in its certificate and in its signed modifications.
    pub fqdn: String,
    /// Where it serves N32-f.
    pub api_root: ApiRoot,
    /// The CA of its certificate.
    pub anchor: TrustAnchor,
    /// The key that verifies its modifications, from [`IpxKey::public_pem`](crate::ipx::IpxKey::public_pem).
    pub public_key: String,
    /// The modification policy: what it may change, add or remove.
    pub may_modify: Vec<Ie>,
}

impl IpxRoute {
    /// An IPX that may modify nothing.
    pub fn new(fqdn: impl Into<String>, api_root: ApiRoot, anchor: TrustAnchor, public_key: String) -> Self {
        Self { fqdn: fqdn.into(), api_root, anchor, public_key, may_modify: Vec::new() }
    }
}
