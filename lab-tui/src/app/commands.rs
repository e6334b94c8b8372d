//! Actions that reach beyond the dashboard: faults, traffic, UEs and the clipboard.

use lab_api::{
    CallRequest, TrafficChange,
    admin::{Fault, NodeState},
    inspect::{self, Trace},
};

use super::{Action, App, Connection, Effect, Form, FormKind, Notice, Overlay, Pane, form::Overload};
use crate::{connection::Command, state::Node};

impl App {
    /// Whether the screen has a selected node for the fault keys to act on.
    pub(crate) fn shows_nodes(&self) -> bool {
        self.panes().contains(&Pane::Nodes)
    }

    /// The node to act on, as it is now even while paused.
    fn target_node(&self, must_be_ours: bool) -> Result<Node<'_>, String> {
        match &self.connection {
            Connection::Live => {}
            Connection::Replay(_) => return Err("this is a recording: there is no lab to act on".into()),
            _ => return Err("no lab is connected".into()),
        }
        let name = self.selected_node().map(|node| &node.report.name);
        let mut nodes = self.while_paused.as_ref().unwrap_or(&self.model).lab.nodes();
        let node = nodes.find(|node| Some(&node.report.name) == name).ok_or("no node is selected")?;
        match node.report.state {
            _ if !must_be_ours => Ok(node),
            _ if !self.shows_nodes() => Err("choose a node first, on screen 1, 3 or 4".into()),
            NodeState::External => Err(format!("{} is not the lab's to control", node.report.name)),
            _ => Ok(node),
        }
    }

    pub(super) fn act_on_node(&mut self, action: &Action) {
        let command = self.target_node(true).map(|node| {
            let fault = match action {
                Action::ClearFaults => Fault::Clear,
                Action::StopOrStart if node.report.state == NodeState::Stopped => Fault::Start,
                _ => Fault::Stop { abrupt: *action == Action::Kill },
            };
            Command::Fault { node: node.report.name.clone(), fault }
        });
        match command {
            Ok(Command::Fault { node, fault: Fault::Clear }) => self.clear_faults(node),
            Ok(command) => self.command(command),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    /// Ends a node's faults. If the capacity form limited it, all that the form did is undone.
    fn clear_faults(&mut self, node: String) {
        let overload = self.overload.take_if(|overload| overload.nodes.contains(&node));
        let Overload { nodes, earlier_rate } = overload.unwrap_or(Overload { nodes: vec![node], earlier_rate: None });
        earlier_rate.into_iter().for_each(|rate| self.command(Command::Traffic(TrafficChange::rate(rate))));
        nodes.into_iter().for_each(|node| self.command(Command::Fault { node, fault: Fault::Clear }));
    }

    /// Fetches the selected profile from its NRF, as one of the lab's nodes.
    pub(super) fn open_profile(&mut self) {
        let Some(nrf) = self.selected_nrf() else { return };
        let profiles = nrf.report.registry.as_ref().map_or(&[][..], |registry| &registry.profiles);
        let Some(profile) = profiles.get(self.cursor(Pane::Profiles)).or(profiles.last()) else { return };
        // Any NRF lets an NF read its own profile. For an NF that cannot ask, the NRF asks itself.
        let own = self.model.lab.status.node(&profile.name).filter(|node| node.state == NodeState::Up);
        let url = format!("{}/nnrf-nfm/v1/nf-instances/{}", nrf.report.name, profile.instance_id);
        let request = CallRequest::new(&own.unwrap_or(nrf.report).name, "GET", url);
        match self.connection {
            Connection::Live => self.command(Command::Profile { name: profile.name.clone(), request }),
            _ => self.notice = Some(Notice::Failed("a profile is fetched from a running NRF".into())),
        }
    }

    pub(super) fn open_form(&mut self, kind: FormKind) {
        let form = self.target_node(kind.is_about_a_node()).and_then(|node| match (kind, &self.last_ue) {
            (FormKind::Tamper, _) if !node.is("IPX") => Err("only an IPX can tamper with N32-f".into()),
            (FormKind::Ue, Some(form)) => Ok(form.clone()),
            _ => Ok(Form::new(
                kind,
                node,
                &self.model.lab.status,
                self.selected_hop().and_then(|hop| hop.supi.as_deref()),
            )),
        });
        match form {
            Ok(form) => self.open_overlay(Overlay::Form(form)),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    pub(super) fn submit(&mut self, form: &mut Form) -> Result<(), String> {
        let status = self.model.lab.status.clone();
        let commands = form.commands(&status)?;
        if form.kind == FormKind::Ue {
            form.focus = 0;
            self.last_ue = Some(form.clone());
        } else if form.kind == FormKind::Capacity {
            let overload = self.overload.get_or_insert(Overload { nodes: Vec::new(), earlier_rate: None });
            for command in &commands {
                match command {
                    Command::Fault { node, .. } if !overload.nodes.contains(node) => overload.nodes.push(node.clone()),
                    Command::Traffic(_) => overload.earlier_rate = overload.earlier_rate.or(Some(status.traffic.rate)),
                    _ => {}
                }
            }
        }
        commands.into_iter().for_each(|command| self.command(command));
        Ok(())
    }

    fn command(&mut self, command: Command) {
        let doing = match &command {
            Command::Fault { node, .. } => {
                // The selection would otherwise wander to whichever node is most notable.
                self.node = self.selected_node().map(|selected| selected.report.name.clone());
                format!("telling {node}")
            }
            Command::Ue(request) => format!("{} {}", request.procedure, request.supi),
            _ => "telling the lab".into(),
        };
        self.notice = Some(Notice::Working(doing));
        self.effects.push(Effect::Command(command));
        self.resume();
    }

    pub(super) fn copy(&mut self, as_curl: bool) {
        let Some(hop) = self.selected_hop() else {
            return self.notice = Some(Notice::Failed("choose a message first, on screen 2 or 7".into()));
        };
        let hops = self.model.hops.of_trace(&hop.trace);
        let trace = self.call.as_ref().map_or(Trace(&hops), |call| call.trace());
        let command = if as_curl {
            inspect::as_curl(hop, &self.state, &self.manifest)
        } else {
            inspect::as_call(trace.origin(hop), &self.state)
        };
        self.effects.push(Effect::Copy(command.clone()));
        self.open_overlay(Overlay::Copied(command));
    }
}
