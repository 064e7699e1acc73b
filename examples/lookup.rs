//! Stores a key, crashes a tenth of the peers on a lossy network, and reads the key back.

use nicecube::{Cluster, Fault, Group};
use std::time::Duration;

fn main() -> Result<(), nicecube::Error> {
    let mut cluster = Cluster::builder().peers(200).seed(7).build()?;
    cluster.put(3, "greeting", "hello")?;

    cluster.inject(Fault::loss(0.1), Duration::from_secs(120))?;
    for peer in cluster.select(Group::Share(0.1))? {
        cluster.crash(peer)?;
    }
    let value = cluster.get(cluster.peers()[0], "greeting")?.expect("a copy survives");
    println!("read {:?}", String::from_utf8_lossy(&value));
    cluster.settle()
}
