//! The Location of a created resource. A wrong one fails only later and at another node, or never.

use hashlink::LruCache;
use percent_encoding::percent_decode_str;
use sbi_common::{flow::Hop, ids::ApiRoot, message::api_of};

use super::{
    breach::{Breach, violation},
    nodes::{Kind, Nodes},
};
use crate::openapi::Side;

pub(super) const FOREIGN_ADDRESS: &str = "where this node is not known to serve";
const REMEMBERED: usize = 1_024;
const MAX_PROFILE_BYTES: usize = 64 << 10;

pub(super) struct Locations {
    /// The paths of the Locations that were found wrong.
    wrong: LruCache<String, ()>,
    /// The NF profile that each node last registered, as text.
    profiles: LruCache<String, String>,
}

impl Default for Locations {
    fn default() -> Self {
        Self { wrong: LruCache::new(REMEMBERED), profiles: LruCache::new(64) }
    }
}

impl Locations {
    /// A node may serve at any address that it registers.
    pub(super) fn learn_addresses(&mut self, hop: &Hop) {
        if hop.method == "PUT" && hop.service() == "nnrf-nfm" && hop.request.body.len() <= MAX_PROFILE_BYTES {
            self.profiles.insert(hop.from.clone(), String::from_utf8_lossy(&hop.request.body).to_lowercase());
        }
    }

    /// Whether a request goes to a wrong Location, or to a custom operation on one.
    pub(super) fn was_wrong(&self, hop: &Hop) -> bool {
        let path = bare(hop.path());
        self.wrong.contains_key(path)
            || path.rsplit_once('/').is_some_and(|(parent, _)| self.wrong.contains_key(parent))
    }

    pub(super) fn check(&mut self, hop: &Hop, nodes: &Nodes) -> Option<Breach> {
        let given = hop.response.header("location").filter(|_| hop.status == Some(201))?;
        let location = resolve(&hop.uri, given);
        let wrong = |what: &str| violation(Side::Response, format_args!("Location {what}"), "TS 29.501 4.6.1.1.1");
        let Ok((root, path)) = ApiRoot::split_authority(&location) else {
            return Some(wrong("is no http or https URI"));
        };
        let path = bare(path.as_str());
        if let Some(what) = path_mistake(hop, path) {
            self.wrong.insert(path.to_owned(), ());
            return Some(wrong(what));
        }
        // A proxy passes on the addresses of the nodes behind it, and an NRF those of a partner's NRF.
        let is_nf = nodes.kind(&hop.to) != Kind::Unknown && !nodes.is_proxy(&hop.to) && hop.service() != "nnrf-nfm";
        let is_foreign = is_nf && !self.serves_at(hop, &root, nodes);
        is_foreign.then(|| wrong(&format!("is at {}, {FOREIGN_ADDRESS}", root.origin())))
    }

    fn serves_at(&self, hop: &Hop, root: &ApiRoot, nodes: &Nodes) -> bool {
        let Ok((asked, _)) = ApiRoot::split_authority(&hop.uri) else { return true };
        let is_loopback = |root: &ApiRoot| root.host() == "localhost" || root.ip().is_some_and(|ip| ip.is_loopback());
        let is_at = |known: &ApiRoot, fqdn: &str| {
            let is_same_host =
                root.host() == known.host() || root.host() == fqdn || is_loopback(root) && is_loopback(known);
            // The lab adds the port to the name of one of its nodes.
            let is_same_port =
                root.port_or_default() == known.port_or_default() || root.host() == fqdn && root.port().is_none();
            is_same_host && is_same_port
        };
        // Another instance of its type may hold the resource.
        let own_type = nodes.get(&hop.to).map(|node| &node.nf_type);
        let mut instances = nodes.all().iter().filter(|node| Some(&node.nf_type) == own_type);
        let is_declared =
            is_at(&asked, "") || instances.any(|it| it.api_root.parse().is_ok_and(|known| is_at(&known, &it.fqdn)));
        if is_declared {
            return root.is_tls() == asked.is_tls();
        }
        self.profiles.peek(&hop.to).is_some_and(|profile| {
            let mut words = profile.split(|letter: char| !letter.is_ascii_alphanumeric());
            // The scheme's own port counts only if the profile names it, or names none.
            let is_default = root.port().is_none() && !profile.contains("\"port\"");
            let has_port = is_default || words.any(|word| word.parse() == Ok(root.port_or_default()));
            has_port && profile.contains(&format!("\"{}\"", root.host().trim_matches(['[', ']'])))
        })
    }
}

/// PUT creates the resource that it names, and POST one in the collection that it names.
fn path_mistake(hop: &Hop, location: &str) -> Option<&'static str> {
    let target = from_api_on(bare(hop.path()))?;
    let Some(created) = from_api_on(location) else { return Some("names no API") };
    if hop.method == "PUT" {
        return (created != target).then_some("is not the URI of the PUT");
    }
    // A custom operation may create the resource that it is below, which is at least a collection's member.
    if target.rsplit_once('/').is_some_and(|(parent, _)| parent == created && created.matches('/').count() > 3) {
        return None;
    }
    let Some((_, id)) = created.rsplit_once('/').filter(|(collection, _)| *collection == target) else {
        return Some("is no member of the collection that the POST went to");
    };
    let body = hop.response.json()?;
    let differs = body["subscriptionId"].as_str().is_some_and(|stated| stated != id);
    differs.then_some("does not end in the subscriptionId of the body")
}

/// A path from its API's name on, with no deployment prefix and no percent-encoding.
fn from_api_on(path: &str) -> Option<String> {
    let path = path.get(api_of(path)?.offset..)?;
    Some(percent_decode_str(path).decode_utf8_lossy().into_owned())
}

fn bare(path: &str) -> &str {
    path.split('?').next().unwrap_or_default().trim_end_matches('/')
}

/// A producer may give a relative reference (6.10.4), which counts from the request's URI.
fn resolve(base: &str, reference: &str) -> String {
    let (scheme, rest) = base.split_once("://").unwrap_or(("http", base));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    if bare(reference).contains("://") {
        return reference.to_owned();
    } else if reference.starts_with("//") {
        return format!("{scheme}:{reference}");
    }
    let mut segments: Vec<&str> = path.split('?').next().unwrap_or_default().split('/').skip(1).collect();
    segments.truncate(if reference.starts_with('/') { 0 } else { segments.len().saturating_sub(1) });
    for segment in reference.trim_start_matches('/').split('/') {
        match segment {
            "." => {}
            ".." => drop(segments.pop()),
            _ => segments.push(segment),
        }
    }
    format!("{scheme}://{authority}/{}", segments.join("/"))
}
