//! The demo, the lessons and what a student takes away.

use std::{fs, io::Read, process::Command};

use portable_pty::native_pty_system;
use sbilab::{Lab, NodeState};
use serde_json::Value;
use tokio::task::block_in_place;

use crate::{
    dashboard::{Output, Terminal, sbilab, size},
    support::{Shell, eventually},
};

/// What is on the screen with the background of a lesson's evidence, a line for each row.
fn highlighted(output: &Output) -> String {
    let screen = output.parser.screen();
    let (rows, columns) = screen.size();
    let cells = |row| (0..columns).filter_map(move |column| screen.cell(row, column));
    let line = |row| cells(row).filter(|cell| cell.bgcolor() == vt100::Color::Idx(220)).map(|cell| cell.contents());
    (0..rows).map(|row| line(row).collect::<String>().to_lowercase() + "\n").collect()
}

/// Plays a lesson at 80 × 24, answering each question, and waits for each step's evidence to be on the screen.
fn play(shell: &Shell, lesson: &str) {
    let file: Value = serde_saphyr::from_str(&shell.ok(&format!("learn {lesson} --source"))).unwrap();
    let steps = file["steps"].as_array().unwrap();
    let mut terminal = Terminal::run_at(sbilab(&["learn", lesson], shell.path()), 80, 24);
    for (number, step) in (1..).zip(steps) {
        terminal.shows(&format!("  {number} of {}", steps.len())).shows("press n to");
        if let Some(answer) = step["ask"]["answer"].as_str() {
            terminal.press(answer).shows("✓ Right");
        } else if ["ue", "call", "fault", "subscriber", "traffic", "expect", "until"]
            .iter()
            .any(|key| step.get(key).is_some())
        {
            terminal.shows("press n to do it").press("n");
        }
        terminal.shows("press n to go on");
        let words = &step["show"]["words"];
        for word in words.as_array().map_or(std::slice::from_ref(words), Vec::as_slice).iter().filter_map(Value::as_str)
        {
            terminal.wait(word, |output| highlighted(output).contains(&word.to_lowercase()));
        }
        terminal.press("n");
    }
    assert_eq!(terminal.shows("That is the end of the lesson").press("q").is_restored(), 0);
}

#[test]
fn each_step_of_a_lesson_highlights_its_evidence_on_a_small_terminal() {
    let shell = Shell::new();
    // The lessons that need heavy traffic are left to the test of every scenario.
    let is_light = |name: &&str| !shell.ok(&format!("learn {name} --source")).contains("    traffic: ");
    let listed = shell.json("learn");
    let names = listed["lessons"].as_array().unwrap().iter().filter_map(|lesson| lesson["name"].as_str());
    names.filter(is_light).for_each(|name| play(&shell, name));
}

