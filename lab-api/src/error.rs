use std::path::PathBuf;

use sbi_types::Problem;

/// Why a lab did not do what it was asked.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The state folder has no `lab.json`.
    #[error("no lab is running on {}: start one with `sbilab up`, or name its folder with --state", state.display())]
    NoLab {
        /// The state folder.
        state: PathBuf,
    },
    /// A file of the state folder is unusable.
    #[error("cannot read {}: {cause}", path.display())]
    State {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// No usable answer came.
    #[error("the lab at {url} does not answer: {cause}")]
    Unreachable {
        /// The control API's URL.
        url: String,
        /// What happened.
        cause: String,
    },
    /// The lab answered with an error.
    #[error("{}", .0.detail())]
    Refused(Problem),
}
