//! For each case, a fault that it must find.

use std::time::Duration;

use super::{
    nodes::{Nodes, run},
    proxy::{Fault, Fault::*, interpose},
};
use crate::{Options, Outcome, Role, list};

/// The cases that hold for every API are tried on the NRF, or else on the producer.
const NRF: &[(&str, Fault)] = &[
    ("register.created", Status(201, 200)),
    ("register.location", Omits("location")),
    ("register.representation", Says("nfStatus", "status")),
    ("register.timer", Says("heartBeatTimer", "timer")),
    ("register.upper-case", Rejects("method: GET")),
    ("register.custom-type", IgnoresAttribute("customInfo")),
    ("register.vendor-specific", IgnoresAttribute("vendorSpecific-010415")),
    ("register.no-type", Rewrites("\"nfStatus\"", "\"nfType\":\"UDM\",\"nfStatus\"")),
    ("register.no-status", Status(400, 500)),
    ("register.wrong-type", IgnoresAttribute("priority")),
    ("replace.changed", Rewrites("\"capacity\":2", "\"capacity\":1")),
    ("replace.complete", Says("\"nfServices\":[", "\"nfServices\":[{\"serviceName\":\"nudm-uecm\"},")),
    ("patch.replace", Swallows("PATCH")),
    ("patch.add", Swallows("PATCH")),
    ("patch.remove", Swallows("PATCH")),
    ("patch.vendor-specific", Swallows("PATCH")),
    ("patch.conflict", Rewrites("\"replace\"", "\"add\"")),
    ("patch.atomic", AppliesHalf),
    ("patch.if-match", IgnoresHeader("if-match")),
    ("heartbeat.accepted", Swallows("PATCH")),
    ("heartbeat.status", Swallows("PATCH")),
    ("heartbeat.entity-tag", Sets("etag", "")),
    ("heartbeat.unknown", Swallows("PATCH")),
    ("deregister.removed", Swallows("DELETE")),
    ("deregister.unknown", Swallows("DELETE")),
    ("retrieve.unknown", Status(404, 200)),
    ("retrieve.service-map", IgnoresParameter("requester-features")),
    ("retrieve.list", Says("\"item\"", "\"items\"")),
    ("retrieve.list-by-type", IgnoresParameter("nf-type")),
    ("discovery.found", Rewrites("target-nf-type=UDM", "target-nf-type=PCF")),
    ("discovery.validity", Sets("cache-control", "max-age=86400")),
    ("discovery.empty", Says("[]", "null")),
    ("discovery.no-target", Rewrites("?", "?target-nf-type=UDM&")),
    ("discovery.no-requester", Rewrites("?", "?requester-nf-type=AMF&")),
    ("discovery.malformed", IgnoresParameter("snssais")),
    ("discovery.unknown-parameter", Rejects("sbilab-check=")),
    ("discovery.complex-query", IgnoresParameter("complex-query")),
    ("discovery.vendor-specific", IgnoresAttribute("vendorSpecific-010415")),
    ("discovery.no-authorization", Says("\"nfStatus\"", "\"allowedNfTypes\":[\"AMF\"],\"nfStatus\"")),
    ("discovery.service-array", Rewrites("?", "?requester-features=20&")),
    ("discovery.service-map", IgnoresParameter("requester-features")),
    ("discovery.only-services", IgnoresParameter("service-names")),
    ("discovery.only-slices", IgnoresParameter("snssais")),
    ("discovery.preference", Rewrites("preferred-locality", "serving-scope")),
    ("discovery.limit", IgnoresParameter("limit")),
    ("filter.nf-type", Rewrites("BSF", "UDM")),
    ("filter.suspended", Rewrites("SUSPENDED", "REGISTERED")),
    ("filter.undiscoverable", Rewrites("UNDISCOVERABLE", "REGISTERED")),
    ("filter.allowed-types", IgnoresAttribute("allowedNfTypes")),
    ("filter.instance-id", IgnoresParameter("target-nf-instance-id")),
    ("filter.fqdn", IgnoresParameter("target-nf-fqdn")),
    ("filter.service-names", IgnoresParameter("service-names")),
    ("filter.features", IgnoresParameter("required-features")),
    ("filter.snssais", IgnoresParameter("snssais")),
    ("filter.nsi-list", IgnoresParameter("nsi-list")),
    ("filter.set-id", IgnoresAttribute("nfSetIdList")),
    ("filter.supi", IgnoresParameter("supi")),
    ("filter.gpsi", IgnoresParameter("gpsi")),
    ("filter.group-id", IgnoresParameter("group-id-list")),
    ("filter.routing-indicator", IgnoresParameter("routing-indicator")),
    ("filter.dnn", IgnoresParameter("dnn")),
    ("filter.tai", IgnoresParameter("tai")),
    ("filter.guami", IgnoresParameter("guami")),
    ("filter.amf-set", IgnoresParameter("amf-set-id")),
    ("filter.amf-region", IgnoresParameter("amf-region-id")),
    ("subscribe.created", Says("validityTime", "validity")),
    ("subscribe.id", Says("\"subscriptionId\":\"", "\"subscriptionId\":\"a-")),
    ("subscribe.location", Omits("location")),
    ("subscribe.no-callback", Status(400, 500)),
    ("subscribe.renew", Rejects("method: PATCH")),
    ("subscribe.expiry", Says("\"validityTime\":\"2", "\"validityTime\":\"1")),
    ("unsubscribe.removed", Swallows("DELETE")),
    ("unsubscribe.unknown", Swallows("DELETE")),
    ("notify.registered", Notifies("nfProfile", "profile")),
    ("notify.changed", Notifies("4242", "1")),
    ("notify.deregistered", Notifies("NF_DEREGISTERED", "NF_PROFILE_CHANGED")),
    ("notify.no-authorization", Notifies("\"nfStatus\"", "\"allowedNfTypes\":[\"AMF\"],\"nfStatus\"")),
    ("notify.condition", IgnoresAttribute("subscrCond")),
    ("notify.events", IgnoresAttribute("reqNotifEvents")),
    ("notify.not-allowed", IgnoresAttribute("allowedNfTypes")),
    ("token.granted", Says("Bearer", "Basic")),
    ("token.claims", Says(".eyJ", ".e30.")),
    ("token.not-cached", Omits("pragma")),
    ("token.grant-type", Rewrites("password", "client_credentials")),
    ("token.no-consumer", Says("\"error\"", "\"cause\"")),
    ("token.not-allowed", IgnoresAttribute("allowedNfTypes")),
    ("http2.ping", NoPing),
    ("http2.two-connections", OneConnection),
    ("api.unknown-method", Status(501, 400)),
    ("api.unknown-resource", Status(404, 400)),
    ("api.unknown-version", Rewrites("/v97/", "/v1/")),
    ("api.problem-details", Sets("content-type", "application/json")),
    ("api.content-type", Omits("content-type")),
    ("api.accept", Rejects("accept-encoding")),
    ("api.priority", Rejects("message-priority")),
    ("api.media-type", Misreads("content-type", "application/json")),
    ("api.content-encoding", IgnoresHeader("content-encoding")),
    ("api.malformed-json", Says("\"cause\"", "\"reason\"")),
    ("api.unsafe-query", IgnoresParameter("sbilab-check")),
    ("api.wrong-method", Omits("allow")),
    ("api.accept-patch", Omits("accept-patch")),
];

