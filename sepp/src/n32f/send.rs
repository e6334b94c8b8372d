//! The client side of N32-f.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use http::{StatusCode, header::VIA};
use sbi_common::{Cause, Problem, Response, admin::PrinsNote, call, client::SendError, headers::name};

use super::{Crossed, NOTE, process_request};
use crate::{
    Addressed,
    addressed::copy,
    content,
    edge::Refusal,
    n32c::{CONTEXT_NOT_FOUND, Context, Renewal},
    prins::{Arrival, Carriers, Opened, Protected, Rejection, Session, arrive, view},
    relation::{HANDSHAKE_WAIT, Relation},
};

enum Failure {
    /// The partner says that it has no such context, and so has done nothing with the request.
    ContextLost,
    Other(Problem),
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Other(problem)
    }
}

impl Relation {
    /// Sends a request to the partner, and gives the response of the NF behind it.
    pub(crate) async fn send(
        self: &Arc<Self>,
        context: &Arc<Context>,
        addressed: &Addressed,
    ) -> Result<Response, Problem> {
        match self.send_once(context, addressed).await {
            Ok(response) => return Ok(response),
            Err(Failure::Other(problem)) => return Err(problem),
            Err(Failure::ContextLost) => self.renew(context, Renewal::Doubt),
        }
        let lost = || self.unreachable("it had lost the N32 context");
        // An IPX could say so falsely, to have a request served twice in spite of the replay window.
        if self.ipx.is_some() && context.session.is_some() {
            return Err(lost());
        }
        let replaced = self.until(|link| link.current().is_none_or(|it| !Arc::ptr_eq(&it, context)).then_some(()));
        tokio::time::timeout(HANDSHAKE_WAIT, replaced).await.map_err(|_| lost())?;
        let context = self.live().map_err(Refusal::raise)?;
        call::decide(Crossed::Resent { partner: self.name.clone() });
        self.send_once(&context, addressed).await.map_err(|failure| match failure {
            Failure::ContextLost => lost(),
            Failure::Other(problem) => problem,
        })
    }

    async fn send_once(self: &Arc<Self>, context: &Context, addressed: &Addressed) -> Result<Response, Failure> {
        match &context.session {
            Some(session) => self.send_protected(context, session, addressed).await,
            None => self.send_as_it_is(context, addressed).await,
        }
    }

    async fn send_as_it_is(&self, context: &Context, addressed: &Addressed) -> Result<Response, Failure> {
        let (target, mut request) = (&addressed.target, copy(&addressed.request));
        if context.agreement.target_api_root {
            request.headers_mut().insert(name::TARGET_API_ROOT, target.header_value());
        } else {
            let uri = target.join(&addressed.path());
            *request.uri_mut() = uri.map_err(|error| Refusal::Malformed(error.to_string()).raise())?;
        }
        call::decide(Crossed::Tls { partner: self.name.clone() });
        self.counts.sent.fetch_add(1, Relaxed);
        let response = self.n32f.wire.send(&self.n32f.api_root, request).await;
        let response = response.map_err(|error| self.not_delivered(error, Some(context)))?;
        // NFs have a cause of the same name, but what a SEPP relays bears its Via (TS 29.500 6.10.8.3).
        let is_own = || !response.headers().contains_key(VIA);
        if says_context_is_lost(&response) && is_own() { Err(Failure::ContextLost) } else { Ok(response) }
    }

