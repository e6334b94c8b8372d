//! The commands about files: `init`, `validate` and `schema`.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
};

use clap::{Args, ValueEnum, builder::PossibleValuesParser};
use serde_json::{Value, json};

use super::{Global, Outcome, console, up::DEFAULT_FILE};
use crate::{
    Error, FileError,
    labfile::{self, BUILT_IN, LabFile},
    plan::{Overrides, Placement, Plan},
    scenario::{Scenario, ScenarioFile},
};

const SCHEMA_FILE: &str = "sbilab.schema.json";

#[derive(Debug, Args)]
pub(super) struct Init {
    /// The file to write, or - for standard output
    #[arg(default_value = DEFAULT_FILE)]
    file: PathBuf,
    /// The built-in lab to start from
    #[arg(long, default_value = "default", value_name = "LAB")]
    #[arg(value_parser = PossibleValuesParser::new(BUILT_IN.iter().map(|(name, _)| *name)))]
    from: String,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl Init {
    pub(super) fn run(self) -> Result<Outcome, Error> {
        let text = BUILT_IN.iter().find(|(name, _)| *name == self.from).map_or(labfile::ANNOTATED, |(_, text)| text);
        let path = &self.file;
        if path == Path::new("-") {
            return console::print(text);
        }
        let mut file = match if self.force { File::create(path) } else { File::create_new(path) } {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                return Err(Error::Input(format!("{} already exists; --force replaces it", path.display())));
            }
            created => created.map_err(Error::at(path))?,
        };
        write!(file, "# yaml-language-server: $schema={SCHEMA_FILE}\n{text}").map_err(Error::at(path))?;
        let schema = path.with_file_name(SCHEMA_FILE);
        fs::write(&schema, format!("{:#}\n", Kind::Lab.schema())).map_err(Error::at(&schema))?;
        let option =
            if path == Path::new(DEFAULT_FILE) { String::new() } else { format!(" --config {}", path.display()) };
        console::line(format_args!(
            "Wrote {}, and {SCHEMA_FILE} for editors. Run it with: sbilab up{option}",
            path.display()
        ))
    }
}

#[derive(Debug, Args)]
pub(super) struct Validate {
    /// The files to check
    #[arg(default_value = DEFAULT_FILE, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// What a sound file describes, in a line and in full.
struct Valid {
    summary: String,
    detail: Value,
}

impl Validate {
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut reports = Vec::new();
        let mut errors = Vec::new();
        for path in &self.files {
            let file = path.display().to_string();
            match check(path) {
                Ok(valid) if global.json => {
                    reports.push(json!({ "file": file, "valid": true, "content": valid.detail }))
                }
                Ok(valid) => drop(console::line(format_args!("{file}: {}", valid.summary))?),
                Err(error) => {
                    reports
                        .push(json!({ "file": error.file, "valid": false, "line": error.line, "cause": error.cause }));
                    errors.push(error);
                }
            }
        }
        if global.json {
            console::json(&json!({ "files": reports }))?;
        }
        let last = errors.pop();
        errors.iter().for_each(console::complain);
        last.map_or(Ok(Outcome::Success), |error| Err(error.into()))
    }
}

fn check(path: &Path) -> Result<Valid, FileError> {
    if Scenario::is_at(path) {
        let scenario = Scenario::open(path, None)?;
        let steps = console::counted(scenario.steps().len(), "step");
        let nodes = console::counted(scenario.nodes(), "node");
        let detail = json!({ "kind": "scenario", "title": scenario.title(), "steps": scenario.summaries() });
        return Ok(Valid { summary: format!("a scenario of {steps} in a lab of {nodes}"), detail });
    }
    let plan = Plan::read(&labfile::open(path)?, &Overrides::default(), Placement::Loopback)?;
    let manifest = plan.manifest();
    let plmns =
        manifest.plmns.iter().map(|plmn| format!("{} ({}, {} subscribers)", plmn.name, plmn.id, plmn.subscribers));
    let summary = format!(
        "a lab of {} in {}",
        console::counted(manifest.nodes.len(), "node"),
        plmns.collect::<Vec<_>>().join(", ")
    );
    let plmns = plan
        .networks
        .iter()
        .map(|it| json!({ "name": it.name, "id": it.id.to_string(), "subscribers": it.subscribers }));
    let detail =
        json!({ "kind": "lab", "plmns": plmns.collect::<Value>(), "nodes": manifest.nodes, "traffic": plan.traffic });
    Ok(Valid { summary, detail })
}

#[derive(Debug, Args)]
pub(super) struct Schema {
    /// The kind of file
    #[arg(default_value = "lab")]
    kind: Kind,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
enum Kind {
    Lab,
    Scenario,
}

impl Kind {
    /// In draft 7, which editors know best.
    fn schema(self) -> Value {
        let generator = schemars::generate::SchemaSettings::draft07().into_generator();
        match self {
            Self::Lab => generator.into_root_schema_for::<LabFile>().to_value(),
            Self::Scenario => generator.into_root_schema_for::<ScenarioFile>().to_value(),
        }
    }
}

impl Schema {
    pub(super) fn run(self) -> Result<Outcome, Error> {
        console::json(&self.kind.schema())
    }
}
