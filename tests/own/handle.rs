//! Requests from many tasks at once.

use crate::tally::{Add, Tally, Total, View, add};
use crate::{Outcome, SECOND};
use futures::executor::block_on;
use futures::future::try_join_all;
use futures::{FutureExt, future};
use nicecube::{Clock, Cluster, Error, Handle, Hypercube, Nice, Overlay, RequestError, Span};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

const MILLISECOND: Duration = Duration::from_millis(1);

fn cluster(overlay: impl Into<Overlay>, clock: Clock) -> Result<Cluster, Error> {
    Cluster::builder().overlay(overlay).peers(4).latency(MILLISECOND).clock(clock).build()
}

fn tally(clock: Clock) -> Result<Cluster, Error> {
    cluster(Tally { period: Span(20 * MILLISECOND), ..Tally::default() }.describe(), clock)
}

fn with_memo(memo: &str) -> Add {
    Add { amount: 1, memo: Some(memo.to_owned()) }
}

/// 32 tasks add 1 each, 20 times.
async fn add_from_many_tasks(handle: &Handle) -> Outcome {
    let task = |number: u32| {
        let handle = handle.clone();
        tokio::spawn(async move {
            for _ in 0..20 {
                handle.call(number % 4, add(1)).await?;
            }
            Ok(())
        })
    };
    try_join_all((0..32).map(task)).await.unwrap().into_iter().collect()
}

fn assert_all_count(cluster: &mut Cluster, total: u64) -> Outcome {
    cluster.settle()?;
    assert!(cluster.views::<View>()?.iter().all(|(_, view)| view.total == total));
    assert_eq!(cluster.counts()["adds"], total);
    Ok(())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn tasks_share_a_cluster_by_either_clock() -> Outcome {
    for clock in [Clock::Virtual, Clock::Real] {
        let mut cluster = tally(clock)?;
        add_from_many_tasks(&cluster.handle()).await?;
        assert_all_count(&mut cluster, 640)?;
    }
    Ok(())
}

/// The owner's `advance` lasts ten minutes unless a peer panics, and one does only after the tasks are
/// done. So tasks that waited for the owner would find it finished.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn no_task_waits_for_the_owners_advance() -> Outcome {
    let mut cluster = tally(Clock::Real)?;
    let (handle, has_begun) = (cluster.handle(), Arc::new(AtomicBool::new(false)));
    let owner = std::thread::spawn({
        let has_begun = Arc::clone(&has_begun);
        move || {
            has_begun.store(true, SeqCst);
            cluster.advance(600 * SECOND)
        }
    });
    while !has_begun.load(SeqCst) {
        handle.call(0, Total).await?;
    }
    add_from_many_tasks(&handle).await?;
    assert!(!owner.is_finished());

    let fatal = handle.call(0, with_memo("panic")).await;
    assert!(matches!(fatal, Err(Error::Request(RequestError::Panicked(_)))), "{fatal:?}");
    assert!(matches!(owner.join().unwrap(), Err(Error::Panicked { .. })));
    Ok(())
}

#[test]
fn its_requests_are_judged() -> Outcome {
    for clock in [Clock::Virtual, Clock::Real] {
        let mut cluster = cluster(Nice::default().heartbeat(SECOND / 2), clock)?;
        let handle = cluster.handle();
        block_on(async {
            handle.put(0, "kept", "value").await?;
            handle.put(1, "gone", "value").await?;
            handle.delete(2, "gone").await?;
            let read = handle.request(3, nicecube::Request::QuorumGet("kept".into())).await?;
            assert_eq!(read.value.as_deref(), Some(&b"value"[..]));
            handle.get(3, "never put").await.map(|value| assert_eq!(value, None))
        })?;
        cluster.settle()?;
        let checks = cluster.check()?;
        let check = |name| checks.iter().find(|check| check.name == name).unwrap();
        assert!(check("reads").detail.starts_with("1 value read"), "{checks:?}");
        // By the real clock the peers' copies cannot be seen at one instant, so a look proves no loss.
        let sought = if clock == Clock::Virtual { 2 } else { 0 };
        let durable = check("nothing lost");
        assert_eq!((durable.judged, durable.of), (Some(sought), Some(2)), "{checks:?}");
    }
    Ok(())
}

#[test]
fn it_makes_casts_and_collects_their_answers() -> Outcome {
    let (cube, concepts) = (Hypercube::default(), nicecube::Concepts::default());
    let (cube, concepts) = (cluster(cube, Clock::Virtual)?, cluster(concepts, Clock::Virtual)?);
    let (cube, concepts) = (cube.handle(), concepts.handle());
    block_on(async {
        cube.publish(2, "a map of Lisbon").await?;
        cube.broadcast(0, "hello").await?;
        assert_eq!(cube.search(0, "Lisbon", 8).await?[0].from, 2.into());
        assert_eq!(concepts.query(0, "Food or not Food").await?.len(), 4);
        let unknown = concepts.query(0, "Dragons").await;
        assert!(matches!(unknown, Err(Error::Request(RequestError::Invalid(_)))));
        Ok(())
    })
}

fn is_gone<T>(result: Result<T, Error>) -> bool {
    matches!(result, Err(Error::Request(RequestError::PeerGone)))
}

#[test]
fn it_follows_peers_as_they_come_and_go() -> Outcome {
    for clock in [Clock::Virtual, Clock::Real] {
        let mut cluster = tally(clock)?;
        let handle = cluster.handle();
        cluster.crash(1)?;
        cluster.restart(2, 10 * MILLISECOND)?;
        let newcomer = cluster.join(nicecube::Newcomer::default())?;
        cluster.settle()?;
        assert!(
            is_gone(block_on(handle.call(1, Total))) && is_gone(block_on(handle.call(99, Total)))
        );
        block_on(future::try_join(handle.call(2, Total), handle.call(newcomer, Total)))?;
        let unserved = block_on(handle.get(0, "key"));
        assert!(matches!(unserved, Err(Error::Request(RequestError::Unsupported))));
    }
    Ok(())
}

#[test]
fn requests_fail_once_the_cluster_is_dropped() -> Outcome {
    for clock in [Clock::Virtual, Clock::Real] {
        let handle = tally(clock)?.handle();
        assert!(is_gone(block_on(handle.call(0, Total))), "{clock:?}");
    }
    Ok(())
}

#[test]
fn a_request_under_way_ends_when_the_cluster_is_dropped() -> Outcome {
    let cluster = tally(Clock::Real)?;
    let handle = cluster.handle();
    let mut unanswered = Box::pin(handle.call(0, with_memo("ignore")));
    assert!((&mut unanswered).now_or_never().is_none());
    drop(cluster);
    assert!(is_gone(block_on(unanswered)));
    Ok(())
}
