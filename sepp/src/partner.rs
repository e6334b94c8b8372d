//! One partner's SEPP at run time: the connections to it, the N32 state, and what the dashboard shows of it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use rustls::ClientConfig;
use sbi_common::{
    Node, StartError,
    admin::N32Report,
    client::HopClient,
    event,
    ids::ApiRoot,
    security::{Credentials, PeerCertificate, TrustAnchor},
};
use tokio::sync::{Semaphore, watch};

use crate::{
    config::Partner,
    edge::{RateLimit, Refusal},
    handshake::{N32Context, N32State, Renewal, RoamingAgreement},
    policy::Mechanism,
    prins::{IpxProvider, PublicKey},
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
    /// Whether we start a handshake when there is no context.
    pub(crate) initiates: bool,
    /// Absent when N32 is cleartext.
    pub(crate) identity: Option<Identity>,
    pub(crate) tls: Option<Arc<ClientConfig>>,
    /// The configured addresses.
    pub(crate) n32c: ApiRoot,
    n32f: ApiRoot,
    clients: ArcSwap<Clients>,
    pub(crate) ipx: Option<Ipx>,
    pub(crate) error_reports: Arc<Semaphore>,
    pub(crate) counts: Counts,
    state: RwLock<N32State>,
    changes: watch::Sender<()>,
    rate: Option<Mutex<RateLimit>>,
    last_error: Mutex<Option<String>>,
}

/// The connections to the partner itself. N32-c and N32-f never share one (TS 33.501 13.1.2).
pub(crate) struct Clients {
    pub(crate) n32c: HopClient,
    pub(crate) n32f: HopClient,
}

impl Clients {
    fn new(node: &Node, tls: &Option<Arc<ClientConfig>>) -> Self {
        Self { n32c: node.hop_client(tls.clone()), n32f: node.hop_client(tls.clone()) }
    }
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
            provider = Some(IpxProvider { id: route.fqdn, keys: [key].into(), may_modify: route.may_modify });
        }
        Ok(Self {
            node: node.clone(),
            name: node.name_of(&fqdn).into(),
            initiates: partner.initiate && policy.redirect.is_none(),
            identity: anchor.map(|anchor| Identity::new(&fqdn, anchor)),
            n32f: partner.n32f.unwrap_or_else(|| partner.n32.clone()),
            n32c: partner.n32,
            clients: ArcSwap::from_pointee(Clients::new(node, &tls)),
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

    /// Whether a client of the N32 listener is this partner. In cleartext there is one partner, and every
    /// client is taken for it.
    pub(crate) fn is(&self, certificate: Option<&PeerCertificate>) -> bool {
        let Some(identity) = &self.identity else { return true };
        let Some(certificate) = certificate else { return false };
        let has_further_name =
            || self.state().further_names().any(|name| certificate.fqdns.iter().any(|own| own == name));
        identity.is(certificate) || has_further_name() && identity.has_issued(certificate)
    }

    pub(crate) fn clients(&self) -> Arc<Clients> {
        self.clients.load_full()
    }

    /// Where N32-c requests about the current context go.
    pub(crate) fn n32c_api_root(&self) -> ApiRoot {
        self.state().redirected().map_or(&self.n32c, |redirected| &redirected.api_root).clone()
    }

    /// Where messages under a context go when no IPX carries them: to the configured or redirected-to SEPP,
    /// but for the FQDN and port that the partner has asked for (TS 29.573 5.2.2).
    pub(crate) fn n32f_api_root<'a>(&self, context: &'a N32Context) -> &'a ApiRoot {
        context.n32f_api_root.get_or_init(|| {
            let state = self.state();
            let base = state.redirected().map_or(&self.n32f, |redirected| &redirected.api_root);
            let capability = &context.capability;
            if capability.n32f_fqdn.is_none() && capability.n32f_port.is_none() {
                return base.clone();
            }
            let scheme = if base.is_tls() { "https" } else { "http" };
            let host = capability.n32f_fqdn.as_deref().unwrap_or(base.authority().host());
            let port = capability.n32f_port.or(base.port()).map(|port| format!(":{port}")).unwrap_or_default();
            format!("{scheme}://{host}{port}{}", base.prefix()).parse().unwrap_or_else(|_| base.clone())
        })
    }

    /// Changes the state, and tells the log, the dashboard and whoever waits.
    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut N32State) -> T) -> T {
        let mut state = self.state.write();
        let before = state.current();
        let outcome = change(&mut state);
        let after = state.current();
        drop(state);

        // The connections end with the context, once their requests have (TS 29.573 5.2.2). New keys keep them.
        let has_ended = |before: &Arc<N32Context>| {
            after.as_ref().is_none_or(|after| after.security.is_none() && !Arc::ptr_eq(before, after))
        };
        if before.as_ref().is_some_and(has_ended) {
            self.clients.store(Arc::new(Clients::new(&self.node, &self.tls)));
        }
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

    /// The context for a message that is to go out. The partner's capability exchange deletes the old
    /// context a moment before its parameter exchange makes the new one, so a message waits for that.
    pub(crate) async fn sending_context(&self) -> Result<Arc<N32Context>, Refusal> {
        let is_settled = |state: &N32State| state.current().is_some() || !state.is_responding(Instant::now());
        if !is_settled(&self.state()) {
            tokio::time::timeout(HANDSHAKE_WAIT, self.until(|state| is_settled(state).then_some(()))).await.ok();
        }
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

    /// Keeps a failure for the report alone.
    pub(crate) fn set_last_error(&self, sentence: String) {
        *self.last_error.lock() = Some(sentence);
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
            report.encrypted = context.policy.load().encryption.type_names().to_vec();
            if let Some(ipx) = &self.agreement.ipx {
                report.ipx = Some(ipx.id.clone());
                report.modifiable = ipx.may_modify.iter().map(ToString::to_string).collect();
            }
        }
        report
    }
}
