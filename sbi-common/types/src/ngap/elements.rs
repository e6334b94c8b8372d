//! The information elements inside the transfers (TS 38.413 9.3.1, 9.3.2), each written and read.

use std::{fmt, net::IpAddr};

use serde::{Deserialize, Serialize};

use super::per::{Malformed, Reader, Writer};
use crate::qos::{Ambr, Arp, BitRate, Protection, QosProfile, SessionType, UpSecurity};

/// One end of a GTP-U tunnel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tunnel {
    /// Its address; of an end that has both kinds, the IPv4 one.
    pub address: IpAddr,
    /// Its tunnel endpoint identifier.
    pub teid: u32,
}

impl Tunnel {
    /// UPTransportLayerInformation.
    pub(super) fn write(self, out: &mut Writer) {
        let address = match self.address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        let gtp_tunnel = 0;
        out.bits(1, gtp_tunnel);
        out.sequence(&[false]);
        out.root(8, (address.len() * 8 - 1) as u8);
        out.octets(&address);
        out.octets(&self.teid.to_be_bytes());
    }

    pub(super) fn read(input: &mut Reader) -> Result<Self, Malformed> {
        if input.flag()? {
            return Err(Malformed::Unsupported("a tunnel that is not GTP"));
        }
        let sequence = input.sequence::<0>()?;
        let bits = usize::from(input.root(8)?) + 1;
        let octets = input.octets(bits.div_ceil(8))?;
        let address = match (bits, octets.first_chunk::<4>(), octets.first_chunk::<16>()) {
            (32 | 160, Some(&ipv4), _) => ipv4.into(),
            (128, _, Some(&ipv6)) => ipv6.into(),
            _ => return Err(Malformed::Unsupported("an address that is neither IPv4 nor IPv6")),
        };
        let teid = input.number(4)? as u32;
        input.end(&sequence)?;
        Ok(Self { address, teid })
    }
}

impl fmt::Display for Tunnel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, TEID {:#010x}", self.address, self.teid)
    }
}

/// An NGAP cause (TS 38.413 9.3.1.2), numbered as in TS 29.571's NgApCause.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cause {
    group: u8,
    value: u8,
}

/// Each group's name, and the number of values in its root.
const CAUSE_GROUPS: [(&str, u8); 5] =
    [("radio network", 45), ("transport", 2), ("NAS", 4), ("protocol", 7), ("misc", 6)];

fn width_of(root_size: u8) -> u32 {
    (root_size - 1).ilog2() + 1
}

impl Cause {
    /// The radio network gives no reason.
    pub const UNSPECIFIED: Self = Self { group: 0, value: 0 };
    /// A handover fails in the target core or node.
    pub const HANDOVER_FAILURE_IN_TARGET: Self = Self { group: 0, value: 7 };
    /// The cell has no resources for the session.
    pub const NO_RADIO_RESOURCES: Self = Self { group: 0, value: 22 };
    /// The session ends in the usual way.
    pub const NORMAL_RELEASE: Self = Self { group: 2, value: 0 };

    pub(super) fn write(self, out: &mut Writer) {
        let (_, root_size) = CAUSE_GROUPS[usize::from(self.group)];
        out.bits(3, self.group);
        match self.value.checked_sub(root_size) {
            None => out.root(width_of(root_size), self.value),
            Some(addition) => out.bits(8, 0x80 | addition),
        }
    }

    pub(super) fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let group = input.bits(3)?;
        let (_, root_size) =
            CAUSE_GROUPS.get(usize::from(group)).ok_or(Malformed::Unsupported("a new kind of cause"))?;
        // A value that was added later is a "normally small" number, counted from the end of the root.
        let value = if input.flag()? { root_size + input.root(6)? } else { input.bits(width_of(*root_size))? };
        Ok(Self { group, value })
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (group, _) = CAUSE_GROUPS[usize::from(self.group)];
        match *self {
            Self::UNSPECIFIED => write!(f, "{group}: unspecified"),
            Self::HANDOVER_FAILURE_IN_TARGET => write!(f, "{group}: handover failure in the target"),
            Self::NO_RADIO_RESOURCES => write!(f, "{group}: radio resources not available"),
            Self::NORMAL_RELEASE => write!(f, "{group}: normal release"),
            Self { value, .. } => write!(f, "{group}: value {value}"),
        }
    }
}

/// A QoS flow in a transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flow {
    /// Its identifier.
    pub qfi: u8,
    /// Its QoS, which the RAN's answers do not repeat.
    pub profile: Option<QosProfile>,
}

impl Flow {
    /// QosFlowSetupRequestItem. The profile is mandatory there, so a flow with none gets best effort.
    pub(super) fn write_to_set_up(self, out: &mut Writer) {
        out.sequence(&[false; 2]);
        out.root(6, self.qfi);
        write_profile(out, self.profile.unwrap_or(QosProfile { five_qi: 9, arp: Arp::of_level(15) }));
    }

