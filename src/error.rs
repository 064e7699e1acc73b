//! What can go wrong for a caller.

use crate::{Answer, Check, PeerId, RequestError, Time};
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
    /// A search or query is known to have missed a part of the network.
    #[error("{}; {} answered", RequestError::Incomplete, answers.len())]
    #[non_exhaustive]
    Incomplete {
        /// Those that did come back.
        answers: Vec<Answer>,
    },
    /// A protocol's code panicked. The cluster is of no further use.
    #[error(fmt = describe_panic)]
    #[non_exhaustive]
    Panicked {
        /// The peer. For a panic in [`check`](crate::Protocol::check), the first of those judged.
        peer: PeerId,
        /// The seed that repeats the run.
        seed: u64,
        /// What the panic said.
        message: String,
        /// Its file, line and column, unless the program has since set a panic hook of its own.
        place: Option<String>,
        /// The run's time.
        at: Time,
        /// The method that was running and its input, in words.
        during: String,
    },
    /// This check still failed after ample time to settle.
    #[error("the network did not settle: {}: {}", .0.name, .0.detail)]
    Unsettled(Check),
    /// The condition of [`run_until`](crate::Cluster::run_until) did not come to hold.
    #[error("the condition did not hold within {limit:?}")]
    #[non_exhaustive]
    NeverHeld {
        /// The time that it was given.
        limit: std::time::Duration,
    },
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

/// The functions that judge all peers, and so belong to none.
pub(crate) const IN_CHECK: &str = "in `check`";
pub(crate) const IN_INVARIANT: &str = "in an invariant";

fn describe_panic(
    peer: &PeerId,
    seed: &u64,
    message: &str,
    place: &Option<String>,
    at: &Time,
    during: &str,
    f: &mut std::fmt::Formatter<'_>,
) -> std::fmt::Result {
    let who = if [IN_CHECK, IN_INVARIANT].contains(&during) {
        "the protocol".to_owned()
    } else {
        format!("peer {peer}")
    };
    let place = place.as_ref().map_or(String::new(), |place| format!("{place}, "));
    write!(f, "{who} panicked with seed {seed}: {message} ({place}at {at}, {during})")
}

impl Error {
    /// The answers to a search or query, which are not lost with its error.
    pub(crate) fn or_answers<T>(
        outcome: Result<T, Self>,
        answers: Vec<Answer>,
    ) -> Result<Vec<Answer>, Self> {
        match outcome {
            Err(Self::Request(RequestError::Incomplete)) => Err(Self::Incomplete { answers }),
            outcome => outcome.map(|_| answers),
        }
    }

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
