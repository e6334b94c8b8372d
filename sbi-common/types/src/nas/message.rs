use std::net::Ipv4Addr;

use super::{
    codes::{MessageType, SmCause},
    octets::{Malformed, Reader, is_long, put_element, put_long_value, put_value},
    rules::{QosFlow, QosRule},
    values,
};
use crate::{
    ids::Snssai,
    qos::{Ambr, SessionType},
};

const SESSION_MANAGEMENT: u8 = 0x2e;

/// Information element identifiers. Those of half an octet are in the high half.
mod iei {
    pub(super) const MAXIMUM_DATA_RATE: u8 = 0x13;
    pub(super) const SLICE: u8 = 0x22;
    pub(super) const DNN: u8 = 0x25;
    pub(super) const ADDRESS: u8 = 0x29;
    pub(super) const AMBR: u8 = 0x2a;
    pub(super) const MAXIMUM_FILTERS: u8 = 0x55;
    pub(super) const RQ_TIMER: u8 = 0x56;
    pub(super) const CAUSE: u8 = 0x59;
    pub(super) const FLOWS: u8 = 0x79;
    pub(super) const RULES: u8 = 0x7a;
    pub(super) const OPTIONS: u8 = 0x7b;
    pub(super) const ALWAYS_ON_INDICATION: u8 = 0x80;
    pub(super) const SESSION_TYPE: u8 = 0x90;
    pub(super) const SSC_MODE: u8 = 0xa0;
    pub(super) const ALWAYS_ON_REQUESTED: u8 = 0xb0;
    pub(super) const ALLOWED_SSC_MODES: u8 = 0xf0;
}

/// The codes of an integrity protection maximum data rate (9.11.4.7).
const FULL_RATE: u8 = 0xff;
const RATE_64_KBPS: u8 = 0;

/// A 5GSM message. Its type decides which of the elements it may have; those that have no field here
/// are skipped when it is read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Its type.
    pub kind: MessageType,
    /// The PDU session id.
    pub session_id: u8,
    /// The procedure transaction identity, which is 0 in what the network starts.
    pub pti: u8,
    /// Why it was sent, or why an accept differs from the request.
    pub cause: Option<SmCause>,
    /// Whether the UE can protect the integrity of only 64 kbit/s.
    pub integrity_rate_limited: bool,
    /// The type that is requested or selected.
    pub session_type: Option<SessionType>,
    /// The mode of session and service continuity that is requested or selected, 1 to 3.
    pub ssc_mode: Option<u8>,
    /// The modes that a reject offers instead.
    pub allowed_ssc_modes: Vec<u8>,
    /// Whether an always-on session is requested, or granted.
    pub always_on: Option<bool>,
    /// The rules that are requested or authorized.
    pub qos_rules: Vec<QosRule>,
    /// The flows that are requested or authorized.
    pub qos_flows: Vec<QosFlow>,
    /// The Session-AMBR.
    pub ambr: Option<Ambr>,
    /// The UE's IPv4 address.
    pub ipv4: Option<Ipv4Addr>,
    /// The interface identifier of the UE's IPv6 link-local address.
    pub ipv6_interface_id: Option<u64>,
    /// The serving network's slice.
    pub slice: Option<Snssai>,
    /// The home network's slice that it is mapped to.
    pub home_slice: Option<Snssai>,
    /// The data network.
    pub dnn: Option<String>,
    /// The extended protocol configuration options, as they came.
    pub options: Vec<u8>,
}

impl Message {
    /// A message with no elements yet.
    pub fn new(kind: MessageType, session_id: u8, pti: u8) -> Self {
        Self { kind, session_id, pti, ..Self::default() }
    }

    /// The next message of the same transaction.
    pub fn answer(&self, kind: MessageType) -> Self {
        Self::new(kind, self.session_id, self.pti)
    }

