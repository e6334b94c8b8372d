//! How a SEPP is set up.

use sbi_common::ids::{ApiRoot, PlmnId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Ie, N32Policy};

/// A SEPP. Its node's own listener faces the PLMN; N32 is a second one.
#[derive(Clone)]
#[non_exhaustive]
pub struct SeppConfig {
    /// The roaming partners.
    pub partners: Vec<Partner>,
    /// How NFs of this PLMN are given foreign addresses.
    pub addressing: Addressing,
    /// Networks that another SEPP of this PLMN serves; requests for them get SEPP_REDIRECTION.
    pub redirects: Vec<(PlmnId, ApiRoot)>,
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
    /// The terms agreed with it.
    pub policy: N32Policy,
    /// The IPX through which N32-f messages are sent to it. This needs PRINS.
    pub ipx: Option<IpxRoute>,
    /// Whether to start a handshake when there is no context, rather than wait for the partner's.
    pub initiate: bool,
}

/// An IPX, as the SEPP that has a contract with it knows it.
#[derive(Clone)]
#[non_exhaustive]
pub struct IpxRoute {
    /// The name in its certificate and in its signed modifications.
    pub fqdn: String,
    /// Where it serves N32-f.
    pub api_root: ApiRoot,
    /// The key that verifies its modifications, from [`IpxKey::public_pem`](crate::ipx::IpxKey::public_pem).
    pub public_key: String,
    /// The modification policy: what it may change, add or remove.
    pub may_modify: Vec<Ie>,
}
