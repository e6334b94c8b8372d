//! Our own nodes, on free ports.

use std::net::Ipv4Addr;

use axum::{Router, routing::get};
use sbi_common::{
    Host, Node, NodeConfig, Port, StartError,
    ids::{ApiRoot, NfInstanceId, NfType, PlmnId},
    security::{Authority, Credentials, Subject, TokenAlgorithm, TokenSigner},
    server::{Api, Json, MergePatch, Services, etag_of},
    store::Location,
};
use sbilab_nrf::NrfConfig;
use sbilab_sepp::{Partner, SeppConfig};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use crate::{Options, Report, Role, Target, TokenSource, check, mock::ClosedPort};

pub(super) const THING: &str = "/nudm-sdm/v2/things/1";

pub(super) fn home() -> PlmnId {
    "001-01".parse().unwrap()
}

/// A folder with a CA, and the nodes that have been started in it.
pub(super) struct Nodes {
    pub(super) folder: TempDir,
    hosts: Vec<Host>,
    closed: ClosedPort,
}

impl Drop for Nodes {
    fn drop(&mut self) {
        self.hosts.iter().for_each(Host::abort);
    }
}

impl Nodes {
    pub(super) fn new() -> Self {
        let closed = ClosedPort::reserve(Ipv4Addr::LOCALHOST.into()).unwrap();
        Self { folder: TempDir::new().unwrap(), hosts: Vec::new(), closed }
    }

    pub(super) fn closed(&self, scheme: &str) -> ApiRoot {
        format!("{scheme}://127.0.0.1:{}", self.closed.port).parse().unwrap()
    }

    pub(super) fn certify(&self, fqdn: &str, nf_type: NfType) -> Credentials {
        let subject = Subject::new(fqdn, NfInstanceId::of_fqdn(fqdn), nf_type).ip(Ipv4Addr::LOCALHOST.into());
        Authority::open(self.folder.path(), home()).unwrap().issue(self.folder.path().join(fqdn), &subject).unwrap()
    }

    fn config(&self, nf_type: NfType, tls: bool) -> NodeConfig {
        let mut config = NodeConfig::new(nf_type.as_str().to_lowercase(), nf_type.clone(), home());
        config.credentials = tls.then(|| self.certify(&config.fqdn, nf_type));
        config.tls = tls;
        config
    }

    async fn start<F>(&mut self, config: NodeConfig, role: impl Fn(Node) -> F + Send + Sync + 'static) -> Target
    where
        F: Future<Output = Result<(), StartError>> + Send + 'static,
    {
        let host = Host::bind(config).unwrap();
        host.run(role).await.unwrap();
        let scheme = if host.config().tls { "https" } else { "http" };
        let target = Target::new(format!("{scheme}://{}", host.config().listen).parse().unwrap());
        self.hosts.push(host);
        target
    }

    fn signer(&self) -> TokenSigner {
        TokenSigner::open(self.folder.path().join("token.key"), TokenAlgorithm::ES256).unwrap()
    }

    pub(super) async fn nrf(&mut self, tls: bool) -> Target {
        let mut nrf = NrfConfig::new(Location::sqlite(self.folder.path().join("nrf.db")));
        nrf.signer = Some(self.signer());
        nrf.heartbeat = None;
        self.start(self.config(NfType::NRF, tls), move |node| sbilab_nrf::start(node, nrf.clone())).await
    }

    pub(super) async fn scp(&mut self, nrf: &Target) -> Target {
        let mut config = self.config(NfType::SCP, nrf.root.is_tls());
        config.routing.nrfs = vec![nrf.root.clone()];
        self.start(config, sbilab_scp::start).await
    }

    /// The options for checking a SEPP as its partner, which it waits for.
    pub(super) async fn sepp(&mut self) -> Options {
        let visited: PlmnId = "999-70".parse().unwrap();
        let fqdn = format!("sepp.{}", visited.domain());
        let ours = self.certify(&fqdn, NfType::SEPP);
        let config = self.config(NfType::SEPP, true);
        let n32 = Port::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let target = Target::new(format!("https://{}", n32.address()).parse().unwrap());
        let mut sepp = SeppConfig::new(n32, config.credentials.clone());
        let mut partner = Partner::new(fqdn, visited, self.closed("https"), Some(ours.anchor().clone()));
        partner.initiate = false;
        sepp.partners.push(partner);
        self.start(config, move |node| sbilab_sepp::start(node, sepp.clone())).await;
        let mut options = presenting(Options::new(Role::Sepp, target), ours);
        options.plmn = Some(visited);
        options
    }

    /// The options for checking a UDM that asks for tokens, as an AMF that has one.
    pub(super) async fn producer(&mut self) -> Options {
        let nrf = self.nrf(false).await;
        let mut config = self.config(NfType::UDM, false);
        config.routing.nrfs = vec![nrf.root.clone()];
        config.token_verifier = Some(self.signer().verifier([]));
        let udm = self.start(config, async |node: Node| {
            let read = async || ([("etag", etag_of("thing"))], Json(json!({ "name": "thing" })));
            let thing = get(read).put(async |_: Json<Value>| ()).patch(async |_: MergePatch<Value>| ());
            let routes = Router::new().route("/things/{id}", thing).route("/things", axum::routing::post(async || ()));
            node.serve(Services::new().api(Api::new("nudm-sdm", "2.0.0"), routes))?;
            node.register(json!({}));
            Ok(())
        });
        let mut options = Options::new(Role::Producer, udm.await);
        let mut config = self.config(NfType::AMF, false);
        config.routing.nrfs = vec![nrf.root.clone()];
        let consumer = config.instance_id;
        self.start(config, async |node: Node| {
            node.serve(Services::new())?;
            node.register(json!({}));
            Ok(())
        })
        .await;
        for host in &self.hosts {
            host.ready().await;
        }
        options.path = THING.to_owned();
        options.token = TokenSource::new(nrf, consumer, NfType::AMF, "nudm-sdm");
        options
    }

    /// How many profiles and subscriptions the first node, which is an NRF, holds.
    pub(super) async fn registry_size(&self) -> (u64, u64) {
        let counts = self.hosts[0].report().await.counts;
        (counts["profiles"], counts["subscriptions"])
    }
}

pub(super) fn presenting(mut options: Options, credentials: Credentials) -> Options {
    options.target.tls = Some(credentials.client_config(credentials.anchor()).unwrap());
    options.credentials = Some(credentials);
    options
}

pub(super) async fn run(options: Options) -> Report {
    check(options, CancellationToken::new(), |_, _, _| {}).await.unwrap()
}
