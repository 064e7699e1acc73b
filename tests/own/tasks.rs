//! Peers that are written as async code.

use crate::{Outcome, SECOND};
use futures::future::LocalBoxFuture;
use nicecube::task::{self, Async, AsyncProtocol, Peer};
use nicecube::{Address, Arrival, Clock, Cluster, ClusterBuilder, Error, Fault, Message, Overlay};
use nicecube::{PeerId, Reply, RequestError, Scenario};
use serde::Serialize;
use std::collections::BTreeSet;
use std::future::pending;
use std::sync::Arc;

#[derive(Clone, Debug, Serialize)]
struct Number(u64);

impl Message for Number {
    fn kind(&self) -> &'static str {
        "number"
    }
}

/// Runs whatever a test gives it, and shows the numbers that it has noted.
#[derive(Default)]
struct Scripted(Vec<u64>);

type Me = Peer<Scripted>;
type Script = Box<dyn Fn(Me) -> LocalBoxFuture<'static, ()> + Send + Sync>;

impl AsyncProtocol for Scripted {
    type Settings = Script;
    type Message = Number;
    type View = Vec<u64>;

    async fn run(peer: Me, script: Arc<Script>, _: Arrival) {
        peer.joined();
        script(peer).await;
    }

    fn view(&self) -> Vec<u64> {
        self.0.clone()
    }
}

fn overlay<F: Future<Output = ()> + 'static>(
    script: impl Fn(Me) -> F + Copy + Send + Sync + 'static,
) -> Overlay {
    Overlay::custom::<Async<Scripted>>("scripted", Box::new(move |peer| Box::pin(script(peer))))
}

fn pair<F: Future<Output = ()> + 'static>(
    script: impl Fn(Me) -> F + Copy + Send + Sync + 'static,
) -> ClusterBuilder {
    Cluster::builder().overlay(overlay(script)).peers(2).latency(SECOND / 20)
}

fn note(peer: Me, number: u64) {
    peer.with(|it| it.0.push(number));
}

fn notes(cluster: &Cluster, peer: u32) -> Vec<u64> {
    let views = cluster.views::<Vec<u64>>().unwrap();
    views.into_iter().find(|(who, _)| *who == PeerId(peer)).expect("it is alive").1
}

/// The first life of the other peer of a pair.
fn other(peer: Me) -> Address {
    Address::new(PeerId(1 - peer.me().peer().0), 0)
}

/// Notes each number that comes, and answers with the next.
async fn echo(peer: Me) {
    loop {
        let (caller, Number(number)) = peer.recv().await;
        note(peer, number);
        peer.reply(caller, Number(number + 1));
    }
}

/// Serves a get by a call to the other peer.
async fn ask_the_other(peer: Me) {
    peer.serve(async move |_, _| {
        let call = task::timeout(SECOND, peer.call(other(peer), Number(6)));
        let Number(answer) = call.await.map_err(|_| RequestError::NoMajority)?;
        Ok(Reply::read(Some([answer as u8].into()), Vec::new()))
    });
    echo(peer).await;
}

/// The error of a pair that runs a faulty script.
fn complaint<F: Future<Output = ()> + 'static>(
    script: impl Fn(Me) -> F + Copy + Send + Sync + 'static,
) -> String {
    let run = || -> Result<_, Error> {
        let mut cluster = pair(script).threads(1).build()?;
        cluster.advance(10 * SECOND)?;
        cluster.check()
    };
    match run() {
        Err(error @ Error::Panicked { .. }) => error.to_string(),
        other => panic!("expected a panic, and got {other:?}"),
    }
}

#[test]
fn a_call_gets_its_reply_or_times_out_by_either_clock() -> Outcome {
    for clock in [Clock::Virtual, Clock::Real] {
        let mut cluster = pair(ask_the_other).clock(clock).build()?;
        assert_eq!(cluster.get(0, "key")?.as_deref(), Some(&[7][..]));
        cluster.start_fault(Fault::loss(1.0))?;
        assert!(matches!(cluster.get(0, "key"), Err(Error::Request(RequestError::NoMajority))));
    }
    Ok(())
}

