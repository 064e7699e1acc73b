//! Puts, gets and deletes, and the moving and mending of copies.
//!
//! No key's safety rests on the hierarchy being right. The newest version always wins, and a peer
//! drops a copy only once another has acknowledged it.

mod cache;
mod contacts;
mod key;
mod parcel;
pub(crate) mod planted;
mod repair;
mod requests;
pub(super) mod route;
mod store;
mod tenure;
mod transfer;

pub(super) use key::{Key, Replica};
pub(super) use parcel::{Got, Parcel, Ticket};

use super::hierarchy::Standing;
use super::message::{Message, Timer};
use super::range::Range;
use super::state::CopyState;
use super::{Io, Mode, Nice};
use crate::{Address, Holding, Request, RequestId};
use contacts::Contacts;
use parcel::Cargo;
use planted::Bug;
use repair::Repairer;
use requests::Requests;
use route::Router;
use std::sync::Arc;
use store::Store;
use tenure::Tenure;
use transfer::Transfers;

pub(super) struct Lookup {
    contacts: Contacts,
    tenure: Tenure,
    store: Store,
    requests: Requests,
    transfers: Transfers,
    repairer: Repairer,
}

impl Lookup {
    pub fn new(settings: Arc<Nice>, io: &mut Io) -> Self {
        Self {
            contacts: Contacts::default(),
            tenure: Tenure::default(),
            store: Store::new(settings),
            requests: Requests::default(),
            transfers: Transfers::default(),
            repairer: Repairer::new(io),
        }
    }

    /// This peer founds the very first hierarchy, so no key can be on its way to it.
    pub fn found_first(&mut self) {
        self.tenure.found_first();
    }

    pub fn hierarchy_changed(&mut self, bereft: Vec<Range>, standing: &Standing, io: &mut Io) {
        let router = Router::new(standing, &self.contacts);
        if self.tenure.follow(standing.view(0), io.now()) {
            self.store.reassign(standing.view(0), io.me());
            self.transfers.restart(&mut self.store, &router, io);
        }
        self.repairer.copies_lost(bereft, &router, io);
    }

    pub fn tick(&mut self, standing: &Standing, io: &mut Io) {
        self.tenure.tick(io);
        if standing.settings().mode == Mode::Tuned {
            self.contacts.tick(standing, io);
        }
        self.repairer.tick(&self.store, &Router::new(standing, &self.contacts), io);
    }

    pub fn timer(&mut self, timer: &Timer, standing: &Standing, io: &mut Io) {
        let router = Router::new(standing, &self.contacts);
        match timer {
            Timer::Requests => self.requests.retry(&router, io),
            _ => self.transfers.retry(&mut self.store, &router, io),
        }
    }

    pub fn request(&mut self, id: RequestId, request: Request, standing: &Standing, io: &mut Io) {
        self.requests.begin(id, request, &Router::new(standing, &self.contacts), io);
    }

    pub fn receive(&mut self, from: Address, message: Message, standing: &Standing, io: &mut Io) {
        let router = Router::new(standing, &self.contacts);
        match message {
            Message::GetReply(got) => self.requests.got(*got, &router, io),
            Message::PutReply(ticket, replica) => {
                self.requests.stored(from, ticket, replica, standing, io)
            }
            Message::TransferReply(reply) => {
                self.transfers.acknowledged(reply.0, reply.1, &mut self.store, &router, io);
            }
            Message::Want(wanted) => repair::supply(from, wanted, &self.store, io),
            Message::Resync => self.repairer.hurry(&self.store, &router, io),
            Message::Probe(cluster, layer, sent) => {
                self.contacts.answer(from, (cluster, layer, sent), standing, io)
            }
            Message::ProbeReply(cluster, sent, other) => {
                self.contacts.probed(from, (cluster, sent, other), io)
            }
            Message::Stale => self.contacts.doubt(from, io),
            other => {
                let Some(parcel) =
                    other.into_parcel().and_then(|parcel| router.pass(parcel, from, io))
                else {
                    return;
                };
                self.serve(*parcel, standing, io);
            }
        }
    }

    pub fn undelivered(&mut self, to: Address, message: Message, standing: &Standing, io: &mut Io) {
        if let Some(parcel) = message.into_parcel() {
            self.contacts.forget(to);
            Router::new(standing, &self.contacts).go_round(parcel, to, io);
        }
    }

    /// Acts on a parcel that has reached the peer that it is for.
    fn serve(&mut self, parcel: Parcel, standing: &Standing, io: &mut Io) {
        let Parcel { origin, ticket, hops, careful, cargo, .. } = parcel;
        let settings = standing.settings();
        let reply = match cargo {
            Cargo::Get { key, replica, path } => {
                let record = self.store.record(&key).cloned();
                let sure =
                    record.is_some() || self.tenure.is_settled(&key, replica, settings, io.me());
                let cluster = standing.view(0).filter(|_| hops > 0 && settings.caches()).cloned();
                Message::GetReply(Box::new(Got { ticket, replica, record, sure, cluster, path }))
            }
            Cargo::Put(copy) => {
                let replica = copy.replica;
                if !planted::is(settings, Bug::AcknowledgeUnstoredDelete)
                    || copy.record.value.is_some()
                {
                    self.store.merge(copy);
                }
                Message::PutReply(ticket, replica)
            }
            Cargo::Transfer(copies) => {
                let taken = copies.iter().map(|copy| (copy.key.clone(), copy.replica)).collect();
                copies.into_iter().for_each(|copy| self.store.merge(copy));
                if ticket == Ticket::NONE {
                    return;
                }
                Message::TransferReply(Box::new((ticket, taken)))
            }
            Cargo::Digest(summaries) => match repair::wanted(summaries, &self.store) {
                wanted if wanted.is_empty() => return,
                wanted => Message::Want(wanted),
            },
            Cargo::Repair(range) => {
                return repair::pass_on(range, &Router::new(standing, &self.contacts), io);
            }
        };
        if careful { io.send_both_ways(origin, reply) } else { io.send(origin, reply) }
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
