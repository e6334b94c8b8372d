//! The real binary, as a user runs it.

use std::{
    net::TcpListener,
    process::{Command, Stdio},
};

use sbi_common::{
    Host, NodeConfig,
    ids::{ApiRoot, NfType},
    routing::Model,
    server::Services,
};
use serde_json::Value;

use crate::support::{HOME_UE, Process, Shell, eventually};

const UP: &str = "up --base-port 0";
const SMALL: &str = "traffic: off\nplmns: {visited: off, home: {nodes: [nrf, scp, amf1, smf1, udm1]}}\n";

/// A running lab from a file in the usual place.
fn running(yaml: &str) -> (Shell, Process) {
    let shell = Shell::new();
    shell.write("sbilab.yaml", yaml);
    let (lab, _) = shell.start(UP);
    (shell, lab)
}

fn state_of(shell: &Shell, name: &str) -> Value {
    let status = shell.json("status");
    status["nodes"].as_array().unwrap().iter().find(|node| node["name"] == name).unwrap()["state"].clone()
}

/// Asserts the exit status, and that the one line on standard error names the cause.
#[track_caller]
fn refused(shell: &Shell, line: &str, code: i32, cause: &str) {
    let ran = shell.run(line);
    assert!(
        ran.code == Some(code) && ran.err.lines().count() == 1 && ran.err.contains(cause),
        "sbilab {line}: {ran:?}"
    );
}

#[test]
fn the_default_lab_runs_traffic_and_stops_cleanly_on_either_signal() {
    let shell = Shell::new();
    for signal in ["INT", "TERM"] {
        let (mut lab, manifest) = shell.start("--base-port 0 --seed 1");
        let status = shell.json("status");
        let nodes = status["nodes"].as_array().unwrap();
        assert_eq!((nodes.len(), &status["run"]), (18, &manifest["run"]));
        assert!(nodes.iter().all(|node| node["state"] == "up" && node["requests"].is_u64()), "{}", shell.ok("status"));
        shell.ok("traffic 40");
        let traffic = eventually("procedures have run", || {
            Some(shell.json("traffic")).filter(|it| it["started"].as_u64() > Some(30))
        });
        assert_eq!(traffic["failed"], 0, "{traffic}");
        lab.signal(signal);
        assert_eq!(lab.wait(), Some(0));
        assert!(!shell.path().join(".sbilab/lab.json").exists());
    }
    refused(&shell, "status", 1, "no lab is running on .sbilab");
}

#[test]
fn a_roaming_registration_prints_its_ladder_through_both_scps_and_sepps() {
    let (shell, _lab) = running("traffic: off");
    let ladder = shell.ok(&format!("ue register {HOME_UE} --at visited"));
    for word in ["amf1", "scp", "sepp", "udm", "nudm-uecm", "succeeded"] {
        assert!(ladder.contains(word), "{word}\n{ladder}");
    }

    let lines = shell.ok(&format!("export --format jsonl --supi {HOME_UE} --keep-signatures"));
    let hops: Vec<sbilab::Hop> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let route = crate::support::route(&hops, "/nudm-uecm/");
    assert_eq!(route[..5], ["visited-amf1", "visited-scp", "visited-sepp", "home-sepp", "home-scp"]);
    assert!(route[5].starts_with("home-udm") && hops.iter().all(|hop| hop.uri.starts_with("https://")));
    let last = hops.iter().find(|hop| hop.to == route[5] && hop.service() == "nudm-uecm").unwrap();
    let token = last.request.header("authorization").unwrap();
    let issuer = sbi_common::security::AccessTokenClaims::peek(token).unwrap().iss.to_string();
    assert_eq!(
        issuer,
        sbilab::api::Manifest::read(&shell.path().join(".sbilab")).unwrap().node("home-nrf").unwrap().instance_id
    );
    assert!(!shell.ok("export").contains(token), "an export has no usable token unless asked");

    // Later procedures find the UE where it is registered.
    let session = shell.json(&format!("ue connect {HOME_UE} --dnn ims --slice 1"));
    assert_eq!((&session["node"], &session["session"]["route"]), (&"visited-amf1".into(), &"home-routed".into()));
    for procedure in ["modify", "release", "deregister"] {
        shell.ok(&format!("ue {procedure} {HOME_UE}"));
    }
}

