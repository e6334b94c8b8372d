//! A running lab that a scenario attaches to: whether it is the right one, and how to restore it.

use std::collections::BTreeSet;

use lab_api::{Client, Status, TrafficChange, UeProcedure, UeRequest};
use sbi_common::{
    admin::{Fault, NodeReport, NodeState},
    ids::Supi,
    routing::Model,
};
use sbilab_nfs::{CONTEXT_COMMAND, ContextQuery, udm::SubscriberChange};
use sbilab_sepp::Mechanism;
use serde_json::{Value, json};

use super::wait::{change_subscriber, wait_for, wait_until_up};
use crate::{
    Error,
    plan::{NodePlan, Plan, Role},
};

/// How a running lab differs from the one that a scenario names, as far as its status tells. It may have
/// further PLMNs, and nodes of further types.
pub(super) fn differences(plan: &Plan, status: &Status) -> Vec<String> {
    let names = |nodes: &mut dyn Iterator<Item = &String>| nodes.cloned().collect::<Vec<_>>().join(", ");
    let lacking = names(&mut plan.nodes.iter().map(|node| &node.name).filter(|name| status.node(name).is_none()));
    let is_extra = |node: &&NodeReport| {
        let is_same_kind = |it: &NodePlan| it.plmn.to_string() == node.plmn && it.nf_type.as_str() == node.nf_type;
        plan.node(&node.name).is_err() && plan.nodes.iter().any(is_same_kind)
    };
    let extra = names(&mut status.nodes.iter().filter(is_extra).map(|node| &node.name));
    let mut all = Vec::new();
    all.extend((!lacking.is_empty()).then(|| format!("it lacks {lacking}")));
    all.extend((!extra.is_empty()).then(|| format!("it also has {extra}")));
    for node in &plan.nodes {
        let difference = status.node(&node.name).and_then(|report| difference(plan, node, report));
        all.extend(difference.map(|difference| format!("{} {difference}", node.name)));
    }
    all
}

fn difference(plan: &Plan, node: &NodePlan, report: &NodeReport) -> Option<String> {
    let is_external = report.external || report.state == NodeState::External;
    let model = format!("{:?}", node.settings.model.unwrap_or(Model::D));
    if node.plmn.to_string() != report.plmn || node.nf_type.as_str() != report.nf_type {
        return Some(format!("is no {} of {}", node.nf_type, node.plmn));
    } else if is_external != node.external().is_some() {
        return Some(if is_external { "is external" } else { "is not external" }.to_owned());
    } else if !matches!(report.state, NodeState::Up | NodeState::External) {
        return Some("is not up".to_owned());
    } else if let Some(fault) = report.faults.first() {
        return Some(format!("has a fault: it {fault}"));
    } else if is_external {
        return None;
    } else if let Some(actual) = report.model.as_ref().filter(|actual| node.is_nf() && **actual != model) {
        return Some(format!("uses Model {actual}, not {model}"));
    } else if node.tls() != report.api_root.starts_with("https:") {
        return Some(if node.tls() { "has no TLS" } else { "has TLS" }.to_owned());
    } else if !matches!(node.role, Role::Sepp) {
        return None;
    }
    plan.relations(node).iter().find_map(|relation| {
        let actual = report.n32.iter().find(|n32| n32.partner == relation.partner.fqdn);
        let Some((actual, mechanism)) = actual.and_then(|n32| Some((n32, n32.mechanism.as_deref()?))) else {
            return Some(format!("has no N32 context with {}", relation.partner.name));
        };
        let agreed = if mechanism == "TLS" { Mechanism::Tls } else { Mechanism::Prins };
        if !relation.policy.security.contains(&agreed) {
            return Some(format!("has agreed on {mechanism}"));
        }
        let has_ipx = actual.ipx.is_some();
        (has_ipx != relation.ipx.is_some())
            .then(|| format!("has {} IPX on its path", if has_ipx { "an" } else { "no" }))
    })
}

/// The state of a running lab before a scenario, and what the scenario has touched since.
pub(super) struct Snapshot {
    client: Client,
    found: Status,
    nodes: BTreeSet<String>,
    ues: Vec<Supi>,
    subscriptions: Vec<(Supi, Value)>,
}

impl Snapshot {
    pub(super) fn new(client: Client, found: Status) -> Self {
        Self { client, found, nodes: BTreeSet::new(), ues: Vec::new(), subscriptions: Vec::new() }
    }

    /// Replaces the lab's traffic with the scenario's, which is usually none.
    pub(super) async fn replace_traffic(&self, plan: &Plan) -> Result<(), Error> {
        self.pause_traffic().await?;
        let mut planned = json!(plan.traffic);
        if let Some(fields) = planned.as_object_mut() {
            // The control API does not tell these, so they could not be put back.
            fields.retain(|name, _| !["returning", "population", "in-flight"].contains(&name.as_str()));
        }
        self.client.set_traffic(&serde_json::from_value(planned).map_err(Error::failed)?).await?;
        Ok(())
    }

