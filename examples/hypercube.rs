//! Broadcasts over a hypercube and searches it, then measures what its joins and leaves cost.
//!
//! Give the numbers of peers as arguments: `cargo run --release --example hypercube -- 100 1000`.

use nicecube::{Cluster, Error, Hypercube, Newcomer};
use std::time::Duration;

const CHANGES: u32 = 20;

fn main() -> Result<(), Error> {
    let mut cluster = Cluster::builder().overlay(Hypercube::default()).peers(64).build()?;
    let spread = cluster.broadcast(0, "hello")?;
    println!(
        "{} peers reached by {} messages in {} hops",
        spread.delivered.len(),
        spread.messages,
        spread.hops
    );

    cluster.publish(17, "a map of Lisbon")?;
    for answer in cluster.search(3, "Lisbon", 8)?.answers {
        println!("peer {} has {:?}", answer.from, String::from_utf8_lossy(&answer.items[0]));
    }
    let sizes: Vec<u32> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    if sizes.is_empty() { costs(100) } else { sizes.into_iter().try_for_each(costs) }
}

/// Heartbeats are made so rare that upkeep can be measured between them and taken away.
fn costs(peers: u32) -> Result<(), Error> {
    let cube = Hypercube::default().heartbeat(Duration::from_secs(600));
    let mut cluster =
        Cluster::builder().overlay(cube).peers(peers).latency(Duration::from_millis(1)).build()?;
    cluster.advance(Duration::from_secs(600 * 20))?;
    let mut each = |change: &dyn Fn(&mut Cluster, u32) -> Result<(), Error>| {
        let before: u64 = cluster.messages().values().sum();
        for nth in 0..CHANGES {
            change(&mut cluster, nth)?;
            cluster.advance(Duration::from_millis(100))?;
        }
        Ok::<_, Error>(
            (cluster.messages().values().sum::<u64>() - before) as f64 / f64::from(CHANGES),
        )
    };
    let upkeep = each(&|_, _| Ok(()))?;
    let join = each(&|cluster, _| cluster.join(Newcomer::default()).map(drop))? - upkeep;
    let leave = each(&|cluster, nth| cluster.leave(nth * (peers / CHANGES).max(1)))? - upkeep;
    println!("{peers} peers: {join:.0} messages for a join, {leave:.0} for a leave");
    Ok(())
}
