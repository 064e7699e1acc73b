//! How long to wait before another try, and when to give up.
//!
//! Every retry in the built-in overlays waits by [`backoff`], whether it is of one hop or of a whole
//! request. So none can come faster and faster, and all slow down together when round trips grow.

use crate::Time;
use std::time::Duration;

/// The heartbeats of silence after which a peer is taken for dead.
pub(crate) const DEAD_AFTER_HEARTBEATS: u8 = 5;

/// The wait after a try, when so many earlier ones have gone unanswered.
///
/// It starts at `timeout`, and doubles with every second try, since one loss is most often chance.
/// It stops growing at a heartbeat, so that a peer soon notices when the network is back.
pub(crate) fn backoff(timeout: Duration, unanswered: u32, heartbeat: Duration) -> Duration {
    timeout.saturating_mul(2u32.saturating_pow(unanswered / 2)).min(heartbeat.max(timeout))
}

/// The wait after a try of a whole request, counted from 0. A route takes as long as about two direct
/// replies. The hops of a retry are retransmitted in their turn, so the wait doubles with each try
/// to leave them the time for that.
pub(crate) fn request_backoff(
    reply_timeout: Duration,
    attempt: u32,
    heartbeat: Duration,
) -> Duration {
    backoff(reply_timeout * 2, attempt.saturating_mul(2), heartbeat)
}

/// When to give up on a receiver that does not answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Patience {
    /// After one try. This is for a sender that has many other receivers to choose from.
    Once,
    /// After two tries, or one if the receiver has missed a heartbeat.
    /// This is for a sender that will then try other ways too.
    Hasty,
    /// After three tries. This is for a message that has another way to go.
    Brief,
    /// After five tries. This is for a sender that will then take the receiver for dead.
    Firm,
    /// After seven tries, or on slow links after two heartbeats, since one request may meet a dead
    /// peer several times. This is for a message that costs much to send by another way.
    Persistent,
    /// When a failure detector would, counted from this time. By then a way round a cut link has
    /// been found, if there is one.
    UntilDead { silent_since: Time },
}

/// How long a receiver has failed to answer one message.
#[derive(Clone, Copy)]
pub(super) struct Unanswered {
    pub tries: u8,
    pub span: Duration,
    /// What a failure detector says of the receiver, if there is one.
    pub is_quiet: bool,
    pub is_dead: bool,
}

impl Patience {
    pub(super) fn is_exhausted(self, unanswered: Unanswered, heartbeat: Duration) -> bool {
        let Unanswered { tries, span, is_quiet, is_dead } = unanswered;
        let has_waited = |heartbeats: u8| tries >= 2 && span >= heartbeat * heartbeats.into();
        match self {
            Self::Once => true,
            Self::Hasty => tries >= 2 || is_quiet,
            Self::Brief => tries >= 3,
            Self::Firm => tries >= 5,
            Self::Persistent => tries >= 7 || has_waited(2),
            Self::UntilDead { .. } => is_dead || has_waited(DEAD_AFTER_HEARTBEATS),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_with_every_second_try_up_to_a_heartbeat() {
        let wait = |timeout, tries| {
            backoff(Duration::from_millis(timeout), tries, Duration::from_secs(5)).as_millis()
        };
        assert_eq!(
            [0, 1, 2, 3, 4, 8, 1000].map(|n| wait(500, n)),
            [500, 500, 1000, 1000, 2000, 5000, 5000]
        );
        assert_eq!(wait(24_000, 6), 24_000);
    }
}
