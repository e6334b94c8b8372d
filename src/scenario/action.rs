//! What a step can do, and how that becomes a request to the control API.

use std::{collections::BTreeMap, fmt, num::NonZeroU32, time::Duration};

use lab_api::{CallRequest, TrafficChange, UeClass, UeProcedure, UeRequest};
use sbi_common::{
    admin::{Fault, Tampering},
    ids::{Snssai, Supi},
};
use sbilab_nfs::{subscribers::Subscription, udm::SubscriberChange, ue::Traffic};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    files::{Json, Named, Period, Text, unknown},
    matching::{METHODS, strings_of},
};

#[derive(Debug, Clone, Copy)]
pub(super) enum Action<'a> {
    Ue(&'a UeAction),
    Call(&'a CallAction),
    Traffic(&'a TrafficAction),
    Faults(&'a [FaultAction]),
    Subscriber(&'a SubscriberAction),
    Command(&'a CommandAction),
    Wait(Duration),
}

impl Action<'_> {
    pub(super) fn key(self) -> &'static str {
        match self {
            Self::Ue(_) => "ue",
            Self::Call(_) => "call",
            Self::Traffic(_) => "traffic",
            Self::Faults(_) => "fault",
            Self::Subscriber(_) => "subscriber",
            Self::Command(_) => "command",
            Self::Wait(_) => "wait",
        }
    }

    /// Whether something comes back that expectations can look at.
    pub(super) fn has_reply(self) -> bool {
        !matches!(self, Self::Traffic(_) | Self::Faults(_) | Self::Wait(_))
    }
}

impl fmt::Display for Action<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ue(ue) => {
                ue.procedures().try_for_each(|(procedure, supi)| write!(f, "{procedure} {supi}"))?;
                ue.dnn.iter().try_for_each(|dnn| write!(f, " on {dnn}"))?;
                ue.at.iter().try_for_each(|place| write!(f, " at {place}"))
            }
            Self::Call(call) => write!(f, "{} sends {} {}", call.node, call.method(), call.url),
            Self::Traffic(TrafficAction { rate: Some(0.0), .. }) => write!(f, "stop the traffic"),
            Self::Traffic(TrafficAction { rate: Some(rate), .. }) => write!(f, "run {rate} procedures a second"),
            Self::Traffic(_) => write!(f, "change the traffic"),
            Self::Faults(faults) => f.write_str(&faults.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")),
            Self::Subscriber(change) => write!(f, "change the subscription of {}", change.supi),
            Self::Command(command) => write!(f, "run `{}` at {}", command.name, command.node),
            Self::Wait(time) => write!(f, "wait {time:?}"),
        }
    }
}

/// One procedure of one UE: its name as the key, and the SUPI as the value.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct UeAction {
    /// Registers this SUPI.
    register: Option<String>,
    /// Establishes a PDU session for this SUPI.
    connect: Option<String>,
    /// Modifies a PDU session of this SUPI.
    modify: Option<String>,
    /// Releases a PDU session of this SUPI.
    release: Option<String>,
    /// Deregisters this SUPI.
    deregister: Option<String>,
    /// Moves this SUPI to another AMF set.
    #[serde(rename = "move")]
    mobility: Option<String>,
    /// A PLMN or an AMF. By default a UE registers at home, and does the rest where it is registered.
    pub(super) at: Option<String>,
    /// The data network.
    dnn: Option<String>,
    /// The slice, as in 1 or 1-000001.
    slice: Option<Text<Snssai>>,
    /// The PDU session id, 1 to 15.
    session: Option<u8>,
    /// What sets its message priorities.
    class: Option<UeClass>,
}

impl UeAction {
    pub(super) fn procedures(&self) -> impl Iterator<Item = (UeProcedure, &str)> {
        let given = [&self.register, &self.connect, &self.modify, &self.release, &self.deregister, &self.mobility];
        UeProcedure::ALL
            .iter()
            .chain([&UeProcedure::Move])
            .zip(given)
            .filter_map(|(procedure, supi)| Some((*procedure, supi.as_deref()?)))
    }

    pub(super) fn request(&self) -> Result<UeRequest, String> {
        let [(procedure, supi)] = self.procedures().collect::<Vec<_>>()[..] else {
            return Err("give one of `register`, `connect`, `modify`, `release`, `deregister` and `move`".to_owned());
        };
        if let Some(id) = self.session.filter(|id| !(1..=15).contains(id)) {
            return Err(format!("a PDU session id is 1 to 15, not {id}"));
        }
        let mut request = UeRequest::new(procedure, parse_supi(supi)?);
        request.at = self.at.clone();
        request.dnn = self.dnn.clone();
        request.session = self.session;
        request.class = self.class;
        request.slice = self.slice.map(|Text(slice)| slice.to_string());
        Ok(request)
    }

    pub(super) fn texts(&mut self) -> impl Iterator<Item = &mut String> {
        let Self { register, connect, modify, release, deregister, mobility, at, dnn, .. } = self;
        [register, connect, modify, release, deregister, mobility, at, dnn].into_iter().flatten()
    }
}

