//! Two ends of the handshake, with the messages handed over by the test.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use sbi_common::Problem;
use serde_json::{Value, json};

use super::{messages::*, *};
use crate::{
    cause::{CAPABILITY_ONGOING, CONTEXT_NOT_FOUND, NEGOTIATION_NOT_ALLOWED},
    policy::{Mechanism, Suite},
    prins::{
        IpxKey, IpxProvider, MASTER_LEN, PublicKey,
        mapping::{Direction, Operation},
    },
};

const MASTER: &[u8] = &[9; MASTER_LEN];

struct End {
    agreement: RoamingAgreement,
    state: N32State,
}

impl End {
    fn params(&self, local_id: &str) -> SecParamExchReqData {
        self.agreement.params_request(local_id, offered_policy(&self.agreement))
    }
}

/// The first end's name sorts first.
fn ends(first: Value, second: Value) -> [End; 2] {
    let end = |own: (&str, &str), other: (&str, &str), policy| End {
        agreement: RoamingAgreement {
            own_fqdn: own.0.to_owned(),
            own_plmn: own.1.parse().unwrap(),
            fqdn: other.0.to_owned(),
            plmns: vec![other.1.parse().unwrap()],
            policy: serde_json::from_value(policy).unwrap(),
            ipx: None,
        },
        state: N32State::default(),
    };
    let (a, b) = (("a.example", "001-01"), ("b.example", "999-70"));
    [end(a, b, first), end(b, a, second)]
}

/// A handshake between two of its steps.
enum Step {
    Begin,
    Rekey,
    Offer(Attempt),
    Chosen(Attempt, SecNegotiateRspData),
    Params(Attempt, Capability),
    Answered(Attempt, Capability, String, SecParamExchRspData),
    Done(Result<(), Problem>),
}

impl Step {
    fn next(self, from: &mut End, to: &mut End, now: Instant) -> Self {
        let fail = |state: &mut N32State, attempt, problem| {
            state.abandon(attempt);
            Self::Done(Err(problem))
        };
        match self {
            Self::Begin => from.state.begin(now).map_or(Self::Done(Ok(())), Self::Offer),
            Self::Rekey => match (from.state.current(), from.state.begin(now)) {
                (Some(old), Some(attempt)) => Self::Params(attempt, old.capability.clone()),
                _ => Self::Done(Ok(())),
            },
            Self::Offer(attempt) => {
                match to.state.exchange_capability(&to.agreement, &from.agreement.capability_request(), now) {
                    Ok(answer) => Self::Chosen(attempt, answer),
                    Err(problem) => fail(&mut from.state, attempt, problem),
                }
            }
            Self::Chosen(attempt, answer) => {
                let capability = from.agreement.accept(&answer, None).unwrap();
                assert!(from.state.proceed(attempt, None));
                if capability.mechanism == Mechanism::Prins {
                    return Self::Params(attempt, capability);
                }
                from.state.finish_tls(&from.agreement, attempt, capability, now);
                Self::Done(Ok(()))
            }
            Self::Params(attempt, capability) => {
                let (ours, theirs) = (new_context_id().unwrap(), new_context_id().unwrap());
                let keying = KeyMaterial { master: MASTER, local_id: &theirs };
                match to.state.exchange_params(&to.agreement, &from.params(&ours), keying, now) {
                    Ok(answer) => Self::Answered(attempt, capability, ours, answer),
                    Err(problem) => fail(&mut from.state, attempt, problem),
                }
            }
            Self::Answered(attempt, capability, ours, answer) => {
                let keying = KeyMaterial { master: MASTER, local_id: &ours };
                Self::Done(from.state.finish_prins(&from.agreement, (attempt, capability), keying, &answer, now))
            }
            done @ Self::Done(_) => done,
        }
    }

    fn finish(mut self, from: &mut End, to: &mut End, now: Instant) -> Result<(), Problem> {
        loop {
            self = match self.next(from, to, now) {
                Self::Done(outcome) => return outcome,
                step => step,
            };
        }
    }
}

fn shake(from: &mut End, to: &mut End) -> Result<(), Problem> {
    Step::Begin.finish(from, to, Instant::now())
}

/// Its own context id, then the partner's.
fn ids(end: &End) -> Option<(String, String)> {
    end.state.current()?.security.as_ref().map(|security| (security.local_id.clone(), security.remote_id.clone()))
}

fn agree(a: &End, b: &End) -> bool {
    ids(a).is_some() && ids(a) == ids(b).map(|(local, remote)| (remote, local))
}

