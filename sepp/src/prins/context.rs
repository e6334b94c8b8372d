//! One N32-f security context: it protects messages and opens them.

use std::sync::atomic::{AtomicU64, Ordering};

use aws_lc_rs::error::Unspecified;
use bytes::Bytes;
use parking_lot::Mutex;
use sbi_common::Response;

use super::{
    Block, EncryptionPolicy, Envelope, KnownIpxs, ProtectError, Rejection, block, jwe,
    keys::{FlowKey, Sealer, Sequences},
    mapping::Operation,
    modifications, rebuild,
    reformat::{Blocks, Original, StartLine, reformat},
    replay::ReplayWindow,
};
use crate::{policy::Suite, request::InterPlmnRequest};

/// Which end of the N32-c handshake a SEPP was.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Initiator,
    Responder,
}

pub(crate) struct SecurityContext {
    /// The context id that we chose, and that the partner's messages bear.
    pub(crate) local_id: String,
    /// The one that our messages bear.
    pub(crate) remote_id: String,
    pub(crate) suite: Suite,
    jose_header: String,
    our_requests: Sealer,
    our_responses: Sealer,
    their_requests: FlowKey,
    their_responses: FlowKey,
    /// For requests only: a response is tied to its request by the message id.
    window: Mutex<ReplayWindow>,
    next_message: AtomicU64,
}

/// The body of an n32f-process request or response, ready to send.
pub(crate) struct Protected {
    pub(crate) body: Bytes,
    pub(crate) message_id: String,
    /// What the IPX can read.
    pub(crate) visible: String,
    /// What it cannot.
    pub(crate) secret: String,
}

/// A message that has been parsed and not yet verified.
pub(crate) struct Received<'a> {
    pub(crate) envelope: &'a Envelope<'a>,
    pub(crate) visible: &'a str,
    pub(crate) block: &'a Block<'a>,
}

/// Parses the body of an n32f-process message and hands it to `open`.
pub(crate) fn with_received<T>(
    body: &[u8],
    open: impl FnOnce(&Received) -> Result<T, Rejection>,
) -> Result<T, Rejection> {
    let (envelope, visible) = Envelope::parse(body)?;
    open(&Received { envelope: &envelope, visible: &visible, block: &Block::parse(&visible)? })
}

/// A message that has been verified and rebuilt.
pub(crate) struct Opened<T> {
    pub(crate) message: T,
    /// The plaintext of the JWE.
    pub(crate) secret: String,
    /// The IPXs that carried it, in order, each with its number of modifications.
    pub(crate) signers: Vec<(String, usize)>,
}

impl SecurityContext {
    /// Each flow's keys are derived with the context id that its messages bear.
    pub(crate) fn new(
        master: &[u8],
        role: Role,
        suite: Suite,
        local_id: String,
        remote_id: String,
        sequences: Sequences,
    ) -> Result<Self, Unspecified> {
        // The "parallel" session is the one whose client was the client of N32-c (TS 33.501 13.2.4.4.1).
        let (as_client, as_server) = match role {
            Role::Initiator => ("parallel", "reverse"),
            Role::Responder => ("reverse", "parallel"),
        };
        let key =
            |id: &str, session: &str, kind: &str| FlowKey::derive(master, id, &format!("{session}_{kind}"), suite);
        Ok(Self {
            our_requests: Sealer::new(key(&remote_id, as_client, "request")?, sequences.requests),
            our_responses: Sealer::new(key(&remote_id, as_server, "response")?, sequences.responses),
            their_requests: key(&local_id, as_server, "request")?,
            their_responses: key(&local_id, as_client, "response")?,
            jose_header: jwe::header(suite),
            window: Mutex::new(ReplayWindow::new()),
            next_message: AtomicU64::new(1),
            local_id,
            remote_id,
            suite,
        })
    }

