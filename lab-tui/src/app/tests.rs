use crossterm::event::MouseEventKind;
use lab_api::{TrafficChange, UeClass, UeProcedure, UeRequest, admin::Fault};

use super::*;
use crate::{
    Outcome, Step,
    testing::{Driver, Scene, failover, roaming, status},
};

fn fault(node: &str, fault: Fault) -> Vec<Effect> {
    vec![Effect::Command(Command::Fault { node: node.into(), fault })]
}

fn selected(driver: &Driver) -> String {
    driver.app.selected_node().unwrap().report.name.clone()
}

fn more_hops(driver: &mut Driver, trace: &str, left_out: u64) {
    let mut hops = failover();
    hops.iter_mut().for_each(|hop| hop.trace = trace.into());
    driver.app.apply(Update::Hops { hops, left_out });
}

#[test]
fn arrows_move_across_the_map_as_it_is_drawn() {
    let mut driver = Driver::new(Scene::Idle);
    driver.click("amf1");
    for (key, node) in [
        ("→", "home-smf1"),
        ("↓", "home-smf2"),
        ("→", "home-udm2"),
        ("→", "home-scp"),
        ("→", "home-sepp"),
        ("→", "visited-sepp"),
    ] {
        assert_eq!(selected(driver.press(key)), node);
    }
}

#[test]
fn every_node_of_a_lab_too_large_for_the_map_can_be_reached() {
    let mut driver = Driver::new(Scene::Sprawling);
    driver.size = (80, 24);
    let reached: std::collections::HashSet<_> = (0..40).map(|_| (selected(&driver), driver.press("↓")).0).collect();
    assert_eq!(reached.len(), driver.app.model.lab.status.nodes.len());
}

#[test]
fn keys_break_and_mend_the_selected_node() {
    let mut driver = Driver::new(Scene::Troubled);
    for (keys, expected) in [
        ("s", Fault::Stop { abrupt: false }),
        ("x", Fault::Stop { abrupt: true }),
        ("m", Fault::Clear),
        ("d50⏎", Fault::Delay { ms: 50, service: None }),
        ("c⏎", Fault::Capacity { per_second: 18 }),
        ("r10\t429⏎", Fault::Reject { percent: 10, status: Some(429), cause: None, service: None }),
    ] {
        assert_eq!(driver.press(keys).app.take_effects(), fault("home-udm1", expected));
    }
    assert_eq!(driver.click("smf1").press("s").app.take_effects(), fault("home-smf1", Fault::Start));
}

#[test]
fn forms_change_the_traffic_and_run_a_ue() {
    let mut driver = Driver::new(Scene::Idle);
    let mut change = TrafficChange::rate(80.0);
    change.roaming = Some(30);
    change.emergency = Some(0);
    change.mps = Some(0);
    assert_eq!(driver.press("t80⏎").app.take_effects(), [Effect::Command(Command::Traffic(change))]);
    for (keys, procedure) in [("u↓→⏎", UeProcedure::Register), ("u→⏎", UeProcedure::Connect)] {
        let request = UeRequest::new(procedure, "imsi-001010000000001".parse().unwrap());
        let expected = Command::Ue(request.at("visited").class(UeClass::Normal));
        assert_eq!(driver.press(keys).app.take_effects(), [Effect::Command(expected)]);
    }
    driver.app.apply(Update::Done { ok: true, text: "registered".into(), hops: roaming() });
    driver.shows("Procedure: register").shows("✓ registered");
}

#[test]
fn what_cannot_be_done_is_explained_and_not_sent() {
    let mut driver = Driver::new(Scene::Sprawling);
    driver.press("cfast⏎").shows("capacity takes a number from 1 to").press("⎋");
    driver.press("i").shows("only an IPX");
    driver.press("2s").shows("choose a node first");
    driver.press("4Gs").shows("my-own-ausf is not the lab's to control");
    driver.app.apply(Update::Lost("the lab does not answer".into()));
    driver.press("t").shows("no lab is connected").shows("the lab does not answer");
    assert_eq!(driver.app.take_effects(), []);
}

#[test]
fn the_list_follows_until_the_cursor_moves() {
    let mut driver = Driver::new(Scene::Idle);
    more_hops(driver.press("2"), "second", 0);
    assert_eq!(driver.app.selected_hop().unwrap().trace, "second");
    more_hops(driver.press("↑"), "third", 1_500);
    assert_eq!(driver.app.selected_hop().unwrap().id, "p");
    assert_eq!(driver.shows("1.5k left out").press("f").app.selected_hop().unwrap().trace, "third");
}

#[test]
fn pausing_holds_every_screen_and_loses_nothing() {
    let mut driver = Driver::new(Scene::Idle);
    let before = driver.press(" ").screen();
    more_hops(&mut driver, "second", 0);
    driver.app.apply(Update::Status(status(Scene::Troubled, 13).into()));
    assert_eq!(driver.screen(), before);
    driver.press("2").shows("2 calls").shows("paused: 5 new").press(" ").shows("3 calls").press("1").shows("stopped");
}

