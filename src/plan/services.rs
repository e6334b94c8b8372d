//! The services that a lab's nodes have, against which a name in a fault or an expectation is checked.

use sbi_common::{
    admin::{NodeReport, NodeState},
    message::api_of,
};

use super::{NodePlan, Role};
use crate::files::unknown;

/// What the built-in nodes serve, by NF type. A path with no version goes by its first segment.
const BUILT_IN: &[(&str, &str)] = &[
    ("NRF", "nnrf-nfm nnrf-disc oauth2 bootstrapping"),
    ("SEPP", "n32c-handshake n32f-forward nsepp-telescopic"),
    ("IPX", "n32f-forward"),
    ("AMF", "namf-comm callbacks"),
    ("SMF", "nsmf-pdusession callbacks"),
    ("UDM", "nudm-sdm nudm-uecm nudm-ueau"),
    ("AUSF", "nausf-auth"),
    ("PCF", "npcf-am-policy-control npcf-smpolicycontrol"),
    ("NSSF", "nnssf-nsselection"),
];
/// Where the lab's nodes take an NRF's notifications.
const STATUS_NOTIFICATIONS: &str = "nnrf-callback";

/// All that an NF of one of the common types may serve (TS 29.510 6.1.6.3.11).
const STANDARD: &[(&str, &str)] = &[
    ("AMF", "namf-comm namf-evts namf-loc namf-mbs-bc namf-mbs-comm namf-mt"),
    ("AUSF", "nausf-auth nausf-sorprotection nausf-upuprotection"),
    ("BSF", "nbsf-management"),
    ("CHF", "nchf-convergedcharging nchf-offlineonlycharging nchf-spendinglimitcontrol"),
    ("NEF", "nnef-dnai-mapping nnef-eas-deployment-info nnef-ecs-addr-cfg-info nnef-eventexposure"),
    ("NEF", "nnef-pfdmanagement nnef-smcontext nnef-traffic-influence-data"),
    ("NSSF", "nnssf-nssaiavailability nnssf-nsselection"),
    ("PCF", "npcf-am-policy-control npcf-am-policyauthorization npcf-bdtpolicycontrol npcf-eventexposure"),
    ("PCF", "npcf-mbspolicyauth npcf-mbspolicycontrol npcf-pdtq-policy-control npcf-policyauthorization"),
    ("PCF", "npcf-smpolicycontrol npcf-ue-policy-control"),
    ("SMF", "nsmf-event-exposure nsmf-nidd nsmf-pdusession"),
    ("SMSF", "nsmsf-sms"),
    ("UDM", "nudm-ee nudm-mt nudm-niddau nudm-pp nudm-rsds nudm-sdm nudm-ssau nudm-ueau nudm-uecm nudm-ueid"),
    ("UDR", "nudr-dr nudr-group-id-map"),
];

fn listed<'a>(table: &'a [(&str, &str)], fits: impl Fn(&str) -> bool) -> impl Iterator<Item = &'a str> {
    table.iter().filter(move |(nf_type, _)| fits(nf_type)).flat_map(|(_, names)| names.split(' '))
}

impl NodePlan {
    /// Its report, as far as the plan tells it.
    pub(crate) fn report(&self) -> NodeReport {
        let mut report = NodeReport::default();
        report.name.clone_from(&self.name);
        report.nf_type = self.nf_type.to_string();
        report.plmn = self.plmn.to_string();
        report.fqdn.clone_from(&self.fqdn);
        report.instance_id = self.instance_id.to_string();
        report.api_root = self.api_root().map(|root| root.to_string()).unwrap_or_default();
        report.set = self.set.as_ref().map(ToString::to_string);
        report.external = self.external().is_some();
        report.mock = matches!(self.role, Role::Mock(_));
        let is_beyond_control = report.external && self.command().is_none();
        report.state = if is_beyond_control { NodeState::External } else { NodeState::Unreachable };
        report.services = match &self.role {
            Role::External(_) => Vec::new(),
            Role::Mock(rules) => rules.iter().filter_map(|rule| Some(api_of(rule.path())?.name.to_owned())).collect(),
            _ => listed(BUILT_IN, |nf_type| nf_type == report.nf_type).map(String::from).collect(),
        };
        report.services.sort();
        report.services.dedup();
        report
    }
}

