//! `sbi_common::headers`

use http::{HeaderMap, HeaderName, HeaderValue};
use sbi_common::{
    Problem,
    features::SupportedFeatures,
    headers::{
        AcceptedEncoding, AccessScope, AccessToken, AlternateChfId, Authorization, Binding, BindingGroup,
        BindingIndication, BindingLevel, BindingScope, Callback, ClientCredentials, ConsumerInfo, ConsumerService,
        CorrelationId, CorrelationInfo, Departure, DiscoveryParam, Entity, Explanation, Field, HeaderError,
        HeaderMapExt, Inspected, InterplmnPurpose, Lci, LciElement, MaxForwardHops, MaxRspTime, MessagePriority,
        NfPeerInfo, NotifAcceptedEncoding, NrfUri, NrfUriCallback, Oci, OciElement, OriginatingNetworkId,
        OtherAccessScopes, PeerIds, ProducerId, RequestInfo, ResponseInfo, RetryInfo, RoutingBinding, SbiHeader, Scope,
        SelectionCriteria, SelectionInfo, SenderTimestamp, Server, SourceNfClientCredentials, TargetApiRoot,
        TargetNfGroupId, TargetNfId, Timestamp, UserAgent, Via, ViaEntry, check, explain,
    },
    ids::{ApiRoot, NfInstanceId, NfSetId, NfType, PlmnId, Priority, Snssai, Supi},
};
use serde::{Serialize, de::DeserializeOwned};
use std::{
    borrow::Cow,
    error::Error,
    fmt::{Debug, Display},
    hash::Hash,
    str::FromStr,
    time::{Duration, SystemTime},
};

use crate::release::pins::Threadsafe;

implements! { AcceptedEncoding: [Debug + Clone + PartialEq + Eq + Display + Threadsafe]; }
fields! { AcceptedEncoding { coding: String, weight: u16 } }
functions! { AcceptedEncoding::new(coding: &str, weight: u16) -> AcceptedEncoding; }

implements! {
    AccessScope: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Default + Display + Threadsafe];
}
functions! {
    AccessScope(a: Vec<String>) -> AccessScope;
    AccessScope::new(scopes: &str) -> AccessScope;
}

implements! {
    AccessToken: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Clone + PartialEq + Eq +
        Display + Debug + Threadsafe];
}
functions! {
    AccessToken::new(token: &str) -> Result<AccessToken, HeaderError>;
    AccessToken::token(this: &AccessToken) -> &str;
}

implements! {
    AlternateChfId: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Display + Threadsafe];
}
fields! { AlternateChfId { instance: NfInstanceId, is_primary: bool } }
functions! { AlternateChfId::new(instance: NfInstanceId, is_primary: bool) -> AlternateChfId; }

implements! {
    Authorization: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Clone + PartialEq + Eq +
        Display + Debug + Threadsafe];
}
functions! {
    Authorization::new(token: &str) -> Result<Authorization, HeaderError>;
    Authorization::token(this: &Authorization) -> &str;
}

implements! {
    Binding: [Debug + Clone + PartialEq + Eq + Default + From<BindingIndication> + From<RoutingBinding> + Display +
        SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Threadsafe];
}
functions! {
    Binding(a: Vec<BindingIndication>) -> Binding;
    Binding::find['s](this: &'s Binding, scope: &BindingScope) -> Option<&'s BindingIndication>;
}

implements! { BindingGroup: [Debug + Clone + PartialEq + Eq + Default + Threadsafe]; }
fields! {
    BindingGroup { is_group: bool, id: Option<String>, old_id: Option<String>, uri_bases: Vec<String>,
        old_instance: Option<NfInstanceId>, old_service_set: Option<String>, old_service_instance: Option<String>,
        guamis: Vec<String> }
}

implements! {
    BindingIndication: [Debug + Clone + PartialEq + Eq + From<RoutingBinding> + Display + Threadsafe];
    Binding: [From<BindingIndication>];
}
fields! {
    BindingIndication { routing: RoutingBinding, scopes: Vec<BindingScope>, recovery_time: Option<Timestamp>,
        notification_receiver: Option<String>, group: BindingGroup, no_redundancy: bool }
}
functions! {
    BindingIndication::with_scope(this: BindingIndication, scope: BindingScope) -> BindingIndication;
    BindingIndication::applies_to(this: &BindingIndication, scope: &BindingScope) -> bool;
    BindingIndication::to_routing(this: &BindingIndication) -> Option<RoutingBinding>;
}

