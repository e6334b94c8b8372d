//! One NFService of a profile (TS 29.510 6.1.6.2.3).

use std::{collections::BTreeMap, net::Ipv6Addr};

use chrono::{DateTime, Utc};
use sbi_common::Problem;

use super::{Access, ParseContext, Slices, Status, check_ipv4, check_selection, fqdn_of, render::Fragment};
use crate::json::Attr;

const CLAUSE: &str = "TS 29.510 6.1.6.2.3";

/// The most services in one profile, so that a selection of them fits in a [`super::ServiceSelection`].
pub(super) const MAX_SERVICES: usize = 128;

/// Major, minor and patch number of an API.
pub(crate) type Version = [u32; 3];

#[derive(Debug)]
pub(crate) struct Service {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) status: Status,
    pub(crate) fqdn: Option<String>,
    pub(crate) versions: Vec<Version>,
    /// Hexadecimal, as registered.
    pub(crate) features: String,
    /// In lower case.
    pub(crate) sets: Vec<String>,
    pub(crate) slices: Slices,
    pub(crate) access: Access,
    pub(crate) notifications: Vec<Notification>,
    /// The finer scopes that a token may have, by consumer type and by consumer instance.
    pub(crate) operations_by_type: BTreeMap<String, Vec<String>>,
    pub(crate) operations_by_instance: BTreeMap<String, Vec<String>>,
    pub(crate) instance_overrides_type: bool,
    pub(super) has_address: bool,
    pub(super) fragment: Fragment,
}

impl Service {
    /// The services of `nfServiceList` and `nfServices`. Where both have an id, the former counts.
    pub(super) fn all(profile: &Attr, context: &mut ParseContext) -> Result<Vec<Self>, Problem> {
        let mapped = profile.get("nfServiceList").map_or(Ok(Vec::new()), |map| map.members())?;
        let listed = profile.each("nfServices", |service| Ok(service.clone()))?;
        if mapped.len().max(listed.len()) > MAX_SERVICES {
            return Err(too_many(profile));
        }
        let is_mapped = |service: &Attr| mapped.iter().any(|(_, other)| other.value == service.value);
        if !mapped.is_empty() && !listed.is_empty() && (mapped.len() != listed.len() || !listed.iter().all(is_mapped)) {
            context.deviations.note("nfServices and nfServiceList disagree", "TS 29.510 6.1.6.2.2");
        }
        let has_inter_plmn_fqdn = profile.get("interPlmnFqdn").is_some();
        let mut services: Vec<Self> = Vec::new();
        let mut from_map = 0;
        for (key, attr) in mapped.iter().map(|(key, attr)| (Some(*key), attr)).chain(listed.iter().map(|it| (None, it)))
        {
            let service = Self::read(attr, has_inter_plmn_fqdn, context)?;
            if key.is_some_and(|key| key != service.id) {
                context.deviations.note("a key of nfServiceList is not its serviceInstanceId", "TS 29.510 6.1.6.2.2");
            }
            match services.iter().position(|other| other.id == service.id) {
                None => services.push(service),
                // The same service in both forms, as an NF sends it for old and new NRFs alike.
                Some(at) if key.is_none() && at < from_map => {}
                Some(_) => return Err(attr.require("serviceInstanceId")?.invalid("another service has this id")),
            }
            from_map += usize::from(key.is_some());
        }
        if services.len() > MAX_SERVICES { Err(too_many(profile)) } else { Ok(services) }
    }

