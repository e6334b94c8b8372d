//! Scenarios: steps and expectations that run as tests or play as lessons.
//!
//! A file is read (`file`, `action`, `expect`) and checked (`check`). A `player` does its steps through
//! the control API alone, in a `fixture`: a private lab, or a running one that `attach` restores
//! afterwards. It hands what it saw to `judge`, and its `audit` judges the run as a whole.

mod action;
mod attach;
mod audit;
mod check;
mod expect;
mod facts;
mod faults;
mod file;
mod findings;
mod fixture;
mod folder;
mod judge;
mod junit;
mod lesson;
mod mechanism;
mod player;
mod report;
#[cfg(test)]
mod task_tests;
mod teaching;
#[cfg(test)]
mod tests;
mod variables;
mod vocabulary;
mod wait;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
};

use check::Names;
use file::LabSource;
pub(crate) use file::{ScenarioFile, Step};
pub(crate) use fixture::LabMode;
pub(crate) use junit::junit;
use lab_api::Status;
pub(crate) use lesson::{handout, teach};
pub(crate) use mechanism::Mechanism;
pub(crate) use report::{Report, StepReport, TestResult, run};

use crate::{
    files::{Document, FileError, Text, unknown},
    labfile::{self, LabFile},
    plan::{NodePlan, Overrides, Placement, Plan},
};

macro_rules! built_in {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../scenarios/", $name, ".yaml")))),*] };
}

/// In the order that a student should take them.
pub(crate) const BUILT_IN: &[(&str, &str)] = built_in![
    "registration",
    "discovery",
    "models",
    "oauth2",
    "pdu-session",
    "failover",
    "callbacks",
    "load-balancing",
    "overload",
    "priority",
    "scp-loop",
    "roaming-tls",
    "roaming-prins",
    "ipx-tampering",
    "nrf-outage",
    "authentication",
    "supi-privacy",
    "policy",
    "mobility"
];

/// Lessons in which the student must put something right, from the easiest.
pub(crate) const TASKS: &[(&str, &str)] = built_in![
    "task-refused-roamer",
    "task-broken-path",
    "task-slow-registration",
    "task-bad-producer",
    "task-move-session",
    "task-stale-registry",
    "task-tampering",
    "task-priority-user",
    "task-emergency"
];

/// A scenario that has been read and found sound.
#[derive(Debug)]
pub(crate) struct Scenario {
    pub(crate) name: String,
    /// What reports call it: its path less `.yaml`.
    pub(crate) id: String,
    document: Document,
    file: ScenarioFile,
    /// The lab that it names, or else the default one, on free ports.
    plan: Plan,
}

/// The text of the built-in scenario of that name.
pub(crate) fn built_in(name: &str) -> Result<&'static str, String> {
    let found = BUILT_IN.iter().chain(TASKS).find(|(known, _)| *known == name).map(|(_, text)| *text);
    found.ok_or_else(|| unknown("scenario", name, BUILT_IN.iter().chain(TASKS).map(|(name, _)| *name)))
}

impl Scenario {
    /// Reads a file, or else the built-in scenario of that name. One that gives no lab is checked against
    /// the running one, if it is to run there.
    pub(crate) fn open(path: &Path, running: Option<&Status>) -> Result<Self, FileError> {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        match built_in(&name) {
            _ if path.is_file() || path != Path::new(&*name) => {
                let written = path.strip_prefix(".").unwrap_or(path).to_string_lossy();
                let id = written.strip_suffix(".yaml").unwrap_or(&written).to_owned();
                Ok(Self { id, ..Self::read(&name, Document::read(path)?, running)? })
            }
            Ok(text) => Self::of_text(&name, text),
            Err(cause) => Err(FileError::new(name, None, format!("no such file, and {cause}"))),
        }
    }

    pub(crate) fn of_text(name: &str, text: &str) -> Result<Self, FileError> {
        Self::read(name, Document::new(name, Path::new(""), text), None)
    }

    /// Whether a file is meant as a scenario, rather than as a lab.
    pub(crate) fn is_at(path: &Path) -> bool {
        match Document::read(path) {
            Ok(document) => folder::is_scenario(&document),
            Err(_) => !path.is_file() && path.to_str().is_some_and(|name| built_in(name).is_ok()),
        }
    }

