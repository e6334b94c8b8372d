//! The lab on a real laptop: few descriptors, a full disk, a clock that jumps, and people's own files.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    net::TcpStream,
    process::{Command, Stdio},
};

use sbilab::api::UeProcedure::Register;
use serde_json::{Value, json};

use crate::support::{HOME_UE, Process, Shell, eventually, lab, live_a_life, needed, request};

/// `sbilab` and the words of `line`, after `setup` has run in its shell.
fn after(shell: &Shell, setup: &str, line: &str) -> Command {
    let plain = shell.command(line);
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup}; exec \"$@\""), "sh"]).arg(plain.get_program()).args(plain.get_args());
    for (name, _) in plain.get_envs() {
        command.env_remove(name);
    }
    command.current_dir(shell.path()).stdin(Stdio::null());
    command
}

/// Starts a lab with its log in the file `log`, and gives its manifest.
fn up_after(shell: &Shell, setup: &str) -> (Process, Value) {
    let mut command = after(shell, setup, "up --headless --base-port 0 --json");
    command.stdout(Stdio::piped()).stderr(File::create(shell.path().join("log")).unwrap());
    let mut process = Process(command.spawn().unwrap());
    let mut ready = String::new();
    BufReader::new(process.0.stdout.take().unwrap()).read_line(&mut ready).unwrap();
    (process, serde_json::from_str(&ready).unwrap_or_else(|_| panic!("{}", log(shell))))
}

fn log(shell: &Shell) -> String {
    fs::read_to_string(shell.path().join("log")).unwrap()
}

fn roam(shell: &Shell, number: u32) {
    shell.ok(&format!("ue register imsi-00101{number:010} --at visited"));
    shell.ok(&format!("ue connect imsi-00101{number:010} --dnn ims"));
}

#[test]
fn a_low_soft_limit_of_descriptors_is_raised_and_a_low_hard_one_is_named() {
    let shell = Shell::new();
    let refused = after(&shell, "ulimit -n 64", "up --headless --base-port 0").output().unwrap();
    let complaint = String::from_utf8_lossy(&refused.stderr);
    assert!(complaint.contains("only 64 files open; raise that limit with `ulimit -n`"), "{complaint}");
    assert_eq!(refused.status.code(), Some(1));
    let _lab = up_after(&shell, "ulimit -S -n 64");
    roam(&shell, 1);
}

#[test]
fn idle_connections_cannot_use_up_the_descriptors() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "traffic: off");
    let (_lab, manifest) = up_after(&shell, "ulimit -n 320");
    let node = &manifest["nodes"][0];
    let addresses = [&manifest["control"], &node["admin"], &node["address"]];
    let addresses = addresses.map(|it| it.as_str().unwrap().trim_start_matches("http://"));
    let _idle: Vec<_> = (0..360).map(|index| TcpStream::connect(addresses[index % 3]).unwrap()).collect();
    shell.ok("status");
    roam(&shell, 1);
    assert!(log(&shell).contains("short of open files"), "{}", log(&shell));
}

#[test]
fn a_store_that_cannot_be_written_shows_in_the_log_the_status_and_the_health() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "traffic: {rate: 100}\nplmns: {visited: off}");
    // A limit on the size of a file stands in for a full disk, which would need a mount.
    let (_lab, manifest) = up_after(&shell, "trap '' XFSZ; ulimit -f 1000");
    let failing = eventually("a store fails", || {
        let status = shell.json("status");
        status["nodes"].as_array()?.iter().find(|node| node["failure"].is_string()).map(|node| node["name"].clone())
    });
    let node = manifest["nodes"].as_array().unwrap().iter().find(|node| node["name"] == failing).unwrap();
    for address in [&node["admin"], &manifest["control"]] {
        // A small write may still fit now and then.
        eventually("the health says so", || {
            let health = shell.run(&format!("health {}", address.as_str().unwrap()));
            (health.code == Some(1) && health.out.starts_with("failing: ")).then_some(())
        });
    }
    eventually("the status says so", || shell.ok("status").contains(" failing ").then_some(()));
    assert!(log(&shell).contains("store failing"), "{}", log(&shell));
}

#[test]
#[ignore = "needs faketime"]
fn the_lab_survives_jumps_of_the_wall_clock() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "traffic: off");
    shell.write("clock", "+0");
    let setup = "export LD_PRELOAD=\"$(faketime -m now printenv LD_PRELOAD)\" FAKETIME_TIMESTAMP_FILE=clock \
                 FAKETIME_NO_CACHE=1 FAKETIME_DONT_FAKE_MONOTONIC=1";
    let _lab = up_after(&shell, setup);
    roam(&shell, 1);
    for (offset, number) in ["+2h", "-2h", "+3d", "+1000d"].into_iter().zip(2..) {
        shell.write("next", offset);
        fs::rename(shell.path().join("next"), shell.path().join("clock")).unwrap();
        roam(&shell, number);
    }
    // New connections, now that the first certificates have expired.
    for line in ["fault home-scp stop", "fault home-scp start"] {
        shell.ok(line);
    }
    eventually("a UE registers", || (shell.run(&format!("ue register {HOME_UE}")).code == Some(0)).then_some(()));
    assert!(log(&shell).contains("renewed a certificate"), "{}", log(&shell));
}

#[tokio::test]
async fn a_locality_may_have_any_letters() {
    let lab = lab("locality: Zürich").await;
    live_a_life(&lab, HOME_UE, "visited").await;
}

