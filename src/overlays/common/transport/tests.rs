//! The transport alone, between a sender and a receiver on real links with real faults.

use super::*;
use crate::{Arrival, Cluster, Context, Fault, Message, Overlay, PeerId, Protocol};
use crate::{Request, RequestId, Time};
use serde::Serialize;
use std::sync::Arc;

const HEARTBEAT: Duration = Duration::from_secs(5);
const ONE_WAY: Duration = Duration::from_millis(20);
const KIB: usize = 1 << 10;
const RELIABLE: Delivery = Delivery::Reliable(Patience::Persistent);
/// When the senders send. Faults can be injected before it.
const START: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Serialize)]
struct Parcel {
    bytes: usize,
    #[serde(skip)]
    lane: Lane,
}

impl Message for Parcel {
    fn kind(&self) -> &'static str {
        if self.lane == Lane::Immediate { "heartbeat" } else { "parcel" }
    }

    fn size(&self) -> usize {
        self.bytes
    }
}

impl Sendable for Parcel {
    fn lane(&self) -> Lane {
        self.lane
    }
}

/// What has happened at one end.
#[derive(Clone, Default, Serialize)]
struct Log {
    /// The size of each parcel that has come, and how long after [`START`].
    parcels: Vec<(usize, Duration)>,
    heartbeats_sent: usize,
    heartbeats_received: usize,
    acknowledged: usize,
    unanswered: usize,
    shed: usize,
    was_overloaded: bool,
}

enum Timer {
    Tick,
    Heartbeat,
    Start,
    Transport(Alarm),
}

impl From<Alarm> for Timer {
    fn from(alarm: Alarm) -> Self {
        Self::Transport(alarm)
    }
}

type Load = Vec<(Parcel, Delivery)>;
type Cx<'a> = Context<'a, Frame<Parcel>, Timer>;

/// Peer 0 receives. Each other peer sends it the whole load at once, and a heartbeat every second.
struct End {
    load: Arc<Load>,
    transport: Transport<Parcel>,
    log: Log,
}

const RECEIVER: Address = Address::new(PeerId(0), 0);

impl Protocol for End {
    type Settings = Load;
    type Message = Frame<Parcel>;
    type Timer = Timer;
    type View = Log;

    fn start(load: &Arc<Load>, _: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        cx.after(HEARTBEAT, Timer::Tick);
        if cx.me() != RECEIVER {
            let until_start = Time::ZERO + START - cx.now();
            let phase = cx.random_span(Duration::from_secs(1));
            cx.after(until_start, Timer::Start);
            cx.after(until_start + phase, Timer::Heartbeat);
        }
        Self { load: Arc::clone(load), transport: Transport::new(HEARTBEAT), log: Log::default() }
    }

    fn receive(&mut self, from: Address, frame: Frame<Parcel>, cx: &mut Cx) {
        match self.transport.receive(from, frame, |_| true, cx) {
            Received::Message(Parcel { lane: Lane::Immediate, .. }, _) => {
                self.log.heartbeats_received += 1
            }
            Received::Message(parcel, receipt) => {
                self.log.parcels.push((parcel.bytes, cx.now() - (Time::ZERO + START)));
                if let Some(receipt) = receipt {
                    receipt.acknowledge(Outcome::Done, cx);
                }
            }
            Received::Duplicate(Some(receipt)) => receipt.acknowledge(Outcome::Done, cx),
            Received::Acknowledged(_) => self.log.acknowledged += 1,
            Received::Duplicate(None) | Received::Nothing => {}
        }
        self.log.was_overloaded |= self.transport.sender.is_too_busy_for(16 * KIB);
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Tick => {
                cx.after(HEARTBEAT, Timer::Tick);
                self.transport.tick(cx);
                // As the heartbeats with other neighbours would have timed it.
                self.transport.observe_round_trip(ONE_WAY * 2);
            }
            Timer::Heartbeat => {
                cx.after(Duration::from_secs(1), Timer::Heartbeat);
                self.log.heartbeats_sent += 1;
                self.transport.send(RECEIVER, parcel(20, Lane::Immediate), Delivery::Datagram, cx);
            }
            Timer::Start => {
                for (parcel, delivery) in self.load.iter() {
                    self.transport.send(RECEIVER, *parcel, *delivery, cx);
                }
            }
            Timer::Transport(alarm) => self.transport.alarm(alarm, cx),
        }
        while let Some(undelivered) = self.transport.next_undelivered() {
            match undelivered.failure {
                Failure::Shed => self.log.shed += 1,
                Failure::Unanswered { .. } => self.log.unanswered += 1,
            }
        }
    }

    fn request(&mut self, _: RequestId, _: Request, _: &mut Cx) {}

    fn view(&self) -> Log {
        self.log.clone()
    }
}

