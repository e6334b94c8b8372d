//! The small forms that ask how to act on the lab.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr};

use lab_api::{
    Status, TrafficChange, UeClass, UeProcedure, UeRequest,
    admin::{Fault, Tampering},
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FormKind {
    Delay,
    Capacity,
    Reject,
    Tamper,
    Traffic,
    Ue,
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
    kind: FormKind,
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

    fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Result<T, String> {
        let number = self.value.trim().parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("{} takes a number from {} to {}", self.label, range.start(), range.end()))
    }
}

impl FormKind {
    pub(super) fn is_about_a_node(self) -> bool {
        !matches!(self, Self::Traffic | Self::Ue)
    }
}

impl Form {
    pub(super) fn new(kind: FormKind, node: Node<'_>, status: &Status) -> Self {
        let name = &node.report.name;
        let traffic = &status.traffic;
        let (title, about, fields) = match kind {
            FormKind::Delay => (
                format!("Slow {name}"),
                "It holds each request this long before it serves it. 0 ends the delay.".into(),
                vec![Field::typed("delay", 200, "ms")],
            ),
            FormKind::Capacity => (
                format!("Cut the capacity of {name}"),
                format!(
                    "It receives {:.0} requests a second now. Allow fewer, and it queues, sheds the least urgent and \
                     asks its peers to send less.",
                    node.rates.received
                ),
                vec![Field::typed("capacity", (node.rates.received / 2.0).round().max(1.0), "requests a second")],
            ),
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
            FormKind::Ue => {
                let supi = status.plmns.iter().find_map(|plmn| plmn.first_supi.as_deref()).unwrap_or_default();
                let fields = vec![
                    Field::choice("procedure", UeProcedure::ALL),
                    Field::choice("network", status.plmns.iter().map(|plmn| &plmn.name)),
                    Field { suggested: false, ..Field::typed("SUPI", supi, "") },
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

    pub(super) fn command(&self) -> Result<Command, String> {
        let fields = &self.fields;
        let fault = match self.kind {
            FormKind::Delay => Fault::Delay { ms: fields[0].number(0..=60_000)?, service: None },
            FormKind::Capacity => Fault::Capacity { per_second: fields[0].number(1..=1_000_000)? },
            FormKind::Reject => {
                let percent = fields[0].number(0..=100)?;
                let status = fields[1].number(400..=599)?;
                Fault::Reject { percent, status: Some(status), cause: None, service: None }
            }
            FormKind::Tamper => Fault::Tamper { how: TAMPERINGS[fields[0].chosen()].1 },
            FormKind::Traffic => {
                let mut change = TrafficChange::rate(fields[0].number(0.0..=100_000.0)?);
                change.roaming = Some(fields[1].number(0..=100)?);
                change.emergency = Some(fields[2].number(0..=100)?);
                change.mps = Some(fields[3].number(0..=100)?);
                return Ok(Command::Traffic(change));
            }
            FormKind::Ue => {
                let typed = fields[2].value.trim();
                let prefix = if typed.starts_with(|c: char| c.is_ascii_digit()) { "imsi-" } else { "" };
                let supi = format!("{prefix}{typed}").parse().map_err(|error| format!("{error}"))?;
                let request = UeRequest::new(UeProcedure::ALL[fields[0].chosen()], supi);
                return Ok(Command::Ue(request.at(&fields[1].value).class(CLASSES[fields[3].chosen()].1)));
            }
        };
        Ok(Command::Fault { node: self.node.clone(), fault })
    }
}
