//! Settings that end up in a header, a name or an NF profile, and would fail only once the lab runs.

use sbi_common::{NodeConfig, headers::DiscoveryParam};
use sbilab_nfs::subscribers::{DataNetwork, Subscription};
use serde_json::json;

use super::{NodePlan, Role};
use crate::files::{FileError, Json, List};

pub(super) fn check(node: &NodePlan, config: &NodeConfig) -> Result<(), FileError> {
    if config.tls && !is_host_name(&node.fqdn) {
        let rule = "each label has up to 63 characters and no hyphen at its ends, and the last is no number";
        return Err(node.error("fqdn", format!("a certificate cannot name {:?}: {rule}", node.fqdn)));
    }
    if let Some(locality) = config.profile.get("locality").and_then(|locality| locality.as_str()) {
        let key = if node.settings.locality.is_some() { "locality" } else { "profile" };
        fits_a_header(locality).map_err(|cause| node.error(key, cause))?;
    }
    for domain in List::items(&node.settings.domains) {
        fits_a_header(&domain).map_err(|cause| node.error("domains", cause))?;
    }
    let limits = json!(config.limits);
    let needed = "body-bytes arriving-bytes json-depth header-bytes uri-bytes streams connections \
                  slow-peer-ms response-ms connect-ms";
    if let Some(limit) = needed.split(' ').find(|limit| limits[limit] == 0) {
        return Err(node.error("limits", format!("with `{limit}: 0` no request can pass")));
    }
    if !matches!(node.role, Role::Nrf | Role::Sepp | Role::Ipx(_)) {
        let mut profile = json!({ "nfType": config.nf_type, "fqdn": config.fqdn });
        config.profile.iter().for_each(|(name, value)| profile[name] = value.clone());
        sbilab_nrf::check_profile(profile, node.plmn).map_err(|problem| node.error("profile", problem.detail()))?;
    }
    match node.role {
        Role::Smf => served_by_an_smf(node),
        Role::Nrf => static_profiles(node),
        _ => Ok(()),
    }
}

fn is_host_name(fqdn: &str) -> bool {
    let is_label = |label: &str| label.len() <= 63 && !label.starts_with('-') && !label.ends_with('-');
    fqdn.split('.').all(is_label) && fqdn.rsplit('.').next().is_some_and(|last| last.parse::<u64>().is_err())
}

/// Whether an SCP reads it from a discovery header as it was meant.
fn fits_a_header(text: &str) -> Result<(), String> {
    match DiscoveryParam::parse("preferred-locality", text) {
        Ok(read) if read.value == text => Ok(()),
        _ => Err(format!(
            "{text:?} cannot go in a header: it must not be empty, have a control character, start with a bracket, \
             or start or end with a space"
        )),
    }
}

fn served_by_an_smf(smf: &NodePlan) -> Result<(), FileError> {
    if smf.settings.slices.as_ref().is_some_and(|List(slices)| slices.is_empty()) {
        return Err(smf.error("slices", "an SMF needs at least one slice"));
    }
    let Some(List(names)) = &smf.settings.dnns else { return Ok(()) };
    if names.is_empty() {
        return Err(smf.error("dnns", "an SMF needs at least one DNN"));
    }
    let mut served = Subscription::default();
    served.dnns = names.iter().map(DataNetwork::local_breakout).collect();
    served.validate().map_err(|error| smf.error("dnns", error))
}

fn static_profiles(nrf: &NodePlan) -> Result<(), FileError> {
    for (Json(profile), number) in List::items(&nrf.settings.profiles).into_iter().zip(1..) {
        let lacks = |name: &str| !profile.get(name).is_some_and(serde_json::Value::is_string);
        if lacks("nfType") || lacks("nfInstanceId") && lacks("fqdn") {
            return Err(
                nrf.error("profiles", format!("profile {number} needs an nfType, and an nfInstanceId or an fqdn"))
            );
        }
        sbilab_nrf::check_profile(profile, nrf.plmn)
            .map_err(|problem| nrf.error("profiles", format!("profile {number}: {}", problem.detail())))?;
    }
    Ok(())
}
