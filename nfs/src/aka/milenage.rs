//! Milenage: the functions f1 to f5* that a USIM and its home network share (TS 35.206 4.1).

use aws_lc_rs::{
    cipher::{AES_128, EncryptingKey, UnboundCipherKey},
    error::Unspecified,
};

use super::hex::octets;
use crate::subscribers::{OperatorKey, SimKeys};

/// The K and OPc of subscribers that are given none. Open5GS and UERANSIM have the same in their examples.
const TEST_K: u128 = 0x465b5ce8_b199b49f_aa5f0a2e_e238a6bc;
const TEST_OPC: u128 = 0xe8ed289d_eba952e4_283b54e8_8e6183ca;

/// Sequence numbers and anonymity keys have 48 bits.
pub(crate) const MAX_SQN: u64 = (1 << 48) - 1;

/// The functions under one subscriber's keys, for one RAND.
pub(super) struct Milenage {
    cipher: EncryptingKey,
    opc: u128,
    temp: u128,
}

fn encrypt(cipher: &EncryptingKey, block: u128) -> Result<u128, Unspecified> {
    let mut block = block.to_be_bytes();
    cipher.encrypt(&mut block)?;
    Ok(u128::from_be_bytes(block))
}

impl Milenage {
    pub(super) fn new(keys: &SimKeys, rand: [u8; 16]) -> Result<Self, Unspecified> {
        let k = keys.k.as_ref().map_or(TEST_K.to_be_bytes(), |k| *k.expose());
        let cipher = EncryptingKey::ecb(UnboundCipherKey::new(&AES_128, &k)?)?;
        let opc = match &keys.operator {
            None => TEST_OPC,
            Some(OperatorKey::Opc(opc)) => u128::from_be_bytes(*opc.expose()),
            Some(OperatorKey::Op(op)) => {
                let op = u128::from_be_bytes(*op.expose());
                op ^ encrypt(&cipher, op)?
            }
        };
        let temp = encrypt(&cipher, u128::from_be_bytes(rand) ^ opc)?;
        Ok(Self { cipher, opc, temp })
    }

    /// f1 and f1*: MAC-A, by which the USIM knows its network, and MAC-S, for resynchronisation.
    pub(super) fn macs(&self, sqn: u64, amf: u16) -> Result<([u8; 8], [u8; 8]), Unspecified> {
        let half = u128::from(sqn << 16 | u64::from(amf));
        let input = half << 64 | half;
        let output = encrypt(&self.cipher, self.temp ^ (input ^ self.opc).rotate_left(64))? ^ self.opc;
        let output = output.to_be_bytes();
        Ok((octets(&output, 0), octets(&output, 8)))
    }

    /// OUT2 to OUT5, which differ in their rotation r and their constant c.
    fn output(&self, rotation: u32, constant: u128) -> Result<u128, Unspecified> {
        Ok(encrypt(&self.cipher, (self.temp ^ self.opc).rotate_left(rotation) ^ constant)? ^ self.opc)
    }

    /// f2.
    pub(super) fn res(&self) -> Result<[u8; 8], Unspecified> {
        Ok(octets(&self.output(0, 1)?.to_be_bytes(), 8))
    }

    /// f3 and f4, as CK || IK.
    pub(super) fn ck_ik(&self) -> Result<Vec<u8>, Unspecified> {
        Ok([self.output(32, 2)?.to_be_bytes(), self.output(64, 4)?.to_be_bytes()].concat())
    }

    /// f5: the anonymity key that hides the sequence number in AUTN.
    pub(super) fn ak(&self) -> Result<u64, Unspecified> {
        Ok((self.output(0, 1)? >> 80) as u64)
    }

