//! The library's one error type.

use std::fmt::Display;
use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

/// The result of anything in this crate that can be refused or can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a job was refused, or why it stopped. Each message names the cause and, where there is
/// one, the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, or a combination of them, cannot work.
    #[error("{0}")]
    Setting(String),
    /// A file that the user named cannot be used.
    #[error("{}: {problem}", path.display())]
    File {
        /// The file, as the user named it.
        path: PathBuf,
        /// What is wrong with it.
        problem: String,
    },
    /// Reading or writing failed part-way through a job.
    #[error("{}: {source}", path.display())]
    Io {
        /// The file, as the user named it.
        path: PathBuf,
        /// What the system reported.
        source: io::Error,
    },
    /// A radio or a flowgraph failed part-way through a job.
    #[error("{0}")]
    Run(String),
}

impl Error {
    /// Whether the fault lies in what was asked for, so that trying again cannot help.
    pub fn is_usage(&self) -> bool {
        matches!(self, Self::Setting(_) | Self::File { .. })
    }

    /// Whether whoever read an output has gone, which is no failure.
    #[cfg(feature = "runtime")]
    pub(crate) fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == io::ErrorKind::BrokenPipe)
    }

    pub(crate) fn setting(problem: impl Into<String>) -> Self {
        Self::Setting(problem.into())
    }

    pub(crate) fn file(path: impl AsRef<Path>, problem: impl Into<String>) -> Self {
        let (path, problem) = (path.as_ref().to_owned(), problem.into());
        Self::File { path, problem }
    }

    /// A file that cannot be opened is the user's to fix, unlike one that fails part-way.
    pub(crate) fn unreadable(path: impl AsRef<Path>, source: &io::Error) -> Self {
        Self::file(path, format!("cannot be read: {source}"))
    }

    pub(crate) fn io(path: impl AsRef<Path>, source: io::Error) -> Self {
        let path = path.as_ref().to_owned();
        Self::Io { path, source }
    }
}

/// Passes `value` on if it lies in `range`, and otherwise refuses it by `name`.
pub(crate) fn within<T: PartialOrd + Display>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<T> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (low, high) = range.into_inner();
    Err(Error::setting(format!(
        "{name} must be between {low} and {high}, not {value}"
    )))
}

/// An output whose reader has gone needs no finishing.
#[cfg(feature = "runtime")]
pub(crate) fn unless_closed<T: Default>(result: Result<T>) -> Result<T> {
    match result {
        Err(error) if error.is_closed_pipe() => Ok(T::default()),
        other => other,
    }
}
