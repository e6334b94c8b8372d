//! The state folder: what is where in it, and who may use it.

use std::{
    fs::{self, File, TryLockError},
    io::{self, Write},
    path::{Path, PathBuf},
};

use lab_api::Manifest;
use sbi_common::{ids::NfInstanceId, security::write_private};

use crate::Error;

#[derive(Debug, Clone)]
pub(crate) struct StateDir(PathBuf);

/// The sole use of something in a state folder, until it is dropped or the process ends.
#[derive(Debug)]
pub(crate) struct StateLock {
    _lock: File,
}

/// `lab.json`, which is removed when this is dropped.
#[derive(Debug)]
pub(crate) struct ManifestFile(PathBuf);

impl Drop for ManifestFile {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}

impl StateDir {
    /// Opens the folder, making it on first use.
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        fs::create_dir_all(path).map_err(Error::at(path))?;
        // A folder that cannot be written, as in a node's container, gets no new keys either.
        keep_out_of_git(path).ok();
        Ok(Self(path.to_owned()))
    }

    /// The layout of a folder that is somewhere else, such as in a container.
    pub(crate) fn at(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// All that one node needs of keys and certificates, and nothing of another's.
    pub(crate) fn node(&self, name: &str) -> PathBuf {
        self.0.join("nodes").join(name)
    }

    /// The CA and token key of a PLMN or an IPX.
    pub(crate) fn authority(&self, name: &str) -> PathBuf {
        self.0.join("authorities").join(name)
    }

    /// All that the control service needs of keys.
    pub(crate) fn control(&self) -> PathBuf {
        self.0.join("control")
    }

    /// The control service's copy of a node's admin token.
    pub(crate) fn admin_token(&self, node: &str) -> PathBuf {
        self.control().join(format!("{node}.token"))
    }

    /// The SQLite files.
    pub(crate) fn data(&self) -> PathBuf {
        self.0.join("data")
    }

    /// Locks the folder for one lab.
    pub(crate) fn lock(&self) -> Result<StateLock, Error> {
        let lock = self.try_lock("lab")?.ok_or_else(|| {
            let process = Manifest::read(&self.0).map(|lab| format!(" (process {})", lab.pid)).unwrap_or_default();
            let folder = self.0.display();
            Error::Failed(format!("a lab is already running on {folder}{process}; stop it, or choose another --state"))
        })?;
        // A lab that was killed has left its own.
        drop(ManifestFile(self.0.join(Manifest::FILE)));
        Ok(lock)
    }

    /// Locks `what`, unless another process has.
    pub(crate) fn try_lock(&self, what: &str) -> Result<Option<StateLock>, Error> {
        let (path, file) = self.lock_file(what)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(StateLock { _lock: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(Error::at(&path)(error)),
        }
    }

    /// Waits for the turn to write keys, so that processes that start together agree on them.
    pub(crate) fn lock_keys(&self) -> Result<StateLock, Error> {
        let (path, file) = self.lock_file("keys")?;
        file.lock().map_err(Error::at(&path))?;
        Ok(StateLock { _lock: file })
    }

    fn lock_file(&self, what: &str) -> Result<(PathBuf, File), Error> {
        let path = self.0.join(format!("{what}.lock"));
        let file = File::options().create(true).append(true).open(&path).map_err(Error::at(&path))?;
        Ok((path, file))
    }

    pub(crate) fn control_token(&self) -> Result<String, Error> {
        token(&self.0.join(Manifest::TOKEN_FILE))
    }

    pub(crate) fn publish(&self, manifest: &Manifest) -> Result<ManifestFile, Error> {
        let path = self.0.join(Manifest::FILE);
        let text = serde_json::to_string_pretty(manifest).map_err(Error::failed)?;
        write_private(&path, text + "\n").map_err(Error::at(&path))?;
        Ok(ManifestFile(path))
    }
}

/// A state folder holds private keys. One that has other things too, such as a project's own folder,
/// gets only the lab's files ignored.
fn keep_out_of_git(folder: &Path) -> io::Result<()> {
    const OWN: &str = "/authorities/ /control/ /data/ /issued/ /nodes/ /control.token /lab.json /lab.log* \
                       /lab.lock /keys.lock /nrf-*.lock";
    let path = folder.join(".gitignore");
    if fs::read_dir(folder)?.next().is_none() {
        return fs::write(path, "*\n");
    }
    let listed = fs::read_to_string(&path).unwrap_or_default();
    let is_listed = |pattern: &&str| listed.lines().any(|line| line == "*" || line == *pattern);
    let missing = Vec::from_iter(OWN.split(' ').filter(|pattern| !is_listed(pattern)));
    if missing.is_empty() {
        return Ok(());
    }
    let mut file = File::options().create(true).append(true).open(path)?;
    writeln!(file, "\n# sbilab's keys and state\n{}", missing.join("\n"))
}

/// The bearer token in a private file, made on first use.
pub(super) fn token(path: &Path) -> Result<String, Error> {
    if let Some(token) = read_token(path).ok().filter(|token| !token.is_empty()) {
        return Ok(token);
    }
    let token = random_id() + &random_id();
    write_private(path, &token).map_err(Error::at(path))?;
    Ok(token)
}

pub(super) fn read_token(path: &Path) -> Result<String, Error> {
    fs::read_to_string(path).map(|token| token.trim().to_owned()).map_err(Error::at(path))
}

/// 32 hexadecimal digits from the operating system's generator.
pub(crate) fn random_id() -> String {
    NfInstanceId::random().to_string().replace('-', "")
}
