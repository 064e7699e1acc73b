//! Puts, gets and deletes, and the moving and mending of copies.
//!
//! No key's safety rests on the hierarchy being right. The newest version always wins, and a peer
//! drops a copy only once another has acknowledged it.
//!
//! | Job | How it is done | Where |
//! |---|---|---|
//! | Placing copies | Replica *i* of *r* has the global ID *g* + *i*·2⁶⁴/*r*. Copies that fall in one cluster go on consecutive members. | [`key`] |
//! | Asking | A first try goes unacknowledged. Retries ask every copy and acknowledge each hop. A long value is not routed: each holder asks the writer for it. | [`requests`], [`pending`] |
//! | Routing | By contacts or through the leaders, and round any peer that is silent. | [`next_hop`], [`route`], [`contacts`] |
//! | Moving copies | One way serves joins, splits, merges, leaves and rebalancing: the giver sends them straight to their new holder. | [`handover`] |
//! | Saying "not found" | Only the peer that has custody of a key's ID may, or may count towards a quorum. | [`custody`] |
//! | Rebuilding | Holders list their copies to each other, or compare hashes if they have many. | [`repair`], [`compare`] |
//! | Outliving several crashes | The heir of a silent holder fetches spares before the eviction. | [`standby`] |

mod area;
mod cache;
mod compare;
mod contacts;
mod custody;
mod handover;
mod key;
mod leads;
pub(super) mod next_hop;
mod notice;
mod open;
mod packet;
mod pending;
mod repair;
mod requests;
mod route;
mod shelves;
mod standby;
mod store;
mod transfer;

pub(super) use compare::Comparison;
pub(super) use contacts::{Edition, Loans, Probe};
pub(super) use handover::Holders;
pub(super) use key::{CopyId, Key, KeyCopy, Record, Replica, Version};
pub(super) use leads::Leads;
pub(super) use packet::{GetReply, Loss, Packet, PutReply, SequenceNumber, WantValue};
pub(super) use route::Router;
pub(super) use standby::Claim;
pub(super) use transfer::{Transfer, TransferReply};

use super::hierarchy::Membership;
use super::message::{Message, Timer};
use super::range::Range;
use super::state::CopyState;
use super::{Enhancement, Io, Nice};

use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::FRAGMENT_BYTES;
use crate::{Address, Holding, Request, RequestId};
use contacts::{Contacts, ProbeReply};

use super::view::SharedView;
use custody::Custody;
use handover::{Giver, Handover};

use nicecube_actors::engine::{Coming, prefetch, prefetch_shared};

use super::planted::{self, Bug};
use packet::{Assurance, Notice, Payload, Summary, Way};
use repair::Repairer;
use requests::Requests;
use standby::Standby;
use std::sync::Arc;
use store::Store;

pub(super) struct Lookup {
    contacts: Contacts,
    custody: Custody,
    store: Store,
    requests: Requests,
    /// There is none while it has nothing to hand over, which is nearly always.
    handover: Option<Box<Handover>>,
    repairer: Repairer,
    standby: Standby,
    /// How far this peer has passed on word of a hand-over in this tick. Every giver says the same,
    /// and many of them at once would fill thin links with it.
    told_up_to: Option<u64>,
}

impl Lookup {
    pub fn new(settings: Arc<Nice>, io: &mut Io) -> Self {
        Self {
            contacts: Contacts::default(),
            custody: Custody::new(io.me(), settings.replicas),
            store: Store::open(settings, io),
            requests: Requests::new(io),
            handover: None,
            repairer: Repairer::new(io),
            standby: Standby::default(),
            told_up_to: None,
        }
    }

    /// This peer founds the very first hierarchy, so no key can be on its way to it.
    pub fn found_first(&mut self, view: &SharedView) {
        self.custody.found_first(view);
    }

    pub fn router<'l>(&'l self, membership: &'l Membership) -> Router<'l> {
        Router::new(membership, &self.contacts)
    }

