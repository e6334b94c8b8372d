//! PDU session establishment, modification and release (TS 23.502 4.3), with the UE's part played here.

use std::time::Duration;

use http::{Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Problem, Resource, call,
    ids::{Priority, Supi},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Amf, Completed,
    context::{Session, UeContext},
};
use crate::{
    cause,
    nas::{self, Body, Message},
    peer,
    priority::{self, Step},
    ue::{Route, UeCommand},
    wire::{self, PartRef, features},
};

const SERVICE: &str = "nsmf-pdusession";

/// Like T3580 of TS 24.501, but short: the UE asks again if no accept comes, as when its SMF stops.
const ACCEPT_WAIT: Duration = Duration::from_secs(2);
const ESTABLISHMENT_ATTEMPTS: usize = 4;

/// How long a release waits for the SMF's status notification before it goes on without.
const STATUS_WAIT: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SmContextUpdatedData {
    n1_sm_msg: Option<PartRef>,
}

impl Amf {
    pub(super) async fn connect(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let session = context.plan(command, self.node.plmn(), self.node.instance_id())?;
        let earlier = context.sessions.get(&session.id);
        if let Some(other) = earlier.filter(|earlier| earlier.token != session.token) {
            self.release_locally(supi, &context, other).await?;
        }
        if context.session(session.id, session.token).is_none() {
            self.edit(supi, |context| Ok(context.sessions.insert(session.id, session.clone()))).await?;
        }
        let result = self.establish(supi, &context, &session).await;
        if result.is_err() {
            // If the SMF made the session after all, it will release it when its accept is refused.
            let is_unanswered = |stored: &Session| {
                stored.token == session.token && stored.sm_context.is_none() && stored.grant.is_none()
            };
            let abandon = |context: &mut UeContext| {
                context.sessions.retain(|_, stored| !is_unanswered(stored));
                Ok(())
            };
            let _ = self.edit(supi, abandon).await;
        }
        let info = session.info(result?);
        Ok((format!("PDU session {} on {} has {} ({})", info.id, info.dnn, info.address, info.route), Some(info)))
    }

    async fn establish(&self, supi: &Supi, context: &UeContext, session: &Session) -> Result<nas::Grant, Problem> {
        for _ in 0..ESTABLISHMENT_ATTEMPTS {
            self.create(supi, context, session).await?;
            let accepted =
                |context: Option<&UeContext>| match context.and_then(|it| it.session(session.id, session.token)) {
                    Some(stored) => stored.grant.map(Ok),
                    None => Some(Err(lost(supi, session))),
                };
            if let Some(result) = self.wait_for(supi, ACCEPT_WAIT, accepted).await? {
                return result;
            }
        }
        Err(Problem::new(cause::PEER_NOT_RESPONDING, "the SMF made the session, but sent the UE no accept"))
    }

    /// Create SM Context. The SMF's set answers a repeat with the context that it already has.
    async fn create(&self, supi: &Supi, context: &UeContext, session: &Session) -> Result<Resource, Problem> {
        let is_subscribed = context.profile.allows(session.slice, &session.dnn);
        let mut body = json!({
            "supi": supi,
            "pduSessionId": session.id,
            "dnn": session.dnn,
            "sNssai": session.slice,
            "servingNetwork": self.node.plmn(),
            "requestType": if session.is_emergency() { "INITIAL_EMERGENCY_REQUEST" } else { "INITIAL_REQUEST" },
            "selMode": if is_subscribed { "VERIFIED" } else { "UE_DNN_NOT_VERIFIED" },
            "n1SmMsg": PartRef::n1(),
            "anType": wire::ACCESS,
            "ratType": wire::RAT,
            "supportedFeatures": features::pdu_session(),
        });
        self.name_serving_amf(&mut body, supi, session);
        // No SMF need serve what is not subscribed. Any can refuse it, with the cause and a 5GSM reject.
        let mut smf = Discovery::service(SERVICE);
        if session.route == Route::HomeRouted {
            self.name_home_smfs(&mut body, context, session).await?;
            smf = smf.snssai(session.slice);
        } else if is_subscribed || session.is_emergency() {
            smf = smf.snssai(session.slice).dnn(&session.dnn);
        }
        let n1 = from_ue(session, Body::EstablishmentRequest { session_type: nas::IPV4 });
        let request = self.node.request(Method::POST, &smf, "/nsmf-pdusession/v1/sm-contexts");
        let sent = request.related(&body, wire::n1_parts(n1.encode())).with_callback_binding().send().await;
        let sm_context = peer::accepted(sent)?.resource()?;
        self.save(supi, session, |stored| stored.sm_context = Some(sm_context.clone())).await?;
        Ok(sm_context)
    }

