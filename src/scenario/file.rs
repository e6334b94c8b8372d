//! The scenario file as it is written. Its doc comments are the descriptions in its JSON Schema.

use std::{borrow::Cow, fmt, num::NonZeroU16, path::PathBuf};

use lab_api::Filter;
use lab_tui::Screen;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{
    Deserialize, Deserializer,
    de::{self, MapAccess, Visitor, value::MapAccessDeserializer},
};

use super::{
    Mechanism,
    action::{Action, CallAction, CommandAction, FaultAction, SubscriberAction, TrafficAction, UeAction},
    expect::Expect,
    teaching::{Ask, Show, Task},
};
use crate::{
    files::{List, Named, Period, Scalar, Text},
    labfile::LabFile,
};

/// A lab, and steps that act on it and say what must follow.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ScenarioFile {
    /// What it shows, in a line.
    pub(super) title: Option<String>,
    /// The mechanism that it depends on, as `--without` names it.
    pub(super) teaches: Option<Text<Mechanism>>,
    /// A lab as a lab file gives it, the path of a lab file, or a built-in lab's name. By default the
    /// default lab, or with --attach whichever is running.
    pub(super) lab: Option<LabSource>,
    /// Values that steps use as $name.
    #[serde(default)]
    #[schemars(with = "Named<Scalar>")]
    pub(super) vars: Named<String>,
    /// With --attach: `lab` counts findings from the start of the lab, and not of the scenario.
    pub(super) since: Option<FindingsSince>,
    /// What happens, in order. The first step that fails ends the scenario.
    pub(super) steps: List<Step>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum FindingsSince {
    Scenario,
    Lab,
}

#[derive(Debug, Clone)]
pub(super) enum LabSource {
    Path(PathBuf),
    Inline(Box<LabFile>),
}

impl<'de> Deserialize<'de> for LabSource {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Source;
        impl<'de> Visitor<'de> for Source {
            type Value = LabSource;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a lab's settings, or the path of a lab file")
            }

            fn visit_str<E: de::Error>(self, path: &str) -> Result<LabSource, E> {
                Ok(LabSource::Path(path.into()))
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<LabSource, A::Error> {
                Deserialize::deserialize(MapAccessDeserializer::new(map)).map(LabSource::Inline)
            }
        }
        input.deserialize_any(Source)
    }
}

impl JsonSchema for LabSource {
    fn schema_name() -> Cow<'static, str> {
        "LabSource".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [{ "type": "string" }, generator.subschema_for::<LabFile>()] })
    }
}

/// At most one action, what must follow from it, and what to tell a student.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Step {
    /// What to call it in reports, in place of what it does.
    pub(super) name: Option<String>,
    /// The narration.
    pub(crate) say: Option<String>,
    /// The clause that it teaches: 6.12.1 for TS 29.500, otherwise in full.
    #[schemars(with = "Option<Scalar>")]
    pub(crate) clause: Option<String>,
    /// The dashboard's screen: overview, traffic, priorities, overload, bindings, registry or roaming.
    pub(super) screen: Option<Text<Screen>>,
    /// A filter for the dashboard's list of messages.
    pub(super) filter: Option<Text<Filter>>,
    /// The node that the dashboard selects.
    pub(super) select: Option<String>,
    /// The evidence that the dashboard selects and highlights.
    pub(super) show: Show,
    /// A question that the student answers before the step runs.
    pub(super) ask: Option<Ask>,
    /// Leaves the action to the student. The next step checks the result.
    pub(super) task: Option<Task>,

    /// Runs a UE's procedure.
    pub(super) ue: Option<UeAction>,
    /// Sends a request as a node.
    pub(super) call: Option<CallAction>,
    /// Changes what the simulated UEs do.
    pub(super) traffic: Option<TrafficAction>,
    /// Breaks or mends nodes.
    pub(super) fault: Option<List<FaultAction>>,
    /// Changes a subscription.
    pub(super) subscriber: Option<SubscriberAction>,
    /// Runs a node's admin command.
    pub(super) command: Option<CommandAction>,
    /// Lets this much time pass, as in 2s.
    pub(super) wait: Option<Period>,
    /// Does the action this many times.
    pub(super) repeat: Option<NonZeroU16>,

    /// Waits until this holds.
    pub(super) until: Option<Expect>,
    /// Does the action again at this interval while it waits.
    pub(super) every: Option<Period>,
    /// The longest wait; 30s by default.
    pub(super) within: Option<Period>,
    /// What must hold after the action and the wait.
    pub(super) expect: Option<Expect>,
    /// Where hops and counts begin.
    pub(super) since: Since,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Since {
    /// With this step. After `ue`, `call` and `subscriber`, only the hops of their traces count.
    #[default]
    Step,
    /// With the scenario's first step.
    Scenario,
    /// With the start of the lab.
    Lab,
}

impl Step {
    /// Every action that is written, of which a sound step has at most one.
    pub(super) fn actions(&self) -> impl Iterator<Item = Action<'_>> {
        let all = [
            self.ue.as_ref().map(Action::Ue),
            self.call.as_ref().map(Action::Call),
            self.traffic.as_ref().map(Action::Traffic),
            self.fault.as_ref().map(|faults| Action::Faults(&faults.0)),
            self.subscriber.as_ref().map(Action::Subscriber),
            self.command.as_ref().map(Action::Command),
            self.wait.map(|Period(time)| Action::Wait(time)),
        ];
        all.into_iter().flatten()
    }

    pub(super) fn action(&self) -> Option<Action<'_>> {
        self.actions().next()
    }

    /// `until` and `expect`, each with its key.
    pub(super) fn expectations(&self) -> impl Iterator<Item = (&'static str, &Expect)> {
        [("until", &self.until), ("expect", &self.expect)].into_iter().filter_map(|(key, it)| Some((key, it.as_ref()?)))
    }

    /// Whether something holds for `until` or `expect`.
    pub(super) fn needs(&self, test: fn(&Expect) -> bool) -> bool {
        self.expectations().any(|(_, expect)| test(expect))
    }

    /// Whether only the hops of its action's traces count.
    pub(super) fn sees_own_traces(&self) -> bool {
        self.since == Since::Step
            && matches!(self.action(), Some(Action::Ue(_) | Action::Call(_) | Action::Subscriber(_)))
    }

    /// What it does in a few words; none if it only narrates.
    pub(super) fn summary(&self) -> Option<String> {
        let done = match (self.action(), self.repeat) {
            (Some(action), Some(times)) => format!("{action}, {times} times"),
            (Some(action), None) => action.to_string(),
            (None, _) if self.until.is_some() => "wait".to_owned(),
            (None, _) => self.expect.as_ref().map(|_| "check".to_owned())?,
        };
        Some(self.name.clone().unwrap_or(done))
    }

    /// Every text in which a variable may stand.
    pub(super) fn texts(&mut self) -> Vec<&mut String> {
        let mut texts = Vec::new();
        texts.extend(self.ue.iter_mut().flat_map(UeAction::texts));
        texts.extend(self.call.iter_mut().flat_map(CallAction::texts));
        texts.extend(self.fault.iter_mut().flat_map(|faults| &mut faults.0).flat_map(FaultAction::texts));
        texts.extend(self.subscriber.iter_mut().map(|change| &mut change.supi));
        texts.extend(self.command.iter_mut().flat_map(CommandAction::texts));
        texts.extend(self.until.iter_mut().chain(&mut self.expect).flat_map(Expect::texts));
        texts
    }
}
