//! The state of N32 with one partner: handshakes in both roles, and the contexts they leave.

use std::{
    collections::VecDeque,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use aws_lc_rs::digest;
use sbi_common::{Cause, Problem, ids::ApiRoot};

use super::{
    agreement::{Capability, PSIU, RoamingAgreement},
    messages::{
        N32fContextInfo, NONE, SecNegotiateReqData, SecNegotiateRspData, SecParamExchReqData, SecParamExchRspData,
    },
    protection::{ContextPolicy, accept_policy, select_policy},
};
use crate::{
    cause::{CAPABILITY_ONGOING, CONTEXT_NOT_FOUND, NEGOTIATION_NOT_ALLOWED, PARAM_COLLISION},
    policy::{Mechanism, Suite},
    prins::{Role, SecurityContext, Sequences},
};

/// How long a replaced context still opens requests that were on their way.
pub(crate) const DRAIN: Duration = Duration::from_secs(10);
const MAX_DRAINING: usize = 16;

/// How long we leave the partner to follow its capability exchange with a parameter exchange.
const PARAM_EXCHANGE_TIMEOUT: Duration = Duration::from_secs(2);

/// How many past pairs of master key and context id are remembered.
const MAX_REMEMBERED: usize = 1024;

/// What a finished handshake leaves: the leave to forward messages, and the keys if it chose PRINS.
pub(crate) struct N32Context {
    pub(crate) capability: Capability,
    pub(crate) security: Option<SecurityContext>,
    /// Later exchanges may replace it.
    pub(crate) policy: ArcSwap<ContextPolicy>,
    /// Where its messages are sent, once that has been worked out.
    pub(crate) n32f_api_root: OnceLock<ApiRoot>,
    /// Set once the context should be replaced. It serves until it is.
    pub(crate) renewal: OnceLock<Renewal>,
}

/// Why a context should be replaced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Renewal {
    /// Its keys have been used enough.
    Rekey,
    /// The partner does not know it, or cannot be reached.
    Lost,
}

impl N32Context {
    fn new(capability: Capability, security: Option<SecurityContext>, policy: ContextPolicy) -> Arc<Self> {
        let policy = ArcSwap::from_pointee(policy);
        Arc::new(Self { capability, security, policy, n32f_api_root: OnceLock::new(), renewal: OnceLock::new() })
    }

    fn in_tls_mode(agreement: &RoamingAgreement, capability: Capability) -> Arc<Self> {
        Self::new(capability, None, ContextPolicy::new(agreement, false))
    }

    fn has_local_id(&self, id: &str) -> bool {
        self.security.as_ref().is_some_and(|security| security.local_id.eq_ignore_ascii_case(id))
    }
}

/// A handshake of ours. It counts only while no other has overtaken it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attempt(u64);

/// The SEPP of the partner's that its configured one has sent us to (TS 29.573 6.1.8).
#[derive(Debug, Clone)]
pub(crate) struct Redirected {
    pub(crate) api_root: ApiRoot,
    /// The name that it gives as `sender`.
    pub(crate) fqdn: String,
}

#[derive(Default)]
pub(crate) struct N32State {
    current: Option<Arc<N32Context>>,
    draining: VecDeque<(Arc<N32Context>, Instant)>,
    attempt: Option<Attempt>,
    attempts: u64,
    /// The partner's handshake, between its two exchanges.
    offer: Option<(Capability, Instant)>,
    redirected: Option<Redirected>,
    /// Digests of what our sending keys were derived from, with the sequence numbers that those keys have reached.
    sending_keys: VecDeque<(digest::Digest, Sequences)>,
    /// The context that we have last asked the partner to terminate.
    terminating: Option<Arc<N32Context>>,
    /// Whether the operator has taken N32 down.
    held: bool,
    /// How often the operator has asked for it.
    establish_requests: u64,
}

impl N32State {
    /// The context under which messages are sent.
    pub(crate) fn current(&self) -> Option<Arc<N32Context>> {
        self.current.clone()
    }

