//! One partner at run time: its connections, its link, and what the dashboard shows of it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use rustls::ClientConfig;
use sbi_common::{
    Node, StartError,
    admin::N32Report,
    client::Wire,
    ids::ApiRoot,
    security::{Credentials, TrustAnchor},
};
use tokio::sync::{Semaphore, watch};

use crate::{
    Mechanism, Partner,
    edge::{RateLimit, Refusal},
    n32c::{Context, Link, Renewal, Terms},
    prins::{Classifier, Intermediary, PublicKey},
    trust::Identity,
};

/// How many n32f-error reports may be on their way to one partner.
const MAX_REPORTS: usize = 16;

/// How long a message waits for a handshake that is under way.
pub(crate) const HANDSHAKE_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct Relation {
    pub(crate) node: Node,
    /// The partner's name in the lab.
    pub(crate) name: Arc<str>,
    pub(crate) terms: Terms,
    pub(crate) classifier: Classifier,
    pub(crate) initiates: bool,
    /// Absent when N32 is cleartext.
    pub(crate) identity: Option<Identity>,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    /// N32-c and N32-f never share a connection (TS 33.501 13.1.2).
    pub(crate) n32c: NextHop,
    pub(crate) n32f: NextHop,
    pub(crate) ipx: Option<Ipx>,
    pub(crate) reports: Arc<Semaphore>,
    pub(crate) counts: Counts,
    link: RwLock<Link>,
    changes: watch::Sender<()>,
    rate: Option<Mutex<RateLimit>>,
    last_error: Mutex<Option<String>>,
}

pub(crate) struct NextHop {
    pub(crate) api_root: ApiRoot,
    pub(crate) wire: Wire,
}

pub(crate) struct Ipx {
    pub(crate) hop: NextHop,
    pub(crate) identity: Identity,
}

#[derive(Default)]
pub(crate) struct Counts {
    pub(crate) sent: AtomicU64,
    pub(crate) received: AtomicU64,
    pub(crate) refused: AtomicU64,
    pub(crate) contexts: AtomicU64,
    pub(crate) errors_reported: AtomicU64,
    pub(crate) errors_received: AtomicU64,
}

impl Relation {
    pub(crate) fn new(node: &Node, partner: Partner, credentials: Option<&Credentials>) -> Result<Self, StartError> {
        let client = |anchor: &TrustAnchor| credentials.map(|ours| ours.client_config(anchor)).transpose();
        let hop = |api_root: &ApiRoot, tls| NextHop { api_root: api_root.clone(), wire: node.wire(tls) };
        let fqdn = partner.fqdn.trim_end_matches('.').to_ascii_lowercase();
        let anchor = partner.anchor.filter(|_| credentials.is_some());
        let tls = anchor.as_ref().map(client).transpose()?.flatten();
        let mut policy = partner.policy;
        policy.security.retain(|mechanism| tls.is_some() || *mechanism == Mechanism::Tls);

        let (mut ipx, mut intermediary) = (None, None);
        if let Some(route) = partner.ipx {
            let key = PublicKey::parse(&route.public_key)
                .ok_or_else(|| format!("the key of IPX {} is not a P-256 public key in PEM", route.fqdn))?;
            let hop = hop(&route.api_root, client(&route.anchor)?);
            ipx = Some(Ipx { hop, identity: Identity::new(&route.fqdn, route.anchor) });
            intermediary = Some(Intermediary { id: route.fqdn, keys: vec![key], may_modify: route.may_modify });
        }
        Ok(Self {
            node: node.clone(),
            name: node.name_of(&fqdn).into(),
            classifier: Classifier::new(&policy),
            initiates: partner.initiate,
            identity: anchor.map(|anchor| Identity::new(&fqdn, anchor)),
            n32c: hop(&partner.n32, tls.clone()),
            n32f: hop(partner.n32f.as_ref().unwrap_or(&partner.n32), tls.clone()),
            tls,
            ipx,
            reports: Arc::new(Semaphore::new(MAX_REPORTS)),
            counts: Counts::default(),
            link: RwLock::default(),
            changes: watch::Sender::new(()),
            rate: policy.rate.map(|rate| RateLimit::new(rate, Instant::now()).into()),
            last_error: Mutex::default(),
            terms: Terms {
                own_fqdn: node.config().fqdn.to_ascii_lowercase(),
                own_plmn: node.plmn(),
                fqdn,
                plmns: partner.plmns,
                policy,
                ipx: intermediary,
            },
        })
    }

