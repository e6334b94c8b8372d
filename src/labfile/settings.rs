//! The settings that a lab, a PLMN and a node can each give.

use std::{num::NonZeroU32, path::PathBuf, str::FromStr, time::Duration};

use ipnet::Ipv4Net;
use sbi_common::{
    Level, Limits, Mechanisms,
    ids::{NfType, Snssai},
    overload::OverloadConfig,
    routing::{Allowed, Model},
    security::TokenAlgorithm,
};
use sbilab_sepp::{Addressing, N32Policy};
use schemars::JsonSchema;
use serde::Deserialize;

use super::full::PolicyEntry;
use crate::files::{Json, List, Overlay, Partial, Period, Text};

/// Declares [`Settings`], and `with_settings!`, which adds the same fields to another struct.
/// `#[serde(flatten)]` would lose the lines of errors and the suggestions for misspelt keys.
macro_rules! settings {
    ($d:tt $($(#[doc = $doc:literal])* $name:ident: $type:ty,)*) => {
        /// The settings in force at one level.
        #[derive(Debug, Clone, Default)]
        pub(crate) struct Settings {
            $(pub(crate) $name: $type,)*
        }

        impl Overlay for Settings {
            fn overlay(&mut self, other: &Self) {
                $(self.$name.overlay(&other.$name);)*
            }
        }

        /// The fields' types, by a path that holds wherever the macro is used.
        #[expect(non_camel_case_types, reason = "each is named after its field")]
        pub(super) mod types {
            use super::*;
            $(pub(crate) type $name = $type;)*
        }

        macro_rules! with_settings {
            ($d(#[$d meta:meta])* pub(crate) struct $d level:ident { $d($d own:tt)* }) => {
                $d(#[$d meta])*
                #[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
                #[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
                pub(crate) struct $d level {
                    $d($d own)*
                    $($(#[doc = $doc])* $name: settings::types::$name,)*
                }

                impl $d level {
                    pub(crate) fn settings(&self) -> Settings {
                        Settings { $($name: self.$name.clone(),)* }
                    }
                }
            };
        }
        pub(super) use with_settings;
    };
}

settings! {$
    /// The communication model of NFs: A, B, C or D.
    model: Option<Model>,
    /// Mutual TLS inside the PLMN.
    tls: Option<bool>,
    /// OAuth2 access tokens.
    oauth2: Option<bool>,
    /// Refuses harmless departures from the specification, instead of noting them.
    strict: Option<bool>,
    /// A PEM file with further CA certificates to trust: those of your own certificates.
    ca: Option<PathBuf>,
    /// Mechanisms to turn off.
    mechanisms: Partial<Mechanisms>,
    /// Limits on what peers send, and timeouts.
    limits: Partial<Limits>,
    /// Requests a second that a node can serve.
    capacity: Option<NonZeroU32>,
    /// Requests a second that one consumer may send; beyond it, 429.
    rate_limit: Option<NonZeroU32>,
    /// The tuning of load and overload control.
    overload: Partial<OverloadConfig>,
    /// The level of the bindings that a node issues.
    binding: Option<Level>,
    /// The number of the NF set. Built-in NFs are in set 1.
    set: Option<u16>,
    /// The NF profile's priority: the lowest number is chosen first.
    priority: Option<u16>,
    /// The NF profile's capacity: the share of requests among NFs of one priority.
    weight: Option<u16>,
    /// The NF profile's locality.
    locality: Option<String>,
    /// More attributes for the NF profile, as TS 29.510 names them.
    profile: Partial<serde_json::Map<String, serde_json::Value>>,
    /// A deployment-specific path in the apiRoot, such as /core.
    prefix: Option<String>,
    /// Puts 127.0.0.1 in the apiRoot in place of the FQDN, for peers that cannot resolve it. On by default
    /// in a PLMN that has an external node and does not roam.
    by_address: Option<bool>,
    /// The SCPs that an NF or SEPP sends through, best first; by default those of its domains.
    scps: Option<List<String>>,
    /// The SCP domains that a node is in.
    domains: Option<List<String>>,
    /// The 3gpp-Sbi-Max-Forward-Hops that a request starts with.
    max_hops: Option<u8>,
    /// Targets that are reached through a particular SCP. The first match counts.
    routes: Option<List<RouteEntry>>,
    /// SCP: the SCP that it sends everything to, and alternatives.
    next_hop: Option<List<String>>,
    /// SCP: the only targets that it relays to, as names, *.domains, addresses or CIDR blocks.
    allow: Option<List<Allowed>>,
    /// NRF: how often NFs must send a heartbeat, or `off`.
    heartbeat: Option<Text<Heartbeat>>,
    /// NRF: the NF types that need send no heartbeats.
    heartbeat_exempt: Option<List<NfType>>,
    /// NRF: how tokens are signed.
    token_algorithm: Option<TokenAlgorithm>,
    /// NRF: how long a token is good for.
    token_lifetime: Option<Period>,
    /// NRF: how long a discovery result may be cached.
    discovery_validity: Option<Period>,
    /// NRF: NF profiles that are always registered.
    profiles: Option<List<Json>>,
    /// NRF: lets an SCP change the profile of an NF that sends no client credentials assertion.
    trust_scps: Option<bool>,
    /// SEPP: the terms of N32 with every partner.
    n32: Partial<N32Policy>,
    /// SEPP: how NFs are given foreign addresses.
    addressing: Option<Addressing>,
    /// SMF and NSSF: the slices that it serves; by default all that are subscribed.
    slices: Option<List<Text<Snssai>>>,
    /// SMF: the data networks that it serves; by default all that are subscribed.
    dnns: Option<List<String>>,
    /// SMF: the addresses that its set gives to UEs, such as 10.64.0.0/10.
    pool: Option<Text<Ipv4Net>>,
    /// AMF and SMF: which of AUSF, PCF and NSSF it does without, even if the lab has one.
    ignores: Option<List<NfType>>,
    /// PCF: its rules for sessions. Where several apply, the later counts.
    policy: Option<List<PolicyEntry>>,
}

/// A static route. A request takes it if every condition that is given holds.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct RouteEntry {
    /// The target's NF type.
    #[serde(rename = "type")]
    pub(crate) nf_type: Option<NfType>,
    /// The name of the target's PLMN.
    pub(crate) plmn: Option<String>,
    /// The target's address: a name, *.domain, IP address or CIDR block.
    pub(crate) host: Option<Allowed>,
    /// The next SCP and its alternatives, by node name or URL.
    pub(crate) via: List<String>,
}

/// A heartbeat period, if heartbeats are expected.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Heartbeat(pub(crate) Option<Duration>);

impl FromStr for Heartbeat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if ["off", "false", "no"].contains(&text.to_ascii_lowercase().as_str()) {
            return Ok(Self(None));
        }
        text.parse().map(|Period(period)| Self(Some(period).filter(|period| !period.is_zero())))
    }
}
