//! UE procedures, calls and traffic, from the control API's terms into the nodes'.

use base64::{Engine, prelude::BASE64_STANDARD};
use http::StatusCode;
use lab_api::{CallOutcome, CallRequest, Traffic, TrafficChange, UeOutcome, UeRequest};
use sbi_common::{
    Problem, admin,
    flow::Message,
    ids::{PlmnId, Supi},
};
use sbilab_nfs::ue::{self, UeCommand};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;

use super::Control;

fn invalid(cause: impl ToString) -> Problem {
    Problem::of_status(StatusCode::BAD_REQUEST, cause.to_string())
}

/// `lab-api` and the NFs' crate know nothing of each other, so each has its own type for an outcome and a
/// tally. They are alike as JSON.
fn recast<T: DeserializeOwned>(value: &impl Serialize) -> Result<T, Problem> {
    serde_json::to_value(value).and_then(serde_json::from_value).map_err(invalid)
}

impl Control {
    pub(super) async fn ue(&self, request: UeRequest) -> Result<UeOutcome, Problem> {
        let mut command = UeCommand::new(request.procedure, request.supi.clone());
        command.class = request.class;
        command.session = request.session;
        command.dnn = request.dnn.clone();
        command.slice = request.slice.as_deref().map(str::parse).transpose().map_err(invalid)?;
        if let Some(id) = request.session.filter(|id| !(1..=15).contains(id)) {
            return Err(invalid(format!("a PDU session id is 1 to 15, not {id}")));
        }
        let amfs = self.amfs_for(&request, &mut command).await?;
        let result = ue::deliver(&self.members, &amfs, 0, &command).await?;
        let mut outcome: UeOutcome = recast(&result)?;
        outcome.hops = self.settled(&outcome.trace).await;
        Ok(outcome)
    }

    pub(super) async fn call(&self, request: CallRequest) -> Result<CallOutcome, Problem> {
        let member = self.members.get(&request.node)?;
        let plmn = self.plan.node(&request.node).map_err(invalid)?.plmn;
        let body = match (request.body, request.body_base64) {
            (Value::Null, None) => Vec::new(),
            (Value::Null, Some(encoded)) => {
                BASE64_STANDARD.decode(encoded).map_err(|_| invalid("the body is not base64"))?
            }
            (Value::String(text), None) => text.into_bytes(),
            (json, None) => json.to_string().into_bytes(),
            (_, Some(_)) => return Err(invalid("give `body` or `body_base64`, not both")),
        };
        let mut call = admin::Call::new(request.method, self.expand(&request.url, plmn)?);
        call.request = Message::new(request.headers.into_iter().collect(), body);
        const TARGET_PLMN: &str = "3gpp-sbi-discovery-target-plmn-list";
        if let Some(home) = self.home_of_subscriber_in(&call.url).filter(|home| *home != plmn)
            && call.request.header(TARGET_PLMN).is_none()
        {
            call.request.headers.push((TARGET_PLMN.to_owned(), serde_json::json!([home]).to_string()));
        }
        let result: admin::CallOutcome = member.command("call", &call).await?;
        let mut outcome = CallOutcome::default();
        outcome.hops = self.settled(&result.trace).await;
        outcome.status = result.error.is_none().then_some(result.status);
        outcome.trace = result.trace;
        outcome.error = result.error;
        outcome.response = result.response;
        Ok(outcome)
    }

    /// Puts a node's apiRoot, as the caller must write it, in place of its name.
    fn expand(&self, url: &str, caller: PlmnId) -> Result<String, Problem> {
        let rest = url.strip_prefix("https://").or(url.strip_prefix("http://")).unwrap_or(url);
        let (host, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        match self.plan.node(host) {
            Ok(node) if node.plmn == caller => Ok(format!("{}{path}", node.api_root().map_err(invalid)?)),
            Ok(node) => Ok(format!("{}{path}", node.named_root().map_err(invalid)?)),
            Err(_) if host.is_empty() || url.contains("://") => Ok(url.to_owned()),
            Err(cause) => Err(invalid(format!("a URL starts with http://, https://, / or a node's name: {cause}"))),
        }
    }

    /// A bare path to a UDM's service goes to the subscriber's home network.
    fn home_of_subscriber_in(&self, url: &str) -> Option<PlmnId> {
        let supi: Supi = url.strip_prefix("/nudm-")?.split(['/', '?']).find_map(|segment| segment.parse().ok())?;
        self.plan.networks.iter().map(|network| network.id).find(|&plmn| supi.belongs_to(plmn))
    }

    pub(super) fn traffic(&self) -> Traffic {
        let settings = self.simulator.traffic();
        let report = self.simulator.report();
        let mut traffic = Traffic::default();
        traffic.rate = settings.rate;
        traffic.roaming = settings.roaming;
        traffic.home_routed = settings.home_routed;
        traffic.emergency = settings.emergency;
        traffic.mps = settings.mps;
        traffic.mix = settings.mix;
        traffic.classes = recast(&report.classes).unwrap_or_default();
        traffic.started = report.total.started;
        traffic.succeeded = report.total.succeeded;
        traffic.failed = report.total.failed;
        traffic.skipped = report.skipped;
        traffic.in_flight = report.in_flight;
        traffic.last_failure = report.last_failure;
        traffic
    }

    pub(super) fn set_traffic(&self, change: &TrafficChange) -> Result<Traffic, Problem> {
        let mut rate_overridden = self.rate_overridden.lock();
        let mut traffic = self.simulator.traffic();
        traffic.rate = change.rate.unwrap_or(traffic.rate);
        traffic.roaming = change.roaming.unwrap_or(traffic.roaming);
        traffic.home_routed = change.home_routed.unwrap_or(traffic.home_routed);
        traffic.emergency = change.emergency.unwrap_or(traffic.emergency);
        traffic.mps = change.mps.unwrap_or(traffic.mps);
        traffic.population = change.population.or(traffic.population);
        traffic.mix = change.mix.clone().unwrap_or(traffic.mix);
        self.simulator.set_traffic(traffic).map_err(invalid)?;
        tracing::info!(rate = self.simulator.traffic().rate, "the simulated traffic has changed");
        *rate_overridden |= change.rate.is_some();
        Ok(self.traffic())
    }

    /// Goes to the lab file's rate, unless someone has chosen another meanwhile.
    pub(super) fn start_planned_traffic(&self) {
        if !*self.rate_overridden.lock() {
            self.set_traffic(&TrafficChange::rate(self.plan.traffic.rate)).ok();
        }
    }
}
