//! Mistakes in the steps, found before anything starts.

use sbi_common::{
    admin::{NodeReport, NodeState},
    message::api_of,
};

use super::{
    action::{Action, FaultAction},
    expect::{Expect, NodeCheck, UeCheck},
    facts::Fact,
    faults::targets,
    file::{ScenarioFile, Step},
    variables::{Variables, check_name},
    vocabulary,
};
use crate::{
    external::OUTPUT_COMMAND,
    files::{Document, FileError, Text, unknown},
    matching::{Part, Pattern, matches},
    plan::Services,
};

/// Stands for a saved value, which only a run can tell. It passes for a SUPI, and in a header.
const UNKNOWN: &str = "imsi-999999999999999";

/// What the steps can name.
#[derive(Debug, Default)]
pub(super) struct Names {
    pub(super) plmns: Vec<String>,
    pub(super) nodes: Vec<NodeReport>,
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
    let urls = file.steps.0.iter().filter_map(|step| variables.preview(step).call).map(|call| call.url);
    let called: Vec<String> = urls.filter_map(|url| service_of(&url)).collect();
    for (index, step) in file.steps.0.iter().enumerate() {
        let part = document.under("steps").under(&index.to_string());
        let step = variables.resolve(step).map_err(|cause| part.error(&[], cause))?;
        shape(&step).map_err(|(key, cause)| part.error(&[key], cause))?;
        step.select.iter().try_for_each(|name| names.find(name).map(drop).map_err(|it| part.error(&["select"], it)))?;
        if let Some(action) = step.action() {
            names.action(action, &variables).map_err(|cause| part.error(&[action.key()], cause))?;
        }
        for (key, expect) in step.expectations() {
            names.expectation(expect, &part.under(key), &called)?;
            for name in expect.saved() {
                check_name(name).map_err(|cause| part.error(&[key], cause))?;
                variables.set(name, UNKNOWN);
            }
        }
    }
    Ok(())
}

/// The service that a hop to a `call`'s URL is recorded with.
fn service_of(url: &str) -> Option<String> {
    let rest = url.split_once("://").map_or(url, |(_, rest)| rest);
    let path = rest[rest.find('/')?..].split('?').next()?;
    api_of(path).map(|api| api.name).or_else(|| path.split('/').nth(1)).map(String::from)
}

/// Checks the word of a pattern, unless a run must tell what it is.
fn word(pattern: Option<&Pattern>, check: impl Fn(&Pattern) -> Result<(), String>) -> Result<(), String> {
    pattern.filter(|pattern| !pattern.written().contains(UNKNOWN)).map_or(Ok(()), check)
}

fn given(pattern: &Option<Text<Pattern>>) -> Option<&Pattern> {
    pattern.as_ref().map(|Text(pattern)| pattern)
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
        } else if expect.latency.is_some() && step.command.is_some() {
            return Err((key, "`latency` goes with `ue`, `call` or `subscriber`".to_owned()));
        } else if !(expect.needs_reply() || expect.needs_hops() || expect.needs_status()) {
            return Err((key, format!("`{key}` has no condition")));
        }
    }
    Ok(())
}

impl Names {
    /// The nodes that a name or pattern stands for; none if a run must tell.
    fn find(&self, pattern: &str) -> Result<Vec<&NodeReport>, String> {
        let found: Vec<_> = self.nodes.iter().filter(|node| matches(pattern, &node.name)).collect();
        match found.is_empty() && !pattern.contains(UNKNOWN) {
            true => Err(unknown("node", pattern, self.nodes.iter().map(|node| node.name.as_str()))),
            false => Ok(found),
        }
    }

