//! The scenario files in a folder.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::files::{Document, FileError};

/// The keys that only a scenario has.
const KEYS: [&str; 5] = ["steps", "lab", "title", "teaches", "vars"];

/// Whether a file is meant as a scenario. One whose `steps` is misspelt is, so that it is refused and not passed over.
pub(super) fn is_scenario(document: &Document) -> bool {
    document.keys().any(|key| KEYS.contains(&key) || strsim::damerau_levenshtein(&key.to_lowercase(), "steps") <= 1)
}

/// The scenarios in a folder and below it, in the order of their paths. Other YAML files, such as labs, are left out.
pub(super) fn scenarios_in(folder: &Path) -> Result<Vec<PathBuf>, FileError> {
    let unreadable = |error: std::io::Error| FileError::new(folder.display(), None, format!("cannot be read: {error}"));
    let entries = fs::read_dir(folder).map_err(unreadable)?.map(|entry| Ok(entry?.path()));
    let mut paths: Vec<PathBuf> = entries.collect::<Result<_, _>>().map_err(unreadable)?;
    paths.retain(|path| path.file_name().is_some_and(|name| !name.to_string_lossy().starts_with('.')));
    paths.sort();
    let mut scenarios = Vec::new();
    for path in paths {
        let is_yaml =
            path.extension().is_some_and(|it| it.eq_ignore_ascii_case("yaml") || it.eq_ignore_ascii_case("yml"));
        if path.is_dir() && !path.is_symlink() {
            scenarios.extend(scenarios_in(&path)?);
        } else if is_yaml {
            let document = Document::read(&path)?;
            // A file that breaks off before its `steps` may be a scenario too.
            if is_scenario(&document) || document.is_malformed() {
                scenarios.push(path);
            }
        }
    }
    Ok(scenarios)
}
