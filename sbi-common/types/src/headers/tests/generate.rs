//! Generators of every header. Free text is hostile: separators, quotes, controls and non-ASCII.

use std::{fmt::Debug, time::Duration};

use proptest::{collection::vec, option::of, prelude::*};

use crate::{
    features::SupportedFeatures,
    headers::*,
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, Priority, Snssai},
};

/// A generated header: its line on the wire, and what went wrong when it was read back.
#[derive(Debug, Clone)]
pub(super) struct Sample {
    pub(super) line: String,
    pub(super) fault: Option<String>,
}

fn samples<H: SbiHeader + PartialEq + Debug>(headers: impl Strategy<Value = H> + 'static) -> BoxedStrategy<Sample> {
    let sample = |header: H| {
        let text = Some(header.to_string()).filter(|text| !text.is_empty())?;
        let fault = match H::inspect(&text) {
            _ if header.to_value().is_none() => Some("it is no header value".to_owned()),
            Ok(read) if read.value == header && read.departures.is_empty() => None,
            read => Some(format!("{header:?} came back as {read:?}")),
        };
        Some(Sample { line: format!("{}: {text}", H::NAME), fault })
    };
    headers.prop_filter_map("nothing to send", sample).boxed()
}

fn text() -> BoxedStrategy<String> {
    prop_oneof!["[a-z0-9.-]{1,8}", r#"[aZ1 \t\r\n,;=:&%"\\{}@/é😀-]{1,6}"#].boxed()
}

fn texts() -> impl Strategy<Value = Vec<String>> {
    vec(text(), 0..3)
}

fn lower() -> impl Strategy<Value = String> {
    text().prop_map(|text| text.to_ascii_lowercase())
}

fn parsed<T: std::str::FromStr<Err: Debug> + Debug + 'static>(pattern: &'static str) -> BoxedStrategy<T> {
    pattern.prop_map(|text| text.parse().unwrap()).boxed()
}

fn instance() -> BoxedStrategy<NfInstanceId> {
    any::<u128>().prop_map(|bits| uuid::Uuid::from_u128(bits).to_string().parse().unwrap()).boxed()
}

fn set() -> BoxedStrategy<NfSetId> {
    parsed(r"set[a-z0-9]{1,3}\.smfset\.5gc\.mnc001\.mcc001")
}

fn api_root() -> BoxedStrategy<ApiRoot> {
    parsed(r"https?://([a-z]{1,5}\.org|10\.0\.0\.1|\[::1\])(:[1-9][0-9]{0,3})?(/[a-z;,=]{1,3}){0,2}")
}

const URI: &str = r"https?://[a-z]{1,5}(:80)?(/([a-z&;,]|%20){1,3}){0,2}(\?a=b)?(#c)?";
const PATH: &str = "(/[a-z;,=]{1,3}){1,2}";
const JWT: &str = r"[A-Za-z0-9_-]{1,9}\.[A-Za-z0-9_-]{1,9}\.[A-Za-z0-9_-]{1,9}";
const SCOPE: &str = r"[!#-\[\]-~]{1,9}";

fn timestamp() -> impl Strategy<Value = Timestamp> {
    prop_oneof![0..4_000_000_000_i64, any::<i64>()].prop_map(Timestamp::from_unix)
}

prop_compose! {
    fn routing()(
        level in 0..4_usize, instance in instance(), set in set(), ids in (text(), text()), present in any::<[bool; 4]>(),
        services in texts(), backup_amf in of(instance()), backup_nf in of(text()), callback_uri_prefix in of(PATH),
    ) -> RoutingBinding {
        use BindingLevel::*;
        RoutingBinding {
            level: [NfInstance, NfSet, NfServiceInstance, NfServiceSet][level],
            instance: (present[0] || level % 2 == 0).then_some(instance),
            set: (present[1] || level == 1).then_some(set),
            service_instance: (present[2] || level == 2).then_some(ids.0),
            service_set: (present[3] || level == 3).then_some(ids.1),
            services, backup_amf, backup_nf, callback_uri_prefix,
        }
    }
}

prop_compose! {
    fn group()(
        is_group: bool, id in of(text()), old_id in of(text()), uri_bases in texts(), old_instance in of(instance()),
        old_service_set in of(text()), old_service_instance in of(text()), guamis in texts(),
    ) -> BindingGroup {
        BindingGroup { is_group, id, old_id, uri_bases, old_instance, old_service_set, old_service_instance, guamis }
    }
}

