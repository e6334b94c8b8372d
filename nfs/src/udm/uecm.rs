//! Nudm_UEContextManagement: which AMF and SMFs serve a UE (TS 29.503 5.3).

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::get,
};
use http::{HeaderMap, StatusCode};
use sbi_common::{
    Problem, call,
    ids::{NfType, PlmnId, Snssai, Supi},
    server::{Json, MergePatch, Query},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    Udm,
    record::{AmfRegistration, Record, ServingAmf, SmfRegistration, flag},
    user,
};
use crate::{
    cause,
    guami::Guami,
    reason::Decision,
    wire::{self, features},
};

pub(super) fn routes() -> Router<Arc<Udm>> {
    Router::new()
        .route("/{ue}/registrations/amf-3gpp-access", get(get_amf).put(register_amf).patch(modify_amf))
        .route("/{ue}/registrations/smf-registrations", get(list_smfs))
        .route("/{ue}/registrations/smf-registrations/{session}", get(get_smf).put(register_smf).delete(deregister_smf))
}

impl Udm {
    /// Whether the subscriber may be served in that network, and on that DNN.
    fn admit(
        &self,
        supi: &Supi,
        record: &Record,
        at: PlmnId,
        dnn: Option<&str>,
        emergency: bool,
    ) -> Result<(), Problem> {
        let subscription = self.subscription(supi, record)?;
        if !subscription.enabled {
            return Err(Problem::new(cause::UNKNOWN_5GS_SUBSCRIPTION, format!("{supi} has no 5G subscription")));
        }
        if emergency {
            return Ok(());
        }
        if !subscription.roaming && at != self.node.plmn() {
            return Err(Problem::new(cause::ROAMING_NOT_ALLOWED, format!("{supi} may not roam in {at}")));
        }
        match dnn.filter(|dnn| subscription.dnn(dnn).is_none()) {
            Some(dnn) => Err(Problem::new(cause::DNN_NOT_ALLOWED, format!("{supi} is not subscribed to {dnn}"))),
            None => Ok(()),
        }
    }

    /// The record of a subscriber that exists.
    async fn registrations(&self, ue: &str) -> Result<Record, Problem> {
        let supi = user(ue)?;
        let record = self.record(&supi).await?;
        self.subscription(&supi, &record)?;
        Ok(record)
    }

    fn location(&self, supi: &Supi, name: &str) -> String {
        format!("{}/nudm-uecm/v1/{supi}/registrations/{name}", self.node.api_root())
    }
}

fn unregistered(what: &str) -> Problem {
    Problem::new(cause::CONTEXT_NOT_FOUND, format!("no such {what} is registered for the UE"))
}

async fn register_amf(
    State(udm): State<Arc<Udm>>,
    Path(ue): Path<String>,
    headers: HeaderMap,
    Json(mut registration): Json<AmfRegistration>,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let uri = &registration.dereg_callback_uri;
    let callback = udm.node.callback(uri, "Nudm_UECM_DeregistrationNotification", NfType::AMF, &headers)?;
    registration.supported_features =
        registration.supported_features.map(|theirs| theirs.intersection(&features::uecm()));
    let guami = registration.guami;
    let emergency = flag(&registration.rest, "emergencyRegistrationInd");
    let initial = flag(&registration.rest, "initialRegistrationInd");
    let body = json!(registration);
    let new = ServingAmf { registration, callback };

    let register = |record: &mut Record| {
        udm.admit(&supi, record, guami.plmn_id, None, emergency)?;
        let old = record.set_amf(Some(new.clone()));
        let is_first = old.is_none();
        // Members of one set share the UE's context, so there is nothing for the old one to remove.
        let displaced = old.filter(|old| !old.registration.guami.same_set(guami)).map(|old| {
            let instance = old.registration.amf_instance_id;
            record.queue_deregistration(
                old,
                if initial { "UE_INITIAL_REGISTRATION" } else { "UE_REGISTRATION_AREA_CHANGE" },
            );
            instance
        });
        Ok((is_first, displaced, record.notices.clone()))
    };
    let (is_first, displaced, notices) = udm.edit(&supi, register).await?;

    if let Some(amf) = displaced {
        call::decide(Decision::Displaced { amf: udm.node.name_of(&amf.to_string()) });
    }
    for pending in notices {
        udm.node.spawn_in_call(Arc::clone(&udm).deliver_with_retries(supi.clone(), pending));
    }
    Ok(wire::stored(is_first, udm.location(&supi, "amf-3gpp-access"), body))
}

async fn get_amf(State(udm): State<Arc<Udm>>, Path(ue): Path<String>) -> Result<Json<AmfRegistration>, Problem> {
    Ok(Json(udm.registrations(&ue).await?.amf.ok_or_else(|| unregistered("AMF"))?.registration))
}

