//! `sbi_common::call`

use sbi_common::{
    Problem, Request,
    call::{Procedure, continue_with, count_load, decide, finding, is_recorded, note, priority, tolerate},
    flow::Reason,
    ids::{Priority, Snssai, Supi},
};
use serde_json::Value;
use std::fmt::Debug;

use crate::release::pins::Threadsafe;

implements! { Procedure: [Debug + Clone + Threadsafe]; }
functions! {
    Procedure::new(name: &'static str) -> Procedure;
    Procedure::supi(this: Procedure, supi: &Supi) -> Procedure;
    Procedure::priority(this: Procedure, priority: Priority) -> Procedure;
    Procedure::recorded(this: Procedure, always: bool) -> Procedure;
}

functions! {
    continue_with[F: Future](request: &Request, future: F) -> impl Future<Output = F::Output> + use<F> => [F];
    count_load(slice: Snssai, dnn: &str);
    decide(reason: impl Reason);
    finding(what: impl Into<String>, clause: &'static str);
    is_recorded() -> bool;
    note(topic: &'static str, value: Value);
    priority() -> Priority;
    tolerate(what: impl Into<String>, clause: &'static str) -> Result<(), Problem>;
}
