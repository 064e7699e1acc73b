//! Real clock: requests that have been drawn ahead of their time.
//!
//! A thread starts the next as soon as one of its own ends. So a workload with a fixed number under
//! way never waits for the driver, which only keeps the backlog filled and judges what has ended.

use crate::options::Options;
use crate::{Address, PeerId, Request};
use crossbeam_channel::{Receiver, Sender, unbounded};

/// A lane holds so many times what its thread takes between two fillings, in case the driver is held up.
const RESERVE: usize = 8;
const LEAST_DEPTH: usize = 4;
const MOST_DEPTH: usize = 16_384;
/// For [`Askers::Own`], of requests and of askers.
const LEAST_FOR_A_THREAD: usize = 16;

pub(crate) type Queued = (Address, Request);

/// At which peers a thread starts its requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Askers {
    /// The room for a request then moves to the thread on which it ends.
    Any,
    /// Each thread keeps its share, so one that has more time makes more requests.
    Own,
}

impl Askers {
    pub fn suited_to(requests: usize, threads: usize) -> Self {
        if requests >= LEAST_FOR_A_THREAD * threads { Self::Own } else { Self::Any }
    }

    /// Gives up own askers once a thread has few, or under three quarters of its part of them. That is
    /// for good, since the room is then no longer in equal shares.
    pub fn review(&mut self, peers: impl Iterator<Item = PeerId>, options: &Options) {
        if *self == Self::Own {
            let mut counts = vec![0; options.threads];
            peers.for_each(|peer| counts[options.thread_of(peer)] += 1);
            let mean = counts.iter().sum::<usize>() / options.threads;
            if counts.iter().any(|count| *count < LEAST_FOR_A_THREAD.max(mean * 3 / 4)) {
                *self = Self::Any;
            }
        }
    }
}

/// A place in the backlog, with its asker.
pub struct Vacancy {
    thread: usize,
    asker: Address,
}

/// The requests that one thread is to start.
struct Lane {
    sender: Sender<Queued>,
    receiver: Receiver<Queued>,
    depth: usize,
    /// What it would hold if the thread had taken none since the last look.
    untaken: usize,
}

impl Lane {
    fn new() -> Self {
        let (sender, receiver) = unbounded();
        Self { sender, receiver, depth: LEAST_DEPTH, untaken: 0 }
    }

    /// How many to add now, to hold `most` at most.
    fn shortfall(&mut self, most: usize) -> usize {
        let left = self.receiver.len();
        let taken = std::mem::replace(&mut self.untaken, left).saturating_sub(left);
        self.depth = (RESERVE * taken).max(self.depth * 255 / 256).clamp(LEAST_DEPTH, MOST_DEPTH);
        self.depth.min(most).saturating_sub(left)
    }

    fn push(&mut self, queued: Queued) {
        self.untaken += 1;
        self.sender.send(queued).expect("it holds a receiver itself");
    }

    fn retain(&mut self, stays: impl Fn(Address) -> bool) {
        for _ in 0..self.receiver.len() {
            let Ok(queued) = self.receiver.try_recv() else { return };
            self.untaken -= 1;
            if stays(queued.0) {
                self.push(queued);
            }
        }
    }
}

/// The driver's end.
pub(crate) struct Backlog {
    lanes: Vec<Lane>,
    pub askers: Askers,
}

impl Backlog {
    pub fn new(threads: usize) -> Self {
        Self { lanes: (0..threads).map(|_| Lane::new()).collect(), askers: Askers::Any }
    }

    pub fn end_for(&self, thread: usize) -> Receiver<Queued> {
        self.lanes[thread].receiver.clone()
    }

    /// The places to fill now, to hold about `most` at most. `None` if `draw` has no asker to give.
    pub fn vacancies(
        &mut self,
        most: usize,
        options: &Options,
        mut draw: impl FnMut() -> Option<Address>,
    ) -> Option<Vec<Vacancy>> {
        let threads = self.lanes.len();
        let mut lacking = Vec::from_iter(
            self.lanes.iter_mut().map(|lane| lane.shortfall(most.div_ceil(threads))),
        );
        let wanted = lacking.iter().sum();
        let mut vacancies = Vec::with_capacity(wanted);
        // What these draws leave lacking waits for the next filling.
        for _ in 0..2 * threads * wanted {
            let Some(first) = lacking.iter().position(|count| *count > 0) else { break };
            let asker = draw()?;
            let thread = match self.askers {
                Askers::Any => first,
                Askers::Own => options.thread_of(asker.peer()),
            };
            if let Some(left) = lacking[thread].checked_sub(1) {
                lacking[thread] = left;
                vacancies.push(Vacancy { thread, asker });
            }
        }
        Some(vacancies)
    }

    pub fn fill(&mut self, Vacancy { thread, asker }: Vacancy, request: Request) {
        self.lanes[thread].push((asker, request));
    }

    pub fn retain(&mut self, stays: impl Fn(Address) -> bool) {
        self.lanes.iter_mut().for_each(|lane| lane.retain(&stays));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Clock;
    use crate::latency::Delays;

    #[test]
    fn a_lane_deepens_by_what_is_taken_and_not_by_standing_empty() {
        let mut lane = Lane::new();
        assert!((0..100).all(|_| lane.shortfall(usize::MAX) == LEAST_DEPTH));
        (0..3).for_each(|_| lane.push((Address::RENDEZVOUS, Request::Get("key".into()))));
        lane.retain(|_| true);
        lane.receiver.try_iter().take(2).for_each(drop);
        assert_eq!([usize::MAX, 5].map(|most| lane.shortfall(most)), [2 * RESERVE - 1, 4]);
    }

    #[test]
    fn threads_keep_to_their_own_askers_only_while_each_has_its_part() {
        let (delays, model) = (Delays::World(0), Default::default());
        let options = Options { seed: 0, clock: Clock::Real, threads: 2, delays, model };
        let after = |counts: &[[u32; 2]]| {
            let mut askers = Askers::suited_to(32, 2);
            for [even, odd] in counts {
                let peers = (0..*even).map(|nth| 2 * nth).chain((0..*odd).map(|nth| 2 * nth + 1));
                askers.review(peers.map(PeerId), &options);
            }
            askers
        };
        assert_eq!([after(&[[16, 16]]), after(&[[75, 125]])], [Askers::Own; 2]);
        assert_eq!([after(&[[15, 16]]), after(&[[74, 126]])], [Askers::Any; 2]);
        assert_eq!([after(&[[50, 0], [50, 50]]), Askers::suited_to(31, 2)], [Askers::Any; 2]);
    }
}
