//! The 5GSM messages of an IPv4 PDU session with one QoS flow (TS 24.501 8.3).

use std::net::Ipv4Addr;

use sbi_common::ids::Snssai;
use serde::{Deserialize, Serialize};

const SESSION_MANAGEMENT: u8 = 0x2e;

/// The procedure transaction identity of what the network starts.
pub(crate) const NO_TRANSACTION: u8 = 0;

/// The identifier of the one QoS flow.
pub(crate) const QFI: u8 = 1;

/// PDU session types (9.11.4.11).
pub(crate) const IPV4: u8 = 1;
pub(crate) const IPV4V6: u8 = 3;

/// Rule 1: the default, with one filter that matches all, the last precedence, and flow 1 (9.11.4.13).
pub(crate) const DEFAULT_QOS_RULE: [u8; 9] = [1, 0, 6, 0x31, 0x31, 1, 1, 0xff, QFI];

/// 5GSM causes (9.11.4.2).
pub(crate) mod cause {
    pub(crate) const INSUFFICIENT_RESOURCES: u8 = 26;
    pub(crate) const UNKNOWN_DNN: u8 = 27;
    pub(crate) const UNKNOWN_SESSION_TYPE: u8 = 28;
    pub(crate) const UNSPECIFIED: u8 = 31;
    pub(crate) const NOT_SUBSCRIBED: u8 = 33;
    pub(crate) const REGULAR_DEACTIVATION: u8 = 36;
    pub(crate) const NETWORK_FAILURE: u8 = 38;
    pub(crate) const UNSUPPORTED_5QI: u8 = 59;
    pub(crate) const INSUFFICIENT_RESOURCES_FOR_SLICE_AND_DNN: u8 = 67;
}

mod kind {
    pub(super) const ESTABLISHMENT_REQUEST: u8 = 0xc1;
    pub(super) const ESTABLISHMENT_ACCEPT: u8 = 0xc2;
    pub(super) const ESTABLISHMENT_REJECT: u8 = 0xc3;
    pub(super) const MODIFICATION_REQUEST: u8 = 0xc9;
    pub(super) const MODIFICATION_REJECT: u8 = 0xca;
    pub(super) const MODIFICATION_COMMAND: u8 = 0xcb;
    pub(super) const MODIFICATION_COMPLETE: u8 = 0xcc;
    pub(super) const RELEASE_REQUEST: u8 = 0xd1;
    pub(super) const RELEASE_COMMAND: u8 = 0xd3;
    pub(super) const RELEASE_COMPLETE: u8 = 0xd4;
}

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
    pub(super) const SESSION_TYPE: u8 = 0x90;
    pub(super) const SSC_MODE: u8 = 0xa0;
}

const SSC_MODE_1: u8 = 1;
const UNIT_MBPS: u8 = 6;
const CREATE_FLOW: u8 = 0x20;
const MODIFY_FLOW: u8 = 0x60;
const PARAMETER_5QI: u8 = 1;

/// What the network has given a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Grant {
    pub(crate) address: Ipv4Addr,
    pub(crate) five_qi: u8,
    pub(crate) ambr_mbps: u16,
}

/// The part of a [`Grant`] that a modification alters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Change {
    pub(crate) five_qi: Option<u8>,
    pub(crate) ambr_mbps: Option<u16>,
}

