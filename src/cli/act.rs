//! The commands that make a node do something: `ue`, `call`, `subscriber` and `command`.

use std::{io::Read, path::Path};

use base64::{Engine, prelude::BASE64_STANDARD};
use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};
use lab_api::{CallOutcome, CallRequest, FlowQuery, UeClass, UeProcedure, UeRequest};
use sbi_common::{admin::NodeState, ids::Supi};
use sbilab_nfs::udm::{SUBSCRIBER_COMMAND, SubscriberChange, SubscriberOutcome};
use serde_json::{Value, json};

use super::{Global, Outcome, console};
use crate::{
    Error,
    files::{Document, Json},
    labfile::parse_imsi,
};

#[derive(Debug, Args)]
pub(super) struct Ue {
    /// What the UE does; connect, modify and release act on a PDU session, and move goes to another AMF set
    #[arg(value_parser = PossibleValuesParser::new(UeProcedure::ALL.iter().chain([&UeProcedure::Move]).map(|it| it.name())).try_map(|name| serde_json::from_value::<UeProcedure>(name.into())))]
    procedure: UeProcedure,
    /// The UE, such as imsi-001010000000001
    #[arg(value_parser = supi)]
    supi: Supi,
    /// A PLMN's name or id, or an AMF [default: at home, or where the UE is registered]
    #[arg(long, value_name = "PLMN")]
    at: Option<String>,
    /// The data network; by default `ims` is home-routed and `internet` breaks out locally
    #[arg(long)]
    dnn: Option<String>,
    /// The slice, as in 1 or 1-000001
    #[arg(long)]
    slice: Option<String>,
    /// The PDU session id
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u8).range(1..16))]
    session: Option<u8>,
    /// What sets the UE's message priorities
    #[arg(long, value_parser = PossibleValuesParser::new(["normal", "emergency", "mps"]).try_map(|name| serde_json::from_value::<UeClass>(name.into())))]
    class: Option<UeClass>,
    /// Fold ladders to the textbook's view: no proxies, NRF calls or routine decisions
    #[arg(long)]
    fold: bool,
}

fn supi(text: &str) -> Result<Supi, String> {
    text.parse().or_else(|_| parse_imsi(text, None))
}

impl Ue {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut request = UeRequest::new(self.procedure, self.supi);
        request.at = self.at;
        request.dnn = self.dnn;
        request.slice = self.slice;
        request.session = self.session;
        request.class = self.class;
        let outcome = global.client()?.ue(&request).await?;
        if global.json {
            console::json(&outcome)?;
        } else {
            console::print(console::ladder_as(&outcome.hops, self.fold))?;
            let verdict = if outcome.ok { "succeeded" } else { "failed" };
            let UeRequest { procedure, supi, .. } = request;
            console::line(format_args!("{procedure} {supi} at {} {verdict}: {}", outcome.node, outcome.summary))?;
        }
        Ok(Outcome::of(outcome.ok))
    }
}

#[derive(Debug, Args)]
pub(super) struct Call {
    /// The node that sends the request
    #[arg(long = "as", value_name = "NODE")]
    node: String,
    /// The HTTP method
    method: String,
    /// A URI; or a node and a path, as in home-nrf/nnrf-nfm/v1/nf-instances; or a path alone, whose producer is discovered
    url: String,
    /// A header, as in '3gpp-Sbi-Message-Priority: 5'
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE")]
    headers: Vec<String>,
    /// The body, by default JSON; @FILE reads a file and @- standard input
    #[arg(long, short, value_name = "BODY")]
    data: Option<String>,
    /// The body in base64
    #[arg(long, conflicts_with = "data", value_name = "BASE64")]
    body_base64: Option<String>,
    /// Print the response's body and nothing else
    #[arg(long, short)]
    quiet: bool,
    /// Fold ladders to the textbook's view: no proxies, NRF calls or routine decisions
    #[arg(long)]
    fold: bool,
}

impl Call {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let mut request = CallRequest::new(self.node, self.method, self.url);
        for header in &self.headers {
            let field = header.split_once(':').ok_or_else(|| Error::Input(format!("{header:?} is not NAME: VALUE")))?;
            request = request.header(field.0.trim(), field.1.trim());
        }
        request.body_base64 =
            self.data.map(content).transpose()?.map(|body| BASE64_STANDARD.encode(body)).or(self.body_base64);
        let outcome = global.client()?.call(&request).await?;
        if global.json {
            console::json(&outcome)?;
        } else {
            show_response(&outcome, self.quiet, self.fold)?;
        }
        Ok(Outcome::of(outcome.status.is_some_and(|status| status < 400)))
    }
}

pub(super) fn content(argument: String) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read = match argument.strip_prefix('@') {
        None => return Ok(argument.into_bytes()),
        Some("-") => std::io::stdin().read_to_end(&mut bytes),
        Some(path) => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)),
    };
    read.map_err(|error| Error::Input(format!("cannot read {}: {error}", &argument[1..])))?;
    // JSON has no byte-order mark, whatever an editor has saved.
    Ok(bytes.strip_prefix(b"\xef\xbb\xbf").map_or(bytes.clone(), <[u8]>::to_vec))
}