    async fn send_protected(
        self: &Arc<Self>,
        context: &Context,
        session: &Session,
        addressed: &Addressed,
    ) -> Result<Response, Failure> {
        let ipx = self.terms.ipx.as_ref().map(|ipx| ipx.id.as_str());
        let protected = session.protect_request(addressed, ipx, &self.classifier);
        self.rekey_if_due(context, session);
        let protected = protected.map_err(|why| Refusal::from(why).raise())?;
        call::decide(Crossed::Protected { partner: self.name.clone(), suite: session.suite, by_ipx: ipx.is_some() });
        self.counts.sent.fetch_add(1, Relaxed);

        let hop = self.ipx.as_ref().map_or(&self.n32f, |ipx| &ipx.hop);
        let outer = process_request(protected.body.clone(), addressed.request.headers());
        let note = |response: Option<&Response>| Some((NOTE, self.note(context, addressed, &protected, response)?));
        let response = hop.wire.send_noted(&hop.api_root, outer, note).await;
        let mut response = response.map_err(|error| self.not_delivered(error, ipx.is_none().then_some(context)))?;
        if says_context_is_lost(&response) {
            return Err(Failure::ContextLost);
        }
        if response.status() != StatusCode::OK {
            return Err(self.not_processed(&response).into());
        }
        let mut body = std::mem::take(response.body_mut());
        content::decode(response.headers_mut(), &mut body, self.node.config().limits.body_bytes)
            .map_err(|problem| self.unreachable(problem.detail()))?;
        match self.open_response(context, &protected, &body, |opened, _| opened.message) {
            Ok(response) => Ok(response),
            Err(rejection) => {
                self.condemn(&rejection, &protected.message_id, context);
                let problem = Problem::new(Cause::INBOUND_SERVER_ERROR, format!("the SEPP {rejection}"));
                call::decide(rejection);
                Err(problem.into())
            }
        }
    }

    fn open_response<T>(
        &self,
        context: &Context,
        request: &Protected,
        body: &[u8],
        take: impl FnOnce(Opened<Response>, &Arrival) -> T,
    ) -> Result<T, Rejection> {
        let session = context.session.as_ref().ok_or(Rejection::UnknownContext)?;
        let (own, theirs) = (self.terms.ipx.as_ref(), context.their_ipxs.load());
        let carriers = Carriers { own, came_by_own: own.is_some(), theirs: &theirs };
        arrive(body, |arrival| Ok(take(session.open_response(arrival, &request.message_id, carriers)?, arrival)))
    }

    /// The `prins` note of a recorded hop. Only such hops pay for opening the response a second time.
    fn note(
        &self,
        context: &Context,
        addressed: &Addressed,
        sent: &Protected,
        answer: Option<&Response>,
    ) -> Option<serde_json::Value> {
        let mut note = PrinsNote::default();
        note.request = view::of_request(addressed, &sent.visible, &sent.secret);
        let show = |opened: Opened<Response>, arrival: &Arrival| {
            let mut view = view::of_response(&opened.message, arrival.visible, &opened.secret);
            view.modifications = view::modifications(arrival.envelope);
            view
        };
        note.response = answer.and_then(|answer| self.open_response(context, sent, answer.body(), show).ok());
        serde_json::to_value(note).ok()
    }

    /// `direct` is the context, if the failure was of the partner itself and not of an IPX.
    fn not_delivered(&self, error: SendError, direct: Option<&Context>) -> Problem {
        match (&error, direct) {
            (SendError::Withheld(_), _) => return error.into(),
            (SendError::Connect(_), Some(context)) if self.initiates => self.renew(context, Renewal::Doubt),
            _ => {}
        }
        self.unreachable(&error.to_string())
    }

    /// An error on n32f-process itself is not protected, and anyone on the path may have written it. So only
    /// its status, cause and detail are passed on, and only if it is an error.
    fn not_processed(&self, response: &Response) -> Problem {
        let (status, theirs) = (response.status(), Problem::from_response(response));
        if !status.is_client_error() && !status.is_server_error() {
            return self.unreachable(&format!("n32f-process was answered with {status}"));
        }
        let mut problem =
            Problem::of_status(status, format!("N32-f to {} failed: {:.400}", self.name, theirs.detail()));
        if let Some(cause) = theirs.cause() {
            problem = problem.with("cause", cause);
        }
        match response.headers().get(http::header::RETRY_AFTER) {
            Some(delay) => problem.header(http::header::RETRY_AFTER, delay.clone()),
            None => problem,
        }
    }

    fn unreachable(&self, why: &str) -> Problem {
        self.fail(format!("could not forward to {}: {why}", self.name));
        Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, format!("the SEPP could not forward to {}: {why}", self.name))
    }
}

fn says_context_is_lost(response: &Response) -> bool {
    response.status() == CONTEXT_NOT_FOUND.status() && Problem::from_response(response).is(CONTEXT_NOT_FOUND)
}