    /// f5*: the one that hides it in AUTS.
    pub(super) fn resync_ak(&self) -> Result<u64, Unspecified> {
        Ok((self.output(96, 8)? >> 80) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::aka::hex::{encode, of};

    /// Test sets 1 and 3 to 6 of TS 35.207: K, OP, OPc, RAND, SQN and AMF; then f1, f1*, f2, f3, f4, f5 and f5*.
    const SETS: [&str; 5] = [
        "465b5ce8b199b49faa5f0a2ee238a6bc cdc202d5123e20f62b6d676ac72cb318 cd63cb71954a9f4e48a5994e37a02baf
         23553cbe9637a89d218ae64dae47bf35 ff9bb4d0b607 b9b9
         4a9ffac354dfafb3 01cfaf9ec4e871e9 a54211d5e3ba50bf
         b40ba9a3c58b2a05bbf0d987b21bf8cb f769bcd751044604127672711c6d3441 aa689c648370 451e8beca43b",
        "fec86ba6eb707ed08905757b1bb44b8f dbc59adcb6f9a0ef735477b7fadf8374 1006020f0a478bf6b699f15c062e42b3
         9f7c8d021accf4db213ccff0c7f71a6a 9d0277595ffc 725c
         9cabc3e99baf7281 95814ba2b3044324 8011c48c0c214ed2
         5dbdbb2954e8f3cde665b046179a5098 59a92d3b476a0443487055cf88b2307b 33484dc2136b deacdd848cc6",
        "9e5944aea94b81165c82fbf9f32db751 223014c5806694c007ca1eeef57f004f a64a507ae1a2a98bb88eb4210135dc87
         ce83dbc54ac0274a157c17f80d017bd6 0b604a81eca8 9e09
         74a58220cba84c49 ac2cc74a96871837 f365cd683cd92e96
         e203edb3971574f5a94b0d61b816345d 0c4524adeac041c4dd830d20854fc46b f0b9c08ad02e 6085a86c6f63",
        "4ab1deb05ca6ceb051fc98e77d026a84 2d16c5cd1fdf6b22383584e3bef2a8d8 dcf07cbd51855290b92a07a9891e523e
         74b0cd6031a1c8339b2b6ce2b8c4a186 e880a1b580b6 9f07
         49e785dd12626ef2 9e85790336bb3fa2 5860fc1bce351e7e
         7657766b373d1c2138f307e3de9242f9 1c42e960d89b8fa99f2744e0708ccb53 31e11a609118 fe2555e54aa9",
        "6c38a116ac280c454f59332ee35c8c4f 1ba00a1a7c6700ac8c3ff3e96ad08725 3803ef5363b947c6aaa225e58fae3934
         ee6466bc96202c5a557abbeff8babf63 414b98222181 4464
         078adfb488241a57 80246b8d0186bcf1 16c8233f05a0ac28
         3f8c7587fe8e4b233af676aede30ba3b a7466cc1e6b2a1337d49d3b66e95d7b4 45b0f69ab06c 1f53cd2b1113",
    ];

    #[test]
    fn every_function_gives_the_published_values_from_op_and_from_opc() {
        for set in SETS {
            let words: Vec<_> = set.split_whitespace().collect();
            let (&[k, op, opc, rand, sqn, amf], expected) = words.split_first_chunk().unwrap();
            for operator in [OperatorKey::Op(op.parse().unwrap()), OperatorKey::Opc(opc.parse().unwrap())] {
                let keys = SimKeys { k: Some(k.parse().unwrap()), operator: Some(operator) };
                let milenage = Milenage::new(&keys, of(rand)).unwrap();
                let sqn = u64::from_str_radix(sqn, 16).unwrap();
                let (mac_a, mac_s) = milenage.macs(sqn, u16::from_be_bytes(of(amf))).unwrap();
                let ck_ik = milenage.ck_ik().unwrap();
                let computed = [
                    encode(&mac_a),
                    encode(&mac_s),
                    encode(&milenage.res().unwrap()),
                    encode(&ck_ik[..16]),
                    encode(&ck_ik[16..]),
                    format!("{:012x}", milenage.ak().unwrap()),
                    format!("{:012x}", milenage.resync_ak().unwrap()),
                ];
                assert_eq!(computed, expected);
            }
        }
    }
}
