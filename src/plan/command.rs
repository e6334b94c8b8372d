//! An external node's `command`, from its entry in the lab file.

use std::{path::Path, time::Duration};

use crate::{
    files::{Document, FileError, Period, Text},
    labfile::{NodeCommand, NodeEntry},
};

const DEFAULT_READY_WITHIN: Duration = Duration::from_secs(30);

/// `part` is the node's own entry.
pub(super) fn of(entry: &NodeEntry, part: &Document) -> Result<Option<NodeCommand>, FileError> {
    let Some(line) = &entry.command else {
        return match ["env", "ready", "ready-within"].into_iter().find(|key| part.has(key)) {
            Some(key) => Err(part.error(&[key], format!("`{key}` goes with `command`"))),
            None => Ok(None),
        };
    };
    if entry.mock.is_some() {
        return Err(part.error(&["command"], "a node has a `command` or is a `mock`, not both"));
    } else if entry.external.is_none() && entry.address.is_some() {
        return Err(part.error(&["address"], "without `external`, the lab chooses the address"));
    } else if let Some((name, _)) = entry.env.iter().find(|(name, _)| name.is_empty() || name.contains(['=', '\0'])) {
        return Err(part.error(&["env"], format!("{name:?} cannot name a variable")));
    }
    Ok(Some(NodeCommand {
        words: line.0.clone(),
        folder: part.locate(Path::new(".")),
        env: entry.env.iter().map(|(name, Text(value))| (name.to_owned(), value.clone())).collect(),
        ready: entry.ready,
        ready_within: entry.ready_within.map_or(DEFAULT_READY_WITHIN, |Period(time)| time),
    }))
}
