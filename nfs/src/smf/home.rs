//! A V-SMF's requests to the H-SMF of a home-routed session (TS 29.502 5.2.2.7 to 5.2.2.9).

use std::net::Ipv4Addr;

use http::{Method, StatusCode};
use sbi_common::{Cause, Discovery, Problem, Resource, call, ids::ApiRoot};
use serde::Deserialize;
use serde_json::json;

use super::{
    SERVICE, Smf,
    anchor::SessionRequest,
    session::{Anchor, Consumer, Session},
};
use crate::{
    cause,
    nas::{Grant, Message},
    peer, priority,
    reason::Decision,
    wire::{self, Ambr, PartRef, Qos, features},
};

/// The most H-SMFs that one request may have this SMF try.
const MAX_HOME_SMFS: usize = 4;

/// PduSessionCreatedData, and HsmfUpdatedData.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SessionData {
    ue_ipv4_address: Option<Ipv4Addr>,
    session_ambr: Option<Ambr>,
    qos_flows_setup_list: Vec<Flow>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Flow {
    qos_flow_profile: Option<Qos>,
}

impl SessionData {
    fn five_qi(&self) -> Option<u8> {
        Some(self.qos_flows_setup_list.first()?.qos_flow_profile.as_ref()?.five_qi)
    }

    fn grant(&self) -> Option<Grant> {
        Some(Grant {
            address: self.ue_ipv4_address?,
            five_qi: self.five_qi()?,
            ambr_mbps: self.session_ambr.as_ref()?.mbps()?,
        })
    }
}

/// An H-SMF's error goes to the AMF as it is, even a 503 or a 429 (6.4.2.1; TS 29.502 6.1.7.1).
fn relayed(problem: Problem) -> Problem {
    if peer::is_unreachable(&problem) {
        return peer::inbound("H-SMF", &problem).with("remoteError", false);
    }
    // It would read as a demand for the AMF's credentials, not ours.
    if problem.status() == StatusCode::UNAUTHORIZED {
        return peer::inbound("H-SMF", &problem);
    }
    call::decide(Decision::RemoteError);
    problem.with("remoteError", true)
}

impl Smf {
    /// Creates the session at the first of `uris` that answers, and stores it here.
    pub(super) async fn create_at_home(
        &self,
        session_request: SessionRequest,
        uris: &[String],
        n1: &Message,
    ) -> Result<Session, Problem> {
        let reference = &session_request.reference;
        let mut body = json!({
            "supi": reference.supi,
            "pduSessionId": reference.id,
            "dnn": session_request.dnn,
            "sNssai": session_request.slice,
            "vsmfId": self.node.instance_id(),
            "vsmfPduSessionUri": format!("{}/callbacks/sessions/{reference}", self.node.api_root()),
            "vcnTunnelInfo": reference.tunnel(),
            "servingNetwork": session_request.serving_network,
            "requestType": "INITIAL_REQUEST",
            "anType": wire::ACCESS,
            "ratType": wire::RAT,
            "maxIntegrityProtectedDataRateUl": "MAX_UE_RATE",
            "n1SmInfoFromUe": PartRef::n1(),
            "supportedFeatures": features::pdu_session(),
        });
        if let Consumer::Amf { amf, .. } = &session_request.consumer {
            body["amfNfId"] = json!(amf.instance);
        }
        let factors = Discovery::service(SERVICE)
            .plmn(self.home_of(&reference.supi)?)
            .snssai(session_request.slice)
            .dnn(&session_request.dnn);

        let mut sent = Err(wire::incorrect("/hSmfUri", "no H-SMF is named"));
        for uri in uris.iter().take(MAX_HOME_SMFS) {
            let (root, _) = ApiRoot::split(uri).map_err(|error| wire::incorrect("/hSmfUri", error))?;
            let service = Resource::new(format!("{root}/{SERVICE}/v1"), &factors)?;
            let request = self.node.request(Method::POST, &service, "/pdu-sessions").with_callback_binding();
            let request = request.related(&body, wire::n1_parts(n1.body.encode_for_home())).priority(priority::later());
            sent = peer::accepted(request.send().await);
            if !sent.as_ref().is_err_and(peer::is_unreachable) {
                call::decide(Decision::HomeRouted { smf: self.node.name_of(root.host()) });
                break;
            }
        }
        let reply = sent.map_err(relayed)?;
        let anchor = Anchor::Home { pdu_session: reply.resource()? };
        let Some(grant) = reply.related::<SessionData>().ok().and_then(|created| created.json.grant()) else {
            let _ = self.detach(&anchor).await;
            return Err(Problem::new(Cause::SYSTEM_FAILURE, "the H-SMF gave no IPv4 address, session AMBR or 5QI"));
        };
        self.admit(session_request.into_session(grant, anchor)).await
    }

    /// Passes on the UE's modification request, and gives the 5QI that the H-SMF grants.
    pub(super) async fn modify_at_home(&self, pdu_session: &mut Resource, n1: &Message) -> Result<Option<u8>, Problem> {
        let body = json!({ "requestIndication": "UE_REQ_PDU_SES_MOD", "pti": n1.transaction, "n1SmInfoFromUe": PartRef::n1() });
        let request = self.node.request(Method::POST, &*pdu_session, "/modify").with_callback_binding();
        let request = request.related(&body, wire::n1_parts(n1.body.encode_for_home())).priority(priority::later());
        let reply = peer::accepted(request.send().await).map_err(relayed)?;
        self.node.follow(pdu_session, &reply);
        if reply.status() == StatusCode::NO_CONTENT {
            return Ok(None);
        }
        let updated =
            reply.related::<SessionData>().map_err(|problem| Problem::new(cause::N1_SM_ERROR, problem.detail()))?;
        Ok(updated.json.five_qi())
    }

    pub(super) async fn release_at_home(&self, pdu_session: &Resource) -> Result<(), Problem> {
        peer::ended(self.node.request(Method::POST, pdu_session, "/release").json(&json!({})).send().await)
            .map_err(relayed)?;
        self.node.forget(pdu_session);
        Ok(())
    }
}
