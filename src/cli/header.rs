//! `header`.

use clap::Args;
use lab_api::safe;
use sbi_common::headers::{Explanation, HeaderError, explain};

use super::{Global, Outcome, console};
use crate::Error;

#[derive(Debug, Args)]
pub(super) struct Header {
    /// The header as it is on the wire, as in '3gpp-Sbi-Message-Priority: 5'
    #[arg(value_name = "NAME: VALUE", required = true)]
    field: Vec<String>,
}

impl Header {
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let field = self.field.join(" ");
        // curl -v marks what it sends and receives with an angle bracket.
        let parts = field.trim_start_matches(['<', '>', ' ']).split_once(':');
        let (name, value) = parts.ok_or_else(|| Error::input("expected a header as 'NAME: VALUE'"))?;
        let name = name.trim();
        let value = value.trim();
        let explained = explain(name, value);
        match &explained {
            Ok(explanation) if global.json => console::json(explanation)?,
            Err(error) if global.json => console::json(&serde_json::json!({ "error": error }))?,
            Ok(explanation) => console::print(describe(explanation))?,
            Err(error) => console::print(point_at(name, value, error))?,
        };
        Ok(Outcome::of(explained.is_ok()))
    }
}

fn describe(explanation: &Explanation) -> String {
    let Explanation { name, clause, summary, fields, departures, .. } = explanation;
    let is_list = fields.iter().any(|field| field.element > 0);
    let mut rows = Vec::new();
    for (index, field) in fields.iter().enumerate() {
        let starts_element = index == 0 || fields[index - 1].element != field.element;
        let number = if is_list && starts_element { format!("{}.", field.element + 1) } else { String::new() };
        rows.push(vec![number, field.name.clone(), field.value.clone()]);
        if !field.meaning.is_empty() {
            rows.push(vec![String::new(), String::new(), format!("  {}", field.meaning)]);
        }
    }
    let notes: String = departures.iter().map(|departure| format!("\nAccepted, but {departure}\n")).collect();
    let source = if clause.starts_with(|c: char| c.is_ascii_digit()) { "TS 29.500 " } else { "" };
    format!("{} ({source}{clause})\n{summary}\n\n{}{notes}", safe(name), console::table(&rows, &[]))
}

fn point_at(name: &str, value: &str, error: &HeaderError) -> String {
    let before = match Explanation::exists_for(name) {
        true => format!("{name}: {}", &value[..value.floor_char_boundary(error.offset)]),
        false => String::new(),
    };
    let indent = " ".repeat(safe(&before).chars().count());
    format!("{}\n{indent}^ expected {}\n", safe(&format!("{name}: {value}")), error.expected)
}
