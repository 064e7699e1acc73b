//! Draws a network, its settings, its faults and its workload from a seed.
//!
//! This is swarm testing (Groce and others, 2012): a seed turns on only a few of the faults in the
//! [`repertoire`], and has each come often. A bug that needs five partitions in a row is then met by
//! the seeds that have nothing else. Its [`weather`] says how they are spread over its time.
//!
//! Whatever the user's scenario gives is kept, and whatever is drawn is within the overlay's bounds.

mod ambush;
mod gale;
mod nemesis;
mod repertoire;
mod setting;
mod stage;
#[cfg(test)]
mod tests;
mod weather;

use super::landing::overhang;
use crate::cluster::Selection;
use crate::contract::{FaultKinds, Mildness};
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::Spec;
use crate::{Dice, Error, FaultKind, Overlay, PeerId, Scenario, Span};
use ambush::Ambush;
use nemesis::{Aim, Nemesis};
use rand::Rng;
use repertoire::{Condition, Hazard, Repertoire};
use stage::Stage;
use std::time::Duration;
use weather::{Forecast, Weather};

/// Heartbeats for the first peers to join in, before the rendezvous point goes for good.
const TIME_TO_JOIN: u32 = 24;

pub(super) struct Draw<'a> {
    base: &'a Scenario,
    /// As the base scenario has it.
    pub overlay: Overlay,
    /// The tables that go into the overlay.
    tables: Vec<&'static str>,
}

/// One seed's scenario.
pub(super) struct Drawn {
    pub spec: Spec,
    /// It adds to the events while they are played.
    pub ambush: Option<Ambush>,
}

impl<'a> Draw<'a> {
    pub fn new(base: &'a Scenario) -> Result<Self, Error> {
        let mut sized = base.clone();
        let (unchecked, _) = base.unchecked_overlay()?;
        // An overlay may refuse the default size, which the hunt will not use.
        if unchecked.problem.is_some() && !base.has("peers") {
            sized.spec.peers = (*unchecked.bounds.peers.end()).into();
        }
        sized.plan()?;
        let (overlay, tables) = sized.build_overlay()?;
        Ok(Self { base, overlay, tables })
    }

    /// With any kind of fault that the overlay's bounds allow.
    pub fn scenario(&self, seed: u64) -> Result<Drawn, Error> {
        self.with_only(seed, &self.overlay.bounds.faults)
    }

    /// The same network, within a promise that covers less.
    pub fn mild_scenario(&self, seed: u64, mildness: &Mildness) -> Result<Drawn, Error> {
        match mildness {
            Mildness::Only(kinds) => self.with_only(seed, &kinds.iter().copied().collect()),
            Mildness::One(kind) => self.with_one(seed, *kind),
        }
    }

    fn with_only(&self, seed: u64, allowed: &FaultKinds) -> Result<Drawn, Error> {
        let (bounds, dice) = (&self.overlay.bounds, &mut Dice::new(seed, "faults"));
        let weather = Weather::draw(dice);
        let mut repertoire = Repertoire::draw(bounds, allowed, dice);
        let mut spec = self.setting(seed, weather, allowed, &repertoire)?;
        let (mut start, mut survivors) = (spec.warmup.0 / 2, bounds.survivors);
        if repertoire.has(Condition::NoRendezvous) && self.may_stop_rendezvous() {
            start = self.stop_rendezvous(&mut spec);
            repertoire.keep_hazards(|hazard| !hazard.starts_peers());
            // Survivors then find each other only by the addresses that they kept.
            survivors = survivors.max(0.5);
        }
        if survivors > 0.0 {
            repertoire.keep_hazards(|hazard| hazard != Hazard::PowerCut);
        }
        let mut stage = self.stage(&spec, survivors, dice);
        let Forecast { storms, events: mut drawn, is_ambushed } =
            weather.forecast(start..stage.calm, &repertoire, &mut stage, dice);
        let lurker = repertoire.hazard(Ambush::suits, dice).filter(|_| is_ambushed);
        let lurker = lurker.map(|hazard| Nemesis::draw(hazard, &stage, dice));
        if let Some(nemesis) = &lurker {
            // A first fault stirs up what is rare in a calm network.
            let at = storms[0].start + (storms[0].end - storms[0].start).mul_f64(dice.random());
            drawn.extend(nemesis.strike(at, &nemesis.aim, &mut stage, dice));
        }
        self.add_events(&mut spec, drawn);

        // An ambush cannot change what is settled before the run: whether the peers have disks, and
        // how long they settle.
        let has_disks = spec.events.iter().any(|event| event.keep == Some(true));
        let can_strike = |nemesis: &Nemesis| {
            has_disks || !matches!(nemesis.hazard, Hazard::Reboot | Hazard::PowerCut)
        };
        stage.stop_lengthening();
        let ambush = lurker
            .filter(can_strike)
            .map(|nemesis| Ambush::new(nemesis, stage, storms, Dice::new(seed, "ambush")));
        Ok(Drawn { spec, ambush })
    }

