//! The committed Compose file on a real Docker engine.

use std::{
    collections::BTreeSet,
    env, fs,
    io::{Read, Write},
    net::TcpStream,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::support::{HOME_UE, Ran, Shell, needed};

const TIMEOUT: Duration = Duration::from_secs(180);
const NODES: usize = 18;
const SESSIONS: usize = 6;

/// A Compose project with a name of its own, which is torn down when this is dropped.
struct Project {
    name: String,
    /// `docker compose` or `docker-compose`.
    tool: Vec<String>,
    image: String,
    started: Instant,
}

fn run(command: &mut Command) -> Ran {
    let output = command.stdin(Stdio::null()).output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran { code: output.status.code(), out: text(&output.stdout), err: text(&output.stderr) }
}

fn output(command: &mut Command) -> String {
    let ran = run(command);
    assert_eq!(ran.code, Some(0), "{command:?}\n{}{}", ran.out, ran.err);
    ran.out.trim().to_owned()
}

fn docker(line: &str) -> Command {
    let mut command = Command::new("docker");
    command.args(line.split(' '));
    command
}

/// Asks again until `probe` is content; its last complaint is the failure.
fn until<T>(what: &str, mut probe: impl FnMut() -> Result<T, String>) -> T {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        match probe() {
            Ok(found) => return found,
            Err(seen) => assert!(Instant::now() < deadline, "gave up waiting until {what}: {seen}"),
        }
        thread::sleep(Duration::from_millis(500));
    }
}

fn subscriber(number: usize) -> String {
    format!("imsi-00101{number:010}")
}

impl Project {
    fn new() -> Self {
        let name = format!("sbilabtest{:08x}", fastrand::u32(..));
        let image = env::var("SBILAB_IMAGE").unwrap_or_else(|_| {
            needed("SBILAB_BUILDER_IMAGE");
            needed("SBILAB_RUNTIME_IMAGE");
            name.clone()
        });
        let tool = env::var("SBILAB_COMPOSE").unwrap_or_else(|_| {
            let has_plugin = run(&mut docker("compose version")).code == Some(0);
            if has_plugin { "docker compose" } else { "docker-compose" }.to_owned()
        });
        Self { name, tool: tool.split(' ').map(String::from).collect(), image, started: Instant::now() }
    }

    fn step(&self, what: &str) {
        println!("{:4} s  {what}", self.started.elapsed().as_secs());
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(&self.tool[0]);
        command.args(&self.tool[1..]).args(["-p", &self.name, "-f", "docker-compose.yml"]).args(line.split(' '));
        command.env("SBILAB_IMAGE", &self.image).env("SBILAB_PORT", "0").env("COMPOSE_HTTP_TIMEOUT", "300");
        command.current_dir(env!("CARGO_MANIFEST_DIR")).env_remove("RUST_LOG");
        command
    }

    fn compose(&self, line: &str) -> String {
        output(&mut self.command(line))
    }

    /// The project's containers, networks or volumes.
    fn list(&self, kind: &str, filter: &str) -> Vec<String> {
        let line = format!("{kind} --quiet --filter label=com.docker.compose.project={}{filter}", self.name);
        output(&mut docker(&line)).lines().map(String::from).collect()
    }

    fn container(&self, service: &str) -> String {
        self.list("ps --all", &format!(" --filter label=com.docker.compose.service={service}")).remove(0)
    }

    fn address(&self, service: &str, network: &str) -> String {
        let template = format!("{{{{.NetworkSettings.Networks.{}_{network}.IPAddress}}}}", self.name);
        output(&mut docker(&format!("inspect --format {template} {}", self.container(service))))
    }

    /// What `docker compose exec SERVICE sbilab …` does, less the time that Compose takes to start.
    fn sbilab(&self, service: &str, line: &str) -> Ran {
        run(&mut docker(&format!("exec {} sbilab {line}", self.container(service))))
    }

    fn json(&self, line: &str) -> Result<Value, String> {
        let ran = self.sbilab("control", &format!("{line} --json"));
        serde_json::from_str(&ran.out).map_err(|_| ran.err)
    }

    fn ue(&self, line: &str) -> Result<Value, String> {
        let outcome = self.json(&format!("ue {line}"))?;
        if outcome["ok"] == true { Ok(outcome) } else { Err(format!("ue {line}: {}", outcome["summary"])) }
    }

