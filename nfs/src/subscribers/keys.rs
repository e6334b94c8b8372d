//! The keys that a subscriber's USIM shares with its UDM (TS 35.206).

use std::{fmt, str::FromStr};

use crate::setting::InvalidSetting;

/// A key of 128 bits. It has no `Display` or `Serialize`, and its `Debug` shows nothing, so that it
/// cannot end up in a log, a report or an export.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret([u8; 16]);

impl Secret {
    /// The key with these bytes.
    pub const fn new(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// Its bytes, to compute with.
    pub fn expose(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// 32 hexadecimal digits, which may follow `0x` or be grouped by spaces or colons.
impl FromStr for Secret {
    type Err = InvalidSetting;

    fn from_str(text: &str) -> Result<Self, InvalidSetting> {
        let digits = text.trim().trim_start_matches("0x").replace([' ', ':'], "");
        let is_key = digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        match u128::from_str_radix(&digits, 16) {
            Ok(number) if is_key => Ok(Self(number.to_be_bytes())),
            // What was written may be a key with one slip in it, so it is not repeated.
            _ => Err(InvalidSetting("a key is 32 hexadecimal digits".into())),
        }
    }
}

/// The operator's key, as it was provisioned.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum OperatorKey {
    /// OP, from which OPc is derived with K.
    Op(Secret),
    /// OPc.
    Opc(Secret),
}

/// A subscriber's keys, as far as they were given.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SimKeys {
    /// The subscriber's own key.
    pub k: Option<Secret>,
    /// OP or OPc.
    pub operator: Option<OperatorKey>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_read_as_tools_write_it_and_never_shown() {
        let key: Secret = "0x000102030405060708090a0B0c0D0e0F".parse().unwrap();
        assert_eq!(key.expose().to_vec(), Vec::from_iter(0..16));
        assert_eq!("00010203 04050607 08090A0B 0C0D0E0F".parse::<Secret>().unwrap(), key);
        assert_eq!(format!("{:?}", OperatorKey::Op(key)), "Op(Secret(..))");
        for wrong in ["00102030405060708090a0b0c0d0e0f", "+00102030405060708090a0b0c0d0e0f", ""] {
            assert_eq!(wrong.parse::<Secret>().unwrap_err().to_string(), "a key is 32 hexadecimal digits");
        }
    }
}
