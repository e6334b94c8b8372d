//! The demo, as the dashboard follows it.

use lab_api::demo::{Caption, Evidence};

use super::{App, Connection, Effect, Notice, Screen};

#[derive(Debug, Default)]
pub(crate) struct DemoState {
    pub(crate) caption: Option<Caption>,
    /// Whether the user has gone to look at something, so that captions no longer change the screen.
    pub(crate) is_exploring: bool,
    /// Whether it is putting the lab back as it was.
    pub(crate) is_stopping: bool,
}

impl App {
    pub(crate) fn start_demo(&mut self) {
        self.demo = Some(DemoState::default());
        self.effects.push(Effect::StartDemo);
    }

    pub(super) fn toggle_demo(&mut self) {
        match &mut self.demo {
            Some(demo) => {
                demo.is_stopping = true;
                self.effects.push(Effect::StopDemo);
            }
            None if self.connection != Connection::Live => {
                self.notice = Some(Notice::Failed("the demo needs a running lab".into()));
            }
            None if self.lesson.is_some() => self.notice = Some(Notice::Failed("finish the lesson first".into())),
            None => self.start_demo(),
        }
    }

    pub(super) fn show_caption(&mut self, caption: Caption) {
        let Some(demo) = &mut self.demo else { return };
        let evidence = caption.evidence.clone();
        demo.caption = Some(caption);
        if demo.is_exploring || self.overlay.is_some() {
            return;
        }
        self.evidence = None;
        let (screen, node) = match &evidence {
            Evidence::Ladder(_) => (Screen::Traffic, None),
            Evidence::N32(_) => (Screen::Roaming, None),
            Evidence::Bindings => (Screen::Bindings, None),
            Evidence::Overload(node) => (Screen::Overload, Some(node.clone())),
            Evidence::Priorities(node) => (Screen::Priorities, Some(node.clone())),
            Evidence::Node(node) => (Screen::Overview, Some(node.clone())),
            _ => (Screen::Overview, None),
        };
        self.show(screen);
        self.node = node;
        match evidence {
            Evidence::Ladder(trace) => {
                self.folded = true;
                self.open_call(trace, None);
            }
            Evidence::N32(trace) => {
                self.evidence = format!("trace:{trace} op:Nudm_UECM").parse().ok();
                self.select_evidence();
            }
            _ => {}
        }
    }

    pub(super) fn demo_ended(&mut self, failure: Option<String>) {
        self.demo = None;
        self.evidence = None;
        self.n32_hops.follow();
        self.notice = Some(match failure {
            Some(cause) => Notice::Failed(format!("the demo ended: {cause}")),
            None => Notice::Done("the demo's faults have ended, and the traffic is as it was".into()),
        });
    }
}
