//! Puts, gets and deletes, and the moving and mending of copies.
//!
//! No key's safety rests on the hierarchy being right. The newest version always wins, and a peer
//! drops a copy only once another has acknowledged it.

mod cache;
mod compare;
mod contacts;
mod key;
mod leads;
mod notice;
mod open;
mod ownership;

mod packet;
pub(crate) mod planted;
mod repair;
mod requests;
pub(super) mod route;
mod shelves;
mod standby;
mod store;
mod transfer;

pub(super) use compare::Comparison;
pub(super) use contacts::{Loan, Probe};
pub(super) use key::KeyCopy;
pub(super) use leads::Leads;
pub(super) use packet::{GetReply, Loss, Packet, PutReply, TransferReply, Want, WantValue};
pub(super) use standby::Claim;

use super::hierarchy::Membership;
use super::message::{Message, Timer};
use super::range::Range;
use super::state::CopyState;
use super::{Io, Mode, Nice};

use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::FRAGMENT_BYTES;
use crate::{Address, Holding, Request, RequestId};
use contacts::{Contacts, ProbeReply};
use key::CopyId;
use nicecube_actors::engine::{Coming, prefetch, prefetch_shared};
use ownership::Ownership;
use packet::{Assurance, Notice, Payload, SequenceNumber, Summary, Way};
use planted::Bug;
use repair::Repairer;
use requests::Requests;
use route::Router;
use standby::Standby;
use std::sync::Arc;
use store::Store;
use transfer::Transfers;

