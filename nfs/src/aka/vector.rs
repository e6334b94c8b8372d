//! Authentication vectors: how the home network makes one, and how a USIM answers it (TS 33.102 6.3).

use aws_lc_rs::error::Unspecified;
use serde::{Deserialize, Serialize};

use super::{
    hex::{Hex, octets},
    kdf,
    milenage::Milenage,
};
use crate::subscribers::SimKeys;

/// The authentication management field with the bit that marks a vector as one for 5G (TS 33.501 6.1.3.2.0).
const SEPARATION_BIT: u16 = 0x8000;
/// That field in MAC-S, which is not sent (TS 33.102 6.3.3).
const RESYNC_AMF: u16 = 0;

/// A sequence number ends in a 5-bit index, which stays 0 here (TS 33.102 C.3.2).
pub(crate) const SQN_STEP: u64 = 32;

/// A 5G home environment vector: Av5GHeAka, less its type.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Vector {
    pub(crate) rand: Hex<16>,
    pub(crate) autn: Hex<16>,
    pub(crate) xres_star: Hex<16>,
    pub(crate) kausf: Hex<32>,
}

/// ResynchronizationInfo: a challenge that was stale, and the USIM's own sequence number, signed.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Resynchronization {
    pub(crate) rand: Hex<16>,
    pub(crate) auts: Hex<14>,
}

/// What a UE makes of a challenge.
pub(crate) enum Answer {
    Accepted {
        sqn: u64,
        res_star: Hex<16>,
        k_seaf: Hex<32>,
    },
    /// It was not made with the USIM's key.
    MacFailure,
    /// It was made for an older generation of network.
    Not5g,
    /// Its sequence number is not above those that the USIM has seen.
    SyncFailure(Resynchronization),
}

fn sqn_octets(sqn: u64) -> [u8; 6] {
    octets(&sqn.to_be_bytes(), 2)
}

fn leading_sqn(token: &[u8]) -> u64 {
    u64::from_be_bytes(octets(token, 0)) >> 16
}

impl Vector {
    pub(crate) fn new(keys: &SimKeys, rand: Hex<16>, sqn: u64, network: &str) -> Result<Self, Unspecified> {
        let milenage = Milenage::new(keys, rand.0)?;
        let concealed_sqn = sqn_octets(sqn ^ milenage.ak()?);
        let (mac, _) = milenage.macs(sqn, SEPARATION_BIT)?;
        let autn = [&concealed_sqn[..], &SEPARATION_BIT.to_be_bytes(), &mac].concat();
        let ck_ik = milenage.ck_ik()?;
        Ok(Self {
            rand,
            autn: Hex(octets(&autn, 0)),
            xres_star: kdf::res_star(&ck_ik, network, rand, &milenage.res()?),
            kausf: kdf::k_ausf(&ck_ik, network, &concealed_sqn),
        })
    }
}

impl Resynchronization {
    /// The USIM's sequence number; none unless the USIM with these keys has signed it (TS 33.102 6.3.5).
    pub(crate) fn sqn(&self, keys: &SimKeys) -> Result<Option<u64>, Unspecified> {
        let milenage = Milenage::new(keys, self.rand.0)?;
        let sqn = leading_sqn(&self.auts.0) ^ milenage.resync_ak()?;
        let (_, mac) = milenage.macs(sqn, RESYNC_AMF)?;
        Ok((Hex(mac) == Hex(octets(&self.auts.0, 6))).then_some(sqn))
    }
}