    pub fn hierarchy_changed(
        &mut self,
        failed_ranges: Vec<Range>,
        membership: &Membership,
        io: &mut Io,
    ) {
        if self.custody.follow(membership.view(0)) {
            self.store.reassign(membership.view(0), io.me());
            self.hand_over(membership, |handover, giver| handover.view_changed(giver, io));
        }
        self.repairer.copies_lost(failed_ranges, &Router::new(membership, &self.contacts), io);
    }

    pub fn tick_routes(&mut self, membership: &Membership, io: &mut Io) {
        if membership.settings().has(Enhancement::Contacts) {
            self.contacts.tick(membership, io);
        }
    }

    pub fn tick_store(&mut self, membership: &Membership, io: &mut Io) {
        if io.is_silence_telling() && self.custody.tick() {
            io.count("custody_assumed", 1);
        }
        self.told_up_to = None;
        if membership.settings().has(Enhancement::Spares) {
            self.standby.tick(membership, io);
        }
        // What came from the disk is due before any view has changed.
        mark!(
            io,
            "a leaver hands over what came from its disk",
            membership.is_leaving() && self.handover.is_none() && !self.store.is_empty()
        );
        self.hand_over(membership, |handover, giver| {
            handover.tick(giver, io);
            handover.wake_later(io);
        });
        self.repairer.tick(&self.store, &Router::new(membership, &self.contacts), io);
    }

    pub fn timer(&mut self, timer: &Timer, membership: &Membership, io: &mut Io) {
        match timer {
            Timer::Requests => self.requests.retry(&Router::new(membership, &self.contacts), io),
            Timer::Standby => self.standby.timer(&Router::new(membership, &self.contacts), io),
            _ => self.hand_over(membership, |handover, giver| handover.timer(giver, io)),
        }
    }

    /// Lets the hand-over act, if this peer has anything to hand over.
    fn hand_over(&mut self, membership: &Membership, act: impl FnOnce(&mut Handover, &mut Giver)) {
        let router = &Router::new(membership, &self.contacts);
        let giver = &mut Giver { store: &mut self.store, custody: &mut self.custody, router };
        if giver.has_work() {
            act(self.handover.get_or_insert_default(), giver);
        }
        if !giver.has_work() {
            self.handover = None;
        }
    }

    /// Takes all that a giver sends. What is not this peer's makes it a giver in its turn.
    fn take(&mut self, from: Address, transfer: Transfer, membership: &Membership, io: &mut Io) {
        let Transfer { sequence, copies, custody } = transfer;
        let id = |copy: &KeyCopy| CopyId { key: copy.key.clone(), replica: copy.replica };
        let taken =
            Vec::from_iter(copies.iter().filter(|_| sequence != SequenceNumber::NONE).map(id));
        copies.into_iter().for_each(|copy| self.store.receive(copy, membership.view(0), io.me()));
        let had_custody = self.custody.receive(&custody);
        if had_custody || !taken.is_empty() {
            let reply = TransferReply { sequence, taken, had_custody };
            io.send_reliably(from, Message::TransferReply(Box::new(reply)));
        }
        self.hand_over(membership, |handover, giver| handover.pass_on_later(giver, io));
    }

    pub fn request(
        &mut self,
        id: RequestId,
        request: Request,
        membership: &Membership,
        io: &mut Io,
    ) {
        self.requests.begin(id, request, &Router::new(membership, &self.contacts), io);
    }