    pub(super) fn read_to_set_up(input: &mut Reader) -> Result<Self, Malformed> {
        let sequence = input.sequence::<1>()?;
        let flow = Self { qfi: input.root(6)?, profile: Some(read_profile(input)?) };
        let [has_e_rab] = sequence.present;
        if has_e_rab {
            input.root(4)?;
        }
        input.end(&sequence).map(|()| flow)
    }

    /// QosFlowAddOrModifyRequestItem.
    pub(super) fn write_to_modify(self, out: &mut Writer) {
        out.sequence(&[self.profile.is_some(), false, false]);
        out.root(6, self.qfi);
        self.profile.into_iter().for_each(|profile| write_profile(out, profile));
    }

    pub(super) fn read_to_modify(input: &mut Reader) -> Result<Self, Malformed> {
        let sequence = input.sequence::<2>()?;
        let [has_profile, has_e_rab] = sequence.present;
        let flow = Self { qfi: input.root(6)?, profile: has_profile.then(|| read_profile(input)).transpose()? };
        if has_e_rab {
            input.root(4)?;
        }
        input.end(&sequence).map(|()| flow)
    }

    /// AssociatedQosFlowItem.
    pub(super) fn write_associated(self, out: &mut Writer) {
        out.sequence(&[false; 2]);
        out.root(6, self.qfi);
    }

    pub(super) fn read_associated(input: &mut Reader) -> Result<Self, Malformed> {
        let sequence = input.sequence::<1>()?;
        let qfi = input.root(6)?;
        let [has_direction] = sequence.present;
        if has_direction {
            input.root(1)?;
        }
        input.end(&sequence).map(|()| Self { qfi, profile: None })
    }

    /// QosFlowAddOrModifyResponseItem, and QosFlowAcceptedItem.
    pub(super) fn write_accepted(self, out: &mut Writer) {
        out.sequence(&[false]);
        out.root(6, self.qfi);
    }

    pub(super) fn read_accepted(input: &mut Reader) -> Result<Self, Malformed> {
        let sequence = input.sequence::<0>()?;
        let qfi = input.root(6)?;
        input.end(&sequence).map(|()| Self { qfi, profile: None })
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.qfi)?;
        self.profile.map_or(Ok(()), |profile| write!(f, ", 5QI {}, ARP {}", profile.five_qi, profile.arp.level))
    }
}

/// QosFlowWithCauseItem.
pub(super) fn write_flow_with_cause(out: &mut Writer, (qfi, cause): (u8, Cause)) {
    out.sequence(&[false]);
    out.root(6, qfi);
    cause.write(out);
}

pub(super) fn read_flow_with_cause(input: &mut Reader) -> Result<(u8, Cause), Malformed> {
    let sequence = input.sequence::<0>()?;
    let flow = (input.root(6)?, Cause::read(input)?);
    input.end(&sequence).map(|()| flow)
}

/// QosFlowLevelQosParameters, with a standardized 5QI and no guaranteed bit rate.
fn write_profile(out: &mut Writer, QosProfile { five_qi, arp }: QosProfile) {
    out.sequence(&[false; 4]);
    let non_dynamic_5qi = 0;
    out.bits(2, non_dynamic_5qi);
    out.sequence(&[false; 4]);
    out.root(0, 0);
    out.octets(&[five_qi]);
    out.sequence(&[false]);
    out.bits(4, arp.level.clamp(1, 15) - 1);
    out.root(1, arp.may_preempt.into());
    out.root(1, arp.preemptable.into());
}

fn read_profile(input: &mut Reader) -> Result<QosProfile, Malformed> {
    let sequence = input.sequence::<3>()?;
    let profile = QosProfile { five_qi: read_five_qi(input)?, arp: read_arp(input)? };
    let [has_guaranteed_rate, is_reflective, has_additional_information] = sequence.present;
    if has_guaranteed_rate {
        skip_guaranteed_rate(input)?;
    }
    // Each of these is an enumeration with a single value.
    for _ in 0..u8::from(is_reflective) + u8::from(has_additional_information) {
        input.within_root()?;
    }
    input.end(&sequence).map(|()| profile)
}

/// QosCharacteristics.
fn read_five_qi(input: &mut Reader) -> Result<u8, Malformed> {
    if input.bits(2)? != 0 {
        return Err(Malformed::Unsupported("a dynamic 5QI"));
    }
    let sequence = input.sequence::<3>()?;
    input.within_root()?;
    let five_qi = input.number(1)? as u8;
    let [has_priority, has_window, has_burst_volume] = sequence.present;
    if has_priority {
        input.root(7)?;
    }
    skip_two_octet_numbers(input, [has_window, has_burst_volume])?;
    input.end(&sequence).map(|()| five_qi)
}

