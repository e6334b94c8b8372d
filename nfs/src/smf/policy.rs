//! A session's SM policy association, which its anchor keeps (TS 23.502 4.16.4 to 4.16.6; TS 29.512).

use std::{collections::BTreeMap, sync::Arc};

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::{HeaderMap, Method, StatusCode};
use sbi_common::{
    Discovery, Problem, call,
    client::Reply,
    ids::NfType,
    nas::SmCause,
    qos::{Ambr, Arp, QosProfile},
    server::Json,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Smf, messages,
    refusal::Refusal,
    session::{self, PolicyAssociation, Session, SubscribedQos},
};
use crate::{cause, grant::QosChange, peer, priority, wire};

const SERVICE: &str = "npcf-smpolicycontrol";

/// SmPolicyDecision.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Decision {
    /// A rule that is null has been withdrawn.
    sess_rules: BTreeMap<String, Option<SessionRule>>,
    pcc_rules: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SessionRule {
    auth_sess_ambr: Option<Ambr>,
    auth_def_qos: Option<DefaultQos>,
    ref_cond_data: Option<String>,
}

#[derive(Deserialize)]
struct DefaultQos {
    #[serde(rename = "5qi")]
    five_qi: Option<u8>,
    arp: Option<Arp>,
}

impl Decision {
    /// What is authorized after this decision. What it leaves out stays as it was.
    fn applied_to(&self, mut qos: SubscribedQos) -> SubscribedQos {
        let rules = self.sess_rules.values().flatten();
        if wire::is_set(&self.pcc_rules) || rules.clone().any(|rule| rule.ref_cond_data.is_some()) {
            call::finding(
                "PCC rules and conditional rules were ignored: a session has one QoS flow",
                "TS 29.512 4.2.6",
            );
        }
        for rule in rules.filter(|rule| rule.ref_cond_data.is_none()) {
            qos.ambr = rule.auth_sess_ambr.unwrap_or(qos.ambr);
            if let Some(DefaultQos { five_qi, arp }) = rule.auth_def_qos {
                qos.profile =
                    QosProfile { five_qi: five_qi.unwrap_or(qos.profile.five_qi), arp: arp.unwrap_or(qos.profile.arp) };
            }
        }
        qos
    }
}

fn subscribed_attributes(qos: SubscribedQos) -> Value {
    json!({ "subsSessAmbr": qos.ambr, "subsDefQos": { "5qi": qos.profile.five_qi, "arp": qos.profile.arp } })
}

/// The PCF's refusal as the consumer gets it. TS 29.502 has no cause of its own for one.
fn refusal(problem: Problem) -> Refusal {
    if problem.is(cause::POLICY_CONTEXT_DENIED) {
        return Refusal::new(cause::POLICY_CONTEXT_DENIED, SmCause::AUTHORIZATION_FAILED, problem.detail());
    }
    peer::inbound("PCF", &problem).into()
}

pub(super) fn routes() -> Router<Arc<Smf>> {
    Router::new()
        .route("/callbacks/policies/{reference}/update", post(updated))
        .route("/callbacks/policies/{reference}/terminate", post(terminated))
}

impl Session {
    /// A UE may not ask its way out of a 5QI that the PCF has put in place of the subscribed one.
    pub(super) fn check_policy_allows(&self, change: QosChange) -> Result<(), Refusal> {
        let authorized = self.policy.as_ref().map(|policy| policy.authorized.profile.five_qi);
        let imposed = authorized.filter(|&five_qi| self.subscribed.is_some_and(|qos| qos.profile.five_qi != five_qi));
        match imposed.zip(change.profile) {
            Some((imposed, wanted)) if wanted.five_qi != imposed => Err(Refusal::new(
                cause::N1_SM_ERROR,
                SmCause::UNSUPPORTED_5QI,
                format!("the PCF has set the 5QI to {imposed}"),
            )),
            _ => Ok(()),
        }
    }
}

impl Smf {
    /// Gives a new session the QoS that the PCF authorizes, or ends it. This follows the session's storing, since a PCF
    /// may need the UE's address.
    pub(super) async fn establish_policy(&self, session: Session) -> Result<Session, Refusal> {
        let is_due = session.policy.is_none() && session.state == session::State::Establishing && !session.emergency;
        let Some(subscribed) = session.subscribed.filter(|_| is_due) else { return Ok(session) };
        let association = match self.config.pcf.ask(Box::pin(self.create_policy(&session, subscribed))).await {
            Ok(Some(association)) => association,
            Ok(None) => return Ok(session),
            Err(problem) => {
                self.release_resources(&session).await?;
                return Err(refusal(problem));
            }
        };
        let SubscribedQos { ambr, profile } = association.authorized;
        let save = |stored: &mut Session| {
            stored.grant.apply(QosChange { ambr: Some(ambr), profile: Some(profile) });
            stored.policy = Some(association.clone());
        };
        let saved = self.table.edit(&session.reference, save).await;
        if saved.is_err() {
            let _ = self.delete_policy(&association).await;
        }
        Ok(saved?)
    }

