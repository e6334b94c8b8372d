use std::fs;

use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;

/// A folder with a lab file in `labs/` and the Compose file at the top.
struct Project(TempDir);

impl Project {
    fn new(lab: &str) -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        project.write("labs/lab.yaml", lab);
        project
    }

    fn write(&self, name: &str, text: &str) -> &Self {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        self.permit(name, 0o644)
    }

    fn permit(&self, name: &str, mode: u32) -> &Self {
        #[cfg(unix)]
        fs::set_permissions(self.0.path().join(name), std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
        self
    }

    fn compose(&self, overrides: Overrides) -> Result<Value, String> {
        let lab = &self.0.path().join("labs/lab.yaml");
        let folder = self.0.path();
        let compose = Compose::new(&Options { lab, overrides, image: Image::Build(folder), folder });
        compose.map(|compose| parse(&compose.to_string())).map_err(|error| error.to_string())
    }

    fn file(&self) -> Value {
        self.compose(Overrides::default()).unwrap()
    }

    fn refusal(&self) -> String {
        self.compose(Overrides::default()).unwrap_err()
    }
}

fn parse(text: &str) -> Value {
    serde_saphyr::from_str(text).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn built_in(name: &str, image: Image<'_>) -> Result<String, FileError> {
    let options = Options { lab: Path::new(name), overrides: Overrides::default(), image, folder: Path::new("") };
    Compose::new(&options).map(|compose| compose.to_string())
}

/// The services of which something holds.
fn services(file: &Value, holds: impl Fn(&Value) -> bool) -> Vec<&str> {
    file["services"].as_object().unwrap().iter().filter(|(_, it)| holds(it)).map(|(name, _)| name.as_str()).collect()
}

fn members<'a>(file: &'a Value, network: &str) -> Vec<&'a str> {
    services(file, |service| match &service["networks"] {
        Value::Array(names) => names.contains(&json!(network)),
        networks => networks.get(network).is_some(),
    })
}

/// The services that mount a volume or a file.
fn holders<'a>(file: &'a Value, source: &str) -> Vec<&'a str> {
    let is_it =
        |mount: &Value| mount.as_str().map_or(mount["source"].as_str(), |it| it.split(':').next()) == Some(source);
    services(file, |service| service["volumes"].as_array().unwrap().iter().any(is_it))
}

fn with_database(url: &str) -> Result<Value, String> {
    Project::new("").compose(Overrides { database: Some(url.to_owned()), ..Overrides::default() })
}

#[test]
fn the_committed_file_is_what_the_command_writes() {
    let written = built_in("default", Image::Build(Path::new("."))).unwrap();
    assert!(written == include_str!("../../docker-compose.yml"), "run `sbilab compose -o docker-compose.yml`");
}

#[test]
fn so_is_the_committed_file_of_the_full_lab() {
    let written = built_in("full", Image::Build(Path::new("."))).unwrap();
    let committed = include_str!("../../docker-compose.full.yml");
    assert!(written == committed, "run `sbilab compose --config full -o docker-compose.full.yml`");
}

#[test]
fn the_dockerfile_has_the_same_user_folder_and_base_images() {
    for line in [
        format!("ARG BUILDER_IMAGE={BUILDER_IMAGE}\n"),
        format!("ARG RUNTIME_IMAGE={RUNTIME_IMAGE}\n"),
        format!("USER {USER}:{USER}\n"),
        format!("ENV SBILAB_STATE={STATE}\n"),
        format!("=rust:{}-", env!("CARGO_PKG_RUST_VERSION")),
    ] {
        assert!(include_str!("../../Dockerfile").contains(&line), "{line}");
    }
}

#[test]
fn the_default_lab_has_three_networks_and_only_the_sepps_are_between_the_plmns() {
    let file = Project::new("").file();
    assert_eq!(file["networks"], json!({ "home": {}, "visited": {}, "n32": { "internal": true } }));
    assert_eq!(members(&file, "n32"), ["home-sepp", "visited-sepp"]);
    let home = members(&file, "home");
    let visited = members(&file, "visited");
    assert_eq!((home.len(), visited.len()), (10, 10));
    assert_eq!(home.iter().filter(|name| visited.contains(name)).collect::<Vec<_>>(), [&"control"]);
    assert_eq!(file["services"]["control"]["sysctls"]["net.ipv4.ip_forward"], 0);
    assert_eq!(
        file["services"]["home-udm1"]["networks"]["home"]["aliases"][0],
        "udm1.5gc.mnc001.mcc001.3gppnetwork.org"
    );
}