pub(super) struct Lookup {
    contacts: Contacts,
    ownership: Ownership,
    store: Store,
    requests: Requests,
    transfers: Transfers,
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
            ownership: Ownership::default(),
            store: Store::open(settings, io),
            requests: Requests::new(io),
            transfers: Transfers::default(),
            repairer: Repairer::new(io),
            standby: Standby::default(),
            told_up_to: None,
        }
    }

    /// This peer founds the very first hierarchy, so no key can be on its way to it.
    pub fn found_first(&mut self) {
        self.ownership.found_first();
    }

    pub fn hierarchy_changed(
        &mut self,
        failed_ranges: Vec<Range>,
        membership: &Membership,
        io: &mut Io,
    ) {
        let router = Router::new(membership, &self.contacts);
        if self.ownership.follow(membership.view(0)) {
            self.store.reassign(membership.view(0), io.me());
            self.transfers.restart(&mut self.store, &router, io);
        }
        self.repairer.copies_lost(failed_ranges, &router, io);
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        self.ownership.tick(io);
        self.told_up_to = None;
        if membership.settings().mode == Mode::Tuned {
            self.contacts.tick(membership, io);
            self.standby.tick(&Router::new(membership, &self.contacts), io);
        }
        let router = Router::new(membership, &self.contacts);
        self.transfers.tick(&mut self.store, &router, io);
        self.repairer.tick(&self.store, &router, io);
    }

    pub fn timer(&mut self, timer: &Timer, membership: &Membership, io: &mut Io) {
        let router = Router::new(membership, &self.contacts);
        match timer {
            Timer::Requests => self.requests.retry(&router, io),
            _ => self.transfers.retry(&mut self.store, &router, io),
        }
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

    pub fn receive(
        &mut self,
        from: Address,
        message: Message,
        membership: &Membership,
        io: &mut Io,
    ) {
        let router = Router::new(membership, &self.contacts);
        match message {
            Message::GetReply(reply) => self.requests.answered(*reply, &router, io),
            Message::PutReply(reply) => self.requests.stored(from, reply, &router, io),
            Message::WantValue(wanted) => self.requests.send_value(from, wanted, io),
            Message::TransferReply(reply) => {
                self.transfers.acknowledged(from, *reply, &mut self.store, &router, io);
            }
            Message::Want(wanted) => repair::send_wanted(from, *wanted, &self.store, io),
            Message::Resync(loss) => self.repairer.rebuild(*loss, &self.store, &router, io),
            Message::Claim(claim) => standby::send_spares(*claim, &self.store, io),
            Message::Spares(copies) if !membership.is_leaving() => {
                self.store.carry(copies.into_vec(), membership.view(0), io.me())
            }
            Message::Mirror(view) => self.repairer.mirror_found(&view, &self.store, &router, io),
            Message::Compare(theirs) => compare::answer(from, &theirs, &self.store, membership, io),
            Message::KeysComing => self.ownership.keys_coming(),
            Message::Probe(probe) => self.contacts.answer(from, probe, membership, io),
            Message::ProbeReply { cluster, sent, other, leads } => self.contacts.probed(
                from,
                ProbeReply { cluster, sent, other: other.get(), leads },
                io,
            ),
            Message::Borrow(wanted) => self.contacts.lend(from, &wanted, io),
            Message::Loans(loans) => self.contacts.lent(from, &loans, membership, io),
            Message::Stale => self.contacts.recheck(from, io),
            other => {
                let Some(packet) =
                    other.into_packet().and_then(|packet| router.pass(packet, from, io))
                else {
                    return;
                };
                self.serve(*packet, membership, io);
            }
        }
    }

    /// Whether the get that this answers is still open.
    pub fn awaits(&self, reply: &GetReply) -> bool {
        self.requests.is_pending(reply.sequence)
    }

    pub fn prefetch(&self, coming: &Coming<'_, Message>, membership: &Membership) {
        match coming {
            Coming::Message(Message::Get(packet)) => {
                if let Payload::Get { key, path, .. } = &packet.payload {
                    prefetch_shared(&key.name);
                    prefetch(&**path);
                    self.store.prefetch(key);
                }
            }
            Coming::Message(Message::GetReply(reply)) => self.requests.prefetch_for(reply),
            Coming::Message(
                Message::Probe(_)
                | Message::ProbeReply { .. }
                | Message::Borrow(_)
                | Message::Loans(_),
            )
            | Coming::Timer => self.contacts.prefetch(),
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
            self.contacts.forget(to);
            Router::new(membership, &self.contacts).reroute(packet, to, io);
        }
    }

    /// Acts on a packet that has reached the peer that it is for.
    fn serve(&mut self, packet: Packet, membership: &Membership, io: &mut Io) {
        let Packet { origin, sequence, hops, reliable, payload, .. } = packet;
        let settings = membership.settings();
        let reply = match payload {
            Payload::Get { key, replica, way, sent, path } => {
                let is_this_reply = |message: &Message| matches!(message, Message::GetReply(it) if (it.sequence, it.replica) == (sequence, replica));
                let held = self.store.held(&key);
                // The asker has asked again for a long value that is merely slow to go out.
                if held.is_some_and(|held| held.record.value_bytes() > FRAGMENT_BYTES)
                    && io
                        .outgoing()
                        .any(|it| it.to == origin && it.is_moving && is_this_reply(it.message))
                {
                    return;
                }
                let assurance = match self.ownership.vouches(&key, replica, held, settings, io.me())
                {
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
            Payload::Put(copy) => self.put(copy, sequence, settings, io),
            Payload::Offer(Summary { key, replica, version }) => {
                match self.store.record(&key).filter(|own| own.version >= version).cloned() {
                    // The value would change nothing, so it need not be sent.
                    Some(record) => {
                        let newer = (record.version > version).then(|| Box::new(record.version.at));
                        self.store.merge(KeyCopy { key, replica, record });
                        Message::PutReply(PutReply { sequence, replica, newer })
                    }
                    None => Message::WantValue(WantValue { sequence, replica }),
                }
            }
            Payload::Transfer(copies) => {
                let taken = copies
                    .iter()
                    .map(|copy| CopyId { key: copy.key.clone(), replica: copy.replica })
                    .collect();
                copies.into_iter().for_each(|copy| self.store.merge(copy));
                if sequence == SequenceNumber::NONE {
                    return;
                }
                Message::TransferReply(Box::new(TransferReply { sequence, taken }))
            }
            Payload::Digest(summaries) => {
                return self.answer_digest(origin, sequence, summaries, reliable, io);
            }
            Payload::Notice(notice, range) => {
                if matches!(notice, Notice::HandingOver) {
                    if self.told_up_to >= Some(range.high) {
                        mark!(io, "word of a hand-over is passed on once in a tick");
                        return;
                    }
                    self.told_up_to = Some(range.high);
                }
                return notice.spread(origin, range, &Router::new(membership, &self.contacts), io);
            }
        };
        if reliable { io.send_both_ways(origin, reply) } else { io.send(origin, reply) }
    }

    /// Stores a write, and returns the reply to it.
    fn put(
        &mut self,
        copy: KeyCopy,
        sequence: SequenceNumber,
        settings: &Nice,
        io: &mut Io,
    ) -> Message {
        let held = self.store.record(&copy.key).map(|held| held.version);
        let newer = held.filter(|held| *held > copy.record.version).map(|held| Box::new(held.at));
        let replica = copy.replica;
        io.observe(copy.record.version.at);
        if !planted::is(settings, Bug::AcknowledgeUnstoredDelete) || copy.record.value.is_some() {
            self.store.merge(copy);
        }
        Message::PutReply(PutReply { sequence, replica, newer })
    }

    /// Asks for the copies that are lacking. If it is a giver's offer, acknowledges the rest.
    fn answer_digest(
        &mut self,
        origin: Address,
        sequence: SequenceNumber,
        summaries: Vec<Summary>,
        is_reliable: bool,
        io: &mut Io,
    ) {
        let (mut copies, mut taken) = (Vec::new(), Vec::new());
        for summary in summaries {
            let held = self
                .store
                .has(&summary.key, summary.replica)
                .filter(|own| own.version >= summary.version);
            let id = CopyId { key: summary.key.clone(), replica: summary.replica };
            match held.cloned() {
                None if self.ownership.await_version(&summary, origin) => copies.push(id),
                // Taken anew, so that no earlier acknowledgement lets this peer drop it too.
                Some(record) if sequence != SequenceNumber::NONE => {
                    self.store.merge(KeyCopy {
                        key: summary.key,
                        replica: summary.replica,
                        record,
                    });
                    taken.push(id);
                }
                _ => {}
            }
        }
        let want = (!copies.is_empty()).then(|| Message::Want(Box::new(Want { sequence, copies })));
        let ack = (!taken.is_empty())
            .then(|| Message::TransferReply(Box::new(TransferReply { sequence, taken })));
        for reply in [want, ack].into_iter().flatten() {
            if is_reliable { io.send_reliably(origin, reply) } else { io.send(origin, reply) }
        }
    }

    /// Called after each input, so that the disk has a change before any message tells of it.
    pub fn save(&mut self, io: &mut Io) {
        self.store.save(io);
    }

    /// Whether a leaver has handed over all its keys and ended its requests.
    pub fn is_finished(&self) -> bool {
        self.store.is_empty() && self.requests.is_empty()
    }

    pub fn copies(&self) -> Vec<CopyState> {
        self.store.copies()
    }

    pub fn holdings(&self) -> Vec<Holding> {
        self.store.holdings()
    }

    pub fn known_peers(&self) -> usize {
        self.contacts.len() + self.requests.cached()
    }
}
