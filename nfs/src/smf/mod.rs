//! The SMF: Nsmf_PDUSession (TS 29.502), as a lone SMF, a V-SMF or an H-SMF.

mod amfs;
mod anchor;
mod callbacks;
mod config;
mod home;
mod pdu_sessions;
mod refusal;
mod session;
mod sm_contexts;
mod table;

use std::sync::Arc;

pub use config::SmfConfig;
use sbi_common::{
    Node, Problem, StartError, Startup, call,
    server::{Api, Services},
    store::Database,
};
use serde_json::json;
use session::{Anchor, Consumer, Reference, Session};

use crate::{
    admin::{self, CONTEXT_COMMAND, ContextQuery},
    peer,
    reason::Decision,
    setting::InvalidSetting,
    subscribers::check_dnn,
    wire::{StatusNotification, features},
};

const MIGRATIONS: &[&str] = &[include_str!("../../migrations/smf-1.sql")];
const SERVICE: &str = "nsmf-pdusession";

struct Smf {
    node: Node,
    config: SmfConfig,
    table: table::Table,
    amfs: amfs::AmfStatuses,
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
    admin::report_counts(&node, &database, &["pdu_sessions", "addresses"]);
    let table = table::Table::new(&database, config.pool);
    let smf = Arc::new(Smf { node: node.clone(), config, table, amfs: amfs::AmfStatuses::default() });

    let shared = Arc::clone(&smf);
    node.on_command(CONTEXT_COMMAND, move |query| Arc::clone(&shared).show(query));
    let service = sm_contexts::routes().merge(pdu_sessions::routes()).with_state(Arc::clone(&smf));
    node.serve(
        Services::new()
            .api(Api::new(SERVICE, "1.3.0").features(features::pdu_session()), service)
            .other(callbacks::routes().merge(amfs::routes()).with_state(smf)),
    )?;
    node.register(profile);
    Ok(())
}

impl Smf {
    async fn show(self: Arc<Self>, query: ContextQuery) -> Result<Option<Vec<Session>>, Problem> {
        Ok(Some(self.table.of_ue(&query.supi).await?).filter(|sessions| !sessions.is_empty()))
    }

    /// Ends a session. Its row goes last, so that after any failure another try finds what is left.
    async fn release_session(&self, session: &Session) -> Result<(), Problem> {
        self.detach(&session.anchor).await?;
        self.table.remove(&session.reference).await
    }

    async fn detach(&self, anchor: &Anchor) -> Result<(), Problem> {
        match anchor {
            Anchor::Here { registration } => self.deregister(registration).await,
            Anchor::Home { pdu_session } => self.release_at_home(pdu_session).await,
        }
    }

    /// Tells the AMF or V-SMF, in the background, that a session has been released.
    fn report_release(&self, session: Session, cause: Option<&str>) {
        let node = self.node.clone();
        let body = StatusNotification::released(cause.map(str::to_owned));
        let (Consumer::Amf { status, .. } | Consumer::VisitedSmf { status, .. }) = session.consumer;
        self.node.spawn_in_call(async move {
            if let Err(problem) = peer::with_retries(|| peer::notify(&node, &status, &body)).await {
                node.event(format!("could not report the release of {}: {problem}", session.reference));
            }
            node.forget(&status);
        });
    }

    /// Makes way for a new session. One that an earlier try of the same request made stays.
    async fn clear_collision(&self, reference: &Reference) -> Result<(), Problem> {
        match self.table.occupant(reference).await? {
            Some(same) if same.reference == *reference => call::decide(Decision::Repeated),
            Some(older) => {
                call::decide(Decision::Collided);
                self.release_session(&older).await?;
                self.report_release(older, Some("REL_DUE_TO_DUPLICATE_SESSION_ID"));
            }
            None => {}
        }
        Ok(())
    }

    /// Stores a new session, or undoes what was done for it at the UDM or the H-SMF.
    async fn admit(&self, session: Session) -> Result<Session, Problem> {
        let anchor = session.anchor.clone();
        let result = self.table.insert(session).await;
        if result.is_err() {
            let _ = self.detach(&anchor).await;
        }
        result
    }
}
