//! Registration and deregistration (TS 23.502 4.2.2.2.2, 4.2.2.3).

use http::{
    Method, StatusCode,
    header::{ETAG, IF_NONE_MATCH},
};
use sbi_common::{
    Problem, Resource,
    ids::{NfType, PlmnId, Priority, Supi},
    message,
};
use serde_json::json;

use super::{Amf, Completed, context::UeContext, subscription::DataSets};
use crate::{
    cause, peer,
    priority::{self, Step},
    sdm::{self, Expiry, Renewals},
    ue::{Class, Procedure, UeCommand},
    wire::{self, features},
};

impl Amf {
    pub(super) async fn register(&self, command: &UeCommand, old: Option<UeContext>) -> Result<Completed, Problem> {
        let supi = &command.supi;
        let here = self.node.plmn();
        let class = command.class.unwrap_or_default();
        let home = wire::home_of(supi, here, &self.config.partners)?;
        let is_initial = command.procedure != Procedure::Move;
        let mut epoch = chrono::Utc::now().timestamp_micros();
        if let Some(old) = &old {
            // Another member's clock may be ahead of this one's.
            epoch = epoch.max(old.epoch + 1);
        }
        if let Some(old) = old.as_ref().filter(|_| is_initial) {
            // A session whose SMF cannot be reached stays in the context, to be released later.
            let _ = self.release_all(supi, old).await;
        }

        // Step 14a.
        let _ongoing = self.ongoing.begin(supi);
        let mut body = json!({
            "amfInstanceId": self.node.instance_id(),
            "deregCallbackUri": self.callback_uri(supi, format_args!("deregistration/{epoch}"), home, &NfType::UDM),
            "ratType": wire::RAT,
            "initialRegistrationInd": is_initial,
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

    /// Steps 14b and 14c: the subscription data and a subscription to its changes. Then the context is stored.
    async fn complete(
        &self,
        supi: &Supi,
        home: PlmnId,
        class: Class,
        epoch: i64,
        registration: &Resource,
    ) -> Result<(), Problem> {
        let fetched = self.fetch_data(supi, home, None, priority::of(class, Step::Continuing)).await?;
        let (data, etag) = fetched.unwrap_or_default();
        self.check_access(&data, home, class)?;
        let profile = data.into_profile(etag);
        let class = if profile.mps { Class::Mps } else { class };
        let (sdm_subscription, expiry) = self.subscribe(supi, home, priority::of(class, Step::Completing)).await?;

        let new = UeContext {
            epoch,
            class,
            home,
            gave_tickets: true,
            registration: registration.clone(),
            sdm_subscription,
            profile,
            sessions: Default::default(),
            last_failure: None,
            admission: Default::default(),
        };
        let store = |context: &mut Option<UeContext>| {
            // Sessions that could not be released stay, so that a later procedure can try again.
            let sessions = context.take().map(|old| old.sessions).unwrap_or_default();
            *context = Some(UeContext { sessions, ..new.clone() });
            Ok::<_, Problem>(())
        };
        self.contexts.update(supi.as_str(), store).await?;
        if let Some(expiry) = expiry {
            self.database.write(Renewals::schedule(supi.as_str(), expiry)).await?;
            self.renewals.scheduled(expiry);
        }
        Ok(())
    }

    /// The UE's subscription data and its tag, or none if it still has the tag `known`.
    pub(super) async fn fetch_data(
        &self,
        supi: &Supi,
        home: PlmnId,
        known: Option<&str>,
        priority: Priority,
    ) -> Result<Option<(DataSets, Option<String>)>, Problem> {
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
        let data: DataSets = peer::read(&self.node, "UDM", &reply)?.json;
        if data.has_odd_slice_key() {
            let what = "subscribedSnssaiInfos has a key that is not written like 1 or 1-000001";
            peer::tolerate(&self.node, "UDM", &reply, what, "TS 29.571 5.4.4.2")?;
        }
        data.ignored().into_iter().for_each(|attribute| peer::note_ignored(&self.node, &reply, attribute));
        Ok(Some((data, message::header_text(reply.headers(), ETAG).map(str::to_owned))))
    }

    /// No restriction applies to an emergency (TS 23.501 5.16.4.3).
    pub(super) fn check_access(&self, data: &DataSets, home: PlmnId, class: Class) -> Result<(), Problem> {
        if class == Class::Emergency { Ok(()) } else { data.check_access(home != self.node.plmn()) }
    }

    async fn subscribe(&self, supi: &Supi, home: PlmnId, priority: Priority) -> Result<(Resource, Expiry), Problem> {
        let body = json!({
            "nfInstanceId": self.node.instance_id(),
            "implicitUnsubscribe": true,
            "uniqueSubscription": true,
            "callbackReference": self.callback_uri(supi, format_args!("data-change"), home, &NfType::UDM),
            "monitoredResourceUris": (["am-data", "smf-select-data"].map(|name| format!("/nudm-sdm/v2/{supi}/{name}"))),
            "plmnId": self.node.plmn(),
            "supportedFeatures": features::sdm(),
        });
        sdm::subscribe(&self.node, supi, home, &body, priority).await
    }

    /// Renews a UE's SDM subscription, if the UE is still registered.
    pub(super) async fn renew(&self, supi: &Supi) -> Result<Expiry, Problem> {
        let Some(context) = self.context(supi).await? else { return Ok(None) };
        if let Some(expiry) = sdm::extend(&self.node, &context.sdm_subscription).await? {
            return Ok(Some(expiry));
        }
        let (subscription, expiry) = self.subscribe(supi, context.home, Priority::default()).await?;
        self.store_sdm_subscription(supi, context.epoch, &subscription).await?;
        Ok(expiry)
    }

    pub(super) async fn store_sdm_subscription(&self, supi: &Supi, epoch: i64, new: &Resource) -> Result<(), Problem> {
        let store = |context: &mut UeContext| {
            if context.epoch == epoch {
                context.sdm_subscription = new.clone();
            }
            Ok(())
        };
        self.edit(supi, store).await
    }

    /// The context goes last, so that after any failure another try finds all that is left to undo.
    pub(super) async fn deregister(&self, supi: &Supi, context: Option<UeContext>) -> Result<Completed, Problem> {
        let Some(context) = context else {
            return Ok((format!("was not registered in {}", self.node.plmn()), None));
        };
        self.release_all(supi, &context).await?;
        self.end_admission(&context.admission).await?;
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
