//! A *wave* is a tree of reliable messages, such as a broadcast. A peer reports its branch done
//! only when all that it sent on is done (Dijkstra and Scholten's termination detection), so the
//! sender learns when the wave is over and whether a part was missed, and a forwarder that dies
//! midway is noticed by its parent.

use super::branches::Branch;
use super::{Envelope, Io};
use crate::overlays::common::sorted_map::SortedMap;
use crate::overlays::common::transport::{
    DEAD_AFTER_HEARTBEATS, Delivery, Outcome, Patience, Receipt, Recent,
};
use crate::overlays::common::transport::{Sendable, SequenceNumber};
use crate::{Address, Reply, RequestError, RequestId};
use serde::Serialize;
use std::hash::{Hash, Hasher};

/// A leaver stays at least this long.
const LINGER_TICKS: u8 = 2;

/// Whether a wave got everywhere that it was meant to, as far as anyone on its way could tell.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) enum Coverage {
    #[default]
    Whole,
    /// Some part could not be reached.
    Partial,
    /// Some part was left out, because a link on the way was overloaded.
    Shed,
}

impl Coverage {
    /// `None` if the receiver is still working.
    pub(super) fn reported_by(outcome: Outcome) -> Option<Self> {
        match outcome {
            Outcome::Done => Some(Self::Whole),
            Outcome::Working => None,
            Outcome::Missed => Some(Self::Partial),
            Outcome::Shed => Some(Self::Shed),
        }
    }

    fn outcome(self) -> Outcome {
        match self {
            Self::Whole => Outcome::Done,
            Self::Partial => Outcome::Missed,
            Self::Shed => Outcome::Shed,
        }
    }
}

/// A piece of a wave that a peer does once, however often it is asked.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Job(u64);

/// Who is told when a peer's part of a wave is done.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Parent {
    Application { request: RequestId, attempt: u8 },
    Peer(Address, SequenceNumber),
    Job(Job),
}

/// The part of a wave that the input in hand belongs to.
#[derive(Clone, Copy)]
pub(super) struct CurrentWave {
    pub parent: Parent,
    /// If the input in hand is from the parent, which waits to hear how the part stands.
    receipt: Option<Receipt>,
}

/// How a wave that this peer began has ended.
pub(crate) struct WaveEnd {
    pub request: RequestId,
    /// As given to [`Io::begin_wave`].
    pub attempt: u8,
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

pub(super) struct Waves<M> {
    /// Those that this peer has sent and that are not over, by the numbers of their messages.
    pub branches: SortedMap<SequenceNumber, Box<Branch<M>>>,
    open: SortedMap<Parent, Box<Part>>,
    jobs: Recent<Job>,
    /// Parts that are over and missed something, for those who ask again.
    partial: Recent<(Parent, Coverage)>,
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
    /// The part for a branch that came from `sender` under this number.
    pub fn of(sender: Address, number: SequenceNumber, receipt: Receipt) -> Self {
        Self { parent: Parent::Peer(sender, number), receipt: Some(receipt) }
    }
}

impl WaveEnd {
    /// A search or query has only the answers that its wave brought.
    pub fn of_search(&self) -> Result<Reply, RequestError> {
        (self.coverage == Coverage::Whole).then(Reply::done).ok_or(RequestError::Incomplete)
    }

    /// Gossip makes good what the wave of a broadcast missed, so long as someone has it and there is
    /// room on the links.
    pub fn of_broadcast(&self) -> Result<Reply, RequestError> {
        (!self.was_unheard && self.coverage != Coverage::Shed)
            .then(Reply::done)
            .ok_or(RequestError::Incomplete)
    }
}

impl<M> Waves<M> {
    pub fn new() -> Self {
        let (branches, open, jobs, partial, ended) = Default::default();
        Self { branches, open, jobs, partial, ended }
    }

    pub fn add_branch(&mut self, wave: Parent) {
        self.open.get_or_insert_with(wave, Box::default).open_branches += 1;
    }

    pub fn next_end(&mut self) -> Option<WaveEnd> {
        self.ended.pop()
    }

    fn coverage_of_ended(&self, part: Parent) -> Coverage {
        let mut worst_first = [Coverage::Shed, Coverage::Partial].into_iter();
        worst_first.find(|coverage| self.partial.contains(&(part, *coverage))).unwrap_or_default()
    }
}

impl<M: Sendable, T> Io<'_, '_, M, T> {
    pub(super) fn tick_waves(&mut self) {
        let Some(waves) = &mut self.links.waves else { return };
        waves.jobs.tick();
        waves.partial.tick();
        if waves.open.is_empty() {
            assert!(waves.branches.is_empty(), "every branch belongs to an open part");
            // A map that has been emptied still holds its memory.
            (waves.open, waves.branches) = Default::default();
        }
        self.poll_branches();
    }
    /// Whether a peer that began to leave so many ticks ago may stop. It first passes on messages from
    /// those who have not heard. It also sees its branches through, for as long as one may wait for a dead
    /// receiver. Its parents would otherwise wait for it in turn, and then send those branches again.
    pub fn may_stop_after(&self, ticks: u8) -> bool {
        let is_waited_for =
            self.links.waves.as_ref().is_some_and(|waves| !waves.branches.is_empty());
        ticks >= LINGER_TICKS + if is_waited_for { DEAD_AFTER_HEARTBEATS } else { 0 }
    }

