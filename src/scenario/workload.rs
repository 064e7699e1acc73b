//! Random requests.

use super::event::Problem;
use super::spec::WorkloadSpec;
use crate::cluster::World;
use crate::limits::{self, within};
use crate::overlay::Op;
use crate::{Overlay, Request};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use std::sync::Arc;

/// Requests a second by default. One broadcast costs about as much as hundreds of gets.
const KEY_RATE: f64 = 50.0;
const CAST_RATE: f64 = 0.2;
const MOST_RANDOM_TTL: u8 = 4;

#[derive(Clone, Copy)]
pub(super) enum Pace {
    PerSecond(f64),
    InFlight(usize),
}

#[derive(Clone)]
pub(super) struct Workload {
    /// None on an overlay without keys.
    pub keys: u64,
    pub pace: Pace,
    ops: Vec<Op>,
    weights: WeightedIndex<f64>,
}

pub(super) fn served(op: Op, overlay: &Overlay) -> Result<(), String> {
    let offered = overlay.serves.iter().filter(|op| **op != Op::Publish);
    if offered.clone().any(|known| *known == op) {
        return Ok(());
    }
    let names: Vec<&str> = offered.map(Into::into).collect();
    Err(format!("{} has no {op}, only {}", overlay.name, names.join(", ")))
}

impl Workload {
    pub fn new(spec: &WorkloadSpec, overlay: &Overlay) -> Result<Self, Problem> {
        within("the number of keys", spec.keys, limits::KEYS).map_err(|cause| ("keys", cause))?;
        let mix = spec.mix.clone().unwrap_or_else(|| match overlay.stores_keys() {
            true => [(Op::Get, 8.0), (Op::Put, 2.0)].into(),
            false => [(overlay.serves[0], 1.0)].into(),
        });
        let (ops, weights): (Vec<Op>, Vec<f64>) =
            mix.into_iter().filter(|(_, weight)| *weight != 0.0).unzip();
        ops.iter().try_for_each(|op| served(*op, overlay)).map_err(|cause| ("mix", cause))?;
        weights
            .iter()
            .try_for_each(|weight| within("a weight", *weight, 0.0..=1e12))
            .map_err(|cause| ("mix", cause))?;
        let weights = WeightedIndex::new(weights)
            .map_err(|_| ("mix", "some weight must be above zero".to_owned()))?;
        let pace = match (spec.rate, spec.in_flight) {
            (Some(_), Some(_)) => {
                return Err(("in_flight", "give either `rate` or `in_flight`".to_owned()));
            }
            (None, Some(count)) => {
                within("in_flight", count, limits::IN_FLIGHT)
                    .map_err(|cause| ("in_flight", cause))?;
                Pace::InFlight(count)
            }
            (rate, None) => {
                let rate = rate.unwrap_or(if ops.iter().all(|op| op.is_cast()) {
                    CAST_RATE
                } else {
                    KEY_RATE
                });
                within("the rate", rate, limits::RATE).map_err(|cause| ("rate", cause))?;
                Pace::PerSecond(rate)
            }
        };
        // Of a custom overlay, only the mix tells whether it has keys.
        let has_keys =
            overlay.stores_keys() && !(overlay.is_custom() && ops.iter().all(|op| op.is_cast()));
        Ok(Self { keys: if has_keys { spec.keys } else { 0 }, pace, ops, weights })
    }

    pub fn put(key: u64, world: &World) -> Request {
        let key = name(key);
        let value = world.recorder.judge.ledger.fresh_value(&key);
        Request::Put(key, value)
    }

    pub fn draw_op(&self, random: &mut impl Rng) -> Op {
        self.ops[random.sample(&self.weights)]
    }

    pub fn draw(&self, world: &World, random: &mut impl Rng) -> Request {
        let key = random.random_range(0..self.keys.max(1));
        match self.draw_op(random) {
            Op::Get => Request::Get(name(key)),
            Op::Put => Self::put(key, world),
            Op::Delete => Request::Delete(name(key)),
            Op::Search => Request::Search([].into(), random.random_range(1..=MOST_RANDOM_TTL)),
            Op::Query => world.random_query(random).unwrap_or_else(|| Request::Query("".into())),
            Op::Broadcast | Op::Publish => Request::Broadcast([].into()),
        }
    }
}

fn name(key: u64) -> Arc<str> {
    format!("key-{key}").into()
}