    pub(crate) fn link(&self) -> RwLockReadGuard<'_, Link> {
        self.link.read()
    }

    /// Changes the link, and tells the feed and whoever waits.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Link) -> T) -> T {
        let mut link = self.link.write();
        let (before, outcome, after) = (link.current(), change(&mut link), link.current());
        drop(link);
        match (before, after) {
            (before, Some(after)) if !before.as_ref().is_some_and(|before| Arc::ptr_eq(before, &after)) => {
                let verb = if before.is_some() { "renewed" } else { "established" };
                let suite = after.session.as_ref().map(|session| format!(", {}", session.suite.name()));
                let (mechanism, suite) = (after.agreement.mechanism.name(), suite.unwrap_or_default());
                self.node.event(format!("{verb} N32 with {} ({mechanism}{suite})", self.name));
                self.counts.contexts.fetch_add(1, Relaxed);
                *self.last_error.lock() = None;
            }
            (Some(_), None) => self.node.event(format!("has no N32 context with {} any more", self.name)),
            _ => {}
        }
        self.changes.send_replace(());
        outcome
    }

    /// Waits until `look` finds something.
    pub(crate) async fn until<T>(&self, look: impl Fn(&Link) -> Option<T>) -> T {
        let mut changes = self.changes.subscribe();
        loop {
            if let Some(found) = look(&self.link()) {
                return found;
            }
            // The sender is `self`'s, so this cannot fail.
            changes.changed().await.ok();
        }
    }

    /// The context for a message that has come in. The partner has its context as soon as it has answered
    /// our handshake, so its first messages can overtake that answer.
    pub(crate) async fn context_for(&self, look: impl Fn(&Link) -> Option<Arc<Context>>) -> Option<Arc<Context>> {
        if let Some(context) = look(&self.link()) {
            return Some(context);
        }
        let settled = self.until(|link| look(link).map(Some).or((!link.is_initiating()).then_some(None)));
        tokio::time::timeout(HANDSHAKE_WAIT, settled).await.ok().flatten()
    }

    /// The context for a message that is to go out.
    pub(crate) fn live(&self) -> Result<Arc<Context>, Refusal> {
        let why = || self.last_error.lock().clone();
        self.link().current().ok_or_else(|| Refusal::NoContext { partner: self.name.to_string(), why: why() })
    }

    /// Asks for a new handshake, if `context` is still the current one.
    pub(crate) fn renew(&self, context: &Context, why: Renewal) {
        if context.renewal.set(why).is_ok() {
            self.changes.send_replace(());
        }
    }

    pub(crate) fn admit(&self) -> Result<(), Refusal> {
        self.rate.as_ref().map_or(Ok(()), |rate| rate.lock().admit(Instant::now()))
    }

    /// Keeps a failure for the report, and puts it in the feed unless it is the same kind as the last.
    pub(crate) fn fail(&self, sentence: String) {
        let kind = |text: &str| text.replace(|character: char| character.is_ascii_digit(), "");
        let previous = self.last_error.lock().replace(sentence.clone());
        if previous.is_none_or(|previous| kind(&previous) != kind(&sentence)) {
            self.node.event(sentence);
        }
    }

    pub(crate) fn report(&self) -> N32Report {
        let mut report = N32Report::default();
        report.partner.clone_from(&self.terms.fqdn);
        report.plmns = self.terms.plmns.iter().map(ToString::to_string).collect();
        report.sent = self.counts.sent.load(Relaxed);
        report.received = self.counts.received.load(Relaxed);
        report.refused = self.counts.refused.load(Relaxed);
        report.last_error.clone_from(&self.last_error.lock());
        let Some(context) = self.link().current() else { return report };
        report.established = true;
        report.mechanism = Some(context.agreement.mechanism.name().to_owned());
        report.purposes.clone_from(&context.agreement.purposes);
        if let Some(session) = &context.session {
            report.suite = Some(session.suite.name().to_owned());
            report.local_context = Some(session.local_id.clone());
            report.remote_context = Some(session.remote_id.clone());
            report.encrypted = self.terms.encrypted();
            if let Some(ipx) = &self.terms.ipx {
                report.ipx = Some(ipx.id.clone());
                report.modifiable = ipx.may_modify.iter().map(ToString::to_string).collect();
            }
        }
        report
    }
}
