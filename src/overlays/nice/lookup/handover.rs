//! The one way in which keys change hands, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2).
//!
//! A *giver* is a peer with copies or [custody](super::custody) outside its own share. It finds
//! their holders in its own view, or asks another cluster for its view. Then it sends each holder a
//! [`Transfer`] directly, and drops the copies once they are acknowledged. A holder takes whatever
//! it is sent. If the giver's view was out of date, the holder becomes a giver in its turn.
//!
//! Many copies go in *rounds*, which the transport paces. A holder's next round begins when all of
//! the last is acknowledged, or when the transport has sent it and nothing has come back for long.
//! So a slow link makes a hand-over slow, and does not make the giver repeat itself.
//!
//! In a large network most givers have custody to hand over, but no copies. When a cluster's range
//! moves, each of them would look for the same other clusters. So they cede that custody to their leader,
//! which waits a moment to gather it, and then hands it over for them all.

use super::area::Area;
use super::custody::{Custody, PATIENCE_TICKS};
use super::key::KeyCopy;
use super::packet::{Notice, Packet, Payload, SequenceNumber};
use super::route::Router;
use super::store::{Store, up_to_bytes};
use super::transfer::{Transfer, TransferReply, batches};
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{Connectivity, request_backoff};
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::{Message, Timer};
use crate::overlays::nice::range::{GlobalId, Range};
use crate::overlays::nice::view::SharedView;
use crate::{Address, Time};
use serde::Serialize;

/// The bytes of all rounds together, in windows of the transport. They must fill the window for it to grow.
const WINDOWS_IN_FLIGHT: usize = 8;
/// The most heartbeats that a round is given for its size, once the transport has let go of it.
const MOST_HEARTBEATS_FOR_BYTES: u32 = 4;
/// After so many tries in vain, a leaver most likely has nobody left to tell, and asks for no
/// acknowledgements when it says that keys are coming.
const HOPELESS_ATTEMPTS: u32 = 10;

/// A layer-0 cluster, as one of its members describes it to a giver.
#[derive(Clone, Serialize)]
pub(crate) struct Holders {
    view: SharedView,
    /// Members that are leaving or have fallen silent. Their shares wait for the next view.
    absent: Vec<Address>,
}

/// The copies that are on their way to one holder.
struct Round {
    to: Address,
    sequence: SequenceNumber,
    /// When the transport was last seen sending it, or a part of it was acknowledged.
    moved_at: Time,
    bytes: usize,
    unacknowledged: usize,
}

/// What a giver has to hand over, and its way to other clusters.
pub(super) struct Giver<'g> {
    pub store: &'g mut Store,
    pub custody: &'g mut Custody,
    pub router: &'g Router<'g>,
}

/// What a giver is waiting for, before it looks for further clusters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Awaiting {
    #[default]
    Nothing,
    /// It is a leader, and its members are about to cede their custody to it. The timer ends this.
    Members,
    /// It has asked for a cluster. An answer or the timer ends this.
    Holders,
}

/// A hand-over that is under way.
#[derive(Default)]
pub(super) struct Handover {
    rounds: Vec<Round>,
    /// The other clusters that have lately answered a search.
    clusters: Vec<Holders>,
    awaiting: Awaiting,
    /// The waits that have run out since anything was handed over.
    attempt: u32,
    timer_at: Option<Time>,
    ticks: u32,
    /// Who last took copies. A leaver's old mates may all be gone.
    taker: Option<Address>,
}

impl Holders {
    /// This peer's own cluster, if it is in one.
    pub(super) fn own(membership: &Membership, io: &Io) -> Option<Self> {
        let view = membership.view(0)?.clone();
        let is_absent =
            |mate: &Address| membership.is_suspected(0, *mate, io) || io.detector().is_quiet(*mate);
        Some(Self { absent: view.addresses().filter(is_absent).collect(), view })
    }
}

impl Round {
    fn is_going_out(&self, io: &Io) -> bool {
        io.outgoing().any(|it| {
            it.is_moving
                && matches!(it.message, Message::Transfer(sent) if sent.sequence == self.sequence)
        })
    }