    async fn create_policy(&self, session: &Session, subscribed: SubscribedQos) -> Result<PolicyAssociation, Problem> {
        let reference = &session.reference;
        let mut body = json!({
            "supi": reference.supi,
            "pduSessionId": reference.id,
            "pduSessionType": session.grant.session_type,
            "dnn": session.dnn,
            "sliceInfo": session.slice,
            "notificationUri": self.callbacks.uri(&format!("/callbacks/policies/{reference}"), self.node.plmn(), &NfType::PCF),
            "smfId": self.node.instance_id(),
            "suppFeat": "0",
        });
        json_patch::merge(&mut body, &subscribed_attributes(subscribed));
        // A merge leaves out what is null.
        let known = json!({
            "servingNetwork": session.serving_network,
            "ipv4Address": session.grant.ipv4(),
            "ipv6AddressPrefix": session.grant.ipv6.map(|address| format!("{}/64", crate::grant::ipv6_address(address, 0))),
            "accessType": session.ue_info.get("anType"),
            "ratType": session.ue_info.get("ratType"),
            "userLocationInfo": session.ue_info.get("ueLocation"),
        });
        json_patch::merge(&mut body, &known);

        let pcf = Discovery::service(SERVICE).supi(&reference.supi).dnn(&session.dnn);
        let request = self.node.request(Method::POST, &pcf, format!("/{SERVICE}/v1/sm-policies")).json(&body);
        let reply = peer::accepted(request.with_callback_binding().priority(priority::later()).send().await)?;
        let mut association =
            PolicyAssociation { resource: peer::created(&self.node, "PCF", &reply)?, authorized: subscribed };
        match reply.json::<Decision>() {
            Ok(decision) => association.authorized = decision.applied_to(subscribed),
            Err(problem) => return self.delete_policy(&association).await.and(Err(problem)),
        }
        Ok(association)
    }

    pub(super) async fn delete_policy(&self, association: &PolicyAssociation) -> Result<(), Problem> {
        let sent = self.node.request(Method::POST, &association.resource, "/delete").json(&json!({})).send().await;
        peer::ended(sent).map_err(|problem| peer::inbound("PCF", &problem))?;
        self.node.forget(&association.resource);
        Ok(())
    }

    /// With a PCF, a changed subscription is only a proposal: the PCF is told, and decides.
    pub(super) async fn report_subscription(
        &self,
        session: &Session,
        mut association: PolicyAssociation,
        subscribed: SubscribedQos,
    ) -> Result<(), Problem> {
        let mut body = subscribed_attributes(subscribed);
        body["repPolicyCtrlReqTriggers"] = json!(["SE_AMBR_CH", "DEF_QOS_CH"]);
        let sent = self.node.request(Method::POST, &association.resource, "/update").json(&body).send().await;
        let read = |reply: Reply| Ok((reply.json::<Decision>()?, reply));
        let (decision, reply) =
            peer::accepted(sent).and_then(read).map_err(|problem| peer::inbound("PCF", &problem))?;
        self.node.follow(&mut association.resource, &reply);
        self.enforce(session, association, &decision).await
    }

    /// Commands what a decision changes. That it is in force is stored last, so that a retry repeats what failed.
    async fn enforce(
        &self,
        session: &Session,
        mut association: PolicyAssociation,
        decision: &Decision,
    ) -> Result<(), Problem> {
        let old = association.authorized;
        let new = decision.applied_to(old);
        if new != old && !session.is_releasing() {
            let ambr = (new.ambr != old.ambr).then_some(new.ambr);
            let profile = (new.profile != old.profile).then_some(new.profile);
            self.modify_by_network(session, QosChange { ambr, profile }, messages::NO_PTI).await?;
        }
        association.authorized = new;
        self.table.edit_if_present(&session.reference, |stored| stored.policy = Some(association.clone())).await?;
        Ok(())
    }
}

/// SmPolicyNotification.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Notification {
    sm_policy_decision: Decision,
}

async fn updated(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    headers: HeaderMap,
    Json(notification): Json<Notification>,
) -> Result<StatusCode, Problem> {
    let session = smf.table.find(&reference, Session::is_anchored_here).await?;
    // The UE cannot take a modification before its accept, so the PCF must try again.
    let association = session.policy.clone().filter(|_| session.state != session::State::Establishing);
    let mut association = association
        .ok_or_else(|| Problem::new(cause::PENDING_TRANSACTION, "the session is still being established"))?;
    smf.node.rebind(&mut association.resource, &headers);
    Box::pin(smf.enforce(&session, association, &notification.sm_policy_decision)).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
struct TerminationNotification {
    cause: String,
}

/// A session cannot outlive its policy (TS 23.502 4.3.4.2 step 1b).
async fn terminated(
    State(smf): State<Arc<Smf>>,
    Path(reference): Path<String>,
    Json(notification): Json<TerminationNotification>,
) -> Result<StatusCode, Problem> {
    let session = smf.table.find(&reference, Session::is_anchored_here).await?;
    let (cause, sm_cause) = match notification.cause.as_str() {
        "REACTIVATION_REQUESTED" => ("REL_DUE_TO_REACTIVATION", SmCause::REACTIVATION_REQUESTED),
        "UE_SUBSCRIPTION" => ("REL_DUE_TO_SUBSCRIPTION_CHANGE", SmCause::REGULAR_DEACTIVATION),
        _ => ("REL_DUE_TO_UNSPECIFIED_REASON", SmCause::REGULAR_DEACTIVATION),
    };
    Box::pin(smf.release_by_network(&session, Some(cause), sm_cause)).await?;
    Ok(StatusCode::NO_CONTENT)
}
