//! A SEPP's start: its parts are made here, and each is given what it needs.

use std::sync::Arc;

use futures_util::future::join_all;
use sbi_common::{Node, Port, StartError, Startup, security::Credentials, server::Listener};

use crate::{
    admin::{self, PARTNER_WAIT},
    config::{Addressing, SeppConfig},
    edge::Edge,
    handshake::N32State,
    inbound::Inbound,
    n32c,
    outbound::Outbound,
    partner::{PartnerSepp, Partners},
    prins::{MASTER_LABEL, MASTER_LEN},
    telescopic::TelescopicMapping,
};

/// Starts a SEPP on `node`, and returns once it listens.
pub fn start(node: Node, config: SeppConfig) -> Startup {
    Box::pin(assemble(node, config))
}

async fn assemble(node: Node, config: SeppConfig) -> Result<(), StartError> {
    config.validate(node.plmn())?;
    let SeppConfig { n32, credentials, partners, addressing, redirects } = config;
    let connect = |partner| PartnerSepp::new(&node, partner, credentials.as_ref()).map(Arc::new);
    let partners: Partners = partners.into_iter().map(connect).collect::<Result<_, _>>()?;
    let edge = Arc::new(Edge::new(node.config()));
    let mapping = Arc::new(TelescopicMapping::new(node.api_root().clone(), &node.config().fqdn, node.plmn()));
    let always_telescopic = addressing == Addressing::Telescopic;

    let inbound = Inbound {
        node: node.clone(),
        partners: partners.clone(),
        edge: edge.clone(),
        mapping: always_telescopic.then(|| mapping.clone()),
    };
    node.listen(n32_listener(n32, credentials.as_ref(), &partners)?, inbound)?;
    let outbound =
        Outbound { node: node.clone(), partners: partners.clone(), edge, mapping, always_telescopic, redirects };
    node.serve_proxy(outbound)?;

    for partner in partners.iter() {
        node.spawn(n32c::maintain(partner.clone()));
        let partner = partner.clone();
        let starting = node.hold_ready();
        node.spawn(async move {
            tokio::time::timeout(PARTNER_WAIT, partner.until(N32State::current)).await.ok();
            drop(starting);
        });
    }
    admin::serve(&node, &partners);
    node.on_stop(move || async move {
        join_all(partners.iter().map(|partner| n32c::take_down(partner))).await;
    });
    Ok(())
}

/// The listener for N32-c and N32-f, which trusts the CAs of the partners and of their IPXs.
fn n32_listener(port: Port, credentials: Option<&Credentials>, partners: &Partners) -> Result<Listener, StartError> {
    let listener = Listener::new(port);
    let Some(credentials) = credentials else { return Ok(listener) };
    let mut anchors = Vec::new();
    for partner in partners.iter() {
        anchors.extend(partner.identity.as_ref().map(|identity| &identity.anchor));
        anchors.extend(partner.ipx.as_ref().map(|ipx| &ipx.identity.anchor));
    }
    // TLS needs some anchor even with no partner; the handler then knows nobody.
    if anchors.is_empty() {
        anchors.push(credentials.anchor());
    }
    Ok(listener.tls(credentials.server_config(&anchors)?).export_key(MASTER_LABEL, MASTER_LEN))
}
