//! A UE's session management subscription data, and what it lets the UE have (TS 29.503 6.1.6.2.8,
//! TS 24.501 6.4.1). There is no I/O here.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, Ipv6Addr},
};

use sbi_common::{
    Problem,
    ids::Snssai,
    nas::{Message, Operation, SmCause},
    qos::{Ambr, Arp, QosProfile, SessionType, UpSecurity},
};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{refusal::Refusal, session::SubscribedQos};
use crate::{
    cause, dnn,
    grant::{Grant, QosChange},
    ue::Route,
    wire,
};

/// The 5QIs that a UE may ask for: those with no guaranteed bit rate (TS 23.501 5.7.4).
const ALLOWED_5QIS: std::ops::RangeInclusive<u8> = 5..=9;

/// Attributes that would change a session, but that this SMF cannot act on.
const IGNORED: [&str; 13] = [
    "sharedDnnConfigurationsId",
    "additionalSharedDnnConfigurationsIds",
    "traceData",
    "sharedTraceDataId",
    "sessInactTimer",
    "dnAaaIpAddressAllocation",
    "ipv4Index",
    "ipv6Index",
    "ipv4FrameRouteList",
    "ipv6FrameRouteList",
    "niddNefId",
    "iptvAccCtrlInfo",
    "ecsAddrConfigInfo",
];

