//! A key store on multi-Paxos. Every request, even a get, takes a slot in one replicated log.
//!
//! A candidate leads once a majority has promised to refuse lower ballots. Their promises report
//! what they have accepted, and for each slot the leader proposes the command with the highest
//! ballot again. A command is chosen once a majority has accepted it in one ballot. Any two
//! majorities share a peer, so every later leader proposes that same command for the slot.

use crate::common::{DEADLINE, FAULTS, HEARTBEAT, Key, Members, Settings, Value};
use crate::common::{holding, load, load_map, parse, save, save_row};
use nicecube::{Address, Arrival, Bounds, Check, Context, Definition, Error, FaultKind, Holding};
use nicecube::{Message, Op, Overlay, PeerId, Promise, Protocol, Reply, Request, RequestError};
use nicecube::{RequestId, Tables};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// The table `[paxos]` of a scenario.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Paxos {
    bug: Bug,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Bug {
    #[default]
    None,
    /// A command that a retry has put into two slots is executed twice.
    ExecutedTwice,
    /// A new leader proposes the first command reported for a slot, whatever its ballot.
    FirstReportWins,
    /// An accepted command is kept only in memory.
    AcceptNotSaved,
    /// The promise that answers a prepare is kept only in memory.
    PromiseNotSaved,
    /// A candidate counts a promise that was made for an earlier ballot.
    OldPromiseCounted,
    /// Accepting a command does not raise the promised ballot.
    AcceptKeepsPromise,
    /// A leader counts an acceptance that was made in an earlier ballot.
    OldAcceptCounted,
}

/// Peer 0 campaigns after this many heartbeats without a leader. Each further peer waits one more,
/// so that candidates do not keep interrupting each other.
const PATIENCE: u32 = 3;
/// A leader steps down after this many heartbeats without word from a majority.
const ABDICATE_AFTER: u32 = 16;
/// The most commands in one message to a peer that is behind.
const BATCH: usize = 32;

impl Definition for Paxos {
    const NAME: &str = "paxos";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let settings = Settings { bug: self.bug, peers: tables.peers() };
        Ok(Overlay::custom::<Replica>(Self::NAME, settings)
            .serves(&[Op::Get, Op::Put, Op::Delete])
            .promise(Promise::Linearizable, FaultKind::ALL)
            .bounds(Bounds::default().peers(3..=5).faults(FAULTS))
            .heartbeat(HEARTBEAT)
            .counters(&["campaigns", "slots_recovered", "repeats_skipped"])
            .role("leader", |views: &[(PeerId, View)]| {
                let claims = views.iter().filter_map(|(peer, view)| Some((view.leads?, *peer)));
                claims.max().map(|(_, peer)| peer)
            }))
    }
}

/// A round, and the number of the only peer that may use it.
type Ballot = (u64, u32);
type Slot = usize;
/// What a slot holds. `None` fills a gap that an earlier leader left.
type Entry = Option<Command>;

#[derive(Clone, Serialize, Deserialize)]
struct Command {
    id: RequestId,
    key: Key,
    /// What it writes, unless it is a get.
    write: Option<Value>,
}

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
enum Packet {
    Status { promised: Ballot, leads: bool, applied: Slot },
    Forward(Command),
    Prepare { ballot: Ballot, first: Slot },
    Promise { ballot: Ballot, reports: Vec<(Slot, (Ballot, Entry))> },
    Accept { ballot: Ballot, slot: Slot, entry: Entry },
    Accepted { ballot: Ballot, slot: Slot },
    Chosen(Vec<(Slot, Entry)>),
}

impl Message for Packet {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn kinds() -> Vec<&'static str> {
        <Self as strum::VariantNames>::VARIANTS.to_vec()
    }

    fn serves_request(&self) -> bool {
        !matches!(self, Self::Status { .. } | Self::Prepare { .. } | Self::Promise { .. })
    }
}

enum Timer {
    Tick,
    Retry(Command),
}

