//! Draws what a seed's faults act on: the network, its length of time, its conditions and its workload.

use super::repertoire::{Condition, Repertoire};
use super::{Draw, Weather, milliseconds};
use crate::contract::{Demand, FaultKinds};
use crate::quantity::{BitRate, ByteSize};
use crate::report::Expectation;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::{BandwidthSpec, ChurnSpec, ClocksSpec, Distribution};
use crate::scenario::spec::{Spec, WorkloadSpec};
use crate::{Dice, Error, FaultKind, Op, Promise, Span};
use rand::Rng;
use std::time::Duration;

/// The heartbeats of `duration` in most seeds, and in those that are there for one lasting fault.
const USUAL_HEARTBEATS: [f64; 2] = [20.0, 120.0];
const LONG_HEARTBEATS: [f64; 2] = [150.0, 800.0];
const SETTLE_HEARTBEATS: u32 = 48;
/// A longer run makes its requests more slowly, so that no seed costs as much as dozens.
const MOST_REQUESTS: f64 = 800.0;
/// In each heartbeat, unless the bounds allow little more.
const FEWEST_REQUESTS: f64 = 0.2;
/// In each heartbeat. In a gale most requests are retried for long, so each costs several.
const MOST_REQUESTS_IN_A_GALE: f64 = 3.0;
/// Unless the overlay's bounds say otherwise.
const MOST_REQUESTS_IN_A_HEARTBEAT: f64 = 20.0;
/// Where linearizability is judged: the seeds whose requests all contend for one key, and how many
/// times as likely a get then is.
const CONTENDED_SHARE: f64 = 0.25;
const CONTENDED_GETS: f64 = 8.0;
const LARGE_STORE: u64 = 4000;
/// The least and the most bits that an uplink carries in one heartbeat: 32 kbit to 10 Mbit at five
/// seconds. Below that, a link's queue holds less than one round of heartbeats.
const UPLINK_BITS: [f64; 2] = [160e3, 50e6];
/// The times that each value may have to cross one thin link before a store has settled: once for
/// each of a few copies, and as often again when they move.
const CROSSINGS_OF_A_VALUE: f64 = 6.0;

