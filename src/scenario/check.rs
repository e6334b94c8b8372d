//! Mistakes in the steps, found before anything starts.

use super::{
    action::Action,
    expect::{Expect, NodeCheck, UeCheck},
    facts::{Fact, Part},
    file::{ScenarioFile, Step},
    variables::{Variables, check_name},
};
use crate::{
    files::{Document, FileError, Text, unknown},
    plan::matches,
};

/// Stands for a saved value, which only a run can tell. It passes for a SUPI, and in a header.
const UNKNOWN: &str = "imsi-999999999999999";

/// What the steps can name.
#[derive(Debug, Default)]
pub(super) struct Names {
    pub(super) plmns: Vec<String>,
    pub(super) nodes: Vec<NodeSummary>,
}

#[derive(Debug)]
pub(super) struct NodeSummary {
    pub(super) name: String,
    pub(super) nf_type: String,
    pub(super) is_external: bool,
}

pub(super) fn check(file: &ScenarioFile, document: &Document, names: &Names) -> Result<(), FileError> {
    let mut variables = Variables::default();
    for node in &names.nodes {
        variables.add_node(&node.name, UNKNOWN, UNKNOWN, &format!("https://{UNKNOWN}"));
    }
    for (name, value) in file.vars.iter() {
        check_name(name).map_err(|cause| document.error(&["vars", name], cause))?;
        variables.set(name, value);
    }
    if file.steps.0.iter().all(|step| step.summary().is_none()) {
        return Err(document.error(&["steps"], "no step does or expects anything"));
    }
    for (index, step) in file.steps.0.iter().enumerate() {
        let part = document.under("steps").under(&index.to_string());
        let step = variables.resolve(step).map_err(|cause| part.error(&[], cause))?;
        shape(&step).map_err(|(key, cause)| part.error(&[key], cause))?;
        step.select.iter().try_for_each(|name| names.find(name).map(drop).map_err(|it| part.error(&["select"], it)))?;
        if let Some(action) = step.action() {
            names.action(action, &variables).map_err(|cause| part.error(&[action.key()], cause))?;
        }
        for (key, expect) in step.expectations() {
            names.expectation(expect, &part.under(key))?;
            for name in expect.saved() {
                check_name(name).map_err(|cause| part.error(&[key], cause))?;
                variables.set(name, UNKNOWN);
            }
        }
    }
    Ok(())
}

/// Whether a step's keys go together; if not, the key at fault and why.
fn shape(step: &Step) -> Result<(), (&'static str, String)> {
    let has_reply = step.action().is_some_and(Action::has_reply);
    let answered = "`ue`, `call`, `subscriber` or `command`";
    if let [first, second, ..] = step.actions().collect::<Vec<_>>()[..] {
        return Err((second.key(), format!("a step has one action, and this has `{}` too", first.key())));
    } else if step.summary().is_none() && step.say.is_none() {
        return Err(("say", "the step does, expects and says nothing".to_owned()));
    } else if step.repeat.is_some() && !has_reply {
        return Err(("repeat", format!("`repeat` goes with {answered}")));
    } else if step.every.is_some() && !(has_reply && step.until.is_some()) {
        return Err(("every", format!("`every` goes with `until` and with {answered}")));
    } else if step.within.is_some() && step.until.is_none() {
        return Err(("within", "`within` goes with `until`".to_owned()));
    }
    for (key, expect) in step.expectations() {
        if expect.needs_reply() && !has_reply {
            return Err((key, format!("only a step with {answered} has a reply to look at")));
        } else if !(expect.needs_reply() || expect.needs_hops() || expect.needs_status()) {
            return Err((key, format!("`{key}` has no condition")));
        }
    }
    Ok(())
}

impl Names {
    /// The nodes that a name or pattern stands for; none if a run must tell.
    fn find(&self, pattern: &str) -> Result<Vec<&NodeSummary>, String> {
        let found: Vec<_> = self.nodes.iter().filter(|node| matches(pattern, &node.name)).collect();
        match found.is_empty() && !pattern.contains(UNKNOWN) {
            true => Err(unknown("node", pattern, self.nodes.iter().map(|node| node.name.as_str()))),
            false => Ok(found),
        }
    }

    fn find_own(&self, pattern: &str) -> Result<Vec<&NodeSummary>, String> {
        match self.find(pattern)? {
            found if !found.is_empty() && found.iter().all(|node| node.is_external) => {
                Err(format!("{pattern} is external: the lab cannot act on it"))
            }
            found => Ok(found),
        }
    }

    fn find_one(&self, name: &str) -> Result<(), String> {
        if name.contains('*') {
            return Err(format!("this takes one node, not the pattern {name}"));
        }
        self.find_own(name).map(drop)
    }

