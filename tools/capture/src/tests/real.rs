//! Captures of other people's cores, which are no part of this repository.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::PathBuf,
};

use sbi_types::flow::Hop;
use serde_json::Value;

use super::rig::{Read, read};
use crate::{Part, Provenance};

fn shared(name: &str) -> Vec<u8> {
    let folder = PathBuf::from(std::env::var_os("SBILAB_SHARED").expect("SBILAB_SHARED is not set"));
    fs::read(folder.join("captures").join(name)).unwrap()
}

#[test]
#[ignore = "needs SBILAB_SHARED"]
fn each_capture_gives_at_least_the_requests_and_statuses_that_tshark_finds() {
    let index: Vec<Value> = serde_json::from_slice(&shared("index.json")).unwrap();
    assert!(index.len() >= 14);
    let mut shortfalls = Vec::new();
    for entry in index {
        let name = entry["file"].as_str().unwrap();
        let Read { hops, .. } = read(&shared(name));
        let requests = hops.iter().filter(|hop| !Provenance::of(hop).lacks(Part::Path)).count();
        let mut found = BTreeMap::from([("requests".to_owned(), requests as u64)]);
        for status in hops.iter().filter_map(|hop| hop.status) {
            *found.entry(status.to_string()).or_default() += 1;
        }
        let statuses = entry["by_status"].as_object().unwrap().iter().map(|(status, count)| (status.as_str(), count));
        for (what, wanted) in statuses.chain([("requests", &entry["requests"])]) {
            if found.get(what).copied().unwrap_or(0) < wanted.as_u64().unwrap() {
                shortfalls.push(format!("{name}: {what} should be {wanted} in {found:?}"));
            }
        }
    }
    assert_eq!(shortfalls, [""; 0]);
}

#[test]
#[ignore = "needs SBILAB_SHARED"]
fn the_nodes_and_ues_of_each_kind_of_core_are_recognised() {
    let roaming = ["00101", "99970"].map(|plmn| {
        "amf ausf bsf nrf nssf pcf scp sepp smf udm udr"
            .split(' ')
            .map(|name| format!("{plmn}-{name}"))
            .collect::<Vec<_>>()
            .join(" ")
    });
    for (file, names, ues) in [
        ("free5gc-nrf.pcap", "127.0.0.1 amf ausf nrf nssf pcf smf udm udr", 1),
        ("oai-h2.pcap", "amf ausf nrf pcf smf udm udr upf", 2),
        ("oai-http1.pcapng", "192.168.70.1 amf ausf nrf smf udm udr", 10),
        ("open5gs-docker-mid.pcap", "amf ausf bsf nrf nssf pcf scp smf udm udr", 3),
        ("open5gs-roam-lbo.pcapng", &roaming.join(" "), 1),
    ] {
        let Read { nodes, hops, .. } = read(&shared(file));
        let mut found: Vec<_> = nodes.iter().map(|node| node.name.as_str()).collect();
        found.sort_unstable();
        assert_eq!(found.join(" "), names, "{file}");
        assert_eq!(hops.iter().filter_map(|hop| hop.supi.as_ref()).collect::<BTreeSet<_>>().len(), ues, "{file}");
        let is_about_a_session = |hop: &&Hop| hop.path().contains("/sm-contexts");
        assert!(hops.iter().filter(is_about_a_session).all(|hop| hop.supi.is_some()), "{file}");
    }
}
