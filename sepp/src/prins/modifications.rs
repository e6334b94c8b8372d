//! What IPXs append to a message, and how the receiving SEPP checks it (TS 33.501 13.2.4.5 to 7).
//!
//! A patch is judged by its effect and not by its paths: entries are in arrays, where a path says
//! nothing of which header or attribute it touches.

use std::{collections::BTreeMap, sync::Arc};

use json_patch::{Patch, PatchOperation};
use sbi_common::message::same_json;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    IpxFault, IpxKey, PublicKey, Rejection,
    block::{Block, INDEX_NAMES, Location},
    jwe::Envelope,
    jws::{Jws, decode_json},
    mapping::is_node_of,
};
use crate::policy::Ie;

const MAX_OPERATIONS: usize = 128;
/// Each `copy` can double the document.
const MAX_COPIES: usize = 2;
/// The most steps in a path. Entries lie three deep, and each `move` could deepen the document by a path.
const MAX_STEPS: usize = 4;

/// An IPX whose signature counts, and what it may change.
#[derive(Clone)]
pub(crate) struct IpxProvider {
    pub(crate) id: String,
    pub(crate) keys: Arc<[PublicKey]>,
    pub(crate) may_modify: Vec<Ie>,
}

/// The payload of an IPX's JWS.
#[derive(Serialize, Deserialize)]
pub(crate) struct Modifications {
    pub(crate) identity: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) operations: Option<Vec<Value>>,
    tag: String,
}

impl Modifications {
    /// What `jws` says, unverified.
    pub(crate) fn read(jws: &Jws) -> Option<Self> {
        decode_json(&jws.payload)
    }

    /// Signs `operations` for the message in `envelope`, and appends them to it. An IPX signs even when
    /// it changes nothing, so that its modifications cannot be stripped unnoticed.
    pub(crate) fn append(envelope: &mut Envelope, identity: &str, key: &IpxKey, operations: Vec<Value>) -> Option<()> {
        let modifications = Self {
            identity: identity.to_owned(),
            operations: (!operations.is_empty()).then_some(operations),
            tag: envelope.reformatted_data.tag.to_string(),
        };
        envelope.modifications_block.push(key.sign(&serde_json::to_vec(&modifications).ok()?)?);
        Some(())
    }

    /// The block as these modifications leave it, if they change it.
    pub(crate) fn apply(&self, visible: &str) -> Result<Option<String>, IpxFault> {
        let Some(operations) = self.operations.as_ref().filter(|list| !list.is_empty()) else { return Ok(None) };
        let patch: Patch = serde_json::from_value(operations.clone().into()).map_err(|_| IpxFault::BadPatch)?;
        let copies = patch.iter().filter(|operation| matches!(operation, PatchOperation::Copy(_))).count();
        let too_deep = |operation: &PatchOperation| operation.path().count() > MAX_STEPS;
        if patch.len() > MAX_OPERATIONS || copies > MAX_COPIES || patch.iter().any(too_deep) {
            return Err(IpxFault::BadPatch);
        }
        let mut block: Value = serde_json::from_str(visible).map_err(|_| IpxFault::BadPatch)?;
        for operation in patch.iter() {
            let holds = match operation {
                // The library's own test tells 1 from 1.0.
                PatchOperation::Test(test) => {
                    block.pointer(test.path.as_str()).is_some_and(|it| same_json(it, &test.value))
                }
                _ => json_patch::patch_unsafe(&mut block, std::slice::from_ref(operation)).is_ok(),
            };
            if !holds {
                return Err(IpxFault::BadPatch);
            }
        }
        Ok(Some(block.to_string()))
    }
}

/// The IPXs that may have carried a message.
#[derive(Clone, Copy)]
pub(crate) struct KnownIpxs<'a> {
    /// Ours, from the configuration.
    pub(crate) own: Option<&'a IpxProvider>,
    /// Whether the message was received from ours.
    pub(crate) came_by_own: bool,
    /// The partner's, from the parameter exchange.
    pub(crate) theirs: &'a [IpxProvider],
}

/// The outcome of modifications that are in order.
#[derive(Default)]
pub(super) struct Accepted {
    /// The block, if any IPX changed it.
    pub(super) patched: Option<String>,
    /// Who signed, in the order of the path, each with its number of operations.
    pub(super) signers: Vec<(String, usize)>,
}

