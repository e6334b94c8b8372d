//! The AMF and the SMF under somebody else's UDM.

use sbi_common::qos::SessionType;
use sbilab_nfs::ue::{Class, Procedure::*};

use super::*;

/// A lab whose UDM has one row for each subscriber, from number 1 on. Each row is a merge patch of
/// `amData`, `dnnInfos` and the DNN configurations, under `am`, `infos` and `dnns`.
async fn lab_with(rows: &[Value], changes: Value) -> Lab {
    let mut rules = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let usual = json!({
            "am": { "nssai": { "defaultSingleNssais": [{ "sst": 1 }] } },
            "infos": { "1": { "dnnInfos": [{ "dnn": "internet" }] } },
            "dnns": { "internet": {} },
        });
        let row = merged(usual, row.clone());
        let path = format!("/nudm-sdm/v2/imsi-00101{:010}", index + 1);
        let sets = json!({ "amData": row["am"], "smfSelData": { "subscribedSnssaiInfos": row["infos"] } });
        let slices = json!([{ "singleNssai": { "sst": 1 }, "dnnConfigurations": row["dnns"] }]);
        rules.push(json!({ "method": "GET", "path": path, "body": sets }));
        rules.push(json!({ "method": "GET", "path": format!("{path}/sm-data"), "body": slices }));
        if let Some(expires) = row.get("expires") {
            let headers = json!({ "location": format!("{{api-root}}{path}/sdm-subscriptions/{{id}}") });
            let path = format!("{path}/sdm-subscriptions");
            rules.push(json!({ "method": "POST", "path": path, "status": 201, "headers": headers, "body": { "expires": expires } }));
        }
    }
    let headers = json!({ "location": "{api-root}/nudm-sdm/v2/{supi}/sdm-subscriptions/{id}" });
    rules.push(json!({ "method": "POST", "path": "/nudm-sdm/v2/{supi}/sdm-subscriptions", "status": 201, "headers": headers, "body": {} }));
    rules.push(
        json!({ "method": "PATCH", "path": "/nudm-sdm/v2/imsi-001010000000002/*", "cause": "SUBSCRIPTION_NOT_FOUND" }),
    );
    rules.extend(["/nudm-sdm/v2/*", "/nudm-uecm/v1/*"].map(|path| json!({ "path": path })));
    small_lab(merged(json!({ "nodes": { "home-udm1": { "mock": rules } } }), changes)).await
}

fn internet(configuration: Value) -> Value {
    json!({ "dnns": { "internet": configuration } })
}

/// Registers subscriber `number` and connects it, and gives the transfer with its accept.
async fn accept_of(lab: &Lab, number: u64, session_type: SessionType) -> Message {
    let ue = Ue::new(lab, number);
    ue.does("home-amf1", ue.to(Register)).await;
    let mut connect = ue.to(Connect);
    connect.session_type = Some(session_type);
    let trace = ue.does("home-amf1", connect).await.trace;
    lab.wait_for_hop(|hop| hop.trace == trace && hop.path().ends_with("/n1-n2-messages")).await.unwrap().request
}

#[tokio::test]
async fn rates_addresses_qos_and_security_reach_the_ue_and_the_ran_as_subscribed() {
    let arp = json!({ "priorityLevel": 3, "preemptCap": "MAY_PREEMPT", "preemptVuln": "NOT_PREEMPTABLE" });
    let rows = [
        internet(json!({
            "sessionAmbr": { "downlink": "200 Mbps", "uplink": "256 Kbps" },
            "5gQosProfile": { "5qi": 6, "arp": arp },
            "upSecurity": { "upIntegr": "PREFERRED", "upConfid": "REQUIRED" },
            "sscModes": { "defaultSscMode": "SSC_MODE_2" },
        })),
        internet(json!({
            "pduSessionTypes": { "defaultSessionType": "IPV4V6" },
            "staticIpAddress": [{ "ipv4Addr": "198.51.100.7" }, { "ipv6Addr": "2001:db8::5" }],
        })),
        internet(json!({ "pduSessionTypes": { "defaultSessionType": "IPV6" } })),
        json!({ "infos": { "1": { "dnnInfos": [{ "dnn": "*" }] } }, "dnns": { "internet": null, "*": { "5gQosProfile": { "5qi": 8 } } } }),
    ];
    let lab = lab_with(&rows, json!({})).await;
    let accept = accept_of(&lab, 1, SessionType::Ipv4).await;
    assert_has(&accept, &["SSC mode 2;", "1, 5QI 6, ARP 3", "integrity protection preferred; ciphering required;"]);
    assert_eq!(decoded(&accept).matches("200 Mbps down, 256 Kbps up").count(), 2);

    let dual = ["session type IPv4v6;", "IPv4 address 198.51.100.7; IPv6 interface id 0000000000000005;"];
    assert_has(&accept_of(&lab, 2, SessionType::Ipv4v6).await, &dual);
    let second = Ue::new(&lab, 2);
    second.is_refused("home-amf1", second.to(Connect), 500, "INSUFFICIENT_RESOURCES_SLICE_DNN").await;

    assert_has(
        &accept_of(&lab, 3, SessionType::Ipv4v6).await,
        &["cause #51", "session type IPv6; SSC mode 1; IPv6 interface id"],
    );
    let third = Ue::new(&lab, 3);
    assert!(third.at("home-smf1").await[0]["grant"]["ipv6"].as_str().unwrap().starts_with("fd00:64:"));
    third.is_refused("home-amf1", third.to(Connect), 403, "PDUTYPE_DENIED").await;

    assert_has(&accept_of(&lab, 4, SessionType::Ipv4).await, &["DNN internet;", "5QI 8"]);
}