    /// The context that a PRINS message names.
    pub(crate) fn find(&self, id: &str, now: Instant) -> Option<Arc<N32Context>> {
        let draining = self.draining.iter().filter(|(_, until)| now < *until).map(|(context, _)| context);
        self.current.iter().chain(draining).find(|context| context.has_local_id(id)).cloned()
    }

    pub(crate) fn redirected(&self) -> Option<&Redirected> {
        self.redirected.as_ref()
    }

    fn alias(&self) -> Option<&str> {
        self.redirected.as_ref().map(|redirected| redirected.fqdn.as_str())
    }

    /// The names beyond the configured one that the partner's certificates may have (TS 29.573 5.3.3.2.1).
    pub(crate) fn further_names(&self) -> impl Iterator<Item = &str> {
        let n32f = self.current.as_ref().and_then(|context| context.capability.n32f_fqdn.as_deref());
        self.alias().into_iter().chain(n32f)
    }

    /// Whether the partner is between the two exchanges of a handshake.
    pub(crate) fn is_responding(&self, now: Instant) -> bool {
        self.offer.as_ref().is_some_and(|(_, since)| now < *since + PARAM_EXCHANGE_TIMEOUT)
    }

    pub(crate) fn is_initiating(&self) -> bool {
        self.attempt.is_some()
    }

    /// Whether we should start a handshake now. `initiates` says whether we do so unasked when there is no context.
    pub(crate) fn needs_handshake(&self, initiates: bool) -> bool {
        let is_wanted = match &self.current {
            Some(context) => context.renewal.get().is_some(),
            None => initiates || self.establish_requests > 0,
        };
        is_wanted && !self.held
    }

    /// Ends every context, and gives the one that was current.
    pub(crate) fn close(&mut self) -> Option<Arc<N32Context>> {
        self.attempt = None;
        self.offer = None;
        self.draining.clear();
        self.current.take()
    }

    /// Ends every context, and gives the one that was current. From now on no handshake is started or answered.
    pub(crate) fn hold(&mut self) -> Option<Arc<N32Context>> {
        self.held = true;
        self.terminating = self.close();
        self.terminating.clone()
    }

    /// Ends a hold, and asks for a context even if we would wait for the partner otherwise.
    pub(crate) fn request_establishment(&mut self) {
        self.held = false;
        self.establish_requests += 1;
    }

    pub(crate) fn establish_requests(&self) -> u64 {
        self.establish_requests
    }

    /// Starts a handshake, unless the partner is in the middle of one.
    pub(crate) fn begin(&mut self, now: Instant) -> Option<Attempt> {
        if self.held || self.is_responding(now) {
            return None;
        }
        self.attempts += 1;
        self.attempt = Some(Attempt(self.attempts));
        self.offer = None;
        self.attempt
    }

    /// Goes on with a handshake whose capability exchange the partner has accepted, unless N32 is held.
    ///
    /// That holds even if the partner's own handshake has overtaken it: in accepting ours, the partner has
    /// deleted the context that its own left.
    pub(crate) fn proceed(&mut self, attempt: Attempt, redirected: Option<Redirected>) -> bool {
        if !self.held {
            self.attempt = Some(attempt);
            self.offer = None;
            self.redirected = redirected;
        }
        !self.held
    }

    /// Ends our handshake. False if it had been overtaken already.
    pub(crate) fn abandon(&mut self, attempt: Attempt) -> bool {
        self.attempt.take_if(|live| *live == attempt).is_some()
    }

    /// Ends our handshake with TLS agreed.
    pub(crate) fn finish_tls(
        &mut self,
        agreement: &RoamingAgreement,
        attempt: Attempt,
        capability: Capability,
        now: Instant,
    ) {
        if self.abandon(attempt) {
            self.install(N32Context::in_tls_mode(agreement, capability), now);
        }
    }

