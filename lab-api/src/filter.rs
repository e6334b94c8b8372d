//! Which hops to show or export.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use sbi_types::flow::{Hop, Message};

use crate::{naming::operation, safe};

/// A test of hops, parsed from terms that must all hold.
///
/// | Term | Holds when |
/// |---|---|
/// | `node:udm1`, `from:amf`, `to:home-scp` | either end's, the sender's or the receiver's name contains it |
/// | `service:nudm-sdm` | the API's name contains it |
/// | `op:CreateSMContext` | the service operation's name contains it |
/// | `status:503`, `status:4xx`, `status:error`, `status:ok`, `status:none` | the status is that; `none` is no response |
/// | `priority:24`, `priority:0-8`, `priority:<24` | the message priority is in that range |
/// | `supi:0042` | the UE's SUPI contains it |
/// | `method:PUT`, `procedure:register`, `trace:4bf9` | that field contains it |
/// | `why:reselected` | a decision's code, words or clause contain it |
/// | `word`, `"two words"` | a name, the URI, a decision, a header or a body contains it |
///
/// Letter case is ignored. `a,b` after a key means either, and a leading `!` turns a term round.
///
/// ```
/// let filter: lab_api::Filter = "node:udm status:5xx,none !service:nnrf".parse()?;
/// # Ok::<(), lab_api::FilterError>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Filter {
    source: String,
    terms: Vec<Term>,
}

/// Why some text is no [`Filter`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", safe(.0))]
pub struct FilterError(String);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Term {
    negated: bool,
    any_of: Vec<Condition>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Condition {
    Contains(Field, String),
    Status(RangeInclusive<u16>),
    Failed,
    Unanswered,
    Priority(RangeInclusive<u16>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Field {
    Node,
    From,
    To,
    Service,
    Operation,
    Supi,
    Method,
    Procedure,
    Trace,
    Why,
    Anywhere,
}

const KEYS: &str = "node, from, to, service, op, status, priority, supi, method, procedure, trace, why and text";

impl Filter {
    /// Whether a hop passes.
    pub fn matches(&self, hop: &Hop) -> bool {
        self.terms.iter().all(|term| term.any_of.iter().any(|test| test.holds(hop)) != term.negated)
    }

    /// Whether every hop passes, for want of terms.
    pub fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }
}

impl FromStr for Filter {
    type Err = FilterError;

    fn from_str(text: &str) -> Result<Self, FilterError> {
        if text.matches('"').count() % 2 == 1 {
            return Err(FilterError("a quotation mark is not closed".into()));
        }
        let mut quoted = false;
        let words = text.split(|c: char| {
            quoted ^= c == '"';
            c.is_whitespace() && !quoted
        });
        let terms = words.filter(|word| !word.is_empty()).map(Term::parse).collect::<Result<_, _>>()?;
        Ok(Self { source: text.trim().to_owned(), terms })
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)
    }
}

impl Term {
    fn parse(word: &str) -> Result<Self, FilterError> {
        let (negated, word) = word.strip_prefix('!').map_or((false, word), |rest| (true, rest));
        // The scheme of a URL is no key, so a URL can be searched for as it stands.
        let is_key = |(key, rest): &(&str, &str)| {
            !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphabetic()) && !rest.starts_with("//")
        };
        let any_of = match word.split_once(':').filter(is_key) {
            Some((key, values)) if values.contains('"') => vec![Condition::parse(key, &values.replace('"', ""))?],
            Some((key, values)) => {
                values.split(',').map(|value| Condition::parse(key, value)).collect::<Result<_, _>>()?
            }
            None => vec![Condition::parse("text", &word.replace('"', ""))?],
        };
        Ok(Self { negated, any_of })
    }
}

impl Condition {
    fn parse(key: &str, value: &str) -> Result<Self, FilterError> {
        let wrong = |expected: &str| FilterError(format!("{key}: takes {expected}, not \"{value}\""));
        let field = match key.to_ascii_lowercase().as_str() {
            "status" => return Self::status(value).ok_or_else(|| wrong("a code, a class like 5xx, ok, error or none")),
            "priority" | "prio" => {
                return range(value, 0, 31).map(Self::Priority).ok_or_else(|| wrong("0 to 31, as in 24, 0-8 or <24"));
            }
            "node" => Field::Node,
            "from" => Field::From,
            "to" => Field::To,
            "service" => Field::Service,
            "operation" | "op" => Field::Operation,
            "supi" | "ue" => Field::Supi,
            "method" => Field::Method,
            "procedure" => Field::Procedure,
            "trace" => Field::Trace,
            "why" => Field::Why,
            "text" => Field::Anywhere,
            _ => {
                return Err(FilterError(format!("\"{key}:\" is no key (quote it to search for it); there are {KEYS}")));
            }
        };
        if value.is_empty() {
            return Err(FilterError(format!("{key}: needs something to look for")));
        }
        Ok(Self::Contains(field, value.to_owned()))
    }

    fn status(value: &str) -> Option<Self> {
        Some(match value.to_ascii_lowercase().as_bytes() {
            b"ok" => Self::Status(100..=399),
            b"error" | b"failed" => Self::Failed,
            b"none" => Self::Unanswered,
            [class @ b'1'..=b'5', b'x', b'x'] => {
                let first = u16::from(class - b'0') * 100;
                Self::Status(first..=first + 99)
            }
            _ => Self::Status(range(value, 100, 599)?),
        })
    }

