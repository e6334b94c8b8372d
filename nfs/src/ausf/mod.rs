//! The AUSF: Nausf_UEAuthentication with 5G AKA (TS 29.509 5.2.2.2.2).
//!
//! It stands between a serving network and the UDM. It passes on the challenge, and keeps the expected answer, the
//! SUPI and the anchor key to itself until the UE has answered rightly.

mod handlers;
mod serving_network;
mod table;

use std::sync::Arc;

use sbi_common::{
    Node, StartError, Startup,
    ids::PlmnId,
    server::{Api, Services},
    store::{Database, Location},
};
use serde_json::json;

use crate::admin::{self, CONTEXT_COMMAND, ContextQuery};

const MIGRATIONS: &[&str] = &[include_str!("../../migrations/ausf-1.sql")];

/// An AUSF's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct AusfConfig {
    /// The store that its set shares.
    pub store: Location,
    /// The networks in which its subscribers may be authenticated as roamers.
    pub partners: Vec<PlmnId>,
    /// Whether a request with no `3gpp-Sbi-Originating-Network-Id` may be a partner's, as behind a SEPP that does
    /// not add that header. Otherwise it is taken to be from the AUSF's own network.
    pub origin_may_be_missing: bool,
}

impl AusfConfig {
    /// An AUSF with no roaming partners.
    pub fn new(store: Location) -> Self {
        Self { store, partners: Vec::new(), origin_may_be_missing: false }
    }
}

/// Runs an AUSF on `node`, and returns once it is listening.
pub fn start(node: Node, config: AusfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: AusfConfig) -> Result<(), StartError> {
    let database = Database::open(&config.store, MIGRATIONS).await?;
    admin::report_counts(&node, &database, &["authentications"]);
    let table = table::Table(database);
    let entitlement = serving_network::Entitlement {
        own: node.plmn(),
        partners: config.partners,
        origin_may_be_missing: config.origin_may_be_missing,
    };
    let ausf = handlers::Ausf { node: node.clone(), entitlement, table: table.clone() };

    node.on_command(CONTEXT_COMMAND, move |query: ContextQuery| table.clone().show(query.supi));
    node.serve(
        Services::new().api(Api::new("nausf-auth", "1.3.0").standard(), handlers::routes().with_state(Arc::new(ausf))),
    )?;
    node.register(json!({}));
    Ok(())
}
