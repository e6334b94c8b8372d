//! The real binary's dashboard, in a pseudo-terminal.

use std::{
    io::{Read, Write},
    path::Path,
    sync::{Arc, Condvar, Mutex},
    time::Duration,
};

use lab_tui::{
    Dashboard, Lesson, Step,
    api::{UeProcedure, UeRequest},
};
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use sbilab::Lab;
use tokio::task::block_in_place;

const TIMEOUT: Duration = Duration::from_secs(90);
const SUPI: &str = "imsi-001010000000001";
const RIGHT: &str = "\x1b[C";
const DOWN: &str = "\x1b[B";

/// What the program has written: as a screen, and as it came.
pub(crate) struct Output {
    pub(crate) parser: vt100::Parser,
    raw: Vec<u8>,
    ended: bool,
}

pub(crate) struct Terminal {
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    child: Box<dyn Child + Send + Sync>,
    output: Arc<(Mutex<Output>, Condvar)>,
    /// The line discipline before the program started.
    modes: String,
}

pub(crate) fn size(cols: u16, rows: u16) -> PtySize {
    PtySize { cols, rows, ..PtySize::default() }
}

fn program(path: &Path, arguments: &[&str]) -> CommandBuilder {
    let mut command = CommandBuilder::new(path);
    command.args(arguments);
    ["NO_COLOR", "SBILAB_THEME", "SBILAB_ASCII"].into_iter().for_each(|name| command.env_remove(name));
    command.env("TERM", "xterm-256color");
    command.env("LC_ALL", "C.UTF-8");
    command
}

pub(crate) fn sbilab(arguments: &[&str], state: &Path) -> CommandBuilder {
    let mut command = program(Path::new(env!("CARGO_BIN_EXE_sbilab")), arguments);
    command.arg("--state");
    command.arg(state);
    command
}

impl Terminal {
    pub(crate) fn run(command: CommandBuilder) -> Self {
        Self::run_at(command, 120, 36)
    }

    pub(crate) fn run_at(command: CommandBuilder, columns: u16, rows: u16) -> Self {
        let pty = native_pty_system().openpty(size(columns, rows)).unwrap();
        let modes = format!("{:?}", pty.master.get_termios().unwrap().local_flags);
        let child = pty.slave.spawn_command(command).unwrap();
        let output = Output { parser: vt100::Parser::new(rows, columns, 0), raw: Vec::new(), ended: false };
        let output = Arc::new((Mutex::new(output), Condvar::new()));
        let mut reader = pty.master.try_clone_reader().unwrap();
        let shared = output.clone();
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = reader.read(&mut bytes) {
                let mut output = shared.0.lock().unwrap();
                output.parser.process(&bytes[..length]);
                output.raw.extend(&bytes[..length]);
                shared.1.notify_all();
            }
            shared.0.lock().unwrap().ended = true;
            shared.1.notify_all();
        });
        Self { keyboard: pty.master.take_writer().unwrap(), master: pty.master, child, output, modes }
    }

    pub(crate) fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    #[track_caller]
    pub(crate) fn wait(&mut self, what: &str, condition: impl Fn(&Output) -> bool) -> &mut Self {
        let (output, changed) = &*self.output;
        let waiting = |output: &mut Output| !condition(output) && !output.ended;
        let (output, _) = changed.wait_timeout_while(output.lock().unwrap(), TIMEOUT, waiting).unwrap();
        let holds = condition(&output);
        let screen = output.parser.screen().contents();
        drop(output);
        assert!(holds, "waited in vain for {what} on\n{screen}");
        self
    }

    #[track_caller]
    pub(crate) fn shows(&mut self, text: &str) -> &mut Self {
        self.wait(text, |output| output.parser.screen().contents().contains(text))
    }

    pub(crate) fn click(&mut self, text: &str) -> &mut Self {
        let rows: Vec<_> = self.shows(text).output.0.lock().unwrap().parser.screen().rows(0, 250).collect();
        let place = rows.iter().enumerate().find_map(|(y, row)| Some((row[..row.find(text)?].chars().count(), y)));
        let (x, y) = place.unwrap();
        self.press(&format!("\x1b[<0;{};{}M", x + 1, y + 1))
    }

    fn resize(&mut self, cols: u16, rows: u16) -> &mut Self {
        self.output.0.lock().unwrap().parser.screen_mut().set_size(rows, cols);
        self.master.resize(size(cols, rows)).unwrap();
        self
    }

    /// Waits for the program to end, checks that the terminal is as it found it, and returns its status.
    #[track_caller]
    pub(crate) fn is_restored(&mut self) -> u32 {
        self.wait("the program to end", |output| output.ended);
        assert_eq!(format!("{:?}", self.master.get_termios().unwrap().local_flags), self.modes);
        let output = self.output.0.lock().unwrap();
        let screen = output.parser.screen();
        assert!(!screen.alternate_screen() && !screen.hide_cursor() && !screen.bracketed_paste());
        assert_eq!(screen.mouse_protocol_mode(), vt100::MouseProtocolMode::None);
        self.child.wait().unwrap().exit_code()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            let _ = self.child.kill();
        }
    }
}

#[test]
fn a_lesson_is_played_to_its_end_a_key_press_at_a_time() {
    let state = tempfile::tempdir().unwrap();
    let mut terminal = Terminal::run(sbilab(&["learn", "registration"], state.path()));
    terminal.shows("A UE registers").shows("press n to go on").press("n");
    let steps = include_str!("../../scenarios/registration.yaml").matches("\n  - say:").count();
    for step in 2..=steps {
        terminal.shows(&format!("{step} of {steps}")).shows("press n to do it").press("n");
        terminal.shows("press n to go on").shows("✓").press("n");
    }
    assert_eq!(terminal.shows("That is the end of the lesson").press("q").is_restored(), 0);
}

