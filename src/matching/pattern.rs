//! The two kinds of value that an expectation gives: an amount, and a pattern for text.

use std::{fmt, str::FromStr};

/// Whether a name fits a pattern in which `*` stands for any text.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    let Some((head, pattern)) = pattern.split_once('*') else { return pattern == name };
    let (middle, tail) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let rest = name.strip_prefix(head).and_then(|rest| rest.strip_suffix(tail));
    rest.and_then(|rest| middle.split('*').try_fold(rest, |rest, part| Some(rest.split_once(part)?.1))).is_some()
}

/// A number or a range: `3`, `at least 3`, `at most 3`, `40 to 60` or `5xx`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Amount {
    least: f64,
    most: f64,
}

impl Amount {
    pub(crate) const SOME: Self = Self { least: 1.0, most: f64::INFINITY };

    pub(crate) fn holds(self, number: f64) -> bool {
        (self.least..=self.most).contains(&number)
    }

    /// Whether a number falls short of it.
    pub(crate) fn exceeds(self, number: f64) -> bool {
        number < self.least
    }
}

impl FromStr for Amount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = |text: &str| text.trim().trim_end_matches('%').parse::<f64>().ok().filter(|it| it.is_finite());
        let after = |words: [&str; 2]| words.iter().find_map(|word| text.strip_prefix(word)).and_then(number);
        let between = |word: &str| text.split_once(word).and_then(|(least, most)| number(least).zip(number(most)));
        let class = text.strip_suffix("xx").filter(|digit| digit.len() == 1).and_then(number);
        let bounds = (number(text).map(|exact| (exact, exact)))
            .or_else(|| after(["at least ", ">="]).map(|least| (least, f64::INFINITY)))
            .or_else(|| after(["at most ", "<="]).map(|most| (f64::NEG_INFINITY, most)))
            .or_else(|| between(" to "))
            .or_else(|| class.map(|digit| (digit * 100.0, digit * 100.0 + 99.0)));
        let amount = bounds.filter(|(least, most)| least <= most).map(|(least, most)| Self { least, most });
        amount.ok_or_else(|| format!("{text:?} is not an amount (such as 3, at least 3, at most 3 or 40 to 60)"))
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self { least, most } if least == most => write!(f, "{least}"),
            Self { least, most: f64::INFINITY } => write!(f, "at least {least}"),
            Self { least: f64::NEG_INFINITY, most } => write!(f, "at most {most}"),
            Self { least, most } => write!(f, "{least} to {most}"),
        }
    }
}

/// What a value must be like.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Pattern {
    negated: bool,
    kind: Kind,
    text: String,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Present,
    /// `*` stands for any text.
    Like,
    Exactly,
    Has,
    Within(Amount),
}

impl Pattern {
    /// Whether it holds for a thing that has these values: none if it is absent, and several if it is
    /// a list such as a hop's decisions.
    pub(crate) fn holds(&self, values: &[String]) -> bool {
        values.iter().any(|value| self.is_about(value)) != self.negated
    }

    /// Whether a value is one of those that it asks for, or with `not` rules out.
    pub(crate) fn is_about(&self, value: &str) -> bool {
        match self.kind {
            Kind::Present => true,
            Kind::Like => matches(&self.text, value),
            Kind::Exactly => value == self.text,
            Kind::Has => value.contains(&self.text),
            Kind::Within(amount) => value.parse().is_ok_and(|number| amount.holds(number)),
        }
    }

    /// What follows its operator.
    pub(crate) fn written(&self) -> &str {
        &self.text
    }

    /// The one word that it compares with, unless it says `exactly`.
    pub(crate) fn literal(&self) -> Option<&str> {
        (self.kind == Kind::Like && !self.text.contains('*')).then_some(&self.text)
    }

    pub(crate) fn text(&mut self) -> &mut String {
        &mut self.text
    }

    /// The name or `*` pattern that it compares with.
    pub(crate) fn name(&self) -> Option<&str> {
        matches!(self.kind, Kind::Like | Kind::Exactly).then_some(&self.text)
    }
}

impl FromStr for Pattern {
    type Err = String;

    fn from_str(given: &str) -> Result<Self, String> {
        let (negated, text) = given.strip_prefix("not ").map_or((false, given), |rest| (true, rest));
        // One number is compared as text, so that 01 is not 1.
        let range = text.parse::<Amount>().ok().filter(|amount| amount.least < amount.most);
        let (negated, kind, text) = match (text, text.split_once(' '), range) {
            ("present", ..) => (negated, Kind::Present, ""),
            ("absent", ..) => (!negated, Kind::Present, ""),
            (_, Some(("has", part)), _) => (negated, Kind::Has, part),
            (_, Some(("lacks", part)), _) => (!negated, Kind::Has, part),
            (_, Some(("exactly", whole)), _) => (negated, Kind::Exactly, whole),
            (.., Some(amount)) => (negated, Kind::Within(amount), text),
            _ if let Some(meant) = operator_meant(text) => {
                return Err(format!(
                    "unknown operator in `{text}`; did you mean `{meant}`? For this very text, write `exactly {text}`"
                ));
            }
            _ => (negated, Kind::Like, text),
        };
        Ok(Self { negated, kind, text: text.to_owned() })
    }
}