implements! { BindingLevel: [Debug + Clone + Copy + PartialEq + Eq + Hash + Display + Threadsafe]; }
exhaustive! { BindingLevel: NfInstance, NfSet, NfServiceInstance, NfServiceSet }
constants! {
    BindingLevel = BindingLevel::NfInstance, BindingLevel::NfSet, BindingLevel::NfServiceInstance,
        BindingLevel::NfServiceSet;
}
functions! { BindingLevel::as_str(this: BindingLevel) -> &'static str; }

implements! { BindingScope: [Debug + Clone + PartialEq + Eq + Hash + Threadsafe]; }
constants! { BindingScope = BindingScope::Callback, BindingScope::OtherService, BindingScope::SubscriptionEvents; }
functions! {
    BindingScope::Other(a: String) -> BindingScope;
    BindingScope::as_str(this: &BindingScope) -> &str;
}

implements! {
    Callback: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Display + Threadsafe];
}
fields! { Callback { kind: String, api_version: Option<u32> } }
functions! {
    Callback::new(kind: impl Into<String>) -> Callback;
    Callback::with_api_version(this: Callback, version: u32) -> Callback;
}

implements! {
    ClientCredentials: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Clone + PartialEq +
        Eq + Display + Debug + Threadsafe];
}
functions! {
    ClientCredentials::new(jwt: &str) -> Result<ClientCredentials, HeaderError>;
    ClientCredentials::jwt(this: &ClientCredentials) -> &str;
}

implements! {
    ConsumerInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Default + Display + Threadsafe];
}
functions! { ConsumerInfo(a: Vec<ConsumerService>) -> ConsumerInfo; }

implements! { ConsumerService: [Debug + Clone + PartialEq + Eq + Default + Display + Threadsafe]; }
fields! {
    ConsumerService { service: String, api_versions: Vec<u32>, features: Option<SupportedFeatures>,
        encodings: Option<NotifAcceptedEncoding>, callback_uri_prefix: Option<String>,
        callback_roots: Option<(ApiRoot, ApiRoot)>, is_intermediate: bool }
}
functions! {
    ConsumerService::new(service: impl Into<String>, api_versions: impl Into<Vec<u32>>) -> ConsumerService;
}

implements! { CorrelationId: [Debug + Clone + PartialEq + Eq + Hash + Display + Threadsafe]; }
fields! { CorrelationId { kind: String, value: String } }
functions! { CorrelationId::new(kind: &str, value: impl Into<String>) -> CorrelationId; }

implements! {
    CorrelationInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Default + for<'a> From<&'a Supi> + Display + Threadsafe];
}
functions! {
    CorrelationInfo(a: Vec<CorrelationId>) -> CorrelationInfo;
    CorrelationInfo::supi(this: &CorrelationInfo) -> Option<Supi>;
}

