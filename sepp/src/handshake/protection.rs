//! The protection policies of PRINS: what we offer and select, and what a context keeps (TS 29.573 5.2.3.3, 5.2.3.4).

use std::collections::BTreeSet;

use sbi_common::Problem;

use super::{
    agreement::RoamingAgreement,
    messages::{IpxProviderSecInfo, ProtectionPolicy},
};
use crate::{
    cause::REQUESTED_PARAM_MISMATCH,
    policy::{DataType, Ie},
    prins::{
        EncryptionPolicy, IpxProvider, PublicKey,
        mapping::{ANY, ApiIeMapping, ApiSignature, Direction, IeInfo, IeRules, NONSENSITIVE, Operation},
        own_mappings,
    },
};

/// How many IPXs, and keys of each, a partner may name.
const MAX_IPXS: usize = 8;

/// The policies and IPX keys in force under one context. Each exchange replaces the parts that it has.
#[derive(Clone)]
pub(crate) struct ContextPolicy {
    /// The selected policy, which holds in both directions.
    pub(crate) encryption: EncryptionPolicy,
    /// The partner's own mappings, which say what its IPXs may modify.
    partner_mappings: Vec<ApiIeMapping>,
    partner_ipxs: Vec<IpxProvider>,
}

impl ContextPolicy {
    /// Until policies are exchanged, the configured one counts as agreed out of band.
    pub(super) fn new(agreement: &RoamingAgreement, can_encrypt_uris: bool) -> Self {
        let mut encryption = EncryptionPolicy::new(&agreement.policy);
        encryption.can_encrypt_uris = can_encrypt_uris;
        Self { encryption, partner_mappings: Vec::new(), partner_ipxs: Vec::new() }
    }

    /// `theirs` is what the partner sent, which is `selected` itself if the partner was the responder.
    pub(super) fn set_policy(
        &mut self,
        agreement: &RoamingAgreement,
        selected: &ProtectionPolicy,
        theirs: &ProtectionPolicy,
    ) {
        self.encryption.select(&agreement.policy, &selected.data_type_enc_policy, &selected.api_ie_mapping_list);
        self.partner_mappings.clone_from(&theirs.api_ie_mapping_list);
    }

    pub(super) fn set_ipxs(&mut self, list: &[IpxProviderSecInfo]) {
        let provider = |ipx: &IpxProviderSecInfo| {
            let raw_keys = ipx.raw_public_key_list.iter().take(MAX_IPXS).filter_map(|key| PublicKey::parse(key));
            let certified = ipx.certificate_list.iter().take(MAX_IPXS).filter_map(|pem| PublicKey::of_certificate(pem));
            IpxProvider {
                id: ipx.ipx_provider_id.clone(),
                keys: raw_keys.chain(certified).collect(),
                may_modify: Vec::new(),
            }
        };
        if !list.is_empty() {
            self.partner_ipxs = list.iter().take(MAX_IPXS).map(provider).collect();
        }
    }

    /// The partner's IPXs, each with what it may modify in one message.
    pub(crate) fn partner_ipxs(&self, operation: &Operation, direction: Direction) -> Vec<IpxProvider> {
        let with_policy = |ipx: &IpxProvider| IpxProvider {
            may_modify: IeRules::new(&self.partner_mappings, operation, direction).modifiable_by(&ipx.id),
            ..ipx.clone()
        };
        self.partner_ipxs.iter().map(with_policy).collect()
    }
}

/// The types that we encrypt, and our IPX's modification policy, for each API that we have a mapping of.
pub(crate) fn offered_policy(agreement: &RoamingAgreement) -> ProtectionPolicy {
    let mut mappings = own_mappings(&agreement.policy.encrypted_types());
    let modifiable: Vec<_> =
        agreement.ipx.iter().flat_map(|ipx| ipx.may_modify.iter().map(|ie| modifiable_ie(ie, &ipx.id))).collect();
    if !modifiable.is_empty() {
        // The policy is for every API, which TS 29.573 has no way to say.
        let every_api = ApiSignature::Uri(ANY.to_owned());
        mappings.push(ApiIeMapping { api_signature: every_api, api_method: ANY.to_owned(), ie_list: Vec::new() });
        mappings.iter_mut().for_each(|mapping| mapping.ie_list.extend_from_slice(&modifiable));
    }
    let types: BTreeSet<_> = agreement.policy.encrypt.iter().collect();
    let data_type_enc_policy = types.into_iter().map(|kind| kind.name().to_owned()).collect();
    ProtectionPolicy { api_ie_mapping_list: mappings, data_type_enc_policy }
}

