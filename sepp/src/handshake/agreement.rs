//! What we offer a partner on N32-c, and what we make of its offer (TS 33.501 13.2.2.2, 13.5).

use std::collections::{BTreeMap, BTreeSet};

use sbi_common::{Cause, Problem, ids::PlmnId};

use super::messages::{
    ApiIeMapping, IeInfo, IntendedN32Purpose, IpxProviderSecInfo, NONE, ProtectionPolicy, SecNegotiateReqData,
    SecNegotiateRspData, SecParamExchReqData, SecParamExchRspData,
};
use crate::{
    cause::{NEGOTIATION_NOT_ALLOWED, REQUESTED_PARAM_MISMATCH},
    policy::{DEFAULT_PURPOSES, Ie, Mechanism, N32Policy, Suite},
    prins::{IpxProvider, PublicKey},
};

const ES256: &str = "ES256";

/// Feature 1 of the API: N32 in TLS mode can be torn down by offering `NONE`.
const FEATURES: &str = "1";

/// The signature and method of a mapping that holds for every API.
const ANY: &str = "*";

/// How many IPXs, and keys of each, a partner may name.
const MAX_IPXS: usize = 8;

/// What the two operators have agreed: who their SEPPs are, and the policy between them.
pub(crate) struct RoamingAgreement {
    pub(crate) own_fqdn: String,
    pub(crate) own_plmn: PlmnId,
    /// The FQDN and the PLMNs of the partner.
    pub(crate) fqdn: String,
    pub(crate) plmns: Vec<PlmnId>,
    pub(crate) policy: N32Policy,
    /// Our IPX towards this partner.
    pub(crate) ipx: Option<IpxProvider>,
}

/// The outcome of the capability exchange.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Capability {
    pub(crate) mechanism: Mechanism,
    pub(crate) purposes: Vec<String>,
    /// Whether the partner takes 3gpp-Sbi-Target-apiRoot in TLS mode (TS 29.500 6.1.4.3.4).
    pub(crate) target_api_root: bool,
}

impl RoamingAgreement {
    pub(crate) fn serves(&self, plmn: PlmnId) -> bool {
        self.plmns.iter().any(|listed| listed.same_network(plmn))
    }

    /// Whether our handshake goes on when both SEPPs start one at once.
    pub(crate) fn goes_first(&self) -> bool {
        self.own_fqdn < self.fqdn
    }

    pub(crate) fn capability_request(&self) -> SecNegotiateReqData {
        SecNegotiateReqData {
            sender: self.own_fqdn.clone(),
            supported_sec_capability_list: self.policy.security.iter().map(|it| it.name().to_owned()).collect(),
            target_api_root_supported: true,
            plmn_id_list: vec![self.own_plmn],
            target_plmn_id: self.plmns.first().copied(),
            intended_usage_purpose: to_wire(&self.policy.purposes),
            supported_features: Some(FEATURES.to_owned()),
        }
    }

    pub(crate) fn teardown_request(&self) -> SecNegotiateReqData {
        SecNegotiateReqData {
            supported_sec_capability_list: vec![NONE.to_owned()],
            intended_usage_purpose: Vec::new(),
            ..self.capability_request()
        }
    }

