//! Where nodes listen, and how others write their addresses.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use sbi_common::ids::{ApiRoot, InvalidId};

use super::{NodePlan, Role};
use crate::files::{Document, FileError};

/// The control API's port, and on one machine the start of the nodes' ports.
const BASE_PORT: u16 = 29500;
const CONTAINER_SBI: u16 = 7777;
const CONTAINER_N32: u16 = 7778;
const CONTAINER_ADMIN: u16 = 9090;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placement {
    /// Every node on 127.0.0.1 with ports of its own, and the lab resolves their names.
    Loopback,
    /// A container for each node, on the same fixed ports, found by FQDN through the system's resolver.
    Containers,
}

impl Placement {
    /// Gives each node its sockets, and tells the control API's.
    pub(super) fn assign(
        self,
        nodes: &mut [NodePlan],
        base_port: Option<u16>,
        system_resolver: bool,
        document: &Document,
    ) -> Result<SocketAddr, FileError> {
        let base = base_port.unwrap_or(BASE_PORT);
        let pinned: Vec<u16> = nodes.iter().map(|node| node.sbi.port()).collect();
        let mut ports = (base..=u16::MAX).skip(1).filter(|port| !pinned.contains(port));
        let ip = if self == Self::Loopback { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
        let mut next = |in_container: u16| {
            let port = match self {
                Self::Containers => Some(in_container),
                Self::Loopback if base == 0 => Some(0),
                Self::Loopback => ports.next(),
            };
            let cause = || format!("the base port {base} leaves too few ports for the lab's nodes");
            port.map(|port| SocketAddr::from((ip, port))).ok_or_else(|| document.error(&["base-port"], cause()))
        };
        let (external, mut own): (Vec<_>, Vec<_>) = nodes.iter_mut().partition(|node| node.external().is_some());
        // All SBI ports come first, then N32, then the admin sides: the released port numbers follow this order.
        for node in &mut own {
            node.sbi = if node.sbi.port() == 0 { next(CONTAINER_SBI)? } else { (ip, node.sbi.port()).into() };
        }
        for node in own.iter_mut().filter(|node| matches!(node.role, Role::Sepp)) {
            node.n32 = Some(next(CONTAINER_N32)?);
        }
        for node in &mut own {
            node.admin = Some(next(CONTAINER_ADMIN)?);
        }

        for node in external.into_iter().filter(|node| !system_resolver && node.fqdn.ends_with(".3gppnetwork.org")) {
            // Such a name is never looked up, so without an `address` the node is on this machine.
            node.sbi = reachable(node.sbi);
        }
        Ok((ip, base).into())
    }
}

/// The address at which this machine reaches one of its own listeners.
pub(super) fn reachable(listener: SocketAddr) -> SocketAddr {
    if listener.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, listener.port()).into() } else { listener }
}

impl NodePlan {
    /// Where it serves its own PLMN.
    pub(crate) fn api_root(&self) -> Result<ApiRoot, InvalidId> {
        match self.external() {
            Some(external) => Ok(external.api_root.clone()),
            None if self.goes_by_address() => self.root_at(&self.sbi.ip().to_string()),
            None => self.named_root(),
        }
    }

    /// Keeps all its listeners but N32's to one address. An IPX's only port is for N32.
    pub(crate) fn confine(&mut self, ip: IpAddr) {
        self.admin.iter_mut().for_each(|admin| admin.set_ip(ip));
        if !matches!(self.role, Role::Ipx(_)) {
            self.sbi.set_ip(ip);
            // Its peers and its certificate know only its name.
            self.settings.by_address = Some(false);
        }
    }

    pub(super) fn goes_by_address(&self) -> bool {
        self.settings.by_address == Some(true) && !self.sbi.ip().is_unspecified()
    }

    /// Its apiRoot by FQDN, which is how another PLMN must name it.
    pub(crate) fn named_root(&self) -> Result<ApiRoot, InvalidId> {
        self.root_at(&self.fqdn)
    }

    fn root_at(&self, host: &str) -> Result<ApiRoot, InvalidId> {
        let prefix = match self.external() {
            Some(external) => external.api_root.prefix(),
            None => self.settings.prefix.as_deref().unwrap_or_default(),
        };
        let scheme = if self.tls() { "https" } else { "http" };
        format!("{scheme}://{host}:{}/{}", self.sbi.port(), prefix.trim_matches('/')).parse()
    }

    /// Where a SEPP serves N32-c.
    pub(crate) fn n32_root(&self) -> Result<ApiRoot, InvalidId> {
        match (self.external(), self.n32) {
            (Some(external), _) => Ok(external.n32c.as_ref().unwrap_or(&external.api_root).clone()),
            (None, n32) => format!("https://{}:{}", self.fqdn, n32.unwrap_or(self.sbi).port()).parse(),
        }
    }

    pub(crate) fn admin_url(&self) -> Option<String> {
        self.admin.map(|admin| match admin.ip().is_unspecified() {
            true => format!("http://{}:{}", self.fqdn, admin.port()),
            false => format!("http://{admin}"),
        })
    }
}
