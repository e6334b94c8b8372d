//! The N1 and N2 parts of a message, and the references to them in its JSON.

use sbi_common::{
    Problem,
    multipart::Part,
    nas::{self, Message, MessageType},
    ngap::{self, Transfer, TransferType},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{cause, wire};

/// RefToBinaryData.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct PartRef {
    content_id: String,
}

const N1: &str = "n1";
const N2: &str = "n2";

impl PartRef {
    fn to(id: &str) -> Self {
        Self { content_id: id.into() }
    }

    /// The part's content. `pointer` is where this reference was.
    pub(crate) fn content<'a>(&self, parts: &'a [Part], pointer: &str) -> Result<&'a [u8], Problem> {
        let part = parts.iter().find(|part| part.has_id(&self.content_id));
        part.map(|part| &part.body[..]).ok_or_else(|| wire::incorrect(pointer, "no part has that Content-Id"))
    }

    /// The 5GSM message in the part.
    pub(crate) fn n1(&self, parts: &[Part], pointer: &str) -> Result<Message, Problem> {
        Message::decode(self.content(parts, pointer)?).map_err(n1_error)
    }

    /// The same for a part that one SMF has sent another.
    pub(crate) fn n1_between_smfs(&self, parts: &[Part], pointer: &str) -> Result<Message, Problem> {
        Message::decode_between_smfs(self.content(parts, pointer)?).map_err(n1_error)
    }
}

fn n1_error(error: nas::Malformed) -> Problem {
    Problem::new(cause::N1_SM_ERROR, error.to_string())
}

/// N1MessageContainer.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct N1Container {
    pub(crate) n1_message_class: String,
    pub(crate) n1_message_content: PartRef,
}

/// What goes between an SMF and the UE and its RAN, by way of the AMF.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Payload {
    pub(crate) n1: Option<Message>,
    pub(crate) n2: Option<Transfer>,
}

impl From<Message> for Payload {
    fn from(n1: Message) -> Self {
        Self { n1: Some(n1), n2: None }
    }
}

impl From<Transfer> for Payload {
    fn from(n2: Transfer) -> Self {
        Self { n1: None, n2: Some(n2) }
    }
}

impl Payload {
    pub(crate) fn has_n1(&self, kind: MessageType) -> bool {
        self.n1.as_ref().is_some_and(|n1| n1.kind == kind)
    }

    pub(crate) fn n2_of(&self, kind: TransferType) -> Option<&Transfer> {
        self.n2.as_ref().filter(|n2| n2.kind == kind)
    }

    fn parts(&self) -> Vec<Part> {
        let n1 = self.n1.iter().map(|n1| Part::binary(nas::MEDIA_TYPE, N1, n1.encode()));
        let n2 = self.n2.iter().map(|n2| Part::binary(ngap::MEDIA_TYPE, N2, n2.encode()));
        n1.chain(n2).collect()
    }

    /// Refers to the parts in the body of an operation on an SM context, and gives them.
    pub(crate) fn attach_to_sm_context(&self, body: &mut Value) -> Vec<Part> {
        if self.n1.is_some() {
            body["n1SmMsg"] = json!(PartRef::to(N1));
        }
        if let Some(n2) = &self.n2 {
            body["n2SmInfo"] = json!(PartRef::to(N2));
            body["n2SmInfoType"] = n2.kind.name().into();
        }
        self.parts()
    }

    /// The same for the body of an N1N2MessageTransfer, which already has its `pduSessionId`.
    pub(crate) fn attach_to_transfer(&self, body: &mut Value, slice: sbi_common::ids::Snssai) -> Vec<Part> {
        if self.n1.is_some() {
            body["n1MessageContainer"] = json!({ "n1MessageClass": "SM", "n1MessageContent": PartRef::to(N1) });
        }
        if let Some(n2) = &self.n2 {
            let content = json!({ "ngapIeType": n2.kind.name(), "ngapData": PartRef::to(N2) });
            let info = json!({ "pduSessionId": body["pduSessionId"], "n2InfoContent": content, "sNssai": slice });
            body["n2InfoContainer"] = json!({ "n2InformationClass": "SM", "smInfo": info });
        }
        self.parts()
    }
}

/// Refers to a message for another SMF under `attribute`, and gives its part.
pub(crate) fn attach_between_smfs(body: &mut Value, attribute: &str, n1: &Message) -> Vec<Part> {
    body[attribute] = json!(PartRef::to(N1));
    vec![Part::binary(nas::MEDIA_TYPE, N1, n1.encode_between_smfs())]
}
