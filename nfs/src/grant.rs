//! What the network has given a PDU session, as both the AMF and the SMF store it.

use std::net::{Ipv4Addr, Ipv6Addr};

use sbi_common::qos::{Ambr, Arp, QosProfile, SessionType, UpSecurity};
use serde::{Deserialize, Serialize};

/// The fields that release 0.1.0 did not store default to what all of its sessions had.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Grant {
    /// The UE gets it only if the session has IPv4. The anchor holds one for any session, since its
    /// IPv6 prefix is made from it.
    pub(crate) address: Ipv4Addr,
    pub(crate) five_qi: u8,
    #[serde(flatten, with = "stored_ambr")]
    pub(crate) ambr: Ambr,
    pub(crate) arp: Arp,
    /// The identifier of the session's one QoS flow.
    pub(crate) qfi: u8,
    pub(crate) session_type: SessionType,
    pub(crate) ssc_mode: u8,
    /// A prefix of 64 bits, and the interface identifier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ipv6: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) security: Option<UpSecurity>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) integrity_rate_limited: bool,
}

/// What applies where no subscription says: best effort, at 10 Mbit/s.
impl Default for Grant {
    fn default() -> Self {
        Self {
            address: Ipv4Addr::UNSPECIFIED,
            five_qi: 9,
            ambr: Ambr::of_mbps(10),
            arp: Arp::of_level(9),
            qfi: 1,
            session_type: SessionType::Ipv4,
            ssc_mode: 1,
            ipv6: None,
            security: None,
            integrity_rate_limited: false,
        }
    }
}

/// The part of a [`Grant`] that a modification alters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QosChange {
    pub(crate) ambr: Option<Ambr>,
    pub(crate) profile: Option<QosProfile>,
}

impl Grant {
    pub(crate) fn apply(&mut self, change: QosChange) {
        self.ambr = change.ambr.unwrap_or(self.ambr);
        if let Some(profile) = change.profile {
            self.five_qi = profile.five_qi;
            self.arp = profile.arp;
        }
    }

    pub(crate) fn profile(&self) -> QosProfile {
        QosProfile { five_qi: self.five_qi, arp: self.arp }
    }

    pub(crate) fn ipv4(&self) -> Option<Ipv4Addr> {
        self.session_type.has_ipv4().then_some(self.address)
    }

    pub(crate) fn interface_id(&self) -> Option<u64> {
        self.ipv6.map(|address| address.to_bits() as u64)
    }
}

/// The first 64 bits of `prefix`, and then `interface_id`.
pub(crate) fn ipv6_address(prefix: Ipv6Addr, interface_id: u64) -> Ipv6Addr {
    Ipv6Addr::from_bits(prefix.to_bits() >> 64 << 64 | u128::from(interface_id))
}

/// Release 0.1.0 stored one whole number of Mbit/s. It is still written, since scripts read it in
/// the answer to the `context` command.
mod stored_ambr {
    use serde::{Deserializer, Serializer};

    use super::{Ambr, Deserialize, Serialize};

    #[derive(Serialize, Deserialize)]
    struct Fields {
        ambr_mbps: u16,
        ambr: Option<Ambr>,
    }

    pub(super) fn serialize<S: Serializer>(ambr: &Ambr, out: S) -> Result<S::Ok, S::Error> {
        Fields { ambr_mbps: ambr.downlink_mbps(), ambr: Some(*ambr) }.serialize(out)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Ambr, D::Error> {
        let fields = Fields::deserialize(input)?;
        Ok(fields.ambr.unwrap_or(Ambr::of_mbps(fields.ambr_mbps)))
    }
}

#[cfg(test)]
mod tests {
    use sbi_common::qos::BitRate;

    use super::*;

    #[test]
    fn a_released_grant_opens_and_a_new_one_keeps_its_exact_rates() {
        let released: Grant = serde_json::from_str(r#"{"address":"10.64.0.7","five_qi":5,"ambr_mbps":100}"#).unwrap();
        let address = Ipv4Addr::new(10, 64, 0, 7);
        assert_eq!(released, Grant { address, five_qi: 5, ambr: Ambr::of_mbps(100), ..Grant::default() });

        let slow = Grant { ambr: Ambr { uplink: BitRate(64_000), downlink: BitRate(256_000) }, ..released };
        assert_eq!(serde_json::from_str::<Grant>(&serde_json::to_string(&slow).unwrap()).unwrap(), slow);
    }
}