/// Checks that the IPX that the sender authorized, then ours, and nobody else, signed the message and
/// kept to their policies.
pub(super) fn verify(
    envelope: &Envelope,
    visible: &str,
    authorized: Option<&str>,
    ipxs: KnownIpxs,
) -> Result<Accepted, Rejection> {
    let blame = |ipx: &str, fault| Rejection::Modified { ipx: ipx.chars().take(253).collect(), fault };
    // The sender authorizes an operator, any of whose nodes may sign. Each stage of the path lists those nodes.
    let mut path: Vec<Vec<&IpxProvider>> = Vec::new();
    if let Some(operator) = authorized {
        let nodes: Vec<_> =
            ipxs.own.into_iter().chain(ipxs.theirs).filter(|ipx| is_node_of(&ipx.id, operator)).collect();
        if nodes.is_empty() {
            return Err(blame(operator, IpxFault::Unauthorized));
        }
        path.push(nodes);
    }
    let is_authorized = |own: &IpxProvider| authorized.is_some_and(|operator| is_node_of(&own.id, operator));
    path.extend(ipxs.own.filter(|own| ipxs.came_by_own && !is_authorized(own)).map(|own| vec![own]));

    let mut accepted = Accepted::default();
    let mut path = path.into_iter();
    for jws in &envelope.modifications_block {
        let modifications = Modifications::read(jws)
            .ok_or_else(|| Rejection::Malformed("a modificationsBlock entry has no identity and tag".to_owned()))?;
        let blame = |fault| blame(&modifications.identity, fault);
        let expected =
            path.next().into_iter().flatten().find(|ipx| ipx.id.eq_ignore_ascii_case(&modifications.identity));
        let ipx = expected.ok_or_else(|| blame(IpxFault::Unauthorized))?;
        if !ipx.keys.iter().any(|key| jws.is_signed_by(key)) {
            return Err(blame(IpxFault::BadSignature));
        }
        if modifications.tag != envelope.reformatted_data.tag {
            return Err(blame(IpxFault::OtherMessage));
        }
        let before = accepted.patched.as_deref().unwrap_or(visible);
        if let Some(after) = modifications.apply(before).map_err(blame)? {
            check_effect(before, &after, &ipx.may_modify).map_err(blame)?;
            accepted.patched = Some(after);
        }
        accepted.signers.push((ipx.id.clone(), modifications.operations.map_or(0, |list| list.len())));
    }
    match path.flatten().next() {
        Some(silent) => Err(blame(&silent.id, IpxFault::Unsigned)),
        None => Ok(accepted),
    }
}

fn check_effect(before: &str, after: &str, may_modify: &[Ie]) -> Result<(), IpxFault> {
    let parse = |visible| Block::parse(visible).map_err(|_| IpxFault::BadPatch);
    let before = parse(before)?;
    let after = parse(after)?;
    if (&before.meta_data, &before.request_line, &before.status_line)
        != (&after.meta_data, &after.request_line, &after.status_line)
    {
        return Err(IpxFault::Fixed);
    }
    let is_open = |place: &Ie| may_modify.iter().any(|pattern| pattern.covers(place));
    // Order decides whether a container is rebuilt as an array or as an object.
    let closed = |block: &Block| -> Vec<Ie> {
        block.payload.iter().map(|entry| Ie::Body(entry.ie_path.to_string())).filter(|place| !is_open(place)).collect()
    };
    let moved = closed(&before).into_iter().zip(closed(&after)).find(|(old, new)| old != new);
    let before = values_by_place(&before);
    let after = values_by_place(&after);
    for place in before.keys().chain(after.keys()) {
        let old = before.get(place);
        let new = after.get(place);
        if old.zip(new).is_some_and(|(old, new)| same_values(old, new)) {
            continue;
        }
        if old.into_iter().chain(new).flatten().any(|(_, value)| mentions_index(value)) {
            return Err(IpxFault::Reference(place.clone()));
        }
        if !is_open(place) {
            return Err(IpxFault::BeyondPolicy(place.clone()));
        }
    }
    moved.map_or(Ok(()), |(_, place)| Err(IpxFault::BeyondPolicy(place)))
}

/// Values as JSON text, each with its location if it is in the payload.
type Values<'a> = Vec<(Option<Location>, &'a str)>;

fn values_by_place<'a>(block: &Block<'a>) -> BTreeMap<Ie, Values<'a>> {
    let mut places = BTreeMap::<_, Values>::new();
    for entry in &block.headers {
        places.entry(Ie::Header(entry.header.to_ascii_lowercase())).or_default().push((None, entry.value.get()));
    }
    for entry in &block.payload {
        let value = (Some(entry.ie_value_location), entry.value.get());
        places.entry(Ie::Body(entry.ie_path.to_string())).or_default().push(value);
    }
    places
}

/// Patching respells escapes and numbers, which changes no meaning.
fn same_values(old: &Values, new: &Values) -> bool {
    let respelt = |text: &str| serde_json::from_str::<Value>(text).map(|value| value.to_string());
    let same = |old: &str, new: &str| old == new || respelt(old).is_ok_and(|old| old == new);
    old.len() == new.len() && old.iter().zip(new).all(|(old, new)| old.0 == new.0 && same(old.1, new.1))
}

fn mentions_index(value: &str) -> bool {
    INDEX_NAMES.iter().any(|name| value.contains(name))
}
