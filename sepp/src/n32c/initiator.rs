//! The N32-c requests that we send.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use http::{HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use sbi_common::{
    Cause, Problem, Request, Response,
    client::{Connection, Wire},
    headers::name,
    message,
};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    API, CAPABILITY_ONGOING, Context, Keying, Link, PARAM_COLLISION, REQUESTED_PARAM_MISMATCH, Renewal,
    link::{Attempt, DRAIN},
    messages::{FailedModificationInfo, N32fContextInfo, N32fErrorDetail, N32fErrorInfo},
    new_context_id,
};
use crate::{
    Mechanism,
    prins::{MASTER_LABEL, MASTER_LEN, Rejection},
    relation::Relation,
};

/// The pause between handshakes doubles from the first to the longest. A partner that answers and says
/// no is asked less often: whoever changes its mind starts a handshake of its own.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE_WHEN_REFUSED: Duration = Duration::from_secs(30);

/// At its start, the SEPP that would lose a collision lets the other begin. Otherwise every lab would open
/// with a 409.
const HEAD_START: Duration = Duration::from_millis(250);

impl Relation {
    /// Keeps a context with the partner for as long as the node runs.
    pub(crate) async fn maintain(self: Arc<Self>) {
        let (mut pause, mut rng) = (FIRST_PAUSE, self.node.rng());
        if !self.terms.goes_first() {
            tokio::time::timeout(HEAD_START, self.until(Link::current)).await.ok();
        }
        loop {
            if !self.is_due(&self.link()) {
                self.until(|link| self.is_due(link).then_some(())).await;
                pause = FIRST_PAUSE;
            }
            let demands = self.link().demands();
            pause = match self.handshake().await {
                Ok(()) => FIRST_PAUSE,
                Err(problem) if is_refusal(&problem) => (pause * 2).min(LONGEST_PAUSE_WHEN_REFUSED),
                Err(_) => (pause * 2).min(LONGEST_PAUSE),
            };
            // The pause ends early if a context comes about, or the operator asks for one.
            let news = self.until(|link| (!self.is_due(link) || link.demands() != demands).then_some(()));
            tokio::time::timeout(pause.mul_f32(0.5 + rng.f32() / 2.0), news).await.ok();
        }
    }

    fn is_due(&self, link: &Link) -> bool {
        let starts = self.initiates || link.demands() > 0;
        !link.is_held() && link.current().map_or(starts, |context| context.renewal.get().is_some())
    }

    /// Runs one handshake, unless the partner's overtakes it.
    async fn handshake(self: &Arc<Self>) -> Result<(), Problem> {
        let (old, attempt) = self.update(|link| (link.current(), link.begin(Instant::now())));
        let Some(attempt) = attempt else { return Ok(()) };
        let renewal = old.as_ref().and_then(|old| old.renewal.get().copied());
        let Err(problem) = self.negotiate(attempt).await else {
            if let Some(old) = old.filter(|old| renewal == Some(Renewal::Rekey) && old.session.is_some()) {
                self.retire(old);
            }
            return Ok(());
        };
        let is_down = is_refusal(&problem) || problem.is(Cause::TARGET_PLMN_NOT_REACHABLE);
        let counts = self.update(|link| {
            let counts = link.abandon(attempt);
            if counts && is_down && renewal == Some(Renewal::Doubt) {
                link.close();
            }
            counts
        });
        if counts && !problem.is(CAPABILITY_ONGOING) && !problem.is(PARAM_COLLISION) {
            self.fail(format!("failed its N32 handshake with {}: {:.300}", self.name, problem.detail()));
        }
        Err(problem)
    }

    async fn negotiate(&self, attempt: Attempt) -> Result<(), Problem> {
        // A connection of its own gives each context a new master key.
        let wire = self.node.wire(self.tls.clone()).export_key(MASTER_LABEL, MASTER_LEN);
        let answer = self.post(&wire, "exchange-capability", &self.terms.capability_request()).await?;
        let agreement = self.terms.accept(&read(&answer)?)?;
        if agreement.mechanism == Mechanism::Tls {
            self.update(|link| link.finish_tls(attempt, agreement, Instant::now()));
        } else if self.link().is_live(attempt) {
            let local_id = &new_context_id()?;
            let answer = self.post(&wire, "exchange-params", &self.terms.params_request(local_id)).await?;
            let master = answer.extensions().get::<Connection>().and_then(|it| it.exported_key.as_deref());
            let (keying, answer) = (Keying { master: master.unwrap_or_default(), local_id }, read(&answer)?);
            self.update(|link| link.finish_prins(&self.terms, (attempt, agreement), keying, &answer, Instant::now()))?;
        }
        Ok(())
    }