#[test]
fn the_exit_status_tells_a_refusal_from_bad_input() {
    let (shell, _lab) = running(SMALL);
    let unknown = shell.run("ue register imsi-001019999999999");
    assert!(unknown.code == Some(1) && unknown.out.contains("USER_NOT_FOUND"), "{unknown:?}");
    assert_eq!(shell.run("call --as home-amf1 GET /nudm-sdm/v2/imsi-001019999999999/am-data").code, Some(1));
    refused(&shell, &format!("ue register {HOME_UE} --at hom"), 2, "did you mean `home`?");
    refused(&shell, &format!("ue connect {HOME_UE} --slice x"), 2, "is not a slice");
    refused(&shell, "fault home-umd1 stop", 2, "did you mean `home-udm1`?");
    refused(&shell, "fault home-udm1 tamper alter", 2, "only an IPX");
    refused(&shell, "call --as nobody GET /nudm-sdm/v2/x", 2, "unknown node `nobody`");
    refused(&shell, "traffic --emergency 60 --mps 60", 2, "over 100");
    refused(&shell, "export --status banana", 2, "banana");
    refused(&shell, "tui", 2, "needs a terminal");
    refused(&shell, "up --config absent.yaml", 2, "absent.yaml: cannot be read");
    assert_eq!(shell.run("ue register 1.01E+12").code, Some(2));
}

#[test]
fn faults_break_and_mend_a_node() {
    let (shell, _lab) = running(SMALL);
    let get = format!("call --as home-amf1 GET /nudm-sdm/v2/{HOME_UE}/am-data -H '3gpp-Sbi-Message-Priority: 3'");
    let answer = shell.json(&get);
    assert!(answer["response"]["body"]["nssai"].is_object() && answer["hops"][0]["priority"] == 3, "{answer}");

    shell.ok("fault home-udm* reject 100% --cause SYSTEM_FAILURE --service nudm-sdm");
    assert!(shell.run(&get).out.contains("500 Internal Server Error"));
    assert!(shell.ok("status").contains("rejects 100% of nudm-sdm requests"));
    shell.ok("fault home-udm1 clear");
    shell.ok("fault home-udm1 stop");
    assert_eq!(state_of(&shell, "home-udm1"), "stopped");
    shell.ok("fault home-udm1 start");
    eventually("the UDM serves again", || shell.run(&get).code.filter(|code| *code == 0));
}

#[test]
fn a_changed_subscriber_is_notified_and_stays_changed_after_a_kill() {
    let (shell, mut lab) = running(SMALL);
    shell.ok(&format!("ue register {HOME_UE}"));
    let changed = shell.json(&format!("subscriber {HOME_UE} ambr-mbps=7 dnns=internet,iot:home-routed"));
    assert_eq!(changed["notified"], 1, "{changed}");
    lab.signal("KILL");
    lab.wait();

    let _lab = shell.start(UP);
    let kept = &shell.json(&format!("subscriber {HOME_UE}"))["subscription"];
    assert_eq!((&kept["ambr-mbps"], &kept["dnns"][1]["home-routed"]), (&7.into(), &true.into()));
    assert!(shell.json(&format!("command home-amf1 context supi={HOME_UE}")).is_object());
}

#[test]
fn a_second_lab_or_a_port_in_use_gets_one_clear_line() {
    let (shell, _lab) = running(SMALL);
    refused(&shell, UP, 1, "a lab is already running on .sbilab");
    assert_eq!(state_of(&shell, "home-nrf"), "up");

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let cause = format!("cannot listen on 127.0.0.1:{port}");
    shell.write("pinned.yaml", format!("nodes: {{home-udm1: {{port: {port}}}}}"));
    refused(&shell, &format!("up --state other --base-port {port}"), 1, &cause);
    refused(&shell, &format!("{UP} --state other --config pinned.yaml"), 1, &format!("home-udm1: {cause}"));
    refused(&shell, &format!("nrf --listen 127.0.0.1:{port} --plmn 001-01"), 1, &cause);
    assert!(!shell.path().join("other/lab.json").exists());
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let (shell, _lab) = running(SMALL);
    for line in ["status", "export", "schema", "completions bash", "init -", "header 'Via: 2.0 SCP-a'", "--help"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = shell.command(line).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}: {output:?}");
    }
}

