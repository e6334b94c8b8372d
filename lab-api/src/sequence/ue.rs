//! The simulated UE's lane. The lab has no radio, so these arrows are worked out from the AMF's messages.

use sbi_types::flow::Message;

use super::{Exchange, Kind, Row, UE_LANE};
use crate::{
    naming::{binary_parts, operation},
    text::Tone,
};

const AUTHENTICATE: &str = "Nausf_UEAuthentication_Authenticate";

/// The UE of one trace.
pub(super) struct Ue<'a> {
    amf: &'a str,
    procedure: &'a str,
    /// The index of the AMF's first hop.
    first: usize,
}

fn n1_name(message: &Message) -> Option<String> {
    binary_parts(message).into_iter().find(|part| part.interface == "N1").map(|part| part.name)
}

impl<'a> Ue<'a> {
    /// Only the lab's own AMF records a UE's procedure, so a capture or an external AMF gets no such lane.
    pub(super) fn of(exchanges: &[Exchange<'a>]) -> Option<Self> {
        let first = exchanges.iter().find(|exchange| exchange.hop.parent.is_none())?;
        let procedure = first.hop.procedure.as_deref()?;
        let is_ue = crate::UeProcedure::ALL.iter().any(|known| known.name() == procedure);
        is_ue.then_some(Self { amf: &first.hop.from, procedure, first: first.index })
    }

    pub(super) fn is_amf(&self, node: &str) -> bool {
        node == self.amf
    }

    fn uplink(&self, exchange: &Exchange, name: impl Into<String>) -> Row<'a> {
        Row::new(Kind::Simulated, exchange.index, (UE_LANE, self.amf), name.into(), Tone::Plain)
    }

    fn downlink(&self, exchange: &Exchange, name: impl Into<String>) -> Row<'a> {
        Row::new(Kind::Simulated, exchange.index, (self.amf, UE_LANE), name.into(), Tone::Plain)
    }

    fn is_own_call(&self, exchange: &Exchange) -> bool {
        exchange.hop.parent.is_none() && self.is_amf(&exchange.hop.from) && !exchange.is_supporting()
    }

    /// What the UE sent that made the AMF send this request.
    pub(super) fn before_request(&self, exchange: &Exchange) -> Vec<Row<'a>> {
        let opening = match self.procedure {
            _ if exchange.index != self.first => None,
            "register" => Some("Registration request"),
            "move" => Some("Registration request (mobility)"),
            "deregister" => Some("Deregistration request"),
            _ => None,
        };
        let mut names: Vec<String> = opening.into_iter().map(str::to_owned).collect();
        if self.is_own_call(exchange) {
            let is_confirmation =
                exchange.hop.method == "PUT" && operation(exchange.hop).as_deref() == Some(AUTHENTICATE);
            names.extend(is_confirmation.then(|| "Authentication response".to_owned()));
            names.extend(n1_name(&exchange.hop.request));
        }
        names.into_iter().map(|name| self.uplink(exchange, name)).collect()
    }

    /// The N1 message that the AMF passed on from a request that it accepted.
    pub(super) fn after_request(&self, exchange: &Exchange) -> Option<Row<'a>> {
        let is_delivered = self.is_amf(exchange.to) && !exchange.hop.failed();
        Some(self.downlink(exchange, n1_name(&exchange.hop.request).filter(|_| is_delivered)?))
    }

    /// What the AMF told the UE once it had this response.
    pub(super) fn after_response(&self, exchange: &Exchange) -> Option<Row<'a>> {
        let hop = Some(exchange.hop).filter(|_| self.is_own_call(exchange))?;
        let is_challenge = hop.status == Some(201) && operation(hop).as_deref() == Some(AUTHENTICATE);
        let name = if is_challenge { Some("Authentication request".to_owned()) } else { n1_name(&hop.response) };
        Some(self.downlink(exchange, name?))
    }

    /// How a registration or deregistration ended, and when. If the hops do not tell, there is no such row.
    pub(super) fn closing(&self, exchanges: &[Exchange]) -> Option<(u64, Row<'a>)> {
        let calls: Vec<_> = exchanges.iter().filter(|exchange| self.is_own_call(exchange)).collect();
        let named = |name: &'static str| calls.iter().filter(move |call| operation(call.hop).as_deref() == Some(name));
        let succeeded = |name| named(name).any(|call| !call.hop.failed());
        let was_refused = |name| named(name).next_back().is_some_and(|call| call.hop.failed());
        let needed = [
            AUTHENTICATE,
            "Nudm_UECM_Registration",
            "Nudm_SDM_Get",
            "Nnssf_NSSelection_Get",
            "Npcf_AMPolicyControl_Create",
        ];
        let last = calls.last()?;
        // An emergency registration can be accepted although the UDM refuses it.
        let is_emergency = crate::naming::priority_meaning(last.hop.priority) == "emergency";
        let name = match self.procedure {
            "register" | "move" if needed.into_iter().any(was_refused) => {
                (!is_emergency).then_some("Registration reject")?
            }
            "register" | "move" if succeeded("Nudm_SDM_Subscribe") && !succeeded("Nudm_UECM_Deregistration") => {
                "Registration accept"
            }
            "deregister" if succeeded("Nudm_UECM_Deregistration") => "Deregistration accept",
            _ => return None,
        };
        Some((last.hop.start_us.saturating_add(last.hop.duration_us), self.downlink(last, name)))
    }
}
