//! The screens, and the panes on each.

use std::{fmt, str::FromStr};

use lab_api::safe;

/// One of the dashboard's screens.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Screen {
    /// The map, the lab's rates and its events.
    #[default]
    Overview,
    /// The list of messages, and their ladders.
    Traffic,
    /// What is served and shed at each priority.
    Priorities,
    /// Load and overload control.
    Overload,
    /// Which instance each resource is bound to.
    Bindings,
    /// What the NRFs hold, and findings.
    Registry,
    /// N32 and PRINS.
    Roaming,
}

/// A part of a screen with a cursor or a scroll position of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Pane {
    Nodes,
    Feed,
    Hops,
    Ladder,
    Detail,
    NodePriorities,
    LabPriorities,
    Controls,
    Bindings,
    Profiles,
    Subscriptions,
    Discoveries,
    Findings,
    Contexts,
    N32Hops,
    Protection,
    Overlay,
}

impl Screen {
    pub(crate) const ALL: [Self; 7] = [
        Self::Overview,
        Self::Traffic,
        Self::Priorities,
        Self::Overload,
        Self::Bindings,
        Self::Registry,
        Self::Roaming,
    ];

    /// In the order that Tab visits them.
    pub(crate) fn panes(self) -> &'static [Pane] {
        match self {
            Self::Overview => &[Pane::Nodes, Pane::Feed],
            Self::Traffic => &[Pane::Hops],
            Self::Priorities => &[Pane::Nodes, Pane::NodePriorities, Pane::LabPriorities],
            Self::Overload => &[Pane::Nodes, Pane::Controls],
            Self::Bindings => &[Pane::Bindings],
            Self::Registry => &[Pane::Profiles, Pane::Discoveries, Pane::Subscriptions, Pane::Findings],
            Self::Roaming => &[Pane::N32Hops, Pane::Protection, Pane::Contexts],
        }
    }
}

impl fmt::Display for Screen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

impl FromStr for Screen {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|screen| screen.to_string().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names = Self::ALL.map(|screen| screen.to_string().to_lowercase()).join(", ");
            format!("\"{}\" is no screen; there are {names}", safe(name))
        })
    }
}
