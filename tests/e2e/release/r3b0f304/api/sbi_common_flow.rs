//! `sbi_common::flow`

use bytes::Bytes;
use sbi_common::{
    flow::{Decision, FlowPage, Hop, Message, Reason, SeenBy, TraceId},
    ids::Priority,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use std::{
    collections::BTreeMap,
    fmt::{Debug, Display},
    hash::Hash,
};

use crate::release::pins::Threadsafe;

implements! {
    Decision: [Debug + Clone + Default + PartialEq + Eq + Serialize + DeserializeOwned + Display + Threadsafe];
}
fields! { Decision { node: String, code: String, text: String, clause: String } }
functions! { Decision::new(node: &str, reason: &dyn Reason) -> Decision; }

implements! { FlowPage: [Debug + Clone + Default + Serialize + DeserializeOwned + Threadsafe]; }
fields! { FlowPage { hops: Vec<Hop>, next: u64, left_out: u64 } }

implements! { Hop: [Debug + Clone + Default + PartialEq + Serialize + DeserializeOwned + Threadsafe]; }
fields! {
    Hop { trace: String, id: String, parent: Option<String>, seen_by: SeenBy, start_us: u64, duration_us: u64,
        from: String, to: String, method: String, uri: String, status: Option<u16>, error: Option<String>,
        priority: Priority, supi: Option<String>, procedure: Option<String>, decisions: Vec<Decision>,
        request: Message, response: Message, notes: BTreeMap<String, Value> }
}
functions! {
    Hop::merge(this: &mut Hop, other: Hop);
    Hop::path(this: &Hop) -> &str;
    Hop::service(this: &Hop) -> &str;
    Hop::failed(this: &Hop) -> bool;
    Hop::cause(this: &Hop) -> Option<String>;
}

implements! { Message: [Debug + Clone + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe]; }
fields! { Message { headers: Vec<(String, String)>, body: Bytes, truncated: bool } }
functions! {
    Message::new(headers: Vec<(String, String)>, body: impl Into<Bytes>) -> Message;
    Message::header['s](this: &'s Message, name: &str) -> Option<&'s str>;
    Message::json(this: &Message) -> Option<Value>;
}

implements! {
    SeenBy: [Debug + Clone + Copy + Default + PartialEq + Eq + Serialize + DeserializeOwned + Threadsafe];
}
exhaustive! { SeenBy: Sender, Receiver, Both }
constants! { SeenBy = SeenBy::Sender, SeenBy::Receiver, SeenBy::Both; }

implements! { TraceId: [Debug + Clone + Copy + PartialEq + Eq + Hash + Display + Threadsafe]; }
