//! A way in for fuzzers.

use std::path::Path;

use crate::{
    files::{Document, FileError, List},
    labfile::LabFile,
    plan::{Overrides, Placement, Plan},
};

/// Reads and checks the text of a lab file, starting nothing. One that names a subscriber file is only
/// parsed, so that no input can make this read from the disk.
#[doc(hidden)]
pub fn check_lab_file(text: &str) -> Result<(), FileError> {
    let document = Document::new("the lab file", Path::new(""), text);
    let file: LabFile = document.parse()?;
    let plmns = file.plmns.iter().filter_map(|(_, entry)| entry.0.as_ref());
    if plmns.flat_map(|plmn| List::items(&plmn.subscribers)).any(|entry| entry.csv.is_some()) {
        return Ok(());
    }
    Plan::new(&file, &document, &Overrides::default(), Placement::Loopback).map(drop)
}