#[test]
fn a_lab_that_cannot_become_ready_says_who_waits_for_what() {
    let shell = Shell::new();
    shell.write("sbilab.yaml", "plmns: {visited: off}\nnodes: {home-nrf: {limits: {body-bytes: 10}}}");
    let ran = shell.run("up --headless --base-port 0");
    let last = ran.err.lines().last().unwrap_or_default();
    assert!(
        last.contains("home-udm2 did not come up, waiting for registration at the NRF (cannot register: 413"),
        "{last}"
    );
    assert_eq!(ran.code, Some(1));
}

#[test]
fn a_state_folder_that_exists_keeps_its_keys_out_of_git_and_nothing_else() {
    let shell = Shell::new();
    let ignored = |folder: &str| {
        shell.ok(&format!("provision --state {folder}"));
        fs::read_to_string(shell.path().join(folder).join(".gitignore")).unwrap()
    };
    fs::create_dir(shell.path().join("empty")).unwrap();
    assert_eq!([ignored("empty"), ignored("empty")], ["*\n"; 2]);
    shell.write(".gitignore", "/target");
    let shared = ignored(".");
    assert!(
        shared.starts_with("/target\n") && shared.contains("\n/authorities/\n") && !shared.contains("\n*"),
        "{shared}"
    );
    assert_eq!(ignored("."), shared);
}

#[test]
fn an_export_with_whole_tokens_is_for_its_owner_alone() {
    use std::os::unix::fs::PermissionsExt;
    let shell = Shell::new();
    let _lab = shell.start("up --headless --base-port 0 --config scp-chain");
    shell.write("old.jsonl", "");
    for name in ["old.jsonl", "new.pcapng"] {
        shell.ok(&format!("export --keep-signatures --output {name}"));
        assert_eq!(fs::metadata(shell.path().join(name)).unwrap().permissions().mode() & 0o777, 0o600, "{name}");
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn certificates_with_only_a_name_work_for_nfs_and_one_for_clients_only_is_refused() {
    let shell = Shell::new();
    let certify = |name: &str, more: &str| {
        let new_key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc";
        let line = format!("{new_key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        let made = Command::new("openssl").args(line.split_whitespace()).current_dir(shell.path()).output().unwrap();
        assert!(made.status.success(), "{made:?}");
    };
    let leaf = |name: &str| {
        let names = format!("subjectAltName=DNS:{name}.5gc.mnc001.mcc001.3gppnetwork.org");
        format!("-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext {names}")
    };
    certify("ca", "");
    let mut nodes = String::new();
    for name in ["nrf", "amf1", "amf2", "smf1", "smf2", "udm1", "udm2"] {
        certify(name, &leaf(name));
        nodes += &format!("  home-{name}: {{cert: {name}.pem, key: {name}.key, ca: ca.pem}}\n");
    }
    for model in ["B", "C"] {
        shell.write("sbilab.yaml", format!("model: {model}\ntraffic: off\nnodes:\n{nodes}"));
        let lab = sbilab::Lab::builder().file(shell.path().join("sbilab.yaml")).start().await.unwrap();
        for at in ["home", "visited"] {
            live_a_life(&lab, HOME_UE, at).await;
        }
    }
    certify("udm1", &format!("{} -addext extendedKeyUsage=clientAuth", leaf("udm1")));
    assert!(shell.run("validate").err.contains("udm1.pem: for clients only"));
}

#[tokio::test]
async fn a_subscriber_whom_a_file_bars_does_not_roam_and_what_is_ignored_is_named() {
    let shell = Shell::new();
    shell.write("ues.csv", format!("IMSI,Owner,APN,Roaming allowed\n{HOME_UE},Ada,iot,no\n"));
    shell.write("sbilab.yaml", "traffic: off\nplmns: {home: {subscribers: {csv: ues.csv}}}");
    assert_eq!(shell.run("validate").err, "note: ues.csv: ignored columns: \"Owner\"\n");
    let lab = sbilab::Lab::builder().file(shell.path().join("sbilab.yaml")).start().await.unwrap();
    assert!(!lab.ue(request(Register, HOME_UE).at("visited")).await.unwrap().ok);
    assert!(lab.ue(request(Register, HOME_UE).at("home")).await.unwrap().ok);
}

#[test]
#[ignore = "needs the subscriber files under SBILAB_SHARED"]
fn peoples_subscriber_files_are_read() {
    let shell = Shell::new();
    for (file, count, slice, dnn, roaming, mbps) in [
        ("apn-sst-sd.csv", 3, "2-010203", "iot", false, 20),
        ("free5gc-slice-key.csv", 3, "1-010203", "internet", true, 100),
        ("free5gc-webconsole.json", 1, "1-010203", "internet", true, 2000),
        ("headerless.csv", 3, "1", "internet", true, 100),
        ("open5gs-mongoexport.json", 3, "1-010203", "iot", true, 1000),
        ("subscribers.xlsx", 3, "1", "iot", true, 100),
    ] {
        let path = needed("SBILAB_SHARED").join("cases/subscribers").join(file);
        shell.write("sbilab.yaml", json!({ "plmns": { "home": { "subscribers": { "csv": path } } } }).to_string());
        let report = shell.json("validate");
        let ranges = report["files"][0]["content"]["plmns"][0]["subscribers"].as_array().unwrap();
        let first = &ranges[0]["subscription"];
        let read =
            json!([ranges.len(), first["slices"], first["dnns"][0]["name"], first["roaming"], first["ambr-mbps"]]);
        assert_eq!(read, json!([count, [slice], dnn, roaming, mbps]), "{file}");
    }
}
