//! The small forms that ask how to act on the lab.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr};

use lab_api::{
    Status, TrafficChange, UeClass, UeProcedure, UeRequest,
    admin::{Fault, NodeState, Tampering},
    ids::Supi,
};

use crate::{connection::Command, state::Node};

const MAX_LENGTH: usize = 200;

const CLASSES: [(&str, UeClass); 3] =
    [("normal", UeClass::Normal), ("emergency", UeClass::Emergency), ("MPS", UeClass::Mps)];
const TAMPERINGS: [(&str, Tampering); 3] = [
    ("alter a protected field", Tampering::Alter),
    ("exceed its policy", Tampering::Exceed),
    ("replay messages", Tampering::Replay),
];

/// Changes to a subscription: each with its field and its value.
const SUBSCRIPTION_CHANGES: [(&str, &str, bool); 6] = [
    ("allow roaming", "roaming", true),
    ("bar roaming", "roaming", false),
    ("give it a 5G subscription", "enabled", true),
    ("withdraw its subscription", "enabled", false),
    ("give it MPS", "mps", true),
    ("take MPS away", "mps", false),
];

/// A capacity that a gentle traffic can exceed, and how many times that a node must be offered to shed steadily.
const TEACHING_CAPACITY: f64 = 2.0;
const EXCESS: f64 = 5.0;
/// The most procedures a second that the capacity form suggests.
const MAX_SUGGESTED_RATE: f64 = 40.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FormKind {
    Delay,
    Capacity,
    Reject,
    Tamper,
    Traffic,
    Ue,
    Subscriber,
}

/// What a capacity form did: the nodes that it limited, and the rate of the traffic if it changed that.
#[derive(Debug, Clone)]
pub(super) struct Overload {
    pub(super) nodes: Vec<String>,
    pub(super) earlier_rate: Option<f64>,
}

/// A change to a line that is being typed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Edit {
    Insert(String),
    Erase,
    Clear,
}

impl Edit {
    pub(super) fn apply(&self, line: &mut String) {
        match self {
            Self::Insert(text) => {
                let room = MAX_LENGTH.saturating_sub(line.chars().count());
                line.extend(text.chars().filter(|c| !c.is_control()).take(room));
            }
            Self::Erase => drop(line.pop()),
            Self::Clear => line.clear(),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Form {
    pub(super) kind: FormKind,
    node: String,
    pub(crate) title: String,
    pub(crate) about: String,
    pub(crate) fields: Vec<Field>,
    pub(crate) focus: usize,
    pub(crate) error: Option<String>,
}

#[derive(Debug, Clone)]
pub(crate) struct Field {
    pub(crate) label: &'static str,
    pub(crate) value: String,
    pub(crate) unit: &'static str,
    /// What ← and → go through; with none, the value is typed.
    pub(crate) choices: Vec<String>,
    /// Whether the value is a suggestion, which typing replaces.
    suggested: bool,
}

impl Field {
    fn typed(label: &'static str, value: impl Display, unit: &'static str) -> Self {
        Self { label, value: value.to_string(), unit, choices: Vec::new(), suggested: true }
    }

    fn choice<T: Display>(label: &'static str, choices: impl IntoIterator<Item = T>) -> Self {
        let choices: Vec<_> = choices.into_iter().map(|choice| choice.to_string()).collect();
        let first = choices.first().cloned().unwrap_or_default();
        Self { choices, ..Self::typed(label, first, "") }
    }

    fn chosen(&self) -> usize {
        self.choices.iter().position(|choice| *choice == self.value).unwrap_or(0)
    }

    fn supi(&self) -> Result<Supi, String> {
        let typed = self.value.trim();
        let prefix = if typed.starts_with(|c: char| c.is_ascii_digit()) { "imsi-" } else { "" };
        format!("{prefix}{typed}").parse().map_err(|error| format!("{error}"))
    }

    fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T, String> {
        let number = self.value.trim().parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("{} takes a number from {} to {}", self.label, range.start(), range.end()))
    }
}

impl FormKind {
    pub(super) fn is_about_a_node(self) -> bool {
        !matches!(self, Self::Traffic | Self::Ue | Self::Subscriber)
    }
}

/// A capacity that the node cannot cope with, and the rate of the traffic that it takes.
fn suggest_overload(node: Node<'_>, status: &Status) -> (f64, f64) {
    let traffic = &status.traffic;
    if node.rates.received >= TEACHING_CAPACITY * EXCESS {
        return ((node.rates.received / 2.0).round(), traffic.rate);
    }
    // At a gentle rate no capacity is low enough, so the traffic must rise too.
    let per_procedure = (node.report.requests as f64 / traffic.started.max(1) as f64).clamp(0.05, 0.5);
    let rate = (TEACHING_CAPACITY * EXCESS / per_procedure).min(MAX_SUGGESTED_RATE).round().max(traffic.rate);
    let capacity =
        if node.is("NRF") { 1.0 } else { (rate * per_procedure / EXCESS).round().clamp(1.0, TEACHING_CAPACITY) };
    (capacity, rate)
}

/// The members of a node's NF set, itself among them.
fn set_of<'a>(name: &str, status: &'a Status) -> Vec<&'a str> {
    let set = status.node(name).and_then(|node| node.set.as_ref());
    let members = status.nodes.iter().filter(|node| node.name == name || set.is_some() && node.set.as_ref() == set);
    members.filter(|node| node.state != NodeState::External).map(|node| node.name.as_str()).collect()
}