    /// Returns a message that was routed to this cluster for another part of the peer, with its origin.
    pub fn receive(
        &mut self,
        from: Address,
        message: Message,
        membership: &Membership,
        io: &mut Io,
    ) -> Option<(Address, Message)> {
        let router = Router::new(membership, &self.contacts);
        match message {
            Message::GetReply(reply) => self.requests.answered(*reply, &router, io),
            Message::PutReply(reply) => self.requests.stored(from, reply, &router, io),
            Message::WantValue(wanted) => self.requests.send_value(from, wanted, io),
            Message::Holders(found) => {
                self.hand_over(membership, |it, giver| it.cluster_found(*found, giver, io))
            }
            Message::Transfer(transfer) => self.take(from, *transfer, membership, io),
            Message::TransferReply(reply) => {
                self.hand_over(membership, |it, giver| it.acknowledged(from, *reply, giver, io))
            }
            Message::Want(wanted) => repair::send_wanted(from, wanted.into_vec(), &self.store, io),
            Message::Resync(loss) => self.repairer.rebuild(*loss, &self.store, &router, io),
            Message::Claim(claim) => standby::send_spares(*claim, &self.store, io),
            Message::Spares(copies) if !membership.is_leaving() => {
                self.store.carry(copies.into_vec(), membership.view(0), io.me())
            }
            Message::Mirror(view) => self.repairer.mirror_found(&view, &self.store, &router, io),
            Message::Compare(theirs) => compare::answer(from, &theirs, &self.store, membership, io),
            Message::KeysComing => self.custody.extend_patience(),
            Message::Probe(probe) => self.contacts.answer(from, probe, membership, io),
            Message::ProbeReply { cluster, sent, other, leads } => self.contacts.probed(
                from,
                ProbeReply { cluster, sent, other: other.get(), leads },
                io,
            ),
            Message::Borrow(theirs) => self.contacts.lend(from, theirs, io),
            Message::Loans(loans) => self.contacts.lent(from, &loans, membership, io),
            Message::Stale => self.contacts.avoid(from, membership, io),
            Message::Doubt(contact) => self.contacts.doubt(contact, io),
            other => {
                let packet = router.pass(other.into_packet()?, from, io)?;
                let Payload::Enclosed(range, message) = packet.payload else {
                    self.serve(*packet, membership, io);
                    return None;
                };
                for rest in notice::beyond(membership.view(0)?.range, range) {
                    let payload = Payload::Enclosed(rest, message.clone());
                    router.dispatch(Packet::new(packet.origin, SequenceNumber::NONE, payload), io);
                }
                return Some((packet.origin, *message));
            }
        }
        None
    }

    /// Whether the get that this answers is still open.
    pub fn awaits(&self, reply: &GetReply) -> bool {
        self.requests.is_pending(reply.sequence)
    }

    /// Only a get is worth it. Hints for the other inputs gain nothing that can be measured.
    pub fn prefetch(&self, coming: &Coming<'_, Message>, membership: &Membership) {
        if let (Coming::Message(Message::Get(_)) | Coming::Request(_), Some(view)) =
            (coming, membership.view(0))
        {
            view.prefetch();
        }
        match coming {
            Coming::Message(Message::Get(packet)) => {
                if let Payload::Get { key, path, .. } = &packet.payload {
                    prefetch_shared(&key.name);
                    prefetch(&**path);
                    self.store.prefetch(key);
                }
            }
            Coming::Message(Message::GetReply(reply)) => self.requests.prefetch_for(reply),
            Coming::Request(Request::Get(name)) => {
                self.requests.prefetch(name, membership.settings().replicas)
            }
            _ => {}
        }
    }

    pub fn undelivered(
        &mut self,
        to: Address,
        message: Message,
        membership: &Membership,
        io: &mut Io,
    ) {
        if let Some(packet) = message.into_packet() {
            self.contacts.avoid(to, membership, io);
            Router::new(membership, &self.contacts).reroute(packet, to, io);
        }
    }

