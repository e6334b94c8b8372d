use std::path::Path;

use super::{Error, Plmn};

extensible! {
    /// `lab.json`: how to reach a lab. It is in the state folder from when every node is ready until
    /// the lab stops.
    pub struct Manifest {
        /// The version of this format.
        pub version: u32,
        /// See [`Status::run`](super::Status::run).
        pub run: String,
        /// The process that serves the control API.
        pub pid: u32,
        /// The control API's URL, without `/v1`.
        pub control: String,
        /// The networks.
        pub plmns: Vec<Plmn>,
        /// The nodes.
        pub nodes: Vec<NodeAddress>,
    }

    /// A node's identity and addresses.
    pub struct NodeAddress {
        /// Its name in the lab, such as `home-udm1`.
        pub name: String,
        /// Its NF type.
        #[serde(rename = "type")]
        pub nf_type: String,
        /// Its PLMN id.
        pub plmn: String,
        /// Its FQDN.
        pub fqdn: String,
        /// Its NF instance id.
        pub instance_id: String,
        /// Where it serves.
        pub api_root: String,
        /// The socket behind the apiRoot, if the lab resolves that name itself.
        pub address: Option<String>,
        /// Where a SEPP serves N32.
        pub n32: Option<String>,
        /// The URL of its admin side, with `/health` and `/metrics`.
        pub admin: Option<String>,
        /// Whether it is someone else's node.
        pub external: bool,
    }
}

impl Manifest {
    /// The file's name in the state folder.
    pub const FILE: &str = "lab.json";
    /// The file beside it that holds the control API's bearer token.
    pub const TOKEN_FILE: &str = "control.token";
    /// The newest [`version`](Self::version) that this release reads.
    pub const VERSION: u32 = 1;

    /// The manifest of the lab that runs on a state folder.
    pub fn read(state: &Path) -> Result<Self, Error> {
        let path = state.join(Self::FILE);
        let unreadable = |cause: String| Error::State { path: path.clone(), cause };
        let bytes = std::fs::read(&path).map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => Error::NoLab { state: state.to_owned() },
            _ => unreadable(error.to_string()),
        })?;
        let manifest: Self = serde_json::from_slice(&bytes).map_err(|error| unreadable(error.to_string()))?;
        if manifest.version > Self::VERSION {
            return Err(unreadable(format!("its format {} is from a newer sbilab", manifest.version)));
        }
        Ok(manifest)
    }

    /// The node of that name.
    pub fn node(&self, name: &str) -> Option<&NodeAddress> {
        self.nodes.iter().find(|node| node.name == name)
    }
}