prop_compose! {
    fn indication()(
        routing in routing(), recovery_time in of(timestamp()), group in group(), no_redundancy: bool,
        scopes in vec(prop_oneof![Just(BindingScope::Callback), text().prop_map(BindingScope::Other)], 0..3),
        notification_receiver in of("http://[a-z]{1,3}/[a-z]{0,3}(#1)?"),
    ) -> BindingIndication {
        BindingIndication { routing, scopes, recovery_time, notification_receiver, group, no_redundancy }
    }
}

fn nf_entity() -> impl Strategy<Value = Entity> {
    prop_oneof![
        instance().prop_map(Entity::Instance),
        set().prop_map(Entity::Set),
        (text(), of(instance())).prop_map(|(id, instance)| Entity::ServiceInstance { id, instance }),
        lower().prop_map(Entity::ServiceSet),
    ]
}

fn producer_scope() -> impl Strategy<Value = Scope> {
    let slices = vec(parsed::<Snssai>("[0-9]{1,2}(-[0-9a-f]{6})?"), 1..3);
    prop_oneof![
        nf_entity().prop_map(Scope::from),
        (nf_entity(), slices, vec(text(), 1..3)).prop_map(|(entity, snssais, dnns)| Scope {
            snssais,
            dnns,
            ..entity.into()
        }),
        text().prop_map(|fqdn| Scope::scp(&fqdn)),
        text().prop_map(|fqdn| Scope::sepp(&fqdn)),
    ]
}

fn oci() -> impl Strategy<Value = OciElement> {
    let scope = prop_oneof![
        producer_scope(),
        nf_entity().prop_map(|entity| Scope { consumer: true, ..entity.into() }),
        (set(), text()).prop_map(|(set, name)| Scope { consumer: true, service: Some(name), ..Scope::set(set) }),
        vec(URI, 1..3).prop_map(|uris| Entity::CallbackUris(uris).into()),
    ];
    (timestamp(), any::<u32>(), 0..110_u8, scope).prop_map(|(at, seconds, metric, scope)| {
        OciElement::new(at, Duration::from_secs(seconds.into()), metric, scope)
    })
}

prop_compose! {
    fn lci()(at in timestamp(), load in 0..110_u8, scope in producer_scope(), share in 0..=100_u8) -> LciElement {
        LciElement { relative_capacity: scope.is_sliced().then_some(share), ..LciElement::new(at, load, scope) }
    }
}

prop_compose! {
    fn peer()(instance in of(text()), service_instance in of(text()), scp in of(text()), sepp in of(text())) -> PeerIds {
        // The grammar of December 2023, which the generated headers are held to, has no FQDNs yet.
        PeerIds { instance, service_instance, scp, sepp, fqdn: None }
    }
}

fn encodings() -> impl Strategy<Value = NotifAcceptedEncoding> {
    let encoding = (text(), 0..1200_u16).prop_map(|(coding, weight)| AcceptedEncoding::new(&coding, weight));
    vec(encoding, 0..3).prop_map(NotifAcceptedEncoding)
}

prop_compose! {
    fn consumer()(
        service in "[a-z_-]{1,8}", api_versions in vec(1..20_u32, 0..3), encodings in of(encodings()),
        features in of(parsed::<SupportedFeatures>("[0-9a-f]{0,5}")), callback_uri_prefix in of(PATH),
        callback_roots in of((api_root(), api_root())),
    ) -> ConsumerService {
        ConsumerService { features, encodings, callback_uri_prefix, callback_roots, ..ConsumerService::new(service, api_versions) }
    }
}

fn extensions() -> impl Strategy<Value = Vec<(String, String)>> {
    vec(("x-[a-z]{1,3}", text()), 0..2)
}

prop_compose! {
    fn request_info()(
        (retransmitted, redirected) in any::<(bool, bool)>(), reason in of(text()), rejection_cause in of(text()),
        instance in of(instance()), service_instance in of(text()), redirection_cause in of(text()),
        idempotency_key in of(text()), callback_uri_prefix in of(PATH), extensions in extensions(),
    ) -> RequestInfo {
        RequestInfo {
            retransmitted, redirected, reason, rejection_cause, instance, service_instance, redirection_cause,
            idempotency_key, callback_uri_prefix, extensions,
        }
    }
}

prop_compose! {
    fn criteria()(
        reselection: bool, service_instances in texts(), service_sets in texts(), instances in vec(instance(), 0..3),
        sets in vec(set(), 0..2),
    ) -> SelectionCriteria {
        SelectionCriteria { reselection, service_instances, service_sets, instances, sets }
    }
}