/// SessionManagementSubscriptionData.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct SliceData {
    single_nssai: Snssai,
    #[serde(default)]
    dnn_configurations: BTreeMap<String, DnnConfiguration>,
    odb_packet_services: Option<String>,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct DnnConfiguration {
    pdu_session_types: SessionTypes,
    ssc_modes: SscModes,
    #[serde(rename = "5gQosProfile")]
    qos: Option<QosProfile>,
    session_ambr: Option<Ambr>,
    static_ip_address: Vec<IpAddress>,
    up_security: Option<UpSecurity>,
    secondary_auth: bool,
    uav_secondary_auth: bool,
    #[serde(flatten)]
    rest: Map<String, Value>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SessionTypes {
    default_session_type: Option<SessionType>,
    allowed_session_types: Vec<SessionType>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct SscModes {
    default_ssc_mode: Option<String>,
    allowed_ssc_modes: Vec<String>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
struct IpAddress {
    ipv4_addr: Option<Ipv4Addr>,
    ipv6_addr: Option<Ipv6Addr>,
    ipv6_prefix: Option<wire::Ipv6Prefix>,
}

/// The subscription to one data network in one slice.
#[derive(Debug, Default)]
pub(super) struct Subscription {
    /// As the UDM spells it; none for the wildcard.
    pub(super) dnn: Option<String>,
    configuration: DnnConfiguration,
    barring: Option<String>,
}

/// What a UE's data has for the slice that this SMF cannot act on.
pub(super) fn ignored(slices: &[SliceData], slice: Snssai, dnn: &str) -> Vec<&'static str> {
    let Some(data) = slices.iter().find(|data| data.single_nssai == slice) else { return Vec::new() };
    let configuration = dnn::entry(data.dnn_configurations.iter(), |(name, _)| name, dnn);
    let attributes = [Some(&data.rest), configuration.map(|(_, configuration)| &configuration.rest)];
    let is_set = |name: &&str| attributes.iter().flatten().any(|rest| rest.get(*name).is_some_and(wire::is_set));
    IGNORED.into_iter().filter(is_set).collect()
}

impl Subscription {
    pub(super) fn find(slices: &[SliceData], slice: Snssai, dnn: &str) -> Result<Self, Problem> {
        let data = slices.iter().find(|data| data.single_nssai == slice);
        let data =
            data.ok_or_else(|| Problem::new(cause::SNSSAI_DENIED, format!("the slice {slice} is not subscribed")))?;
        let entry = dnn::entry(data.dnn_configurations.iter(), |(name, _)| name, dnn);
        let (name, configuration) =
            entry.ok_or_else(|| Problem::new(cause::DNN_DENIED, format!("the DNN {dnn} is not subscribed")))?;
        Ok(Self {
            dnn: (name != dnn::WILDCARD).then(|| name.clone()),
            configuration: configuration.clone(),
            barring: data.odb_packet_services.clone(),
        })
    }

    /// What stands in for a subscription in an emergency: either IP version, at IMS signalling's 5QI
    /// and the highest priority.
    pub(super) fn emergency() -> Self {
        let configuration = DnnConfiguration {
            pdu_session_types: SessionTypes {
                default_session_type: None,
                allowed_session_types: vec![SessionType::Ipv4v6],
            },
            qos: Some(QosProfile { five_qi: 5, arp: Arp { level: 1, may_preempt: true, preemptable: false } }),
            ..DnnConfiguration::default()
        };
        Self { configuration, ..Self::default() }
    }

    pub(super) fn qos(&self) -> SubscribedQos {
        let fallback = Grant::default();
        SubscribedQos {
            ambr: self.configuration.session_ambr.unwrap_or(fallback.ambr),
            profile: self.configuration.qos.unwrap_or(fallback.profile()),
        }
    }

    /// What the UE gets for its request. The addresses are set only if they are static.
    pub(super) fn grant(&self, request: &Message, route: Route) -> Result<Grant, Refusal> {
        let configuration = &self.configuration;
        if let Some(barring) = self.barring.as_deref().filter(|barring| wire::bars(barring, route)) {
            return Err(Refusal::new(cause::N1_SM_ERROR, SmCause::BARRED, format!("the operator bars {barring}")));
        }
        if configuration.secondary_auth || configuration.uav_secondary_auth {
            let detail = "the subscription needs secondary authentication, which this SMF cannot run";
            return Err(Refusal::new(cause::SUBSCRIPTION_DENIED, SmCause::AUTHORIZATION_FAILED, detail));
        }
        let session_type = self.session_type(request.session_type)?;
        let addresses = || configuration.static_ip_address.iter();
        let ipv4 = addresses().find_map(|address| address.ipv4_addr);
        let ipv6 = addresses().find_map(|address| address.ipv6_addr.or(address.ipv6_prefix.map(|prefix| prefix.0)));
        let SubscribedQos { ambr, profile } = self.qos();
        Ok(Grant {
            address: ipv4.filter(|_| session_type.has_ipv4()).unwrap_or(Ipv4Addr::UNSPECIFIED),
            ipv6: ipv6.filter(|_| session_type.has_ipv6()),
            five_qi: profile.five_qi,
            arp: profile.arp,
            ambr,
            session_type,
            ssc_mode: self.ssc_mode(request.ssc_mode)?,
            security: configuration.up_security,
            integrity_rate_limited: request.integrity_rate_limited,
            ..Grant::default()
        })
    }

    /// Whether a session that has this could still be established as it is.
    pub(super) fn still_allows(&self, grant: &Grant, route: Route) -> bool {
        let mut request = Message::default();
        request.session_type = Some(grant.session_type);
        request.ssc_mode = Some(grant.ssc_mode);
        self.grant(&request, route).is_ok_and(|fresh| {
            let has_its_address = fresh.address.is_unspecified() || fresh.address == grant.address;
            fresh.session_type == grant.session_type && has_its_address
        })
    }

    /// TS 23.501 5.8.2.2.1, with the causes of TS 24.501 6.4.1.4.1.
    fn session_type(&self, requested: Option<SessionType>) -> Result<SessionType, Refusal> {
        use SessionType::*;
        let types = &self.configuration.pdu_session_types;
        let mut subscribed =
            Vec::from_iter(types.default_session_type.iter().chain(&types.allowed_session_types).copied());
        if subscribed.is_empty() {
            subscribed.push(Ipv4);
        }
        let requested = requested.unwrap_or(subscribed[0]);
        // A subscription to both IP versions at once covers each alone.
        let allows = |wanted: SessionType| {
            subscribed.contains(&wanted) || (matches!(wanted, Ipv4 | Ipv6) && subscribed.contains(&Ipv4v6))
        };
        let first_ip = subscribed.iter().copied().find(|it| it.has_ipv4() || it.has_ipv6());
        let sm_cause = match (requested, first_ip) {
            (Ipv4 | Ipv6 | Ipv4v6, _) if allows(requested) => return Ok(requested),
            (Ipv4v6, Some(one_version)) => return Ok(one_version),
            (Ipv6, Some(_)) => SmCause::IPV4_ONLY,
            (Ipv4, Some(_)) => SmCause::IPV6_ONLY,
            (Ipv4 | Ipv6 | Ipv4v6, None) if subscribed[0] == Ethernet => SmCause::ETHERNET_ONLY,
            (Ipv4 | Ipv6 | Ipv4v6, None) => SmCause::UNSTRUCTURED_ONLY,
            _ => {
                let detail = format!("this SMF has no {requested} sessions");
                return Err(Refusal::new(cause::PDUTYPE_NOT_SUPPORTED, SmCause::UNKNOWN_SESSION_TYPE, detail));
            }
        };
        Err(Refusal::new(cause::PDUTYPE_DENIED, sm_cause, format!("{requested} sessions are not subscribed")))
    }

    /// The modes differ only in how the network may move the anchor, which this SMF never does, so it
    /// can give any that is subscribed.
    fn ssc_mode(&self, requested: Option<u8>) -> Result<u8, Refusal> {
        let modes = &self.configuration.ssc_modes;
        let names = modes.default_ssc_mode.iter().chain(&modes.allowed_ssc_modes);
        let mut subscribed =
            Vec::from_iter(names.filter_map(|name| name.strip_prefix("SSC_MODE_")?.parse::<u8>().ok()));
        if subscribed.is_empty() {
            subscribed.push(1);
        }
        let mode = requested.unwrap_or(subscribed[0]);
        if subscribed.contains(&mode) {
            return Ok(mode);
        }
        let detail = format!("SSC mode {mode} is not subscribed");
        let refusal = Refusal::new(cause::SSC_DENIED, SmCause::UNSUPPORTED_SSC_MODE, detail);
        Err(Refusal { allowed_ssc_modes: subscribed, ..refusal })
    }
}

/// What a UE's modification request changes. A session has one flow and one rule, so only that flow's
/// 5QI can (TS 24.501 6.4.2.4).
pub(super) fn requested_change(grant: &Grant, request: &Message) -> Result<QosChange, Refusal> {
    let refuse = |sm_cause, detail: String| Err(Refusal::new(cause::N1_SM_ERROR, sm_cause, detail));
    if let Some(rule) = request.qos_rules.first() {
        return match rule.operation() {
            Operation::Create => {
                refuse(SmCause::QOS_NOT_ACCEPTED, "this SMF gives a session no second QoS rule".into())
            }
            _ => refuse(SmCause::SEMANTIC_ERROR_IN_QOS_OPERATION, format!("the UE may not {rule}")),
        };
    }
    let mut change = QosChange::default();
    for flow in &request.qos_flows {
        if flow.operation() == Operation::Create {
            return refuse(SmCause::QOS_NOT_ACCEPTED, "this SMF gives a session no second QoS flow".into());
        }
        if flow.operation() == Operation::Delete || flow.qfi() != grant.qfi {
            return refuse(SmCause::SEMANTIC_ERROR_IN_QOS_OPERATION, format!("the UE may not {flow}"));
        }
        let five_qi = flow.five_qi().unwrap_or(grant.five_qi);
        if five_qi != grant.five_qi && !ALLOWED_5QIS.contains(&five_qi) {
            return refuse(SmCause::UNSUPPORTED_5QI, format!("5QI {five_qi} is not supported: ask for 5 to 9"));
        }
        if flow.has_other_parameters() {
            return refuse(SmCause::QOS_NOT_ACCEPTED, "the default QoS flow has no bit rates of its own".into());
        }
        change.profile = Some(QosProfile { five_qi, arp: grant.arp });
    }
    Ok(change)
}

#[cfg(test)]
mod tests {
    use sbi_common::nas::{QosFlow, QosRule};
    use serde_json::json;

    use super::*;

    fn subscription(configuration: Value) -> Subscription {
        let data = json!([{ "singleNssai": { "sst": 1 }, "dnnConfigurations": { "*": {}, "Net": configuration } }]);
        Subscription::find(&serde_json::from_value::<Vec<SliceData>>(data).unwrap(), 1.into(), "net").unwrap()
    }

    #[test]
    fn a_session_type_is_granted_narrowed_or_refused_with_its_cause() {
        use SessionType::*;
        let cases = [
            (&["IPV4"][..], None, Ok(Ipv4)),
            (&["IPV4"], Some(Ipv4v6), Ok(Ipv4)),
            (&["IPV4"], Some(Ipv6), Err((50, "PDUTYPE_DENIED"))),
            (&["IPV6"], Some(Ipv4), Err((51, "PDUTYPE_DENIED"))),
            (&["IPV6", "IPV4"], Some(Ipv4v6), Ok(Ipv6)),
            (&["IPV4V6"], Some(Ipv6), Ok(Ipv6)),
            (&["IPV4", "IPV4V6"], Some(Ipv4v6), Ok(Ipv4v6)),
            (&["ETHERNET"], Some(Ipv4), Err((61, "PDUTYPE_DENIED"))),
            (&["UNSTRUCTURED"], Some(Ipv4v6), Err((58, "PDUTYPE_DENIED"))),
            (&["ETHERNET"], None, Err((28, "PDUTYPE_NOT_SUPPORTED"))),
            (&["IPV4"], Some(Ethernet), Err((28, "PDUTYPE_NOT_SUPPORTED"))),
        ];
        for (subscribed, requested, expected) in cases {
            let types = json!({ "defaultSessionType": subscribed[0], "allowedSessionTypes": subscribed[1..] });
            let outcome = subscription(json!({ "pduSessionTypes": types })).session_type(requested);
            let outcome = outcome.as_ref().copied().map_err(|it| (it.sm_cause().0, it.problem.cause().unwrap()));
            assert_eq!(outcome, expected, "{subscribed:?} {requested:?}");
        }
    }

    #[test]
    fn an_ssc_mode_must_be_subscribed_and_a_refusal_offers_those_that_are() {
        let modes = json!({ "defaultSscMode": "SSC_MODE_2", "allowedSscModes": ["SSC_MODE_1"] });
        let subscription = subscription(json!({ "sscModes": modes }));
        assert_eq!([None, Some(1)].map(|mode| subscription.ssc_mode(mode).unwrap()), [2, 1]);
        assert_eq!(subscription.ssc_mode(Some(3)).unwrap_err().allowed_ssc_modes, [2, 1]);
    }

    #[test]
    fn a_ue_can_change_only_the_5qi_of_its_one_flow() {
        let outcome = |rules: &[u8], flows: &[u8]| {
            let mut request = Message::default();
            request.qos_rules = QosRule::decode_all(rules).unwrap();
            request.qos_flows = QosFlow::decode_all(flows).unwrap();
            let change = requested_change(&Grant::default(), &request).map_err(|refusal| refusal.sm_cause().0)?;
            Ok(change.profile.map(|profile| profile.five_qi))
        };
        assert_eq!(outcome(&[], &[1, 0x60, 0x41, 1, 1, 7]), Ok(Some(7)));
        assert_eq!(outcome(&[], &[]), Ok(None));
        assert_eq!(outcome(&[], &[1, 0x60, 0x41, 1, 1, 1]), Err(59), "voice");
        assert_eq!(outcome(&[], &[1, 0x60, 0x41, 2, 3, 6, 0, 1]), Err(37), "a guaranteed rate");
        assert_eq!(outcome(&[], &[0, 0x20, 0x41, 1, 1, 7]), Err(37), "a new flow");
        assert_eq!(outcome(&[], &[2, 0x60, 0x41, 1, 1, 7]), Err(83), "another flow");
        assert_eq!(outcome(&[], &[1, 0x40, 0]), Err(83), "deleting the flow");
        assert_eq!(outcome(&[1, 0, 1, 0x50], &[]), Err(83), "deleting the default rule");
        assert_eq!(outcome(&[0, 0, 6, 0x21, 0x31, 1, 1, 9, 1], &[]), Err(37), "a new rule");
    }
}
