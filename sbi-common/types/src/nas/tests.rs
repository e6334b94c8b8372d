use std::net::Ipv4Addr;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;
use crate::{
    parts::tests::{hex, octets},
    qos::{Ambr, BitRate, SessionType},
};

fn messages(five_qi: u8, mbps: u16) -> Vec<Message> {
    let new = |kind| Message::new(kind, 5, 1);
    let modified_flow = vec![QosFlow::new(Operation::Modify, 1, five_qi)];
    let ambr = Some(Ambr::of_mbps(mbps));
    let accept = Message {
        session_type: Some(SessionType::Ipv4),
        ssc_mode: Some(1),
        qos_rules: vec![QosRule::match_all(1)],
        ambr,
        ipv4: Some(Ipv4Addr::new(10, 64, 0, 7)),
        slice: "1-00000a".parse().ok(),
        qos_flows: vec![QosFlow::new(Operation::Create, 1, five_qi)],
        dnn: Some("my.net".into()),
        ..new(MessageType::ESTABLISHMENT_ACCEPT)
    };
    vec![
        Message { session_type: Some(SessionType::Ipv4), ssc_mode: Some(1), ..new(MessageType::ESTABLISHMENT_REQUEST) },
        accept.clone(),
        Message {
            session_type: Some(SessionType::Ipv4v6),
            ipv6_interface_id: Some(2),
            slice: Some(1.into()),
            home_slice: "2-00000b".parse().ok(),
            always_on: Some(false),
            dnn: None,
            ..accept
        },
        Message {
            allowed_ssc_modes: vec![1, 3],
            ..new(MessageType::ESTABLISHMENT_REJECT).with_cause(SmCause::UNSUPPORTED_SSC_MODE)
        },
        Message { qos_flows: modified_flow.clone(), ..new(MessageType::MODIFICATION_REQUEST) },
        new(MessageType::MODIFICATION_REJECT).with_cause(SmCause::UNSUPPORTED_5QI),
        Message { qos_flows: modified_flow, ambr, ..new(MessageType::MODIFICATION_COMMAND) },
        new(MessageType::MODIFICATION_COMPLETE),
        new(MessageType::RELEASE_REQUEST).with_cause(SmCause::REGULAR_DEACTIVATION),
        new(MessageType::RELEASE_COMMAND).with_cause(SmCause::REGULAR_DEACTIVATION),
        new(MessageType::RELEASE_COMPLETE),
    ]
}

#[test]
fn each_message_has_the_octets_of_its_clause() {
    let expected = [
        "2e0501c1ffff91a1",
        "2e0501c211000901000631310101ff01060600640600642905010a40000722040100000a7900060120410101092507026d79036e6574",
        "2e0501c213000901000631310101ff0106060064060064290d0300000000000000020a400007220801ffffff0200000b80790006012041010109",
        "2e0501c344f5",
        "2e0501c9790006016041010109",
        "2e0501ca3b",
        "2e0501cb2a06060064060064790006016041010109",
        "2e0501cc",
        "2e0501d15924",
        "2e0501d324",
        "2e0501d4",
    ];
    assert_eq!(Vec::from_iter(messages(9, 100).iter().map(|message| hex(&message.encode()))), expected);
}

#[test]
fn unknown_elements_are_skipped_and_other_units_converted() {
    let command = octets("2e0100cb592456217500022a002a060b00020203e8");
    let ambr = Ambr { downlink: BitRate(2_000_000_000), uplink: BitRate(4_000_000) };
    assert_eq!(Message::decode(&command).unwrap().ambr, Some(ambr));
    assert_eq!(Message::decode(&command[..18]), Err(Malformed::Short));
    assert_eq!(Message::decode(&[0x7e, 0, 0x41, 0]), Err(Malformed::Protocol(0x7e)));
    assert_eq!(Message::decode(&[0x2e, 1, 1, 0xee]), Err(Malformed::MessageType(0xee)));
}

#[test]
fn between_smfs_a_message_has_no_header_and_no_mandatory_element() {
    let between = Vec::from_iter(messages(9, 100).iter().map(|message| hex(&message.encode_between_smfs())));
    assert_eq!([&between[0], &between[3], &between[8], &between[9]], ["c191a1", "c3f5", "d15924", "d3"]);
    let request = Message::decode_between_smfs(&octets("c193a37b000480000d00280100")).unwrap();
    assert_eq!(
        (request.session_type, request.ssc_mode, request.options.len()),
        (Some(SessionType::Ipv4v6), Some(3), 4)
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_is_encoded_decodes_and_damage_never_panics(five_qi: u8, mbps: u16, at: usize, byte: u8, cut: usize) {
        for message in messages(five_qi, mbps) {
            let mut bytes = message.encode();
            prop_assert_eq!(Message::decode(&bytes), Ok(message));
            let length = bytes.len();
            bytes[at % length] = byte;
            for damaged in [&bytes[..], &bytes[..cut % length]] {
                let _ = Message::decode(damaged).map(|message| message.encode());
                let _ = Message::decode_between_smfs(damaged.get(3..).unwrap_or_default());
            }
        }
    }

    #[test]
    fn any_rate_reaches_the_ue_to_within_its_unit(mantissa in 1_u64..100_000, power in 0_u32..11) {
        let rate = BitRate(mantissa * 10_u64.pow(power));
        let mut command = Message::new(MessageType::MODIFICATION_COMMAND, 1, 0);
        command.ambr = Some(Ambr { uplink: rate, downlink: rate });
        let BitRate(read) = Message::decode(&command.encode()).unwrap().ambr.unwrap().uplink;
        prop_assert!(read > 0 && read.abs_diff(rate.0) <= (rate.0 / 30_000).max(999), "{rate} became {read}");
    }
}
