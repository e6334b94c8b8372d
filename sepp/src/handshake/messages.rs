//! The bodies of the N32 handshake API (TS 29.573 6.1.5). Extensible enumerations stay strings.

use sbi_common::{features::SupportedFeatures, ids::PlmnId};
use serde::{Deserialize, Serialize};

use crate::prins::mapping::ApiIeMapping;

/// The capability whose offer tears N32 down.
pub(crate) const NONE: &str = "NONE";

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SecNegotiateReqData {
    pub(crate) sender: String,
    pub(crate) supported_sec_capability_list: Vec<String>,
    #[serde(default, rename = "3GppSbiTargetApiRootSupported", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) target_api_root_supported: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) plmn_id_list: Vec<PlmnId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) target_plmn_id: Option<PlmnId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) intended_usage_purpose: Vec<IntendedN32Purpose>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(crate) n32f: N32fAddress,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SecNegotiateRspData {
    pub(crate) sender: String,
    pub(crate) selected_sec_capability: String,
    #[serde(default, rename = "3GppSbiTargetApiRootSupported", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) target_api_root_supported: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) plmn_id_list: Vec<PlmnId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) allowed_usage_purpose: Vec<IntendedN32Purpose>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) rejected_usage_purpose: Vec<IntendedN32Purpose>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) supported_features: Option<SupportedFeatures>,
    #[serde(flatten)]
    pub(crate) n32f: N32fAddress,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct IntendedN32Purpose {
    pub(crate) usage_purpose: String,
}

/// Where the sender wants N32-f (feature SNDN32F). The list of ports belongs in the request and the single
/// port in the response, but the OpenAPI file of Release 18 has them the other way round.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct N32fAddress {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sender_n32f_fqdn: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sender_n32f_port: Option<u16>,
    /// One for each capability that is offered, in that order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) sender_n32f_port_list: Vec<u16>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SecParamExchReqData {
    pub(crate) n32f_context_id: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) jwe_cipher_suite_list: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) jws_cipher_suite_list: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) protection_policy_info: Option<ProtectionPolicy>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ipx_provider_sec_info_list: Vec<IpxProviderSecInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sender: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SecParamExchRspData {
    pub(crate) n32f_context_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) selected_jwe_cipher_suite: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) selected_jws_cipher_suite: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sel_protection_policy_info: Option<ProtectionPolicy>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) ipx_provider_sec_info_list: Vec<IpxProviderSecInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sender: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ProtectionPolicy {
    pub(crate) api_ie_mapping_list: Vec<ApiIeMapping>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) data_type_enc_policy: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct IpxProviderSecInfo {
    pub(crate) ipx_provider_id: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) raw_public_key_list: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) certificate_list: Vec<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct N32fContextInfo {
    pub(crate) n32f_context_id: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct N32fErrorInfo {
    pub(crate) n32f_message_id: String,
    pub(crate) n32f_error_type: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) n32f_context_id: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) failed_modification_list: Vec<FailedModificationInfo>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) error_details_list: Vec<N32fErrorDetail>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) policy_mismatch_list: Vec<InvalidParam>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct InvalidParam {
    pub(crate) param: String,
    #[serde(default)]
    pub(crate) reason: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct FailedModificationInfo {
    pub(crate) ipx_id: String,
    pub(crate) n32f_error_type: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct N32fErrorDetail {
    pub(crate) attribute: String,
    pub(crate) msg_reconstruct_fail_reason: String,
}