    /// Acts on a packet that has reached the peer that it is for.
    fn serve(&mut self, packet: Packet, membership: &Membership, io: &mut Io) {
        let Packet { origin, sequence, hops, reliable, payload, .. } = packet;
        let settings = membership.settings();
        let reply = match payload {
            Payload::Get { key, replica, way, sent, path } => {
                let is_this_reply = |message: &Message| match message {
                    Message::GetReply(it) => (it.sequence, it.replica) == (sequence, replica),
                    _ => false,
                };
                let held = self.store.held(&key);
                // The asker has asked again for a long value that is merely slow to go out.
                if held.is_some_and(|held| held.record.value_bytes() > FRAGMENT_BYTES)
                    && io
                        .outgoing()
                        .any(|it| it.to == origin && it.is_moving && is_this_reply(it.message))
                {
                    return;
                }
                let is_behind =
                    self.repairer.knows_newer(&key, held.map(|held| held.record.version));
                let assurance = match self.custody.covers(&key, replica) && !is_behind {
                    true => Assurance::Vouched,
                    false if held.is_some_and(|held| held.is_spare) => Assurance::Spare,
                    false => Assurance::Unsettled,
                };
                let record = held.map(|held| held.record.clone());
                let cluster = membership.view(0).filter(|_| hops > 0 && settings.caches()).cloned();
                Message::GetReply(Box::new(GetReply {
                    sequence,
                    replica,
                    is_first_try: way == Way::First,
                    asked: sent,
                    record,
                    assurance,
                    cluster,
                    path,
                }))
            }
            Payload::Put(copy) => {
                io.observe(copy.record.version.at);
                let reply = self.put_reply(sequence, &copy.key, copy.replica);
                if !planted::is(settings, Bug::AcknowledgeUnstoredDelete)
                    || copy.record.value.is_some()
                {
                    self.store.merge(copy);
                }
                Message::PutReply(reply)
            }
            Payload::Offer(Summary { key, replica, version }) => {
                match self.store.record(&key).filter(|own| own.version >= version).cloned() {
                    // The value would change nothing, so it need not be sent.
                    Some(record) => {
                        let reply = self.put_reply(sequence, &key, replica);
                        self.store.merge(KeyCopy { key, replica, record });
                        Message::PutReply(reply)
                    }
                    None => Message::WantValue(WantValue { sequence, replica }),
                }
            }
            Payload::AskTime(CopyId { key, replica }) => {
                if let Some(record) = self.store.record(&key) {
                    io.observe(record.version.at);
                }
                let time = Some(Box::new(io.shared_now()));
                Message::PutReply(PutReply { time, ..self.put_reply(sequence, &key, replica) })
            }
            Payload::Digest(summaries) => {
                return self.repairer.answer_digest(origin, summaries, &self.store, reliable, io);
            }
            Payload::Enclosed(..) => unreachable!("it is not for the lookup service"),
            Payload::Notice(notice, range) => {
                if matches!(notice, Notice::HandingOver) {
                    if self.told_up_to >= Some(range.high) {
                        mark!(io, "word of a hand-over is passed on once in a tick");
                        return;
                    }
                    self.told_up_to = Some(range.high);
                }
                return notice.spread(
                    origin,
                    range,
                    reliable,
                    &Router::new(membership, &self.contacts),
                    io,
                );
            }
        };
        packet::answer(origin, reply, reliable, io);
    }

    fn put_reply(&self, sequence: SequenceNumber, key: &Key, replica: Replica) -> PutReply {
        PutReply { sequence, replica, has_custody: self.custody.covers(key, replica), time: None }
    }

    /// Called after each input, so that the disk has a change before any message tells of it.
    pub fn save(&mut self, io: &mut Io) {
        self.store.save(io);
    }

    /// Whether a leaver has handed over all its keys and ended its requests.
    pub fn is_finished(&self) -> bool {
        self.store.is_empty() && self.custody.surplus().is_empty() && self.requests.is_empty()
    }

    pub fn holds_nothing(&self) -> bool {
        self.store.is_empty()
    }

    pub fn copies(&self) -> Vec<CopyState> {
        self.store.copies()
    }

    pub fn holdings(&self) -> Vec<Holding> {
        self.store.holdings()
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.contacts.known_peers().chain(self.requests.cached())
    }
}
