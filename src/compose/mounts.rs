//! The lab file and the files that it names, each mounted where the lab file's own words lead.

use std::{
    fs,
    path::{Component, Path, PathBuf},
};

use super::inside;
use crate::{
    FileError,
    files::{Document, List, read_text},
    labfile::LabFile,
};

/// The lab file's folder in a container.
const FOLDER: &str = "/lab";

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Mount {
    /// As the Compose file names it.
    pub(super) source: String,
    pub(super) target: String,
}

#[derive(Debug, Default)]
pub(super) struct Mounts {
    /// For every container, the lab file first. A built-in lab has none.
    pub(super) shared: Vec<Mount>,
    /// Nodes' own private keys, for the service that hands each to its node.
    pub(super) private: Vec<Mount>,
}

impl Mounts {
    pub(super) fn of(lab: &Path, file: &LabFile, document: &Document, folder: &Path) -> Result<Self, FileError> {
        let mut mounts = Self::default();
        let Some(name) = lab.file_name().filter(|_| lab.exists()) else { return Ok(mounts) };
        let (shared, private) = files_named_in(file);
        let shared = [name.into()].into_iter().chain(shared).map(|written| (written, true));
        for (written, is_shared) in shared.chain(private.into_iter().map(|written| (written, false))) {
            let path = document.locate(&written);
            let refuse = |cause: &str| FileError::new(path.display(), None, cause);
            check(&path, is_shared).map_err(|cause| refuse(&cause))?;
            let target = target(&written).ok_or_else(|| refuse("a container cannot follow this path; simplify it"))?;
            let mount = Mount { source: seen_from(folder, &path)?, target };
            match mounts.shared.iter().chain(&mounts.private).find(|other| other.target == mount.target) {
                Some(other) if *other == mount => {}
                Some(other) => return Err(refuse(&format!("in a container it would hide {}", other.source))),
                None if is_shared => mounts.shared.push(mount),
                None => mounts.private.push(mount),
            }
        }
        Ok(mounts)
    }
}

/// The paths as they are written: those that every node reads, and the private keys.
fn files_named_in(file: &LabFile) -> (Vec<PathBuf>, Vec<PathBuf>) {
    let mut shared = Vec::from_iter(file.settings().ca);
    let mut private = Vec::new();
    for plmn in file.plmns.iter().filter_map(|(_, entry)| entry.0.as_ref()) {
        shared.extend(plmn.settings().ca);
        shared.extend(List::items(&plmn.subscribers).into_iter().filter_map(|entry| entry.csv));
    }
    for node in file.nodes.iter().filter_map(|(_, entry)| entry.0.as_ref()) {
        shared.extend([node.settings().ca, node.cert.clone(), node.token_key.clone()].into_iter().flatten());
        private.extend(node.key.clone());
    }
    (shared, private)
}

fn check(path: &Path, is_shared: bool) -> Result<(), String> {
    let metadata = fs::metadata(path).map_err(|error| format!("cannot be read: {error}"))?;
    if !metadata.is_file() {
        return Err("only a regular file can be mounted in a container".into());
    }
    if !is_shared {
        return Ok(());
    }
    if read_text(path).map_err(|error| error.cause)?.contains("PRIVATE KEY-----") {
        return Err("every container reads it, so it must hold no private key; give the key a file of its own".into());
    }
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&metadata) & 0o004 == 0 {
        return Err("containers run as another user, who may not read it; allow that with `chmod a+r`".into());
    }
    Ok(())
}

/// Where a written path leads in a container, unless it passes through a folder that is not there.
fn target(written: &Path) -> Option<String> {
    let mut target = PathBuf::from(FOLDER);
    let mut has_descended = false;
    for part in written.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if !has_descended => drop(target.pop()),
            Component::ParentDir | Component::Prefix(_) => return None,
            Component::RootDir | Component::Normal(_) => {
                target.push(part);
                has_descended = true;
            }
        }
    }
    Some(inside(&target))
}

/// A path as a Compose file in `folder` names it: relative, unless the two share only the root.
pub(super) fn seen_from(folder: &Path, path: &Path) -> Result<String, FileError> {
    let real = |path: &Path| {
        let found = Path::new(".").join(path).canonicalize();
        found.map_err(|error| FileError::new(path.display(), None, format!("cannot be found: {error}")))
    };
    let folder = real(folder)?;
    let path = real(path)?;
    let common = folder.components().zip(path.components()).take_while(|(a, b)| a == b).count();
    let ups = folder.components().skip(common).map(|_| Component::ParentDir);
    let start = (folder.components().count() == common).then_some(Component::CurDir);
    let seen: PathBuf = match common {
        0 | 1 => path.clone(),
        _ => start.into_iter().chain(ups).chain(path.components().skip(common)).collect(),
    };
    match seen.to_str() {
        Some(_) => Ok(inside(&seen)),
        None => Err(FileError::new(path.display(), None, "a Compose file can name only paths in UTF-8")),
    }
}
