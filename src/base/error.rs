//! Why a command could not be done.

use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A fault in the config or a job, with its place.
    #[error("{0}")]
    Config(String),
    /// The request makes no sense as given.
    #[error("{0}")]
    Request(String),
    #[error("another run holds the state in {}; try again when it has ended", .0.display())]
    Locked(PathBuf),
    #[error("cannot {action} {}: {source}", path.display())]
    Io { action: &'static str, path: PathBuf, source: io::Error },
    #[error("{} is damaged: {cause}. Nothing was changed; restore the state from a backup", path.display())]
    Damaged { path: PathBuf, cause: String },
    #[cfg(feature = "engine")]
    #[error("the state database failed: {0}")]
    Database(#[from] rusqlite::Error),
    /// Going on would risk a wrong bill.
    #[error("{0}")]
    Refused(String),
}

impl Error {
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Config(_) | Self::Request(_) => 2,
            Self::Locked(_) => 4,
            Self::Io { .. } | Self::Damaged { .. } | Self::Refused(_) => 1,
            #[cfg(feature = "engine")]
            Self::Database(_) => 1,
        }
    }

    pub(crate) fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.to_owned(), cause: cause.to_string() }
    }
}

/// Names the action and the file of an I/O error.
pub(crate) trait IoContext<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn doing(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|source| Error::Io { action, path: path.to_owned(), source })
    }
}
