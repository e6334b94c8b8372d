//! Every request for an AMF, SMF or UDM in the shared captures of Open5GS, free5GC and OAI, sent to ours.

use std::{
    collections::{BTreeSet, HashMap},
    path::Path,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use regex::bytes::Regex;
use sbilab::{Hop, Lab, api::CallRequest};
use serde_json::{Value, json};

use super::{refusal, root, willing_amf};
use crate::support::{Shell, needed};

/// The order in which the parts of a capture are replayed. Each part tries one of our NFs in one role.
const PARTS: [&str; 4] =
    ["/nudm-", "/nsmf-pdusession/v1/sm-contexts", "/nsmf-pdusession/v1/pdu-sessions", "/namf-comm/"];

/// A capture, its subscribers' network, and the network that they visit.
const CAPTURES: [(&str, &str, Option<&str>); 11] = [
    ("free5gc-2020.pcap", "208-93", None),
    ("free5gc-nrf.pcap", "208-93", None),
    ("oai-h2.pcap", "208-95", None),
    ("open5gs-docker-mid.pcap", "999-70", None),
    ("open5gs-roam-lbo.pcapng", "001-01", Some("999-70")),
    ("open5gs-roam-hr.pcapng", "999-70", Some("001-01")),
    ("open5gs-tls-keys.pcapng", "999-070", Some("001-001")),
    ("lab-real-core.pcap", "001-01", None),
    ("lab-real-amf.pcap", "001-01", None),
    ("lab-real-smf.pcap", "001-01", None),
    ("lab-real-home-routed.pcap", "001-01", Some("999-70")),
];

/// The refusals that are right: a part of the capture's name, a part of the path, and the cause.
const REFUSED: &[(&str, &str, &str)] = &[
    // Version 1 of Nudm_SDM was withdrawn in Release 15.
    ("", "/nudm-sdm/v1/", "INVALID_API"),
    // An authentication result that does not say which AUSF it is from.
    ("free5gc", "/auth-events", "MANDATORY_IE_INCORRECT"),
    // The UE registered with the captured AMF, by radio, so ours reads the transfer and finds no such UE.
    ("", "/n1-n2-messages", "CONTEXT_NOT_FOUND"),
];

/// The requests that reached a producer, without their earlier legs through proxies.
fn requests(capture: &Path) -> Vec<Hop> {
    let shell = Shell::new();
    std::fs::copy(capture, shell.path().join("capture")).unwrap();
    shell.ok("export --input capture --output hops.jsonl");
    let lines = std::fs::read_to_string(shell.path().join("hops.jsonl")).unwrap();
    let hops: Vec<Hop> = lines.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let is_passed_on =
        |hop: &Hop| hops.iter().any(|next| next.parent.as_ref() == Some(&hop.id) && next.path() == hop.path());
    let in_part = |part| hops.iter().filter(move |hop: &&Hop| hop.path().starts_with(part));
    PARTS.into_iter().flat_map(in_part).filter(|hop| !is_passed_on(hop)).cloned().collect()
}

/// A lab in the capture's networks, which knows its subscribers. The first AMF stands for the captured consumers.
async fn lab_for(home: &str, visited: Option<&str>, requests: &[Hop]) -> Lab {
    let imsi = regex::Regex::new(r"imsi-\d+").unwrap();
    let texts = requests.iter().map(|hop| format!("{} {}", hop.uri, root(&hop.request)));
    let text = Vec::from_iter(texts).join(" ");
    let supis = BTreeSet::from_iter(imsi.find_iter(&text).map(|found| found.as_str()));
    let subscriber =
        |supi| json!({ "first": supi, "slices": ["1", "1-010203", "222-00007b"], "dnns": ["internet", "default"] });

    let nodes = ["nrf", "sepp", "amf1", "amf2", "smf1", "udm1", "ausf1"];
    let mut file = json!({
        "plmns": { "home": { "id": home, "nodes": nodes, "subscribers": Vec::from_iter(supis.iter().map(subscriber)) } },
        "nodes": { "home-amf1": willing_amf() },
    });
    if let Some(visited) = visited {
        file["plmns"]["visited"] = json!({ "id": visited, "nodes": nodes });
        file["nodes"]["visited-amf1"] = willing_amf();
    }
    super::small_lab(file).await
}

/// The body, with nothing left in it that would lead one of our NFs out of the lab.
fn readdressed(lab: &Lab, amf: &str, body: &[u8]) -> Vec<u8> {
    let amf = lab.host(amf).unwrap();
    let replacements = [
        (r#"https?:[\\/]+[^\\/"]+"#, format!("{}/namf-comm/v1", amf.api_root())),
        (
            r#"("hSmfUri":\s*")[^"]+"#,
            format!("${{1}}{}/nsmf-pdusession/v1/pdu-sessions", lab.host("home-smf1").unwrap().api_root()),
        ),
        (r#"("hSmfId":\s*")[^"]+"#, format!("${{1}}{}", lab.host("home-smf1").unwrap().config().instance_id)),
        (r#"("servingNfId":\s*")[-0-9a-f]{36}"#, format!("${{1}}{}", amf.config().instance_id)),
    ];
    replacements.iter().fold(body.to_vec(), |body, (pattern, replacement)| {
        Regex::new(pattern).unwrap().replace_all(&body, replacement.as_bytes()).into_owned()
    })
}

/// The path of a resource that the captured producer made, from its `Location`, which may be a reference alone.
fn resource(hop: &Hop, location: &str) -> String {
    format!("{}/{}", hop.path(), location.rsplit('/').next().unwrap_or_default())
}

/// Gives the path, cause and body of each refusal.
async fn replay(lab: &Lab, serving: &str, requests: &[Hop]) -> Vec<(String, String, Value)> {
    let amf = format!("{serving}-amf1");
    let mut ours = HashMap::<String, String>::new();
    let mut refusals = Vec::new();
    for hop in requests {
        let producer = match PARTS.iter().position(|part| hop.path().starts_with(part)) {
            Some(0) => "home-udm1".to_owned(),
            Some(1) => format!("{serving}-smf1"),
            Some(2) => "home-smf1".to_owned(),
            _ => format!("{serving}-amf2"),
        };
        // The lab's client sends only valid URIs. OAI's raw JSON in a query has a test of its own in sbi-common.
        let mut target = hop.path().replace('{', "%7B").replace('}', "%7D").replace('"', "%22");
        let is_under = |theirs: &str| hop.path() == theirs || hop.path().starts_with(&format!("{theirs}/"));
        if let Some((theirs, ours)) = ours.iter().find(|(theirs, _)| is_under(theirs)) {
            target = target.replacen(theirs, ours, 1);
        }
        let mut request = CallRequest::new(&amf, &hop.method, format!("{producer}{target}"));
        if !hop.request.body.is_empty() {
            // A capture that starts in the middle of a connection has lost the headers that HPACK had indexed.
            let content_type = hop.request.header("content-type").unwrap_or("application/json");
            request = request.header("Content-Type", content_type);
            request.body_base64 = Some(BASE64_STANDARD.encode(readdressed(lab, &amf, &hop.request.body)));
        }

        let outcome = lab.call(request).await.unwrap();
        if outcome.status.unwrap() >= 300 {
            refusals.push((format!("{} {target}", hop.method), refusal(&outcome).1, root(&outcome.response)));
            continue;
        }
        let locations = hop.response.header("location").zip(outcome.response.header("location"));
        if let Some((theirs, location)) = locations.filter(|_| hop.method == "POST") {
            ours.insert(resource(hop, theirs), resource(hop, location));
        }
        if hop.path().ends_with("/sm-contexts") {
            // The captured AMF went on only once it had the accept.
            let is_transfer = |hop: &Hop| hop.trace == outcome.trace && hop.path().ends_with("/n1-n2-messages");
            let transfer = lab.wait_for_hop(is_transfer).await.unwrap();
            super::assert_has(&transfer.request, &["establishment accept"]);
        }
    }
    refusals
}

#[tokio::test]
#[ignore = "needs the captures in SBILAB_SHARED"]
async fn every_captured_request_is_served_or_refused_for_a_known_reason() {
    let folder = needed("SBILAB_SHARED").join("captures");
    let mut unexplained = Vec::new();
    let mut used = BTreeSet::new();
    for (name, home, visited) in CAPTURES {
        let requests = requests(&folder.join(name));
        assert!(!requests.is_empty(), "{name} has no request for an AMF, SMF or UDM");
        let lab = lab_for(home, visited, &requests).await;
        let refusals = replay(&lab, visited.map_or("home", |_| "visited"), &requests).await;
        println!("{name}: {} requests, {} refused", requests.len(), refusals.len());
        for (request, cause, body) in refusals {
            let explains =
                |row: &&(&str, &str, &str)| name.contains(row.0) && request.contains(row.1) && cause == row.2;
            match REFUSED.iter().find(explains) {
                Some(row) => drop(used.insert(row)),
                None => unexplained.push(format!("{name}: {request}: {body}")),
            }
        }
    }
    assert!(unexplained.is_empty(), "{}", unexplained.join("\n"));
    assert_eq!(used, BTreeSet::from_iter(REFUSED));
}