    /// Terminates a replaced context once the messages under it have arrived.
    fn retire(self: &Arc<Self>, old: Arc<Context>) {
        let relation = self.clone();
        self.node.spawn(async move {
            tokio::time::sleep(DRAIN / 2).await;
            if relation.link().current().is_some_and(|current| !Arc::ptr_eq(&current, &old)) {
                relation.terminate(&old).await.ok();
            }
        });
    }

    /// Ends the relation, and keeps it down until it is released.
    pub(crate) async fn take_down(&self) -> Result<(), Problem> {
        let context = self.update(|link| {
            link.hold();
            link.close()
        });
        match context {
            Some(context) => self.terminate(&context).await,
            None => Ok(()),
        }
    }

    async fn terminate(&self, context: &Context) -> Result<(), Problem> {
        let wire = &self.n32c.wire;
        match &context.session {
            Some(session) => {
                self.post(wire, "n32f-terminate", &N32fContextInfo { n32f_context_id: session.remote_id.clone() }).await
            }
            None => self.post(wire, "exchange-capability", &self.terms.teardown_request()).await,
        }
        .map(drop)
    }

    /// Tells the partner of a message that we refused (TS 33.501 13.2.2.3), without waiting.
    pub(crate) fn report_error(self: &Arc<Self>, rejection: &Rejection, message_id: &str, context: &Context) {
        let Ok(permit) = self.reports.clone().try_acquire_owned() else { return };
        let mut report = N32fErrorInfo {
            n32f_message_id: message_id.chars().take(64).collect(),
            n32f_error_type: rejection.error_type().to_owned(),
            n32f_context_id: context.session.as_ref().map(|session| session.remote_id.clone()),
            failed_modification_list: Vec::new(),
            error_details_list: Vec::new(),
        };
        match rejection {
            Rejection::Modified { ipx, .. } => report
                .failed_modification_list
                .push(FailedModificationInfo { ipx_id: ipx.clone(), n32f_error_type: report.n32f_error_type.clone() }),
            Rejection::Broken { attribute, flaw } => report.error_details_list.push(N32fErrorDetail {
                attribute: attribute.clone(),
                msg_reconstruct_fail_reason: flaw.name().into(),
            }),
            _ => {}
        }
        let relation = self.clone();
        self.node.spawn_in_call(async move {
            if relation.post(&relation.n32c.wire, "n32f-error", &report).await.is_ok() {
                relation.counts.errors_reported.fetch_add(1, Relaxed);
            }
            drop(permit);
        });
    }

    /// Sends one operation, at the highest priority: an overloaded SEPP must still be able to rekey.
    async fn post(&self, wire: &Wire, operation: &str, body: &(impl Serialize + Sync)) -> Result<Response, Problem> {
        let request = serde_json::to_vec(body).ok().and_then(|body| {
            let builder = http::Request::builder().method(Method::POST).uri(format!("{API}{operation}"));
            let builder = builder.header(name::MESSAGE_PRIORITY, HeaderValue::from_static("0"));
            builder.header(CONTENT_TYPE, message::JSON).body(body.into()).ok()
        });
        let request: Request =
            request.ok_or_else(|| Problem::new(Cause::SYSTEM_FAILURE, "an N32-c request is unsound"))?;
        let response = wire.send(&self.n32c.api_root, request).await;
        let response = response.map_err(|error| Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, error.to_string()))?;
        if response.status().is_success() { Ok(response) } else { Err(Problem::from_response(&response)) }
    }
}

fn is_refusal(problem: &Problem) -> bool {
    problem.status() == StatusCode::FORBIDDEN || problem.is(REQUESTED_PARAM_MISMATCH)
}

fn read<T: DeserializeOwned>(response: &Response) -> Result<T, Problem> {
    message::from_json(response.body())
}
