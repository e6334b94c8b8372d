//! An NF profile: the whole document as registered, and a typed view of the attributes that the
//! NRF acts on (TS 29.510 6.1.6.2.2).

mod access;
mod authorization;
mod identifiers;
mod info;
mod label;
pub(crate) mod normalize;
mod output;
mod range;
mod render;
mod service;
mod slice;
#[cfg(test)]
mod tests;
mod update;

use std::{
    fmt,
    net::{Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use access::Access;
pub(crate) use access::{Denial, Requester, joined};
use bytes::Bytes;
use http::StatusCode;
pub(crate) use info::{Dnn, Guami, Info};
pub(crate) use label::{Label, Labels, Rule};
use range::Area;
pub(crate) use range::{Identifier, ParseContext, Range, Tai};
use render::Fragment;
pub(crate) use render::{ServiceSelection, View};
use sbi_common::{
    Cause, Problem,
    ids::{NfInstanceId, NfType, PlmnId},
};
use serde::Deserialize;
use serde_json::{Value, json};
pub(crate) use service::{
    Notification, Service, Version, are_equivalent_service_sets, has_features, is_hexadecimal, parse_version,
};
pub(crate) use slice::{Slice, Slices, plmn_slices};
pub(crate) use update::{Loads, patched, reshape_services};

use crate::json::{Attr, Deviations, depth};

const MAX_BYTES: usize = 256 * 1024;
const MAX_LEVELS: usize = 32;

/// Flags of the registration procedure, which are no part of the profile (TS 29.510 annex B).
const NOT_KEPT: [&str; 3] =
    ["nfProfileChangesSupportInd", "nfProfilePartialUpdateChangesSupportInd", "nfProfileChangesInd"];

/// The status of an NF or of one of its services.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(crate) enum Status {
    Registered,
    Suspended,
    Undiscoverable,
    CanaryRelease,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Registered => "REGISTERED",
            Self::Suspended => "SUSPENDED",
            Self::Undiscoverable => "UNDISCOVERABLE",
            Self::CanaryRelease => "CANARY_RELEASE",
        })
    }
}

#[derive(Debug)]
pub(crate) struct Profile {
    pub(crate) id: NfInstanceId,
    pub(crate) nf_type: NfType,
    pub(crate) status: Status,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) load: Option<u8>,
    pub(crate) plmns: Vec<PlmnId>,
    pub(crate) fqdn: Option<String>,
    /// The name that other PLMNs are given.
    pub(crate) inter_plmn_fqdn: Option<String>,
    pub(crate) locality: Option<String>,
    pub(crate) labels: Labels,
    pub(crate) slices: Slices,
    /// Never empty.
    pub(crate) infos: Vec<Info>,
    pub(crate) services: Vec<Service>,
    pub(crate) notifications: Vec<Notification>,
    access: Access,
    /// The whole document.
    pub(crate) json: Bytes,
    fragment: Fragment,
}

impl Profile {
    /// Turns what an NF sent into what the NRF keeps: normalized, with a PLMN and the NRF's heartbeat period.
    pub(crate) fn prepare(
        document: &mut Value,
        plmn: PlmnId,
        heartbeat: Option<Duration>,
        deviations: &mut Deviations,
    ) -> Result<(), Problem> {
        check_size(document)?;
        let Value::Object(profile) = document else {
            return Err(Problem::new(Cause::INVALID_MSG_FORMAT, "a profile is a JSON object"));
        };
        normalize::profile(profile, deviations);
        profile.retain(|name, _| !NOT_KEPT.contains(&name.as_str()));
        profile.entry("plmnList").or_insert_with(|| json!([plmn]));
        if let Some(period) = heartbeat {
            profile.insert("heartBeatTimer".to_owned(), whole_seconds(period).into());
        }
        Ok(())
    }

    /// Checks a prepared document and reads it.
    pub(crate) fn read(document: &Value, context: &mut ParseContext) -> Result<Self, Problem> {
        let attr = Attr::root(document);
        let id = attr.require("nfInstanceId")?.parse()?;
        let nf_type = attr.require("nfType")?.parse()?;
        let status = attr.require("nfStatus")?.parse()?;
        check_selection(&attr)?;
        attr.get("customInfo").map(|info| info.object().map(drop)).transpose()?;
        let fqdn = fqdn_of(&attr, "fqdn", context)?;
        let services = Service::all(&attr, context)?;
        let ipv4_addresses = attr.each("ipv4Addresses", |address| check_ipv4(address, "ipv4Addresses", context))?;
        let addresses = ipv4_addresses.len() + attr.list::<Ipv6Addr>("ipv6Addresses")?.len();
        if fqdn.is_none() && addresses == 0 {
            if !services.iter().any(|service| service.has_address) {
                let detail = "the profile needs one of fqdn, ipv4Addresses and ipv6Addresses";
                return Err(Problem::new(Cause::MANDATORY_IE_MISSING, detail).param("/fqdn", "missing"));
            }
            context.deviations.note("only the services of a profile have addresses", "TS 29.510 6.1.6.2.2");
        }
        let inter_plmn_fqdn = fqdn_of(&attr, "interPlmnFqdn", context)?
            .or_else(|| fqdn.clone())
            .or_else(|| services.iter().find_map(|service| service.fqdn.clone()));
        Ok(Self {
            id,
            status,
            heartbeat: attr.optional::<u32>("heartBeatTimer")?.map(|seconds| Duration::from_secs(seconds.into())),
            load: attr.optional("load")?,
            plmns: attr.list("plmnList")?,
            locality: attr.optional("locality")?,
            labels: Labels::read(&attr, false)?,
            slices: Slices::read(&attr)?,
            infos: Info::all(&attr, &nf_type, context)?,
            notifications: Notification::all(&attr)?,
            access: Access::read(&attr, context)?,
            json: document.to_string().into_bytes().into_boxed_slice().into(),
            fragment: Fragment::of_profile(document, inter_plmn_fqdn.as_deref()),
            nf_type,
            fqdn,
            inter_plmn_fqdn,
            services,
        })
    }

