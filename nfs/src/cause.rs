//! The application errors of TS 29.502 6.1.7.3, TS 29.503 6.1.7.3 and 6.2.7.3, and TS 29.518 6.1.7.3.

use http::StatusCode;
use sbi_common::{Cause, Problem};

macro_rules! causes {
    ($($status:ident: $($name:ident)*;)*) => {
        $($(pub(crate) const $name: Cause = Cause::new(stringify!($name), StatusCode::$status);)*)*
    };
}

causes! {
    FORBIDDEN: UNKNOWN_5GS_SUBSCRIPTION ROAMING_NOT_ALLOWED DNN_NOT_ALLOWED INVALID_GUAMI;
    FORBIDDEN: N1_SM_ERROR SNSSAI_DENIED DNN_DENIED SUBSCRIPTION_DENIED DNN_NOT_SUPPORTED PDUTYPE_NOT_SUPPORTED;
    FORBIDDEN: N2_SM_ERROR PDUTYPE_DENIED SSC_DENIED SSC_NOT_SUPPORTED NO_EPS_5GS_CONTINUITY;
    FORBIDDEN: REJECTED_BY_UE REJECTED_DUE_VPLMN_POLICY UE_NOT_RESPONDING;
    FORBIDDEN: ACCESS_NOT_ALLOWED RAT_NOT_ALLOWED UE_IN_NON_ALLOWED_AREA UE_WITHOUT_N1_LPP_SUPPORT UNSPECIFIED;
    NOT_FOUND: USER_NOT_FOUND DATA_NOT_FOUND CONTEXT_NOT_FOUND;
    UNPROCESSABLE_ENTITY: UNPROCESSABLE_REQUEST;
    INTERNAL_SERVER_ERROR: INSUFFICIENT_RESOURCES_SLICE_DNN;
    NOT_IMPLEMENTED: UNSUPPORTED_RESOURCE_URI;
    GATEWAY_TIMEOUT: PEER_NOT_RESPONDING NETWORK_FAILURE;
}

/// The errors that a status notification can report, each as `REL_DUE_TO_` and its name (TS 29.502 6.1.6.3.8).
const REPORTABLE: [Cause; 11] = [
    DNN_DENIED,
    PDUTYPE_DENIED,
    SSC_DENIED,
    SUBSCRIPTION_DENIED,
    DNN_NOT_SUPPORTED,
    PDUTYPE_NOT_SUPPORTED,
    SSC_NOT_SUPPORTED,
    INSUFFICIENT_RESOURCES_SLICE_DNN,
    PEER_NOT_RESPONDING,
    NETWORK_FAILURE,
    CONTEXT_NOT_FOUND,
];

/// How a status notification says that an establishment has failed with `problem`.
pub(crate) fn release_cause(problem: &Problem) -> String {
    let name = match REPORTABLE.into_iter().find(|cause| problem.is(*cause)) {
        Some(cause) => cause.name(),
        None if problem.is(SNSSAI_DENIED) => SUBSCRIPTION_DENIED.name(),
        None if problem.status().is_server_error() => NETWORK_FAILURE.name(),
        None => "UNSPECIFIED_REASON",
    };
    format!("REL_DUE_TO_{name}")
}

/// The reverse of [`release_cause`].
pub(crate) fn of_release(release_cause: &str) -> Option<Cause> {
    REPORTABLE.into_iter().find(|cause| release_cause.strip_prefix("REL_DUE_TO_") == Some(cause.name()))
}

// Those of Nudm_UEAU (TS 29.503 6.3.7.3), the AUSF (TS 29.509), the PCF (TS 29.507, 29.512) and the NSSF (TS 29.531).
causes! {
    FORBIDDEN: AUTHENTICATION_REJECTED INVALID_HN_PUBLIC_KEY_IDENTIFIER INVALID_SCHEME_OUTPUT;
    FORBIDDEN: SERVING_NETWORK_NOT_AUTHORIZED POLICY_CONTEXT_DENIED ERROR_TRAFFIC_MAPPING_INFO_REJECTED;
    FORBIDDEN: SNSSAI_NOT_SUPPORTED INTEGRITY_CHECK_FAIL;
    BAD_REQUEST: PENDING_TRANSACTION;
    NOT_FOUND: POLICY_ASSOCIATION_NOT_FOUND;
    INTERNAL_SERVER_ERROR: AV_GENERATION_PROBLEM;
    NOT_IMPLEMENTED: UNSUPPORTED_PROTECTION_SCHEME;
    GATEWAY_TIMEOUT: UPSTREAM_SERVER_ERROR;
}
