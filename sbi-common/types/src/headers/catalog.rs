//! The one table of headers, and what is derived from it.

use std::{borrow::Cow, str::FromStr};

use http::HeaderName;

use super::{
    reader::{HeaderSpec, ParseResult, Reader},
    *,
};

/// The header's name as the specification writes it.
pub(super) fn title(name: &HeaderName) -> Cow<'static, str> {
    find(name.as_str()).map_or_else(|| name.to_string().into(), |spec| spec.title.into())
}

const ONCE: Option<&str> = None;
const COMMA: Option<&str> = Some(", ");
const SEMICOLON: Option<&str> = Some("; ");
const SPACE: Option<&str> = Some(" ");

macro_rules! catalog {
    ($($type:ident $constant:ident $lower:literal $(or $draft:literal)? $title:literal $clause:literal $joiner:ident $summary:literal)*) => {
        /// Field names.
        pub mod name {
            use http::HeaderName;

            /// What the name of every discovery header starts with (5.2.3.2.7).
            pub const DISCOVERY_PREFIX: &str = "3gpp-sbi-discovery-";
            $(
                #[doc = concat!("`", $title, "` (", $clause, ")")]
                pub const $constant: HeaderName = HeaderName::from_static($lower);
            )*
        }

        /// The entry for a name in lower case.
        pub(super) fn find(name: &str) -> Option<&'static HeaderSpec> {
            match name {
                $($lower $(| $draft)? => Some($type::SPEC),)*
                _ => None,
            }
        }

        /// Parses a value of the named header and encodes it again.
        #[cfg(test)]
        pub(super) fn reencode(name: &str, value: &str) -> Option<ParseResult<String>> {
            match name.to_ascii_lowercase().as_str() {
                $($lower => Some($type::parse(value).map(|header| header.to_string())),)*
                _ => None,
            }
        }

        #[cfg(test)]
        pub(super) const TITLES: &[&str] = &[$($title),*];

        $(
            impl $type {
                const SPEC: &'static HeaderSpec =
                    &HeaderSpec { title: $title, clause: $clause, summary: $summary, read: |reader| $type::read(reader).map(drop) };
            }

            impl SbiHeader for $type {
                const NAME: HeaderName = name::$constant;
                const JOINER: Option<&'static str> = $joiner;
                $(const DRAFT_NAME: Option<&'static str> = Some($draft);)?

                fn inspect(value: &str) -> ParseResult<Inspected<Self>> {
                    Reader::new(Self::SPEC, value).run(Self::read)
                }
            }

            impl FromStr for $type {
                type Err = HeaderError;

                fn from_str(value: &str) -> ParseResult<Self> {
                    Self::parse(value)
                }
            }

            impl serde::Serialize for $type {
                fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                    out.collect_str(self)
                }
            }

            impl<'de> serde::Deserialize<'de> for $type {
                fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                    Self::parse(&String::deserialize(input)?).map_err(serde::de::Error::custom)
                }
            }
        )*
    };
}

