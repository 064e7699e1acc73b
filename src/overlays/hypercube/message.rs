//! What the members of one cube say to each other.

use super::filter::BloomFilter;
use super::neighbours::Route;
use super::watching::NeighbourList;
use super::zone::{Position, Zone};
use crate::overlays::common::link::Pace;
use crate::overlays::common::link::{Io, Job};
use crate::overlays::common::transport::{Delivery, Sendable};
use crate::{Address, Time};
use serde::Serialize;
use std::num::NonZeroU32;
use std::ops::{Deref, DerefMut};
use strum::{IntoStaticStr, VariantNames};

/// Where a peer is, by its own word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Descriptor {
    pub address: Address,
    pub zone: Zone,
    pub home: Position,
    /// Names its partition, in a cube that has them.
    pub partition: u32,
    pub version: Version,
}

/// Counts a peer's changes of zone, so that a late message cannot undo one. It is never zero, which
/// makes an empty slot no larger than a full one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Version(NonZeroU32);

impl Version {
    pub const FIRST: Self = Self(NonZeroU32::MIN);

    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

/// A peer, and the zone that it was last known to have.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Occupant {
    pub address: Address,
    pub zone: Zone,
}

impl From<Descriptor> for Occupant {
    fn from(Descriptor { address, zone, .. }: Descriptor) -> Self {
        Self { address, zone }
    }
}

/// A peer that has lately moved to another zone. Until links and filters have caught up, what
/// comes to its old zone is passed on to it.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Mover {
    pub address: Address,
    pub filter: BloomFilter,
    pub ticks_left: u8,
}

/// The peers of a subtree.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Summary {
    pub peers: u32,
    pub filter: BloomFilter,
}

impl Summary {
    /// For a subtree that has not reported yet.
    pub const UNKNOWN: Self = Self { peers: 1, filter: BloomFilter::ANY };
}

#[derive(Clone, Serialize)]
pub(crate) struct Heartbeat {
    pub sender: Descriptor,
    /// The sender links to the receiver, and wants its heartbeats.
    pub follows: bool,
    /// Of the receiver's cell that the sender is in.
    pub summary: Summary,
    pub rumour: Option<Rumour>,
    /// Now and then, for a watcher.
    pub neighbours: Option<NeighbourList>,
}

/// Some other peer, and when it was last known to be alive.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Rumour {
    pub peer: Address,
    pub seen: Time,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Join {
    pub joiner: Address,
    pub partition: u32,
    pub stage: Stage,
    pub route: Route,
    pub rerouted: bool,
    /// It has a zone that is too narrow, and will take any wider one.
    pub is_moving: bool,
    /// When the joiner will have stopped waiting for an answer, by the shared time.
    pub expires: Time,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) enum Stage {
    /// At the peer that the joiner contacted.
    Asking,
    /// Integration control, forwarded to the cover of the vacant position.
    Vacancy { target: Position },
    /// On its way to a random position, since the vacancy would unbalance the cube.
    Scattered { target: Position },
    /// Looking for its partition among the cells narrower than this.
    Seeking { below: u64 },
    /// Moving to wider neighbours for as long as there are any. The last was this wide.
    Climbing { last_width: u64 },
}

