//! What the actors of one thread share.

use crate::context::Outbox;
use crate::event::{Handling, Inspected};
use crate::post::Post;
use crate::prefetch::Turns;
use crate::{Address, Disk, PeerId, Protocol, Time};
use futures::task::AtomicWaker;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) struct ThreadState<P: Protocol> {
    pub settings: Arc<P::Settings>,
    /// The real clock's reading for the events that are in mailboxes.
    pub real_time: Option<Time>,
    pub post: Post<P>,
    pub outbox: Outbox<P::Message, P::Timer>,
    /// Events in mailboxes. The thread's pump is woken when none are left.
    pub unhandled: usize,
    pub pump: AtomicWaker,
    pub turns: Turns,
    pub ended: Vec<Address>,
    pub inspected: Inspected,
    /// Of peers that are down, and will come back with them.
    pub disks: BTreeMap<PeerId, Disk>,
    /// What the protocol was last called for, to name if it panics.
    pub handling: Handling,
    /// Counts what `tokio::spawn` has started on this thread. The actors are not among those.
    pub runtime: tokio::runtime::RuntimeMetrics,
    pub foreign_tasks: usize,
}