#[test]
fn a_seed_fixes_a_rough_run_at_any_thread_count() -> Outcome {
    let gossip = overlay(async |peer: Me| {
        for _ in 0..3 {
            task::spawn(async move {
                loop {
                    let to = PeerId(rand::Rng::random_range(&mut task::rng(), 0..6));
                    let call = peer.call(Address::new(to, 0), Number(to.0.into()));
                    let _ = task::timeout(SECOND, call).await;
                    task::sleep(SECOND / 10).await;
                }
            });
        }
        echo(peer).await;
    });
    let toml = "peers = 6\nwarmup = '5s'\nduration = '20s'\nsettle = '5s'\nworkload.rate = 0
        network = { loss = 0.1, jitter = '30ms', duplicate = 0.1 }\nclocks = { skew = '1h', drift = 0.1 }
        event = [{ at = '8s', do = 'pause', peers = [1], for = '3s' },
                 { at = '9s', do = 'restart', peers = [2], for = '1s' }]";
    let scenario = toml.parse::<Scenario>()?.overlay(gossip);
    let digest = |seed, threads| -> Result<String, Error> {
        Ok(scenario.clone().seed(seed).threads(threads).run()?.digest().to_owned())
    };
    assert_eq!(digest(1, 1)?, digest(1, 3)?);
    assert_ne!(digest(1, 1)?, digest(2, 1)?);
    Ok(())
}

#[test]
fn the_seed_orders_tasks_that_are_ready_together() -> Outcome {
    let race = async |peer: Me| {
        for number in 0..3 {
            task::spawn(async move { note(peer, number) });
        }
        pending().await
    };
    let order = |seed| Ok(notes(&pair(race).seed(seed).threads(1).build()?, 0));
    let orders = (0..40).map(order).collect::<Result<BTreeSet<_>, Error>>()?;
    assert_eq!(orders.len(), 6);
    assert_eq!(order(5)?, order(5)?);
    Ok(())
}

#[test]
fn a_crash_drops_every_task_and_what_they_then_send_goes_nowhere() -> Outcome {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
    static DROPPED: AtomicU32 = AtomicU32::new(0);
    struct Farewell(Me);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.send(other(self.0), Number(99));
            DROPPED.fetch_add(1, Relaxed);
        }
    }
    let mut cluster = pair(async |peer: Me| {
        let farewell = Farewell(peer);
        task::spawn(async move { (pending::<()>().await, farewell) });
        echo(peer).await;
    })
    .build()?;
    cluster.crash(1)?;
    cluster.advance(SECOND)?;
    assert_eq!((DROPPED.load(Relaxed), notes(&cluster, 0)), (1, vec![]));
    Ok(())
}

#[test]
fn a_leaver_runs_on_until_its_first_task_returns() -> Outcome {
    let mut cluster = pair(async |peer: Me| {
        task::spawn(async move { note(peer, peer.recv().await.1.0) });
        peer.leaving().await;
        task::sleep(SECOND).await;
        peer.send(other(peer), Number(42));
    })
    .build()?;
    cluster.leave(1)?;
    cluster.advance(2 * SECOND)?;
    assert_eq!((cluster.peers(), notes(&cluster, 0)), (vec![PeerId(0)], vec![42]));
    Ok(())
}

#[test]
fn the_disk_outlasts_a_reboot_and_not_a_restart() -> Outcome {
    let count_lives = async |peer: Me| {
        let lives = peer.with_disk(|disk| {
            let lives = disk.get::<u64>("lives").unwrap_or(0) + 1;
            disk.put("lives", &lives);
            lives
        });
        note(peer, lives.expect("the run has disks"));
        pending().await
    };
    let mut cluster = pair(count_lives).disks().build()?;
    cluster.reboot(0, SECOND)?;
    cluster.restart(1, SECOND)?;
    cluster.advance(2 * SECOND)?;
    assert_eq!((notes(&cluster, 0), notes(&cluster, 1)), (vec![2], vec![1]));
    Ok(())
}

#[test]
fn an_interval_leaves_out_the_ticks_of_a_pause() -> Outcome {
    let mut cluster = pair(async |peer: Me| {
        let mut ticks = task::interval(SECOND);
        loop {
            ticks.tick().await;
            note(peer, 0);
        }
    })
    .build()?;
    let before = notes(&cluster, 1).len();
    cluster.pause(1, 20 * SECOND)?;
    cluster.advance(20 * SECOND + SECOND / 10)?;
    assert!((1..=2).contains(&(notes(&cluster, 1).len() - before)));
    assert!(notes(&cluster, 0).len() > 20);
    Ok(())
}

