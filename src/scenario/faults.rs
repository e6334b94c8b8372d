//! Which nodes a step's fault goes to, and whether it then touches any request.

use lab_api::Status;
use sbi_common::admin::{Fault, NodeReport, NodeState};

use crate::matching::matches;

/// The nodes that a name or pattern stands for, less those that cannot take the fault.
pub(super) fn targets<'a>(
    pattern: &str,
    fault: &Fault,
    nodes: &'a [NodeReport],
) -> Result<Vec<&'a NodeReport>, String> {
    let mut targets: Vec<_> = nodes.iter().filter(|node| matches(pattern, &node.name)).collect();
    let is_run_by_lab = |node: &&NodeReport| node.state != NodeState::External;
    let Some(first) = targets.first().map(|node| &node.name) else {
        return Err(format!("the lab has no node {pattern}"));
    };
    let why = match fault {
        Fault::Delay { .. } | Fault::Reject { .. } | Fault::Clear => {
            // Beside the lab's own nodes, one that it does not run is broken only by name.
            if targets.iter().any(is_run_by_lab) {
                targets.retain(is_run_by_lab);
            }
            return Ok(targets);
        }
        Fault::Stop { .. } | Fault::Start => {
            targets.retain(is_run_by_lab);
            "give it a `command` for the lab to stop and start it"
        }
        _ => {
            targets.retain(|node| !node.external);
            "only delays and rejections can be put on the way to it"
        }
    };
    if targets.is_empty() { Err(format!("{first} is external: {why}")) } else { Ok(targets) }
}

/// A fault that a step has put on some nodes.
pub(super) struct Injected {
    /// What the step did, in words.
    label: String,
    nodes: Vec<String>,
    fault: Fault,
    touched_before: Option<u64>,
}

impl Injected {
    pub(super) fn new(label: String, nodes: Vec<String>, fault: Fault, before: &Status) -> Self {
        let mut injected = Self { label, nodes, fault, touched_before: None };
        injected.touched_before = injected.touched(before);
        injected
    }

    /// A scenario whose fault touched nothing has shown less than it seems to.
    pub(super) fn warning(&self, now: &Status) -> Option<String> {
        (self.touched(now)? == self.touched_before?).then(|| format!("the fault `{}` touched no request", self.label))
    }

    /// A count that grows with each request that the fault touches; none if it is not meant to touch any.
    fn touched(&self, status: &Status) -> Option<u64> {
        let nodes = status.nodes.iter().filter(|node| self.nodes.contains(&node.name));
        let links = status.nodes.iter().flat_map(|node| &node.links).filter(|link| self.nodes.contains(&link.to));
        match self.fault {
            Fault::Delay { ms: 1.., .. } | Fault::Reject { percent: 1.., .. } | Fault::Redirect { .. } => {
                Some(nodes.filter_map(|node| node.fault_hits.get(&self.fault.to_string())).sum())
            }
            Fault::Capacity { .. } | Fault::Tamper { .. } => Some(nodes.map(|node| node.requests).sum()),
            Fault::Stop { abrupt: true } => Some(links.map(|link| link.errors).sum()),
            _ => None,
        }
    }
}
