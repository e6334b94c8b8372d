//! What a PDU session is given, in the terms that JSON (TS 29.571 5.5), 5GSM and NGAP share.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

/// A rate in bit/s, which JSON writes as in `1.5 Gbps` (TS 29.571 5.5.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct BitRate(pub u64);

/// Text that is not a [`BitRate`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a bit rate is a number, a space, and one of bps, Kbps, Mbps, Gbps and Tbps")]
#[non_exhaustive]
pub struct InvalidBitRate;

const UNITS: [&str; 5] = ["bps", "Kbps", "Mbps", "Gbps", "Tbps"];

impl FromStr for BitRate {
    type Err = InvalidBitRate;

    fn from_str(text: &str) -> Result<Self, InvalidBitRate> {
        let (number, unit) = text.split_once(' ').ok_or(InvalidBitRate)?;
        let power = UNITS.iter().position(|known| *known == unit).ok_or(InvalidBitRate)?;
        if !number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
            return Err(InvalidBitRate);
        }
        let number: f64 = number.parse().map_err(|_| InvalidBitRate)?;
        Ok(Self((number * 1000_f64.powi(power as i32)).round() as u64))
    }
}

impl fmt::Display for BitRate {
    /// In the largest unit that leaves a whole number.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut number = self.0;
        let mut power = 0;
        while number >= 1000 && number.is_multiple_of(1000) && power + 1 < UNITS.len() {
            number /= 1000;
            power += 1;
        }
        write!(f, "{number} {}", UNITS[power])
    }
}

impl TryFrom<String> for BitRate {
    type Error = InvalidBitRate;

    fn try_from(text: String) -> Result<Self, InvalidBitRate> {
        text.parse()
    }
}

impl From<BitRate> for String {
    fn from(rate: BitRate) -> Self {
        rate.to_string()
    }
}

/// An aggregate maximum bit rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ambr {
    /// From the UE.
    pub uplink: BitRate,
    /// To the UE.
    pub downlink: BitRate,
}

impl Ambr {
    /// The same number of Mbit/s each way.
    pub const fn of_mbps(mbps: u16) -> Self {
        let rate = BitRate(mbps as u64 * 1_000_000);
        Self { uplink: rate, downlink: rate }
    }

    /// The downlink rate in whole Mbit/s, up to 65,535.
    pub fn downlink_mbps(self) -> u16 {
        u16::try_from(self.downlink.0 / 1_000_000).unwrap_or(u16::MAX)
    }
}

impl fmt::Display for Ambr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} down, {} up", self.downlink, self.uplink)
    }
}

/// What a PDU session carries.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum SessionType {
    /// IPv4 alone.
    #[default]
    Ipv4,
    /// IPv6 alone.
    Ipv6,
    /// Both.
    Ipv4v6,
    /// Packets that the network does not read.
    Unstructured,
    /// Ethernet frames.
    Ethernet,
}

impl SessionType {
    /// Whether the UE gets an IPv4 address.
    pub fn has_ipv4(self) -> bool {
        matches!(self, Self::Ipv4 | Self::Ipv4v6)
    }

    /// Whether the UE gets an IPv6 prefix.
    pub fn has_ipv6(self) -> bool {
        matches!(self, Self::Ipv6 | Self::Ipv4v6)
    }
}

impl fmt::Display for SessionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
            Self::Ipv4v6 => "IPv4v6",
            Self::Unstructured => "unstructured",
            Self::Ethernet => "Ethernet",
        })
    }
}

/// An allocation and retention priority.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "ArpJson", into = "ArpJson")]
pub struct Arp {
    /// From 1, the highest, to 15.
    pub level: u8,
    /// Whether the flow may take the resources of one with a lower priority.
    pub may_preempt: bool,
    /// Whether one with a higher priority may take this flow's.
    pub preemptable: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct ArpJson {
    priority_level: u8,
    #[serde(default)]
    preempt_cap: String,
    #[serde(default)]
    preempt_vuln: String,
}

impl Arp {
    /// One that can be pre-empted and cannot pre-empt.
    pub const fn of_level(level: u8) -> Self {
        Self { level, may_preempt: false, preemptable: true }
    }
}

impl TryFrom<ArpJson> for Arp {
    type Error = &'static str;

    fn try_from(json: ArpJson) -> Result<Self, Self::Error> {
        if !(1..=15).contains(&json.priority_level) {
            return Err("an ARP's priority level is from 1 to 15");
        }
        Ok(Self {
            level: json.priority_level,
            may_preempt: json.preempt_cap == "MAY_PREEMPT",
            preemptable: json.preempt_vuln != "NOT_PREEMPTABLE",
        })
    }
}

impl From<Arp> for ArpJson {
    fn from(arp: Arp) -> Self {
        Self {
            priority_level: arp.level,
            preempt_cap: if arp.may_preempt { "MAY_PREEMPT" } else { "NOT_PREEMPT" }.into(),
            preempt_vuln: if arp.preemptable { "PREEMPTABLE" } else { "NOT_PREEMPTABLE" }.into(),
        }
    }
}

/// The QoS of a flow that has no guaranteed bit rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct QosProfile {
    /// The 5G QoS identifier.
    #[serde(rename = "5qi")]
    pub five_qi: u8,
    /// Its priority. JSON that leaves it out gets level 9.
    #[serde(default = "middle_arp")]
    pub arp: Arp,
}

fn middle_arp() -> Arp {
    Arp::of_level(9)
}

/// How the RAN must protect a session's user plane (TS 23.501 5.10.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct UpSecurity {
    /// Integrity protection.
    #[serde(rename = "upIntegr")]
    pub integrity: Protection,
    /// Ciphering.
    #[serde(rename = "upConfid")]
    pub confidentiality: Protection,
}

/// How much one kind of protection is wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum Protection {
    /// The session fails without it.
    Required,
    /// It is used if the RAN can.
    Preferred,
    /// It is not used.
    NotNeeded,
}

impl fmt::Display for Protection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Required => "required",
            Self::Preferred => "preferred",
            Self::NotNeeded => "not needed",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bit_rate_is_read_in_any_unit_and_written_exactly() {
        let rewritten = |text: &str| text.parse::<BitRate>().ok().map(|rate| rate.to_string());
        let read = ["1.5 Gbps", "2000 Kbps", "256 Kbps", "0 bps", "9000 Tbps"].map(|text| rewritten(text).unwrap());
        assert_eq!(read, ["1500 Mbps", "2 Mbps", "256 Kbps", "0 bps", "9000 Tbps"]);
        assert_eq!(["9 MBps", "fast", "-1 bps", "inf bps", " bps"].map(rewritten), [const { None }; 5]);
    }
}
