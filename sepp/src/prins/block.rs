//! DataToIntegrityProtectBlock: a message as the JWE's `aad` holds it (TS 29.573 6.2.5.2).

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::Rejection;

/// The attribute of a reference to an encrypted value, then TS 33.501's spelling of it.
pub(super) const INDEX_NAMES: [&str; 2] = ["encBlockIndex", "encBlockIdx"];

/// The `authorizedIpxId` of a message that no IPX carries.
pub(super) const NO_IPX: &str = "NULL";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Block<'a> {
    pub(crate) meta_data: MetaData,
    #[serde(borrow)]
    pub(crate) request_line: Option<RequestLine<'a>>,
    pub(crate) status_line: Option<String>,
    #[serde(borrow, default)]
    pub(crate) headers: Vec<Header<'a>>,
    #[serde(borrow, default)]
    pub(crate) payload: Vec<Payload<'a>>,
}

impl<'a> Block<'a> {
    pub(crate) fn parse(visible: &'a str) -> Result<Self, Rejection> {
        serde_json::from_str(visible).map_err(|error| Rejection::Malformed(format!("in aad, {error}")))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct MetaData {
    /// The id that the receiving SEPP chose.
    pub(crate) n32f_context_id: String,
    pub(crate) message_id: String,
    authorized_ipx_id: Option<String>,
}

impl MetaData {
    pub(super) fn authorized_ipx(&self) -> Option<&str> {
        self.authorized_ipx_id.as_deref().filter(|id| *id != NO_IPX)
    }
}

#[derive(PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct RequestLine<'a> {
    #[serde(borrow)]
    pub(crate) method: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) scheme: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) authority: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) path: Cow<'a, str>,
    pub(crate) query_fragment: Option<String>,
}

#[derive(Deserialize)]
pub(crate) struct Header<'a> {
    #[serde(borrow)]
    pub(crate) header: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) value: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Payload<'a> {
    #[serde(borrow)]
    pub(crate) ie_path: Cow<'a, str>,
    pub(crate) ie_value_location: Location,
    #[serde(borrow)]
    pub(crate) value: &'a RawValue,
}

/// The IeLocation of a payload entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(crate) enum Location {
    Body,
    MultipartBinary,
    /// Our own value: content that is not JSON, whole and in base64.
    OpaqueBody,
}

impl Location {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Body => "BODY",
            Self::MultipartBinary => "MULTIPART_BINARY",
            Self::OpaqueBody => "OPAQUE_BODY",
        }
    }
}

/// The index, if this JSON text is an IndexToEncryptedValue.
pub(super) fn reference(value: &str) -> Option<usize> {
    #[derive(Deserialize)]
    struct Reference {
        #[serde(rename = "encBlockIndex", alias = "encBlockIdx")]
        index: usize,
    }

    if !value.starts_with('{') {
        return None;
    }
    serde_json::from_str(value).ok().map(|Reference { index }| index)
}

/// The values of a DataToIntegrityProtectAndCipherBlock.
pub(super) fn secrets(plaintext: &str) -> Result<Vec<&RawValue>, Rejection> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Secrets<'a> {
        #[serde(borrow, default)]
        data_to_encrypt: Vec<&'a RawValue>,
    }

    if plaintext.is_empty() {
        return Ok(Vec::new());
    }
    let secrets: Secrets =
        serde_json::from_str(plaintext).map_err(|_| Rejection::Undecipherable("its plaintext is not dataToEncrypt"))?;
    Ok(secrets.data_to_encrypt)
}
