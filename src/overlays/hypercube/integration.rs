//! Finding a joiner a zone (paper, 3.1), without letting the cube grow lopsided.

use super::filter::BloomFilter;
use super::message::{CubeMessage, Descriptor, Join, Port, Stage, Version, Welcome};
use super::neighbours::{Neighbours, Route};
use super::sample::Sample;
use super::zone::Position;
use crate::Address;
use crate::overlays::common::transport::Sendable;

/// The paper's rule may split a zone of at least this share of the mean. It admits every step of
/// the paper's walk-through, and keeps a cube within one dimension of the least.
const FAIR_SHARE: f64 = 0.7;

/// The side of the peer that is asked.
#[derive(Default)]
pub(super) struct Integrator {
    /// It has had a joiner this tick, so what it knows of its surroundings may be out of date.
    busy: bool,
}

impl Integrator {
    pub fn tick(&mut self) {
        self.busy = false;
    }

    pub fn receive<M: Sendable>(
        &mut self,
        mut join: Join,
        avoid: Option<Address>,
        own: &mut Neighbours,
        sample: &Sample,
        port: &mut Port<M>,
    ) {
        let me = own.table.me;
        loop {
            let next = match join.stage {
                Stage::Asking if join.partition != 0 => Stage::Seeking { below: u64::MAX },
                Stage::Asking if std::mem::replace(&mut self.busy, true) => scatter(own, port),
                Stage::Asking => Stage::Vacancy { target: first_vacancy(own) },
                Stage::Vacancy { target } | Stage::Scattered { target } if !me.zone.has(target) => {
                    port.count(
                        "joins_forwarded",
                        u64::from(matches!(join.stage, Stage::Vacancy { .. })),
                    );
                    match own.next_hop(target, &mut join.route, avoid, port) {
                        Some(next) => {
                            return port.send_reliably(next, CubeMessage::Join(Box::new(join)));
                        }
                        None => Stage::Climbing { last_width: 0 },
                    }
                }
                Stage::Vacancy { target } => {
                    let mean =
                        own.table.space.all().width as f64 / f64::from(own.table.population());
                    if me.zone.width as f64 >= FAIR_SHARE * mean {
                        return split(join, target, own, sample, port);
                    }
                    scatter(own, port)
                }
                Stage::Scattered { .. } => Stage::Climbing { last_width: 0 },
                Stage::Seeking { below } => {
                    match seek_partition(join.partition, below, own, avoid, port) {
                        Some((next, width)) => {
                            return port.send_reliably(
                                next,
                                CubeMessage::Join(Box::new(Join {
                                    stage: Stage::Seeking { below: width },
                                    ..join
                                })),
                            );
                        }
                        None if me.partition == join.partition => Stage::Climbing { last_width: 0 },
                        None => scatter(own, port),
                    }
                }
                Stage::Climbing { last_width } => {
                    // Inside its partition, a joiner stays there.
                    let allowed = |link: &Descriptor| {
                        me.partition != join.partition
                            || link.partition == me.partition
                            || join.is_moving
                    };
                    let live = own.table.links().filter(|link| {
                        Some(link.address) != avoid && !port.detector().is_suspect(link.address)
                    });
                    let wider: Vec<Descriptor> = live
                        .filter(|link| link.zone.width > me.zone.width && allowed(link))
                        .collect();
                    join.stage = Stage::Climbing { last_width: me.zone.width };
                    let may_go_on = me.zone.width > last_width || join.route.count_detour();
                    return match port.pick(&wider).filter(|_| may_go_on) {
                        Some(next) => {
                            port.send_reliably(next.address, CubeMessage::Join(Box::new(join)))
                        }
                        None => split(join, me.home, own, sample, port),
                    };
                }
            };
            if matches!(next, Stage::Scattered { .. }) {
                join.route = Route::default();
            }
            join.stage = next;
        }
    }
}

fn scatter<M: Sendable>(own: &Neighbours, port: &mut Port<M>) -> Stage {
    port.count("joins_scattered", 1);
    Stage::Scattered { target: own.table.space.position(port.random()) }
}

/// The position beside this peer's home on the first level where that is nobody's home.
fn first_vacancy(own: &Neighbours) -> Position {
    let home = own.table.me.home;
    let beside = own.table.slots.iter().map(|slot| (slot.cell().beside(home), slot.link));
    let mut vacant = beside.filter(|(position, link)| {
        link.is_some_and(|link| link.zone.has(*position) && link.home != *position)
    });
    vacant.next().map_or(home, |(position, _)| position)
}

/// A link into a subtree that has the partition, drawn by width, unless this peer wins the draw.
fn seek_partition<M: Sendable>(
    partition: u32,
    below: u64,
    own: &Neighbours,
    avoid: Option<Address>,
    port: &mut Port<M>,
) -> Option<(Address, u64)> {
    let (me, wanted) = (own.table.me, BloomFilter::of_partition(partition));
    let promising = own
        .table
        .slots
        .iter()
        .filter(|slot| slot.cell().zone.width < below && slot.filter().may_have(wanted));
    let mut total = if me.partition == partition { me.zone.width } else { 0 };
    let mut chosen = None;
    for (link, width) in
        promising.filter_map(|slot| Some((slot.link?.address, slot.cell().zone.width)))
    {
        total += width;
        if Some(link) != avoid && port.random() % total < width {
            chosen = Some((link, width));
        }
    }
    chosen
}

/// Keeps the half of its zone that has its home, and gives the joiner the other.
fn split<M: Sendable>(
    join: Join,
    wanted: Position,
    own: &mut Neighbours,
    sample: &Sample,
    port: &mut Port<M>,
) {
    let (me, space) = (own.table.me, own.table.space);
    let is_placed = join.joiner == me.address
        || own
            .table
            .links()
            .any(|link| link.address == join.joiner && link.version == Version::FIRST);
    let Some(mut halves) = space.halves(me.zone).filter(|_| !is_placed) else { return };
    halves.sort_by_key(|half| !half.has(me.home));
    let [kept, zone] = halves;
    let home = space.nearest(zone, if zone.has(wanted) { wanted } else { me.home });
    port.count("splits", 1);
    let smaller = Descriptor { zone: kept, version: me.version.next(), ..me };
    let known = own.table.links().chain([smaller]).collect();
    let welcome = Welcome { zone, home, known, sample: sample.entries().collect() };
    port.send_reliably(join.joiner, CubeMessage::Welcome(Box::new(welcome)));
    let joiner = Descriptor {
        address: join.joiner,
        zone,
        home,
        partition: join.partition,
        version: Version::FIRST,
    };
    own.forget(|link| link.address == join.joiner);
    own.relocate(kept, me.home, &[joiner], port);
}
