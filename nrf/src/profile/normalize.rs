//! Removes the nulls and empty values that some NFs send for absent attributes, and respells their
//! identifiers. Only 3GPP's own attributes are touched: a vendor's are kept exactly as they came.

use serde_json::{Map, Value};

use super::identifiers::respell;
use crate::json::{Deviations, shortened};

/// The attributes of NFProfile and NFService that are not named `…Info` or `…InfoList`.
const STANDARD: &str = "nfInstanceId nfInstanceName nfType nfStatus collocatedNfInstances heartBeatTimer plmnList \
    snpnList sNssais perPlmnSnssaiList nsiList fqdn interPlmnFqdn ipv4Addresses ipv6Addresses allowedPlmns \
    allowedSnpns allowedNfTypes allowedNfDomains allowedNssais allowedRuleSet priority capacity load loadTimeStamp \
    locality extLocality recoveryTime nfServicePersistence nfServices nfServiceList nfProfileChangesSupportInd \
    nfProfilePartialUpdateChangesSupportInd nfProfileChangesInd defaultNotificationSubscriptions nfSetIdList \
    servingScope lcHSupportInd olcHSupportInd nfSetRecoveryTimeList serviceSetRecoveryTimeList scpDomains vendorId \
    supportedVendorSpecificFeatures hniList selectionConditions serviceInstanceId serviceName versions scheme \
    nfServiceStatus ipEndPoints apiPrefix callbackUriPrefixList allowedOperationsPerNfType \
    allowedOperationsPerNfInstance allowedOperationsPerNfInstanceOverrides allowedScopesRuleSet supportedFeatures \
    nfServiceSetIdList oauth2Required perPlmnOauth2ReqList";

/// What the others' names start with.
const INFOS: &str = "udr udm ausf amf smf upf pcf bsf chf nef nrf udsf nwdaf pcscf hss custom lmf gmlc scp sepp aanf \
    5gDdnmf mfaf easdf dccf nsacf mbSmf tsctsf mbUpf trustAf nssaaf iwmsc mnpf smsf dcsf mrf mrfp mf adrf";

/// Strings that their schema lets be empty.
const MAY_BE_EMPTY: [&str; 4] = ["apiPrefix", "supportedFeatures", "requesterFeatures", "nfInstanceName"];

/// Whether TS 29.510 gives a profile or a service an attribute of this name.
pub(super) fn is_standard(name: &str) -> bool {
    match name.strip_suffix("Info").or_else(|| name.strip_suffix("InfoList")) {
        Some(stem) => INFOS.split(' ').any(|it| it == stem),
        None => STANDARD.split(' ').any(|it| it == name),
    }
}

/// Normalizes an NFProfile, or one of its services.
pub(super) fn profile(entity: &mut Map<String, Value>, deviations: &mut Deviations) {
    entity.retain(|name, value| {
        match (name.as_str(), &mut *value) {
            ("nfServices", Value::Array(services)) => services_of(services.iter_mut(), deviations),
            ("nfServiceList", Value::Object(services)) => services_of(services.values_mut(), deviations),
            ("serviceName", Value::String(service)) if service == "namf_communication" => {
                deviations.note("calls the service namf-comm namf_communication", "TS 29.510 6.1.6.3.11");
                "namf-comm".clone_into(service);
            }
            ("customInfo" | "nrfInfo", Value::Object(_)) => return true,
            _ if is_standard(name) => within(value, deviations),
            _ => return true,
        }
        is_present(name, value, deviations)
    });
}

fn services_of<'a>(services: impl Iterator<Item = &'a mut Value>, deviations: &mut Deviations) {
    services.filter_map(Value::as_object_mut).for_each(|service| profile(service, deviations));
}

/// Normalizes everything inside a value.
pub(crate) fn within(value: &mut Value, deviations: &mut Deviations) {
    match value {
        Value::Object(members) => {
            members.retain(|name, member| {
                name.starts_with("vendorSpecific") || {
                    within(member, deviations);
                    is_present(name, member, deviations)
                }
            });
            respell(members, deviations);
        }
        Value::Array(elements) => elements.retain_mut(|element| {
            within(element, deviations);
            is_present("an array element", element, deviations)
        }),
        _ => {}
    }
}

fn is_present(name: &str, value: &Value, deviations: &mut Deviations) -> bool {
    let is_map = || name.ends_with("List") || name.starts_with("allowed") || name == "subscrCond";
    let sent_as = match value {
        Value::Null => "null",
        Value::String(text) if text.is_empty() && !MAY_BE_EMPTY.contains(&name) => "an empty string",
        Value::Array(elements) if elements.is_empty() => "an empty array",
        Value::Object(members) if members.is_empty() && is_map() => "an empty object",
        _ => return true,
    };
    deviations.note(format!("sent {sent_as} for {}", shortened(name, 64)), "TS 29.510 6.1.6.2");
    false
}
