//! SWIM group membership by the `foca` crate, as the `nicecube` command with one more overlay.
//!
//! ```sh
//! cargo run --release --example swim -- chaos --set overlay=swim --seeds 0..100
//! ```

use foca::{AccumulatingRuntime, NoCustomBroadcast, OwnedNotification, PostcardCodec};
use nicecube::{Address, Arrival, Catalogue, Check, Context, Definition, Error, Message};
use nicecube::{Operation, Overlay, PeerId, Protocol, Reply, Request, RequestError, RequestId};
use nicecube::{Span, Tables, Time};
use rand10::{SeedableRng, rngs::Xoshiro256PlusPlus};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

fn main() -> ExitCode {
    nicecube::command(&Catalogue::default().with::<Swim>())
}

/// The table `[swim]` of a scenario.
#[derive(Clone, Serialize, Deserialize)]
struct Swim {
    /// How often a peer probes a member. A longer period costs less, and finds failures later.
    probe_period: Span,
}

impl Default for Swim {
    fn default() -> Self {
        Self { probe_period: Span(Duration::from_secs(1)) }
    }
}

impl Definition for Swim {
    const NAME: &str = "swim";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let period = self.probe_period.0;
        // foca's advice for a network of this size, with its times counted in probe periods.
        let lan = foca::Config::new_lan(NonZeroU32::MIN.saturating_add(tables.peers()));
        let config = foca::Config {
            probe_period: period,
            probe_rtt: period / 2,
            suspect_to_down_after: period.mul_f64(lan.suspect_to_down_after.as_secs_f64()),
            // As in the paper, news rides on the probes.
            periodic_gossip: None,
            // foca stops these while it has no members, so `anti_entropy` does their work.
            periodic_announce: None,
            periodic_announce_to_down_members: None,
            ..lan
        };
        Ok(Overlay::custom::<Peer>(Self::NAME, config)
            .within(
                "swim.probe_period",
                period,
                Duration::from_millis(10)..=Duration::from_secs(600),
            )
            .heartbeat(period * ANTI_ENTROPY_PERIODS)
            .operation(|_| Members)
            .counters(&["members_down", "false_evictions", "rejoins", "foca_errors"])
            .figures(&["detection_ms"]))
    }
}

/// The probe periods in a round of anti-entropy, which sets the pace of repair.
const ANTI_ENTROPY_PERIODS: u32 = 5;

/// Asks a peer who is in the group, itself included.
#[derive(Debug, Serialize, Deserialize)]
struct Members;

impl Operation for Members {
    const NAME: &str = "members";
    type Reply = BTreeSet<PeerId>;
}

/// In SWIM, down is for ever. A peer that was wrongly declared down comes back as its next
/// generation, and one that restarts has a later address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Identity {
    address: Address,
    generation: u32,
}

impl From<Address> for Identity {
    fn from(address: Address) -> Self {
        Self { address, generation: 0 }
    }
}

impl foca::Identity for Identity {
    type Addr = PeerId;

    fn renew(&self) -> Option<Self> {
        Some(Self { generation: self.generation + 1, ..*self })
    }

    fn addr(&self) -> PeerId {
        self.address.peer()
    }

    fn win_addr_conflict(&self, other: &Self) -> bool {
        self > other
    }
}

#[derive(Clone, Serialize)]
enum Packet {
    /// A datagram, as foca encoded it.
    Foca(Vec<u8>),
    /// All that the sender knows of members, those that are down included.
    State(Vec<foca::Member<Identity>>),
}

impl Message for Packet {
    fn kind(&self) -> &'static str {
        if let Self::Foca(_) = self { "foca" } else { "state" }
    }
}

enum Timer {
    Foca(foca::Timer<Identity>),
    AntiEntropy(Duration),
}

#[derive(Serialize)]
struct View {
    members: BTreeSet<PeerId>,
}

struct Peer {
    foca: Foca,
    contacts: Vec<Address>,
    last_heard: BTreeMap<Address, Time>,
}

type Cx<'a> = Context<'a, Packet, Timer>;
type Foca = foca::Foca<Identity, PostcardCodec, Xoshiro256PlusPlus, NoCustomBroadcast>;
type Outbox = AccumulatingRuntime<Identity>;
type Outcome = Result<(), foca::Error>;

impl Peer {
    /// Makes one call of foca, and carries out what it asks for.
    fn drive(&mut self, cx: &mut Cx, call: impl FnOnce(&mut Foca, &mut Outbox) -> Outcome) {
        let mut outbox = Outbox::new();
        // foca reports oddities, such as timers out of order, as errors, and carries on.
        if call(&mut self.foca, &mut outbox).is_err() {
            cx.count("foca_errors", 1);
        }
        // A call that renews the identity stops the probes, and foca starts them again only with the
        // next updates, even if there are none. See findings/foca-stops-probing.toml.
        self.foca.apply_many(std::iter::empty(), false, &mut outbox).expect("nothing can fail");
        while let Some((to, data)) = outbox.to_send() {
            cx.send(to.address, Packet::Foca(data.into()));
        }
        while let Some((delay, timer)) = outbox.to_schedule() {
            cx.after(delay, Timer::Foca(timer));
        }
        while let Some(notification) = outbox.to_notify() {
            match notification {
                OwnedNotification::Active => cx.joined(),
                OwnedNotification::Rejoin(_) => cx.count("rejoins", 1),
                OwnedNotification::MemberDown(member) => {
                    cx.count("members_down", 1);
                    cx.takes_for_dead(member.address);
                    // No peer knows when another failed, only how long it had been silent.
                    if let Some(heard) = self.last_heard.remove(&member.address) {
                        cx.record("detection_ms", (cx.now() - heard).as_secs_f64() * 1e3);
                    }
                }
                _ => {}
            }
        }
    }

