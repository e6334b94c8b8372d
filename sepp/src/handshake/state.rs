//! The state of N32 with one partner: handshakes in both roles, and the contexts they leave.

use std::{
    collections::VecDeque,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use aws_lc_rs::digest;
use sbi_common::{Cause, Problem};

use super::{
    agreement::{Capability, RoamingAgreement, ipx_providers},
    messages::{
        N32fContextInfo, ProtectionPolicy, SecNegotiateReqData, SecNegotiateRspData, SecParamExchReqData,
        SecParamExchRspData,
    },
};
use crate::{
    cause::{CAPABILITY_ONGOING, CONTEXT_NOT_FOUND, NEGOTIATION_NOT_ALLOWED, PARAM_COLLISION},
    policy::{Mechanism, Suite},
    prins::{IpxProvider, Role, SecurityContext},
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
    /// The partner's IPXs, which it may name in a later exchange.
    pub(crate) partner_ipxs: ArcSwap<Vec<IpxProvider>>,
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
    fn new(capability: Capability, security: Option<SecurityContext>, partner_ipxs: Vec<IpxProvider>) -> Arc<Self> {
        Arc::new(Self {
            capability,
            security,
            partner_ipxs: ArcSwap::from_pointee(partner_ipxs),
            renewal: OnceLock::new(),
        })
    }

    fn has_local_id(&self, id: &str) -> bool {
        self.security.as_ref().is_some_and(|security| security.local_id.eq_ignore_ascii_case(id))
    }
}

/// A handshake of ours. It counts only while no other has overtaken it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Attempt(u64);

#[derive(Default)]
pub(crate) struct N32State {
    current: Option<Arc<N32Context>>,
    draining: VecDeque<(Arc<N32Context>, Instant)>,
    attempt: Option<Attempt>,
    attempts: u64,
    /// The partner's handshake, between its two exchanges.
    offer: Option<(Capability, Instant)>,
    /// The partner's policy, for IPX keys that come after it.
    partner_policy: Option<ProtectionPolicy>,
    /// Digests of what our sending keys were derived from.
    spent: VecDeque<digest::Digest>,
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

    /// While held, no handshake is started or answered.
    pub(crate) fn hold(&mut self) {
        self.held = true;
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
        if self.held || self.offer.as_ref().is_some_and(|(_, since)| now < *since + PARAM_EXCHANGE_TIMEOUT) {
            return None;
        }
        self.attempts += 1;
        self.attempt = Some(Attempt(self.attempts));
        self.offer = None;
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
    pub(crate) fn finish_tls(&mut self, attempt: Attempt, capability: Capability, now: Instant) {
        if self.abandon(attempt) {
            self.install(N32Context::new(capability, None, Vec::new()), now);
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
        let jwe = answer.selected_jwe_cipher_suite.as_slice();
        let jws = answer.selected_jws_cipher_suite.as_slice();
        let suite = agreement.suite_among(jwe, jws)?;
        let policy = answer.sel_protection_policy_info.as_ref();
        agreement.check_policy(policy)?;
        let security = self.derive(keying, Role::Initiator, suite, &answer.n32f_context_id)?;
        if self.abandon(attempt) {
            let ipxs = ipx_providers(&answer.ipx_provider_sec_info_list, policy);
            self.install(N32Context::new(capability, Some(security), ipxs), now);
        }
        Ok(())
    }

    pub(crate) fn exchange_capability(
        &mut self,
        agreement: &RoamingAgreement,
        request: &SecNegotiateReqData,
        now: Instant,
    ) -> Result<SecNegotiateRspData, Problem> {
        let (capability, answer) = agreement.choose(request)?;
        let Some(capability) = capability else {
            self.close();
            return Ok(answer);
        };
        if self.held {
            return Err(Problem::new(NEGOTIATION_NOT_ALLOWED, "it is stopping, or its operator has taken N32 down"));
        }
        if self.is_initiating() && agreement.goes_first() {
            return Err(Problem::new(CAPABILITY_ONGOING, "this SEPP's own handshake is under way, and goes first"));
        }
        // The partner goes first, so a handshake of ours no longer counts (TS 29.573 5.2.2).
        self.attempt = None;
        match capability.mechanism {
            Mechanism::Tls => self.install(N32Context::new(capability, None, Vec::new()), now),
            Mechanism::Prins => self.offer = Some((capability, now)),
        }
        Ok(answer)
    }

    /// A request with suites makes a context; one without adds a policy or IPX keys to it.
    pub(crate) fn exchange_params(
        &mut self,
        agreement: &RoamingAgreement,
        request: &SecParamExchReqData,
        keying: KeyMaterial,
        now: Instant,
    ) -> Result<SecParamExchRspData, Problem> {
        if request.jwe_cipher_suite_list.is_empty() {
            return self.amend(agreement, request);
        }
        if self.is_initiating() {
            return Err(Problem::new(PARAM_COLLISION, "this SEPP's own handshake is under way"));
        }
        // Suites may be negotiated again under the capability agreed before.
        let agreed = || self.current.as_ref().filter(|it| it.security.is_some()).map(|it| it.capability.clone());
        let capability = self.offer.take().map(|(capability, _)| capability).or_else(agreed);
        let capability =
            capability.ok_or_else(|| Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS has not been agreed"))?;
        let suite = agreement.suite_among(&request.jwe_cipher_suite_list, &request.jws_cipher_suite_list)?;
        agreement.check_policy(request.protection_policy_info.as_ref())?;
        let security = self.derive(keying, Role::Responder, suite, &request.n32f_context_id)?;
        let answer = agreement.params_response(request, &security.local_id, suite);
        let ipxs = ipx_providers(&request.ipx_provider_sec_info_list, request.protection_policy_info.as_ref());
        self.install(N32Context::new(capability, Some(security), ipxs), now);
        self.partner_policy.clone_from(&request.protection_policy_info);
        Ok(answer)
    }

    fn amend(
        &mut self,
        agreement: &RoamingAgreement,
        request: &SecParamExchReqData,
    ) -> Result<SecParamExchRspData, Problem> {
        let id = &request.n32f_context_id;
        let context = self.current().ok_or_else(unknown_context)?;
        let named =
            |security: &&SecurityContext| security.remote_id.eq_ignore_ascii_case(id) || context.has_local_id(id);
        let security = context.security.as_ref().filter(named).ok_or_else(unknown_context)?;
        if let Some(policy) = &request.protection_policy_info {
            agreement.check_policy(Some(policy)).inspect_err(|_| drop(self.close()))?;
            self.partner_policy = Some(policy.clone());
        }
        if !request.ipx_provider_sec_info_list.is_empty() {
            let ipxs = ipx_providers(&request.ipx_provider_sec_info_list, self.partner_policy.as_ref());
            context.partner_ipxs.store(Arc::new(ipxs));
        }
        Ok(agreement.params_response(request, &security.local_id, security.suite))
    }

    /// Exchanges that are running keep their context until they end.
    pub(crate) fn terminate(&mut self, request: &N32fContextInfo) -> Result<N32fContextInfo, Problem> {
        let named = |context: &Arc<N32Context>| context.has_local_id(&request.n32f_context_id);
        let context = self.current.take_if(|context| named(context)).or_else(|| {
            let at = self.draining.iter().position(|(context, _)| named(context))?;
            self.draining.remove(at).map(|(context, _)| context)
        });
        let security = context.as_ref().and_then(|context| context.security.as_ref()).ok_or_else(unknown_context)?;
        Ok(N32fContextInfo { n32f_context_id: security.remote_id.clone() })
    }

    /// Our sending keys depend on nothing but the master key and the partner's id. Were the partner to
    /// repeat its id on one TLS connection, our nonces would start again under the same keys.
    fn derive(
        &mut self,
        keying: KeyMaterial,
        role: Role,
        suite: Suite,
        remote_id: &str,
    ) -> Result<SecurityContext, Problem> {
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
        let security =
            SecurityContext::new(keying.master, role, suite, keying.local_id.to_owned(), remote_id.to_owned())
                .map_err(|_| Problem::new(NEGOTIATION_NOT_ALLOWED, "PRINS needs a key exported from TLS on N32-c"))?;
        self.spent.push_front(source);
        self.spent.truncate(MAX_REMEMBERED);
        Ok(security)
    }

    fn install(&mut self, context: Arc<N32Context>, now: Instant) {
        self.offer = None;
        self.partner_policy = None;
        if let Some(old) = self.current.replace(context).filter(|old| old.security.is_some()) {
            self.draining.push_front((old, now + DRAIN));
            self.draining.truncate(MAX_DRAINING);
        }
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
