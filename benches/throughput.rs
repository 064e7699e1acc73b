//! Whole clusters under the virtual clock. Each benchmark leans on one hot path.

#[path = "throughput/rally.rs"]
mod rally;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use nicecube::{Cluster, Concepts, Hypercube, Mode, Nice, Overlay, Request, Scenario};
use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PEERS: u32 = 1000;

fn warm(overlay: impl Into<Overlay>, peers: u32, threads: usize) -> Cluster {
    let mut cluster =
        Cluster::builder().overlay(overlay).peers(peers).threads(threads).build().unwrap();
    cluster.advance(Duration::from_secs(120)).unwrap();
    cluster
}

/// The calendar, the mailboxes and the heartbeat handlers.
fn upkeep(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("one heartbeat period");
    for (peers, threads) in [(PEERS, 1), (10 * PEERS, 1), (10 * PEERS, 2)] {
        group.throughput(Throughput::Elements(peers.into())).sample_size(20);
        let mut cluster = None;
        group.bench_function(BenchmarkId::new(format!("{threads} threads"), peers), |bencher| {
            let cluster = cluster.get_or_insert_with(|| warm(Nice::default(), peers, threads));
            bencher.iter(|| cluster.advance(Duration::from_secs(5)).unwrap());
        });
    }
}

/// Routing, the store and the asker's books, with a request from every peer at once.
fn requests(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("requests");
    group.throughput(Throughput::Elements(PEERS.into())).sample_size(20);
    for mode in [Mode::Tuned, Mode::Paper] {
        let mut cluster = warm(Nice::default().mode(mode).cache(false), PEERS, 1);
        let mut all = |request: fn(String) -> Request| {
            let tickets = Vec::from_iter(
                (0..PEERS)
                    .map(|peer| cluster.submit(peer, request(format!("key-{}", peer * 7 % 500)))),
            );
            cluster.advance(Duration::from_secs(1)).unwrap();
            tickets.into_iter().for_each(|ticket| drop(ticket.wait().unwrap()));
        };
        group.bench_function(format!("put, {mode:?}"), |bencher| {
            bencher.iter(|| all(|key| Request::Put(key.into(), [0; 32].into())))
        });
        group.bench_function(format!("get, {mode:?}"), |bencher| {
            bencher.iter(|| all(|key| Request::Get(key.into())))
        });
    }
}

/// Reliable delivery, the fan-out of a cube, and query matching.
fn casts(criterion: &mut Criterion) {
    let (mut cube, mut town) =
        (warm(Hypercube::default(), PEERS, 1), warm(Concepts::default(), PEERS, 1));
    criterion.bench_function("broadcast", |bencher| {
        bencher.iter(|| cube.broadcast(0, "hello").unwrap())
    });
    criterion.bench_function("query", |bencher| {
        bencher.iter(|| town.query(0, "Food and not Shop").unwrap())
    });
}

/// Joins, splits, churn and checks together.
fn scenario(criterion: &mut Criterion) {
    let scenario = Scenario::builtin("steady-churn").unwrap();
    criterion
        .benchmark_group("scenario")
        .sample_size(10)
        .bench_function("steady-churn", |bencher| bencher.iter(|| scenario.run().unwrap()));
}

criterion_group!(benches, upkeep, requests, casts, scenario, rally::message);
criterion_main!(benches);