fn parcel(bytes: usize, lane: Lane) -> Parcel {
    Parcel { bytes, lane }
}

struct Rig {
    senders: u32,
    bits_per_second: u64,
    faults: Vec<Fault>,
}

struct Played {
    receiver: Log,
    senders: Vec<Log>,
    /// The frames that carried parcels, and those that acknowledged them.
    frames: u64,
    acks: u64,
}

impl Rig {
    fn kbit(kbit: u64) -> Self {
        Self { senders: 1, bits_per_second: kbit * 1000, faults: Vec::new() }
    }

    fn with(mut self, fault: Fault) -> Self {
        self.faults.push(fault);
        self
    }

    fn play(self, load: Load) -> Played {
        let mut cluster = Cluster::builder()
            .overlay(Overlay::custom::<End>("pair", load))
            .peers(1 + self.senders)
            .latency(ONE_WAY)
            .bandwidth(self.bits_per_second, self.bits_per_second)
            .build()
            .unwrap();
        for fault in self.faults {
            cluster.start_fault(fault).unwrap();
        }
        cluster.advance(Duration::from_mins(10)).unwrap();
        let mut logs =
            Vec::from_iter(cluster.views::<Log>().unwrap().into_iter().map(|(_, log)| log));
        let count = |kind| cluster.messages().get(kind).copied().unwrap_or(0);
        Played {
            receiver: logs.remove(0),
            senders: logs,
            frames: count("parcel"),
            acks: count("ack"),
        }
    }
}

impl Played {
    fn last_arrival(&self) -> Duration {
        self.receiver.parcels.last().expect("a parcel came").1
    }

    /// Each sender may have one on its way when the run ends.
    fn lost_heartbeats(&self) -> usize {
        let sent: usize = self.senders.iter().map(|log| log.heartbeats_sent - 1).sum();
        sent.saturating_sub(self.receiver.heartbeats_received)
    }
}

#[test]
fn a_few_small_datagrams_cost_one_frame_each() {
    let played = Rig::kbit(1000).play(vec![(parcel(100, Lane::Request), Delivery::Datagram); 10]);
    assert_eq!((played.receiver.parcels.len(), played.frames, played.acks), (10, 10, 0));
}

#[test]
fn a_flood_of_small_datagrams_is_paced_and_loses_no_heartbeat() {
    let played = Rig::kbit(64).play(vec![(parcel(100, Lane::Request), Delivery::Datagram); 1000]);
    // Sent at once, all but 60 would be dropped. A few are, before the first round trips show the queue.
    assert!(played.receiver.parcels.len() >= 980, "{}", played.receiver.parcels.len());
    assert_eq!(played.lost_heartbeats(), 0);
}

#[test]
fn a_long_message_fills_a_link_of_any_rate_and_loses_no_heartbeat() {
    for kbit in [16, 64, 256, 1000, 10_000] {
        // It is 32 seconds' worth of the link.
        let bytes = kbit as usize * 4000;
        let played = Rig::kbit(kbit).play(vec![(parcel(bytes, Lane::Bulk), RELIABLE)]);
        assert_eq!(played.senders[0].acknowledged, 1);
        // On the thinnest link, the first window is more than the queue holds. Later it is one
        // fragment, so the link stands idle while the other end receives.
        let (seconds, heartbeats) = if kbit < 64 { (80, 10) } else { (48, 0) };
        assert!(
            played.lost_heartbeats() <= heartbeats,
            "{kbit} kbit: {}",
            played.lost_heartbeats()
        );
        let most = Duration::from_secs(seconds);
        assert!(played.last_arrival() < most, "{kbit} kbit: {:?}", played.last_arrival());
    }
}

