//! Nnrf_Bootstrapping: where the NRF's services are (TS 29.510 5.5.2.2).

use axum::{
    Router,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{
    Uri,
    header::{CONTENT_TYPE, ETAG},
};
use sbi_common::{Node, server::etag_of};
use serde_json::json;

use super::HAL;
use crate::{features, names::api_root_for};

pub(super) fn routes(node: Node, issues_tokens: bool) -> Router {
    Router::new().route("/bootstrapping", get(async move |uri: Uri| bootstrapping_info(&node, issues_tokens, &uri)))
}

fn bootstrapping_info(node: &Node, issues_tokens: bool, uri: &Uri) -> Response {
    let root = api_root_for(node, uri);
    let link = |path| json!({ "href": format!("{root}{path}") });
    let mut body = json!({
        "status": "OPERATIVE",
        "_links": {
            "self": link("/bootstrapping"),
            "manage": link("/nnrf-nfm/v1/nf-instances"),
            "subscribe": link("/nnrf-nfm/v1/subscriptions"),
            "discover": link("/nnrf-disc/v1/nf-instances"),
        },
        "nrfFeatures": { "nnrf-nfm": features::MANAGEMENT, "nnrf-disc": features::DISCOVERY },
        "oauth2Required": { "nnrf-nfm": false, "nnrf-disc": false },
        "nrfInstanceId": node.instance_id(),
    });
    if issues_tokens {
        body["_links"]["authorize"] = link("/oauth2/token");
    }
    if let Some(set) = &node.config().set {
        body["nrfSetId"] = set.as_str().into();
    }
    let body = body.to_string();
    ([(CONTENT_TYPE, HAL), (ETAG, etag_of(body.as_bytes()))], body).into_response()
}
