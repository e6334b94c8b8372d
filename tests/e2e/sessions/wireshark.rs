//! The N1 and N2 parts, as Wireshark reads them.

use std::{collections::BTreeSet, process::Command};

use sbi_common::qos::SessionType;
use sbilab_nfs::ue::Procedure::*;

use super::*;
use crate::support::Shell;

#[tokio::test]
#[ignore = "needs tshark"]
async fn wireshark_decodes_every_part_with_no_warning_and_finds_the_sessions_values() {
    let lab = crate::ue::lab("tls: false\noauth2: false\nmodel: B\nn32: {security: [tls]}").await;
    let ue = Ue::new(&lab, 1);
    ue.gets(json!({ "session-type": "ipv4v6", "ue-ambr": { "downlink": 200_000_000, "uplink": 256_000 } })).await;
    for (amf, session_type) in [("home-amf1", SessionType::Ipv4v6), ("visited-amf1", SessionType::Ipv6)] {
        ue.does(amf, ue.to(Register)).await;
        let mut connect = ue.to(Connect).dnn("ims");
        connect.session_type = Some(session_type);
        let mut voice = ue.to(Modify);
        voice.five_qi = Some(1);
        for command in [connect, ue.to(Modify), voice, ue.to(Release), ue.to(Connect).dnn("nowhere"), ue.to(Deregister)]
        {
            ue.tries(amf, command).await;
        }
    }
    let hops = lab.flows().await.unwrap();
    lab.shutdown().await;
    let shell = Shell::new();
    shell.write("in.jsonl", Vec::from_iter(hops.iter().map(|hop| json!(hop).to_string())).join("\n"));
    shell.ok("export --input in.jsonl --output out.pcapng");

    let tshark = |filter: &str, field: &str| -> Vec<String> {
        let mut command = Command::new("tshark");
        let output = command
            .args(["-r", "out.pcapng", "-Tfields", "-e", field, "-Y", filter])
            .current_dir(shell.path())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect()
    };
    assert_eq!(
        tshark(
            "_ws.malformed || _ws.expert.severity >= warning || ((nas-5gs || ngap) && _ws.expert.severity >= note)",
            "_ws.expert.message"
        ),
        [""; 0]
    );
    let messages = Vec::from_iter(hops.iter().flat_map(|hop| [&hop.request, &hop.response]).map(decoded));
    let with_n2 = messages.iter().filter(|text| text.contains("PDU session resource")).count();
    assert_eq!(tshark("ngap", "frame.number").len(), with_n2);

    let values = |field: &str| BTreeSet::from_iter(tshark(field, field)).into_iter().collect::<Vec<_>>().join(" ");
    assert_eq!(values("nas_5gs.sm.message_type"), "0xc1 0xc2 0xc3 0xc9 0xca 0xcb 0xcc 0xd1 0xd3 0xd4");
    assert_eq!(values("ngap.pDUSessionAggregateMaximumBitRateDL"), "200000000");
    assert_eq!(values("ngap.pDUSessionAggregateMaximumBitRateUL"), "256000");
    assert_eq!(values("ngap.fiveQI"), "5 8");
}
