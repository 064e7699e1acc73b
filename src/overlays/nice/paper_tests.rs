//! The worked examples of the lookup report, on its key space of 0 to 63.

use super::Mode;
use super::hierarchy::{merge, split};
use super::lookup::next_hop::{Step, step};
use super::range::{GlobalId, LocalId, Range};
use super::view::{ClusterId, Member, SharedView, Stamp, View};
use super::{Nice, SplitRule};
use crate::{Address, PeerId, Time};
use std::time::Duration;

fn peer(number: u32) -> Address {
    Address::new(PeerId(number), 0)
}

fn cluster(layer: usize, range: Range, leader: u32, members: Vec<Member>) -> View {
    let stamp = Stamp { at: Time::ZERO, by: peer(leader) };
    View {
        layer,
        cluster: ClusterId(leader),
        stamp,
        leader: peer(leader),
        range,
        members,
        split: None,
    }
}

/// A layer-0 cluster in which each peer's number is its local ID.
fn ring(low: u64, high: u64, leader: u32, ids: &[u16]) -> View {
    let members = ids.iter().map(|id| Member::plain(peer((*id).into()), LocalId(*id))).collect();
    cluster(0, Range::new(low, high), leader, members)
}

/// A cluster above layer 0, from each entry's holder and lower range.
fn upper(layer: usize, leader: u32, entries: &[(u32, u64, u64)]) -> View {
    let entry = |&(holder, low, high): &(u32, u64, u64)| Member {
        range: Range::new(low, high),
        cluster: ClusterId(holder),
        ..Member::plain(peer(holder), LocalId(0))
    };
    let range = Range::new(entries[0].1, entries[entries.len() - 1].2);
    cluster(layer, range, leader, entries.iter().map(entry).collect())
}

fn ranges(view: &View) -> Vec<(u64, u64)> {
    view.members.iter().map(|entry| (entry.range.low, entry.range.high)).collect()
}

/// Peers on a line, each at the milliseconds of its number.
fn along_a_line(a: Address, b: Address) -> Duration {
    Duration::from_millis(a.peer().0.abs_diff(b.peer().0).into())
}

fn numbers(view: &View) -> Vec<u32> {
    view.addresses().map(|address| address.peer().0).collect()
}

#[test]
fn figure_1_a_key_goes_to_the_successor_of_its_local_id() {
    let holders = |view: &View| {
        [0, 4, 5, 7, 8, 15, 16]
            .map(|id| SharedView::new(view.clone()).successor(LocalId(id), 0).peer().0)
    };
    assert_eq!(holders(&ring(0, 63, 1, &[1, 4, 7, 12, 15])), [1, 4, 7, 7, 12, 15, 1]);
    // Section 3.4.2: until 7 joined, its keys were on 12.
    assert_eq!(holders(&ring(0, 63, 1, &[1, 4, 12, 15])), [1, 4, 12, 12, 12, 15, 1]);
}

#[test]
fn figure_2_a_layer_0_split_halves_the_range_and_keeps_near_peers_together() {
    let whole = ring(0, 31, 10, &[10, 11, 12, 50, 51, 52]);
    let [low, high] =
        split::by_locality(&whole, &Nice::default().mode(Mode::Paper), [None, None], along_a_line);
    assert_eq!([low.range, high.range], [Range::new(0, 15), Range::new(16, 31)]);
    assert_eq!([numbers(&low), numbers(&high)], [[10, 11, 12], [50, 51, 52]]);
    assert_eq!([low.leader, high.leader], [peer(11), peer(51)]);
}

#[test]
fn section_3_2_each_half_takes_the_range_next_to_its_closer_neighbour() {
    let whole = ring(16, 23, 10, &[10, 11, 12, 50, 51, 52]);
    let lower_half = |below, above| {
        let [low, high] = split::by_locality(
            &whole,
            &Nice::default().mode(Mode::Paper),
            [Some(peer(below)), Some(peer(above))],
            along_a_line,
        );
        assert_eq!([low.range, high.range], [Range::new(16, 19), Range::new(20, 23)]);
        numbers(&low)
    };
    assert_eq!(lower_half(0, 60), [10, 11, 12]);
    assert_eq!(lower_half(60, 0), [50, 51, 52]);
}

#[test]
fn figure_3_an_upper_split_goes_by_range() {
    let entries = [(1, 0, 7), (2, 8, 15), (3, 16, 23), (4, 24, 27), (5, 28, 31), (6, 32, 63)];
    let [low, high] = split::by_range(&upper(1, 1, &entries));
    assert_eq!([low.range, high.range], [Range::new(0, 23), Range::new(24, 63)]);
    assert_eq!([numbers(&low), numbers(&high)], [[1, 2, 3], [4, 5, 6]]);
}