fn parse_supi(text: &str) -> Result<Supi, String> {
    let prefix = if text.starts_with(|c: char| c.is_ascii_digit()) { "imsi-" } else { "" };
    format!("{prefix}{text}").parse::<Supi>().map_err(|error| error.to_string())
}

/// An SBI request with a node's certificate, token and routing.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct CallAction {
    /// The node that sends it.
    #[serde(rename = "as")]
    pub(super) node: String,
    /// GET by default, or POST if there is a body.
    method: Option<String>,
    /// A whole URI; a node's name and a path; or a path alone, whose producer is discovered.
    pub(super) url: String,
    /// Further headers.
    #[serde(default)]
    headers: Named<Text<String>>,
    /// Text as it stands, or anything else as JSON.
    #[serde(default)]
    body: Json,
}

impl CallAction {
    fn method(&self) -> String {
        let usual = if self.body.0.is_null() { "GET" } else { "POST" };
        self.method.as_deref().unwrap_or(usual).to_ascii_uppercase()
    }

    pub(super) fn request(&self) -> Result<CallRequest, String> {
        let method = self.method();
        method.parse::<http::Method>().map_err(|_| format!("{method:?} is not an HTTP method"))?;
        // A made-up method is a fair test of a producer, but one letter off is a slip.
        if !METHODS.contains(&method.as_str()) && METHODS.iter().any(|it| strsim::damerau_levenshtein(it, &method) == 1)
        {
            return Err(unknown("method", &method, METHODS));
        }
        let mut request = CallRequest::new(&self.node, method, &self.url).body(self.body.0.clone());
        for (name, Text(value)) in self.headers.iter() {
            if http::HeaderName::try_from(name).is_err() || http::HeaderValue::try_from(value).is_err() {
                return Err(format!("{name:?}: {value:?} is not a valid header"));
            }
            request = request.header(name, value);
        }
        Ok(request)
    }

    pub(super) fn texts(&mut self) -> Vec<&mut String> {
        let mut texts = strings_of(&mut self.body.0);
        texts.extend([&mut self.node, &mut self.url]);
        texts.extend(self.headers.0.iter_mut().map(|(_, Text(value))| value));
        texts
    }
}

/// What the simulated UEs do from now on. What is left out stays as it is.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct TrafficAction {
    /// Procedures started each second; 0 stops the traffic.
    rate: Option<f64>,
    /// The percentage of registrations that are in a visited network.
    roaming: Option<u8>,
    /// The percentage of PDU sessions on a data network that is home-routed when roaming.
    home_routed: Option<u8>,
    /// The percentage of emergency UEs.
    emergency: Option<u8>,
    /// The percentage of MPS UEs.
    mps: Option<u8>,
    /// The relative weight of each procedure; one that is left out has none.
    mix: Option<BTreeMap<UeProcedure, u32>>,
}

impl TrafficAction {
    pub(super) fn change(&self) -> Result<TrafficChange, String> {
        let mut change = TrafficChange::default();
        change.rate = self.rate;
        change.roaming = self.roaming;
        change.home_routed = self.home_routed;
        change.emergency = self.emergency;
        change.mps = self.mps;
        change.mix = self.mix.clone();

        let mut whole = Traffic::default();
        whole.rate = self.rate.unwrap_or(0.0);
        whole.roaming = self.roaming.unwrap_or(0);
        whole.emergency = self.emergency.unwrap_or(0);
        whole.mps = self.mps.unwrap_or(0);
        whole.home_routed = self.home_routed.unwrap_or(0);
        if self.mix.as_ref().is_some_and(|mix| mix.values().all(|weight| *weight == 0)) {
            whole.mix.clear();
        }
        whole.validate().map(|()| change).map_err(|error| error.to_string())
    }
}

/// One fault: `node`, and one of `do`, `delay`, `reject`, `capacity`, `redirect` and `tamper`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct FaultAction {
    /// A node, or a pattern such as home-udm*.
    pub(super) node: String,
    /// Stops or starts it, or ends its faults.
    #[serde(rename = "do")]
    verb: Option<Verb>,
    /// Holds each request for this long, as in 200ms.
    delay: Option<Period>,
    /// Answers this percentage of requests with an error.
    reject: Option<u8>,
    /// With `reject`: the status.
    status: Option<u16>,
    /// With `reject`: the cause.
    cause: Option<String>,
    /// With `delay` or `reject`: only requests to this service.
    service: Option<String>,
    /// Serves at most this many requests a second.
    capacity: Option<NonZeroU32>,
    /// Answers 307 towards this node or apiRoot.
    pub(super) redirect: Option<String>,
    /// Makes an IPX misbehave.
    pub(super) tamper: Option<Tampering>,
}

