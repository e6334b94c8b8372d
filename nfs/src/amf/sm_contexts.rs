//! The AMF's requests about a session's SM context (TS 29.502 5.2.2.2 to 5.2.2.4).

use http::{Method, StatusCode};
use sbi_common::{
    Cause, Discovery, Problem,
    client::Reply,
    ids::{NfType, Priority, Supi},
    ngap::{Transfer, TransferType},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Amf,
    context::{Session, UeContext},
    radio,
};
use crate::{
    cause, dnn,
    payload::{PartRef, Payload},
    peer,
    ue::Route,
    wire::{self, features},
};

const SERVICE: &str = "nsmf-pdusession";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SmContextUpdatedData {
    n1_sm_msg: Option<PartRef>,
    n2_sm_info: Option<PartRef>,
    n2_sm_info_type: Option<String>,
}

impl Amf {
    /// Create SM Context, whose URI is then stored. The SMF's set answers a repeat with the context
    /// that it already has.
    pub(super) async fn create(&self, supi: &Supi, context: &UeContext, session: &mut Session) -> Result<(), Problem> {
        let is_subscribed = context.profile.allows(session.slice, &session.dnn);
        let slice = context.admission.slices.serving(session.slice);
        let mut body = json!({
            "supi": supi,
            "pduSessionId": session.id,
            "dnn": session.dnn,
            "sNssai": slice,
            "servingNetwork": self.node.plmn(),
            "requestType": if session.is_emergency() { "INITIAL_EMERGENCY_REQUEST" } else { "INITIAL_REQUEST" },
            "selMode": if is_subscribed { "VERIFIED" } else { "UE_DNN_NOT_VERIFIED" },
            "anType": wire::ACCESS,
            "ratType": wire::RAT,
            "supportedFeatures": features::pdu_session(),
        });
        self.add_location(&mut body);
        self.name_serving_amf(&mut body, supi, session);
        if session.route != Route::NonRoaming {
            body["hplmnSnssai"] = json!(session.slice);
        }
        // No SMF need serve what is not subscribed. Any can refuse it, with the cause and a 5GSM reject.
        let mut smf = Discovery::service(SERVICE);
        if session.route == Route::HomeRouted {
            body["dnn"] = dnn::full(&session.dnn, context.home).into();
            self.name_home_smfs(&mut body, context, session).await?;
            smf = smf.snssai(slice);
        } else if is_subscribed || session.is_emergency() {
            smf = smf.snssai(slice).dnn(&session.dnn);
        }
        let n1 = radio::establishment_request(session.id, session.transaction(), session.requested_type);
        let parts = Payload::from(n1).attach_to_sm_context(&mut body);
        let request = self.node.request(Method::POST, &smf, "/nsmf-pdusession/v1/sm-contexts");
        let reply = peer::accepted(request.related(&body, parts).with_callback_binding().send().await)?;
        session.sm_context = Some(peer::created(&self.node, "SMF", &reply)?);
        session.served_by = self.node.instance_id();
        self.save_sm_context(supi, session).await
    }

    async fn save_sm_context(&self, supi: &Supi, session: &Session) -> Result<(), Problem> {
        let save = |stored: &mut Session| {
            stored.sm_context.clone_from(&session.sm_context);
            stored.served_by = session.served_by;
        };
        self.save(supi, session, save).await
    }

    fn add_location(&self, body: &mut Value) {
        body["ueLocation"] = radio::location(self.node.plmn());
        body["ueTimeZone"] = "+00:00".into();
    }

    /// Names this member as the session's serving AMF.
    fn name_serving_amf(&self, body: &mut Value, supi: &Supi, session: &Session) {
        body["servingNfId"] = json!(self.node.instance_id());
        body["smContextStatusUri"] = self
            .callback_uri(
                supi,
                format_args!("sessions/{}/{}", session.id, session.token),
                self.node.plmn(),
                &NfType::SMF,
            )
            .into();
        self.identify(body);
    }