implements! { Departure: [Debug + Clone + Copy + PartialEq + Eq + Serialize + Display + Threadsafe]; }
fields! { Departure { header: &'static str, clause: &'static str, offset: usize, what: &'static str } }

implements! { DiscoveryParam: [Debug + Clone + PartialEq + Eq + Threadsafe]; }
fields! { DiscoveryParam { name: String, value: String, departure: Option<Departure> } }
functions! {
    DiscoveryParam::new(name: impl Into<String>, value: impl Into<String>) -> DiscoveryParam;
    DiscoveryParam::all(headers: &HeaderMap) -> Result<Vec<DiscoveryParam>, HeaderError>;
    DiscoveryParam::from_field(name: &HeaderName, value: &HeaderValue) -> Option<Result<DiscoveryParam, HeaderError>>;
    DiscoveryParam::parse(name: &str, field: &str) -> Result<DiscoveryParam, HeaderError>;
    DiscoveryParam::to_field(this: &DiscoveryParam) -> Result<(HeaderName, HeaderValue), HeaderError>;
}

implements! {
    Entity: [Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord + Threadsafe];
    Scope: [From<Entity>];
}
literals! { Entity = Entity::ServiceInstance { id: String, instance: Option<NfInstanceId> } }
functions! {
    Entity::Instance(a: NfInstanceId) -> Entity;
    Entity::Set(a: NfSetId) -> Entity;
    Entity::ServiceSet(a: String) -> Entity;
    Entity::CallbackUris(a: Vec<String>) -> Entity;
    Entity::Scp(a: String) -> Entity;
    Entity::Sepp(a: String) -> Entity;
}

implements! { Explanation: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    Explanation { name: String, clause: String, summary: String, fields: Vec<Field>, departures: Vec<String> }
}
functions! { Explanation::exists_for(name: &str) -> bool; }

implements! { Field: [Debug + Clone + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Field { element: usize, name: String, value: String, meaning: String } }

implements! {
    HeaderError: [Debug + Clone + PartialEq + Eq + Serialize + Error + Display + Threadsafe];
    Problem: [From<HeaderError>];
}
fields! { HeaderError { header: Cow<'static, str>, offset: usize, expected: &'static str } }
functions! {
    HeaderError::new(header: impl Into<Cow<'static, str>>, offset: usize, expected: &'static str) -> HeaderError;
}

implements! {
    [H: Send] Inspected<H>: [Send];
    [H: Sync] Inspected<H>: [Sync];
    [H: Unpin] Inspected<H>: [Unpin];
    [H: Debug] Inspected<H>: [Debug];
    [H: Clone] Inspected<H>: [Clone];
    [H: PartialEq] Inspected<H>: [PartialEq];
    [H: Eq] Inspected<H>: [Eq];
}
fields! { [H] Inspected<H> { value: H, departures: Vec<Departure> } }

implements! {
    InterplmnPurpose: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Display + Threadsafe];
}
fields! { InterplmnPurpose { purpose: String, info: String } }
functions! { InterplmnPurpose::new(purpose: &str, info: impl Into<String>) -> InterplmnPurpose; }

implements! {
    Lci: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq + Eq +
        Default + Display + Threadsafe];
}
functions! { Lci(a: Vec<LciElement>) -> Lci; }

implements! { LciElement: [Debug + Clone + PartialEq + Eq + Display + Threadsafe]; }
fields! { LciElement { timestamp: Timestamp, load: u8, scope: Scope, relative_capacity: Option<u8> } }
functions! { LciElement::new(timestamp: Timestamp, load: u8, scope: Scope) -> LciElement; }

implements! {
    MaxForwardHops: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Display + Threadsafe];
}
functions! { MaxForwardHops(a: u8) -> MaxForwardHops; }

implements! {
    MaxRspTime: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Display + Threadsafe];
}
functions! { MaxRspTime(a: Duration) -> MaxRspTime; }

implements! {
    MessagePriority: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Default + Display + Threadsafe];
}
functions! {
    MessagePriority(a: Priority) -> MessagePriority;
    MessagePriority::header_value(this: MessagePriority) -> HeaderValue;
}

implements! {
    NfPeerInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Default + Display + Threadsafe];
}
fields! { NfPeerInfo { source: PeerIds, destination: PeerIds } }
functions! { NfPeerInfo::reversed(this: NfPeerInfo) -> NfPeerInfo; }

implements! {
    NotifAcceptedEncoding: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Default + Display + Threadsafe];
}
functions! {
    NotifAcceptedEncoding(a: Vec<AcceptedEncoding>) -> NotifAcceptedEncoding;
    NotifAcceptedEncoding::accepts(this: &NotifAcceptedEncoding, coding: &str) -> bool;
}

implements! {
    NrfUri: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq + Eq +
        Default + Display + Threadsafe];
}
fields! {
    NrfUri { discovery: Option<String>, management: Option<String>, oauth2: Option<String>,
        discovery_needs_token: bool, management_needs_token: bool }
}

implements! {
    NrfUriCallback: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Default + Display + Threadsafe];
}
fields! { NrfUriCallback { discovery: Option<String>, management: Option<String> } }

implements! {
    Oci: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq + Eq +
        Default + Display + Threadsafe];
}
functions! { Oci(a: Vec<OciElement>) -> Oci; }

implements! { OciElement: [Debug + Clone + PartialEq + Eq + Display + Threadsafe]; }
fields! { OciElement { timestamp: Timestamp, validity: Duration, reduction: u8, scope: Scope } }
functions! { OciElement::new(timestamp: Timestamp, validity: Duration, reduction: u8, scope: Scope) -> OciElement; }

implements! {
    OriginatingNetworkId: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Display + Threadsafe];
}
fields! { OriginatingNetworkId { plmn: PlmnId, nid: Option<u64>, source: Option<(NfType, String)> } }
functions! {
    OriginatingNetworkId::new(plmn: PlmnId) -> OriginatingNetworkId;
    OriginatingNetworkId::inserted_by(this: OriginatingNetworkId, nf_type: NfType, fqdn: impl Into<String>)
        -> OriginatingNetworkId;
}

