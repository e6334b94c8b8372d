//! Who is calling, and whether it may say what it says of itself (TS 33.501 13.3, 13.4.1.1).

use std::{fmt, net::IpAddr, sync::Arc};

use http::{Extensions, HeaderMap, StatusCode, header::VIA};
use sbi_common::{
    Cause, Problem,
    headers::{HeaderMapExt, OriginatingNetworkId},
    ids::{NfInstanceId, NfType, PlmnId},
    security::PeerCertificate,
    server::{Caller, Peer, Sender},
};

use crate::{
    profile::{Profile, Requester, is_among},
    registry::Registry,
};

const INVALID_CLIENT: Cause = Cause::new("INVALID_CLIENT", StatusCode::BAD_REQUEST);

/// What a request proves of its sender.
pub(crate) struct Client {
    peer: Option<Peer>,
    /// The subject of a verified client credentials assertion.
    assertion: Option<NfInstanceId>,
    /// Whether a proxy passed the request on, and did not make it.
    relayed: bool,
    /// The NF that an authenticated proxy names as the sender of the request that it has passed on.
    vouched: Option<Sender>,
    /// The other PLMN that the request has come from through the SEPP.
    origin: Option<PlmnId>,
    home: PlmnId,
}

/// A claim that the proof contradicts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum IdentityMismatch {
    Instance { claimed: NfInstanceId, proven: Option<NfInstanceId> },
    NfType(NfType),
    Fqdn,
    Plmn,
    Unregistered,
}

impl fmt::Display for IdentityMismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Instance { claimed, proven } => {
                write!(f, "the requester's certificate or assertion is not that of {claimed}")?;
                proven.iter().try_for_each(|proven| write!(f, ", but of {proven}"))
            }
            Self::NfType(nf_type) => write!(f, "the requester's certificate or profile is not of type {nf_type}"),
            Self::Fqdn => f.write_str("the requester's certificate does not have the FQDN that it gives"),
            Self::Plmn => f.write_str("the request does not come from the PLMN that it names"),
            Self::Unregistered => f.write_str("the requester is not registered at this NRF"),
        }
    }
}

impl From<IdentityMismatch> for Problem {
    fn from(mismatch: IdentityMismatch) -> Self {
        Self::new(INVALID_CLIENT, mismatch.to_string())
    }
}

impl Client {
    pub(crate) fn new(headers: &HeaderMap, extensions: &Extensions, home: PlmnId) -> Result<Self, Problem> {
        let origin = headers.typed::<OriginatingNetworkId>()?.map(|origin| origin.plmn);
        let peer = extensions.get::<Peer>();
        let sender = peer.filter(|peer| peer.is_proxy()).map(|peer| Sender::new(headers, Some(peer), home));
        // An NRF speaks for its own NFs, which it has checked (TS 33.501 13.4.1.2.2).
        let speaks_for_itself = |sender: &Sender| sender.instance_id.is_some() && sender.nf_type != Some(NfType::NRF);
        Ok(Self {
            peer: peer.cloned(),
            vouched: sender.filter(|sender| sender.is_authenticated && speaks_for_itself(sender)),
            assertion: extensions.get::<Caller>().and_then(|caller| caller.assertion),
            relayed: headers.contains_key(VIA),
            origin: origin.filter(|origin| !origin.same_network(home)),
            home,
        })
    }

    pub(crate) fn name(&self) -> String {
        self.peer.as_ref().map(|peer| peer.name().to_string()).unwrap_or_default()
    }

    pub(crate) fn is_relayed(&self) -> bool {
        self.relayed || self.origin.is_some()
    }

    /// The sender's own address, unless a proxy brought the request.
    pub(crate) fn address(&self) -> Option<IpAddr> {
        self.peer.as_ref().filter(|_| !self.is_relayed()).map(|peer| peer.address().ip())
    }

    fn certificate(&self) -> Option<&PeerCertificate> {
        self.peer.as_ref()?.certificate().map(Arc::as_ref)
    }

    /// The certificate, unless it is that of a proxy which carries another's request.
    fn own_certificate(&self) -> Option<&PeerCertificate> {
        self.certificate().filter(|it| !(it.is_proxy() && (self.relayed || self.assertion.is_some())))
    }

    /// The NF that has proved to be the sender.
    pub(crate) fn identity(&self) -> Option<NfInstanceId> {
        match self.own_certificate() {
            Some(it) => it.instance_id.or_else(|| it.fqdns.first().map(|fqdn| NfInstanceId::of_fqdn(fqdn))),
            None => self.assertion,
        }
    }