    fn read(attr: &Attr, profile_has_inter_plmn_fqdn: bool, context: &mut ParseContext) -> Result<Self, Problem> {
        let id = attr.require("serviceInstanceId")?.parse()?;
        let name = attr.require("serviceName")?.parse()?;
        let scheme = attr.require("scheme")?;
        if !matches!(scheme.text()?, "http" | "https") {
            return Err(scheme.invalid("expected http or https"));
        }
        check_selection(attr)?;
        let addresses = attr.each("ipEndPoints", |point| {
            point.object()?.optional::<u16>("port")?;
            let ipv4 =
                point.get("ipv4Address").map(|address| check_ipv4(&address, "ipv4Address", context)).transpose()?;
            let ipv6 = point.optional::<Ipv6Addr>("ipv6Address")?;
            Ok(ipv4.is_some() || ipv6.is_some())
        })?;
        let prefix_is_url = attr.optional::<&str>("apiPrefix")?.is_some_and(|prefix| prefix.contains("://"));
        if prefix_is_url {
            context.deviations.note("apiPrefix is a whole URL", CLAUSE);
        }
        let features: String = attr.optional("supportedFeatures")?.unwrap_or_default();
        if let Some(attr) = attr.get("supportedFeatures").filter(|_| !is_hexadecimal(&features)) {
            return Err(attr.invalid("expected hexadecimal digits"));
        }
        let fqdn = fqdn_of(attr, "fqdn", context)?.or(fqdn_of(attr, "interPlmnFqdn", context)?);
        let versions = attr.require("versions")?.elements()?;
        Ok(Self {
            id,
            name,
            status: attr.require("nfServiceStatus")?.parse()?,
            has_address: fqdn.is_some() || prefix_is_url || addresses.contains(&true),
            fqdn,
            versions: versions.iter().map(|version| read_version(version, context)).collect::<Result<_, _>>()?,
            features,
            sets: attr.each("nfServiceSetIdList", |set| set.text().map(str::to_ascii_lowercase))?,
            slices: Slices::read(attr)?,
            access: Access::read(attr, context)?,
            notifications: Notification::all(attr)?,
            operations_by_type: attr.optional("allowedOperationsPerNfType")?.unwrap_or_default(),
            operations_by_instance: attr.optional("allowedOperationsPerNfInstance")?.unwrap_or_default(),
            instance_overrides_type: attr.optional("allowedOperationsPerNfInstanceOverrides")?.unwrap_or_default(),
            fragment: Fragment::of_service(attr.value, profile_has_inter_plmn_fqdn),
        })
    }
}

fn too_many(profile: &Attr) -> Problem {
    profile.invalid(format_args!("a profile may have {MAX_SERVICES} services at most"))
}

fn read_version(attr: &Attr, context: &mut ParseContext) -> Result<Version, Problem> {
    let in_uri = attr.require("apiVersionInUri")?.text()?;
    let version = attr.optional("apiFullVersion")?.and_then(parse_version).unwrap_or_else(|| {
        context.deviations.note("apiFullVersion is not a version number", "TS 29.501 4.3.1.1");
        [in_uri.trim_start_matches('v').parse().unwrap_or(0), 0, 0]
    });
    if attr.optional::<DateTime<Utc>>("expiry").ok().flatten().is_some_and(|expiry| expiry < Utc::now()) {
        context.deviations.note("offers an API version whose expiry has passed", "TS 29.510 6.1.6.2.19");
    }
    Ok(version)
}

/// Reads `1.2.3`, whatever follows it, and the `1.R15.2.3` of early drafts.
pub(crate) fn parse_version(text: &str) -> Option<Version> {
    let mut fields = text.split(['.', '-', '+']).filter(|field| !field.starts_with(['R', 'P'])).map(str::parse);
    Some([fields.next()?.ok()?, fields.next()?.ok()?, fields.next()?.ok()?])
}

/// Service set ids that differ only in the NF instance (TS 23.003 28.13).
pub(crate) fn are_equivalent_service_sets(a: &str, b: &str) -> bool {
    let counts = |label: &&str| !label.starts_with("nfi");
    a.split('.').filter(counts).eq(b.split('.').filter(counts))
}

pub(crate) fn is_hexadecimal(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Whether one SupportedFeatures string has every bit of another (TS 29.571 5.2.2).
pub(crate) fn has_features(offered: &str, required: &str) -> bool {
    let digit = |character: char| character.to_digit(16).unwrap_or(0);
    let offered = offered.chars().rev().map(digit).chain(std::iter::repeat(0));
    required.chars().rev().map(digit).zip(offered).all(|(required, offered)| required & !offered == 0)
}

/// A default notification subscription, or a search for one (TS 29.510 6.1.6.2.4).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Notification {
    pub(crate) kind: Option<String>,
    pub(crate) n1_class: Option<String>,
    pub(crate) n2_class: Option<String>,
}

impl Notification {
    pub(super) fn all(owner: &Attr) -> Result<Vec<Self>, Problem> {
        owner.each("defaultNotificationSubscriptions", |attr| {
            attr.require("callbackUri")?.text()?;
            Ok(Self {
                kind: Some(attr.require("notificationType")?.parse()?),
                n1_class: attr.optional("n1MessageClass")?,
                n2_class: attr.optional("n2InformationClass")?,
            })
        })
    }

    pub(crate) fn parts(&self) -> [Option<&str>; 3] {
        [self.kind.as_deref(), self.n1_class.as_deref(), self.n2_class.as_deref()]
    }

    pub(crate) fn satisfies(&self, wanted: &Self) -> bool {
        wanted.parts().into_iter().zip(self.parts()).all(|(wanted, listed)| wanted.is_none() || wanted == listed)
    }
}
