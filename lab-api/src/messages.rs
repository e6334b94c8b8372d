use std::collections::BTreeMap;

use sbi_types::{
    admin::{NodeReport, UeClass, UeProcedure},
    flow::{Hop, Message},
    ids::Supi,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

extensible! {
    /// The whole lab at one moment.
    pub struct Status {
        /// An id of this run. When it changes, the lab has restarted: counters and flow cursors
        /// have begun again.
        pub run: String,
        /// When the reports were taken, in microseconds since 1970.
        pub at_us: u64,
        /// The networks, in the lab file's order.
        pub plmns: Vec<Plmn>,
        /// The nodes, in the lab file's order.
        pub nodes: Vec<NodeReport>,
        /// The simulated UEs.
        pub traffic: Traffic,
        /// Flow records that sampling skipped or that were dropped before they could be collected.
        pub left_out: u64,
        /// How much of the recorded traffic has been checked.
        pub checks: Checks,
    }

    /// How much of a lab's recorded traffic has been checked. What was found is in the nodes' `findings`.
    pub struct Checks {
        /// Whether the lab has 3GPP's OpenAPI files.
        pub openapi: bool,
        /// Requests and responses that were checked against those files.
        pub checked: u64,
        /// Hops that could not be checked in full, by API and reason.
        pub unchecked: BTreeMap<String, u64>,
        /// Hops that were lost before they were checked, and may be those of an external node or a mock.
        pub lost: u64,
        /// Hops of external nodes and mocks that have begun and not ended.
        pub under_way: u64,
        /// The nodes that were too slow to hand over their records for the latest `fresh` query.
        pub uncollected: Vec<String>,
    }

    /// One network of the lab.
    pub struct Plmn {
        /// Its name, such as `home`.
        pub name: String,
        /// Its id, such as `001-01`.
        pub id: String,
        /// Its first subscriber.
        pub first_supi: Option<String>,
        /// How many subscribers it has.
        pub subscribers: u64,
    }

    /// What the simulated UEs are set to do, and what they have done.
    pub struct Traffic {
        /// Procedures started each second, in the whole lab.
        pub rate: f64,
        /// The percentage of UEs that are outside their home network.
        pub roaming: u8,
        /// The percentage of PDU sessions on a data network that is home-routed when roaming.
        pub home_routed: u8,
        /// The percentage of emergency UEs.
        pub emergency: u8,
        /// The percentage of MPS UEs.
        pub mps: u8,
        /// The relative weight of each procedure.
        pub mix: BTreeMap<UeProcedure, u32>,
        /// Procedures started.
        pub started: u64,
        /// Of those, the ones that succeeded.
        pub succeeded: u64,
        /// Of those, the ones that failed.
        pub failed: u64,
        /// Procedures that were due but not started, as when too many were under way.
        pub skipped: u64,
        /// Procedures under way.
        pub in_flight: u64,
        /// The same counts for each class of UE.
        pub classes: BTreeMap<UeClass, Tally>,
        /// The latest failure, in a line.
        pub last_failure: Option<String>,
    }

    /// Counts of procedures.
    pub struct Tally {
        /// How many were started.
        pub started: u64,
        /// Of those, the ones that succeeded.
        pub succeeded: u64,
        /// Of those, the ones that failed.
        pub failed: u64,
    }

    /// Which flow records to fetch. By default the oldest that the lab still holds.
    pub struct FlowQuery {
        /// Only those after this cursor, the `next` of an earlier page.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub after: Option<u64>,
        /// At most this many: 1,000 by default, and never more than 10,000.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub limit: Option<usize>,
        /// If more match than `limit`, the newest of them rather than the oldest.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub newest: bool,
        /// Only those of this trace.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub trace: Option<String>,
        /// Only those of the traces that concern this UE.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub supi: Option<String>,
        /// First collect everything that the nodes have recorded so far.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub fresh: bool,
    }

    /// How a UE procedure ended.
    pub struct UeOutcome {
        /// Whether it succeeded.
        pub ok: bool,
        /// The AMF that ran it.
        pub node: String,
        /// Its trace id.
        pub trace: String,
        /// What came of it, in a line.
        pub summary: String,
        /// The status that it failed with.
        pub status: Option<u16>,
        /// The cause that it failed with.
        pub cause: Option<String>,
        /// The PDU session that it established or modified, with its `id`, `dnn`, `slice`, `route`,
        /// `address`, `five_qi` and `ambr_mbps`; otherwise null.
        pub session: Value,
        /// Its hops, in the order that they started.
        pub hops: Vec<Hop>,
    }

    /// How a call ended.
    pub struct CallOutcome {
        /// Its trace id.
        pub trace: String,
        /// The response's status; none if no response came.
        pub status: Option<u16>,
        /// Why no response came.
        pub error: Option<String>,
        /// The response.
        pub response: Message,
        /// Its hops, in the order that they started.
        pub hops: Vec<Hop>,
    }
}

impl Status {
    /// The node of that name.
    pub fn node(&self, name: &str) -> Option<&NodeReport> {
        self.nodes.iter().find(|node| node.name == name)
    }
}

impl FlowQuery {
    /// The hops that follow a cursor.
    pub fn after(cursor: u64) -> Self {
        Self { after: Some(cursor), ..Self::default() }
    }

    /// Every hop of a trace so far.
    pub fn trace(trace: impl Into<String>) -> Self {
        Self { trace: Some(trace.into()), fresh: true, ..Self::default() }
    }

    /// The latest hops that concern a UE.
    pub fn supi(supi: impl Into<String>) -> Self {
        Self { supi: Some(supi.into()), newest: true, fresh: true, ..Self::default() }
    }
}

/// A change to the [`Traffic`]: what is absent stays as it is.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrafficChange {
    /// Procedures started each second, in the whole lab; 0 stops the traffic.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// The percentage of UEs that are outside their home network.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roaming: Option<u8>,
    /// The percentage of PDU sessions on a data network that is home-routed when roaming.
    #[serde(alias = "home-routed", skip_serializing_if = "Option::is_none")]
    pub home_routed: Option<u8>,
    /// The percentage of emergency UEs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emergency: Option<u8>,
    /// The percentage of MPS UEs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mps: Option<u8>,
    /// The relative weight of each procedure; one that is left out has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mix: Option<BTreeMap<UeProcedure, u32>>,
    /// The most UEs to bring in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub population: Option<u32>,
}