prop_compose! {
    fn response_info()(
        tried in criteria(), retransmitted: Option<bool>, context_transferred: Option<bool>, extensions in extensions(),
    ) -> ResponseInfo {
        let SelectionCriteria { reselection: no_retry, service_instances, service_sets, instances, sets } = tried;
        ResponseInfo { retransmitted, instances, sets, service_instances, service_sets, context_transferred, no_retry, extensions }
    }
}

prop_compose! {
    fn nrf_uri()(discovery in of(URI), management in of(URI), oauth2 in of(URI), needs: (bool, bool)) -> NrfUri {
        NrfUri { discovery, management, oauth2, discovery_needs_token: needs.0, management_needs_token: needs.1 }
    }
}

prop_compose! {
    fn origin()(
        plmn in parsed("[0-9]{3}-[0-9]{2,3}"), nid in of(0..1_u64 << 44),
        source in of((prop_oneof![Just(NfType::SCP), Just(NfType::SEPP)], "[a-z0-9.-]{4,9}")),
    ) -> OriginatingNetworkId {
        OriginatingNetworkId { plmn, nid, source }
    }
}

/// One generator for each header of the ABNF.
pub(super) fn custom_headers() -> Vec<BoxedStrategy<Sample>> {
    vec![
        samples((0..32_u8).prop_map(|number| MessagePriority(Priority::new(number).unwrap()))),
        samples(
            ("[A-Za-z0-9_-]{1,9}", any::<Option<u32>>()).prop_map(|(kind, api_version)| Callback { kind, api_version }),
        ),
        samples(api_root().prop_map(TargetApiRoot)),
        samples(routing()),
        samples(vec(indication(), 1..3).prop_map(Binding)),
        samples((instance(), of(text()), of(set()), of(text())).prop_map(
            |(instance, service_instance, set, service_set)| ProducerId {
                instance,
                service_instance,
                set,
                service_set,
            },
        )),
        samples(vec(oci(), 1..3).prop_map(Oci)),
        samples(vec(lci(), 1..3).prop_map(Lci)),
        samples(parsed::<ClientCredentials>(JWT)),
        samples(parsed::<SourceNfClientCredentials>(JWT)),
        samples(nrf_uri()),
        samples((of(URI), of(URI)).prop_map(|(discovery, management)| NrfUriCallback { discovery, management })),
        samples(
            (instance(), of(text())).prop_map(|(instance, service_instance)| TargetNfId { instance, service_instance }),
        ),
        samples((0..100_u8).prop_map(MaxForwardHops)),
        samples(origin()),
        samples(vec(SCOPE, 1..3).prop_map(AccessScope)),
        samples(vec(SCOPE, 1..3).prop_map(OtherAccessScopes)),
        samples("[A-Za-z0-9._~+/-]{1,9}={0,2}".prop_map(|token| AccessToken::new(&token).unwrap())),
        samples(text().prop_map(TargetNfGroupId)),
        samples((peer(), peer()).prop_map(|(source, destination)| NfPeerInfo { source, destination })),
        samples(prop_oneof![0..4_000_000_000_000_i64, any::<i64>()].prop_map(SenderTimestamp::from_unix_millis)),
        samples((0..100_000_u64).prop_map(|millis| MaxRspTime(Duration::from_millis(millis)))),
        samples(
            vec((text(), text()).prop_map(|(kind, id)| CorrelationId::new(&kind, id)), 1..3).prop_map(CorrelationInfo),
        ),
        samples((instance(), any::<bool>()).prop_map(|(instance, primary)| AlternateChfId::new(instance, primary))),
        samples(encodings()),
        samples(vec(consumer(), 1..3).prop_map(ConsumerInfo)),
        samples(response_info()),
        samples(vec(criteria(), 1..3).prop_map(SelectionInfo)),
        samples((text(), text()).prop_map(|(purpose, info)| InterplmnPurpose::new(&purpose, info))),
        samples(request_info()),
        samples(Just(RetryInfo::NoRetries)),
    ]
}

/// Generators of Via, Server and User-Agent.
pub(super) fn standard_headers() -> Vec<BoxedStrategy<Sample>> {
    vec![
        samples(vec("[a-z.:]{1,9}".prop_map(|fqdn| ViaEntry::new(&NfType::SEPP, &fqdn)), 1..3).prop_map(Via)),
        samples(text().prop_map(|id| Server::new(&NfType::SCP, id))),
        samples(text().prop_map(|id| UserAgent::new(&NfType::AMF, id))),
    ]
}
