use std::fmt;

use super::{
    elements::{self, Cause, Flow, Tunnel},
    per::{Malformed, Reader, Writer},
};
use crate::qos::{Ambr, SessionType, UpSecurity};

macro_rules! transfer_types {
    ($($variant:ident = $name:literal $title:literal,)*) => {
        /// The transfers that can be written and read.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum TransferType {
            $(#[doc = $title] $variant,)*
        }

        impl TransferType {
            /// The one that an `n2SmInfoType` or `ngapIeType` names.
            pub fn named(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)*
                    _ => None,
                }
            }

            /// Its name as an `n2SmInfoType` (TS 29.502 6.1.6.3.12).
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl fmt::Display for TransferType {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$variant => $title,)*
                })
            }
        }
    };
}

transfer_types! {
    SetupRequest = "PDU_RES_SETUP_REQ" "PDU session resource setup request",
    SetupResponse = "PDU_RES_SETUP_RSP" "PDU session resource setup response",
    SetupFailure = "PDU_RES_SETUP_FAIL" "PDU session resource setup unsuccessful",
    ModifyRequest = "PDU_RES_MOD_REQ" "PDU session resource modify request",
    ModifyResponse = "PDU_RES_MOD_RSP" "PDU session resource modify response",
    ModifyFailure = "PDU_RES_MOD_FAIL" "PDU session resource modify unsuccessful",
    ReleaseCommand = "PDU_RES_REL_CMD" "PDU session resource release command",
    ReleaseResponse = "PDU_RES_REL_RSP" "PDU session resource release response",
    NotifyReleased = "PDU_RES_NTY_REL" "PDU session resource notify released",
    PathSwitchRequest = "PATH_SWITCH_REQ" "Path switch request",
    PathSwitchAcknowledge = "PATH_SWITCH_REQ_ACK" "Path switch request acknowledge",
    PathSwitchSetupFailure = "PATH_SWITCH_SETUP_FAIL" "Path switch request setup failed",
    HandoverPreparationFailure = "HANDOVER_PREP_FAIL" "Handover preparation unsuccessful",
}

/// Protocol IE ids (TS 38.413 9.4.7).
mod id {
    pub(super) const AMBR: u16 = 130;
    pub(super) const SESSION_TYPE: u16 = 134;
    pub(super) const FLOWS_TO_MODIFY: u16 = 135;
    pub(super) const FLOWS_TO_SET_UP: u16 = 136;
    pub(super) const FLOWS_TO_RELEASE: u16 = 137;
    pub(super) const SECURITY: u16 = 138;
    pub(super) const UPLINK_TUNNEL: u16 = 139;
}

/// What stands for a mandatory tunnel that the caller has not set.
const NO_TUNNEL: Tunnel = Tunnel { address: std::net::IpAddr::V4(std::net::Ipv4Addr::UNSPECIFIED), teid: 0 };
const MAX_FLOWS: usize = 64;

/// A transfer. Its type decides which of the fields it has; what has no field here is skipped when it is read.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer {
    /// Its type.
    pub kind: TransferType,
    /// The sender's end of the N3 tunnel.
    pub tunnel: Option<Tunnel>,
    /// The Session-AMBR.
    pub ambr: Option<Ambr>,
    /// What the session carries.
    pub session_type: Option<SessionType>,
    /// The protection to give. A setup response is written with it as performed, and is read without.
    pub security: Option<UpSecurity>,
    /// Whether the UE can protect the integrity of only 64 kbit/s.
    pub integrity_rate_limited: bool,
    /// The flows to set up or change, or those that the RAN has accepted.
    pub flows: Vec<Flow>,
    /// The flows to release, or those that the RAN could not change.
    pub dropped_flows: Vec<(u8, Cause)>,
    /// Why it failed, or why the session is released.
    pub cause: Option<Cause>,
}

impl Transfer {
    /// A transfer with no fields yet.
    pub fn new(kind: TransferType) -> Self {
        Self {
            kind,
            tunnel: None,
            ambr: None,
            session_type: None,
            security: None,
            integrity_rate_limited: false,
            flows: Vec::new(),
            dropped_flows: Vec::new(),
            cause: None,
        }
    }

