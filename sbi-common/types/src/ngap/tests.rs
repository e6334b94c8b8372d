//! The expected octets were made by another implementation, pycrate 0.8.1, from TS 38.413's ASN.1.

use std::net::Ipv4Addr;

use proptest::{prelude::*, test_runner::RngSeed};

use super::{TransferType::*, *};
use crate::{
    parts::tests::{hex, octets},
    qos::{Ambr, Arp, BitRate, Protection, QosProfile, SessionType, UpSecurity},
};

const TUNNEL: Option<Tunnel> = Some(Tunnel { address: std::net::IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), teid: 7 });
const ACCEPTED: Flow = Flow { qfi: 5, profile: None };
const ARP: Arp = Arp { level: 2, may_preempt: true, preemptable: true };
const REQUESTED: Flow = Flow { qfi: 5, profile: Some(QosProfile { five_qi: 7, arp: ARP }) };

fn transfers() -> Vec<(Transfer, &'static str)> {
    let new = Transfer::new;
    let failed = |kind| new(kind).with_cause(Cause::NO_RADIO_RESOURCES);
    let ambr = Some(Ambr { downlink: BitRate(100_000_000_000), uplink: BitRate(256_000) });
    let security = Some(UpSecurity { integrity: Protection::Preferred, confidentiality: Protection::Required });
    let session_type = Some(SessionType::Ipv4v6);
    let dropped_flows = || vec![(6, Cause::NO_RADIO_RESOURCES)];
    vec![
        (
            Transfer { ambr, tunnel: TUNNEL, session_type, security, flows: vec![REQUESTED], ..new(SetupRequest) },
            "0000050082000a10174876e8002003e800008b000a01f0c0000201000000070086000120008a000244200088000700050000070540",
        ),
        (Transfer { tunnel: TUNNEL, flows: vec![ACCEPTED], ..new(SetupResponse) }, "0003e0c0000201000000070005"),
        (failed(SetupFailure), "00b0"),
        (
            Transfer { ambr, flows: vec![REQUESTED], dropped_flows: dropped_flows(), ..new(ModifyRequest) },
            "0000030082000a10174876e8002003e800008700070102800007054000890004000c0b00",
        ),
        (Transfer { flows: vec![ACCEPTED], dropped_flows: dropped_flows(), ..new(ModifyResponse) }, "14001400302c"),
        (failed(ModifyFailure), "00b0"),
        (failed(ReleaseCommand), "0160"),
        (new(ReleaseResponse), "00"),
        (failed(NotifyReleased), "0160"),
        (Transfer { tunnel: TUNNEL, flows: vec![ACCEPTED], ..new(PathSwitchRequest) }, "001fc000020100000007000a"),
        (Transfer { tunnel: TUNNEL, ..new(PathSwitchAcknowledge) }, "401fc000020100000007"),
        (failed(PathSwitchSetupFailure), "0160"),
        (new(HandoverPreparationFailure).with_cause(Cause::HANDOVER_FAILURE_IN_TARGET), "0070"),
    ]
}

#[test]
fn each_transfer_has_the_octets_of_another_implementation() {
    for (transfer, expected) in transfers() {
        assert_eq!(hex(&transfer.encode()), expected, "{}", transfer.kind);
        assert_eq!(Transfer::decode(transfer.kind, &octets(expected)), Ok(transfer));
    }
    let [(request, _), (response, _), ..] = &transfers()[..] else { unreachable!() };
    let protected = Transfer { security: request.security, ..response.clone() };
    assert_eq!(hex(&protected.encode()), "2003e0c000020100000007000500");
}

#[test]
fn what_has_no_field_is_passed_over() {
    let voice_first = "000001008700230581306001130007d005544001f4002001f40010fa0010fa0000000519028000070540";
    let voice = Flow { qfi: 2, profile: Some(QosProfile { five_qi: 1, arp: ARP }) };
    assert_eq!(Transfer::decode(ModifyRequest, &octets(voice_first)).unwrap().flows, [voice, REQUESTED]);

    let dual_stack = "0013e0c0000201000000000000000000000000000000010000000705054060";
    let response = Transfer::decode(SetupResponse, &octets(dual_stack)).unwrap();
    assert_eq!((response.tunnel, response.flows.len()), (TUNNEL, 2));

    let later_cause = Transfer::decode(ReleaseCommand, &[4, 8]).unwrap();
    assert_eq!(later_cause.cause.unwrap().to_string(), "radio network: value 46");
    assert_eq!(later_cause.encode(), [4, 8]);
    assert_eq!(Transfer::decode(SetupRequest, &[0, 0, 4]), Err(Malformed::Short));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damage_never_panics(at: usize, byte: u8, cut: usize) {
        for (transfer, _) in transfers() {
            let mut bytes = transfer.encode();
            let length = bytes.len();
            bytes[at % length] = byte;
            for damaged in [&bytes[..], &bytes[..cut % length]] {
                let _ = Transfer::decode(transfer.kind, damaged).map(|transfer| transfer.encode());
            }
        }
    }

    #[test]
    fn any_rate_reaches_the_ran_exactly(rate in 0..=4_000_000_000_000_u64, shift in 0..42) {
        let ambr = Some(Ambr { downlink: BitRate(rate >> shift), uplink: BitRate(rate) });
        let bytes = Transfer { ambr, ..Transfer::new(ModifyRequest) }.encode();
        prop_assert_eq!(Transfer::decode(ModifyRequest, &bytes).unwrap().ambr, ambr);
    }
}
