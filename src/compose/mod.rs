//! A lab as a Compose file: a container for each node, a network for each PLMN, and one between the SEPPs.
//!
//! The file keeps to what both Compose v2 and docker-compose 1.29 read.

mod mounts;
mod reach;
#[cfg(test)]
mod tests;
mod yaml;

use std::{fmt, net::SocketAddr, path::Path};

use mounts::{Mount, Mounts};
use reach::Outside;
use yaml::{list, scalar};

use crate::{
    FileError,
    files::Document,
    labfile::LabFile,
    launch::StateDir,
    plan::{NodePlan, Overrides, Placement, Plan, Role},
};

/// The image's state folder, user and base images, as the Dockerfile has them.
const STATE: &str = "/var/lib/sbilab";
const USER: u32 = 65532;
const BUILDER_IMAGE: &str = "rust:1.95-bookworm";
const RUNTIME_IMAGE: &str = "gcr.io/distroless/cc-debian12:nonroot";

const CONTROL_PORT: u16 = 29500;
/// The network between the PLMNs.
const N32: &str = "n32";
/// The service that makes the keys.
const KEYS: &str = "keys";
/// The kernel's limit on a host name.
const LONGEST_HOSTNAME: usize = 64;

/// Where the containers' image comes from.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Image<'a> {
    /// Compose builds it from this folder of sbilab's source.
    Build(&'a Path),
    /// It exists, under this name.
    Named(&'a str),
}

/// What to write a Compose file for. Relative paths start from the current folder.
#[derive(Debug, Clone)]
pub(crate) struct Options<'a> {
    /// A lab file, or the name of a built-in lab.
    pub(crate) lab: &'a Path,
    pub(crate) overrides: Overrides,
    pub(crate) image: Image<'a>,
    /// The folder that the Compose file will be in.
    pub(crate) folder: &'a Path,
}

/// A Compose file; `Display` writes it.
#[derive(Debug)]
pub(crate) struct Compose {
    plan: Plan,
    /// What `SBILAB_CONFIG` is in a container.
    config: String,
    /// The command line's overrides, as every container is given them.
    options: Vec<String>,
    /// The value of `SBILAB_DATABASE`, ready for the file.
    database: Option<String>,
    image: String,
    context: Option<String>,
    mounts: Mounts,
    outside: Outside,
}

impl Compose {
    pub(crate) fn new(options: &Options<'_>) -> Result<Self, FileError> {
        let document = crate::labfile::open(options.lab)?;
        let file: LabFile = document.parse()?;
        let plan = Plan::new(&file, &document, &options.overrides, Placement::Containers)?;
        names_are_free(&plan, &document)?;
        let outside = reach::check(&plan, &file, &document, &options.overrides)?;
        let mounts = Mounts::of(options.lab, &file, &document, options.folder)?;

        let Overrides { plain, strict, seed, database, .. } = &options.overrides;
        let flags = [plain.then(|| "--plain".to_owned()), strict.then(|| "--strict".to_owned())];
        let (image, context) = match options.image {
            Image::Build(source) => {
                ("${SBILAB_IMAGE:-sbilab}".into(), Some(mounts::seen_from(options.folder, source)?))
            }
            Image::Named(name) => (scalar(name), None),
        };
        Ok(Self {
            config: mounts.shared.first().map_or_else(|| options.lab.display().to_string(), |lab| lab.target.clone()),
            options: flags.into_iter().flatten().chain(seed.map(|seed| format!("--seed={seed}"))).collect(),
            database: database.as_deref().map(|url| match reach::has_password(url) {
                true => "${SBILAB_DATABASE:?set it to the postgres:// URL}".to_owned(),
                false => scalar(url),
            }),
            plan,
            image,
            context,
            mounts,
            outside,
        })
    }

    /// The volume with the SQLite file that a node shares with its set.
    fn data_volume(&self, node: &NodePlan) -> Option<String> {
        let store = match node.role {
            _ if self.plan.database.is_some() => return None,
            Role::Nrf => "nrf".to_owned(),
            Role::Amf | Role::Smf | Role::Udm | Role::Ausf | Role::Pcf => {
                format!("{}-set{}", node.nf_type, node.settings.set.unwrap_or(1))
            }
            _ => return None,
        };
        Some(format!("data-{}-{}", self.plan.authority_of(node), store.to_ascii_lowercase()))
    }

    /// One for each PLMN, and one for each IPX's admin side.
    fn inner_networks(&self) -> Vec<&str> {
        distinct(self.plan.own_nodes().map(|node| self.plan.authority_of(node)))
    }

    fn has_n32(&self) -> bool {
        self.plan.own_nodes().any(is_on_n32)
    }

