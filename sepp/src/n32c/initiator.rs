//! The N32-c requests that we send.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use http::{HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use sbi_common::{
    Cause, Problem, Response,
    client::{Connection, HopClient},
    headers::name,
    message,
};
use serde::Serialize;

use super::API;
use crate::{
    cause::{CAPABILITY_ONGOING, PARAM_COLLISION, REQUESTED_PARAM_MISMATCH},
    handshake::{
        Attempt, DRAIN, KeyMaterial, N32Context, N32State, Renewal,
        messages::{FailedModificationInfo, N32fContextInfo, N32fErrorDetail, N32fErrorInfo},
        new_context_id,
    },
    partner::PartnerSepp,
    policy::Mechanism,
    prins::{MASTER_LABEL, MASTER_LEN, Rejection},
};

/// The pause between handshakes doubles from the first to the longest. A partner that answers and says
/// no is asked less often: whoever changes its mind starts a handshake of its own.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_WHEN_REFUSED: Duration = Duration::from_secs(30);

/// At its start, the SEPP that would lose a collision lets the other begin. Otherwise every lab would open
/// with a 409.
const HEAD_START: Duration = Duration::from_millis(250);

/// Keeps a context with the partner for as long as the node runs.
pub(crate) async fn maintain(partner: Arc<PartnerSepp>) {
    let is_due = |state: &N32State| state.needs_handshake(partner.initiates);
    let mut pause = FIRST_PAUSE;
    let mut rng = partner.node.rng();
    if !partner.agreement.goes_first() {
        tokio::time::timeout(HEAD_START, partner.until(N32State::current)).await.ok();
    }
    loop {
        if !is_due(&partner.state()) {
            partner.until(|state| is_due(state).then_some(())).await;
            pause = FIRST_PAUSE;
        }
        let requests = partner.state().establish_requests();
        pause = match handshake(&partner).await {
            Ok(()) => FIRST_PAUSE,
            Err(problem) if is_refusal(&problem) => (pause * 2).min(LONGEST_PAUSE_WHEN_REFUSED),
            Err(_) => (pause * 2).min(LONGEST_PAUSE),
        };
        // The pause ends early if a context comes about, or the operator asks for one.
        let changed = partner.until(|state| (!is_due(state) || state.establish_requests() != requests).then_some(()));
        let jittered = pause.mul_f32(0.5 + rng.f32() / 2.0);
        tokio::time::timeout(jittered, changed).await.ok();
    }
}

/// Runs one handshake, unless the partner's overtakes it.
async fn handshake(partner: &Arc<PartnerSepp>) -> Result<(), Problem> {
    // One lock for both, so that `old` is the context that this attempt would replace.
    let (old, attempt) = partner.update(|state| (state.current(), state.begin(Instant::now())));
    let Some(attempt) = attempt else { return Ok(()) };
    let renewal = old.as_ref().and_then(|old| old.renewal.get().copied());
    let Err(problem) = negotiate(partner, attempt).await else {
        if let Some(old) = old.filter(|old| renewal == Some(Renewal::Rekey) && old.security.is_some()) {
            terminate_when_drained(partner.clone(), old);
        }
        return Ok(());
    };
    let is_down = is_refusal(&problem) || problem.is(Cause::TARGET_PLMN_NOT_REACHABLE);
    let was_live = partner.update(|state| {
        let was_live = state.abandon(attempt);
        // A failed rekeying leaves the old context serving. One that seemed lost is now known to be.
        if was_live && is_down && renewal == Some(Renewal::Lost) {
            state.close();
        }
        was_live
    });
    let is_collision = problem.is(CAPABILITY_ONGOING) || problem.is(PARAM_COLLISION);
    if was_live && !is_collision {
        let sentence = format!("failed its N32 handshake with {}: {:.300}", partner.name, problem.detail());
        partner.record_failure("N32-c", sentence);
    }
    Err(problem)
}

