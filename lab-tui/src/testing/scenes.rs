//! Made-up labs whose counters grow steadily with time.

use std::time::Duration;

use lab_api::{Status, admin::Histogram};
use serde_json::{Value, json};

use super::NOON_US;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scene {
    /// The default lab, untroubled.
    Idle,
    /// The same with home-udm1 overloaded and home-smf1 stopped.
    Troubled,
    /// The default lab with an IPX.
    Ipx,
    /// Three networks, two SCPs and NRFs in the first, an IPX, and other people's nodes.
    Sprawling,
    /// Two networks of seventeen nodes, as the lab `full` has.
    Full,
}

const NETWORKS: [(&str, &str); 3] = [("home", "001-01"), ("visited", "999-70"), ("third", "999-71")];
const ROLES: [&str; 9] = ["nrf", "scp", "sepp", "amf1", "amf2", "smf1", "smf2", "udm1", "udm2"];

fn latency(count: u64, micros: u64) -> Histogram {
    let mut one = Histogram::default();
    one.record(Duration::from_micros(micros));
    let mut all = Histogram::default();
    (0..count).for_each(|_| all.add(&one));
    all
}

fn priority(priority: u8, served: u64, shed: u64, second: u64) -> Value {
    json!({
        "priority": priority, "offered": (served + shed) * second, "served": served * second, "shed": shed * second,
        "queued": shed / 2, "latency": latency(second, 700 + shed * 2_000),
    })
}

fn node((network, plmn): (&str, &str), role: &str, second: u64) -> Value {
    let nf_type = role.trim_end_matches(char::is_numeric).to_uppercase();
    let (rate, next) = match nf_type.as_str() {
        "SCP" => (48, "udm1"),
        "UDM" => (12, "scp"),
        "NRF" => (2, ""),
        _ => (6, "scp"),
    };
    let links =
        if next.is_empty() { json!([]) } else { json!([{"to": format!("{network}-{next}"), "requests": 5 * second}]) };
    json!({
        "name": format!("{network}-{role}"), "type": nf_type, "plmn": plmn, "state": "up", "requests": rate * second,
        "fqdn": format!("{role}.{network}.example"), "api_root": format!("https://{role}.{network}.example"),
        "latency": latency(second, 900), "links": links,
        "load": {"load": rate / 2, "priorities": [priority(20, rate / 2, 0, second), priority(24, rate / 2, 0, second)]},
    })
}

