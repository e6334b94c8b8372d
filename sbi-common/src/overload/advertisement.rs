//! The LCI and OCI that a node sends (6.3.3, 6.4.3).

use std::time::Duration;

use http::HeaderValue;
use sbi_types::build;

use super::meter::Load;
use crate::{
    admin::ControlInfo,
    headers::{Entity, Lci, LciElement, Oci, OciElement, SbiHeader, Scope, Timestamp},
    identity::Identity,
    ids::Snssai,
};

/// Short, so that consumers who hear no more are soon back to normal. It is renewed every second.
pub(super) const OCI_VALIDITY: Duration = Duration::from_secs(3);

/// The load of one slice and DNN.
#[derive(Debug, Clone)]
pub(super) struct SliceLoad {
    pub slice: Snssai,
    pub dnn: String,
    pub requests: u64,
    pub load: Load,
}

/// Headers ready to send, and their content for the report.
#[derive(Debug, Clone, Default)]
pub(super) struct Advertisement {
    pub lci: Option<HeaderValue>,
    /// Counts the changes of `lci`. Each connection gets each version once.
    pub lci_version: u64,
    /// Just after a change every response has the LCI, to reach the consumers behind a proxy.
    pub lci_is_news: bool,
    pub oci: Option<HeaderValue>,
    /// The OCI for responses to notifications.
    pub consumer_oci: Option<HeaderValue>,
    pub lci_sent: Vec<ControlInfo>,
    pub oci_sent: Vec<ControlInfo>,
}

impl Advertisement {
    pub(super) fn set_load(&mut self, own: &Identity, at: Timestamp, load: u8, slices: &[SliceLoad]) {
        let mut elements = Vec::new();
        for scope in own.load_scopes() {
            elements.push(LciElement::new(at, load, scope.clone()));
            elements.extend(slices.iter().map(|slice| {
                let scope =
                    build!(Scope { snssais: vec![slice.slice], dnns: vec![slice.dnn.clone()], ..scope.clone() });
                // Slices share one pool of resources, so each may use all of it.
                build!(LciElement { relative_capacity: Some(100), ..LciElement::new(at, slice.load.percent(), scope) })
            }));
        }
        self.lci_sent = elements.iter().map(|lci| info(own, &lci.scope, lci.load, None)).collect();
        self.lci = Lci(elements).to_value();
        self.lci_version += 1;
    }

    /// With no reduction at all the headers go; a reduction of 0 tells that overload has ended.
    pub(super) fn set_reduction(&mut self, own: &Identity, at: Timestamp, reduction: Option<u8>) {
        let elements = |scopes: Vec<Scope>| {
            let element = |scope| Some(OciElement::new(at, OCI_VALIDITY, reduction?, scope));
            Oci(scopes.into_iter().filter_map(element).collect())
        };
        let oci = elements(own.load_scopes());
        self.oci_sent = oci.0.iter().map(|oci| info(own, &oci.scope, oci.reduction, Some(OCI_VALIDITY))).collect();
        self.oci = oci.to_value();
        self.consumer_oci = if own.config.nf_type.is_proxy() {
            self.oci.clone()
        } else {
            elements(vec![Entity::CallbackUris(vec![own.api_root.to_string()]).into()]).to_value()
        };
    }
}

fn info(own: &Identity, scope: &Scope, metric: u8, validity: Option<Duration>) -> ControlInfo {
    let remaining_ms = validity.map(|validity| validity.as_millis() as u64);
    build!(ControlInfo { scope: scope.to_string(), about: own.config.name.clone(), metric, remaining_ms })
}