#[test]
fn header_explains_a_value_or_points_at_its_fault() {
    let shell = Shell::new();
    let explained = shell.ok("header '3gpp-Sbi-Routing-Binding: bl=nf-set; nfset=set1.udmset.5gc.mnc012.mcc345'");
    assert!(explained.contains("5.2.3.2.5") && explained.contains("set1.udmset.5gc.mnc012.mcc345"), "{explained}");
    let wrong = shell.run("header '3gpp-Sbi-Message-Priority: high'");
    let lines: Vec<_> = wrong.out.lines().collect();
    assert_eq!((wrong.code, lines[1].find('^')), (Some(1), lines[0].find("high")), "{wrong:?}");
    refused(&shell, "header nonsense", 2, "NAME: VALUE");
}

#[test]
fn init_writes_a_valid_file_and_never_over_another() {
    let shell = Shell::new();
    shell.ok("init");
    assert!(shell.ok("validate").contains("a lab of 18 nodes"));
    let schema = std::fs::read(shell.path().join("sbilab.schema.json")).unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&schema).unwrap(), shell.json("schema"));
    shell.write("sbilab.yaml", "seed: 1\r\nmodle: B\r\n");
    refused(&shell, "init", 2, "already exists");
    for line in ["validate", UP] {
        refused(&shell, line, 2, "sbilab.yaml:2: unknown key `modle`; did you mean `model`?");
    }
}

#[test]
fn a_spreadsheets_file_is_imported_whole_or_not_at_all() {
    let shell = Shell::new();
    let utf16 =
        |text: &str| [0xfeff].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    shell.write("sbilab.yaml", utf16("traffic: off\r\nplmns:\r\n  home:\r\n    subscribers: {csv: ues.csv}\r\n"));
    shell.write("ues.csv", b"Staff;;\r\nName;IMSI;Roaming\r\nRen\xe9e;001010000000501;no\r\n;;\r\nBo;1.01E+12;yes\r\n");
    refused(&shell, UP, 2, "ues.csv:5: a spreadsheet has rounded this IMSI to 1.01E+12");

    shell.write("ues.csv", b"Staff;;\r\nName;IMSI;Roaming\r\nRen\xe9e;001010000000501;no\r\n");
    let _lab = shell.start(UP);
    shell.ok("ue register 001010000000501");
    assert!(shell.run("ue register 001010000000501 --at visited").out.contains("ROAMING_NOT_ALLOWED"));
    assert!(shell.run(&format!("ue register {HOME_UE}")).out.contains("USER_NOT_FOUND"));
}

#[test]
fn logs_can_be_json() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", SMALL);
    let log = shell.path().join("log");
    let mut command = shell.command(&format!("{UP} --log-format json"));
    let mut lab = Process(command.stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap());
    eventually("the lab is ready", || shell.run("fault home-udm1 capacity 9").code.filter(|code| *code == 0));
    lab.signal("TERM");
    lab.wait();
    let lines: Vec<Value> =
        std::fs::read_to_string(log).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["node"] == "home-udm1" && line["message"] == "serves at most 9 requests a second")
    );
}

#[test]
fn a_headless_lab_logs_each_change_of_state_by_default() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", SMALL);
    let log = shell.path().join("log");
    let mut command = shell.command(&format!("{UP} --log-format json"));
    command.env_remove("RUST_LOG").stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap());
    let mut lab = Process(command.spawn().unwrap());
    eventually("the lab is ready", || shell.run("status").code.filter(|code| *code == 0));
    lab.signal("TERM");
    lab.wait();
    let text = std::fs::read_to_string(log).unwrap();
    let lines: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let place = |node: Value, message: &str| {
        let found = lines.iter().position(|line| line["node"] == node && line["message"] == message);
        found.unwrap_or_else(|| panic!("no {message:?} in\n{text}"))
    };
    let order = [
        place("home-udm1".into(), "started"),
        place(Value::Null, "the lab is ready"),
        place("home-udm1".into(), "stopped"),
        place("home-nrf".into(), "stopped"),
    ];
    assert!(order.is_sorted(), "{text}");
}

