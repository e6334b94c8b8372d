//! N1N2MessageTransfer (TS 29.518 5.2.2.3.1). A simulated UE is always connected, and it and its RAN
//! know only session management.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    routing::post,
};
use sbi_common::{
    Problem, call, event,
    features::SupportedFeatures,
    ids::Supi,
    multipart::Part,
    nas::{Message, MessageType},
    ngap::{Transfer, TransferType},
    server::Json,
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Amf,
    context::{Session, UeContext},
    radio,
};
use crate::{
    cause,
    payload::{N1Container, PartRef, Payload},
    priority,
    quirks::Mended,
    wire::{self, features},
};

pub(super) fn routes() -> Router<Arc<Amf>> {
    Router::new().route("/ue-contexts/{ue}/n1-n2-messages", post(transfer))
}

/// N1N2MessageTransferReqData. Its other attributes are about paging, which a connected UE never needs.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TransferRequest {
    n1_message_container: Option<N1Container>,
    n2_info_container: Option<N2Container>,
    mt_data: Option<PartRef>,
    pdu_session_id: Option<u8>,
    supported_features: Option<SupportedFeatures>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct N2Container {
    n2_information_class: String,
    sm_info: Option<SmInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SmInfo {
    pdu_session_id: u8,
    n2_info_content: Option<N2Content>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct N2Content {
    ngap_ie_type: String,
    ngap_data: PartRef,
}

fn unsupported(what: std::fmt::Arguments) -> Problem {
    Problem::new(cause::UNSPECIFIED, format!("the simulated UE and RAN do not support {what}"))
}

impl TransferRequest {
    fn n1(&self, parts: &[Part]) -> Result<Option<Message>, Problem> {
        const CONTENT: &str = "/n1MessageContainer/n1MessageContent";
        let Some(container) = &self.n1_message_container else { return Ok(None) };
        match container.n1_message_class.as_str() {
            "SM" => {}
            "LPP" => return Err(Problem::new(cause::UE_WITHOUT_N1_LPP_SUPPORT, "the simulated UE has no positioning")),
            class => return Err(unsupported(format_args!("the N1 class {class:.20}"))),
        }
        let bytes = container.n1_message_content.content(parts, CONTENT)?;
        let message = Message::decode(bytes).map_err(|error| wire::incorrect(CONTENT, error))?;
        match message.kind {
            MessageType::ESTABLISHMENT_ACCEPT
            | MessageType::ESTABLISHMENT_REJECT
            | MessageType::MODIFICATION_COMMAND
            | MessageType::MODIFICATION_REJECT
            | MessageType::RELEASE_COMMAND
            | MessageType::RELEASE_REJECT
            | MessageType::STATUS => Ok(Some(message)),
            other => Err(unsupported(format_args!("being sent a {other}"))),
        }
    }

    fn n2(&self, parts: &[Part]) -> Result<Option<Transfer>, Problem> {
        const CONTENT: &str = "/n2InfoContainer/smInfo/n2InfoContent";
        let Some(container) = &self.n2_info_container else { return Ok(None) };
        if container.n2_information_class != "SM" {
            return Err(unsupported(format_args!("the N2 class {:.20}", container.n2_information_class)));
        }
        let content = wire::needed(container.sm_info.as_ref().and_then(|info| info.n2_info_content.as_ref()), CONTENT)?;
        let commands = [TransferType::SetupRequest, TransferType::ModifyRequest, TransferType::ReleaseCommand];
        let kind = TransferType::named(&content.ngap_ie_type).filter(|kind| commands.contains(kind));
        let kind = kind.ok_or_else(|| unsupported(format_args!("{:.40}", content.ngap_ie_type)))?;
        // An AMF does not read what it passes on, and the N1 message tells the RAN enough to answer.
        Transfer::decode(kind, content.ngap_data.content(parts, CONTENT)?).map(Some).or_else(|error| {
            call::finding(format!("a {} was not read: {error}", kind.name()), "TS 38.413 9.3.4");
            Ok(Some(Transfer::new(kind)))
        })
    }

    fn commands(&self, parts: &[Part]) -> Result<Payload, Problem> {
        if self.mt_data.is_some() {
            return Err(unsupported(format_args!("data over the control plane")));
        }
        let commands = Payload { n1: self.n1(parts)?, n2: self.n2(parts)? };
        wire::needed((commands != Payload::default()).then_some(commands), "/n1MessageContainer")
    }

    fn session_id(&self, n1: Option<&Message>) -> Result<u8, Problem> {
        let of_n2 = self.n2_info_container.as_ref().and_then(|n2| n2.sm_info.as_ref()).map(|info| info.pdu_session_id);
        wire::needed(n1.map(|n1| n1.session_id).or(of_n2).or(self.pdu_session_id), "/pduSessionId")
    }
}

async fn transfer(
    State(amf): State<Arc<Amf>>,
    Path(ue): Path<String>,
    Mended { json: request, parts }: Mended<TransferRequest>,
) -> Result<Json<Value>, Problem> {
    let supi: Supi = ue.parse().map_err(|error| Problem::new(cause::CONTEXT_NOT_FOUND, format!("{error}")))?;
    let commands = match request.commands(&parts) {
        Ok(commands) => commands,
        // That the UE is not here is the more useful answer.
        Err(problem) => return Err(amf.context(&supi).await?.map_or_else(|| amf.unregistered(&supi), |_| problem)),
    };
    let mut session = amf.deliver(&supi, request.session_id(commands.n1.as_ref())?, &commands).await?;

    // The procedure that waits for an accept answers it, since only that knows the SM context yet.
    if !commands.has_n1(MessageType::ESTABLISHMENT_ACCEPT) && !commands.has_n1(MessageType::ESTABLISHMENT_REJECT) {
        let shared = Arc::clone(&amf);
        amf.node.spawn_in_call(async move {
            let amf = shared;
            if let Err(problem) = amf.answer(&supi, &mut session, &commands, priority::later()).await
                && !problem.is(cause::CONTEXT_NOT_FOUND)
            {
                event!(warn: amf.node, supi = supi, "could not give the SMF the answer of {supi}: {problem}");
            }
            if !commands.has_n1(MessageType::RELEASE_COMMAND) {
                let _ = amf.save(&supi, &session, |stored| stored.answered = stored.answered.wrapping_add(1)).await;
            }
        });
    }
    let mut body = json!({ "cause": "N1_N2_TRANSFER_INITIATED" });
    features::agree(&mut body, request.supported_features.as_ref(), &features::communication());
    Ok(Json(body))
}

impl Amf {
    /// Stores what an SMF's message does to a session at the UE and the RAN, and gives the session.
    pub(super) async fn deliver(&self, supi: &Supi, id: u8, commands: &Payload) -> Result<Session, Problem> {
        let unknown = || Problem::new(cause::CONTEXT_NOT_FOUND, format!("{supi} has no such PDU session"));
        let deliver = |context: &mut UeContext| {
            let session = context.sessions.get_mut(&id).ok_or_else(unknown)?;
            let is_own_transaction = commands.n1.as_ref().is_some_and(|n1| n1.pti == session.transaction());
            match &commands.n1 {
                Some(accept) if accept.kind == MessageType::ESTABLISHMENT_ACCEPT => {
                    if !is_own_transaction {
                        return Err(unknown());
                    }
                    // A late accept for a repeated request must not undo a modification since.
                    if session.grant.is_none() {
                        session.grant = Some(radio::grant_of(accept, commands));
                        session.has_radio_resources = commands.n2_of(TransferType::SetupRequest).is_some();
                    }
                }
                Some(command) if command.kind == MessageType::RELEASE_COMMAND => {}
                Some(reject) if reject.kind != MessageType::MODIFICATION_COMMAND => {
                    session.rejected = reject.cause.filter(|_| is_own_transaction);
                }
                _ => {
                    session.rejected = None;
                    session.grant.iter_mut().for_each(|grant| grant.apply(radio::change_of(grant, commands)));
                }
            }
            Ok(session.clone())
        };
        self.edit(supi, deliver).await
    }
}
