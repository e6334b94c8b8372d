//! Certificates, mutual TLS, access tokens and client credentials assertions (6.7; TS 33.501 13).

mod assertion;
mod authority;
mod certificate;
mod credentials;
mod keys;
mod renewal;
mod token;

use std::{
    fs, io,
    io::Write,
    path::{Path, PathBuf},
};

pub(crate) use assertion::{ASSERTION_LIFETIME, sign_assertion, verify_assertion};
pub use authority::{Authority, Subject};
pub use certificate::PeerCertificate;
pub use credentials::{Credentials, TrustAnchor};
pub use token::{AccessTokenClaims, Audience, TokenAlgorithm, TokenError, TokenSigner, TokenVerifier};

/// A key or certificate that cannot be read, made or used. It names the file and never holds key
/// material.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct SecurityError {
    path: PathBuf,
    problem: String,
}

impl SecurityError {
    fn new(path: &Path, problem: impl ToString) -> Self {
        Self { path: path.to_owned(), problem: problem.to_string() }
    }
}

/// Writes a file that only its owner can read, whole or not at all, making its folder if needed.
pub fn write_private(path: impl AsRef<Path>, content: impl AsRef<[u8]>) -> io::Result<()> {
    write_atomically(path.as_ref(), content.as_ref(), 0o600, |draft, path| fs::rename(draft, path))
}

fn write_public(path: &Path, content: &str) -> Result<(), SecurityError> {
    write_atomically(path, content.as_bytes(), 0o644, |draft, path| fs::rename(draft, path))
        .map_err(|error| SecurityError::new(path, error))
}

/// Reads a private file, first making it if it is absent. Of several processes that start at
/// once, one wins and all read what it wrote.
fn read_or_create(path: &Path, make: impl FnOnce() -> Result<String, rcgen::Error>) -> Result<String, SecurityError> {
    if !path.exists() {
        let content = make().map_err(|error| SecurityError::new(path, error))?;
        let publish = |draft: &Path, path: &Path| match fs::hard_link(draft, path) {
            // Some shared folders have no hard links.
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => fs::rename(draft, path),
            _ => fs::remove_file(draft),
        };
        write_atomically(path, content.as_bytes(), 0o600, publish).map_err(|error| SecurityError::new(path, error))?;
    }
    read_text(path)
}

fn read_text(path: &Path) -> Result<String, SecurityError> {
    let text = fs::read_to_string(path).map_err(|error| SecurityError::new(path, error))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn write_atomically(
    path: &Path,
    content: &[u8],
    mode: u32,
    publish: impl FnOnce(&Path, &Path) -> io::Result<()>,
) -> io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let draft = path.with_added_extension(format!("{:08x}.tmp", fastrand::u32(..)));
    let mut options = fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    #[cfg(not(unix))]
    let _ = mode;
    options.write(true).create_new(true).open(&draft)?.write_all(content)?;
    publish(&draft, path)
}

fn unix_seconds() -> u64 {
    crate::clock::unix_micros() / 1_000_000
}