    /// Picks from an offer by our own order. Nothing is agreed if the offer is a teardown.
    pub(super) fn choose(
        &self,
        offer: &SecNegotiateReqData,
    ) -> Result<(Option<Capability>, SecNegotiateRspData), Problem> {
        self.check_sender(&offer.sender, &offer.plmn_id_list)?;
        // Once it has had an offer, Open5GS repeats that targetPlmnId, which is its own PLMN, in its own.
        let is_third = |target: &PlmnId| !target.same_network(self.own_plmn) && !self.serves(*target);
        if let Some(target) = offer.target_plmn_id.filter(is_third) {
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, format!("this SEPP does not stand for PLMN {target}")));
        }
        let mut answer = SecNegotiateRspData {
            sender: self.own_fqdn.clone(),
            selected_sec_capability: NONE.to_owned(),
            target_api_root_supported: true,
            plmn_id_list: vec![self.own_plmn],
            allowed_usage_purpose: Vec::new(),
            rejected_usage_purpose: Vec::new(),
            supported_features: Some(FEATURES.to_owned()),
        };
        if offer.supported_sec_capability_list == [NONE] {
            return Ok((None, answer));
        }
        let mechanism = self.mechanism_among(&offer.supported_sec_capability_list)?;
        let (purposes, rejected) = self.sort_purposes(&offer.intended_usage_purpose)?;
        answer.selected_sec_capability = mechanism.name().to_owned();
        if !offer.intended_usage_purpose.is_empty() {
            answer.allowed_usage_purpose = to_wire(&purposes);
            answer.rejected_usage_purpose = to_wire(&rejected);
        }
        Ok((Some(Capability { mechanism, purposes, target_api_root: offer.target_api_root_supported }), answer))
    }

    /// Checks the partner's choice from our offer.
    pub(crate) fn accept(&self, answer: &SecNegotiateRspData) -> Result<Capability, Problem> {
        self.check_sender(&answer.sender, &answer.plmn_id_list)?;
        Ok(Capability {
            mechanism: self.mechanism_among(std::slice::from_ref(&answer.selected_sec_capability))?,
            purposes: self.sort_purposes(&answer.allowed_usage_purpose)?.0,
            target_api_root: answer.target_api_root_supported,
        })
    }

    fn check_sender(&self, sender: &str, plmns: &[PlmnId]) -> Result<(), Problem> {
        if !sender.trim_end_matches('.').eq_ignore_ascii_case(&self.fqdn) {
            let detail = format!("the sender is {sender:.253}, but the partner is {}", self.fqdn);
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, detail).param("/sender", "not the partner's FQDN"));
        }
        // Further PLMNs that it lists are not routed to, nor accepted from.
        if !plmns.is_empty() && !plmns.iter().any(|plmn| self.serves(*plmn)) {
            let detail = format!("{} lists none of the PLMNs agreed with it", self.fqdn);
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, detail).param("/plmnIdList", "no agreed PLMN"));
        }
        Ok(())
    }

    fn mechanism_among(&self, offered: &[String]) -> Result<Mechanism, Problem> {
        let ours = &self.policy.security;
        ours.iter().copied().find(|mechanism| offered.iter().any(|name| name == mechanism.name())).ok_or_else(|| {
            let ours: Vec<_> = ours.iter().map(|mechanism| mechanism.name()).collect();
            let detail = format!("no security capability in common: {} allows {}", self.own_fqdn, ours.join(" or "));
            Problem::new(NEGOTIATION_NOT_ALLOWED, detail)
        })
    }

    /// The purposes that we allow, and the rest. A partner that names none means roaming.
    fn sort_purposes(&self, given: &[IntendedN32Purpose]) -> Result<(Vec<String>, Vec<String>), Problem> {
        let mut names: BTreeSet<&str> = given.iter().map(|purpose| purpose.usage_purpose.as_str()).collect();
        if names.is_empty() {
            names.extend(DEFAULT_PURPOSES);
        }
        let (allowed, rejected): (Vec<_>, _) =
            names.into_iter().map(str::to_owned).partition(|name| self.policy.purposes.contains(name));
        if allowed.is_empty() {
            let detail = format!("no purpose in common: {} allows {}", self.own_fqdn, self.policy.purposes.join(", "));
            return Err(Problem::new(Cause::REQUESTED_PURPOSE_NOT_ALLOWED, detail));
        }
        Ok((allowed, rejected))
    }

    /// Suites, policy and IPX keys go in one request, so that a context is whole or absent.
    pub(crate) fn params_request(&self, local_id: &str) -> SecParamExchReqData {
        SecParamExchReqData {
            n32f_context_id: local_id.to_owned(),
            jwe_cipher_suite_list: self.policy.suites.iter().map(|suite| suite.name().to_owned()).collect(),
            jws_cipher_suite_list: vec![ES256.to_owned()],
            protection_policy_info: Some(self.protection_policy()),
            ipx_provider_sec_info_list: self.ipx_info(),
            sender: Some(self.own_fqdn.clone()),
        }
    }

    /// Answers the parts of the exchange that `request` has.
    pub(super) fn params_response(&self, request: &SecParamExchReqData, id: &str, suite: Suite) -> SecParamExchRspData {
        let has_suites = !request.jwe_cipher_suite_list.is_empty();
        SecParamExchRspData {
            n32f_context_id: id.to_owned(),
            selected_jwe_cipher_suite: has_suites.then(|| suite.name().to_owned()),
            selected_jws_cipher_suite: has_suites.then(|| ES256.to_owned()),
            sel_protection_policy_info: request.protection_policy_info.as_ref().map(|_| self.protection_policy()),
            ipx_provider_sec_info_list: self.ipx_info(),
            sender: Some(self.own_fqdn.clone()),
        }
    }

    pub(super) fn suite_among(&self, jwe: &[String], jws: &[String]) -> Result<Suite, Problem> {
        if !jws.is_empty() && !jws.iter().any(|name| name == ES256) {
            return Err(Problem::new(REQUESTED_PARAM_MISMATCH, "no JWS suite in common: only ES256 is allowed"));
        }
        let ours = &self.policy.suites;
        ours.iter().copied().find(|suite| jwe.iter().any(|name| name == suite.name())).ok_or_else(|| {
            let ours: Vec<_> = ours.iter().map(|suite| suite.name()).collect();
            let detail = format!("no JWE suite in common: {} allows {}", self.own_fqdn, ours.join(" or "));
            Problem::new(REQUESTED_PARAM_MISMATCH, detail)
        })
    }

    /// The data types that we encrypt, by their names on the wire.
    pub(crate) fn encrypted(&self) -> Vec<String> {
        let kinds: BTreeSet<_> = self.policy.encrypt.iter().collect();
        kinds.into_iter().map(|kind| kind.name().to_owned()).collect()
    }

    /// Both SEPPs must encrypt the same (TS 33.501 13.2.3.6).
    pub(super) fn check_policy(&self, theirs: Option<&ProtectionPolicy>) -> Result<(), Problem> {
        let ours = self.encrypted();
        if theirs.is_some_and(|theirs| BTreeSet::from_iter(&theirs.data_type_enc_policy) != BTreeSet::from_iter(&ours))
        {
            let detail = format!("the encryption policies differ: {} encrypts [{}]", self.own_fqdn, ours.join(", "));
            return Err(Problem::new(REQUESTED_PARAM_MISMATCH, detail));
        }
        Ok(())
    }

    fn protection_policy(&self) -> ProtectionPolicy {
        let info = |ie: &Ie, ie_type: &str, is_modifiable_by_ipx| {
            let (location, name) = match ie {
                Ie::Header(name) => ("HEADER", name),
                Ie::Body(pointer) => ("BODY", pointer),
            };
            IeInfo {
                ie_loc: location.to_owned(),
                ie_type: ie_type.to_owned(),
                req_ie: Some(name.clone()),
                rsp_ie: Some(name.clone()),
                is_modifiable: None,
                is_modifiable_by_ipx,
            }
        };
        let mut ie_list = vec![info(&Ie::Header("authorization".to_owned()), "AUTHORIZATION_TOKEN", BTreeMap::new())];
        if let Some(ipx) = &self.ipx {
            ie_list.extend(ipx.may_modify.iter().map(|ie| info(ie, "NONSENSITIVE", [(ipx.id.clone(), true)].into())));
        }
        let mapping = ApiIeMapping { api_signature: ANY.into(), api_method: ANY.to_owned(), ie_list };
        ProtectionPolicy { api_ie_mapping_list: vec![mapping], data_type_enc_policy: self.encrypted() }
    }

    fn ipx_info(&self) -> Vec<IpxProviderSecInfo> {
        let info = |ipx: &IpxProvider| IpxProviderSecInfo {
            ipx_provider_id: ipx.id.clone(),
            raw_public_key_list: ipx.keys.iter().map(|key| key.text.clone()).collect(),
        };
        self.ipx.iter().map(info).collect()
    }
}

