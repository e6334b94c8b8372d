//! Actions that reach beyond the dashboard: faults, traffic, UEs and the clipboard.

use lab_api::{
    admin::{Fault, NodeState},
    inspect::{self, Trace},
};

use super::{Action, App, Connection, Effect, Form, FormKind, Notice, Overlay, Pane};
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
            Ok(command) => self.command(command),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    pub(super) fn open_form(&mut self, kind: FormKind) {
        let form = self.target_node(kind.is_about_a_node()).and_then(|node| match (kind, &self.last_ue) {
            (FormKind::Tamper, _) if !node.is("IPX") => Err("only an IPX can tamper with N32-f".into()),
            (FormKind::Ue, Some(form)) => Ok(form.clone()),
            _ => Ok(Form::new(kind, node, &self.model.lab.status)),
        });
        match form {
            Ok(form) => self.open_overlay(Overlay::Form(form)),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    pub(super) fn submit(&mut self, form: &mut Form) -> Result<(), String> {
        let command = form.command()?;
        if matches!(command, Command::Ue(_)) {
            form.focus = 0;
            self.last_ue = Some(form.clone());
        }
        self.command(command);
        Ok(())
    }

    fn command(&mut self, command: Command) {
        let doing = match &command {
            Command::Fault { node, .. } => {
                self.node = Some(node.clone());
                format!("telling {node}")
            }
            Command::Ue(request) => format!("{} {}", request.procedure, request.supi),
            Command::Traffic(_) | Command::Trace(_) => "telling the lab".into(),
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