    fn overdue_at(&self, attempt: u32, io: &Io) -> Time {
        let for_the_bytes = io.transport().time_to_send(self.bytes);
        let for_the_reply = request_backoff(io.reply_timeout(), attempt, io.heartbeat());
        self.moved_at
            + for_the_reply
            + for_the_bytes.min(io.heartbeat() * MOST_HEARTBEATS_FOR_BYTES)
    }
}

impl Giver<'_> {
    pub fn has_work(&self) -> bool {
        !self.custody.surplus().is_empty() || self.has_copies_to_give()
    }

    fn has_copies_to_give(&self) -> bool {
        self.store.undelivered().next().is_some()
    }

    /// The leader that is to hand this giver's custody over to other clusters, which may be the giver
    /// itself. There is none if copies must go with the custody.
    fn gatherer(&self) -> Option<Address> {
        let view = self.router.membership.view(0).filter(|_| !self.has_copies_to_give())?;
        Some(view.leader)
    }

    fn replicas(&self) -> u8 {
        self.router.membership.settings().replicas
    }
}

impl Handover {
    /// What it has heard of other clusters is probably out of date too.
    pub fn view_changed(&mut self, giver: &mut Giver, io: &mut Io) {
        self.clusters.clear();
        (self.attempt, self.awaiting) = (0, Awaiting::Nothing);
        self.gather(giver, io);
        self.advance(giver, io);
    }

    /// Passes on, after a pause, what has come and is not this peer's. Its view may be the older one, and
    /// two peers would otherwise pass copies back and forth until the newer has come.
    pub fn pass_on_later(&mut self, giver: &Giver, io: &mut Io) {
        self.gather(giver, io);
        self.wake_later(io);
    }

    fn gather(&mut self, giver: &Giver, io: &Io) {
        if self.awaiting == Awaiting::Nothing && giver.gatherer() == Some(io.me()) {
            self.awaiting = Awaiting::Members;
        }
    }

    pub fn cluster_found(&mut self, found: Holders, giver: &mut Giver, io: &mut Io) {
        self.clusters.retain(|known| known.view.range.within(found.view.range).is_none());
        self.clusters.push(found);
        self.advance(giver, io);
    }

    pub fn acknowledged(
        &mut self,
        by: Address,
        reply: TransferReply,
        giver: &mut Giver,
        io: &mut Io,
    ) {
        // After a partition each side has custody of everything. To tell every holder so would take
        // a message for each pair of peers, and none of them needs it.
        if reply.had_custody {
            mark!(
                io,
                "a second custodian gives up its surplus",
                !giver.custody.surplus().is_empty()
            );
            giver.custody.abandon_surplus();
        }
        // A copy must stay until it has gone out together with the custody of its place.
        let (surplus, replicas) = (giver.custody.surplus(), giver.replicas());
        let free =
            reply.taken.iter().filter(|copy| !surplus.has(&copy.key, copy.replica, replicas));
        let moved = free
            .filter(|copy| giver.store.release(&copy.key, copy.replica, reply.sequence))
            .count();
        io.count("keys_moved", moved as u64);
        if moved == 0 {
            return;
        }
        (self.taker, self.attempt) = (Some(by), 0);
        if let Some(round) = self.rounds.iter_mut().find(|round| round.to == by) {
            round.unacknowledged = round.unacknowledged.saturating_sub(moved);
            round.moved_at = io.now();
            if round.unacknowledged > 0 {
                return;
            }
        }
        self.rounds.retain(|round| round.to != by);
        self.advance(giver, io);
    }

    /// Gives up on the rounds and the search that are overdue, and tries again.
    pub fn timer(&mut self, giver: &mut Giver, io: &mut Io) {
        if self.timer_at.take_if(|at| *at <= io.now()).is_none() {
            return;
        }
        let (attempt, before) = (self.attempt, self.rounds.len());
        self.rounds.retain_mut(|round| {
            if round.is_going_out(io) {
                round.moved_at = io.now();
            }
            round.overdue_at(attempt, io) > io.now()
        });
        let has_waited_in_vain = self.rounds.is_empty() && self.awaiting != Awaiting::Members;
        self.attempt += u32::from(has_waited_in_vain || self.rounds.len() < before);
        let rounds = &self.rounds;
        self.clusters.retain(|it| rounds.iter().any(|round| it.view.member(round.to).is_some()));
        self.awaiting = Awaiting::Nothing;
        self.advance(giver, io);
    }