    /// Waits until the dashboard's source shows these nodes as unreachable, the others as up, and N32 as set up.
    fn shows_down(&self, expected: &[&str]) {
        until(&format!("only {expected:?} are down"), || {
            let status = self.json("status")?;
            let nodes = status["nodes"].as_array().unwrap();
            let is_right = |node: &&Value| {
                let state = if expected.contains(&node["name"].as_str().unwrap()) { "unreachable" } else { "up" };
                node["state"] == state && (node["type"] != "SEPP" || node["n32"][0]["established"] == true)
            };
            assert_eq!(nodes.len(), NODES);
            nodes
                .iter()
                .find(|node| !is_right(node))
                .map_or(Ok(()), |it| Err(format!("{} {}", it["name"], it["state"])))
        });
    }

    fn up(&self) {
        self.compose("up -d");
        until("the control API answers", || self.json("traffic off"));
        self.shows_down(&[]);
    }

    fn can_connect(&self, from: &str, address: &str, port: u16) -> bool {
        let ran = self.sbilab(from, &format!("health {address}:{port}"));
        let has_connected = ran.code == Some(0) || ran.err.contains("does not tell its health");
        assert!(has_connected || ran.err.contains("cannot connect"), "{ran:?}");
        has_connected
    }

    /// The files with a private key in a container's state folder.
    fn private_keys(&self, service: &str) -> BTreeSet<String> {
        let copy = tempfile::tempdir().unwrap();
        output(docker(&format!("cp {}:/var/lib/sbilab/.", self.container(service))).arg(copy.path()));
        let mut found = BTreeSet::new();
        let mut paths = vec![copy.path().to_owned()];
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
            } else if String::from_utf8_lossy(&fs::read(&path).unwrap()).contains("PRIVATE KEY") {
                found.insert(path.strip_prefix(copy.path()).unwrap().display().to_string());
            }
        }
        found
    }

    fn tear_down(&self) {
        // A paused container can be neither stopped nor removed.
        run(&mut self.command("unpause"));
        run(&mut self.command("down --volumes --remove-orphans --timeout 2"));
        if self.image == self.name {
            run(&mut docker(&format!("image rm {}", self.image)));
        }
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("{}", run(&mut self.command("logs --no-color --tail 15")).out);
        }
        self.tear_down();
    }
}

/// The nodes that answered a request of a procedure with success.
fn served_by(outcome: &Value) -> BTreeSet<&str> {
    let hops = outcome["hops"].as_array().unwrap().iter();
    hops.filter(|hop| hop["status"].as_u64().is_some_and(|it| it < 300)).filter_map(|hop| hop["to"].as_str()).collect()
}

#[test]
#[ignore = "needs Docker, Compose, and the images of .ci/builder-image or a built one in SBILAB_IMAGE"]
fn the_compose_lab_keeps_its_plmns_apart_and_survives_faults() {
    let project = Project::new();
    project.up();
    project.step("the lab is built and up");
    containers_are_healthy_and_hold_only_their_own_keys(&project);
    project.step("every container is healthy and has only its own keys");
    a_roamer_is_served_through_the_sepps(&project);
    project.step("a roamer has a home-routed PDU session");
    let report = project.json("run failover roaming-prins --attach").unwrap();
    assert_eq!(report["passed"], 2, "{report}");
    project.step("two scenarios passed against the containers");
    there_is_no_way_around_the_sepps(&project);
    project.step("a visited AMF cannot reach a home UDM");
    no_session_is_lost_with_an_smf(&project);
    project.step("no PDU session was lost with a killed SMF");
    stopped_and_paused_nodes_are_shown_and_avoided(&project);
    project.step("a stopped and a paused UDM were shown and avoided");
    roaming_fails_clearly_and_recovers_with_the_link(&project);
    project.step("roaming failed without the link between the SEPPs, and recovered");

    project.compose("down");
    project.up();
    until("the roamer's session is found again", || project.ue(&format!("modify {HOME_UE}")));
    project.step("the PDU session outlived `down` and `up`");

    project.tear_down();
    for kind in ["ps --all", "network ls", "volume ls"] {
        assert_eq!(project.list(kind, ""), [""; 0], "docker {kind}");
    }
    project.step("nothing is left");
}

