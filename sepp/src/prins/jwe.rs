//! The body of n32f-process: a flattened JWE (RFC 7516 7.2.2) and what IPXs appended to it.

use std::borrow::Cow;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64URL};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{
    Rejection,
    jws::{Jws, decode_json},
    keys::{FlowKey, Sealer},
};
use crate::policy::Suite;

const TAG_LEN: usize = 16;

/// N32fReformattedReqMsg and N32fReformattedRspMsg, which are alike.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Envelope<'a> {
    #[serde(borrow)]
    pub(crate) reformatted_data: Jwe<'a>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) modifications_block: Vec<Jws>,
}

/// FlatJweJson; every member is base64url.
#[derive(Serialize, Deserialize)]
pub(crate) struct Jwe<'a> {
    #[serde(borrow)]
    protected: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) aad: Cow<'a, str>,
    #[serde(borrow)]
    iv: Cow<'a, str>,
    #[serde(borrow)]
    ciphertext: Cow<'a, str>,
    #[serde(borrow)]
    pub(crate) tag: Cow<'a, str>,
}

impl<'a> Envelope<'a> {
    /// The envelope, and its `aad` decoded: the part of the message that anyone on the path can read.
    pub(crate) fn parse(body: &'a [u8]) -> Result<(Self, String), Rejection> {
        let envelope: Self = serde_json::from_slice(body).map_err(|error| Rejection::Malformed(error.to_string()))?;
        let visible =
            BASE64URL.decode(&*envelope.reformatted_data.aad).ok().and_then(|aad| String::from_utf8(aad).ok());
        Ok((envelope, visible.ok_or_else(|| Rejection::Malformed("aad is not text in base64url".to_owned()))?))
    }
}

/// The JOSE header of a suite, encoded.
pub(super) fn header(suite: Suite) -> String {
    BASE64URL.encode(json!({ "alg": "dir", "enc": suite.name() }).to_string())
}

/// An envelope in which `visible` is integrity protected and `secret` is encrypted too.
pub(super) fn seal(sealer: &Sealer, header: &str, visible: &str, secret: &str) -> Option<String> {
    let mut associated = String::with_capacity(header.len() + visible.len() * 4 / 3 + 4);
    associated.extend([header, "."]);
    BASE64URL.encode_string(visible, &mut associated);
    let mut data = secret.as_bytes().to_vec();
    let (nonce, tag) = sealer.seal(associated.as_bytes(), &mut data)?;

    // Written by hand because base64url needs no escaping, which a serializer would search it for.
    let mut body = String::with_capacity(associated.len() + data.len() * 4 / 3 + 128);
    body.extend([r#"{"reformattedData":{"protected":""#, header, r#"","aad":""#, &associated[header.len() + 1..]]);
    for (member, bytes) in [("iv", &nonce[..]), ("ciphertext", &data), ("tag", tag.as_ref())] {
        body.extend([r#"",""#, member, r#"":""#]);
        BASE64URL.encode_string(bytes, &mut body);
    }
    body.push_str(r#""}}"#);
    Some(body)
}

impl Jwe<'_> {
    /// The sequence number and the plaintext. `header` is what [`header`] gives for the agreed suite.
    pub(super) fn open(&self, key: &FlowKey, suite: Suite, header: &str) -> Result<(u32, String), Rejection> {
        if self.protected != header && !self.names(suite) {
            return Err(Rejection::Undecipherable("its JOSE header is not `dir` with the agreed suite"));
        }
        let decode = |text: &str| BASE64URL.decode(text).map_err(|_| Rejection::Altered);
        let nonce = decode(&self.iv)?;
        let mut data = decode(&self.ciphertext)?;
        let tag = decode(&self.tag)?;
        if tag.len() != TAG_LEN {
            return Err(Rejection::Altered);
        }
        data.extend(tag);
        let associated = [&*self.protected, ".", &*self.aad].concat();
        let sequence = key.open(&nonce, associated.as_bytes(), &mut data).map_err(|_| Rejection::Altered)?;
        let secret = String::from_utf8(data).map_err(|_| Rejection::Undecipherable("its plaintext is not text"))?;
        Ok((sequence, secret))
    }

    fn names(&self, suite: Suite) -> bool {
        decode_json(&self.protected).is_some_and(|header: Value| {
            header["alg"] == "dir"
                && header["enc"] == suite.name()
                && header["zip"].is_null()
                && header["crit"].is_null()
        })
    }
}