    /// Makes the branches sent by this handler a wave, whose end the protocol is told of. A request
    /// may have several waves at once, which `attempt` tells apart.
    pub fn begin_wave(&mut self, request: RequestId, attempt: u8) {
        self.close_wave();
        self.wave =
            Some(CurrentWave { parent: Parent::Application { request, attempt }, receipt: None });
    }

    /// Says that there is a part which the wave in hand cannot reach.
    pub fn missed(&mut self) {
        self.has_missed = true;
        self.fall_short(Coverage::Partial);
    }

    /// Whether [`missed`](Self::missed) has been called since this was last asked.
    pub fn take_miss(&mut self) -> bool {
        std::mem::take(&mut self.has_missed)
    }

    /// Says that the wave in hand goes no further here, because the links are full.
    pub fn shed(&mut self) {
        self.fall_short(Coverage::Shed);
    }

    fn fall_short(&mut self, coverage: Coverage) {
        if let Some(wave) = self.wave {
            let part = self.links.waves().open.get_or_insert_with(wave.parent, Box::default);
            part.coverage = part.coverage.max(coverage);
        }
    }

    /// Does a job unless it has been begun before. Either way, the wave in hand waits for it.
    pub fn once(&mut self, job: Job, work: impl FnOnce(&mut Self)) {
        let (outer, part) = (self.wave, Parent::Job(job));
        let is_new =
            self.links.waves().jobs.insert(job) && !self.links.waves().open.contains_key(&part);
        if is_new {
            self.wave = Some(CurrentWave { parent: part, receipt: None });
            work(self);
            self.close_wave();
            self.wave = outer;
        }
        let waves = self.links.waves();
        let coverage = waves.coverage_of_ended(part);
        match (waves.open.get_mut(&part), outer) {
            (Some(open), Some(outer)) => {
                open.waiting.push(outer.parent);
                waves.add_branch(outer.parent);
            }
            (None, _) if coverage != Coverage::Whole => self.fall_short(coverage),
            _ => {}
        }
    }

    /// A branch is done or, with no coverage, its receiver is silent. Its wave is then in hand.
    pub(super) fn end_branch(&mut self, wave: Parent, coverage: Option<Coverage>) {
        let part = self.links.waves().open.get_or_insert_with(wave, Box::default);
        part.open_branches -= 1;
        part.coverage = part.coverage.max(coverage.unwrap_or_default());
        part.was_heard |= coverage.is_some();
        part.silent_branches = part.silent_branches.saturating_add(coverage.is_none().into());
        self.resume_wave(wave);
    }

    /// Makes an open part the wave in hand.
    pub(super) fn resume_wave(&mut self, wave: Parent) {
        self.wave = Some(CurrentWave { parent: wave, receipt: None });
    }

    /// Tells the parent of the wave in hand how it stands.
    #[inline]
    pub(super) fn close_wave(&mut self) {
        if let Some(wave) = self.wave.take() {
            self.close(wave);
        }
    }

    #[inline(never)]
    fn close(&mut self, CurrentWave { parent, receipt }: CurrentWave) {
        // Every reliable message ends here, and most are no part of any wave.
        if let (None, Some(receipt)) = (&self.links.waves, receipt) {
            return receipt.acknowledge(Outcome::Done, &mut self.socket());
        }
        let (connectivity, neighbours) = (self.connectivity(), self.detector().monitored().count());
        let waves = self.links.waves();
        if waves.open.get(&parent).is_some_and(|part| part.open_branches > 0) {
            if let Some(receipt) = receipt {
                receipt.acknowledge(Outcome::Working, &mut self.socket());
            }
            return;
        }
        let part = waves.open.remove(&parent).unwrap_or_default();
        if let Parent::Application { request, attempt } = parent {
            // One silent neighbour alone may have been the only other peer.
            let knows_others = neighbours > 1 || part.coverage != Coverage::Whole;
            let has_lost_touch = knows_others && !connectivity.hears_peers();
            let was_unheard = !part.was_heard && (part.silent_branches > 1 || has_lost_touch);
            let least = if has_lost_touch { Coverage::Partial } else { Coverage::Whole };
            let coverage = part.coverage.max(least);
            return waves.ended.push(WaveEnd { request, attempt, coverage, was_unheard });
        }
        if part.coverage != Coverage::Whole {
            waves.partial.insert((parent, part.coverage));
        }
        let coverage = waves.coverage_of_ended(parent);
        match (receipt, parent) {
            (Some(receipt), _) => receipt.acknowledge(coverage.outcome(), &mut self.socket()),
            // If this is lost after all, the parent's next poll brings the same news.
            (None, Parent::Peer(peer, branch)) => {
                let done = Envelope::Done { branch, coverage };
                self.transmit_as(peer, done, Delivery::Reliable(Patience::Brief));
            }
            (None, _) => {}
        }
        for outer in part.waiting {
            let waiter = self.links.waves().open.get_or_insert_with(outer, Box::default);
            waiter.open_branches -= 1;
            waiter.coverage = waiter.coverage.max(coverage);
            waiter.was_heard |= part.was_heard;
            waiter.silent_branches = waiter.silent_branches.saturating_add(part.silent_branches);
            self.wave = Some(CurrentWave { parent: outer, receipt: None });
            self.close_wave();
        }
    }
}
