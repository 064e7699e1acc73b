//! A peer's zone, and its link into each cell next to it.

use super::filter::BloomFilter;
use super::message::{Descriptor, Occupant, Summary};
use super::zone::{Cell, Position, Space, Zone};
use crate::Address;
use crate::overlays::common::memory::trim;

pub(super) struct Slot {
    /// These two are its [`Cell`], which as one field would be padded. Slots are the largest part of a peer.
    zone: Zone,
    dimension: u8,
    /// At best the cover of the position beside this peer's home, but any peer in the cell will
    /// do for a broadcast.
    pub link: Option<Descriptor>,
    /// What the link has said of the cell: its peers, and their filter unless that is [`BloomFilter::ANY`].
    peers: u32,
    filter: Option<Box<BloomFilter>>,
    /// Ticks without a link.
    pub missing: u8,
}

pub(super) struct Table {
    pub space: Space,
    pub me: Descriptor,
    pub filter: BloomFilter,
    pub slots: Vec<Slot>,
    /// Links that have gone, and left a slot empty. Their zones may be vacant.
    lost: Vec<Occupant>,
}

/// A change of links.
#[derive(Default)]
pub(super) struct Relinked {
    /// Another peer that has lost a slot by it.
    pub replaced: Option<Descriptor>,
}

impl Slot {
    pub fn cell(&self) -> Cell {
        Cell { dimension: self.dimension, zone: self.zone }
    }

    pub fn filter(&self) -> BloomFilter {
        self.filter.as_deref().copied().unwrap_or(BloomFilter::ANY)
    }

    pub fn set_summary(&mut self, Summary { peers, filter }: Summary) {
        self.peers = peers;
        if filter != self.filter() {
            self.filter = (filter != BloomFilter::ANY).then(|| Box::new(filter));
        }
    }

    /// Whether the link is to the very neighbour, or to whoever covers for it.
    pub fn is_exact(&self, home: Position) -> bool {
        self.link.is_some_and(|link| link.zone.has(self.cell().beside(home)))
    }
}

impl Table {
    pub fn new(space: Space, me: Descriptor, filter: BloomFilter) -> Self {
        let mut table = Self { space, me, filter, slots: Vec::new(), lost: Vec::new() };
        table.relocate(me.zone, me.home);
        table
    }

    /// Takes another zone, and keeps what still applies.
    pub fn relocate(&mut self, zone: Zone, home: Position) {
        let known: Vec<Descriptor> = self.links().collect();
        let old = std::mem::take(&mut self.slots);
        self.me = Descriptor { zone, home, version: self.me.version.next(), ..self.me };
        let slot = |cell: Cell| {
            let before = old.iter().find(|slot| slot.cell() == cell);
            Slot {
                zone: cell.zone,
                dimension: cell.dimension,
                link: None,
                peers: before.map_or(Summary::UNKNOWN.peers, |slot| slot.peers),
                filter: before.and_then(|slot| slot.filter.clone()),
                missing: before.map_or(0, |slot| slot.missing),
            }
        };
        self.slots = self.space.cells(zone).into_iter().map(slot).collect();
        trim(&mut self.slots);
        for link in known {
            self.learn(link, |_| false);
        }
    }

