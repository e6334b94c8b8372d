//! The loop that joins the terminal, the connection and the state.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    time::Duration,
};

use crossterm::event::{Event, EventStream};
use futures_util::StreamExt;
use lab_api::{Filter, Status, flow::Hop};
use tokio::{
    sync::{mpsc, oneshot},
    task::{JoinHandle, JoinSet},
    time::{Instant, sleep_until, timeout},
};

use crate::{
    Lesson, Look, Outcome,
    app::{Action, App, Connection, Effect, Geometry, Notice, keys},
    connection::{self, Update},
    terminal::Terminal,
    view,
};

/// How long the result of an action stays on screen.
const NOTICE: Duration = Duration::from_secs(6);
/// How long a frame waits for more of the same keys, so that a held key or a paste is not drawn key by key.
const BURST: Duration = Duration::from_millis(20);
/// Updates that wait to be drawn; a full queue slows the polling down.
const BACKLOG: usize = 8;
/// How long a closing dashboard waits for the demo to put the lab back.
const RESTORE_TIMEOUT: Duration = Duration::from_secs(10);

/// The terminal dashboard.
///
/// ```no_run
/// # async fn show() -> std::io::Result<()> {
/// lab_tui::Dashboard::live(".sbilab").run().await
/// # }
/// ```
#[derive(Debug)]
#[must_use]
pub struct Dashboard {
    source: Source,
    look: Look,
    filter: Filter,
    lesson: Option<Lesson>,
    lessons: Vec<(String, String)>,
    demo: bool,
    folded: bool,
    statuses: Vec<Status>,
}

/// Why a [`Dashboard`] closed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exit {
    /// The user quit.
    Quit,
    /// The process was told to end, or its terminal has gone.
    Terminated,
    /// The user picked the lesson of this name.
    Lesson(String),
}

/// The demo's task, which goes on until `stop` is dropped.
#[derive(Default)]
struct DemoTask {
    stop: Option<oneshot::Sender<()>>,
    task: Option<JoinHandle<()>>,
}

#[derive(Debug)]
enum Source {
    Live(PathBuf),
    Replay(String, Vec<Hop>),
}

impl Dashboard {
    /// A dashboard of the lab that runs on a state folder. It waits for one that has yet to start,
    /// and finds one that restarts.
    pub fn live(state: impl Into<PathBuf>) -> Self {
        Self::of(Source::Live(state.into()))
    }

    /// A dashboard of recorded hops, with no lab.
    pub fn replay(title: impl Into<String>, hops: Vec<Hop>) -> Self {
        Self::of(Source::Replay(title.into(), hops))
    }

    fn of(source: Source) -> Self {
        Self {
            source,
            look: Look::from_env(),
            filter: Filter::default(),
            lesson: None,
            lessons: Vec::new(),
            demo: false,
            folded: false,
            statuses: Vec::new(),
        }
    }

    /// Gives a replay what its nodes would have reported from its start to its end, which the screens
    /// beyond Traffic and Roaming need.
    pub fn statuses(self, statuses: Vec<Status>) -> Self {
        Self { statuses, ..self }
    }

    /// Sets the look, in place of [`Look::from_env`].
    pub fn look(self, look: Look) -> Self {
        Self { look, ..self }
    }

    /// Sets the Traffic screen's first filter.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// Plays a lesson in a panel under the screens.
    pub fn lesson(self, lesson: Lesson) -> Self {
        Self { lesson: Some(lesson), ..self }
    }

    /// Offers lessons, each by name and title. [`show`](Self::show) tells which one the user picks.
    pub fn lessons(self, lessons: Vec<(String, String)>) -> Self {
        Self { lessons, ..self }
    }

    /// Begins with the demo playing.
    pub fn demo(self, demo: bool) -> Self {
        Self { demo, ..self }
    }

    /// Begins with ladders folded to the textbook's view.
    pub fn folded(self, folded: bool) -> Self {
        Self { folded, ..self }
    }

    /// Takes the terminal over until the user quits or the process is told to end. The terminal is
    /// restored then, and also if this future is dropped or anything panics.
    pub async fn run(self) -> io::Result<()> {
        self.show().await.map(drop)
    }

    /// As [`run`](Self::run), and says why it closed.
    pub async fn show(self) -> io::Result<Exit> {
        let had_terminal = io::stdout().is_terminal();
        let mut demo = DemoTask::default();
        let exit = self.event_loop(&mut demo).await;
        demo.stop = None;
        if let Some(task) = demo.task {
            timeout(RESTORE_TIMEOUT, task).await.ok();
        }
        // When its window is closed, a terminal can fail a read or a write before SIGHUP arrives.
        if had_terminal && !io::stdout().is_terminal() { Ok(Exit::Terminated) } else { exit }
    }