#[derive(Clone, Serialize)]
pub(crate) struct Welcome {
    pub zone: Zone,
    pub home: Position,
    /// The integrator and its links.
    pub known: Vec<Descriptor>,
    pub sample: Vec<Rumour>,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Find {
    pub asker: Descriptor,
    /// Its own home if it is looking for a duplicate, else a position that it needs a link to.
    pub target: Position,
    pub route: Route,
    /// The lost peer that it was first sent to.
    pub through: Option<Address>,
    /// When it began its last hop, by the shared time.
    pub sent: Time,
}

impl Find {
    pub fn new(asker: Descriptor, target: Position, now: Time) -> Self {
        Self { asker, target, route: Route::default(), through: None, sent: now }
    }
}

/// A zone that has no peer any more, on its way to the one that is to take it.
#[derive(Clone, Serialize)]
pub(crate) struct Vacancy {
    pub zone: Zone,
    pub home: Position,
    pub left_by: Option<Address>,
    pub links: Vec<Descriptor>,
    pub followers: Vec<Address>,
    pub movers: Vec<Mover>,
    /// The width of the subtree that it was last sent into. The next must be narrower.
    pub below: u64,
}

impl Vacancy {
    pub fn new(zone: Zone, home: Position, left_by: Option<Address>) -> Self {
        let (links, followers, movers) = Default::default();
        Self { zone, home, left_by, links, followers, movers, below: u64::MAX }
    }
}

/// The sender overlaps the zone that the receiver had at that version.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Overlap {
    pub sender: Descriptor,
    pub receiver_version: Version,
}

#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum CubeMessage {
    Heartbeat(Box<Heartbeat>),
    Join(Box<Join>),
    Welcome(Box<Welcome>),
    Find(Box<Find>),
    Vacancy(Box<Vacancy>),
    /// The sender has no zone in this cube.
    #[strum(serialize = "gone")]
    Left,
    /// That peer seems to overlap the receiver.
    #[strum(serialize = "meet")]
    Introduce {
        peer: Address,
    },
    #[strum(serialize = "clash")]
    Overlap(Box<Overlap>),
    /// From a joiner whose first contact was silent: does the receiver have a zone?
    Knock,
    /// The sender has a zone.
    KnockReply,
    /// A join had expired when it came, by this reading of the shared time.
    JoinExpired {
        now: Time,
    },
}

/// A peer's way out for the messages of one of its cubes.
pub(crate) struct Port<'p, 'a, 'c, M> {
    io: &'p mut Io<'a, 'c, M, ()>,
    cube: u32,
    wrap: fn(u32, CubeMessage) -> M,
}

impl<'p, 'a, 'c, M: Sendable> Port<'p, 'a, 'c, M> {
    pub fn new(io: &'p mut Io<'a, 'c, M, ()>, cube: u32, wrap: fn(u32, CubeMessage) -> M) -> Self {
        Self { io, cube, wrap }
    }

    pub(super) fn cube(&self) -> u32 {
        self.cube
    }

    /// As [`Io::once`].
    pub(super) fn once(&mut self, job: Job, work: impl FnOnce(&mut Port<'_, 'a, 'c, M>)) {
        let (cube, wrap) = (self.cube, self.wrap);
        self.io.once(job, |io| work(&mut Port::new(io, cube, wrap)));
    }

    pub(super) fn send(&mut self, to: Address, message: CubeMessage) {
        self.io.send(to, (self.wrap)(self.cube, message));
    }

    pub(super) fn send_at_most_once(&mut self, to: Address, message: CubeMessage) {
        self.io.send_as(to, (self.wrap)(self.cube, message), Delivery::AtMostOnce);
    }

    pub(super) fn send_reliably(&mut self, to: Address, message: CubeMessage) {
        self.io.send_reliably(to, (self.wrap)(self.cube, message));
    }

    /// As [`Io::send_heartbeat`].
    pub(super) fn send_heartbeat(
        &mut self,
        to: Address,
        pace: Pace,
        make: impl FnOnce(&mut Io<'a, 'c, M, ()>) -> Heartbeat,
    ) {
        let (cube, wrap) = (self.cube, self.wrap);
        self.io
            .send_heartbeat(to, pace, |io| wrap(cube, CubeMessage::Heartbeat(Box::new(make(io)))));
    }
}

impl<'a, 'c, M> Deref for Port<'_, 'a, 'c, M> {
    type Target = Io<'a, 'c, M, ()>;

    fn deref(&self) -> &Self::Target {
        self.io
    }
}

impl<M> DerefMut for Port<'_, '_, '_, M> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.io
    }
}
