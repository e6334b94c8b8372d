//! Ranges of SUPIs, GPSIs and tracking area codes: numeric bounds or a pattern (TS 29.510 6.1.6.2.9).

use regex::bytes::{Regex, RegexBuilder};
use sbi_common::{Problem, ids::PlmnId};

use crate::json::{Attr, Deviations};

/// What compiling one document's patterns may cost.
const MAX_PATTERNS: usize = 256;
const PATTERN_BYTES: usize = 64 * 1024;

/// What reading one document notes and has used up.
#[derive(Debug, Default)]
pub(crate) struct ParseContext {
    pub(crate) deviations: Deviations,
    patterns: usize,
}

impl ParseContext {
    /// Compiles an ECMA-262 pattern, or gives `None` for one that is malformed or needs backtracking.
    pub(super) fn compile(&mut self, attr: &Attr, pattern: &str) -> Result<Option<Regex>, Problem> {
        self.patterns += 1;
        if self.patterns > MAX_PATTERNS {
            return Err(attr.invalid(format_args!("a profile may hold {MAX_PATTERNS} patterns at most")));
        }
        let mut builder = RegexBuilder::new(pattern);
        Ok(builder.unicode(false).size_limit(PATTERN_BYTES).dfa_size_limit(PATTERN_BYTES).build().ok())
    }
}

/// A SUPI, GPSI or tracking area code to look for in ranges.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Identifier {
    pub(crate) text: String,
    pub(crate) number: Option<u64>,
}

impl Identifier {
    pub(crate) fn identity(text: &str) -> Self {
        let digits = text.strip_prefix("imsi-").or_else(|| text.strip_prefix("msisdn-"));
        Self { number: digits.and_then(|digits| number(digits, 10)), text: text.to_owned() }
    }
}

fn number(digits: &str, radix: u32) -> Option<u64> {
    u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}

#[derive(Debug)]
pub(crate) enum Range {
    Numbers(u64, u64),
    Pattern {
        regex: Regex,
        /// What every match starts with.
        prefix: String,
    },
}

impl Range {
    /// Reads an array of SupiRange or IdentityRange.
    pub(super) fn identities(owner: &Attr, name: &str, context: &mut ParseContext) -> Result<Vec<Self>, Problem> {
        Self::list(owner, name, 10, context)
    }

    fn list(owner: &Attr, name: &str, radix: u32, context: &mut ParseContext) -> Result<Vec<Self>, Problem> {
        let mut ranges = Vec::new();
        owner.each(name, |range| {
            let mut deviate = |what: &str| context.deviations.note(format!("{name} has {what}"), "TS 29.510 6.1.6.2.9");
            let range = range.object()?;
            let mut bound = |name| {
                let value = range.get(name)?.value;
                let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                let plain = number(&text, radix);
                if plain.is_none() || !value.is_string() {
                    deviate("a bound that is not a string of digits");
                }
                plain.or(Identifier::identity(&text).number)
            };
            let bounds = bound("start").zip(bound("end"));
            let pattern = range.optional::<&str>("pattern")?;
            match bounds {
                Some((start, end)) if start > end => return Err(range.invalid("the range ends before it starts")),
                Some((start, end)) => ranges.push(Self::Numbers(start, end)),
                None if pattern.is_none() => deviate("a range with neither two bounds nor a pattern"),
                None => {}
            }
            if let Some(pattern) = pattern {
                // Hexadecimal digits come in either case.
                let (flags, prefix) = if radix == 16 { ("i", "") } else { ("", literal_prefix(pattern)) };
                match context.compile(range, &format!("^(?{flags}:{pattern})$"))? {
                    Some(regex) => ranges.push(Self::Pattern { regex, prefix: prefix.to_owned() }),
                    None => context.deviations.note(format!("{name} has an unusable pattern"), "TS 29.510 6.1.6.2.9"),
                }
            }
            Ok(())
        })?;
        Ok(ranges)
    }

    pub(crate) fn contains(&self, subject: &Identifier) -> bool {
        match self {
            Self::Numbers(start, end) => subject.number.is_some_and(|number| (*start..=*end).contains(&number)),
            Self::Pattern { regex, prefix } => {
                subject.text.starts_with(prefix) && regex.is_match(subject.text.as_bytes())
            }
        }
    }
}

/// The plain characters that a pattern starts with, 63 at most.
fn literal_prefix(pattern: &str) -> &str {
    if pattern.contains('|') {
        return "";
    }
    let pattern = pattern.strip_prefix('^').unwrap_or(pattern);
    let plain = pattern.bytes().take(63).take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'-').count();
    let last_is_optional = pattern[plain..].trim_start_matches('+').starts_with(['?', '*', '{', ')']);
    &pattern[..plain.saturating_sub(usize::from(last_is_optional))]
}

/// A tracking area (TS 29.571 5.4.4.4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Tai {
    pub(crate) plmn: PlmnId,
    pub(crate) tac: Identifier,
}

impl Tai {
    pub(crate) fn read(attr: &Attr) -> Result<Self, Problem> {
        let plmn = attr.require("plmnId")?.parse()?;
        let tac = attr.require("tac")?;
        let text = tac.text()?;
        let number = number(text, 16).filter(|_| matches!(text.len(), 4 | 6));
        let number = number.ok_or_else(|| tac.invalid("expected four or six hexadecimal digits"))?;
        Ok(Self { plmn, tac: Identifier { text: text.to_owned(), number: Some(number) } })
    }
}

/// `taiList` and `taiRangeList` together. Empty means everywhere.
#[derive(Debug, Default)]
pub(crate) struct Area(pub(crate) Vec<(PlmnId, Range)>);

impl Area {
    pub(super) fn read(info: &Attr, context: &mut ParseContext) -> Result<Self, Problem> {
        let single = |tai: Tai| Some((tai.plmn, Range::Numbers(tai.tac.number?, tai.tac.number?)));
        let mut ranges: Vec<_> = info.each("taiList", Tai::read)?.into_iter().filter_map(single).collect();
        info.each("taiRangeList", |entry| {
            let plmn: PlmnId = entry.require("plmnId")?.parse()?;
            ranges.extend(Range::list(entry, "tacRangeList", 16, context)?.into_iter().map(|range| (plmn, range)));
            Ok(())
        })?;
        Ok(Self(ranges))
    }

    pub(crate) fn covers(&self, tai: &Tai) -> bool {
        self.0.is_empty() || self.0.iter().any(|(plmn, range)| plmn.same_network(tai.plmn) && range.contains(&tai.tac))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_literal_prefix_stops_before_anything_optional() {
        for (pattern, prefix) in [
            ("^imsi-00101[0-9]{10}$", "imsi-00101"),
            ("imsi-0012?3", "imsi-001"),
            ("imsi-0012{0,2}", "imsi-001"),
            ("imsi-1+", "imsi-1"),
            ("imsi-1|nai-a", ""),
            ("(imsi-1)", ""),
            ("é", ""),
        ] {
            assert_eq!(literal_prefix(pattern), prefix, "{pattern}");
        }
    }

    #[test]
    fn a_pattern_must_match_the_whole_identity() {
        let info = json!({ "supiRanges": [{ "pattern": "imsi-00101\\d{2}" }] });
        let ranges = Range::identities(&Attr::root(&info), "supiRanges", &mut ParseContext::default()).unwrap();
        assert!(ranges[0].contains(&Identifier::identity("imsi-0010177")));
        assert!(!ranges[0].contains(&Identifier::identity("imsi-00101777")));
    }
}
