mod examples;
mod generate;
mod oracles;
mod properties;

use super::catalog;

/// What a `Name: value` line becomes when it is parsed and encoded again.
fn reencode(line: &str) -> String {
    let (name, value) = line.split_once(": ").unwrap();
    format!("{name}: {}", catalog::reencode(name, value).unwrap().unwrap_or_else(|error| panic!("{line}\n{error}")))
}