    pub(crate) fn has_certificate(&self) -> bool {
        self.certificate().is_some()
    }

    /// Profiles are managed and read whole only from within the PLMN.
    pub(crate) fn ensure_same_plmn(&self) -> Result<(), Problem> {
        let refusal =
            |plmn| Problem::of_status(StatusCode::FORBIDDEN, format!("NF management is not open to PLMN {plmn}"));
        self.origin.map_or(Ok(()), |plmn| Err(refusal(plmn)))
    }

    /// Under mutual TLS an NF may change only its own profile. `profile` is as it is or as it is to be.
    pub(crate) fn ensure_owns(
        &self,
        id: NfInstanceId,
        profile: Option<&Profile>,
        trust_scps: bool,
    ) -> Result<(), Problem> {
        self.ensure_same_plmn()?;
        let (owns, hint) = match (self.own_certificate(), self.assertion) {
            (Some(certificate), _) => (names(certificate, id, profile), ""),
            (None, Some(subject)) => (subject == id, ""),
            (None, None) => {
                (!self.has_certificate() || trust_scps, "; through an SCP it must send 3gpp-Sbi-Client-Credentials")
            }
        };
        if !owns {
            let proven =
                self.identity().map(|own| format!(", and the sender's certificate or assertion is that of {own}"));
            let proven = proven.unwrap_or_default();
            return Err(Problem::new(
                Cause::MODIFICATION_NOT_ALLOWED,
                format!("only {id} itself may change its profile{proven}{hint}"),
            ));
        }
        match (self.own_certificate(), profile) {
            (Some(certificate), Some(profile)) => Ok(ensure_type(certificate, &profile.nf_type)?),
            _ => Ok(()),
        }
    }

    /// Whether this is the sender that made a subscription with that [identity](Self::identity).
    pub(crate) fn is(&self, owner: Option<NfInstanceId>, trust_scps: bool) -> bool {
        match (self.identity(), owner) {
            (None, _) if !self.has_certificate() || trust_scps => true,
            (Some(_), None) => self.own_certificate().is_none(),
            (identity, owner) => identity == owner,
        }
    }

    /// Whether it is in this PLMN, or comes from one of those that a requester in another PLMN has given.
    pub(crate) fn is_in_plmn_of(&self, requester: &Requester) -> bool {
        self.origin.is_none_or(|origin| requester.inter_plmn && is_among(origin, &requester.plmns))
    }

    /// Checks what a requester claims, and completes it with what is known. Gives its instance id, if known.
    pub(crate) fn verify_requester(
        &self,
        requester: &mut Requester,
        claimed: Option<NfInstanceId>,
        registry: &Registry,
    ) -> Result<Option<NfInstanceId>, IdentityMismatch> {
        if let Some(origin) = self.origin {
            if !requester.plmns.is_empty() && !is_among(origin, &requester.plmns) {
                return Err(IdentityMismatch::Plmn);
            }
            requester.plmns = vec![origin];
        }
        requester.inter_plmn = !requester.plmns.is_empty() && !is_among(self.home, &requester.plmns);
        if let Some(sender) = &self.vouched {
            ensure_is_sender(sender, requester, claimed, registry)?;
            if requester.inter_plmn && self.origin.is_none() {
                return Err(IdentityMismatch::Plmn);
            }
        }
        if requester.inter_plmn {
            // Its own NRF has checked the requester, and only a proxy can bring its request here.
            let is_ours = self.certificate().is_some_and(|it| !it.is_proxy())
                || self.assertion.is_some_and(|id| registry.get(id).is_some());
            requester.fqdn = None;
            return if is_ours { Err(IdentityMismatch::Plmn) } else { Ok(claimed) };
        }

        // In delegated discovery a proxy makes a request of its own in a consumer's name.
        let is_for_itself = |certificate: &&PeerCertificate| {
            let by_type = requester.nf_type.as_ref().map(|nf_type| certificate.nf_types.contains(nf_type));
            !certificate.is_proxy() || by_type.unwrap_or(claimed.is_none() || claimed == certificate.instance_id)
        };
        let certificate = self.own_certificate().filter(is_for_itself);
        let id = claimed.or(certificate.map_or(self.assertion, |certificate| certificate.instance_id));
        let profile = id.and_then(|id| registry.get(id)).map(|entry| &*entry.profile);
        let is_proven = |id| match certificate {
            Some(certificate) => {
                names(certificate, id, profile) && (profile.is_some() || certificate.instance_id.is_some())
            }
            None => self.assertion.is_none_or(|subject| subject == id),
        };
        if let Some(id) = id.filter(|id| !is_proven(*id)) {
            return Err(IdentityMismatch::Instance { claimed: id, proven: self.identity() });
        }
        if let Some(nf_type) = requester.nf_type.as_ref().filter(|it| profile.is_some_and(|own| own.nf_type != **it)) {
            return Err(IdentityMismatch::NfType(nf_type.clone()));
        }
        if let Some(certificate) = certificate {
            requester.nf_type.iter().try_for_each(|nf_type| ensure_type(certificate, nf_type))?;
            if requester.fqdn.as_ref().is_some_and(|fqdn| !has_name(certificate, fqdn)) {
                return Err(IdentityMismatch::Fqdn);
            }
            requester.nf_type = requester.nf_type.take().or_else(|| certificate.nf_types.first().cloned());
            requester.fqdn = requester.fqdn.take().or_else(|| certificate.fqdns.first().cloned());
        }
        profile.into_iter().for_each(|profile| requester.complete_from(profile));

        // A proxy's word is taken only for a consumer that has registered, and never for a proxy.
        if self.has_certificate() && certificate.is_none() {
            let has_such = |nf_type: &NfType| registry.count_of(nf_type) > 0;
            if id.map_or(!requester.nf_type.as_ref().is_none_or(has_such), |_| profile.is_none()) {
                return Err(IdentityMismatch::Unregistered);
            }
            if let Some(nf_type) = requester.nf_type.as_ref().filter(|it| it.is_proxy() && self.assertion.is_none()) {
                return Err(IdentityMismatch::NfType(nf_type.clone()));
            }
        }
        Ok(id)
    }
}

