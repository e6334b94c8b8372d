//! A protection policy's mapping of API operations to IEs, and how a message is looked up in it
//! (TS 29.573 5.3.2.2, 6.1.5.2.7).

use std::{borrow::Cow, collections::BTreeMap};

use http::Method;
use sbi_common::{headers::name::CALLBACK, message::header_text};
use serde::{Deserialize, Serialize};

use super::block::Block;
use crate::{json::unquote, policy::Ie, request::InterPlmnRequest};

/// The signature and method of a mapping that holds for every API. This is our own extension.
pub(crate) const ANY: &str = "*";

pub(crate) const NONSENSITIVE: &str = "NONSENSITIVE";
const RECURSIVE_NON_LEAF: &str = "RECURSIVE_NON_LEAF";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ApiIeMapping {
    pub(crate) api_signature: ApiSignature,
    pub(crate) api_method: String,
    #[serde(rename = "IeList")]
    pub(crate) ie_list: Vec<IeInfo>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, rename_all_fields = "camelCase")]
pub(crate) enum ApiSignature {
    /// Such as `{apiRoot}/nudm-sdm/v2/{supi}/am-data`.
    Uri(String),
    Callback {
        callback_type: String,
    },
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct IeInfo {
    pub(crate) ie_loc: String,
    pub(crate) ie_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) req_ie: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rsp_ie: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) is_modifiable: Option<bool>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) is_modifiable_by_ipx: BTreeMap<String, bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ancestor_ie: Option<String>,
}

impl IeInfo {
    pub(crate) fn is_modifiable_by_some(&self) -> bool {
        self.is_modifiable == Some(true) || self.is_modifiable_by_ipx.values().any(|allowed| *allowed)
    }

    fn is_modifiable_by(&self, ipx: &str) -> bool {
        let listed = self.is_modifiable_by_ipx.iter().find(|(operator, _)| is_node_of(ipx, operator));
        listed.map(|(_, allowed)| *allowed).or(self.is_modifiable).unwrap_or(false)
    }
}

/// Whether an IPX node belongs to an operator, which is named by its domain (TS 29.573 6.2.5.2.9).
pub(super) fn is_node_of(node: &str, operator: &str) -> bool {
    let split = node.len().checked_sub(operator.len()).and_then(|at| node.split_at_checked(at));
    split
        .is_some_and(|(host, domain)| domain.eq_ignore_ascii_case(operator) && (host.is_empty() || host.ends_with('.')))
}

/// What a request and its response are looked up by.
#[derive(Debug, Clone, Default)]
pub(crate) struct Operation {
    method: Method,
    path: String,
    /// The notification type in 3gpp-Sbi-Callback.
    callback: Option<String>,
}

impl Operation {
    pub(crate) fn of(inter_plmn: &InterPlmnRequest) -> Self {
        let InterPlmnRequest { target, request } = inter_plmn;
        Self {
            method: request.method().clone(),
            path: [target.prefix(), request.uri().path()].concat(),
            callback: header_text(request.headers(), CALLBACK).map(callback_type),
        }
    }

    /// Of a request that has not been opened yet. An encrypted segment of its path matches any variable.
    pub(crate) fn of_block(block: &Block) -> Self {
        let Some(line) = &block.request_line else { return Self::default() };
        let callback = block.headers.iter().find(|entry| entry.header.eq_ignore_ascii_case(CALLBACK.as_str()));
        Self {
            method: line.method.parse().unwrap_or_default(),
            path: line.path.to_string(),
            callback: callback.and_then(|entry| unquote(entry.value.get())).as_deref().map(callback_type),
        }
    }

    /// A mapping for the URI holds even for a callback, so that adding the header cannot switch it off.
    fn is_mapped_by(&self, mapping: &ApiIeMapping) -> bool {
        if mapping.api_method != self.method.as_str() && mapping.api_method != ANY {
            return false;
        }
        match &mapping.api_signature {
            ApiSignature::Callback { callback_type } => {
                self.callback.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(callback_type))
            }
            ApiSignature::Uri(signature) if signature == ANY => true,
            ApiSignature::Uri(signature) => {
                // From the end, since the apiRoot may have a prefix of any length.
                let mut segments = self.path.rsplit('/');
                segments_from_end(signature)
                    .all(|wanted| segments.next().is_some_and(|segment| wanted == segment || wanted.starts_with('{')))
            }
        }
    }
}

fn callback_type(header: &str) -> String {
    header.split(';').next().unwrap_or_default().trim().to_owned()
}

/// The segments of a signature's path, from the last to the API's name.
fn segments_from_end(signature: &str) -> impl Iterator<Item = &str> {
    let after_scheme = signature.split_once("://").map_or(signature, |(_, rest)| rest);
    let path = after_scheme.split_once('/').map_or(after_scheme, |(_api_root, path)| path);
    path.rsplit('/')
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Request,
    Response,
}