    pub fn links(&self) -> impl Iterator<Item = Descriptor> + '_ {
        self.slots.iter().filter_map(|slot| slot.link)
    }

    /// Puts a peer in the slots where it is better than what is there, and takes it out of those
    /// that it has left. Returns `None` if no link has changed.
    pub fn learn(
        &mut self,
        peer: Descriptor,
        is_suspected: impl Fn(Address) -> bool,
    ) -> Option<Relinked> {
        // All slots that link to one peer must agree on where it is, since a heartbeat looks at one.
        if self.is_outdated(peer) {
            return None;
        }
        let (me, mut changed) = (self.me, None::<Relinked>);
        for slot in &mut self.slots {
            let fits = slot.cell().zone.overlaps(peer.zone)
                && !peer.zone.overlaps(me.zone)
                && peer.address != me.address;
            let replaces = match slot.link {
                Some(link) if link.address == peer.address => link.version < peer.version,
                Some(link) if fits => {
                    is_suspected(link.address)
                        || !slot.is_exact(me.home) && peer.zone.has(slot.cell().beside(me.home))
                }
                Some(_) => false,
                None => fits,
            };
            if replaces {
                self.lost.extend(slot.link.filter(|_| !fits).map(Occupant::from));
                let replaced = &mut changed.get_or_insert_default().replaced;
                *replaced = slot.link.filter(|link| link.address != peer.address).or(*replaced);
                (slot.link, slot.missing) = (fits.then_some(peer), 0);
            }
        }
        changed
    }

    /// Whether some link has later word of where a peer is.
    pub fn is_outdated(&self, peer: Descriptor) -> bool {
        self.links().any(|link| link.address == peer.address && link.version > peer.version)
    }

    /// Whether a slot that has no link could take this peer.
    pub fn has_empty_slot_for(&self, peer: Descriptor) -> bool {
        !peer.zone.overlaps(self.me.zone) && is_unfilled(&self.slots, &peer.into())
    }

    pub fn forget(&mut self, is_gone: impl Fn(&Descriptor) -> bool) -> bool {
        let before = self.lost.len();
        let gone = self.slots.iter_mut().filter_map(|slot| slot.link.take_if(|link| is_gone(link)));
        self.lost.extend(gone.map(Occupant::from));
        self.lost.len() > before
    }

    /// The last links of the slots that have none, the latest first.
    pub fn lately_lost(&self) -> impl Iterator<Item = Occupant> + '_ {
        self.lost.iter().rev().copied().filter(|peer| is_unfilled(&self.slots, peer))
    }

    pub fn tick(&mut self) {
        for slot in self.slots.iter_mut().filter(|slot| slot.link.is_none()) {
            slot.missing = slot.missing.saturating_add(1);
        }
        self.lost.retain(|peer| is_unfilled(&self.slots, peer));
        self.lost.drain(..self.lost.len().saturating_sub(self.slots.len()));
    }

    /// A live link on the way to a subtree: the one into its cell, or else the one towards its
    /// mirror image, whose cover has another.
    pub fn link_towards(
        &self,
        subtree: Zone,
        is_live: impl Fn(&Occupant) -> bool,
    ) -> Option<Occupant> {
        let live = |slot: &Slot| slot.link.map(Occupant::from).filter(&is_live);
        let target = self.space.nearest(subtree, self.me.home);
        let slot = self.towards(target)?;
        live(slot).or_else(|| live(self.towards(slot.cell().mirrored(target, self.me.home))?))
    }

    /// The slot that leads towards a position outside this peer's zone.
    pub fn towards(&self, position: Position) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.cell().zone.has(position))
    }

    /// Of the slot whose cell a zone begins in.
    pub fn index_for(&self, zone: Zone) -> usize {
        self.space.cell_index(self.me.zone, zone.first())
    }

    /// The slot that links to a peer just as it is, if its zone lies within that one cell.
    pub fn sole_slot_of(&mut self, peer: Descriptor) -> Option<&mut Slot> {
        let guess = self.index_for(peer.zone);
        let slot = self.slots.get_mut(guess)?;
        (slot.link == Some(peer) && slot.cell().zone.covers(peer.zone)).then_some(slot)
    }

    /// This peer and the subtrees below it, as far up as the cell in which `other` sees it.
    pub fn summary_for(&self, other: Option<Position>) -> Summary {
        let (mut total, mut last) = (Summary { peers: 1, filter: self.filter }, None);
        let first_below =
            other.map_or(0, |other| self.space.shared_dimensions(self.me.zone.first(), other) + 1);
        let is_below = |slot: &&Slot| u32::from(slot.cell().dimension) >= first_below;
        for slot in self.slots.iter().rev().take_while(is_below) {
            // A zone of several digits fills several slots in a row, and counts once.
            let address = slot.link.map(|link| link.address);
            if address.is_some() && address != last {
                total.peers = total.peers.saturating_add(slot.peers);
            }
            (total.filter, last) = (total.filter.union(slot.filter()), address);
        }
        total
    }

    /// How many peers the cube has, as far as heartbeats have told.
    pub fn population(&self) -> u32 {
        self.summary_for(None).peers
    }

    /// The link that covers all of this peer's sibling zone, if that is a leaf.
    pub fn sibling_leaf(&self) -> Option<Descriptor> {
        let sibling = self.space.sibling(self.me.zone)?;
        self.links().find(|link| link.zone == sibling)
    }
}

fn is_unfilled(slots: &[Slot], peer: &Occupant) -> bool {
    slots.iter().any(|slot| slot.link.is_none() && slot.cell().zone.overlaps(peer.zone))
}
