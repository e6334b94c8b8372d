use lab_api::Theme;
use ratatui::style::Color;
use serde_json::Value;

use crate::{
    Look, Screen, Step,
    app::App,
    connection::Update,
    testing::{Driver, Scene, failover, roaming, status},
};

/// Keys that reach each thing that can be on screen.
const VIEWS: [(&str, &str); 14] = [
    ("overview", "1"),
    ("traffic", "2↑"),
    ("ladder", "2↑⏎↓↓"),
    ("folded", "2↑wz"),
    ("hop", "2↑⏎↓↓⏎"),
    ("priorities", "3"),
    ("overload", "4"),
    ("bindings", "5"),
    ("registry", "6"),
    ("roaming", "7"),
    ("help", "?"),
    ("form", "u"),
    ("filter", "/status:error"),
    ("copied", "2↑⏎↓↓Y"),
];

#[test]
fn every_screen_at_two_sizes() {
    for (name, keys) in VIEWS {
        for size in [(80, 24), (120, 36)] {
            let mut driver = Driver::new(Scene::Troubled);
            driver.size = size;
            insta::assert_snapshot!(format!("{name}_{}x{}", size.0, size.1), driver.press(keys).screen());
        }
    }
}

#[test]
fn the_map_takes_other_shapes() {
    for (scene, size) in [(Scene::Ipx, (120, 36)), (Scene::Sprawling, (80, 24)), (Scene::Sprawling, (160, 44))] {
        let mut driver = Driver::new(scene);
        driver.size = size;
        insta::assert_snapshot!(format!("map_{scene:?}_{}x{}", size.0, size.1).to_lowercase(), driver.screen());
    }
}

#[test]
fn every_node_of_the_full_lab_is_on_the_first_screen() {
    for size in [(120, 35), (80, 24)] {
        let mut driver = Driver::new(Scene::Full);
        driver.size = size;
        let screen = driver.screen();
        for name in ["● amf4", "● ausf2", "● nssf2", "● pcf1", "● sepp", "● nrf"] {
            assert_eq!(screen.matches(name).count(), 2, "{name}\n{screen}");
        }
        insta::assert_snapshot!(format!("map_full_{}x{}", size.0, size.1), screen);
    }
}

#[test]
fn a_lesson_has_its_panel() {
    let mut driver = Driver::new(Scene::Idle);
    let step = Step::new("Any SMF of the set\ncan take a session over.").clause("6.12.1").action("kill home-smf1");
    driver.app.start_lesson("Failover".into(), vec![step.screen(Screen::Overview), Step::new("Done.")]);
    driver.size = (80, 24);
    insta::assert_snapshot!("lesson_80x24", driver.screen());
}

#[test]
fn every_view_keeps_its_key_hints_at_any_size() {
    let sizes = [(0, 0), (1, 1), (59, 40), (60, 16), (61, 17), (79, 23), (110, 27), (60, 70), (250, 16), (250, 70)];
    for ((_, keys), scene) in VIEWS.into_iter().flat_map(|view| [(view, Scene::Troubled), (view, Scene::Sprawling)]) {
        let mut driver = Driver::new(scene);
        driver.press(keys);
        for is_crowded in [false, true] {
            if is_crowded {
                driver.app.start_lesson("Long".into(), vec![Step::new("word ".repeat(300)).action("act")]);
                driver.app.apply(Update::Lost("gone ".repeat(80)));
            }
            for size in sizes {
                driver.size = size;
                let screen = driver.screen();
                let footer = screen.lines().last().unwrap_or_default();
                let is_too_small = size.0 < 60 || size.1 < 16;
                assert!(is_too_small || footer.contains("Esc") || footer.contains("? help"), "{size:?}\n{screen}");
            }
        }
    }
}

#[test]
fn without_colour_or_unicode_trouble_still_shows() {
    for (name, keys) in VIEWS {
        let mut driver = Driver::new(Scene::Troubled);
        let questions = driver.press(keys).screen().matches('?').count();
        driver.app.look = Look { theme: Theme::Mono, ascii: true };
        assert!(
            driver.buffer().content.iter().all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset)),
            "{name}"
        );
        let screen = driver.screen();
        assert!(screen.is_ascii() && screen.matches('?').count() == questions, "{screen}");
        if name == "overview" {
            driver.shows("x smf1").shows("stopped").shows("^ udm1").shows("OCI 40%");
        }
    }
}

/// Puts an escape sequence into every string that is free text.
fn poison<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
    fn walk(value: &mut Value, name: &str) {
        match value {
            Value::String(text) if !["state", "fault", "seen_by", "type"].contains(&name) => {
                text.insert_str(0, "\x1b[2J\u{202e}\r");
            }
            Value::Array(items) => items.iter_mut().for_each(|item| walk(item, name)),
            Value::Object(fields) => fields.iter_mut().for_each(|(name, field)| walk(field, name)),
            _ => {}
        }
    }
    let mut value = serde_json::to_value(value).unwrap();
    walk(&mut value, "");
    serde_json::from_value(value).unwrap()
}

#[test]
fn a_peers_control_characters_are_shown_as_escapes() {
    for (name, keys) in VIEWS.into_iter().filter(|(name, _)| *name != "help") {
        let mut driver = Driver::of(App::live(".sbilab".into(), Look::default()));
        driver.size = (250, 70);
        driver.app.apply(Update::Connected(Default::default()));
        (1..3).for_each(|second| _ = driver.app.apply(Update::Status(poison(&status(Scene::Troubled, second)).into())));
        driver.app.apply(Update::Hops { hops: poison(&[failover(), roaming()].concat()), left_out: 0 });
        let screen = driver.press(keys).screen().replace('\n', " ");
        assert!(!screen.contains(char::is_control) && !screen.contains('\u{202e}'), "{name}");
        assert!(screen.contains(r"\x1b[2J") || screen.contains(r"printf '\033'"), "{name}");
    }
}
