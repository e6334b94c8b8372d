//! The `allowed*` attributes: who may discover, watch and use an NF (TS 29.510 6.1.6.2.2, 6.1.6.2.3).

use std::fmt;

use regex::bytes::Regex;
use sbi_common::{
    Problem,
    ids::{NfType, PlmnId},
};

use super::{ParseContext, Slice};
use crate::json::Attr;

/// What is known of the NF that is asking.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Requester {
    pub(crate) nf_type: Option<NfType>,
    /// Empty stands for the NRF's own PLMN.
    pub(crate) plmns: Vec<PlmnId>,
    pub(crate) fqdn: Option<String>,
    pub(crate) slices: Vec<Slice>,
    /// Whether it is in another PLMN than the NRF.
    pub(crate) inter_plmn: bool,
}

impl Requester {
    /// Its slices as a JSON array, if it has any.
    pub(crate) fn slice_ids(&self) -> Option<serde_json::Value> {
        (!self.slices.is_empty()).then(|| self.slices.iter().map(|slice| serde_json::json!(slice.id)).collect())
    }
}

/// The rules of a profile or of a service. An empty list is no rule.
#[derive(Debug, Default)]
pub(crate) struct Access {
    pub(super) nf_types: Vec<NfType>,
    pub(super) plmns: Vec<PlmnId>,
    pub(super) domains: Vec<Regex>,
    pub(super) slices: Vec<Slice>,
}

/// The rule that shuts a requester out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Denial {
    NfType,
    Plmn,
    Domain,
    Slice,
}

impl Access {
    pub(super) fn read(owner: &Attr, context: &mut ParseContext) -> Result<Self, Problem> {
        let domain = |attr: &Attr| {
            // Unlike a range, a rule that cannot be applied must not be taken as absent.
            let regex = context.compile(attr, &format!("(?i){}", attr.text()?))?;
            regex.ok_or_else(|| attr.invalid("expected a regular expression without look-around or backreferences"))
        };
        Ok(Self {
            nf_types: owner.list("allowedNfTypes")?,
            plmns: owner.list("allowedPlmns")?,
            domains: owner.each("allowedNfDomains", domain)?,
            slices: owner.each("allowedNssais", Slice::read)?,
        })
    }
}

impl Denial {
    /// In words, such as "allowedNfTypes lacks NEF".
    pub(crate) fn explain(self, requester: &Requester) -> impl fmt::Display {
        let (attribute, given) = match self {
            Self::NfType => ("allowedNfTypes", joined(&requester.nf_type)),
            Self::Plmn => ("allowedPlmns", joined(&requester.plmns)),
            Self::Domain => ("allowedNfDomains", joined(&requester.fqdn)),
            Self::Slice => ("allowedNssais", joined(requester.slices.iter().map(|slice| slice.id))),
        };
        if given.is_empty() {
            format!("{attribute} is set, and the requester gave nothing to check against it")
        } else {
            format!("{attribute} lacks {given}")
        }
    }
}

/// The first few items, with commas between them.
pub(crate) fn joined(items: impl IntoIterator<Item: fmt::Display>) -> String {
    let words: Vec<_> = items.into_iter().take(8).map(|item| item.to_string()).collect();
    crate::json::shortened(&words.join(", "), 300).to_owned()
}