impl Answer {
    /// The answer of a USIM that has accepted sequence numbers up to `highest` (TS 33.102 6.3.3).
    pub(crate) fn new(
        keys: &SimKeys,
        highest: u64,
        rand: Hex<16>,
        autn: Hex<16>,
        network: &str,
    ) -> Result<Self, Unspecified> {
        let milenage = Milenage::new(keys, rand.0)?;
        let sqn = leading_sqn(&autn.0) ^ milenage.ak()?;
        let amf = u16::from_be_bytes(octets(&autn.0, 6));
        let (mac, _) = milenage.macs(sqn, amf)?;
        if Hex(mac) != Hex(octets(&autn.0, 8)) {
            return Ok(Self::MacFailure);
        }
        if amf & SEPARATION_BIT == 0 {
            return Ok(Self::Not5g);
        }
        if sqn <= highest {
            let (_, mac) = milenage.macs(highest, RESYNC_AMF)?;
            let auts = [&sqn_octets(highest ^ milenage.resync_ak()?)[..], &mac].concat();
            return Ok(Self::SyncFailure(Resynchronization { rand, auts: Hex(octets(&auts, 0)) }));
        }
        let ck_ik = milenage.ck_ik()?;
        let res_star = kdf::res_star(&ck_ik, network, rand, &milenage.res()?);
        let k_ausf = kdf::k_ausf(&ck_ik, network, &autn.0[..6]);
        Ok(Self::Accepted { sqn, res_star, k_seaf: kdf::k_seaf(k_ausf, network) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NETWORK: &str = "5G:mnc001.mcc001.3gppnetwork.org";
    const RAND: Hex<16> = Hex([7; 16]);

    fn answer(keys: &SimKeys, highest: u64, sqn: u64) -> Answer {
        let vector = Vector::new(&SimKeys::default(), RAND, sqn, NETWORK).unwrap();
        Answer::new(keys, highest, vector.rand, vector.autn, NETWORK).unwrap()
    }

    fn other_keys() -> SimKeys {
        SimKeys { k: Some("00".repeat(16).parse().unwrap()), ..SimKeys::default() }
    }

    /// TS 33.501 has no test data for annex A. These values are from the UDM and the AUSF of Open5GS 2.8.0.
    #[test]
    fn a_vector_and_the_keys_that_follow_from_it_are_those_of_another_core() {
        let rand = "548b37fd0df42d4504eb04c2168ecd6e".parse().unwrap();
        let vector = Vector::new(&SimKeys::default(), rand, 0x21, NETWORK).unwrap();
        assert_eq!(vector.autn.to_string(), "253ad46b927a80009b3c9dc4914f961b");
        assert_eq!(vector.xres_star.to_string(), "f160b7bbba8225418fb7eecf19d7a719");
        assert_eq!(vector.kausf.to_string(), "892e4f640a74b2b941e7d69c2c165a46eb73d4320b2f68dcd9a45c0d0cff0c4a");
        assert_eq!(kdf::hres_star(rand, vector.xres_star).to_string(), "7b4a43acf8687e7d28387ecc6afd520b");
        let k_seaf = kdf::k_seaf(vector.kausf, NETWORK);
        assert_eq!(k_seaf.to_string(), "e882d319becf32c06f90dd018021150d10f9354004ffce9f178ccbfe3379e522");
    }

    #[test]
    fn a_usim_with_another_key_does_not_recognise_the_network() {
        assert!(matches!(answer(&SimKeys::default(), 0, 32), Answer::Accepted { sqn: 32, .. }));
        assert!(matches!(answer(&other_keys(), 0, 32), Answer::MacFailure));
    }

    #[test]
    fn a_replayed_challenge_gets_the_usims_number_which_only_its_key_can_sign() {
        let Answer::SyncFailure(mut resync) = answer(&SimKeys::default(), 64, 64) else { panic!("it was accepted") };
        assert_eq!(resync.sqn(&SimKeys::default()).unwrap(), Some(64));
        assert_eq!(resync.sqn(&other_keys()).unwrap(), None);
        resync.auts.0[0] ^= 1;
        assert_eq!(resync.sqn(&SimKeys::default()).unwrap(), None);
    }

    #[test]
    fn an_answer_is_good_only_in_the_network_that_the_vector_was_made_for() {
        let keys = SimKeys::default();
        let vector = Vector::new(&keys, RAND, 32, NETWORK).unwrap();
        let is_expected = |network| {
            let answer = Answer::new(&keys, 0, vector.rand, vector.autn, network).unwrap();
            matches!(answer, Answer::Accepted { res_star, .. } if res_star == vector.xres_star)
        };
        assert_eq!([NETWORK, "5G:mnc070.mcc999.3gppnetwork.org"].map(is_expected), [true, false]);
    }
}