    /// Gossip dies out, and nobody probes a member that is down. This mends what they leave wrong.
    fn anti_entropy(&mut self, cx: &mut Cx) {
        let state = Vec::from_iter(self.foca.iter_membership_state().cloned());
        let up = Vec::from_iter(self.foca.iter_members().map(|member| member.id().address));
        let known = state.iter().map(|member| member.id().address).chain(self.contacts.clone());
        // The state has this peer's own earlier generations too.
        let absent = Vec::from_iter(known.filter(|other| *other != cx.me() && !up.contains(other)));
        // Announcing is how a peer joins, and how the sides of a partition meet again.
        if let Some(to) = cx.pick(&absent) {
            self.drive(cx, |foca, outbox| foca.announce(to.into(), outbox));
        }
        // foca's answer to that lists no member that is down. Without the whole state, newcomers
        // would pass a dead member on to each other faster than their probes come round to it.
        if let Some(to) = cx.pick(&up) {
            cx.send(to, Packet::State(state));
        }
    }
}

impl Protocol for Peer {
    type Settings = foca::Config;
    type Message = Packet;
    type Timer = Timer;
    type View = View;

    fn start(config: &Arc<foca::Config>, arrival: Arrival, cx: &mut Cx) -> Self {
        // foca owns its generator, so it gets one that is seeded from this peer's stream.
        let random = Xoshiro256PlusPlus::from_rng(cx);
        let foca = Foca::new(cx.me().into(), (**config).clone(), random, PostcardCodec);
        if arrival.contacts.is_empty() {
            cx.joined();
        }
        cx.after(Duration::ZERO, Timer::AntiEntropy(config.probe_period * ANTI_ENTROPY_PERIODS));
        Self { foca, contacts: arrival.contacts, last_heard: BTreeMap::new() }
    }

    fn receive(&mut self, from: Address, packet: Packet, cx: &mut Cx) {
        self.last_heard.insert(from, cx.now());
        self.drive(cx, |foca, outbox| match packet {
            Packet::Foca(data) => foca.handle_data(&data, outbox),
            Packet::State(members) => foca.apply_many(members.into_iter(), true, outbox),
        });
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Foca(timer) => self.drive(cx, |foca, outbox| foca.handle_timer(timer, outbox)),
            Timer::AntiEntropy(period) => {
                cx.after(period, timer);
                self.anti_entropy(cx);
            }
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let reply = request.operation().map(|Members| Reply::to::<Members>(self.view().members));
        cx.finish(id, reply.ok_or(RequestError::Unsupported));
    }

    fn leave(&mut self, cx: &mut Cx) {
        self.drive(cx, |foca, outbox| foca.leave_cluster(outbox));
        cx.stop();
    }

    fn view(&self) -> View {
        let all = self.foca.iter_members().map(|member| member.id()).chain([self.foca.identity()]);
        View { members: all.map(|identity| identity.address.peer()).collect() }
    }

    fn known_peers(view: &View) -> usize {
        view.members.len() - 1
    }

    fn check(_: &foca::Config, views: &[(PeerId, View)]) -> Vec<Check> {
        let live = BTreeSet::from_iter(views.iter().map(|(peer, _)| *peer));
        let wrong = views.iter().find_map(|(peer, view)| {
            let other = view.members.symmetric_difference(&live).next()?;
            let error = if live.contains(other) { "lacks the live" } else { "keeps the dead" };
            Some(format!("peer {peer} {error} peer {other}"))
        });
        let right = format!("each of {} peers lists exactly the live ones", live.len());
        vec![Check::new("membership", wrong.map_or(Ok(right), Err))]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nicecube::{Hunt, Scenario};

    #[test]
    fn membership_mends_after_every_kind_of_fault() -> Result<(), Error> {
        let findings = Hunt::new(Scenario::of(Swim::default())?.peers(12)).seeds(0..20).run()?;
        assert!(findings.ok(), "{findings}");
        Ok(())
    }

    #[test]
    fn the_seed_fixes_a_run_at_any_thread_count() -> Result<(), Error> {
        let lossy = Scenario::of(Swim::default())?.peers(12).seed(1).set("network.loss", "0.2")?;
        assert_eq!(lossy.clone().threads(1).run()?.digest(), lossy.threads(2).run()?.digest());
        Ok(())
    }

    #[test]
    fn a_peer_probes_again_after_it_renews_its_identity() -> Result<(), Error> {
        let finding = include_str!("findings/foca-stops-probing.toml");
        let report = Scenario::parse_with(finding, &Catalogue::default().with::<Swim>())?.run()?;
        assert!(report.ok(), "{report}");
        Ok(())
    }

    /// When this fails, foca has mended the bug that the file describes.
    #[test]
    fn foca_tells_a_member_that_refuted_suspicion_that_it_is_down() -> Result<(), Error> {
        let finding = include_str!("findings/foca-refuted-suspicion.toml");
        let report = Scenario::parse_with(finding, &Catalogue::default().with::<Swim>())?.run()?;
        assert!(report.figure("counts.members_down")? == 0.0 && !report.ok(), "{report}");
        Ok(())
    }
}
