//! What can go wrong for a caller.

use crate::{Check, PeerId, RequestError};
use std::path::{Path, PathBuf};

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting, an argument or a file is at fault. The text names the cause and the place.
    #[error("{0}")]
    Input(String),
    /// A request ended in failure.
    #[error(transparent)]
    Request(#[from] RequestError),
    /// A peer's code panicked. The cluster is of no further use.
    #[error("peer {peer} panicked with seed {seed}: {message}")]
    #[non_exhaustive]
    Panicked {
        /// The peer.
        peer: PeerId,
        /// The seed that repeats the run.
        seed: u64,
        /// What the panic said.
        message: String,
    },
    /// This check still failed after ample time to settle.
    #[error("the network did not settle: {}: {}", .0.name, .0.detail)]
    Unsettled(Check),
    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The cause.
        source: std::io::Error,
    },
    /// The operating system would not start a thread.
    #[error("cannot start a thread: {0}")]
    Thread(#[source] std::io::Error),
}

impl Error {
    /// For `map_err`.
    pub(crate) fn at(path: &Path) -> impl FnOnce(std::io::Error) -> Self + use<> {
        let path = path.to_owned();
        move |source| Self::File { path, source }
    }
}

/// The start of a user's text, short enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    clip(&text.replace(char::is_control, " "), 60)
}

pub(crate) fn clip(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