    /// Sets the cause.
    #[must_use]
    pub fn with_cause(self, cause: Cause) -> Self {
        Self { cause: Some(cause), ..self }
    }

    /// The octets of the part.
    pub fn encode(&self) -> Vec<u8> {
        Writer::make(|out| self.write(out))
    }

    fn write(&self, out: &mut Writer) {
        let tunnel = self.tunnel.unwrap_or(NO_TUNNEL);
        let cause = self.cause.unwrap_or(Cause::UNSPECIFIED);
        match self.kind {
            TransferType::SetupRequest | TransferType::ModifyRequest => self.write_container(out),
            TransferType::SetupResponse => {
                out.sequence(&[false, self.security.is_some(), false, false]);
                // QosFlowPerTNLInformation.
                out.sequence(&[false]);
                tunnel.write(out);
                write_list(out, &self.flows, |out, flow| flow.write_associated(out));
                self.security.into_iter().for_each(|security| elements::write_security_result(out, security));
            }
            TransferType::ModifyResponse => {
                out.sequence(&[false, false, !self.flows.is_empty(), false, !self.dropped_flows.is_empty(), false]);
                write_list(out, &self.flows, |out, flow| flow.write_accepted(out));
                write_list(out, &self.dropped_flows, elements::write_flow_with_cause);
            }
            TransferType::PathSwitchRequest => {
                out.sequence(&[false; 3]);
                tunnel.write(out);
                write_list(out, &self.flows, |out, flow| flow.write_accepted(out));
            }
            TransferType::PathSwitchAcknowledge => {
                out.sequence(&[self.tunnel.is_some(), false, false]);
                self.tunnel.into_iter().for_each(|tunnel| tunnel.write(out));
            }
            TransferType::ReleaseResponse => out.sequence(&[false]),
            TransferType::SetupFailure | TransferType::ModifyFailure => {
                out.sequence(&[false; 2]);
                cause.write(out);
            }
            TransferType::ReleaseCommand
            | TransferType::NotifyReleased
            | TransferType::PathSwitchSetupFailure
            | TransferType::HandoverPreparationFailure => {
                out.sequence(&[false]);
                cause.write(out);
            }
        }
    }

    /// The two requests are containers of IEs, each with an id and a length, in the order of their tables.
    fn write_container(&self, out: &mut Writer) {
        let mut fields = Vec::new();
        let mut add = |id: u16, write: &dyn Fn(&mut Writer)| fields.push((id, Writer::make(write)));
        self.ambr.inspect(|&ambr| add(id::AMBR, &|out| elements::write_ambr(out, ambr)));
        self.tunnel.inspect(|&tunnel| add(id::UPLINK_TUNNEL, &|out| tunnel.write(out)));
        self.session_type.inspect(|&it| add(id::SESSION_TYPE, &|out| elements::write_session_type(out, it)));
        if let Some(security) = self.security {
            add(id::SECURITY, &|out| elements::write_security(out, security, self.integrity_rate_limited));
        }
        if self.kind == TransferType::SetupRequest {
            add(id::FLOWS_TO_SET_UP, &|out| write_list(out, &self.flows, |out, flow| flow.write_to_set_up(out)));
        } else {
            add(id::FLOWS_TO_MODIFY, &|out| write_list(out, &self.flows, |out, flow| flow.write_to_modify(out)));
        }
        add(id::FLOWS_TO_RELEASE, &|out| write_list(out, &self.dropped_flows, elements::write_flow_with_cause));
        fields.retain(|(_, value)| !value.is_empty());

        out.sequence(&[]);
        out.octets(&(fields.len() as u16).to_be_bytes());
        for (id, value) in fields {
            let criticality_reject = 0;
            out.octets(&id.to_be_bytes());
            out.bits(2, criticality_reject);
            out.open(&value);
        }
    }