    fn read(name: &str, document: Document, running: Option<&Status>) -> Result<Self, FileError> {
        let file: ScenarioFile = document.parse()?;
        let overrides = Overrides { base_port: Some(0), quiet: true, ..Overrides::default() };
        let plan = match &file.lab {
            None => Plan::new(&LabFile::default(), &document.under("lab"), &overrides, Placement::Loopback)?,
            Some(LabSource::Inline(lab)) => Plan::new(lab, &document.under("lab"), &overrides, Placement::Loopback)?,
            Some(LabSource::Path(path)) => Plan::read(&lab_at(path, &document)?, &overrides, Placement::Loopback)?,
        };
        let names = running.filter(|_| file.lab.is_none()).map_or_else(|| planned_names(&plan), running_names);
        check::check(&file, &document, &names)?;
        lesson::check(&file.steps.0, &document)?;
        Ok(Self { name: name.to_owned(), id: name.to_owned(), document, file, plan })
    }

    pub(crate) fn title(&self) -> &str {
        self.file.title.as_deref().unwrap_or(&self.name)
    }

    pub(crate) fn teaches(&self) -> Option<&Mechanism> {
        self.file.teaches.as_ref().map(|Text(mechanism)| mechanism)
    }

    pub(crate) fn steps(&self) -> &[Step] {
        &self.file.steps.0
    }

    /// What each step does; none for one that only narrates.
    pub(crate) fn summaries(&self) -> Vec<Option<String>> {
        self.steps().iter().map(Step::summary).collect()
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Whether its lab has an external node at a given address, which two labs at once would have to share.
    pub(crate) fn has_fixed_address(&self) -> bool {
        self.plan.nodes.iter().filter_map(NodePlan::external).any(|external| !external.is_placed_by_lab)
    }

    /// How many nodes its lab has.
    pub(crate) fn nodes(&self) -> usize {
        self.plan.nodes.len()
    }

    /// The file and line of a step.
    fn place(&self, index: usize) -> String {
        let FileError { file, line, .. } = self.document.error(&["steps", &index.to_string()], "");
        line.map_or(file.clone(), |line| format!("{file}:{line}"))
    }
}

fn lab_at(path: &Path, scenario: &Document) -> Result<Document, FileError> {
    let beside = scenario.locate(path);
    let is_named = |(name, _): &&(&str, &str)| path == Path::new(name);
    match labfile::BUILT_IN.iter().find(is_named) {
        _ if beside.is_file() => Document::read(&beside),
        Some((name, text)) => Ok(Document::new(name, Path::new(""), text)),
        None => {
            let hint = unknown("lab", &path.to_string_lossy(), labfile::BUILT_IN.iter().map(|(name, _)| *name));
            Err(scenario.error(&["lab"], format!("there is no file {}, and {hint}", beside.display())))
        }
    }
}

fn planned_names(plan: &Plan) -> Names {
    let plmns = plan.networks.iter().map(|network| network.name.clone()).collect();
    Names { plmns, nodes: plan.nodes.iter().map(NodePlan::report).collect() }
}

fn running_names(status: &Status) -> Names {
    Names { plmns: status.plmns.iter().map(|plmn| plmn.name.clone()).collect(), nodes: status.nodes.clone() }
}

/// Puts the scenario files of each folder in its place. The name of a built-in scenario stays that.
pub(crate) fn expand_folders(paths: &[PathBuf]) -> Result<Vec<PathBuf>, FileError> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() || path.to_str().is_some_and(|name| built_in(name).is_ok()) {
            files.push(path.clone());
            continue;
        }
        let found = folder::scenarios_in(path)?;
        if found.is_empty() {
            return Err(FileError::new(path.display(), None, "there is no scenario file in this folder"));
        }
        files.extend(found);
    }
    Ok(files)
}

/// Numbers the scenarios that a run has more than once, since CI tools keep one result for each name.
pub(crate) fn number_repeats(scenarios: &mut [Scenario]) {
    let mut counts = HashMap::<String, usize>::new();
    for scenario in scenarios {
        let count = counts.entry(scenario.id.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *count > 1 {
            scenario.id = format!("{} ({count})", scenario.id);
        }
    }
}