#[tokio::test]
async fn restrictions_are_obeyed_except_in_an_emergency() {
    let area = json!([{ "tacs": ["000001"] }]);
    let cases = [
        (json!({ "am": { "ratRestrictions": ["NR"] } }), Register, "RAT_NOT_ALLOWED"),
        (json!({ "am": { "coreNetworkTypeRestrictions": ["5GC"] } }), Register, "UNKNOWN_5GS_SUBSCRIPTION"),
        (json!({ "am": { "forbiddenAreas": area } }), Register, "ACCESS_NOT_ALLOWED"),
        (
            json!({ "am": { "serviceAreaRestriction": { "restrictionType": "NOT_ALLOWED_AREAS", "areas": area } } }),
            Connect,
            "UE_IN_NON_ALLOWED_AREA",
        ),
        (
            json!({ "am": { "serviceAreaRestriction": { "restrictionType": "ALLOWED_AREAS", "areas": [] } } }),
            Connect,
            "UE_IN_NON_ALLOWED_AREA",
        ),
        (json!({ "am": { "odbPacketServices": "ALL_PACKET_SERVICES" } }), Connect, "SUBSCRIPTION_DENIED"),
        (
            json!({ "infos": { "1": { "dnnInfos": [{ "dnn": "*" }, { "dnn": "internet", "dnnBarred": true }] } } }),
            Connect,
            "DNN_DENIED",
        ),
        (internet(json!({ "secondaryAuth": true })), Connect, "SUBSCRIPTION_DENIED"),
    ];
    let lab = lab_with(&Vec::from_iter(cases.iter().map(|(row, ..)| row.clone())), json!({})).await;
    for (number, (_, refused, cause)) in (1..).zip(cases) {
        let ue = Ue::new(&lab, number);
        if refused == Connect {
            ue.does("home-amf1", ue.to(Register)).await;
        }
        ue.is_refused("home-amf1", ue.to(refused), 403, cause).await;
        ue.does("home-amf1", ue.to(Register).class(Class::Emergency)).await;
        assert_eq!(ue.does("home-amf1", ue.to(Connect)).await.session.unwrap().dnn, "sos");
    }
}

#[tokio::test]
async fn data_that_is_ignored_or_oddly_written_raises_a_finding() {
    let odd_rate = internet(json!({ "sessionAmbr": { "downlink": "20Mbps", "uplink": "1 Mbps" } }));
    let rows = [
        merged(
            internet(json!({ "ipv4FrameRouteList": [{ "ipv4Mask": "10.1.0.0/16" }] })),
            json!({ "am": { "serviceGapTime": 60 } }),
        ),
        odd_rate,
        json!({ "infos": { "1": null, "01ffffff": { "dnnInfos": [{ "dnn": "internet" }] } } }),
    ];
    let lab = lab_with(&rows, json!({})).await;
    for number in 1..=3 {
        accept_of(&lab, number, SessionType::Ipv4).await;
    }
    for (node, part) in [
        ("home-amf1", "serviceGapTime in the subscription data was ignored"),
        ("home-smf1", "ipv4FrameRouteList in the subscription data was ignored"),
        ("home-smf1", "downlink has no space"),
        ("home-amf1", "subscribedSnssaiInfos has a key"),
    ] {
        wait_for_finding(&lab, node, part).await;
    }

    let strict = lab_with(&rows, json!({ "strict": true })).await;
    accept_of(&strict, 1, SessionType::Ipv4).await;
    let [second, third] = [2, 3].map(|number| Ue::new(&strict, number));
    second.does("home-amf1", second.to(Register)).await;
    second.is_refused("home-amf1", second.to(Connect), 502, "INBOUND_SERVER_ERROR").await;
    third.is_refused("home-amf1", third.to(Register), 502, "INBOUND_SERVER_ERROR").await;
}

/// A time from now, as RFC 3339 writes it.
fn in_seconds(seconds: i64) -> String {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let http_date = sbi_common::headers::Timestamp::from_unix(now + seconds).to_string();
    let [_, day, month, year, time, _] = Vec::from_iter(http_date.split(' '))[..] else { panic!("{http_date}") };
    let month = "JanFebMarAprMayJunJulAugSepOctNovDec".find(month).unwrap() / 3 + 1;
    format!("{year}-{month:02}-{day}T{time}Z")
}

#[tokio::test]
async fn a_subscription_that_expires_is_extended_or_else_made_again() {
    let soon = json!({ "expires": in_seconds(20) });
    let lab = lab_with(&[soon.clone(), soon], json!({})).await;
    for number in 1..=2 {
        accept_of(&lab, number, SessionType::Ipv4).await;
    }
    for nf in ["home-amf1", "home-smf1"] {
        for (supi, method, status) in [("0001", "PATCH", 204), ("0002", "POST", 201)] {
            let is_renewal = |hop: &Hop| hop.from == nf && hop.procedure.as_deref() == Some("SDM renewal");
            let is_it = |hop: &Hop| {
                is_renewal(hop) && hop.method == method && hop.path().contains(&format!("{supi}/sdm-subscriptions"))
            };
            assert_eq!(lab.wait_for_hop(is_it).await.unwrap().status, Some(status));
        }
    }
}