const SCP: &[(&str, Fault)] = &[
    ("forward.target", Swallows("GET")),
    ("forward.authority", Naive),
    ("forward.target-removed", Naive),
    ("forward.prefix", Naive),
    ("forward.query", IgnoresParameter("plmn-id")),
    ("forward.cache-key", Naive),
    ("forward.methods", Swallows("DELETE")),
    ("forward.multipart", DecodesBody),
    ("forward.user-agent", Misreads("user-agent", "SCP")),
    ("forward.via", Naive),
    ("forward.via-order", IgnoresHeader("via")),
    ("forward.unknown-header", IgnoresHeader("sbilab-check")),
    ("forward.priority", Rejects("message-priority")),
    ("forward.token", IgnoresHeader("authorization")),
    ("forward.binding", IgnoresHeader("3gpp-sbi-binding")),
    ("forward.routing-binding", Naive),
    ("forward.deadline", Rewrites("60000", "99000")),
    ("forward.notification", Rewrites("/a/b/c", "")),
    ("forward.loop", Says("MSG_LOOP_DETECTED", "INVALID_MSG_FORMAT")),
    ("response.location", Sets("location", "/7")),
    ("response.binding", Omits("3gpp-sbi-binding")),
    ("response.oci", Omits("3gpp-sbi-oci")),
    ("response.lci", Omits("3gpp-sbi-lci")),
    ("response.producer-id", Sets("3gpp-sbi-producer-id", "")),
    ("response.unknown-header", Omits("sbilab-check")),
    ("response.redirect", Status(307, 200)),
    ("error.relayed", Status(404, 502)),
    ("error.via", Naive),
    ("error.server-kept", Sets("server", "SCP-scp.invalid")),
    ("error.no-retry", Omits("3gpp-sbi-response-info")),
    ("error.retransmitted", Omits("3gpp-sbi-response-info")),
    ("error.unreachable", Naive),
    ("error.server", Omits("server")),
    ("select.discovered", Status(200, 500)),
    ("select.producer-id", Omits("3gpp-sbi-producer-id")),
    ("select.group-id", Omits("3gpp-sbi-target-nf-group-id")),
    ("select.api-root", Omits("3gpp-sbi-target-apiroot")),
    ("select.api-prefix", Rewrites("/am-data", "/nssai")),
    ("select.location", Sets("location", "/7")),
    ("select.service", Rewrites("nudm-sdm", "nudm-uecm")),
    ("select.set", IgnoresHeader("3gpp-sbi-discovery-target-nf-set-id")),
    ("select.instance", IgnoresHeader("3gpp-sbi-discovery-target-nf-instance-id")),
    ("select.slice", IgnoresHeader("3gpp-sbi-discovery-snssais")),
    ("select.version", Rewrites("/v2/", "/v1/")),
    ("select.no-version", Rewrites("/v2/", "/v1/")),
    ("select.no-features", IgnoresHeader("3gpp-sbi-discovery-required-features")),
    ("select.no-match", Status(400, 504)),
    ("select.notification", Status(200, 404)),
    ("reselect.binding", IgnoresHeader("3gpp-sbi-routing-binding")),
    ("reselect.factors", IgnoresHeader("3gpp-sbi-discovery-target-nf-set-id")),
    ("reselect.named", Omits("3gpp-sbi-producer-id")),
    ("reselect.exhausted", Omits("3gpp-sbi-response-info")),
    ("nrf.user-agent", AsksAsConsumer),
    ("nrf.unreachable", Says("NRF_NOT_REACHABLE", "TARGET_NF_NOT_REACHABLE")),
    ("nrf.failing", Status(502, 500)),
    ("nrf.refusing", Status(400, 500)),
];