    fn command(&self, words: &[&str]) -> String {
        list(words.iter().copied().chain(self.options.iter().map(String::as_str)))
    }

    fn write_common(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "x-container: &container\n  image: {}", self.image)?;
        if self.context.is_some() {
            writeln!(f, "  pull_policy: never")?;
        }
        writeln!(f, "  environment:\n    SBILAB_CONFIG: {}\n    SBILAB_CONTAINERS: \"1\"", scalar(&self.config))?;
        if let Some(database) = &self.database {
            writeln!(f, "    SBILAB_DATABASE: {database}")?;
        }
        f.write_str(concat!(
            "    SBILAB_LOG_FORMAT: ${SBILAB_LOG_FORMAT:-text}\n",
            "    RUST_LOG: ${RUST_LOG:-}\n",
            "  read_only: true\n",
            "  tmpfs: [/tmp]\n",
            "  cap_drop: [ALL]\n",
            "  security_opt: [\"no-new-privileges:true\"]\n",
            "  logging: {driver: json-file, options: {max-size: 10m}}\n",
            "\n",
            "x-node: &node\n",
            "  <<: *container\n",
            "  depends_on: {keys: {condition: service_completed_successfully}}\n",
            "  # A container on two networks is no router between them.\n",
            "  sysctls: {net.ipv4.ip_forward: 0}\n",
        ))?;
        if !self.outside.is_needed {
            writeln!(f, "  # The name of a stopped node fails within a second, and is not asked of the world's DNS.")?;
            writeln!(f, "  dns: [127.0.0.1]\n  dns_search: [\".\"]\n  dns_opt: [\"timeout:1\", \"attempts:1\"]")?;
        }
        if self.outside.names_the_host {
            writeln!(f, "  extra_hosts: [\"{}:host-gateway\"]", reach::HOST)?;
        }
        if self.plan.database.is_some() {
            writeln!(f, "  # The database may start later.\n  restart: on-failure")?;
        }
        writeln!(f, "\nx-health: &health {{interval: 15s, timeout: 5s, retries: 2, start_period: 60s}}")
    }

    fn write_keys(&self, f: &mut fmt::Formatter<'_>, state: &StateDir) -> fmt::Result {
        writeln!(f, "  # Makes each node's keys and ends. Only this service builds, so the image is built once.")?;
        writeln!(f, "  {KEYS}:\n    <<: *container")?;
        if let Some(context) = &self.context {
            writeln!(f, "    build:\n      context: {}\n      args:", scalar(context))?;
            writeln!(f, "        BUILDER_IMAGE: ${{SBILAB_BUILDER_IMAGE:-{BUILDER_IMAGE}}}")?;
            writeln!(f, "        RUNTIME_IMAGE: ${{SBILAB_RUNTIME_IMAGE:-{RUNTIME_IMAGE}}}")?;
            writeln!(f, "        PROFILE: ${{SBILAB_PROFILE:-release}}")?;
        }
        writeln!(f, "    command: {}", self.command(&["provision", &format!("--owner={USER}")]))?;
        writeln!(f, "    # A new volume belongs to root, which hands it to the nodes' user.")?;
        writeln!(f, "    user: \"0\"\n    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]\n    network_mode: none")?;
        writeln!(f, "    volumes:\n      - authorities:{STATE}\n      - keys-control:{}", inside(&state.control()))?;
        for node in self.plan.own_nodes() {
            writeln!(f, "      - keys-{}:{}", node.name, inside(&state.node(&node.name)))?;
        }
        write_mounts(f, &self.mounts.shared)?;
        write_mounts(f, &self.mounts.private)
    }

    fn write_control(&self, f: &mut fmt::Formatter<'_>, state: &StateDir) -> fmt::Result {
        writeln!(f, "\n  # The control API and the simulated UEs. It speaks only to the nodes' admin sides.")?;
        writeln!(f, "  control:\n    <<: *node")?;
        writeln!(f, "    command: {}", self.command(&["control", &format!("--base-port={CONTROL_PORT}")]))?;
        write_health(f, "127.0.0.1", CONTROL_PORT)?;
        writeln!(f, "    ports: [\"127.0.0.1:${{SBILAB_PORT:-{}}}:{CONTROL_PORT}\"]", self.plan.control.port())?;
        writeln!(f, "    networks: {}", list(self.inner_networks()))?;
        writeln!(f, "    volumes:\n      - control:{STATE}\n      - keys-control:{}:ro", inside(&state.control()))?;
        write_mounts(f, &self.mounts.shared)
    }

    fn write_node(&self, f: &mut fmt::Formatter<'_>, state: &StateDir, node: &NodePlan) -> fmt::Result {
        let name = node.name.as_str();
        let fqdn = node.fqdn.as_str();
        // Both of an edge node's networks know its FQDN; only its own knows this name.
        let own_side = is_on_n32(node).then(|| format!("{name}.internal"));
        let option = own_side.as_ref().map(|host| format!("--inside={host}"));
        writeln!(f, "\n  {}:\n    <<: *node", scalar(name))?;
        writeln!(f, "    command: {}", self.command(&[&["node", name], option.as_deref().as_slice()].concat()))?;
        if fqdn.len() <= LONGEST_HOSTNAME {
            writeln!(f, "    hostname: {}", scalar(fqdn))?;
        }
        let admin_port = node.admin.as_ref().map_or(0, SocketAddr::port);
        write_health(f, own_side.as_deref().unwrap_or("127.0.0.1"), admin_port)?;
        let aliases = list([fqdn].into_iter().chain(own_side.as_deref()));
        writeln!(f, "    networks:\n      {}: {{aliases: {aliases}}}", scalar(self.plan.authority_of(node)))?;
        if is_on_n32(node) {
            writeln!(f, "      {N32}: {{aliases: {}}}", list([fqdn]))?;
        }
        writeln!(f, "    volumes:\n      - keys-{name}:{}:ro", inside(&state.node(name)))?;
        if let Some(volume) = self.data_volume(node) {
            writeln!(f, "      - {volume}:{}", inside(&state.data()))?;
        }
        write_mounts(f, &self.mounts.shared)
    }

    fn write_networks(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nnetworks:")?;
        self.inner_networks().into_iter().try_for_each(|name| writeln!(f, "  {}: {{}}", scalar(name)))?;
        if self.has_n32() {
            writeln!(f, "  {N32}: {{internal: true}}")?;
        }
        Ok(())
    }

    fn write_volumes(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nvolumes:\n  authorities: {{}}\n  control: {{}}\n  keys-control: {{}}")?;
        let keys = self.plan.own_nodes().map(|node| format!("keys-{}", node.name));
        let data = distinct(self.plan.own_nodes().filter_map(|node| self.data_volume(node)));
        keys.chain(data).try_for_each(|volume| writeln!(f, "  {volume}: {{}}"))
    }
}

