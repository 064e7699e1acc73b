//! Invariants, unsynced disks, stable addresses and late mail, tried on a bare election.

use crate::{Outcome, SECOND, assert_refused};
use nicecube::{Address, Arrival, Bounds, Check, Context, Event, FaultKind, Hunt, Message};
use nicecube::{Operation, Overlay, PeerId, Protocol, Reply, Report, Request, RequestId, Scenario};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

const PEERS: u32 = 3;
const SAFETY: &str = "one leader in a term";

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// A vote is written to the disk, but never synced.
    UnsyncedVote,
    /// A ballot carries a number from outside the seed.
    Unseeded,
}

/// Makes a peer stand in the term after the last that it voted in.
#[derive(Debug, Serialize, Deserialize)]
struct Stand;

impl Operation for Stand {
    const NAME: &str = "stand";
    type Reply = ();
}

#[derive(Clone, Serialize)]
enum Ballot {
    Ask { term: u64, serial: u64 },
    Vote { term: u64 },
}

impl Message for Ballot {
    fn kind(&self) -> &'static str {
        match self {
            Self::Ask { .. } => "ask",
            Self::Vote { .. } => "vote",
        }
    }
}

#[derive(Clone, Serialize)]
struct View {
    leads: Option<u64>,
}

/// Of three peers, a candidate's own vote and one more are a majority. A peer knows only the first
/// addresses of the others, so after a restart it is reached only if addresses are stable.
struct Voter {
    flaw: Flaw,
    voted_in: u64,
    leads: Option<u64>,
}

type Cx<'a> = Context<'a, Ballot, ()>;

impl Voter {
    fn vote_in(&mut self, term: u64, cx: &mut Cx) {
        self.voted_in = term;
        match cx.disk() {
            Some(disk) if self.flaw == Flaw::UnsyncedVote => disk.put_unsynced("term", &term),
            Some(disk) => disk.put("term", &term),
            None => {}
        }
    }
}

impl Protocol for Voter {
    type Settings = Flaw;
    type Message = Ballot;
    type Timer = ();
    type View = View;

    fn start(flaw: &Arc<Flaw>, _: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        let voted_in = cx.disk().and_then(|disk| disk.get("term")).unwrap_or(0);
        Self { flaw: **flaw, voted_in, leads: None }
    }

    fn timer(&mut self, (): (), _: &mut Cx) {}

    fn receive(&mut self, from: Address, ballot: Ballot, cx: &mut Cx) {
        match ballot {
            Ballot::Ask { term, .. } if term > self.voted_in => {
                self.vote_in(term, cx);
                cx.send(from, Ballot::Vote { term });
            }
            Ballot::Ask { .. } => {}
            Ballot::Vote { term } => self.leads = Some(term),
        }
    }

    fn request(&mut self, id: RequestId, _: Request, cx: &mut Cx) {
        static SERIAL: AtomicU64 = AtomicU64::new(1);
        let (term, me) = (self.voted_in + 1, cx.me().peer());
        self.vote_in(term, cx);
        let serial = if self.flaw == Flaw::Unseeded { SERIAL.fetch_add(1, Relaxed) } else { 0 };
        // A run's digest covers which messages arrive and when, but not what they say.
        if serial % 3 == 1 {
            cx.send(cx.me(), Ballot::Ask { term, serial });
        }
        for other in (0..PEERS).map(PeerId).filter(|other| *other != me) {
            cx.send(Address::new(other, 0), Ballot::Ask { term, serial });
        }
        cx.finish(id, Ok(Reply::to::<Stand>(())));
    }

    fn view(&self) -> View {
        View { leads: self.leads }
    }
}

fn election(flaw: Flaw) -> Scenario {
    let mut leaders = BTreeMap::new();
    let one_leader = move |views: &[(PeerId, View)]| {
        for (peer, term) in views.iter().filter_map(|(peer, view)| Some((*peer, view.leads?))) {
            let first = *leaders.entry(term).or_insert(peer);
            if first != peer {
                return Err(format!("peers {first} and {peer} both led term {term}"));
            }
        }
        Ok(())
    };
    let overlay = Overlay::custom::<Voter>("election", flaw)
        .heartbeat(SECOND)
        .operation(|_| Stand)
        .invariant(SAFETY, one_leader)
        .bounds(Bounds::default().peers(PEERS..=PEERS).faults(&[FaultKind::Reboot]));
    Scenario::default().overlay(overlay).peers(PEERS)
}

fn safety(report: &Report) -> &Check {
    report.checks().iter().find(|check| check.name == SAFETY).expect("it is listed")
}