/// The operators of other tools, and ours for each. `#` stands for what follows.
const FOREIGN_OPERATORS: [(&str, &str); 8] = [
    ("contains |contain |includes |include |have |hsa |has: ", "has #"),
    ("excludes |lack |lakcs |lacks: ", "lacks #"),
    ("starts with |starts-with |startswith |begins with ", "#*"),
    ("ends with |ends-with |endswith ", "*#"),
    ("matches |regex |like |=~ ", "a text in which * stands for any"),
    ("equals |equal |eq |== ", "exactly #"),
    ("!= |!=|isnt |is not |nto ", "not #"),
    ("at least |at most ", "a number after it"),
];
const FOREIGN_COMPARISONS: [(&str, &str); 2] = [
    (">|more than|greater than|above|over|min|gt|gte", "at least"),
    ("<|less than|fewer than|below|under|max|lt|lte", "at most"),
];

/// What a text was probably meant to be, if it looks like an operator and is none. As a plain text it would
/// match nothing, and so pass under `not` or with `count: 0`.
fn operator_meant(text: &str) -> Option<String> {
    let is_near = |given: &str, word: &str, edits: usize| strsim::damerau_levenshtein(given, word) <= edits;
    if let Some(word) = ["present", "absent"].into_iter().find(|word| is_near(text, word, 1)) {
        return Some(word.to_owned());
    } else if text.parse::<Amount>().is_ok() {
        return None;
    }
    let (words, number) = text.split_at(text.find(|letter: char| letter.is_ascii_digit()).unwrap_or(text.len()));
    if number.parse::<f64>().is_ok() {
        let foreign = FOREIGN_COMPARISONS.iter().find(|(theirs, _)| {
            theirs.split('|').any(|it| it == words.trim() && (it.len() == 1 || words.ends_with(' ')))
        });
        let misspelt =
            || ["at least", "at most"].into_iter().find(|ours| is_near(&words.trim().to_lowercase(), ours, 2));
        if let Some(ours) = foreign.map(|(_, ours)| *ours).or_else(misspelt) {
            return Some(format!("{ours} {number}"));
        }
    }
    if let Some((first, rest)) = text.split_once(' ')
        && let Some(ours) = ["exactly", "lacks"].into_iter().find(|ours| is_near(first, ours, 1))
    {
        return Some(format!("{ours} {rest}"));
    }
    FOREIGN_OPERATORS.iter().find_map(|(theirs, ours)| {
        let rest = theirs.split('|').find_map(|word| text.strip_prefix(word))?;
        Some(ours.replace('#', rest))
    })
}

/// Continues a sentence whose subject is the value.
impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.negated) {
            (Kind::Present, false) => write!(f, "is present"),
            (Kind::Present, true) => write!(f, "is absent"),
            (Kind::Has, false) => write!(f, "has {}", self.text),
            (Kind::Has, true) => write!(f, "lacks {}", self.text),
            (_, false) => write!(f, "is {}", self.text),
            (_, true) => write!(f, "is not {}", self.text),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn each_form_of_pattern_takes_what_it_says_and_nothing_else() {
        let cases: &[(&str, &[&str], &[&str])] = &[
            ("home-udm*", &["home-udm1"], &["visited-udm1"]),
            ("01", &["01"], &["1"]),
            ("5xx", &["503"], &["404"]),
            ("at least 3", &["3"], &["three"]),
            ("40 to 60%", &["60"], &["60.5"]),
            ("not reselected", &["selected", "targeted"], &["selected", "reselected"]),
            ("present", &[""], &[]),
            ("absent", &[], &[""]),
            ("has bl=nf-set", &["bl=nf-set; nfset=x"], &["bl=nf-instance"]),
            ("lacks imsi-", &["suci-0"], &["/imsi-001"]),
            ("exactly not *", &["not *"], &["not this"]),
        ];
        for (text, taken, refused) in cases {
            let pattern: Pattern = text.parse().unwrap();
            let holds = |values: &[&str]| pattern.holds(&values.iter().map(ToString::to_string).collect::<Vec<_>>());
            assert!(holds(taken) && !holds(refused), "{text}");
        }
    }

    #[test]
    fn what_looks_like_an_operator_and_is_none_is_refused() {
        for (text, meant) in [
            ("contains x", "has x"),
            ("not contains x", "has x"),
            ("at lest 3", "at least 3"),
            ("> 3", "at least 3"),
            ("<3", "at most 3"),
            ("abesnt", "absent"),
            ("exacly 3", "exactly 3"),
            ("starts with /a", "/a*"),
        ] {
            assert!(text.parse::<Pattern>().unwrap_err().contains(&format!("did you mean `{meant}`?")), "{text}");
        }
        for text in ["exactly contains x", "Not Found", "min3", "<none>", "1 Gbps", "PRESENT"] {
            assert!(text.parse::<Pattern>().is_ok(), "{text}");
        }
    }

    #[test]
    fn an_amount_that_nothing_could_meet_is_refused() {
        for text in ["60 to 40", "NaN", "at least inf", "many", ""] {
            assert!(text.parse::<Amount>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn an_amount_reads_back_as_it_is_shown(text in "(at least |at most |>=|<=|[0-9] to )?[-0-9.xé% ]{0,5}") {
            if let Ok(amount) = text.parse::<Amount>() {
                prop_assert_eq!(amount.to_string().parse(), Ok(amount));
            }
        }

        #[test]
        fn not_turns_any_pattern_round(text in "(has |lacks |exactly )?[a-c*1é ]{0,6}", value in "[a-c1é]{0,4}") {
            let holds = |text: &str| text.parse::<Pattern>().unwrap().holds(std::slice::from_ref(&value));
            prop_assert_ne!(holds(&text), holds(&format!("not {text}")));
        }
    }
}
