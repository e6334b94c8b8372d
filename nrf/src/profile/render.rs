//! A profile as others are shown it. It is serialized once, at registration, in pieces that a
//! discovery result only has to copy.

use std::fmt::Write;

use sbi_common::ids::{ApiRoot, Snssai};
use serde_json::{Map, Value};

use super::{Slice, Slices};

/// A choice among a profile's services, by position.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ServiceSelection(pub(super) u128);

/// How one requester is shown a profile.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct View<'a> {
    pub(crate) services: ServiceSelection,
    /// `nfServiceList` in place of `nfServices`.
    pub(crate) service_map: bool,
    pub(crate) inter_plmn: bool,
    /// If not empty, slices are cut down to these.
    pub(crate) slices: &'a [Snssai],
    /// Added to every priority, an absent one counting as 0.
    pub(crate) priority_offset: Option<u16>,
}

/// A profile or a service as runs of JSON members. They share one string, and those that are usually
/// wanted together lie together: in a large registry, each further allocation is a cache miss.
#[derive(Debug)]
pub(super) struct Fragment {
    text: Box<str>,
    /// Where each [`Piece`] starts, and where the last ends.
    bounds: [u32; 6],
    pub(super) priority: Option<u16>,
}

/// Those after `Fixed` start with a comma.
#[derive(Clone, Copy)]
enum Piece {
    /// A service's key in `nfServiceList`.
    Key,
    /// What every requester is shown alike, from the opening brace.
    Fixed,
    /// Names and addresses within the PLMN.
    Home,
    Slices,
    /// Names and addresses outside it.
    InterPlmn,
}

const ADDRESSING: [&str; 7] = [
    "fqdn",
    "interPlmnFqdn",
    "ipv4Addresses",
    "ipv6Addresses",
    "ipEndPoints",
    "apiPrefix",
    "defaultNotificationSubscriptions",
];
const SLICES: [&str; 2] = ["sNssais", "perPlmnSnssaiList"];
const WRITTEN_SEPARATELY: [&str; 4] = ["nfServices", "nfServiceList", "priority", "heartBeatTimer"];
/// Only the NRF's business (TS 29.510 6.1.6.2.17, 6.2.6.2.3).
const HIDDEN: [&str; 7] = [
    "allowedPlmns",
    "allowedSnpns",
    "allowedNfTypes",
    "allowedNfDomains",
    "allowedNssais",
    "allowedRuleSet",
    "allowedScopesRuleSet",
];

impl Fragment {
    pub(super) fn of_service(service: &Value, profile_has_inter_plmn_fqdn: bool) -> Self {
        // Without a name of its own for the outside, a service goes by its profile's.
        let own_name = service["fqdn"].as_str().filter(|_| !profile_has_inter_plmn_fqdn);
        Self::new(service, format!("{}:", service["serviceInstanceId"]), service["interPlmnFqdn"].as_str().or(own_name))
    }

    pub(super) fn of_profile(profile: &Value, inter_plmn_fqdn: Option<&str>) -> Self {
        Self::new(profile, String::new(), inter_plmn_fqdn)
    }

    fn new(entity: &Value, key: String, inter_plmn_fqdn: Option<&str>) -> Self {
        let attributes = || entity.as_object().into_iter().flatten();
        let is_in = |list: &[&str], name: &String| list.contains(&name.as_str());
        let is_fixed =
            |name| ![&ADDRESSING[..], &SLICES, &WRITTEN_SEPARATELY, &HIDDEN].iter().any(|list| is_in(list, name));
        let pieces = [
            key,
            members(attributes().filter(|(name, _)| is_fixed(name))).replacen(',', "{", 1),
            members(attributes().filter(|(name, _)| is_in(&ADDRESSING, name))),
            members(attributes().filter(|(name, _)| is_in(&SLICES, name))),
            members(inter_plmn_addressing(entity, inter_plmn_fqdn).iter()),
        ];
        Self {
            text: pieces.concat().into(),
            bounds: std::array::from_fn(|count| pieces[..count].iter().map(|piece| piece.len() as u32).sum()),
            priority: entity["priority"].as_u64().and_then(|priority| priority.try_into().ok()),
        }
    }

    /// A service's key in `nfServiceList`, with its colon.
    pub(super) fn key(&self) -> &str {
        self.pieces(Piece::Key, Piece::Key)
    }

    /// The pieces from one to another.
    fn pieces(&self, first: Piece, last: Piece) -> &str {
        &self.text[self.bounds[first as usize] as usize..self.bounds[last as usize + 1] as usize]
    }