    async fn name_home_smfs(&self, body: &mut Value, context: &UeContext, session: &Session) -> Result<(), Problem> {
        let factors = Discovery::service(SERVICE).plmn(context.home).snssai(session.slice).dnn(&session.dnn);
        let found = self.node.select(&factors).await?;
        let uris = Vec::from_iter(found.iter().map(|(root, _)| format!("{root}/{SERVICE}/v1")));
        let Some((first, others)) = uris.split_first() else {
            return Err(Problem::new(
                Cause::NF_DISCOVERY_FAILURE,
                format!("{} has no SMF for {}", context.home, session.dnn),
            ));
        };
        body["hSmfUri"] = json!(first);
        if let Some((_, Some(id))) = found.first() {
            body["hSmfId"] = json!(id);
        }
        if !others.is_empty() {
            body["additionalHsmfUri"] = json!(others);
        }
        Ok(())
    }

    /// If the member that asked for the SM context stopped before it could store the answer, asking
    /// again is the way to learn it.
    pub(super) async fn learn_sm_context(
        &self,
        supi: &Supi,
        context: &UeContext,
        session: &mut Session,
    ) -> Result<(), Problem> {
        if session.sm_context.is_some() { Ok(()) } else { self.create(supi, context, session).await }
    }

    /// Update SM Context, with `body` and what the UE or the RAN says. Gives what the SMF has for them.
    pub(super) async fn update(
        &self,
        supi: &Supi,
        session: &mut Session,
        mut body: Value,
        payload: &Payload,
        priority: Priority,
    ) -> Result<Payload, Problem> {
        let Some(mut sm_context) = session.sm_context.clone() else {
            return Err(Problem::new(cause::CONTEXT_NOT_FOUND, "the SMF has yet to give the session's SM context"));
        };
        let mut request = self.node.request(Method::POST, &sm_context, "/modify").priority(priority);
        let is_taking_over = session.served_by != self.node.instance_id();
        if is_taking_over {
            self.name_serving_amf(&mut body, supi, session);
            request = request.with_callback_binding();
        }
        self.add_location(&mut body);
        let parts = payload.attach_to_sm_context(&mut body);
        let reply = peer::accepted(request.related(&body, parts).send().await)?;
        if self.node.follow(&mut sm_context, &reply) || is_taking_over {
            session.sm_context = Some(sm_context);
            session.served_by = self.node.instance_id();
            // The update may have ended the session, whose status notification can come first.
            peer::allow_gone(self.save_sm_context(supi, session).await)?;
        }
        self.read_commands(&reply)
    }

    fn read_commands(&self, reply: &Reply) -> Result<Payload, Problem> {
        if reply.status() == StatusCode::NO_CONTENT || reply.body().is_empty() {
            return Ok(Payload::default());
        }
        let updated = peer::read::<SmContextUpdatedData>(&self.node, "SMF", reply)?;
        let data = &updated.json;
        let n1 = data.n1_sm_msg.as_ref().map(|n1| n1.n1(&updated.parts, "/n1SmMsg")).transpose()?;
        let mut n2 = None;
        if let Some((kind, reference)) =
            data.n2_sm_info_type.as_deref().and_then(TransferType::named).zip(data.n2_sm_info.as_ref())
        {
            // The RAN can answer from the type alone.
            n2 = Some(
                Transfer::decode(kind, reference.content(&updated.parts, "/n2SmInfo")?).unwrap_or(Transfer::new(kind)),
            );
        }
        Ok(Payload { n1, n2 })
    }

    /// Passes on the RAN's and the UE's answers to `commands`, each in an update of its own.
    pub(super) async fn answer(
        &self,
        supi: &Supi,
        session: &mut Session,
        commands: &Payload,
        priority: Priority,
    ) -> Result<(), Problem> {
        for answer in radio::answers(commands, &session.grant.unwrap_or_default(), session.token) {
            self.update(supi, session, json!({}), &answer, priority).await?;
        }
        Ok(())
    }

    /// Release SM Context.
    pub(super) async fn release_sm_context(&self, session: &Session, priority: Priority) -> Result<(), Problem> {
        let Some(sm_context) = &session.sm_context else { return Ok(()) };
        let mut body = json!({});
        self.add_location(&mut body);
        peer::ended(self.node.request(Method::POST, sm_context, "/release").json(&body).priority(priority).send().await)
    }
}
