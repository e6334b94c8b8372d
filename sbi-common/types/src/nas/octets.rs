//! The layouts of information elements (TS 24.007 11.2).

/// Why octets are not a 5GSM message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// An element runs past the end.
    #[error("the 5GSM message is cut short")]
    Short,
    /// It belongs to another protocol, such as 5GMM.
    #[error("the N1 message is not 5GSM: its protocol discriminator is {0:#04x}")]
    Protocol(u8),
    /// Its type is not in [`MessageType`](super::MessageType).
    #[error("the 5GSM message type {0:#04x} is not supported")]
    MessageType(u8),
}

/// Octets that remain to be read.
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn take(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..length).ok_or(Malformed::Short)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.take(N)?.try_into().map_err(|_| Malformed::Short)
    }

    pub(super) fn byte(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_be_bytes)
    }

    /// A value behind a length of one octet.
    pub(super) fn value(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.byte()?;
        self.take(length.into())
    }

    /// A value behind a length of two octets.
    pub(super) fn long_value(&mut self) -> Result<&'a [u8], Malformed> {
        let length = u16::from_be_bytes(self.array()?);
        self.take(length.into())
    }

    /// Items until nothing remains.
    pub(super) fn all<T>(mut self, read: impl Fn(&mut Self) -> Result<T, Malformed>) -> Result<Vec<T>, Malformed> {
        let mut items = Vec::new();
        while !self.0.is_empty() {
            items.push(read(&mut self)?);
        }
        Ok(items)
    }
}

/// The counterpart of [`Reader::value`]. What the length cannot count is cut off.
pub(super) fn put_value(out: &mut Vec<u8>, value: &[u8]) {
    let length = u8::try_from(value.len()).unwrap_or(u8::MAX);
    out.push(length);
    out.extend(&value[..length.into()]);
}

/// The counterpart of [`Reader::long_value`].
pub(super) fn put_long_value(out: &mut Vec<u8>, value: &[u8]) {
    let length = u16::try_from(value.len()).unwrap_or(u16::MAX);
    out.extend(length.to_be_bytes());
    out.extend(&value[..length.into()]);
}

/// TS 24.007 11.2.4: these identifiers have a length of two octets.
pub(super) fn is_long(iei: u8) -> bool {
    iei >> 4 == 7
}

/// An optional element that has a length. One with no value is left out.
pub(super) fn put_element(out: &mut Vec<u8>, iei: u8, value: &[u8]) {
    if value.is_empty() {
        return;
    }
    out.push(iei);
    if is_long(iei) { put_long_value(out, value) } else { put_value(out, value) }
}
