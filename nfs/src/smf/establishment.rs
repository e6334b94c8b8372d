//! PDU session establishment, step by step (TS 23.502 4.3.2.2.1). Every step can be repeated, at any
//! member of the set.

use std::sync::Arc;

use sbi_common::{
    Problem, call, event,
    nas::{Message, MessageType, SmCause},
    ngap::Transfer,
};

use super::{
    Smf, messages,
    refusal::Refusal,
    session::{Anchor, Release, Session, SessionRequest, State, UserPlane},
    subscription::Subscription,
};
use crate::{
    cause, dnn,
    payload::Payload,
    peer,
    reason::Decision,
    sdm::Expiry,
    ue::Route,
    wire::{self, StatusNotification},
};

impl Smf {
    /// Makes way for `new`. If an earlier try of the same request has made the session, gives that,
    /// with the consumer that now asks (TS 29.502 5.2.2.2.1).
    pub(super) async fn find_repeated(&self, new: &Session) -> Result<Option<Session>, Problem> {
        let Some(older) = self.table.occupant(&new.reference).await? else { return Ok(None) };
        if older.is_repeated_by(new) {
            call::decide(Decision::Repeated);
            return self.table.edit(&new.reference, |stored| stored.consumer = new.consumer.clone()).await.map(Some);
        }
        call::decide(Decision::Collided);
        self.release_resources(&older).await?;
        // At the same callback, the consumer would take the notification to be about the new session.
        if wire::path_of(older.consumer.status().uri()) != wire::path_of(new.consumer.status().uri()) {
            self.report_release(&older, StatusNotification::released(Some("REL_DUE_TO_DUPLICATE_SESSION_ID")));
        }
        Ok(None)
    }

    /// A request for a session that the UE already has moves that session to the consumer that asks.
    pub(super) async fn take_existing(&self, request: &SessionRequest) -> Result<Session, Refusal> {
        let asked = request.session(Anchor::Home { pdu_session: None });
        let found = self.table.occupant(&asked.reference).await?;
        let Some(session) =
            found.filter(|session| session.serves_amf() == asked.serves_amf() && session.state == State::Active)
        else {
            return Err(Refusal::new(cause::CONTEXT_NOT_FOUND, SmCause::NO_SUCH_SESSION, "the UE has no such session"));
        };
        let take = |stored: &mut Session| {
            stored.consumer = request.consumer.clone();
            stored.ue_info.extend(request.ue_info.clone());
        };
        Ok(self.table.edit(&session.reference, take).await?)
    }

    /// Steps 4 to 8, at the SMF that anchors the session: what precedes the answer to the consumer.
    pub(super) async fn anchor(&self, request: &SessionRequest) -> Result<Session, Refusal> {
        let mut session = request.session(Anchor::Here { registration: None, sdm_subscription: None });
        if let Some(repeated) = self.find_repeated(&session).await? {
            return self.establish_policy(repeated).await;
        }
        let route = self.route_of(&session);
        if route == Route::LocalBreakout {
            call::decide(Decision::LocalBreakout);
        }

        // Step 4: the subscription, the request's check against it, and a subscription to its changes.
        let subscription =
            if session.emergency { Subscription::emergency() } else { self.fetch_subscription(&session).await? };
        self.check_served(&session, &request.dnn)?;
        session.grant = subscription.grant(&request.n1, route)?;
        session.subscribed = Some(subscription.qos());
        let mut expiry = None;
        if !session.emergency {
            let (resource, confirmed) = self.subscribe(&session, subscription.dnn.as_deref()).await?;
            session.anchor = Anchor::Here { registration: None, sdm_subscription: Some(resource) };
            expiry = confirmed;
        }

        // Step 8: the address.
        let session = self.store_new(session, expiry).await?;
        // Step 7: the policy. With no PCF, the subscribed QoS stands.
        self.establish_policy(session).await
    }

    pub(super) fn route_of(&self, session: &Session) -> Route {
        if session.serves_visited_smf() || session.is_anchored_at_home() {
            Route::HomeRouted
        } else if session.reference.supi.belongs_to(self.node.plmn()) {
            Route::NonRoaming
        } else {
            Route::LocalBreakout
        }
    }

    /// `given` is the DNN as the consumer wrote it. Its operator must be this network or the UE's own.
    fn check_served(&self, session: &Session, given: &str) -> Result<(), Problem> {
        let (_, operator) = dnn::split(given);
        let networks = [Some(self.node.plmn()), self.home_of(&session.reference.supi).ok()];
        let is_ours = operator.is_none_or(|operator| networks.iter().flatten().any(|it| it.same_network(operator)));
        let has_dnn = self.config.dnns.iter().any(|served| dnn::same(served, given));
        if is_ours && has_dnn && self.config.slices.contains(&session.slice) {
            return Ok(());
        }
        Err(Problem::new(
            cause::DNN_NOT_SUPPORTED,
            format!("this SMF does not serve {given} in slice {}", session.slice),
        ))
    }

    /// Stores a new session, or undoes what was done for it.
    pub(super) async fn store_new(&self, session: Session, expiry: Expiry) -> Result<Session, Problem> {
        let stored = self.table.insert(session.clone(), expiry).await;
        // Another try of the request may have won the race, with a subscription of its own.
        let subscription_path = |session: &Session| match &session.anchor {
            Anchor::Here { sdm_subscription: Some(resource), .. } => Some(wire::path_of(resource.uri()).to_owned()),
            _ => None,
        };
        if !stored.as_ref().is_ok_and(|stored| subscription_path(stored) == subscription_path(&session)) {
            let _ = self.detach(&session).await;
        }
        stored
    }