    /// Ends our handshake with the partner's answer to the parameter exchange.
    pub(crate) fn finish_prins(
        &mut self,
        agreement: &RoamingAgreement,
        (attempt, capability): (Attempt, Capability),
        keying: KeyMaterial,
        answer: &SecParamExchRspData,
        now: Instant,
    ) -> Result<(), Problem> {
        answer.sender.iter().try_for_each(|sender| agreement.check_sender(sender, self.alias()))?;
        let jwe = answer.selected_jwe_cipher_suite.as_slice();
        let jws = answer.selected_jws_cipher_suite.as_slice();
        let suite = agreement.suite_among(jwe, jws)?;
        let mut policy = ContextPolicy::new(agreement, capability.features.has(PSIU));
        if let Some(selected) = &answer.sel_protection_policy_info {
            accept_policy(agreement, selected)?;
            policy.set_policy(agreement, selected, selected);
        }
        policy.set_ipxs(&answer.ipx_provider_sec_info_list);
        let security = self.derive(keying, Role::Initiator, suite, &answer.n32f_context_id)?;
        let context = N32Context::new(capability, Some(security), policy);
        if self.abandon(attempt) {
            self.install(context, now);
        } else if let Some(current) = &self.current {
            // Both exchanges have succeeded, and we cannot tell which the partner saw last. So both
            // contexts open messages until one more exchange has settled it.
            current.renewal.set(Renewal::Rekey).ok();
            self.drain(context, now);
        }
        Ok(())
    }

