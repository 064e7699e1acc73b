//! A linearizable key store on the `openraft` crate, which runs unchanged through its own traits for a
//! [runtime], a [network] and [storage]. It is the `nicecube` command with one more overlay.
//!
//! ```sh
//! cargo run --release --example async_raft -- chaos --set overlay=openraft
//! ```

mod network;
mod runtime;
mod storage;

use network::{Message, Network};
use nicecube::task::{self, Async, AsyncProtocol, Peer};
use nicecube::{Address, Arrival, Bounds, Bytes, Catalogue, Check, Definition, Error, FaultKind};
use nicecube::{
    Holding, Op, Overlay, PeerId, Promise, Reply, Request, RequestError, RequestId, Tables,
};
use openraft::async_runtime::WatchReceiver;
use openraft::{Config, EmptyNode, ReadPolicy, ServerState, SnapshotPolicy};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;
use storage::{Storage, Stored};

/// The leader's heartbeat, and the wait before a request is made again. It must be longer than a round trip.
const HEARTBEAT: Duration = Duration::from_secs(1);

openraft::declare_raft_types!(
    pub(crate) Types: D = Write, R = (), NodeId = u32, Node = EmptyNode, AsyncRuntime = runtime::Runtime
);

type Raft = openraft::Raft<Types, Storage>;

fn main() -> std::process::ExitCode {
    nicecube::command(&Catalogue::default().with::<Openraft>())
}

/// The table `[openraft]` of a scenario.
#[derive(Clone, Serialize, Deserialize)]
struct Openraft {
    /// The entries between two snapshots. It is low, so that short runs install some.
    snapshot_every: u64,
    /// Whether every peer calls openraft's `initialize`, which has the bug that
    /// `findings/openraft-forgets-its-members.toml` shows. Otherwise all start with the same first entry.
    initialize: bool,
}

impl Default for Openraft {
    fn default() -> Self {
        Self { snapshot_every: 30, initialize: false }
    }
}

impl Definition for Openraft {
    const NAME: &str = "openraft";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        use FaultKind::{Crash, Delay, Duplication, Jitter, Loss, Partition, Pause, Reboot, Skew};
        // The membership is fixed, so nobody joins, and a peer that restarts must have its disk.
        let faults = [Crash, Reboot, Pause, Partition, Loss, Duplication, Delay, Jitter, Skew];
        let beat = HEARTBEAT.as_millis() as u64;
        let config = Config {
            heartbeat_interval: beat,
            election_timeout_min: 3 * beat,
            election_timeout_max: 5 * beat,
            install_snapshot_timeout: 2 * beat,
            snapshot_policy: SnapshotPolicy::LogsSinceLast(self.snapshot_every),
            max_in_snapshot_log_to_keep: self.snapshot_every / 3,
            ..Config::default()
        };
        let group =
            Group { size: tables.peers(), config: Arc::new(config), initialize: self.initialize };
        Ok(Overlay::custom::<Async<Node>>(Self::NAME, group)
            .within("openraft.snapshot_every", self.snapshot_every, 1..=1_000_000)
            .serves(&[Op::Get, Op::Put, Op::Delete])
            .promise(Promise::Linearizable, FaultKind::ALL)
            .bounds(Bounds::default().peers(3..=7).faults(&faults).survivors(0.51))
            .heartbeat(HEARTBEAT)
            .counters(&["snapshots_installed"])
            .role("leader", |views: &[(PeerId, View)]| {
                let leaders = views.iter().filter(|(_, view)| view.is_leader);
                leaders.max_by_key(|(_, view)| view.term).map(|(peer, _)| *peer)
            }))
    }
}

struct Group {
    size: u32,
    config: Arc<Config>,
    initialize: bool,
}

/// An entry of the replicated log. A delete has no value.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Write {
    id: RequestId,
    key: Arc<str>,
    value: Option<Bytes>,
}

impl std::fmt::Display for Write {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "request {} on `{}`", self.id, self.key)
    }
}