    /// The names that `target-nf-fqdn` finds it by.
    pub(crate) fn fqdns(&self) -> impl Iterator<Item = String> {
        let of_services = self.services.iter().flat_map(|service| &service.fqdn);
        self.fqdn.iter().chain(&self.inter_plmn_fqdn).chain(of_services).map(|name| canonical_fqdn(name))
    }

    /// The whole document, to change.
    pub(crate) fn document(&self) -> Value {
        // `json` was serialized from a value of bounded depth.
        serde_json::from_slice(&self.json).unwrap_or_default()
    }
}

/// A duration as the SBI states it: whole seconds, and at least one.
pub(crate) fn whole_seconds(duration: Duration) -> u32 {
    u32::try_from(duration.as_millis().div_ceil(1000)).unwrap_or(u32::MAX).max(1)
}

pub(crate) fn is_among(plmn: PlmnId, plmns: &[PlmnId]) -> bool {
    plmns.iter().any(|other| other.same_network(plmn))
}

/// The one spelling of a name: lower case, no final dot, and an MNC of three digits.
pub(crate) fn canonical_fqdn(fqdn: &str) -> String {
    let fqdn = fqdn.trim_end_matches('.').to_ascii_lowercase();
    match PlmnId::of_host(&fqdn).map(|plmn| plmn.mnc()) {
        Some(mnc) if mnc.len() == 2 => fqdn.replace(&format!("mnc{mnc}.mcc"), &format!("mnc0{mnc}.mcc")),
        _ => fqdn,
    }
}

fn fqdn_of(owner: &Attr, name: &str, context: &mut ParseContext) -> Result<Option<String>, Problem> {
    let Some(attr) = owner.get(name) else { return Ok(None) };
    let fqdn = attr.text()?;
    if !is_domain_name(fqdn) {
        return Err(attr.invalid("expected a domain name"));
    }
    if PlmnId::of_host(fqdn).is_some_and(|plmn| plmn.mnc().len() == 2) {
        context.deviations.note("an FQDN has a two-digit MNC", "TS 23.003 28.2");
    }
    Ok(Some(fqdn.to_owned()))
}

/// free5GC puts a host name where an IPv4 address belongs. It is kept there: moved to `fqdn`, it would
/// be taken by free5GC's consumers for the whole apiRoot.
fn check_ipv4(address: &Attr, name: &str, context: &mut ParseContext) -> Result<(), Problem> {
    let text = address.text()?;
    // A mistyped address is no host name.
    if is_domain_name(text) && text.contains(|character: char| character.is_ascii_alphabetic()) {
        context.deviations.note(format!("{name} has a host name"), "TS 29.571 5.2.2");
        return Ok(());
    }
    address.parse::<Ipv4Addr>().map(drop)
}

fn is_domain_name(text: &str) -> bool {
    text.len() <= 253 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

/// Checks the figures that consumers select by.
fn check_selection(owner: &Attr) -> Result<(), Problem> {
    for (name, most) in [("priority", 65535), ("capacity", 65535), ("load", 100)] {
        if let Some(attr) = owner.get(name).filter(|attr| attr.value.as_u64().is_none_or(|value| value > most)) {
            return Err(attr.invalid(format_args!("expected a whole number from 0 to {most}")));
        }
    }
    Ok(())
}

/// Bounds what is stored, and so makes sure that it can be read back.
pub(crate) fn check_size(document: &Value) -> Result<(), Problem> {
    if depth(document) > MAX_LEVELS {
        return Err(Problem::new(Cause::INVALID_MSG_FORMAT, format!("the document is over {MAX_LEVELS} levels deep")));
    }
    if document.to_string().len() > MAX_BYTES {
        let detail = format!("the document is larger than {} KiB", MAX_BYTES / 1024);
        return Err(Problem::of_status(StatusCode::PAYLOAD_TOO_LARGE, detail));
    }
    Ok(())
}
