//! A linearizable key store on the `omnipaxos` crate, as the `nicecube` command with one more
//! overlay. The first hunt passes, and the second shrinks a stale read.
//!
//! ```sh
//! cargo run --release --example consensus -- chaos --set overlay=consensus
//! cargo run --release --example consensus -- chaos --set overlay=consensus --set consensus.read=local
//! ```

mod storage;

use nicecube::{Address, Arrival, Bounds, Bytes, Catalogue, Check, Context, Definition, Error};
use nicecube::{FaultKind, Holding, Message, Op, Overlay, PeerId, Promise, Protocol, Reply};
use nicecube::{Request, RequestError, RequestId, Tables};
use omnipaxos::messages::{Message as Paxos, sequence_paxos::PaxosMsg};
use omnipaxos::storage::{Entry, NoSnapshot};
use omnipaxos::util::{LogEntry, NodeId};
use omnipaxos::{ClusterConfig, OmniPaxos, ServerConfig};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;
use storage::Log;

/// A round of leader election, and the wait before anything is sent again. It must be longer than
/// a round trip.
const HEARTBEAT: Duration = Duration::from_secs(1);

fn main() -> ExitCode {
    nicecube::command(&Catalogue::default().with::<Consensus>())
}

/// The table `[consensus]` of a scenario.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Consensus {
    read: Read,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Read {
    /// A get takes its place in the log, like a write.
    #[default]
    Log,
    /// A get is answered from the asker's replica, which may be behind. This breaks the promise.
    Local,
}

impl Definition for Consensus {
    const NAME: &str = "consensus";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        use FaultKind::{Crash, Delay, Duplication, Jitter, Loss, Partition, Pause, Reboot, Skew};
        // The membership is fixed, so nobody joins, and a peer that restarts must have its disk.
        let faults = [Crash, Reboot, Pause, Partition, Loss, Duplication, Delay, Jitter, Skew];
        let settings = Settings { read: self.read, replicas: tables.peers() };
        let overlay = Overlay::custom::<Replica>(Self::NAME, settings)
            .serves(&[Op::Get, Op::Put, Op::Delete])
            .promise(Promise::Linearizable, FaultKind::ALL)
            .bounds(Bounds::default().peers(3..=7).faults(&faults).survivors(0.51))
            .heartbeat(HEARTBEAT)
            .counters(&["retries", "duplicates_skipped", "late_packets"])
            .role("leader", |views: &[(PeerId, View)]| {
                // A deposed leader may not know it yet, so it is the one that most follow.
                let followers =
                    |peer| views.iter().filter(|(_, view)| view.leader == Some(peer)).count();
                let followed =
                    views.iter().map(|(peer, _)| *peer).filter(|peer| followers(*peer) > 0);
                followed.max_by_key(|peer| followers(*peer))
            });
        Ok(match tables.peers() {
            0 | 1 => overlay.refuse("peers", "consensus needs at least 2 peers"),
            _ => overlay,
        })
    }
}

struct Settings {
    read: Read,
    replicas: u32,
}

/// An entry of the replicated log.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Command {
    id: RequestId,
    key: Arc<str>,
    action: Action,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Action {
    Read,
    /// A delete writes `None`.
    Write(Option<Bytes>),
}

impl Entry for Command {
    type Snapshot = NoSnapshot;
}

#[derive(Clone, Serialize)]
struct Packet {
    /// Rises with each packet of its sender.
    sequence: u64,
    message: Paxos<Command>,
}

impl Message for Packet {
    fn kind(&self) -> &'static str {
        let Paxos::SequencePaxos(message) = &self.message else { return "heartbeat" };
        match message.msg {
            PaxosMsg::ProposalForward(_) => "forward",
            PaxosMsg::AcceptDecide(_) => "accept",
            PaxosMsg::Accepted(_) => "accepted",
            PaxosMsg::Decide(_) => "decide",
            _ => "sync",
        }
    }

    fn serves_request(&self) -> bool {
        !matches!(self.kind(), "heartbeat" | "sync")
    }
}

enum Timer {
    Tick,
    Retry(Command),
}

#[derive(Serialize)]
struct View {
    leader: Option<PeerId>,
    applied: usize,
}

struct Replica {
    read: Read,
    is_member: bool,
    paxos: OmniPaxos<Command, Log>,
    log: Log,
    has_disk: bool,
    /// The latest life of each peer that it has heard of.
    addresses: BTreeMap<PeerId, Address>,
    /// The last sequence number that it sent, and the last that it took from each peer.
    sent: u64,
    received: BTreeMap<Address, u64>,
    /// How much of the log is in `store`.
    applied: usize,
    /// The requests in that part. Like the log, it is never trimmed.
    executed: BTreeSet<RequestId>,
    store: BTreeMap<Arc<str>, Option<Bytes>>,
}