impl TrafficChange {
    /// A change of rate alone.
    pub fn rate(per_second: f64) -> Self {
        Self { rate: Some(per_second), ..Self::default() }
    }
}

/// One procedure of one UE.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct UeRequest {
    /// What the UE does.
    pub procedure: UeProcedure,
    /// Who it is.
    pub supi: Supi,
    /// A PLMN's name or id, or an AMF's name. By default a UE registers at home, and does the rest
    /// where it is registered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    /// The data network of a PDU session.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dnn: Option<String>,
    /// The slice, as in `1` or `1-000001`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slice: Option<String>,
    /// The PDU session id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<u8>,
    /// The UE's class.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<UeClass>,
}

impl UeRequest {
    /// A procedure with every choice left to the lab.
    pub fn new(procedure: UeProcedure, supi: Supi) -> Self {
        Self { procedure, supi, at: None, dnn: None, slice: None, session: None, class: None }
    }

    /// Sets [`at`](field@Self::at).
    #[must_use]
    pub fn at(self, place: impl Into<String>) -> Self {
        Self { at: Some(place.into()), ..self }
    }

    /// Sets [`dnn`](field@Self::dnn).
    #[must_use]
    pub fn dnn(self, dnn: impl Into<String>) -> Self {
        Self { dnn: Some(dnn.into()), ..self }
    }

    /// Sets [`slice`](field@Self::slice).
    #[must_use]
    pub fn slice(self, slice: impl Into<String>) -> Self {
        Self { slice: Some(slice.into()), ..self }
    }

    /// Sets [`class`](field@Self::class).
    #[must_use]
    pub fn class(self, class: UeClass) -> Self {
        Self { class: Some(class), ..self }
    }
}

/// An SBI request that a node sends with its own certificate, token and routing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct CallRequest {
    /// The node that sends it.
    #[serde(rename = "as")]
    pub node: String,
    /// The HTTP method.
    pub method: String,
    /// An absolute URI; or a node's name and a path, as in `home-nrf/nnrf-nfm/v1/nf-instances`; or a
    /// path alone, for which a producer of its service is discovered.
    pub url: String,
    /// Further headers.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// The content: a string as it stands, and any other value as JSON.
    #[serde(default, skip_serializing_if = "Value::is_null")]
    pub body: Value,
    /// Content that is not UTF-8, in place of `body`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub body_base64: Option<String>,
}

impl CallRequest {
    /// A request with no content.
    pub fn new(node: impl Into<String>, method: impl Into<String>, url: impl Into<String>) -> Self {
        let node = node.into();
        let method = method.into();
        let url = url.into();
        Self { node, method, url, headers: BTreeMap::new(), body: Value::Null, body_base64: None }
    }

    /// Adds a header, joining it to an earlier one of that name.
    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        let entry = self.headers.entry(name.to_ascii_lowercase());
        entry.and_modify(|earlier| *earlier = format!("{earlier}, {value}")).or_insert_with(|| value.to_owned());
        self
    }

    /// Sets the content.
    #[must_use]
    pub fn body(self, body: impl Into<Value>) -> Self {
        Self { body: body.into(), ..self }
    }
}
