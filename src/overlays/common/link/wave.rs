//! A *wave* is a tree of reliable messages, such as a broadcast. A peer reports its branch done
//! only when all that it sent on is done (Dijkstra and Scholten's termination detection), so the
//! sender learns when the wave is over and whether a part was missed, and a forwarder that dies
//! midway is noticed by its parent.

use super::recent::Recent;
use super::reliable::{Patience, SequenceNumber};
use super::{Io, Wire};
use crate::{Address, Message, Reply, RequestError, RequestId};
use serde::Serialize;
use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};

/// Whether a wave got everywhere that it was meant to, as far as anyone on its way could tell.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) enum Coverage {
    #[default]
    Whole,
    Partial,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) enum Progress {
    NotArrived,
    /// The receiver waits for branches of its own.
    Working,
    Done(Coverage),
}

/// A piece of a wave that a peer does once, however often it is asked.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Job(u64);

/// Who is told when a peer's part of a wave is done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Parent {
    Application(RequestId),
    Peer(Address, SequenceNumber),
    Job(Job),
}

/// The part of a wave that the input in hand belongs to.
#[derive(Clone, Copy)]
pub(super) struct CurrentWave {
    parent: Parent,
    /// The parent waits for an acknowledgement, even if the branch is not done.
    needs_ack: bool,
}

/// How a wave that this peer began has ended.
pub(crate) struct WaveEnd {
    pub request: RequestId,
    pub coverage: Coverage,
    /// Several peers were tried or are known to be silent, and none answered.
    pub was_unheard: bool,
}

#[derive(Default)]
struct Part {
    open_branches: u32,
    coverage: Coverage,
    was_heard: bool,
    silent_branches: u8,
    /// Of a job: the parts that wait for it.
    waiting: Vec<Parent>,
}

#[derive(Default)]
pub(super) struct Waves {
    open: BTreeMap<Parent, Part>,
    jobs: Recent<Job>,
    /// Parts that are over and missed something, for those who ask again.
    partial: Recent<Parent>,
    ended: Vec<WaveEnd>,
}

impl Job {
    pub fn of(name: impl Hash) -> Self {
        let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
        name.hash(&mut hasher);
        Self(hasher.finish())
    }
}

impl CurrentWave {
    pub fn of(sender: Address, number: SequenceNumber) -> Self {
        Self { parent: Parent::Peer(sender, number), needs_ack: true }
    }
}

impl WaveEnd {
    /// A search or query has only the answers that its wave brought.
    pub fn of_search(&self) -> Result<Reply, RequestError> {
        (self.coverage == Coverage::Whole).then(Reply::done).ok_or(RequestError::Incomplete)
    }

    /// What the wave of a broadcast missed, gossip makes good, so long as someone has it.
    pub fn of_broadcast(&self) -> Result<Reply, RequestError> {
        (!self.was_unheard).then(Reply::done).ok_or(RequestError::Incomplete)
    }
}

impl Waves {
    pub fn tick(&mut self) {
        self.jobs.tick();
        self.partial.tick();
    }

    pub fn add_branch(&mut self, wave: Parent) {
        self.open.entry(wave).or_default().open_branches += 1;
    }

    pub fn next_end(&mut self) -> Option<WaveEnd> {
        self.ended.pop()
    }

    fn coverage_of_ended(&self, part: Parent) -> Coverage {
        if self.partial.contains(&part) { Coverage::Partial } else { Coverage::Whole }
    }
}

impl<M: Message, T> Io<'_, '_, M, T> {
    /// Makes the branches sent by this handler a wave, whose end the protocol is told of.
    pub fn begin_wave(&mut self, request: RequestId) {
        self.wave = Some(CurrentWave { parent: Parent::Application(request), needs_ack: false });
    }

    /// Sends reliably, as part of the wave that the input in hand belongs to.
    pub fn branch(&mut self, to: Address, message: M) {
        let patience = self.wave.map_or(Patience::Message, |wave| Patience::Branch(wave.parent));
        self.send_numbered(to, message, patience);
    }