    /// How many messages the busier of our two keys has protected.
    pub(crate) fn used(&self) -> u64 {
        self.our_requests.used().max(self.our_responses.used())
    }

    pub(crate) fn protect_request(
        &self,
        outbound: &InterPlmnRequest,
        operation: &Operation,
        ipx: Option<&str>,
        encryption: &EncryptionPolicy,
    ) -> Result<Protected, ProtectError> {
        let InterPlmnRequest { target, request } = outbound;
        let original = Original {
            context_id: &self.remote_id,
            message_id: &format!("{:x}", self.next_message.fetch_add(1, Ordering::Relaxed)),
            ipx,
            operation,
            line: StartLine::Request { method: request.method(), target, path: &outbound.path() },
            headers: request.headers(),
            body: request.body(),
        };
        self.protect(&self.our_requests, &original, encryption)
    }

    pub(crate) fn protect_response(
        &self,
        response: &Response,
        operation: &Operation,
        message_id: &str,
        ipx: Option<&str>,
        encryption: &EncryptionPolicy,
    ) -> Result<Protected, ProtectError> {
        let original = Original {
            context_id: &self.remote_id,
            message_id,
            ipx,
            operation,
            line: StartLine::Status(response.status()),
            headers: response.headers(),
            body: response.body(),
        };
        self.protect(&self.our_responses, &original, encryption)
    }

    fn protect(
        &self,
        sealer: &Sealer,
        original: &Original,
        encryption: &EncryptionPolicy,
    ) -> Result<Protected, ProtectError> {
        let Blocks { visible, secret } = reformat(original, encryption)?;
        let body = jwe::seal(sealer, &self.jose_header, &visible, &secret).ok_or(ProtectError::KeySpent)?;
        Ok(Protected { body: body.into(), message_id: original.message_id.to_owned(), visible, secret })
    }

    pub(crate) fn open_request(
        &self,
        received: &Received,
        ipxs: KnownIpxs,
    ) -> Result<Opened<InterPlmnRequest>, Rejection> {
        let (sequence, secret) = self.decrypt(&self.their_requests, received)?;
        // Only after the tag has verified, or anybody could use up sequence numbers.
        if !self.window.lock().admit(sequence) {
            return Err(Rejection::Replayed(sequence));
        }
        finish(received, secret, ipxs, rebuild::request)
    }

    pub(crate) fn open_response(
        &self,
        received: &Received,
        message_id: &str,
        ipxs: KnownIpxs,
    ) -> Result<Opened<Response>, Rejection> {
        let (_, secret) = self.decrypt(&self.their_responses, received)?;
        if !received.block.meta_data.message_id.eq_ignore_ascii_case(message_id) {
            return Err(Rejection::WrongMessage);
        }
        finish(received, secret, ipxs, rebuild::response)
    }

    fn decrypt(&self, key: &FlowKey, received: &Received) -> Result<(u32, String), Rejection> {
        received.envelope.reformatted_data.open(key, self.suite, &self.jose_header)
    }

    /// Protects blocks that were not made from a message.
    pub(crate) fn seal_request(&self, visible: &str, secret: &str) -> Option<String> {
        jwe::seal(&self.our_requests, &self.jose_header, visible, secret)
    }
}

fn finish<T>(
    received: &Received,
    secret: String,
    ipxs: KnownIpxs,
    build: for<'a> fn(&'a Block<'a>, rebuild::Secrets<'a>) -> Result<T, Rejection>,
) -> Result<Opened<T>, Rejection> {
    let authorized = received.block.meta_data.authorized_ipx();
    let accepted = modifications::verify(received.envelope, received.visible, authorized, ipxs)?;
    let secrets = rebuild::Secrets::new(block::secrets(&secret)?);
    let message = match &accepted.patched {
        Some(patched) => build(&Block::parse(patched)?, secrets)?,
        None => build(received.block, secrets)?,
    };
    Ok(Opened { message, secret, signers: accepted.signers })
}
