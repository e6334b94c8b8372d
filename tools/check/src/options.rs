use std::{fmt, net::IpAddr, path::PathBuf, time::Duration};

use http::HeaderMap;
use sbi_common::{ids::PlmnId, security::Credentials};
use serde::Serialize;

use crate::{client::Target, token::TokenSource};

/// What the node under test is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// An NRF.
    Nrf,
    /// An SCP.
    Scp,
    /// A SEPP, at its N32 address.
    Sepp,
    /// Any NF that serves an API.
    Producer,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Nrf => "nrf",
            Self::Scp => "scp",
            Self::Sepp => "sepp",
            Self::Producer => "producer",
        })
    }
}

/// What to check, and as whom.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The suite to run.
    pub role: Role,
    /// The node under test.
    pub target: Target,
    /// For a producer, the path of one of its resources or at least of its API, from the API's name on.
    pub path: String,
    /// The certificate that `target` presents, which tells the check whom it stands for.
    pub credentials: Option<Credentials>,
    /// In place of `credentials`, the folder of a lab's CA and its PLMN. Each NF that the check
    /// plays then gets a certificate of its own.
    pub authority: Option<(PathBuf, PlmnId)>,
    /// For an SCP, the NRF at which mock producers are registered. Without it they are offered by a mock NRF.
    pub nrf: Option<Target>,
    /// For a producer, where its access token comes from.
    pub token: Option<TokenSource>,
    /// Headers for every request to the target.
    pub headers: HeaderMap,
    /// The address that mocks listen on; by default the one from which the target is reached.
    pub mock_address: Option<IpAddr>,
    /// The host in the mocks' URIs; by default their address.
    pub mock_host: Option<String>,
    /// The PLMN that the check stands for: the partner's for a SEPP, and the SCP's own for an SCP.
    pub plmn: Option<PlmnId>,
    /// For a SEPP, the FQDN of the partner that the check plays.
    pub fqdn: Option<String>,
    /// The cases or groups of cases to run; all if empty.
    pub only: Vec<String>,
    /// The cases or groups of cases to leave out.
    pub skip: Vec<String>,
    /// How long an answer or a notification may take.
    pub timeout: Duration,
}

impl Options {
    /// Every case of a suite, with no credentials.
    pub fn new(role: Role, target: Target) -> Self {
        Self {
            role,
            target,
            path: String::new(),
            credentials: None,
            authority: None,
            nrf: None,
            token: None,
            headers: HeaderMap::new(),
            mock_address: None,
            mock_host: None,
            plmn: None,
            fqdn: None,
            only: Vec::new(),
            skip: Vec::new(),
            timeout: Duration::from_secs(3),
        }
    }
}
