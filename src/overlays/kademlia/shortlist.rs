//! Whom an iterative lookup asks next, and when it is over (paper, 2.3).

use super::buckets::distance;
use crate::overlays::common::dht::{Id, Ids};
use crate::{Address, PeerId};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Unasked,
    Asked,
    /// Another is asked meanwhile.
    Late,
    Answered,
    Failed,
}

struct Candidate {
    distance: u64,
    address: Address,
    /// Who named it first.
    referrer: Address,
    state: State,
}

pub(super) struct Shortlist {
    pub target: Id,
    /// The lookup is over when so many of the closest have answered.
    wanted: usize,
    /// The closest first.
    candidates: Vec<Candidate>,
}

impl Shortlist {
    pub fn new(target: Id, wanted: usize) -> Self {
        Self { target, wanted, candidates: Vec::new() }
    }

    pub fn add(&mut self, peers: &[Address], referrer: Address, ids: Ids) {
        for &address in peers {
            let distance = distance(ids.of(address), self.target);
            if let Err(at) = self.candidates.binary_search_by_key(&distance, |it| it.distance) {
                let state = State::Unasked;
                self.candidates.insert(at, Candidate { distance, address, referrer, state });
            }
        }
    }

    pub fn set(&mut self, peer: Address, state: State) {
        if let Some(known) = self.candidates.iter_mut().find(|it| it.address == peer) {
            known.state = state;
        }
    }

    /// The next to ask, if fewer than `parallelism` questions are under way.
    pub fn next(&mut self, parallelism: usize) -> Option<Address> {
        let under_way = self.candidates.iter().filter(|it| it.state == State::Asked).count();
        let prompt = self
            .candidates
            .iter_mut()
            .filter(|it| !matches!(it.state, State::Late | State::Failed));
        let mut closest = prompt.take(self.wanted.max(parallelism));
        let next = closest.find(|it| it.state == State::Unasked && under_way < parallelism)?;
        next.state = State::Asked;
        Some(next.address)
    }

    /// The closest peers, once they have answered. Given a number of `holders`, a minority of
    /// those may be late, and others then answer in their place.
    pub fn outcome(&self, holders: Option<usize>) -> Option<Vec<Address>> {
        let standing = || self.candidates.iter().filter(|it| it.state != State::Failed);
        let mut awaited =
            standing().filter(|it| holders.is_none() || it.state != State::Late).take(self.wanted);
        let holders = || standing().take(holders.unwrap_or(0));
        let late = holders().filter(|it| it.state == State::Late).count();
        let answered = standing().filter(|it| it.state == State::Answered).count();
        // Its own word is not enough while others may yet speak.
        let has_heard = answered > 1 || answered == standing().count();
        (awaited.all(|it| it.state == State::Answered)
            && has_heard
            && 2 * late < holders().count().max(1))
        .then(|| standing().take(self.wanted).map(|it| it.address).collect())
    }

    pub fn closest_to_answer(&self) -> Option<Address> {
        self.candidates.iter().find(|it| it.state == State::Answered).map(|it| it.address)
    }

    /// The chain of referrals from this peer to another.
    pub fn path(&self, me: Address, to: Address) -> Vec<PeerId> {
        let referrer = |peer: &Address| {
            let known = self.candidates.iter().find(|it| it.address == *peer && *peer != me)?;
            Some(known.referrer)
        };
        let mut path = Vec::from_iter(std::iter::successors(Some(to), referrer).map(Address::peer));
        path.reverse();
        path
    }
}