    pub(crate) fn exchange_capability(
        &mut self,
        agreement: &RoamingAgreement,
        request: &SecNegotiateReqData,
        now: Instant,
    ) -> Result<SecNegotiateRspData, Problem> {
        agreement.check_offer(request, self.alias())?;
        if request.supported_sec_capability_list == [NONE] {
            self.close();
            return Ok(agreement.teardown_response(request));
        }
        if self.held {
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, "it is stopping, or its operator has taken N32 down"));
        }
        if self.is_initiating() && agreement.goes_first() {
            return Err(Problem::new(CAPABILITY_ONGOING, "this SEPP's own handshake is under way, and goes first"));
        }
        // A partner that negotiates afresh has no context any more, whatever comes of it (TS 29.573 5.2.2).
        if self.current.is_some() {
            self.close();
        }
        let (capability, answer) = agreement.choose(request)?;
        // The partner goes first, so a handshake of ours no longer counts.
        self.attempt = None;
        self.redirected.take_if(|_| request.sender.trim_end_matches('.').eq_ignore_ascii_case(&agreement.fqdn));
        match capability.mechanism {
            Mechanism::Tls => self.install(N32Context::in_tls_mode(agreement, capability), now),
            Mechanism::Prins => self.offer = Some((capability, now)),
        }
        Ok(answer)
    }

    /// A request with suites makes a context, and one without changes the policy or the IPX keys of the
    /// current one. A request that is refused changes nothing (TS 29.573 5.2.3).
    pub(crate) fn exchange_params(
        &mut self,
        agreement: &RoamingAgreement,
        request: &SecParamExchReqData,
        keying: KeyMaterial,
        now: Instant,
    ) -> Result<SecParamExchRspData, Problem> {
        request.sender.iter().try_for_each(|sender| agreement.check_sender(sender, self.alias()))?;
        if self.is_initiating() && agreement.goes_first() {
            return Err(Problem::new(PARAM_COLLISION, "this SEPP's own exchange is under way, and goes first"));
        }
        let current = self.current.clone().filter(|context| context.security.is_some());
        let (capability, mut policy) = match (&self.offer, &current) {
            (Some((capability, _)), _) => {
                (capability.clone(), ContextPolicy::new(agreement, capability.features.has(PSIU)))
            }
            (None, Some(context)) => (context.capability.clone(), ContextPolicy::clone(&context.policy.load())),
            (None, None) => return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS has not been agreed")),
        };
        let mut selected = None;
        if let Some(theirs) = &request.protection_policy_info {
            policy.set_policy(agreement, selected.insert(select_policy(agreement, theirs)?), theirs);
        }
        policy.set_ipxs(&request.ipx_provider_sec_info_list);

        let id = &request.n32f_context_id;
        if request.jwe_cipher_suite_list.is_empty() {
            let context = current.ok_or_else(unknown_context)?;
            let is_named =
                |security: &&SecurityContext| security.remote_id.eq_ignore_ascii_case(id) || context.has_local_id(id);
            let security = context.security.as_ref().filter(is_named).ok_or_else(unknown_context)?;
            context.policy.store(Arc::new(policy));
            return Ok(agreement.params_response(&security.local_id, None, selected));
        }
        let suite = agreement.suite_among(&request.jwe_cipher_suite_list, &request.jws_cipher_suite_list)?;
        let security = self.derive(keying, Role::Responder, suite, id)?;
        self.attempt = None;
        self.install(N32Context::new(capability, Some(security), policy), now);
        Ok(agreement.params_response(keying.local_id, Some(suite), selected))
    }

    /// Exchanges that are running keep their context until they end.
    pub(crate) fn terminate(&mut self, request: &N32fContextInfo) -> Result<N32fContextInfo, Problem> {
        let named = |context: &Arc<N32Context>| context.has_local_id(&request.n32f_context_id);
        let drained = self.draining.iter().position(|(context, _)| named(context));
        let context = (self.current.take_if(|context| named(context)))
            .or_else(|| self.draining.remove(drained?).map(|(context, _)| context))
            // The partner's request may cross ours for the same context (TS 29.573 5.2.4).
            .or_else(|| self.terminating.take_if(|context| named(context)));
        let security = context.as_ref().and_then(|context| context.security.as_ref()).ok_or_else(unknown_context)?;
        Ok(N32fContextInfo { n32f_context_id: security.remote_id.clone() })
    }

    fn derive(
        &mut self,
        keying: KeyMaterial,
        role: Role,
        suite: Suite,
        remote_id: &str,
    ) -> Result<SecurityContext, Problem> {
        if remote_id.len() != 16 || !remote_id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            let why = "is not 16 hexadecimal digits";
            let problem = Problem::new(Cause::MANDATORY_IE_INCORRECT, format!("the N32-f context id {why}"));
            return Err(problem.param("/n32fContextId", why));
        }
        // Our sending keys depend on nothing but the master key and the partner's id. A partner may repeat its
        // id on one TLS connection, and then our sequence numbers must go on, or nonces would repeat.
        let source = digest::digest(&digest::SHA256, &[keying.master, remote_id.as_bytes()].concat());
        let known = self.sending_keys.iter().position(|(earlier, _)| earlier.as_ref() == source.as_ref());
        let sequences = known.and_then(|at| self.sending_keys.remove(at)).map(|(_, it)| it).unwrap_or_default();
        self.sending_keys.push_front((source, sequences.clone()));
        self.sending_keys.truncate(MAX_REMEMBERED);
        SecurityContext::new(keying.master, role, suite, keying.local_id.to_owned(), remote_id.to_owned(), sequences)
            .map_err(|_| Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS needs a key exported from TLS on N32-c"))
    }

    fn install(&mut self, context: Arc<N32Context>, now: Instant) {
        self.offer = None;
        if let Some(old) = self.current.replace(context).filter(|old| old.security.is_some()) {
            self.drain(old, now);
        }
    }

    fn drain(&mut self, context: Arc<N32Context>, now: Instant) {
        self.draining.push_front((context, now + DRAIN));
        self.draining.truncate(MAX_DRAINING);
    }
}

/// Our contribution to a context's keys.
#[derive(Clone, Copy)]
pub(crate) struct KeyMaterial<'a> {
    /// Exported from the TLS connection that carries the parameter exchange; empty if there is none.
    pub(crate) master: &'a [u8],
    /// A fresh context id.
    pub(crate) local_id: &'a str,
}

fn unknown_context() -> Problem {
    Problem::new(CONTEXT_NOT_FOUND, "no N32-f context has that id")
}
