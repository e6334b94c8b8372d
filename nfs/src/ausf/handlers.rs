//! The challenge, its confirmation, and the removal of its result.

use std::{fmt, sync::Arc};

use axum::{
    Router,
    extract::{Path, State},
    response::Response,
    routing::{post, put},
};
use http::{HeaderMap, HeaderValue, Method, StatusCode, header::CONTENT_TYPE};
use sbi_common::{Cause, Discovery, Node, Problem, Resource, call, event, flow::Reason, ids::Supi, server::Json};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    serving_network::Entitlement,
    table::{self, Authentication, ContextId, Table},
};
use crate::{
    aka::{
        hex::Hex,
        kdf,
        suci::Suci,
        vector::{Resynchronization, Vector},
    },
    cause, peer, priority, wire,
};

const UEAU: &str = "nudm-ueau";

pub(super) struct Ausf {
    pub(super) node: Node,
    pub(super) entitlement: Entitlement,
    pub(super) table: Table,
}

pub(super) fn routes() -> Router<Arc<Ausf>> {
    Router::new()
        .route("/ue-authentications", post(challenge))
        .route("/ue-authentications/deregister", post(deregister))
        .route("/ue-authentications/{id}/5g-aka-confirmation", put(confirm).delete(remove_result))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfo {
    supi_or_suci: String,
    serving_network_name: String,
    resynchronization_info: Option<Resynchronization>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoResult {
    authentication_vector: Vector,
    supi: Option<Supi>,
}

/// A UDM's error as the serving network may see it. The UDM's own words could name the SUPI.
fn without_identity(problem: &Problem) -> Problem {
    let about_suci =
        [cause::INVALID_HN_PUBLIC_KEY_IDENTIFIER, cause::INVALID_SCHEME_OUTPUT, cause::UNSUPPORTED_PROTECTION_SCHEME];
    if let Some(cause) = about_suci.into_iter().find(|cause| problem.is(*cause)) {
        Problem::new(cause, problem.detail())
    } else if problem.is(cause::USER_NOT_FOUND) {
        Problem::new(cause::USER_NOT_FOUND, "the home network has no such subscriber")
    } else if problem.is(cause::AUTHENTICATION_REJECTED) {
        Problem::new(cause::AUTHENTICATION_REJECTED, "the home network refuses to authenticate the subscriber")
    } else if peer::is_unreachable(problem) {
        Problem::new(cause::UPSTREAM_SERVER_ERROR, "no UDM could be reached")
    } else {
        peer::inbound("UDM", &Problem::of_status(problem.status(), problem.cause().unwrap_or("an error")))
    }
}

impl Ausf {
    /// Nudm_UEAuthentication_Get.
    async fn fetch_vector(&self, info: &AuthenticationInfo) -> Result<(Supi, Vector), Problem> {
        const POINTER: &str = "/supiOrSuci";
        let identity = &info.supi_or_suci;
        // It becomes a segment of the path.
        if !identity.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-') {
            return Err(wire::incorrect(POINTER, "only an IMSI, or the SUCI of one, is supported"));
        }
        let (udm, given_supi) = if identity.starts_with("suci-") {
            let suci: Suci = wire::variable(identity, POINTER)?;
            (Discovery::service(UEAU).with("routing-indicator", suci.routing_indicator), None)
        } else {
            let supi = wire::variable(identity, POINTER)?;
            (Discovery::service(UEAU).supi(&supi), Some(supi))
        };
        let mut body =
            json!({ "servingNetworkName": info.serving_network_name, "ausfInstanceId": self.node.instance_id() });
        if let Some(resynchronization) = info.resynchronization_info {
            body["resynchronizationInfo"] = json!(resynchronization);
        }
        let path = format!("/{UEAU}/v1/{identity}/security-information/generate-auth-data");
        let sent = self.node.request(Method::POST, &udm, &path).json(&body).priority(priority::later()).send().await;
        let reply = peer::accepted(sent).map_err(|problem| without_identity(&problem))?;

        let unusable = || Problem::new(cause::AV_GENERATION_PROBLEM, "the UDM gave no 5G AKA vector, or no SUPI");
        let result: AuthenticationInfoResult = reply.json().map_err(|_| unusable())?;
        Ok((given_supi.or(result.supi).ok_or_else(unusable)?, result.authentication_vector))
    }

    fn auth_event(&self, authentication: &Authentication, success: bool) -> Value {
        let mut event = json!({
            "nfInstanceId": self.node.instance_id(),
            "success": success,
            "timeStamp": authentication.started,
            "authType": "5G_AKA",
            "servingNetworkName": authentication.serving_network,
        });
        if let Some(set) = &self.node.config().set {
            event["nfSetId"] = json!(set);
        }
        event
    }

    /// Nudm_UEAuthentication_ResultConfirmation.
    async fn report(&self, authentication: &Authentication, success: bool) -> Result<Resource, Problem> {
        let supi = &authentication.supi;
        let udm = Discovery::service(UEAU).supi(supi);
        let request = self.node.request(Method::POST, &udm, format!("/{UEAU}/v1/{supi}/auth-events"));
        let sent = request.json(&self.auth_event(authentication, success)).priority(priority::later()).send().await;
        peer::accepted(sent).and_then(|reply| reply.resource()).map_err(|problem| without_identity(&problem))
    }

    /// An authentication, for the network that started it alone.
    async fn find(&self, id: &str, request: &HeaderMap) -> Result<(ContextId, Authentication), Problem> {
        let id = id.parse().map_err(|_| table::not_found())?;
        let authentication = self.table.get(id).await?;
        self.entitlement.check(&authentication.serving_network, request)?;
        Ok((id, authentication))
    }
}

async fn challenge(
    State(ausf): State<Arc<Ausf>>,
    headers: HeaderMap,
    Json(info): Json<AuthenticationInfo>,
) -> Result<Response, Problem> {
    ausf.entitlement.check(&info.serving_network_name, &headers)?;
    let (supi, Vector { rand, autn, xres_star, kausf }) = ausf.fetch_vector(&info).await?;
    if info.resynchronization_info.is_some() {
        ausf.table.remove_challenges(&supi).await?;
    }
    let id =
        ContextId::random().map_err(|_| Problem::new(Cause::SYSTEM_FAILURE, "there is no source of randomness"))?;
    let authentication = Authentication {
        supi,
        serving_network: info.serving_network_name,
        started: chrono::Utc::now(),
        xres_star,
        k_ausf: kausf,
        event: None,
    };
    ausf.table.insert(id, &authentication).await?;
    call::decide(Decision::Challenged);

    let location = format!("{}/nausf-auth/v1/ue-authentications/{id}", ausf.node.api_root());
    let body = json!({
        "authType": "5G_AKA",
        "5gAuthData": { "rand": rand, "autn": autn, "hxresStar": kdf::hres_star(rand, xres_star) },
        "_links": { "5g-aka": { "href": format!("{location}/5g-aka-confirmation") } },
        "servingNetworkName": authentication.serving_network,
    });
    let mut response = wire::created(location, body);
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/3gppHal+json"));
    Ok(response)
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConfirmationData {
    /// It must be present, and is null if the UE gave no answer.
    #[serde(deserialize_with = "Option::deserialize")]
    res_star: Option<Hex<16>>,
}

/// A repeat with the right answer succeeds again, as it must when the first response was lost.
async fn confirm(
    State(ausf): State<Arc<Ausf>>,
    Path(id): Path<String>,
    headers: HeaderMap,
    Json(data): Json<ConfirmationData>,
) -> Result<Json<Value>, Problem> {
    let (id, mut authentication) = ausf.find(&id, &headers).await?;
    if data.res_star != Some(authentication.xres_star) {
        call::decide(Decision::Failed { was_answered: data.res_star.is_some() });
        if authentication.event.is_none() {
            // A challenge allows one guess.
            ausf.table.remove(id).await?;
            match ausf.report(&authentication, false).await {
                Ok(event) => ausf.node.forget(&event),
                Err(problem) => event!(warn: ausf.node, "could not report a failed authentication: {problem}"),
            }
        }
        return Ok(Json(json!({ "authResult": "AUTHENTICATION_FAILURE" })));
    }
    authentication.event = Some(ausf.report(&authentication, true).await?);
    ausf.table.confirm(id, &authentication).await?;
    call::decide(Decision::Succeeded);
    let k_seaf = kdf::k_seaf(authentication.k_ausf, &authentication.serving_network);
    Ok(Json(json!({ "authResult": "AUTHENTICATION_SUCCESS", "supi": authentication.supi, "kseaf": k_seaf })))
}

/// The row goes last, so that after any failure another try finds what is left to undo.
async fn remove_result(
    State(ausf): State<Arc<Ausf>>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    let (id, authentication) = ausf.find(&id, &headers).await?;
    let Some(event) = &authentication.event else {
        return ausf.table.remove(id).await.map(|()| StatusCode::NO_CONTENT);
    };
    let mut body = ausf.auth_event(&authentication, true);
    body["authRemovalInd"] = true.into();
    let sent = ausf.node.request(Method::PUT, event, "").json(&body).send().await;
    peer::ended(sent).map_err(|problem| without_identity(&problem))?;
    ausf.node.forget(event);
    ausf.table.remove_ue(&authentication.supi).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
struct DeregistrationInfo {
    supi: Supi,
}

/// A UDM of this network has the AUSF forget a UE (TS 29.509 5.2.2.3).
async fn deregister(
    State(ausf): State<Arc<Ausf>>,
    headers: HeaderMap,
    Json(info): Json<DeregistrationInfo>,
) -> Result<StatusCode, Problem> {
    ausf.entitlement.check(&kdf::serving_network_name(ausf.node.plmn()), &headers)?;
    ausf.table.remove_ue(&info.supi).await?.then_some(StatusCode::NO_CONTENT).ok_or_else(table::not_found)
}

enum Decision {
    Challenged,
    Succeeded,
    Failed { was_answered: bool },
}

impl Reason for Decision {
    fn code(&self) -> &'static str {
        match self {
            Self::Challenged => "challenged",
            Self::Succeeded => "authenticated",
            Self::Failed { .. } => "authentication-failed",
        }
    }

    fn clause(&self) -> &'static str {
        "TS 33.501 6.1.3.2"
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Challenged => "gave out the challenge and a hash of XRES*, and kept back the SUPI and the keys",
            Self::Succeeded => "gave out the SUPI and the anchor key: RES* equals XRES*",
            Self::Failed { was_answered: true } => "gave out nothing: RES* differs from XRES*",
            Self::Failed { was_answered: false } => "gave out nothing: the UE did not answer the challenge",
        })
    }
}
