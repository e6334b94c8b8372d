//! The steps around a registration at the UDM that need an AUSF, an NSSF or a PCF (TS 23.502 4.2.2.2.2).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use http::{Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Problem, Resource, call,
    ids::{NfType, Supi},
    server::Json,
};
use serde_json::{Map, Value, json};

use super::{
    Amf, Completed,
    context::{Admission, UeContext},
};
use crate::{
    peer, priority,
    ue::{Class, Procedure, UeCommand},
    wire,
};

pub(super) fn callbacks() -> Router<Arc<Amf>> {
    Router::new()
        .route("/callbacks/ues/{supi}/policies/{token}/update", post(policy_updated))
        .route("/callbacks/ues/{supi}/policies/{token}/terminate", post(policy_terminated))
}

impl Amf {
    /// A whole registration, initial or for mobility.
    pub(super) async fn admit(&self, command: &UeCommand, old: Option<UeContext>) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let home = wire::home_of(supi, self.node.plmn(), &self.config.partners)?;
        // Step 9. Until it has succeeded, nothing that is stored for the SUPI is touched.
        let authenticated = Box::pin(self.authenticate(supi, home)).await?;
        let remark = match &authenticated {
            Some(authenticated) if authenticated.was_resynchronised => ", authenticated after resynchronising",
            Some(_) => ", authenticated by 5G AKA",
            None => "",
        };
        let mut admission =
            Admission { authentication: authenticated.map(|it| it.confirmation), ..Admission::default() };