/// The ballot of a candidate or leader is the one that it has itself promised.
enum Role {
    Follower { leader: Option<Address> },
    Candidate { promisers: BTreeSet<PeerId>, reports: BTreeMap<Slot, (Ballot, Entry)> },
    Leader { next: Slot, proposals: BTreeMap<Slot, Proposal> },
}

struct Proposal {
    entry: Entry,
    acceptors: Vec<PeerId>,
}

#[derive(Serialize)]
struct View {
    leads: Option<Ballot>,
    /// The request in each slot that it has applied.
    log: Vec<Option<RequestId>>,
}

struct Replica {
    bug: Bug,
    members: Members,
    // These three are on the disk.
    promised: Ballot,
    accepted: BTreeMap<Slot, (Ballot, Entry)>,
    chosen: BTreeMap<Slot, Entry>,
    role: Role,
    /// The highest ballot that it has heard of.
    highest: Ballot,
    /// The heartbeats since it heard from a leader, or an election began.
    waited: u32,
    /// The slots below this are in `store`, and their requests in `executed`.
    applied: Slot,
    store: BTreeMap<Key, Value>,
    executed: BTreeSet<RequestId>,
}

type Cx<'a> = Context<'a, Packet, Timer>;

impl Replica {
    fn leads(&self) -> bool {
        matches!(self.role, Role::Leader { .. })
    }

    fn status(&self) -> Packet {
        Packet::Status { promised: self.promised, leads: self.leads(), applied: self.applied }
    }

    /// A ballot above all earlier ones ends this peer's own campaign or lead.
    fn notice(&mut self, ballot: Ballot) {
        if ballot > self.highest {
            (self.highest, self.role) = (ballot, Role::Follower { leader: None });
        }
    }

    fn promise(&mut self, ballot: Ballot, cx: &mut Cx) {
        if ballot > self.promised {
            self.promised = ballot;
            save(cx, "promised", &ballot);
        }
    }

    fn reports(&self, first: Slot) -> Vec<(Slot, (Ballot, Entry))> {
        self.accepted.range(first..).map(|(slot, report)| (*slot, report.clone())).collect()
    }

    fn campaign(&mut self, cx: &mut Cx) {
        cx.count("campaigns", 1);
        let ballot = (self.highest.0 + 1, cx.me().peer().0);
        (self.highest, self.waited) = (ballot, 0);
        self.promise(ballot, cx);
        self.role = Role::Candidate { promisers: BTreeSet::new(), reports: BTreeMap::new() };
        self.members.send(&Packet::Prepare { ballot, first: self.applied }, &[], cx);
        self.count_promise(cx.me().peer(), self.reports(self.applied), cx);
    }

    fn count_promise(&mut self, from: PeerId, new: Vec<(Slot, (Ballot, Entry))>, cx: &mut Cx) {
        let Role::Candidate { promisers, reports } = &mut self.role else { return };
        promisers.insert(from);
        for (slot, report) in new {
            let outranks = |known: &(Ballot, Entry)| report.0 > known.0;
            let replaces = |known| outranks(known) && self.bug != Bug::FirstReportWins;
            if reports.get(&slot).is_none_or(replaces) {
                reports.insert(slot, report);
            }
        }
        if promisers.len() >= self.members.majority() {
            let mut reports = std::mem::take(reports);
            self.role = Role::Leader { next: self.applied, proposals: BTreeMap::new() };
            let end = reports.last_key_value().map_or(0, |(slot, _)| slot + 1);
            for slot in self.applied..end {
                cx.count("slots_recovered", 1);
                self.propose(reports.remove(&slot).and_then(|(_, entry)| entry), cx);
            }
        }
    }

    /// Proposes an entry for the next slot, if this peer leads.
    fn propose(&mut self, entry: Entry, cx: &mut Cx) {
        let Role::Leader { next, proposals } = &mut self.role else { return };
        let (ballot, slot) = (self.promised, *next);
        *next += 1;
        proposals.insert(slot, Proposal { entry: entry.clone(), acceptors: Vec::new() });
        self.members.send(&Packet::Accept { ballot, slot, entry: entry.clone() }, &[], cx);
        self.accept(ballot, slot, entry, cx);
        self.count_acceptance(cx.me().peer(), slot, cx);
    }

