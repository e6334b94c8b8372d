//! Which UE a hop is about: by a SUPI or SUCI that it carries, or by a URI that was made for one.

use std::sync::Arc;

use hashlink::LruCache;
use lab_api::text::path_of;
use memchr::memmem;
use sbi_types::{
    headers::{CorrelationInfo, SbiHeader},
    ids::Supi,
};

use super::{
    observed::{Observed, authority_of},
    relay::hash,
};

const MAX_ALIASES: usize = 200_000;
const MAX_RESOURCES: usize = 200_000;
/// Producers that may each have a resource of the same path.
const MAX_HOLDERS: usize = 8;
const MAX_ID: usize = 300;

/// A SUPI, or a SUCI or 5G-GUTI for want of one.
pub(crate) type UeId = Arc<str>;

/// The SUPIs of concealed SUCIs and of 5G-GUTIs, by the hash of those.
pub(crate) type Aliases = LruCache<u64, UeId>;

pub(super) struct Ues {
    pub(super) aliases: Aliases,
    /// By the hash of a path: the hash of each authority that has it, and whose it is there. It is
    /// nobody's if several UEs share it.
    resources: LruCache<u64, Vec<(u64, Option<UeId>)>>,
}

impl Default for Ues {
    fn default() -> Self {
        Self::knowing(LruCache::new(MAX_ALIASES))
    }
}

/// A string attribute's value, found without parsing. It works in a multipart body or a cut one too.
pub(super) fn attribute<'a>(body: &'a [u8], quoted_name: &str) -> Option<&'a str> {
    memmem::find_iter(body, quoted_name).find_map(|at| {
        let after_colon = body[at + quoted_name.len()..].trim_ascii_start().strip_prefix(b":")?;
        quoted(after_colon.trim_ascii_start())
    })
}

fn quoted(text: &[u8]) -> Option<&str> {
    let text = text.strip_prefix(b"\"")?;
    str::from_utf8(&text[..memchr::memchr(b'"', text)?]).ok()
}

/// Some cores write an IMSI with no `imsi-`.
fn identity(text: &str, may_be_bare: bool) -> Option<String> {
    if may_be_bare && (13..=15).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(format!("imsi-{text}"));
    }
    let (kind, rest) = text.split_once('-').filter(|_| text.len() <= MAX_ID)?;
    match kind {
        // A context's id is often the SUPI and the session's number.
        "imsi" => format!("imsi-{}", rest.split('-').next()?).parse::<Supi>().ok().map(|supi| supi.to_string()),
        "nai" | "gci" | "gli" => text.parse::<Supi>().ok().map(|supi| supi.to_string()),
        // TS 23.003 2.2B: under the null scheme, the output is the MSIN itself.
        "suci" => match rest.split('-').collect::<Vec<_>>()[..] {
            ["0", mcc, mnc, _routing, "0", _key, msin] => identity(&format!("imsi-{mcc}{mnc}{msin}"), false),
            _ => Some(text.to_owned()),
        },
        "5g" if rest.starts_with("guti-") => Some(text.to_owned()),
        _ => None,
    }
}

fn is_supi(id: &str) -> bool {
    !id.starts_with("suci-") && !id.starts_with("5g-guti-")
}

/// The identity that the request itself carries.
fn carried(observed: &Observed) -> Option<String> {
    let request = &observed.hop.request;
    let correlated =
        || Some(CorrelationInfo::parse(request.header("3gpp-sbi-correlation-info")?).ok()?.supi()?.to_string());
    let may_be_bare = observed.api().is_some_and(|api| api.starts_with("nud") || api.starts_with("namf"));
    let in_path = || observed.path().split('/').find_map(|segment| identity(segment, may_be_bare));
    let in_query = || identity(observed.query("supi").or_else(|| request.header("3gpp-sbi-discovery-supi"))?, true);
    let names = ["\"supi\"", "\"supiOrSuci\"", "\"ueId\"", "\"subscriberIdentifier\""];
    let in_body = || names.iter().find_map(|name| identity(attribute(&request.body, name)?, true));
    correlated().or_else(in_path).or_else(in_query).or_else(in_body)
}

