//! The messages of the `call` command, which every node has.

use serde::{Deserialize, Serialize};

use crate::flow::Message;

/// An SBI request for a node to send with its own certificate, token and routing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Call {
    /// The HTTP method.
    pub method: String,
    /// An absolute URI, or a path such as `/nudm-sdm/v2/imsi-…/am-data`, whose producer is then
    /// discovered by the service name and any `3gpp-Sbi-Discovery-*` headers.
    pub url: String,
    /// Headers and body. A body with no Content-Type is taken for JSON.
    #[serde(default)]
    pub request: Message,
}

impl Call {
    /// A request with no headers or body.
    pub fn new(method: impl Into<String>, url: impl Into<String>) -> Self {
        Self { method: method.into(), url: url.into(), request: Message::default() }
    }
}

/// What came of a [`Call`]. If no response came, it holds the error that the node made of that.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CallOutcome {
    /// The trace, which is always recorded.
    pub trace: String,
    /// The status.
    pub status: u16,
    /// The response.
    pub response: Message,
    /// Why no response came.
    pub error: Option<String>,
}