/// Peer 0 wins the first term at 11 s. All reboot, and peer 2 stands at 15 s.
fn rerun(flaw: Flaw, seed: u64) -> Result<Scenario, nicecube::Error> {
    let scenario = election(flaw).seed(seed).set("network.latency", "10ms")?;
    Ok(scenario
        .warmup(10 * SECOND)
        .duration(20 * SECOND)
        .event(11 * SECOND, Event::call(0, &Stand)?)
        .event(12 * SECOND, Event::restart([0, 1, 2], SECOND).keep())
        .event(15 * SECOND, Event::call(2, &Stand)?))
}

fn stable(scenario: Scenario) -> Scenario {
    scenario.set("network.stable_addresses", "true").unwrap()
}

#[test]
fn a_broken_invariant_names_its_moment_and_its_message() -> Outcome {
    let reports = (0..8).map(|seed| stable(rerun(Flaw::UnsyncedVote, seed)?).run());
    let reports = reports.collect::<Result<Vec<_>, _>>()?;
    let broken = reports.iter().map(safety).find(|check| !check.ok).expect("a vote is forgotten");
    let expected = "peers 0 and 2 both led term 1, at 15.020 s, when peer 2 had handled a `vote`";
    assert!(broken.detail.starts_with(expected), "{}", broken.detail);
    Ok(())
}

#[test]
fn a_vote_that_is_synced_outlasts_every_reboot() -> Outcome {
    for seed in 0..8 {
        let report = stable(rerun(Flaw::None, seed)?).run()?;
        assert!(report.ok() && safety(&report).judged > Some(10), "{report}");
    }
    Ok(())
}

#[test]
fn mail_to_an_earlier_life_arrives_only_at_a_stable_address() -> Outcome {
    let dead = |scenario: Scenario| scenario.run()?.figure("messages.dropped.dead");
    assert_eq!(dead(rerun(Flaw::None, 1)?)?, 2.0);
    assert_eq!(dead(stable(rerun(Flaw::None, 1)?))?, 0.0);
    Ok(())
}

#[test]
fn an_overlay_that_tells_lives_apart_by_address_refuses_stable_ones() {
    assert_refused(stable(Scenario::default()).run(), &["stable_addresses", "nice"]);
}

#[test]
fn the_hunt_breaks_an_invariant_with_reboots_alone_and_only_if_there_is_a_bug() -> Outcome {
    let hunt = |flaw| Hunt::new(stable(election(flaw))).seeds(0..40).first_failure();
    let failure = hunt(Flaw::UnsyncedVote)?.expect("it is found");
    assert_eq!(failure.check.name, SAFETY);
    let text = failure.to_string();
    assert!(text.matches("[[event]]").count() <= 2 && !text.contains("does not replay"), "{text}");
    assert!(hunt(Flaw::None)?.is_none());
    Ok(())
}

#[test]
fn a_protocol_that_ignores_the_seed_is_told_where_two_plays_differ() -> Outcome {
    let scenario = rerun(Flaw::Unseeded, 1)?.expect("messages.sent == 0")?;
    let text = scenario.shrink()?.expect("it sends messages").to_string();
    assert!(text.contains("does not replay") && text.contains("differ at message 1:"), "{text}");
    Ok(())
}

#[test]
fn copies_and_jitter_make_mail_late_by_up_to_their_bound() -> Outcome {
    let lags = |fault: Event, field: &str| {
        let mut scenario = election(Flaw::None).set("network.latency", "10ms")?;
        scenario = scenario.warmup(10 * SECOND).event(10 * SECOND, fault);
        for second in 11..31 {
            scenario = scenario.event(second * SECOND, Event::call(0, &Stand)?);
        }
        let trace = crate::Output::of(&scenario.trace(10 * SECOND..31 * SECOND))?;
        let lag = |line: &str| {
            let message: serde_json::Value = serde_json::from_str(line).unwrap();
            let seconds = message[field].as_f64().unwrap() - message["sent"].as_f64().unwrap();
            Duration::from_secs_f64(seconds)
        };
        let mut lags = Vec::from_iter(trace.file("trace.jsonl").lines().map(lag));
        lags.sort();
        Ok::<_, nicecube::Error>(lags)
    };
    let (by, span) = (40 * SECOND, 30 * SECOND);
    for lags in
        [lags(Event::duplicate(1.0, by, span), "again")?, lags(Event::jitter(by, span), "arrived")?]
    {
        let (least, most) = (lags[0], lags[lags.len() - 1]);
        assert!(least < by / 4 && most > by * 3 / 4 && most < by + SECOND, "{lags:?}");
    }
    Ok(())
}