    fn accept(&mut self, ballot: Ballot, slot: Slot, entry: Entry, cx: &mut Cx) {
        if self.bug != Bug::AcceptKeepsPromise {
            self.promise(ballot, cx);
        }
        if self.bug != Bug::AcceptNotSaved {
            save_row(cx, "accepted", &slot, &(ballot, &entry));
        }
        self.accepted.insert(slot, (ballot, entry));
    }

    fn count_acceptance(&mut self, from: PeerId, slot: Slot, cx: &mut Cx) {
        let Role::Leader { proposals, .. } = &mut self.role else { return };
        let Some(Proposal { entry, acceptors }) = proposals.get_mut(&slot) else { return };
        if !acceptors.contains(&from) {
            acceptors.push(from);
        }
        if acceptors.len() >= self.members.majority() {
            let chosen = vec![(slot, entry.take())];
            proposals.remove(&slot);
            self.members.send(&Packet::Chosen(chosen.clone()), &[], cx);
            self.learn(chosen, cx);
        }
    }

    /// Saves chosen entries, and applies the log up to its first gap.
    fn learn(&mut self, chosen: Vec<(Slot, Entry)>, cx: &mut Cx) {
        for (slot, entry) in chosen {
            self.chosen.entry(slot).or_insert_with(|| {
                save_row(cx, "chosen", &slot, &entry);
                entry
            });
        }
        while let Some(entry) = self.chosen.get(&self.applied) {
            self.applied += 1;
            let Some(Command { id, key, write }) = entry else { continue };
            if !self.executed.insert(*id) && self.bug != Bug::ExecutedTwice {
                cx.count("repeats_skipped", 1);
            } else if let Some(value) = write {
                self.store.insert(key.clone(), value.clone());
                // This does nothing except at the peer that was asked.
                cx.finish(*id, Ok(Reply::done()));
            } else {
                cx.finish(*id, Ok(Reply::read(self.store.get(key).cloned().flatten(), Vec::new())));
            }
        }
    }

    /// A command can be lost on its way or with its leader, so it is sent until its request ends.
    fn submit(&mut self, command: Command, cx: &mut Cx) {
        cx.after(HEARTBEAT, Timer::Retry(command.clone()));
        match self.role {
            Role::Follower { leader: Some(leader) } => cx.send(leader, Packet::Forward(command)),
            _ => self.propose(Some(command), cx),
        }
    }

    fn tick(&mut self, cx: &mut Cx) {
        cx.after(HEARTBEAT, Timer::Tick);
        self.members.send(&self.status(), &[], cx);
        self.members.tick();
        // A leader that is cut off would pile up proposals, and send them all in every heartbeat.
        let heard = self.members.heard_within(ABDICATE_AFTER).count() + 1;
        if self.leads() && heard < self.members.majority() {
            self.role = Role::Follower { leader: None };
        }
        if let Role::Leader { proposals, .. } = &self.role {
            self.waited = 0;
            for (&slot, Proposal { entry, acceptors }) in proposals {
                let accept = Packet::Accept { ballot: self.promised, slot, entry: entry.clone() };
                self.members.send(&accept, acceptors, cx);
            }
        } else {
            self.waited += 1;
            if self.waited >= PATIENCE + cx.me().peer().0 {
                self.campaign(cx);
            }
        }
    }
}

impl Protocol for Replica {
    type Settings = Settings<Bug>;
    type Message = Packet;
    type Timer = Timer;
    type View = View;