    /// Reads a part as a transfer of this type.
    pub fn decode(kind: TransferType, bytes: &[u8]) -> Result<Self, Malformed> {
        let mut transfer = Self::new(kind);
        let input = &mut Reader::new(bytes);
        match kind {
            TransferType::SetupRequest | TransferType::ModifyRequest => {
                let _has_additions = input.flag()?;
                for _ in 0..input.number(2)? {
                    let (id, value) = input.field()?;
                    transfer.take_field(id, &mut Reader::new(value))?;
                }
            }
            TransferType::SetupResponse => {
                input.sequence::<3>()?;
                input.sequence::<0>()?;
                transfer.tunnel = Some(Tunnel::read(input)?);
                transfer.flows = input.list(Flow::read_associated)?;
            }
            TransferType::ModifyResponse => transfer.read_modify_response(input)?,
            TransferType::PathSwitchRequest => {
                let has_more = input.sequence::<2>()?.present.contains(&true);
                transfer.tunnel = Some(Tunnel::read(input)?);
                // The flows come after the optional components, which are not read.
                if !has_more {
                    transfer.flows = input.list(Flow::read_accepted)?;
                }
            }
            TransferType::PathSwitchAcknowledge => {
                let [has_tunnel, _has_security] = input.sequence()?.present;
                transfer.tunnel = has_tunnel.then(|| Tunnel::read(input)).transpose()?;
            }
            TransferType::ReleaseResponse => _ = input.sequence::<0>()?,
            TransferType::SetupFailure | TransferType::ModifyFailure => {
                input.sequence::<1>()?;
                transfer.cause = Some(Cause::read(input)?);
            }
            TransferType::ReleaseCommand
            | TransferType::NotifyReleased
            | TransferType::PathSwitchSetupFailure
            | TransferType::HandoverPreparationFailure => {
                input.sequence::<0>()?;
                transfer.cause = Some(Cause::read(input)?);
            }
        }
        Ok(transfer)
    }

    fn take_field(&mut self, id: u16, input: &mut Reader) -> Result<(), Malformed> {
        match id {
            id::AMBR => self.ambr = Some(elements::read_ambr(input)?),
            id::UPLINK_TUNNEL => self.tunnel = Some(Tunnel::read(input)?),
            id::SESSION_TYPE => self.session_type = Some(elements::read_session_type(input)?),
            id::FLOWS_TO_SET_UP => self.flows = input.list(Flow::read_to_set_up)?,
            id::FLOWS_TO_MODIFY => self.flows = input.list(Flow::read_to_modify)?,
            id::FLOWS_TO_RELEASE => self.dropped_flows = input.list(elements::read_flow_with_cause)?,
            id::SECURITY => {
                let (security, is_rate_limited) = elements::read_security(input)?;
                self.security = Some(security);
                self.integrity_rate_limited = is_rate_limited;
            }
            _ => {}
        }
        Ok(())
    }

    fn read_modify_response(&mut self, input: &mut Reader) -> Result<(), Malformed> {
        let [has_downlink, has_uplink, has_accepted, has_second_node, has_failed] = input.sequence()?.present;
        self.tunnel = has_downlink.then(|| Tunnel::read(input)).transpose()?;
        if has_uplink {
            Tunnel::read(input)?;
        }
        if has_accepted {
            self.flows = input.list(Flow::read_accepted)?;
        }
        if has_failed && has_second_node {
            return Err(Malformed::Unsupported("failed flows behind a second RAN node's tunnel"));
        }
        if has_failed {
            self.dropped_flows = input.list(elements::read_flow_with_cause)?;
        }
        Ok(())
    }
}

/// A SEQUENCE OF 1 to 64 items. An empty list cannot be written, and is left out.
fn write_list<T: Copy>(out: &mut Writer, items: &[T], write: impl Fn(&mut Writer, T)) {
    let items = &items[..items.len().min(MAX_FLOWS)];
    if !items.is_empty() {
        out.bits(6, items.len() as u8 - 1);
        items.iter().for_each(|&item| write(out, item));
    }
}