impl Form {
    pub(super) fn new(kind: FormKind, node: Node<'_>, status: &Status, supi: Option<&str>) -> Self {
        let name = &node.report.name;
        let traffic = &status.traffic;
        let first_supi = status.plmns.iter().find_map(|plmn| plmn.first_supi.as_deref()).unwrap_or_default();
        let supi_field = |supi| Field { suggested: false, ..Field::typed("SUPI", supi, "") };
        let (title, about, fields) = match kind {
            FormKind::Delay => (
                format!("Slow {name}"),
                "It holds each request this long before it serves it. 0 ends the delay.".into(),
                vec![Field::typed("delay", 200, "ms")],
            ),
            FormKind::Capacity => {
                let (capacity, rate) = suggest_overload(node, status);
                let mut fields = vec![
                    Field::typed("capacity", capacity, "requests a second"),
                    Field::typed("traffic", rate, "procedures a second"),
                ];
                // With room at another member of its set, consumers would only go there.
                fields.extend(
                    (set_of(name, status).len() > 1)
                        .then(|| Field::choice("limit", ["its whole set", "this node only"])),
                );
                let effect = match node.is("NRF") || node.is("AMF") {
                    true => "This kind of NF is asked little, and may keep up all the same. A UDM or an SMF will not.",
                    false => {
                        "Offered more than its capacity, it queues, sheds the least urgent and asks its peers to send less."
                    }
                };
                let now = format!(
                    "It receives {:.0} requests a second, at {} procedures a second.",
                    node.rates.received, traffic.rate
                );
                (format!("Cut the capacity of {name}"), format!("{now} {effect} m undoes it all."), fields)
            }
            FormKind::Reject => (
                format!("Make {name} reject requests"),
                "It answers this share of requests with an error. 0 ends that.".into(),
                vec![Field::typed("share", 50, "%"), Field::typed("status", 503, "")],
            ),
            FormKind::Tamper => (
                format!("Make {name} misbehave"),
                "The receiving SEPP refuses such messages, and reports them by n32f-error.".into(),
                vec![Field::choice("how", TAMPERINGS.map(|(words, _)| words))],
            ),
            FormKind::Traffic => (
                "Simulated UEs".into(),
                "They start procedures at this rate, however the network copes. 0 stops them.".into(),
                vec![
                    Field::typed("rate", traffic.rate, "procedures a second"),
                    Field::typed("roaming", traffic.roaming, "% of UEs"),
                    Field::typed("emergency", traffic.emergency, "%"),
                    Field::typed("MPS", traffic.mps, "%"),
                ],
            ),
            FormKind::Subscriber => (
                "Change a subscription".into(),
                "The subscriber's UDM stores the change, and notifies the NFs that serve the UE.".into(),
                vec![
                    Field::choice("change", SUBSCRIPTION_CHANGES.map(|(words, ..)| words)),
                    supi_field(supi.unwrap_or(first_supi)),
                ],
            ),
            FormKind::Ue => {
                let fields = vec![
                    Field::choice("procedure", UeProcedure::ALL),
                    Field::choice("network", status.plmns.iter().map(|plmn| &plmn.name)),
                    supi_field(first_supi),
                    Field::choice("class", CLASSES.map(|(words, _)| words)),
                ];
                let about = "Its ladder opens when it ends. In another network than its own, the UE roams.";
                ("Run one UE's procedure".into(), about.into(), fields)
            }
        };
        Self { kind, node: name.clone(), title, about, fields, focus: 0, error: None }
    }