type Cx<'a> = Context<'a, Packet, Timer>;

/// omnipaxos counts from 1, and nicecube from 0.
fn node_of(peer: PeerId) -> NodeId {
    NodeId::from(peer.0) + 1
}

fn peer_of(node: NodeId) -> PeerId {
    PeerId(node as u32 - 1)
}

impl Replica {
    /// A proposal can be lost on its way or with its leader, so it is made until its request ends.
    fn propose(&mut self, command: Command, cx: &mut Cx) {
        self.paxos.append(command.clone()).expect("only a reconfiguration closes the log");
        cx.after(HEARTBEAT, Timer::Retry(command));
    }

    /// Saves and sends what omnipaxos has queued, and applies what it has decided.
    fn flush(&mut self, cx: &mut Cx) {
        if !self.is_member {
            return;
        }
        cx.disk().into_iter().for_each(|disk| self.log.save(disk));
        let mut outgoing = Vec::new();
        self.paxos.take_outgoing_messages(&mut outgoing);
        for message in outgoing {
            self.sent += 1;
            let peer = peer_of(message.get_receiver());
            let to = self.addresses.get(&peer).copied().unwrap_or(Address::new(peer, 0));
            cx.send(to, Packet { sequence: self.sent, message });
        }
        for entry in self.paxos.read_decided_suffix(self.applied).unwrap_or_default() {
            let LogEntry::Decided(command) = entry else { unreachable!("nothing is compacted") };
            self.applied += 1;
            // A retried or duplicated write must not undo those that came after its first copy.
            if self.executed.insert(command.id) {
                self.execute(command, cx);
            } else {
                cx.count("duplicates_skipped", 1);
            }
        }
    }

    /// Every replica executes every command, and `finish` does nothing but at the asker.
    fn execute(&mut self, Command { id, key, action }: Command, cx: &mut Cx) {
        let reply = match action {
            Action::Read => Reply::read(self.store.get(&key).cloned().flatten(), Vec::new()),
            Action::Write(value) => {
                self.store.insert(key, value);
                Reply::done()
            }
        };
        cx.finish(id, Ok(reply));
    }
}

impl Protocol for Replica {
    type Settings = Settings;
    type Message = Packet;
    type Timer = Timer;
    type View = View;

    fn start(settings: &Arc<Settings>, arrival: Arrival, cx: &mut Cx) -> Self {
        let (pid, last) = (node_of(cx.me().peer()), NodeId::from(settings.replicas));
        let saved = cx.disk().and_then(|disk| Log::load(disk));
        // A newcomer has no vote, and a peer without its disk has forgotten its promises. Both stay idle.
        let is_member = pid <= last && (!arrival.restarted || saved.is_some());
        if is_member {
            cx.joined();
            cx.after(HEARTBEAT, Timer::Tick);
        }
        let log = saved.unwrap_or_default();
        let nodes = (1..=last).chain((pid > last).then_some(pid)).collect();
        let server = ServerConfig {
            pid,
            election_tick_timeout: 1,
            resend_message_tick_timeout: 1,
            buffer_size: 1,
            ..ServerConfig::default()
        };
        let paxos = ClusterConfig { configuration_id: 1, nodes, flexible_quorum: None }
            .build_for_server(server, log.clone())
            .expect("there are two nodes or more, and this is one");
        let (sent, received, applied, executed, store) = Default::default();
        let addresses = arrival.contacts.iter().map(|contact| (contact.peer(), *contact)).collect();
        let (read, has_disk) = (settings.read, cx.disk().is_some());
        let mut replica = Self {
            read,
            is_member,
            paxos,
            log,
            has_disk,
            addresses,
            sent,
            received,
            applied,
            executed,
            store,
        };
        replica.flush(cx);
        replica
    }

