//! Splitting a cluster of 3k members: by locality at layer 0, and by range above (report, 3.2).

use super::{Distance, Membership};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::message::{Message, Timer};
use crate::overlays::nice::range::GlobalId;
use crate::overlays::nice::view::{ClusterId, Member, SharedView, SplitRecord, View};
use crate::overlays::nice::{Enhancement, Io, Nice, SplitRule};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// Each member's round trips to its mates and to the neighbouring clusters.
type Rows = BTreeMap<Address, Vec<Distance>>;

/// The distances gathered for a layer-0 split.
struct Measurement {
    rows: Rows,
    /// The leaders of the clusters on either side of the range.
    neighbours: [Option<Address>; 2],
}

#[derive(Default)]
pub(super) struct Splitter {
    round: u32,
    measurement: Option<Box<Measurement>>,
}

impl Splitter {
    pub fn consider(&mut self, membership: &mut Membership, io: &mut Io) {
        match (0..membership.height()).find(|layer| is_due(membership, *layer)) {
            Some(0) if self.measurement.is_none() => {
                let view = &membership.layers[0].view;
                let chooses_halves = membership.settings().has(Enhancement::Halves);
                let neighbours =
                    if chooses_halves { range_neighbours(membership) } else { [None; 2] };
                let targets: Arc<[_]> =
                    view.addresses().chain(neighbours.into_iter().flatten()).collect();
                view.addresses().for_each(|member| {
                    io.send(member, Message::MeasureDistances { targets: Arc::clone(&targets) })
                });
                self.measurement = Some(Box::new(Measurement { rows: Rows::new(), neighbours }));
                self.round += 1;
                io.after(io.reply_timeout() * 2, Timer::Split(self.round));
            }
            Some(0) | None => {}
            Some(layer) => {
                let mut halves = by_range(&membership.draft(layer));
                for half in &mut halves {
                    // The half without this peer has no distances here; its review finds the centre.
                    let central = membership.layers[layer].most_central(half, io);
                    if half.member(io.me()).is_none() {
                        half.leader = central.map_or(half.members[0].address, |(mate, _)| mate);
                    }
                }
                commit(membership, halves, io);
            }
        }
    }

    pub fn distances_received(
        &mut self,
        membership: &mut Membership,
        from: Address,
        row: Vec<Distance>,
        io: &mut Io,
    ) {
        let Some(Measurement { rows, .. }) = self.measurement.as_deref_mut() else { return };
        rows.insert(from, row);
        if membership.view(0).is_none_or(|view| view.addresses().all(|a| rows.contains_key(&a))) {
            self.timer(self.round, membership, io);
        }
    }

    /// Splits by the distances that have come in.
    pub fn timer(&mut self, round: u32, membership: &mut Membership, io: &mut Io) {
        let Some(measurement) = self.measurement.take_if(|_| round == self.round) else { return };
        let Measurement { rows, neighbours } = *measurement;
        let measured =
            |a, b| Some(rows.get(&a)?.iter().find(|distance| distance.to == b)?.round_trip);
        let far =
            rows.values().flatten().map(|distance| distance.round_trip).max().unwrap_or_default();
        let distance = |a, b| measured(a, b).or_else(|| measured(b, a)).unwrap_or(far);
        if is_due(membership, 0) {
            let mut halves =
                by_locality(&membership.draft(0), membership.settings(), neighbours, distance);
            // Making way for the centre changes every layer that this peer is in. In a burst of
            // joins, or on full links, such changes cross and leave clusters leaderless, so it is left to the review.
            let is_fresh = |view: &SharedView| io.shared_now() - view.stamp.at < io.reply_timeout();
            if membership.own_views().skip(1).any(is_fresh) || io.transport().is_congested() {
                mark!(
                    io,
                    "a leader keeps the lead through a split",
                    halves.iter().all(|half| half.leader != io.me())
                );
                let own = halves.iter_mut().filter(|half| half.member(io.me()).is_some());
                own.for_each(|half| half.leader = io.me());
            }
            commit(membership, halves, io);
        }
    }
}

/// A cluster waits while the one above is itself too large, which would otherwise grow without
/// bound for as long as it could not split. Meanwhile layer 0 sends joiners back.
fn is_due(membership: &Membership, layer: usize) -> bool {
    let is_full = |view: &SharedView| view.members.len() >= membership.settings().too_large();
    membership.leads(layer) && membership.is_attached(layer) && {
        let view = &membership.layers[layer].view;
        is_full(view)
            && view.range.width() >= view.members.len() as u128
            && !membership.view(layer + 1).is_some_and(is_full)
    }
}

