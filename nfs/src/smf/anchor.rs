//! The work of the SMF that anchors a session: the UDM's consent, and policy (TS 23.502 4.3.2.2).

use std::net::Ipv4Addr;

use http::{Method, StatusCode};
use sbi_common::{
    Problem, Resource,
    ids::{PlmnId, Snssai, Supi},
};
use serde::Deserialize;
use serde_json::json;

use super::{
    Smf,
    session::{Anchor, Consumer, Reference, Session},
};
use crate::{
    cause,
    nas::{self, Grant},
    peer, priority,
    wire::{self, SliceData, features},
};

/// What applies where no subscription says: IMS signalling's 5QI for an emergency, else best effort.
const EMERGENCY_5QI: u8 = 5;
const DEFAULT_5QI: u8 = 9;
const DEFAULT_AMBR_MBPS: u16 = 10;

/// The 5QIs that a UE may ask for: those with no guaranteed bit rate (TS 23.501 5.7.4).
const ALLOWED_5QIS: std::ops::RangeInclusive<u8> = 5..=9;

/// A request for a session, from an AMF or a V-SMF.
pub(super) struct SessionRequest {
    pub(super) reference: Reference,
    pub(super) slice: Snssai,
    pub(super) dnn: String,
    pub(super) emergency: bool,
    pub(super) session_type: u8,
    pub(super) serving_network: PlmnId,
    pub(super) consumer: Consumer,
}

impl SessionRequest {
    pub(super) fn into_session(self, grant: Grant, anchor: Anchor) -> Session {
        let Self { reference, slice, dnn, emergency, consumer, .. } = self;
        Session { reference, slice, dnn, emergency, grant, consumer, anchor }
    }
}

/// The SdmSubscription that the UDM confirms.
#[derive(Deserialize)]
struct Subscribed {
    expires: Option<String>,
}