    fn receive(&mut self, from: Address, Packet { sequence, message }: Packet, cx: &mut Cx) {
        let known = self.addresses.entry(from.peer()).or_insert(from);
        if from < *known {
            return cx.count("late_packets", 1);
        }
        *known = from;
        // Sequence Paxos survives loss, but needs FIFO links: a `PrepareReq` that arrives after its
        // sender's `Promise` shuts that follower out until the next election.
        if let Paxos::SequencePaxos(_) = message {
            let latest = self.received.entry(from).or_default();
            if sequence <= *latest {
                return cx.count("late_packets", 1);
            }
            *latest = sequence;
        }
        self.paxos.handle_incoming(message);
        self.flush(cx);
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Tick => {
                cx.after(HEARTBEAT, Timer::Tick);
                self.paxos.tick();
            }
            Timer::Retry(command) if cx.is_open(command.id) => {
                cx.count("retries", 1);
                self.propose(command, cx);
            }
            Timer::Retry(_) => {}
        }
        self.flush(cx);
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let is_local = self.read == Read::Local && matches!(request, Request::Get(_));
        let (key, action) = match request {
            Request::Get(key) | Request::QuorumGet(key) => (key, Action::Read),
            Request::Put(key, value) => (key, Action::Write(Some(value))),
            Request::Delete(key) => (key, Action::Write(None)),
            _ => return cx.finish(id, Err(RequestError::Unsupported)),
        };
        let command = Command { id, key, action };
        if is_local {
            self.execute(command, cx)
        } else {
            self.propose(command, cx)
        }
        self.flush(cx);
    }

    fn view(&self) -> View {
        let leader = self.paxos.get_current_leader().map(|(node, _)| peer_of(node));
        View { leader, applied: self.applied }
    }

    fn holdings(&self) -> Vec<Holding> {
        // A write is safe once a majority has accepted it, which is before they have applied it.
        let tail = self.paxos.read_entries(self.applied..).unwrap_or_default();
        let accepted = tail.into_iter().filter_map(|entry| match entry {
            LogEntry::Undecided(Command { key, action: Action::Write(value), .. }) => {
                Some((key, value))
            }
            _ => None,
        });
        let copies = self.store.clone().into_iter().chain(accepted);
        copies.map(|(key, value)| Holding::new(key, value, true).on_disk(self.has_disk)).collect()
    }

    fn check(_: &Settings, views: &[(PeerId, View)]) -> Vec<Check> {
        let leaders = BTreeSet::from_iter(views.iter().map(|(_, view)| view.leader));
        let finding = match views.iter().find(|(peer, _)| leaders.contains(&Some(*peer))) {
            Some((leader, _)) if leaders.len() == 1 => Ok(format!("all follow peer {leader}")),
            _ => Err("the peers do not all follow one live leader".to_owned()),
        };
        vec![Check::new("leader", finding)]
    }

    fn deadline(_: &Settings) -> Duration {
        12 * HEARTBEAT
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nicecube::{Hunt, Scenario};

    #[test]
    fn reads_through_the_log_are_linearizable_and_no_crash_loses_a_key() -> Result<(), Error> {
        let scenario = Scenario::of(Consensus::default())?.expect("counts.keys_lost == 0")?;
        let findings = Hunt::new(scenario).seeds(0..30).run()?;
        assert!(findings.ok(), "{findings}");
        Ok(())
    }

    #[test]
    fn a_power_cut_of_every_replica_loses_nothing() -> Result<(), Error> {
        let toml = r#"
            overlay = "consensus"
            peers = 5
            duration = "2m"
            expect = ["counts.keys_lost == 0", "ops.get.ok > 200"]
            workload = { keys = 50, rate = 5, mix = { get = 1, put = 1 } }
            event = [{ at = "130s", do = "restart", peers = "100%", for = "5s", keep = true }]"#;
        let report =
            Scenario::parse_with(toml, &Catalogue::default().with::<Consensus>())?.run()?;
        assert!(report.ok(), "{report}");
        Ok(())
    }

    #[test]
    fn the_hunt_catches_local_reads() -> Result<(), Error> {
        let hunt = Hunt::new(Scenario::of(Consensus { read: Read::Local })?).seeds(0..20);
        let failure = hunt.first_failure()?.expect("some read is stale");
        assert_eq!(failure.check.name, "linearizable", "{failure}");
        Ok(())
    }

    #[test]
    fn a_new_leader_takes_over_alike_at_any_thread_count() -> Result<(), Error> {
        let toml = r#"
            overlay = "consensus"
            seed = 1
            peers = 5
            network.jitter = "100ms"
            workload = { keys = 5, rate = 5, mix = { get = 1, put = 1 } }
            event = [{ at = "3m", do = "crash", peers = "leader" }]"#;
        let scenario = Scenario::parse_with(toml, &Catalogue::default().with::<Consensus>())?;
        let report = scenario.clone().threads(1).run()?;
        assert!(report.ok(), "{report}");
        assert_eq!(report.digest(), scenario.threads(2).run()?.digest());
        Ok(())
    }
}