    pub(super) fn edit(&mut self, edit: &Edit) {
        let Some(field) = self.fields.get_mut(self.focus).filter(|field| field.choices.is_empty()) else { return };
        if std::mem::take(&mut field.suggested) && matches!(edit, Edit::Insert(_)) {
            field.value.clear();
        }
        edit.apply(&mut field.value);
        self.error = None;
    }

    pub(super) fn step_focus(&mut self, by: isize) {
        self.focus = super::cycle(self.focus, by, self.fields.len());
    }

    pub(super) fn step_choice(&mut self, by: isize) {
        if let Some(field) = self.fields.get_mut(self.focus)
            && let Some(choice) = field.choices.get(super::cycle(field.chosen(), by, field.choices.len()))
        {
            field.value.clone_from(choice);
        }
    }

    /// What the filled form asks of the lab.
    pub(super) fn commands(&self, status: &Status) -> Result<Vec<Command>, String> {
        let fields = &self.fields;
        let fault = |fault| Command::Fault { node: self.node.clone(), fault };
        let command = match self.kind {
            FormKind::Delay => fault(Fault::Delay { ms: fields[0].number(0..=60_000)?, service: None }),
            FormKind::Capacity => return self.capacity_commands(status),
            FormKind::Reject => {
                let percent = fields[0].number(0..=100)?;
                let status = fields[1].number(400..=599)?;
                fault(Fault::Reject { percent, status: Some(status), cause: None, service: None })
            }
            FormKind::Tamper => fault(Fault::Tamper { how: TAMPERINGS[fields[0].chosen()].1 }),
            FormKind::Traffic => {
                let mut change = TrafficChange::rate(fields[0].number(0.0..=100_000.0)?);
                change.roaming = Some(fields[1].number(0..=100)?);
                change.emergency = Some(fields[2].number(0..=100)?);
                change.mps = Some(fields[3].number(0..=100)?);
                Command::Traffic(change)
            }
            FormKind::Ue => {
                let request = UeRequest::new(UeProcedure::ALL[fields[0].chosen()], fields[2].supi()?);
                Command::Ue(request.at(&fields[1].value).class(CLASSES[fields[3].chosen()].1))
            }
            FormKind::Subscriber => {
                let supi = fields[1].supi()?;
                let is_home = |plmn: &str| plmn.parse().is_ok_and(|plmn| supi.belongs_to(plmn));
                // A mock is in no set, and has no subscribers.
                let mut udms = status.nodes.iter().filter(|node| node.nf_type == "UDM" && node.set.is_some());
                let udm = udms.find(|udm| udm.state == NodeState::Up && is_home(&udm.plmn));
                let udm = udm.ok_or_else(|| format!("no UDM of {supi} is up"))?.name.clone();
                let (_, field, value) = SUBSCRIPTION_CHANGES[fields[0].chosen()];
                Command::Subscriber { udm, supi, field, value }
            }
        };
        Ok(vec![command])
    }

    fn capacity_commands(&self, status: &Status) -> Result<Vec<Command>, String> {
        let per_second = self.fields[0].number(1..=1_000_000)?;
        let rate = self.fields[1].number(0.0..=100_000.0)?;
        let is_for_set = self.fields.get(2).is_some_and(|limit| limit.chosen() == 0);
        let nodes = if is_for_set { set_of(&self.node, status) } else { vec![self.node.as_str()] };
        let faults = nodes
            .into_iter()
            .map(|node| Command::Fault { node: node.to_owned(), fault: Fault::Capacity { per_second } });
        let traffic = (rate != status.traffic.rate).then(|| Command::Traffic(TrafficChange::rate(rate)));
        Ok(traffic.into_iter().chain(faults).collect())
    }
}
