//! Starts, ends and pauses peers.

use super::{INSTANT, World};
use crate::cluster::history::Change;
use crate::cluster::roster::Entry;
use crate::trace::Subject;
use crate::{Address, Arrival, FaultKind, Newcomer, PeerId, Time};
use nicecube_actors::engine::Command;
use std::ops::Range;

/// Addresses given to a joiner where there is no rendezvous point.
const CONTACTS: usize = 16;

impl World {
    /// Starts a peer whose coming is no fault of its own: one of the first, or one that was powered off.
    pub fn arrive(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        self.begin(at, peer, &Newcomer::default())
    }

    pub fn join(&mut self, at: Time, peer: PeerId, newcomer: &Newcomer) -> Result<(), String> {
        let kind =
            if self.roster.entry(peer).is_some() { FaultKind::Restart } else { FaultKind::Join };

        self.begin(at, peer, newcomer)?;
        self.recorder.judge.exposure.note(kind, at..at);
        Ok(())
    }

    fn begin(&mut self, at: Time, peer: PeerId, newcomer: &Newcomer) -> Result<(), String> {
        if self.is_live(peer) {
            return Err(format!("peer {peer} is already running"));
        }
        let earlier = self.roster.entry(peer);
        let at = earlier.map_or(at, |earlier| at.max(earlier.since + INSTANT));
        let mut arrival = Arrival::default();
        arrival.seed = self.options.seed;
        arrival.restarted = earlier.is_some();
        self.overlay.knows_concepts(&newcomer.concepts)?;
        arrival.concepts = match (newcomer.concepts.is_empty(), earlier, &self.overlay.vocabulary) {
            (true, Some(earlier), _) => earlier.concepts.clone(),
            (true, None, Some(vocabulary)) => {
                vocabulary.draw_concepts(&self.in_use, &mut self.dice.newcomers)
            }
            _ => newcomer.concepts.clone(),
        };
        arrival
            .contacts
            .extend(newcomer.via.and_then(|via| self.roster.entry(via)).map(|via| via.address));
        if !self.overlay.protocol.has_rendezvous() {
            arrival.contacts.extend(self.roster.sample(CONTACTS, at, &mut self.dice.newcomers));
        }
        for contact in &mut arrival.contacts {
            *contact = self.options.model.known_as(*contact);
        }
        let address = self.roster.start(peer, at, arrival.concepts.clone());
        self.recorder.highlights.trace.iter_mut().for_each(|trace| trace.started(peer, at));
        self.recorder.judge.lives.began(address, at);
        if let Some(traffic) = &mut self.recorder.judge.traffic {
            traffic.saw_peers(self.roster.live_count());
        }
        self.recorder.history.change_began(Change::Join, address, at);
        self.network.command(at, address, Command::Start(arrival));
        Ok(())
    }

    pub fn leave(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        self.end(at, peer, Command::Leave)?;
        self.recorder.judge.exposure.note(FaultKind::Leave, at..at);
        Ok(())
    }

    pub fn crash(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        self.end(at, peer, Command::Crash { keeps_disk: false })?;
        self.recorder.judge.exposure.note(FaultKind::Crash, at..at);
        Ok(())
    }

    /// The first half of a restart, which is one fault for as long as the peer is `down`. The caller
    /// has the peer [`arrive`](Self::arrive) again at the end of that.
    pub fn power_off(
        &mut self,
        down: Range<Time>,
        peer: PeerId,
        keeps_disk: bool,
    ) -> Result<(), String> {
        if keeps_disk && !self.options.model.has_disks {
            return Err(
                "the peers have no disks; ask for them with `ClusterBuilder::disks`".to_owned()
            );
        }
        if keeps_disk {
            self.disks.insert(self.unended(peer, down.start)?.0, Vec::new());
        }
        self.end(down.start, peer, Command::Crash { keeps_disk })?;
        let kind = if keeps_disk { FaultKind::Reboot } else { FaultKind::Restart };
        self.recorder.judge.exposure.note(kind, down);
        Ok(())
    }

    fn end(&mut self, at: Time, peer: PeerId, command: Command) -> Result<(), String> {
        let (kind, change, (address, at)) = match command {
            Command::Crash { .. } => (FaultKind::Crash, Change::Crash, self.unended(peer, at)?),
            _ => (FaultKind::Leave, Change::Leave, self.running(peer, at)?),
        };
        // The rendezvous point has nothing to hand over.
        if kind == FaultKind::Leave && peer != PeerId::RENDEZVOUS {
            self.roster.begin_leaving(address);
        } else {
            self.roster.end(address);
        }

        if kind == FaultKind::Crash && !self.recorder.judge.ledger.is_empty() {
            self.crashes.insert(at);
            self.crashing.insert(address);
        }
        let subject = if kind == FaultKind::Crash { Subject::Crash } else { Subject::Leave };
        self.note(subject(peer), at, Time::NEVER);
        self.recorder.judge.lives.went(address, at);
        self.recorder.history.change_began(change, address, at);
        self.network.command(at, address, command);
        Ok(())
    }

    pub fn pause(&mut self, at: Time, peer: PeerId, until: Time) -> Result<(), String> {
        let (address, at) = self.unended(peer, at)?;
        self.note(Subject::Pause(peer), at, until);
        self.recorder.judge.exposure.paused(at..until);
        self.network.command(at, address, Command::Pause(until));
        Ok(())
    }

    /// A live peer's address, and the first time from `at` on at which it can be reached.
    pub(super) fn running(&self, peer: PeerId, at: Time) -> Result<(Address, Time), String> {
        reach(peer, self.roster.running(peer), at)
    }

    /// The same of a peer that may also be leaving, and so can still crash or be paused.
    fn unended(&self, peer: PeerId, at: Time) -> Result<(Address, Time), String> {
        reach(peer, self.roster.unended(peer), at)
    }

    pub(super) fn ended(&mut self, peer: Address, at: Time, change: Change) {
        self.crashing.remove(&peer);
        self.recorder.judge.invariants.ended(peer);
        // The rendezvous point keeps its address, so this may be about its earlier life.
        if peer != Address::RENDEZVOUS {
            self.roster.end(peer);
            self.recorder.judge.lives.stopped(peer, at);
        }
        let history = &mut self.recorder.history;
        history.change_ended(Change::Join, peer, at, Some("the peer went before it had joined"));
        history.change_ended(change, peer, at, None);
        history.change_ended(Change::Leave, peer, at, Some("the peer crashed before it had left"));
    }
}

fn reach(peer: PeerId, entry: Option<&Entry>, at: Time) -> Result<(Address, Time), String> {
    let entry = entry.ok_or_else(|| format!("peer {peer} is not running"))?;
    Ok((entry.address, at.max(entry.since + INSTANT)))
}
