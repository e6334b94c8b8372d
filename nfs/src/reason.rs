use std::fmt;

use sbi_common::flow::Reason;

/// What an AMF, SMF or UDM decided while serving a request.
#[derive(Debug)]
pub(crate) enum Decision {
    HomeRouted { smf: String },
    LocalBreakout,
    Repeated,
    Collided,
    InboundError { peer: &'static str, status: u16 },
    RemoteError,
    Displaced { amf: String },
    Outdated,
}

impl Reason for Decision {
    fn code(&self) -> &'static str {
        match self {
            Self::HomeRouted { .. } => "home-routed",
            Self::LocalBreakout => "local-breakout",
            Self::Repeated => "repeated-create",
            Self::Collided => "session-collision",
            Self::InboundError { .. } => "inbound-server-error",
            Self::RemoteError => "remote-error",
            Self::Displaced { .. } => "amf-displaced",
            Self::Outdated => "outdated-notification",
        }
    }

    fn clause(&self) -> &'static str {
        match self {
            Self::HomeRouted { .. } => "TS 23.502 4.3.2.2.2",
            Self::LocalBreakout => "TS 23.502 4.3.2.2.1",
            Self::Repeated => "5.2.8",
            Self::Collided => "TS 29.502 5.2.2.2.1",
            Self::InboundError { .. } => "6.4.2.1",
            Self::RemoteError => "TS 29.502 6.1.7.1",
            Self::Displaced { .. } => "TS 29.503 5.3.2.3",
            Self::Outdated => "6.5.3.2",
        }
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::HomeRouted { smf } => write!(f, "acted as V-SMF: the AMF named {smf} as the H-SMF"),
            Self::LocalBreakout => f.write_str("anchored a roamer's session here: the AMF named no H-SMF"),
            Self::Repeated => f.write_str("kept the session that its set had already made for this request"),
            Self::Collided => f.write_str("released the UE's older session with the same id"),
            Self::InboundError { peer, status } => write!(f, "answered 502: the {peer} answered {status}"),
            Self::RemoteError => f.write_str("passed on the H-SMF's error, marked as remote"),
            Self::Displaced { amf } => write!(f, "will tell {amf} that the UE has registered elsewhere"),
            Self::Outdated => f.write_str("changed nothing: what the notification is about has ended or been replaced"),
        }
    }
}
