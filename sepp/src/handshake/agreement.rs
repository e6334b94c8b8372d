//! What we offer a partner on N32-c, and what we make of its offer (TS 33.501 13.2.2.2, 13.5).

use std::collections::BTreeSet;

use sbi_common::{Cause, Problem, features::SupportedFeatures, ids::PlmnId};

use super::messages::{
    IntendedN32Purpose, IpxProviderSecInfo, N32fAddress, NONE, ProtectionPolicy, SecNegotiateReqData,
    SecNegotiateRspData, SecParamExchReqData, SecParamExchRspData,
};
use crate::{
    cause::{NEGOTIATION_NOT_ALLOWED, REQUESTED_PARAM_MISMATCH},
    policy::{DEFAULT_PURPOSES, Mechanism, N32Policy, Suite, is_fqdn},
    prins::IpxProvider,
};

const ES256: &str = "ES256";

// The features of the API that we support (TS 29.573 6.1.7).
/// N32 in TLS mode can be torn down by offering `NONE`.
pub(crate) const NFTLST: u16 = 1;
/// Parts of a URI can be encrypted. This one is mandatory.
pub(super) const PSIU: u16 = 3;
/// A SEPP can say where it wants N32-f.
const SNDN32F: u16 = 4;

fn own_features() -> SupportedFeatures {
    SupportedFeatures::of([NFTLST, PSIU, SNDN32F])
}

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
#[derive(Debug, Clone)]
pub(crate) struct Capability {
    pub(crate) mechanism: Mechanism,
    pub(crate) purposes: Vec<String>,
    /// Whether the partner takes 3gpp-Sbi-Target-apiRoot in TLS mode (TS 29.500 6.1.4.3.4).
    pub(crate) target_api_root: bool,
    /// Those that both SEPPs support.
    pub(crate) features: SupportedFeatures,
    /// Where the partner wants N32-f, as far as it has said so.
    pub(crate) n32f_fqdn: Option<String>,
    pub(crate) n32f_port: Option<u16>,
}

impl RoamingAgreement {
    pub(crate) fn serves(&self, plmn: PlmnId) -> bool {
        self.plmns.iter().any(|listed| listed.same_network(plmn))
    }

    /// Whether the partner may send us to this host: it is in one of its PLMNs, or beside its SEPP.
    pub(crate) fn is_partner_host(&self, host: &str) -> bool {
        let host = host.trim_end_matches('.').to_ascii_lowercase();
        let domain = |fqdn: &str| fqdn.split_once('.').map(|(_, domain)| domain.to_owned());
        let is_beside = host == self.fqdn || domain(&host).is_some_and(|own| Some(own) == domain(&self.fqdn));
        is_fqdn(&host) && (is_beside || PlmnId::of_host(&host).is_some_and(|plmn| self.serves(plmn)))
    }

    /// Whether our handshake goes on when both SEPPs start one at once.
    pub(crate) fn goes_first(&self) -> bool {
        self.own_fqdn < self.fqdn
    }

    pub(crate) fn capability_request(&self) -> SecNegotiateReqData {
        SecNegotiateReqData {
            sender: self.own_fqdn.clone(),
            supported_sec_capability_list: self.policy.security.iter().map(|it| it.name().to_owned()).collect(),
            target_api_root_supported: self.policy.security.contains(&Mechanism::Tls),
            plmn_id_list: vec![self.own_plmn],
            target_plmn_id: self.plmns.first().copied(),
            intended_usage_purpose: to_wire(&self.policy.purposes),
            supported_features: Some(own_features()),
            n32f: N32fAddress::default(),
        }
    }

    pub(crate) fn teardown_request(&self) -> SecNegotiateReqData {
        SecNegotiateReqData {
            supported_sec_capability_list: vec![NONE.to_owned()],
            intended_usage_purpose: Vec::new(),
            ..self.capability_request()
        }
    }

    /// Checks that an offer is from the partner and for us. `alias` is the SEPP that the partner has redirected us to.
    pub(super) fn check_offer(&self, offer: &SecNegotiateReqData, alias: Option<&str>) -> Result<(), Problem> {
        self.check_sender(&offer.sender, alias)?;
        self.check_plmns(&offer.plmn_id_list)?;
        // Once it has had an offer, Open5GS repeats that targetPlmnId, which is its own PLMN, in its own.
        let is_third = |target: &PlmnId| !target.same_network(self.own_plmn) && !self.serves(*target);
        match offer.target_plmn_id.filter(is_third) {
            Some(target) => {
                Err(Problem::new(NEGOTIATION_NOT_ALLOWED, format!("this SEPP does not stand for PLMN {target}")))
            }
            None => Ok(()),
        }
    }

    /// The answer to a teardown, which is also the start of any other.
    pub(super) fn teardown_response(&self, offer: &SecNegotiateReqData) -> SecNegotiateRspData {
        let offered = offer.supported_features.as_ref();
        SecNegotiateRspData {
            sender: self.own_fqdn.clone(),
            selected_sec_capability: NONE.to_owned(),
            target_api_root_supported: false,
            plmn_id_list: vec![self.own_plmn],
            allowed_usage_purpose: Vec::new(),
            rejected_usage_purpose: Vec::new(),
            supported_features: Some(offered.map_or_else(own_features, |theirs| theirs.intersection(&own_features()))),
            n32f: N32fAddress::default(),
        }
    }