    /// Step 11: the accept for the UE, and the request for the RAN. If this member stops first, the UE
    /// asks again.
    pub(super) async fn send_accept(self: &Arc<Self>, session: &Session, accept: Message) {
        let payload = Payload { n1: Some(accept), n2: Some(messages::setup_request(session)) };
        let outcome = match peer::with_retries(|| self.send_to_ue(session, &payload)).await {
            Ok(()) => self.go_on_without_ran(session).await,
            Err(problem) => self.abandon(session, &problem).await,
        };
        if let Err(problem) = outcome {
            let reference = &session.reference;
            event!(warn: self.node, session = reference, "could not finish establishing {reference}: {problem}");
        }
    }

    /// The UE has its session even if the AMF never passes on the RAN's answer, so the UDM must hear of it.
    async fn go_on_without_ran(self: &Arc<Self>, session: &Session) -> Result<(), Problem> {
        if session.state != State::Establishing {
            return Ok(());
        }
        tokio::time::sleep(peer::answer_timeout(&self.node)).await;
        let stored = self.table.get(&session.reference).await?;
        let Some(session) = stored.filter(|stored| stored.state == State::Establishing) else { return Ok(()) };
        let reference = &session.reference;
        event!(warn: self.node, session = reference, "has had no answer from the RAN for {reference}, and goes on");
        if let Err(problem) = self.activate(&session, |_| ()).await {
            let refusal = Refusal::from(problem);
            let cause = cause::release_cause(&refusal.problem);
            self.release_by_network(&session, Some(&cause), refusal.sm_cause()).await?;
        }
        Ok(())
    }

    /// Steps 18 and 21, when the accept could not be delivered, whatever the AMF's reason.
    async fn abandon(&self, session: &Session, why: &Problem) -> Result<(), Problem> {
        let reference = &session.reference;
        let cause =
            if peer::is_unreachable(why) { "REL_DUE_TO_PEER_NOT_RESPONDING" } else { "REL_DUE_TO_UNSPECIFIED_REASON" };
        // If the RAN has answered, the UE has an accept after all: a repeat's, or one whose response was lost.
        let give_up = |stored: &mut Session| {
            if stored.state == State::Establishing || why.is(cause::CONTEXT_NOT_FOUND) {
                stored.state = State::Releasing(Release { cause: Some(cause.into()), ..Release::default() });
            }
        };
        let Some(session) = self.table.edit_if_present(reference, give_up).await?.filter(Session::is_releasing) else {
            return Ok(());
        };
        event!(warn: self.node, session = reference, "undid {reference}, since its AMF did not take the accept: {why}");
        peer::with_retries(|| self.release_resources(&session)).await?;
        self.report_release(&session, StatusNotification::released(Some(cause)));
        Ok(())
    }

    /// Step 16c: registers the session at the UDM, and stores it as active, with `change`.
    pub(super) async fn activate(&self, session: &Session, change: impl Fn(&mut Session)) -> Result<Session, Problem> {
        let registered = match &session.anchor {
            Anchor::Here { registration: None, .. } => self.register(session).await?,
            _ => None,
        };
        let activate = |stored: &mut Session| {
            change(stored);
            if let Anchor::Here { registration: missing @ None, .. } = &mut stored.anchor {
                missing.clone_from(&registered);
            }
            if stored.state == State::Establishing {
                stored.state = State::Active;
            }
        };
        let activated = self.table.edit(&session.reference, activate).await;
        // The session may have ended meanwhile, with no registration to delete. A newer one with its
        // id shares the registration, which must then stay.
        if let (Err(_), Some(registration)) = (&activated, &registered)
            && matches!(self.table.occupant(&session.reference).await, Ok(None))
        {
            let _ = self.deregister(registration).await;
        }
        activated
    }

    /// Steps 15 to 17: the RAN has set the session up. It answers a later activation in the same way.
    pub(super) async fn take_setup_response(&self, session: &Session, response: &Transfer) -> Result<(), Refusal> {
        let connect = |stored: &mut Session| {
            stored.user_plane = UserPlane::Activated;
            stored.ran_tunnel = response.tunnel;
        };
        let problem = match self.activate(session, connect).await {
            Err(problem) if session.state == State::Establishing && !problem.is(cause::CONTEXT_NOT_FOUND) => problem,
            result => return Ok(result.map(drop)?),
        };
        // The UE already has its accept, so it needs a release command.
        let refusal = Refusal::from(problem);
        self.release_resources(session).await?;
        self.report_release(session, StatusNotification::released(Some(&cause::release_cause(&refusal.problem))));
        let command = messages::release(session, refusal.sm_cause(), messages::NO_PTI);
        Err(Refusal::with_payload(refusal.problem, command))
    }

    /// Step 15, when the RAN could not set up a new session. Gives the reject for the UE.
    pub(super) async fn take_setup_failure(&self, session: &Session) -> Result<Message, Problem> {
        self.release_resources(session).await?;
        self.report_release(session, StatusNotification::released(Some("INSUFFICIENT_UP_RESOURCES")));
        let reject = Message::new(MessageType::ESTABLISHMENT_REJECT, session.reference.id, session.pti);
        Ok(reject.with_cause(SmCause::INSUFFICIENT_RESOURCES))
    }
}
