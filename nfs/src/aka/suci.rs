//! The SUCI: an IMSI whose MSIN only the home network can read (TS 33.501 annex C; TS 23.003 2.2B).

use std::{fmt, str::FromStr};

use aws_lc_rs::{
    agreement::{self, Algorithm, ECDH_P256, PrivateKey, UnparsedPublicKey, X25519},
    cipher::{AES_128, EncryptingKey, EncryptionContext, UnboundCipherKey},
    digest,
    encoding::{AsBigEndian, EcPublicKeyCompressedBin},
    error::Unspecified,
    hmac,
};
use sbi_common::ids::{PlmnId, Supi};

use super::hex::{self, Hex, octets};
use crate::setting::InvalidSetting;

const NULL_SCHEME: u8 = 0;
const TAG_LENGTH: usize = 8;
/// The routing indicator of a USIM that was given none (TS 23.003 2.2B).
pub(crate) const ROUTING_INDICATOR: &str = "0";

/// An ECIES protection scheme (TS 33.501 C.3.4).
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize, schemars::JsonSchema)]
#[non_exhaustive]
pub enum Profile {
    /// Curve25519.
    #[serde(alias = "a")]
    A = 1,
    /// secp256r1.
    #[serde(alias = "b")]
    B = 2,
}

/// One of the key pairs under which a network's subscribers conceal their SUPIs.
#[derive(Clone)]
pub struct HomeKey {
    public: PublicKey,
    private: [u8; 32],
}

/// The half of a [`HomeKey`] that USIMs hold.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PublicKey {
    /// The home network public key identifier, from 1 to 255.
    pub id: u8,
    profile: Profile,
    point: Vec<u8>,
}

/// A SUCI of the IMSI type.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Suci {
    pub(crate) home: PlmnId,
    pub(crate) routing_indicator: String,
    scheme: u8,
    key_id: u8,
    /// The MSIN's digits under the null scheme, and otherwise hexadecimal.
    output: String,
}

/// Why a SUCI gives no SUPI.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SuciError {
    #[error("it is not of the form suci-0-MCC-MNC-ROUTING-SCHEME-KEY-OUTPUT")]
    Malformed,
    #[error("protection scheme {0} is not supported: use 0 (null), 1 (profile A) or 2 (profile B)")]
    UnsupportedScheme(u8),
    #[error("the home network has no key {id} of profile {profile:?}")]
    UnknownKey { id: u8, profile: Profile },
    #[error("the SUCI's scheme output does not decrypt to an MSIN")]
    InvalidOutput,
}

impl Profile {
    fn algorithm(self) -> &'static Algorithm {
        match self {
            Self::A => &X25519,
            Self::B => &ECDH_P256,
        }
    }

    fn point_length(self) -> usize {
        match self {
            Self::A => 32,
            Self::B => 33,
        }
    }

    /// A key's public half as a SUCI carries it, which for profile B is compressed.
    fn point(self, key: &PrivateKey) -> Result<Vec<u8>, Unspecified> {
        let public = key.compute_public_key()?;
        Ok(match self {
            Self::A => public.as_ref().to_vec(),
            Self::B => AsBigEndian::<EcPublicKeyCompressedBin>::as_be_bytes(&public)?.as_ref().to_vec(),
        })
    }
}

impl HomeKey {
    /// From its identifier and its private key, which is 64 hexadecimal digits.
    pub fn new(id: u8, profile: Profile, private: &str) -> Result<Self, InvalidSetting> {
        if id == 0 {
            return Err(InvalidSetting("a SUCI key's id is from 1 to 255".into()));
        }
        let Hex(private) = private.parse().map_err(|error| InvalidSetting(format!("SUCI key {id}: {error}")))?;
        let key = PrivateKey::from_private_key(profile.algorithm(), &private).ok();
        let point = key.and_then(|key| profile.point(&key).ok());
        let point = point.ok_or_else(|| InvalidSetting(format!("SUCI key {id} is no key of profile {profile:?}")))?;
        Ok(Self { public: PublicKey { id, profile, point }, private })
    }

    /// The published keys of TS 33.501 C.4: number 1 of profile A, and number 2 of profile B.
    pub fn test_keys() -> Vec<Self> {
        let a = Self::new(1, Profile::A, "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d");
        let b = Self::new(2, Profile::B, "f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda");
        [a, b].into_iter().flatten().collect()
    }

    /// Its public half.
    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// C.3.3.
    fn decrypt(&self, output: &[u8]) -> Option<Vec<u8>> {
        let profile = self.public.profile;
        let (ephemeral_point, rest) = output.split_at_checked(profile.point_length())?;
        let (ciphertext, tag) = rest.split_last_chunk::<TAG_LENGTH>()?;
        let private = PrivateKey::from_private_key(profile.algorithm(), &self.private).ok()?;
        let keys = SessionKeys::agree(&private, ephemeral_point, ephemeral_point).ok()?;
        (keys.tag(ciphertext) == Hex(*tag)).then(|| keys.apply_cipher(ciphertext).ok())?
    }
}

