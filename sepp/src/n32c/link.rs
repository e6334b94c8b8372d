//! The state of the relation with one partner: handshakes in both roles, and the contexts they leave.

use std::{
    collections::VecDeque,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use aws_lc_rs::digest;
use sbi_common::{Cause, Problem};

use super::{
    Agreement, CAPABILITY_ONGOING, CONTEXT_NOT_FOUND, NEGOTIATION_NOT_ALLOWED, PARAM_COLLISION, Terms,
    messages::{
        N32fContextInfo, ProtectionPolicy, SecNegotiateReqData, SecNegotiateRspData, SecParamExchReqData,
        SecParamExchRspData,
    },
    terms::intermediaries,
};
use crate::{
    Mechanism, Suite,
    prins::{Intermediary, Role, Session},
};

/// How long a replaced context still opens requests that were on their way.
pub(crate) const DRAIN: Duration = Duration::from_secs(10);
const MAX_DRAINING: usize = 16;

/// How long we leave the partner to follow its capability exchange with a parameter exchange.
const PATIENCE: Duration = Duration::from_secs(2);

/// How many past pairs of master key and context id are remembered.
const MAX_REMEMBERED: usize = 1024;

/// What a finished handshake leaves: the leave to forward messages, and the keys if it chose PRINS.
pub(crate) struct Context {
    pub(crate) agreement: Agreement,
    pub(crate) session: Option<Session>,
    /// The partner's IPXs, which it may name in a later exchange.
    pub(crate) their_ipxs: ArcSwap<Vec<Intermediary>>,
    /// Set once the context should be replaced. It serves until it is.
    pub(crate) renewal: OnceLock<Renewal>,
}

/// Why a context should be replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Renewal {
    /// Its keys have been used enough.
    Rekey,
    /// The partner does not know it, or cannot be reached.
    Doubt,
}

impl Context {
    fn new(agreement: Agreement, session: Option<Session>, their_ipxs: Vec<Intermediary>) -> Arc<Self> {
        Arc::new(Self { agreement, session, their_ipxs: ArcSwap::from_pointee(their_ipxs), renewal: OnceLock::new() })
    }

    fn is_known_here_as(&self, id: &str) -> bool {
        self.session.as_ref().is_some_and(|session| session.local_id.eq_ignore_ascii_case(id))
    }
}

/// A handshake of ours. It counts only while no other has overtaken it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attempt(u64);

#[derive(Default)]
pub(crate) struct Link {
    current: Option<Arc<Context>>,
    draining: VecDeque<(Arc<Context>, Instant)>,
    attempt: Option<Attempt>,
    attempts: u64,
    /// The partner's handshake, between its two exchanges.
    offer: Option<(Agreement, Instant)>,
    /// The partner's policy, for IPX keys that come after it.
    their_policy: Option<ProtectionPolicy>,
    /// Digests of what our sending keys were derived from.
    spent: VecDeque<digest::Digest>,
    /// Whether the operator has taken the relation down.
    held: bool,
    /// How often the operator has asked for it.
    demands: u64,
}

impl Link {
    /// The context under which messages are sent.
    pub(crate) fn current(&self) -> Option<Arc<Context>> {
        self.current.clone()
    }

    /// The context that a PRINS message names.
    pub(crate) fn find(&self, id: &str, now: Instant) -> Option<Arc<Context>> {
        let draining = self.draining.iter().filter(|(_, until)| now < *until).map(|(context, _)| context);
        self.current.iter().chain(draining).find(|context| context.is_known_here_as(id)).cloned()
    }

    pub(crate) fn is_initiating(&self) -> bool {
        self.attempt.is_some()
    }

    pub(crate) fn is_held(&self) -> bool {
        self.held
    }

    /// Ends every context, and gives the one that was current.
    pub(crate) fn close(&mut self) -> Option<Arc<Context>> {
        (self.attempt, self.offer) = (None, None);
        self.draining.clear();
        self.current.take()
    }

    /// While held, no handshake is started or answered.
    pub(crate) fn hold(&mut self) {
        self.held = true;
    }

