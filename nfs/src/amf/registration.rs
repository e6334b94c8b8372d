//! Registration and deregistration (TS 23.502 4.2.2.2.2, 4.2.2.3).

use http::{
    Method, StatusCode,
    header::{ETAG, IF_NONE_MATCH},
};
use sbi_common::{
    Problem, Resource,
    ids::{PlmnId, Priority, Supi},
    message,
};
use serde_json::json;

use super::{
    Amf, Completed,
    context::{DataSets, Profile, UeContext},
};
use crate::{
    cause, peer,
    priority::{self, Step},
    ue::{Class, UeCommand},
    wire::{self, features},
};

impl Amf {
    pub(super) async fn register(&self, command: &UeCommand, old: Option<UeContext>) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let here = self.node.plmn();
        let class = command.class.unwrap_or_default();
        let home = wire::home_of(supi, here, &self.config.partners)?;
        let mut epoch = chrono::Utc::now().timestamp_micros();
        if let Some(old) = &old {
            // Another member's clock may be ahead of this one's.
            epoch = epoch.max(old.epoch + 1);
            // A session whose SMF cannot be reached stays in the context, to be released later.
            let _ = self.release_all(supi, old).await;
        }

        let _ongoing = self.ongoing.begin(supi);
        let mut body = json!({
            "amfInstanceId": self.node.instance_id(),
            "deregCallbackUri": self.callback_uri(supi, format_args!("deregistration/{epoch}")),
            "ratType": wire::RAT,
            "initialRegistrationInd": true,
            "supportedFeatures": features::uecm(),
        });
        self.identify(&mut body);
        if class == Class::Emergency {
            body["emergencyRegistrationInd"] = true.into();
        }
        let udm = peer::udm("nudm-uecm", supi, home);
        let path = format!("/nudm-uecm/v1/{supi}/registrations/amf-3gpp-access");
        let sent = self.node.request(Method::PUT, &udm, &path).json(&body).with_callback_binding().send().await;
        let registration = peer::accepted(sent)?.resource()?;

        if let Err(problem) = self.complete(supi, home, class, epoch, &registration).await {
            // The UDM has been told of a registration that will not exist.
            let _ = self.purge(&registration, priority::of(class, Step::Ending)).await;
            let _ = self.remove(supi, epoch).await;
            return Err(problem);
        }
        let place = if home == here { "at home" } else { "as a roamer" };
        Ok((format!("registered in {here} {place}"), None))
    }

    async fn complete(
        &self,
        supi: &Supi,
        home: PlmnId,
        class: Class,
        epoch: i64,
        registration: &Resource,
    ) -> Result<(), Problem> {
        let profile =
            self.fetch_profile(supi, home, None, priority::of(class, Step::Continuing)).await?.unwrap_or_default();
        let class = if profile.mps { Class::Mps } else { class };
        let body = json!({
            "nfInstanceId": self.node.instance_id(),
            "implicitUnsubscribe": true,
            "uniqueSubscription": true,
            "callbackReference": self.callback_uri(supi, format_args!("data-change")),
            "monitoredResourceUris": (["am-data", "smf-select-data"].map(|name| format!("/nudm-sdm/v2/{supi}/{name}"))),
            "plmnId": self.node.plmn(),
            "supportedFeatures": features::sdm(),
        });
        let udm = peer::udm("nudm-sdm", supi, home);
        let path = format!("/nudm-sdm/v2/{supi}/sdm-subscriptions");
        let request = self.node.request(Method::POST, &udm, &path).json(&body).with_callback_binding();
        let sdm_subscription =
            peer::accepted(request.priority(priority::of(class, Step::Completing)).send().await)?.resource()?;

        let registration = registration.clone();
        let sessions = Default::default();
        let new = UeContext { epoch, class, home, registration, sdm_subscription, profile, sessions };
        let store = |context: &mut Option<UeContext>| {
            // Sessions that could not be released stay, so that a later procedure can try again.
            let sessions = context.take().map(|old| old.sessions).unwrap_or_default();
            *context = Some(UeContext { sessions, ..new.clone() });
            Ok(())
        };
        self.contexts.update(supi.as_str(), store).await
    }

    /// The UE's subscription data, or none if it still has the tag `known`.
    pub(super) async fn fetch_profile(
        &self,
        supi: &Supi,
        home: PlmnId,
        known: Option<&str>,
        priority: Priority,
    ) -> Result<Option<Profile>, Problem> {
        let query = wire::query([("plmn-id", json!(self.node.plmn()).to_string())]);
        let udm = peer::udm("nudm-sdm", supi, home);
        let path = format!("/nudm-sdm/v2/{supi}{query}&dataset-names=AM,SMF_SEL");
        let mut request = self.node.request(Method::GET, &udm, &path).priority(priority);
        if let Some(etag) = known {
            request = request.header(IF_NONE_MATCH, etag);
        }
        let reply = request.send().await?;
        if reply.status() == StatusCode::NOT_MODIFIED {
            return Ok(None);
        }
        let reply = reply.ok()?;
        let etag = message::header_text(reply.headers(), ETAG).map(str::to_owned);
        Ok(Some(reply.json::<DataSets>()?.into_profile(etag)))
    }

    /// The context goes last, so that after any failure another try finds all that is left to undo.
    pub(super) async fn deregister(&self, supi: &Supi, context: Option<UeContext>) -> Result<Completed, Problem> {
        let Some(context) = context else {
            return Ok((format!("was not registered in {}", self.node.plmn()), None));
        };
        self.release_all(supi, &context).await?;
        peer::ended(self.node.request(Method::DELETE, &context.sdm_subscription, "").send().await)?;
        self.purge(&context.registration, sbi_common::call::priority()).await?;
        self.remove(supi, context.epoch).await?;
        Ok((format!("deregistered from {}", self.node.plmn()), None))
    }

    async fn purge(&self, registration: &Resource, priority: Priority) -> Result<(), Problem> {
        let body = json!({ "guami": self.guami(), "purgeFlag": true }).to_string();
        let request = self.node.request(Method::PATCH, registration, "").body("application/merge-patch+json", body);
        match peer::ended(request.priority(priority).send().await) {
            // The UE has registered elsewhere, which has ended this registration too.
            Err(problem) if problem.is(cause::INVALID_GUAMI) => Ok(()),
            result => result,
        }
    }

    /// Removes the context, unless it is newer than `epoch` or is all that remembers a session.
    pub(super) async fn remove(&self, supi: &Supi, epoch: i64) -> Result<(), Problem> {
        let remove = |context: &mut Option<UeContext>| {
            Ok::<_, Problem>(context.take_if(|it| it.epoch <= epoch && it.sessions.is_empty()))
        };
        if let Some(removed) = self.contexts.update(supi.as_str(), remove).await? {
            self.node.forget(&removed.registration);
            self.node.forget(&removed.sdm_subscription);
        }
        Ok(())
    }
}