    /// Writes all but the closing brace.
    pub(super) fn write(&self, out: &mut String, view: &View, slices: &Slices, priority: Option<u16>) {
        if view.inter_plmn {
            out.extend([self.pieces(Piece::Fixed, Piece::Fixed), self.pieces(Piece::InterPlmn, Piece::InterPlmn)]);
        } else {
            out.push_str(self.pieces(Piece::Fixed, Piece::Home));
        }
        if view.slices.is_empty() {
            out.push_str(self.pieces(Piece::Slices, Piece::Slices));
        } else {
            write_slices(out, slices, view.slices);
        }
        if let Some(priority) = priority {
            let _ = write!(out, ",\"priority\":{}", priority.saturating_add(view.priority_offset.unwrap_or(0)));
        }
    }
}

fn members<'a>(members: impl Iterator<Item = (&'a String, &'a Value)>) -> String {
    members.map(|(name, value)| format!(",{}:{value}", Value::from(name.as_str()))).collect()
}

/// Another PLMN gets a name and ports, and no address from inside this one (TS 29.510 5.3.2.2.3).
fn inter_plmn_addressing(entity: &Value, inter_plmn_fqdn: Option<&str>) -> Map<String, Value> {
    let objects = |name| entity[name].as_array().into_iter().flatten().filter_map(Value::as_object).cloned();
    let mut shown = Map::new();
    shown.extend(inter_plmn_fqdn.map(|name| ("fqdn".to_owned(), name.into())));
    if let Some(prefix) = entity["apiPrefix"].as_str() {
        let path = prefix.split_once("://").map_or(prefix, |(_, rest)| rest.find('/').map_or("", |at| &rest[at..]));
        shown.extend((!path.is_empty()).then(|| ("apiPrefix".to_owned(), path.into())));
    }
    let mut ports = Vec::new();
    for mut point in objects("ipEndPoints").filter(|point| point.contains_key("port")) {
        point.retain(|name, _| !name.ends_with("Address"));
        if !ports.contains(&point) && ports.len() < 16 {
            ports.push(point);
        }
    }
    let callbacks = objects("defaultNotificationSubscriptions").filter_map(|mut subscription| {
        if let Some(uri) = subscription.shift_remove("interPlmnCallbackUri") {
            subscription.insert("callbackUri".to_owned(), uri);
        }
        let (root, _) = ApiRoot::split_authority(subscription.get("callbackUri")?.as_str()?).ok()?;
        root.plmn().is_some().then_some(subscription)
    });
    for (name, list) in [("ipEndPoints", ports), ("defaultNotificationSubscriptions", callbacks.collect())] {
        shown.extend((!list.is_empty()).then(|| (name.to_owned(), list.into())));
    }
    shown
}

/// Writes the slices that are both served and wanted.
fn write_slices(out: &mut String, served: &Slices, wanted: &[Snssai]) {
    let any_in = |slices: &[Slice]| wanted.iter().any(|wanted| slices.iter().any(|slice| slice.covers(*wanted)));
    let write_list = |out: &mut String, slices: &[Slice]| {
        let common = wanted.iter().filter(|wanted| slices.iter().any(|slice| slice.covers(**wanted)));
        write_sequence(out, ['[', ']'], common, |out, slice| {
            let _ = match slice.sd() {
                Some(sd) => write!(out, r#"{{"sst":{},"sd":"{sd:06x}"}}"#, slice.sst()),
                None => write!(out, r#"{{"sst":{}}}"#, slice.sst()),
            };
        });
    };
    if any_in(&served.common) {
        out.push_str(",\"sNssais\":");
        write_list(out, &served.common);
    }
    let mut per_plmn = served.per_plmn.iter().filter(|(_, slices)| any_in(slices)).peekable();
    if per_plmn.peek().is_some() {
        out.push_str(",\"perPlmnSnssaiList\":");
        write_sequence(out, ['[', ']'], per_plmn, |out, (plmn, slices)| {
            let _ = write!(out, r#"{{"plmnId":{{"mcc":"{}","mnc":"{}"}},"sNssaiList":"#, plmn.mcc(), plmn.mnc());
            write_list(out, slices);
            out.push('}');
        });
    }
}

pub(super) fn write_sequence<T>(
    out: &mut String,
    [open, close]: [char; 2],
    items: impl Iterator<Item = T>,
    write: impl Fn(&mut String, T),
) {
    out.push(open);
    for (at, item) in items.enumerate() {
        if at > 0 {
            out.push(',');
        }
        write(out, item);
    }
    out.push(close);
}