    fn action(&self, action: Action<'_>, variables: &Variables) -> Result<(), String> {
        match action {
            Action::Ue(ue) => {
                ue.request()?;
                let amfs = self.nodes.iter().filter(|node| node.nf_type == "AMF" && !node.is_external);
                let places = amfs.map(|amf| &amf.name).chain(&self.plmns).map(String::as_str);
                let is_id = |at: &str| at.parse::<sbi_common::ids::PlmnId>().is_ok();
                match ue.at.as_deref().filter(|at| !at.contains(UNKNOWN) && !is_id(at)) {
                    Some(at) if !places.clone().any(|place| place == at) => Err(unknown("PLMN or AMF", at, places)),
                    _ => Ok(()),
                }
            }
            Action::Call(call) => {
                call.request()?;
                self.find_one(&call.node)?;
                match call.url.split(['/', '?']).next().filter(|host| !host.is_empty() && !host.ends_with(':')) {
                    Some(host) => self.find(host).map(drop),
                    None => Ok(()),
                }
            }
            Action::Traffic(traffic) => traffic.change().map(drop),
            Action::Faults([]) => Err("`fault` is empty".to_owned()),
            Action::Faults(faults) => faults.iter().try_for_each(|fault| {
                fault
                    .faults(|name| variables.api_root(name).or_else(|| (name == UNKNOWN).then(|| "http://a".into())))?;
                match self.find_own(&fault.node)?.iter().find(|node| fault.tamper.is_some() && node.nf_type != "IPX") {
                    Some(node) => Err(format!("only an IPX can tamper, and {} is none", node.name)),
                    None => Ok(()),
                }
            }),
            Action::Subscriber(subscriber) => subscriber.change().map(drop),
            Action::Command(command) => self.find_one(&command.node),
        }
    }

    fn expectation(&self, expect: &Expect, part: &Document) -> Result<(), FileError> {
        expect.parts().try_for_each(|(it, _)| check_part(&it)).map_err(|cause| part.error(&[], cause))?;
        self.path(&expect.path.0).map_err(|cause| part.error(&["path"], cause))?;
        for (index, check) in expect.hops.0.iter().enumerate() {
            let at = |cause| part.error(&["hops", &index.to_string()], cause);
            self.path(&check.path.0).map_err(at)?;
            for (fact, pattern) in check.conditions() {
                match (fact, pattern.name()) {
                    (Fact::From | Fact::To, Some(name)) => self.find(name).map(drop),
                    (Fact::Of(_, part), _) => check_part(&part),
                    (Fact::Note(pointer), _) => check_part(&Part::Json(pointer)),
                    _ => Ok(()),
                }
                .map_err(at)?;
            }
        }
        for (index, check) in expect.nodes.0.iter().enumerate() {
            self.node(check).map_err(|cause| part.error(&["nodes", &index.to_string()], cause))?;
        }
        let is_idle = |it: &UeCheck| [it.ended, it.succeeded, it.failed, it.success].iter().all(Option::is_none);
        match expect.ues.0.iter().position(is_idle) {
            Some(index) => Err(part.error(&["ues", &index.to_string()], "nothing is expected of the UEs")),
            None => Ok(()),
        }
    }

    fn path(&self, path: &[String]) -> Result<(), String> {
        if path.len() == 1 {
            return Err("a path is a list of two nodes or more, as in [home-amf1, home-scp]".to_owned());
        }
        path.iter().try_for_each(|name| self.find(name).map(drop))
    }

    fn node(&self, check: &NodeCheck) -> Result<(), String> {
        let NodeCheck { requests, share, errors, served, shed, throttled, diverted, load, reduction, .. } = check;
        let counts = [requests, share, errors, served, shed, throttled, diverted, load, reduction];
        let has_counts = counts.into_iter().any(Option::is_some);
        let has_others = check.state.is_some() || check.nf_status.is_some() || check.findings.is_some();
        let found = self.find(&check.name)?;
        if !has_counts && !has_others && check.json.0.is_empty() {
            return Err(format!("nothing is expected of {}", check.name));
        } else if check.priority.is_some() && served.is_none() && shed.is_none() {
            return Err("`priority` goes with `served` or `shed`".to_owned());
        } else if let Some(node) = found.iter().find(|node| has_counts && node.is_external) {
            return Err(format!("{} is external and reports no counts; count `hops` to it instead", node.name));
        }
        check.json.iter().try_for_each(|(pointer, Text(_))| check_part(&Part::Json(pointer.to_owned())))
    }
}

/// A name that nothing can have would be `absent` for ever.
fn check_part(part: &Part) -> Result<(), String> {
    match part {
        Part::Json(pointer) if !pointer.starts_with('/') => {
            Err(format!("a JSON pointer starts with a slash: /{}", pointer.escape_debug()))
        }
        Part::Header(name) if http::HeaderName::try_from(name).is_err() => {
            Err(format!("{name:?} cannot name a header"))
        }
        _ => Ok(()),
    }
}
