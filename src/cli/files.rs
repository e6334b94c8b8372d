//! The commands about files: `init`, `validate` and `schema`.

use std::{
    fs::{self, File},
    io::{self, BufWriter, ErrorKind, Write},
    path::{Path, PathBuf},
};

use clap::{Args, ValueEnum, builder::PossibleValuesParser};
use sbilab_nfs::subscribers::SubscriberRange;
use serde::Serialize;
use serde_json::{Value, json};

use super::{Global, Outcome, console, up::DEFAULT_FILE};
use crate::{
    Error, FileError,
    labfile::{self, BUILT_IN, LabFile},
    launch::keys,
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

/// What a sound file describes.
enum Valid {
    Scenario(Box<Scenario>),
    Lab(Box<Plan>),
}

impl Validate {
    pub(super) fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut checked = Vec::new();
        for path in &crate::scenario::expand_folders(&self.files)? {
            let result = check(path);
            if let Some(valid) = result.as_ref().ok().filter(|_| !global.json) {
                valid.notes().iter().for_each(|note| console::remark(format_args!("note: {note}")));
                console::line(format_args!("{}: {}", path.display(), valid.summary()))?;
            }
            checked.push(result);
        }
        if global.json {
            let files = self.files.iter().zip(&checked).map(|(path, result)| Report::new(path, result)).collect();
            // Written as it is made, since a plan may have a range for each of a million subscribers.
            let mut out = BufWriter::new(io::stdout().lock());
            let written = serde_json::to_writer_pretty(&mut out, &Reports { files }).map_err(io::Error::from);
            console::written(written.and_then(|()| writeln!(out)).and_then(|()| out.flush()))?;
        }
        let mut errors: Vec<_> = checked.into_iter().filter_map(Result::err).collect();
        let last = errors.pop();
        errors.iter().for_each(console::complain);
        last.map_or(Ok(Outcome::Success), |error| Err(error.into()))
    }
}

fn check(path: &Path) -> Result<Valid, FileError> {
    if Scenario::is_at(path) {
        return Ok(Valid::Scenario(Scenario::open(path, None)?.into()));
    }
    let plan = Plan::read(&labfile::open(path)?, &Overrides::default(), Placement::Loopback)?;
    keys::check_own_certificates(&plan)?;
    Ok(Valid::Lab(plan.into()))
}

impl Valid {
    fn notes(&self) -> &[FileError] {
        match self {
            Self::Scenario(_) => &[],
            Self::Lab(plan) => &plan.notes,
        }
    }

    fn summary(&self) -> String {
        match self {
            Self::Scenario(scenario) => {
                let steps = console::counted(scenario.steps().len(), "step");
                let nodes = console::counted(scenario.nodes(), "node");
                format!("a scenario of {steps} in a lab of {nodes}{}", programs(scenario.plan()))
            }
            Self::Lab(plan) => {
                let manifest = plan.manifest();
                let plmns =
                    manifest.plmns.iter().map(|it| format!("{} ({}, {} subscribers)", it.name, it.id, it.subscribers));
                let nodes = console::counted(manifest.nodes.len(), "node");
                format!("a lab of {nodes} in {}{}", Vec::from_iter(plmns).join(", "), programs(plan))
            }
        }
    }
}

/// Whoever checks a file from someone else should learn that it would run programs.
fn programs(plan: &Plan) -> String {
    let nodes: Vec<_> =
        plan.nodes.iter().filter(|node| node.command().is_some()).map(|node| node.name.as_str()).collect();
    if nodes.is_empty() { String::new() } else { format!("; it runs a program for {}", nodes.join(", ")) }
}

#[derive(Serialize)]
struct Reports<'a> {
    files: Vec<Report<'a>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Report<'a> {
    Lab { file: String, valid: bool, content: LabContent<'a>, notes: Vec<String> },
    Other(Value),
}

#[derive(Serialize)]
struct LabContent<'a> {
    kind: &'static str,
    plmns: Vec<PlmnContent<'a>>,
    nodes: Value,
    traffic: Value,
}

#[derive(Serialize)]
struct PlmnContent<'a> {
    name: &'a str,
    id: String,
    subscribers: &'a [SubscriberRange],
}

impl<'a> Report<'a> {
    fn new(path: &Path, result: &'a Result<Valid, FileError>) -> Self {
        let file = path.display().to_string();
        match result {
            Err(error) => {
                Self::Other(json!({ "file": error.file, "valid": false, "line": error.line, "cause": error.cause }))
            }
            Ok(Valid::Scenario(scenario)) => {
                let content = json!({ "kind": "scenario", "title": scenario.title(), "steps": scenario.summaries() });
                Self::Other(json!({ "file": file, "valid": true, "content": content }))
            }
            Ok(Valid::Lab(plan)) => {
                let plmns = plan.networks.iter().map(|network| PlmnContent {
                    name: &network.name,
                    id: network.id.to_string(),
                    subscribers: &network.subscribers,
                });
                let nodes = json!(plan.manifest().nodes);
                let content = LabContent { kind: "lab", plmns: plmns.collect(), nodes, traffic: json!(plan.traffic) };
                Self::Lab { file, valid: true, content, notes: plan.notes.iter().map(ToString::to_string).collect() }
            }
        }
    }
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
