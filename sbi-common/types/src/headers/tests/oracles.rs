//! Checks against 3GPP's own files, which are no part of this repository.

use std::{env, fs, io::Write, path::PathBuf, process::Command};

use proptest::strategy::{Strategy, ValueTree};

use super::{examples::canonical, generate, properties::runner, reencode};
use crate::headers::*;

fn folder(variable: &str) -> PathBuf {
    env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set")).into()
}

fn specification_examples() -> Vec<String> {
    let text = fs::read_to_string(folder("SBILAB_SHARED").join("spec/header-examples.txt")).unwrap();
    text.lines().map(str::to_owned).collect()
}

/// The lines that Python's `abnf` package finds not to match 3GPP's grammar.
fn mismatches(lines: &[String]) -> Vec<String> {
    let mut input = tempfile::NamedTempFile::new().unwrap();
    input.write_all(lines.join("\n").as_bytes()).unwrap();
    let output = Command::new("python3")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/oracles/abnf_check.py"))
        .arg(folder("SBILAB_OPENAPI").join("TS29500_CustomHeaders.abnf"))
        .arg(input.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let verdicts: Vec<_> = str::from_utf8(&output.stdout).unwrap().lines().collect();
    assert_eq!(verdicts.len(), lines.len());
    lines.iter().zip(verdicts).filter(|(_, verdict)| *verdict != "match").map(|(line, _)| line.clone()).collect()
}

#[test]
#[ignore = "needs SBILAB_SHARED"]
fn every_example_in_the_specification_parses_and_keeps_its_meaning() {
    let examples = specification_examples();
    assert!(examples.len() >= 85);
    for line in examples {
        let sent = reencode(&line);
        assert_eq!(reencode(&sent), sent);
        // Encoding may respell a parameter, but none is lost or invented.
        let count = |line: &str| line.split_once(": ").map(|(name, value)| explain(name, value).unwrap().fields.len());
        assert_eq!(count(&sent), count(&line), "{line}");
    }
}

#[test]
#[ignore = "needs SBILAB_OPENAPI, SBILAB_SHARED and Python's abnf"]
fn what_we_encode_matches_the_abnf_by_an_independent_checker() {
    let generators = generate::custom_headers();
    assert_eq!(generators.len(), 31);
    let mut lines: Vec<_> = canonical().into_iter().filter(|line| line.starts_with("3gpp")).collect();
    lines.extend(specification_examples().iter().map(|line| reencode(line)));
    let mut runner = runner(1);
    for headers in generators {
        lines.extend((0..20).map(|_| headers.new_tree(&mut runner).unwrap().current().line));
    }
    assert_eq!(mismatches(&lines), [""; 0]);
}

#[test]
#[ignore = "needs SBILAB_OPENAPI and Python's abnf"]
fn the_independent_checker_refuses_wrong_values() {
    let wrong = [
        "3gpp-Sbi-Message-Priority: 32",
        "3gpp-Sbi-Producer-Id: 0b0f7c0e-6a53-4d0c-9d1e-3f2a4b5c6d7e",
        "3gpp-Sbi-Routing-Binding: bl=nf-set; nfset=a/b",
        "3gpp-Sbi-Lci: Timestamp: Mon, 01 Jan 2024 10:20:30 GMT; Load-Metric: 5%; SCP-FQDN: a",
    ];
    assert_eq!(mismatches(&wrong.map(String::from)), wrong);
}
