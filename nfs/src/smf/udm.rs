//! The anchor's requests to the UDM (TS 29.503 5.2.2, 5.3.2).

use http::{Method, StatusCode};
use sbi_common::{
    Problem, Resource,
    ids::{NfType, PlmnId, Supi},
};
use serde_json::{Value, json};

use super::{
    Smf,
    session::{Anchor, Session},
    subscription::{self, SliceData, Subscription},
};
use crate::{
    cause, peer, priority,
    sdm::{self, Expiry},
    wire::{self, features},
};

/// The UDM's refusal as Nsmf_PDUSession words it.
fn refusal(problem: Problem) -> Problem {
    let denials = [cause::USER_NOT_FOUND, cause::UNKNOWN_5GS_SUBSCRIPTION, cause::ROAMING_NOT_ALLOWED];
    if problem.is(cause::DNN_NOT_ALLOWED) {
        Problem::new(cause::DNN_DENIED, problem.detail())
    } else if denials.into_iter().any(|denial| problem.is(denial)) {
        Problem::new(cause::SUBSCRIPTION_DENIED, problem.detail())
    } else {
        peer::inbound("UDM", &problem)
    }
}

impl Smf {
    pub(super) fn home_of(&self, supi: &Supi) -> Result<PlmnId, Problem> {
        wire::home_of(supi, self.node.plmn(), &self.config.partners).map_err(refusal)
    }

    /// Nudm_SDM_Get. The UDM is asked for the whole slice, because its 404 would not tell an
    /// unsubscribed DNN from an unsubscribed slice.
    pub(super) async fn fetch_subscription(&self, session: &Session) -> Result<Subscription, Problem> {
        let supi = &session.reference.supi;
        let slice = session.home_slice();
        let network = session.serving_network.map(|network| ("plmn-id", json!(network).to_string()));
        let query = wire::query([("single-nssai", json!(slice).to_string())].into_iter().chain(network));
        let udm = peer::udm("nudm-sdm", supi, self.home_of(supi)?);
        let request = self.node.request(Method::GET, &udm, format!("/nudm-sdm/v2/{supi}/sm-data{query}"));
        let slices = match peer::accepted(request.priority(priority::later()).send().await) {
            Ok(reply) => self.read_slices(&reply, session).map_err(refusal)?,
            Err(problem) if problem.is(cause::DATA_NOT_FOUND) => Vec::new(),
            Err(problem) => return Err(refusal(problem)),
        };
        Subscription::find(&slices, slice, &session.dnn)
    }

    /// SmSubsData, which is a list of slices, or an object with such a list beside shared data.
    fn read_slices(&self, reply: &sbi_common::client::Reply, session: &Session) -> Result<Vec<SliceData>, Problem> {
        let note_ignored = |name| peer::note_ignored(&self.node, reply, name);
        let mut json: Value = peer::read(&self.node, "UDM", reply)?.json;
        if json.get("singleNssai").is_some() {
            peer::tolerate(&self.node, "UDM", reply, "sm-data is one slice's object, not a list", "TS 29.503 6.1.3.8")?;
            json = json!([json]);
        } else if json.get("sharedSmSubsDataIds").is_some() {
            note_ignored("sharedSmSubsDataIds");
            json = json.get("individualSmSubsData").cloned().unwrap_or(json!([]));
        }
        let slices: Vec<SliceData> = peer::typed(&json)?;
        subscription::ignored(&slices, session.home_slice(), &session.dnn).into_iter().for_each(note_ignored);
        Ok(slices)
    }