impl fmt::Debug for HomeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HomeKey").field("public", &self.public).finish_non_exhaustive()
    }
}

impl PublicKey {
    /// C.3.2.
    fn encrypt(&self, ephemeral: &PrivateKey, plaintext: &[u8]) -> Result<Vec<u8>, Unspecified> {
        let ephemeral_point = self.profile.point(ephemeral)?;
        let keys = SessionKeys::agree(ephemeral, &self.point, &ephemeral_point)?;
        let ciphertext = keys.apply_cipher(plaintext)?;
        let tag = keys.tag(&ciphertext);
        Ok([&ephemeral_point[..], &ciphertext, &tag.0].concat())
    }
}

/// The keys of one SUCI.
struct SessionKeys {
    encryption: [u8; 16],
    counter_block: [u8; 16],
    mac: [u8; 32],
}

impl SessionKeys {
    /// Diffie-Hellman, and then two rounds of the ANSI X9.63 KDF.
    fn agree(own: &PrivateKey, their_point: &[u8], ephemeral_point: &[u8]) -> Result<Self, Unspecified> {
        agreement::agree(own, UnparsedPublicKey::new(own.algorithm(), their_point), Unspecified, |secret| {
            let round = |counter: u32| {
                digest::digest(&digest::SHA256, &[secret, &counter.to_be_bytes(), ephemeral_point].concat())
            };
            let first = round(1);
            Ok(Self {
                encryption: octets(first.as_ref(), 0),
                counter_block: octets(first.as_ref(), 16),
                mac: octets(round(2).as_ref(), 0),
            })
        })
    }

    /// In counter mode, encrypting and decrypting are the same.
    fn apply_cipher(&self, text: &[u8]) -> Result<Vec<u8>, Unspecified> {
        let cipher = EncryptingKey::ctr(UnboundCipherKey::new(&AES_128, &self.encryption)?)?;
        let mut text = text.to_vec();
        cipher.less_safe_encrypt(&mut text, EncryptionContext::Iv128(self.counter_block.into()))?;
        Ok(text)
    }

    fn tag(&self, ciphertext: &[u8]) -> Hex<TAG_LENGTH> {
        Hex(octets(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.mac), ciphertext).as_ref(), 0))
    }
}

/// Packed BCD: the first digit of each pair is the low half of its octet, and `f` fills the last.
fn pack(msin: &str) -> Vec<u8> {
    let octet = |pair: &[u8]| pair.get(1).map_or(0xf0, |digit| digit << 4) | pair[0] & 0xf;
    msin.as_bytes().chunks(2).map(octet).collect()
}

fn unpack(packed: &[u8]) -> String {
    let digits = hex::encode(&Vec::from_iter(packed.iter().map(|octet| octet.rotate_left(4))));
    digits.strip_suffix('f').unwrap_or(&digits).to_owned()
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Suci {
    /// A fresh SUCI for a subscriber of `home`; under the null scheme if there is no key.
    pub(crate) fn conceal(supi: &Supi, home: PlmnId, key: Option<&PublicKey>) -> Result<Self, Unspecified> {
        let msin = supi.imsi().and_then(|imsi| imsi.strip_prefix(&(home.mcc() + &home.mnc()))).ok_or(Unspecified)?;
        let (scheme, key_id, output) = match key {
            None => (NULL_SCHEME, 0, msin.to_owned()),
            Some(key) => {
                let ephemeral = PrivateKey::generate(key.profile.algorithm())?;
                (key.profile as u8, key.id, hex::encode(&key.encrypt(&ephemeral, &pack(msin))?))
            }
        };
        Ok(Self { home, routing_indicator: ROUTING_INDICATOR.to_owned(), scheme, key_id, output })
    }

    /// The profile that protects it; none for the null scheme.
    pub(crate) fn profile(&self) -> Result<Option<Profile>, SuciError> {
        match self.scheme {
            NULL_SCHEME => Ok(None),
            1 => Ok(Some(Profile::A)),
            2 => Ok(Some(Profile::B)),
            other => Err(SuciError::UnsupportedScheme(other)),
        }
    }

    /// The work of the SIDF (TS 33.501 6.12.5).
    pub(crate) fn reveal(&self, keys: &[HomeKey]) -> Result<Supi, SuciError> {
        let msin = match self.profile()? {
            None => self.output.clone(),
            Some(profile) => {
                let key = keys.iter().find(|key| key.public.id == self.key_id && key.public.profile == profile);
                let key = key.ok_or(SuciError::UnknownKey { id: self.key_id, profile })?;
                let packed = hex::decode(&self.output).and_then(|output| key.decrypt(&output));
                unpack(&packed.ok_or(SuciError::InvalidOutput)?)
            }
        };
        let supi = format!("imsi-{}{}{msin}", self.home.mcc(), self.home.mnc()).parse().ok();
        supi.filter(|_| is_digits(&msin)).ok_or(SuciError::InvalidOutput)
    }
}

impl fmt::Display for Suci {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { home, routing_indicator, scheme, key_id, output } = self;
        write!(f, "suci-0-{}-{}-{routing_indicator}-{scheme:x}-{key_id}-{output}", home.mcc(), home.mnc())
    }
}

