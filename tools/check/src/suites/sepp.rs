//! A SEPP as the responder on N32 (TS 29.573). Each negotiation replaces the context that it has with the partner.

use serde_json::{Value, json};

use super::partner::{HANDSHAKE, offer, post, sender, usual_offer};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, items, skip},
    session::Run,
};

const CAPABILITY: &str = "TS 29.573 5.2.2";
const SUITES: &str = "TS 29.573 5.2.3.2";
const ERRORS: &str = "TS 29.500 5.2.7.2";

pub(super) const CASES: &[Case] = &[
    case!("capability.selected", CAPABILITY, "One of the offered capabilities is selected", async |run| {
        let offer = usual_offer(run, json!({}));
        let answer = negotiate(run, &offer).await?;
        let selected = &answer.json["selectedSecCapability"];
        answer.expect(
            items(&offer["supportedSecCapabilityList"]).any(|it| it == selected),
            "a capability that was offered",
        )
    }),
    case!("capability.sender", "TS 29.573 6.1.5.2.3", "The answer names its sender", async |run| {
        let answer = negotiated(run).await?;
        let is_other = |name: &str| !name.is_empty() && !name.eq_ignore_ascii_case(&sender(run));
        answer.expect(answer.json["sender"].as_str().is_some_and(is_other), "the responder's own FQDN as sender")
    }),
    case!("capability.plmn-ids", CAPABILITY, "The answer has the sender's PLMN ids", async |run| {
        let answer = negotiated(run).await?;
        let mut networks = items(&answer.json["plmnIdList"]).chain(items(&answer.json["snpnIdList"]));
        answer.expect(networks.any(|id| id["mcc"].is_string() && id["mnc"].is_string()), "a plmnIdList or snpnIdList")
    }),
    case!("capability.only-tls", CAPABILITY, "PRINS is not selected unless it is offered", async |run| {
        negotiated(run).await?;
        let answer = run.send(post("exchange-capability", &offer(run, &["TLS"], json!({})))).await?;
        if answer.status() == 403 {
            return answer.expect_problem(403, &["NEGOTIATION_NOT_ALLOWED"]);
        }
        answer.expect_status(&[200])?;
        answer.expect(answer.json["selectedSecCapability"] == "TLS", "TLS, or a refusal")
    }),
    case!("capability.none-shared", "TS 29.573 6.1.4.2.2", "With nothing in common it is 403", async |run| {
        negotiated(run).await?;
        let answer = run.send(post("exchange-capability", &offer(run, &["SBILAB_CHECK"], json!({})))).await?;
        answer.expect_problem(403, &["NEGOTIATION_NOT_ALLOWED"])
    }),
    case!("capability.again", CAPABILITY, "A new negotiation replaces the context", async |run| {
        negotiated(run).await?;
        run.send(post("exchange-capability", &usual_offer(run, json!({}))))
            .await
            .and_then(|it| it.expect(it.status() == 200, "200"))
    }),
    case!("capability.unknown-attribute", ERRORS, "An unknown attribute is ignored", async |run| {
        negotiated(run).await?;
        let answer = run.send(post("exchange-capability", &usual_offer(run, json!({ "sbilabCheck": [1] })))).await?;
        answer.expect_status(&[200])
    }),
    case!("capability.no-sender", ERRORS, "A missing sender is named", async |run| lacking(run, "sender").await),
    case!("capability.no-list", ERRORS, "A missing list of capabilities is named", async |run| {
        lacking(run, "supportedSecCapabilityList").await
    }),
    case!("capability.purposes", CAPABILITY, "Only purposes that were asked for are allowed", async |run| {
        negotiated(run).await?;
        let asked = json!({ "intendedUsagePurpose": [{ "usagePurpose": "ROAMING" }] });
        let answer = negotiate(run, &usual_offer(run, asked)).await?;
        let allowed = &answer.json["allowedUsagePurpose"];
        if allowed.is_null() {
            return skip("the SEPP does not negotiate purposes");
        }
        answer.expect(items(allowed).all(|purpose| purpose["usagePurpose"] == "ROAMING"), "no purpose but ROAMING")
    }),
    case!("capability.get", ERRORS, "A GET of an operation is refused", async |run| {
        let answer = run.send(Call::get(format!("{HANDSHAKE}/exchange-capability"))).await?;
        // The API has operations and no resources, so the clause can be read either way.
        answer.expect_status(&[501, 405])?;
        answer.expect(answer.status() == 501 || answer.header("allow").contains("POST"), "Allow: POST with the 405")
    }),
    case!("params.suites", SUITES, "One of the offered cipher suites is selected", async |run| {
        select_prins(run).await?;
        let answer = exchange_suites(run, &context_id(), &["A128GCM", "A256GCM"]).await?;
        answer.expect_status(&[200])?;
        let jwe = &answer.json["selectedJweCipherSuite"];
        answer.expect(jwe == "A128GCM" || jwe == "A256GCM", "A128GCM or A256GCM as selectedJweCipherSuite")?;
        answer.expect(answer.json["selectedJwsCipherSuite"] == "ES256", "ES256 as selectedJwsCipherSuite")
    }),
    case!("params.context-id", SUITES, "The answer has an N32-f context id", async |run| {
        let answer = establish(run, &context_id()).await?;
        let is_id = |id: &str| id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        answer
            .expect(answer.json["n32fContextId"].as_str().is_some_and(is_id), "16 hexadecimal digits as n32fContextId")
    }),
    case!("params.none-shared", SUITES, "With no suite in common it is an error", async |run| {
        select_prins(run).await?;
        let answer = exchange_suites(run, &context_id(), &["SBILAB_CHECK"]).await?;
        run.advise(answer.json["cause"] == "REQUESTED_PARAM_MISMATCH", "409 REQUESTED_PARAM_MISMATCH would say why.");
        answer.expect(answer.status() >= 400, "a 4xx or 5xx")
    }),
    case!("context.terminate", "TS 29.573 5.2.4", "A termination returns the initiator's id", async |run| {
        let ours = context_id();
        let theirs = establish(run, &ours).await?.json["n32fContextId"].take();
        let answer = run.send(post("n32f-terminate", &json!({ "n32fContextId": theirs }))).await?;
        answer.expect_status(&[200])?;
        let is_ours = answer.json["n32fContextId"].as_str().is_some_and(|id| id.eq_ignore_ascii_case(&ours));
        answer.expect(is_ours, format_args!("{ours} as n32fContextId"))
    }),
    case!("context.unknown", "TS 29.573 5.2.4", "Terminating an unknown context is an error", async |run| {
        establish(run, &context_id()).await?;
        let answer = run.send(post("n32f-terminate", &json!({ "n32fContextId": context_id() }))).await?;
        answer.expect(answer.status() >= 400 && answer.json.is_object(), "a 4xx or 5xx with a ProblemDetails")
    }),
    case!("context.error-report", "TS 29.573 5.2.5", "An error report gets 204", async |run| {
        let negotiation = negotiated(run).await?;
        let report = json!({ "n32fMessageId": "1", "n32fErrorType": "MESSAGE_RECONSTRUCTION_FAILED" });
        let answer = run.send(post("n32f-error", &report)).await?;
        if negotiation.json["selectedSecCapability"] != "PRINS" && !answer.is_success() {
            return skip(format_args!("the SEPP did not select PRINS, and answered {}", answer.summary()));
        }
        answer.expect_status(&[204])
    }),
    // This comes last, so that the check leaves no context behind where it can.
    case!("capability.teardown", CAPABILITY, "An offer of NONE tears TLS down", async |run| {
        let selected = negotiate(run, &offer(run, &["TLS"], json!({}))).await.or_skip("TLS was not agreed")?;
        let features = selected.json["supportedFeatures"].as_str().unwrap_or_default();
        if features.chars().last().and_then(|digit| digit.to_digit(16)).is_none_or(|bits| bits & 1 == 0) {
            return skip("the SEPP does not announce the feature NFTLST");
        }
        let answer = run.send(post("exchange-capability", &offer(run, &["NONE"], json!({})))).await?;
        answer
            .expect(answer.status() == 200 && answer.json["selectedSecCapability"] == "NONE", "200 with NONE selected")
    }),
];