#[test]
fn the_key_log_gets_tls_secrets_and_the_fullest_log_gets_no_key_or_token() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", SMALL);
    let [log, secrets] = ["log", "secrets"].map(|name| shell.path().join(name));
    let mut command = shell.command(UP);
    command.env("RUST_LOG", "trace").env("SSLKEYLOGFILE", &secrets);
    let mut lab = Process(command.stdout(Stdio::null()).stderr(std::fs::File::create(&log).unwrap()).spawn().unwrap());
    eventually("the lab is ready", || shell.path().join(".sbilab/lab.json").exists().then_some(()));
    let hops = shell.json(&format!("ue register {HOME_UE}"))["hops"].to_string();
    lab.signal("TERM");
    lab.wait();
    let [log, secrets] = [log, secrets].map(|path| std::fs::read_to_string(path).unwrap());
    assert!(secrets.contains("CLIENT_TRAFFIC_SECRET_0 ") && hops.contains(".eyJ") && log.contains("TRACE"));
    assert_eq!(log.lines().find(|line| line.contains(".eyJ") || line.contains("PRIVATE KEY")), None);
}

#[tokio::test]
async fn lone_nodes_take_static_profiles_a_token_algorithm_and_a_next_hop() {
    let shell = Shell::new();
    let id = "54804518-4191-46b3-955c-ac631f953ed8";
    shell.write(
        "profiles.yaml",
        format!("[{{nfInstanceId: {id}, nfType: PCF, nfStatus: REGISTERED, fqdn: pcf.example}}]"),
    );
    let lone = |line: &str| {
        let (process, ready) = shell.start(&format!("{line} --listen 127.0.0.1:0 --plmn 001-01"));
        (process, ready["api_root"].as_str().unwrap().to_owned())
    };
    let (_nrf, nrf) = lone("nrf --profiles profiles.yaml --token-algorithm RS256 --heartbeat-exempt PCF --trust-scps");
    let (_last, last) = lone(&format!("scp --nrf {nrf} --fqdn last.example --domain east"));
    let (_first, first) = lone(&format!("scp --nrf {nrf} --fqdn first.example --next-hop {last} --max-hops 1"));
    let key = std::fs::read_to_string(shell.path().join(".sbilab/authorities/lone-nrf-001-01/token.pub")).unwrap();
    assert!(key.contains("MIIB"), "an RSA key: {key}");

    let mut config = NodeConfig::new("amf", NfType::AMF, "001-01".parse().unwrap());
    config.routing.model = Model::C;
    config.routing.scps = vec![first.parse().unwrap()];
    let amf = Host::bind(config).unwrap();
    let nrf = nrf.parse::<ApiRoot>().unwrap();
    amf.run(async |node| node.serve(Services::new())).await.unwrap();
    let get = |path: String| amf.node().unwrap().request(http::Method::GET, &nrf, path).send();
    let profile: Value = get(format!("/nnrf-nfm/v1/nf-instances/{id}")).await.unwrap().json().unwrap();
    assert_eq!(profile["fqdn"], "pcf.example");
    let refusal = get("/nnrf-nfm/v1/nothing".into()).await.unwrap();
    assert_eq!(refusal.headers()["via"], "2.0 SCP-last.example, 2.0 SCP-first.example");
}