#[test]
fn the_responder_chooses_by_its_own_order() {
    let [mut a, mut b] = ends(json!({"security": ["tls", "prins"]}), json!({"suites": ["A128GCM", "A256GCM"]}));
    shake(&mut a, &mut b).unwrap();
    assert!(agree(&a, &b));
    assert_eq!(a.state.current().unwrap().security.as_ref().unwrap().suite, Suite::A128Gcm);
    shake(&mut b, &mut a).unwrap();
    assert_eq!([&a, &b].map(|end| end.state.current().unwrap().capability.mechanism), [Mechanism::Tls; 2]);
}

#[test]
fn terms_that_do_not_meet_give_their_cause_and_no_context() {
    for (first, second, cause) in [
        (json!({"security": ["tls"]}), json!({"security": ["prins"]}), "NEGOTIATION_NOT_ALLOWED"),
        (json!({"purposes": ["SMS_INTERCONNECT"]}), json!({}), "REQUESTED_PURPOSE_NOT_ALLOWED"),
        (json!({"suites": ["A128GCM"]}), json!({"suites": ["A256GCM"]}), "REQUESTED_PARAM_MISMATCH"),
        (json!({"encrypt": ["ue-id"]}), json!({}), "REQUESTED_PARAM_MISMATCH"),
    ] {
        let [mut a, mut b] = ends(first, second);
        assert_eq!(shake(&mut a, &mut b).unwrap_err().cause(), Some(cause));
        assert!(a.state.current().is_none() && b.state.current().is_none());
    }
}

#[test]
fn only_the_purposes_that_both_allow_are_agreed() {
    let [mut a, mut b] = ends(json!({"purposes": ["ROAMING", "ROAMING_TEST"]}), json!({}));
    shake(&mut a, &mut b).unwrap();
    assert_eq!([&a, &b].map(|end| end.state.current().unwrap().capability.purposes.clone()), [["ROAMING"]; 2]);
}

#[test]
fn an_offer_in_the_name_of_another_sepp_or_plmn_is_refused() {
    let [a, mut b] = ends(json!({}), json!({}));
    let (offer, third) = (a.agreement.capability_request(), "310-410".parse().unwrap());
    for offer in [
        SecNegotiateReqData { sender: "c.example".to_owned(), ..offer.clone() },
        SecNegotiateReqData { plmn_id_list: vec![third], ..offer.clone() },
        SecNegotiateReqData { target_plmn_id: Some(third), ..offer.clone() },
    ] {
        assert!(
            b.state.exchange_capability(&b.agreement, &offer, Instant::now()).unwrap_err().is(NEGOTIATION_NOT_ALLOWED)
        );
    }
}

#[test]
fn when_both_start_the_name_that_sorts_first_goes_on() {
    let ([mut a, mut b], now) = (ends(json!({}), json!({})), Instant::now());
    let (first, second) = (Step::Begin.next(&mut a, &mut b, now), Step::Begin.next(&mut b, &mut a, now));
    assert!(second.finish(&mut b, &mut a, now).unwrap_err().is(CAPABILITY_ONGOING));
    first.finish(&mut a, &mut b, now).unwrap();
    assert!(agree(&a, &b));
}

#[test]
fn a_replaced_context_opens_requests_for_a_while_and_a_terminated_one_does_not() {
    let ([mut a, mut b], now) = (ends(json!({}), json!({})), Instant::now());
    Step::Begin.finish(&mut a, &mut b, now).unwrap();
    let (old, _) = ids(&b).unwrap();
    Step::Rekey.finish(&mut a, &mut b, now).unwrap();
    assert!(b.state.find(&old, now + DRAIN - Duration::from_millis(1)).is_some());
    assert!(b.state.find(&old, now + DRAIN).is_none());

    let (current, theirs) = ids(&b).unwrap();
    let request = N32fContextInfo { n32f_context_id: current.clone() };
    assert_eq!(b.state.terminate(&request).unwrap().n32f_context_id, theirs);
    assert!(b.state.find(&current, now).is_none() && b.state.current().is_none());
    assert!(b.state.terminate(&request).unwrap_err().is(CONTEXT_NOT_FOUND));
}

#[test]
fn offering_none_tears_n32_down() {
    let [mut a, mut b] = ends(json!({"security": ["tls"]}), json!({}));
    shake(&mut a, &mut b).unwrap();
    let answer = b.state.exchange_capability(&b.agreement, &a.agreement.teardown_request(), Instant::now()).unwrap();
    assert_eq!(answer.selected_sec_capability, NONE);
    assert!(b.state.current().is_none());
}