impl Grant {
    pub(crate) fn apply(&mut self, change: Change) {
        self.five_qi = change.five_qi.unwrap_or(self.five_qi);
        self.ambr_mbps = change.ambr_mbps.unwrap_or(self.ambr_mbps);
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Message {
    pub(crate) session: u8,
    pub(crate) transaction: u8,
    pub(crate) body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Body {
    EstablishmentRequest { session_type: u8 },
    EstablishmentAccept { grant: Grant, slice: Option<Snssai>, dnn: Option<String> },
    EstablishmentReject { cause: u8 },
    ModificationRequest { five_qi: Option<u8> },
    ModificationReject { cause: u8 },
    ModificationCommand(Change),
    ModificationComplete,
    ReleaseRequest,
    ReleaseCommand { cause: u8 },
    ReleaseComplete,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Malformed {
    #[error("the 5GSM message is cut short")]
    Short,
    #[error("the N1 message is not 5GSM: its protocol discriminator is {0:#04x}")]
    Protocol(u8),
    #[error("the 5GSM message type {0:#04x} is not supported")]
    Kind(u8),
    #[error("the 5GSM accept has no IPv4 address")]
    NoAddress,
}

impl Message {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let (kind, mandatory, optional) = self.body.fields();
        [&[SESSION_MANAGEMENT, self.session, self.transaction, kind], &mandatory[..], &optional[..]].concat()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Input(bytes);
        let [protocol, session, transaction, kind] = input.array()?;
        if protocol != SESSION_MANAGEMENT {
            return Err(Malformed::Protocol(protocol));
        }
        if kind == kind::ESTABLISHMENT_REQUEST {
            let _maximum_data_rate: [u8; 2] = input.array()?;
        }
        Ok(Self { session, transaction, body: Body::read(kind, input)? })
    }

    /// The next message of the same transaction.
    pub(crate) fn answer(&self, body: Body) -> Self {
        Self { body, ..*self }
    }
}

impl Body {
    /// A UE's request as a V-SMF passes it on: its type and optional elements (TS 29.502 6.1.6.4.4).
    pub(crate) fn encode_for_home(&self) -> Vec<u8> {
        let (kind, _, optional) = self.fields();
        [&[kind], &optional[..]].concat()
    }

    pub(crate) fn decode_from_visited(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut input = Input(bytes);
        Self::read(input.byte()?, input)
    }

    fn fields(&self) -> (u8, Vec<u8>, Vec<u8>) {
        let mut mandatory = Vec::new();
        let mut optional = Vec::new();
        let kind = match self {
            Self::EstablishmentRequest { session_type } => {
                let full_data_rate = [0xff, 0xff];
                mandatory.extend(full_data_rate);
                optional.extend([iei::SESSION_TYPE | session_type, iei::SSC_MODE | SSC_MODE_1]);
                kind::ESTABLISHMENT_REQUEST
            }
            Self::EstablishmentAccept { grant, slice, dnn } => {
                mandatory.extend([SSC_MODE_1 << 4 | IPV4, 0, DEFAULT_QOS_RULE.len() as u8]);
                mandatory.extend(DEFAULT_QOS_RULE);
                mandatory.extend(with_length(&ambr(grant.ambr_mbps)));
                put(&mut optional, iei::ADDRESS, &[&[IPV4], &grant.address.octets()[..]].concat());
                if let Some(slice) = slice {
                    let differentiator = slice.sd().into_iter().flat_map(|sd| sd.to_be_bytes().into_iter().skip(1));
                    put(&mut optional, iei::SLICE, &Vec::from_iter([slice.sst()].into_iter().chain(differentiator)));
                }
                put(&mut optional, iei::FLOWS, &new_flow(grant.five_qi));
                if let Some(dnn) = dnn {
                    let labels = dnn.split('.').flat_map(|label| with_length(label.as_bytes()));
                    put(&mut optional, iei::DNN, &Vec::from_iter(labels));
                }
                kind::ESTABLISHMENT_ACCEPT
            }
            Self::EstablishmentReject { cause } => return (kind::ESTABLISHMENT_REJECT, vec![*cause], optional),
            Self::ModificationRequest { five_qi } => {
                if let Some(five_qi) = five_qi {
                    put(&mut optional, iei::FLOWS, &flow(MODIFY_FLOW, *five_qi));
                }
                kind::MODIFICATION_REQUEST
            }
            Self::ModificationReject { cause } => return (kind::MODIFICATION_REJECT, vec![*cause], optional),
            Self::ModificationCommand(change) => {
                if let Some(mbps) = change.ambr_mbps {
                    put(&mut optional, iei::AMBR, &ambr(mbps));
                }
                if let Some(five_qi) = change.five_qi {
                    put(&mut optional, iei::FLOWS, &flow(MODIFY_FLOW, five_qi));
                }
                kind::MODIFICATION_COMMAND
            }
            Self::ModificationComplete => kind::MODIFICATION_COMPLETE,
            Self::ReleaseRequest => {
                optional.extend([iei::CAUSE, cause::REGULAR_DEACTIVATION]);
                kind::RELEASE_REQUEST
            }
            Self::ReleaseCommand { cause } => return (kind::RELEASE_COMMAND, vec![*cause], optional),
            Self::ReleaseComplete => kind::RELEASE_COMPLETE,
        };
        (kind, mandatory, optional)
    }

    fn read(kind: u8, mut input: Input) -> Result<Self, Malformed> {
        Ok(match kind {
            kind::ESTABLISHMENT_REQUEST => {
                let given = input.find(iei::SESSION_TYPE)?.and_then(<[u8]>::first);
                Self::EstablishmentRequest { session_type: given.map_or(IPV4, |octet| octet & 7) }
            }
            kind::ESTABLISHMENT_ACCEPT => read_accept(input)?,
            kind::ESTABLISHMENT_REJECT => Self::EstablishmentReject { cause: input.byte()? },
            kind::MODIFICATION_REQUEST => Self::ModificationRequest { five_qi: read_five_qi(input)? },
            kind::MODIFICATION_REJECT => Self::ModificationReject { cause: input.byte()? },
            kind::MODIFICATION_COMMAND => Self::ModificationCommand(Change {
                five_qi: read_five_qi(input)?,
                ambr_mbps: input.find(iei::AMBR)?.map(read_ambr).transpose()?,
            }),
            kind::MODIFICATION_COMPLETE => Self::ModificationComplete,
            kind::RELEASE_REQUEST => Self::ReleaseRequest,
            kind::RELEASE_COMMAND => Self::ReleaseCommand { cause: input.byte()? },
            kind::RELEASE_COMPLETE => Self::ReleaseComplete,
            other => return Err(Malformed::Kind(other)),
        })
    }
}

/// The description that creates the QoS flow (9.11.4.12).
pub(crate) fn new_flow(five_qi: u8) -> [u8; 6] {
    flow(CREATE_FLOW, five_qi)
}

fn flow(operation: u8, five_qi: u8) -> [u8; 6] {
    let one_parameter = 0x41;
    [QFI, operation, one_parameter, PARAMETER_5QI, 1, five_qi]
}

fn ambr(mbps: u16) -> [u8; 6] {
    let [high, low] = mbps.to_be_bytes();
    [UNIT_MBPS, high, low, UNIT_MBPS, high, low]
}

fn with_length(value: &[u8]) -> Vec<u8> {
    [&[value.len() as u8], value].concat()
}

/// TS 24.007 11.2.4: these identifiers have a length of two octets.
fn is_long(iei: u8) -> bool {
    iei >> 4 == 7
}

fn put(out: &mut Vec<u8>, iei: u8, value: &[u8]) {
    out.push(iei);
    out.extend(is_long(iei).then_some(0));
    out.extend(with_length(value));
}

fn read_accept(mut input: Input) -> Result<Body, Malformed> {
    let _modes = input.byte()?;
    let _rules = input.long_value()?;
    let ambr_mbps = read_ambr(input.value()?)?;
    let address = match input.find(iei::ADDRESS)? {
        Some(&[kind, a, b, c, d]) if kind & 7 == IPV4 => Ipv4Addr::new(a, b, c, d),
        _ => return Err(Malformed::NoAddress),
    };
    let slice = match input.find(iei::SLICE)? {
        Some(&[sst, a, b, c, ..]) => Snssai::new(sst, Some(&format!("{a:02x}{b:02x}{c:02x}"))).ok(),
        other => other.and_then(<[u8]>::first).map(|&sst| sst.into()),
    };
    let dnn = input.find(iei::DNN)?.map(|labels| {
        let mut labels = Input(labels);
        Vec::from_iter(std::iter::from_fn(|| labels.value().ok().map(String::from_utf8_lossy))).join(".")
    });
    // With no description, a flow's 5QI is its identifier.
    let five_qi = read_five_qi(input)?.unwrap_or(QFI);
    Ok(Body::EstablishmentAccept { grant: Grant { address, five_qi, ambr_mbps }, slice, dnn })
}

/// The downlink rate. Units go up in fours within each power of a thousand (9.11.4.14).
fn read_ambr(value: &[u8]) -> Result<u16, Malformed> {
    let [unit, high, low] = Input(value).array()?;
    let step = i32::from(unit.max(1) - 1);
    let mbps = f64::from(u16::from_be_bytes([high, low])) * 4_f64.powi(step % 5) * 1000_f64.powi(step / 5 - 1);
    Ok(mbps as u16)
}

/// The 5QI of the first flow described.
fn read_five_qi(input: Input) -> Result<Option<u8>, Malformed> {
    let Some(mut flows) = input.find(iei::FLOWS)?.map(Input) else { return Ok(None) };
    let [_qfi, _operation, parameters] = flows.array()?;
    for _ in 0..parameters & 0x3f {
        if let (PARAMETER_5QI, &[five_qi]) = (flows.byte()?, flows.value()?) {
            return Ok(Some(five_qi));
        }
    }
    Ok(None)
}

#[derive(Clone, Copy)]
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..length).ok_or(Malformed::Short)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.take(N)?.try_into().map_err(|_| Malformed::Short)
    }