    async fn event_loop(self, demo: &mut DemoTask) -> io::Result<Exit> {
        let (sender, mut updates) = mpsc::channel(BACKLOG);
        let mut tasks = JoinSet::new();
        let (mut app, state) = match self.source {
            Source::Live(state) => {
                tasks.spawn(connection::watch(state.clone(), sender.clone()));
                (App::live(state.clone(), self.look), Some(state))
            }
            Source::Replay(title, hops) => (App::replay(title, hops, self.look), None),
        };
        app.model.lab.replay(self.statuses);
        app.set_filter(self.filter);
        app.lessons = self.lessons;
        app.folded = self.folded;
        let (demo_sender, mut demo_updates) = mpsc::unbounded_channel();
        let mut demo_is_due = self.demo;
        let steps = self.lesson.map(|Lesson { title, steps, requests, updates: step_updates }| {
            app.start_lesson(title, steps);
            tasks.spawn(relay(step_updates, sender.clone()));
            requests
        });

        // Signals are caught before the terminal is taken, so that none can leave it in raw mode.
        let mut ended = std::pin::pin!(termination()?);
        let mut terminal = Terminal::take()?;
        let mut events = EventStream::new();
        let mut geometry = Geometry::default();
        let mut notice = None;
        let mut notice_ends = Instant::now();
        let mut frame_due = Some(Instant::now());
        loop {
            if frame_due.take_if(|due| *due <= Instant::now()).is_some() {
                terminal.capture_mouse(app.wants_mouse())?;
                terminal.draw(|buffer| view::draw(&app, &mut geometry, buffer))?;
            }
            // A new notice starts its own time on screen.
            if notice != app.notice {
                notice = app.notice.clone();
                notice_ends = Instant::now() + NOTICE;
            }
            tokio::select! {
                event = events.next() => {
                    let Some(event) = event.transpose()? else { return Ok(Exit::Terminated) };
                    if let Some(action) = keys::action(&event, &app, &geometry) {
                        let repeats = matches!(action, Action::Edit(_) | Action::Move(_) | Action::Scroll(..));
                        app.act(action, &geometry);
                        frame_due = Some(if repeats { frame_due.unwrap_or(Instant::now() + BURST) } else { Instant::now() });
                    } else if matches!(event, Event::Resize(..)) {
                        frame_due = Some(Instant::now());
                    }
                }
                Some(update) = updates.recv() => {
                    let mut changed = app.apply(update);
                    // One frame shows everything that has come meanwhile.
                    while let Ok(update) = updates.try_recv() {
                        changed |= app.apply(update);
                    }
                    frame_due = frame_due.or(changed.then(Instant::now));
                }
                () = sleep_until(frame_due.unwrap_or(notice_ends)), if frame_due.is_some() => {}
                () = sleep_until(notice_ends), if matches!(notice, Some(Notice::Done(_) | Notice::Failed(_))) => {
                    app.notice = None;
                    frame_due = Some(Instant::now());
                }
                Some(update) = demo_updates.recv() => {
                    app.apply(update);
                    frame_due = Some(Instant::now());
                }
                Some(_) = tasks.join_next() => {}
                () = &mut ended => return Ok(Exit::Terminated),
            }
            if demo_is_due && app.connection == Connection::Live {
                demo_is_due = false;
                app.start_demo();
            }
            for effect in app.take_effects() {
                match (effect, &state) {
                    (Effect::Quit, _) => return Ok(Exit::Quit),
                    (Effect::PickLesson(name), _) => return Ok(Exit::Lesson(name)),
                    (Effect::StartDemo, Some(state)) => {
                        let (stop, stopped) = oneshot::channel();
                        demo.stop = Some(stop);
                        // Not among `tasks`, which are aborted: it must get to put the lab back.
                        demo.task =
                            Some(tokio::spawn(connection::play_demo(state.clone(), stopped, demo_sender.clone())));
                    }
                    (Effect::StopDemo, _) => demo.stop = None,
                    (Effect::Copy(text), _) => terminal.copy(&text)?,
                    (Effect::RunStep(index), _) => {
                        if steps.as_ref().is_none_or(|steps| steps.send(index).is_err()) {
                            app.apply(Update::StepEnded(abandoned()));
                        }
                    }
                    (Effect::Command(command), Some(state)) => {
                        let work = connection::execute(state.clone(), command);
                        let sender = sender.clone();
                        tasks.spawn(async move { drop(sender.send(work.await).await) });
                    }
                    (Effect::Command(_) | Effect::StartDemo, None) => {}
                }
            }
        }
    }
}

fn abandoned() -> Outcome {
    Outcome::failed("whatever was running this lesson has ended")
}

async fn relay(mut step_updates: mpsc::UnboundedReceiver<Update>, updates: mpsc::Sender<Update>) {
    while let Some(update) = step_updates.recv().await {
        let _ = updates.send(update).await;
    }
    let _ = updates.send(Update::StepEnded(abandoned())).await;
}

/// Ends on a signal that would otherwise kill the process with the terminal still taken.
#[cfg(unix)]
fn termination() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut term = signal(SignalKind::terminate())?;
    let mut int = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! { _ = term.recv() => {} _ = int.recv() => {} _ = hangup.recv() => {} }
    })
}

#[cfg(not(unix))]
fn termination() -> io::Result<impl Future<Output = ()>> {
    Ok(std::future::pending())
}
