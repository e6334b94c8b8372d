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
    ids::{NfType, PlmnId, Supi},
    server::{Json, MergePatch, Query},
};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::{
    Udm,
    data::Filter,
    record::{AmfRegistration, Record, ServingAmf, SmfRegistration, flag},
    user,
};
use crate::{
    cause, dnn,
    guami::Guami,
    quirks::MendedJson,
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
    MendedJson(mut registration): MendedJson<AmfRegistration>,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let uri = &registration.dereg_callback_uri;
    let callback = udm.callback(uri, "Nudm_UECM_DeregistrationNotification", NfType::AMF, &headers)?;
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
        // Another member of the same set is told too, and knows that the context is still its set's.
        let displaced =
            old.filter(|old| old.registration.amf_instance_id != new.registration.amf_instance_id).map(|old| {
                let instance = old.registration.amf_instance_id;
                let reason = if initial { "UE_INITIAL_REGISTRATION" } else { "UE_REGISTRATION_AREA_CHANGE" };
                record.queue_deregistration(old.callback, reason, None);
                instance
            });
        Ok((is_first, displaced, record.notices.clone()))
    };
    let (is_first, displaced, notices) = udm.edit(&supi, register).await?;

    if let Some(amf) = displaced {
        call::decide(Decision::Displaced { amf: udm.node.name_of(&amf.to_string()) });
    }
    udm.deliver_all(&supi, notices);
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
        amf.callback.iter_mut().for_each(|callback| _ = udm.node.rebind(callback, &headers));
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
    headers: HeaderMap,
    MendedJson(mut registration): MendedJson<SmfRegistration>,
) -> Result<Response, Problem> {
    let supi = user(&ue)?;
    let session = wire::session_id(wire::variable(&session, SESSION)?, SESSION)?;
    if registration.pdu_session_id != session {
        return Err(wire::incorrect("/pduSessionId", "it is not the one in the URI"));
    }
    registration.supported_features =
        registration.supported_features.map(|theirs| theirs.intersection(&features::uecm()));
    if registration.dnn.as_ref().is_some_and(|given| dnn::split(given).1.is_some()) {
        call::tolerate("an SMF registered a full DNN, not its network identifier", "TS 29.503 6.2.6.2.4")?;
        registration.dnn = registration.dnn.as_deref().map(dnn::network_id);
    }
    let uri = registration.dereg_callback_uri.as_deref().unwrap_or_default();
    let callback = udm.callback(uri, "Nudm_UECM_DeregistrationNotification", NfType::SMF, &headers)?;
    let register = |record: &mut Record| {
        let emergency = flag(&registration.rest, "emergencyServices");
        // An H-SMF gives its own PLMN, so only the AMF's shows that the UE is roaming.
        let serving = record.amf.as_ref().map(|amf| amf.registration.guami.plmn_id);
        let at = serving.filter(|plmn| *plmn != udm.node.plmn()).unwrap_or(registration.plmn_id);
        udm.admit(&supi, record, at, registration.dnn.as_deref(), emergency)?;
        let replaced = record.register_smf(registration.clone(), callback.clone()).is_some();
        Ok((replaced, Vec::from_iter(record.notices.iter().filter(|pending| pending.session.is_some()).cloned())))
    };
    let (replaced, notices) = udm.edit(&supi, register).await?;
    udm.deliver_all(&supi, notices);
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
    let filter = Filter::of_query(&query)?;
    let matches = |smf: &SmfRegistration| {
        filter.has_slice(smf.single_nssai) && filter.has_dnn(smf.dnn.as_deref().unwrap_or_default())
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
        record.deregister_smf(session);
        Ok(StatusCode::NO_CONTENT)
    };
    udm.edit(&supi, deregister).await
}
