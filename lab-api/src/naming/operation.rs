//! From a request to the name of its service operation.

use sbi_types::{flow::Hop, message::api_of};

use crate::{text::path_of, trace::inner_request};

/// For each API: its service, and a line for each operation with its method, its path and its name. In a
/// path, `*` is one segment and `**` is the rest. The first line that fits counts.
const APIS: &[(&str, &str, &str)] = &[
    (
        "nnrf-nfm",
        "Nnrf_NFManagement",
        "PUT nf-instances/* NFRegister
         PATCH nf-instances/* NFUpdate
         DELETE nf-instances/* NFDeregister
         GET nf-instances/* NFProfileRetrieval
         GET nf-instances NFListRetrieval
         POST subscriptions NFStatusSubscribe
         PATCH subscriptions/* NFStatusSubscribe
         DELETE subscriptions/* NFStatusUnsubscribe",
    ),
    (
        "nnrf-disc",
        "Nnrf_NFDiscovery",
        "GET nf-instances NFDiscover
         GET searches/** NFDiscover
         GET scp-domain-routing-info SCPDomainRoutingInfoGet
         POST scp-domain-routing-info-subs SCPDomainRoutingInfoSubscribe
         DELETE scp-domain-routing-info-subs/* SCPDomainRoutingInfoUnsubscribe",
    ),
    (
        "nudm-uecm",
        "Nudm_UECM",
        "PUT */registrations/** Registration
         PATCH */registrations/** Update
         DELETE */registrations/** Deregistration
         GET */registrations Get
         GET */registrations/** Get
         POST */registrations/amf-3gpp-access/dereg-amf Deregistration
         POST */registrations/amf-3gpp-access/* Update",
    ),
    (
        "nudm-sdm",
        "Nudm_SDM",
        "POST */sdm-subscriptions Subscribe
         PATCH */sdm-subscriptions/* ModifySubscription
         DELETE */sdm-subscriptions/* Unsubscribe
         POST shared-data-subscriptions Subscribe
         PATCH shared-data-subscriptions/* ModifySubscription
         DELETE shared-data-subscriptions/* Unsubscribe
         PUT */am-data/* Info
         GET ** Get",
    ),
    (
        "nudm-ueau",
        "Nudm_UEAuthentication",
        "POST */security-information/generate-auth-data Get
         POST */auth-events ResultConfirmation
         PUT */auth-events/* ResultConfirmation",
    ),
    (
        "nausf-auth",
        "Nausf_UEAuthentication",
        "POST ue-authentications/deregister Deregister
         POST ue-authentications Authenticate
         PUT ue-authentications/*/5g-aka-confirmation Authenticate
         POST ue-authentications/*/eap-session Authenticate
         DELETE ue-authentications/*/* Authenticate",
    ),
    (
        "nsmf-pdusession",
        "Nsmf_PDUSession",
        "POST sm-contexts CreateSMContext
         POST sm-contexts/*/modify UpdateSMContext
         POST sm-contexts/*/release ReleaseSMContext
         POST sm-contexts/*/retrieve RetrieveSMContext
         POST sm-contexts/*/send-mo-data SendMOData
         POST pdu-sessions Create
         POST pdu-sessions/*/modify Update
         POST pdu-sessions/*/release Release
         POST pdu-sessions/*/retrieve Retrieve
         POST pdu-sessions/*/transfer-mo-data TransferMOData",
    ),
    (
        "namf-comm",
        "Namf_Communication",
        "POST ue-contexts/*/n1-n2-messages N1N2MessageTransfer
         POST ue-contexts/*/n1-n2-messages/subscriptions N1N2MessageSubscribe
         DELETE ue-contexts/*/n1-n2-messages/subscriptions/* N1N2MessageUnSubscribe
         POST ue-contexts/*/transfer UEContextTransfer
         POST ue-contexts/*/transfer-update RegistrationStatusUpdate
         POST ue-contexts/*/assign-ebi EBIAssignment
         POST ue-contexts/*/release ReleaseUEContext
         POST ue-contexts/*/relocate RelocateUEContext
         POST ue-contexts/*/cancel-relocate CancelRelocateUEContext
         PUT ue-contexts/* CreateUEContext
         POST non-ue-n2-messages/transfer NonUeN2MessageTransfer
         POST non-ue-n2-messages/subscriptions NonUeN2InfoSubscribe
         DELETE non-ue-n2-messages/subscriptions/* NonUeN2InfoUnSubscribe
         POST subscriptions AMFStatusChangeSubscribe
         PUT subscriptions/* AMFStatusChangeSubscribe
         DELETE subscriptions/* AMFStatusChangeUnSubscribe",
    ),
    ("npcf-am-policy-control", "Npcf_AMPolicyControl", POLICY),
    ("npcf-ue-policy-control", "Npcf_UEPolicyControl", POLICY),
    ("npcf-smpolicycontrol", "Npcf_SMPolicyControl", POLICY),
    (
        "nchf-convergedcharging",
        "Nchf_ConvergedCharging",
        "POST * Create\nPOST */*/update Update\nPOST */*/release Release",
    ),
    ("nnssf-nsselection", "Nnssf_NSSelection", "GET network-slice-information Get"),
    (
        "nnssf-nssaiavailability",
        "Nnssf_NSSAIAvailability",
        "POST */subscriptions Subscribe\nDELETE */subscriptions/* Unsubscribe\nPUT */* Update\nPATCH */* Update\nDELETE */* Delete",
    ),
    ("namf-evts", "Namf_EventExposure", EVENTS),
    ("nsmf-event-exposure", "Nsmf_EventExposure", EVENTS),
    ("nudm-ee", "Nudm_EventExposure", EVENTS),
    (
        "nbsf-management",
        "Nbsf_Management",
        "POST pcfBindings Register\nGET pcfBindings Discovery\nDELETE pcfBindings/* Deregister",
    ),
    (
        "nudr-dr",
        "Nudr_DataRepository",
        "GET ** Query\nPATCH ** Update\nDELETE ** Delete\nPOST */subs-to-notify Subscribe\nPUT ** Create",
    ),
];
const POLICY: &str = "POST * Create\nPOST */*/update Update\nPOST */*/delete Delete\nDELETE */* Delete\nGET */* Get";
const EVENTS: &str = "POST ** Subscribe\nPUT ** Subscribe\nPATCH ** Subscribe\nDELETE ** Unsubscribe";