/// Checks a relayed request's claims against its sender, as a direct one's are against its certificate.
fn ensure_is_sender(
    sender: &Sender,
    requester: &mut Requester,
    claimed: Option<NfInstanceId>,
    registry: &Registry,
) -> Result<(), IdentityMismatch> {
    // A proxy names a sender whose certificate has no `urn:uuid` by the instance id of its FQDN.
    let has_senders_name = |fqdn: &str| Some(NfInstanceId::of_fqdn(fqdn.trim_end_matches('.'))) == sender.instance_id;
    let registered_fqdn = |id| registry.get(id).and_then(|entry| entry.profile.fqdn.as_deref());
    let is_sender = |id| Some(id) == sender.instance_id || registered_fqdn(id).is_some_and(has_senders_name);
    if let Some(id) = claimed.filter(|id| !is_sender(*id)) {
        return Err(IdentityMismatch::Instance { claimed: id, proven: sender.instance_id });
    }
    let registered_type = || Some(registry.get(claimed.or(sender.instance_id)?)?.profile.nf_type.clone());
    match (&requester.nf_type, sender.nf_type.clone().or_else(registered_type)) {
        (Some(given), Some(actual)) if *given != actual => return Err(IdentityMismatch::NfType(given.clone())),
        (None, actual) => requester.nf_type = actual,
        _ => {}
    }
    let is_own_name = |fqdn: &str| {
        let registered = sender.instance_id.and_then(registered_fqdn);
        has_senders_name(fqdn) || registered.is_some_and(|own| own.eq_ignore_ascii_case(fqdn.trim_end_matches('.')))
    };
    // The FQDN of a requester in another PLMN counts for nothing anyway.
    if requester.inter_plmn || requester.fqdn.as_deref().is_none_or(is_own_name) {
        Ok(())
    } else {
        Err(IdentityMismatch::Fqdn)
    }
}

/// Whether a certificate is an instance's: by its `urn:uuid` name or, lacking one, by the profile's FQDN.
fn names(certificate: &PeerCertificate, id: NfInstanceId, profile: Option<&Profile>) -> bool {
    let by_fqdn =
        || profile.is_none_or(|profile| profile.fqdn.as_ref().is_some_and(|fqdn| has_name(certificate, fqdn)));
    certificate.instance_id.map_or_else(by_fqdn, |own| own == id)
}

fn has_name(certificate: &PeerCertificate, fqdn: &str) -> bool {
    certificate.fqdns.iter().any(|name| name.eq_ignore_ascii_case(fqdn.trim_end_matches('.')))
}

fn ensure_type(certificate: &PeerCertificate, nf_type: &NfType) -> Result<(), IdentityMismatch> {
    let allows = certificate.nf_types.is_empty() || certificate.nf_types.contains(nf_type);
    if allows { Ok(()) } else { Err(IdentityMismatch::NfType(nf_type.clone())) }
}
