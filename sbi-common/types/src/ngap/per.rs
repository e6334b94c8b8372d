//! As much of the aligned packed encoding rules (ITU-T X.691) as the transfers need.

/// Why octets could not be read as a transfer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// A field runs past the end.
    #[error("the NGAP transfer is cut short")]
    Short,
    /// It holds something that may be valid, but that this decoder does not read.
    #[error("the NGAP transfer has {0}, which is not supported")]
    Unsupported(&'static str),
}

#[derive(Default)]
pub(super) struct Writer {
    octets: Vec<u8>,
    /// The bits of the last octet that are still unused.
    free: u32,
}

impl Writer {
    /// The octets that `write` makes.
    pub(super) fn make(write: impl FnOnce(&mut Self)) -> Vec<u8> {
        let mut writer = Self::default();
        write(&mut writer);
        writer.octets
    }

    /// The lowest `width` bits of `value`.
    pub(super) fn bits(&mut self, width: u32, value: u8) {
        for position in (0..width).rev() {
            if self.free == 0 {
                self.octets.push(0);
                self.free = 8;
            }
            self.free -= 1;
            let last = self.octets.len() - 1;
            self.octets[last] |= (value >> position & 1) << self.free;
        }
    }

    /// Whole octets, from the next octet boundary.
    pub(super) fn octets(&mut self, octets: &[u8]) {
        self.free = 0;
        self.octets.extend(octets);
    }

    /// The start of an extensible SEQUENCE: no additions, and which optional components follow.
    pub(super) fn sequence(&mut self, present: &[bool]) {
        self.bits(1, 0);
        present.iter().for_each(|&is_present| self.bits(1, is_present.into()));
    }

    /// A value within the root of an extensible ENUMERATED or INTEGER.
    pub(super) fn root(&mut self, width: u32, value: u8) {
        self.bits(1, 0);
        self.bits(width, value);
    }

    /// An open type: a length, and an encoding of its own.
    pub(super) fn open(&mut self, value: &[u8]) {
        match value.len() as u16 {
            length @ ..0x80 => self.octets(&[length as u8]),
            length => self.octets(&(0x8000 | length).to_be_bytes()),
        }
        self.octets(value);
    }
}

pub(super) struct Reader<'a> {
    octets: &'a [u8],
    /// In bits.
    position: usize,
}

/// The start of a SEQUENCE with `N` optional components before its `iE-Extensions`.
pub(super) struct Sequence<const N: usize> {
    pub(super) present: [bool; N],
    has_extension_ies: bool,
    has_additions: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn new(octets: &'a [u8]) -> Self {
        Self { octets, position: 0 }
    }

    pub(super) fn flag(&mut self) -> Result<bool, Malformed> {
        let octet = self.octets.get(self.position / 8).ok_or(Malformed::Short)?;
        let bit = octet >> (7 - self.position % 8) & 1;
        self.position += 1;
        Ok(bit == 1)
    }

    pub(super) fn bits(&mut self, width: u32) -> Result<u8, Malformed> {
        (0..width).try_fold(0, |value, _| Ok(value << 1 | u8::from(self.flag()?)))
    }

    pub(super) fn octets(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        let start = self.position.div_ceil(8);
        self.position = (start + count) * 8;
        self.octets.get(start..start + count).ok_or(Malformed::Short)
    }

    /// An unsigned number of up to eight whole octets.
    pub(super) fn number(&mut self, octets: usize) -> Result<u64, Malformed> {
        Ok(self.octets(octets)?.iter().fold(0, |value, &octet| value << 8 | u64::from(octet)))
    }

    /// The extension bit of a type whose later values this decoder does not know.
    pub(super) fn within_root(&mut self) -> Result<(), Malformed> {
        if self.flag()? { Err(Malformed::Unsupported("a value from a later release")) } else { Ok(()) }
    }

    pub(super) fn root(&mut self, width: u32) -> Result<u8, Malformed> {
        self.within_root()?;
        self.bits(width)
    }

    pub(super) fn open(&mut self) -> Result<&'a [u8], Malformed> {
        let length = match self.number(1)? {
            short @ ..0x80 => short,
            high @ ..0xc0 => (high & 0x3f) << 8 | self.number(1)?,
            _ => return Err(Malformed::Unsupported("a field of 16 KiB or more")),
        };
        self.octets(length as usize)
    }

    /// The id and value of a ProtocolIE-Field or a ProtocolExtensionField.
    pub(super) fn field(&mut self) -> Result<(u16, &'a [u8]), Malformed> {
        let id = self.number(2)? as u16;
        let _criticality = self.bits(2)?;
        Ok((id, self.open()?))
    }

    pub(super) fn sequence<const N: usize>(&mut self) -> Result<Sequence<N>, Malformed> {
        let has_additions = self.flag()?;
        let mut present = [false; N];
        for is_present in &mut present {
            *is_present = self.flag()?;
        }
        Ok(Sequence { present, has_extension_ies: self.flag()?, has_additions })
    }

    /// Skips a SEQUENCE's extensions, to reach what follows it.
    pub(super) fn end<const N: usize>(&mut self, sequence: &Sequence<N>) -> Result<(), Malformed> {
        if sequence.has_extension_ies {
            for _ in 0..=self.number(2)? {
                self.field()?;
            }
        }
        // NGAP grows by extension IEs, and no release has used the other way.
        if sequence.has_additions { Err(Malformed::Unsupported("an extension addition")) } else { Ok(()) }
    }

    /// A SEQUENCE OF 1 to 64 items, as every list of QoS flows is.
    pub(super) fn list<T>(&mut self, read: impl Fn(&mut Self) -> Result<T, Malformed>) -> Result<Vec<T>, Malformed> {
        (0..=self.bits(6)?).map(|_| read(self)).collect()
    }
}
