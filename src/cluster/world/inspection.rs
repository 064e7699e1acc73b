//! Reads what peers believe and hold, for the checks and the report. Nothing flows back to them.

use super::{World, during};
use crate::error::IN_CHECK;
use crate::judge::{Copies, Meter, Verdict};
use crate::overlay::Views;
use crate::words::counted;
use crate::{Address, Check, Clock, Holding, PeerId, Promise};
use nicecube_actors::engine::{Handling, Inspection, guarded};
use std::sync::Arc;

/// How many keys a peer has a value for, and how many a tombstone.
#[derive(Clone, Copy)]
pub(crate) struct Stock {
    pub values: u64,
    pub tombstones: u64,
}

impl World {
    /// What each live peer believes.
    pub fn views(&self) -> Box<dyn Views> {
        let live = self.read(Inspection::View, None).filter(|(peer, _)| self.is_current(*peer));
        self.overlay.protocol.gather(live.map(|(address, view)| (address.peer(), view)).collect())
    }

    /// Of each live peer.
    pub fn stocks(&self) -> Vec<Stock> {
        let stock = |(_, held): (Address, Vec<Holding>)| {
            let values = held.iter().filter(|copy| copy.value.is_some()).count() as u64;
            Stock { values, tombstones: held.len() as u64 - values }
        };
        let all = self.inspect(Inspection::Holdings, None).into_iter();
        all.filter(|(peer, _)| self.is_current(*peer)).map(stock).collect()
    }

    /// How many addresses each of these peers keeps.
    pub fn known_peers(&self, views: &dyn Views) -> Vec<u64> {
        let known = |index| {
            let during = during(&Handling::Method("known_peers"));
            let known = guarded(|| views.known_peers(index) as u64);
            known.map_err(|panic| self.panicked(views.peer(index), self.now(), panic, during)).ok()
        };
        (0..views.len()).map_while(known).collect()
    }

    /// Looks for acknowledged writes that no peer holds. Under the real clock threads cannot be
    /// read at one instant, so there it only notes what it finds, and the final reads judge; unless
    /// no peer is left to read from, or to pass a copy to, and every crash has been heard of.
    pub fn audit(&mut self) {
        if !self.recorder.judge.ledger.is_empty() {
            let copies = self.copies(None);
            self.reports_holdings |= copies.by_peer.iter().any(|(_, held)| !held.is_empty());
            let proves_absence = self.reports_holdings
                && (self.options.clock == Clock::Virtual
                    || copies.by_peer.iter().all(|(_, held)| held.is_empty())
                        && self.live_count() == 0
                        && self.crashing.is_empty());
            self.recorder.judge.ledger.audit(&copies, proves_absence);
        }
    }

    /// After a crash, asks the peers that last held the same keys, and all only if those do not.
    pub(super) fn look_for_survivors(&mut self) {
        let Some(holders) = self.recorder.judge.ledger.likely_survivors() else { return };
        self.reports_holdings = true;
        let copies = self.copies(Some(holders));
        self.recorder.judge.ledger.saw(&copies);
        if self.recorder.judge.ledger.likely_survivors().is_some() {
            self.audit();
        }
    }

    pub fn judge_final_reads(&mut self) {
        if self.recorder.judge.ledger.has_unread() {
            let copies = self.copies(None);
            self.recorder.judge.ledger.judge_final_reads(copies);
        }
    }

    pub fn meter_traffic(&mut self) {
        if self.recorder.judge.traffic.is_some() {
            let (traffic, keys) = (self.traffic(), self.recorder.judge.ledger.len());
            let (sent, under_way) = (traffic.sent, traffic.under_way());
            let meter = Meter { at: self.now(), sent, under_way, peers: self.live_count(), keys };
            self.recorder.judge.traffic.iter_mut().for_each(|traffic| traffic.read(meter));
        }
    }

    /// The checks that hold once the network has settled, and those that hold at every moment.
    pub fn verdicts(&self, views: &dyn Views) -> Vec<Verdict> {
        let judge = &self.recorder.judge;
        let settled =
            self.repair_checks(views).map(|check| judge.under(Promise::Repair, check.into()));
        settled.chain(judge.verdicts(self.now())).collect()
    }

    pub fn is_repaired(&self) -> bool {
        self.repair_checks(&*self.views()).all(|check| check.ok)
    }

    fn repair_checks(&self, views: &dyn Views) -> impl Iterator<Item = Check> + use<> {
        let live = self.live();
        let joined = match live.iter().find(|peer| !self.roster.has_joined(**peer)) {
            Some(peer) => Err(format!("peer {peer} has not joined")),
            None => Ok(format!("{} in, and none waiting", counted(live.len(), "live peer"))),
        };
        let own = guarded(|| views.check()).unwrap_or_else(|panic| {
            self.panicked(views.peer(0), self.now(), panic, IN_CHECK.to_owned());
            Vec::new()
        });
        [Check::new("joined", joined)].into_iter().chain(own)
    }

    fn is_current(&self, address: Address) -> bool {
        address.peer() != PeerId::RENDEZVOUS
            && self.roster.running(address.peer()).is_some_and(|entry| entry.address == address)
    }

    /// On these running peers or else on all, leavers included, and on the disks of those that are down.
    fn copies(&self, only: Option<Arc<[Address]>>) -> Copies {
        let at = self.now();
        let mail_handled = self.recorder.judge.exposure.mail_handled(at, self.deadline());
        let mut by_peer = self.inspect(Inspection::Holdings, only);
        by_peer.extend(self.disks.iter().map(|(life, held)| (*life, held.clone())));
        Copies { at, mail_handled, by_peer }
    }

    /// `T` is the type that the [`Inspection`] names.
    pub(super) fn inspect<T: 'static>(
        &self,
        what: Inspection,
        only: Option<Arc<[Address]>>,
    ) -> Vec<(Address, T)> {
        let typed = |found: Box<dyn std::any::Any + Send>| *found.downcast().expect("its type");
        self.read(what, only).map(|(peer, found)| (peer, typed(found))).collect()
    }

    /// Leaves out a peer that panics, and puts the panic on record.
    fn read(
        &self,
        what: Inspection,
        only: Option<Arc<[Address]>>,
    ) -> impl Iterator<Item = (Address, Box<dyn std::any::Any + Send>)> {
        let method =
            Handling::Method(if matches!(what, Inspection::View) { "view" } else { "holdings" });
        self.network.inspect(what, only).into_iter().filter_map(move |(peer, found)| {
            let panicked = |panic| self.panicked(peer.peer(), self.now(), panic, during(&method));
            Some((peer, found.map_err(panicked).ok()?))
        })
    }
}
