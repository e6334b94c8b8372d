//! Actions that reach beyond the dashboard: faults, traffic, UEs and the clipboard.

use sbi_common::admin::{Fault, NodeState};

use super::{Action, App, Dialog, Effect, Form, Link, Notice, Overlay, Pane};
use crate::{
    connection::Order,
    inspect::{self, Kin},
    state::Node,
};

impl App {
    /// Whether the screen has a selected node for the fault keys to act on.
    pub(crate) fn shows_nodes(&self) -> bool {
        self.panes().contains(&Pane::Nodes)
    }

    /// The node to act on, as it is now even while paused.
    fn subject(&self, must_be_ours: bool) -> Result<Node<'_>, String> {
        match &self.link {
            Link::Live => {}
            Link::Replay(_) => return Err("this is a recording: there is no lab to act on".into()),
            _ => return Err("no lab is connected".into()),
        }
        let name = self.selected_node().map(|node| &node.report.name);
        let mut nodes = self.behind.as_ref().unwrap_or(&self.model).lab.nodes();
        let node = nodes.find(|node| Some(&node.report.name) == name).ok_or("no node is selected")?;
        match node.report.state {
            _ if !must_be_ours => Ok(node),
            _ if !self.shows_nodes() => Err("choose a node first, on screen 1, 3 or 4".into()),
            NodeState::External => Err(format!("{} is not the lab's to control", node.report.name)),
            _ => Ok(node),
        }
    }

    pub(super) fn act_on_node(&mut self, action: &Action) {
        let order = self.subject(true).map(|node| {
            let fault = match action {
                Action::Mend => Fault::Clear,
                Action::StopOrStart if node.report.state == NodeState::Stopped => Fault::Start,
                _ => Fault::Stop { abrupt: *action == Action::Kill },
            };
            Order::Fault { node: node.report.name.clone(), fault }
        });
        match order {
            Ok(order) => self.order(order),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    pub(super) fn ask(&mut self, dialog: Dialog) {
        let form = self.subject(dialog.is_about_a_node()).and_then(|node| match (dialog, &self.last_ue) {
            (Dialog::Tamper, _) if !node.is("IPX") => Err("only an IPX can tamper with N32-f".into()),
            (Dialog::Ue, Some(form)) => Ok(form.clone()),
            _ => Ok(Form::new(dialog, node, &self.model.lab.status)),
        });
        match form {
            Ok(form) => self.cover(Overlay::Form(form)),
            Err(cause) => self.notice = Some(Notice::Failed(cause)),
        }
    }

    pub(super) fn submit(&mut self, form: &mut Form) -> Result<(), String> {
        let order = form.order()?;
        if matches!(order, Order::Ue(_)) {
            form.focus = 0;
            self.last_ue = Some(form.clone());
        }
        self.order(order);
        Ok(())
    }

    fn order(&mut self, order: Order) {
        let doing = match &order {
            Order::Fault { node, .. } => {
                self.node = Some(node.clone());
                format!("telling {node}")
            }
            Order::Ue(request) => format!("{} {}", request.procedure, request.supi),
            Order::Traffic(_) | Order::Trace(_) => "telling the lab".into(),
        };
        self.notice = Some(Notice::Working(doing));
        self.effects.push(Effect::Order(order));
        self.resume();
    }

    pub(super) fn copy(&mut self, as_curl: bool) {
        let Some(hop) = self.selected_hop() else {
            return self.notice = Some(Notice::Failed("choose a message first, on screen 2 or 7".into()));
        };
        let trace = self.model.hops.of_trace(&hop.trace);
        let kin = self.call.as_ref().map_or(Kin(&trace), |call| call.kin());
        let command = if as_curl {
            inspect::as_curl(hop, &self.state, &self.manifest)
        } else {
            inspect::as_call(kin.origin(hop), &self.state)
        };
        self.effects.push(Effect::Copy(command.clone()));
        self.cover(Overlay::Copied(command));
    }
}