fn skip_two_octet_numbers(input: &mut Reader, present: [bool; 2]) -> Result<(), Malformed> {
    for _ in present.into_iter().filter(|is_present| *is_present) {
        input.within_root()?;
        input.number(2)?;
    }
    Ok(())
}

fn read_arp(input: &mut Reader) -> Result<Arp, Malformed> {
    let sequence = input.sequence::<0>()?;
    let arp = Arp { level: input.bits(4)? + 1, may_preempt: input.root(1)? == 1, preemptable: input.root(1)? == 1 };
    input.end(&sequence).map(|()| arp)
}

/// GBR-QosInformation.
fn skip_guaranteed_rate(input: &mut Reader) -> Result<(), Malformed> {
    let sequence = input.sequence::<3>()?;
    for _maximum_and_guaranteed_each_way in 0..4 {
        read_rate(input)?;
    }
    let [has_notification_control, has_downlink_loss, has_uplink_loss] = sequence.present;
    if has_notification_control {
        input.within_root()?;
    }
    skip_two_octet_numbers(input, [has_downlink_loss, has_uplink_loss])?;
    input.end(&sequence)
}

/// The top of the root of NGAP's BitRate.
const MAX_RATE: u64 = 4_000_000_000_000;

/// PDUSessionAggregateMaximumBitRate.
pub(super) fn write_ambr(out: &mut Writer, ambr: Ambr) {
    out.sequence(&[false]);
    for BitRate(rate) in [ambr.downlink, ambr.uplink] {
        let rate = rate.min(MAX_RATE);
        let length = rate.max(1).ilog2() as usize / 8 + 1;
        out.root(3, length as u8 - 1);
        out.octets(&rate.to_be_bytes()[8 - length..]);
    }
}

fn read_rate(input: &mut Reader) -> Result<BitRate, Malformed> {
    let length = input.root(3)? + 1;
    input.number(length.into()).map(BitRate)
}

pub(super) fn read_ambr(input: &mut Reader) -> Result<Ambr, Malformed> {
    input.sequence::<0>()?;
    Ok(Ambr { downlink: read_rate(input)?, uplink: read_rate(input)? })
}

const SESSION_TYPES: [SessionType; 5] =
    [SessionType::Ipv4, SessionType::Ipv6, SessionType::Ipv4v6, SessionType::Ethernet, SessionType::Unstructured];
const PROTECTIONS: [Protection; 3] = [Protection::Required, Protection::Preferred, Protection::NotNeeded];

fn write_enumerated<T: PartialEq>(out: &mut Writer, values: &[T], value: T) {
    let index = values.iter().position(|known| *known == value).unwrap_or_default();
    out.root(width_of(values.len() as u8), index as u8);
}

fn read_enumerated<T: Copy>(input: &mut Reader, values: &[T]) -> Result<T, Malformed> {
    let index = input.root(width_of(values.len() as u8))?;
    values.get(usize::from(index)).copied().ok_or(Malformed::Unsupported("a value outside its enumeration"))
}

pub(super) fn write_session_type(out: &mut Writer, session_type: SessionType) {
    write_enumerated(out, &SESSION_TYPES, session_type);
}

pub(super) fn read_session_type(input: &mut Reader) -> Result<SessionType, Malformed> {
    read_enumerated(input, &SESSION_TYPES)
}

/// SecurityIndication, which gives the UE's limit whenever integrity protection may be used.
pub(super) fn write_security(out: &mut Writer, security: UpSecurity, is_rate_limited: bool) {
    let has_rate = security.integrity != Protection::NotNeeded;
    out.sequence(&[has_rate, false]);
    write_enumerated(out, &PROTECTIONS, security.integrity);
    write_enumerated(out, &PROTECTIONS, security.confidentiality);
    if has_rate {
        out.root(1, (!is_rate_limited).into());
    }
}

pub(super) fn read_security(input: &mut Reader) -> Result<(UpSecurity, bool), Malformed> {
    let [has_rate] = input.sequence()?.present;
    let integrity = read_enumerated(input, &PROTECTIONS)?;
    let confidentiality = read_enumerated(input, &PROTECTIONS)?;
    Ok((UpSecurity { integrity, confidentiality }, has_rate && input.root(1)? == 0))
}

/// SecurityResult, from a RAN that does whatever was required or preferred.
pub(super) fn write_security_result(out: &mut Writer, security: UpSecurity) {
    out.sequence(&[false]);
    for protection in [security.integrity, security.confidentiality] {
        let is_not_performed = protection == Protection::NotNeeded;
        out.root(1, is_not_performed.into());
    }
}