/// The services that requests to some of a lab's nodes can be for.
pub(crate) struct Services<'a> {
    pub(crate) known: Vec<&'a str>,
    /// Whether an external node may have further ones, of its own invention.
    pub(crate) is_open: bool,
}

impl<'a> Services<'a> {
    pub(crate) fn of(receivers: &[&'a NodeReport], lab: &'a [NodeReport]) -> Self {
        let is_proxy = |node: &NodeReport| matches!(node.nf_type.as_str(), "SCP" | "SEPP");
        let relays = receivers.iter().any(|node| is_proxy(node));
        let nodes: Vec<&NodeReport> = if relays { lab.iter().collect() } else { receivers.to_vec() };
        let mut known: Vec<&str> = nodes.iter().copied().flat_map(|node| &node.services).map(String::as_str).collect();
        // A lab of one proxy, such as `sbilab scp --control`, relays to nodes that it does not list.
        let is_alone = relays && lab.len() == 1;
        for node in nodes.iter().filter(|node| node.external || is_alone) {
            // Any NF may be behind someone else's proxy, or registered at their NRF.
            let leads_further = relays && (is_proxy(node) || node.nf_type == "NRF");
            let fits = |nf_type: &str| leads_further || nf_type == node.nf_type;
            known.extend(listed(STANDARD, fits).chain(listed(BUILT_IN, fits)));
        }
        known.extend(relays.then_some(STATUS_NOTIFICATIONS));
        known.sort_unstable();
        known.dedup();
        Self { known, is_open: is_alone || nodes.iter().any(|node| node.external) }
    }

    /// Those of every hop in a lab.
    pub(crate) fn of_lab(lab: &'a [NodeReport]) -> Self {
        let mut services = Self::of(&lab.iter().collect::<Vec<_>>(), lab);
        if !services.known.contains(&STATUS_NOTIFICATIONS) {
            services.known.push(STATUS_NOTIFICATIONS);
        }
        services
    }

    /// Refuses a name that no request can have, and suggests the nearest.
    pub(crate) fn check(&self, name: &str) -> Result<(), String> {
        let plain = |name: &str| name.to_lowercase().replace(['-', '_'], "");
        let family = |name: &str| name.split(['-', '_']).next().map(str::to_lowercase);
        // `nnef-callback` is one letter from `nnrf-callback`, but both are the families of real NFs.
        let has_real_family = listed(STANDARD, |_| true).any(|standard| family(standard) == family(name));
        let is_like = |other: &str| {
            let is_of_its_family = other.contains('-') && family(other) == family(name) && !name.contains("callback");
            let is_near = strsim::damerau_levenshtein(&plain(other), &plain(name)) <= 2
                && (!has_real_family || family(other) == family(name));
            is_of_its_family || is_near || other.ends_with(&format!("-{name}"))
        };
        let is_invented = || !listed(STANDARD, |_| true).any(is_like) && !self.known.iter().copied().any(is_like);
        if self.known.contains(&name) || self.is_open && is_invented() {
            return Ok(());
        }
        Err(unknown("service", name, self.known.iter().copied()))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::{
        files::Document,
        plan::{Overrides, Placement, Plan},
    };

    #[test]
    fn an_external_node_may_have_any_service_of_its_type_or_its_own_but_no_misspelt_one() {
        let text = "nodes: {home-nef: {external: 'https://127.0.0.1:1'}}";
        let plan = Plan::read(&Document::new("", Path::new(""), text), &Overrides::default(), Placement::Loopback);
        let lab: Vec<_> = plan.unwrap().nodes.iter().map(NodePlan::report).collect();
        let services = Services::of_lab(&lab);
        for name in ["nudm-sdm", "oauth2", "nnef-eventexposure", "nnef-callback", "3gpp-monitoring-event", "notify"] {
            assert_eq!(services.check(name), Ok(()));
        }
        for name in
            ["nsmf-pdusesion", "nudm_sdm", "NUDM-SDM", "sdm", "nudm-ee", "nnef-events", "nchf-convergedcharging"]
        {
            assert!(services.check(name).is_err(), "{name}");
        }
    }
}
