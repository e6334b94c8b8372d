//! PDU session establishment, modification and release (TS 23.502 4.3), as the UE starts them.

use std::time::Duration;

use http::{HeaderMap, StatusCode};
use sbi_common::{
    Problem, call,
    ids::Supi,
    nas::{MessageType, SmCause},
};
use serde_json::json;
use tokio::time::Instant;

use super::{
    Amf, Completed,
    context::{Failure, Session, UeContext},
    radio,
};
use crate::{
    cause,
    grant::Grant,
    payload::Payload,
    peer,
    priority::{self, Step},
    ue::UeCommand,
};

/// Like T3580 and T3581 of TS 24.501, but short: the UE asks again if no answer comes, as when its
/// SMF stops. Each wait is twice the last.
const FIRST_WAIT: Duration = Duration::from_secs(2);

/// How long a release that the UE has completed waits for the SMF's status notification.
const STATUS_WAIT: Duration = Duration::from_secs(1);

impl Amf {
    /// The waits of a UE that repeats a request, which together last as long as a request may take here.
    fn waits(&self) -> impl Iterator<Item = Duration> + use<> {
        let deadline =
            Instant::now() + Duration::from_millis(self.node.config().limits.response_ms).max(4 * FIRST_WAIT);
        let doubling = std::iter::successors(Some(FIRST_WAIT), |wait| wait.checked_mul(2));
        doubling.map_while(move |wait| Some(wait.min(deadline.checked_duration_since(Instant::now())?)))
    }

    pub(super) async fn connect(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        // Step 2: the slice, the DNN and the route.
        let mut session = context.plan(command, self.node.plmn(), self.node.instance_id())?;
        self.select_session_slice(&context, &session).await?;
        if let Some(other) = context.sessions.get(&session.id).filter(|earlier| earlier.token != session.token) {
            self.release_locally(supi, &context, other).await?;
        }
        self.edit(supi, |context| Ok(context.sessions.insert(session.id, session.clone()))).await?;

        let result = self.establish(supi, &context, &mut session).await;
        if result.is_err() {
            // If the SMF made the session after all, it will release it when its accept is refused.
            let is_over = |stored: &Session| {
                let is_unanswered = stored.sm_context.is_none() && stored.grant.is_none();
                stored.token == session.token && (is_unanswered || stored.rejected.is_some())
            };
            let abandon = |context: &mut UeContext| {
                context.sessions.retain(|_, stored| !is_over(stored));
                Ok(())
            };
            let _ = self.edit(supi, abandon).await;
        }
        let info = session.info(result?);
        let addresses = [
            info.session_type.has_ipv4().then(|| info.address.to_string()),
            info.link_local_address.map(|it| it.to_string()),
        ];
        let addresses = Vec::from_iter(addresses.into_iter().flatten()).join(" and ");
        Ok((format!("PDU session {} on {} has {addresses} ({})", info.id, info.dnn, info.route), Some(info)))
    }

    /// Steps 3 to 17 of 4.3.2.2.1.
    async fn establish(&self, supi: &Supi, context: &UeContext, session: &mut Session) -> Result<Grant, Problem> {
        for wait in self.waits() {
            // Steps 3 and 5.
            self.create(supi, context, session).await?;
            // Steps 11 to 13, which the transfer's handler stores, at whichever member gets it.
            let Some(accepted) = self.wait_for_accept(supi, session, wait).await? else { continue };
            let grant = accepted.grant.unwrap_or_default();
            // Steps 14 to 17.
            if accepted.has_radio_resources {
                let response = radio::setup_response(&grant, session.token).into();
                let priority = priority::of(context.class, Step::Completing);
                if let Err(problem) = self.update(supi, session, json!({}), &response, priority).await {
                    let _ = self.release_locally(supi, context, session).await;
                    return Err(problem);
                }
            }
            return Ok(grant);
        }
        Err(Problem::new(cause::PEER_NOT_RESPONDING, "the SMF made the session, but sent the UE no accept"))
    }

    /// The stored session once the UE has its accept; none if nothing has come within `wait`.
    async fn wait_for_accept(
        &self,
        supi: &Supi,
        session: &Session,
        wait: Duration,
    ) -> Result<Option<Session>, Problem> {
        let stored = |context: Option<&UeContext>| match context.and_then(|it| it.session(session.id, session.token)) {
            Some(stored) => Ok(stored.clone()),
            None => Err(why_gone(supi, session, context)),
        };
        // After a reject this goes on waiting, for the status notification that gives the SMF's own cause.
        let has_ended = |context: Option<&UeContext>| stored(context).map(|it| it.grant.map(|_| it)).transpose();
        if let Some(ended) = self.wait_for(supi, wait, has_ended).await? {
            return ended.map(Some);
        }
        stored(self.context(supi).await?.as_ref())?.rejected.map_or(Ok(None), |sm_cause| Err(rejected(sm_cause)))
    }

