//! PDU session modification (TS 23.502 4.3.3). A change is stored before it is commanded, and taken
//! back if the UE or the RAN refuses it.

use sbi_common::{
    Problem,
    nas::{Message, SmCause},
};

use super::{
    Smf, messages,
    refusal::Refusal,
    session::{Reference, Session},
    subscription,
};
use crate::{cause, grant::QosChange, peer};

impl Smf {
    /// Step 1a at the anchor: judges the UE's request, and stores what it changes.
    pub(super) async fn grant_modification(
        &self,
        session: &Session,
        request: &Message,
    ) -> Result<(Session, QosChange), Refusal> {
        if session.is_releasing() {
            return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::WRONG_STATE, "the session is being released"));
        }
        let change = subscription::requested_change(&session.grant, request)?;
        session.check_policy_allows(change)?;
        Ok((self.begin_modification(&session.reference, change).await?, change))
    }

    async fn begin_modification(&self, reference: &Reference, change: QosChange) -> Result<Session, Problem> {
        let begin = |stored: &mut Session| {
            stored.before_modification = Some(stored.grant);
            stored.grant.apply(change);
        };
        self.table.edit(reference, begin).await
    }

    /// Steps 1b to 1d: a change that the network, or this V-SMF's H-SMF, has decided on.
    pub(super) async fn modify_by_network(&self, session: &Session, change: QosChange, pti: u8) -> Result<(), Problem> {
        let session = self.begin_modification(&session.reference, change).await?;
        self.command_modification(&session, change, pti).await
    }

    /// Step 3b: sends the command for a change that is stored, through the AMF or the V-SMF.
    pub(super) async fn command_modification(
        &self,
        session: &Session,
        change: QosChange,
        pti: u8,
    ) -> Result<(), Problem> {
        let (peer, sent) = if session.serves_amf() {
            ("AMF", self.send_to_ue(session, &messages::modification(session, change, pti, None)).await)
        } else {
            ("V-SMF", self.modify_at_visited_smf(session, change, pti).await)
        };
        match &sent {
            // A V-SMF answers only after the UE has. An AMF passes the UE's answer on later.
            Ok(()) if session.serves_visited_smf() => self.end_modification(&session.reference, true).await?,
            // With no answer, the UE may well have the command.
            Err(problem) if !peer::is_unreachable(problem) => self.end_modification(&session.reference, false).await?,
            _ => {}
        }
        sent.map_err(|problem| peer::inbound(peer, &problem))
    }

    /// Steps 7 and 11.
    pub(super) async fn end_modification(&self, reference: &Reference, is_accepted: bool) -> Result<(), Problem> {
        let end = |stored: &mut Session| {
            if let Some(before) = stored.before_modification.take().filter(|_| !is_accepted) {
                stored.grant = before;
            }
        };
        self.table.edit_if_present(reference, end).await.map(drop)
    }
}
