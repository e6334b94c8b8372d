//! One partner's SEPP at run time: the connections to it, the N32 state, and what the dashboard shows of it.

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
    client::HopClient,
    event,
    ids::ApiRoot,
    security::{Credentials, TrustAnchor},
};
use tokio::sync::{Semaphore, watch};

use crate::{
    config::Partner,
    edge::{RateLimit, Refusal},
    handshake::{N32Context, N32State, Renewal, RoamingAgreement},
    policy::Mechanism,
    prins::{EncryptionPolicy, IpxProvider, PublicKey},
    trust::Identity,
};

/// How many n32f-error reports may be on their way to one partner.
const MAX_REPORTS: usize = 16;

/// How long a message waits for a handshake that is under way.
pub(crate) const HANDSHAKE_WAIT: Duration = Duration::from_secs(1);

/// All the partners of a SEPP.
pub(crate) type Partners = Arc<[Arc<PartnerSepp>]>;

pub(crate) struct PartnerSepp {
    /// Our own node, through which the partner is called.
    pub(crate) node: Node,
    /// The partner's name in the lab.
    pub(crate) name: Arc<str>,
    pub(crate) agreement: RoamingAgreement,
    pub(crate) encryption: EncryptionPolicy,
    /// Whether we start a handshake when there is no context.
    pub(crate) initiates: bool,
    /// Absent when N32 is cleartext.
    pub(crate) identity: Option<Identity>,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    /// N32-c and N32-f never share a connection (TS 33.501 13.1.2).
    pub(crate) n32c: NextHop,
    pub(crate) n32f: NextHop,
    pub(crate) ipx: Option<Ipx>,
    pub(crate) error_reports: Arc<Semaphore>,
    pub(crate) counts: Counts,
    state: RwLock<N32State>,
    changes: watch::Sender<()>,
    rate: Option<Mutex<RateLimit>>,
    last_error: Mutex<Option<String>>,
}

pub(crate) struct NextHop {
    pub(crate) api_root: ApiRoot,
    pub(crate) client: HopClient,
}

/// Our IPX towards a partner.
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

impl PartnerSepp {
    pub(crate) fn new(node: &Node, partner: Partner, credentials: Option<&Credentials>) -> Result<Self, StartError> {
        let client = |anchor: &TrustAnchor| credentials.map(|ours| ours.client_config(anchor)).transpose();
        let hop = |api_root: &ApiRoot, tls| NextHop { api_root: api_root.clone(), client: node.hop_client(tls) };
        let fqdn = partner.fqdn.trim_end_matches('.').to_ascii_lowercase();
        let anchor = partner.anchor.filter(|_| credentials.is_some());
        let tls = anchor.as_ref().map(client).transpose()?.flatten();
        let mut policy = partner.policy;
        // PRINS takes its keys from TLS, so it is not offered in cleartext.
        policy.security.retain(|mechanism| tls.is_some() || *mechanism == Mechanism::Tls);

        let mut ipx = None;
        let mut provider = None;
        if let Some(route) = partner.ipx {
            let key = PublicKey::parse(&route.public_key)
                .ok_or_else(|| format!("the key of IPX {} is not a P-256 public key in PEM", route.fqdn))?;
            let hop = hop(&route.api_root, client(&route.anchor)?);
            ipx = Some(Ipx { hop, identity: Identity::new(&route.fqdn, route.anchor) });
            provider = Some(IpxProvider { id: route.fqdn, keys: vec![key], may_modify: route.may_modify });
        }
        Ok(Self {
            node: node.clone(),
            name: node.name_of(&fqdn).into(),
            encryption: EncryptionPolicy::new(&policy),
            initiates: partner.initiate,
            identity: anchor.map(|anchor| Identity::new(&fqdn, anchor)),
            n32c: hop(&partner.n32, tls.clone()),
            n32f: hop(partner.n32f.as_ref().unwrap_or(&partner.n32), tls.clone()),
            tls,
            ipx,
            error_reports: Arc::new(Semaphore::new(MAX_REPORTS)),
            counts: Counts::default(),
            state: RwLock::default(),
            changes: watch::Sender::new(()),
            rate: policy.rate.map(|rate| RateLimit::new(rate, Instant::now()).into()),
            last_error: Mutex::default(),
            agreement: RoamingAgreement {
                own_fqdn: node.config().fqdn.to_ascii_lowercase(),
                own_plmn: node.plmn(),
                fqdn,
                plmns: partner.plmns,
                policy,
                ipx: provider,
            },
        })
    }