    /// Sets the cause.
    #[must_use]
    pub fn with_cause(self, cause: SmCause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    /// The message as it goes between the UE and the SMF.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = vec![SESSION_MANAGEMENT, self.session_id, self.pti, self.kind.0];
        match self.kind {
            MessageType::ESTABLISHMENT_REQUEST => {
                out.extend([if self.integrity_rate_limited { RATE_64_KBPS } else { FULL_RATE }; 2]);
            }
            MessageType::ESTABLISHMENT_ACCEPT => {
                let session_type = values::session_type_code(self.session_type.unwrap_or_default());
                out.push((self.ssc_mode.unwrap_or(1) & 7) << 4 | session_type);
                put_long_value(&mut out, &QosRule::encode_all(&self.qos_rules));
                put_value(&mut out, &values::ambr_octets(self.ambr.unwrap_or_default()));
            }
            kind if kind.starts_with_cause() => out.push(self.cause.unwrap_or(SmCause::UNSPECIFIED).0),
            _ => {}
        }
        self.put_optional(&mut out);
        out
    }

    /// Its type and optional elements, which is how a V-SMF and an H-SMF pass it to each other as
    /// `n1SmInfoFromUe` or `n1SmInfoToUe` (TS 29.502 6.1.6.4.4).
    pub fn encode_between_smfs(&self) -> Vec<u8> {
        let mut out = vec![self.kind.0];
        self.put_optional(&mut out);
        out
    }

    /// One order of elements suits the table of every message type.
    fn put_optional(&self, out: &mut Vec<u8>) {
        let is_accept = self.kind == MessageType::ESTABLISHMENT_ACCEPT;
        if !is_accept {
            out.extend(self.session_type.map(|it| iei::SESSION_TYPE | values::session_type_code(it)));
            out.extend(self.ssc_mode.map(|mode| iei::SSC_MODE | mode & 7));
        }
        if let Some(cause) = self.cause.filter(|_| !self.kind.starts_with_cause()) {
            out.extend([iei::CAUSE, cause.0]);
        }
        if let Some(ambr) = self.ambr.filter(|_| !is_accept) {
            put_element(out, iei::AMBR, &values::ambr_octets(ambr));
        }
        put_element(out, iei::ADDRESS, &self.address_octets());
        if let Some(slice) = self.slice {
            put_element(out, iei::SLICE, &values::slice_octets(slice, self.home_slice));
        }
        let is_request = matches!(self.kind, MessageType::ESTABLISHMENT_REQUEST | MessageType::MODIFICATION_REQUEST);
        let always_on = if is_request { iei::ALWAYS_ON_REQUESTED } else { iei::ALWAYS_ON_INDICATION };
        out.extend(self.always_on.map(|is_on| always_on | u8::from(is_on)));
        if !self.allowed_ssc_modes.is_empty() {
            let modes = (1..=3).filter(|mode| self.allowed_ssc_modes.contains(mode));
            out.push(modes.fold(iei::ALLOWED_SSC_MODES, |octet, mode| octet | 1 << (mode - 1)));
        }
        if !is_accept {
            put_element(out, iei::RULES, &QosRule::encode_all(&self.qos_rules));
        }
        put_element(out, iei::FLOWS, &QosFlow::encode_all(&self.qos_flows));
        put_element(out, iei::OPTIONS, &self.options);
        if let Some(dnn) = &self.dnn {
            put_element(out, iei::DNN, &values::dnn_octets(dnn));
        }
    }

    /// The PDU address (9.11.4.10).
    fn address_octets(&self) -> Vec<u8> {
        let session_type = match (self.ipv4, self.ipv6_interface_id) {
            (None, None) => return Vec::new(),
            (Some(_), None) => SessionType::Ipv4,
            (None, Some(_)) => SessionType::Ipv6,
            (Some(_), Some(_)) => SessionType::Ipv4v6,
        };
        let mut out = vec![values::session_type_code(session_type)];
        out.extend(self.ipv6_interface_id.into_iter().flat_map(u64::to_be_bytes));
        out.extend(self.ipv4.iter().flat_map(Ipv4Addr::octets));
        out
    }