#[test]
fn a_trace_gives_a_call_as_the_cause_of_its_reply() -> Outcome {
    let mut cluster = pair(ask_the_other).build()?;
    cluster.start_trace();
    cluster.get(0, "key")?;
    let [call, reply] = &cluster.trace()[..] else { panic!("{:?}", cluster.trace()) };
    assert_eq!((call.kind, reply.cause), ("number", Some(call.id)));
    assert!(call.request.is_some() && reply.request == call.request);
    Ok(())
}

#[test]
fn an_invariant_sees_a_state_that_lasts_only_until_the_next_input() -> Outcome {
    let flicker = overlay(async |peer: Me| {
        task::sleep(7 * SECOND).await;
        note(peer, 1);
        task::sleep(SECOND / 10).await;
        peer.with(|it| it.0.clear());
        pending().await
    });
    let watched = flicker.invariant("blank", |views: &[(PeerId, Vec<u64>)]| {
        if views.iter().all(|(_, notes)| notes.is_empty()) { Ok(()) } else { Err("a note".into()) }
    });
    let report = crate::short("workload.rate = 0".parse()?).overlay(watched).run()?;
    assert!(report.checks().iter().any(|check| check.name == "blank" && !check.ok), "{report}");
    Ok(())
}

#[test]
fn a_panic_in_a_spawned_task_is_reported_with_its_place() {
    let said = complaint(async |_: Me| {
        task::spawn(async {
            task::sleep(SECOND).await;
            panic!("a planted bug");
        });
        pending().await
    });
    assert!(said.contains("a planted bug") && said.contains(file!()), "{said}");
}

#[test]
fn a_task_that_never_waits_is_an_error_that_names_it() {
    let said = complaint(async |_: Me| {
        task::spawn(async {
            loop {
                task::yield_now().await;
            }
        });
        pending().await
    });
    assert!(said.starts_with("peer 0 ") && said.contains("never stop waking"), "{said}");
    assert!(said.contains(&format!("spawned at {}", file!())), "{said}");
}

#[test]
fn tokios_own_timers_sockets_and_tasks_get_an_error_that_says_what_to_use() {
    let timer = complaint(async |_: Me| tokio::time::sleep(SECOND).await);
    assert!(timer.contains("Use `sleep`, `timeout` and `interval` of `nicecube::task`"), "{timer}");
    let socket = complaint(async |_: Me| drop(tokio::net::UdpSocket::bind("127.0.0.1:0").await));
    assert!(socket.contains("Use `send`, `recv` and `call`"), "{socket}");
    let spawn = complaint(async |_: Me| drop(tokio::spawn(pending::<()>())));
    assert!(spawn.contains("Use `nicecube::task::spawn`"), "{spawn}");
    let local = complaint(async |_: Me| drop(tokio::task::spawn_local(pending::<()>())));
    assert!(local.contains("`spawn_local`"), "{local}");
    let blocking = complaint(async |_: Me| drop(tokio::task::spawn_blocking(|| ())));
    assert!(blocking.contains("`spawn_blocking`"), "{blocking}");
}

#[test]
fn a_loop_that_hears_again_and_again_that_it_is_leaving_is_an_error() -> Outcome {
    let mut cluster = pair(async |peer: Me| {
        loop {
            peer.leaving().await;
        }
    })
    .build()?;
    let error = cluster.leave(1).and_then(|_| cluster.advance(SECOND)).unwrap_err();
    assert!(error.to_string().contains("never stop waking"), "{error}");
    Ok(())
}

#[test]
fn destructors_may_write_to_the_disk_in_a_crash_and_nothing_is_kept() -> Outcome {
    struct Flush(Me);
    impl Drop for Flush {
        fn drop(&mut self) {
            self.0.with_disk(|disk| disk.put("flushed", &1u64)).expect("the run has disks");
        }
    }
    let mut cluster = pair(async |peer: Me| {
        let _both = (Flush(peer), Flush(peer));
        note(peer, peer.with_disk(|disk| disk.get("flushed")).flatten().unwrap_or(0));
        pending().await
    })
    .disks()
    .build()?;
    cluster.reboot(0, SECOND)?;
    cluster.advance(2 * SECOND)?;
    assert_eq!(notes(&cluster, 0), [0]);
    Ok(())
}

#[test]
fn a_task_that_a_thread_wakes_is_an_error() {
    let said = complaint(async |_: Me| {
        let waker = std::future::poll_fn(|task| task.waker().clone().into()).await;
        std::thread::spawn(|| std::task::Waker::wake(waker)).join().unwrap();
        pending().await
    });
    assert!(said.contains("woken from outside the peer"), "{said}");
}
