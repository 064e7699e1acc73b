//! What one message costs a state machine, and an async peer. In both, pairs of peers do nothing but
//! send a ball back and forth.

use criterion::{Criterion, Throughput};
use nicecube::task::{Async, AsyncProtocol, Peer};
use nicecube::{Address, Arrival, Cluster, Context, Message, Overlay, PeerId, Protocol};
use nicecube::{Request, RequestId};
use std::sync::Arc;
use std::time::Duration;

const PEERS: u32 = 1000;
const ONE_WAY: Duration = Duration::from_millis(10);
const HITS_PER_ROUND: u32 = 100;

#[derive(Clone, serde::Serialize)]
struct Ball;

impl Message for Ball {
    fn kind(&self) -> &'static str {
        "ball"
    }
}

/// The later peer of each pair serves to the earlier, which is up by then.
fn serves_to(me: Address) -> Option<Address> {
    (me.peer().0 % 2 == 1).then(|| Address::new(PeerId(me.peer().0 - 1), 0))
}

#[derive(Default)]
struct Player;

type Cx<'c> = Context<'c, Ball, ()>;

impl Protocol for Player {
    type Settings = ();
    type Message = Ball;
    type Timer = ();
    type View = ();

    fn start(_: &Arc<()>, _: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        if let Some(partner) = serves_to(cx.me()) {
            cx.send(partner, Ball);
        }
        Self
    }

    fn receive(&mut self, from: Address, ball: Ball, cx: &mut Cx) {
        cx.send(from, ball);
    }

    fn timer(&mut self, (): (), _: &mut Cx) {}

    fn request(&mut self, _: RequestId, _: Request, _: &mut Cx) {}

    fn view(&self) {}
}

impl AsyncProtocol for Player {
    type Settings = ();
    type Message = Ball;
    type View = ();

    async fn run(peer: Peer<Self>, _: Arc<()>, _: Arrival) {
        peer.joined();
        if let Some(partner) = serves_to(peer.me()) {
            peer.send(partner, Ball);
        }
        loop {
            let (caller, ball) = peer.recv().await;
            peer.reply(caller, ball);
        }
    }

    fn view(&self) {}
}

pub fn message(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("message");
    group.throughput(Throughput::Elements((PEERS / 2 * HITS_PER_ROUND).into())).sample_size(20);
    for (name, overlay) in [
        ("state machine", Overlay::custom::<Player>("rally", ())),
        ("async", Overlay::custom::<Async<Player>>("rally", ())),
    ] {
        let mut cluster = None;
        group.bench_function(name, |bencher| {
            let cluster = cluster.get_or_insert_with(|| {
                let builder = Cluster::builder().overlay(overlay.clone()).latency(ONE_WAY);
                builder.peers(PEERS).threads(1).build().unwrap()
            });
            bencher.iter(|| cluster.advance(HITS_PER_ROUND * ONE_WAY).unwrap());
        });
    }
}
