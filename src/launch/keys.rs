//! Certificates and keys. [`provision`] alone touches the CAs; it leaves each node a folder with its own
//! private keys and its peers' public ones, and a node reads nothing else.

use std::{
    collections::BTreeSet,
    fs,
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use sbi_common::{
    Host,
    ids::NfType,
    security::{
        Authority, Credentials, SecurityError, Subject, TokenAlgorithm, TokenSigner, TokenVerifier, TrustAnchor,
        write_private,
    },
};
use sbilab_sepp::ipx::IpxKey;

use super::{StateDir, state};
use crate::{
    Error, FileError,
    plan::{NodePlan, Placement, Plan, Role},
};

pub(crate) const CA: &str = "ca.pem";
pub(crate) const CERTIFICATE: &str = "cert.pem";
pub(crate) const KEY: &str = "key.pem";
pub(crate) const TOKEN_PUBLIC: &str = "token.pub";
/// A CA's own certificate and those of the lab file's `ca` settings.
pub(crate) const TRUSTED: &str = "trusted.pem";
const TOKEN_PRIVATE: &str = "token.key";
const IPX_KEY: &str = "ipx.key";
const ADMIN_TOKEN: &str = "admin.token";

/// Makes whatever is missing or out of date. What is there and sound is kept.
pub(crate) fn provision(plan: &Plan, state: &StateDir) -> Result<(), Error> {
    let _lock = state.lock_keys()?;
    let networks = plan.networks.iter().map(|network| (network.name.as_str(), network.id));
    for (name, plmn) in networks.chain(plan.ipxs().map(|(node, _)| (node.name.as_str(), node.plmn))) {
        let folder = state.authority(name);
        let authority = Authority::open(&folder, plmn).map_err(Error::failed)?;
        let members = || plan.nodes.iter().filter(|node| plan.authority_of(node) == name);
        let extra: BTreeSet<PathBuf> =
            members().filter_map(|node| Some(node.locate(node.settings.ca.as_ref()?))).collect();
        let mut trusted = read(&folder.join(CA))?;
        for path in &extra {
            TrustAnchor::load(path).map_err(Error::input)?;
            trusted = format!("{trusted}\n{}", read(path)?.trim_start_matches('\u{feff}'));
        }
        put(&folder.join(TRUSTED), &trusted)?;
        if let Some(nrf) = plan.of_type(plmn, NfType::NRF).next() {
            token_keys(nrf, &folder)?;
        }
        for node in members().filter(|node| node.external().is_none() || node.command().is_some()) {
            let own = state.node(&node.name);
            match &node.own_certificate {
                None => drop(authority.issue(&own, &subject(node, plan.placement)).map_err(Error::failed)?),
                Some((certificate, key)) if plan.placement == Placement::Containers => {
                    copy(certificate, &own.join(CERTIFICATE))?;
                    copy(key, &own.join(KEY))?;
                }
                Some(_) => {}
            }
            put(&own.join(CA), &trusted)?;
            put(&own.join(ADMIN_TOKEN), &state::token(&state.admin_token(&node.name))?)?;
            if folder.join(TOKEN_PUBLIC).exists() {
                copy(&folder.join(TOKEN_PUBLIC), &own.join(TOKEN_PUBLIC))?;
            }
            if matches!(node.role, Role::Nrf) {
                copy(&signing_key(&folder, algorithm(node)), &own.join(TOKEN_PRIVATE))?;
            }
        }
    }
    // Only now does every CA exist.
    plan.own_nodes().try_for_each(|node| introduce_partners(plan, node, state))
}

/// Lets a running node's certificate be renewed by its CA. A container has no CA: it reads its
/// certificate again once [`provision`] has renewed that.
pub(super) fn keep_renewed(plan: &Plan, node: &NodePlan, state: &StateDir, host: &Host) -> Result<(), Error> {
    let has_authority = plan.placement == Placement::Loopback && node.own_certificate.is_none();
    if let Some(credentials) = host.config().credentials.as_ref().filter(|_| has_authority) {
        let authority = Authority::open(state.authority(plan.authority_of(node)), node.plmn).map_err(Error::failed)?;
        authority.keep_renewed(credentials, subject(node, plan.placement));
    }
    Ok(())
}

/// Checks the certificates that the user gave, as starting their nodes would.
pub(crate) fn check_own_certificates(plan: &Plan) -> Result<(), FileError> {
    for node in plan.own_nodes() {
        let (Some((certificate, key)), Some(ca)) = (&node.own_certificate, &node.settings.ca) else { continue };
        let refusal = |error: SecurityError| node.error("cert", error);
        let credentials = Credentials::load(certificate, key, node.locate(ca)).map_err(refusal)?;
        if let Some(root) = node.api_root().ok().filter(|_| node.tls()) {
            credentials.check_names(root.host(), node.instance_id).map_err(refusal)?;
        }
    }
    Ok(())
}

/// Gives a folder and all in it to a user, and to the group with the same id.
pub(crate) fn hand_over(path: &Path, owner: u32) -> Result<(), Error> {
    #[cfg(unix)]
    std::os::unix::fs::lchown(path, Some(owner), Some(owner)).map_err(Error::at(path))?;
    if path.is_dir() && !path.is_symlink() {
        for entry in fs::read_dir(path).map_err(Error::at(path))? {
            hand_over(&entry.map_err(Error::at(path))?.path(), owner)?;
        }
    }
    Ok(())
}

fn token_keys(nrf: &NodePlan, authority: &Path) -> Result<(), Error> {
    let public = authority.join(TOKEN_PUBLIC);
    match nrf.external().map(|external| &external.token_key) {
        None => {
            let signer = TokenSigner::open(signing_key(authority, algorithm(nrf)), algorithm(nrf));
            put(&public, signer.map_err(Error::failed)?.public_pem())
        }
        Some(Some(given)) => {
            TokenVerifier::load(given, algorithm(nrf), []).map_err(Error::input)?;
            copy(given, &public)
        }
        Some(None) if public.exists() => fs::remove_file(&public).map_err(Error::at(&public)),
        Some(None) => Ok(()),
    }
}

/// Gives the two ends of each N32 relation, and any IPX between them, each other's public keys.
fn introduce_partners(plan: &Plan, sepp: &NodePlan, state: &StateDir) -> Result<(), Error> {
    let trust = |node: &NodePlan, peer: &NodePlan| {
        copy(&state.authority(plan.authority_of(peer)).join(TRUSTED), &Keys::of(node, state).peer(peer, "pem"))
    };
    if let Role::Ipx(ipx) = &sepp.role {
        return plan.sepps_of(ipx).try_for_each(|peer| trust(sepp, peer));
    }
    for relation in plan.relations(sepp) {
        trust(sepp, relation.partner)?;
        if let Some((ipx, _)) = relation.ipx {
            trust(sepp, ipx)?;
            put(&Keys::of(sepp, state).peer(ipx, "pub"), &Keys::of(ipx, state).ipx_key()?.public_pem())?;
        }
    }
    Ok(())
}

fn subject(node: &NodePlan, placement: Placement) -> Subject {
    let mut subject = Subject::new(&node.fqdn, node.instance_id, node.nf_type.clone());
    if matches!(node.role, Role::Sepp) {
        // Telescopic FQDNs (TS 33.501 13.1.1.1).
        subject = subject.name(format!("*.{}", node.fqdn));
    }
    if placement == Placement::Loopback {
        // Other programs on this machine cannot resolve the lab's names.
        subject = subject.ip(Ipv4Addr::LOCALHOST.into());
    }
    subject
}

fn algorithm(nrf: &NodePlan) -> TokenAlgorithm {
    nrf.settings.token_algorithm.unwrap_or_default()
}

/// Each algorithm has a key of its own, so that changing the setting loses none.
pub(crate) fn signing_key(folder: &Path, algorithm: TokenAlgorithm) -> PathBuf {
    folder.join(format!("token-{algorithm:?}.key").to_ascii_lowercase())
}

fn read(path: &Path) -> Result<String, Error> {
    fs::read_to_string(path).map_err(Error::at(path))
}

pub(crate) fn put(path: &Path, text: &str) -> Result<(), Error> {
    if read(path).is_ok_and(|there| there == text) {
        return Ok(());
    }
    write_private(path, text).map_err(Error::at(path))
}

pub(crate) fn copy(from: &Path, to: &Path) -> Result<(), Error> {
    put(to, &read(from)?)
}

/// One node's folder, once it is provisioned.
pub(super) struct Keys<'a> {
    node: &'a NodePlan,
    folder: PathBuf,
}

