//! Checks recorded hops against the user's copy of 3GPP's OpenAPI files.
//!
//! ```no_run
//! # let hops: Vec<sbi_common::flow::Hop> = Vec::new();
//! let api = sbilab::openapi::OpenApi::open("5GC_APIs".as_ref())?;
//! for hop in &hops {
//!     for violation in api.check(hop).violations {
//!         println!("{}: {violation}", violation.culprit(hop));
//!     }
//! }
//! # Ok::<(), sbilab::openapi::LoadError>(())
//! ```

mod check;
mod library;
mod route;
mod schema;
mod spelling;
#[cfg(test)]
mod tests;

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

use sbi_common::flow::Hop;

pub use library::LoadError;

/// A folder of OpenAPI files. Each is parsed, and each schema compiled, when a hop first needs it.
pub struct OpenApi {
    library: Arc<library::Library>,
    callbacks: route::CallbackUris,
    schemas: Arc<schema::Schemas>,
}

/// A folder, and what is parsed and compiled of it for as long as some [`OpenApi`] has it open.
type Shared = (PathBuf, Weak<library::Library>, Weak<schema::Schemas>);

impl OpenApi {
    /// Finds the APIs in the `.yaml` files of `folder`.
    pub fn open(folder: &Path) -> Result<Self, LoadError> {
        let library = Arc::new(library::Library::open(folder)?);
        Ok(Self { library, callbacks: route::CallbackUris::default(), schemas: Arc::default() })
    }

    /// Like [`open`](Self::open), but the labs of one run parse each file once between them.
    pub(crate) fn open_shared(folder: &Path) -> Result<Self, LoadError> {
        static OPEN: Mutex<Vec<Shared>> = Mutex::new(Vec::new());
        let mut open = OPEN.lock();
        open.retain(|(_, library, _)| library.strong_count() > 0);
        let mut known = open.iter().filter(|(known, ..)| known == folder);
        if let Some((library, schemas)) =
            known.find_map(|(_, library, schemas)| library.upgrade().zip(schemas.upgrade()))
        {
            return Ok(Self { library, callbacks: route::CallbackUris::default(), schemas });
        }
        let api = Self::open(folder)?;
        open.push((folder.to_owned(), Arc::downgrade(&api.library), Arc::downgrade(&api.schemas)));
        Ok(api)
    }

    /// Checks a hop's route, method, parameters, status and bodies. This computes and reads files:
    /// keep it off an async runtime's workers.
    ///
    /// A notification without `3gpp-Sbi-Callback` is recognised by its URI, if the request that
    /// gave that URI was checked before it.
    pub fn check(&self, hop: &Hop) -> Verdict {
        check::hop(self, hop)
    }
}

impl fmt::Debug for OpenApi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenApi").finish_non_exhaustive()
    }
}

/// What a check found.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// The operation that the hop was taken for: `TS29503_Nudm_SDM GET /{supi}/am-data`.
    pub operation: Option<String>,
    /// Where the hop contradicts the files.
    pub violations: Vec<Violation>,
    /// What could not be checked, and why. It may be right or wrong.
    pub unchecked: Vec<String>,
}

impl Verdict {
    /// Whether everything was checked and nothing was wrong.
    pub fn is_valid(&self) -> bool {
        self.violations.is_empty() && self.unchecked.is_empty()
    }
}

/// One half of a hop.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Side {
    /// What the client sent.
    Request,
    /// What the server answered.
    Response,
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Request => "request",
            Self::Response => "response",
        })
    }
}

/// One way in which a message contradicts its API.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// Which message.
    pub side: Side,
    /// What is wrong, and where. It never quotes an attribute's value.
    pub what: String,
    /// The file and the operation that say otherwise.
    pub source: String,
    /// Whether an SCP or SEPP was only passing the message on.
    pub relayed: bool,
}

impl Violation {
    /// The node that sent the message on this hop.
    pub fn culprit<'a>(&self, hop: &'a Hop) -> &'a str {
        match self.side {
            Side::Request => &hop.from,
            Side::Response => &hop.to,
        }
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} ({})", self.side, self.what, self.source)
    }
}
