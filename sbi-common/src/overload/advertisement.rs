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

/// Fewer refusals in a second are no overload.
const SHORTAGE_EVIDENCE: u64 = 10;
/// The requests that give resources back must still get through.
const MOST_SLICE_REDUCTION: u64 = 50;

/// The load of one slice and DNN.
#[derive(Debug, Clone)]
pub(super) struct SliceLoad {
    pub slice: Snssai,
    pub dnn: String,
    pub requests: u64,
    pub load: Load,
    /// Requests since the last decision on overload, and those of them that found a resource used up.
    pub recent: u64,
    pub short: u64,
}

impl SliceLoad {
    /// The reduction that the shortage since the last call asks for (6.4.3.4.5.2.2).
    pub(super) fn take_reduction(&mut self) -> Option<(Snssai, String, u8)> {
        let recent = std::mem::take(&mut self.recent);
        let short = std::mem::take(&mut self.short);
        let percent = (short * 100 / recent.max(1)).min(MOST_SLICE_REDUCTION);
        (short >= SHORTAGE_EVIDENCE).then(|| (self.slice, self.dnn.clone(), percent as u8))
    }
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
    /// The OCI for what the node sends as a consumer: service requests, and responses to notifications.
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
    /// `slices` are those that have a reduction of their own.
    pub(super) fn set_reduction(
        &mut self,
        own: &Identity,
        at: Timestamp,
        reduction: Option<u8>,
        slices: &[(Snssai, String, u8)],
    ) {
        let element = |scope, reduction| OciElement::new(at, OCI_VALIDITY, reduction, scope);
        let mut oci = Oci::default();
        for scope in own.load_scopes() {
            let whole = reduction.filter(|&reduction| reduction > 0 || slices.is_empty());
            oci.0.extend(whole.map(|reduction| element(scope.clone(), reduction)));
            oci.0.extend(slices.iter().map(|(slice, dnn, of_slice)| {
                let scope = build!(Scope { snssais: vec![*slice], dnns: vec![dnn.clone()], ..scope.clone() });
                // The finer scope is the one that counts, so it must cover the whole node's overload too.
                element(scope, whole.unwrap_or(0).max(*of_slice))
            }));
        }
        self.oci_sent = oci.0.iter().map(|oci| info(own, &oci.scope, oci.reduction, Some(OCI_VALIDITY))).collect();
        self.oci = oci.to_value();
        self.consumer_oci = if own.config.nf_type.is_proxy() {
            self.oci.clone()
        } else {
            let callbacks = Entity::CallbackUris(vec![own.api_root.to_string()]);
            reduction.and_then(|reduction| Oci(vec![element(callbacks.into(), reduction)]).to_value())
        };
    }
}

fn info(own: &Identity, scope: &Scope, metric: u8, validity: Option<Duration>) -> ControlInfo {
    let remaining_ms = validity.map(|validity| validity.as_millis() as u64);
    build!(ControlInfo { scope: scope.to_string(), about: own.config.name.clone(), metric, remaining_ms })
}
