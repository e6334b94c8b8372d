//! The keys of a step that only a lesson uses: its evidence, a question and a task. A test run ignores them.

use lab_api::Filter;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::files::{List, Text};

/// What bears a step out, for the dashboard to select and highlight.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Show {
    /// A filter. The first hop of the step's ladder that passes it is selected.
    pub(super) hop: Option<Text<Filter>>,
    /// Words to highlight on the screen. The selected hop's lines that have them are shown under the ladder.
    pub(super) words: List<String>,
    /// Whether the ladder is folded to the textbook's view.
    pub(super) fold: bool,
}

/// A prediction that the student makes before the step runs. The narration then explains the outcome.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Ask {
    /// What is asked.
    pub(super) question: String,
    /// Two to four possible answers.
    pub(super) choices: Vec<String>,
    /// The letter of the right one.
    pub(super) answer: Letter,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Letter {
    A,
    B,
    C,
    D,
}

impl Ask {
    pub(super) fn right_choice(&self) -> Option<&String> {
        self.choices.get(self.answer as usize)
    }
}

/// Leaves the step's action to the student, who is told only the narration. The next step checks the result.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Task {
    /// Hints, from the gentlest. The step's own action is given as the last.
    pub(super) hints: List<String>,
}
