//! What the checks know of a lab's nodes.

use sbi_common::{admin::NodeReport, flow::Hop};

/// Whose node a name in a flow record is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Own,
    Mock,
    External,
    /// The lab file does not declare it.
    Unknown,
}

pub(super) struct Nodes(Vec<NodeReport>);

impl Nodes {
    pub(super) fn new(nodes: &[NodeReport]) -> Self {
        Self(nodes.to_vec())
    }

    pub(super) fn all(&self) -> &[NodeReport] {
        &self.0
    }

    pub(super) fn get(&self, name: &str) -> Option<&NodeReport> {
        self.0.iter().find(|node| node.name == name)
    }

    pub(super) fn kind(&self, name: &str) -> Kind {
        match self.get(name) {
            None => Kind::Unknown,
            Some(node) if node.external => Kind::External,
            Some(node) if node.mock => Kind::Mock,
            Some(_) => Kind::Own,
        }
    }

    pub(super) fn is_proxy(&self, name: &str) -> bool {
        self.get(name).is_some_and(|node| matches!(node.nf_type.as_str(), "SCP" | "SEPP" | "IPX"))
    }

    pub(super) fn is_under_test(&self, hop: &Hop) -> bool {
        self.kind(&hop.from) != Kind::Own || self.kind(&hop.to) != Kind::Own
    }

    /// Whether one of the lab's own nodes made a hop's error, and did not only relay it (6.10.8.2).
    pub(super) fn has_own_error(&self, hop: &Hop) -> bool {
        let server = hop.response.header("server").unwrap_or_default();
        let mut own = self.0.iter().filter(|node| !node.external && !node.mock);
        self.kind(&hop.to) == Kind::Own
            && (hop.response.header("via").is_none() || own.any(|node| server.ends_with(&node.instance_id)))
    }
}