/// The leaders of the smallest known clusters just below and just above this one's range.
fn range_neighbours(membership: &Membership) -> [Option<Address>; 2] {
    let range = membership.layers[0].view.range;
    [range.low.checked_sub(1), range.high.checked_add(1)].map(|edge| {
        let edge = GlobalId(edge?);
        Some(membership.views().find(|view| view.range.contains(edge))?.entry_over(edge).address)
    })
}

/// The lower and the upper half of a layer-0 cluster, each led by its centre.
pub(in crate::overlays::nice) fn by_locality(
    view: &View,
    settings: &Nice,
    neighbours: [Option<Address>; 2],
    distance: impl Fn(Address, Address) -> Duration,
) -> [View; 2] {
    let between = |a: &Member, b: &Member| distance(a.address, b.address);
    let rows = view.members.iter().map(|a| view.members.iter().map(|b| between(a, b)).collect());
    let mut sets = partition(&rows.collect::<Vec<_>>(), settings.split);
    let cost = |order: [usize; 2]| -> Duration {
        let centres = order.map(|set| view.members[sets[set][0]].address);
        centres
            .into_iter()
            .zip(neighbours)
            .filter_map(|(centre, to)| Some(distance(centre, to?)))
            .sum()
    };
    if cost([1, 0]) < cost([0, 1]) {
        sets.reverse();
    }
    let ranges = settings.halve(view.range, [sets[0].len(), sets[1].len()]);
    [0, 1].map(|side| {
        let members: Vec<_> = sets[side].iter().map(|index| view.members[*index]).collect();
        let mut half =
            View { leader: members[0].address, range: ranges[side], members, ..view.clone() };
        half.fit();
        settings.rebalance(&mut half);
        half
    })
}

/// Two sets of equal size around two centres, each with its centre first (report, section 5).
pub(in crate::overlays::nice) fn partition(
    distances: &[Vec<Duration>],
    rule: SplitRule,
) -> [Vec<usize>; 2] {
    let count = distances.len();
    let around = |centres: [usize; 2]| {
        let mut sets = centres.map(|centre| vec![centre]);
        for peer in (0..count).filter(|peer| !centres.contains(peer)) {
            sets[usize::from(distances[centres[1]][peer] < distances[centres[0]][peer])].push(peer);
        }
        sets
    };
    let evened = |mut sets: [Vec<usize>; 2]| {
        let small = usize::from(sets[1].len() < sets[0].len());
        let pole = sets[if rule == SplitRule::Corrected { small } else { 1 - small }][0];
        sets[1 - small][1..].sort_by_key(|peer| std::cmp::Reverse(distances[pole][*peer]));
        while sets[small].len() < count / 2 {
            let moved = sets[1 - small].pop();
            sets[small].extend(moved);
        }
        sets
    };
    let radii = |sets: &[Vec<usize>; 2]| {
        let radius = |set: &Vec<usize>| set[1..].iter().map(|peer| distances[set[0]][*peer]).max();
        let (a, b) = (radius(&sets[0]), radius(&sets[1]));
        (a.max(b), a.min(b))
    };
    let pairs = (0..count).flat_map(|a| (a + 1..count).map(move |b| [a, b]));
    let best = match rule {
        SplitRule::Corrected => pairs.map(around).map(evened).min_by_key(radii),
        SplitRule::Original => pairs.map(around).min_by_key(radii).map(evened),
    };
    best.expect("a cluster that splits has two members")
}

/// The first half of the entries in order of range, and the rest.
pub(in crate::overlays::nice) fn by_range(view: &View) -> [View; 2] {
    let (low, high) = view.members.split_at(view.members.len() / 2);
    [low, high].map(|entries| {
        let range = entries[0].range.span(entries[entries.len() - 1].range);
        View { range, members: entries.to_vec(), ..view.clone() }
    })
}

fn commit(membership: &mut Membership, mut halves: [View; 2], io: &mut Io) {
    io.count("splits", 1);
    let layer = halves[0].layer;
    if membership.is_top(layer) {
        let whole = membership.draft(layer);
        let name = ClusterId(io.random() as u32);
        membership.publish(View::founded(layer + 1, name, whole.stamp, whole.as_entry()), io);
    }
    let from = halves[0].cluster;
    halves.iter_mut().for_each(|half| half.cluster = ClusterId(io.random() as u32));
    let split =
        Some(Box::new(SplitRecord { from, halves: [halves[0].as_entry(), halves[1].as_entry()] }));
    if halves[1].member(io.me()).is_some() {
        halves.reverse();
    }
    let halves = halves.map(|half| membership.stamp(View { split: split.clone(), ..half }, io));
    membership.publish_all(&halves, io);
}
