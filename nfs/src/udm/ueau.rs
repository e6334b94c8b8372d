//! Nudm_UEAuthentication: vectors for 5G AKA, and the record of their use (TS 29.503 5.4).

use std::{fmt, sync::Arc};

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::{post, put},
};
use chrono::{DateTime, Utc};
use http::StatusCode;
use sbi_common::{
    Cause, Problem, call, event,
    flow::Reason,
    ids::{NfInstanceId, Supi},
    server::Json,
    store::{Database, Documents},
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Udm, user};
use crate::{
    admin,
    aka::{
        HomeKey, Profile,
        hex::Hex,
        kdf,
        milenage::MAX_SQN,
        suci::{Suci, SuciError},
        vector::{Resynchronization, SQN_STEP, Vector},
    },
    cause, wire,
};

struct Ueau {
    udm: Arc<Udm>,
    home_keys: Vec<HomeKey>,
    sequence_numbers: Documents<u64>,
    events: Documents<AuthEvent>,
}

pub(super) fn routes(udm: Arc<Udm>, database: &Database, home_keys: Vec<HomeKey>) -> Router {
    admin::report_counts(&udm.node, database, &["sequence_numbers", "auth_events"]);
    let sequence_numbers = Documents::new(database, "sequence_numbers");
    let events = Documents::new(database, "auth_events");
    Router::new()
        .route("/{ue}/security-information/generate-auth-data", post(generate))
        .route("/{ue}/auth-events", post(confirm).put(remove_latest))
        .route("/{ue}/auth-events/{id}", put(remove))
        .with_state(Arc::new(Ueau { udm, home_keys, sequence_numbers, events }))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoRequest {
    serving_network_name: String,
    #[serde(rename = "ausfInstanceId")]
    _ausf: NfInstanceId,
    resynchronization_info: Option<Resynchronization>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthEvent {
    nf_instance_id: NfInstanceId,
    success: bool,
    time_stamp: DateTime<Utc>,
    auth_type: String,
    serving_network_name: String,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

impl AuthEvent {
    /// The same whichever member of the AUSF's set reports it.
    fn id(&self) -> String {
        format!("{:016x}", wire::digest(format!("{} {}", self.time_stamp, self.serving_network_name)))
    }
}

fn av_failure(_: aws_lc_rs::error::Unspecified) -> Problem {
    Problem::new(Cause::SYSTEM_FAILURE, "the cryptographic library could not make a vector")
}

/// OAI names a UE by the digits of its IMSI alone.
fn prefixed_user(text: &str) -> Result<Supi, Problem> {
    let Ok(supi) = format!("imsi-{text}").parse() else { return user(text) };
    call::tolerate("the SUPI in the path lacks its prefix imsi-", "TS 29.571 5.3.2")?;
    Ok(supi)
}

impl Ueau {
    /// Removes the UE's authentication result.
    async fn remove(&self, ue: &str, id: Option<&str>, event: &AuthEvent) -> Result<StatusCode, Problem> {
        if event.rest.get("authRemovalInd") != Some(&Value::Bool(true)) {
            return Err(wire::incorrect("/authRemovalInd", "an authentication result can only be removed"));
        }
        // Without an id, only the AUSF that reported a result can remove it.
        let is_meant = |stored: &mut AuthEvent| match id {
            Some(id) => stored.id() == id,
            None => stored.nf_instance_id == event.nf_instance_id,
        };
        let remove = |stored: &mut Option<AuthEvent>| match stored.take_if(is_meant) {
            Some(_) => Ok(StatusCode::NO_CONTENT),
            None => Err(Problem::new(cause::DATA_NOT_FOUND, "the UE has no such authentication result")),
        };
        self.events.update(prefixed_user(ue)?.as_str(), remove).await
    }

    fn identify(&self, supi_or_suci: &str) -> Result<Supi, Problem> {
        if !supi_or_suci.starts_with("suci-") {
            return prefixed_user(supi_or_suci);
        }
        let reveal = |suci: Suci| {
            let supi = suci.reveal(&self.home_keys)?;
            call::decide(Decision::Revealed(suci.profile()?));
            Ok(supi)
        };
        supi_or_suci.parse().and_then(reveal).map_err(|error| {
            let cause = match error {
                SuciError::Malformed => return wire::incorrect("{supiOrSuci}", error),
                SuciError::UnsupportedScheme(_) => cause::UNSUPPORTED_PROTECTION_SCHEME,
                SuciError::UnknownKey { .. } => cause::INVALID_HN_PUBLIC_KEY_IDENTIFIER,
                SuciError::InvalidOutput => cause::INVALID_SCHEME_OUTPUT,
            };
            Problem::new(cause, error.to_string())
        })
    }

    async fn check_subscribed(&self, supi: &Supi) -> Result<(), Problem> {
        self.udm.subscription(supi, &self.udm.record(supi).await?).map(drop)
    }

    /// Takes the next number above both the set's and `floor`. It is on disk before any vector has it, and never goes
    /// down, so neither a crash, nor another member, nor a replayed AUTS can have it given out twice.
    async fn next_sqn(&self, supi: &Supi, floor: u64) -> Result<u64, Problem> {
        let advance = |stored: &mut Option<u64>| {
            let next = (stored.unwrap_or(0).max(floor) / SQN_STEP + 1) * SQN_STEP;
            if next > MAX_SQN {
                return Err(Problem::new(cause::AUTHENTICATION_REJECTED, "the sequence numbers are used up"));
            }
            Ok(*stored.insert(next))
        };
        self.sequence_numbers.update(supi.as_str(), advance).await
    }
}

async fn generate(
    State(ueau): State<Arc<Ueau>>,
    Path(ue): Path<String>,
    Json(request): Json<AuthenticationInfoRequest>,
) -> Result<Json<Value>, Problem> {
    let network = &request.serving_network_name;
    if !kdf::is_serving_network_name(network) {
        return Err(wire::incorrect("/servingNetworkName", "expected a name like 5G:mnc001.mcc001.3gppnetwork.org"));
    }
    let supi = ueau.identify(&ue)?;
    ueau.check_subscribed(&supi).await?;
    let keys = ueau.udm.subscribers.keys(&supi).cloned().unwrap_or_default();

    let mut usim_sqn = 0;
    if let Some(resynchronization) = request.resynchronization_info {
        let forged = || Problem::new(cause::AUTHENTICATION_REJECTED, "the AUTS was not made with the subscriber's key");
        usim_sqn = resynchronization.sqn(&keys).map_err(av_failure)?.ok_or_else(forged)?;
        call::decide(Decision::Resynchronised);
        event!(ueau.udm.node, supi = supi, "resynchronised the sequence number of {supi}");
    }
    let sqn = ueau.next_sqn(&supi, usim_sqn).await?;
    let vector = Hex::random().and_then(|rand| Vector::new(&keys, rand, sqn, network)).map_err(av_failure)?;

    let mut body = json!({ "authType": "5G_AKA", "authenticationVector": vector, "supi": supi });
    body["authenticationVector"]["avType"] = "5G_HE_AKA".into();
    Ok(Json(body))
}

/// ResultConfirmation (TS 33.501 6.1.4.1a).
async fn confirm(
    State(ueau): State<Arc<Ueau>>,
    Path(ue): Path<String>,
    Json(event): Json<AuthEvent>,
) -> Result<Response, Problem> {
    let supi = prefixed_user(&ue)?;
    ueau.check_subscribed(&supi).await?;
    let node = &ueau.udm.node;
    if event.success {
        let store = |stored: &mut Option<AuthEvent>| Ok::<_, Problem>(stored.replace(event.clone()));
        ueau.events.update(supi.as_str(), store).await?;
    } else {
        // Anyone can fail in a subscriber's name, so a failure must not displace its last success.
        let network = &event.serving_network_name;
        event!(warn: node, supi = supi, network = network, "heard that {supi} failed to authenticate");
    }
    Ok(wire::created(format!("{}/nudm-ueau/v1/{supi}/auth-events/{}", node.api_root(), event.id()), json!(event)))
}

/// TS 29.503 5.4.2.3.3.
async fn remove(
    State(ueau): State<Arc<Ueau>>,
    Path((ue, id)): Path<(String, String)>,
    Json(event): Json<AuthEvent>,
) -> Result<StatusCode, Problem> {
    ueau.remove(&ue, Some(&id), &event).await
}

/// Open5GS sends the removal to the collection, and not to the `Location` that it was given.
async fn remove_latest(
    State(ueau): State<Arc<Ueau>>,
    Path(ue): Path<String>,
    Json(event): Json<AuthEvent>,
) -> Result<StatusCode, Problem> {
    call::tolerate("the removal of an authentication result names no authEventId", "TS 29.503 5.4.2.3.3")?;
    ueau.remove(&ue, None, &event).await
}

enum Decision {
    Revealed(Option<Profile>),
    Resynchronised,
}

impl Reason for Decision {
    fn code(&self) -> &'static str {
        match self {
            Self::Revealed(_) => "suci-revealed",
            Self::Resynchronised => "resynchronised",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::Revealed(_) => "TS 33.501 6.12.5",
            Self::Resynchronised => "TS 33.501 6.1.3.3.2",
        }
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Revealed(Some(profile)) => {
                write!(f, "decrypted the SUCI with its private key of profile {profile:?}")
            }
            Self::Revealed(None) => f.write_str("read the SUPI from the SUCI: the null scheme hides nothing"),
            Self::Resynchronised => f.write_str("verified the AUTS, and went on from the USIM's sequence number"),
        }
    }
}