async fn negotiate(partner: &PartnerSepp, attempt: Attempt) -> Result<(), Problem> {
    let agreement = &partner.agreement;
    // A connection of its own gives each context a new master key.
    let client = partner.node.hop_client(partner.tls.clone()).export_key(MASTER_LABEL, MASTER_LEN);
    let response = post(partner, &client, "exchange-capability", &agreement.capability_request()).await?;
    let capability = agreement.accept(&message::from_json(response.body())?)?;
    if capability.mechanism == Mechanism::Tls {
        partner.update(|state| state.finish_tls(attempt, capability, Instant::now()));
        return Ok(());
    }
    // The partner's own handshake may have overtaken ours while we waited.
    if !partner.state().is_live(attempt) {
        return Ok(());
    }
    let local_id = &new_context_id()?;
    let response = post(partner, &client, "exchange-params", &agreement.params_request(local_id)).await?;
    let master = response.extensions().get::<Connection>().and_then(|connection| connection.exported_key.as_deref());
    let keying = KeyMaterial { master: master.unwrap_or_default(), local_id };
    let answer = message::from_json(response.body())?;
    partner.update(|state| state.finish_prins(agreement, (attempt, capability), keying, &answer, Instant::now()))
}

/// Terminates a replaced context once the messages under it have arrived.
fn terminate_when_drained(partner: Arc<PartnerSepp>, old: Arc<N32Context>) {
    partner.node.clone().spawn(async move {
        tokio::time::sleep(DRAIN / 2).await;
        if partner.state().current().is_some_and(|current| !Arc::ptr_eq(&current, &old)) {
            terminate(&partner, &old).await.ok();
        }
    });
}

/// Ends N32 with the partner, and keeps it down until the operator asks for it again.
pub(crate) async fn take_down(partner: &PartnerSepp) -> Result<(), Problem> {
    let context = partner.update(|state| {
        state.hold();
        state.close()
    });
    match context {
        Some(context) => terminate(partner, &context).await,
        None => Ok(()),
    }
}

async fn terminate(partner: &PartnerSepp, context: &N32Context) -> Result<(), Problem> {
    let client = &partner.n32c.client;
    let outcome = match &context.security {
        Some(security) => {
            let info = N32fContextInfo { n32f_context_id: security.remote_id.clone() };
            post(partner, client, "n32f-terminate", &info).await
        }
        // TLS mode has no context id to name, so it is ended by offering no capability.
        None => post(partner, client, "exchange-capability", &partner.agreement.teardown_request()).await,
    };
    outcome.map(drop)
}

/// Tells the partner of a message that we refused (TS 33.501 13.2.2.3), without waiting.
pub(crate) fn report_error(partner: &Arc<PartnerSepp>, rejection: &Rejection, message_id: &str, context: &N32Context) {
    let Ok(permit) = partner.error_reports.clone().try_acquire_owned() else { return };
    let mut report = N32fErrorInfo {
        n32f_message_id: message_id.chars().take(64).collect(),
        n32f_error_type: rejection.error_type().to_owned(),
        n32f_context_id: context.security.as_ref().map(|security| security.remote_id.clone()),
        failed_modification_list: Vec::new(),
        error_details_list: Vec::new(),
    };
    match rejection {
        Rejection::Modified { ipx, .. } => report
            .failed_modification_list
            .push(FailedModificationInfo { ipx_id: ipx.clone(), n32f_error_type: report.n32f_error_type.clone() }),
        Rejection::Reconstruction { attribute, reason } => report
            .error_details_list
            .push(N32fErrorDetail { attribute: attribute.clone(), msg_reconstruct_fail_reason: reason.name().into() }),
        _ => {}
    }
    let partner = partner.clone();
    partner.node.clone().spawn_in_call(async move {
        if post(&partner, &partner.n32c.client, "n32f-error", &report).await.is_ok() {
            partner.counts.errors_reported.fetch_add(1, Relaxed);
        }
        drop(permit);
    });
}

/// Sends one operation, at the highest priority: an overloaded SEPP must still be able to rekey.
async fn post(
    partner: &PartnerSepp,
    client: &HopClient,
    operation: &str,
    body: &(impl Serialize + Sync),
) -> Result<Response, Problem> {
    let unsound = || Problem::new(Cause::SYSTEM_FAILURE, "an N32-c request is unsound");
    let body = serde_json::to_vec(body).map_err(|_| unsound())?;
    let request = http::Request::builder()
        .method(Method::POST)
        .uri(format!("{API}{operation}"))
        .header(name::MESSAGE_PRIORITY, HeaderValue::from_static("0"))
        .header(CONTENT_TYPE, message::JSON)
        .body(body.into())
        .map_err(|_| unsound())?;
    let response = client.send(&partner.n32c.api_root, request).await;
    let response = response.map_err(|error| Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, error.to_string()))?;
    if response.status().is_success() { Ok(response) } else { Err(Problem::from_response(&response)) }
}

fn is_refusal(problem: &Problem) -> bool {
    problem.status() == StatusCode::FORBIDDEN || problem.is(REQUESTED_PARAM_MISMATCH)
}
