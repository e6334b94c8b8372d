//! The SCP of sbilab (3GPP TS 29.500 clause 6.10).
//!
//! Discovery, selection, reselection, tokens and throttling are the same code that an NF uses when it
//! communicates directly, so they live in [`sbi_common::routing`]. The SCP is a node that does nothing
//! but relay with it, and is set up by its [`NodeConfig`](sbi_common::NodeConfig) alone.

use sbi_common::{
    Node, Request, Response, StartError,
    server::{Handler, vouch_for_sender},
};
use serde_json::json;

/// Starts the SCP. It serves at once, and registers when its NRF can be reached.
pub async fn start(node: Node) -> Result<(), StartError> {
    node.serve_proxy(Scp(node.clone()))?;
    let root = node.api_root();
    let scheme = if root.is_tls() { "https" } else { "http" };
    let mut info = json!({ "scpPorts": { scheme: root.port_or_default() } });
    if !root.prefix().is_empty() {
        info["scpPrefix"] = root.prefix().into();
    }
    node.register(json!({ "scpInfo": info }));
    Ok(())
}

struct Scp(Node);

impl Handler for Scp {
    async fn handle(&self, request: &Request) -> Response {
        match vouch_for_sender(self.0.config(), request) {
            Ok(request) => self.0.relay(&request).await,
            Err(problem) => problem.into(),
        }
    }
}
