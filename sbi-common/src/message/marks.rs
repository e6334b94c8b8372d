use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::headers::{HeaderMapExt, MaxRspTime, SenderTimestamp};

/// Which of the headers that steer a message it has. One pass over the names costs less than
/// looking up a dozen that are usually absent.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Marks(u32);

macro_rules! marks {
    ($($bit:literal $name:ident: $($header:literal)|+,)*) => {
        impl Marks {
            $(pub(crate) const $name: Self = Self(1 << $bit);)*

            fn of_sbi_header(rest: &str) -> Self {
                match rest {
                    $($($header)|+ => Self::$name,)*
                    "discovery-dnn" => Self(Self::DISCOVERY.0 | Self::DNN.0),
                    _ if rest.starts_with("discovery-") => Self::DISCOVERY,
                    _ => Self(0),
                }
            }
        }
    };
}

marks! {
    0 TARGET: "target-apiroot",
    1 PRIORITY: "message-priority",
    2 CALLBACK: "callback",
    3 CORRELATION: "correlation-info",
    4 MAX_RSP_TIME: "max-rsp-time",
    5 LOAD_INFO: "lci" | "oci",

    7 ROUTING_BINDING: "routing-binding",
    8 SELECTION_INFO: "selection-info",
    9 RETRY_INFO: "retry-info",
    10 MAX_HOPS: "max-forward-hops" | "max-scp-hops",
    12 ACCESS_SCOPE: "access-scope" | "other-access-scopes",
    13 PEER_INFO: "nf-peer-info",
    14 ASSERTION: "client-credentials" | "source-nf-client-credentials",
}

impl Marks {
    pub(crate) const DNN: Self = Self(1 << 29);
    pub(crate) const DISCOVERY: Self = Self(1 << 30);
    pub(crate) const TRACEPARENT: Self = Self(1 << 31);

    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let mark = |name: &HeaderName| match name.as_str().strip_prefix("3gpp-sbi-") {
            Some(rest) => Self::of_sbi_header(rest),
            None if name == "traceparent" => Self::TRACEPARENT,
            None => Self(0),
        };
        Self(headers.keys().fold(0, |marks, name| marks | mark(name).0))
    }

    pub(crate) fn has(self, mark: Self) -> bool {
        self.0 & mark.0 != 0
    }

    /// A header's value, looked up only if it is marked.
    pub(crate) fn get(self, mark: Self, headers: &HeaderMap, name: HeaderName) -> Option<&HeaderValue> {
        self.has(mark).then(|| headers.get(name)).flatten()
    }
}

/// How much longer a request's sender will wait, if it says (6.11.2).
pub(crate) fn time_left(headers: &HeaderMap) -> Option<Duration> {
    let MaxRspTime(allowed) = headers.typed().ok()??;
    let sent = headers.typed::<SenderTimestamp>().ok().flatten();
    Some(allowed.saturating_sub(sent.and_then(|sent| sent.time().elapsed().ok()).unwrap_or_default()))
}