        let admit = async {
            if command.class != Some(Class::Emergency) {
                admission.slices = self.select_slices(supi, home).await?;
            }
            if let Some(old) = &old {
                // If it cannot be deleted, the PCF learns from the new association that it is over.
                let _ = self.end_policy(&old.admission).await;
            }
            match command.procedure {
                Procedure::Move => Box::pin(self.move_in(command, old, &mut admission)).await,
                _ => Box::pin(self.register_with_policy(command, old, &mut admission)).await,
            }
        };
        match admit.await {
            Ok(summary) => Ok((format!("{summary}{remark}"), None)),
            Err(problem) => {
                let _ = self.end_admission(&admission).await;
                Err(problem)
            }
        }
    }

    /// Steps 14 to 16: the UDM, and then the PCF.
    pub(super) async fn register_with_policy(
        &self,
        command: &UeCommand,
        old: Option<UeContext>,
        admission: &mut Admission,
    ) -> Result<String, Problem> {
        let supi = &command.supi;
        let (summary, _) = self.register(command, old).await?;
        let finish = async {
            if command.class != Some(Class::Emergency) {
                admission.am_policy = self.config.pcf.ask(self.create_policy(supi)).await?;
            }
            if admission.is_empty() {
                return Ok(());
            }
            let save = |context: &mut UeContext| {
                context.admission = admission.clone();
                Ok(())
            };
            self.edit(supi, save).await
        };
        if let Err(problem) = finish.await {
            let _ = Box::pin(self.deregister(supi, self.context(supi).await?)).await;
            return Err(problem);
        }
        Ok(summary)
    }

    /// TS 23.502 4.16.1.2.
    async fn create_policy(&self, supi: &Supi) -> Result<Resource, Problem> {
        let here = self.node.plmn();
        // The token tells this association from the UE's earlier ones, whose deletion may still be under way.
        let callback = format!("/callbacks/ues/{supi}/policies/{}", fastrand::u32(..));
        let body = json!({
            "supi": supi,
            "notificationUri": self.callbacks.uri(&callback, here, &NfType::PCF),
            "accessType": wire::ACCESS,
            "ratType": wire::RAT,
            "servingPlmn": here,
            "guami": self.guami(),
            "suppFeat": "0",
        });
        let pcf = Discovery::service("npcf-am-policy-control").supi(supi);
        let request = self.node.request(Method::POST, &pcf, "/npcf-am-policy-control/v1/policies").json(&body);
        let reply = peer::accepted(request.with_callback_binding().priority(priority::later()).send().await)?;
        peer::created(&self.node, "PCF", &reply)
    }

    async fn delete(&self, resource: Option<&Resource>) -> Result<(), Problem> {
        let Some(resource) = resource else { return Ok(()) };
        peer::ended(self.node.request(Method::DELETE, resource, "").send().await)?;
        self.node.forget(resource);
        Ok(())
    }

    pub(super) async fn end_policy(&self, admission: &Admission) -> Result<(), Problem> {
        self.delete(admission.am_policy.as_ref()).await
    }

    /// Ends the policy association, and has the AUSF remove the authentication's result (TS 29.509 5.2.2.2.5).
    pub(super) async fn end_admission(&self, admission: &Admission) -> Result<(), Problem> {
        let policy = self.end_policy(admission).await;
        policy.and(self.delete(admission.authentication.as_ref()).await)
    }

    /// As [`end_admission`](Self::end_admission), when the UDM has ended the registration for this reason.
    pub(super) async fn end_admission_for(&self, admission: &Admission, reason: &str) -> Result<(), Problem> {
        // The authentication at the UE's new AMF has replaced this one.
        if ["UE_INITIAL_REGISTRATION", "UE_REGISTRATION_AREA_CHANGE"].contains(&reason) {
            admission.authentication.as_ref().inspect(|replaced| self.node.forget(replaced));
            return self.end_policy(admission).await.map_err(|problem| peer::inbound("PCF", &problem));
        }
        self.end_admission(admission).await.map_err(|problem| peer::inbound("PCF or AUSF", &problem))
    }

    /// Ends a registered UE's policy association, and leaves the UE registered.
    pub(super) async fn give_up_policy(&self, supi: &Supi, admission: &Admission) -> Result<(), Problem> {
        self.end_policy(admission).await?;
        let forget = |context: &mut UeContext| {
            Ok(context.admission.am_policy.take_if(|it| admission.am_policy.as_ref() == Some(it)))
        };
        self.edit(supi, forget).await.map(drop)
    }

    async fn admission_with_policy(&self, supi: &Supi) -> Result<Admission, Problem> {
        let admission = self.context(supi).await?.map(|context| context.admission);
        let lacking = || Problem::new(Cause::RESOURCE_CONTEXT_NOT_FOUND, format!("{supi} has no AM policy here"));
        admission.filter(|admission| admission.am_policy.is_some()).ok_or_else(lacking)
    }
}

async fn policy_updated(
    State(amf): State<Arc<Amf>>,
    Path((supi, _)): Path<(String, String)>,
    Json(update): Json<Map<String, Value>>,
) -> Result<StatusCode, Problem> {
    amf.admission_with_policy(&wire::variable(&supi, "{supi}")?).await?;
    for name in
        ["servAreaRes", "rfsp", "ueAmbr", "smfSelInfo", "pras"].into_iter().filter(|name| update.contains_key(*name))
    {
        call::finding(format!("{name} was ignored: this AMF enforces no AM policy"), "TS 29.507 4.2.4.2");
    }
    Ok(StatusCode::NO_CONTENT)
}

/// TS 23.502 4.16.3.2: the PCF asks, and the AMF deletes the association once it has answered.
async fn policy_terminated(
    State(amf): State<Arc<Amf>>,
    Path((supi, _)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    let supi: Supi = wire::variable(&supi, "{supi}")?;
    let admission = amf.admission_with_policy(&supi).await?;
    amf.node.clone().spawn_in_call(async move {
        if let Err(problem) = peer::with_retries(|| amf.give_up_policy(&supi, &admission)).await {
            sbi_common::event!(warn: amf.node, supi = supi, "could not end the AM policy of {supi}: {problem}");
        }
    });
    Ok(StatusCode::NO_CONTENT)
}
