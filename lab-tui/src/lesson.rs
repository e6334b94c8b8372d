//! Lessons: narrated steps that the dashboard shows and its caller runs.

use lab_api::Filter;
use tokio::sync::mpsc;

use crate::{Outcome, Screen, connection::Update};

/// Steps for [`Dashboard::lesson`](crate::Dashboard::lesson).
///
/// ```no_run
/// use lab_tui::{Dashboard, Lesson, Outcome, Screen, Step};
///
/// # async fn teach() -> std::io::Result<()> {
/// let stop = Step::new("Any SMF of the set can take over.").screen(Screen::Bindings).action("stop home-smf1");
/// let (lesson, mut runner) = Lesson::new("Failover", vec![stop]);
/// tokio::spawn(async move {
///     while let Some(index) = runner.next().await {
///         runner.progress("stopping");
///         runner.finish(Outcome::passed(format!("step {index} is done")));
///     }
/// });
/// Dashboard::live(".sbilab").lesson(lesson).run().await
/// # }
/// ```
#[derive(Debug)]
pub struct Lesson {
    pub(crate) title: String,
    pub(crate) steps: Vec<Step>,
    pub(crate) requests: mpsc::UnboundedSender<usize>,
    pub(crate) updates: mpsc::UnboundedReceiver<Update>,
}

/// The caller's end of a [`Lesson`].
#[derive(Debug)]
pub struct Runner {
    requests: mpsc::UnboundedReceiver<usize>,
    updates: mpsc::UnboundedSender<Update>,
}

/// One step of a [`Lesson`].
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Step {
    pub(crate) narration: String,
    pub(crate) clause: Option<String>,
    pub(crate) screen: Option<Screen>,
    pub(crate) filter: Option<Filter>,
    pub(crate) node: Option<String>,
    pub(crate) action: Option<String>,
    pub(crate) hop: Option<Filter>,
    pub(crate) highlights: Vec<String>,
    pub(crate) folded: bool,
    pub(crate) question: Option<Question>,
    pub(crate) task: Option<Task>,
}

#[derive(Debug, Clone)]
pub(crate) struct Question {
    pub(crate) text: String,
    pub(crate) choices: Vec<String>,
    pub(crate) answer: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Task {
    pub(crate) hints: Vec<String>,
    pub(crate) explanation: String,
}

impl Lesson {
    /// A lesson, and the end that runs its steps.
    pub fn new(title: impl Into<String>, steps: Vec<Step>) -> (Self, Runner) {
        let (requests, requested) = mpsc::unbounded_channel();
        let (update_sender, updates) = mpsc::unbounded_channel();
        (Self { title: title.into(), steps, requests, updates }, Runner { requests: requested, updates: update_sender })
    }
}

impl Runner {
    /// The index of the step that the user asks for; `None` once the dashboard has closed.
    ///
    /// No other is asked for until [`finish`](Self::finish). Steps without an
    /// [`action`](Step::action) never are, and a failed one may be asked for again.
    pub async fn next(&mut self) -> Option<usize> {
        self.requests.recv().await
    }

    /// Shows what the running step is doing.
    pub fn progress(&self, text: impl Into<String>) {
        // A dashboard that has closed needs no updates.
        let _ = self.updates.send(Update::StepProgress(text.into()));
    }

    /// Ends the running step.
    pub fn finish(&self, outcome: Outcome) {
        let _ = self.updates.send(Update::StepEnded(outcome));
    }
}

impl Step {
    /// A step that only tells something. Line breaks in the narration count as spaces.
    pub fn new(narration: impl Into<String>) -> Self {
        Self { narration: narration.into(), ..Self::default() }
    }

    /// Names the clause that it teaches: `6.12.1` for TS 29.500, otherwise in full.
    pub fn clause(self, clause: impl Into<String>) -> Self {
        Self { clause: Some(clause.into()), ..self }
    }

    /// Opens a screen when the step is reached.
    pub fn screen(self, screen: Screen) -> Self {
        Self { screen: Some(screen), ..self }
    }

    /// Filters the Traffic screen until the next step.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    /// Selects a node.
    pub fn node(self, name: impl Into<String>) -> Self {
        Self { node: Some(name.into()), ..self }
    }

    /// Selects the first hop of the step's ladder that passes a filter. If its outcome names no trace, the
    /// newest such hop is opened; on the Roaming screen it is selected in the list.
    pub fn hop(self, filter: Filter) -> Self {
        Self { hop: Some(filter), ..self }
    }

    /// Highlights some words wherever they are on the screen, once the step has passed. The selected hop's
    /// lines that have them are shown under the ladder.
    pub fn highlight(mut self, words: impl Into<String>) -> Self {
        self.highlights.push(words.into());
        self
    }

    /// Folds the step's ladder to the textbook's view.
    pub fn folded(self, folded: bool) -> Self {
        Self { folded, ..self }
    }

    /// Asks for a prediction before the step's action. `answer` is the index of the right choice.
    pub fn question(self, text: impl Into<String>, choices: Vec<String>, answer: usize) -> Self {
        Self { question: Some(Question { text: text.into(), choices, answer }), ..self }
    }

    /// Makes it a task: the narration says what to achieve, and the action checks it. `explanation` is shown
    /// once the check passes.
    pub fn task(self, hints: Vec<String>, explanation: impl Into<String>) -> Self {
        Self { task: Some(Task { hints, explanation: explanation.into() }), ..self }
    }

    /// Makes it a step that the [`Runner`] runs, and says in a few words what that will do.
    pub fn action(self, summary: impl Into<String>) -> Self {
        Self { action: Some(summary.into()), ..self }
    }
}