impl<'a> Keys<'a> {
    pub(super) fn of(node: &'a NodePlan, state: &StateDir) -> Self {
        Self { node, folder: state.node(&node.name) }
    }

    pub(super) fn credentials(&self) -> Result<Credentials, Error> {
        let issued = (self.folder.join(CERTIFICATE), self.folder.join(KEY));
        let (certificate, key) = self.node.own_certificate.as_ref().unwrap_or(&issued);
        Credentials::load(certificate, key, self.folder.join(CA)).map_err(Error::input)
    }

    pub(super) fn admin_token(&self) -> Result<String, Error> {
        state::read_token(&self.folder.join(ADMIN_TOKEN))
    }

    /// What checks the tokens of the node's NRF, if there is one and its key is known.
    pub(super) fn verifier(&self, plan: &Plan) -> Result<Option<TokenVerifier>, Error> {
        let nrfs = || plan.of_type(self.node.plmn, NfType::NRF);
        let has_key = |nrf: &&NodePlan| nrf.external().is_none_or(|external| external.token_key.is_some());
        let Some(nrf) = nrfs().next().filter(has_key) else { return Ok(None) };
        // We do not know in whose name another's NRF signs; its key vouches for it.
        let issuers = nrfs().filter(|nrf| nrf.external().is_none()).map(|nrf| nrf.instance_id);
        TokenVerifier::load(self.folder.join(TOKEN_PUBLIC), algorithm(nrf), issuers).map(Some).map_err(Error::failed)
    }

    pub(super) fn signer(&self) -> Result<TokenSigner, Error> {
        TokenSigner::open(self.folder.join(TOKEN_PRIVATE), algorithm(self.node)).map_err(Error::failed)
    }

    pub(super) fn ipx_key(&self) -> Result<IpxKey, Error> {
        IpxKey::open(self.folder.join(IPX_KEY)).map_err(Error::failed)
    }

    pub(super) fn anchor_of(&self, peer: &NodePlan) -> Result<TrustAnchor, Error> {
        TrustAnchor::load(self.peer(peer, "pem")).map_err(Error::failed)
    }

    pub(super) fn public_key_of(&self, ipx: &NodePlan) -> Result<String, Error> {
        read(&self.peer(ipx, "pub"))
    }

    fn peer(&self, peer: &NodePlan, extension: &str) -> PathBuf {
        self.folder.join("peers").join(format!("{}.{extension}", peer.name))
    }
}
