//! How `check` and `load` reach a node, and as whom.

use std::{net::SocketAddr, path::PathBuf};

use clap::Args;
use http::{HeaderMap, HeaderName, HeaderValue, header::AUTHORIZATION};
use lab_api::{Manifest, NodeAddress};
use sbi_common::{
    ids::{ApiRoot, PlmnId},
    message::api_of,
    security::{Credentials, TrustAnchor},
};
use sbilab_check::{Target, TokenSource};

use super::{Global, standalone::named_address};
use crate::{
    Error,
    files::unknown,
    launch::{StateDir, keys},
};

/// HTTP/2 forbids these (RFC 9113 8.2.2).
const CONNECTION_HEADERS: [&str; 5] = ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];

#[derive(Debug, Args)]
#[command(next_help_heading = "Reaching the node")]
pub(super) struct AccessArgs {
    /// Use the certificate of this node of the running lab, and a token in its name
    #[arg(long = "as", value_name = "NODE", conflicts_with = "cert")]
    node: Option<String>,
    /// A client certificate, for an https URL
    #[arg(long, value_name = "PEM", requires_all = ["key", "ca"])]
    cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "PEM", requires = "cert")]
    key: Option<PathBuf>,
    /// The CA that signed the certificate, and the node's too
    #[arg(long, value_name = "PEM", requires = "cert")]
    ca: Option<PathBuf>,
    /// The CA of the node, if it is in another network
    #[arg(long, value_name = "PEM")]
    partner_ca: Option<PathBuf>,
    /// The NRF that gives the token, or that a checked SCP discovers at
    #[arg(long, value_name = "URL")]
    nrf: Option<String>,
    /// Ask for no access token
    #[arg(long)]
    no_token: bool,
    /// A header for every request, as in 'Authorization: Bearer …'
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE", value_parser = header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// Give a name an address, as in nrf.example=127.0.0.1:7777
    #[arg(long, value_name = "NAME=ADDR", value_parser = named_address)]
    resolve: Vec<(String, SocketAddr)>,
    /// Let 3gppnetwork.org names go to the system's resolver
    #[arg(long)]
    system_resolver: bool,
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let (name, value) = text.split_once(':').ok_or("expected NAME: VALUE")?;
    let name: HeaderName = name.trim().parse().map_err(|_| "this is not a header's name")?;
    if CONNECTION_HEADERS.contains(&name.as_str()) {
        return Err("HTTP/2 forbids this header");
    }
    Ok((name, value.trim().parse().map_err(|_| "a header cannot have this value")?))
}

/// The options, with the files and the lab that they name.
pub(super) struct Access {
    arguments: AccessArgs,
    state: StateDir,
    /// The running lab, or why there is none.
    lab: Result<Manifest, String>,
    /// The node that `--as` names.
    pub(super) sender: Option<NodeAddress>,
    pub(super) credentials: Option<Credentials>,
}

/// Where a URL leads.
pub(super) struct Destination {
    pub(super) target: Target,
    /// The path and query below the apiRoot.
    pub(super) path: String,
    /// The folder of the CA and the PLMN of the lab's node that is there, if one is.
    pub(super) authority: Option<(PathBuf, PlmnId)>,
}

impl AccessArgs {
    pub(super) fn open(self, global: &Global) -> Result<Access, Error> {
        let state = StateDir::at(&global.state);
        let lab = Manifest::read(state.path()).map_err(|error| error.to_string());
        let mut access = Access { arguments: self, state, lab, sender: None, credentials: None };
        let AccessArgs { node, cert, key, ca, .. } = &access.arguments;
        let files = match (node, cert, key, ca) {
            (Some(name), ..) => {
                access.lab.as_ref().map_err(Error::failed)?;
                access.sender = Some(access.node(name)?.clone());
                let files = [keys::CERTIFICATE, keys::KEY, keys::CA].map(|file| access.state.node(name).join(file));
                // A node of a cleartext lab has no certificate.
                Some(files).filter(|[cert, ..]| cert.exists())
            }
            (None, Some(cert), Some(key), Some(ca)) => Some([cert, key, ca].map(PathBuf::clone)),
            _ => None,
        };
        access.credentials =
            files.map(|[cert, key, ca]| Credentials::load(cert, key, ca)).transpose().map_err(Error::input)?;
        Ok(access)
    }
}

impl Access {
    fn nodes(&self) -> impl Iterator<Item = &NodeAddress> {
        self.lab.iter().flat_map(|lab| &lab.nodes)
    }

    fn node(&self, name: &str) -> Result<&NodeAddress, Error> {
        if let Err(why) = &self.lab {
            return Err(Error::Input(format!(
                "{name} is not an http or https URL, and cannot be a node's name: {why}"
            )));
        }
        let is_unknown = || Error::Input(unknown("node", name, self.nodes().map(|node| node.name.as_str())));
        self.nodes().find(|node| node.name == name).ok_or_else(is_unknown)
    }