#[test]
fn a_student_follows_a_roaming_ue_breaks_a_node_and_gets_the_terminal_back() {
    let state = tempfile::tempdir().unwrap();
    let mut terminal = Terminal::run(sbilab(&["up", "--base-port", "0"], state.path()));
    terminal.shows("home 001-01").shows("visited 999-70").shows("PRINS").shows("● live");
    terminal.wait("the alternate screen", |output| output.parser.screen().alternate_screen());

    terminal.press("u").shows("Run one UE's procedure").press(&format!("{DOWN}{RIGHT}\r"));
    terminal.shows(&format!("Procedure: register  {SUPI}")).shows("n32f-process").shows("◆");
    terminal.press("y").shows("sbilab call --as visited-amf");
    terminal.wait("OSC 52", |output| output.raw.windows(7).any(|bytes| bytes == b"\x1b]52;c;"));

    terminal.press("\r7").shows("As an IPX sees it").press("6").shows("REGISTERED");
    terminal.click("Overview").shows("x kill").click("● smf1").press("x").shows("✕ smf1").press("s").shows("● smf1");
    terminal.resize(80, 24).shows("1Overview").shows("At a glance").resize(250, 70).shows("Latest calls");

    assert_eq!(terminal.press("q").is_restored(), 0);
    assert!(!state.path().join("lab.json").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn two_dashboards_find_the_lab_again_after_it_restarts_on_other_ports() {
    let state = tempfile::tempdir().unwrap();
    let start = || Lab::builder().state(state.path()).start();
    let lab = start().await.unwrap();
    let mut terminals = [(); 2].map(|()| Terminal::run(sbilab(&["tui"], state.path())));
    let mut all_show =
        |text: &str| block_in_place(|| terminals.iter_mut().for_each(|terminal| _ = terminal.shows(text)));
    all_show("home 001-01");
    lab.shutdown().await;
    all_show("Trying again");
    let lab = start().await.unwrap();
    all_show("● live");
    all_show("the lab was restarted");
    lab.shutdown().await;

    let [interrupted, terminated] = &mut terminals;
    assert_eq!(interrupted.press("\x03").is_restored(), 0);
    let kill = format!("kill -TERM {}", terminated.child.process_id().unwrap());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    assert_eq!(terminated.is_restored(), 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_recording_is_read_with_no_lab_no_colour_and_no_unicode() {
    let lab = Lab::start().await.unwrap();
    let outcome = lab.ue(UeRequest::new(UeProcedure::Register, SUPI.parse().unwrap())).await.unwrap();
    lab.shutdown().await;
    let mut hops = outcome.hops;
    hops[0].procedure = Some("x\x1b]0;title\x07".into());
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("flows.jsonl");
    std::fs::write(&file, hops.iter().map(|hop| serde_json::to_string(hop).unwrap() + "\n").collect::<String>())
        .unwrap();

    let mut command = sbilab(&["tui", "--replay", file.to_str().unwrap()], folder.path());
    command.env("NO_COLOR", "1");
    command.env("LC_ALL", "C");
    let mut terminal = Terminal::run(command);
    terminal.shows("replay").shows("nudm-uecm").press("w").shows(r"Procedure: x\x1b]0;title\x07").shows("--->|");
    assert_eq!(terminal.press("q").is_restored(), 0);
    let raw = String::from_utf8(terminal.output.0.lock().unwrap().raw.clone()).unwrap();
    assert!(raw.is_ascii() && !raw.contains("38;5;") && !raw.contains("\x1b]0;"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_replay_of_a_capture_has_the_map_and_the_registry_too() {
    let lab = crate::support::lab("heartbeat: off").await;
    crate::support::live_a_life(&lab, SUPI, "home").await;
    block_in_place(|| {
        let shell = crate::support::Shell::new();
        shell.ok(&format!("export --state '{}' --output lab.pcapng", lab.state().display()));
        let file = shell.path().join("lab.pcapng");
        let mut terminal = Terminal::run(sbilab(&["tui", "--replay", file.to_str().unwrap()], shell.path()));
        terminal.shows("replay").shows("nnrf-nfm").press("1").shows("◇").press("6").shows("REGISTERED");
        terminal.press("5").shows("nf-set");
        assert_eq!(terminal.press("q").is_restored(), 0);
    });
}

/// Runs itself again inside a terminal, where it shows a lesson whose step panics.
#[tokio::test(flavor = "multi_thread")]
async fn a_panic_gives_the_terminal_back_with_its_message_on_show() {
    const INSIDE: &str = "SBILAB_TEST_INSIDE_TERMINAL";
    if std::env::var_os(INSIDE).is_some() {
        let (lesson, mut runner) = Lesson::new("Panic", vec![Step::new("All is well.").action("go wrong")]);
        tokio::spawn(async move { assert_eq!(runner.next().await, None, "the step went wrong") });
        let error = Dashboard::replay("nothing", Vec::new()).lesson(lesson).run().await.unwrap_err();
        return assert!(error.to_string().contains("panic"), "{error}");
    }
    let name = "dashboard::a_panic_gives_the_terminal_back_with_its_message_on_show";
    let mut command = program(&std::env::current_exe().unwrap(), &["--exact", name, "--nocapture"]);
    command.env(INSIDE, "1");
    command.env("RUST_BACKTRACE", "0");
    let mut terminal = Terminal::run(command);
    assert_eq!(terminal.shows("All is well.").press("n").is_restored(), 0);
    terminal.shows("the step went wrong");
}
