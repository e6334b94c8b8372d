//! The N1 and N2 parts of a body, named and decoded for whoever reads a message.

use bytes::Bytes;
use serde_json::Value;

use crate::{
    multipart::{self, Part},
    nas::{self, Message},
    ngap::{self, Transfer, TransferType},
};

/// What a binary part holds.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// `N1` or `N2`.
    pub interface: &'static str,
    /// What the message or transfer is called, such as `PDU session establishment accept`.
    pub name: String,
    /// Its fields, in order. If it could not be read, the one field `not decoded` says why.
    pub fields: Vec<(&'static str, String)>,
}

/// Describes each N1 and N2 part of a multipart body. Any other body has none.
pub fn describe_all(content_type: &str, body: &Bytes) -> Vec<Description> {
    let parts = multipart::parse(content_type, body).unwrap_or_default();
    let Some((root, others)) = parts.split_first() else { return Vec::new() };
    let root = serde_json::from_slice(&root.body).unwrap_or_default();
    others.iter().filter_map(|part| describe(&root, part)).collect()
}

/// Describes a part, if it is 5GS NAS or NGAP. `root` is the body's JSON, which gives an N2 part's type.
pub fn describe(root: &Value, part: &Part) -> Option<Description> {
    let media_type = part.content_type.split(';').next()?.trim();
    if media_type.eq_ignore_ascii_case(nas::MEDIA_TYPE) {
        Some(describe_n1(&part.body))
    } else if media_type.eq_ignore_ascii_case(ngap::MEDIA_TYPE) {
        Some(describe_n2(type_of_n2(root, part).unwrap_or("NGAP"), &part.body))
    } else {
        None
    }
}

/// The type that stands beside the reference to the part, wherever in the JSON that is.
fn type_of_n2<'a>(json: &'a Value, part: &Part) -> Option<&'a str> {
    let pairs = [("n2SmInfo", "n2SmInfoType"), ("n2SmInfoExt1", "n2SmInfoTypeExt1"), ("ngapData", "ngapIeType")];
    let here = pairs
        .into_iter()
        .find(|(reference, _)| json[reference]["contentId"].as_str().is_some_and(|id| part.has_id(id)));
    match here {
        Some((_, kind)) => json[kind].as_str(),
        None => json.as_object()?.values().find_map(|inner| type_of_n2(inner, part)),
    }
}

impl Description {
    fn new(interface: &'static str, name: impl ToString) -> Self {
        Self { interface, name: name.to_string(), fields: Vec::new() }
    }

    /// Adds a field for each value.
    fn with(mut self, field: &'static str, values: impl IntoIterator<Item: ToString>) -> Self {
        self.fields.extend(values.into_iter().map(|value| (field, value.to_string())));
        self
    }
}

fn describe_n1(bytes: &[u8]) -> Description {
    // Between SMFs a part starts with its message type, which no protocol discriminator equals.
    let is_between_smfs = bytes.first().is_some_and(|&first| nas::MessageType(first).name().is_some());
    let decoded = if is_between_smfs { Message::decode_between_smfs(bytes) } else { Message::decode(bytes) };
    let message = match decoded {
        Ok(message) => message,
        Err(error) => return Description::new("N1", "NAS message").with("not decoded", [error]),
    };
    let options = Some(message.options.len()).filter(|&length| length > 0);
    Description::new("N1", message.kind)
        .with("PDU session id", (!is_between_smfs).then_some(message.session_id))
        .with("PTI", (!is_between_smfs).then_some(message.pti))
        .with("cause", message.cause)
        .with("session type", message.session_type)
        .with("SSC mode", message.ssc_mode)
        .with("allowed SSC mode", message.allowed_ssc_modes)
        .with("IPv4 address", message.ipv4)
        .with("IPv6 interface id", message.ipv6_interface_id.map(|id| format!("{id:016x}")))
        .with("DNN", message.dnn)
        .with("slice", message.slice)
        .with("home slice", message.home_slice)
        .with("Session-AMBR", message.ambr)
        .with("QoS rule", message.qos_rules)
        .with("QoS flow", message.qos_flows)
        .with("always on", message.always_on)
        .with("configuration options", options.map(|length| format!("{length} octets")))
}

fn describe_n2(name: &str, bytes: &[u8]) -> Description {
    let Some(kind) = TransferType::named(name) else { return Description::new("N2", name) };
    let description = Description::new("N2", kind);
    let transfer = match Transfer::decode(kind, bytes) {
        Ok(transfer) => transfer,
        Err(error) => return description.with("not decoded", [error]),
    };
    description
        .with("cause", transfer.cause)
        .with("session type", transfer.session_type)
        .with("Session-AMBR", transfer.ambr)
        .with("tunnel", transfer.tunnel)
        .with("integrity protection", transfer.security.map(|security| security.integrity))
        .with("ciphering", transfer.security.map(|security| security.confidentiality))
        .with("QoS flow", transfer.flows)
        .with("dropped QoS flow", transfer.dropped_flows.iter().map(|(qfi, cause)| format!("{qfi}, {cause}")))
}

#[cfg(test)]
pub(crate) mod tests {
    use serde_json::json;

    use super::*;

    pub(crate) fn hex(bytes: &[u8]) -> String {
        bytes.iter().map(|byte| format!("{byte:02x}")).collect()
    }

    pub(crate) fn octets(hex: &str) -> Vec<u8> {
        (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
    }

    #[test]
    fn each_part_is_named_by_its_own_octets_or_by_the_json_that_refers_to_it() {
        let content = json!({ "ngapIeType": "PDU_RES_REL_CMD", "ngapData": { "contentId": "b" } });
        let root = json!({ "n2InfoContainer": { "smInfo": { "n2InfoContent": content } } });
        let (content_type, body) = multipart::encode(&[
            Part::json(root.to_string()),
            Part::binary(nas::MEDIA_TYPE, "a", octets("2e0500d324")),
            Part::binary(ngap::MEDIA_TYPE, "b", octets("10")),
            Part::binary(nas::MEDIA_TYPE, "c", octets("c25932")),
            Part::binary(nas::MEDIA_TYPE, "d", octets("2e05")),
            Part::binary("text/plain", "e", "neither"),
        ]);
        let lines = describe_all(&content_type, &body).into_iter().map(|part| {
            let fields = Vec::from_iter(part.fields.iter().map(|(name, value)| format!("{name} = {value}")));
            format!("{} {}: {}", part.interface, part.name, fields.join("; "))
        });
        let expected = [
            "N1 PDU session release command: PDU session id = 5; PTI = 0; cause = #36 regular deactivation",
            "N2 PDU session resource release command: cause = NAS: normal release",
            "N1 PDU session establishment accept: cause = #50 PDU session type IPv4 only allowed",
            "N1 NAS message: not decoded = the 5GSM message is cut short",
        ];
        assert_eq!(Vec::from_iter(lines), expected);
    }
}
