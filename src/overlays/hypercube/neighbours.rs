//! A joined peer's dealings with its neighbours: heartbeats, and finding the right links.

use super::filter::BloomFilter;
use super::message::{
    CubeMessage, Descriptor, Find, Heartbeat, Mover, Occupant, Overlap, Port, Summary,
};
use super::sample::Sample;
use super::table::{Slot, Table};
use super::watching::{Watching, coarse, watch_each_other};
use super::zone::{Position, Zone};
use crate::Address;
use crate::overlays::common::link::{Pace, REST_TICKS};
use crate::overlays::common::marks::mark;
use crate::overlays::common::memory::trim;
use crate::overlays::common::transport::Sendable;
use nicecube_actors::engine::prefetch;
use smallvec::SmallVec;

/// As long as a link has before it is taken for dead.
const FOLLOWER_TICKS: u8 = 5;
const MOST_FOLLOWERS: usize = 2048;

/// Detours and steps backwards in one route. A route is kept short because a message that goes
/// round a loop on a network that duplicates would multiply.
const MOST_DETOURS: u8 = 5;

/// Word of an overlap calls for an answer, and so does that answer if zones have changed meanwhile.
/// On slow links they always have, and such exchanges would never end while heartbeats begin more.
/// So a peer sends no more than this many in one tick. Its next probe finds what is left.
const OVERLAP_REPORTS_IN_A_TICK: u8 = 12;

/// How far a routed message has got.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub(crate) struct Route {
    /// The dimensions that it should have got right by now.
    crossed: u8,
    detours: u8,
}

impl Route {
    /// Counts a detour or a step backwards. Returns whether the route may go on.
    pub fn count_detour(&mut self) -> bool {
        self.detours = self.detours.saturating_add(1);
        self.detours <= MOST_DETOURS
    }
}

/// A peer that links to this one.
struct Follower {
    address: Address,
    zone: Zone,
    home: Position,
    silent: u8,
    /// Until then it has only asked for a link, and may have found a better one.
    has_followed: bool,
}

pub(super) struct Neighbours {
    pub table: Table,
    followers: Vec<Follower>,
    movers: Vec<Mover>,
    /// There is none where all links beat in every tick.
    watching: Option<Watching>,
    /// Of this peer alone. The table's has its movers' too.
    filter: BloomFilter,
    pub links_changed: bool,
    /// Those that it has sent in this tick.
    overlap_reports: u8,
}

impl Neighbours {
    pub fn new(table: Table, may_rest: bool) -> Self {
        Self {
            watching: may_rest.then(Watching::default),
            filter: table.filter,
            table,
            followers: Vec::new(),
            movers: Vec::new(),
            links_changed: true,
            overlap_reports: 0,
        }
    }

    /// For a heartbeat from a zone, or for one to everyone.
    pub fn prefetch(&self, from: Option<Zone>) {
        prefetch(&self.followers[..self.followers.len().min(self.table.slots.len())]);
        match from {
            Some(zone) => {
                self.table.slots.get(self.table.index_for(zone)).into_iter().for_each(prefetch)
            }
            None => prefetch(&*self.table.slots),
        }
    }