implements! {
    OtherAccessScopes: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Default + Display + Threadsafe];
}
functions! {
    OtherAccessScopes(a: Vec<String>) -> OtherAccessScopes;
    OtherAccessScopes::new(scopes: &str) -> OtherAccessScopes;
}

implements! { PeerIds: [Debug + Clone + PartialEq + Eq + Default + Threadsafe]; }
fields! {
    PeerIds { instance: Option<String>, service_instance: Option<String>, scp: Option<String>, sepp: Option<String> }
}

implements! {
    ProducerId: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Display + Threadsafe];
}
fields! {
    ProducerId { instance: NfInstanceId, service_instance: Option<String>, set: Option<NfSetId>,
        service_set: Option<String> }
}
functions! { ProducerId::new(instance: NfInstanceId) -> ProducerId; }

implements! {
    RequestInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Default + Display + Threadsafe];
}
fields! {
    RequestInfo { retransmitted: bool, redirected: bool, reason: Option<String>, rejection_cause: Option<String>,
        instance: Option<NfInstanceId>, service_instance: Option<String>, redirection_cause: Option<String>,
        idempotency_key: Option<String>, callback_uri_prefix: Option<String>, extensions: Vec<(String, String)> }
}
constants! {
    &str = RequestInfo::UNREACHABLE, RequestInfo::OVERLOADED, RequestInfo::REDIRECT_3XX,
        RequestInfo::TEMPORARY_REJECTION;
}

implements! {
    ResponseInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Default + Display + Threadsafe];
}
fields! {
    ResponseInfo { retransmitted: Option<bool>, instances: Vec<NfInstanceId>, sets: Vec<NfSetId>,
        service_instances: Vec<String>, service_sets: Vec<String>, context_transferred: Option<bool>, no_retry: bool,
        extensions: Vec<(String, String)> }
}

implements! {
    RetryInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Display + Threadsafe];
}
constants! { RetryInfo = RetryInfo::NoRetries; }

implements! {
    RoutingBinding: [Debug + Clone + PartialEq + Eq + Hash + Display + SbiHeader + FromStr<Err = HeaderError> +
        Serialize + DeserializeOwned + Threadsafe];
    BindingIndication: [From<RoutingBinding>];
    Binding: [From<RoutingBinding>];
}
fields! {
    RoutingBinding { level: BindingLevel, instance: Option<NfInstanceId>, set: Option<NfSetId>,
        service_instance: Option<String>, service_set: Option<String>, services: Vec<String>,
        backup_amf: Option<NfInstanceId>, backup_nf: Option<String>, callback_uri_prefix: Option<String> }
}
functions! {
    RoutingBinding::new(level: BindingLevel) -> RoutingBinding;
    RoutingBinding::of_instance(instance: NfInstanceId, set: Option<NfSetId>) -> RoutingBinding;
    RoutingBinding::of_set(set: NfSetId) -> RoutingBinding;
    RoutingBinding::is_complete(this: &RoutingBinding) -> bool;
}

implements! {
    Scope: [Debug + Clone + PartialEq + Eq + Hash + PartialOrd + Ord + From<Entity> + Display + Threadsafe];
}
fields! {
    Scope { entity: Entity, consumer: bool, service: Option<String>, snssais: Vec<Snssai>, dnns: Vec<String> }
}
functions! {
    Scope::instance(id: NfInstanceId) -> Scope;
    Scope::set(id: NfSetId) -> Scope;
    Scope::scp(fqdn: &str) -> Scope;
    Scope::sepp(fqdn: &str) -> Scope;
    Scope::is_consumer(this: &Scope) -> bool;
}

implements! { SelectionCriteria: [Debug + Clone + PartialEq + Eq + Default + Display + Threadsafe]; }
fields! {
    SelectionCriteria { reselection: bool, service_instances: Vec<String>, service_sets: Vec<String>,
        instances: Vec<NfInstanceId>, sets: Vec<NfSetId> }
}