#[test]
fn a_filter_applies_as_it_is_typed_and_a_bad_one_is_explained() {
    let mut driver = Driver::new(Scene::Idle);
    driver.press("/to:smf").shows("2 hops matching to:smf").press("⏎");
    driver.press("/ status:9⏎").shows("status: takes a code").press("⎋").shows("2 hops matching to:smf");
    driver.press("⎋").shows("2 calls").press("e").shows("3 hops matching status:error");
}

#[test]
fn esc_retraces_the_way_in() {
    let mut driver = Driver::new(Scene::Troubled);
    driver.press("5⏎").shows("3 hops matching").press("⏎⏎").shows("Hop 3 of 5");
    for (focus, screen) in [
        (Pane::Ladder, Screen::Traffic),
        (Pane::Hops, Screen::Traffic),
        (Pane::Bindings, Screen::Bindings),
        (Pane::Nodes, Screen::Overview),
    ] {
        assert_eq!((driver.press("⎋").app.focus, driver.app.screen), (focus, screen));
    }
}

#[test]
fn a_call_widens_to_its_procedure_and_takes_in_late_hops() {
    let mut driver = Driver::new(Scene::Idle);
    assert_eq!(driver.press("2↑⏎").app.take_effects(), [Effect::Command(Command::Trace("4bf92f35".into()))]);
    let mut late = roaming();
    late.iter_mut().for_each(|hop| hop.trace = "4bf92f35".into());
    driver.app.apply(Update::Hops { hops: late, left_out: 0 });
    driver.shows("5 hops in").press("w").shows("8 hops in");
}

#[test]
fn the_mouse_switches_selects_opens_and_scrolls() {
    let mut driver = Driver::new(Scene::Idle);
    driver.click("Traffic").click("home-amf1").click("home-amf1").shows("Hop 1 of 5");
    driver.click("chose smf2").shows("Hop 3 of 5");
    driver.mouse(MouseEventKind::ScrollDown, "▌Why");
    assert_eq!(driver.app.cursor(Pane::Detail), 3);
    assert_eq!(driver.click("q quit").app.take_effects().last(), Some(&Effect::Quit));
}

#[test]
fn copying_offers_the_command_and_frees_the_mouse() {
    let mut driver = Driver::new(Scene::Idle);
    let effects = driver.press("/to:smf2⏎y").app.take_effects();
    assert!(
        matches!(&effects[..], [Effect::Copy(text)] if text.starts_with("sbilab call --as home-amf1")),
        "{effects:?}"
    );
    assert!(!driver.shows("sbilab call --as").app.wants_mouse() && driver.press("⎋").app.wants_mouse());
}

#[test]
fn a_recording_opens_without_a_lab() {
    let mut driver = Driver::of(App::replay("flows.jsonl".into(), [failover(), roaming()].concat(), Look::default()));
    driver.shows("2 calls").press("⏎").shows("chose smf2").press("7").shows("encBlockIndex");
    driver.press("u").shows("this is a recording").press("1").shows("a recording holds only messages");
    assert_eq!(driver.app.take_effects(), []);
}

#[test]
fn a_lesson_runs_a_step_for_each_key_and_waits_for_it() {
    let mut driver = Driver::new(Scene::Idle);
    let kill = Step::new("Now break it.").screen(Screen::Traffic).filter("to:smf".parse().unwrap()).action("kill");
    driver.app.start_lesson("Failover".into(), vec![Step::new("Look.").node("home-smf1"), kill]);
    assert_eq!(selected(&driver), "home-smf1");
    driver.press("n").shows("Now break it.").shows("matching to:smf");
    assert_eq!(driver.press("nnN").app.take_effects(), [Effect::RunStep(1)]);
    driver.app.apply(Update::StepProgress("waiting".into()));
    driver.shows("◐ waiting…").app.apply(Update::StepEnded(Outcome::failed("expected 200\ngot 503")));
    assert_eq!(driver.shows("got 503").press("n").app.take_effects(), [Effect::RunStep(1)]);
    driver.app.apply(Update::StepEnded(Outcome::passed("it moved").trace("4bf92f35")));
    driver.shows("✓ it moved").shows("Procedure: modify").press("n").shows("end of the lesson").press("n");
    assert!(driver.app.lesson.is_none());
}

#[test]
fn a_heartbeat_is_listed_among_calls_only_if_it_fails() {
    let mut driver = Driver::new(Scene::Idle);
    let beat = |status| {
        let mut hop =
            crate::testing::hop("h", "home-udm1", "home-nrf", "PATCH https://n/nnrf-nfm/v1/nf-instances/1", 0, 1);
        hop.status = Some(status);
        hop
    };
    driver.app.apply(Update::Hops { hops: vec![beat(204), beat(404)], left_out: 0 });
    driver.press("2").shows("3 calls").press("v").shows("10 hops");
}

