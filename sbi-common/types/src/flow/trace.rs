use std::fmt;

use http::{HeaderName, HeaderValue};

/// The header of W3C Trace Context.
pub const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

/// The W3C trace id that ties a procedure's hops together. It prints as 32 hexadecimal digits.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TraceId(u128);

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// One hop's place in a trace: the content of `traceparent`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    /// The trace.
    pub trace: TraceId,
    /// The hop's own id, which is never 0.
    pub id: u64,
    /// Whether every node is to record the call.
    pub sampled: bool,
}

impl Span {
    /// The first hop of a new trace.
    pub fn start(sampled: bool) -> Self {
        Self { trace: TraceId(fastrand::u128(1..)), id: fastrand::u64(1..), sampled }
    }

    /// Another hop of the same trace.
    #[must_use]
    pub fn child(self) -> Self {
        Self { id: fastrand::u64(1..), ..self }
    }

    /// Reads a `traceparent`, unless it is malformed.
    pub fn parse(value: &HeaderValue) -> Option<Self> {
        let mut fields = value.to_str().ok()?.split('-');
        let mut field = |length| {
            let digits = fields.next().filter(|digits| digits.len() == length && !digits.starts_with('+'))?;
            u128::from_str_radix(digits, 16).ok()
        };
        let _version = field(2)?;
        let trace = field(32)?;
        let id = field(16)?;
        let flags = field(2)?;
        (trace != 0 && id != 0).then_some(Self { trace: TraceId(trace), id: id as u64, sampled: flags & 1 == 1 })
    }

    /// The `traceparent` to send.
    pub fn header_value(self) -> Option<HeaderValue> {
        // Every hop sends one, and `format!` is slow at this.
        let mut text = *b"00-00000000000000000000000000000000-0000000000000000-00";
        for (digits, number) in [(3..35, self.trace.0), (36..52, self.id.into()), (53..55, self.sampled.into())] {
            for (shift, digit) in (0..128).step_by(4).zip(text[digits].iter_mut().rev()) {
                *digit = b"0123456789abcdef"[(number >> shift) as usize & 15];
            }
        }
        HeaderValue::from_bytes(&text).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_traceparent_reads_back_and_a_malformed_one_is_ignored() {
        let span = Span::start(true);
        assert_eq!(Span::parse(&span.header_value().unwrap()), Some(span));
        for bad in ["", "00-1-2-01", "00-00000000000000000000000000000000-0000000000000001-01"] {
            assert_eq!(Span::parse(&HeaderValue::from_static(bad)), None);
        }
    }
}