    /// With a single fault, of one peer if it is of peers at all.
    fn with_one(&self, seed: u64, kind: FaultKind) -> Result<Drawn, Error> {
        let (bounds, dice) = (&self.overlay.bounds, &mut Dice::new(seed, "lone fault"));
        let none = FaultKinds::new();
        let mut spec =
            self.setting(seed, Weather::Storms, &none, &Repertoire::draw(bounds, &none, dice))?;
        let mut stage = self.stage(&spec, bounds.survivors, dice);
        if let Some(hazard) = Hazard::of_kind(kind) {
            let at = spec.warmup.0 + spec.duration.0.mul_f64(dice.random());
            let nemesis = Nemesis::draw(hazard, &stage, dice);
            let is_of_peers = hazard.takes_peers() || hazard == Hazard::Pause;
            let aim = if is_of_peers { &Aim::Anyone } else { &nemesis.aim };
            let mut events = nemesis.strike(at, aim, &mut stage, dice);
            events.truncate(1);
            self.add_events(&mut spec, events);
        }
        Ok(Drawn { spec, ambush: None })
    }

    fn stage(&self, spec: &Spec, survivors: f64, dice: &mut Dice) -> Stage {
        let mut stage = Stage::new(spec, &self.overlay, survivors, dice);
        // A time to settle that was given cannot be made longer for the sake of late messages.
        if self.base.has("settle") {
            stage.stop_lengthening();
        }
        stage
    }

    /// The quiet time to settle begins only once the last late message has landed.
    fn add_events(&self, spec: &mut Spec, drawn: Vec<EventSpec>) {
        spec.events.extend(drawn);
        spec.events.sort_by_key(|event| event.at);
        if !self.base.has("settle") {
            spec.settle.0 += overhang(spec);
        }
    }

    /// It would change the warm-up's meaning, the churn and the length of the run.
    fn may_stop_rendezvous(&self) -> bool {
        self.overlay.protocol.has_rendezvous()
            && self.base.spec.events.is_empty()
            && !["churn", "warmup", "duration"].iter().any(|key| self.base.has(key))
    }

    /// Joins wait for the rendezvous point, so the first peers get time to join and no more come.
    /// Returns when it goes.
    fn stop_rendezvous(&self, spec: &mut Spec) -> Duration {
        let lead = self.overlay.period() * TIME_TO_JOIN;
        let at = milliseconds(spec.warmup.0 / 2 + lead);
        let peers = Some(Selection::Listed(vec![PeerId::RENDEZVOUS]));
        spec.events.push(EventSpec { at, verb: Verb::Crash, peers, ..EventSpec::default() });
        spec.churn = None;
        spec.duration.0 += lead;
        at.0
    }
}

fn milliseconds(span: Duration) -> Span {
    Span(Duration::from_millis(span.as_millis() as u64))
}
