use std::{fmt, path::Path};

use lab_api as api;

use crate::FileError;

/// Why a lab did not start, or did not do what it was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is wrong.
    #[error(transparent)]
    File(#[from] FileError),
    /// An argument, a certificate or a key is wrong.
    #[error("{0}")]
    Input(String),
    /// The control API refused, or did not answer.
    #[error(transparent)]
    Api(#[from] api::Error),
    /// Something failed that was properly asked for, such as listening on a port.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn input(cause: impl fmt::Display) -> Self {
        Self::Input(cause.to_string())
    }

    pub(crate) fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }

    /// For `map_err`: a failure to read or write a path.
    pub(crate) fn at(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |cause| Self::Failed(format!("{}: {cause}", path.display()))
    }

    /// Whether the fault lies with what the user gave.
    pub(crate) fn is_input(&self) -> bool {
        match self {
            Self::File(_) | Self::Input(_) => true,
            Self::Api(api::Error::Refused(problem)) => matches!(problem.status().as_u16(), 400 | 404 | 413),
            Self::Api(_) | Self::Failed(_) => false,
        }
    }
}
