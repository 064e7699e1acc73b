//! A new overlay in one file: a ring, kept by gossip, round which broadcasts travel.
//! It runs under loss, crashes and a partition, and is judged by a check of its own.

use nicecube::{Address, Arrival, Check, Context, Message, Overlay, PeerId, Protocol};
use nicecube::{Reply, Request, RequestError, RequestId, Scenario, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

const ROUND: Duration = Duration::from_secs(1);
/// A peer that nobody has heard from for this long is left out of the ring.
const SILENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Serialize)]
enum Talk {
    /// Every peer that the sender knows of, and when each was last alive.
    Gossip(Vec<(Address, Time)>),
    Lap {
        id: RequestId,
        origin: Address,
        hops: u32,
    },
}

impl Message for Talk {
    fn kind(&self) -> &'static str {
        if self.payload_of().is_some() { "lap" } else { "gossip" }
    }

    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Lap { id, .. } = self { Some(*id) } else { None }
    }
}

#[derive(Serialize)]
struct View {
    next: PeerId,
}

struct Ring {
    alive_at: BTreeMap<Address, Time>,
    next: Address,
}

type Cx<'a> = Context<'a, Talk, ()>;

impl Protocol for Ring {
    type Settings = ();
    type Message = Talk;
    type Timer = ();
    type View = View;

    fn start(_: &Arc<()>, arrival: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        cx.after(ROUND, ());
        Self {
            alive_at: arrival.contacts.into_iter().map(|peer| (peer, Time::ZERO)).collect(),
            next: cx.me(),
        }
    }

    fn timer(&mut self, (): (), cx: &mut Cx) {
        cx.after(ROUND, ());
        self.alive_at.insert(cx.me(), cx.now());
        let known = Vec::from_iter(self.alive_at.clone());
        let alive = known.iter().filter(|(_, at)| cx.now() - *at < SILENCE).map(|(peer, _)| *peer);
        self.next = alive.min_by_key(|peer| (*peer <= cx.me(), *peer)).unwrap_or(cx.me());
        // The silent are gossiped to as well, which is what heals a partition.
        for (peer, _) in [cx.pick(&known), cx.pick(&known)].into_iter().flatten() {
            cx.send(peer, Talk::Gossip(known.clone()));
        }
    }

    fn receive(&mut self, _: Address, talk: Talk, cx: &mut Cx) {
        match talk {
            Talk::Gossip(known) => known.into_iter().for_each(|(peer, at)| {
                self.alive_at.entry(peer).and_modify(|ours| *ours = at.max(*ours)).or_insert(at);
            }),
            Talk::Lap { id, origin, .. } if origin.peer() == cx.me().peer() => {
                cx.finish(id, Ok(Reply::done()))
            }
            Talk::Lap { id, origin, hops } => {
                cx.deliver(id, hops);
                // Never past the origin, even if the ring has left it out.
                let next =
                    [self.next, origin].into_iter().min_by_key(|peer| (*peer <= cx.me(), *peer));
                cx.send(next.unwrap_or(origin), Talk::Lap { id, origin, hops: hops + 1 });
            }
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        match request {
            Request::Broadcast(_) => cx.send(self.next, Talk::Lap { id, origin: cx.me(), hops: 1 }),
            _ => cx.finish(id, Err(RequestError::Unsupported)),
        }
    }

    fn view(&self) -> View {
        View { next: self.next.peer() }
    }

    fn check((): &(), views: &[(PeerId, View)]) -> Vec<Check> {
        let mut pairs = views.iter().zip(views.iter().cycle().skip(1));
        let finding = match pairs.find(|((_, view), (after, _))| view.next != *after) {
            Some(((peer, _), _)) => Err(format!("peer {peer} has the wrong neighbour")),
            None => Ok(format!("{} peers in one ring", views.len())),
        };
        vec![Check::new("ring", finding)]
    }
}

fn main() -> Result<(), nicecube::Error> {
    let scenario: Scenario = r#"
        peers = 30
        network.loss = 0.01
        workload = { rate = 0.2, mix = { broadcast = 1 } }
        event = [
            { at = "3m", do = "crash", peers = "20%" },
            { at = "5m", do = "partition", peers = "40%", for = "2m" },
        ]"#
    .parse()?;
    let report = scenario.overlay(Overlay::custom::<Ring>("ring", ())).run()?;
    println!("{report}");
    assert!(report.ok());
    Ok(())
}