/// Operations outside the pattern of an API's name and version, by the end of their path.
const OTHERS: &[(&str, &str)] = &[
    ("/oauth2/token", "Nnrf_AccessToken_Get"),
    ("/bootstrapping", "Nnrf_Bootstrapping_Get"),
    ("/exchange-capability", "N32-c capability negotiation"),
    ("/exchange-params", "N32-c parameter exchange"),
    ("/n32f-terminate", "N32-c context termination"),
    ("/n32f-error", "N32-c error report"),
];

/// Callbacks that come without `3gpp-Sbi-Callback`, by the attributes that their schemas require.
const CALLBACKS: &[(&[&str], &str)] = &[
    (&["event", "nfInstanceUri"], "Nnrf_NFManagement_NFStatusNotify"),
    (&["deregReason"], "Nudm_UECM_DeregistrationNotification"),
    (&["notifyItems"], "Nudm_SDM_Notification"),
    (&["amfStatusInfoList"], "Namf_Communication_AMFStatusChangeNotify"),
    (&["requestIndication"], "Nsmf_PDUSession_Update"),
    (&["smPolicyDecision"], "Npcf_SMPolicyControl_UpdateNotify"),
    (&["n1n2MsgDataUri", "cause"], "Namf_Communication_N1N2TransferFailureNotification"),
];

/// The service operation that a hop's request invokes, such as `Nudm_UECM_Registration`. Of an N32-f
/// message it is that of the request inside, if a SEPP recorded it.
pub fn operation(hop: &Hop) -> Option<String> {
    if let Some((method, uri)) = inner_request(hop) {
        let callback = hop.notes.get("prins")?.pointer("/request/clear/headers/3gpp-sbi-callback");
        return callback.and_then(|value| of_callback_header(value.as_str()?)).or_else(|| of_route(method, uri));
    }
    if let Some(name) = hop.request.header("3gpp-sbi-callback").and_then(of_callback_header) {
        return Some(name);
    }
    match of_route(&hop.method, &hop.uri) {
        // An AMF deregisters with a PATCH, which is otherwise an update (TS 29.503 5.3.2.4.2).
        Some(name) if name == "Nudm_UECM_Update" && is_purge(hop) => Some("Nudm_UECM_Deregistration".into()),
        None if hop.method == "POST" => of_callback_body(hop).map(str::to_owned),
        name => name,
    }
}

fn is_purge(hop: &Hop) -> bool {
    hop.request.json().is_some_and(|body| body["purgeFlag"] == true)
}

fn of_route(method: &str, uri: &str) -> Option<String> {
    let path = path_of(uri);
    if let Some((_, name)) = OTHERS.iter().find(|(end, _)| path.ends_with(end)) {
        return Some((*name).to_owned());
    }
    let api = api_of(path)?;
    let (_, service, operations) = APIS.iter().find(|(name, ..)| *name == api.name)?;
    // What follows the API's name and version.
    let resource: Vec<&str> =
        path.get(api.offset..)?.split('/').filter(|segment| !segment.is_empty()).skip(2).collect();
    operations.lines().find_map(|line| {
        let [verb, pattern, name] = line.split_whitespace().collect::<Vec<_>>()[..] else { return None };
        (verb == method && fits(pattern, &resource)).then(|| format!("{service}_{name}"))
    })
}

fn fits(pattern: &str, resource: &[&str]) -> bool {
    let mut segments = resource.iter();
    for expected in pattern.split('/') {
        match (expected, segments.next()) {
            ("**", next) => return next.is_some(),
            (_, Some(segment)) if expected == "*" || expected == *segment => {}
            _ => return false,
        }
    }
    segments.next().is_none()
}