pub(crate) fn status(scene: Scene, second: u64) -> Status {
    let networks = &NETWORKS[..if scene == Scene::Sprawling { 3 } else { 2 }];
    let mut nodes: Vec<_> = networks.iter().flat_map(|&it| ROLES.map(|role| node(it, role, second))).collect();
    let ipx = matches!(scene, Scene::Ipx | Scene::Sprawling).then_some("ipx1");
    for (at, (network, _)) in networks.iter().enumerate() {
        let partners = networks.iter().filter(|(other, _)| other != network);
        let report = |(other, plmn): &(&str, &str)| {
            json!({
                "partner": format!("sepp.{other}.example"), "plmns": [plmn], "established": true, "mechanism": "PRINS",
                "suite": "A256GCM", "ipx": ipx, "encrypted": ["UEID", "LOCATION"], "purposes": ["ROAMING"],
                "local_context": "00000000000000a1", "sent": 3 * second, "received": 3 * second,
            })
        };
        let link = |(other, _): &(&str, &str)| json!({"to": format!("{other}-sepp"), "requests": 3 * second});
        let sepp = &mut nodes[at * ROLES.len() + 2];
        sepp["n32"] = partners.clone().map(report).collect();
        sepp["links"] = partners.map(link).collect();
    }
    nodes[2]["events"] = json!([{"at_us": NOON_US, "text": "agreed PRINS with visited-sepp"}]);
    nodes[0]["registry"] = registry();
    nodes[0]["findings"] = json!([{"peer": "ausf", "what": "sent no User-Agent", "clause": "5.2.2.2", "count": 3}]);
    let binding = |session: u8, moved_from: Option<&str>| {
        json!({
            "resource": format!("/nsmf-pdusession/v1/sm-contexts/{session}"), "level": "nf-set", "node": "home-smf2",
            "entity": "set1.smfset.5gc.mnc001.mcc001", "moved_from": moved_from, "at_us": NOON_US,
        })
    };
    nodes[3]["bindings"] = json!([binding(6, None)]);
    if scene == Scene::Troubled {
        nodes[3]["bindings"] = json!([binding(6, None), binding(7, Some("home-smf1"))]);
        nodes[3]["binding_moves"] = json!(1);
        trouble(&mut nodes, second);
    }
    nodes.extend(ipx.map(|name| json!({"name": name, "type": "IPX", "state": "up", "requests": 6 * second})));
    if scene == Scene::Sprawling {
        nodes.extend(["scp2", "nrf2", "pcf"].map(|role| node(NETWORKS[0], role, second)));
        nodes.push(json!({"name": "my-own-ausf", "type": "AUSF", "plmn": "999-70", "state": "external"}));
    }
    if scene == Scene::Full {
        let more = ["amf3", "amf4", "ausf1", "ausf2", "pcf1", "pcf2", "nssf1", "nssf2"];
        nodes.extend(networks.iter().flat_map(|&network| more.map(|role| node(network, role, second))));
    }
    let plmn = |(name, id): &(&str, &str)| json!({"name": name, "id": id, "first_supi": "imsi-001010000000001"});
    let status = json!({
        "run": "first", "at_us": NOON_US + second * 1_000_000, "plmns": networks.iter().map(plmn).collect::<Value>(),
        "nodes": nodes, "traffic": {"rate": 5.0, "roaming": 30, "started": 5 * second},
    });
    serde_json::from_value(status).unwrap()
}

fn trouble(nodes: &mut [Value], second: u64) {
    let oci = json!([{"scope": "NF-Instance: 54804518", "about": "home-udm1", "metric": 40, "remaining_ms": 7_500}]);
    let lci = json!([{"scope": "NF-Instance: 54804518", "about": "home-udm1", "metric": 100}]);
    nodes[5] = json!({"name": "home-smf1", "type": "SMF", "plmn": "001-01", "state": "stopped"});
    let scp = 1;
    let udm = 7;
    for (field, value) in [("wanted", 50), ("diverted", 10), ("throttled", 2)] {
        nodes[scp]["load"][field] = json!(value * second);
    }
    nodes[scp]["load"]["oci_held"] = oci.clone();
    nodes[scp]["load"]["lci_held"] = lci.clone();
    nodes[udm]["requests"] = json!(35 * second);
    nodes[udm]["errors"] = json!(15 * second);
    nodes[udm]["faults"] = json!([{"fault": "capacity", "per_second": 20}]);
    nodes[udm]["events"] = json!([{"at_us": NOON_US + 2_000_000, "text": "became overloaded and asks for 40% less"}]);
    nodes[udm]["load"] = json!({
        "capacity": 20, "load": 100, "queued": 7, "queue_delay_us": 48_000, "oci_sent": oci, "lci_sent": lci,
        "priorities": [priority(2, 3, 0, second), priority(20, 12, 0, second), priority(24, 5, 15, second)],
    });
}

fn registry() -> Value {
    let profile = |name: &str, status: &str, silent_ms: u64| {
        json!({
            "name": name, "nf_type": "UDM", "status": status, "services": ["nudm-sdm", "nudm-uecm"], "load": 6,
            "heartbeat_s": 10, "silent_ms": silent_ms,
        })
    };
    json!({
        "profiles": [profile("home-udm1", "REGISTERED", 4_000), profile("home-udm2", "SUSPENDED", 21_000)],
        "subscriptions": [{"subscriber": "home-scp", "condition": "any UDM", "remaining_s": 3_600, "delivered": 2}],
        "discoveries": [{
            "at_us": NOON_US, "requester": "home-scp", "query": "target-nf-type=UDM&requester-nf-type=AMF",
            "found": ["home-udm1"], "left_out": ["home-udm2: it is SUSPENDED"],
        }],
    })
}
