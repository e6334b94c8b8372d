//! Octet strings as the SBI writes them.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// `N` octets, which are twice as many hexadecimal digits in JSON. It has no `Debug`, since some are keys.
#[derive(Clone, Copy)]
pub(crate) struct Hex<const N: usize>(pub(crate) [u8; N]);

pub(crate) fn encode(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let (pairs, []) = text.as_bytes().as_chunks() else { return None };
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}

/// `N` octets of a longer string, from `start` on. Every caller's range is fixed by its algorithm.
pub(crate) fn octets<const N: usize>(source: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|index| source[start + index])
}

impl<const N: usize> Hex<N> {
    /// Octets that nobody can predict, whatever the lab's seed.
    pub(crate) fn random() -> Result<Self, aws_lc_rs::error::Unspecified> {
        let mut octets = [0; N];
        aws_lc_rs::rand::fill(&mut octets)?;
        Ok(Self(octets))
    }
}

/// Takes as long wherever the two differ.
impl<const N: usize> PartialEq for Hex<N> {
    fn eq(&self, other: &Self) -> bool {
        aws_lc_rs::constant_time::verify_slices_are_equal(&self.0, &other.0).is_ok()
    }
}

impl<const N: usize> fmt::Display for Hex<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&encode(&self.0))
    }
}

impl<const N: usize> FromStr for Hex<N> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let octets = decode(text).and_then(|octets| octets.try_into().ok());
        octets.map(Self).ok_or_else(|| format!("expected {} hexadecimal digits", 2 * N))
    }
}

impl<const N: usize> Serialize for Hex<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de, const N: usize> Deserialize<'de> for Hex<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
    }
}

#[cfg(test)]
pub(super) fn of<const N: usize>(text: &str) -> [u8; N] {
    text.parse::<Hex<N>>().unwrap().0
}