/// The header may name the OpenAPI callback, which is not always the operation's name (Annex B).
fn of_callback_header(value: &str) -> Option<String> {
    let given = value.split(';').next()?.trim();
    let name = match given.to_ascii_lowercase().as_str() {
        "nsmf_pdusession_smcontextstatusnotification" => "Nsmf_PDUSession_SMContextStatusNotify",
        "npcf_smpolicycontrol_smpolicyupdatenotification" => "Npcf_SMPolicyControl_UpdateNotify",
        "npcf_smpolicycontrol_smpolicycontrolterminationrequestnotification" => "Npcf_SMPolicyControl_UpdateNotify",
        "npcf_ampolicycontrol_policyupdatenotification" => "Npcf_AMPolicyControl_UpdateNotify",
        _ => given,
    };
    let is_name = name.len() <= 80 && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
    (is_name && !name.is_empty()).then(|| name.to_owned())
}

fn of_callback_body(hop: &Hop) -> Option<&'static str> {
    let body = super::parts::json_root(&hop.request)?;
    if body.pointer("/statusInfo/resourceStatus").is_some() {
        // Two notifications have this shape. Only the receiver's own path tells them apart.
        let path = hop.path().to_ascii_lowercase();
        let is_for_amf = ["amf", "sm-context", "smcontext"].iter().any(|word| path.contains(word));
        return Some(if is_for_amf { "Nsmf_PDUSession_SMContextStatusNotify" } else { "Nsmf_PDUSession_StatusNotify" });
    }
    let found = CALLBACKS.iter().find(|(required, _)| required.iter().all(|name| body.get(name).is_some()));
    found.map(|(_, name)| *name)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{hop, message, roaming};

    fn named(line: &str, headers: &[(&str, &str)], body: &str) -> String {
        let mut hop = hop("a", "x", "y", &line.replace(" /", " https://y/"), 0, 1);
        hop.request = message(headers, body);
        operation(&hop).unwrap_or_default()
    }

    #[test]
    fn a_request_is_named_by_its_route_whatever_its_prefix_and_version() {
        for (line, name) in [
            ("PUT /nudm-uecm/v1/imsi-1/registrations/amf-3gpp-access", "Nudm_UECM_Registration"),
            ("DELETE /core/a/nudm-uecm/v1/imsi-1/registrations/smf-registrations/5", "Nudm_UECM_Deregistration"),
            ("GET /nudm-sdm/v1/imsi-1?dataset-names=AM", "Nudm_SDM_Get"),
            ("POST /nsmf-pdusession/v1/sm-contexts/", "Nsmf_PDUSession_CreateSMContext"),
            ("POST /nsmf-pdusession/v1/pdu-sessions/7/modify", "Nsmf_PDUSession_Update"),
            ("POST /namf-comm/v1/ue-contexts/5g-guti-1/transfer", "Namf_Communication_UEContextTransfer"),
            ("PUT /nausf-auth/v1/ue-authentications/1/5g-aka-confirmation", "Nausf_UEAuthentication_Authenticate"),
            ("POST /npcf-smpolicycontrol/v1/sm-policies/1/delete", "Npcf_SMPolicyControl_Delete"),
            ("GET /nnssf-nsselection/v2/network-slice-information?a=b", "Nnssf_NSSelection_Get"),
            ("POST /oauth2/token", "Nnrf_AccessToken_Get"),
            ("DELETE /nsmf-pdusession/v1/sm-contexts", ""),
            ("GET /nudm-sdm/v2", ""),
            ("GET /nfoo-bar/v1/things", ""),
        ] {
            assert_eq!(named(line, &[], ""), name, "{line}");
        }
        let patch = "PATCH /nudm-uecm/v1/imsi-1/registrations/amf-3gpp-access";
        assert_eq!(named(patch, &[], r#"{"purgeFlag": true}"#), "Nudm_UECM_Deregistration");
        assert_eq!(named(patch, &[], r#"{"pei": "x"}"#), "Nudm_UECM_Update");
        assert_eq!(operation(&roaming()[1]).unwrap(), "Nudm_SDM_Get");
    }

    #[test]
    fn a_callback_is_named_by_its_header_or_else_by_its_body() {
        let header = |value| [("3gpp-sbi-callback", value)];
        assert_eq!(named("POST /x", &header("Nudm_SDM_Notification; apiversion=2"), ""), "Nudm_SDM_Notification");
        assert_eq!(named("POST /x", &header("<b>"), ""), "");
        let released = r#"{"statusInfo": {"resourceStatus": "RELEASED"}}"#;
        let to_open5gs = "POST /namf-callback/v1/imsi-1/sm-context-status/1";
        assert_eq!(named(to_open5gs, &[], released), "Nsmf_PDUSession_SMContextStatusNotify");
        let status = r#"{"event": "NF_REGISTERED", "nfInstanceUri": "x"}"#;
        assert_eq!(named("POST /nnrf-nfm/v1/nf-status-notify", &[], status), "Nnrf_NFManagement_NFStatusNotify");
    }
}
