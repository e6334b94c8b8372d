//! Where a request stands in the figures of TS 23.502 (Release 18).

use std::fmt;

use sbi_types::flow::Hop;

use super::{binary_parts, operation, parts::json_root};

/// A procedure of TS 23.502, with its figure's steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Procedure {
    clause: &'static str,
    /// A line for each step: its number, the NF type that sends the request, the operation, and perhaps
    /// a word of the N1 message's name or of the N2 information's type. The first line that fits counts.
    steps: &'static str,
}

const REGISTRATION: Procedure = Procedure {
    clause: "4.2.2.2.2",
    steps: "4 AMF Namf_Communication_UEContextTransfer
        9 AMF Nausf_UEAuthentication_Authenticate
        9 AUSF Nudm_UEAuthentication_Get
        9 AUSF Nudm_UEAuthentication_ResultConfirmation
        10 AMF Namf_Communication_RegistrationStatusUpdate
        14a AMF Nudm_UECM_Registration
        14b AMF Nudm_SDM_Get
        14c AMF Nudm_SDM_Subscribe
        14d UDM Nudm_UECM_DeregistrationNotification
        14e AMF Nudm_SDM_Unsubscribe
        16 AMF Npcf_AMPolicyControl_Create
        16 AMF Npcf_AMPolicyControl_Update
        17 AMF Nsmf_PDUSession_UpdateSMContext",
};
const DEREGISTRATION: Procedure = Procedure {
    clause: "4.2.2.3.2",
    steps: "2 AMF Nsmf_PDUSession_ReleaseSMContext
        5a SMF Npcf_SMPolicyControl_Delete
        5b SMF Nudm_SDM_Unsubscribe
        5c SMF Nudm_UECM_Deregistration
        6 AMF Npcf_AMPolicyControl_Delete",
};
const ESTABLISHMENT: Procedure = Procedure {
    clause: "4.3.2.2.1",
    steps: "2 AMF Nnssf_NSSelection_Get
        3 AMF Nsmf_PDUSession_CreateSMContext
        4 SMF Nudm_SDM_Get
        4 SMF Nudm_SDM_Subscribe
        7b SMF Npcf_SMPolicyControl_Create
        11 SMF Namf_Communication_N1N2MessageTransfer
        15 AMF Nsmf_PDUSession_UpdateSMContext
        16c SMF Nudm_UECM_Registration
        18 SMF Nsmf_PDUSession_SMContextStatusNotify",
};
const HOME_ROUTED_ESTABLISHMENT: Procedure = Procedure {
    clause: "4.3.2.2.2",
    steps: "2 AMF Nnssf_NSSelection_Get
        3a AMF Nsmf_PDUSession_CreateSMContext
        6 SMF Nsmf_PDUSession_Create
        7 SMF Nudm_SDM_Get
        7 SMF Nudm_SDM_Subscribe
        12c SMF Nudm_UECM_Registration
        14 SMF Namf_Communication_N1N2MessageTransfer
        18 AMF Nsmf_PDUSession_UpdateSMContext
        21 SMF Nsmf_PDUSession_SMContextStatusNotify",
};
const MODIFICATION: Procedure = Procedure {
    clause: "4.3.3.2",
    steps: "1a AMF Nsmf_PDUSession_UpdateSMContext request
        11 AMF Nsmf_PDUSession_UpdateSMContext complete
        7 AMF Nsmf_PDUSession_UpdateSMContext pdu_res_mod_rsp
        3b SMF Namf_Communication_N1N2MessageTransfer",
};
const HOME_ROUTED_MODIFICATION: Procedure = Procedure {
    clause: "4.3.3.3",
    steps: "1a AMF Nsmf_PDUSession_UpdateSMContext request
        13 AMF Nsmf_PDUSession_UpdateSMContext complete
        8 AMF Nsmf_PDUSession_UpdateSMContext pdu_res_mod_rsp
        1a SMF Nsmf_PDUSession_Update ue_req_pdu_ses_mod
        3 SMF Nsmf_PDUSession_Update nw_req_pdu_ses_mod
        4b SMF Namf_Communication_N1N2MessageTransfer",
};
const RELEASE: Procedure = Procedure {
    clause: "4.3.4.2",
    steps: "1a AMF Nsmf_PDUSession_UpdateSMContext request
        10a AMF Nsmf_PDUSession_UpdateSMContext complete
        7a AMF Nsmf_PDUSession_UpdateSMContext pdu_res_rel_rsp
        3b SMF Namf_Communication_N1N2MessageTransfer
        11 SMF Nsmf_PDUSession_SMContextStatusNotify
        12 SMF Npcf_SMPolicyControl_Delete
        14 SMF Nudm_SDM_Unsubscribe
        15 SMF Nudm_UECM_Deregistration",
};
const HOME_ROUTED_RELEASE: Procedure = Procedure {
    clause: "4.3.4.3",
    steps: "1a AMF Nsmf_PDUSession_UpdateSMContext request
        15a SMF Npcf_SMPolicyControl_Delete
        15d SMF Nudm_UECM_Deregistration
        16a SMF Nsmf_PDUSession_StatusNotify
        16b SMF Nsmf_PDUSession_SMContextStatusNotify",
};