#[test]
fn one_service_builds_one_runs_as_root_and_one_publishes_on_loopback() {
    let file = Project::new("base-port: 4000").file();
    assert_eq!(services(&file, |service| service.get("build").is_some()), ["keys"]);
    assert_eq!(services(&file, |service| service.get("user").is_some()), ["keys"]);
    assert_eq!(services(&file, |service| service.get("healthcheck").is_none()), ["keys"]);
    assert_eq!(services(&file, |service| service.get("ports").is_some()), ["control"]);
    assert_eq!(file["services"]["control"]["ports"], json!(["127.0.0.1:${SBILAB_PORT:-4000}:29500"]));
}

#[test]
fn a_node_mounts_only_its_own_keys_and_its_sets_store() {
    let file = Project::new("nodes: {home-amf3: {set: 2}, home-pcf: {mock: []}}").file();
    assert_eq!(holders(&file, "authorities"), ["keys"]);
    for name in services(&file, |service| service.get("healthcheck").is_some()) {
        assert_eq!(holders(&file, &format!("keys-{name}")), ["keys", name]);
    }
    assert_eq!(holders(&file, "data-home-amf-set1"), ["home-amf1", "home-amf2"]);
    assert_eq!(holders(&file, "data-home-amf-set2"), ["home-amf3"]);
    assert_eq!(file["services"]["home-pcf"]["command"], json!(["node", "home-pcf"]));
}

#[test]
fn an_ipx_joins_the_sepps_and_has_its_own_network_for_its_admin_side() {
    let file = parse(&built_in("ipx", Image::Named("example/sbilab:1")).unwrap());
    assert_eq!(members(&file, "n32"), ["home-sepp", "visited-sepp", "ipx1"]);
    assert_eq!(members(&file, "ipx1"), ["control", "ipx1"]);
    assert_eq!(file["services"]["ipx1"]["environment"]["SBILAB_CONFIG"], "ipx");
    assert_eq!(file["services"]["keys"]["image"], "example/sbilab:1");
    assert!(services(&file, |service| service.get("build").is_some()).is_empty());
}

#[test]
fn each_plmn_has_a_network_and_a_lab_without_a_sepp_has_no_other() {
    let networks = |name| parse(&built_in(name, Image::Named("i")).unwrap())["networks"].clone();
    assert_eq!(networks("scp-chain"), json!({ "home": {} }));
    assert_eq!(networks("three-plmns"), json!({ "home": {}, "visited": {}, "third": {}, "n32": { "internal": true } }));
}

#[test]
fn files_are_mounted_where_the_lab_file_looks_for_them_and_keys_only_for_provisioning() {
    let project = Project::new(
        "plmns: {home: {subscribers: [{csv: ../my $1.csv}]}}\n\
         nodes: {home-udm1: {ca: pki/ca.pem, cert: pki/udm.pem, key: pki/udm.key}, home-udm2: {ca: ./pki/ca.pem}}",
    );
    project.write("my $1.csv", "imsi\n001010000000001\n").write("labs/pki/ca.pem", "").write("labs/pki/udm.pem", "");
    let file = project.write("labs/pki/udm.key", "").permit("labs/pki/udm.key", 0o600).file();
    let mounts = file["services"]["visited-scp"]["volumes"].as_array().unwrap().iter().skip(1);
    assert_eq!(
        mounts.map(|mount| json!([mount["source"], mount["target"]])).collect::<Value>(),
        json!([
            ["./labs/lab.yaml", "/lab/lab.yaml"],
            ["./my $$1.csv", "/my $$1.csv"],
            ["./labs/pki/ca.pem", "/lab/pki/ca.pem"],
            ["./labs/pki/udm.pem", "/lab/pki/udm.pem"],
        ])
    );
    assert_eq!(file["services"]["control"]["environment"]["SBILAB_CONFIG"], "/lab/lab.yaml");
    assert_eq!(holders(&file, "./labs/pki/udm.key"), ["keys"]);

    project.write("labs/pki/udm.pem", "-----BEGIN PRIVATE KEY-----");
    assert!(project.refusal().contains("udm.pem: every container reads it, so it must hold no private key"));
}

