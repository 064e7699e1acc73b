//! Reliable delivery: the messages that await an acknowledgement, and those already received.
//!
//! A *wave* is a tree of reliable messages, such as a broadcast. A peer reports its branch done
//! only when all that it sent on is done (Dijkstra and Scholten's termination detection), so the
//! sender learns when the wave is over, and a forwarder that dies midway is noticed by its parent.

use super::recent::Recent;
use crate::{Address, RequestId};
use serde::Serialize;
use std::collections::BTreeMap;

/// Names a reliable message among those of its sender.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct SequenceNumber(u32);

/// Who is told when a peer's part of a wave is done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Parent {
    Application(RequestId),
    Peer(Address, SequenceNumber),
}

pub(super) struct Pending<M> {
    pub to: Address,
    pub message: M,
    pub wave: Option<Parent>,
    /// It has arrived, and its receiver is still working on it.
    pub arrived: bool,
    pub unanswered: u8,
}

pub(super) struct Retransmitter<M> {
    last: SequenceNumber,
    pending: BTreeMap<SequenceNumber, Box<Pending<M>>>,
    /// Branches not yet done, for each part of a wave.
    waves: BTreeMap<Parent, u32>,
    pub seen: Recent<(Address, SequenceNumber)>,
}

impl<M> Retransmitter<M> {
    pub fn new() -> Self {
        Self {
            last: SequenceNumber::default(),
            pending: BTreeMap::new(),
            waves: BTreeMap::new(),
            seen: Recent::default(),
        }
    }

    pub fn add(&mut self, to: Address, message: M, wave: Option<Parent>) -> SequenceNumber {
        self.last.0 = self.last.0.wrapping_add(1);
        if let Some(parent) = wave {
            *self.waves.entry(parent).or_default() += 1;
        }
        let pending = Pending { to, message, wave, arrived: false, unanswered: 1 };
        self.pending.insert(self.last, Box::new(pending));
        self.last
    }

    pub fn get(&mut self, number: SequenceNumber) -> Option<&mut Pending<M>> {
        self.pending.get_mut(&number).map(|pending| &mut **pending)
    }

    pub fn remove(&mut self, number: SequenceNumber) -> Option<Box<Pending<M>>> {
        let pending = self.pending.remove(&number)?;
        if let Some(parent) = pending.wave
            && let Some(open) = self.waves.get_mut(&parent)
        {
            *open -= 1;
            if *open == 0 {
                self.waves.remove(&parent);
            }
        }
        Some(pending)
    }

    pub fn is_working(&self, parent: Parent) -> bool {
        self.waves.contains_key(&parent)
    }
}
