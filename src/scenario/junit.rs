//! Reports as JUnit XML: one suite, with a test case for each scenario.

use lab_api::{Ladder, Theme, safe};

use super::{Report, TestResult};

const LADDER_WIDTH: usize = 140;

pub(crate) fn junit(reports: &[Report]) -> String {
    let count = |result| reports.iter().filter(|report| report.outcome == result).count();
    let totals = format!(
        r#"name="sbilab" tests="{}" failures="{}" errors="{}" skipped="{}" time="{:.3}""#,
        reports.len(),
        count(TestResult::Failed),
        count(TestResult::Error),
        count(TestResult::Skipped),
        reports.iter().map(|report| report.seconds).sum::<f64>(),
    );
    let cases: String = reports.iter().map(case).collect();
    let suite = format!("  <testsuite {totals}>\n{cases}  </testsuite>\n");
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n{suite}</testsuites>\n")
}

fn case(report: &Report) -> String {
    let name = escape(&report.id);
    let failure_lines = report.failure_lines();
    let mut xml = format!("    <testcase classname=\"sbilab\" name=\"{name}\" time=\"{:.3}\">\n", report.seconds);
    let element = match report.outcome {
        TestResult::Passed => None,
        TestResult::Failed => Some("failure"),
        TestResult::Error => Some("error"),
        TestResult::Skipped => Some("skipped"),
    };
    if let Some(element) = element {
        let hops = Some(report.failure_hops()).filter(|hops| !hops.is_empty());
        let ladder = hops.map(|hops| Ladder::new(hops).width(LADDER_WIDTH).theme(Theme::Mono).to_string());
        let lines = failure_lines.iter().map(String::as_str).chain(ladder.iter().flat_map(|ladder| ladder.lines()));
        let message = escape(&failure_lines.iter().take(3).cloned().collect::<Vec<_>>().join("; "));
        let text: String = lines.map(|line| escape(line) + "\n").collect();
        xml += &format!("      <{element} message=\"{message}\">{text}</{element}>\n");
    }
    let done = report.steps.iter().filter(|step| step.passed && !step.action.is_empty());
    let done = done.map(|step| format!("{}. {}: {}", step.number, step.action, step.result));
    let log: String =
        done.chain(report.remarks()).chain(report.output_lines()).map(|line| escape(&line) + "\n").collect();
    xml + &format!("      <system-out>{log}</system-out>\n    </testcase>\n")
}

/// One line as XML. Control characters and the two non-characters are not allowed even as references.
fn escape(line: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
    let line = safe(line).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    entities.iter().fold(line, |line, (character, entity)| line.replace(*character, entity))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_peer_said_cannot_break_the_xml() {
        let escaped = escape("</failure>&\"\u{1b}\0\u{ffff}");
        assert!(escaped.starts_with("&lt;/failure&gt;&amp;&quot;"), "{escaped}");
        assert!(!escaped.contains(|c: char| c.is_control() || c == '\u{ffff}'), "{escaped:?}");
    }
}
