//! Subscriptions, and the notifications that come of them.

use std::{rc::Rc, time::Duration};

use chrono::{DateTime, SecondsFormat, TimeDelta, Utc};
use http::Method;
use sbi_common::{
    Request,
    ids::{NfInstanceId, NfType},
};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::search::{other_type, shows_authorization};
use crate::{
    case::{Case, case},
    exchange::{Call, Exchange, OrSkip, Verdict, json_of, reply, skip},
    mock::Mock,
    session::Run,
    suites::nf::{Nf, merged, replace},
};

const SUBSCRIPTIONS: &str = "/nnrf-nfm/v1/subscriptions";
const SUBSCRIBE: &str = "TS 29.510 5.2.2.5.2";
const NOTIFY: &str = "TS 29.510 5.2.2.6.2";
const UNSUBSCRIBE: &str = "TS 29.510 5.2.2.7.2";

/// How long after another subscriber has heard of a change a notification of it is still looked for.
const GRACE: Duration = Duration::from_millis(300);

pub(super) const CASES: &[Case] = &[
    case!("subscribe.created", SUBSCRIBE, "A subscription gets 201, an id and a validity", async |run| {
        let answer = Subscriber::try_new(run, json!({})).await?.answer;
        answer.expect_status(&[201])?;
        answer.expect(answer.json["subscriptionId"].is_string(), "a subscriptionId")?;
        answer.expect(validity_of(&answer).is_some(), "a validityTime")
    }),
    case!("subscribe.id", "TS 29.510 6.1.6.2.16", "A local subscription's id has no hyphen", async |run| {
        let answer = Subscriber::new(run, json!({})).await?.answer;
        let id = answer.json["subscriptionId"].as_str().unwrap_or_default();
        let is_plmn = |digits: &str| matches!(digits.len(), 5 | 6) && digits.bytes().all(|byte| byte.is_ascii_digit());
        let own_part = id.split_once('-').filter(|(prefix, _)| is_plmn(prefix)).map_or(id, |(_, rest)| rest);
        answer.expect(!own_part.contains('-'), "a subscriptionId with a hyphen only after the digits of a PLMN")
    }),
    case!("subscribe.location", "TS 29.510 6.1.3.4.3.1", "The 201 has the subscription's URI", async |run| {
        let Subscriber { answer, path, .. } = Subscriber::new(run, json!({})).await?;
        answer.expect(answer.header("location").ends_with(&path), format_args!("a Location that ends with {path}"))
    }),
    case!("subscribe.no-callback", SUBSCRIBE, "A subscription with no callback gets 400", async |run| {
        let mut data = subscription(run, "");
        data.as_object_mut().map(|data| data.shift_remove("nfStatusNotificationUri"));
        post(run, &data).await?.0.expect_problem(400, &[])
    }),
    case!("subscribe.renew", "TS 29.510 5.2.2.5.6", "A subscription can be extended", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let patch = json!([replace("/validityTime", after(3600))]).to_string();
        let answer =
            run.send(Call::new(Method::PATCH, subscriber.path).body("application/json-patch+json", patch)).await?;
        answer.expect_status(&[204, 200])?;
        answer.expect(answer.status() == 204 || validity_of(&answer).is_some(), "the new validityTime in the 200")
    }),
    case!("subscribe.expiry", SUBSCRIBE, "A subscription that has expired hears nothing", async |run| {
        let subscriber = Subscriber::new(run, json!({ "validityTime": after(2) })).await?;
        let left = validity_of(&subscriber.answer).map(|end| (end - Utc::now()).to_std().unwrap_or_default());
        let Some(left) = left.filter(|left| left.as_secs() < 5) else {
            return skip("the NRF grants no validity short enough to wait for");
        };
        // A second is allowed for the difference between the two clocks.
        sleep(left + Duration::from_secs(1)).await;
        subscriber.expect_silence(run, "whose validityTime has passed").await
    }),
    case!("unsubscribe.removed", UNSUBSCRIBE, "After a DELETE no notification comes", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        run.send(Call::new(Method::DELETE, &subscriber.path)).await?.expect_status(&[204])?;
        subscriber.expect_silence(run, "which was deleted").await
    }),
    case!("unsubscribe.unknown", UNSUBSCRIBE, "Deleting an unknown subscription gets 404", async |run| {
        let path = format!("{SUBSCRIPTIONS}/{:016x}", fastrand::u64(..));
        run.send(Call::new(Method::DELETE, path)).await?.expect_problem(404, &[])
    }),
    case!("notify.registered", NOTIFY, "A registration is notified with the profile", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let nf = Nf::registered(run, json!({})).await?;
        let (told, data) = subscriber.told(run, &nf, "NF_REGISTERED").await?;
        told.expect(nf.is(&data["nfProfile"]["nfInstanceId"]), "the new profile as nfProfile")
    }),
    case!("notify.changed", NOTIFY, "A change is notified with the new data", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let nf = Nf::registered(run, json!({ "capacity": 1 })).await?;
        nf.register(json!({ "capacity": 4242 })).await?;
        let (told, data) = subscriber.told(run, &nf, "NF_PROFILE_CHANGED").await?;
        let has_it = data["nfProfile"]["capacity"] == 4242 || data["profileChanges"].to_string().contains("4242");
        told.expect(has_it, "the new capacity in nfProfile or profileChanges")
    }),
    case!("notify.deregistered", NOTIFY, "A deregistration is notified", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let nf = Nf::registered(run, json!({})).await?;
        nf.delete().await?.expect_status(&[204]).or_skip("the NF did not deregister")?;
        subscriber.told(run, &nf, "NF_DEREGISTERED").await.map(drop)
    }),
    case!("notify.no-authorization", NOTIFY, "A notification does not show whom an NF admits", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let nf = Nf::registered(run, json!({ "allowedNfTypes": [run.session.requester.nf_type] })).await?;
        let (told, data) = subscriber.told(run, &nf, "NF_REGISTERED").await.or_skip("no notification came")?;
        told.expect(!shows_authorization(&data["nfProfile"]), "a profile without allowedNfTypes")
    }),
    case!("notify.condition", SUBSCRIBE, "An NF outside the condition is not notified", async |run| {
        let subscriber =
            Subscriber::new(run, json!({ "subscrCond": { "nfInstanceId": NfInstanceId::random() } })).await?;
        subscriber.expect_silence(run, "which is about another instance").await
    }),
    case!("notify.events", "TS 29.510 6.1.6.2.16", "Only the events asked for are notified", async |run| {
        let subscriber = Subscriber::new(run, json!({ "reqNotifEvents": ["NF_DEREGISTERED"] })).await?;
        subscriber.expect_silence(run, "which asks only for NF_DEREGISTERED").await
    }),
    case!("notify.not-allowed", SUBSCRIBE, "An NF that bars the subscriber is not notified", async |run| {
        let subscriber = Subscriber::new(run, json!({})).await?;
        let closed = Nf::registered(run, json!({ "allowedNfTypes": [other_type(run)] })).await?;
        sleep(GRACE).await;
        subscriber.expect_nothing_about(&closed, "whose reqNfType the NF does not allow")
    }),
];

