//! The dashboard without a terminal or a lab.

use crossterm::event::{Event, KeyCode, KeyModifiers, MouseButton, MouseEvent, MouseEventKind};
use lab_api::Manifest;
use ratatui::{buffer::Buffer, layout::Rect};

use super::{Scene, failover, roaming, status};
use crate::{
    Look,
    app::{App, Geometry, keys},
    connection::Update,
    view,
};

pub(crate) struct Driver {
    pub(crate) app: App,
    pub(crate) size: (u16, u16),
    geometry: Geometry,
}

impl Driver {
    pub(crate) fn of(app: App) -> Self {
        Self { app, size: (120, 36), geometry: Geometry::default() }
    }

    /// Some seconds into a scene, with a failover and a roaming call on record.
    pub(crate) fn new(scene: Scene) -> Self {
        let mut app = App::live(".sbilab".into(), Look::default());
        app.apply(Update::Connected(Manifest::default()));
        (1..=12).for_each(|second| _ = app.apply(Update::Status(status(scene, second).into())));
        app.apply(Update::Hops { hops: [failover(), roaming()].concat(), left_out: 0 });
        Self::of(app)
    }

    pub(crate) fn buffer(&mut self) -> Buffer {
        let mut buffer = Buffer::empty(Rect::new(0, 0, self.size.0, self.size.1));
        view::draw(&self.app, &mut self.geometry, &mut buffer);
        buffer
    }

    pub(crate) fn screen(&mut self) -> String {
        let buffer = self.buffer();
        let rows = buffer.content.chunks(usize::from(self.size.0).max(1));
        rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n").collect()
    }

    fn send(&mut self, event: &Event) {
        self.buffer();
        if let Some(action) = keys::action(event, &self.app, &self.geometry) {
            self.app.act(action, &self.geometry);
        }
    }

    /// Types keys: arrows stand for themselves, `⏎` for Enter and `⎋` for Esc.
    pub(crate) fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            let code = match key {
                '↑' => KeyCode::Up,
                '↓' => KeyCode::Down,
                '←' => KeyCode::Left,
                '→' => KeyCode::Right,
                '⏎' => KeyCode::Enter,
                '⎋' => KeyCode::Esc,
                '\t' => KeyCode::Tab,
                c => KeyCode::Char(c),
            };
            self.send(&Event::Key(code.into()));
        }
        self
    }

    /// Uses the mouse on the first place that shows some text.
    pub(crate) fn mouse(&mut self, kind: MouseEventKind, text: &str) -> &mut Self {
        let screen = self.screen();
        let place =
            screen.lines().enumerate().find_map(|(y, line)| Some((line[..line.find(text)?].chars().count(), y)));
        let (x, y) = place.unwrap_or_else(|| panic!("{text} is not on\n{screen}"));
        self.send(&Event::Mouse(MouseEvent { kind, column: x as u16, row: y as u16, modifiers: KeyModifiers::NONE }));
        self
    }

    pub(crate) fn click(&mut self, text: &str) -> &mut Self {
        self.mouse(MouseEventKind::Down(MouseButton::Left), text)
    }

    #[track_caller]
    pub(crate) fn shows(&mut self, text: &str) -> &mut Self {
        let screen = self.screen();
        assert!(screen.contains(text), "{text} is not on\n{screen}");
        self
    }
}
