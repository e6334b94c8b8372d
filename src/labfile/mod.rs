//! The lab file as it is written. Its doc comments are the descriptions in its JSON Schema.

mod command;
mod full;
mod import;
mod ranges;
mod settings;
mod subscribers;

use std::{
    net::SocketAddr,
    path::{Path, PathBuf},
};

pub(crate) use command::{NodeCommand, Readiness};
use full::SuciKeyEntry;
pub(crate) use full::{Imsi, UsimEntry};
use sbi_common::ids::{ApiRoot, NfInstanceId, NfType, PlmnId, Snssai};
use sbilab_nfs::ue::Traffic;
use sbilab_sepp::{Ie, N32Policy, ipx::Edit};
use schemars::JsonSchema;
use serde::Deserialize;
use settings::with_settings;
pub(crate) use settings::{Heartbeat, Settings};
pub(crate) use subscribers::{SubscriberEntry, parse_imsi};

use crate::{
    files::{Document, FileError, List, Named, Partial, Period, Text, Toggle},
    mock::Rule,
};

/// What `sbilab init` writes: the default lab, with every setting shown in a comment.
pub(crate) const ANNOTATED: &str = include_str!("../../labs/default.yaml");

/// The labs that `--config` finds by name.
pub(crate) const BUILT_IN: &[(&str, &str)] = &[
    ("default", ANNOTATED),
    ("full", include_str!("../../labs/full.yaml")),
    ("scp-chain", include_str!("../../labs/scp-chain.yaml")),
    ("ipx", include_str!("../../labs/ipx.yaml")),
    ("three-plmns", include_str!("../../labs/three-plmns.yaml")),
    ("own-nf", include_str!("../../labs/own-nf.yaml")),
];

/// Reads a lab file, or else the built-in lab of that name.
pub(crate) fn open(path: &Path) -> Result<Document, FileError> {
    match BUILT_IN.iter().find(|(name, _)| path == Path::new(name) && !path.is_file()) {
        Some((name, text)) => Ok(Document::new(name, Path::new(""), text)),
        None => Document::read(path),
    }
}

with_settings! {
    /// A lab. Everything is optional: an empty file is the default lab. A setting given here holds for
    /// every node, unless its PLMN or the node itself says otherwise.
    pub(crate) struct LabFile {
        /// Changes to the PLMNs `home` and `visited`, and further PLMNs, by name; `off` removes one.
        pub(crate) plmns: Named<Toggle<PlmnEntry>>,
        /// Changes to nodes, and further nodes, by name as in `home-udm1`; `off` removes one. A name
        /// with a `*` stands for all that it matches.
        pub(crate) nodes: Named<Toggle<NodeEntry>>,
        /// IPX providers between the SEPPs, by name.
        pub(crate) ipx: Named<IpxEntry>,
        /// What the simulated UEs do, or `off`.
        pub(crate) traffic: Option<Toggle<Traffic>>,
        /// A `postgres://` URL for the state of NRFs and NF sets, in place of SQLite files.
        pub(crate) database: Option<String>,
        /// Makes random choices repeat.
        pub(crate) seed: Option<u64>,
        /// The control API's port; the nodes take the ports after it. 0 takes free ports.
        pub(crate) base_port: Option<u16>,
        /// Whether a 3gppnetwork.org name that the lab does not know goes to the system's resolver.
        pub(crate) system_resolver: bool,
        /// Megabytes of recorded traffic to keep.
        pub(crate) journal_mb: Option<u16>,
    }
}

with_settings! {
    /// A network.
    pub(crate) struct PlmnEntry {
        /// Its MCC and MNC, as in 001-01.
        pub(crate) id: Option<Text<PlmnId>>,
        /// Its country code, if `id` is not given.
        pub(crate) mcc: Option<Text<String>>,
        /// Its network code, if `id` is not given.
        pub(crate) mnc: Option<Text<String>>,
        /// The nodes that it starts with, in place of nrf, scp, sepp, amf1, amf2, smf1, smf2, udm1, udm2.
        pub(crate) nodes: Option<List<String>>,
        /// Its subscribers, in place of the default million. Where entries overlap, the later counts.
        pub(crate) subscribers: Option<List<SubscriberEntry>>,
        /// What differs from `n32` towards one partner, or `off` for no roaming with it.
        pub(crate) partners: Named<Toggle<Partial<N32Policy>>>,
        /// The keys under which its subscribers conceal their SUPIs, in place of the published test keys.
        pub(crate) suci_keys: Option<List<SuciKeyEntry>>,
        /// How the cards of its simulated UEs differ from their subscriptions.
        pub(crate) usims: List<UsimEntry>,
        /// For each partner, its slices that have another value in this network, each with that value.
        pub(crate) slice_mapping: Named<Named<Text<Snssai>>>,
    }
}

with_settings! {
    /// A node.
    pub(crate) struct NodeEntry {
        /// Its NF type, if its name does not say it as `home-udm3` does.
        #[serde(rename = "type")]
        pub(crate) nf_type: Option<NfType>,
        /// Makes it someone else's node, which serves at this apiRoot.
        pub(crate) external: Option<ApiRoot>,
        /// Makes it someone else's node, which the lab starts with this program and ends.
        pub(crate) command: Option<command::CommandLine>,
        /// With `command`: further variables for its environment.
        pub(crate) env: Named<Text<String>>,
        /// With `command`: what the lab waits for. By default an NF must register, and an NRF, SCP or SEPP listen.
        pub(crate) ready: Option<Readiness>,
        /// With `command`: how long the lab waits for that; 30s by default.
        pub(crate) ready_within: Option<Period>,
        /// Makes it a mock, which answers from these rules. The first that matches counts.
        pub(crate) mock: Option<List<Rule>>,
        /// Its FQDN, in place of its name in the PLMN's domain.
        pub(crate) fqdn: Option<String>,
        /// Its NF instance id, in place of the one derived from its FQDN.
        pub(crate) instance_id: Option<NfInstanceId>,
        /// The port that it serves on, in place of the next after `base-port`.
        pub(crate) port: Option<u16>,
        /// A PEM file with its own certificate, in place of one from the lab's CA.
        pub(crate) cert: Option<PathBuf>,
        /// A PEM file with the key of `cert`.
        pub(crate) key: Option<PathBuf>,
        /// External node: the IP address and port behind its name, if no resolver knows it.
        pub(crate) address: Option<SocketAddr>,
        /// External NRF: a PEM file with the public key that verifies its tokens.
        pub(crate) token_key: Option<PathBuf>,
        /// External SEPP: where it serves N32-c, if not at `external`.
        pub(crate) n32c: Option<ApiRoot>,
        /// External SEPP: where it serves N32-f, if not with N32-c.
        pub(crate) n32f: Option<ApiRoot>,
    }
}

/// An IPX, which carries PRINS messages between SEPPs.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct IpxEntry {
    /// The PLMNs whose messages to each other pass through it; by default all.
    #[serde(default)]
    pub(crate) between: List<String>,
    /// What it changes in each request.
    #[serde(default)]
    pub(crate) edits: List<Edit>,
    /// What the SEPPs let it change: `header:NAME` or `body:/json/pointer`.
    #[serde(default)]
    pub(crate) may_modify: List<Ie>,
}