struct Subscriber {
    mock: Rc<Mock>,
    /// The request that subscribed, and its answer.
    answer: Exchange,
    path: String,
}

impl Subscriber {
    /// Subscribes to the type of the check's producers, unless `more` has another condition.
    async fn try_new(run: &Run<'_>, more: Value) -> Verdict<Self> {
        let mock = run.mock(|_| reply(204, &[], None)).await?;
        // An NRF may take a second subscription with the same callback path for a repetition of the first.
        let callback = format!("{}/notify/{}", mock.url, mock.port);
        let (answer, path) = post(run, &merged(subscription(run, &callback), more)).await?;
        Ok(Self { mock, answer, path })
    }

    async fn new(run: &Run<'_>, more: Value) -> Verdict<Self> {
        let subscribing = Self::try_new(run, more).await;
        subscribing
            .and_then(|it| it.answer.expect_status(&[200, 201]).map(|()| it))
            .or_skip("the subscription was not made")
    }

    fn with_notification(&self, notification: Option<Request>) -> Exchange {
        Exchange { at_mock: notification, ..self.answer.clone() }
    }

    /// The subscription with the notification of an event, and that notification's data.
    async fn told(&self, run: &Run<'_>, nf: &Nf<'_>, event: &str) -> Verdict<(Exchange, Value)> {
        let is_it = |request: &Request| is_about(request, nf) && json_of(request.body())["event"] == event;
        let limit = run.session.options.timeout;
        let Some(notification) = timeout(limit, self.mock.wait_for(is_it)).await.ok().flatten() else {
            let last = self.mock.received().pop();
            let hint = if last.is_none() { " (nothing came: can the NRF reach it?)" } else { "" };
            let expected =
                format!("{event} with the nfInstanceUri of {} at {} within {limit:?}{hint}", nf.id, self.mock.url);
            return Err(self.with_notification(last).failure(expected));
        };
        let data = json_of(notification.body());
        Ok((self.with_notification(Some(notification)), data))
    }

    /// Registers an NF, of which a second subscriber must hear and this one must not.
    async fn expect_silence(&self, run: &Run<'_>, why: &str) -> Verdict {
        let witness = Self::new(run, json!({})).await?;
        let nf = Nf::registered(run, json!({})).await?;
        witness.told(run, &nf, "NF_REGISTERED").await.or_skip("another subscriber heard nothing either")?;
        sleep(GRACE).await;
        self.expect_nothing_about(&nf, why)
    }

    fn expect_nothing_about(&self, nf: &Nf, why: &str) -> Verdict {
        let unwanted = self.mock.received().into_iter().find(|request| is_about(request, nf));
        let is_silent = unwanted.is_none();
        self.with_notification(unwanted).expect(is_silent, format_args!("no notification for this subscription, {why}"))
    }
}

fn subscription(run: &Run, callback: &str) -> Value {
    json!({
        "nfStatusNotificationUri": callback,
        "reqNfType": run.session.requester.nf_type,
        "subscrCond": { "nfType": run.session.identities.type_or(NfType::UDM) },
        // Should the check be killed, the subscription does not last long.
        "validityTime": after(600),
    })
}

/// The answer, and the path of what it created.
async fn post(run: &Run<'_>, data: &Value) -> Verdict<(Exchange, String)> {
    let answer = run.send(Call::new(Method::POST, SUBSCRIPTIONS).json(data)).await?;
    // Only the id is taken from the answer, so that a Location cannot lead the check to another host or resource.
    let location = answer.header("location");
    let id = answer.json["subscriptionId"].as_str().or(location.rsplit('/').next()).unwrap_or_default();
    let path = format!("{SUBSCRIPTIONS}/{id}");
    if answer.is_success() && !id.is_empty() && !id.contains(['/', '?', '.']) {
        run.delete_later(&run.session.client, &path);
    }
    Ok((answer, path))
}

fn is_about(notification: &Request, nf: &Nf) -> bool {
    nf.is(&json_of(notification.body())["nfInstanceUri"])
}

fn after(seconds: i64) -> String {
    (Utc::now() + TimeDelta::seconds(seconds)).to_rfc3339_opts(SecondsFormat::Millis, true)
}

fn validity_of(answer: &Exchange) -> Option<DateTime<Utc>> {
    answer.json["validityTime"].as_str()?.parse().ok()
}