    /// Ends a hold, and asks for a context even if we would wait for the partner otherwise.
    pub(crate) fn want(&mut self) {
        self.held = false;
        self.demands += 1;
    }

    pub(crate) fn demands(&self) -> u64 {
        self.demands
    }

    /// Starts a handshake, unless the partner is in the middle of one.
    pub(crate) fn begin(&mut self, now: Instant) -> Option<Attempt> {
        if self.held || self.offer.as_ref().is_some_and(|(_, since)| now < *since + PATIENCE) {
            return None;
        }
        self.attempts += 1;
        (self.attempt, self.offer) = (Some(Attempt(self.attempts)), None);
        self.attempt
    }

    pub(crate) fn is_live(&self, attempt: Attempt) -> bool {
        self.attempt == Some(attempt)
    }

    /// Ends our handshake. False if it had been overtaken already.
    pub(crate) fn abandon(&mut self, attempt: Attempt) -> bool {
        self.attempt.take_if(|live| *live == attempt).is_some()
    }

    /// Ends our handshake with TLS agreed.
    pub(crate) fn finish_tls(&mut self, attempt: Attempt, agreement: Agreement, now: Instant) {
        if self.abandon(attempt) {
            self.install(Context::new(agreement, None, Vec::new()), now);
        }
    }

    /// Ends our handshake with the partner's answer to the parameter exchange.
    pub(crate) fn finish_prins(
        &mut self,
        terms: &Terms,
        (attempt, agreement): (Attempt, Agreement),
        keying: Keying,
        answer: &SecParamExchRspData,
        now: Instant,
    ) -> Result<(), Problem> {
        let (jwe, jws) = (answer.selected_jwe_cipher_suite.as_slice(), answer.selected_jws_cipher_suite.as_slice());
        let (suite, policy) = (terms.suite_among(jwe, jws)?, answer.sel_protection_policy_info.as_ref());
        terms.check_policy(policy)?;
        let session = self.derive(keying, Role::Initiator, suite, &answer.n32f_context_id)?;
        if self.abandon(attempt) {
            let ipxs = intermediaries(&answer.ipx_provider_sec_info_list, policy);
            self.install(Context::new(agreement, Some(session), ipxs), now);
        }
        Ok(())
    }

