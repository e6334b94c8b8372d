//! The server side of n32f-process.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use sbi_common::{Cause, Problem, Response, admin::PrinsNote, call, message};

use super::{Crossed, NOTE, reject};
use crate::{
    Addressed,
    n32c::Context,
    prins::{Arrival, Carriers, Protected, Rejection, view},
    relation::Relation,
};

impl Relation {
    /// Opens a request, has `serve` answer it, and protects the answer.
    pub(crate) async fn receive<F: Future<Output = Result<Response, Problem>>>(
        self: &Arc<Self>,
        context: &Context,
        arrival: &Arrival<'_>,
        came_by_ipx: bool,
        serve: impl FnOnce(Addressed) -> F,
    ) -> Result<Response, Problem> {
        let session = context.session.as_ref().ok_or_else(|| reject(Rejection::UnknownContext))?;
        let message_id = &arrival.block.meta_data.message_id;
        let own = self.terms.ipx.as_ref();
        let opened = session
            .open_request(arrival, Carriers { own, came_by_own: came_by_ipx, theirs: &context.their_ipxs.load() })
            .map_err(|rejection| {
                self.condemn(&rejection, message_id, context);
                // The sender of a direct hop has noted more than we could.
                if came_by_ipx {
                    note(refused(arrival));
                }
                reject(rejection)
            })?;
        let mut shown = call::is_recorded().then(|| {
            let mut shown = PrinsNote::default();
            shown.request = view::of_request(&opened.message, arrival.visible, &opened.secret);
            shown.request.modifications = view::modifications(arrival.envelope);
            shown
        });
        // The response goes back the way the request came, so its first IPX is the request's last.
        let ipx = opened.signers.last().map(|(ipx, _)| ipx.clone());
        call::decide(Crossed::Opened { suite: session.suite, signers: opened.signers });

        let mut response = match serve(opened.message).await {
            // TS 29.573 makes this an error of n32f-process itself. It names PLMNs and nothing else.
            Err(problem) if problem.is(Cause::PLMNID_MISMATCH) => {
                shown.into_iter().for_each(note);
                return Err(problem);
            }
            outcome => outcome.unwrap_or_else(|problem| self.own_error(problem)),
        };
        let protect =
            |response: &Response| session.protect_response(response, message_id, ipx.as_deref(), &self.classifier);
        let protected = protect(&response).or_else(|why| {
            let detail = format!("the SEPP cannot pass on the NF's response: {why}");
            response = self.own_error(Problem::new(Cause::INBOUND_SERVER_ERROR, detail));
            protect(&response)
        });
        self.rekey_if_due(context, session);
        let Protected { body, visible, secret, .. } =
            protected.map_err(|why| Problem::new(Cause::SYSTEM_FAILURE, why.to_string()))?;
        if let Some(mut shown) = shown.take() {
            shown.response = Some(view::of_response(&response, &visible, &secret));
            note(shown);
        }
        let mut outer = Response::new(body);
        outer.headers_mut().insert(CONTENT_TYPE, message::JSON);
        Ok(outer)
    }

    /// An error of ours inside a protected response, where the server cannot sign it (TS 29.500 6.10.8.2).
    fn own_error(&self, problem: Problem) -> Response {
        problem.header(http::header::SERVER, format!("SEPP-{}", self.terms.own_fqdn)).into()
    }
}

/// A refused message has no clear form, but what the IPX did to it is worth seeing.
fn refused(arrival: &Arrival) -> PrinsNote {
    let mut shown = PrinsNote::default();
    shown.request = view::of_refused(arrival);
    shown
}

fn note(shown: PrinsNote) {
    if let Ok(shown) = serde_json::to_value(shown) {
        call::note(NOTE, shown);
    }
}
