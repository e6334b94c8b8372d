//! What came of a check, as data, as text and as JUnit XML.

use std::fmt::{self, Write};

use lab_api::safe;
use serde::Serialize;

use crate::{
    case::Case,
    exchange::{Stop, Verdict},
    options::Role,
};

/// How a case ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The node met the requirement.
    Passed,
    /// The node broke a "shall".
    Failed,
    /// The requirement was not tested.
    Skipped,
}

/// What came of one case.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct CaseReport {
    /// Its group and name, such as `discovery.dnn`.
    pub id: &'static str,
    /// The clause that it tests.
    pub clause: &'static str,
    /// The requirement, in a sentence.
    pub title: &'static str,
    /// How it ended.
    pub outcome: Outcome,
    /// Why it was skipped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// What it expected, if it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected: Option<String>,
    /// The request that it failed on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
    /// The answer to that request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<String>,
    /// Recommendations that the node does not follow. They never fail a case.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub advice: Vec<String>,
    /// How long it took.
    pub seconds: f64,
}

/// What came of a check. It displays as a report for a terminal.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The suite.
    pub role: Role,
    /// The URL that was checked.
    pub target: String,
    /// How many cases passed.
    pub passed: usize,
    /// How many failed.
    pub failed: usize,
    /// How many were skipped.
    pub skipped: usize,
    /// Why the check says too little to count as a success, even if no case failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub inconclusive: Option<String>,
    /// The URIs of what the check created, or may have, and could not delete.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub left_behind: Vec<String>,
    /// How long it took.
    pub seconds: f64,
    /// The cases, in the order that they ran.
    pub cases: Vec<CaseReport>,
}

impl CaseReport {
    pub(crate) fn new(case: &Case, verdict: Verdict) -> Self {
        let passed = Self {
            id: case.id,
            clause: case.clause,
            title: case.title,
            outcome: Outcome::Passed,
            reason: None,
            expected: None,
            request: None,
            answer: None,
            advice: Vec::new(),
            seconds: 0.0,
        };
        match verdict {
            Ok(()) => passed,
            Err(Stop::Skipped(reason)) => Self { outcome: Outcome::Skipped, reason: Some(reason), ..passed },
            Err(Stop::Failed { expected, request, answer }) => Self {
                outcome: Outcome::Failed,
                expected: Some(expected),
                request: Some(request),
                answer: Some(answer),
                ..passed
            },
        }
    }

    /// All that there is to say below its headline. A peer's control characters are escaped.
    fn details(&self) -> String {
        let parts = [
            ("reason", &self.reason),
            ("expected", &self.expected),
            ("request", &self.request),
            ("answer", &self.answer),
        ];
        let parts = parts.into_iter().filter_map(|(label, text)| Some((label, text.as_ref()?)));
        let mut details = String::new();
        for (label, text) in parts.chain(self.advice.iter().map(|advice| ("advice", advice))) {
            for (number, line) in text.lines().enumerate() {
                let _ = writeln!(details, "         {:9} {}", if number == 0 { label } else { "" }, safe(line));
            }
        }
        details
    }
}

impl Report {
    pub(crate) fn new(role: Role, target: String) -> Self {
        Self {
            role,
            target,
            passed: 0,
            failed: 0,
            skipped: 0,
            inconclusive: None,
            left_behind: Vec::new(),
            seconds: 0.0,
            cases: Vec::new(),
        }
    }

    pub(crate) fn add(&mut self, case: CaseReport) {
        match case.outcome {
            Outcome::Passed => self.passed += 1,
            Outcome::Failed => self.failed += 1,
            Outcome::Skipped => self.skipped += 1,
        }
        self.cases.push(case);
    }

    /// Whether no case failed, and enough of them ran for that to mean something.
    pub fn is_success(&self) -> bool {
        self.failed == 0 && self.inconclusive.is_none()
    }

    /// As JUnit XML, with a test case for each case. An inconclusive check has one more, which is an error.
    pub fn junit(&self) -> String {
        let Self { role, failed, skipped, seconds, .. } = self;
        let errors = usize::from(self.inconclusive.is_some());
        let tests = self.cases.len() + errors;
        let totals = format!(
            r#"name="sbilab check {role}" tests="{tests}" failures="{failed}" errors="{errors}" skipped="{skipped}" time="{seconds:.3}""#
        );
        let mut xml =
            format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite {totals}>\n");
        for case in &self.cases {
            let about = escape(&format!("{} ({})", case.title, case.clause));
            let details: String = case.details().lines().map(|line| escape(line.trim_start()) + "\n").collect();
            let content = match case.outcome {
                Outcome::Passed => format!("<system-out>{about}\n{details}</system-out>"),
                Outcome::Failed => format!("<failure message=\"{about}\">{details}</failure>"),
                Outcome::Skipped => {
                    format!("<skipped message=\"{}\"/>", escape(case.reason.as_deref().unwrap_or_default()))
                }
            };
            let CaseReport { id, seconds, .. } = case;
            let _ = writeln!(
                xml,
                r#"    <testcase classname="{role}" name="{id}" time="{seconds:.3}">{content}</testcase>"#
            );
        }
        if let Some(why) = self.inconclusive.as_deref().map(escape) {
            let _ = writeln!(
                xml,
                r#"    <testcase classname="{role}" name="conclusive"><error message="{why}"/></testcase>"#
            );
        }
        xml + "  </testsuite>\n</testsuites>\n"
    }
}

/// XML allows neither control characters nor the two non-characters, even as references.
fn escape(line: &str) -> String {
    let line = safe(line).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    line.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.cases.iter().map(|case| case.id.len()).max().unwrap_or(0);
        // Failures come last, where the eye is when the report ends.
        for (outcome, word) in [(Outcome::Passed, "passed"), (Outcome::Skipped, "skipped"), (Outcome::Failed, "FAILED")]
        {
            for case in self.cases.iter().filter(|case| case.outcome == outcome) {
                write!(f, "{word:8} {:width$}  {} ({})\n{}", case.id, case.title, case.clause, case.details())?;
            }
        }
        for uri in &self.left_behind {
            writeln!(f, "Could not delete {}", safe(uri))?;
        }
        let Self { target, passed, failed, skipped, seconds, .. } = self;
        writeln!(f, "\n{target}: {passed} passed, {failed} failed, {skipped} skipped in {seconds:.1} s")?;
        self.inconclusive.iter().try_for_each(|why| writeln!(f, "The check is inconclusive: {}", safe(why)))
    }
}