/// Amf3GppAccessRegistrationModification.
#[derive(Deserialize)]
struct Modification {
    guami: Guami,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

const MODIFIABLE: [&str; 6] =
    ["pei", "imsVoPs", "backupAmfInfo", "epsInterworkingInfo", "ueSrvccCapability", "ueMINTCapability"];

async fn modify_amf(
    State(udm): State<Arc<Udm>>,
    Path(ue): Path<String>,
    headers: HeaderMap,
    MergePatch(patch): MergePatch<Modification>,
) -> Result<StatusCode, Problem> {
    let supi = user(&ue)?;
    let modify = |record: &mut Record| {
        udm.subscription(&supi, record)?;
        let amf = record.amf.as_mut().ok_or_else(|| unregistered("AMF"))?;
        if !amf.registration.guami.same_set(patch.guami) {
            return Err(Problem::new(cause::INVALID_GUAMI, format!("{supi} is registered at an AMF of another set")));
        }
        if flag(&patch.rest, "purgeFlag") {
            record.set_amf(None);
            return Ok(StatusCode::NO_CONTENT);
        }
        udm.node.rebind(&mut amf.callback, &headers);
        for (name, value) in patch.rest.iter().filter(|(name, _)| MODIFIABLE.contains(&name.as_str())) {
            if value.is_null() || value.as_array().is_some_and(Vec::is_empty) {
                amf.registration.rest.remove(name);
            } else {
                json_patch::merge(amf.registration.rest.entry(name).or_insert(Value::Null), value);
            }
        }
        Ok(StatusCode::NO_CONTENT)
    };
    udm.edit(&supi, modify).await
}

const SESSION: &str = "{pduSessionId}";

async fn register_smf(
    State(udm): State<Arc<Udm>>,
    Path((ue, session)): Path<(String, String)>,
    Json(mut registration): Json<SmfRegistration>,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let session = wire::session_id(wire::variable(&session, SESSION)?, SESSION)?;
    if registration.pdu_session_id != session {
        return Err(wire::incorrect("/pduSessionId", "it is not the one in the URI"));
    }
    registration.supported_features =
        registration.supported_features.map(|theirs| theirs.intersection(&features::uecm()));
    let register = |record: &mut Record| {
        let emergency = flag(&registration.rest, "emergencyServices");
        // An H-SMF gives its own PLMN, so only the AMF's shows that the UE is roaming.
        let serving = record.amf.as_ref().map(|amf| amf.registration.guami.plmn_id);
        let at = serving.filter(|plmn| *plmn != udm.node.plmn()).unwrap_or(registration.plmn_id);
        udm.admit(&supi, record, at, registration.dnn.as_deref(), emergency)?;
        Ok(record.set_smf(session, Some(registration.clone())))
    };
    let replaced = udm.edit(&supi, register).await?;
    let location = udm.location(&supi, &format!("smf-registrations/{session}"));
    Ok(wire::stored(!replaced, location, json!(registration)))
}

async fn get_smf(
    State(udm): State<Arc<Udm>>,
    Path((ue, session)): Path<(String, String)>,
) -> Result<Json<SmfRegistration>, Problem> {
    let session = wire::variable(&session, SESSION)?;
    udm.registrations(&ue).await?.smfs.remove(&session).map(Json).ok_or_else(|| unregistered("SMF"))
}

async fn list_smfs(State(udm): State<Arc<Udm>>, Path(ue): Path<String>, query: Query) -> Result<Json<Value>, Problem> {
    let slice = query.json::<Snssai>("single-nssai")?;
    let dnn = query.get("dnn");
    let matches = |smf: &SmfRegistration| {
        slice.is_none_or(|slice| slice == smf.single_nssai) && dnn.is_none_or(|dnn| smf.dnn.as_deref() == Some(dnn))
    };
    let list = Vec::from_iter(udm.registrations(&ue).await?.smfs.into_values().filter(matches));
    if list.is_empty() {
        return Err(unregistered("SMF"));
    }
    Ok(Json(json!({ "smfRegistrationList": list })))
}

async fn deregister_smf(
    State(udm): State<Arc<Udm>>,
    Path((ue, session)): Path<(String, String)>,
    query: Query,
) -> Result<StatusCode, Problem> {
    let supi = user(&ue)?;
    let session = wire::variable(&session, SESSION)?;
    let deregister = |record: &mut Record| {
        let smf = record.smfs.get(&session).ok_or_else(|| unregistered("SMF"))?;
        let is_owner = match (query.get("smf-set-id"), query.get("smf-instance-id")) {
            (Some(set), _) => set.parse().ok() == smf.smf_set_id,
            (None, Some(instance)) => instance.parse() == Ok(smf.smf_instance_id),
            (None, None) => true,
        };
        if !is_owner {
            return Err(Problem::new(
                cause::UNPROCESSABLE_REQUEST,
                "another SMF has since registered for this session",
            ));
        }
        record.set_smf(session, None);
        Ok(StatusCode::NO_CONTENT)
    };
    udm.edit(&supi, deregister).await
}