impl fmt::Display for Compose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(concat!(
            "# Written by `sbilab compose`. Put changes of your own in docker-compose.override.yml.\n",
            "#\n",
            "#   docker compose up -d\n",
            "#   docker compose exec control sbilab tui\n",
            "\n",
        ))?;
        let state = StateDir::at(Path::new(STATE));
        self.write_common(f)?;
        writeln!(f, "\nservices:")?;
        self.write_keys(f, &state)?;
        self.write_control(f, &state)?;
        self.plan.own_nodes().try_for_each(|node| self.write_node(f, &state, node))?;
        self.write_networks(f)?;
        self.write_volumes(f)
    }
}

fn is_on_n32(node: &NodePlan) -> bool {
    matches!(node.role, Role::Sepp | Role::Ipx(_))
}

/// Refuses the names and ports that the Compose file has its own use for.
fn names_are_free(plan: &Plan, document: &Document) -> Result<(), FileError> {
    let taken = |section, name, what| {
        Err(document.error(&[section, name], format!("under Compose `{name}` names {what}; choose another name")))
    };
    if plan.networks.iter().any(|network| network.name == N32) {
        return taken("plmns", N32, "the network between the PLMNs");
    }
    for node in plan.own_nodes() {
        match node.name.as_str() {
            N32 => return taken("ipx", N32, "the network between the PLMNs"),
            KEYS => return taken("ipx", KEYS, "the service that makes the keys"),
            _ if [node.n32, node.admin].contains(&Some(node.sbi)) => {
                let cause =
                    format!("{}: in a container, port {} is for N32 or the admin side", node.name, node.sbi.port());
                return Err(document.error(&["nodes", &node.name, "port"], cause));
            }
            _ => {}
        }
    }
    match plan.own_nodes().next() {
        Some(_) => Ok(()),
        None => Err(document.error(&["nodes"], "every node is external, so there is nothing to put in a container")),
    }
}

fn write_health(f: &mut fmt::Formatter<'_>, host: &str, port: u16) -> fmt::Result {
    writeln!(
        f,
        "    healthcheck: {{<<: *health, test: {}}}",
        list(["CMD", "sbilab", "health", &format!("{host}:{port}")])
    )
}

fn write_mounts(f: &mut fmt::Formatter<'_>, mounts: &[Mount]) -> fmt::Result {
    mounts.iter().try_for_each(|Mount { source, target }| {
        writeln!(f, "      - {{type: bind, source: {}, target: {}, read_only: true}}", scalar(source), scalar(target))
    })
}

/// A path in a container, whatever system writes it.
fn inside(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// The items in their order, each once.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}
