//! Feature negotiation (6.6.2).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The optional features of one API that a party supports (TS 29.571 5.2.2). Features are numbered
/// from 1, which is the lowest bit of the last hexadecimal digit.
///
/// ```
/// use sbi_types::features::SupportedFeatures;
///
/// let theirs: SupportedFeatures = "0A1".parse()?;
/// let agreed = theirs.intersection(&SupportedFeatures::of([1, 2, 6]));
/// assert_eq!(agreed.to_string(), "21");
/// assert!(agreed.has(6) && theirs.covers(&agreed));
/// # Ok::<(), sbi_types::features::InvalidFeatures>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Hash, Default)]
pub struct SupportedFeatures {
    /// Four features to a digit, the lowest first; the last digit is never zero.
    digits: Vec<u8>,
}

/// Text that is not a bit mask of features.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("supported features must be hexadecimal digits, but the character at offset {offset} is not")]
pub struct InvalidFeatures {
    offset: usize,
}

impl SupportedFeatures {
    /// These features. There is no feature 0.
    pub fn of(features: impl IntoIterator<Item = u16>) -> Self {
        let mut digits = Vec::new();
        for bit in features.into_iter().filter_map(|feature| usize::from(feature).checked_sub(1)) {
            digits.resize(digits.len().max(bit / 4 + 1), 0);
            digits[bit / 4] |= 1 << (bit % 4);
        }
        Self { digits }
    }

    /// Reads the wire form, which may be empty.
    pub fn parse(text: &str) -> Result<Self, InvalidFeatures> {
        let digit =
            |(offset, c): (usize, char)| c.to_digit(16).map(|digit| digit as u8).ok_or(InvalidFeatures { offset });
        let mut digits = text.char_indices().map(digit).collect::<Result<Vec<_>, _>>()?;
        digits.reverse();
        Ok(Self::trimmed(digits))
    }

    fn trimmed(mut digits: Vec<u8>) -> Self {
        while digits.pop_if(|digit| *digit == 0).is_some() {}
        Self { digits }
    }

    /// Whether this feature is supported.
    pub fn has(&self, feature: u16) -> bool {
        let Some(bit) = usize::from(feature).checked_sub(1) else { return false };
        self.digits.get(bit / 4).is_some_and(|digit| digit & (1 << (bit % 4)) != 0)
    }

    /// Whether no feature is supported.
    pub fn is_empty(&self) -> bool {
        self.digits.is_empty()
    }

    /// What both support: the producer's answer in a negotiation.
    #[must_use]
    pub fn intersection(&self, other: &Self) -> Self {
        Self::trimmed(self.digits.iter().zip(&other.digits).map(|(ours, theirs)| ours & theirs).collect())
    }

    /// Whether every feature of `required` is supported.
    pub fn covers(&self, required: &Self) -> bool {
        self.intersection(required) == *required
    }
}

impl FromStr for SupportedFeatures {
    type Err = InvalidFeatures;

    fn from_str(text: &str) -> Result<Self, InvalidFeatures> {
        Self::parse(text)
    }
}

impl fmt::Display for SupportedFeatures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_empty() {
            return f.write_str("0");
        }
        self.digits.iter().rev().try_for_each(|digit| write!(f, "{digit:X}"))
    }
}

impl Serialize for SupportedFeatures {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SupportedFeatures {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(input)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_numbered_from_the_last_digit() {
        let features = SupportedFeatures::parse("0080000000000000000000000000000000012").unwrap();
        assert_eq!((0..200).filter(|&feature| features.has(feature)).collect::<Vec<_>>(), [2, 5, 140]);
        assert_eq!(features, SupportedFeatures::of([140, 2, 5, 0]));
    }

    #[test]
    fn masks_of_different_lengths_are_aligned_on_the_right() {
        let (long, short) = (SupportedFeatures::parse("f01").unwrap(), SupportedFeatures::parse("3").unwrap());
        assert_eq!(long.intersection(&short).to_string(), "1");
        assert!(!long.covers(&short) && !short.covers(&long));
        assert!(short.covers(&SupportedFeatures::parse("").unwrap()));
    }

    #[test]
    fn json_holds_the_mask_as_a_string_of_hexadecimal_digits() {
        assert_eq!(serde_json::to_string(&SupportedFeatures::default()).unwrap(), r#""0""#);
        let error = serde_json::from_str::<SupportedFeatures>(r#""0x1""#).unwrap_err();
        assert!(error.to_string().contains("offset 1"), "{error}");
    }
}