    /// `url` is a whole URL, or the name of a lab's node and perhaps a path. A SEPP's name stands for its N32 if `is_n32`.
    pub(super) fn destination(&self, url: &str, is_n32: bool) -> Result<Destination, Error> {
        let url = if url.contains("://") {
            url.to_owned()
        } else {
            let (name, path) = url.split_at(url.find('/').unwrap_or(url.len()));
            let node = self.node(name)?;
            format!("{}{path}", node.n32.as_ref().filter(|_| is_n32).unwrap_or(&node.api_root))
        };
        // People write JSON in a query as it is.
        let (root, path) = ApiRoot::split(&url.replace('"', "%22").replace(' ', "%20")).map_err(Error::input)?;
        let is_at_root = |node: &&NodeAddress| {
            node.api_root.parse().is_ok_and(|own: ApiRoot| own.origin() == root.origin()) || node.fqdn == root.host()
        };
        let node = self.nodes().find(is_at_root);
        let network = node.and_then(|node| self.lab.as_ref().ok()?.plmns.iter().find(|plmn| plmn.id == node.plmn));
        let authority = network.and_then(|plmn| Some((self.state.authority(&plmn.name), plmn.id.parse().ok()?)));

        let mut target = Target::new(root.clone());
        target.address = self.address_of(&root, node)?;
        if let Some(credentials) = self.credentials.as_ref().filter(|_| root.is_tls()) {
            let of_lab =
                authority.as_ref().filter(|_| self.sender.is_some()).map(|(folder, _)| folder.join(keys::TRUSTED));
            let anchor = self
                .arguments
                .partner_ca
                .clone()
                .or(of_lab)
                .map(TrustAnchor::load)
                .transpose()
                .map_err(Error::input)?;
            target.tls =
                Some(credentials.client_config(anchor.as_ref().unwrap_or(credentials.anchor())).map_err(Error::input)?);
        }
        Ok(Destination { target, path: path.to_string(), authority })
    }

    fn address_of(&self, root: &ApiRoot, node: Option<&NodeAddress>) -> Result<Option<SocketAddr>, Error> {
        let given = self.arguments.resolve.iter().find(|(name, _)| name.eq_ignore_ascii_case(root.host()));
        let of_lab = || node?.address.as_ref()?.parse().ok().filter(|it: &SocketAddr| !it.ip().is_unspecified());
        match given.map(|(_, address)| *address).or_else(of_lab) {
            Some(address) => Ok(Some(SocketAddr::new(address.ip(), root.port().unwrap_or(address.port())))),
            // Such a name may be a real operator's.
            None if root.host().trim_end_matches('.').ends_with("3gppnetwork.org")
                && !self.arguments.system_resolver =>
            {
                Err(Error::Input(format!("{} is not looked up: give --resolve or --system-resolver", root.host())))
            }
            None => Ok(None),
        }
    }

    pub(super) fn headers(&self) -> HeaderMap {
        self.arguments.headers.iter().cloned().collect()
    }

    /// The NRF that `--nrf` names.
    pub(super) fn nrf(&self) -> Result<Option<Target>, Error> {
        self.arguments.nrf.as_ref().map(|url| self.destination(url, false)?.into_api_root()).transpose()
    }

    /// Where a token for the API of `path` comes from: `--nrf`, or else the NRF of the node that `--as` names.
    pub(super) fn token_source(&self, path: &str) -> Result<Option<TokenSource>, Error> {
        let is_wanted = !self.arguments.no_token && !self.headers().contains_key(AUTHORIZATION);
        let Some(api) = api_of(path).filter(|_| is_wanted) else { return Ok(None) };
        let own_nrf = self
            .sender
            .as_ref()
            .and_then(|sender| self.nodes().find(|it| it.nf_type == "NRF" && it.plmn == sender.plmn));
        let nrf = match (self.nrf()?, own_nrf) {
            (Some(nrf), _) => nrf,
            (None, Some(node)) => self.destination(&node.name, false)?.into_api_root()?,
            (None, None) => return Ok(None),
        };
        let of_node =
            self.sender.as_ref().and_then(|node| node.instance_id.parse().ok().zip(node.nf_type.parse().ok()));
        let certificate = self.credentials.as_ref().map(Credentials::certificate);
        let certified = certificate.and_then(|it| it.instance_id.zip(it.nf_types.first().cloned()));
        let anonymous = "a token is for an NF instance and type: give --as, or a certificate that names both";
        let (consumer, nf_type) = of_node.or(certified).ok_or_else(|| Error::input(anonymous))?;
        Ok(TokenSource::new(nrf, consumer, nf_type, api.name))
    }
}

impl Destination {
    /// The target, for a URL that is an apiRoot. A path with no API in it is then a deployment prefix.
    pub(super) fn into_api_root(mut self) -> Result<Target, Error> {
        if api_of(&self.path).is_none() {
            self.target.root = format!("{}{}", self.target.root, self.path).parse().map_err(Error::input)?;
        }
        Ok(self.target)
    }
}

pub(super) fn tool_error(error: sbilab_check::Error) -> Error {
    match error {
        sbilab_check::Error::Input(cause) => Error::Input(cause),
        other => Error::failed(other),
    }
}
