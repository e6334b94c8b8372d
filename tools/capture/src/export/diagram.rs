//! What the pictures share: one procedure after another, and the words on a row.

use hashlink::LinkedHashMap;
use lab_api::{
    sequence::{Kind, Row, UE_LANE},
    text,
};
use sbi_types::flow::Hop;

/// The hops of each trace, in the order in which the traces began.
pub(super) fn traces<'a>(hops: &[&'a Hop]) -> Vec<Vec<&'a Hop>> {
    let mut traces: LinkedHashMap<&str, Vec<&Hop>> = LinkedHashMap::new();
    for hop in hops {
        // `entry` would move a trace to the back each time.
        match traces.get_mut(hop.trace.as_str()) {
            Some(trace) => trace.push(hop),
            None => drop(traces.insert(&hop.trace, vec![hop])),
        }
    }
    traces.into_iter().map(|(_, hops)| hops).collect()
}

/// A trace's procedure and UE, if its sender recorded them, and the clause that its steps are of.
pub(super) fn title(hops: &[&Hop], clause: Option<&str>) -> Option<String> {
    let recorded = hops
        .iter()
        .find_map(|hop| Some(format!("{} {}", hop.procedure.as_ref()?, hop.supi.as_deref().unwrap_or_default())));
    let clause = clause.map(|clause| format!("(steps of TS 23.502 {clause})"));
    recorded.into_iter().chain(clause).reduce(|first, second| format!("{} {second}", first.trim_end()))
}

pub(super) fn lane_name(lane: &str) -> &str {
    if lane == UE_LANE { "UE (simulated)" } else { lane }
}

/// A row's words: the main ones, and those that can be set smaller. Either may be empty.
pub(super) fn words(row: &Row, folded: bool) -> (String, String) {
    let in_brackets = if row.detail.is_empty() { String::new() } else { format!("({})", row.detail) };
    match row.kind {
        Kind::Request => {
            let line = format!("{} {}", row.label, text::path_of(&row.detail));
            let step = row.step.map(|step| format!("{}. ", step.number)).unwrap_or_default();
            match row.text.as_str() {
                "" => (line, String::new()),
                name => (step + name, if folded { String::new() } else { line }),
            }
        }
        Kind::Response => (format!("{} {}", row.label, row.text), in_brackets),
        _ => (row.text.clone(), in_brackets),
    }
}

/// Lines of about `width` characters, and at most eight of them.
pub(super) fn wrap(words: &str, width: usize) -> Vec<String> {
    text::plain(words).wrap(width, 0).iter().take(8).map(ToString::to_string).collect()
}