impl FromStr for Suci {
    type Err = SuciError;

    fn from_str(text: &str) -> Result<Self, SuciError> {
        let fields: Vec<_> = text.splitn(8, '-').collect();
        let ["suci", "0", mcc, mnc, routing_indicator, scheme, key_id, output] = fields[..] else {
            return Err(SuciError::Malformed);
        };
        if !is_digits(routing_indicator) || routing_indicator.len() > 4 || scheme.len() != 1 || !is_digits(key_id) {
            return Err(SuciError::Malformed);
        }
        Ok(Self {
            home: PlmnId::new(mcc, mnc).map_err(|_| SuciError::Malformed)?,
            routing_indicator: routing_indicator.to_owned(),
            scheme: u8::from_str_radix(scheme, 16).map_err(|_| SuciError::Malformed)?,
            key_id: key_id.parse().map_err(|_| SuciError::Malformed)?,
            output: output.to_owned(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// TS 33.501 C.4.3.1 and C.4.4.1: the ephemeral private key and the scheme output, for the MSIN 001002086.
    const PUBLISHED: [(&str, &str); 2] = [
        (
            "c80949f13ebe61af4ebdbd293ea4f942696b9e815d7e8f0096bbf6ed7de62256",
            "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457dcb02352410cddd9e730ef3fa87",
        ),
        (
            "99798858A1DC6A2C68637149A4B1DBFD1FDFF5ADDD62A2142F06699ED7602529",
            "039AAB8376597021E855679A9778EA0B67396E68C66DF32C0F41E9ACCA2DA9B9D146A33FC2716AC7DAE96AA30A4D",
        ),
    ];

    fn reveal(suci: &str) -> Result<String, SuciError> {
        Ok(suci.parse::<Suci>()?.reveal(&HomeKey::test_keys())?.to_string())
    }

    #[test]
    fn both_profiles_give_and_open_the_published_outputs() {
        assert_eq!(hex::encode(&pack("001002086")), "00012080f6");
        let keys = HomeKey::test_keys();
        assert_eq!(keys.len(), PUBLISHED.len());
        for (key, (ephemeral, output)) in keys.iter().map(HomeKey::public).zip(PUBLISHED) {
            let ephemeral = PrivateKey::from_private_key(key.profile.algorithm(), &hex::of::<32>(ephemeral)).unwrap();
            let encrypted = key.encrypt(&ephemeral, &pack("001002086")).unwrap();
            assert_eq!(hex::encode(&encrypted), output.to_lowercase());
            let suci = format!("suci-0-274-012-678-{0}-{0}-{output}", key.id);
            assert_eq!(reveal(&suci).unwrap(), "imsi-274012001002086");
        }
        assert_eq!(reveal("suci-0-274-012-0-0-0-001002086").unwrap(), "imsi-274012001002086");
    }

    #[test]
    fn each_suci_of_a_subscriber_is_another_and_all_give_its_supi() {
        let supi: Supi = "imsi-001010123456789".parse().unwrap();
        for key in HomeKey::test_keys() {
            let conceal = || Suci::conceal(&supi, "001-01".parse().unwrap(), Some(key.public())).unwrap().to_string();
            assert_ne!(conceal(), conceal());
            assert_eq!(reveal(&conceal()).unwrap(), supi.as_str());
        }
    }

    #[test]
    fn each_fault_of_a_suci_has_its_own_error() {
        let (_, output) = PUBLISHED[0];
        for (rest, error) in [
            (format!("1-9-{output}"), SuciError::UnknownKey { id: 9, profile: Profile::A }),
            (format!("2-1-{output}"), SuciError::UnknownKey { id: 1, profile: Profile::B }),
            (format!("c-1-{output}"), SuciError::UnsupportedScheme(12)),
            (format!("1-1-{}", "00".repeat(45)), SuciError::InvalidOutput),
            ("0-0-".to_owned(), SuciError::InvalidOutput),
            ("0-0-12345678901".to_owned(), SuciError::InvalidOutput),
            ("1-256-00".to_owned(), SuciError::Malformed),
        ] {
            assert_eq!(reveal(&format!("suci-0-274-012-0-{rest}")), Err(error), "{rest}");
        }
    }

    #[test]
    fn a_damaged_suci_never_gives_another_subscriber() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..400 {
            let number = rng.usize(1..=2);
            let mut output: Vec<char> = PUBLISHED[number - 1].1.chars().collect();
            let place = rng.usize(..output.len());
            match rng.bool() {
                true => output.truncate(place),
                false => output[place] = rng.choice("0123456789abcdef-é ".chars().collect::<Vec<_>>()).unwrap(),
            }
            let revealed = reveal(&format!("suci-0-274-012-0-{number}-{number}-{}", String::from_iter(output)));
            assert!(matches!(revealed.as_deref(), Ok("imsi-274012001002086") | Err(SuciError::InvalidOutput)));
        }
    }
}
