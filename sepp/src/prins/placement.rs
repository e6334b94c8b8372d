//! The mappings that we offer on N32-c: where the roaming APIs have sensitive data (TS 33.501 13.2.3.3).
//!
//! They tell a partner what to encrypt. We find these places, and more, by `sensitive`.

use super::{
    mapping::{ApiIeMapping, ApiSignature, IeInfo},
    sensitive::type_of_name,
};
use crate::policy::DataType;

/// A method, a path, and the IEs of the request and of the response, with spaces between them. An IE is
/// `?` and a query parameter, or a JSON pointer. The variables of the path need not be listed.
type Placement = (&'static str, &'static str, &'static str, &'static str);

/// Stands for the leaves of a UserLocation that say where the UE is.
const UE_LOCATION: &str = "/ueLocation";
const LOCATION_LEAVES: [&str; 4] =
    ["/nrLocation/tai/tac", "/nrLocation/ncgi/nrCellId", "/eutraLocation/tai/tac", "/eutraLocation/ecgi/eutraCellId"];

const PLACEMENTS: [Placement; 25] = [
    ("GET", "/nnrf-disc/v1/nf-instances", "?supi ?gpsi ?tai", ""),
    ("POST", "/oauth2/token", "", "/access_token"),
    (
        "POST",
        "/nausf-auth/v1/ue-authentications",
        "/supiOrSuci /pei /resynchronizationInfo/rand /resynchronizationInfo/auts",
        "/5gAuthData/rand /5gAuthData/autn /5gAuthData/hxresStar",
    ),
    ("PUT", "/nausf-auth/v1/ue-authentications/{authCtxId}/5g-aka-confirmation", "/resStar", "/supi /kseaf"),
    ("POST", "/nausf-auth/v1/ue-authentications/{authCtxId}/eap-session", "/eapPayload", "/eapPayload /kSeaf /supi"),
    ("PUT", "/nudm-uecm/v1/{ueId}/registrations/amf-3gpp-access", "/supi /pei", "/supi /pei"),
    ("PATCH", "/nudm-uecm/v1/{ueId}/registrations/amf-3gpp-access", "/pei", ""),
    ("GET", "/nudm-uecm/v1/{ueId}/registrations/amf-3gpp-access", "", "/supi /pei"),
    ("PUT", "/nudm-uecm/v1/{ueId}/registrations/smf-registrations/{pduSessionId}", "", ""),
    ("DELETE", "/nudm-uecm/v1/{ueId}/registrations/smf-registrations/{pduSessionId}", "", ""),
    ("GET", "/nudm-sdm/v2/{supi}", "", "/amData/gpsis"),
    ("GET", "/nudm-sdm/v2/{supi}/am-data", "", "/gpsis"),
    ("GET", "/nudm-sdm/v2/{supi}/nssai", "", ""),
    ("GET", "/nudm-sdm/v2/{supi}/smf-select-data", "", ""),
    ("GET", "/nudm-sdm/v2/{supi}/ue-context-in-smf-data", "", ""),
    ("GET", "/nudm-sdm/v2/{supi}/sm-data", "", ""),
    ("POST", "/nudm-sdm/v2/{ueId}/sdm-subscriptions", "", ""),
    ("PATCH", "/nudm-sdm/v2/{ueId}/sdm-subscriptions/{subscriptionId}", "", ""),
    ("DELETE", "/nudm-sdm/v2/{ueId}/sdm-subscriptions/{subscriptionId}", "", ""),
    (
        "POST",
        "/nsmf-pdusession/v1/pdu-sessions",
        "/supi /pei /gpsi /chargingId /ueLocation /n1SmInfoFromUe/data",
        "/gpsi /ueIpv4Address /ueIpv6Prefix /homeProvidedChargingId /n1SmInfoToUe/data",
    ),
    (
        "POST",
        "/nsmf-pdusession/v1/pdu-sessions/{pduSessionRef}/modify",
        "/pei /ueLocation /n1SmInfoFromUe/data",
        "/n1SmInfoToUe/data",
    ),
    ("POST", "/nsmf-pdusession/v1/pdu-sessions/{pduSessionRef}/release", "/ueLocation", ""),
    ("POST", "/npcf-ue-policy-control/v1/policies", "/supi /gpsi /pei", ""),
    ("GET", "/nnssf-nsselection/v2/network-slice-information", "?tai", ""),
    ("POST", "/nsmsf-sms/v2/ue-contexts/{supi}/sendsms", "/gpsi /pei /ueLocation /smsPayload/data", ""),
];

/// The mappings of the IEs whose types are `encrypted`.
pub(crate) fn own_mappings(encrypted: &[DataType]) -> Vec<ApiIeMapping> {
    let mapping = |(method, path, request, response): Placement| {
        let variables = path.split('/').filter(|segment| matches!(*segment, "{supi}" | "{ueId}"));
        let request = ["authorization"].into_iter().chain(variables).chain(request.split_whitespace());
        let requests = leaves(request).filter_map(|ie| {
            let (info, name) = describe(&ie, encrypted)?;
            Some(IeInfo { req_ie: Some(name), ..info })
        });
        let responses = leaves(response.split_whitespace()).filter_map(|ie| {
            let (info, name) = describe(&ie, encrypted)?;
            Some(IeInfo { rsp_ie: Some(name), ..info })
        });
        ApiIeMapping {
            api_signature: ApiSignature::Uri(format!("{{apiRoot}}{path}")),
            api_method: method.to_owned(),
            ie_list: requests.chain(responses).collect(),
        }
    };
    PLACEMENTS.into_iter().map(mapping).collect()
}

fn leaves<'a>(ies: impl Iterator<Item = &'a str>) -> impl Iterator<Item = String> {
    ies.flat_map(|ie| match ie {
        UE_LOCATION => LOCATION_LEAVES.map(|leaf| format!("{ie}{leaf}")).to_vec(),
        _ => vec![ie.to_owned()],
    })
}

/// The location and type of an IE of the table, and its name on the wire, if its type is encrypted.
fn describe(ie: &str, encrypted: &[DataType]) -> Option<(IeInfo, String)> {
    let location = match ie.chars().next()? {
        '{' => "URI_PATH",
        '?' => "URI_PARAM",
        '/' if ie.ends_with("/data") => "MULTIPART_BINARY",
        '/' => "BODY",
        _ => "HEADER",
    };
    let kind = ie.split('/').find_map(type_of_name).unwrap_or(DataType::Other);
    let info = IeInfo { ie_loc: location.to_owned(), ie_type: kind.name().to_owned(), ..IeInfo::default() };
    encrypted.contains(&kind).then(|| (info, ie.trim_start_matches('?').to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_binary_parts_lack_a_type_of_their_own() {
        for info in own_mappings(&DataType::ALL).iter().flat_map(|mapping| &mapping.ie_list) {
            assert_eq!(info.ie_type == "OTHER", info.ie_loc == "MULTIPART_BINARY", "{info:?}");
        }
    }
}