fn highlighted(driver: &mut Driver) -> String {
    let buffer = driver.buffer();
    buffer
        .content
        .iter()
        .filter(|cell| cell.bg == ratatui::style::Color::Indexed(220))
        .map(|cell| cell.symbol())
        .collect()
}

#[test]
fn a_step_shows_its_evidence_on_a_small_terminal_and_again_on_going_back() {
    let mut driver = Driver::new(Scene::Idle);
    driver.size = (80, 24);
    let step = Step::new("word ".repeat(45)).screen(Screen::Traffic).action("modify");
    let step = step.hop("to:smf2".parse().unwrap()).highlight("SCP-scp.example");
    driver.app.start_lesson("Failover".into(), vec![step, Step::new("Next.").screen(Screen::Overview)]);
    assert_eq!(highlighted(driver.press("n")), "");
    driver.app.apply(Update::StepEnded(Outcome::passed("it moved").trace("4bf92f35")));
    assert!(highlighted(driver.shows("Hop 3 of 5")).starts_with("SCP-scp.example"));
    driver.press("n").shows("Next.").app.take_effects();
    assert!(highlighted(driver.press("p").shows("✓ it moved").shows("Hop 3 of 5")).starts_with("SCP-scp.example"));
    assert!(!driver.app.take_effects().contains(&Effect::RunStep(0)));
}

#[test]
fn a_prediction_is_judged_once_the_lab_has_done_the_step() {
    for (key, verdict) in [("a", "No. The answer: it moves"), ("b", "Right: it moves")] {
        let mut driver = Driver::new(Scene::Idle);
        let choices = vec!["it fails".into(), "it moves".into()];
        let step = Step::new("The answer.").action("modify").question("What happens?", choices, 1);
        driver.app.start_lesson("Failover".into(), vec![step]);
        assert!(!driver.shows("What happens?").screen().contains("The answer."));
        assert_eq!(driver.press(key).app.take_effects(), [Effect::RunStep(0)]);
        driver.app.apply(Update::StepEnded(Outcome::passed("done")));
        driver.shows(verdict).shows("The answer.");
    }
}

#[test]
fn a_task_gives_hints_in_turn_and_is_explained_when_solved() {
    let mut driver = Driver::new(Scene::Idle);
    let task = Step::new("Mend it.").action("check").task(vec!["Look.".into(), "Press m.".into()], "It was slow.");
    driver.app.start_lesson("Task".into(), vec![task]);
    driver.press("H").shows("Hint 1: Look.").press("HH").shows("Hint 2: Press m.").press("n");
    driver.app.apply(Update::StepEnded(Outcome::failed("not yet")));
    driver.shows("Mend it.").shows("✕ not yet").press("n").app.apply(Update::StepEnded(Outcome::passed("solved")));
    driver.shows("It was slow.");
}

#[test]
fn the_first_screen_offers_the_demo_and_the_lessons() {
    let mut driver = Driver::new(Scene::Idle);
    driver.size = (80, 24);
    driver.app.lessons = vec![("one".into(), "The first".into()), ("two".into(), "The second".into())];
    driver.shows("D plays a demo").shows("L opens the lessons").press("L").shows("The second").press("↓⏎⎋DD");
    assert_eq!(driver.app.take_effects(), [Effect::PickLesson("two".into()), Effect::StartDemo, Effect::StopDemo]);
}

#[test]
fn the_cursor_of_a_folded_ladder_skips_hidden_hops() {
    let mut driver = Driver::new(Scene::Idle);
    driver.press("2↑⏎z").shows("Hop 1 of 5").press("↓").shows("Hop 3 of 5").press("↓↓").shows("Hop 4 of 5");
}

#[test]
fn at_a_gentle_rate_the_capacity_form_limits_the_set_and_raises_the_traffic_until_mended() {
    let mut driver = Driver::new(Scene::Idle);
    let mut now = status(Scene::Idle, 13);
    now.nodes
        .iter_mut()
        .filter(|node| node.name.starts_with("home-smf"))
        .for_each(|node| node.set = Some("set1".into()));
    driver.app.apply(Update::Status(now.into()));
    let commands = |rate: f64, it: Fault| {
        let traffic = vec![Effect::Command(Command::Traffic(TrafficChange::rate(rate)))];
        [traffic, fault("home-smf1", it.clone()), fault("home-smf2", it)].concat()
    };
    assert_eq!(driver.click("smf1").press("c⏎").app.take_effects(), commands(20.0, Fault::Capacity { per_second: 2 }));
    assert_eq!(driver.press("m").app.take_effects(), commands(5.0, Fault::Clear));
}

#[test]
fn a_node_that_is_up_but_cannot_work_says_why() {
    let mut driver = Driver::new(Scene::Idle);
    let mut now = status(Scene::Idle, 13);
    now.nodes[7].failure = Some("the disk is full".into());
    driver.app.apply(Update::Status(now.into()));
    driver.shows("! udm1").shows("failing").shows("! the disk is full");
}