implements! {
    SelectionInfo: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Default + Display + Threadsafe];
}
functions! {
    SelectionInfo(a: Vec<SelectionCriteria>) -> SelectionInfo;
    SelectionInfo::reselect(excluded: impl IntoIterator<Item = NfInstanceId>) -> SelectionInfo;
    SelectionInfo::is_reselection(this: &SelectionInfo) -> bool;
    SelectionInfo::excludes_instance(this: &SelectionInfo, id: NfInstanceId) -> bool;
    SelectionInfo::excludes_set(this: &SelectionInfo, id: &NfSetId) -> bool;
    SelectionInfo::excludes_service(this: &SelectionInfo, instance: NfInstanceId, id: &str, service_sets: &[String])
        -> bool;
}

implements! {
    SenderTimestamp: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + Copy +
        PartialEq + Eq + Hash + PartialOrd + Ord + From<SystemTime> + Display + Threadsafe];
}
functions! {
    SenderTimestamp::now() -> SenderTimestamp;
    SenderTimestamp::from_unix_millis(millis: i64) -> SenderTimestamp;
    SenderTimestamp::unix_millis(this: SenderTimestamp) -> i64;
    SenderTimestamp::time(this: SenderTimestamp) -> SystemTime;
}

implements! {
    Server: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq + Eq +
        Display + Threadsafe];
}
functions! {
    Server::new(nf_type: &NfType, id: impl Display) -> Server;
    Server::as_str(this: &Server) -> &str;
    Server::nf_type(this: &Server) -> Option<NfType>;
    Server::id(this: &Server) -> Option<&str>;
    Server::instance(this: &Server) -> Option<NfInstanceId>;
}

implements! {
    SourceNfClientCredentials: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Clone +
        PartialEq + Eq + Display + Debug + Threadsafe];
}
functions! {
    SourceNfClientCredentials::new(jwt: &str) -> Result<SourceNfClientCredentials, HeaderError>;
    SourceNfClientCredentials::jwt(this: &SourceNfClientCredentials) -> &str;
}

implements! {
    TargetApiRoot: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Display + Threadsafe];
}
functions! { TargetApiRoot(a: ApiRoot) -> TargetApiRoot; }

implements! {
    TargetNfGroupId: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone +
        PartialEq + Eq + Display + Threadsafe];
}
functions! { TargetNfGroupId(a: String) -> TargetNfGroupId; }

implements! {
    TargetNfId: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Display + Threadsafe];
}
fields! { TargetNfId { instance: NfInstanceId, service_instance: Option<String> } }
functions! { TargetNfId::new(instance: NfInstanceId) -> TargetNfId; }

implements! {
    Timestamp: [Debug + Clone + Copy + PartialEq + Eq + Hash + PartialOrd + Ord + From<SystemTime> + Display +
        Threadsafe];
}
functions! {
    Timestamp::now() -> Timestamp;
    Timestamp::from_unix(seconds: i64) -> Timestamp;
    Timestamp::unix(this: Timestamp) -> i64;
    Timestamp::next(this: Timestamp) -> Timestamp;
}

implements! {
    UserAgent: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq +
        Eq + Display + Threadsafe];
}
functions! {
    UserAgent::new(nf_type: &NfType, id: impl Display) -> UserAgent;
    UserAgent::as_str(this: &UserAgent) -> &str;
    UserAgent::nf_type(this: &UserAgent) -> Option<NfType>;
    UserAgent::id(this: &UserAgent) -> Option<&str>;
    UserAgent::instance(this: &UserAgent) -> Option<NfInstanceId>;
}

implements! {
    Via: [SbiHeader + FromStr<Err = HeaderError> + Serialize + DeserializeOwned + Debug + Clone + PartialEq + Eq +
        Default + Display + Threadsafe];
}
functions! {
    Via(a: Vec<ViaEntry>) -> Via;
    Via::of(nf_type: &NfType, fqdn: &str) -> Via;
    Via::contains(this: &Via, nf_type: &NfType, fqdn: &str) -> bool;
}

implements! { ViaEntry: [Debug + Clone + PartialEq + Eq + Display + Threadsafe]; }
fields! { ViaEntry { protocol: String, received_by: String } }
functions! {
    ViaEntry::new(nf_type: &NfType, fqdn: &str) -> ViaEntry;
    ViaEntry::node(this: &ViaEntry) -> Option<(NfType, &str)>;
}

functions! {
    check(name: &HeaderName, value: &HeaderValue) -> Result<Vec<Departure>, HeaderError>;
    explain(name: &str, value: &str) -> Result<Explanation, HeaderError>;
}