    /// Reads what [`encode`](Self::encode) writes.
    pub fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Reader(bytes);
        let protocol = input.byte()?;
        if protocol != SESSION_MANAGEMENT {
            return Err(Malformed::Protocol(protocol));
        }
        let [session_id, pti] = input.array()?;
        let mut message = Self::new(read_type(&mut input)?, session_id, pti);
        match message.kind {
            MessageType::ESTABLISHMENT_REQUEST => {
                let [uplink, _downlink] = input.array()?;
                message.integrity_rate_limited = uplink != FULL_RATE;
            }
            MessageType::ESTABLISHMENT_ACCEPT => {
                let selected = input.byte()?;
                message.session_type = Some(values::read_session_type(selected));
                message.ssc_mode = Some(values::read_ssc_mode(selected >> 4));
                message.qos_rules = QosRule::decode_all(input.long_value()?)?;
                message.ambr = Some(values::read_ambr(input.value()?)?);
            }
            MessageType::AUTHENTICATION_COMMAND | MessageType::AUTHENTICATION_COMPLETE => {
                let _eap_message = input.long_value()?;
            }
            kind if kind.starts_with_cause() => message.cause = Some(SmCause(input.byte()?)),
            _ => {}
        }
        message.read_optional(input)
    }

    /// Reads what [`encode_between_smfs`](Self::encode_between_smfs) writes, which has no session id or PTI.
    pub fn decode_between_smfs(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Reader(bytes);
        Self::new(read_type(&mut input)?, 0, 0).read_optional(input)
    }

    fn read_optional(mut self, mut input: Reader) -> Result<Self, Malformed> {
        while let Ok(octet) = input.byte() {
            match octet {
                0x80.. => self.take_half_octet(octet),
                iei::CAUSE => self.cause = Some(SmCause(input.byte()?)),
                iei::RQ_TIMER => _ = input.take(1)?,
                iei::MAXIMUM_DATA_RATE | iei::MAXIMUM_FILTERS => _ = input.take(2)?,
                iei if is_long(iei) => self.take_element(iei, input.long_value()?)?,
                iei => self.take_element(iei, input.value()?)?,
            }
        }
        Ok(self)
    }

    fn take_half_octet(&mut self, octet: u8) {
        match octet & 0xf0 {
            iei::SESSION_TYPE if self.kind == MessageType::ESTABLISHMENT_REQUEST => {
                self.session_type = Some(values::read_session_type(octet));
            }
            iei::SSC_MODE if self.kind == MessageType::ESTABLISHMENT_REQUEST => {
                self.ssc_mode = Some(values::read_ssc_mode(octet));
            }
            iei::ALWAYS_ON_REQUESTED | iei::ALWAYS_ON_INDICATION => self.always_on = Some(octet & 1 == 1),
            iei::ALLOWED_SSC_MODES => {
                self.allowed_ssc_modes = (1..=3).filter(|mode| octet >> (mode - 1) & 1 == 1).collect();
            }
            _ => {}
        }
    }

    fn take_element(&mut self, iei: u8, value: &[u8]) -> Result<(), Malformed> {
        match iei {
            iei::RULES => self.qos_rules = QosRule::decode_all(value)?,
            iei::FLOWS => self.qos_flows = QosFlow::decode_all(value)?,
            iei::AMBR => self.ambr = Some(values::read_ambr(value)?),
            iei::SLICE => (self.slice, self.home_slice) = values::read_slices(value),
            iei::DNN => self.dnn = Some(values::read_dnn(value)),
            iei::OPTIONS => self.options = value.to_vec(),
            iei::ADDRESS => {
                let mut input = Reader(value);
                let session_type = values::read_session_type(input.byte()?);
                if session_type.has_ipv6() {
                    self.ipv6_interface_id = Some(u64::from_be_bytes(input.array()?));
                }
                if session_type.has_ipv4() {
                    self.ipv4 = Some(input.array::<4>()?.into());
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn read_type(input: &mut Reader) -> Result<MessageType, Malformed> {
    let kind = MessageType(input.byte()?);
    kind.name().map(|_| kind).ok_or(Malformed::MessageType(kind.0))
}
