use crate::{Cause, Problem};

/// Why a request got no response. It tells whether the peer may have acted on it (5.2.8).
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// No connection could be made, so nothing was sent.
    #[error("{0}")]
    Connect(String),
    /// The peer did not process it: REFUSED_STREAM, or beyond a GOAWAY.
    #[error("the stream was refused")]
    Refused,
    /// Overload control kept it from being sent.
    #[error("withheld because {0}")]
    Withheld(String),
    /// The connection or stream broke after it was sent.
    #[error("{0}")]
    Broken(String),
    /// No response came in time.
    #[error("no response came in time")]
    TimedOut,
}

impl SendError {
    /// Whether the peer may have acted on the request.
    pub fn may_be_processed(&self) -> bool {
        matches!(self, Self::Broken(_) | Self::TimedOut)
    }
}

impl From<SendError> for Problem {
    fn from(error: SendError) -> Self {
        let withheld = matches!(error, SendError::Withheld(_));
        Problem::new(if withheld { Cause::NF_CONGESTION } else { Cause::TARGET_NF_NOT_REACHABLE }, error.to_string())
    }
}
