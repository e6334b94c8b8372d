//! QoS rules and QoS flow descriptions (TS 24.501 9.11.4.13, 9.11.4.12).

use std::fmt;

use super::octets::{Malformed, Reader, put_long_value, put_value};

/// What a message does to a rule or a flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Makes a new one.
    Create,
    /// Removes one.
    Delete,
    /// Changes one, in any of the ways that have a code.
    Modify,
}

impl Operation {
    /// The code is in an octet's three highest bits.
    fn of(octet: u8) -> Self {
        match octet >> 5 {
            1 => Self::Create,
            2 => Self::Delete,
            _ => Self::Modify,
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Create => "create",
            Self::Delete => "delete",
            Self::Modify => "modify",
        })
    }
}

/// A QoS rule, which sorts packets into a flow. Its packet filters are kept as they came.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QosRule {
    id: u8,
    /// The operation, whether it is the default rule, and the number of filters.
    head: u8,
    /// The filters, the precedence and the flow.
    tail: Vec<u8>,
}

const DEFAULT_RULE: u8 = 0x10;
const QFI_BITS: u8 = 0x3f;

impl QosRule {
    /// Creates rule 1 as the default: one filter that matches every packet, at the last precedence.
    pub fn match_all(qfi: u8) -> Self {
        let create_with_one_filter = 0x21;
        let [both_ways, length, match_all, precedence] = [0x31, 1, 1, 0xff];
        Self {
            id: 1,
            head: create_with_one_filter | DEFAULT_RULE,
            tail: vec![both_ways, length, match_all, precedence, qfi],
        }
    }

    /// Its identifier.
    pub fn id(&self) -> u8 {
        self.id
    }

    /// What is done to it.
    pub fn operation(&self) -> Operation {
        Operation::of(self.head)
    }

    /// Whether it is the session's default rule.
    pub fn is_default(&self) -> bool {
        self.head & DEFAULT_RULE != 0
    }

    /// Its flow, which a deletion does not give.
    pub fn qfi(&self) -> Option<u8> {
        self.tail.last().map(|octet| octet & QFI_BITS)
    }

    /// The value of a QoS rules element.
    pub fn encode_all(rules: &[Self]) -> Vec<u8> {
        let mut out = Vec::new();
        for rule in rules {
            out.push(rule.id);
            put_long_value(&mut out, &[&[rule.head], &rule.tail[..]].concat());
        }
        out
    }

    /// Reads the value of a QoS rules element.
    pub fn decode_all(value: &[u8]) -> Result<Vec<Self>, Malformed> {
        Reader(value).all(|input| {
            let id = input.byte()?;
            let (&head, tail) = input.long_value()?.split_first().ok_or(Malformed::Short)?;
            Ok(Self { id, head, tail: tail.to_vec() })
        })
    }
}

impl fmt::Display for QosRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let default = if self.is_default() { "default " } else { "" };
        write!(f, "{} {default}rule {}", self.operation(), self.id)?;
        self.qfi().map_or(Ok(()), |qfi| write!(f, ", for flow {qfi}"))
    }
}

/// A QoS flow description.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QosFlow {
    qfi: u8,
    operation: u8,
    /// The E bit, which in a modification says that the parameters replace all earlier ones.
    is_whole: bool,
    parameters: Vec<(u8, Vec<u8>)>,
}

const FIVE_QI: u8 = 1;
const E_BIT: u8 = 0x40;

impl QosFlow {
    /// A flow whose only parameter is its 5QI.
    pub fn new(operation: Operation, qfi: u8, five_qi: u8) -> Self {
        let parameters = vec![(FIVE_QI, vec![five_qi])];
        match operation {
            Operation::Create => Self { qfi, operation: 0x20, is_whole: true, parameters },
            Operation::Delete => Self { qfi, operation: 0x40, is_whole: false, parameters: Vec::new() },
            Operation::Modify => Self { qfi, operation: 0x60, is_whole: true, parameters },
        }
    }

    /// Its identifier.
    pub fn qfi(&self) -> u8 {
        self.qfi
    }

    /// What is done to it.
    pub fn operation(&self) -> Operation {
        Operation::of(self.operation)
    }

    /// Its 5QI, if that is given.
    pub fn five_qi(&self) -> Option<u8> {
        self.parameters.iter().find(|(id, _)| *id == FIVE_QI)?.1.first().copied()
    }

    /// Whether it has more than a 5QI, such as a guaranteed bit rate.
    pub fn has_other_parameters(&self) -> bool {
        self.parameters.iter().any(|(id, _)| *id != FIVE_QI)
    }

    /// The value of a QoS flow descriptions element.
    pub fn encode_all(flows: &[Self]) -> Vec<u8> {
        let mut out = Vec::new();
        for flow in flows {
            let e_bit = if flow.is_whole { E_BIT } else { 0 };
            out.extend([flow.qfi, flow.operation, e_bit | flow.parameters.len() as u8]);
            for (id, value) in &flow.parameters {
                out.push(*id);
                put_value(&mut out, value);
            }
        }
        out
    }

    /// Reads the value of a QoS flow descriptions element.
    pub fn decode_all(value: &[u8]) -> Result<Vec<Self>, Malformed> {
        Reader(value).all(|input| {
            let [qfi, operation, count] = input.array()?;
            let parameters = (0..count & 0x3f).map(|_| Ok((input.byte()?, input.value()?.to_vec())));
            let parameters = parameters.collect::<Result<_, _>>()?;
            Ok(Self { qfi: qfi & QFI_BITS, operation, is_whole: count & E_BIT != 0, parameters })
        })
    }
}

impl fmt::Display for QosFlow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} flow {}", self.operation(), self.qfi)?;
        self.five_qi().map_or(Ok(()), |five_qi| write!(f, ", 5QI {five_qi}"))
    }
}