    /// Tells the new holders of keys that are slow to arrive, so that they go on waiting for them.
    pub fn tick(&mut self, giver: &mut Giver, io: &mut Io) {
        self.ticks += 1;
        let replicas = giver.replicas();
        let due = giver.store.undelivered().filter(|copy| !copy.is_spare);
        let ids = due.map(|copy| copy.key.global_of(copy.replica, replicas).0);
        let Some(range) = ids.map(|id| Range::new(id, id)).reduce(Range::span) else {
            // Holders that have been sent neither keys nor word for so long have stopped waiting.
            if self.ticks > PATIENCE_TICKS.into() && self.attempt > PATIENCE_TICKS.into() {
                giver.custody.abandon_surplus();
            }
            return;
        };
        if self.ticks.is_multiple_of(2) && io.connectivity() != Connectivity::Isolated {
            let is_hopeless =
                giver.router.membership.height() == 0 && self.attempt >= HOPELESS_ATTEMPTS;
            mark!(io, "a leaver that nobody answers asks for no acknowledgements", is_hopeless);
            let mut notice = Packet::new(
                io.me(),
                SequenceNumber::NONE,
                Payload::Notice(Notice::HandingOver, range),
            );
            notice.reliable = !is_hopeless;
            giver.router.dispatch(notice, io);
        }
    }

    /// Makes sure that the timer will bring another try.
    pub fn wake_later(&mut self, io: &mut Io) {
        let at = io.now() + request_backoff(io.reply_timeout(), self.attempt, io.heartbeat());
        if self.timer_at.is_none_or(|set| at < set) {
            self.timer_at = Some(at);
            io.after(at - io.now(), Timer::Transfers);
        }
    }

    /// Sends what it can to the holders that it knows, and looks for those of the rest.
    fn advance(&mut self, giver: &mut Giver, io: &mut Io) {
        let mut clusters = std::mem::take(&mut self.clusters);
        let own = Holders::own(giver.router.membership, io);
        // Where two views overlap, this peer's own is the likelier to be right.
        let own_range = own.as_ref().map(|own| own.view.range);
        if let Some(own) = &own {
            self.send_to(own, None, giver, io);
            cede_to_leader(own, giver, io);
        }
        for cluster in &clusters {
            if self.send_to(cluster, own_range, giver, io) {
                self.awaiting = Awaiting::Nothing;
            }
        }
        if self.awaiting == Awaiting::Nothing && self.room(io) > 0 {
            let known = clusters.iter().map(|cluster| cluster.view.range).chain(own_range);
            self.search(&Vec::from_iter(known), giver, io);
        }
        self.clusters.append(&mut clusters);
        if giver.has_work() {
            self.wake_later(io);
        }
    }

    /// The bytes that may still set out.
    fn room(&self, io: &Io) -> usize {
        let in_flight = self.rounds.iter().map(|round| round.bytes).sum();
        (io.transport().window() * WINDOWS_IN_FLIGHT).saturating_sub(in_flight)
    }

    /// Begins a round to each member of a cluster that is due something. Returns whether any was.
    fn send_to(
        &mut self,
        cluster: &Holders,
        except: Option<Range>,
        giver: &mut Giver,
        io: &mut Io,
    ) -> bool {
        let (Holders { view, absent }, replicas, me) = (cluster, giver.replicas(), io.me());
        if !giver.has_copies_to_give() && !giver.custody.surplus().overlaps(view.range) {
            return false;
        }
        let (mut members, mut has_sent) = (Vec::from_iter(view.addresses()), false);
        // There may be room for only some of them, and each must get its turn.
        members.rotate_left(io.random() as usize % view.members.len());
        for holder in members {
            if holder == me
                || !giver.has_work()
                || self.rounds.iter().any(|round| round.to == holder)
            {
                continue;
            }
            let mut share = Area::share(view, holder, replicas);
            if let Some(except) = except {
                share = share.without(&Area::over(except));
            }
            let is_due = || {
                giver.store.undelivered().any(|copy| share.has(copy.key, copy.replica, replicas))
            };
            if absent.contains(&holder) {
                mark!(io, "no keys are sent to a quiet mate", is_due());
            } else if self.room(io) > 0 || !is_due() {
                has_sent |= self.begin_round(holder, &share, giver, io);
            }
        }
        has_sent
    }

