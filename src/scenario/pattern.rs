//! The two kinds of value that an expectation gives: an amount, and a pattern for text.

use std::{fmt, str::FromStr};

use crate::plan::matches;

/// A number or a range: `3`, `at least 3`, `at most 3`, `40 to 60` or `5xx`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Amount {
    least: f64,
    most: f64,
}

impl Amount {
    pub(super) const SOME: Self = Self { least: 1.0, most: f64::INFINITY };

    pub(super) fn holds(self, number: f64) -> bool {
        (self.least..=self.most).contains(&number)
    }

    /// Whether a number falls short of it.
    pub(super) fn exceeds(self, number: f64) -> bool {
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
pub(super) struct Pattern {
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
    pub(super) fn holds(&self, values: &[String]) -> bool {
        let fits = |value: &String| match self.kind {
            Kind::Present => true,
            Kind::Like => matches(&self.text, value),
            Kind::Exactly => *value == self.text,
            Kind::Has => value.contains(&self.text),
            Kind::Within(amount) => value.parse().is_ok_and(|number| amount.holds(number)),
        };
        values.iter().any(fits) != self.negated
    }

    pub(super) fn text(&mut self) -> &mut String {
        &mut self.text
    }

    /// The name or `*` pattern that it compares with.
    pub(super) fn name(&self) -> Option<&str> {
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
            _ => (negated, Kind::Like, text),
        };
        Ok(Self { negated, kind, text: text.to_owned() })
    }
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
