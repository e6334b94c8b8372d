//! Cursors and scrolling.

use std::sync::Arc;

use lab_api::flow::Hop;

use super::{App, Geometry, Movement, Pane, Screen, cycle};

impl App {
    /// A list's selected row, or a page's first line.
    pub(crate) fn cursor(&self, pane: Pane) -> usize {
        match (pane, &self.call) {
            (Pane::Nodes, _) => self.selected_node().map_or(0, |node| node.index),
            (Pane::Hops, _) => self.traffic.cursor(),
            (Pane::N32Hops, _) => self.n32_hops.cursor(),
            (Pane::Ladder, Some(call)) => call.cursor(),
            _ => self.cursors.get(&pane).copied().unwrap_or(0),
        }
    }

    fn set_cursor(&mut self, pane: Pane, at: usize) {
        match (pane, &mut self.call) {
            (Pane::Nodes, _) => self.node = self.model.lab.status.nodes.get(at).map(|node| node.name.clone()),
            (Pane::Hops, _) => self.traffic.pin(at),
            (Pane::N32Hops, _) => {
                self.n32_hops.pin(at);
                self.cursors.remove(&Pane::Protection);
            }
            (Pane::Ladder, Some(call)) => {
                call.select(at);
                self.cursors.remove(&Pane::Detail);
            }
            _ => drop(self.cursors.insert(pane, at)),
        }
    }

    pub(crate) fn selected_hop(&self) -> Option<&Arc<Hop>> {
        match (&self.call, self.screen) {
            (Some(call), _) => call.hop(),
            (None, Screen::Traffic) => self.traffic.hop(self.traffic.cursor(), &self.model.hops),
            (None, Screen::Roaming) => self.n32_hops.hop(self.n32_hops.cursor(), &self.model.hops),
            _ => None,
        }
    }

    pub(super) fn step(&mut self, pane: Pane, movement: Movement, geometry: &Geometry) {
        let extent = geometry.extent(pane);
        let positions = if pane == Pane::Nodes { self.model.lab.status.nodes.len() } else { extent.positions };
        let last = positions.saturating_sub(1);
        let at = self.cursor(pane).min(last);
        match (movement, pane) {
            (Movement::Last, Pane::Hops) => self.traffic.follow(),
            (Movement::Last, Pane::N32Hops) => self.n32_hops.follow(),
            (Movement::Last, _) => self.set_cursor(pane, last),
            (Movement::First, _) => self.set_cursor(pane, 0),
            (Movement::Rows(rows), _) => self.set_cursor(pane, at.saturating_add_signed(rows).min(last)),
            (Movement::Pages(pages), _) => {
                self.step(pane, Movement::Rows(pages * extent.page.saturating_sub(1).max(1) as isize), geometry);
            }
        }
    }

    fn is_on_map(&self) -> bool {
        (self.screen, self.focus) == (Screen::Overview, Pane::Nodes)
    }

    pub(super) fn move_focused(&mut self, movement: Movement, geometry: &Geometry) {
        match movement {
            Movement::Rows(by) if self.is_on_map() => self.move_on_map((0, by as i32), geometry),
            _ => self.step(self.focus, movement, geometry),
        }
    }

    pub(super) fn move_sideways(&mut self, by: isize, geometry: &Geometry) {
        if self.call.is_some() {
            self.step(Pane::Ladder, Movement::Rows(by), geometry);
        } else if self.is_on_map() {
            self.move_on_map((by as i32, 0), geometry);
        } else if self.screen == Screen::Roaming {
            self.step(Pane::N32Hops, Movement::Rows(by), geometry);
        } else if self.screen == Screen::Registry {
            let nrfs = self.model.lab.nodes().filter(|node| node.is("NRF")).count();
            self.nrf = cycle(self.nrf, by, nrfs);
        }
    }

    fn move_on_map(&mut self, direction: (i32, i32), geometry: &Geometry) {
        // Where the map cannot show every node, the keys go through the list so that all can be reached.
        let drawn =
            geometry.targets.iter().filter(|(_, action)| matches!(action, super::Action::Select(Pane::Nodes, _)));
        let some_are_hidden = drawn.count() < self.model.lab.status.nodes.len();
        match geometry.node_beside(self.cursor(Pane::Nodes), direction) {
            Some(node) if direction.1 == 0 || !some_are_hidden => self.set_cursor(Pane::Nodes, node),
            _ if some_are_hidden => {
                self.step(Pane::Nodes, Movement::Rows((direction.0 + direction.1) as isize), geometry)
            }
            _ => {}
        }
    }

    /// A click selects a row, and a click on the selected row opens it.
    pub(super) fn click(&mut self, pane: Pane, index: usize) {
        if !self.panes().contains(&pane) {
            return;
        }
        let again = self.focus == pane && self.cursor(pane) == index;
        self.focus = pane;
        self.set_cursor(pane, index);
        if again {
            self.open();
        }
    }
}
