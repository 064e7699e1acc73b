//! A quorum register in async code, after Attiya, Bar-Noy and Dolev. It is the `nicecube` command with
//! one more overlay. The first hunt passes, and the second shrinks a read that goes back in time.
//!
//! ```sh
//! cargo run --release --example abd -- chaos --set overlay=abd
//! cargo run --release --example abd -- chaos --set overlay=abd --set abd.write_back=false
//! ```

use futures::stream::{FuturesUnordered, StreamExt};
use nicecube::task::{self, Async, AsyncProtocol, Peer};
use nicecube::{Address, Arrival, Bounds, Bytes, Catalogue, Definition, Error, FaultKind, Holding};
use nicecube::{Op, Overlay, PeerId, Promise, Reply, Request, RequestError, RequestId, Tables};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// The wait before a call is made again.
const RETRY: Duration = Duration::from_secs(1);

fn main() -> std::process::ExitCode {
    nicecube::command(&Catalogue::default().with::<Abd>())
}

/// The table `[abd]` of a scenario.
#[derive(Clone, Serialize, Deserialize)]
struct Abd {
    /// Whether a get stores what it has read on a majority before it returns. Without, it has a bug.
    write_back: bool,
}

impl Default for Abd {
    fn default() -> Self {
        Self { write_back: true }
    }
}

impl Definition for Abd {
    const NAME: &str = "abd";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        use FaultKind::{Crash, Delay, Duplication, Jitter, Loss, Partition, Pause, Reboot, Skew};
        let faults = [Crash, Reboot, Pause, Partition, Loss, Duplication, Delay, Jitter, Skew];
        let group = Group { size: tables.peers(), write_back: self.write_back };
        Ok(Overlay::custom::<Async<Replica>>(Self::NAME, group)
            .serves(&[Op::Get, Op::Put])
            .promise(Promise::Linearizable, FaultKind::ALL)
            .bounds(Bounds::default().peers(3..=7).faults(&faults).survivors(0.51))
            .heartbeat(RETRY))
    }
}

#[derive(Clone, Copy)]
struct Group {
    size: u32,
    write_back: bool,
}

/// The greater of two is the newer. The request sets apart two puts that have read the same count.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Record {
    count: u64,
    request: Option<RequestId>,
    value: Option<Bytes>,
}

#[derive(Clone, Serialize, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
enum Message {
    /// Tells the receiver the sender's address, which is new after a reboot.
    Hello,
    Read(Arc<str>),
    Write(Arc<str>, Record),
    /// The reply to either: what the sender now has.
    Have(Record),
}

impl nicecube::Message for Message {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn serves_request(&self) -> bool {
        !matches!(self, Self::Hello)
    }
}

#[derive(Default)]
struct Replica {
    records: BTreeMap<Arc<str>, Record>,
    addresses: BTreeMap<PeerId, Address>,
    has_disk: bool,
}

impl Replica {
    fn meet(&mut self, address: Address) {
        let known = self.addresses.entry(address.peer()).or_insert(address);
        *known = address.max(*known);
    }
}

impl AsyncProtocol for Replica {
    type Settings = Group;
    type Message = Message;
    type View = usize;

    async fn run(peer: Peer<Self>, group: Arc<Group>, arrival: Arrival) {
        let saved = peer.with_disk(|disk| disk.get("records"));
        // A newcomer has no vote, and a peer without its disk has forgotten what it acknowledged.
        if peer.me().peer().0 >= group.size || arrival.restarted && !matches!(saved, Some(Some(_)))
        {
            return std::future::pending().await;
        }
        peer.with(|replica| {
            (replica.has_disk, replica.records) =
                (saved.is_some(), saved.flatten().unwrap_or_default());
            peer.with_disk(|disk| disk.put("records", &replica.records));
            let first_lives = (0..group.size).map(|member| Address::new(PeerId(member), 0));
            let contacts = arrival.contacts.into_iter().filter(|it| it.peer().0 < group.size);
            first_lives.chain(contacts).chain([peer.me()]).for_each(|it| replica.meet(it));
        });
        task::spawn(async move {
            let mut ticks = task::interval(RETRY * 5);
            loop {
                ticks.tick().await;
                peer.with(|it| it.addresses.values().for_each(|to| peer.send(*to, Message::Hello)));
            }
        });
        peer.serve(async move |id, request| serve(peer, *group, id, request).await);
        peer.joined();
        loop {
            let (caller, message) = peer.recv().await;
            peer.with(|replica| {
                replica.meet(caller.address());
                if let Message::Write(key, new) = &message
                    && replica.records.get(key) < Some(new)
                {
                    replica.records.insert(Arc::clone(key), new.clone());
                    peer.with_disk(|disk| disk.put("records", &replica.records));
                }
                if let Message::Read(key) | Message::Write(key, _) = &message {
                    peer.reply(
                        caller,
                        Message::Have(replica.records.get(key).cloned().unwrap_or_default()),
                    );
                }
            });
        }
    }

    fn view(&self) -> usize {
        self.records.len()
    }

    fn holdings(&self) -> Vec<Holding> {
        let records = self.records.clone().into_iter();
        records.map(|(key, it)| Holding::new(key, it.value, true).on_disk(self.has_disk)).collect()
    }

    fn deadline(_: &Group) -> Duration {
        12 * RETRY
    }
}

async fn serve(
    peer: Peer<Replica>,
    group: Group,
    id: RequestId,
    request: Request,
) -> Result<Reply, RequestError> {
    let ask = |message| ask_majority(peer, group, message);
    match request {
        Request::Put(key, value) => {
            let count = ask(Message::Read(Arc::clone(&key))).await.count + 1;
            ask(Message::Write(key, Record { count, request: Some(id), value: Some(value) })).await;
            Ok(Reply::done())
        }
        Request::Get(key) => {
            let newest = ask(Message::Read(Arc::clone(&key))).await;
            if group.write_back && newest.value.is_some() {
                ask(Message::Write(key, newest.clone())).await;
            }
            Ok(Reply::read(newest.value, Vec::new()))
        }
        _ => Err(RequestError::Unsupported),
    }
}

/// Calls every member until a majority has answered, and returns the newest of their records.
async fn ask_majority(peer: Peer<Replica>, group: Group, message: Message) -> Record {
    let ask = async |member| loop {
        let address = peer.with(|replica| replica.addresses[&PeerId(member)]);
        if let Ok(Message::Have(record)) =
            task::timeout(RETRY, peer.call(address, message.clone())).await
        {
            break record;
        }
    };
    let calls = FuturesUnordered::from_iter((0..group.size).map(ask));
    let majority = calls.take(group.size as usize / 2 + 1);
    majority.fold(Record::default(), async |newest, record| newest.max(record)).await
}

#[cfg(test)]
mod tests {
    use super::*;
    use nicecube::{Hunt, Scenario};

    #[test]
    fn it_is_linearizable_and_loses_nothing() -> Result<(), Error> {
        let scenario = Scenario::of(Abd::default())?.expect("counts.keys_lost == 0")?;
        let findings = Hunt::new(scenario).seeds(0..30).run()?;
        assert!(findings.ok(), "{findings}");
        Ok(())
    }

    #[test]
    fn the_hunt_finds_the_missing_write_back() -> Result<(), Error> {
        let hunt = Hunt::new(Scenario::of(Abd { write_back: false })?).seeds(0..200);
        assert_eq!(
            hunt.first_failure()?.expect("a read goes back in time").check.name,
            "linearizable"
        );
        Ok(())
    }
}