#[derive(Default)]
struct Node {
    raft: Option<Raft>,
    stored: Stored,
    /// The latest life of each peer that it has heard of.
    addresses: BTreeMap<PeerId, Address>,
}

#[derive(Default, Serialize)]
struct View {
    term: u64,
    is_leader: bool,
    leader: Option<PeerId>,
    applied: Option<u64>,
}

impl Node {
    fn address_of(&self, peer: PeerId) -> Address {
        self.addresses.get(&peer).copied().unwrap_or(Address::new(peer, 0))
    }

    fn meet(&mut self, address: Address) {
        self.addresses.insert(address.peer(), address.max(self.address_of(address.peer())));
    }
}

impl AsyncProtocol for Node {
    type Settings = Group;
    type Message = Message;
    type View = View;

    async fn run(peer: Peer<Self>, group: Arc<Group>, arrival: Arrival) {
        let (me, size) = (peer.me().peer().0, group.size);
        let has_old_disk = peer.with_disk(|disk| disk.get("is a member")) == Some(Some(true));
        // A newcomer has no vote, and a peer without its disk has forgotten its own. Both stay idle.
        if me >= size || arrival.restarted && !has_old_disk {
            return std::future::pending().await;
        }
        peer.with_disk(|disk| disk.put("is a member", &true));
        peer.with(|node| {
            node.stored = peer.with_disk(Stored::load).unwrap_or_default();
            arrival.contacts.into_iter().chain([peer.me()]).for_each(|it| node.meet(it));
        });
        if !group.initialize {
            Storage(peer).begin_with(BTreeSet::from_iter(0..size));
        }
        let raft =
            Raft::new(me, Arc::clone(&group.config), Network(peer), Storage(peer), Storage(peer));
        let raft = raft.await.expect("the settings are sound");
        peer.with(|node| node.raft = Some(raft.clone()));
        if group.initialize && !raft.is_initialized().await.expect("it has only just begun") {
            raft.initialize(BTreeSet::from_iter(0..size))
                .await
                .expect("it has heard of nobody yet");
        }
        task::spawn(greet(peer, size));
        task::spawn(expect_to_run_for_ever(raft.clone()));
        let own = raft.clone();
        peer.serve(async move |id, request| serve(peer, &own, id, request).await);
        peer.joined();
        loop {
            let ((caller, message), raft) = (peer.recv().await, raft.clone());
            peer.with(|node| node.meet(caller.address()));
            task::spawn(async move {
                if let Some(reply) = answer(peer, &raft, message).await {
                    peer.reply(caller, reply);
                }
            });
        }
    }

    fn view(&self) -> View {
        let Some(metrics) = self.raft.as_ref().map(Raft::metrics) else { return View::default() };
        let metrics = metrics.borrow_watched();
        View {
            term: metrics.current_term,
            is_leader: metrics.state == ServerState::Leader,
            leader: metrics.current_leader.map(PeerId),
            applied: self.stored.applied(),
        }
    }

    fn holdings(&self) -> Vec<Holding> {
        self.stored.holdings()
    }

    fn check(_: &Group, views: &[(PeerId, View)]) -> Vec<Check> {
        let leader = views.iter().find(|(_, view)| view.is_leader);
        let is_followed = |(peer, own): &&(PeerId, View)| {
            views.iter().all(|(_, view)| view.leader == Some(*peer) && view.applied == own.applied)
        };
        let finding = match leader.filter(is_followed) {
            Some((leader, _)) => Ok(format!("all follow peer {leader}, and have applied its log")),
            None => Err("the peers have not all applied the log of one live leader".to_owned()),
        };
        vec![Check::new("leader", finding)]
    }

    fn deadline(_: &Group) -> Duration {
        20 * HEARTBEAT
    }
}

/// Only the leader is sent anything otherwise, so the rest would not learn of a reboot.
async fn greet(peer: Peer<Node>, size: u32) {
    let mut ticks = task::interval(5 * HEARTBEAT);
    loop {
        ticks.tick().await;
        for member in (0..size).map(PeerId).filter(|member| *member != peer.me().peer()) {
            peer.send(peer.with(|node| node.address_of(member)), Message::Hello);
        }
    }
}