    pub fn followers(&self) -> impl Iterator<Item = Address> + '_ {
        self.followers.iter().map(|follower| follower.address)
    }

    /// Its links, then its followers. Most peers are both.
    pub fn all(&self) -> impl Iterator<Item = Occupant> + '_ {
        let followers =
            self.followers.iter().map(|&Follower { address, zone, .. }| Occupant { address, zone });
        self.table.links().map(Occupant::from).chain(followers)
    }

    /// Those whose heartbeats are due, some twice.
    pub fn monitored(&self) -> impl Iterator<Item = Address> + '_ {
        let followers = self.followers.iter().filter(|follower| follower.has_followed);
        self.table
            .links()
            .map(|link| link.address)
            .chain(followers.map(|follower| follower.address))
    }

    pub fn filter(&self) -> BloomFilter {
        self.filter
    }

    pub fn movers(&self) -> &[Mover] {
        &self.movers
    }

    pub fn set_movers(&mut self, mut movers: Vec<Mover>) {
        movers.retain(|mover| mover.ticks_left > 0 && mover.address != self.table.me.address);
        self.table.filter = movers.iter().fold(self.filter, |all, mover| all.union(mover.filter));
        self.movers = movers;
    }

    /// A link that gives way or has moved away is told, or it would miss this peer's heartbeats and ask after it.
    fn learn<M: Sendable>(&mut self, peer: Descriptor, port: &mut Port<M>) {
        mark!(
            port,
            "an old zone fills no empty slot",
            self.table.is_outdated(peer) && self.table.has_empty_slot_for(peer)
        );
        let was_link = self.links_to(peer.address);
        let Some(change) = self.table.learn(peer, |link| port.detector().is_suspect(link)) else {
            return;
        };
        self.links_changed = true;
        let moved_away = Some(peer).filter(|_| was_link && !self.links_to(peer.address));
        if let Some(old) = change.replaced.or(moved_away).filter(|old| !self.has(old.address)) {
            self.send_heartbeat(old.address, Some(old.home), port);
        }
    }

    fn links_to(&self, peer: Address) -> bool {
        self.table.links().any(|link| link.address == peer)
    }

    fn has(&self, peer: Address) -> bool {
        self.all().any(|neighbour| neighbour.address == peer)
    }

    pub fn forget(&mut self, is_gone: impl Fn(&Descriptor) -> bool) {
        self.links_changed |= self.table.forget(is_gone);
    }

    pub fn remove(&mut self, peer: Address) {
        self.forget(|link| link.address == peer);
        self.keep_followers(|follower| follower.address != peer);
    }

    fn keep_followers(&mut self, stays: impl FnMut(&mut Follower) -> bool) {
        let before = self.followers.len();
        self.followers.retain_mut(stays);
        self.links_changed |= self.followers.len() < before;
    }

    /// Moves to another zone, tells the neighbours, and looks for the links that it now needs.
    pub fn relocate<M: Sendable>(
        &mut self,
        zone: Zone,
        home: Position,
        known: &[Descriptor],
        port: &mut Port<M>,
    ) {
        let before: Vec<Descriptor> = self.table.links().collect();
        self.table.relocate(zone, home);
        self.links_changed = true;
        for peer in known {
            self.table.learn(*peer, |link| port.detector().is_suspect(link));
        }
        for old in before.into_iter().filter(|old| !self.has(old.address)) {
            self.send_heartbeat(old.address, Some(old.home), port);
        }
        self.announce(None, port);
        self.seek_links(port, |_| true);
    }

    /// A heartbeat to every link and follower. Given a sample, it is that of a tick, and links may rest.
    pub fn announce<M: Sendable>(&mut self, sample: Option<&Sample>, port: &mut Port<M>) {
        let links = self.table.links().map(|link| (Occupant::from(link), link.home, true));
        let mut all = SmallVec::<[_; 32]>::from_iter(links);
        all.dedup_by_key(|(link, ..)| link.address);
        let linked = all.len();
        for &Follower { address, zone, home, .. } in &self.followers {
            if all[..linked].iter().all(|(link, ..)| link.address != address) {
                all.push((Occupant { address, zone }, home, false));
            }
        }
        let (me, space) = (self.table.me, self.table.space);
        let watching = self.watching.as_mut().filter(|_| sample.is_some());
        let may_rest = watching.is_some();
        let list =
            watching.and_then(|it| it.list_to_send(all.iter().map(|(peer, ..)| peer.address)));
        for &(to, home, follows) in &all {
            let summary = self.table.summary_for(Some(home));
            let is_watcher = !may_rest || watch_each_other(space, me.zone, to.zone);
            let news = coarse(summary.peers) << 1 | u8::from(follows);
            let pace = if is_watcher { Pace::EveryTick } else { Pace::MayRest { news } };
            port.send_heartbeat(to.address, pace, |io| Heartbeat {
                sender: me,
                follows,
                summary,
                rumour: sample.and_then(|sample| sample.rumour(io.random(), io.shared_now())),
                neighbours: list.as_ref().filter(|_| is_watcher).cloned(),
            });
        }
    }

    /// Whom to alarm if a peer that this one watches goes silent.
    pub fn neighbours_of(&self, watched: Address) -> &[Address] {
        self.watching.as_ref().map_or(&[], |watching| watching.neighbours_of(watched))
    }

    /// One heartbeat out of turn.
    pub fn send_heartbeat<M: Sendable>(
        &self,
        to: Address,
        home: Option<Position>,
        port: &mut Port<M>,
    ) {
        // Without its home there is no telling which cell it sees this peer in.
        let summary = home.map_or(Summary::UNKNOWN, |home| self.table.summary_for(Some(home)));
        let follows = self.links_to(to);
        let beat =
            Heartbeat { sender: self.table.me, follows, summary, rumour: None, neighbours: None };
        port.send(to, CubeMessage::Heartbeat(Box::new(beat)));
    }

    pub fn heard<M: Sendable>(&mut self, beat: &Heartbeat, port: &mut Port<M>) {
        let peer = beat.sender;
        if let (Some(watching), Some(list)) = (&mut self.watching, &beat.neighbours) {
            watching.heard(peer.address, list.clone());
        }
        if beat.follows {
            self.add_follower(peer, true);
        } else {
            self.keep_followers(|follower| follower.address != peer.address);
        }
        // Nearly every heartbeat is from a link that is where it was.
        if let Some(slot) = self.table.sole_slot_of(peer) {
            slot.set_summary(beat.summary);
            return;
        }
        let home = self.table.me.home;
        // A neighbour that has split may no longer cover the position that it was the link for.
        let was_exact = |slot: &Slot| {
            slot.is_exact(home)
                && slot
                    .link
                    .is_some_and(|link| link.address == peer.address && link.version < peer.version)
        };
        let moved: Vec<Zone> = self
            .table
            .slots
            .iter()
            .filter(|slot| was_exact(slot))
            .map(|slot| slot.cell().zone)
            .collect();
        self.meet(peer, port);
        for slot in
            self.table.slots.iter_mut().filter(|slot| slot.link.is_some_and(|link| link == peer))
        {
            slot.set_summary(beat.summary);
        }
        if !moved.is_empty() {
            self.seek_links(port, |cell| moved.contains(&cell));
        }
    }

    /// Takes note of a peer's own word on where it is, and brings any two that overlap together.
    pub fn meet<M: Sendable>(&mut self, peer: Descriptor, port: &mut Port<M>) {
        if peer.zone.overlaps(self.table.me.zone) {
            let overlap = Overlap { sender: self.table.me, receiver_version: peer.version };
            self.report_overlap(peer.address, CubeMessage::Overlap(Box::new(overlap)), port);
        }
        let overlapping = self
            .table
            .links()
            .find(|link| link.address != peer.address && link.zone.overlaps(peer.zone));
        if let Some(overlapping) =
            overlapping.filter(|overlapping| !port.detector().is_suspect(overlapping.address))
        {
            self.report_overlap(
                peer.address,
                CubeMessage::Introduce { peer: overlapping.address },
                port,
            );
        }
        self.learn(peer, port);
    }

    fn report_overlap<M: Sendable>(
        &mut self,
        to: Address,
        report: CubeMessage,
        port: &mut Port<M>,
    ) {
        if self.overlap_reports < OVERLAP_REPORTS_IN_A_TICK {
            self.overlap_reports += 1;
            port.send(to, report);
        } else {
            mark!(port, "word of an overlap waits for the next tick");
        }
    }

    fn add_follower(&mut self, peer: Descriptor, has_followed: bool) {
        let follower = Follower {
            address: peer.address,
            zone: peer.zone,
            home: peer.home,
            silent: 0,
            has_followed,
        };
        match self.followers.iter().position(|known| known.address == peer.address) {
            Some(at) => {
                let had_followed = self.followers[at].has_followed;
                self.links_changed |= has_followed && !had_followed;
                self.followers[at] =
                    Follower { has_followed: has_followed || had_followed, ..follower };
            }
            None if self.followers.len() < MOST_FOLLOWERS => {
                self.followers.push(follower);
                self.links_changed = true;
            }
            None => {}
        }
    }

    pub fn tick<M: Sendable>(&mut self, port: &Port<M>) {
        let rest = if self.watching.is_some() { REST_TICKS } else { 0 };
        self.keep_followers(|follower| {
            follower.silent += 1;
            match follower.has_followed {
                true => {
                    follower.silent <= FOLLOWER_TICKS + rest
                        && !port.detector().is_dead(follower.address)
                }
                false => follower.silent <= FOLLOWER_TICKS,
            }
        });
        trim(&mut self.followers);
        self.overlap_reports = 0;
        self.table.tick();
        let aged = |mover: &Mover| Mover { ticks_left: mover.ticks_left - 1, ..*mover };
        self.set_movers(self.movers.iter().map(aged).collect());
    }

    /// Asks for the cover of each position beside this peer's home to which it has no live link.
    pub fn seek_links<M: Sendable>(&self, port: &mut Port<M>, wanted: impl Fn(Zone) -> bool) {
        let me = self.table.me;
        for slot in self.table.slots.iter().filter(|slot| wanted(slot.cell().zone)) {
            if !slot.is_exact(me.home)
                || slot.link.is_some_and(|link| port.detector().is_suspect(link.address))
            {
                self.find(Find::new(me, slot.cell().beside(me.home), port.shared_now()), port);
            }
        }
    }

    /// Passes a search on. Returns whether this peer should answer it.
    pub fn find<M: Sendable>(&self, mut find: Find, port: &mut Port<M>) -> bool {
        let (me, asker) = (self.table.me, find.asker);
        if let Some(next) = self.next_hop(find.target, &mut find.route, None, port) {
            let is_detour = self
                .table
                .towards(find.target)
                .is_some_and(|slot| slot.link.is_none_or(|link| link.address != next));
            // Only a route that has made a detour can come back to a peer.
            let message = CubeMessage::Find(Box::new(Find { sent: port.shared_now(), ..find }));
            if find.route.detours > 0 {
                port.send_at_most_once(next, message);
            } else {
                port.send(next, message);
            }
            // A peer in the wanted cell is better than none, if the search should come to nothing.
            if !is_detour {
                return false;
            }
        }
        let shares_cell = || {
            let cell = self
                .table
                .space
                .cells(asker.zone)
                .into_iter()
                .find(|cell| cell.zone.has(find.target));
            cell.is_some_and(|cell| cell.zone.overlaps(me.zone))
        };
        asker.address != me.address && (me.zone.has(find.target) || shares_cell())
    }

    /// Answers a search.
    pub fn found<M: Sendable>(&mut self, asker: Descriptor, port: &mut Port<M>) {
        if !asker.zone.overlaps(self.table.me.zone) {
            self.add_follower(asker, false);
        }
        self.send_heartbeat(asker.address, Some(asker.home), port);
    }

    /// The link towards a position, or another way round if that is missing, silent or `avoid`.
    /// `None` if the position is this peer's, or the route has gone on for too long.
    pub fn next_hop<M: Sendable>(
        &self,
        target: Position,
        route: &mut Route,
        avoid: Option<Address>,
        port: &mut Port<M>,
    ) -> Option<Address> {
        let slot = self.table.towards(target)?;
        if route.detours > MOST_DETOURS
            || slot.cell().dimension < route.crossed && !route.count_detour()
        {
            return None;
        }
        route.crossed = slot.cell().dimension + 1;
        let live = |link: &Descriptor| {
            Some(link.address) != avoid && !port.detector().is_suspect(link.address)
        };
        if let Some(link) = slot.link.filter(live) {
            return Some(link.address);
        }
        route.crossed = 0;
        route.count_detour().then_some(())?;
        // A neighbour in a later dimension has a link of its own into the same cell, since
        // iN(jN(x)) = jN(iN(x)).
        let links = |later: bool| -> Vec<Address> {
            let slots = self
                .table
                .slots
                .iter()
                .filter(|other| (other.cell().dimension >= slot.cell().dimension) == later);
            slots.filter_map(|other| other.link.filter(live)).map(|link| link.address).collect()
        };
        let (later, earlier) = (links(true), links(false));
        port.pick(&later).or_else(|| port.pick(&earlier))
    }
}