    pub(crate) fn exchange_capability(
        &mut self,
        terms: &Terms,
        request: &SecNegotiateReqData,
        now: Instant,
    ) -> Result<SecNegotiateRspData, Problem> {
        let (agreement, answer) = terms.choose(request)?;
        let Some(agreement) = agreement else {
            self.close();
            return Ok(answer);
        };
        if self.held {
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, "it is stopping, or its operator has taken N32 down"));
        }
        if self.is_initiating() && terms.goes_first() {
            return Err(Problem::new(CAPABILITY_ONGOING, "this SEPP's own handshake is under way, and goes first"));
        }
        self.attempt = None;
        match agreement.mechanism {
            Mechanism::Tls => self.install(Context::new(agreement, None, Vec::new()), now),
            Mechanism::Prins => self.offer = Some((agreement, now)),
        }
        Ok(answer)
    }

    /// A request with suites makes a context; one without adds a policy or IPX keys to it.
    pub(crate) fn exchange_params(
        &mut self,
        terms: &Terms,
        request: &SecParamExchReqData,
        keying: Keying,
        now: Instant,
    ) -> Result<SecParamExchRspData, Problem> {
        if request.jwe_cipher_suite_list.is_empty() {
            return self.amend(terms, request);
        }
        if self.is_initiating() {
            return Err(Problem::new(PARAM_COLLISION, "this SEPP's own handshake is under way"));
        }
        // Suites may be negotiated again under the capability agreed before.
        let agreed = || self.current.as_ref().filter(|it| it.session.is_some()).map(|it| it.agreement.clone());
        let agreement = self.offer.take().map(|(agreement, _)| agreement).or_else(agreed);
        let agreement = agreement.ok_or_else(|| Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS has not been agreed"))?;
        let suite = terms.suite_among(&request.jwe_cipher_suite_list, &request.jws_cipher_suite_list)?;
        terms.check_policy(request.protection_policy_info.as_ref())?;
        let session = self.derive(keying, Role::Responder, suite, &request.n32f_context_id)?;
        let answer = terms.params_response(request, &session.local_id, suite);
        let ipxs = intermediaries(&request.ipx_provider_sec_info_list, request.protection_policy_info.as_ref());
        self.install(Context::new(agreement, Some(session), ipxs), now);
        self.their_policy.clone_from(&request.protection_policy_info);
        Ok(answer)
    }

    fn amend(&mut self, terms: &Terms, request: &SecParamExchReqData) -> Result<SecParamExchRspData, Problem> {
        let id = &request.n32f_context_id;
        let context = self.current().ok_or_else(unknown_context)?;
        let named = |session: &&Session| session.remote_id.eq_ignore_ascii_case(id) || context.is_known_here_as(id);
        let session = context.session.as_ref().filter(named).ok_or_else(unknown_context)?;
        if let Some(policy) = &request.protection_policy_info {
            terms.check_policy(Some(policy)).inspect_err(|_| drop(self.close()))?;
            self.their_policy = Some(policy.clone());
        }
        if !request.ipx_provider_sec_info_list.is_empty() {
            let ipxs = intermediaries(&request.ipx_provider_sec_info_list, self.their_policy.as_ref());
            context.their_ipxs.store(Arc::new(ipxs));
        }
        Ok(terms.params_response(request, &session.local_id, session.suite))
    }

    /// Exchanges that are running keep their context until they end.
    pub(crate) fn terminate(&mut self, request: &N32fContextInfo) -> Result<N32fContextInfo, Problem> {
        let named = |context: &Arc<Context>| context.is_known_here_as(&request.n32f_context_id);
        let context = self.current.take_if(|context| named(context)).or_else(|| {
            let at = self.draining.iter().position(|(context, _)| named(context))?;
            self.draining.remove(at).map(|(context, _)| context)
        });
        let session = context.as_ref().and_then(|context| context.session.as_ref()).ok_or_else(unknown_context)?;
        Ok(N32fContextInfo { n32f_context_id: session.remote_id.clone() })
    }

    /// Our sending keys depend on nothing but the master key and the partner's id. Were the partner to
    /// repeat its id on one TLS connection, our nonces would start again under the same keys.
    fn derive(&mut self, keying: Keying, role: Role, suite: Suite, remote_id: &str) -> Result<Session, Problem> {
        let incorrect = |why: &str| {
            Problem::new(Cause::MANDATORY_IE_INCORRECT, format!("the N32-f context id {why}"))
                .param("/n32fContextId", why)
        };
        if remote_id.len() != 16 || !remote_id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(incorrect("is not 16 hexadecimal digits"));
        }
        let source = digest::digest(&digest::SHA256, &[keying.master, remote_id.as_bytes()].concat());
        if self.spent.iter().any(|spent| spent.as_ref() == source.as_ref()) {
            return Err(incorrect("has been used on this TLS connection before"));
        }
        let session = Session::new(keying.master, role, suite, keying.local_id.to_owned(), remote_id.to_owned())
            .map_err(|_| Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS needs a key exported from TLS on N32-c"))?;
        self.spent.push_front(source);
        self.spent.truncate(MAX_REMEMBERED);
        Ok(session)
    }

    fn install(&mut self, context: Arc<Context>, now: Instant) {
        (self.offer, self.their_policy) = (None, None);
        if let Some(old) = self.current.replace(context).filter(|old| old.session.is_some()) {
            self.draining.push_front((old, now + DRAIN));
            self.draining.truncate(MAX_DRAINING);
        }
    }
}

/// Our contribution to a context's keys.
#[derive(Clone, Copy)]
pub(crate) struct Keying<'a> {
    /// Exported from the TLS connection that carries the parameter exchange; empty if there is none.
    pub(crate) master: &'a [u8],
    /// A fresh context id.
    pub(crate) local_id: &'a str,
}

fn unknown_context() -> Problem {
    Problem::new(CONTEXT_NOT_FOUND, "no N32-f context has that id")
}