/// The URIs in a body at which its sender wants to be called back.
fn callback_uris(body: &[u8]) -> impl Iterator<Item = String> {
    memmem::find_iter(body, "\"http").take(8).filter_map(|at| {
        let before = body[..at].trim_ascii_end().strip_suffix(b":")?.trim_ascii_end().strip_suffix(b"\"")?;
        let name = String::from_utf8_lossy(&before[memchr::memrchr(b'"', before)?..]).to_ascii_lowercase();
        let is_callback = ["notif", "callback", "status", "smfpdusession"].iter().any(|word| name.contains(word));
        quoted(&body[at..]).filter(|_| is_callback).map(|uri| uri.replace("\\/", "/"))
    })
}

impl Ues {
    pub(super) fn knowing(aliases: Aliases) -> Self {
        Self { aliases, resources: LruCache::new(MAX_RESOURCES) }
    }

    /// The UE that a request shows by itself.
    pub(super) fn of_request(&mut self, observed: &Observed) -> Option<UeId> {
        let id = carried(observed).map(UeId::from).or_else(|| self.owner(observed))?;
        Some(self.aliases.get(&hash(&*id)).cloned().unwrap_or(id))
    }

    /// Whose resource the path is, or is just below.
    fn owner(&mut self, observed: &Observed) -> Option<UeId> {
        let authority = hash(observed.target().unwrap_or(observed.authority()));
        let paths =
            std::iter::successors(Some(observed.path()), |path| path.rsplit_once('/').map(|(parent, _)| parent));
        paths.take(3).find_map(|path| {
            let holders = self.resources.get(&hash(path))?;
            // A producer may be known by several names. That does no harm if the path is of one UE at all of them.
            let is_unanimous = holders.iter().all(|(_, ue)| *ue == holders[0].1);
            holders.iter().find(|(holder, _)| *holder == authority || is_unanimous)?.1.clone()
        })
    }

    /// Notes what a hop about `ue` reveals: its SUPI, and URIs that now stand for it.
    pub(super) fn learn(&mut self, observed: &Observed, ue: &UeId) {
        let hop = &observed.hop;
        if !is_supi(ue)
            && let Some(supi) = attribute(&hop.response.body, "\"supi\"").and_then(|text| identity(text, true))
        {
            self.aliases.insert(hash(&**ue), supi.into());
        }
        if let Some(location) = hop.response.header("location").filter(|_| hop.status == Some(201)) {
            // Some cores give only the new resource's id, and some leave out the scheme.
            let location = &match location.split_once('/') {
                None => format!("{}/{location}", observed.path()),
                Some((first, _)) if first.is_empty() || first.ends_with(':') => location.to_owned(),
                Some(_) => format!("http://{location}"),
            };
            let path = path_of(location);
            let authority = Some(authority_of(location)).filter(|authority| !authority.is_empty());
            let authority = authority.or(observed.target()).unwrap_or(observed.authority());
            if path != observed.path() {
                // An id is used again once its resource is gone.
                *self.holder(authority, path, ue) = Some(ue.clone());
            }
        }
        for uri in callback_uris(&hop.request.body) {
            let owner = self.holder(authority_of(&uri), path_of(&uri), ue);
            owner.take_if(|owner| owner != ue);
        }
    }

    fn holder(&mut self, authority: &str, path: &str, ue: &UeId) -> &mut Option<UeId> {
        let path = hash(path.trim_end_matches('/'));
        // The cache's entries evict lazily, which keeps it within one of its capacity.
        let holders = self.resources.entry(path).or_insert_with(|| Vec::with_capacity(1));
        let authority = hash(authority);
        let index = holders.iter().position(|(holder, _)| *holder == authority).unwrap_or_else(|| {
            holders.truncate(MAX_HOLDERS - 1);
            holders.push((authority, Some(ue.clone())));
            holders.len() - 1
        });
        &mut holders[index].1
    }
}