    /// Sends a holder the first copies of its share, in order of ID. Each message has the custody of
    /// the IDs up to its last copy, and the last message of all has the rest.
    fn begin_round(&mut self, to: Address, share: &Area, giver: &mut Giver, io: &mut Io) -> bool {
        let replicas = giver.replicas();
        let mut due = Vec::from_iter(
            giver.store.undelivered().filter(|it| share.has(it.key, it.replica, replicas)),
        );
        if due.is_empty() {
            return cede(to, share, giver, io);
        }
        due.sort_by_key(|copy| copy.key.global_of(copy.replica, replicas));
        let copies = Vec::from_iter(up_to_bytes(due.iter().map(|it| it.to_copy()), self.room(io)));
        let (mut left, sequence) = (due.len(), giver.store.begin_transfer(&copies));
        let bytes = copies.iter().map(KeyCopy::bytes).sum();
        self.rounds.push(Round {
            to,
            sequence,
            moved_at: io.now(),
            bytes,
            unacknowledged: copies.len(),
        });
        for copies in batches(copies, io) {
            left -= copies.len();
            let last = copies.last().filter(|_| left > 0);
            let high = last.map_or(u64::MAX, |last| last.key.global_of(last.replica, replicas).0);
            let custody = giver.custody.cede(&share.intersection(&Area::over(Range::new(0, high))));
            Transfer { sequence, copies, custody }.send(to, io);
        }
        true
    }

    /// Asks for the views of clusters outside the `known` ranges. Each answer that is of use sets off
    /// another search, so with two IDs at a time, copies for many clusters take few steps.
    fn search(&mut self, known: &[Range], giver: &Giver, io: &mut Io) {
        let replicas = giver.replicas();
        let ids = giver.store.undelivered().map(|copy| copy.key.global_of(copy.replica, replicas));
        let ids = Vec::from_iter(ids.filter(|id| !known.iter().any(|range| range.contains(*id))));
        let mut wanted = Vec::<GlobalId>::from_iter(io.pick(&ids));
        if ids.len() > 1 && self.taker.is_some() && self.attempt == 0 {
            wanted.extend(io.pick(&ids));
        } else if ids.is_empty() {
            let surplus = giver.custody.surplus().clone();
            let unknown =
                known.iter().fold(surplus, |rest, range| rest.without(&Area::over(*range)));
            wanted.extend(unknown.any_id(io.random()));
        }
        let router = giver.router.entering_by(self.taker.filter(|_| self.attempt == 0));
        for GlobalId(id) in wanted {
            let search = Payload::Notice(Notice::FindHolders, Range::new(id, id));
            router
                .dispatch(Packet::attempt(io.me(), SequenceNumber::NONE, search, self.attempt), io);
            self.awaiting = Awaiting::Holders;
        }
    }
}

/// Gives a peer the custody of an area, for which there are no copies to send. Returns whether there was any.
fn cede(to: Address, area: &Area, giver: &mut Giver, io: &mut Io) -> bool {
    let custody = giver.custody.cede(area);
    let has_any = !custody.is_empty();
    if has_any {
        Transfer { sequence: SequenceNumber::NONE, copies: Vec::new(), custody }.send(to, io);
    }
    has_any
}

/// Leaves the custody that is due to other clusters to this peer's leader, if that can gather it.
fn cede_to_leader(own: &Holders, giver: &mut Giver, io: &mut Io) {
    if let Some(leader) = giver.gatherer().filter(|it| *it != io.me() && !own.absent.contains(it)) {
        let beyond = Area::over(Range::ALL).without(&Area::over(own.view.range));
        let has_ceded = cede(leader, &beyond, giver, io);
        mark!(io, "custody without copies goes by the leader", has_ceded);
    }
}