/// A step of a [`Procedure`]. It is shown as `TS 23.502 4.2.2.2.2 step 14a`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// The clause of TS 23.502.
    pub clause: &'static str,
    /// The step's number in that clause's figure.
    pub number: &'static str,
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TS 23.502 {} step {}", self.clause, self.number)
    }
}

impl Procedure {
    /// The procedure that the hops of one trace belong to: the one that a node recorded, or else the one
    /// that their messages give away.
    pub fn of<'a>(hops: impl Iterator<Item = &'a Hop> + Clone) -> Option<Self> {
        let recorded = hops.clone().find_map(|hop| hop.procedure.as_deref());
        let name = recorded.or_else(|| hops.clone().find_map(implied))?;
        let is_home_routed = hops.clone().any(|hop| hop.path().contains("/pdu-sessions"));
        Some(match (name, is_home_routed) {
            ("register" | "move", _) => REGISTRATION,
            ("deregister", _) => DEREGISTRATION,
            ("connect", false) => ESTABLISHMENT,
            ("connect", true) => HOME_ROUTED_ESTABLISHMENT,
            ("modify", false) => MODIFICATION,
            ("modify", true) => HOME_ROUTED_MODIFICATION,
            ("release", false) => RELEASE,
            ("release", true) => HOME_ROUTED_RELEASE,
            _ => return None,
        })
    }

    /// The clause of TS 23.502, such as `4.2.2.2.2`.
    pub fn clause(self) -> &'static str {
        self.clause
    }

    /// The step that a request is, if the figure has it.
    pub fn step(self, hop: &Hop) -> Option<Step> {
        let invoked = operation(hop)?;
        // User-Agent begins with the consumer's NF type (5.2.2.2), unless a proxy has put its own there.
        let agent = hop.request.header("user-agent").and_then(|agent| agent.split('-').next());
        let consumer = agent.filter(|agent| ["AMF", "SMF", "UDM", "AUSF", "PCF", "NSSF"].contains(agent));
        self.steps.lines().find_map(|line| {
            let mut words = line.split_whitespace();
            let number = words.next()?;
            let sender = words.next()?;
            let fits = words.next()? == invoked
                && consumer.is_none_or(|consumer| consumer == sender)
                && words.next().is_none_or(|word| contents(hop).contains(word));
            fits.then_some(Step { clause: self.clause, number })
        })
    }
}

/// What a request carries, in lower case: the names of its N1 parts, and the types that its JSON gives.
fn contents(hop: &Hop) -> String {
    let root = json_root(&hop.request).unwrap_or_default();
    let types = ["n2SmInfoType", "requestIndication"].into_iter().filter_map(|name| root[name].as_str());
    let n1 = binary_parts(&hop.request).into_iter().filter(|part| part.interface == "N1").map(|part| part.name);
    n1.chain(types.map(str::to_owned)).collect::<Vec<_>>().join(" ").to_lowercase()
}

/// The procedure that a request occurs in, if there is only one.
fn implied(hop: &Hop) -> Option<&'static str> {
    match operation(hop)?.as_str() {
        "Nausf_UEAuthentication_Authenticate" | "Namf_Communication_UEContextTransfer" => Some("register"),
        "Nudm_UECM_Registration" if hop.path().contains("/amf-") => Some("register"),
        "Nsmf_PDUSession_CreateSMContext" | "Nsmf_PDUSession_Create" => Some("connect"),
        _ => {
            let carried = contents(hop);
            let words = [("establishment", "connect"), ("modification", "modify"), ("session release", "release")];
            words.into_iter().find(|(word, _)| carried.contains(word)).map(|(_, procedure)| procedure)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{hop, message, session};

    fn steps(hops: &[Hop]) -> Vec<String> {
        let procedure = Procedure::of(hops.iter()).unwrap();
        hops.iter().map(|hop| procedure.step(hop).map(|step| step.to_string()).unwrap_or_default()).collect()
    }

    #[test]
    fn steps_are_found_from_the_messages_alone() {
        let mut hops = session();
        hops.iter_mut().for_each(|hop| hop.procedure = None);
        assert_eq!(steps(&hops)[0], "TS 23.502 4.3.2.2.1 step 3");
        hops.push(hop("z", "v-smf", "h-smf", "POST https://h/nsmf-pdusession/v1/pdu-sessions", 10, 1));
        assert_eq!(steps(&hops)[0], "TS 23.502 4.3.2.2.2 step 3a");
    }

    #[test]
    fn a_request_that_the_figure_lacks_has_no_step() {
        let unsubscribe = |agent: &str| {
            let mut hop = hop("a", "x", "y", "DELETE https://y/nudm-sdm/v2/imsi-1/sdm-subscriptions/1", 0, 1);
            hop.procedure = Some("deregister".into());
            hop.request = message(&[("user-agent", agent)], "");
            hop
        };
        assert_eq!(steps(&[unsubscribe("SMF-1"), unsubscribe("AMF-1")]), ["TS 23.502 4.2.2.3.2 step 5b", ""]);
        assert!(Procedure::of([hop("a", "x", "y", "GET https://y/nudm-sdm/v2/imsi-1/am-data", 0, 1)].iter()).is_none());
    }
}