#[test]
#[cfg(unix)]
fn a_file_that_containers_could_not_read_is_refused() {
    assert!(Project::new("").permit("labs/lab.yaml", 0o600).refusal().contains("chmod a+r"));
}

#[test]
fn options_reach_every_container() {
    let overrides = Overrides { plain: true, strict: true, seed: Some(7), ..Overrides::default() };
    let file = Project::new("").compose(overrides).unwrap();
    let lacks = |service: &Value| !service["command"].to_string().ends_with(r#""--plain","--strict","--seed=7"]"#);
    assert_eq!(services(&file, lacks), [""; 0]);
}

#[test]
fn a_database_takes_the_place_of_data_volumes_and_its_password_stays_out_of_the_file() {
    let file = with_database("postgres://lab@db/lab").unwrap();
    assert_eq!(file["services"]["home-nrf"]["environment"]["SBILAB_DATABASE"], "postgres://lab@db/lab");
    assert!(file["volumes"].as_object().unwrap().keys().all(|name| !name.starts_with("data-")));
    for url in ["postgres://lab:secret@db/lab", "postgres://db/lab?password=secret"] {
        let file = with_database(url).unwrap().to_string();
        assert!(file.contains("${SBILAB_DATABASE:?") && !file.contains("secret"), "{url}");
    }
}

#[test]
fn names_leave_docker_only_if_the_lab_has_peers_elsewhere() {
    let node = |lab| Project::new(lab).file()["services"]["home-scp"].clone();
    assert_eq!(node("")["dns"], json!(["127.0.0.1"]));
    assert_eq!(node("system-resolver: true")["dns"], Value::Null);
    assert_eq!(node("nodes: {home-scp: {next-hop: 'https://scp.example'}}")["dns"], Value::Null);
    let hosts = node("nodes: {home-nef: {external: 'https://host.docker.internal:8443'}}")["extra_hosts"].clone();
    assert_eq!(hosts, json!(["host.docker.internal:host-gateway"]));
}

#[test]
fn what_cannot_work_in_containers_is_refused_on_its_line() {
    for (lab, expected) in [
        ("nodes:\n  home-nef:\n    external: https://127.0.0.1:8443", "lab.yaml:3: home-nef is at 127.0.0.1"),
        ("nodes:\n  home-nef: {external: 'https://nef.test', address: '[::1]:1'}", "lab.yaml:2: home-nef is at ::1"),
        ("nodes:\n  home-scp: {next-hop: 'http://localhost:1'}", "lab.yaml:2: home-scp has an SCP at localhost"),
        ("seed: 1\ndatabase: postgres://u:p@localhost/x", "lab.yaml:2: the database is at localhost"),
        ("nodes:\n  home-udm1:\n    port: 9090", "lab.yaml:3: home-udm1: in a container, port 9090"),
        ("ipx:\n  keys: {}", "lab.yaml:2: under Compose `keys` names"),
        ("plmns:\n  n32: {id: 001-02}", "lab.yaml:2: under Compose `n32` names"),
    ] {
        let refusal = Project::new(lab).refusal();
        assert!(refusal.contains(expected), "{refusal}");
    }
    for url in
        ["postgres:///lab", "postgres://[::1]:5432/lab", "postgres://%2Frun%2Fpg/lab", "postgres://db/?host=/run"]
    {
        assert!(with_database(url).unwrap_err().starts_with("--database: the database is at"), "{url}");
    }
}

#[test]
fn names_that_yaml_would_take_for_something_else_are_quoted() {
    assert_eq!(list(["no", "On", "1e3", "010", ".inf", "-1", "", "a: b"]).matches('"').count(), 16);
    assert_eq!(list(["home-udm1", "--seed=1", "/lab/a.yaml"]), "[home-udm1, --seed=1, /lab/a.yaml]");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_text_is_read_back_with_only_its_dollars_doubled(text in "(?s).{0,12}|[-a-z./=$]{0,6}") {
        let read: Vec<String> = serde_saphyr::from_str(&list([text.as_str()])).unwrap();
        prop_assert_eq!(read, [text.replace('$', "$$")]);
    }
}
