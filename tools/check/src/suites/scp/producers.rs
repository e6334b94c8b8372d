//! Mock UDMs for an SCP to discover, at a real NRF or at a mock one that the request names.

use std::{rc::Rc, sync::Arc, time::Duration};

use parking_lot::Mutex;
use sbi_common::{
    Request, Response,
    ids::{NfInstanceId, NfType},
};
use serde_json::{Value, json};

use crate::{
    exchange::{Call, Exchange, Verdict, items, json_of, reply, skip},
    mock::Mock,
    session::Run,
    suites::nf::{self, Nf, merged, needs_several_nfs},
};

pub(super) const TARGET: &str = "3gpp-sbi-target-apiroot";
pub(super) const RESOURCE: &str = "/nudm-sdm/v2/imsi-001019999999999/am-data";
pub(super) const COLLECTION: &str = "/nudm-sdm/v2/imsi-001019999999999/sdm-subscriptions";

/// How long the mock NRF's results are valid, with a margin.
const VALIDITY: Duration = Duration::from_millis(1200);

pub(super) fn ok() -> Response {
    reply(200, &[], Some(json!({ "from": "sbilab-check" })))
}

pub(super) fn refusal(status: u16, cause: &str, headers: &[(&'static str, &str)]) -> Response {
    reply(status, headers, Some(json!({ "status": status, "cause": cause })))
}

pub(super) struct Producer {
    pub(super) id: NfInstanceId,
    pub(super) url: String,
    /// None if it is down.
    mock: Option<Rc<Mock>>,
}

impl Producer {
    pub(super) fn received(&self) -> Vec<Request> {
        self.mock.as_ref().map(|mock| mock.received()).unwrap_or_default()
    }
}

/// The producers of one case. They are an NF set of their own.
pub(super) struct Producers<'a> {
    run: &'a Run<'a>,
    pub(super) set: String,
    /// The mock NRF, unless the user has named a real one.
    pub(super) nrf: Option<Rc<Mock>>,
    profiles: Arc<Mutex<Vec<Value>>>,
    /// The producers of earlier cases.
    earlier: Vec<Rc<Mock>>,
}

impl<'a> Producers<'a> {
    pub(super) async fn new(run: &'a Run<'a>) -> Verdict<Self> {
        if run.session.options.nrf.is_none() {
            return Self::at_mock_nrf(run).await;
        }
        if run.session.requester.credentials.is_some() {
            // An NRF may take an SCP's word only for a kind of consumer that has registered.
            needs_several_nfs(run)?;
            Nf::new(run, run.session.requester.nf_type.clone())?.register(json!({})).await?;
        }
        Ok(Self {
            run,
            set: new_set(run),
            nrf: None,
            profiles: Arc::default(),
            earlier: run.session.producers.borrow().clone(),
        })
    }

    pub(super) async fn at_mock_nrf(run: &'a Run<'a>) -> Verdict<Self> {
        let profiles = Arc::<Mutex<Vec<Value>>>::default();
        let offered = profiles.clone();
        let nrf = run.mock(move |request| search(&offered.lock(), request)).await?;
        Ok(Self { run, set: new_set(run), nrf: Some(nrf), profiles, earlier: run.session.producers.borrow().clone() })
    }

    /// A producer that answers 200.
    pub(super) async fn add(&self, in_profile: Value, in_service: Value) -> Verdict<Producer> {
        self.add_answering(ok(), in_profile, in_service).await
    }

    pub(super) async fn add_answering(
        &self,
        answer: Response,
        in_profile: Value,
        in_service: Value,
    ) -> Verdict<Producer> {
        let mock = self.run.mock(move |_| answer.clone()).await?;
        self.run.session.producers.borrow_mut().push(mock.clone());
        self.offer(mock.port, Some(mock), in_profile, in_service).await
    }

    /// A producer that must not be chosen. Its priority is the better one, to tempt an SCP that overlooks a factor.
    pub(super) async fn add_decoy(&self, in_profile: Value, in_service: Value) -> Verdict<Producer> {
        self.add(merged(json!({ "priority": 65534 }), in_profile), in_service).await
    }

    pub(super) async fn add_unreachable(&self) -> Verdict<Producer> {
        self.offer(self.run.closed_port()?, None, json!({}), json!({})).await
    }

    async fn offer(
        &self,
        port: u16,
        mock: Option<Rc<Mock>>,
        in_profile: Value,
        in_service: Value,
    ) -> Verdict<Producer> {
        let site = &self.run.session.site;
        let service = merged(nf::service(site, "nudm-sdm", 2, port), in_service);
        let mut in_profile = merged(json!({ "nfSetIdList": [self.set], "nfServices": [service] }), in_profile);
        // A default notification's callback is given as a path, since the port is not known before.
        if let Some(Value::String(callback)) = in_profile.pointer_mut("/defaultNotificationSubscriptions/0/callbackUri")
        {
            callback.insert_str(0, &site.url(port));
        }
        let id = if self.nrf.is_some() {
            let id = NfInstanceId::random();
            self.profiles.lock().push(merged(nf::profile(site, id, &NfType::UDM, Value::Null), in_profile));
            id
        } else {
            let nf = Nf::new(self.run, NfType::UDM)?;
            if nf.fqdn.as_ref().is_some_and(|fqdn| *fqdn != site.host) {
                return skip("a profile must have the certificate's FQDN, so the mocks need that name as --mock-host");
            }
            nf.register(in_profile).await?;
            nf.id
        };
        Ok(Producer { id, url: site.url(port), mock })
    }

    /// Adds the headers of delegated discovery, which the case may then override.
    pub(super) fn delegated(&self, call: Call) -> Call {
        let call = call
            .header("3gpp-sbi-discovery-target-nf-type", "UDM")
            .header("3gpp-sbi-discovery-requester-nf-type", &self.run.session.requester.nf_type);
        let call = if call.path.starts_with("/nudm-sdm") {
            call.header("3gpp-sbi-discovery-service-names", "nudm-sdm")
        } else {
            call
        };
        match &self.nrf {
            Some(nrf) => call.header("3gpp-sbi-nrf-uri", nrf_uri(&nrf.url)),
            // This keeps the SCP away from the real UDMs at a real NRF.
            None => call.header("3gpp-sbi-discovery-target-nf-set-id", &self.set),
        }
    }

    pub(super) fn get(&self) -> Call {
        self.delegated(Call::get(RESOURCE))
    }

    /// Sends a request for which the SCP must discover. To use the NRF that it names is only a "should".
    pub(super) async fn send(&self, call: Call) -> Verdict<Exchange> {
        let obeys_nrf_uri = &self.run.session.obeys_nrf_uri;
        let has_discovered = || self.nrf.as_ref().is_none_or(|nrf| nrf.received().iter().any(is_discovery));
        let mut answer = self.send_afresh(call.clone()).await?;
        if answer.is_none() || !has_discovered() && obeys_nrf_uri.get() {
            // The SCP may still have the producers of the last case in its cache.
            tokio::time::sleep(VALIDITY).await;
            answer = self.send_afresh(call).await?;
        }
        let Some(answer) = answer else {
            return skip("the SCP still uses a producer of an earlier case; restart it and run this one with --only");
        };
        if !has_discovered() {
            let hint = if self.run.session.options.nrf.is_none() { "; name its own with --nrf" } else { "" };
            let answer = answer.summary();
            return skip(format_args!("the SCP answered {answer} without asking the NRF in 3gpp-Sbi-Nrf-Uri{hint}"));
        }
        obeys_nrf_uri.set(obeys_nrf_uri.get() || self.nrf.is_some());
        Ok(answer)
    }

    /// The answer, unless the request went to a producer of an earlier case.
    async fn send_afresh(&self, call: Call) -> Verdict<Option<Exchange>> {
        let strays = || self.earlier.iter().map(|mock| mock.received().len()).sum::<usize>();
        let before = strays();
        let answer = self.run.send(call).await?;
        Ok((strays() == before).then_some(answer))
    }

    /// Sends a request that must succeed at `producer`. The exchange has what arrived there.
    pub(super) async fn expect_served(&self, call: Call, producer: &Producer) -> Verdict<Exchange> {
        let before = producer.received().len();
        let answer = self.send(call).await?;
        let answer = Exchange { at_mock: producer.received().get(before).cloned(), ..answer };
        answer.expect_status(&[200, 201, 204])?;
        answer.expect(
            answer.at_mock.is_some(),
            format_args!("the request to go to {} at {}", producer.id, producer.url),
        )?;
        Ok(answer)
    }
}

pub(super) fn nrf_uri(root: &str) -> String {
    format!("nnrf-disc: \"{root}/nnrf-disc/v1\"")
}

pub(super) fn is_discovery(request: &Request) -> bool {
    request.uri().path() == nf::DISCOVERY
}

pub(super) fn new_set(run: &Run) -> String {
    let labels = run.session.options.plmn.map_or_else(|| "mnc001.mcc001".to_owned(), |plmn| plmn.labels());
    format!("setcheck{:08x}.udmset.5gc.{labels}", fastrand::u32(..))
}

/// The mock NRF applies the factors that the cases use, so an SCP may either pass them on or apply them itself.
fn search(profiles: &[Value], request: &Request) -> Response {
    if !is_discovery(request) {
        return refusal(404, "RESOURCE_URI_STRUCTURE_NOT_FOUND", &[]);
    }
    let matches = |profile: &&Value| {
        let service = &profile["nfServices"][0];
        form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).all(|(name, value)| match &*name {
            "target-nf-type" => value == "UDM",
            "target-nf-instance-id" => profile["nfInstanceId"] == *value,
            "target-nf-set-id" => items(&profile["nfSetIdList"]).any(|set| *set == *value),
            "service-names" => value.split(',').any(|name| service["serviceName"] == name),
            "required-features" => service["supportedFeatures"] == *value,
            "snssais" => {
                items(&json_of(value.as_bytes())).any(|slice| items(&profile["sNssais"]).any(|it| it == slice))
            }
            "notification-type" => profile["defaultNotificationSubscriptions"][0]["notificationType"] == *value,
            _ => true,
        })
    };
    let found: Vec<_> = profiles.iter().filter(matches).collect();
    reply(200, &[("cache-control", "max-age=1")], Some(json!({ "validityPeriod": 1, "nfInstances": found })))
}