#[test]
fn a_partner_that_names_its_own_plmn_as_the_target_can_set_up_and_tear_down() {
    let [a, mut b] = ends(json!({"security": ["tls"]}), json!({}));
    for (offer, is_up) in [(a.agreement.capability_request(), true), (a.agreement.teardown_request(), false)] {
        let offer = SecNegotiateReqData { target_plmn_id: Some(a.agreement.own_plmn), ..offer };
        b.state.exchange_capability(&b.agreement, &offer, Instant::now()).unwrap();
        assert_eq!(b.state.current().is_some(), is_up);
    }
}

#[test]
fn parameters_need_prins_agreed_a_tls_key_and_a_sound_context_id() {
    let ([a, mut b], now) = (ends(json!({}), json!({})), Instant::now());
    let params = |b: &mut End, id: &str, master| {
        let keying = KeyMaterial { master, local_id: "1111111111111111" };
        let answer = b.state.exchange_params(&b.agreement, &a.params(id), keying, now);
        b.state.exchange_capability(&b.agreement, &a.agreement.capability_request(), now).unwrap();
        answer.map(drop).map_err(|problem| problem.detail().to_owned())
    };
    assert!(params(&mut b, "00000000000000aa", MASTER).unwrap_err().contains("not been agreed"));
    assert!(params(&mut b, "00000000000000aa", &[]).unwrap_err().contains("exported from TLS"));
    assert!(params(&mut b, "aa", MASTER).unwrap_err().contains("16 hexadecimal"));
    assert_eq!(params(&mut b, "00000000000000aa", MASTER), Ok(()));
}

#[test]
fn policy_and_ipx_keys_may_come_in_exchanges_of_their_own() {
    let ([mut a, mut b], now) = (ends(json!({}), json!({})), Instant::now());
    let may_modify = vec!["header:x-a".parse().unwrap(), "body:/b/*".parse().unwrap()];
    let keys = [PublicKey::parse(&IpxKey::generate().unwrap().public_pem()).unwrap()].into();
    a.agreement.ipx = Some(IpxProvider { id: "ipx.example".to_owned(), keys, may_modify: may_modify.clone() });
    b.state.exchange_capability(&b.agreement, &a.agreement.capability_request(), now).unwrap();
    let whole = serde_json::to_value(a.params("00000000000000aa")).unwrap();
    for part in ["jweCipherSuiteList", "protectionPolicyInfo", "ipxProviderSecInfoList"] {
        let request = serde_json::from_value(json!({"n32fContextId": "00000000000000aa", part: whole[part]})).unwrap();
        let keying = KeyMaterial { master: MASTER, local_id: &new_context_id().unwrap() };
        let answer = b.state.exchange_params(&b.agreement, &request, keying, now).unwrap();
        assert_eq!(answer.n32f_context_id, ids(&b).unwrap().0);
    }
    let ipxs = b.state.current().unwrap().policy.load().partner_ipxs(&Operation::default(), Direction::Request);
    assert_eq!((ipxs[0].id.as_str(), ipxs[0].keys.len(), &ipxs[0].may_modify), ("ipx.example", 1, &may_modify));
}

proptest! {
    #![proptest_config(crate::tests::seeded(400))]

    #[test]
    fn two_handshakes_in_any_interleaving_leave_one_shared_context(turns in prop::collection::vec(any::<bool>(), 0..12)) {
        let ([mut a, mut b], now) = (ends(json!({}), json!({})), Instant::now());
        let (mut first, mut second) = (Step::Begin, Step::Begin);
        for first_moves in turns {
            if first_moves {
                first = first.next(&mut a, &mut b, now);
            } else {
                second = second.next(&mut b, &mut a, now);
            }
        }
        let outcomes = [first.finish(&mut a, &mut b, now), second.finish(&mut b, &mut a, now)];
        prop_assert!(agree(&a, &b), "{outcomes:?}");
    }

    #[test]
    fn two_rekeyings_in_any_interleaving_lose_no_message_and_settle(turns in prop::collection::vec(any::<bool>(), 0..8)) {
        let [mut a, mut b] = ends(json!({}), json!({}));
        let now = Instant::now();
        shake(&mut a, &mut b).unwrap();
        let mut first = Step::Rekey;
        let mut second = Step::Rekey;
        for first_moves in turns {
            if first_moves {
                first = first.next(&mut a, &mut b, now);
            } else {
                second = second.next(&mut b, &mut a, now);
            }
        }
        first.finish(&mut a, &mut b, now).ok();
        second.finish(&mut b, &mut a, now).ok();
        let opens = |from: &End, to: &End| to.state.find(&ids(from).unwrap().1, now).is_some();
        prop_assert!(opens(&a, &b) && opens(&b, &a));
        prop_assert!(agree(&a, &b) || b.state.needs_handshake(false));
    }
}