const SEPP: &[(&str, Fault)] = &[
    ("capability.selected", Says("\"PRINS\"", "\"NONE\"")),
    ("capability.sender", Says("mnc001.mcc001", "mnc070.mcc999")),
    ("capability.plmn-ids", Says("plmnIdList", "plmns")),
    ("capability.only-tls", Rewrites("[\"TLS\"]", "[\"PRINS\"]")),
    ("capability.none-shared", Rewrites("SBILAB_CHECK", "TLS")),
    ("capability.again", ServesOnce),
    ("capability.unknown-attribute", Rejects("sbilabCheck")),
    ("capability.no-sender", Says("\"cause\"", "\"reason\"")),
    ("capability.no-list", Says("invalidParams", "params")),
    ("capability.purposes", Says("ROAMING", "SMS_INTERCONNECT")),
    ("capability.get", Swallows("GET")),
    ("params.suites", Says("GCM", "CBC")),
    ("params.context-id", Says("\"n32fContextId\":\"", "\"n32fContextId\":\"x")),
    ("params.none-shared", Rewrites("SBILAB_CHECK", "A128GCM")),
    ("context.terminate", Rejects("n32f-terminate")),
    ("context.unknown", Accepts("n32f-terminate")),
    ("context.error-report", Status(204, 200)),
    ("capability.teardown", Rewrites("NONE", "TLS")),
];

const PRODUCER: &[(&str, Fault)] = &[
    ("api.safe-query", Rejects("sbilab-check=")),
    ("api.if-none-match", IgnoresHeader("if-none-match")),
    ("oauth2.missing-token", Omits("www-authenticate")),
    ("oauth2.invalid-token", Accepts("e30.")),
];

async fn expect_each_found(faults: &[(&str, Fault)], options: Options) {
    let mut missed = Vec::new();
    for (id, fault) in faults {
        let (mut options, _proxy) = interpose(*fault, options.clone()).await;
        options.only = vec![(*id).to_owned()];
        // Only these two wait for something that never comes.
        options.timeout = Duration::from_secs(if ["http2.ping", "notify.deregistered"].contains(id) { 2 } else { 30 });
        let report = run(options).await;
        if report.cases[0].outcome != Outcome::Failed {
            missed.push(format!("{fault:?}: {report}"));
        }
    }
    assert!(missed.is_empty(), "{}", missed.join("\n"));
}

#[test]
fn every_case_has_a_fault() {
    let faults = [NRF, SCP, SEPP, PRODUCER].concat();
    for case in [Role::Nrf, Role::Scp, Role::Sepp, Role::Producer].into_iter().flat_map(list) {
        assert!(faults.iter().any(|(id, _)| *id == case.id), "{}", case.id);
    }
}

#[tokio::test]
async fn each_fault_of_an_nrf_is_found() {
    let mut nodes = Nodes::new();
    expect_each_found(NRF, Options::new(Role::Nrf, nodes.nrf(false).await)).await;
}

#[tokio::test]
async fn each_fault_of_an_scp_is_found() {
    let mut nodes = Nodes::new();
    let nrf = nodes.nrf(false).await;
    expect_each_found(SCP, Options::new(Role::Scp, nodes.scp(&nrf).await)).await;
}

#[tokio::test]
async fn each_fault_of_a_sepp_is_found() {
    let mut nodes = Nodes::new();
    expect_each_found(SEPP, nodes.sepp().await).await;
}

#[tokio::test]
async fn each_fault_of_a_producer_is_found() {
    let mut nodes = Nodes::new();
    expect_each_found(PRODUCER, nodes.producer().await).await;
}