/// The 5QI to give a UE that has asked for one.
pub(super) fn allow_5qi(requested: Option<u8>) -> Result<Option<u8>, Problem> {
    match requested {
        Some(five_qi) if !ALLOWED_5QIS.contains(&five_qi) => {
            Err(Problem::new(cause::N1_SM_ERROR, format!("5QI {five_qi} is not supported: ask for 5 to 9")))
        }
        _ => Ok(requested),
    }
}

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

    /// Authorizes, registers and stores a session. Every step can be repeated.
    pub(super) async fn anchor(&self, session_request: SessionRequest) -> Result<Session, Problem> {
        let supi = &session_request.reference.supi;
        let slice = session_request.slice;
        let dnn = &session_request.dnn;
        let home = self.home_of(supi)?;
        let grant = if session_request.emergency {
            Grant { address: Ipv4Addr::UNSPECIFIED, five_qi: EMERGENCY_5QI, ambr_mbps: DEFAULT_AMBR_MBPS }
        } else {
            self.subscribed(supi, slice, dnn, Some(session_request.serving_network)).await?
        };
        if !self.config.slices.contains(&slice)
            || !self.config.dnns.iter().any(|served| served.eq_ignore_ascii_case(dnn))
        {
            return Err(Problem::new(
                cause::DNN_NOT_SUPPORTED,
                format!("this SMF does not serve {dnn} in slice {slice}"),
            ));
        }
        if ![nas::IPV4, nas::IPV4V6].contains(&session_request.session_type) {
            return Err(Problem::new(cause::PDUTYPE_NOT_SUPPORTED, "this SMF has only IPv4 sessions"));
        }
        let registration = self.register_at_udm(&session_request, home).await.map_err(refusal)?;
        self.admit(session_request.into_session(grant, Anchor::Here { registration })).await
    }

    /// What the subscription grants, as yet with no address. The UDM is asked for the whole slice,
    /// because its 404 would not tell an unsubscribed DNN from an unsubscribed slice.
    pub(super) async fn subscribed(
        &self,
        supi: &Supi,
        slice: Snssai,
        dnn: &str,
        at: Option<PlmnId>,
    ) -> Result<Grant, Problem> {
        let network = at.map(|network| ("plmn-id", json!(network).to_string()));
        let query = wire::query([("single-nssai", json!(slice).to_string())].into_iter().chain(network));
        let udm = peer::udm("nudm-sdm", supi, self.home_of(supi)?);
        let path = format!("/nudm-sdm/v2/{supi}/sm-data{query}");
        let sent = self.node.request(Method::GET, &udm, &path).priority(priority::later()).send().await;
        let slices = match peer::accepted(sent).and_then(|reply| reply.json::<Vec<SliceData>>()) {
            Err(problem) if problem.is(cause::DATA_NOT_FOUND) => Vec::new(),
            other => other.map_err(refusal)?,
        };
        let denied = |cause, what: String| Problem::new(cause, format!("{supi} is not subscribed to {what}"));
        let data = slices.iter().find(|data| data.single_nssai == slice);
        let dnns = &data.ok_or_else(|| denied(cause::SNSSAI_DENIED, format!("slice {slice}")))?.dnn_configurations;
        let named =
            dnns.iter().find_map(|(name, configuration)| name.eq_ignore_ascii_case(dnn).then_some(configuration));
        let configuration =
            named.or(dnns.get("*")).ok_or_else(|| denied(cause::DNN_DENIED, format!("the DNN {dnn}")))?;
        Ok(Grant {
            address: Ipv4Addr::UNSPECIFIED,
            five_qi: configuration.qos.as_ref().map_or(DEFAULT_5QI, |qos| qos.five_qi),
            ambr_mbps: configuration.session_ambr.as_ref().and_then(wire::Ambr::mbps).unwrap_or(DEFAULT_AMBR_MBPS),
        })
    }

    /// Registers and subscribes at the UDM, or does neither.
    async fn register_at_udm(&self, session_request: &SessionRequest, home: PlmnId) -> Result<Resource, Problem> {
        let registration = self.register(session_request, home).await?;
        let subscribe = async {
            // An expiry means that another try of this request has replaced or ended the registration,
            // and so nothing would end the subscription (TS 29.503 6.1.6.2.3).
            if !session_request.emergency && self.subscribe(session_request, home).await?.expires.is_some() {
                self.register(session_request, home).await?;
                self.subscribe(session_request, home).await?;
            }
            Ok(())
        };
        if let Err(problem) = subscribe.await {
            let _ = self.deregister(&registration).await;
            return Err(problem);
        }
        Ok(registration)
    }

    async fn register(&self, session_request: &SessionRequest, home: PlmnId) -> Result<Resource, Problem> {
        let Reference { supi, id, .. } = &session_request.reference;
        let mut body = json!({
            "smfInstanceId": self.node.instance_id(),
            "pduSessionId": id,
            "singleNssai": session_request.slice,
            "dnn": session_request.dnn,
            "plmnId": self.node.plmn(),
            "supportedFeatures": features::uecm(),
        });
        if let Some(set) = &self.node.config().set {
            body["smfSetId"] = json!(set);
        }
        if session_request.emergency {
            body["emergencyServices"] = true.into();
        }
        let udm = peer::udm("nudm-uecm", supi, home);
        let path = format!("/nudm-uecm/v1/{supi}/registrations/smf-registrations/{id}");
        peer::accepted(
            self.node.request(Method::PUT, &udm, &path).json(&body).priority(priority::later()).send().await,
        )?
        .resource()
    }

    /// The UDM ends this subscription with the registration, so there is nothing to keep of it.
    async fn subscribe(&self, session_request: &SessionRequest, home: PlmnId) -> Result<Subscribed, Problem> {
        let supi = &session_request.reference.supi;
        let body = json!({
            "nfInstanceId": self.node.instance_id(),
            "implicitUnsubscribe": true,
            "uniqueSubscription": true,
            "callbackReference": format!("{}/callbacks/ues/{supi}/data-change", self.node.api_root()),
            "monitoredResourceUris": [format!("/nudm-sdm/v2/{supi}/sm-data")],
            "singleNssai": session_request.slice,
            "dnn": session_request.dnn,
            "plmnId": session_request.serving_network,
            "supportedFeatures": features::sdm(),
        });
        let udm = peer::udm("nudm-sdm", supi, home);
        let path = format!("/nudm-sdm/v2/{supi}/sdm-subscriptions");
        let request = self.node.request(Method::POST, &udm, &path).json(&body).with_callback_binding();
        peer::accepted(request.priority(priority::later()).send().await)?.json()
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