    /// Names this member as the session's serving AMF.
    fn name_serving_amf(&self, body: &mut Value, supi: &Supi, session: &Session) {
        body["servingNfId"] = json!(self.node.instance_id());
        body["smContextStatusUri"] =
            self.callback_uri(supi, format_args!("sessions/{}/{}", session.id, session.token)).into();
        self.identify(body);
    }

    async fn name_home_smfs(&self, body: &mut Value, context: &UeContext, session: &Session) -> Result<(), Problem> {
        let wanted = Discovery::service(SERVICE).plmn(context.home).snssai(session.slice).dnn(&session.dnn);
        let found = self.node.select(&wanted).await?;
        let uris = Vec::from_iter(found.iter().map(|(root, _)| format!("{root}/{SERVICE}/v1")));
        let Some((first, others)) = uris.split_first() else {
            return Err(Problem::new(
                Cause::NF_DISCOVERY_FAILURE,
                format!("{} has no SMF for {}", context.home, session.dnn),
            ));
        };
        body["hplmnSnssai"] = json!(session.slice);
        body["hSmfUri"] = json!(first);
        if let Some((_, Some(id))) = found.first() {
            body["hSmfId"] = json!(id);
        }
        if !others.is_empty() {
            body["additionalHsmfUri"] = json!(others);
        }
        Ok(())
    }

    /// The session's SM context. If the member that asked for it stopped before it could store the
    /// answer, asking again is the way to learn it.
    async fn sm_context(&self, supi: &Supi, context: &UeContext, session: &Session) -> Result<Resource, Problem> {
        match &session.sm_context {
            Some(known) => Ok(known.clone()),
            None => self.create(supi, context, session).await,
        }
    }

    pub(super) async fn modify(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let session = context.pick(command)?;
        let mut grant = match session.grant {
            Some(grant) => grant,
            None => self.establish(supi, &context, session).await?,
        };
        let mut sm_context = self.sm_context(supi, &context, session).await?;
        let five_qi = command.five_qi.unwrap_or(if grant.five_qi == 8 { 9 } else { 8 });
        let request = Body::ModificationRequest { five_qi: Some(five_qi) };
        let change = match self.update(supi, session, &mut sm_context, request, call::priority()).await {
            Ok(Some(Body::ModificationCommand(change))) => change,
            Ok(_) => return Err(Problem::new(cause::N1_SM_ERROR, "the SMF answered with no modification command")),
            Err(problem) => {
                if problem.is(cause::CONTEXT_NOT_FOUND) {
                    self.drop_session(supi, session).await?;
                }
                return Err(problem);
            }
        };
        grant.apply(change);
        let served_by = self.node.instance_id();
        let session =
            Session { served_by, sm_context: Some(sm_context.clone()), grant: Some(grant), ..session.clone() };
        self.save(supi, &session, |stored| *stored = session.clone()).await?;
        let completing = priority::of(command.class.unwrap_or_default(), Step::Completing);
        self.update(supi, &session, &mut sm_context, Body::ModificationComplete, completing).await?;
        Ok((format!("PDU session {} now has 5QI {}", session.id, grant.five_qi), Some(session.info(grant))))
    }