    fn start(settings: &Arc<Settings<Bug>>, arrival: Arrival, cx: &mut Cx) -> Self {
        cx.after(HEARTBEAT, Timer::Tick);
        let promised = load(cx, "promised").unwrap_or_default();
        let mut replica = Self {
            bug: settings.bug,
            members: Members::join(settings.peers, &arrival, cx),
            promised,
            accepted: load_map(cx, "accepted"),
            chosen: load_map(cx, "chosen"),
            role: Role::Follower { leader: None },
            highest: promised,
            waited: 0,
            applied: 0,
            store: BTreeMap::new(),
            executed: BTreeSet::new(),
        };
        replica.learn(Vec::new(), cx);
        replica
    }

    fn receive(&mut self, from: Address, packet: Packet, cx: &mut Cx) {
        self.members.heard(from);
        match packet {
            Packet::Status { promised, leads, applied } => {
                self.notice(promised);
                if leads && promised == self.highest {
                    (self.role, self.waited) = (Role::Follower { leader: Some(from) }, 0);
                } else if self.leads() && applied < self.applied {
                    let missed = self.chosen.range(applied..).take(BATCH);
                    let missed = missed.map(|(slot, entry)| (*slot, entry.clone()));
                    cx.send(from, Packet::Chosen(missed.collect()));
                }
            }
            Packet::Forward(command) => self.propose(Some(command), cx),
            Packet::Prepare { ballot, first } if ballot > self.promised => {
                self.notice(ballot);
                self.waited = 0;
                if self.bug == Bug::PromiseNotSaved {
                    self.promised = ballot;
                } else {
                    self.promise(ballot, cx);
                }
                cx.send(from, Packet::Promise { ballot, reports: self.reports(first) });
            }
            Packet::Accept { ballot, slot, entry } if ballot >= self.promised => {
                self.notice(ballot);
                self.accept(ballot, slot, entry, cx);
                cx.send(from, Packet::Accepted { ballot, slot });
            }
            // The sender learns of the higher ballot from this peer's next status.
            Packet::Prepare { .. } | Packet::Accept { .. } => {}
            Packet::Promise { ballot, reports } => {
                if ballot == self.promised || self.bug == Bug::OldPromiseCounted {
                    self.count_promise(from.peer(), reports, cx);
                }
            }
            Packet::Accepted { ballot, slot } => {
                if ballot == self.promised || self.bug == Bug::OldAcceptCounted {
                    self.count_acceptance(from.peer(), slot, cx);
                }
            }
            Packet::Chosen(chosen) => {
                let (is_full, before) = (chosen.len() == BATCH, self.applied);
                self.learn(chosen, cx);
                // There may be more, and a status asks for it.
                if is_full && self.applied > before {
                    cx.send(from, self.status());
                }
            }
        }
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Tick => self.tick(cx),
            Timer::Retry(command) if cx.is_open(command.id) => self.submit(command, cx),
            Timer::Retry(_) => {}
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        match parse(request) {
            Some((key, write)) => self.submit(Command { id, key, write }, cx),
            None => cx.finish(id, Err(RequestError::Unsupported)),
        }
    }

    fn view(&self) -> View {
        let applied = self.chosen.values().take(self.applied);
        let log = applied.map(|entry| entry.as_ref().map(|command| command.id)).collect();
        View { leads: self.leads().then_some(self.promised), log }
    }

    /// A write is acknowledged by a peer that has applied it, so the stores have all that count.
    fn holdings(&self) -> Vec<Holding> {
        self.store.iter().map(|(key, value)| holding(key, value)).collect()
    }

    fn check(_: &Settings<Bug>, views: &[(PeerId, View)]) -> Vec<Check> {
        let mut pairs = views.iter().flat_map(|one| views.iter().map(move |other| (one, other)));
        let conflict = pairs.find_map(|((one, ours), (other, theirs))| {
            let slot = ours.log.iter().zip(&theirs.log).position(|(a, b)| a != b)?;
            Some(format!("peers {one} and {other} applied different commands in slot {slot}"))
        });
        vec![Check::new("agreement", conflict.map_or(Ok("no two logs differ".to_owned()), Err))]
    }

    fn deadline(_: &Settings<Bug>) -> Duration {
        DEADLINE
    }
}
