//! The AMF: the UE's side of every procedure, and Namf_Communication (TS 29.518).

mod admission;
mod authentication;
mod callbacks;
mod config;
mod context;
mod mobility;
mod ongoing;
mod radio;
mod registration;
mod sessions;
mod slices;
mod sm_contexts;
mod status;
mod subscription;
mod transfer;

use std::{sync::Arc, time::Duration};

pub use config::AmfConfig;
use context::UeContext;
use sbi_common::{
    Cause, Node, Problem, StartError, Startup, call,
    ids::{NfType, PlmnId, Supi},
    server::{Api, CallbackGuard, Services},
    store::{Database, Documents},
};
use serde_json::{Value, json};

pub use crate::guami::AmfId;
use crate::{
    admin::{self, CONTEXT_COMMAND, ContextQuery},
    cause,
    guami::Guami,
    priority::{self, Step},
    recovery,
    sdm::{self, Renewals},
    ue::{Procedure, SessionInfo, UE_COMMAND, UeCommand, UeOutcome},
    waiters::Waiters,
    wire::{self, features},
};

const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/amf-1.sql"),
    sdm::MIGRATION,
    mobility::MIGRATION,
    CallbackGuard::MIGRATION,
    recovery::MIGRATION,
];

/// How long a notification waits for its UE's registration to end.
const REGISTRATION_TIMEOUT: Duration = Duration::from_secs(4);

struct Amf {
    node: Node,
    config: AmfConfig,
    database: Database,
    contexts: Documents<UeContext>,
    ongoing: ongoing::OngoingRegistrations,
    waiters: Waiters,
    renewals: Renewals,
    arrivals: Documents<mobility::Sessions>,
    accepted_sqns: authentication::AcceptedSqns,
    callbacks: CallbackGuard,
}

/// What a procedure achieved, in a line, and the session that it was about.
type Completed = (String, Option<SessionInfo>);

/// Runs an AMF on `node`, and returns once it is listening.
pub fn start(node: Node, config: AmfConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: AmfConfig) -> Result<(), StartError> {
    let database = Database::open(&config.store, MIGRATIONS).await?;
    recovery::announce(&node, &database).await?;
    admin::report_counts(&node, &database, &["ue_contexts", "arrivals"]);
    let contexts = Documents::new(&database, "ue_contexts");
    let amf = Arc::new(Amf {
        node: node.clone(),
        config,
        renewals: Renewals::new(&database),
        arrivals: Documents::new(&database, "arrivals"),
        accepted_sqns: Default::default(),
        callbacks: CallbackGuard::open(&database, node.api_root()).await?,
        database,
        contexts,
        ongoing: Default::default(),
        waiters: Waiters::new(),
    });

    let shared = Arc::clone(&amf);
    node.on_command(UE_COMMAND, move |command| Arc::clone(&shared).run(command));
    let shared = Arc::clone(&amf);
    node.on_command(CONTEXT_COMMAND, move |query: ContextQuery| {
        let amf = Arc::clone(&shared);
        async move { amf.context(&query.supi).await }
    });
    let shared = Arc::clone(&amf);
    node.on_stop(move || shared.announce_removal());
    node.spawn(Arc::clone(&amf).keep_subscriptions());
    let communication =
        transfer::routes().merge(status::routes()).merge(mobility::routes()).with_state(Arc::clone(&amf));
    node.serve(
        Services::new()
            .api(Api::new("namf-comm", "1.3.0").standard().features(features::communication()), communication)
            .callbacks(
                amf.callbacks.clone(),
                admission::callbacks().merge(callbacks::routes()).with_state(Arc::clone(&amf)),
            )
            // For the URIs that peers stored before they had tickets.
            .other(callbacks::routes().with_state(Arc::clone(&amf))),
    )?;
    node.register(json!({ "amfInfo": amf.info() }));
    Ok(())
}

impl Amf {
    fn guami(&self) -> Guami {
        Guami { plmn_id: self.node.plmn(), amf_id: self.config.id }
    }

    fn info(&self) -> Value {
        let id = self.config.id;
        let mut info = json!({ "amfRegionId": id.region(), "amfSetId": id.set(), "guamiList": [self.guami()] });
        let backed_up = Vec::from_iter(self.config.backup_for.iter().map(|&amf_id| Guami { amf_id, ..self.guami() }));
        if !backed_up.is_empty() {
            info["backupInfoAmfFailure"] = json!(backed_up);
            info["backupInfoAmfRemoval"] = json!(backed_up);
        }
        info
    }

    /// Adds what lets a peer find another AMF when this one is gone (6.5.2.2).
    fn identify(&self, body: &mut Value) {
        body["guami"] = json!(self.guami());
        if let Some(backup) = &self.config.backup {
            body["backupAmfInfo"] = json!([{ "backupAmf": backup, "guamiList": [self.guami()] }]);
        }
    }

