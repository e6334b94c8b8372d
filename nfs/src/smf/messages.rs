//! What an SMF says to the UE and the RAN about a session, and the same in JSON for a V-SMF.

use base64::{Engine, prelude::BASE64_STANDARD};
use sbi_common::{
    nas::{Message, MessageType, Operation, QosFlow, QosRule, SmCause},
    ngap::{self, Flow, Transfer, TransferType},
    qos::SessionType,
};
use serde_json::{Value, json};

use super::session::{Session, UserPlane};
use crate::{
    grant::{Grant, QosChange},
    payload::Payload,
};

/// The PTI of what the network starts.
pub(super) const NO_PTI: u8 = 0;

/// Why a UE that asked for both IP versions has only one (TS 24.501 6.4.1.3).
pub(super) fn narrowing_cause(request: &Message, grant: &Grant) -> Option<SmCause> {
    match (request.session_type?, grant.session_type) {
        (SessionType::Ipv4v6, SessionType::Ipv4) => Some(SmCause::IPV4_ONLY),
        (SessionType::Ipv4v6, SessionType::Ipv6) => Some(SmCause::IPV6_ONLY),
        _ => None,
    }
}

/// A UE that asks for an always-on session must be told whether it has one, which here it never does.
fn always_on_answer(request: &Message) -> Option<bool> {
    request.always_on.filter(|is_requested| *is_requested).map(|_| false)
}

/// TS 24.501 8.3.2.
pub(super) fn accept(session: &Session, request: &Message) -> Message {
    let grant = &session.grant;
    let mut accept = request.answer(MessageType::ESTABLISHMENT_ACCEPT);
    accept.session_type = Some(grant.session_type);
    accept.ssc_mode = Some(grant.ssc_mode);
    accept.qos_rules = vec![QosRule::match_all(grant.qfi)];
    accept.ambr = Some(grant.ambr);
    accept.cause = narrowing_cause(request, grant);
    accept.ipv4 = grant.ipv4();
    accept.ipv6_interface_id = grant.interface_id();
    accept.slice = Some(session.slice);
    accept.home_slice = session.mapped_slice;
    accept.always_on = always_on_answer(request);
    accept.qos_flows = vec![QosFlow::new(Operation::Create, grant.qfi, grant.five_qi)];
    accept.dnn = Some(session.dnn.clone());
    accept
}

/// TS 38.413 9.3.4.1.
pub(super) fn setup_request(session: &Session) -> Transfer {
    let grant = &session.grant;
    let mut request = Transfer::new(TransferType::SetupRequest);
    request.ambr = Some(grant.ambr);
    request.tunnel = Some(session.reference.tunnel());
    request.session_type = Some(grant.session_type);
    request.security = grant.security;
    request.integrity_rate_limited = grant.integrity_rate_limited;
    request.flows = vec![Flow { qfi: grant.qfi, profile: Some(grant.profile()) }];
    request
}

/// The commands for a change that `session` already has. `request` is the UE's, if it asked.
pub(super) fn modification(session: &Session, change: QosChange, pti: u8, request: Option<&Message>) -> Payload {
    let grant = &session.grant;
    let mut n1 = Message::new(MessageType::MODIFICATION_COMMAND, session.reference.id, pti);
    n1.ambr = change.ambr;
    n1.qos_flows.extend(change.profile.map(|profile| QosFlow::new(Operation::Modify, grant.qfi, profile.five_qi)));
    n1.always_on = request.and_then(always_on_answer);

    let mut n2 = Transfer::new(TransferType::ModifyRequest);
    n2.flows.extend(change.profile.map(|profile| Flow { qfi: grant.qfi, profile: Some(profile) }));
    // The Open5GS AMF drops a command that has no N2 part, so the RAN is told the rate again if nothing else.
    n2.ambr = change.ambr.or(change.profile.is_none().then_some(grant.ambr));
    Payload { n1: Some(n1), n2: Some(n2) }
}

/// The RAN is told only if it has resources for the session (TS 23.502 4.3.4.2 step 3).
pub(super) fn release(session: &Session, cause: SmCause, pti: u8) -> Payload {
    let n1 = Message::new(MessageType::RELEASE_COMMAND, session.reference.id, pti).with_cause(cause);
    let n2 = Transfer::new(TransferType::ReleaseCommand).with_cause(ngap::Cause::NORMAL_RELEASE);
    Payload { n1: Some(n1), n2: (session.user_plane != UserPlane::Deactivated).then_some(n2) }
}

/// The session's QoS flow as a QosFlowSetupItem or a QosFlowAddModifyRequestItem.
pub(super) fn flow_item(grant: &Grant, operation: Operation) -> Value {
    let description = QosFlow::encode_all(&[QosFlow::new(operation, grant.qfi, grant.five_qi)]);
    let mut item = json!({
        "qfi": grant.qfi,
        "qosFlowDescription": BASE64_STANDARD.encode(description),
        "qosFlowProfile": grant.profile(),
    });
    if operation == Operation::Create {
        item["qosRules"] = BASE64_STANDARD.encode(QosRule::encode_all(&[QosRule::match_all(grant.qfi)])).into();
        item["defaultQosRuleInd"] = true.into();
    }
    item
}

/// TunnelInfo.
pub(super) fn tunnel_info(session: &Session) -> Value {
    let tunnel = session.reference.tunnel();
    json!({ "ipv4Addr": tunnel.address, "gtpTeid": format!("{:08X}", tunnel.teid) })
}

/// MaxIntegrityProtectedDataRate.
pub(super) fn integrity_rate(is_limited: bool) -> &'static str {
    if is_limited { "64_KBPS" } else { "MAX_UE_RATE" }
}