fn show_response(outcome: &CallOutcome, only_body: bool, folded: bool) -> Result<Outcome, Error> {
    if !only_body {
        console::print(console::ladder_as(&outcome.hops, folded))?;
    }
    let Some(status) = outcome.status else {
        console::complain(format_args!("no response: {}", outcome.error.as_deref().unwrap_or_default()));
        return Ok(Outcome::Failure);
    };
    let response = &outcome.response;
    if !only_body {
        let reason = http::StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        console::line(format_args!("{status} {}", reason.unwrap_or_default()))?;
        for (name, value) in &response.headers {
            console::line(format_args!("{name}: {value}"))?;
        }
        console::print(if response.body.is_empty() { "" } else { "\n" })?;
    }
    let pretty = response.json().and_then(|json| serde_json::to_string_pretty(&json).ok());
    let body = pretty.unwrap_or_else(|| String::from_utf8_lossy(&response.body).into_owned());
    body.lines().try_fold(Outcome::Success, |_, line| console::line(line))
}

#[derive(Debug, Args)]
pub(super) struct Subscriber {
    /// The subscriber, such as imsi-001010000000001
    #[arg(value_parser = supi)]
    supi: Supi,
    /// What to change: enabled, roaming, mps, ambr-mbps, slices or dnns, as in roaming=no or dnns=internet,ims:home-routed
    #[arg(value_name = "KEY=VALUE", value_parser = assignment)]
    changes: Vec<(String, Value)>,
    /// First undo all earlier changes
    #[arg(long)]
    reset: bool,
}

/// A key, and a value as YAML would read it.
fn assignment(text: &str) -> Result<(String, Value), String> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    let Json(value) = Document::new(key, Path::new(""), value).parse().map_err(|error| error.cause)?;
    Ok((key.to_owned(), value))
}

impl Subscriber {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let lab = global.client()?;
        let nodes = lab.status().await?.nodes;
        let is_home = |plmn: &str| plmn.parse().is_ok_and(|plmn| self.supi.belongs_to(plmn));
        // A mock is in no set, and has no subscribers.
        let udms: Vec<_> = nodes
            .iter()
            .filter(|node| node.nf_type == "UDM" && !node.external && node.set.is_some() && is_home(&node.plmn))
            .collect();
        let udm = udms.iter().find(|udm| udm.state == NodeState::Up).or(udms.first());
        let udm = udm.ok_or_else(|| Error::Input(format!("no UDM of the lab serves the network of {}", self.supi)))?;
        let mut change = SubscriberChange::new(self.supi.clone());
        change.reset = self.reset;
        change.set =
            self.changes.into_iter().map(|(key, value)| (key.clone(), subscription_field(&key, value))).collect();
        let answer = lab.command(&udm.name, SUBSCRIBER_COMMAND, &json!(change)).await?;
        let outcome: SubscriberOutcome = serde_json::from_value(answer).map_err(Error::failed)?;
        if global.json {
            console::json(&outcome)?;
            return Ok(Outcome::of(outcome.failures.is_empty()));
        }
        if outcome.notified + outcome.failures.len() > 0 {
            console::print(console::ladder(&lab.flows(&FlowQuery::trace(&outcome.trace)).await?.hops))?;
        }
        match &outcome.subscription {
            Some(subscription) => console::line(format_args!("{}: {}", self.supi, json!(subscription)))?,
            None => console::line(format_args!("{} is not a subscriber", self.supi))?,
        };
        if change.reset || !change.set.is_empty() {
            console::line(format_args!("Notifications accepted: {}", outcome.notified))?;
        }
        outcome.failures.iter().for_each(console::complain);
        Ok(Outcome::of(outcome.failures.is_empty()))
    }
}

/// The lists of a subscription may be written with commas alone.
fn subscription_field(key: &str, value: Value) -> Value {
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let dnn = |word: &str| json!({ "name": word.trim_end_matches(":home-routed"), "home-routed": word.ends_with(":home-routed") });
    match key {
        _ if value.is_array() => value,
        "slices" => text.split(',').collect(),
        "dnns" => text.split(',').map(dnn).collect(),
        _ => value,
    }
}

#[derive(Debug, Args)]
pub(super) struct NodeCommand {
    /// The node
    node: String,
    /// The command: `context` of an AMF, SMF or UDM, or `n32` of a SEPP
    name: String,
    /// Its arguments, as in supi=imsi-001010000000001 or action=rekey
    #[arg(value_name = "KEY=VALUE", value_parser = assignment)]
    arguments: Vec<(String, Value)>,
}

impl NodeCommand {
    pub(super) async fn run(self, global: &Global) -> Result<Outcome, Error> {
        let arguments = self.arguments.into_iter().collect();
        console::json(&global.client()?.command(&self.node, &self.name, &arguments).await?)
    }
}
