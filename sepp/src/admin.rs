//! What an operator sees of a SEPP, and its admin command `n32`.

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
    Cause, Node, Problem,
    admin::{N32Report, NodeReport},
};
use serde::{Deserialize, Serialize};

use crate::{
    handshake::{N32Context, N32State, Renewal},
    n32c,
    partner::{Counts, PartnerSepp, Partners},
};

/// How long a SEPP stays `starting`, and a command waits, for a partner. After that the PLMN goes on
/// without it, and the handshake is still retried.
pub(crate) const PARTNER_WAIT: Duration = Duration::from_secs(3);

/// The arguments of the command, which answers with the partners' `N32Report`s.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct N32Command {
    /// What to do.
    action: N32Action,
    /// The partner, by FQDN, lab name or PLMN id. All of them if absent.
    #[serde(default)]
    partner: Option<String>,
}

/// What an operator can do to the N32 context with a partner.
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

/// Adds the partners to the node's report, and offers the command.
pub(crate) fn serve(node: &Node, partners: &Partners) {
    let reported = partners.clone();
    node.on_report(move || std::future::ready(report(&reported)));
    let commanded = partners.clone();
    node.on_command("n32", move |command| run(commanded.clone(), command));
}

fn report(partners: &Partners) -> impl FnOnce(&mut NodeReport) + Send + use<> {
    let reports = partners.iter().map(|partner| partner.report()).collect();
    let total = |count: fn(&Counts) -> &AtomicU64| -> u64 {
        partners.iter().map(|partner| count(&partner.counts).load(Relaxed)).sum()
    };
    let counts = [
        ("n32_handshakes", total(|counts| &counts.contexts)),
        ("n32f_errors_reported", total(|counts| &counts.errors_reported)),
        ("n32f_errors_received", total(|counts| &counts.errors_received)),
    ];
    move |report| {
        report.n32 = reports;
        report.counts.extend(counts.map(|(name, count)| (name.to_owned(), count)));
    }
}

async fn run(partners: Partners, command: N32Command) -> Result<Vec<N32Report>, Problem> {
    let name = command.partner.as_deref();
    let chosen: Vec<_> = partners.iter().filter(|partner| name.is_none_or(|name| is_named(partner, name))).collect();
    if let Some(name) = name.filter(|_| chosen.is_empty()) {
        return Err(Problem::of_status(StatusCode::NOT_FOUND, format!("this SEPP has no partner {name:?}")));
    }
    let outcomes = join_all(chosen.iter().map(|partner| act(partner, command.action))).await;
    outcomes.into_iter().zip(chosen).map(|(outcome, partner)| outcome.map(|()| partner.report())).collect()
}

fn is_named(partner: &PartnerSepp, name: &str) -> bool {
    partner.agreement.fqdn.eq_ignore_ascii_case(name)
        || *partner.name == *name
        || name.parse().is_ok_and(|plmn| partner.agreement.serves(plmn))
}

async fn act(partner: &PartnerSepp, action: N32Action) -> Result<(), Problem> {
    let old = match action {
        N32Action::Terminate => {
            // The context is gone here even if the partner cannot be told.
            n32c::take_down(partner).await.ok();
            return Ok(());
        }
        N32Action::Rekey => {
            let old = partner.sending_context().await;
            let old = old.map_err(|why| Problem::of_status(StatusCode::CONFLICT, why.to_string()))?;
            partner.renew(&old, Renewal::Rekey);
            Some(old)
        }
        N32Action::Establish => {
            partner.update(N32State::request_establishment);
            None
        }
    };
    let is_new = |context: &Arc<N32Context>| old.as_ref().is_none_or(|old| !Arc::ptr_eq(old, context));
    let established = partner.until(|state| state.current().filter(is_new));
    if tokio::time::timeout(PARTNER_WAIT, established).await.is_ok() {
        return Ok(());
    }
    let why = partner.report().last_error.unwrap_or_else(|| format!("{} does not answer", partner.name));
    Err(Problem::new(Cause::TARGET_PLMN_NOT_REACHABLE, format!("no new N32 context yet: {why}")))
}
