use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use foldhash::HashMap;
use parking_lot::RwLock;

use crate::{
    faults::Faults,
    ids::{ApiRoot, NfInstanceId, NfType},
};

/// The lab's own name service, shared by its nodes. It also gives nodes their names in records.
#[derive(Debug, Default)]
pub struct Directory {
    tables: RwLock<Tables>,
    /// Asked for each request, so it is outside the lock.
    has_nodes_under_test: AtomicBool,
}

#[derive(Debug, Default)]
struct Tables {
    by_fqdn: HashMap<String, Arc<Entry>>,
    by_address: HashMap<SocketAddr, Arc<Entry>>,
    by_instance: HashMap<NfInstanceId, Arc<Entry>>,
    externals: Vec<Arc<Entry>>,
    system_resolver: bool,
}

/// One node in a [`Directory`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Entry {
    /// Its name in the lab.
    pub name: Arc<str>,
    /// Its FQDN. Names one label below it, such as a SEPP's telescopic FQDNs, lead to it too.
    pub fqdn: String,
    /// Its NF instance id; by default the one that its FQDN gives.
    pub instance_id: NfInstanceId,
    /// Where it listens. The port applies to URIs that give none. An unspecified IP address
    /// (`0.0.0.0`) leaves the lookup to the system's resolver.
    pub address: SocketAddr,
    /// Whether it is someone else's node, which may serve on other ports too.
    pub is_external: bool,
    /// Whether all that it sends and gets is recorded, as for a lab's external nodes and mocks.
    pub is_under_test: bool,
    /// Set for an external node that a lab file declares.
    pub external: Option<Arc<ExternalNode>>,
}

/// What a lab's nodes know of an external one.
#[derive(Debug)]
#[non_exhaustive]
pub struct ExternalNode {
    /// Its NF type, by which it is recognised if no other external node has it.
    pub nf_type: NfType,
    /// The delays and rejections that its senders put on the way to it.
    pub faults: Faults,
}

impl ExternalNode {
    /// A node with no faults.
    pub fn new(nf_type: NfType) -> Self {
        Self { nf_type, faults: Faults::default() }
    }
}

impl Entry {
    /// A node by its name, FQDN and address.
    pub fn new(name: impl AsRef<str>, fqdn: impl AsRef<str>, address: SocketAddr) -> Self {
        let fqdn = fqdn.as_ref().to_ascii_lowercase();
        Self {
            name: name.as_ref().into(),
            instance_id: NfInstanceId::of_fqdn(&fqdn),
            fqdn,
            address,
            is_external: false,
            is_under_test: false,
            external: None,
        }
    }
}

impl Directory {
    /// Adds a node, or replaces the one with its FQDN.
    pub fn insert(&self, entry: Entry) {
        let entry = Arc::new(entry);
        let mut tables = self.tables.write();
        self.has_nodes_under_test.fetch_or(entry.is_under_test, Relaxed);
        tables.externals.retain(|old| old.fqdn != entry.fqdn);
        tables.externals.extend(entry.external.is_some().then(|| entry.clone()));
        tables.by_address.insert(entry.address, entry.clone());
        tables.by_instance.insert(entry.instance_id, entry.clone());
        tables.by_fqdn.insert(entry.fqdn.clone(), entry);
    }

    /// Lets unknown `3gppnetwork.org` names go to the system's resolver. Without this they are an
    /// error, so that a lab never looks up a real operator.
    pub fn use_system_resolver(&self) {
        self.tables.write().system_resolver = true;
    }

    /// The node with this FQDN or NF instance id.
    pub fn find(&self, host_or_instance_id: &str) -> Option<Arc<Entry>> {
        let tables = self.tables.read();
        if let Ok(id) = host_or_instance_id.parse() {
            return tables.by_instance.get(&id).cloned();
        }
        let host = host_or_instance_id.trim_end_matches('.').to_ascii_lowercase();
        tables.by_fqdn.get(&host).or_else(|| tables.by_fqdn.get(host.split_once('.')?.1)).cloned()
    }

    pub(crate) fn has_nodes_under_test(&self) -> bool {
        self.has_nodes_under_test.load(Relaxed)
    }

    /// Whether a peer that no entry fits may be one of the external nodes.
    pub(crate) fn has_external_nodes(&self) -> bool {
        !self.tables.read().externals.is_empty()
    }

    /// The external node of a type that fits, if there is exactly one.
    pub(crate) fn sole_external(&self, fits: impl Fn(&NfType) -> bool) -> Option<Arc<Entry>> {
        let tables = self.tables.read();
        let mut fitting =
            tables.externals.iter().filter(|entry| entry.external.as_ref().is_some_and(|it| fits(&it.nf_type)));
        fitting.next().filter(|_| fitting.next().is_none()).cloned()
    }

    /// The node at an apiRoot, by name or by address.
    pub fn at(&self, root: &ApiRoot) -> Option<Arc<Entry>> {
        match root.ip().or((root.host() == "localhost").then_some(Ipv4Addr::LOCALHOST.into())) {
            Some(ip) => self.tables.read().by_address.get(&SocketAddr::new(ip, root.port_or_default())).cloned(),
            None => self.find(root.host()),
        }
    }

    /// A stored apiRoot of a lab node, with the port that the node has in this run.
    pub(crate) fn updated(&self, root: ApiRoot) -> ApiRoot {
        let port = self.find(root.host()).filter(|entry| !entry.is_external).map(|entry| entry.address.port());
        let moved = port.filter(|&port| root.port().is_some_and(|stored| stored != port));
        let scheme = if root.is_tls() { "https" } else { "http" };
        moved
            .and_then(|port| format!("{scheme}://{}:{port}{}", root.host(), root.prefix()).parse().ok())
            .unwrap_or(root)
    }

    /// The lab's name for an FQDN or NF instance id, or else the text itself.
    pub(crate) fn name_of(&self, host_or_instance_id: &str) -> String {
        self.find(host_or_instance_id).map_or_else(|| host_or_instance_id.to_owned(), |entry| entry.name.to_string())
    }

    pub(crate) fn name_at(&self, root: &ApiRoot) -> Arc<str> {
        self.at(root).map_or_else(|| root.authority().as_str().into(), |entry| entry.name.clone())
    }

    pub(crate) async fn resolve(&self, root: &ApiRoot) -> Result<Vec<SocketAddr>, String> {
        if let Some(ip) = root.ip() {
            return Ok(vec![SocketAddr::new(ip, root.port_or_default())]);
        }
        let (host, port) = match self.find(root.host()) {
            Some(entry) => {
                let port = root.port().unwrap_or(entry.address.port());
                if !entry.address.ip().is_unspecified() {
                    return Ok(vec![SocketAddr::new(entry.address.ip(), port)]);
                }
                (entry.fqdn.clone(), port)
            }
            None if root.host().trim_end_matches('.').ends_with("3gppnetwork.org")
                && !self.tables.read().system_resolver =>
            {
                return Err(format!("the lab has no node named {}", root.host()));
            }
            None => (root.host().to_owned(), root.port_or_default()),
        };
        let found = tokio::net::lookup_host((host.as_str(), port)).await;
        found.map(Iterator::collect).map_err(|error| format!("cannot resolve {host}: {error}"))
    }
}