    /// The same, to a peer that has no stand-in. It is tried until it must be taken for dead.
    pub fn insist(&mut self, to: Address, message: M) {
        let patience =
            self.wave.map_or(Patience::Message, |wave| Patience::LastResort(wave.parent));
        self.send_numbered(to, message, patience);
    }

    /// Says that there is a part which the wave in hand cannot reach.
    pub fn missed(&mut self) {
        if let Some(wave) = self.wave {
            self.links.waves.open.entry(wave.parent).or_default().coverage = Coverage::Partial;
        }
    }

    /// Does a job unless it has been begun before. Either way, the wave in hand waits for it.
    pub fn once(&mut self, job: Job, work: impl FnOnce(&mut Self)) {
        let (outer, part) = (self.wave, Parent::Job(job));
        let is_new =
            self.links.waves.jobs.insert(job) && !self.links.waves.open.contains_key(&part);
        if is_new {
            self.wave = Some(CurrentWave { parent: part, needs_ack: false });
            work(self);
            self.close_wave();
            self.wave = outer;
        }
        let waves = &mut self.links.waves;
        let has_missed = waves.coverage_of_ended(part) == Coverage::Partial;
        match (waves.open.get_mut(&part), outer) {
            (Some(open), Some(outer)) => {
                open.waiting.push(outer.parent);
                waves.add_branch(outer.parent);
            }
            (None, _) if has_missed => self.missed(),
            _ => {}
        }
    }

    /// A branch is done or, with no coverage, its receiver is silent. Its wave is then in hand.
    pub(super) fn end_branch(&mut self, wave: Parent, coverage: Option<Coverage>) {
        let part = self.links.waves.open.entry(wave).or_default();
        part.open_branches -= 1;
        part.coverage = part.coverage.max(coverage.unwrap_or_default());
        part.was_heard |= coverage.is_some();
        part.silent_branches = part.silent_branches.saturating_add(coverage.is_none().into());
        self.wave = Some(CurrentWave { parent: wave, needs_ack: false });
    }

    /// Tells the parent of the wave in hand how it stands.
    #[inline]
    pub(super) fn close_wave(&mut self) {
        self.wave.take().into_iter().for_each(|wave| self.close(wave));
    }

    #[inline(never)]
    fn close(&mut self, CurrentWave { parent, needs_ack }: CurrentWave) {
        let waves = &mut self.links.waves;
        if waves.open.get(&parent).is_some_and(|part| part.open_branches > 0) {
            if let (Parent::Peer(peer, number), true) = (parent, needs_ack) {
                self.transmit(peer, Wire::Ack { number, progress: Progress::Working });
            }
            return;
        }
        let part = waves.open.remove(&parent).unwrap_or_default();
        if let Parent::Application(request) = parent {
            let detector = &self.links.detector;
            // One silent neighbour alone may have been the only other peer.
            let knows_more = detector.monitored().count() > 1 || part.coverage == Coverage::Partial;
            let is_cut_off = knows_more && !detector.hears_anyone();
            let was_unheard = !part.was_heard && (part.silent_branches > 1 || is_cut_off);
            let coverage = if is_cut_off { Coverage::Partial } else { part.coverage };
            return waves.ended.push(WaveEnd { request, coverage, was_unheard });
        }
        if part.coverage == Coverage::Partial {
            waves.partial.insert(parent);
        }
        let coverage = waves.coverage_of_ended(parent);
        if let Parent::Peer(peer, number) = parent {
            self.transmit(peer, Wire::Ack { number, progress: Progress::Done(coverage) });
        }
        for outer in part.waiting {
            let waiter = self.links.waves.open.entry(outer).or_default();
            waiter.open_branches -= 1;
            waiter.coverage = waiter.coverage.max(coverage);
            waiter.was_heard |= part.was_heard;
            waiter.silent_branches = waiter.silent_branches.saturating_add(part.silent_branches);
            self.wave = Some(CurrentWave { parent: outer, needs_ack: false });
            self.close_wave();
        }
    }
}
