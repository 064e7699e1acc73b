//! Decides whether a peer takes on another request.
//!
//! A peer's own queues show only whether its own link is full. The link that holds its requests up
//! may be several hops away. So once it has seen congestion, it also refuses new requests while
//! several earlier ones are overdue. Each that it let in would only be retried, and add to the load.

use super::{Sendable, Transport};
use crate::{Context, Request, RequestId, Time};
use std::collections::VecDeque;

/// One or two overdue requests may just be long, or be waiting for a dead peer.
const OVERDUE_FOR_A_REFUSAL: usize = 3;

/// The requests that began under congestion and may still be open, oldest first.
#[derive(Default)]
#[expect(clippy::box_collection, reason = "few peers ever have any, and all must be small")]
pub(crate) struct Admission(Option<Box<VecDeque<(RequestId, Time)>>>);

impl Admission {
    /// Returns whether the request is to begin.
    #[inline]
    pub fn admits<T: Sendable, M, A>(
        &mut self,
        id: RequestId,
        request: &Request,
        transport: &Transport<T>,
        cx: &Context<M, A>,
    ) -> bool {
        if !transport.has_full_link() {
            self.0 = None;
            return true;
        }
        let open = self.0.get_or_insert_default();
        open.retain(|(earlier, _)| cx.is_open(*earlier));
        let is_overdue =
            |(_, began): &(RequestId, Time)| cx.now() - *began > transport.heartbeat() / 2;
        let is_refused = transport.is_too_busy_for(request)
            || open.get(OVERDUE_FOR_A_REFUSAL - 1).is_some_and(is_overdue);
        if !is_refused {
            open.push_back((id, cx.now()));
        }
        !is_refused
    }
}
