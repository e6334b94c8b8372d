//! Dates in headers, and the two headers that make a deadline.

use std::{
    fmt,
    time::{Duration, SystemTime},
};

use chrono::{DateTime, NaiveDateTime, Utc};

use super::reader::{ParseResult, Reader, Value, is_day_name};

/// The last second that has a four-digit year.
const LAST_SECOND: i64 = 253_402_300_799;

/// The day's name adds nothing, and one of the specification's own examples has it wrong.
fn without_day_name(text: &str) -> &str {
    text.split_once(',').filter(|(day, _)| is_day_name(day)).map_or(text, |(_, date)| date).trim()
}

/// A time to the second, as in LCI, OCI and bindings. Later is greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The current second.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// From seconds since 1970, held to the years 1970 to 9999.
    pub fn from_unix(seconds: i64) -> Self {
        Self(seconds.clamp(0, LAST_SECOND))
    }

    /// Seconds since 1970.
    pub fn unix(self) -> i64 {
        self.0
    }

    /// One second later: the earliest timestamp that replaces this one.
    #[must_use]
    pub fn next(self) -> Self {
        Self::from_unix(self.0 + 1)
    }

    pub(super) fn read(value: Value<'_>) -> ParseResult<Self> {
        DateTime::parse_from_rfc2822(without_day_name(value.text))
            .map(|time| Self::from_unix(time.timestamp()))
            .map_err(|_| value.expected("a date such as Tue, 04 Feb 2020 08:49:37 GMT"))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
        Self::from_unix(seconds.try_into().unwrap_or(i64::MAX))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::<Utc>::from_timestamp(self.0, 0).unwrap_or_default();
        write!(f, "{}", time.format("%a, %d %b %Y %H:%M:%S GMT"))
    }
}

/// `3gpp-Sbi-Sender-Timestamp` (5.2.3.3.2), to the millisecond.
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(SenderTimestamp::from_unix_millis(1_500).to_string(), "Thu, 01 Jan 1970 00:00:01.500 GMT");
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SenderTimestamp(i64);

impl SenderTimestamp {
    /// The current millisecond.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// From milliseconds since 1970, held to the years 1970 to 9999.
    pub fn from_unix_millis(millis: i64) -> Self {
        Self(millis.clamp(0, LAST_SECOND * 1000 + 999))
    }

    /// Milliseconds since 1970.
    pub fn unix_millis(self) -> i64 {
        self.0
    }

    /// The time on the system's clock.
    pub fn time(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.0.unsigned_abs())
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const EXPECTED: &str = "a time such as Sun, 04 Aug 2019 08:49:37.845 GMT";
        let value = reader.remainder(EXPECTED)?;
        let text = without_day_name(value.text.trim_matches('"')).to_ascii_uppercase();
        let time = NaiveDateTime::parse_from_str(&text, "%d %b %Y %H:%M:%S%.f GMT")
            .or_else(|_| NaiveDateTime::parse_from_str(&text, "%d %b %Y %H:%M.%3f GMT"))
            .map_err(|_| value.expected(EXPECTED))?;
        if value.text.len() != "Sun, 04 Aug 2019 08:49:37.845 GMT".len() {
            reader.depart(value.at, "the time is not in the fixed form with milliseconds");
        }
        reader.explain("time", value.text, "With 3gpp-Sbi-Max-Rsp-Time, it shows that a request is too old to serve.");
        Ok(Self::from_unix_millis(time.and_utc().timestamp_millis()))
    }
}

impl From<SystemTime> for SenderTimestamp {
    fn from(time: SystemTime) -> Self {
        let millis = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis();
        Self::from_unix_millis(millis.try_into().unwrap_or(i64::MAX))
    }
}

impl fmt::Display for SenderTimestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = DateTime::<Utc>::from_timestamp_millis(self.0).unwrap_or_default();
        write!(f, "{}", time.format("%a, %d %b %Y %H:%M:%S%.3f GMT"))
    }
}

/// `3gpp-Sbi-Max-Rsp-Time` (5.2.3.3.3). At most 99,999 ms is sent.
///
/// ```
/// # use sbi_types::headers::*;
/// assert_eq!(MaxRspTime::parse("2500")?.0.as_secs_f64(), 2.5);
/// # Ok::<(), HeaderError>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct MaxRspTime(pub Duration);

impl MaxRspTime {
    const MAX_MILLIS: u32 = 99_999;

    pub(super) fn read(reader: &mut Reader<'_>) -> ParseResult<Self> {
        const EXPECTED: &str = "milliseconds, from 0 to 99999";
        let millis = reader.run_of(|c| c.is_ascii_digit(), EXPECTED)?.number(Self::MAX_MILLIS, EXPECTED)?;
        reader.explain("milliseconds", millis, "Counted from 3gpp-Sbi-Sender-Timestamp; after it nobody is waiting.");
        Ok(Self(Duration::from_millis(millis.into())))
    }
}

impl fmt::Display for MaxRspTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.0.as_millis().min(Self::MAX_MILLIS.into()))
    }
}