    fn byte(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    fn value(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.byte()?;
        self.take(length.into())
    }

    fn long_value(&mut self) -> Result<&'a [u8], Malformed> {
        let length = u16::from_be_bytes(self.array()?);
        self.take(length.into())
    }

    /// The value of one of the optional elements that remain, skipping unknown ones.
    fn find(mut self, wanted: u8) -> Result<Option<&'a [u8]>, Malformed> {
        while let Ok(octet @ &[iei]) = self.take(1) {
            let (iei, value) = match iei {
                0x80.. => (iei & 0xf0, octet),
                iei::CAUSE | iei::RQ_TIMER => (iei, self.take(1)?),
                iei::MAXIMUM_DATA_RATE | iei::MAXIMUM_FILTERS => (iei, self.take(2)?),
                _ if is_long(iei) => (iei, self.long_value()?),
                _ => (iei, self.value()?),
            };
            if iei == wanted {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn bodies(five_qi: u8, ambr_mbps: u16) -> Vec<Body> {
        let grant = Grant { address: Ipv4Addr::new(10, 64, 0, 7), five_qi, ambr_mbps };
        vec![
            Body::EstablishmentRequest { session_type: IPV4 },
            Body::EstablishmentAccept { grant, slice: "1-00000a".parse().ok(), dnn: Some("my.net".into()) },
            Body::EstablishmentReject { cause: cause::UNKNOWN_DNN },
            Body::ModificationRequest { five_qi: Some(five_qi) },
            Body::ModificationReject { cause: cause::UNSUPPORTED_5QI },
            Body::ModificationCommand(Change { five_qi: Some(five_qi), ambr_mbps: Some(ambr_mbps) }),
            Body::ModificationComplete,
            Body::ReleaseRequest,
            Body::ReleaseCommand { cause: cause::REGULAR_DEACTIVATION },
            Body::ReleaseComplete,
        ]
    }

    fn hex(body: Body) -> String {
        Message { session: 5, transaction: 1, body }.encode().iter().map(|byte| format!("{byte:02x}")).collect()
    }

    #[test]
    fn each_message_has_the_octets_of_its_clause() {
        let expected = [
            "2e0501c1ffff91a1",
            "2e0501c211000901000631310101ff01060600640600642905010a40000722040100000a7900060120410101092507026d79036e6574",
            "2e0501c31b",
            "2e0501c9790006016041010109",
            "2e0501ca3b",
            "2e0501cb2a06060064060064790006016041010109",
            "2e0501cc",
            "2e0501d15924",
            "2e0501d324",
            "2e0501d4",
        ];
        assert_eq!(Vec::from_iter(bodies(9, 100).into_iter().map(hex)), expected);
    }

    #[test]
    fn unknown_elements_are_skipped_and_other_units_converted() {
        let command = [0x2e, 1, 0, 0xcb, 0x59, 36, 0x81, 0x7b, 0, 2, 0x2a, 0, 0x2a, 6, 11, 0, 2, 11, 0, 2];
        let change = Change { five_qi: None, ambr_mbps: Some(2_000) };
        assert_eq!(Message::decode(&command).unwrap().body, Body::ModificationCommand(change));
        assert_eq!(Message::decode(&command[..17]), Err(Malformed::Short));
        assert_eq!(Message::decode(&[0x7e, 0, 0x41, 0]), Err(Malformed::Protocol(0x7e)));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_encoded_decodes_and_damage_never_panics(five_qi: u8, ambr: u16, at: usize, byte: u8, cut: usize) {
            for body in bodies(five_qi, ambr) {
                if matches!(body, Body::EstablishmentRequest { .. } | Body::ModificationRequest { .. }) {
                    prop_assert_eq!(&Body::decode_from_visited(&body.encode_for_home()).unwrap(), &body);
                }
                let message = Message { session: 5, transaction: 1, body };
                let mut bytes = message.encode();
                prop_assert_eq!(Message::decode(&bytes), Ok(message));
                let length = bytes.len();
                bytes[at % length] = byte;
                let _ = (Message::decode(&bytes), Message::decode(&bytes[..cut % length]));
            }
        }
    }
}