    pub(super) async fn modify(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let mut session = context.pick(command)?.clone();
        let grant = match session.grant {
            Some(grant) => grant,
            None => self.establish(supi, &context, &mut session).await?,
        };
        self.learn_sm_context(supi, &context, &mut session).await?;
        let five_qi = command.five_qi.unwrap_or(if grant.five_qi == 8 { 9 } else { 8 });
        let request = radio::modification_request(session.id, session.transaction(), &grant, five_qi).into();
        let modified = self.run_modification(command, &mut session, &request).await;
        if modified.as_ref().is_err_and(|problem| problem.is(cause::CONTEXT_NOT_FOUND)) {
            self.drop_session(supi, &session).await?;
        }
        let modified = modified?;
        modified.rejected.map_or(Ok(()), |sm_cause| Err(rejected(sm_cause)))?;
        let grant = modified.grant.unwrap_or(grant);
        Ok((format!("PDU session {} now has 5QI {}", session.id, grant.five_qi), Some(session.info(grant))))
    }

    /// 4.3.3.2. Gives the session as it is after the SMF's command or reject.
    async fn run_modification(
        &self,
        command: &UeCommand,
        session: &mut Session,
        request: &Payload,
    ) -> Result<Session, Problem> {
        let supi = &command.supi;
        for wait in self.waits() {
            let commands = self.update(supi, session, json!({}), request, call::priority()).await?;
            if commands.n1.is_some() {
                let mut modified = self.deliver(supi, session.id, &commands).await?;
                let completing = priority::of(command.class.unwrap_or_default(), Step::Completing);
                self.answer(supi, &mut modified, &commands, completing).await?;
                return Ok(modified);
            }
            // A V-SMF sends the command in a transfer, once the H-SMF has decided (4.3.3.3).
            let has_answered =
                |context: Option<&UeContext>| match context.and_then(|it| it.session(session.id, session.token)) {
                    Some(stored) => (stored.answered != session.answered).then(|| Ok(stored.clone())),
                    None => Some(Err(lost(supi, session))),
                };
            if let Some(modified) = self.wait_for(supi, wait, has_answered).await? {
                return modified;
            }
        }
        Err(Problem::new(cause::PEER_NOT_RESPONDING, "the SMF took the request, but sent the UE no command"))
    }

    pub(super) async fn release(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let session = match (context.pick(command), command.session) {
            (Err(_), Some(id)) => return Ok((format!("has no PDU session {id} to release"), None)),
            (found, _) => found?,
        };
        let request = radio::release_request(session.id, session.transaction()).into();
        self.run_release(supi, &context, session, json!({}), &request).await?;
        Ok((format!("PDU session {} on {} is released", session.id, session.dnn), None))
    }

    /// Has the SMF release a session that the operator now bars (TS 29.502 5.2.2.3.20).
    pub(super) async fn release_barred(
        &self,
        supi: &Supi,
        context: &UeContext,
        session: &Session,
    ) -> Result<(), Problem> {
        let body = json!({ "release": true, "cause": "REL_DUE_TO_SUBSCRIPTION_CHANGE" });
        self.run_release(supi, context, session, body, &Payload::default()).await
    }

    /// 4.3.4.2, from the update that asks for the release.
    async fn run_release(
        &self,
        supi: &Supi,
        context: &UeContext,
        session: &Session,
        body: serde_json::Value,
        request: &Payload,
    ) -> Result<(), Problem> {
        // An establishment that did not get as far as an SM context leaves nothing to tell the UE.
        if session.sm_context.is_none() {
            return self.release_locally(supi, context, session).await;
        }
        let mut session = session.clone();
        let exchange = async {
            let commands = self.update(supi, &mut session, body, request, call::priority()).await?;
            if let Some(reject) = commands.n1.as_ref().filter(|n1| n1.kind == MessageType::RELEASE_REJECT) {
                return Err(rejected(reject.cause.unwrap_or_default()));
            }
            self.answer(supi, &mut session, &commands, call::priority()).await?;
            Ok(commands.has_n1(MessageType::RELEASE_COMMAND))
        };
        let is_complete = match exchange.await {
            Err(problem) if problem.status() == StatusCode::NOT_FOUND => {
                return self.drop_session(supi, &session).await;
            }
            result => result?,
        };
        // A V-SMF sends the command in a transfer, once the H-SMF has decided (4.3.4.3).
        let wait = if is_complete { STATUS_WAIT } else { peer::answer_timeout(&self.node) };
        let is_gone =
            |context: Option<&UeContext>| context.and_then(|it| it.session(session.id, session.token)).is_none();
        match self.wait_for(supi, wait, |context| is_gone(context).then_some(())).await? {
            Some(()) => Ok(()),
            None if is_complete => self.drop_session(supi, &session).await,
            None => self.release_locally(supi, context, &session).await,
        }
    }

