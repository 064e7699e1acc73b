//! The faults in force on one thread, and what they do to each message.

use crate::fault::{Effect, Envelope};
use crate::outage::is_out;
use crate::random::{Random, mix};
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
    /// Sets its outages apart from those of other faults and seeds.
    salt: u64,
    /// By sender and receiver, where it matters. A sender has one thread, so no other counts them.
    covered: BTreeMap<[PeerId; 2], u64>,
    applies: bool,
}

impl Active {
    fn loses(&self, envelope: &Envelope, rate: f64, random: &mut Random) -> bool {
        match self.fault.burst {
            Some(mean) => {
                is_out(self.salt, [envelope.from, envelope.to], envelope.sent, rate, mean)
            }
            None => random.random_bool(rate),
        }
    }

    fn count(&mut self, envelope: &Envelope) -> u64 {
        let count = self.covered.entry([envelope.from, envelope.to]).or_default();
        *count += 1;
        *count
    }
}

pub(crate) struct Faults {
    active: Vec<Active>,
    last_salt: u64,
}

impl Faults {
    pub fn new(seed: u64) -> Self {
        Self { active: Vec::new(), last_salt: seed }
    }

    pub fn add(&mut self, id: FaultId, fault: Fault, until: Time) {
        let salt = mix(self.last_salt.wrapping_add(1));
        self.last_salt = salt;
        self.active.push(Active {
            id,
            fault,
            until,
            salt,
            covered: BTreeMap::new(),
            applies: false,
        });
    }

    pub fn forget_ended(&mut self, now: Time) {
        self.active.retain(|active| active.until > now);
    }

    /// Ends one fault, or else all.
    pub fn end(&mut self, id: Option<FaultId>) {
        self.active.retain(|active| id.is_some_and(|id| id != active.id));
    }

    /// When the last of these ends, if any is still in force.
    pub fn end_of(&self, ids: &[FaultId]) -> Option<Time> {
        self.active
            .iter()
            .filter(|active| ids.contains(&active.id))
            .map(|active| active.until)
            .max()
    }

    pub fn is_empty(&self) -> bool {
        self.active.is_empty()
    }

    pub fn passage(&mut self, envelope: &Envelope, random: &mut Random) -> Passage {
        // Each counts the messages that it covers, whatever the others do to them.
        for active in &mut self.active {
            active.applies = envelope.sent < active.until
                && active.fault.covers(envelope)
                && active.fault.nth.is_none_or(|nth| nth == active.count(envelope));
        }
        let (mut delay, mut jitter, mut copy_lag) = (Duration::ZERO, Duration::ZERO, None);
        let (mut holds, from, to) = (Vec::new(), envelope.from, envelope.to);
        for active in self.active.iter_mut().filter(|active| active.applies) {
            match &active.fault.effect {
                Effect::Loss(rate) if active.loses(envelope, *rate, random) => {
                    return Passage::Dropped(Fate::Loss);
                }
                Effect::PathLoss(paths)
                    if active.loses(envelope, paths.between(from, to), random) =>
                {
                    return Passage::Dropped(Fate::Loss);
                }
                Effect::Loss(_) | Effect::PathLoss(_) => {}
                Effect::PathJitter(paths) => {
                    jitter = jitter.saturating_add(Duration::from_secs_f64(
                        paths.of_paths.between(from, to) / 1000.0,
                    ));
                }
                Effect::Duplication { rate, lag } => {
                    copy_lag = copy_lag.max(random.random_bool(*rate).then_some(*lag))
                }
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
        let late = delay.saturating_add(up_to(jitter, random));
        // A copy that has no lag of its own takes its own way, and may be the first to arrive.
        let again = copy_lag.map(|lag| match lag {
            Duration::ZERO => delay.saturating_add(up_to(jitter, random)),
            lag => late.saturating_add(up_to(lag, random)),
        });
        Passage::Arrives { late, again }
    }
}

fn up_to(most: Duration, random: &mut Random) -> Duration {
    match most.as_nanos() as u64 {
        0 => Duration::ZERO,
        most => Duration::from_nanos(random.random_range(0..=most)),
    }
}