catalog! {
    MessagePriority MESSAGE_PRIORITY "3gpp-sbi-message-priority"
        "3gpp-Sbi-Message-Priority" "5.2.3.2.2" ONCE
        "How urgent the message is: under overload the highest numbers are shed first."
    Callback CALLBACK "3gpp-sbi-callback"
        "3gpp-Sbi-Callback" "5.2.3.2.3" ONCE
        "Marks the request as a notification, so that an SCP or SEPP knows which kind it relays."
    TargetApiRoot TARGET_API_ROOT "3gpp-sbi-target-apiroot"
        "3gpp-Sbi-Target-apiRoot" "5.2.3.2.4" ONCE
        "Where the request is really going, while its own authority names an SCP or SEPP."
    RoutingBinding ROUTING_BINDING "3gpp-sbi-routing-binding"
        "3gpp-Sbi-Routing-Binding" "5.2.3.2.5" ONCE
        "Tells an SCP which other producers can serve this resource if the target cannot."
    Binding BINDING "3gpp-sbi-binding"
        "3gpp-Sbi-Binding" "5.2.3.2.6" COMMA
        "Tells the peer which entities hold this context, for it to store and route later requests by."
    ProducerId PRODUCER_ID "3gpp-sbi-producer-id"
        "3gpp-Sbi-Producer-Id" "5.2.3.2.8" ONCE
        "Tells the consumer which producer was selected for it."
    Oci OCI "3gpp-sbi-oci"
        "3gpp-Sbi-Oci" "5.2.3.2.9" COMMA
        "Overload control: asks the peer to send less for a while."
    Lci LCI "3gpp-sbi-lci"
        "3gpp-Sbi-Lci" "5.2.3.2.10" COMMA
        "Load control: reports load, so that the peer can balance new work."
    ClientCredentials CLIENT_CREDENTIALS "3gpp-sbi-client-credentials"
        "3gpp-Sbi-Client-Credentials" "5.2.3.2.11" ONCE
        "An assertion signed by the consumer, which proves who it is across SCPs."
    NrfUri NRF_URI "3gpp-sbi-nrf-uri"
        "3gpp-Sbi-Nrf-Uri" "5.2.3.2.12" SEMICOLON
        "The NRF that an SCP should use for this request."
    TargetNfId TARGET_NF_ID "3gpp-sbi-target-nf-id"
        "3gpp-Sbi-Target-Nf-Id" "5.2.3.2.13" ONCE
        "The instance that a redirected request should go to."
    MaxForwardHops MAX_FORWARD_HOPS "3gpp-sbi-max-forward-hops" or "3gpp-sbi-max-scp-hops"
        "3gpp-Sbi-Max-Forward-Hops" "5.2.3.2.14" ONCE
        "How many more SCPs may relay the request."
    OriginatingNetworkId ORIGINATING_NETWORK_ID "3gpp-sbi-originating-network-id"
        "3gpp-Sbi-Originating-Network-Id" "5.2.3.2.15" ONCE
        "The network that the request comes from."
    AccessScope ACCESS_SCOPE "3gpp-sbi-access-scope"
        "3gpp-Sbi-Access-Scope" "5.2.3.2.16" SPACE
        "The scope of the access token that an SCP should get for this request."
    AccessToken ACCESS_TOKEN "3gpp-sbi-access-token"
        "3gpp-Sbi-Access-Token" "5.2.3.2.17" ONCE
        "The token that an SCP obtained, returned for the consumer to use again."
    TargetNfGroupId TARGET_NF_GROUP_ID "3gpp-sbi-target-nf-group-id"
        "3gpp-Sbi-Target-Nf-Group-Id" "5.2.3.2.19" ONCE
        "The NF group of the producer that an SCP selected."
    NrfUriCallback NRF_URI_CALLBACK "3gpp-sbi-nrf-uri-callback"
        "3gpp-Sbi-Nrf-Uri-Callback" "5.2.3.2.20" SEMICOLON
        "The NRF in which to find another consumer for notifications."
    NfPeerInfo NF_PEER_INFO "3gpp-sbi-nf-peer-info"
        "3gpp-Sbi-NF-Peer-Info" "5.2.3.2.21" SEMICOLON
        "Who sent the message and whom it is for, for troubleshooting."
    SourceNfClientCredentials SOURCE_NF_CLIENT_CREDENTIALS "3gpp-sbi-source-nf-client-credentials"
        "3gpp-Sbi-Source-NF-Client-Credentials" "5.2.3.2.22" ONCE
        "The assertion of the NF on whose behalf the consumer asks."
    SenderTimestamp SENDER_TIMESTAMP "3gpp-sbi-sender-timestamp"
        "3gpp-Sbi-Sender-Timestamp" "5.2.3.3.2" ONCE
        "When the request was first sent."
    MaxRspTime MAX_RSP_TIME "3gpp-sbi-max-rsp-time"
        "3gpp-Sbi-Max-Rsp-Time" "5.2.3.3.3" ONCE
        "How long the client will wait for the response."
    CorrelationInfo CORRELATION_INFO "3gpp-sbi-correlation-info"
        "3gpp-Sbi-Correlation-Info" "5.2.3.3.4" SEMICOLON
        "The subscriber whom the message concerns, so that traces can be tied together."
    AlternateChfId ALTERNATE_CHF_ID "3gpp-sbi-alternate-chf-id"
        "3gpp-Sbi-Alternate-Chf-Id" "5.2.3.3.5" ONCE
        "The other charging function of a primary and secondary pair."
    NotifAcceptedEncoding NOTIF_ACCEPTED_ENCODING "3gpp-sbi-notif-accepted-encoding"
        "3gpp-Sbi-Notif-Accepted-Encoding" "5.2.3.3.6" COMMA
        "The content codings that the subscriber accepts in notifications."
    ConsumerInfo CONSUMER_INFO "3gpp-sbi-consumer-info"
        "3gpp-Sbi-Consumer-Info" "5.2.3.3.7" COMMA
        "What the consumer of a subscription made on its behalf supports."
    ResponseInfo RESPONSE_INFO "3gpp-sbi-response-info"
        "3gpp-Sbi-Response-Info" "5.2.3.3.8" SEMICOLON
        "What was tried before this response, and whether to try again."
    SelectionInfo SELECTION_INFO "3gpp-sbi-selection-info"
        "3gpp-Sbi-Selection-Info" "5.2.3.3.10" COMMA
        "Asks an SCP to select again, or to leave some producers out."
    InterplmnPurpose INTERPLMN_PURPOSE "3gpp-sbi-interplmn-purpose"
        "3gpp-Sbi-Interplmn-Purpose" "5.2.3.3.11" ONCE
        "Why the request crosses between networks; a SEPP checks it against the N32 context."
    RequestInfo REQUEST_INFO "3gpp-sbi-request-info"
        "3gpp-Sbi-Request-Info" "5.2.3.3.12" SEMICOLON
        "Whether and why the request is sent again, and the key that shows a duplicate."
    RetryInfo RETRY_INFO "3gpp-sbi-retry-info"
        "3gpp-Sbi-Retry-Info" "5.2.3.3.13" ONCE
        "Forbids an SCP to send the request more than once."
    OtherAccessScopes OTHER_ACCESS_SCOPES "3gpp-sbi-other-access-scopes"
        "3gpp-Sbi-Other-Access-Scopes" "5.2.3.3.14" SPACE
        "Further scopes that an SCP may ask for, so that one token serves later requests too."
    Authorization AUTHORIZATION "authorization"
        "Authorization" "6.7.3" ONCE
        "The OAuth2 access token that the NRF granted to the consumer."
    Via VIA "via"
        "Via" "5.2.2.2" COMMA
        "The proxies that relayed the message, in order."
    Server SERVER "server"
        "Server" "5.2.2.2" ONCE
        "The node that originated the response."
    UserAgent USER_AGENT "user-agent"
        "User-Agent" "5.2.2.2" ONCE
        "The kind of NF that originated the request."
}