#[test]
fn figure_5_a_request_goes_up_across_and_down() {
    let clusters = [
        ring(48, 63, 48, &[48, 60]),
        ring(32, 39, 32, &[32, 33]),
        ring(0, 7, 100, &[100, 101]),
        ring(24, 31, 12, &[1, 4, 7, 12, 15]),
        upper(1, 100, &[(100, 0, 7), (8, 8, 15), (16, 16, 23), (12, 24, 31)]),
        upper(1, 32, &[(32, 32, 39), (40, 40, 47), (48, 48, 63)]),
        upper(2, 100, &[(100, 0, 31), (32, 32, 63)]),
    ];
    let (global, local) = (GlobalId(29), LocalId(5));
    let next = |at: &Address| {
        let own = || clusters.iter().filter(|view| view.member(*at).is_some());
        match step(own(), global)? {
            Step::Arrived => Some(SharedView::new(own().next()?.clone()).successor(local, 0))
                .filter(|holder| holder != at),
            Step::Down(view) => Some(view.entry_over(global).address),
            Step::Up(view) => Some(view.leader),
        }
    };
    let path: Vec<_> = std::iter::successors(Some(peer(60)), next).take(9).collect();
    assert_eq!(path, [60, 48, 32, 100, 12, 7].map(peer));
}

/// Merges [0 15] into the cluster of the closest leader, and returns the layer above.
fn merged(layer: usize, closest: u32) -> (View, ClusterId) {
    let mut parent = upper(layer, 1, &[(1, 0, 15), (2, 16, 31), (3, 32, 47), (4, 48, 63)]);
    let into = merge::choose(&parent, ClusterId(1), |entry| {
        Some(along_a_line(entry.address, peer(closest)))
    })
    .unwrap();
    let taker = parent.entry_of(into).unwrap();
    merge::retire(&mut parent, 0, taker);
    (parent, into)
}

#[test]
fn figure_6_an_adjacent_merge_joins_the_ranges() {
    let (parent, into) = merged(1, 2);
    assert_eq!((ranges(&parent), into), (vec![(0, 31), (32, 47), (48, 63)], ClusterId(2)));
}

#[test]
fn figure_7_a_distant_merge_gives_the_range_to_a_neighbour_and_the_peers_to_the_closest() {
    let (parent, into) = merged(1, 4);
    assert_eq!((ranges(&parent), into), (vec![(0, 31), (32, 47), (48, 63)], ClusterId(4)));
}

#[test]
fn section_3_3_the_smaller_neighbour_gets_the_range() {
    let mut parent = upper(1, 1, &[(1, 0, 31), (2, 32, 39), (3, 40, 47), (4, 48, 63)]);
    merge::retire(&mut parent, 1, 3);
    assert_eq!(ranges(&parent), [(0, 31), (32, 47), (48, 63)]);
}

#[test]
fn section_3_3_an_upper_merge_is_always_with_an_adjacent_cluster() {
    assert_eq!(merged(2, 4).1, ClusterId(2));
}

#[test]
fn section_5_the_corrected_rule_gives_a_smaller_radius() {
    let places = [0, 10, 20, 30, 40, 100];
    let distances =
        places.map(|a: u64| places.map(|b| Duration::from_millis(a.abs_diff(b))).to_vec());
    let radius = |rule| {
        let sets = split::partition(&distances, rule);
        sets.iter().flat_map(|set| set.iter().map(|at| places[*at].abs_diff(places[set[0]]))).max()
    };
    assert_eq!([SplitRule::Corrected, SplitRule::Original].map(radius), [Some(60), Some(90)]);
}

#[test]
fn a_range_too_narrow_to_halve_is_widened_in_both_modes() {
    for mode in [Mode::Paper, Mode::Tuned] {
        let mut parent = upper(1, 1, &[(1, 0, 0), (2, 1, u64::MAX)]);
        assert!(Nice::default().mode(mode).rebalance(&mut parent));
        assert_eq!(parent.members[0].range.width(), 1 << 63);
    }
}

proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn a_split_keeps_every_member_in_two_equal_halves(places in proptest::collection::vec(0..500u64, 4..20), is_original: bool) {
        let row = |a: &u64| places.iter().map(|b| Duration::from_millis(a.abs_diff(*b))).collect();
        let rule = if is_original { SplitRule::Original } else { SplitRule::Corrected };
        let sets = split::partition(&places.iter().map(row).collect::<Vec<_>>(), rule);
        assert!(sets[0].len().abs_diff(sets[1].len()) <= 1);
        let mut all = sets.concat();
        all.sort_unstable();
        assert_eq!(all, Vec::from_iter(0..places.len()));
    }
}