    /// Picks from an offer by our own order.
    pub(super) fn choose(&self, offer: &SecNegotiateReqData) -> Result<(Capability, SecNegotiateRspData), Problem> {
        let offered = &offer.supported_sec_capability_list;
        let mechanism = self.mechanism_among(offered)?;
        let (purposes, rejected) = self.sort_purposes(&offer.intended_usage_purpose)?;
        let mut answer = self.teardown_response(offer);
        answer.selected_sec_capability = mechanism.name().to_owned();
        answer.target_api_root_supported = mechanism == Mechanism::Tls && offer.target_api_root_supported;
        if !offer.intended_usage_purpose.is_empty() {
            answer.allowed_usage_purpose = to_wire(&purposes);
            answer.rejected_usage_purpose = to_wire(&rejected);
        }
        let capability = Capability {
            mechanism,
            purposes,
            target_api_root: offer.target_api_root_supported,
            features: common_features(offer.supported_features.as_ref()),
            n32f_fqdn: self.n32f_fqdn(&offer.n32f)?,
            n32f_port: n32f_port(&offer.n32f, offered, mechanism),
        };
        Ok((capability, answer))
    }

    /// Checks the partner's choice from our offer.
    pub(crate) fn accept(&self, answer: &SecNegotiateRspData, alias: Option<&str>) -> Result<Capability, Problem> {
        self.check_sender(&answer.sender, alias)?;
        self.check_plmns(&answer.plmn_id_list)?;
        let selected = std::slice::from_ref(&answer.selected_sec_capability);
        let mechanism = self.mechanism_among(selected)?;
        let (mut purposes, _) = self.sort_purposes(&answer.allowed_usage_purpose)?;
        purposes.retain(|name| !answer.rejected_usage_purpose.iter().any(|rejected| rejected.usage_purpose == *name));
        Ok(Capability {
            mechanism,
            purposes,
            target_api_root: answer.target_api_root_supported,
            features: common_features(answer.supported_features.as_ref()),
            n32f_fqdn: self.n32f_fqdn(&answer.n32f)?,
            n32f_port: n32f_port(&answer.n32f, selected, mechanism),
        })
    }

    fn n32f_fqdn(&self, address: &N32fAddress) -> Result<Option<String>, Problem> {
        let Some(fqdn) = &address.sender_n32f_fqdn else { return Ok(None) };
        if !self.is_partner_host(fqdn) {
            let detail = format!("{fqdn:.253} is not a name in the partner's network");
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, detail).param("/senderN32fFqdn", "not the partner's"));
        }
        Ok(Some(fqdn.trim_end_matches('.').to_ascii_lowercase()))
    }

    pub(super) fn check_sender(&self, sender: &str, alias: Option<&str>) -> Result<(), Problem> {
        let is_sender = |fqdn: &str| sender.trim_end_matches('.').eq_ignore_ascii_case(fqdn);
        if is_sender(&self.fqdn) || alias.is_some_and(is_sender) {
            return Ok(());
        }
        let detail = format!("the sender is {sender:.253}, but the partner is {}", self.fqdn);
        Err(Problem::new(NEGOTIATION_NOT_ALLOWED, detail).param("/sender", "not the partner's FQDN"))
    }

    /// Further PLMNs that the partner lists are not routed to, nor accepted from.
    fn check_plmns(&self, plmns: &[PlmnId]) -> Result<(), Problem> {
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
    pub(crate) fn params_request(&self, local_id: &str, policy: ProtectionPolicy) -> SecParamExchReqData {
        let mut suites = self.policy.suites.clone();
        // The mandatory suite heads the list (TS 29.573 5.2.3.2). The responder chooses by its own order anyway.
        suites.sort_by_key(|suite| *suite != Suite::A128Gcm);
        SecParamExchReqData {
            n32f_context_id: local_id.to_owned(),
            jwe_cipher_suite_list: suites.iter().map(|suite| suite.name().to_owned()).collect(),
            jws_cipher_suite_list: vec![ES256.to_owned()],
            protection_policy_info: Some(policy),
            ipx_provider_sec_info_list: self.ipx_info(),
            sender: Some(self.own_fqdn.clone()),
        }
    }

    /// The answer to an exchange that has selected a suite, a policy, both or neither.
    pub(super) fn params_response(
        &self,
        local_id: &str,
        suite: Option<Suite>,
        policy: Option<ProtectionPolicy>,
    ) -> SecParamExchRspData {
        SecParamExchRspData {
            n32f_context_id: local_id.to_owned(),
            selected_jwe_cipher_suite: suite.map(|suite| suite.name().to_owned()),
            selected_jws_cipher_suite: suite.map(|_| ES256.to_owned()),
            sel_protection_policy_info: policy,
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

    fn ipx_info(&self) -> Vec<IpxProviderSecInfo> {
        let info = |ipx: &IpxProvider| IpxProviderSecInfo {
            ipx_provider_id: ipx.id.clone(),
            raw_public_key_list: ipx.keys.iter().map(|key| key.text.clone()).collect(),
            certificate_list: Vec::new(),
        };
        self.ipx.iter().map(info).collect()
    }
}

fn common_features(theirs: Option<&SupportedFeatures>) -> SupportedFeatures {
    theirs.map_or_else(|| SupportedFeatures::of([]), |theirs| theirs.intersection(&own_features()))
}

/// The port for the selected mechanism, where `listed` are the capabilities in the partner's message.
fn n32f_port(address: &N32fAddress, listed: &[String], selected: Mechanism) -> Option<u16> {
    let index = listed.iter().position(|name| name == selected.name())?;
    address.sender_n32f_port_list.get(index).copied().or(address.sender_n32f_port)
}

fn to_wire(purposes: &[String]) -> Vec<IntendedN32Purpose> {
    purposes.iter().map(|name| IntendedN32Purpose { usage_purpose: name.clone() }).collect()
}
