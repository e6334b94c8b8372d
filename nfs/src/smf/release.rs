//! PDU session release (TS 23.502 4.3.4).

use std::{sync::Arc, time::Duration};

use sbi_common::{Problem, event, nas::SmCause};

use super::{
    Smf, messages,
    session::{Anchor, Reference, Release, Session, State},
};
use crate::{payload::Payload, peer, wire::StatusNotification};

/// How long a UE has to answer a release command (TS 24.501 10.3).
const T3592: Duration = Duration::from_secs(16);

/// The 5GSM cause that goes with the reason for a release (TS 29.502 6.1.6.3.8).
pub(super) fn sm_cause_of(cause: Option<&str>) -> SmCause {
    match cause {
        Some("REL_DUE_TO_REACTIVATION" | "REL_DUE_TO_NSI_NOT_AVAILABLE") => SmCause::REACTIVATION_REQUESTED,
        Some("REL_DUE_TO_SLICE_NOT_AUTHORIZED") => SmCause::AUTHORIZATION_FAILED,
        Some("S_NSSAI_CONGESTION") => SmCause::INSUFFICIENT_RESOURCES_FOR_SLICE,
        Some("DNN_CONGESTION") => SmCause::INSUFFICIENT_RESOURCES,
        _ => SmCause::REGULAR_DEACTIVATION,
    }
}

impl Smf {
    /// Step 3: notes which answers `command` calls for.
    pub(super) async fn begin_release(
        &self,
        reference: &Reference,
        command: &Payload,
        cause: Option<&str>,
        is_led_by_home: bool,
    ) -> Result<Session, Problem> {
        let release = Release {
            awaits_ue: command.n1.is_some(),
            awaits_ran: command.n2.is_some(),
            cause: cause.map(str::to_owned),
            is_led_by_home,
        };
        self.table.edit(reference, |stored| stored.state = State::Releasing(release.clone())).await
    }

    /// Ends the session after T3592 if its release is still waiting then.
    pub(super) fn guard_release(self: &Arc<Self>, reference: &Reference) {
        self.finish_release_after(reference, T3592);
    }

    fn finish_release_after(self: &Arc<Self>, reference: &Reference, timeout: Duration) {
        let smf = Arc::clone(self);
        let reference = reference.clone();
        self.node.spawn_in_call(async move {
            tokio::time::sleep(timeout).await;
            let finish = || async {
                match smf.table.get(&reference).await? {
                    Some(session) if session.is_releasing() => smf.finish_release(&session).await,
                    _ => Ok(()),
                }
            };
            if let Err(problem) = peer::with_retries(finish).await {
                event!(warn: smf.node, session = reference, "could not finish releasing {reference}: {problem}");
            }
        });
    }

    /// Steps 1e and 3b: the anchor releases the session, and commands the UE through the AMF or the V-SMF.
    pub(super) async fn release_by_network(
        self: &Arc<Self>,
        session: &Session,
        cause: Option<&str>,
        sm_cause: SmCause,
    ) -> Result<(), Problem> {
        let reference = &session.reference;
        let reason = cause.unwrap_or("no cause");
        event!(self.node, session = reference, cause = reason, "is releasing {reference} ({reason})");
        if session.serves_visited_smf() {
            let session = self.begin_release(reference, &Payload::default(), cause, false).await?;
            return self.release_through_visited_smf(&session, sm_cause, None).await;
        }
        let command = messages::release(session, sm_cause, messages::NO_PTI);
        let session = self.begin_release(reference, &command, cause, false).await?;
        // The AMF pages no UE for this, so one that has not answered soon is not going to.
        self.finish_release_after(reference, peer::answer_timeout(&self.node));
        match self.send_to_ue(&session, &command).await {
            Ok(()) => Ok(()),
            Err(_not_delivered) => self.finish_release(&session).await,
        }
    }

    /// At an H-SMF, steps 3a to 16 of 4.3.4.3. `pti` is the UE's, if it asked.
    pub(super) async fn release_through_visited_smf(
        &self,
        session: &Session,
        sm_cause: SmCause,
        pti: Option<u8>,
    ) -> Result<(), Problem> {
        // Whatever the V-SMF answers, the status notification that follows ends its context.
        let _ = self.release_at_visited_smf(session, sm_cause, pti).await;
        self.finish_release(session).await
    }

    /// Steps 7 and 10: the RAN or the UE has answered the command. They may do so in either order.
    pub(super) async fn take_release_answer(
        &self,
        reference: &Reference,
        answer: impl Fn(&mut Release),
    ) -> Result<(), Problem> {
        let note = |stored: &mut Session| {
            if let State::Releasing(release) = &mut stored.state {
                answer(release);
            }
        };
        let session = self.table.edit(reference, note).await?;
        match &session.state {
            State::Releasing(release) if !release.is_answered() || release.is_led_by_home => Ok(()),
            _ => self.finish_release(&session).await,
        }
    }

    /// Steps 11 to 15: tells the consumer, and frees what the session has.
    pub(super) async fn finish_release(&self, session: &Session) -> Result<(), Problem> {
        let cause = match &session.state {
            State::Releasing(release) => release.cause.as_deref(),
            _ => None,
        };
        let notification = StatusNotification::released(cause);
        // An AMF is told before the UDM is. In a home-routed session the UDM comes first (4.3.4.3 step 15d).
        if session.serves_amf() && session.is_anchored_here() {
            match peer::notify(&self.node, session.consumer.status(), &notification).await {
                Err(problem) if peer::is_transient(&problem) => self.report_release(session, notification),
                _ => self.node.forget(session.consumer.status()),
            }
            return self.release_resources(session).await;
        }
        self.release_resources(session).await?;
        self.report_release(session, notification);
        Ok(())
    }

    /// Ends a session with no word to its consumer. Its row goes last, so that after any failure
    /// another try finds what is left.
    pub(super) async fn release_resources(&self, session: &Session) -> Result<(), Problem> {
        self.detach(session).await?;
        let removed = self.table.remove(session).await?;
        // What was made for the session after the caller read it is known only to the stored copy.
        let has_more = |removed: &Session| {
            removed.anchor.has_more_than(&session.anchor) || removed.policy.is_some() && session.policy.is_none()
        };
        match removed.filter(has_more) {
            Some(removed) => self.detach(&removed).await,
            None => Ok(()),
        }
    }

    /// Steps 14 and 15, or at a V-SMF the release at home: ends what other NFs keep for the session.
    pub(super) async fn detach(&self, session: &Session) -> Result<(), Problem> {
        match &session.anchor {
            Anchor::Here { registration, sdm_subscription } => {
                if let Some(policy) = &session.policy {
                    self.delete_policy(policy).await?;
                }
                if let Some(subscription) = sdm_subscription {
                    self.unsubscribe(subscription).await?;
                }
                if let Some(registration) = registration {
                    self.deregister(registration).await?;
                }
                Ok(())
            }
            Anchor::Home { pdu_session: Some(pdu_session) } => self.release_at_home(session, pdu_session).await,
            Anchor::Home { pdu_session: None } => Ok(()),
        }
    }

    /// Tells the AMF or V-SMF, in the background, that a session has been released.
    pub(super) fn report_release(&self, session: &Session, notification: StatusNotification) {
        let node = self.node.clone();
        let status = session.consumer.status().clone();
        let reference = session.reference.clone();
        self.node.spawn_in_call(async move {
            if let Err(problem) = peer::with_retries(|| peer::notify(&node, &status, &notification)).await {
                let uri = status.uri();
                event!(warn: node, session = reference, "could not report the release of {reference} to {uri}: {problem}");
            }
            node.forget(&status);
        });
    }
}