#[test]
fn a_short_request_and_a_control_message_overtake_long_messages() {
    let long = [Lane::Bulk, Lane::Request].map(|lane| (parcel(200 * KIB, lane), RELIABLE));
    let short =
        [(parcel(KIB, Lane::Request), RELIABLE), (parcel(3 * KIB, Lane::Control), RELIABLE)];
    let parcels = Rig::kbit(256).play([long, short].concat()).receiver.parcels;
    assert_eq!([parcels[0].0, parcels[1].0], [3 * KIB, KIB]);
    assert!(parcels[1].1 < Duration::from_secs(1));
}

#[test]
fn many_senders_share_one_downlink() {
    let rig = Rig { senders: 20, ..Rig::kbit(256) };
    let played = rig.play(vec![(parcel(100 * KIB, Lane::Bulk), RELIABLE)]);
    assert_eq!(played.receiver.parcels.len(), 20);
    // The link needs 66 s. Its queue overflows in the first burst, before any grant, and again when
    // the grants lapse. That costs under a tenth of the heartbeats, far from an eviction.
    assert!(played.last_arrival() < Duration::from_secs(2 * 66), "{:?}", played.last_arrival());
    assert!(played.lost_heartbeats() <= 20 * 66 / 10, "{}", played.lost_heartbeats());
    assert!(played.frames < 20 * 86 * 3 / 2, "{}", played.frames);
}

#[test]
fn what_cannot_be_sent_in_time_is_shed_and_the_rest_arrives_whole() {
    let played = Rig::kbit(256).play(vec![(parcel(16 * KIB, Lane::Request), RELIABLE); 200]);
    let sender = &played.senders[0];
    assert_eq!((sender.acknowledged + sender.shed, sender.unanswered), (200, 0));
    assert_eq!(played.receiver.parcels.len(), sender.acknowledged);
    assert!(
        (50..80).contains(&sender.acknowledged) && sender.was_overloaded,
        "{}",
        sender.acknowledged
    );
}

#[test]
fn under_loss_duplication_and_jitter_each_message_is_handled_once() {
    let rig = Rig::kbit(10_000).with(Fault::loss(0.1)).with(Fault::duplication(0.5));
    let sizes = Vec::from_iter((1..=40).map(|nth| nth * 300));
    let load = sizes.iter().map(|bytes| (parcel(*bytes, Lane::Request), RELIABLE)).collect();
    let played = rig.with(Fault::jitter(Duration::from_millis(100))).play(load);
    let mut arrived = Vec::from_iter(played.receiver.parcels.iter().map(|(bytes, _)| *bytes));
    arrived.sort_unstable();
    assert_eq!((arrived, played.senders[0].acknowledged), (sizes, 40));
}

#[test]
fn a_long_path_is_not_taken_for_a_thin_one() {
    let rig = Rig::kbit(100_000).with(Fault::delay(Duration::from_millis(600)));
    let played = rig.play(vec![(parcel(2048 * KIB, Lane::Bulk), RELIABLE)]);
    // At the first window, it would take nine minutes.
    assert!(played.last_arrival() < Duration::from_secs(40), "{:?}", played.last_arrival());
}

#[test]
fn a_silent_receiver_costs_a_few_frames_and_every_message_comes_back() {
    let rig = Rig::kbit(1000).with(Fault::loss(1.0));
    let played = rig.play(vec![(parcel(16 * KIB, Lane::Request), RELIABLE); 50]);
    assert_eq!(played.senders[0].unanswered, 50);
    assert!(played.frames <= 2 * 7, "{}", played.frames);
}

#[test]
fn jitter_is_not_taken_for_a_queue() {
    let rig = Rig::kbit(100_000).with(Fault::jitter(Duration::from_millis(500)));
    let played = rig.play(vec![(parcel(2048 * KIB, Lane::Bulk), RELIABLE)]);
    assert!(played.last_arrival() < Duration::from_secs(20), "{:?}", played.last_arrival());
}