/// The partner's IPXs with what its policy lets each modify. A rule for one API alone is left out,
/// since it would be applied to all.
pub(super) fn ipx_providers(list: &[IpxProviderSecInfo], policy: Option<&ProtectionPolicy>) -> Vec<IpxProvider> {
    let mappings = policy.into_iter().flat_map(|policy| &policy.api_ie_mapping_list);
    let general = mappings.filter(|mapping| mapping.api_signature == ANY && mapping.api_method == ANY);
    let rules: Vec<&IeInfo> = general.flat_map(|mapping| &mapping.ie_list).collect();
    let provider = |ipx: &IpxProviderSecInfo| {
        let allowed = rules.iter().filter(|rule| {
            let for_this_ipx = rule.is_modifiable_by_ipx.get(&ipx.ipx_provider_id).copied();
            for_this_ipx.or(rule.is_modifiable).unwrap_or(false) && rule.req_ie == rule.rsp_ie
        });
        let place =
            |rule: &&IeInfo| format!("{}:{}", rule.ie_loc.to_ascii_lowercase(), rule.req_ie.as_ref()?).parse().ok();
        IpxProvider {
            id: ipx.ipx_provider_id.clone(),
            keys: ipx.raw_public_key_list.iter().take(MAX_IPXS).filter_map(|key| PublicKey::parse(key)).collect(),
            may_modify: allowed.filter_map(place).collect(),
        }
    };
    list.iter().take(MAX_IPXS).map(provider).collect()
}

fn to_wire(purposes: &[String]) -> Vec<IntendedN32Purpose> {
    purposes.iter().map(|name| IntendedN32Purpose { usage_purpose: name.clone() }).collect()
}