    /// Releases every session that it can, and gives the first failure.
    pub(super) async fn release_all(&self, supi: &Supi, context: &UeContext) -> Result<(), Problem> {
        let mut result = Ok(());
        for session in context.sessions.values() {
            result = result.and(self.release_locally(supi, context, session).await);
        }
        result
    }

    /// 4.3.4.2 step 1c, in which the UE has no part.
    pub(super) async fn release_locally(
        &self,
        supi: &Supi,
        context: &UeContext,
        session: &Session,
    ) -> Result<(), Problem> {
        let mut session = session.clone();
        match self.learn_sm_context(supi, context, &mut session).await {
            Ok(()) => self.release_sm_context(&session, priority::of(context.class, Step::Ending)).await?,
            Err(problem) if peer::is_transient(&problem) => return Err(problem),
            Err(_refused) => {}
        }
        self.drop_session(supi, &session).await
    }

    /// Edits a stored session, provided that it has not been released or replaced meanwhile.
    pub(super) async fn save(
        &self,
        supi: &Supi,
        session: &Session,
        change: impl Fn(&mut Session),
    ) -> Result<(), Problem> {
        let save = |context: &mut UeContext| {
            let stored = context.sessions.get_mut(&session.id).filter(|stored| stored.token == session.token);
            stored.map(&change).ok_or_else(|| why_gone(supi, session, Some(context)))
        };
        self.edit(supi, save).await
    }

    /// Takes a new binding from the SMF's notification, and says whether there is such a session.
    pub(super) async fn rebind_sm_context(
        &self,
        supi: &Supi,
        id: u8,
        token: u32,
        headers: &HeaderMap,
    ) -> Result<bool, Problem> {
        let context = self.context(supi).await?;
        let Some(session) = context.as_ref().and_then(|context| context.session(id, token)) else { return Ok(false) };
        if let Some(mut sm_context) = session.sm_context.clone()
            && self.node.rebind(&mut sm_context, headers)
        {
            self.save(supi, session, |stored| stored.sm_context = Some(sm_context.clone())).await?;
        }
        Ok(true)
    }

    async fn drop_session(&self, supi: &Supi, session: &Session) -> Result<(), Problem> {
        self.drop_session_by_token(supi, session.id, session.token, None).await.map(drop)
    }

    /// Says whether there was such a session. `cause` is the SMF's, if it has ended the session.
    pub(super) async fn drop_session_by_token(
        &self,
        supi: &Supi,
        id: u8,
        token: u32,
        cause: Option<&str>,
    ) -> Result<bool, Problem> {
        let remove = |context: &mut Option<UeContext>| {
            let Some(context) = context.as_mut().filter(|context| context.session(id, token).is_some()) else {
                return Ok::<_, Problem>(None);
            };
            let removed = context.sessions.remove(&id);
            if let Some(unfinished) = removed.as_ref().filter(|session| session.grant.is_none()) {
                context.last_failure =
                    Some(Failure { token, cause: cause.map(str::to_owned), sm_cause: unfinished.rejected });
            }
            Ok(removed)
        };
        let Some(removed) = self.contexts.update(supi.as_str(), remove).await? else { return Ok(false) };
        removed.sm_context.inspect(|sm_context| self.node.forget(sm_context));
        self.waiters.wake(supi);
        Ok(true)
    }
}

fn rejected(sm_cause: SmCause) -> Problem {
    // A V-SMF has answered the AMF before the home PCF is asked, so only the 5GSM cause tells of that PCF's refusal.
    let is_policy = sm_cause == SmCause::AUTHORIZATION_FAILED;
    let cause = if is_policy { cause::POLICY_CONTEXT_DENIED } else { cause::N1_SM_ERROR };
    Problem::new(cause, format!("the SMF rejected the request with the 5GSM cause {sm_cause}"))
}

fn lost(supi: &Supi, session: &Session) -> Problem {
    Problem::new(cause::CONTEXT_NOT_FOUND, format!("PDU session {} of {supi} was released meanwhile", session.id))
}

/// The error for a procedure whose session is no longer stored.
fn why_gone(supi: &Supi, session: &Session, context: Option<&UeContext>) -> Problem {
    let failure = context.and_then(|context| context.last_failure.as_ref()).filter(|it| it.token == session.token);
    let Some(Failure { cause: reported, sm_cause, .. }) = failure else { return lost(supi, session) };
    let problem = sm_cause.map_or_else(|| lost(supi, session), rejected);
    reported
        .as_deref()
        .and_then(cause::of_release)
        .map_or(problem.clone(), |cause| Problem::new(cause, problem.detail()))
}
