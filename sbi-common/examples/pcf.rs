//! A small PCF that registers at an NRF, serves one operation, and asks the UDM on the way.

use axum::{Router, extract::State, response::IntoResponse, routing::post};
use http::{Method, StatusCode, header::LOCATION};
use sbi_common::{
    Discovery, Host, Node, NodeConfig, Problem, StartError,
    ids::{NfType, Supi},
    server::{Api, Json, Services},
};
use serde_json::{Value, json};

#[derive(serde::Deserialize)]
struct PolicyAssociationRequest {
    supi: Supi,
}

async fn create(
    State(node): State<Node>,
    Json(request): Json<PolicyAssociationRequest>,
) -> Result<impl IntoResponse, Problem> {
    let udm = Discovery::service("nudm-sdm").supi(&request.supi);
    let path = format!("/nudm-sdm/v2/{}/am-data", request.supi);
    let subscription: Value = node.request(Method::GET, &udm, path).send().await?.ok()?.json()?;

    let location = format!("{}/npcf-am-policy-control/v1/policies/{}", node.api_root(), request.supi);
    let policy = json!({ "ueAmbr": subscription["subscribedUeAmbr"], "suppFeat": "0" });
    Ok((StatusCode::CREATED, [(LOCATION, location)], Json(policy)))
}

async fn start(node: Node) -> Result<(), StartError> {
    let routes = Router::new().route("/policies", post(create)).with_state(node.clone());
    node.serve(Services::new().api(Api::new("npcf-am-policy-control", "1.3.0"), routes))?;
    node.register(json!({}));
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), StartError> {
    let nrf = std::env::args().nth(1).ok_or("usage: pcf NRF_URL")?;
    let mut config = NodeConfig::new("pcf", NfType::PCF, "001-01".parse()?);
    config.routing.nrfs = vec![nrf.parse()?];

    let host = Host::bind(config)?;
    host.run(start).await?;
    host.ready().await;
    println!("registered, and serving at {}", host.api_root());
    tokio::signal::ctrl_c().await?;
    host.shutdown().await;
    Ok(())
}
