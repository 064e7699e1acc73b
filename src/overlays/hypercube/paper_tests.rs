//! Figure 1 and steps a to i of the HyperCuP paper.

use super::{CubeState, Space, Zone};
use crate::cluster::{History, Setup, World};
use crate::measure::Phase;
use crate::{Clock, Hypercube, Newcomer, PeerId, Request};
use nicecube_actors::engine::{Delays, Stop};
use std::collections::BTreeMap;
use std::time::Duration;

/// Each joiner with the peer that it contacts, and with none the peer that leaves.
const WALK: [(u32, Option<u32>); 9] = [
    (1, Some(0)),
    (2, Some(1)),
    (3, Some(0)),
    (4, Some(0)),
    (5, Some(1)),
    (0, None),
    (6, Some(4)),
    (7, Some(6)),
    (8, Some(4)),
];

struct Story(World);

impl Story {
    fn of(steps: &[(u32, Option<u32>)]) -> Self {
        let (overlay, latencies) =
            (Hypercube::default().into(), Delays::Constant(Duration::from_millis(10)).into());
        let setup = Setup {
            model: Default::default(),
            overlay,
            seed: 1,
            clock: Clock::Virtual,
            threads: None,
            latencies,
            peers: 9,
            demands: Default::default(),
        };
        let mut story = Self(World::start(setup, History::default()).unwrap());
        story.0.join(story.0.now(), PeerId(0), &Newcomer::default()).unwrap();
        story.wait();
        steps.iter().for_each(|step| story.step(*step));
        story
    }

    fn up_to(letter: char) -> Self {
        Self::of(&WALK[..=letter as usize - 'a' as usize])
    }

    fn step(&mut self, (peer, via): (u32, Option<u32>)) {
        let (now, peer) = (self.0.now(), PeerId(peer));
        match via {
            Some(via) => self.0.join(now, peer, &Newcomer::default().via(via)).unwrap(),
            None => self.0.leave(now, peer).unwrap(),
        }
        self.wait();
    }

    fn wait(&mut self) {
        self.0.advance(self.0.now() + Duration::from_secs(30), Stop::OnTime).unwrap();
    }

    fn states(&self) -> BTreeMap<u32, CubeState> {
        self.0
            .views()
            .typed::<CubeState>()
            .unwrap()
            .iter()
            .map(|(peer, view)| (peer.0, view.clone()))
            .collect()
    }

    fn zones(&self) -> String {
        let digits = |view: &CubeState| {
            view.digits().iter().map(|digits| digits[0].to_string()).collect::<String>()
        };
        self.states()
            .iter()
            .map(|(peer, view)| format!("{peer}={}", digits(view)))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The paper's tag on a link: the dimensions in which the two peers' homes differ.
    fn link_set(&self, a: u32, b: u32) -> Vec<usize> {
        let states = self.states();
        let links_to =
            |from: u32, to| states[&from].links_by_dimension().concat().contains(&PeerId(to));
        assert!(links_to(a, b) || links_to(b, a), "{a} and {b} have no link");
        let home = |peer: u32| {
            Space::new(2).digits(Zone { start: states[&peer].place.unwrap().home.0, width: 1 })
        };
        (0..)
            .zip(home(a).into_iter().zip(home(b)))
            .filter(|(_, (x, y))| x != y)
            .map(|(dimension, _)| dimension)
            .collect()
    }

    fn joins_sent(&self) -> u64 {
        self.0.traffic().by_kind.to_map()["join"]
    }
}

#[test]
fn figure_1_a_broadcast_goes_on_only_in_higher_dimensions() {
    let mut story = Story::of(
        &[(4, 0), (2, 0), (6, 4), (1, 0), (5, 4), (3, 2), (7, 6)]
            .map(|(peer, via)| (peer, Some(via))),
    );
    let zones = story.zones();
    let at = |digits: &str| {
        PeerId(
            zones
                .split(' ')
                .find_map(|zone| zone.strip_suffix(digits)?.strip_suffix('=')?.parse().ok())
                .unwrap(),
        )
    };
    // The figure numbers each peer by its position.
    let named = |number: u32| at(&format!("{number:03b}"));
    story.0.request(story.0.now(), named(0), Request::Broadcast([].into()), Phase::Final).unwrap();
    story.wait();
    story.0.close_books();
    let mut sent: Vec<_> = story.0.recorder.samples.tree.clone();
    let mut expected = [(0, 4), (0, 2), (0, 1), (4, 6), (4, 5), (2, 3), (6, 7)]
        .map(|(from, to)| (named(from), named(to)));
    sent.sort_unstable();
    expected.sort_unstable();
    assert_eq!(sent, expected);
}

#[test]
fn steps_a_and_b_open_two_dimensions_with_one_temporary_link() {
    assert_eq!(Story::up_to('a').zones(), "0=0 1=1");
    let story = Story::up_to('b');
    assert_eq!(story.zones(), "0=0 1=10 2=11");
    assert_eq!(
        [story.link_set(0, 1), story.link_set(1, 2), story.link_set(2, 0)],
        [vec![0], vec![1], vec![0, 1]]
    );
}

#[test]
fn step_c_peer_0_integrates_at_once_and_peer_2_forwards_control_to_it_in_one_hop() {
    for (via, messages) in [(0, 1), (2, 2)] {
        let mut story = Story::up_to('b');
        let before = story.joins_sent();
        story.step((3, Some(via)));
        assert_eq!(
            (story.zones().as_str(), story.joins_sent() - before),
            ("0=00 1=10 2=11 3=01", messages)
        );
        assert_eq!(story.link_set(2, 3), [0]);
    }
}

#[test]
fn step_c_peer_1_opens_a_third_dimension() {
    let mut story = Story::up_to('b');
    story.step((3, Some(1)));
    assert_eq!(story.zones(), "0=0 1=100 2=11 3=101");
}

#[test]
fn steps_d_and_e_pass_temporary_links_on() {
    let mut story = Story::up_to('d');
    assert_eq!(story.zones(), "0=000 1=10 2=11 3=01 4=001");
    assert_eq!([story.link_set(4, 1), story.link_set(4, 3)], [[0, 2], [1, 2]]);
    story.step(WALK[4]);
    assert_eq!(story.zones(), "0=000 1=100 2=11 3=01 4=001 5=101");
    assert_eq!([story.link_set(5, 4), story.link_set(5, 2)], [vec![0], vec![1, 2]]);
}

#[test]
fn steps_f_to_i_cover_a_leaver_and_complete_the_cube() {
    let mut story = Story::up_to('f');
    assert_eq!(story.zones(), "1=100 2=11 3=01 4=00 5=101");
    assert_eq!([story.link_set(4, 1), story.link_set(4, 3)], [[0, 2], [1, 2]]);
    let before = story.joins_sent();
    story.step(WALK[6]);
    assert_eq!(
        (story.zones().as_str(), story.joins_sent() - before),
        ("1=100 2=11 3=010 4=00 5=101 6=011", 2)
    );
    story.step(WALK[7]);
    assert_eq!(story.zones(), "1=100 2=110 3=010 4=00 5=101 6=011 7=111");
    story.step(WALK[8]);
    assert_eq!(story.zones(), "1=100 2=110 3=010 4=001 5=101 6=011 7=111 8=000");
    assert_eq!([story.link_set(8, 1), story.link_set(8, 3), story.link_set(8, 4)], [[0], [1], [2]]);
}