/// openraft stops in silence after an error that it takes for fatal.
async fn expect_to_run_for_ever(raft: Raft) {
    let mut metrics = raft.metrics();
    while metrics.changed().await.is_ok() {
        if let Err(fatal) = &metrics.borrow_watched().running_state {
            panic!("openraft has stopped: {fatal}");
        }
    }
}

/// Asks whichever peer it takes for the leader, until one answers.
async fn serve(
    peer: Peer<Node>,
    raft: &Raft,
    id: RequestId,
    request: Request,
) -> Result<Reply, RequestError> {
    let message = match request {
        Request::Get(key) | Request::QuorumGet(key) => Message::Get(key),
        Request::Put(key, value) => Message::Put(Write { id, key, value: Some(value) }),
        Request::Delete(key) => Message::Put(Write { id, key, value: None }),
        _ => return Err(RequestError::Unsupported),
    };
    loop {
        let ask = async {
            let Some(leader) = raft.current_leader().await else {
                return std::future::pending().await;
            };
            peer.call(peer.with(|node| node.address_of(PeerId(leader))), message.clone()).await
        };
        if let Ok(Message::Done(value)) = task::timeout(2 * HEARTBEAT, ask).await {
            return Ok(Reply::read(value, Vec::new()));
        }
    }
}

/// A peer that is not the leader says nothing to a request, and its asker tries again.
async fn answer(peer: Peer<Node>, raft: &Raft, message: Message) -> Option<Message> {
    Some(match message {
        Message::Append(request) => {
            Message::AppendReply(raft.append_entries(request).await.ok()?.map_err(Into::into))
        }
        Message::Vote(request) => Message::VoteReply(raft.vote(request).await.ok()?),
        Message::Snapshot(vote, machine) => Message::SnapshotReply(
            raft.install_full_snapshot(vote, machine.into_snapshot()).await.ok()?.vote,
        ),
        Message::Get(key) => {
            raft.ensure_linearizable(ReadPolicy::ReadIndex).await.ok()?;
            Message::Done(peer.with(|node| node.stored.machine.values.get(&key).cloned().flatten()))
        }
        Message::Put(write) => raft.client_write(write).await.ok().map(|_| Message::Done(None))?,
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use nicecube::{Hunt, Scenario};

    #[test]
    fn a_slice_of_the_hunt_passes_and_no_crash_loses_a_key() -> Result<(), Error> {
        let scenario = Scenario::of(Openraft::default())?.expect("counts.keys_lost == 0")?;
        let findings = Hunt::new(scenario).seeds(0..12).run()?;
        assert!(findings.ok(), "{findings}");
        Ok(())
    }

    /// When this fails, openraft has mended the bug that the file describes.
    #[test]
    fn openraft_forgets_its_members_if_all_initialize_and_the_first_leader_crashes()
    -> Result<(), Error> {
        let finding = include_str!("../findings/openraft-forgets-its-members.toml");
        let scenario = Scenario::parse_with(finding, &Catalogue::default().with::<Openraft>())?;
        assert!(!scenario.run()?.ok());
        assert!(scenario.set("openraft.initialize", "false")?.run()?.ok());
        Ok(())
    }

    #[test]
    fn a_leader_that_reboots_catches_up_by_a_snapshot_alike_at_any_thread_count()
    -> Result<(), Error> {
        let toml = r#"
            overlay = "openraft"
            peers = 5
            warmup = "20s"
            duration = "1m"
            settle = "30s"
            network.jitter = "100ms"
            expect = "counts.snapshots_installed > 0"
            workload = { keys = 5, rate = 5, mix = { get = 1, put = 1 } }
            event = [{ at = "30s", do = "restart", peers = "leader", for = "40s", keep = true }]"#;
        let scenario = Scenario::parse_with(toml, &Catalogue::default().with::<Openraft>())?;
        let report = scenario.clone().threads(1).run()?;
        assert!(report.ok(), "{report}");
        assert_eq!(report.digest(), scenario.threads(2).run()?.digest());
        Ok(())
    }
}
