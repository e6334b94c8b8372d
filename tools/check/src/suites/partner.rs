//! The SEPP of another PLMN, which the check plays on N32-c.

use http::Method;
use sbi_common::ids::PlmnId;
use serde_json::{Value, json};

use super::nf::merged;
use crate::{exchange::Call, session::Run};

pub(super) const HANDSHAKE: &str = "/n32c-handshake/v1";

/// As the user gave it, or as the name says, or else the one of the default lab's `visited`.
fn plmn(run: &Run) -> Option<PlmnId> {
    let options = &run.session.options;
    let named = options.fqdn.as_ref().or(run.session.requester.fqdn.as_ref()).and_then(|fqdn| PlmnId::of_host(fqdn));
    options.plmn.or(named).or_else(|| PlmnId::new("999", "70").ok())
}

pub(super) fn sender(run: &Run) -> String {
    let given = run.session.options.fqdn.clone().or_else(|| run.session.requester.fqdn.clone());
    given.or_else(|| Some(format!("sepp.{}", plmn(run)?.domain()))).unwrap_or_default()
}

/// A SecNegotiateReqData. It announces the teardown of TLS (NFTLST), the one feature that the check uses.
pub(super) fn offer(run: &Run, capabilities: &[&str], more: Value) -> Value {
    let offer = json!({
        "sender": sender(run),
        "supportedSecCapabilityList": capabilities,
        "3GppSbiTargetApiRootSupported": true,
        "plmnIdList": [plmn(run)],
        "supportedFeatures": "1",
    });
    merged(offer, more)
}

pub(super) fn post(operation: &str, body: &Value) -> Call {
    Call::new(Method::POST, format!("{HANDSHAKE}/{operation}")).json(body)
}

/// An offer that any SEPP that knows the partner can accept. The keys of PRINS come from TLS, so it
/// is not offered in cleartext.
pub(super) fn usual_offer(run: &Run, more: Value) -> Value {
    offer(run, if run.session.options.target.root.is_tls() { &["PRINS", "TLS"] } else { &["TLS"] }, more)
}
