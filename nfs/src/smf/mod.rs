//! The SMF: Nsmf_PDUSession (TS 29.502), as a lone SMF, a V-SMF or an H-SMF.

mod amfs;
mod callbacks;
mod config;
mod establishment;
mod home;
mod messages;
mod modification;
mod pdu_sessions;
mod policy;
mod refusal;
mod release;
mod session;
mod sm_context_update;
mod sm_contexts;
mod subscription;
mod table;
mod udm;

use std::sync::Arc;

pub use config::SmfConfig;
use sbi_common::{
    Node, Problem, StartError, Startup,
    ids::NfType,
    server::{Api, CallbackGuard, Services},
    store::Database,
};
use serde_json::json;
use session::{Reference, Session};

use crate::{
    admin::{self, CONTEXT_COMMAND, ContextQuery},
    recovery, sdm,
    setting::InvalidSetting,
    subscribers::check_dnn,
    wire::features,
};

const MIGRATIONS: &[&str] =
    &[include_str!("../../migrations/smf-1.sql"), sdm::MIGRATION, CallbackGuard::MIGRATION, recovery::MIGRATION];
const SERVICE: &str = "nsmf-pdusession";

struct Smf {
    node: Node,
    config: SmfConfig,
    table: table::Table,
    amfs: amfs::AmfStatuses,
    callbacks: CallbackGuard,
}

/// Runs an SMF on `node`, and returns once it is listening.
pub fn start(node: Node, config: SmfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: SmfConfig) -> Result<(), StartError> {
    if config.slices.is_empty() || config.dnns.is_empty() {
        return Err(InvalidSetting("an SMF needs at least one slice and one DNN".into()).into());
    }
    config.dnns.iter().try_for_each(|dnn| check_dnn(dnn))?;
    let dnns = Vec::from_iter(config.dnns.iter().map(|dnn| json!({ "dnn": dnn })));
    let slices = Vec::from_iter(config.slices.iter().map(|slice| json!({ "sNssai": slice, "dnnSmfInfoList": dnns })));
    let profile =
        json!({ "sNssais": config.slices, "smfInfo": { "sNssaiSmfInfoList": slices, "vsmfSupportInd": true } });

    let database = Database::open(&config.store, MIGRATIONS).await?;
    recovery::announce(&node, &database).await?;
    admin::report_counts(&node, &database, &["pdu_sessions", "addresses"]);
    let table = table::Table::new(&database, config.pool);
    let callbacks = CallbackGuard::open(&database, node.api_root()).await?;
    let smf = Arc::new(Smf { node: node.clone(), config, table, amfs: amfs::AmfStatuses::default(), callbacks });

    let shared = Arc::clone(&smf);
    node.on_command(CONTEXT_COMMAND, move |query| Arc::clone(&shared).show(query));
    node.spawn(Arc::clone(&smf).keep_subscriptions());
    let service = sm_contexts::routes().merge(pdu_sessions::routes()).with_state(Arc::clone(&smf));
    let notifications = callbacks::routes().merge(amfs::routes()).merge(policy::routes());
    node.serve(
        Services::new()
            .api(Api::new(SERVICE, "1.3.0").standard().features(features::pdu_session()), service)
            .callbacks(smf.callbacks.clone(), notifications.with_state(Arc::clone(&smf)))
            .other(callbacks::routes_without_tickets().merge(amfs::routes_without_tickets()).with_state(smf)),
    )?;
    node.register(profile);
    Ok(())
}

impl Smf {
    async fn show(self: Arc<Self>, query: ContextQuery) -> Result<Option<Vec<Session>>, Problem> {
        Ok(Some(self.table.of_ue(&query.supi).await?).filter(|sessions| !sessions.is_empty()))
    }

    async fn keep_subscriptions(self: Arc<Self>) {
        let smf = &*self;
        smf.table.renewals.run(&smf.node, |key| async move { smf.renew(&key).await }).await;
    }

    /// Where the subscriber's UDM or H-SMF reaches this SMF about a session.
    fn callback_uri(&self, reference: &Reference, path: &str, nf_type: &NfType) -> Result<String, Problem> {
        Ok(self.callbacks.uri(
            &format!("/callbacks/sessions/{reference}{path}"),
            self.home_of(&reference.supi)?,
            nf_type,
        ))
    }
}
