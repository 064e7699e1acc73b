//! Whom an iterative lookup asks next, and when it is over (paper, 2.3).

use super::buckets::distance;
use crate::overlays::dht::{Id, Ids};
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

    /// The closest peers, once they have all answered.
    pub fn outcome(&self) -> Option<Vec<Address>> {
        let closest =
            self.candidates.iter().filter(|it| it.state != State::Failed).take(self.wanted);
        closest.map(|it| (it.state == State::Answered).then_some(it.address)).collect()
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