    fn holds(&self, hop: &Hop) -> bool {
        match self {
            Self::Contains(field, needle) => field.contains(hop, needle.as_bytes()),
            Self::Status(range) => hop.status.is_some_and(|status| range.contains(&status)),
            Self::Failed => hop.failed(),
            Self::Unanswered => hop.status.is_none(),
            Self::Priority(range) => range.contains(&hop.priority.get().into()),
        }
    }
}

/// `7`, `0-8`, `<24`, `<=24`, `>8` or `>=8`, if that is some part of `least..=most`.
fn range(text: &str, min: u16, max: u16) -> Option<RangeInclusive<u16>> {
    let digits = text.trim_start_matches(['<', '>', '=']);
    let number = |digits: &str| digits.parse::<u16>().ok().filter(|number| (min..=max).contains(number));
    let range = match (text.strip_suffix(digits)?, digits.split_once('-')) {
        ("", Some((first, last))) => number(first)?..=number(last)?,
        ("" | "=", None) => number(digits)?..=number(digits)?,
        ("<", None) => min..=number(digits)?.checked_sub(1)?,
        ("<=", None) => min..=number(digits)?,
        (">", None) => number(digits)? + 1..=max,
        (">=", None) => number(digits)?..=max,
        _ => return None,
    };
    (!range.is_empty()).then_some(range)
}

impl Field {
    fn contains(self, hop: &Hop, needle: &[u8]) -> bool {
        let in_bytes = |bytes: &[u8]| bytes.windows(needle.len()).any(|window| window.eq_ignore_ascii_case(needle));
        let has = |text: &str| in_bytes(text.as_bytes());
        let in_message = |message: &Message| {
            message.headers.iter().any(|(name, value)| has(name) || has(value)) || in_bytes(&message.body)
        };
        match self {
            Self::Node => has(&hop.from) || has(&hop.to),
            Self::From => has(&hop.from),
            Self::To => has(&hop.to),
            Self::Service => has(hop.service()),
            Self::Operation => operation(hop).is_some_and(|name| has(&name)),
            Self::Supi => hop.supi.as_deref().is_some_and(has),
            Self::Method => has(&hop.method),
            Self::Procedure => hop.procedure.as_deref().is_some_and(has),
            Self::Trace => has(&hop.trace),
            Self::Why => hop.decisions.iter().any(|why| has(&why.code) || has(&why.text) || has(&why.clause)),
            Self::Anywhere => {
                let fields = [Self::Node, Self::Method, Self::Supi, Self::Procedure, Self::Why];
                has(&hop.uri)
                    || fields.into_iter().any(|field| field.contains(hop, needle))
                    || hop.error.as_deref().is_some_and(has)
                    || in_message(&hop.request)
                    || in_message(&hop.response)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::failover;

    fn passing(filter: &str) -> String {
        let filter: Filter = filter.parse().unwrap();
        failover().iter().filter(|hop| filter.matches(hop)).map(|hop| hop.id.as_str()).collect()
    }

    #[test]
    fn each_kind_of_term_picks_its_hops() {
        for (filter, hops) in [
            ("", "abcde"),
            ("node:SMF2", "cd"),
            ("from:smf2", "d"),
            ("to:smf1,udm1", "be"),
            ("service:nudm", "de"),
            ("op:sdm_get", "de"),
            ("status:200", "ac"),
            ("status:4xx", "de"),
            ("status:>=201", "de"),
            ("status:error", "bde"),
            ("status:ok", "ac"),
            ("status:none", "b"),
            ("priority:22", "abc"),
            ("priority:<22", "de"),
            ("priority:0-21 to:scp", "d"),
            ("supi:0001", "abcde"),
            ("supi:0002", ""),
            ("method:get", "de"),
            ("procedure:modify", "a"),
            ("why:6.12.1", "c"),
            ("!node:smf", "ae"),
            ("data_not_found", "de"),
            ("\"connection refused\"", "b"),
            ("routing-binding", "a"),
            ("https://udm1", "e"),
        ] {
            assert_eq!(passing(filter), hops, "{filter}");
        }
    }

    #[test]
    fn a_mistake_is_named() {
        for (filter, cause) in [
            ("stauts:200", "\"stauts:\" is no key"),
            ("status:99", "not \"99\""),
            ("priority:32", "0 to 31"),
            ("priority:9-3", "0 to 31"),
            ("node:", "needs something"),
            ("\"open", "not closed"),
            ("status:\x1b", r"\x1b"),
        ] {
            let error = filter.parse::<Filter>().unwrap_err().to_string();
            assert!(error.contains(cause), "{filter}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_term_and_its_negation_share_out_the_hops(term in "(status:|priority:|node:|)[-<>=,:\"a-fxé0-9]{0,5}") {
            if let (Ok(plain), Ok(negated)) = (term.parse::<Filter>(), format!("!{term}").parse::<Filter>()) {
                prop_assert!(failover().iter().all(|hop| plain.matches(hop) != negated.matches(hop)));
            }
        }
    }
}
