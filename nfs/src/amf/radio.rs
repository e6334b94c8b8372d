//! The simulated UE and its RAN: where they are, what the UE asks for, and how both answer an SMF.
//! There is no I/O here.

use std::net::{Ipv4Addr, Ipv6Addr};

use sbi_common::{
    ids::PlmnId,
    nas::{Message, MessageType, Operation, QosFlow, QosRule, SmCause},
    ngap::{Flow, Transfer, TransferType, Tunnel},
    qos::{QosProfile, SessionType},
};
use serde_json::{Value, json};

use crate::{
    grant::{self, Grant, QosChange},
    payload::Payload,
};

/// Each network has one tracking area, with one cell.
pub(super) const TAC: &str = "000001";
const CELL: &str = "000000001";

/// UserLocation.
pub(super) fn location(plmn: PlmnId) -> Value {
    json!({ "nrLocation": { "tai": { "plmnId": plmn, "tac": TAC }, "ncgi": { "plmnId": plmn, "nrCellId": CELL } } })
}

/// The SSC mode is left to the subscription.
pub(super) fn establishment_request(session_id: u8, pti: u8, session_type: SessionType) -> Message {
    let mut request = Message::new(MessageType::ESTABLISHMENT_REQUEST, session_id, pti);
    request.session_type = Some(session_type);
    request
}

pub(super) fn modification_request(session_id: u8, pti: u8, grant: &Grant, five_qi: u8) -> Message {
    let mut request = Message::new(MessageType::MODIFICATION_REQUEST, session_id, pti);
    request.qos_flows = vec![QosFlow::new(Operation::Modify, grant.qfi, five_qi)];
    request
}

pub(super) fn release_request(session_id: u8, pti: u8) -> Message {
    Message::new(MessageType::RELEASE_REQUEST, session_id, pti).with_cause(SmCause::REGULAR_DEACTIVATION)
}

/// The flow's QoS as the commands give it. The UE's word on the 5QI counts, and only the RAN hears of the ARP.
fn profile_of(grant: &Grant, commands: &Payload) -> QosProfile {
    let told_ue = commands.n1.iter().flat_map(|n1| &n1.qos_flows).find(|flow| flow.qfi() == grant.qfi);
    let told_ran = commands.n2.iter().flat_map(|n2| &n2.flows).find(|flow| flow.qfi == grant.qfi);
    let profile = told_ran.and_then(|flow| flow.profile).unwrap_or(grant.profile());
    QosProfile { five_qi: told_ue.and_then(QosFlow::five_qi).unwrap_or(profile.five_qi), ..profile }
}

/// What an accept, and the setup request beside it, give the session.
pub(super) fn grant_of(accept: &Message, commands: &Payload) -> Grant {
    let fallback = Grant::default();
    let qfi = accept.qos_rules.iter().find(|rule| rule.is_default()).and_then(QosRule::qfi).unwrap_or(fallback.qfi);
    let link_local = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0);
    let mut grant = Grant {
        address: accept.ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED),
        ipv6: accept.ipv6_interface_id.map(|id| grant::ipv6_address(link_local, id)),
        qfi,
        // With no description, a flow's 5QI is its identifier (TS 24.501 9.11.4.12).
        five_qi: qfi,
        ambr: accept.ambr.unwrap_or(fallback.ambr),
        session_type: accept.session_type.unwrap_or_default(),
        ssc_mode: accept.ssc_mode.unwrap_or(fallback.ssc_mode),
        security: commands.n2.as_ref().and_then(|n2| n2.security),
        ..fallback
    };
    grant.apply(QosChange { ambr: None, profile: Some(profile_of(&grant, commands)) });
    grant
}

/// What a modification's commands change.
pub(super) fn change_of(grant: &Grant, commands: &Payload) -> QosChange {
    QosChange { ambr: commands.n1.as_ref().and_then(|n1| n1.ambr), profile: Some(profile_of(grant, commands)) }
}

/// There is no user plane, so the RAN's end of the tunnel is at an address kept for documentation (RFC 5737).
pub(super) fn setup_response(grant: &Grant, teid: u32) -> Transfer {
    let mut response = Transfer::new(TransferType::SetupResponse);
    response.tunnel = Some(Tunnel { address: Ipv4Addr::new(192, 0, 2, 2).into(), teid: teid.max(1) });
    response.flows = vec![Flow { qfi: grant.qfi, profile: None }];
    response.security = grant.security;
    response
}

/// The answers that `commands` call for, the RAN's before the UE's. Both do as they are told.
pub(super) fn answers(commands: &Payload, grant: &Grant, teid: u32) -> Vec<Payload> {
    let from_ran = commands.n2.as_ref().and_then(|n2| match n2.kind {
        TransferType::SetupRequest => Some(setup_response(grant, teid)),
        TransferType::ReleaseCommand => Some(Transfer::new(TransferType::ReleaseResponse)),
        TransferType::ModifyRequest => {
            let mut response = Transfer::new(TransferType::ModifyResponse);
            response.flows = n2.flows.iter().map(|flow| Flow { profile: None, ..*flow }).collect();
            Some(response)
        }
        _ => None,
    });
    let from_ue = commands.n1.as_ref().and_then(|n1| match n1.kind {
        MessageType::MODIFICATION_COMMAND => Some(n1.answer(MessageType::MODIFICATION_COMPLETE)),
        MessageType::RELEASE_COMMAND => Some(n1.answer(MessageType::RELEASE_COMPLETE)),
        _ => None,
    });
    from_ran.map(Payload::from).into_iter().chain(from_ue.map(Payload::from)).collect()
}
