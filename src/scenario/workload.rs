//! Random requests.

use super::event::Problem;
use super::key_names::KeyNames;
use super::spec::WorkloadSpec;
use crate::cluster::World;
use crate::contract::Op;
use crate::limits::{self, within};
use crate::{Dice, Overlay, Request};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand_distr::Zipf;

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
    names: KeyNames,
    pub pace: Pace,
    ops: Vec<Op>,
    weights: WeightedIndex<f64>,
    pub value_bytes: usize,
    popularity: Option<Zipf<f64>>,
}

/// Mostly gets on a store; else the overlay's own operations, or the first kind that it names.
fn default_mix(overlay: &Overlay) -> Vec<(Op, f64)> {
    let weight = |op| match op {
        Op::Get => Some((op, 8.0)),
        Op::Put => Some((op, 2.0)),
        Op::Custom(_) => Some((op, 1.0)),
        _ => None,
    };
    let mix = Vec::from_iter(overlay.playable().filter_map(weight));
    if mix.is_empty() { overlay.playable().take(1).map(|op| (op, 1.0)).collect() } else { mix }
}

impl Workload {
    /// Whether it only puts its keys.
    pub fn is_idle(&self) -> bool {
        matches!(self.pace, Pace::PerSecond(0.0))
    }

    pub fn new(spec: &WorkloadSpec, overlay: &Overlay) -> Result<Self, Problem> {
        within("the number of keys", spec.keys, limits::KEYS).map_err(|cause| ("keys", cause))?;
        let mut mix = match &spec.mix {
            Some(named) => {
                (named.iter().filter(|(name, weight)| **weight != 0.0 || !is_built_in(name)))
                    .map(|(name, weight)| Ok((overlay.find_op(name)?, *weight)))
                    .collect::<Result<_, _>>()
                    .map_err(|cause| ("mix", cause))?
            }
            None => default_mix(overlay),
        };
        mix.retain(|(_, weight)| *weight != 0.0);
        mix.sort_by_key(|(op, _)| *op);
        let (ops, weights): (Vec<Op>, Vec<f64>) = mix.into_iter().unzip();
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
        // An operation of the protocol's own may use the keys too, if the overlay has declared a store.
        let may_use_keys = |op: &Op| op.has_key() || !op.is_cast() && overlay.served.is_some();
        let has_keys = overlay.stores_keys() && ops.iter().any(may_use_keys);
        let value_bytes = spec.value_size.map_or(0, |size| size.0.try_into().unwrap_or(usize::MAX));
        within("a value's bytes", value_bytes, limits::VALUE_BYTES)
            .map_err(|cause| ("value_size", cause))?;
        let exponent = spec.zipf.unwrap_or(0.0);
        within("the exponent", exponent, limits::ZIPF).map_err(|cause| ("zipf", cause))?;
        let popularity = Zipf::new(spec.keys as f64, exponent).ok().filter(|_| exponent > 0.0);
        let keys = if has_keys { spec.keys } else { 0 };
        Ok(Self { keys, names: KeyNames::new(keys), pace, ops, weights, value_bytes, popularity })
    }

    pub fn put(&self, key: u64, world: &mut World) -> Request {
        let key = self.names.of(key);
        let value = world.recorder.judge.ledger.fresh_value(&key, self.value_bytes);
        Request::Put(key, value)
    }

    pub fn draw_op(&self, random: &mut impl Rng) -> Op {
        self.ops[random.sample(&self.weights)]
    }

    pub fn draw(&self, world: &mut World, random: &mut Dice) -> Request {
        let key = match &self.popularity {
            Some(popularity) => random.sample(popularity) as u64 - 1,
            None => random.random_range(0..self.keys.max(1)),
        };
        match self.draw_op(random) {
            Op::Get => Request::Get(self.names.of(key)),
            Op::Put => self.put(key, world),
            Op::Delete => Request::Delete(self.names.of(key)),
            Op::Search => Request::Search([].into(), random.random_range(1..=MOST_RANDOM_TTL)),
            Op::Query => world.random_query(random).unwrap_or_else(|| Request::Query("".into())),
            op => match world.overlay.custom_op(op) {
                Some(custom) => (custom.draw)(random),
                None => Request::Broadcast(vec![0; self.value_bytes].into()),
            },
        }
    }
}

fn is_built_in(name: &str) -> bool {
    Op::BUILT_IN.iter().any(|op| op.name() == name)
}
