//! The faults in force on one thread, and what they do to each message.

use crate::fault::{Effect, Envelope};
use crate::random::Random;
use crate::{Fate, Fault, FaultId, PeerId, Time};
use rand::Rng;
use std::collections::BTreeMap;
use std::time::Duration;

/// Messages that one fault holds on one link; further ones are shed.
const MOST_HELD: u64 = 4096;

/// What the faults do to one message.
pub(crate) enum Passage {
    Dropped(Fate),
    /// It arrives this much late, and perhaps a second time.
    Arrives {
        late: Duration,
        again: Option<Duration>,
    },
    /// It sets out once all these faults have ended.
    Held(Vec<FaultId>),
}

struct Active {
    id: FaultId,
    fault: Fault,
    until: Time,
    /// By sender and receiver, where it matters. A sender has one thread, so no other counts them.
    covered: BTreeMap<[PeerId; 2], u64>,
    applies: bool,
}

impl Active {
    fn count(&mut self, envelope: &Envelope) -> u64 {
        let count = self.covered.entry([envelope.from, envelope.to]).or_default();
        *count += 1;
        *count
    }
}

#[derive(Default)]
pub(crate) struct Faults(Vec<Active>);

impl Faults {
    pub fn add(&mut self, id: FaultId, fault: Fault, until: Time) {
        self.0.push(Active { id, fault, until, covered: BTreeMap::new(), applies: false });
    }

    pub fn forget_ended(&mut self, now: Time) {
        self.0.retain(|active| active.until > now);
    }

    /// Ends one fault, or else all.
    pub fn end(&mut self, id: Option<FaultId>) {
        self.0.retain(|active| id.is_some_and(|id| id != active.id));
    }

    /// When the last of these ends, if any is still in force.
    pub fn end_of(&self, ids: &[FaultId]) -> Option<Time> {
        self.0.iter().filter(|active| ids.contains(&active.id)).map(|active| active.until).max()
    }

    #[inline]
    pub fn passage(&mut self, envelope: &Envelope, random: &mut Random) -> Passage {
        if self.0.is_empty() {
            return Passage::Arrives { late: Duration::ZERO, again: None };
        }
        // Each counts the messages that it covers, whatever the others do to them.
        for active in &mut self.0 {
            active.applies = envelope.sent < active.until
                && active.fault.covers(envelope)
                && active.fault.nth.is_none_or(|nth| nth == active.count(envelope));
        }
        let (mut delay, mut jitter, mut twice) = (Duration::ZERO, Duration::ZERO, false);
        let mut holds = Vec::new();
        for active in self.0.iter_mut().filter(|active| active.applies) {
            match &active.fault.effect {
                Effect::Loss(rate) if random.random_bool(*rate) => {
                    return Passage::Dropped(Fate::Loss);
                }
                Effect::Loss(_) => {}
                Effect::Duplication(rate) => twice |= random.random_bool(*rate),
                Effect::Delay(by) => delay = delay.saturating_add(*by),
                Effect::Jitter(most) => jitter = jitter.saturating_add(*most),
                Effect::Partition { .. } => return Passage::Dropped(Fate::Partition),
                Effect::Hold => {
                    if active.fault.nth.is_none() && active.count(envelope) > MOST_HELD {
                        return Passage::Dropped(Fate::Overload);
                    }
                    holds.push(active.id);
                }
            }
        }
        if !holds.is_empty() {
            return Passage::Held(holds);
        }
        let mut draw = || match jitter.as_nanos() as u64 {
            0 => delay,
            most => delay.saturating_add(Duration::from_nanos(random.random_range(0..=most))),
        };
        Passage::Arrives { late: draw(), again: twice.then(draw) }
    }
}