#[derive(Debug, Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Verb {
    /// Deregisters, drains and closes its sockets.
    Stop,
    /// Drops everything at once.
    Crash,
    /// Starts it, and waits until it is up.
    Start,
    /// Stops and starts it, which empties its caches.
    Restart,
    /// Ends every fault but a stop.
    Clear,
}

impl FaultAction {
    /// The faults to apply in turn. `api_root` gives that of a node's name.
    pub(super) fn faults(&self, api_root: impl Fn(&str) -> Option<String>) -> Result<Vec<Fault>, String> {
        let Self { verb, delay, reject, capacity, redirect, tamper, status, .. } = self;
        let cause = self.cause.clone();
        let service = self.service.clone();
        if reject.is_none() && (status.is_some() || cause.is_some()) {
            return Err("`status` and `cause` go with `reject`".to_owned());
        } else if service.is_some() && delay.is_none() && reject.is_none() {
            return Err("`service` goes with `delay` or `reject`".to_owned());
        } else if status.is_some_and(|status| !(400..600).contains(&status)) {
            return Err("an error status is 400 to 599".to_owned());
        }
        Ok(match (verb, *delay, *reject, capacity, redirect, *tamper) {
            (Some(verb), None, None, None, None, None) => match verb {
                Verb::Stop => vec![Fault::Stop { abrupt: false }],
                Verb::Crash => vec![Fault::Stop { abrupt: true }],
                Verb::Start => vec![Fault::Start],
                Verb::Restart => vec![Fault::Stop { abrupt: false }, Fault::Start],
                Verb::Clear => vec![Fault::Clear],
            },
            (None, Some(Period(time)), None, None, None, None) => {
                vec![Fault::Delay { ms: time.as_millis() as u64, service }]
            }
            (None, None, Some(101..), None, None, None) => return Err("`reject` is 0 to 100 percent".to_owned()),
            (None, None, Some(percent), None, None, None) => {
                vec![Fault::Reject { percent, status: *status, cause, service }]
            }
            (None, None, None, Some(rate), None, None) => vec![Fault::Capacity { per_second: rate.get() }],
            (None, None, None, None, Some(to), None) => {
                let root = api_root(to).unwrap_or_else(|| to.clone()).parse();
                vec![Fault::Redirect { to: root.map_err(|_| format!("{to:?} is neither a node nor an apiRoot"))? }]
            }
            (None, None, None, None, None, Some(how)) => vec![Fault::Tamper { how }],
            _ => return Err("give one of `do`, `delay`, `reject`, `capacity`, `redirect` and `tamper`".to_owned()),
        })
    }

    pub(super) fn texts(&mut self) -> impl Iterator<Item = &mut String> {
        self.redirect.iter_mut().chain([&mut self.node])
    }
}

impl fmt::Display for FaultAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let node = &self.node;
        let lower = |word: &dyn fmt::Debug| format!("{word:?}").to_lowercase();
        match self {
            Self { verb: Some(Verb::Clear), .. } => write!(f, "mend {node}"),
            Self { verb: Some(verb), .. } => write!(f, "{} {node}", lower(verb)),
            Self { delay: Some(Period(time)), .. } => write!(f, "delay {node} by {time:?}"),
            Self { reject: Some(percent), .. } => write!(f, "make {node} reject {percent}%"),
            Self { capacity: Some(rate), .. } => write!(f, "limit {node} to {rate} requests a second"),
            Self { redirect: Some(to), .. } => write!(f, "make {node} redirect to {to}"),
            Self { tamper: Some(how), .. } => write!(f, "make {node} tamper: {}", lower(how)),
            _ => write!(f, "break {node}"),
        }
    }
}

/// A change at the subscriber's UDM, which notifies the NFs that asked.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct SubscriberAction {
    /// The subscriber.
    pub(super) supi: String,
    /// Any of enabled, roaming, mps, ambr-mbps, slices and dnns.
    set: Named<Json>,
}

impl SubscriberAction {
    pub(super) fn change(&self) -> Result<SubscriberChange, String> {
        let mut change = SubscriberChange::new(parse_supi(&self.supi)?);
        let known = json!(Subscription::default());
        let known = known.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
        for (field, Json(value)) in self.set.iter() {
            if !known.clone().any(|name| name == field) {
                return Err(unknown("field", field, known));
            }
            change = change.set(field, value.clone());
        }
        Subscription::deserialize(&change.set).map_err(|error| error.to_string())?;
        Ok(change)
    }
}

/// One of a node's admin commands, such as `context` or a SEPP's `n32`.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct CommandAction {
    /// The node.
    pub(super) node: String,
    /// The command.
    pub(super) name: String,
    /// Its arguments.
    #[serde(default)]
    with: Json,
}

impl CommandAction {
    pub(super) fn arguments(&self) -> Value {
        if self.with.0.is_null() { json!({}) } else { self.with.0.clone() }
    }

    pub(super) fn texts(&mut self) -> impl Iterator<Item = &mut String> {
        strings_of(&mut self.with.0).into_iter().chain([&mut self.node])
    }
}