/// Where a value is in a message.
#[derive(Debug, Clone, Copy)]
pub(super) enum Place<'a> {
    /// A segment of the path, counted from the last.
    Segment(usize),
    Query(&'a str),
    Header(&'a str),
    Body(&'a str),
    /// The pointer of a RefToBinaryData, and `/data`.
    Binary(&'a str),
}

/// The IEs that a policy lists for one message.
pub(crate) struct IeRules<'a>(Vec<Rule<'a>>);

struct Rule<'a> {
    name: &'a str,
    info: &'a IeInfo,
    signature: &'a ApiSignature,
}

impl<'a> IeRules<'a> {
    pub(crate) fn new(mappings: &'a [ApiIeMapping], operation: &Operation, direction: Direction) -> Self {
        let mut rules = Vec::new();
        for mapping in mappings.iter().filter(|mapping| operation.is_mapped_by(mapping)) {
            for info in &mapping.ie_list {
                let name = if direction == Direction::Request { &info.req_ie } else { &info.rsp_ie };
                rules.extend(name.as_deref().map(|name| Rule { name, info, signature: &mapping.api_signature }));
            }
        }
        Self(rules)
    }

    /// Whether `test` holds for some IE that is listed for this place.
    pub(super) fn any(&self, place: Place, test: impl Fn(&IeInfo) -> bool) -> bool {
        let unrolled;
        let place = match place {
            Place::Body(pointer) => {
                unrolled = self.without_recursion(pointer);
                Place::Body(&unrolled)
            }
            other => other,
        };
        self.0.iter().any(|rule| rule.info.ie_type != RECURSIVE_NON_LEAF && rule.is_for(place) && test(rule.info))
    }

    /// What lies below a recursive IE is protected as it is below that IE's ancestor (TS 29.573 5.2.3.3).
    fn without_recursion<'p>(&self, pointer: &'p str) -> Cow<'p, str> {
        let mut pointer = Cow::Borrowed(pointer);
        loop {
            let shorter = self.0.iter().find_map(|rule| {
                let ancestor = rule.info.ancestor_ie.as_ref().filter(|ancestor| ancestor.len() < rule.name.len())?;
                let below = pointer.strip_prefix(rule.name).filter(|below| below.starts_with('/'))?;
                Some(format!("{ancestor}{below}"))
            });
            match shorter {
                Some(shorter) => pointer = Cow::Owned(shorter),
                None => return pointer,
            }
        }
    }

    /// The name of the listed variable that is this segment of the path, counted from the last.
    pub(super) fn variable_at(&self, index: usize) -> Option<&'a str> {
        self.0.iter().find(|rule| rule.is_for(Place::Segment(index))).map(|rule| rule.name)
    }

    /// The modification policy of one IPX for this message.
    pub(crate) fn modifiable_by(&self, ipx: &str) -> Vec<Ie> {
        let allowed = self.0.iter().filter(|rule| rule.info.is_modifiable_by(ipx));
        let place = |rule: &Rule| match rule.info.ie_loc.as_str() {
            "HEADER" => Some(Ie::Header(rule.name.to_ascii_lowercase())),
            "BODY" | "MULTIPART_BINARY" if rule.name.starts_with('/') => Some(Ie::Body(rule.name.to_owned())),
            _ => None,
        };
        allowed.filter_map(place).collect()
    }
}

impl Rule<'_> {
    fn is_for(&self, place: Place) -> bool {
        match (self.info.ie_loc.as_str(), place, self.signature) {
            ("URI_PATH", Place::Segment(index), ApiSignature::Uri(signature)) => {
                const BRACES: [char; 2] = ['{', '}'];
                let variable = segments_from_end(signature).nth(index);
                variable.is_some_and(|variable| variable.trim_matches(BRACES) == self.name.trim_matches(BRACES))
            }
            ("URI_PARAM", Place::Query(name), _) => self.name == name,
            ("HEADER", Place::Header(name), _) => self.name.eq_ignore_ascii_case(name),
            ("BODY", Place::Body(pointer), _) | ("MULTIPART_BINARY", Place::Binary(pointer), _) => {
                overlaps(self.name, pointer)
            }
            _ => false,
        }
    }
}

/// Whether one of a listed pointer and a leaf's lies at or below the other. A policy cannot know how long an
/// array is, so the leaf's array indexes match `*` and may also be left out.
fn overlaps(listed: &str, leaf: &str) -> bool {
    let mut steps = leaf.split('/');
    listed.split('/').all(|wanted| {
        let is_skipped = |step: &&str| *step != wanted && wanted != ANY && is_index(step) && !is_index(wanted);
        steps.find(|step| !is_skipped(step)).is_none_or(|step| step == wanted || wanted == ANY)
    })
}

fn is_index(step: &str) -> bool {
    !step.is_empty() && step.bytes().all(|byte| byte.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_listed_pointer_reaches_into_arrays_and_no_further_than_its_own_attribute() {
        for (listed, leaf, expected) in [
            ("/a", "/a/b", true),
            ("/a/0", "/a", true),
            ("/a/b", "/a/7/b", true),
            ("/a/*/b", "/a/7/b", true),
            ("/a/0/b", "/a/7/b", false),
            ("/a/b", "/a/7/c", false),
            ("/a", "/ab", false),
        ] {
            assert_eq!(overlaps(listed, leaf), expected, "{listed} {leaf}");
        }
    }

    #[test]
    fn a_recursive_ie_is_protected_as_its_ancestor_is() {
        let list = json!([
            {"ieLoc": "BODY", "ieType": "UEID", "reqIe": "/a/id"},
            {"ieLoc": "BODY", "ieType": RECURSIVE_NON_LEAF, "reqIe": "/a/next", "ancestorIe": "/a"},
        ]);
        let mappings =
            [serde_json::from_value(json!({"apiSignature": ANY, "apiMethod": ANY, "IeList": list})).unwrap()];
        let rules = IeRules::new(&mappings, &Operation::default(), Direction::Request);
        assert!(rules.any(Place::Body("/a/next/next/id"), |_| true));
        assert!(!rules.any(Place::Body("/a/next/next/other"), |_| true));
    }

    #[test]
    fn a_node_belongs_only_to_a_whole_domain() {
        let nodes = ["ipx.example", "n1.IPX.example", "evilipx.example", "example"];
        assert_eq!(nodes.map(|node| is_node_of(node, "ipx.example")), [true, true, false, false]);
    }
}
