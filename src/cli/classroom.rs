//! A dashboard from which lessons can be picked, and the demo for a lab that has no dashboard.

use std::path::Path;

use lab_api::{Client, demo::Demo};
use lab_tui::{Dashboard, Exit, Look};
use tokio_util::sync::CancellationToken;

use super::console;
use crate::{
    Error,
    scenario::{self, BUILT_IN, LabMode, Scenario, TASKS},
};

/// What stays the same from one dashboard to the next.
pub(super) struct Classroom {
    look: Look,
    /// The name and title of each built-in lesson and task.
    lessons: Vec<(String, String)>,
}

impl Classroom {
    pub(super) fn new(look: Look) -> Self {
        // Reading each file whole would plan its lab, and delay the first screen.
        let title =
            |text: &str| text.lines().find_map(|line| line.strip_prefix("title: ")).unwrap_or_default().to_owned();
        let lessons = BUILT_IN.iter().chain(TASKS).map(|(name, text)| ((*name).to_owned(), title(text))).collect();
        Self { look, lessons }
    }

    pub(super) fn dress(&self, dashboard: Dashboard) -> Dashboard {
        dashboard.look(self.look).lessons(self.lessons.clone())
    }

    /// Shows `first`, and after each lesson that is picked there a dashboard that `again` makes.
    pub(super) async fn show(&self, first: Dashboard, again: impl Fn() -> Dashboard) -> Result<(), Error> {
        let mut dashboard = first;
        loop {
            let shown = self.dress(dashboard).show().await;
            let exit = shown.map_err(|error| Error::Failed(format!("the dashboard failed: {error}")))?;
            if !matches!(exit, Exit::Lesson(_)) || self.follow(exit, &CancellationToken::new()).await? != Exit::Quit {
                return Ok(());
            }
            dashboard = again();
        }
    }

    /// Plays the lesson that was picked, each on a lab of its own, for as long as another is picked.
    pub(super) async fn follow(&self, mut exit: Exit, stop: &CancellationToken) -> Result<Exit, Error> {
        while let Exit::Lesson(name) = &exit {
            let lesson = Scenario::of_text(name, scenario::built_in(name).map_err(Error::Input)?)?;
            (exit, _) = scenario::teach(&lesson, &LabMode::private(), stop, |dashboard| self.dress(dashboard)).await?;
        }
        Ok(exit)
    }
}

/// Plays the demo with its captions on standard error. It never ends: the lab runs on if the demo cannot.
pub(super) async fn narrate_demo(state: &Path) {
    let cause = match Client::open(state) {
        Ok(client) => {
            let say =
                |caption: lab_api::demo::Caption| console::remark(format_args!("{}: {}", caption.scene, caption.text));
            Demo::new(client).play(say).await
        }
        Err(error) => error.to_string(),
    };
    console::complain(format_args!("the demo ended: {cause}"));
    std::future::pending().await
}