    fn find_own(&self, pattern: &str) -> Result<Vec<&NodeReport>, String> {
        match self.find(pattern)? {
            found if !found.is_empty() && found.iter().all(|node| node.external) => {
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
                let amfs = self.nodes.iter().filter(|node| node.nf_type == "AMF" && !node.external);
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
            Action::Faults(faults) => faults.iter().try_for_each(|fault| self.fault(fault, variables)),
            Action::Wait(_) => Ok(()),
            Action::Subscriber(subscriber) => subscriber.change().map(drop),
            Action::Command(command) if command.name == OUTPUT_COMMAND => self.find(&command.node).map(drop),
            Action::Command(command) => self.find_one(&command.node),
        }
    }

    fn fault(&self, action: &FaultAction, variables: &Variables) -> Result<(), String> {
        let api_root = |name: &str| variables.api_root(name).or_else(|| (name == UNKNOWN).then(|| "http://a".into()));
        let faults = action.faults(api_root)?;
        let is_known = !self.find(&action.node)?.is_empty();
        for fault in &faults {
            let targets =
                if is_known { targets(&action.node, fault, &self.nodes)? } else { self.nodes.iter().collect() };
            if let Some(node) = targets.iter().find(|node| is_known && action.tamper.is_some() && node.nf_type != "IPX")
            {
                return Err(format!("only an IPX can tamper, and {} is none", node.name));
            }
            fault.service().map_or(Ok(()), |service| Services::of(&targets, &self.nodes).check(service))?;
        }
        Ok(())
    }

    fn expectation(&self, expect: &Expect, part: &Document, called: &[String]) -> Result<(), FileError> {
        let services = Services::of_lab(&self.nodes);
        word(given(&expect.status), vocabulary::status).map_err(|cause| part.error(&["status"], cause))?;
        word(given(&expect.cause), vocabulary::cause).map_err(|cause| part.error(&["cause"], cause))?;
        expect.parts().try_for_each(|(it, _)| vocabulary::part(&it)).map_err(|cause| part.error(&[], cause))?;
        self.path(&expect.path.0).map_err(|cause| part.error(&["path"], cause))?;
        for (index, check) in expect.hops.0.iter().enumerate() {
            let at = |cause| part.error(&["hops", &index.to_string()], cause);
            self.path(&check.path.0).map_err(at)?;
            check
                .filter
                .iter()
                .try_for_each(|Text(filter)| vocabulary::filter(filter, &self.nodes, &services))
                .map_err(at)?;
            for (fact, pattern) in check.conditions() {
                match (fact, pattern.name()) {
                    (Fact::From | Fact::To, Some(name)) => self.find(name).map(drop),
                    (Fact::Of(_, part), _) => vocabulary::part(&part),
                    (Fact::Note(pointer), _) => vocabulary::part(&Part::Json(pointer)),
                    (Fact::Method, _) => word(Some(pattern), vocabulary::method),
                    (Fact::Service, _) => word(Some(pattern), |it| vocabulary::service(it, &services, called)),
                    (Fact::Uri, _) => word(Some(pattern), vocabulary::uri),
                    (Fact::Status, _) => word(Some(pattern), vocabulary::status),
                    (Fact::Cause, _) => word(Some(pattern), vocabulary::cause),
                    (Fact::Priority, _) => word(Some(pattern), vocabulary::priority),
                    (Fact::Decision, _) => word(Some(pattern), vocabulary::decision),
                    (Fact::From | Fact::To, None)
                        if !services.is_open && !self.nodes.iter().any(|it| pattern.is_about(&it.name)) =>
                    {
                        word(Some(pattern), |it| self.find(it.written()).map(drop))
                    }
                    (Fact::From | Fact::To, None) => Ok(()),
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
        let has_others = check.state.is_some()
            || check.nf_status.is_some()
            || check.findings.is_some()
            || check.finding.is_some()
            || check.latency.is_some();
        word(given(&check.nf_status), vocabulary::nf_status)?;
        let found = self.find(&check.name)?;
        if !has_counts && !has_others && check.json.0.is_empty() {
            return Err(format!("nothing is expected of {}", check.name));
        } else if check.priority.is_some() && served.is_none() && shed.is_none() {
            return Err("`priority` goes with `served` or `shed`".to_owned());
        } else if let Some(node) = found.iter().find(|node| has_counts && node.external) {
            return Err(format!("{} is external and reports no counts; count `hops` to it instead", node.name));
        } else if let Some(node) = found.iter().find(|node| node.state == NodeState::External)
            && check.state.is_some_and(|state| state != NodeState::External)
        {
            return Err(format!("{} is external and has no `command`, so its state is always `external`", node.name));
        }
        let fields = serde_json::json!(NodeReport::default());
        let fields = || fields.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
        let mut firsts = check.json.iter().filter_map(|(pointer, _)| pointer.strip_prefix('/')?.split('/').next());
        if let Some(first) = firsts.find(|first| fields().all(|field| field != *first)) {
            return Err(unknown("field", first, fields()));
        }
        check.json.iter().try_for_each(|(pointer, Text(_))| vocabulary::part(&Part::Json(pointer.to_owned())))
    }
}
