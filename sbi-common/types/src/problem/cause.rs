use http::StatusCode;

/// A `cause` and the status that goes with it.
///
/// The constants are tables 5.2.7.2-1, 5.2.7.4-1 and 5.2.7.4-2; an API adds its own with
/// [`Cause::new`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cause {
    name: &'static str,
    status: StatusCode,
}

impl Cause {
    /// An application error of one API.
    pub const fn new(name: &'static str, status: StatusCode) -> Self {
        Self { name, status }
    }

    /// The value of the `cause` attribute.
    pub const fn name(self) -> &'static str {
        self.name
    }

    /// The HTTP status.
    pub const fn status(self) -> StatusCode {
        self.status
    }

    /// The cause of TS 29.500 with this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::COMMON.iter().copied().find(|cause| cause.name == name)
    }
}

macro_rules! causes {
    ($($status:ident { $($name:ident: $meaning:literal,)* })*) => {
        impl Cause {
            $($(
                #[doc = $meaning]
                pub const $name: Self = Self::new(stringify!($name), StatusCode::$status);
            )*)*

            /// Every cause that TS 29.500 defines.
            pub const COMMON: &[Self] = &[$($(Self::$name,)*)*];
        }
    };
}

causes! {
    TEMPORARY_REDIRECT {
        SCP_REDIRECTION: "Use another SCP.",
        SEPP_REDIRECTION: "Use another SEPP.",
        SEPP_REDIRECTION_WITH_DISCOVERY: "Discover another SEPP for N32-c.",
    }
    BAD_REQUEST {
        INVALID_API: "No such API name or version here.",
        INVALID_MSG_FORMAT: "The message cannot be read.",
        INVALID_QUERY_PARAM: "A query parameter is not supported.",
        MANDATORY_QUERY_PARAM_INCORRECT: "A required query parameter has a wrong value.",
        OPTIONAL_QUERY_PARAM_INCORRECT: "An optional query parameter has a wrong value.",
        MANDATORY_QUERY_PARAM_MISSING: "A required query parameter is absent.",
        MANDATORY_IE_INCORRECT: "A required attribute, header or path variable has a wrong value.",
        OPTIONAL_IE_INCORRECT: "An optional attribute or header has a wrong value.",
        MANDATORY_IE_MISSING: "A required attribute or header is absent.",
        UNSPECIFIED_MSG_FAILURE: "A client error that no other cause fits.",
        RESOURCE_CONTEXT_NOT_FOUND: "The callback exists, but not the context that it names.",
        NF_DISCOVERY_FAILURE: "No producer matches the discovery factors.",
        INVALID_DISCOVERY_PARAM: "A discovery header is not supported.",
        MSG_LOOP_DETECTED: "The request has been here before.",
        MISSING_ACCESS_TOKEN_INFO: "The SCP lacks what it needs to ask for a token.",
    }
    UNAUTHORIZED {
        ACCESS_TOKEN_CLAIM_MISSING: "The token lacks a claim.",
    }
    FORBIDDEN {
        CCA_VERIFICATION_FAILURE: "The client credentials assertion does not verify.",
        SOURCE_NF_CCA_VERIFICATION_FAILURE: "The source NF's assertion does not verify.",
        TOKEN_CCA_MISMATCH: "Token and assertion name different consumers.",
        TOKEN_SOURCE_NF_CCA_MISMATCH: "Token and source assertion name different source NFs.",
        MODIFICATION_NOT_ALLOWED: "That attribute may not be changed.",
        MISSING_PARAMETER: "The requester did not say enough about itself to be authorized.",
        ACCESS_TOKEN_DENIED: "The NRF would not give the SCP a token.",
        PLMNID_MISMATCH: "The token's PLMN is not the N32 peer's.",
        REQUESTED_PURPOSE_NOT_ALLOWED: "Policy forbids this inter-PLMN purpose.",
        ORIGINATING_NETWORK_ID_MISMATCH: "The originating network is not one that the sending SEPP stands for.",
    }
    NOT_FOUND {
        SUBSCRIPTION_NOT_FOUND: "No such subscription.",
        RESOURCE_URI_STRUCTURE_NOT_FOUND: "The API has no resource of that shape.",
    }
    LENGTH_REQUIRED {
        INCORRECT_LENGTH: "Content-Length is wrong.",
    }
    TOO_MANY_REQUESTS {
        NF_CONGESTION_RISK: "This consumer sends more than the NF will take.",
        NF_SERVICE_CONGESTION_RISK: "This consumer sends more than the service will take.",
    }
    INTERNAL_SERVER_ERROR {
        INSUFFICIENT_RESOURCES: "The NF has run out of something.",
        UNSPECIFIED_NF_FAILURE: "A server error that no other cause fits.",
        SYSTEM_FAILURE: "A general failure in the NF.",
        NF_FAILOVER: "The NF is unavailable; select another.",
        NF_SERVICE_FAILOVER: "The service instance is unavailable; select another.",
    }
    BAD_GATEWAY {
        INBOUND_SERVER_ERROR: "A server that this one depends on failed.",
        MAX_SCP_HOPS_REACHED: "The request may pass no further SCP.",
        NF_DISCOVERY_ERROR: "The NRF failed the SCP's discovery.",
    }
    SERVICE_UNAVAILABLE {
        NF_CONGESTION: "The NF is overloaded.",
        NF_SERVICE_CONGESTION: "The service instance is overloaded.",
    }
    GATEWAY_TIMEOUT {
        TARGET_NF_NOT_REACHABLE: "Neither the target nor an alternative could be reached.",
        TIMED_OUT_REQUEST: "The client has stopped waiting.",
        NRF_NOT_REACHABLE: "The NRF could not be reached.",
        TARGET_PLMN_NOT_REACHABLE: "The interconnect to the other network is down or not agreed.",
    }
}