    pub(super) async fn release(&self, command: &UeCommand, context: UeContext) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let session = match (context.pick(command), command.session) {
            (Err(_), Some(id)) => return Ok((format!("has no PDU session {id} to release"), None)),
            (found, _) => found?,
        };
        match self.release_for_ue(supi, session).await {
            Ok(true) => {
                let is_gone =
                    |it: Option<&UeContext>| it.and_then(|it| it.session(session.id, session.token)).is_none();
                if self.wait_for(supi, STATUS_WAIT, |context| is_gone(context).then_some(())).await?.is_none() {
                    self.drop_session(supi, session).await?;
                }
            }
            Ok(false) => self.release_locally(supi, &context, session).await?,
            Err(problem) if problem.status() == StatusCode::NOT_FOUND => self.drop_session(supi, session).await?,
            Err(problem) => return Err(problem),
        }
        Ok((format!("PDU session {} on {} is released", session.id, session.dnn), None))
    }

    /// The 5GSM release, if the establishment got far enough for one.
    async fn release_for_ue(&self, supi: &Supi, session: &Session) -> Result<bool, Problem> {
        let Some(mut sm_context) = session.sm_context.clone() else { return Ok(false) };
        self.update(supi, session, &mut sm_context, Body::ReleaseRequest, call::priority()).await?;
        self.update(supi, session, &mut sm_context, Body::ReleaseComplete, call::priority()).await?;
        Ok(true)
    }

    /// Releases every session that it can, and gives the first failure.
    pub(super) async fn release_all(&self, supi: &Supi, context: &UeContext) -> Result<(), Problem> {
        let mut result = Ok(());
        for session in context.sessions.values() {
            result = result.and(self.release_locally(supi, context, session).await);
        }
        result
    }

    /// Release SM Context, in which the UE has no part.
    async fn release_locally(&self, supi: &Supi, context: &UeContext, session: &Session) -> Result<(), Problem> {
        match self.sm_context(supi, context, session).await {
            Ok(sm_context) => {
                let request = self.node.request(Method::POST, &sm_context, "/release").json(&json!({}));
                peer::ended(request.priority(priority::of(context.class, Step::Ending)).send().await)?;
            }
            Err(problem) if peer::is_transient(&problem) => return Err(problem),
            Err(_refused) => {}
        }
        self.drop_session(supi, session).await
    }

    /// Update SM Context with a message from the UE. Gives the SMF's message for the UE, if any.
    pub(super) async fn update(
        &self,
        supi: &Supi,
        session: &Session,
        sm_context: &mut Resource,
        n1: Body,
        priority: Priority,
    ) -> Result<Option<Body>, Problem> {
        self.send_n1(supi, session, sm_context, &from_ue(session, n1), priority).await
    }

    pub(super) async fn send_n1(
        &self,
        supi: &Supi,
        session: &Session,
        sm_context: &mut Resource,
        n1: &Message,
        priority: Priority,
    ) -> Result<Option<Body>, Problem> {
        let mut body = json!({ "n1SmMsg": PartRef::n1() });
        let mut request = self.node.request(Method::POST, &*sm_context, "/modify").priority(priority);
        if session.served_by != self.node.instance_id() {
            self.name_serving_amf(&mut body, supi, session);
            request = request.with_callback_binding();
        }
        let reply = peer::accepted(request.related(&body, wire::n1_parts(n1.encode())).send().await)?;
        self.node.follow(sm_context, &reply);
        if reply.status() == StatusCode::NO_CONTENT {
            return Ok(None);
        }
        let answer = reply.related::<SmContextUpdatedData>()?;
        let Some(reference) = &answer.json.n1_sm_msg else { return Ok(None) };
        let message = Message::decode(reference.content(&answer.parts, "/n1SmMsg")?);
        Ok(Some(message.map_err(|error| Problem::new(cause::N1_SM_ERROR, error.to_string()))?.body))
    }

    /// Edits a stored session, provided that it has not been released or replaced meanwhile.
    async fn save(&self, supi: &Supi, session: &Session, change: impl Fn(&mut Session)) -> Result<(), Problem> {
        let save = |context: &mut UeContext| {
            let stored = context.sessions.get_mut(&session.id).filter(|stored| stored.token == session.token);
            stored.map(&change).ok_or_else(|| lost(supi, session))
        };
        self.edit(supi, save).await
    }

    async fn drop_session(&self, supi: &Supi, session: &Session) -> Result<(), Problem> {
        self.drop_session_by_token(supi, session.id, session.token).await.map(drop)
    }

    /// Says whether there was such a session.
    pub(super) async fn drop_session_by_token(&self, supi: &Supi, id: u8, token: u32) -> Result<bool, Problem> {
        let remove = |context: &mut Option<UeContext>| {
            let context = context.as_mut().filter(|context| context.session(id, token).is_some());
            Ok::<_, Problem>(context.and_then(|context| context.sessions.remove(&id)))
        };
        let Some(removed) = self.contexts.update(supi.as_str(), remove).await? else { return Ok(false) };
        removed.sm_context.inspect(|sm_context| self.node.forget(sm_context));
        self.waker(supi).notify_waiters();
        Ok(true)
    }
}

fn from_ue(session: &Session, body: Body) -> Message {
    Message { session: session.id, transaction: session.transaction(), body }
}

fn lost(supi: &Supi, session: &Session) -> Problem {
    Problem::new(cause::CONTEXT_NOT_FOUND, format!("PDU session {} of {supi} was released meanwhile", session.id))
}
