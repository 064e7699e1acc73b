//! Reads what peers believe and hold, for the checks and the report. Nothing flows back to them.

use super::{World, during};
use crate::contract::Views;
use crate::error::IN_CHECK;
use crate::judge::{Copies, Coverage, Judge, Meter, Verdict};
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

/// The overlay at one moment, as the checks of repair found it.
pub(crate) struct Shape {
    pub views: Box<dyn Views>,
    pub verdicts: Vec<Verdict>,
}

impl World {
    /// What each live peer believes.
    pub fn views(&self) -> Box<dyn Views> {
        self.views_of(|_| true)
    }

    fn views_of(&self, is_wanted: impl Fn(Address) -> bool) -> Box<dyn Views> {
        let live = self
            .read(Inspection::View, None)
            .filter(|(peer, _)| self.is_current(*peer) && is_wanted(*peer));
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
            self.recorder.judge.ledger.out_of_reach =
                self.keys_out_of_reach().into_iter().collect();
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

    /// By the overlay's own rule, if it has one and anything could excuse such a key.
    fn keys_out_of_reach(&self) -> Vec<Arc<str>> {
        let Judge { ledger, lives, .. } = &self.recorder.judge;
        // Without a crash, nothing excuses a store that has acknowledged a write from serving it.
        let is_excusable = || lives.has_any_crashed() || !ledger.has_acknowledged_write();
        let rule = self.overlay.out_of_reach.as_ref().filter(|_| is_excusable());
        let Some(select) = rule else { return Vec::new() };
        let running =
            self.read(Inspection::View, None).map(|(address, view)| (address.peer(), view));
        let views = self
            .overlay
            .protocol
            .gather(running.filter(|(peer, _)| *peer != PeerId::RENDEZVOUS).collect());
        guarded(|| select(&*views, &ledger.keys())).unwrap_or_else(|panic| {
            let peer = if views.len() > 0 { views.peer(0) } else { PeerId(0) };
            self.panicked(peer, self.now(), panic, "in `out_of_reach`".to_owned());
            Vec::new()
        })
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
            let (sent, under_way) = (traffic.sent_whole(), traffic.under_way());
            let meter = Meter { at: self.now(), sent, under_way, peers: self.live_count(), keys };
            let judge = &mut self.recorder.judge;
            if let Some(traffic) = &mut judge.traffic {
                traffic.read(meter, &judge.exposure);
            }
        }
    }

    /// Makes the checks of repair. If they hold, so may again the promises that had lapsed.
    pub fn shape(&mut self) -> Shape {
        let (views, now) = (self.views(), self.now());
        let live = self.roster.live(now).count() as u64;
        let (checks, peers) = if self.joins_wait() {
            let members = self.views_of(|peer| self.recorder.judge.lives.has_joined(peer));
            (self.repair_checks(&*members), Coverage { judged: members.len() as u64, of: live })
        } else {
            (self.repair_checks(&*views), Coverage::whole(live))
        };
        let judge = &mut self.recorder.judge;
        if checks.iter().all(|check| check.ok) {
            judge.exposure.saw_repair(now);
        }
        let verdicts = checks.into_iter().map(|check| judge.repair_verdict(check, peers, now));
        Shape { verdicts: verdicts.collect(), views }
    }

    /// Whether the checks of repair hold now, promised or not. It has the same effect as [`Self::shape`].
    pub fn look_for_repair(&mut self) -> bool {
        let is_member = |peer| !self.joins_wait() || self.recorder.judge.lives.has_joined(peer);
        // The views are costly in a large run, and are not needed while a peer is still joining.
        let is_repaired = self.first_unjoined().is_none()
            && self.repair_checks(&*self.views_of(is_member)).iter().all(|check| check.ok);
        if is_repaired {
            let now = self.now();
            self.recorder.judge.exposure.saw_repair(now);
        }
        is_repaired
    }

    /// While the rendezvous point is down, a peer that has not joined may rightly go on waiting.
    fn joins_wait(&self) -> bool {
        self.overlay.protocol.has_rendezvous() && !self.is_live(PeerId::RENDEZVOUS)
    }

    /// Of the live peers that should have joined by now.
    fn first_unjoined(&self) -> Option<Address> {
        let mut live = self.roster.live(self.now());
        live.find(|peer| !self.recorder.judge.lives.has_joined(*peer))
            .filter(|_| !self.joins_wait())
    }

    fn repair_checks(&self, views: &dyn Views) -> Vec<Check> {
        let joined = match self.first_unjoined() {
            Some(peer) => Err(format!("peer {} has not joined", peer.peer())),
            None if views.len() < self.live().len() => {
                Ok("the rest wait for the rendezvous point, which is down".to_owned())
            }
            None => Ok(format!("{} in, and none waiting", counted(views.len(), "live peer"))),
        };
        let own = guarded(|| views.check()).unwrap_or_else(|panic| {
            self.panicked(views.peer(0), self.now(), panic, IN_CHECK.to_owned());
            Vec::new()
        });
        [Check::new("joined", joined)].into_iter().chain(own).collect()
    }

    fn is_current(&self, address: Address) -> bool {
        address.peer() != PeerId::RENDEZVOUS
            && self.roster.running(address.peer()).is_some_and(|entry| entry.address == address)
    }

    /// On these running peers or else on all, leavers included, and on the disks of those that are down.
    fn copies(&self, only: Option<Arc<[Address]>>) -> Copies {
        let at = self.now();
        let exposure = &self.recorder.judge.exposure;
        let (mail_handled, promised_since) =
            (exposure.mail_handled(at), exposure.held_since(Promise::Durability, at));
        let mut by_peer = self.inspect(Inspection::Holdings, only);
        by_peer.extend(self.disks.iter().map(|(life, held)| (*life, held.clone())));
        Copies { at, mail_handled, promised_since, by_peer }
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
