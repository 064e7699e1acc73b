//! Soft state about cubes: the shelves whose positions a peer covers in the base cube.

use super::message::{Around, Listing, Report};
use super::section::{Section, Shelf, Side};
use super::{Concept, Ontology};
use crate::Address;
use crate::overlays::hypercube::{Space, Zone};
use std::collections::BTreeMap;

/// Cubes and shelves report once in this many ticks.
pub(super) const REPORT_TICKS: u8 = 2;
/// Outlasts the replacement of a reporter after a crash.
const EXPIRY_TICKS: u8 = 12;
/// Two rounds of reports, after which a new keeper has heard from all that there is.
const FILLING_TICKS: u8 = 2 * REPORT_TICKS + 1;
/// The cubes that one is bridged to on each side, in the ontology's order.
pub(super) const ADJACENT_EACH_WAY: usize = 2;

struct Entry {
    report: Report,
    age: u8,
}

#[derive(Default)]
struct Contents {
    /// By the cube or shelf that reported.
    entries: BTreeMap<Shelf, Entry>,
    around: Option<Around>,
}

pub(super) struct Directory {
    space: Space,
    shelves: BTreeMap<Shelf, Contents>,
    zone: Option<Zone>,
    /// Its zones before that one, each with the ticks for which it still counts.
    earlier: Vec<(Option<Zone>, u8)>,
}

/// What a shelf knows of one of its children, from both of the child's sides.
pub(super) struct Child<'a> {
    pub best: &'a Report,
    pub other: Option<&'a Report>,
}

impl Contents {
    /// In order.
    fn children(&self) -> impl Iterator<Item = Child<'_>> {
        self.entries.values().filter_map(|entry| {
            let twin = self.entries.get(&entry.report.from.twin());
            let worth = |entry: &Entry| (entry.age.max(REPORT_TICKS + 1), entry.report.from.side);
            let is_best = twin.is_none_or(|twin| worth(entry) < worth(twin));
            is_best.then(|| Child { best: &entry.report, other: twin.map(|twin| &twin.report) })
        })
    }

    fn cubes(&self, is_wanted: impl Fn(Section) -> bool) -> impl Iterator<Item = &Listing> {
        let wanted = self.children().filter(move |child| is_wanted(child.best.from.section));
        wanted.flat_map(|child| &child.best.ends)
    }
}

impl Child<'_> {
    /// Of a cube: the members that either side named, the likeliest to answer first.
    pub fn listing(&self) -> Listing {
        let mut listing = self.best.ends[0].clone();
        for contact in self.other.iter().flat_map(|other| &other.ends[0].contacts) {
            listing.contacts.extend((!listing.contacts.contains(contact)).then_some(contact));
        }
        listing
    }
}

impl Directory {
    pub fn new(space: Space) -> Self {
        Self { space, shelves: BTreeMap::new(), zone: None, earlier: Vec::new() }
    }

    /// Takes note of this peer's zone in the base cube.
    pub fn follow(&mut self, zone: Option<Zone>) {
        if zone != self.zone {
            self.earlier.push((std::mem::replace(&mut self.zone, zone), FILLING_TICKS));
            let keeps =
                |shelf: &Shelf| zone.is_some_and(|zone| zone.has(shelf.position(self.space)));
            self.shelves.retain(|shelf, _| keeps(shelf));
        }
    }

    /// Whether it has kept a shelf for so long that what is not on it does not exist.
    pub fn vouches_for(&self, shelf: Shelf) -> bool {
        let position = shelf.position(self.space);
        let mut zones = self.earlier.iter().map(|(zone, _)| zone).chain([&self.zone]);
        zones.all(|zone| zone.is_some_and(|zone| zone.has(position)))
    }

    pub fn tick(&mut self) {
        self.earlier.retain_mut(|(_, ticks)| {
            *ticks -= 1;
            *ticks > 0
        });
        for contents in self.shelves.values_mut() {
            contents.entries.retain(|_, entry| {
                entry.age += 1;
                entry.age <= EXPIRY_TICKS
            });
        }
    }

    /// What each shelf has to tell the section above. One that has emptied says so once.
    pub fn reports(&mut self, me: Address) -> Vec<Report> {
        let all = self.shelves.keys().map(|shelf| self.report(*shelf, me)).collect();
        self.shelves.retain(|_, contents| !contents.entries.is_empty());
        all
    }

    pub fn report(&self, shelf: Shelf, me: Address) -> Report {
        let cubes = self.shelves.get(&shelf).into_iter().flat_map(|all| all.cubes(|_| true));
        let mut ends = Vec::from_iter(cubes.cloned());
        if let Some(last) =
            ends.len().checked_sub(ADJACENT_EACH_WAY).filter(|at| *at > ADJACENT_EACH_WAY)
        {
            ends.drain(ADJACENT_EACH_WAY..last);
        }
        Report { from: shelf, reporter: me, ends }
    }

    pub fn is_empty(&self, shelf: Shelf) -> bool {
        self.children(shelf).next().is_none()
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        let listings = self.shelves.values().flat_map(|contents| {
            let reported = contents.entries.values().flat_map(|entry| &entry.report.ends);
            reported.chain(contents.around.iter().flat_map(Around::cubes))
        });
        listings.flat_map(|listing| &listing.contacts).copied()
    }

    /// Returns the report that it replaces.
    pub fn file(&mut self, shelf: Shelf, report: Report) -> Option<Report> {
        let earlier = match report.ends.is_empty() {
            true => self.shelves.get_mut(&shelf)?.entries.remove(&report.from),
            false => {
                let entries = &mut self.shelves.entry(shelf).or_default().entries;
                entries.insert(report.from, Entry { report, age: 0 })
            }
        };
        earlier.map(|earlier| earlier.report)
    }

    pub fn children(&self, shelf: Shelf) -> impl Iterator<Item = Child<'_>> {
        self.shelves.get(&shelf).into_iter().flat_map(Contents::children)
    }

    pub fn listing(&self, shelf: Shelf, concept: Concept) -> Option<Listing> {
        self.children(shelf)
            .find(|child| child.best.ends[0].concept == concept)
            .map(|child| child.listing())
    }

    pub fn set_around(&mut self, shelf: Shelf, around: Around) {
        self.shelves.entry(shelf).and_modify(|contents| contents.around = Some(around));
    }

    /// The cubes on either side of a child, once that is known.
    pub fn around(&self, side: Side, child: Section, ontology: &Ontology) -> Option<Around> {
        let shelf = Shelf { section: child.parent(), side };
        let contents = self.shelves.get(&shelf).filter(|_| self.vouches_for(shelf))?;
        let Around { mut before, after } = contents
            .around
            .clone()
            .or_else(|| shelf.section.is_root(ontology).then(Around::default))?;
        before.extend(contents.cubes(|other| other < child).cloned());
        before.drain(..before.len().saturating_sub(ADJACENT_EACH_WAY));
        let after = contents.cubes(|other| other > child).cloned().chain(after);
        Some(Around { before, after: after.take(ADJACENT_EACH_WAY).collect() })
    }
}
