//! Whom each broadcast, search and query reached. Every cast is kept until the end of the run, so
//! that a delivery is seen however late it comes.

use super::{Breach, Exposure, Lives, Tally};
use crate::contract::Op;

use crate::{Address, Answer, Matcher, PeerId, Promise, RequestId, Table, Time};
use roaring::RoaringBitmap;
use std::time::Duration;

/// How a broadcast, search or query went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Spread {
    /// A peer for each time that its application got the message, in order of number.
    pub delivered: Vec<PeerId>,
    /// The messages that carried the payload.
    pub messages: u64,
    /// The longest chain of them.
    pub hops: u32,
    /// What came back, in order of arrival.
    pub answers: Vec<Answer>,
}

/// Whom a cast is for.
pub(crate) enum Reach {
    /// All but its sender.
    Others,
    /// Any but its sender, up to this many hops away. Which those are is the overlay's affair.
    Within(u8),
    Matching(Matcher),
    /// A query on an overlay that does not say what queries mean.
    Unknown,
}

/// A delivery that should not have been made.
#[derive(Clone, Copy)]
struct Misdelivery {
    to: PeerId,
    at: Time,
    how: &'static str,
}

pub(crate) struct Cast {
    id: RequestId,
    sender: PeerId,
    start: Time,
    reach: Reach,
    /// Made after all faults, so that it must reach all, however new they are.
    is_final: bool,
    ended_well: Option<bool>,
    reached: RoaringBitmap,
    /// The lives that it was for when it began, and has not reached.
    awaited: RoaringBitmap,
    repeats: Vec<PeerId>,
    /// The first delivery that was a repeat, or to a peer that it was not for.
    misdelivered: Option<Misdelivery>,
    /// The first delivery past its time to live.
    too_far: Option<Misdelivery>,
    pub past_ttl: u64,
    pub messages: u64,
    pub longest_chain: u32,
    pub total_hops: u64,
    pub last_delivery: Time,
}

impl Cast {
    pub fn new(id: RequestId, sender: PeerId, start: Time, reach: Reach, is_final: bool) -> Self {
        Self {
            id,
            sender,
            start,
            reach,
            is_final,
            ended_well: None,
            reached: RoaringBitmap::new(),
            awaited: RoaringBitmap::new(),
            repeats: Vec::new(),
            misdelivered: None,
            too_far: None,
            past_ttl: 0,
            messages: 0,
            longest_chain: 0,
            total_hops: 0,
            last_delivery: start,
        }
    }

    pub fn deliveries(&self) -> u64 {
        self.reached.len() + self.repeats.len() as u64
    }

    pub fn spread(&self, lives: &Lives) -> Spread {
        let first = self.reached.iter().map(|life| lives.peer(life));
        let mut delivered = Vec::from_iter(first.chain(self.repeats.iter().copied()));
        delivered.sort_unstable();
        Spread { delivered, messages: self.messages, hops: self.longest_chain, answers: Vec::new() }
    }

    /// A peer is due a cast that is for it if it had joined a deadline before the cast began, and
    /// stayed until a deadline after.
    pub(super) fn missed(&self, lives: &Lives, deadline: Duration) -> Option<PeerId> {
        let is_due = |number: &u32| {
            let life = lives.life(*number);
            life.joined + deadline <= self.start && life.went > self.start + deadline
        };
        self.ended_well.filter(|well| *well)?;
        self.awaited.iter().find(is_due).map(|life| lives.peer(life))
    }

    fn is_for<'a>(&self, peer: PeerId, concepts: impl Fn(PeerId) -> &'a [String]) -> bool {
        match &self.reach {
            Reach::Others | Reach::Within(_) => peer != self.sender,
            Reach::Matching(audience) => audience(concepts(peer)),
            Reach::Unknown => true,
        }
    }

    fn has_audience(&self) -> bool {
        matches!(self.reach, Reach::Others | Reach::Matching(_))
    }

    /// A fault that came after the wrong delivery does not excuse it.
    fn judge(
        &self,
        wrong: Option<Misdelivery>,
        promise: Promise,
        exposure: &Exposure,
        tally: &mut Tally,
    ) {
        let until = wrong.map_or(self.last_delivery, |wrong| wrong.at);
        tally.add(exposure.held(promise, self.start..until), || {
            wrong.map(|Misdelivery { to, how, .. }| self.reached_badly(to, how))
        });
    }

    fn reached_badly(&self, peer: PeerId, how: &str) -> Breach {
        let op = match self.reach {
            Reach::Others => Op::Broadcast,
            Reach::Within(_) => Op::Search,
            Reach::Matching(_) | Reach::Unknown => Op::Query,
        };
        let (sender, start) = (self.sender, self.start.as_secs_f64());
        Breach::by(
            [self.id],
            format!("the {op} of peer {sender} at {start:.1} s reached peer {peer} {how}"),
        )
    }
}