    /// Where the NFs of one type in one network reach this AMF about a UE.
    fn callback_uri(&self, supi: &Supi, path: std::fmt::Arguments, plmn: PlmnId, nf_type: &NfType) -> String {
        self.callbacks.uri(&format!("/callbacks/ues/{supi}/{path}"), plmn, nf_type)
    }

    async fn run(self: Arc<Self>, mut command: UeCommand) -> Result<UeOutcome, Problem> {
        let context = self.context(&command.supi).await;
        if command.procedure != Procedure::Register
            && let Ok(Some(registered)) = &context
        {
            command.class.get_or_insert(registered.class);
        }
        let step = match command.procedure {
            Procedure::Modify => Step::Continuing,
            Procedure::Release | Procedure::Deregister => Step::Ending,
            _ => Step::Opening,
        };
        let procedure = call::Procedure::new(command.procedure.name())
            .supi(&command.supi)
            .priority(priority::of(command.class.unwrap_or_default(), step))
            .recorded(!command.background);
        let work = async {
            let amf = &*self;
            // A failing store ends the procedure here, so that the failure has a trace.
            let context = context?;
            let registered = |context: Option<UeContext>| context.ok_or_else(|| amf.unregistered(&command.supi));
            match command.procedure {
                Procedure::Register | Procedure::Move => Box::pin(amf.admit(&command, context)).await,
                Procedure::Connect => Box::pin(amf.connect(&command, registered(context)?)).await,
                Procedure::Modify => Box::pin(amf.modify(&command, registered(context)?)).await,
                Procedure::Release => Box::pin(amf.release(&command, registered(context)?)).await,
                Procedure::Deregister => Box::pin(amf.deregister(&command.supi, context)).await,
                other => {
                    Err(Problem::of_status(http::StatusCode::NOT_IMPLEMENTED, format!("this AMF cannot run {other}")))
                }
            }
        };
        let (trace, result) = self.node.procedure(procedure, work).await;
        let outcome = UeOutcome { node: self.node.name().to_owned(), trace: trace.to_string(), ..UeOutcome::default() };
        Ok(match result {
            Ok((summary, session)) => UeOutcome { ok: true, summary, session, ..outcome },
            Err(problem) => UeOutcome {
                summary: problem.to_string(),
                status: Some(problem.status().as_u16()),
                cause: problem.cause().map(str::to_owned),
                ..outcome
            },
        })
    }

    fn unregistered(&self, supi: &Supi) -> Problem {
        Problem::new(cause::CONTEXT_NOT_FOUND, format!("{supi} is not registered in {}", self.node.plmn()))
    }

    async fn context(&self, supi: &Supi) -> Result<Option<UeContext>, Problem> {
        Ok(self.contexts.get(supi.as_str()).await?.map(|stored| stored.value))
    }

    /// The context once no registration is under way, for a notification that may have overtaken one.
    async fn settled_context(&self, supi: &Supi) -> Result<Option<UeContext>, Problem> {
        let has_ended = |_: Option<&UeContext>| (!self.ongoing.has(supi)).then_some(());
        if self.ongoing.has(supi) && self.wait_for(supi, REGISTRATION_TIMEOUT, has_ended).await?.is_none() {
            return Err(Problem::new(Cause::UNSPECIFIED_NF_FAILURE, format!("{supi} is still registering")));
        }
        self.context(supi).await
    }

    /// Edits a registered UE's context, and wakes any procedure that waits on it.
    async fn edit<R>(
        &self,
        supi: &Supi,
        mut change: impl FnMut(&mut UeContext) -> Result<R, Problem>,
    ) -> Result<R, Problem> {
        let edit = |context: &mut Option<UeContext>| change(context.as_mut().ok_or_else(|| self.unregistered(supi))?);
        let result = self.contexts.update(supi.as_str(), edit).await?;
        self.waiters.wake(supi);
        Ok(result)
    }

    /// Waits until `look` finds something in the UE's context; none if `timeout` runs out first.
    async fn wait_for<R>(
        &self,
        supi: &Supi,
        timeout: Duration,
        look: impl Fn(Option<&UeContext>) -> Option<R>,
    ) -> Result<Option<R>, Problem> {
        self.waiters.wait_for(supi, timeout, || async { Ok(look(self.context(supi).await?.as_ref())) }).await
    }

    async fn keep_subscriptions(self: Arc<Self>) {
        let amf = &*self;
        amf.renewals.run(&amf.node, |supi| async move { amf.renew(&wire::variable(&supi, "supi")?).await }).await;
    }
}