#[test]
fn a_lone_node_refuses_cleartext_beyond_loopback_and_can_be_watched() {
    let shell = Shell::new();
    refused(&shell, "nrf --listen 0.0.0.0:0 --plmn 001-01", 2, "--insecure");
    let (mut nrf, ready) = shell.start("nrf --listen 127.0.0.1:0 --plmn 001-01 --control");
    let _scp =
        shell.start(&format!("scp --listen 127.0.0.1:0 --plmn 001-01 --nrf {}", ready["api_root"].as_str().unwrap()));
    eventually("the SCP has registered", || shell.json("status")["nodes"][0]["registry"]["profiles"].get(0).cloned());
    assert!(shell.ok("export --service nnrf-nfm").contains("PUT"));
    nrf.signal("TERM");
    assert_eq!(nrf.wait(), Some(0));
}

/// The first of some consecutive ports that are free now, below those that the system hands out.
fn free_ports(count: u16) -> u16 {
    let is_free = |base: &u16| (*base..base + count).all(|port| TcpListener::bind(("127.0.0.1", port)).is_ok());
    std::iter::repeat_with(|| fastrand::u16(10_000..29_000)).take(100).find(is_free).unwrap()
}

#[test]
fn nodes_in_processes_of_their_own_form_a_lab_that_a_frozen_one_does_not_hold_up() {
    let shell = Shell::new();
    let nodes = "nodes: [nrf, scp, amf1, udm1, udm2]";
    shell.write(
        "sbilab.yaml",
        format!("traffic: off\nbase-port: {}\nplmns: {{visited: off, home: {{{nodes}}}}}", free_ports(11)),
    );
    let _control = shell.start("control");
    assert_eq!(state_of(&shell, "home-nrf"), "unreachable");
    let names = ["home-udm2", "home-udm1", "home-amf1", "home-scp", "home-nrf"];
    let start = |name| Process(shell.command(&format!("node {name}")).env("RUST_LOG", "error").spawn().unwrap());
    let nodes = names.map(start);
    eventually("every node is up", || names.iter().all(|name| state_of(&shell, name) == "up").then_some(()));
    let hops = shell.json(&format!("ue register {HOME_UE}"))["hops"].clone();
    assert!(hops.as_array().unwrap().iter().any(|hop| hop["seen_by"] == "both" && hop["from"] == "home-scp"), "{hops}");

    nodes[0].signal("STOP");
    eventually("it shows", || (state_of(&shell, "home-udm2") == "unreachable").then_some(()));
    refused(&shell, "fault home-udm2 stop", 1, "home-udm2 is unreachable");
    shell.ok(&format!("call --as home-amf1 GET home-udm1/nudm-sdm/v2/{HOME_UE}/am-data"));
    nodes[0].signal("CONT");
    eventually("it is back", || (state_of(&shell, "home-udm2") == "up").then_some(()));
}

#[test]
fn a_containers_folder_holds_no_private_key_but_its_own() {
    let shell = Shell::new();
    let folders = shell.json("provision --containers --config ipx");
    let mut seen = std::collections::HashSet::new();
    for (name, folder) in folders.as_object().unwrap() {
        let folder = shell.path().join(folder.as_str().unwrap());
        let files = [folder.join("peers"), folder].into_iter().flat_map(std::fs::read_dir).flatten().flatten();
        let contents = files.filter_map(|file| std::fs::read_to_string(file.path()).ok());
        let keys: Vec<_> = contents.filter(|text| text.contains("PRIVATE KEY")).collect();
        assert_eq!(keys.len(), if name.ends_with("-nrf") || name == "ipx1" { 2 } else { 1 }, "{name}");
        assert!(keys.into_iter().all(|key| seen.insert(key)), "{name}");
    }
    assert_eq!(seen.len(), 22);
}

#[test]
#[ignore = "needs curl with HTTP/2"]
fn the_curl_line_of_issue_cert_works() {
    for options in ["", "--plain", "--config own-nf"] {
        let shell = Shell::new();
        let _lab = shell.start(&format!("{UP} {options}"));
        let printed = shell.ok("issue-cert home-nef --output 'my files'");
        let line = printed.lines().find(|line| line.starts_with("curl ")).unwrap();
        let output = Command::new("sh").args(["-c", &format!("{line} --fail")]).output().unwrap();
        assert!(
            output.status.success() && String::from_utf8_lossy(&output.stdout).contains("nf-instances/"),
            "{line}\n{output:?}"
        );
    }
}