    pub(crate) fn state(&self) -> RwLockReadGuard<'_, N32State> {
        self.state.read()
    }

    /// Changes the state, and tells the log, the dashboard and whoever waits.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut N32State) -> T) -> T {
        let mut state = self.state.write();
        let before = state.current();
        let outcome = change(&mut state);
        let after = state.current();
        drop(state);

        match (before, after) {
            (None, Some(after)) => self.context_installed("established", &after),
            (Some(before), Some(after)) if !Arc::ptr_eq(&before, &after) => self.context_installed("renewed", &after),
            (Some(_), None) => {
                event!(self.node, partner = %self.name, "has no N32 context with {} any more", self.name)
            }
            _ => {}
        }
        self.changes.send_replace(());
        outcome
    }

    fn context_installed(&self, verb: &str, context: &N32Context) {
        let partner = &self.name;
        let mechanism = context.capability.mechanism.name();
        match &context.security {
            Some(security) => {
                let suite = security.suite.name();
                event!(
                    self.node,
                    partner = %partner,
                    mechanism = mechanism,
                    suite = suite,
                    context_id = %security.local_id,
                    "{verb} N32 with {partner} ({mechanism}, {suite})"
                );
            }
            None => {
                event!(self.node, partner = %partner, mechanism = mechanism, "{verb} N32 with {partner} ({mechanism})");
            }
        }
        self.counts.contexts.fetch_add(1, Relaxed);
        *self.last_error.lock() = None;
    }

    /// Waits until `look` finds something.
    pub(crate) async fn until<T>(&self, look: impl Fn(&N32State) -> Option<T>) -> T {
        // Subscribing before the first look means that no change is missed.
        let mut changes = self.changes.subscribe();
        loop {
            if let Some(found) = look(&self.state()) {
                return found;
            }
            // The sender is `self`'s, so this cannot fail.
            changes.changed().await.ok();
        }
    }

    /// The context for a message that has come in. The partner has its context as soon as it has answered
    /// our handshake, so its first messages can overtake that answer.
    pub(crate) async fn receiving_context(
        &self,
        look: impl Fn(&N32State) -> Option<Arc<N32Context>>,
    ) -> Option<Arc<N32Context>> {
        if let Some(context) = look(&self.state()) {
            return Some(context);
        }
        let settled = self.until(|state| {
            let context = look(state);
            (context.is_some() || !state.is_initiating()).then_some(context)
        });
        tokio::time::timeout(HANDSHAKE_WAIT, settled).await.ok().flatten()
    }

    /// The context for a message that is to go out.
    pub(crate) fn sending_context(&self) -> Result<Arc<N32Context>, Refusal> {
        let why = || self.last_error.lock().clone();
        self.state().current().ok_or_else(|| Refusal::NoContext { partner: self.name.to_string(), why: why() })
    }

    /// Asks for a new handshake, if `context` is still the current one.
    pub(crate) fn renew(&self, context: &N32Context, why: Renewal) {
        if context.renewal.set(why).is_ok() {
            self.changes.send_replace(());
        }
    }

    /// Counts one request of the partner's against its agreed rate.
    pub(crate) fn admit(&self) -> Result<(), Refusal> {
        self.rate.as_ref().map_or(Ok(()), |rate| rate.lock().admit(Instant::now()))
    }

    /// Keeps a failure on `interface` for the report, and logs it unless it is the same kind as the last.
    pub(crate) fn record_failure(&self, interface: &'static str, sentence: String) {
        // Two failures that differ only in a port or a sequence number are of one kind.
        let kind = |text: &str| text.replace(|character: char| character.is_ascii_digit(), "");
        let previous = self.last_error.lock().replace(sentence.clone());
        if previous.is_none_or(|previous| kind(&previous) != kind(&sentence)) {
            event!(warn: self.node, partner = %self.name, interface = interface, "{sentence}");
        }
    }

    pub(crate) fn report(&self) -> N32Report {
        let mut report = N32Report::default();
        report.partner.clone_from(&self.agreement.fqdn);
        report.plmns = self.agreement.plmns.iter().map(ToString::to_string).collect();
        report.sent = self.counts.sent.load(Relaxed);
        report.received = self.counts.received.load(Relaxed);
        report.refused = self.counts.refused.load(Relaxed);
        report.last_error.clone_from(&self.last_error.lock());
        let Some(context) = self.state().current() else { return report };
        report.established = true;
        report.mechanism = Some(context.capability.mechanism.name().to_owned());
        report.purposes.clone_from(&context.capability.purposes);
        if let Some(security) = &context.security {
            report.suite = Some(security.suite.name().to_owned());
            report.local_context = Some(security.local_id.clone());
            report.remote_context = Some(security.remote_id.clone());
            report.encrypted = self.agreement.encrypted();
            if let Some(ipx) = &self.agreement.ipx {
                report.ipx = Some(ipx.id.clone());
                report.modifiable = ipx.may_modify.iter().map(ToString::to_string).collect();
            }
        }
        report
    }
}
