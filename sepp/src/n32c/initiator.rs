//! The N32-c requests that we send.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use http::{HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use sbi_common::{
    Cause, Problem, Response,
    client::{Connection, HopClient},
    event,
    headers::name,
    ids::ApiRoot,
    message,
};
use serde::Serialize;

use super::{API, redirect};
use crate::{
    cause::{CAPABILITY_ONGOING, NEGOTIATION_NOT_ALLOWED, PARAM_COLLISION, REQUESTED_PARAM_MISMATCH},
    handshake::{
        Attempt, Capability, DRAIN, KeyMaterial, N32Context, N32State, NFTLST, Redirected, Renewal,
        messages::{
            FailedModificationInfo, InvalidParam, N32fContextInfo, N32fErrorDetail, N32fErrorInfo, SecNegotiateRspData,
        },
        new_context_id, offered_policy,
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

const MAX_REDIRECTIONS: usize = 3;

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
    let rekeyed = old.filter(|old| renewal == Some(Renewal::Rekey) && old.security.is_some());
    let outcome = match &rekeyed {
        Some(old) => rekey(partner, attempt, old).await,
        None => negotiate(partner, attempt).await,
    };
    let Err(problem) = outcome else {
        if let Some(old) = rekeyed {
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

/// A client whose connection is its own, which gives each context a new master key. The connection is closed
/// when the client is dropped, as N32-c's should be after a handshake (TS 29.573 4.3.2.4).
fn new_client(partner: &PartnerSepp) -> HopClient {
    partner.node.hop_client(partner.tls.clone()).export_key(MASTER_LABEL, MASTER_LEN)
}

/// New keys take a parameter exchange alone. A capability exchange would make the partner delete the context
/// that still serves (TS 29.573 5.2.2, 5.2.3.2).
async fn rekey(partner: &PartnerSepp, attempt: Attempt, old: &N32Context) -> Result<(), Problem> {
    match exchange_params(partner, &new_client(partner), attempt, old.capability.clone()).await {
        // The partner has forgotten that PRINS was agreed, or takes no second exchange.
        Err(problem) if matches!(problem.status().as_u16(), 400 | 403 | 404) => negotiate(partner, attempt).await,
        outcome => outcome,
    }
}

async fn negotiate(partner: &PartnerSepp, attempt: Attempt) -> Result<(), Problem> {
    let agreement = &partner.agreement;
    let client = new_client(partner);
    let (api_root, answer) = exchange_capability(partner, &client).await?;
    // The SEPP that we were sent to has a name of its own, which must also be one of the partner's.
    let redirected = (api_root != partner.n32c && agreement.is_partner_host(&answer.sender))
        .then(|| Redirected { api_root, fqdn: answer.sender.trim_end_matches('.').to_ascii_lowercase() });
    let capability = agreement.accept(&answer, redirected.as_ref().map(|it| it.fqdn.as_str()))?;
    if let Some(redirected) = &redirected {
        let name = &partner.name;
        event!(partner.node, partner = %name, to = %redirected.api_root, "was redirected by {name} to {}", redirected.fqdn);
    }
    if !partner.update(|state| state.proceed(attempt, redirected)) {
        return Ok(());
    }
    match capability.mechanism {
        Mechanism::Tls => {
            partner.update(|state| state.finish_tls(agreement, attempt, capability, Instant::now()));
            Ok(())
        }
        Mechanism::Prins => exchange_params(partner, &client, attempt, capability).await,
    }
}

/// Makes our offer to the configured SEPP, and follows its redirections. Gives who answered, and what.
async fn exchange_capability(
    partner: &PartnerSepp,
    client: &HopClient,
) -> Result<(ApiRoot, SecNegotiateRspData), Problem> {
    let offer = partner.agreement.capability_request();
    let mut api_root = partner.n32c.clone();
    for _ in 0..=MAX_REDIRECTIONS {
        let response = send(client, &api_root, "exchange-capability", &offer).await?;
        if !response.status().is_redirection() {
            return Ok((api_root, message::from_json(successful(response)?.body())?));
        }
        api_root = redirect::target_of(&response, &partner.n32c, &partner.agreement)?;
    }
    Err(Problem::new(NEGOTIATION_NOT_ALLOWED, format!("it was redirected more than {MAX_REDIRECTIONS} times")))
}

async fn exchange_params(
    partner: &PartnerSepp,
    client: &HopClient,
    attempt: Attempt,
    capability: Capability,
) -> Result<(), Problem> {
    let agreement = &partner.agreement;
    let local_id = &new_context_id()?;
    let request = agreement.params_request(local_id, offered_policy(agreement));
    let response = post(partner, client, "exchange-params", &request).await?;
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
    match partner.update(N32State::hold) {
        Some(context) => terminate(partner, &context).await,
        None => Ok(()),
    }
}

async fn terminate(partner: &PartnerSepp, context: &N32Context) -> Result<(), Problem> {
    let client = &new_client(partner);
    let outcome = match &context.security {
        Some(security) => {
            let info = N32fContextInfo { n32f_context_id: security.remote_id.clone() };
            post(partner, client, "n32f-terminate", &info).await
        }
        // A partner without this feature would take a teardown for an offer.
        None if !context.capability.features.has(NFTLST) => return Ok(()),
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
        policy_mismatch_list: Vec::new(),
    };
    match rejection {
        Rejection::Modified { ipx, .. } => report
            .failed_modification_list
            .push(FailedModificationInfo { ipx_id: ipx.clone(), n32f_error_type: report.n32f_error_type.clone() }),
        Rejection::Reconstruction { attribute, reason } => report
            .error_details_list
            .push(N32fErrorDetail { attribute: attribute.clone(), msg_reconstruct_fail_reason: reason.name().into() }),
        Rejection::PolicyMismatch(mismatches) => {
            let params =
                mismatches.iter().map(|it| InvalidParam { param: it.param.clone(), reason: it.reason().to_owned() });
            report.policy_mismatch_list.extend(params);
        }
        _ => {}
    }
    let partner = partner.clone();
    partner.node.clone().spawn_in_call(async move {
        if post(&partner, &partner.clients().n32c, "n32f-error", &report).await.is_ok() {
            partner.counts.errors_reported.fetch_add(1, Relaxed);
        }
        drop(permit);
    });
}

/// Sends an operation to the SEPP with which the capability was agreed, and expects success.
async fn post(
    partner: &PartnerSepp,
    client: &HopClient,
    operation: &str,
    body: &(impl Serialize + Sync),
) -> Result<Response, Problem> {
    successful(send(client, &partner.n32c_api_root(), operation, body).await?)
}

/// Sends one operation, at the highest priority: an overloaded SEPP must still be able to rekey.
async fn send(
    client: &HopClient,
    to: &ApiRoot,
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
    client.send(to, request).await.map_err(|error| Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, error.to_string()))
}

fn successful(response: Response) -> Result<Response, Problem> {
    if response.status().is_success() { Ok(response) } else { Err(Problem::from_response(&response)) }
}

fn is_refusal(problem: &Problem) -> bool {
    problem.status() == StatusCode::FORBIDDEN || problem.is(REQUESTED_PARAM_MISMATCH)
}