    async fn pause_traffic(&self) -> Result<(), Error> {
        self.client.set_traffic(&TrafficChange::rate(0.0)).await?;
        wait_for(&self.client, |status| status.traffic.in_flight == 0).await.map(drop)
    }

    pub(super) fn track_node(&mut self, name: &str) {
        self.nodes.insert(name.to_owned());
    }

    /// Refuses a UE that is in use: its sessions and addresses could not be put back.
    pub(super) async fn track_ue(&mut self, supi: &Supi) -> Result<(), Error> {
        if self.ues.contains(supi) {
            return Ok(());
        } else if let Some(amf) = self.amf_of(supi).await? {
            let advice = format!("run `sbilab ue deregister {supi}` first");
            return Err(Error::Failed(format!(
                "{supi} is registered at {amf}, and would not be left as it is; {advice}"
            )));
        }
        self.ues.push(supi.clone());
        Ok(())
    }

    async fn amf_of(&self, supi: &Supi) -> Result<Option<String>, Error> {
        let nodes = self.client.status().await?.nodes;
        let query = json!(ContextQuery::new(supi.clone()));
        for amf in nodes.into_iter().filter(|it| it.nf_type == "AMF" && it.state == NodeState::Up) {
            // A mock has no such command.
            if self.client.command(&amf.name, CONTEXT_COMMAND, &query).await.is_ok_and(|context| !context.is_null()) {
                return Ok(Some(amf.name));
            }
        }
        Ok(None)
    }

    pub(super) async fn save_subscription(&mut self, supi: &Supi) -> Result<(), Error> {
        if self.subscriptions.iter().all(|(taken, _)| taken != supi) {
            let shown = change_subscriber(&self.client, &SubscriberChange::new(supi.clone())).await?;
            self.subscriptions.push((supi.clone(), json!(shown.subscription)));
        }
        Ok(())
    }

    /// Puts back as much as it can, and says what it could not.
    pub(super) async fn restore(self) -> Vec<String> {
        let mut left = Vec::new();
        let mut note = |what: &dyn std::fmt::Display, outcome: Result<(), Error>| {
            left.extend(outcome.err().map(|error| format!("{what}: {error}")));
        };
        note(&"traffic", self.client.set_traffic(&TrafficChange::rate(0.0)).await.map(drop).map_err(Error::from));
        let taken = || self.found.nodes.iter().filter(|node| self.nodes.contains(&node.name));
        let mut started = Vec::new();
        for node in taken() {
            note(&node.name, self.mend(&node.name).await);
            started.extend((node.state == NodeState::Up).then(|| node.name.clone()));
        }
        note(&"nodes", wait_until_up(&self.client, &started).await);
        note(&"traffic", self.pause_traffic().await);
        // UEs and subscriptions are restored while every node is up and healthy; the old faults come back after.
        for supi in &self.ues {
            note(supi, self.deregister(supi).await);
        }
        for (supi, subscription) in &self.subscriptions {
            note(supi, self.restore_subscription(supi, subscription).await);
        }
        for node in taken() {
            let stop = (node.state == NodeState::Stopped).then_some(Fault::Stop { abrupt: false });
            for fault in node.faults.iter().chain(&stop) {
                note(&node.name, self.client.fault(&node.name, fault).await.map_err(Error::from));
            }
        }
        let mut change = TrafficChange::rate(self.found.traffic.rate);
        let found = &self.found.traffic;
        change.roaming = Some(found.roaming);
        change.home_routed = Some(found.home_routed);
        change.emergency = Some(found.emergency);
        change.mps = Some(found.mps);
        change.mix = Some(found.mix.clone());
        note(&"traffic", self.client.set_traffic(&change).await.map(drop).map_err(Error::from));
        left
    }

    async fn mend(&self, name: &str) -> Result<(), Error> {
        self.client.fault(name, &Fault::Clear).await?;
        if self.client.status().await?.node(name).is_some_and(|node| node.state == NodeState::Stopped) {
            self.client.fault(name, &Fault::Start).await?;
        }
        Ok(())
    }

    async fn deregister(&self, supi: &Supi) -> Result<(), Error> {
        let Some(amf) = self.amf_of(supi).await? else { return Ok(()) };
        let outcome = self.client.ue(&UeRequest::new(UeProcedure::Deregister, supi.clone()).at(amf)).await?;
        if outcome.ok { Ok(()) } else { Err(Error::Failed(outcome.summary)) }
    }

    async fn restore_subscription(&self, supi: &Supi, found: &Value) -> Result<(), Error> {
        let mut change = SubscriberChange::new(supi.clone());
        change.reset = true;
        if json!(change_subscriber(&self.client, &change).await?.subscription) != *found {
            change.set = found.as_object().cloned().unwrap_or_default();
            change_subscriber(&self.client, &change).await?;
        }
        Ok(())
    }
}
