//! Recorded traffic that a command reads from a file.

use std::{
    fs::File,
    io::{self, BufRead, BufReader},
    path::Path,
};

use sbi_common::flow::Hop;

use crate::FileError;

pub(super) fn read_jsonl(path: &Path) -> Result<Vec<Hop>, FileError> {
    let error = |line, cause: String| FileError::new(path.display(), line, cause);
    let unreadable = |cause: io::Error| error(None, format!("cannot be read: {cause}"));
    let mut file = BufReader::new(File::open(path).map_err(unreadable)?);
    // PowerShell's `>` writes UTF-16.
    if matches!(file.fill_buf().map_err(unreadable)?, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) {
        return hops_of(crate::files::read_text(path)?.as_bytes(), error);
    }
    hops_of(file, error)
}

fn hops_of(text: impl BufRead, error: impl Fn(Option<usize>, String) -> FileError) -> Result<Vec<Hop>, FileError> {
    let mut hops = Vec::new();
    for (index, line) in text.lines().enumerate() {
        let foreign =
            |cause: &dyn std::fmt::Display| error(Some(index + 1), format!("not a hop of a jsonl export: {cause}"));
        let line = line.map_err(|cause| foreign(&cause))?;
        let line = line.trim_start_matches('\u{feff}').trim();
        if !line.is_empty() {
            let hop: Hop = serde_json::from_str(line).map_err(|cause| foreign(&cause))?;
            hops.push(Some(hop).filter(|hop| !hop.method.is_empty()).ok_or_else(|| foreign(&"it has no method"))?);
        }
    }
    Ok(hops)
}