#[test]
fn a_task_is_picked_in_the_dashboard_and_solved_with_its_keys() {
    let state = tempfile::tempdir().unwrap();
    let mut terminal = Terminal::run(sbilab(&["up", "--base-port", "0"], state.path()));
    terminal.shows("L opens the lessons").press("6").shows("REGISTERED").press("\r").shows("\"nfInstanceId\"");
    terminal.press("\rL").click("task-refused-roamer").shows("press n to do it").press("n");
    terminal.shows("press n to go on").press("n").shows("press n to check").press("n");
    terminal.shows("Not yet: 403 ROAMING_NOT_ALLOWED").press("H").shows("Hint 1");
    terminal.press("b").shows("allow roaming").press("\r").shows("roaming is now on").press("n");
    terminal.shows("The subscription barred roaming").press("q").shows("D plays a demo");
    assert_eq!(terminal.press("q").is_restored(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_demo_shows_three_real_faults_and_quitting_puts_the_lab_back() {
    let lab = Lab::start().await.unwrap();
    block_in_place(|| {
        let mut terminal = Terminal::run(sbilab(&["tui"], lab.state()));
        terminal.shows("D plays a demo").press("D").shows("requests cross N32").shows("of the same set serves it");
        terminal.shows("The OCI asks for");
        assert_eq!(terminal.press("q").is_restored(), 0);
    });
    let status = lab.status().await.unwrap();
    let shed = |node: &sbi_common::admin::NodeReport| node.load.priorities.iter().any(|row| row.shed > 0);
    assert!(status.nodes.iter().any(shed) && status.nodes.iter().any(|node| node.binding_moves > 0));
    assert!(status.nodes.iter().all(|node| node.state == NodeState::Up && node.faults.is_empty()));
    assert_eq!(status.traffic.rate, 0.0);
}

#[test]
fn closing_the_window_shuts_the_lab_down() {
    for (arguments, ready) in
        [(&["up", "--base-port", "0"][..], "live"), (&["up", "--base-port", "0", "--headless"], "Control API: ")]
    {
        let state = tempfile::tempdir().unwrap();
        let pty = native_pty_system().openpty(size(120, 36)).unwrap();
        let mut child = pty.slave.spawn_command(sbilab(arguments, state.path())).unwrap();
        drop(pty.slave);
        let mut reader = pty.master.try_clone_reader().unwrap();
        let mut written = Vec::new();
        while !(String::from_utf8_lossy(&written).contains(ready) && state.path().join("lab.json").exists()) {
            let mut bytes = [0; 4096];
            let length = reader.read(&mut bytes).unwrap();
            assert_ne!(length, 0, "{}", String::from_utf8_lossy(&written));
            written.extend(&bytes[..length]);
        }
        drop((reader, pty.master));
        let status = eventually("the lab ends", || child.try_wait().unwrap());
        assert!(status.success() && !state.path().join("lab.json").exists(), "{arguments:?}: {status}");
    }
}

#[test]
fn a_lesson_is_exported_in_the_format_that_the_name_promises() {
    let shell = Shell::new();
    shell.ok("export --lesson registration --output lesson.jsonl");
    for (name, start) in [("a.svg", "<svg "), ("a.puml", "@startuml"), ("a.html", "<!DOCTYPE html>")] {
        shell.ok(&format!("export --input lesson.jsonl --fold --output {name}"));
        let written = fs::read_to_string(shell.path().join(name)).unwrap();
        assert!(written.starts_with(start) && written.contains("14a. Nudm_UECM_Registration"), "{written}");
    }
    let refused = shell.run("export --input lesson.jsonl --output a.png");
    assert!(refused.code == Some(2) && !shell.path().join("a.png").exists(), "{refused:?}");
}

/// Uses the page as a reader would, and leaves what it saw in the title.
const READER: &str = r#"<script>
const visible = (selector) => [...document.querySelectorAll(selector)].filter((it) => it.getClientRects().length > 0);
const type = (text) => { filter.value = text; filter.dispatchEvent(new Event("input")); return visible("section").length; };
const hasScp = () => visible(".name").some((name) => name.textContent === "scp");
const seen = { sections: visible("section").length, errors: type("status:4xx"), none: type("op:nothing"), all: type("") };
seen.scp = hasScp();
fold.click();
seen.foldedScp = hasScp();
visible(".row").find((row) => row.textContent.includes("UECM_Registration")).dispatchEvent(new Event("click", { bubbles: true }));
seen.detail = ["3gpp-sbi-discovery-target-nf-type", "amfInstanceId", "left the choice"].map((it) => panel.innerText.includes(it));
seen.images = document.images.length;
seen.hostileText = document.body.textContent.includes("<img src=x");
document.title = JSON.stringify(seen);
</script>"#;

#[test]
#[ignore = "needs chromium"]
fn a_handout_filters_folds_and_explains_in_a_browser() {
    let shell = Shell::new();
    let hostile = "  - say: </p><img src=x>\n    call: {as: home-amf1, url: /nudm-sdm/v2/$ue/nssai, headers: {x-a: \"</pre></script><img src=x>\"}}\n";
    shell.write("lesson.yaml", shell.ok("learn registration --source") + hostile);
    shell.write("page.html", shell.ok("export --lesson lesson.yaml") + READER);
    let mut browser = Command::new("chromium");
    browser.args(["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]);
    browser.arg(format!("--user-data-dir={}", shell.path().join("profile").display()));
    let output = browser.arg(shell.path().join("page.html")).output().unwrap();
    let page = String::from_utf8_lossy(&output.stdout);
    let title = page.split_once("<title>").and_then(|(_, rest)| rest.split_once("</title>")).unwrap().0;
    let expected = serde_json::json!({
        "sections": 7, "errors": 1, "none": 0, "all": 7, "scp": true, "foldedScp": false,
        "detail": [true, true, true], "images": 0, "hostileText": true,
    });
    assert_eq!(serde_json::from_str::<Value>(title).ok(), Some(expected), "{title}");
}
