//! What a node tells of itself. Counters run from the start of its process, so a rate is the
//! difference of two reports; times are microseconds since 1970.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Fault, Histogram};

/// Declares plain data that can grow: readers fill what is absent with defaults.
macro_rules! reports {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        $item
    )*};
}

/// Where a node is in its life.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NodeState {
    /// Listening, but not yet registered or connected to what it needs.
    #[default]
    Starting,
    /// Serving.
    Up,
    /// Its SBI sockets are closed.
    Stopped,
    /// Its admin side does not answer.
    Unreachable,
    /// Someone else's node, which has no admin side.
    External,
}

reports! {
    /// One node at one moment.
    pub struct NodeReport {
        /// Its name in the lab, such as `home-udm1`.
        pub name: String,
        /// Its NF type.
        #[serde(rename = "type")]
        pub nf_type: String,
        /// Its PLMN id, such as `001-01`.
        pub plmn: String,
        /// Its state.
        pub state: NodeState,
        /// What keeps it from working although it is up, such as a full disk.
        pub failure: Option<String>,
        /// Requests received.
        pub requests: u64,
        /// Of those, the ones answered with 400 or above.
        pub errors: u64,
        /// How long the answers took.
        pub latency: Histogram,
        /// Its FQDN.
        pub fqdn: String,
        /// Its NF instance id.
        pub instance_id: String,
        /// Its NF set.
        pub set: Option<String>,
        /// Where it serves.
        pub api_root: String,
        /// Its communication model, `A` to `D`, if it is an NF.
        pub model: Option<String>,
        /// What it sent to each next hop.
        pub links: Vec<Link>,
        /// Its queue and overload control.
        pub load: LoadReport,
        /// The faults in force.
        pub faults: Vec<Fault>,
        /// How many requests each delay, rejection and redirection has touched, by its description.
        pub fault_hits: BTreeMap<String, u64>,
        /// Whether it is someone else's node. One that the lab starts from a command is `up` or `stopped`.
        pub external: bool,
        /// Whether it is a mock.
        pub mock: bool,
        /// The services that the lab file gives it; none for a proxy or an external node.
        pub services: Vec<String>,
        /// How its command ended, if that ended without being asked to.
        pub exit: Option<String>,
        /// The bindings that it used most recently, newest first.
        pub bindings: Vec<BindingReport>,
        /// How often a resource that it holds has moved to another instance.
        pub binding_moves: u64,
        /// Its peers' departures from the specifications.
        pub findings: Vec<Finding>,
        /// Its latest notable events, oldest first.
        pub events: Vec<Event>,
        /// What it keeps, by kind, such as `ue_contexts` or `pdu_sessions`.
        pub counts: BTreeMap<String, u64>,
        /// An NRF's registry.
        pub registry: Option<RegistryReport>,
        /// A SEPP's partners.
        pub n32: Vec<N32Report>,
    }

    /// Requests sent to one next hop.
    pub struct Link {
        /// The node's name, or its authority if it is no lab node.
        pub to: String,
        /// How many were sent.
        pub requests: u64,
        /// How many got 400 or above, or no response.
        pub errors: u64,
    }

    /// Priority, load and overload control at one node (6.3, 6.4, 6.8).
    pub struct LoadReport {
        /// The set capacity in requests a second.
        pub capacity: Option<u32>,
        /// Measured load, 0 to 100.
        pub load: u8,
        /// Requests waiting now.
        pub queued: u64,
        /// How long the requests now being served had waited.
        pub queue_delay_us: u64,
        /// A row for each priority seen, most urgent first.
        pub priorities: Vec<PriorityReport>,
        /// The LCI that it sends.
        pub lci_sent: Vec<ControlInfo>,
        /// The OCI that it sends.
        pub oci_sent: Vec<ControlInfo>,
        /// The LCI that it holds from peers.
        pub lci_held: Vec<ControlInfo>,
        /// The OCI that it holds from peers.
        pub oci_held: Vec<ControlInfo>,
        /// Requests that it wanted to send.
        pub wanted: u64,
        /// Of those, the ones it sent elsewhere because the first choice was overloaded.
        pub diverted: u64,
        /// Of those, the ones it failed itself because every choice was overloaded.
        pub throttled: u64,
    }

    /// Received requests of one priority.
    pub struct PriorityReport {
        /// 0 to 31.
        pub priority: u8,
        /// How many arrived.
        pub offered: u64,
        /// How many were let through the queue.
        pub served: u64,
        /// How many wait now.
        pub queued: u64,
        /// How many were refused.
        pub shed: u64,
        /// Arrival to answer, for the served.
        pub latency: Histogram,
    }

    /// One LCI or OCI.
    pub struct ControlInfo {
        /// The scope as the header writes it, such as `NF-Instance: 5480…`.
        pub scope: String,
        /// The node that it came from or is about, by name if known.
        pub about: String,
        /// The load or the reduction, in percent.
        pub metric: u8,
        /// How much longer an OCI is valid.
        pub remaining_ms: Option<u64>,
    }

    /// A binding that a node holds for a peer's resource or callback (6.12).
    pub struct BindingReport {
        /// The resource's path.
        pub resource: String,
        /// The binding level, such as `nf-set`.
        pub level: String,
        /// The id of the entity at that level.
        pub entity: String,
        /// The node that requests go to now.
        pub node: String,
        /// The node that they went to before the last move.
        pub moved_from: Option<String>,
        /// When it was made or last moved.
        pub at_us: u64,
    }

    /// A departure from the specification that a node tolerated, or refused under `--strict`.
    pub struct Finding {
        /// Who did it.
        pub peer: String,
        /// What it did.
        pub what: String,
        /// The clause that says otherwise.
        pub clause: String,
        /// How often.
        pub count: u64,
        /// Whether a rule was broken. Otherwise it is a remark, such as that a parameter was ignored.
        pub violation: bool,
        /// The trace in which it was last seen, if it was found in a recorded hop.
        pub trace: Option<String>,
    }

    /// Something worth a line in the dashboard's feed.
    pub struct Event {
        /// When.
        pub at_us: u64,
        /// A sentence whose subject is the node: "became overloaded and asks for 40% less".
        pub text: String,
    }

    /// An NRF's contents; each list is cut to a length fit for display.
    pub struct RegistryReport {
        /// The profiles.
        pub profiles: Vec<ProfileReport>,
        /// The subscriptions.
        pub subscriptions: Vec<SubscriptionReport>,
        /// The latest discoveries, newest first.
        pub discoveries: Vec<DiscoveryReport>,
    }

    /// A registered NF.
    pub struct ProfileReport {
        /// Its name, FQDN or id, whichever is known first.
        pub name: String,
        /// Its NF instance id.
        pub instance_id: String,
        /// Its NF type.
        pub nf_type: String,
        /// `REGISTERED`, `SUSPENDED` or `UNDISCOVERABLE`.
        pub status: String,
        /// Its service names.
        pub services: Vec<String>,
        /// Its NF sets.
        pub sets: Vec<String>,
        /// The load that it last reported.
        pub load: Option<u8>,
        /// Its heartbeat period in seconds, if it is expected to beat.
        pub heartbeat_s: Option<u64>,
        /// How long ago it was last heard from.
        pub silent_ms: u64,
    }

    /// A subscription to NF status.
    pub struct SubscriptionReport {
        /// Its id.
        pub id: String,
        /// Who subscribed.
        pub subscriber: String,
        /// What to, in words.
        pub condition: String,
        /// Seconds until it expires.
        pub remaining_s: u64,
        /// Notifications delivered.
        pub delivered: u64,
        /// Notifications given up on.
        pub failed: u64,
    }

    /// One discovery and its outcome.
    pub struct DiscoveryReport {
        /// When.
        pub at_us: u64,
        /// Who asked.
        pub requester: String,
        /// The query, decoded.
        pub query: String,
        /// The NFs returned.
        pub found: Vec<String>,
        /// The candidates left out, each with why: "udm2: allowedNfTypes lacks NEF".
        pub left_out: Vec<String>,
    }

    /// A SEPP's relation with one partner.
    pub struct N32Report {
        /// The partner SEPP's FQDN.
        pub partner: String,
        /// The partner's PLMN ids.
        pub plmns: Vec<String>,
        /// Whether messages can be forwarded.
        pub established: bool,
        /// `TLS` or `PRINS`, once agreed.
        pub mechanism: Option<String>,
        /// The JWE suite.
        pub suite: Option<String>,
        /// The N32-f context id that the partner uses towards this SEPP.
        pub local_context: Option<String>,
        /// The one that this SEPP uses towards the partner.
        pub remote_context: Option<String>,
        /// The IPX on the path.
        pub ipx: Option<String>,
        /// The data types that are encrypted.
        pub encrypted: Vec<String>,
        /// What an IPX may modify.
        pub modifiable: Vec<String>,
        /// The agreed purposes.
        pub purposes: Vec<String>,
        /// Messages sent.
        pub sent: u64,
        /// Messages received.
        pub received: u64,
        /// Messages refused.
        pub refused: u64,
        /// The latest failure.
        pub last_error: Option<String>,
    }

    /// The `prins` note on an N32-f hop, which holds the message as the IPX sees it.
    pub struct PrinsNote {
        /// The request before protection.
        pub request: PrinsView,
        /// The response after it was opened.
        pub response: Option<PrinsView>,
    }

    /// One message inside N32-f.
    pub struct PrinsView {
        /// The request line or the status.
        pub line: String,
        /// The message in clear.
        pub clear: crate::flow::Message,
        /// What the IPX can read: the JWE's `aad`, decoded.
        pub visible: Value,
        /// Where each encrypted value was, and the value.
        pub protected: Vec<(String, Value)>,
        /// The JSON Patch operations that IPXs appended.
        pub modifications: Vec<Value>,
    }
}
