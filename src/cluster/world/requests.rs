//! Makes requests of peers.

use super::{INSTANT, World};
use crate::cluster::roster::Entry;
use crate::judge::{Cast, Reach};
use crate::measure::Phase;
use crate::{Address, Dice, Error, PeerId, Request, RequestError, RequestId, Spread, Ticket, Time};
use nicecube_actors::engine::Stop;
use rand::RngCore;
use std::time::Duration;

impl World {
    /// Makes a request whose end only the recorder sees.
    pub fn request(
        &mut self,
        at: Time,
        peer: PeerId,
        request: Request,
        phase: Phase,
    ) -> Result<(), String> {
        let (address, at) = self.running(peer, at)?;
        self.request_at(at, address, request, phase);
        Ok(())
    }

    /// Makes a request at a random peer that has joined. Returns whether there was one.
    pub fn request_anywhere(&mut self, at: Time, request: Request, phase: Phase) -> bool {
        let Some(address) = self.roster.any_joined(self.dice.askers.next_u64()) else {
            return false;
        };
        self.request_at(at, address, request, phase);
        true
    }

    /// Real clock: the threads are to keep so many requests under way, from a backlog.
    pub fn keep_under_way(&self, requests: usize) {
        self.network.keep_under_way(requests);
    }

    /// Fills the backlog, each request for a random peer that has joined. Returns whether there was one.
    pub fn fill_backlog(
        &mut self,
        most: usize,
        mut draw: impl FnMut(&mut Self) -> Request,
    ) -> bool {
        if let Some(peers) = self.roster.joined_if_changed() {
            self.network.askers_are(peers);
        }
        let any_asker = || self.roster.any_joined(self.dice.askers.next_u64());
        let Some(vacancies) = self.network.vacancies(most, any_asker) else { return false };
        let requests = vacancies.into_iter().map(|vacancy| (vacancy, draw(self))).collect();
        self.network.enqueue(requests);
        true
    }

    pub fn clear_backlog(&self) {
        self.network.clear_backlog();
    }

    fn request_at(&mut self, at: Time, address: Address, request: Request, phase: Phase) {
        let id = self.network.request(at, address, request.clone());
        self.record(id, address.peer(), request, at, phase);
    }

    pub fn submit(&mut self, peer: PeerId, request: Request) -> Ticket {
        // Waiting for the ticket moves time on unseen, so a crash of this instant is seen to first.
        let until = self.now() + if self.crashes.is_empty() { Duration::ZERO } else { INSTANT };
        // A panic stays on record, and the next call that can fail returns it.
        let _ = self.advance(until, Stop::OnTime);
        let now = self.now();
        let started = |entry: &&Entry| entry.since <= now && peer != PeerId::RENDEZVOUS;
        let address = self.roster.running(peer).filter(started).map(|entry| entry.address);
        let admitted = match address {
            None => Err(RequestError::PeerGone),
            Some(_) => self.overlay.accepts(&request).map(|()| request.clone()),
        };
        let is_admitted = admitted.is_ok();
        let ticket = self.network.submit(now, address.unwrap_or(Address::new(peer, 0)), admitted);
        if is_admitted {
            self.record(ticket.id(), peer, request, now, Phase::Unmeasured);
        }
        ticket
    }

    pub(super) fn record(
        &mut self,
        id: RequestId,
        peer: PeerId,
        request: Request,
        at: Time,
        phase: Phase,
    ) {
        if let Some(traffic) = &mut self.recorder.judge.traffic {
            traffic.asked(if crate::Op::of(&request).is_cast() {
                self.roster.live_count()
            } else {
                1
            });
        }
        if let Some(reach) = self.reach(&request) {
            if phase != Phase::Unmeasured && matches!(reach, Reach::Others) {
                self.recorder
                    .statistics
                    .broadcasts
                    .began(self.roster.live_count().saturating_sub(1));
            }
            let (judge, cast) =
                (&mut self.recorder.judge, Cast::new(id, peer, at, reach, phase == Phase::Final));
            judge.casts.began(cast, &judge.lives, |peer| self.roster.concepts(peer));
        }
        self.recorder.began(id, peer, request, at, phase);
    }

    /// Whom a cast is for. A query is judged by brute force, from each peer's own concepts.
    fn reach(&self, request: &Request) -> Option<Reach> {
        Some(match (request, &self.overlay.vocabulary) {
            (Request::Query(text), Some(vocabulary)) => {
                vocabulary.matcher(text).map_or(Reach::Unknown, Reach::Matching)
            }
            (Request::Query(_), None) => Reach::Unknown,
            (Request::Search(_, ttl), _) => Reach::Within(*ttl),
            (Request::Broadcast(_), _) => Reach::Others,
            _ => return None,
        })
    }

    /// A query over the concepts in use, if the overlay has any.
    pub fn random_query(&self, dice: &mut Dice) -> Option<Request> {
        Some(Request::Query(
            self.overlay.vocabulary.as_ref()?.draw_query(&self.in_use, dice).into(),
        ))
    }

    pub fn spread_of(&self, id: RequestId) -> Spread {
        let judge = &self.recorder.judge;
        judge.casts.get(id).map(|cast| cast.spread(&judge.lives)).unwrap_or_default()
    }

    /// Under the real clock, a ticket can hear of its request's end before the recorder does.
    pub fn see_end_of(&mut self, id: RequestId) -> Result<(), Error> {
        self.catch_up()?;
        while self.recorder.is_open(id) {
            self.advance(self.now() + Duration::from_millis(10), Stop::AfterRequest)?;
        }
        Ok(())
    }
}