#[derive(Default)]
pub(crate) struct Casts(Table<RequestId, Cast>);

impl Casts {
    pub fn get(&self, id: RequestId) -> Option<&Cast> {
        self.0.get(&id)
    }

    pub fn began<'a>(
        &mut self,
        mut cast: Cast,
        lives: &Lives,
        concepts: impl Fn(PeerId) -> &'a [String],
    ) {
        if cast.has_audience() {
            let is_for = |life: &u32| cast.is_for(lives.peer(*life), &concepts);
            cast.awaited = lives.present().iter().filter(is_for).collect();
        }
        self.0.insert(cast.id, cast);
    }

    pub fn carried(&mut self, id: RequestId) {
        self.0.entry(id).and_modify(|cast| cast.messages += 1);
    }

    /// A peer that restarted in between has no memory, and is a new receiver.
    pub fn delivered(
        &mut self,
        id: RequestId,
        (to, concepts): (Address, &[String]),
        hops: u32,
        at: Time,
        lives: &Lives,
    ) {
        let (Some(cast), Some(life)) = (self.0.get_mut(&id), lives.number(to)) else { return };
        let made = |how| Misdelivery { to: to.peer(), at, how };
        if !cast.reached.insert(life) {
            cast.repeats.push(to.peer());
            cast.misdelivered.get_or_insert(made("twice"));
        }
        if cast.awaited.remove(life) {
            if cast.awaited.is_empty() {
                cast.reached.optimize();
            }
        } else if !cast.is_for(to.peer(), |_| concepts) {
            cast.misdelivered.get_or_insert(made("wrongly"));
        }
        if matches!(cast.reach, Reach::Within(ttl) if hops > ttl.into()) {
            cast.past_ttl += 1;
            cast.too_far.get_or_insert(made("past its time to live"));
        }
        cast.longest_chain = cast.longest_chain.max(hops);
        cast.total_hops += u64::from(hops);
        cast.last_delivery = cast.last_delivery.max(at);
    }

    pub fn ended(&mut self, id: RequestId, well: bool) {
        if let Some(cast) = self.0.get_mut(&id) {
            cast.ended_well = Some(well);
            // A copy has no spare capacity, which would otherwise stay for the rest of the run.
            for set in [&mut cast.reached, &mut cast.awaited] {
                set.optimize();
                *set = set.clone();
            }
        }
    }

    /// Whether some peer has yet to get a final cast.
    pub fn is_final_awaited(&self) -> bool {
        let mut last = self.0.values().rev().take_while(|cast| cast.is_final);
        last.any(|cast| !cast.awaited.is_empty())
    }

    pub(super) fn exactly_once(&self, lives: &Lives, exposure: &Exposure) -> Tally {
        let mut tally = Tally::default();
        for cast in self.0.values() {
            let missed = cast.awaited.min().filter(|_| cast.is_final && cast.ended_well.is_some());
            let missed = missed.map(|life| Misdelivery {
                to: lives.peer(life),
                at: cast.start,
                how: "not at all",
            });
            cast.judge(cast.misdelivered.or(missed), Promise::ExactlyOnce, exposure, &mut tally);
        }
        tally
    }

    /// A cast that ended well can be judged once it has reached all, or its deadline has passed.
    pub(super) fn complete(
        &self,
        lives: &Lives,
        exposure: &Exposure,
        deadline: Duration,
        now: Time,
    ) -> Tally {
        let mut tally = Tally::default();
        for cast in self.0.values().filter(|cast| cast.has_audience()) {
            let due = cast.start + deadline;
            let is_judged = cast.ended_well == Some(true)
                && (cast.awaited.is_empty() || due <= now)
                && exposure.held(Promise::CompleteCasts, cast.start..due);
            tally.add(is_judged, || {
                Some(
                    cast.reached_badly(cast.missed(lives, deadline)?, "not at all, yet ended well"),
                )
            });
        }
        tally
    }

    pub(super) fn bounded(&self, exposure: &Exposure) -> Tally {
        let mut tally = Tally::default();
        for search in self.0.values().filter(|cast| matches!(cast.reach, Reach::Within(_))) {
            search.judge(search.too_far, Promise::TimeToLive, exposure, &mut tally);
        }
        tally
    }
}