fn containers_are_healthy_and_hold_only_their_own_keys(project: &Project) {
    until("every container is healthy", || match project.list("ps", " --filter health=healthy").len() {
        count if count == NODES + 1 => Ok(()),
        count => Err(format!("{count} are")),
    });
    let running = project.list("ps", "").join(" ");
    let facts = output(&mut docker(&format!("inspect --format {{{{.Config.User}}}},{{{{.Image}}}} {running}")));
    let facts: Vec<_> = facts.lines().collect::<BTreeSet<_>>().into_iter().collect();
    assert!(matches!(facts[..], [only] if only.starts_with("65532:65532,")), "{facts:?}");

    assert_eq!(project.private_keys("control"), BTreeSet::new());
    assert_eq!(project.private_keys("home-sepp"), ["nodes/home-sepp/key.pem".to_owned()].into());
    assert_eq!(project.private_keys("visited-amf1"), ["nodes/visited-amf1/key.pem".to_owned()].into());

    let published = project.compose("port control 29500");
    assert!(published.starts_with("127.0.0.1:"), "{published}");
    let mut stream = TcpStream::connect(&published).unwrap();
    let mut response = String::new();
    stream.write_all(b"GET /v1/status HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.contains(" 401 "), "{response}");
}

fn a_roamer_is_served_through_the_sepps(project: &Project) {
    let ladder = project.compose(&format!("exec -T control sbilab ue register {HOME_UE} --at visited"));
    assert!(ladder.contains("n32f-process"), "{ladder}");
    let session = project.ue(&format!("connect {HOME_UE} --dnn ims")).unwrap();
    assert_eq!(session["session"]["route"], "home-routed");
    let hops = session["hops"].as_array().unwrap().iter();
    let ends = hops.map(|hop| [&hop["from"], &hop["to"]].map(|name| name.as_str().unwrap()));
    let crossings: BTreeSet<_> = ends.filter(|[from, to]| from.split('-').next() != to.split('-').next()).collect();
    assert!(crossings.contains(&["visited-sepp", "home-sepp"]), "{crossings:?}");
    assert!(crossings.iter().flatten().all(|name| name.ends_with("-sepp")), "{crossings:?}");
}

fn there_is_no_way_around_the_sepps(project: &Project) {
    for udm in [project.address("home-udm1", "home"), "udm1.5gc.mnc001.mcc001.3gppnetwork.org".to_owned()] {
        until("a home AMF reaches its UDM", || {
            project.can_connect("home-amf1", &udm, 7777).then_some(()).ok_or(udm.clone())
        });
        assert!(!project.can_connect("visited-amf1", &udm, 7777), "{udm}");
    }
    let inner = project.address("home-sepp", "home");
    let outer = project.address("home-sepp", "n32");
    assert!(project.can_connect("home-scp", &inner, 7777));
    assert!(project.can_connect("visited-sepp", &outer, 7778));
    assert!(!project.can_connect("visited-amf1", &outer, 7778));
    for port in [7777, 9090] {
        assert!(!project.can_connect("visited-sepp", &outer, port), "port {port}");
        assert!(!project.can_connect("visited-sepp", &inner, port), "port {port}");
    }
}

fn no_session_is_lost_with_an_smf(project: &Project) {
    let connect = |supi: String| {
        project.ue(&format!("register {supi}")).unwrap();
        (project.ue(&format!("connect {supi}")).unwrap(), supi)
    };
    let sessions: Vec<_> = (11..).take(SESSIONS).map(subscriber).map(connect).collect();
    let (victim, heir) = match served_by(&sessions[0].0).contains("home-smf1") {
        true => ("home-smf1", "home-smf2"),
        false => ("home-smf2", "home-smf1"),
    };
    project.compose(&format!("kill {victim}"));
    for (before, supi) in &sessions {
        let after = project.ue(&format!("modify {supi}")).unwrap();
        assert!(after["session"]["address"].is_string());
        assert_eq!(after["session"]["address"], before["session"]["address"], "{supi}");
        assert!(served_by(&after).contains(heir), "{after}");
    }
    project.shows_down(&[victim]);
    project.compose(&format!("start {victim}"));
    project.shows_down(&[]);
}

fn stopped_and_paused_nodes_are_shown_and_avoided(project: &Project) {
    for (number, fault, remedy) in [(21, "stop", "start"), (22, "pause", "unpause")] {
        // The engine may fail to freeze a busy container, and docker-compose 1.29 then still exits with 0.
        until("the fault holds", || {
            let ran = run(&mut project.command(&format!("{fault} home-udm1")));
            if project.list("ps", " --filter status=running").len() == NODES { Ok(()) } else { Err(ran.err) }
        });
        project.shows_down(&["home-udm1"]);
        let outcome = project.ue(&format!("register {}", subscriber(number))).unwrap();
        assert!(served_by(&outcome).contains("home-udm2"), "{fault}: {outcome}");
        project.compose(&format!("{remedy} home-udm1"));
        project.shows_down(&[]);
    }
}

fn roaming_fails_clearly_and_recovers_with_the_link(project: &Project) {
    let link = format!("{}_n32 {}", project.name, project.container("visited-sepp"));
    let roam = format!("register {} --at visited", subscriber(31));
    output(&mut docker(&format!("network disconnect {link}")));
    // The first attempts may go into connections that are not yet known to be dead.
    until("the failure names its cause", || {
        let failure = project.ue(&roam).expect_err("roaming works without the link");
        if failure.contains("TARGET_PLMN_NOT_REACHABLE") { Ok(()) } else { Err(failure) }
    });
    project.ue(&format!("register {}", subscriber(32))).unwrap();
    output(&mut docker(&format!("network connect {link}")));
    until("roaming works again", || project.ue(&roam));
}

#[test]
fn the_command_writes_a_file_whose_paths_start_from_its_folder() {
    let shell = Shell::new();
    shell.write("Dockerfile", "");
    fs::create_dir(shell.path().join("deploy")).unwrap();
    shell.ok("compose --config ipx --output deploy/compose.yml");
    let written = fs::read_to_string(shell.path().join("deploy/compose.yml")).unwrap();
    let file: Value = serde_saphyr::from_str(&written).unwrap();
    assert_eq!(file["services"]["keys"]["build"]["context"], "..");

    let refused = shell.run("compose --config own-nf");
    assert_eq!((refused.code, refused.out.as_str()), (Some(2), ""));
    assert!(refused.err.contains("home-nef is at 127.0.0.1"), "{}", refused.err);
}

#[test]
fn health_follows_a_node_through_a_stop() {
    let shell = Shell::new();
    let (_lab, manifest) = shell.start("up --headless --base-port 0 --config scp-chain");
    let node = &manifest["nodes"][0];
    let health = format!("health {}", node["admin"].as_str().unwrap());
    assert_eq!(shell.ok(&health), "up\n");
    assert_eq!(shell.ok(&format!("health {}", manifest["control"].as_str().unwrap())), "up\n");
    shell.ok(&format!("fault {} stop", node["name"].as_str().unwrap()));
    let ran = shell.run(&health);
    assert_eq!((ran.code, ran.out.as_str()), (Some(1), "stopped\n"));
    assert_eq!(shell.run("health home-udm1").code, Some(2));
}

#[test]
fn the_manual_lists_exactly_the_metrics_that_nodes_serve() {
    let shell = Shell::new();
    let (_lab, manifest) = shell.start("up --headless --base-port 0");
    let manual = include_str!("../../docs/operations.md");
    let mut served = BTreeSet::new();
    for node in manifest["nodes"].as_array().unwrap() {
        let address = node["admin"].as_str().unwrap().trim_start_matches("http://");
        let mut stream = TcpStream::connect(address).unwrap();
        let mut page = String::new();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        stream.read_to_string(&mut page).unwrap();
        let types = page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' '));
        served.extend(types.map(|(name, kind)| match kind {
            "counter" => format!("| `{name}_total` | counter"),
            _ => format!("| `{name}` | {kind}"),
        }));
        for kind in page.split("kind=\"").skip(1).filter_map(|rest| rest.split('"').next()) {
            assert!(manual.contains(&format!("`{kind}`")), "docs/operations.md lacks the kind {kind}");
        }
    }
    let rows = manual.lines().filter(|line| line.starts_with("| `sbilab_"));
    let listed = rows.map(|row| row.split(" | ").take(2).collect::<Vec<_>>().join(" | "));
    assert_eq!(listed.collect::<BTreeSet<_>>(), served);
}
