//! Where the last frame put things: what the mouse and the paging keys need of the view.

use std::collections::HashMap;

use ratatui::layout::{Position, Rect};

use super::{Action, Pane};

#[derive(Debug, Default)]
pub(crate) struct Geometry {
    /// What a click does, from the bottom layer up.
    pub(crate) targets: Vec<(Rect, Action)>,
    /// Kept between frames, so that a list scrolls only when its cursor leaves it.
    pub(crate) extents: HashMap<Pane, Extent>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Extent {
    /// How many places the cursor can take.
    pub(crate) positions: usize,
    /// How many rows show at once.
    pub(crate) page: usize,
    /// The first of those.
    pub(crate) offset: usize,
}

impl Geometry {
    pub(crate) fn extent(&self, pane: Pane) -> Extent {
        self.extents.get(&pane).copied().unwrap_or_default()
    }

    pub(crate) fn target_at(&self, position: Position) -> Option<&Action> {
        self.targets.iter().rev().find(|(area, _)| area.contains(position)).map(|(_, action)| action)
    }

    /// The node drawn nearest to another in a direction.
    pub(crate) fn node_beside(&self, node: usize, (dx, dy): (i32, i32)) -> Option<usize> {
        // A terminal cell is about twice as tall as it is wide.
        let nodes = self.targets.iter().filter_map(|(area, action)| match action {
            Action::Select(Pane::Nodes, index) => Some((*index, i32::from(area.x), i32::from(area.y) * 2)),
            _ => None,
        });
        let (_, x, y) = nodes.clone().find(|&(index, ..)| index == node)?;
        let ahead = nodes.filter_map(|(index, other_x, other_y)| {
            let along = (other_x - x) * dx + (other_y - y) * dy;
            let across = (other_x - x) * dy + (other_y - y) * dx;
            // Up and down keep to a column where they can.
            (along > 0).then_some((along + across.abs() * if dx == 0 { 8 } else { 1 }, index))
        });
        ahead.min().map(|(_, index)| index)
    }
}