impl Draw<'_> {
    /// Each key has a stream of its own, so that giving one leaves the others as they were drawn.
    fn fill<T>(&self, seed: u64, key: &str, place: &mut T, draw: impl FnOnce(&mut Dice) -> T) {
        if !self.base.has(key) {
            *place = draw(&mut Dice::new(seed, key));
        }
    }

    /// The given scenario, with all that it leaves open drawn but the events.
    pub(super) fn setting(
        &self,
        seed: u64,
        weather: Weather,
        allowed: &FaultKinds,
        repertoire: &Repertoire,
    ) -> Result<Spec, Error> {
        let (mut spec, beat) = (Spec { seed, ..self.base.spec.clone() }, self.overlay.period());
        self.fill(seed, "peers", &mut spec.peers, |dice| self.peers(weather, dice));
        self.fill(seed, "warmup", &mut spec.warmup, |dice| Span(beat * dice.one_of(&[2, 8, 12])));
        self.fill(seed, "duration", &mut spec.duration, |dice| {
            let [least, most] =
                if weather == Weather::Siege { LONG_HEARTBEATS } else { USUAL_HEARTBEATS };
            Span(beat * dice.scale(least, most) as u32)
        });
        self.fill(seed, "settle", &mut spec.settle, |_| Span(beat * SETTLE_HEARTBEATS));
        self.make_room_for_given_events(&mut spec);
        for table in &self.tables {
            self.base.draw_table(table, &mut spec, &mut Dice::new(seed, table))?;
        }
        let heartbeats = spec.duration.0.div_duration_f64(beat);
        self.fill(seed, "workload", &mut spec.workload, |dice| {
            let mut workload = self.workload(weather, heartbeats, dice)?;
            if repertoire.has(Condition::LargeStore) {
                workload.keys = LARGE_STORE;
            }
            if self.is_linearizability_judged() && dice.chance(CONTENDED_SHARE) {
                self.contend(&mut workload, heartbeats);
            }
            Some(workload)
        });
        if repertoire.has(Condition::Churn) && self.overlay.bounds.survivors == 0.0 {
            let has_short_lives =
                repertoire.has(Condition::ShortLives) && weather != Weather::Siege;
            self.fill(seed, "churn", &mut spec.churn, |dice| {
                churn(beat, has_short_lives, allowed, dice)
            });
        }
        self.network(&mut spec, repertoire);
        Ok(spec)
    }

    /// Most bugs need few peers, and a small run is cheap. So the draw leans to the low end.
    fn peers(&self, weather: Weather, dice: &mut Dice) -> u64 {
        let bounds = &self.overlay.bounds.peers;
        let (least, beyond) = (f64::from(*bounds.start()), f64::from(*bounds.end()) + 1.0);
        let [one, other] = [(); 2].map(|()| dice.scale(least, beyond) as u64);
        let leans = beyond > 3.0 * least && (weather != Weather::Storms || dice.chance(0.6));
        if leans { one.min(other) } else { one }
    }

    /// Draws no fewer peers than the user's events name, and no less time than they take.
    fn make_room_for_given_events(&self, spec: &mut Spec) {
        let (base, beat) = (self.base, self.overlay.period());
        let events = &base.spec.events;
        let is_joiner =
            |peer| events.iter().any(|event| event.verb == Verb::Join && event.peer == Some(peer));
        let named = events.iter().flat_map(EventSpec::named_peers).filter(|peer| !is_joiner(*peer));
        if let Some(highest) = named.max().filter(|_| !base.has("peers")) {
            spec.peers = spec.peers.max(base.spec.peers.min(u64::from(highest) + 1));
        }
        let ends = events.iter().map(|event| event.at.0 + event.lasts.unwrap_or(Span(beat)).0);
        if let Some(last) = ends.max().filter(|_| !base.has("duration")) {
            spec.duration = spec.duration.max(Span(last.saturating_sub(spec.warmup.0)));
        }
    }

    /// `None` for an overlay that does not say what it serves.
    fn workload(&self, weather: Weather, heartbeats: f64, dice: &mut Dice) -> Option<WorkloadSpec> {
        let overlay = &self.overlay;
        let keys = dice.one_of(&[1, 2, 3, 5, 10, 40, 200]);
        let any_mix = || {
            let ops = overlay.served.as_ref().map(|_| overlay.playable())?;
            let is_all_casts = ops.clone().all(|op| op.is_cast());
            let per_heartbeat = if is_all_casts { 0.5 } else { MOST_REQUESTS_IN_A_HEARTBEAT };
            let mix = ops.map(|op| (op, dice.one_of(&[1.0, 1.0, 3.0]))).collect();
            Some(Demand { per_heartbeat, mix })
        };
        let demand = overlay.bounds.workload.clone().or_else(any_mix);
        let Demand { per_heartbeat, mix } = demand.filter(|demand| !demand.mix.is_empty())?;
        // Requests are allowed traffic of their own, which can hide a storm of upkeep. They also
        // overwrite what a fault has broken, so some bugs show only when they are few.
        let most = match weather {
            Weather::Gale => per_heartbeat.clamp(f64::MIN, MOST_REQUESTS_IN_A_GALE),
            _ => per_heartbeat,
        };
        let share = match weather {
            Weather::Siege if dice.chance(0.3) => 0.0,
            _ => dice.scale((FEWEST_REQUESTS / most).clamp(0.01, 0.25), 1.5).min(1.0),
        };
        let rate = Some(self.rate(most * share, heartbeats));
        let mix = Some(mix.iter().map(|(op, weight)| (op.to_string(), *weight)).collect());
        Some(WorkloadSpec { keys, rate, mix, ..WorkloadSpec::default() })
    }

    fn is_linearizability_judged(&self) -> bool {
        let is_expected = |text: &String| {
            matches!(Expectation::parse(text, &self.overlay), Ok(Expectation::Linearizable))
        };
        self.overlay.promises.covers(Promise::Linearizable).is_some()
            || self.base.spec.expect.iter().any(is_expected)
    }

    /// Aims every request at one key, as fast as the bounds allow, and makes most of them gets. Some
    /// bugs show only when several gets overlap one slow write, which a thin workload seldom has.
    fn contend(&self, workload: &mut WorkloadSpec, heartbeats: f64) {
        let bounds = self.overlay.bounds.workload.as_ref();
        let most = bounds.map_or(MOST_REQUESTS_IN_A_HEARTBEAT, |demand| demand.per_heartbeat);
        workload.rate = Some(self.rate(most, heartbeats));
        workload.keys = 1;
        if let Some(gets) = workload.mix.as_mut().and_then(|mix| mix.get_mut(Op::Get.name())) {
            *gets *= CONTENDED_GETS;
        }
    }

    /// Requests a second. One that makes no sense is passed on as it is, to be refused by name.
    fn rate(&self, per_heartbeat: f64, heartbeats: f64) -> f64 {
        let per_heartbeat = per_heartbeat.clamp(f64::MIN, MOST_REQUESTS / heartbeats);
        three_digits(per_heartbeat / self.overlay.period().as_secs_f64())
    }

    fn network(&self, spec: &mut Spec, repertoire: &Repertoire) {
        let (seed, beat, network) = (spec.seed, self.overlay.period(), &mut spec.network);
        if network.latency_file.is_none() {
            self.fill(seed, "network.latency", &mut network.latency, |dice| {
                dice.chance(0.25).then(|| milliseconds(beat / dice.one_of(&[5000, 250, 50])))
            });
        }
        if repertoire.has(Condition::Loss) {
            self.fill(seed, "network.loss", &mut network.loss, |dice| {
                dice.one_of(&[0.02, 0.1, 0.2])
            });
        }
        if repertoire.has(Condition::Bursts) && network.loss > 0.0 {
            self.fill(seed, "network.burst", &mut network.burst, |dice| {
                Some(milliseconds(beat.mul_f64(dice.scale(0.02, 2.0))))
            });
        }
        if repertoire.has(Condition::Duplication) {
            self.fill(seed, "network.duplicate", &mut network.duplicate, |dice| {
                dice.one_of(&[0.05, 0.2])
            });
        }
        if repertoire.has(Condition::Jitter) {
            self.fill(seed, "network.jitter", &mut network.jitter, |dice| {
                milliseconds(beat.mul_f64(dice.one_of(&[0.002, 0.02, 0.1])))
            });
        }
        if repertoire.has(Condition::Skew) {
            self.fill(seed, "clocks", &mut spec.clocks, |dice| {
                let skew = Span(dice.one_of(&[beat / 5, beat * 4, Duration::from_hours(1)]));
                let most = self.overlay.bounds.drift;
                Some(ClocksSpec { skew, drift: dice.one_of(&[0.0, 0.001, 0.01, most]).min(most) })
            });
        }
        if repertoire.has(Condition::ThinLinks) && !self.base.has("network.bandwidth") {
            self.thin_links(spec, &mut Dice::new(seed, "network.bandwidth"));
        }
    }

    fn thin_links(&self, spec: &mut Spec, dice: &mut Dice) {
        let [least, most] = UPLINK_BITS;
        let (bits, wider_down) = (three_digits(dice.scale(least, most)), dice.one_of(&[1.0, 8.0]));
        let rate =
            |bits: f64| BitRate::new((bits / self.overlay.period().as_secs_f64()) as u64).ok();
        spec.network.bandwidth =
            Some(BandwidthSpec { up: rate(bits), down: rate(bits * wider_down) });
        if let Some(workload) = spec.workload.as_mut().filter(|_| !self.base.has("workload")) {
            workload.value_size = Some(ByteSize(dice.one_of(&[0, 1 << 10, 16 << 10])));
            workload.zipf = dice.one_of(&[None, Some(1.0)]);
        }
        // The link stays thin while the network settles, and no protocol can be faster than its link.
        let has_store = self.overlay.playable().any(|op| op == Op::Put);
        if let Some(workload) =
            spec.workload.as_ref().filter(|_| has_store && !self.base.has("settle"))
        {
            let stored = workload.keys * workload.value_size.map_or(0, |size| size.0);
            let heartbeats = stored as f64 * 8.0 * CROSSINGS_OF_A_VALUE / bits;
            spec.settle.0 += self.overlay.period() * heartbeats as u32;
        }
    }
}

/// `None` if peers may neither leave nor crash.
fn churn(
    beat: Duration,
    has_short_lives: bool,
    allowed: &FaultKinds,
    dice: &mut Dice,
) -> Option<ChurnSpec> {
    let heartbeats =
        if has_short_lives { dice.random_range(2..30) } else { dice.one_of(&[30, 60, 240]) };
    let graceful = match [FaultKind::Leave, FaultKind::Crash].map(|kind| allowed.contains(&kind)) {
        [true, true] => dice.one_of(&[0.0, 0.5, 1.0]),
        [true, false] => 1.0,
        [false, true] => 0.0,
        [false, false] => return None,
    };
    let distribution =
        dice.one_of(&[Distribution::Exponential, Distribution::Weibull, Distribution::Pareto]);
    let lifetime = Span((beat * heartbeats).max(*crate::limits::LIFETIME.start()));
    Some(ChurnSpec { lifetime, distribution, graceful, ..ChurnSpec::default() })
}

/// Short enough to read in a saved scenario.
fn three_digits(number: f64) -> f64 {
    format!("{number:.2e}").parse().expect("it was a number")
}