async fn negotiate(run: &Run<'_>, offer: &Value) -> Verdict<Exchange> {
    let answer = run.send(post("exchange-capability", offer)).await?;
    match answer.status() {
        403 => skip(format_args!(
            "the SEPP refuses the partner {} with {}; --fqdn and --plmn say whom the check plays",
            sender(run),
            answer.summary()
        )),
        _ => answer.expect_status(&[200]).map(|()| answer),
    }
}

async fn negotiated(run: &Run<'_>) -> Verdict<Exchange> {
    negotiate(run, &usual_offer(run, json!({}))).await.or_skip("no capability was agreed")
}

/// To refuse such a request is only a "should", but a refusal shall name the cause and the attribute.
async fn lacking(run: &Run<'_>, attribute: &str) -> Verdict {
    let mut offer = usual_offer(run, json!({}));
    offer.as_object_mut().map(|offer| offer.shift_remove(attribute));
    let answer = run.send(post("exchange-capability", &offer)).await?;
    if answer.is_success() {
        return skip(format_args!("the SEPP accepts an offer with no {attribute}, which it should refuse"));
    }
    answer.expect_problem(400, &["MANDATORY_IE_MISSING", "INVALID_MSG_FORMAT"])?;
    let is_named = items(&answer.json["invalidParams"]).any(|it| it["param"].to_string().contains(attribute));
    answer.expect(is_named || answer.json["cause"] == "INVALID_MSG_FORMAT", "the attribute in invalidParams")
}

async fn select_prins(run: &Run<'_>) -> Verdict {
    if !run.session.options.target.root.is_tls() {
        return skip("PRINS takes its keys from TLS, and the URL is not https");
    }
    let answer = run
        .send(post("exchange-capability", &offer(run, &["PRINS"], json!({}))))
        .await
        .or_skip("PRINS was not agreed")?;
    if answer.json["selectedSecCapability"] == "PRINS" { Ok(()) } else { skip("the SEPP does not agree to PRINS") }
}

fn context_id() -> String {
    format!("{:016X}", fastrand::u64(..))
}

async fn exchange_suites(run: &Run<'_>, context_id: &str, jwe_suites: &[&str]) -> Verdict<Exchange> {
    let body = json!({
        "n32fContextId": context_id,
        "jweCipherSuiteList": jwe_suites,
        "jwsCipherSuiteList": ["ES256"],
        "sender": sender(run),
    });
    run.send(post("exchange-params", &body)).await
}

async fn establish(run: &Run<'_>, context_id: &str) -> Verdict<Exchange> {
    select_prins(run).await?;
    let answer = exchange_suites(run, context_id, &["A128GCM", "A256GCM"]).await;
    answer.and_then(|answer| answer.expect_status(&[200]).map(|()| answer)).or_skip("no context was established")
}