fn modifiable_ie(ie: &Ie, ipx: &str) -> IeInfo {
    let (location, name) = match ie {
        Ie::Header(name) => ("HEADER", name),
        Ie::Body(pointer) => ("BODY", pointer),
    };
    IeInfo {
        ie_loc: location.to_owned(),
        ie_type: NONSENSITIVE.to_owned(),
        req_ie: Some(name.clone()),
        rsp_ie: Some(name.clone()),
        is_modifiable_by_ipx: [(ipx.to_owned(), true)].into(),
        ..IeInfo::default()
    }
}

/// Our answer to a partner's policy: our own, with the IEs that the partner lists beyond it.
pub(super) fn select_policy(
    agreement: &RoamingAgreement,
    theirs: &ProtectionPolicy,
) -> Result<ProtectionPolicy, Problem> {
    // Both SEPPs must encrypt the same types (TS 33.501 13.2.3.6). A policy with no list only says what is modifiable.
    if !theirs.data_type_enc_policy.is_empty() && effective_types(theirs) != own_types(agreement) {
        return Err(mismatch(agreement));
    }
    let encryption = EncryptionPolicy::new(&agreement.policy);
    let mut selected = offered_policy(agreement);
    let own_count = selected.api_ie_mapping_list.len();
    for mapping in &theirs.api_ie_mapping_list {
        let mut ie_list: Vec<_> = mapping.ie_list.iter().filter_map(|info| adopt(info, &encryption)).collect();
        let is_same_api = |own: &&mut ApiIeMapping| {
            own.api_signature == mapping.api_signature && own.api_method == mapping.api_method
        };
        match selected.api_ie_mapping_list.iter_mut().take(own_count).find(is_same_api) {
            Some(own) => {
                ie_list.retain(|info| !own.ie_list.contains(info));
                own.ie_list.append(&mut ie_list);
            }
            None if ie_list.is_empty() => {}
            None => selected.api_ie_mapping_list.push(ApiIeMapping { ie_list, ..mapping.clone() }),
        }
    }
    Ok(selected)
}

/// An IE of the partner's as we select it. In our answer the flags would speak of our IPX, so they go.
fn adopt(info: &IeInfo, encryption: &EncryptionPolicy) -> Option<IeInfo> {
    if info.ie_type == NONSENSITIVE && info.is_modifiable_by_some() {
        return None;
    }
    // What we encrypt in any case is not promised in clear.
    let own_type = info.req_ie.iter().chain(&info.rsp_ie).find_map(|name| encryption.encrypted_type_of(name));
    let ie_type = match own_type {
        Some(kind) if info.ie_type == NONSENSITIVE => kind.name().to_owned(),
        _ => info.ie_type.clone(),
    };
    Some(IeInfo { ie_type, is_modifiable: None, is_modifiable_by_ipx: Default::default(), ..info.clone() })
}

/// Checks the partner's answer to our policy. It may select more types than we asked for, and never fewer.
pub(super) fn accept_policy(agreement: &RoamingAgreement, selected: &ProtectionPolicy) -> Result<(), Problem> {
    let is_enough =
        selected.data_type_enc_policy.is_empty() || effective_types(selected).is_superset(&own_types(agreement));
    if is_enough { Ok(()) } else { Err(mismatch(agreement)) }
}

fn own_types(agreement: &RoamingAgreement) -> BTreeSet<&'static str> {
    agreement.policy.encrypted_types().into_iter().map(DataType::name).collect()
}

fn effective_types(policy: &ProtectionPolicy) -> BTreeSet<&str> {
    policy.data_type_enc_policy.iter().map(String::as_str).chain(DataType::ALWAYS.map(|kind| kind.name())).collect()
}

fn mismatch(agreement: &RoamingAgreement) -> Problem {
    let types = Vec::from_iter(own_types(agreement)).join(", ");
    let detail = format!("the encryption policies differ: {} encrypts [{types}]", agreement.own_fqdn);
    Problem::new(REQUESTED_PARAM_MISMATCH, detail)
}