    /// Nudm_SDM_Subscribe. Each session has a subscription of its own, so that no member need know of
    /// the UE's other sessions to end it.
    pub(super) async fn subscribe(&self, session: &Session, dnn: Option<&str>) -> Result<(Resource, Expiry), Problem> {
        let supi = &session.reference.supi;
        let mut body = json!({
            "nfInstanceId": self.node.instance_id(),
            "implicitUnsubscribe": true,
            "callbackReference": self.callback_uri(&session.reference, "/data-change", &NfType::UDM)?,
            "monitoredResourceUris": [format!("/nudm-sdm/v2/{supi}/sm-data")],
            "singleNssai": session.home_slice(),
            "plmnId": session.serving_network.unwrap_or(self.node.plmn()),
            "supportedFeatures": features::sdm(),
        });
        if let Some(dnn) = dnn {
            body["dnn"] = dnn.into();
        }
        sdm::subscribe(&self.node, supi, self.home_of(supi)?, &body, priority::later()).await.map_err(refusal)
    }

    /// Renews the SDM subscription of the session that is stored under `key`.
    pub(super) async fn renew(&self, key: &str) -> Result<Expiry, Problem> {
        let Some(session) = self.table.by_key(key).await? else { return Ok(None) };
        let Anchor::Here { sdm_subscription: Some(old), .. } = &session.anchor else { return Ok(None) };
        if let Some(expiry) = sdm::extend(&self.node, old).await? {
            return Ok(Some(expiry));
        }
        let subscription = self.fetch_subscription(&session).await?;
        let (new, expiry) = self.subscribe(&session, subscription.dnn.as_deref()).await?;
        let replace = |stored: &mut Session| {
            if let Anchor::Here { sdm_subscription, .. } = &mut stored.anchor {
                *sdm_subscription = Some(new.clone());
            }
        };
        self.table.edit(&session.reference, replace).await?;
        Ok(expiry)
    }

    pub(super) async fn unsubscribe(&self, subscription: &Resource) -> Result<(), Problem> {
        match peer::accepted(self.node.request(Method::DELETE, subscription, "").send().await) {
            Err(problem) if peer::is_transient(&problem) => Err(peer::inbound("UDM", &problem)),
            // A subscription that the UDM will not delete ends with the registration, or expires.
            _ => {
                self.node.forget(subscription);
                Ok(())
            }
        }
    }

    /// Nudm_UECM_Registration. There is none for a roamer's emergency session (TS 23.502 4.3.2.2.1 step 16c).
    pub(super) async fn register(&self, session: &Session) -> Result<Option<Resource>, Problem> {
        let supi = &session.reference.supi;
        let id = session.reference.id;
        if session.emergency && !supi.belongs_to(self.node.plmn()) {
            return Ok(None);
        }
        let mut body = json!({
            "smfInstanceId": self.node.instance_id(),
            "pduSessionId": id,
            "singleNssai": session.home_slice(),
            "dnn": session.dnn,
            "plmnId": self.node.plmn(),
            "deregCallbackUri": self.callback_uri(&session.reference, "/deregistration", &NfType::UDM)?,
            "supportedFeatures": features::uecm(),
        });
        if let Some(set) = &self.node.config().set {
            body["smfSetId"] = json!(set);
        }
        if session.emergency {
            body["emergencyServices"] = true.into();
        }
        let udm = peer::udm("nudm-uecm", supi, self.home_of(supi)?);
        let path = format!("/nudm-uecm/v1/{supi}/registrations/smf-registrations/{id}");
        let request = self.node.request(Method::PUT, &udm, &path).json(&body).with_callback_binding();
        let sent = request.priority(priority::later()).send().await;
        peer::accepted(sent).and_then(|reply| reply.resource()).map(Some).map_err(refusal)
    }

    pub(super) async fn deregister(&self, registration: &Resource) -> Result<(), Problem> {
        // This keeps the UDM from deleting what another SMF has since registered under the session's id.
        let owner = match &self.node.config().set {
            Some(set) => format!("?smf-set-id={set}"),
            None => format!("?smf-instance-id={}", self.node.instance_id()),
        };
        match peer::ended(self.node.request(Method::DELETE, registration, &owner).send().await) {
            Err(problem) if problem.status() != StatusCode::UNPROCESSABLE_ENTITY => Err(peer::inbound("UDM", &problem)),
            _ => {
                self.node.forget(registration);
                Ok(())
            }
        }
    }
}
