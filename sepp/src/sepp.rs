//! A SEPP's start, its report and its admin command.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use futures_util::future::join_all;
use http::StatusCode;
use sbi_common::{
    Node, Problem, StartError,
    admin::{N32Report, NodeReport},
    ids::{ApiRoot, PlmnId},
    server::Listener,
};
use serde::{Deserialize, Serialize};

use crate::{
    Addressing, SeppConfig,
    edge::Edge,
    inbound::Inbound,
    n32c::Renewal,
    outbound::Outbound,
    prins::{MASTER_LABEL, MASTER_LEN},
    relation::{Counts, Relation},
    telescopic::Telescope,
};

/// How long a SEPP stays `starting`, and a command waits, for a partner. After that the PLMN goes on
/// without it, and the handshake is still retried.
const PARTNER_WAIT: Duration = Duration::from_secs(3);

/// What both of a SEPP's listeners share.
pub(crate) struct Sepp {
    pub(crate) node: Node,
    pub(crate) relations: Vec<Arc<Relation>>,
    pub(crate) edge: Edge,
    pub(crate) telescope: Telescope,
    pub(crate) addressing: Addressing,
    pub(crate) redirects: Vec<(PlmnId, ApiRoot)>,
}

/// Starts a SEPP on `node`, and returns once it listens.
pub async fn start(node: Node, config: SeppConfig) -> Result<(), StartError> {
    config.validate(node.plmn())?;
    let SeppConfig { n32, credentials, partners, addressing, redirects } = config;
    let relation = |partner| Relation::new(&node, partner, credentials.as_ref()).map(Arc::new);
    let sepp = Arc::new(Sepp {
        relations: partners.into_iter().map(relation).collect::<Result<_, _>>()?,
        edge: Edge::new(node.config()),
        telescope: Telescope::new(node.api_root().clone(), &node.config().fqdn, node.plmn()),
        node: node.clone(),
        addressing,
        redirects,
    });

    let mut listener = Listener::new(n32);
    if let Some(credentials) = &credentials {
        let peers =
            sepp.relations.iter().flat_map(|it| it.identity.iter().chain(it.ipx.as_ref().map(|ipx| &ipx.identity)));
        let mut anchors: Vec<_> = peers.map(|peer| &peer.anchor).collect();
        // TLS needs some anchor even with no partner; the handler then knows nobody.
        anchors.extend(anchors.is_empty().then(|| credentials.anchor()));
        listener = listener.tls(credentials.server_config(&anchors)?).export_key(MASTER_LABEL, MASTER_LEN);
    }
    node.listen(listener, Inbound(sepp.clone()))?;
    node.serve_proxy(Outbound(sepp.clone()))?;

    for relation in &sepp.relations {
        node.spawn(relation.clone().maintain());
        let (relation, starting) = (relation.clone(), node.hold_ready());
        node.spawn(async move {
            tokio::time::timeout(PARTNER_WAIT, relation.until(|link| link.current())).await.ok();
            drop(starting);
        });
    }
    let (reporting, commanded) = (sepp.clone(), sepp.clone());
    node.on_report(move || std::future::ready(reporting.report()));
    node.on_command("n32", move |command| commanded.clone().command(command));
    node.on_stop(move || async move {
        join_all(sepp.relations.iter().map(|relation| relation.take_down())).await;
    });
    Ok(())
}

/// The arguments of a SEPP's admin command `n32`, which answers with the partners' `N32Report`s.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct N32Command {
    /// What to do.
    action: N32Action,
    /// The partner, by FQDN, lab name or PLMN id. All of them if absent.
    #[serde(default)]
    partner: Option<String>,
}

/// What an operator can do to an N32 relation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum N32Action {
    /// Negotiate a new context while the old one still serves.
    Rekey,
    /// End the context, and refuse handshakes until `establish`.
    Terminate,
    /// Negotiate a context if there is none.
    Establish,
}

impl Sepp {
    fn report(&self) -> impl FnOnce(&mut NodeReport) + Send + use<> {
        let partners = self.relations.iter().map(|relation| relation.report()).collect();
        let total =
            |count: fn(&Counts) -> &AtomicU64| self.relations.iter().map(|it| count(&it.counts).load(Relaxed)).sum();
        let counts: [(_, u64); 3] = [
            ("n32_handshakes", total(|counts| &counts.contexts)),
            ("n32f_errors_reported", total(|counts| &counts.errors_reported)),
            ("n32f_errors_received", total(|counts| &counts.errors_received)),
        ];
        move |report| {
            report.n32 = partners;
            report.counts.extend(counts.map(|(name, count)| (name.to_owned(), count)));
        }
    }

    async fn command(self: Arc<Self>, command: N32Command) -> Result<Vec<N32Report>, Problem> {
        let is_named = |relation: &Relation, name: &str| {
            relation.terms.fqdn.eq_ignore_ascii_case(name)
                || *relation.name == *name
                || name.parse().is_ok_and(|plmn| relation.terms.stands_for(plmn))
        };
        let chosen = self.relations.iter().filter(|it| command.partner.as_ref().is_none_or(|name| is_named(it, name)));
        let chosen: Vec<_> = chosen.collect();
        if let Some(name) = command.partner.as_ref().filter(|_| chosen.is_empty()) {
            return Err(Problem::of_status(StatusCode::NOT_FOUND, format!("this SEPP has no partner {name:?}")));
        }
        let outcomes = join_all(chosen.iter().map(|relation| act(relation, command.action))).await;
        outcomes.into_iter().zip(chosen).map(|(outcome, relation)| outcome.map(|()| relation.report())).collect()
    }
}

async fn act(relation: &Arc<Relation>, action: N32Action) -> Result<(), Problem> {
    let old = match action {
        N32Action::Terminate => {
            // The context is gone here even if the partner cannot be told.
            relation.take_down().await.ok();
            return Ok(());
        }
        N32Action::Rekey => {
            let old = relation.live().map_err(|why| Problem::of_status(StatusCode::CONFLICT, why.to_string()))?;
            relation.renew(&old, Renewal::Rekey);
            Some(old)
        }
        N32Action::Establish => {
            relation.update(|link| link.want());
            None
        }
    };
    let is_new = |context: &Arc<_>| old.as_ref().is_none_or(|old| !Arc::ptr_eq(old, context));
    tokio::time::timeout(PARTNER_WAIT, relation.until(|link| link.current().filter(is_new))).await.map(drop).map_err(
        |_| {
            let why = relation.report().last_error.unwrap_or_else(|| format!("{} does not answer", relation.name));
            Problem::new(sbi_common::Cause::TARGET_PLMN_NOT_REACHABLE, format!("no new N32 context yet: {why}"))
        },
    )
}
