//! Bandwidth, bursts, clocks and disks: that they act as stated, and that the overlays live with them.

mod common;

use common::*;
use nicecube::{Clock, Cluster, ClusterBuilder, Fate, Fault, Flood, Nice, Read, Request, Scenario};
use std::time::Duration;

/// When each of five messages of a megabit, all sent at once, arrived.
fn arrivals(builder: ClusterBuilder) -> Vec<Option<f64>> {
    let builder = builder.overlay(Flood::default()).peers(2).latency(Duration::from_millis(10));
    let mut cluster = builder.build().unwrap();
    cluster.start_trace();
    let start = cluster.now();
    (0..5).for_each(|_| drop(cluster.submit(0, Request::Broadcast(vec![1; 125_000].into()))));
    cluster.advance(seconds(8)).unwrap();
    let casts = cluster.trace().into_iter().filter(|message| message.kind == "broadcast");
    let arrival = |cast: nicecube::Traced| {
        assert!([Fate::Delivered, Fate::Queue].contains(&cast.fate));
        let at = cast.arrived.filter(|_| cast.fate == Fate::Delivered)?;
        Some(((at - start).as_secs_f64() * 10.0).round() / 10.0)
    };
    casts.map(arrival).collect()
}

#[test]
fn each_direction_takes_its_time_and_drops_what_would_wait_too_long() {
    for [up, down] in [[1_000_000, 1_000_000_000], [1_000_000_000, 1_000_000]] {
        let builder = Cluster::builder().bandwidth(up, down).queue(Duration::from_millis(2500));
        assert_eq!(arrivals(builder), [Some(1.0), Some(2.0), Some(3.0), None, None]);
    }
}

#[test]
fn the_real_clock_has_bandwidth_too() {
    let nice = Nice::default().heartbeat(Duration::from_millis(500)).replicas(2);
    let builder = Cluster::builder().overlay(nice).peers(2).latency(Duration::from_millis(1));
    let mut cluster = builder.clock(Clock::Real).bandwidth(1_000_000, 1_000_000).build().unwrap();
    let start = cluster.now();
    cluster.put(0, "key", vec![1; 12_500]).unwrap();
    // Its fragments cross the uplink and the downlink at the same time.
    assert!(cluster.now() - start >= Duration::from_millis(100));
}

#[test]
fn a_report_tells_how_busy_the_links_were() {
    let text =
        "peers = 20\nduration = '1m'\nworkload = { keys = 20, rate = 5, value_size = '16KiB' }";
    assert!(passes(&scenario(text)).figure("load.uplinks.mean_use").is_err());
    let report = passes(&scenario(&format!("{text}\nnetwork.bandwidth = {{ up = '1Mbit' }}")));
    let figure = |name| report.figure(&format!("load.uplinks.{name}")).unwrap();
    assert!(0.03 < figure("mean_use") && figure("mean_use") < figure("max_use"), "{report}");
    assert!(0.0 < figure("mean_queue_ms") && figure("max_queue_ms") <= 1000.0, "{report}");
    assert!(report.figure("load.downlinks.mean_use").is_err());
}

#[test]
fn a_mass_crash_on_thin_links_does_not_snowball() {
    let report = passes(&scenario(
        "peers = 60\nduration = '3m'\nnetwork.bandwidth = { up = '512kbit', down = '4Mbit' }
        workload = { keys = 300, rate = 2, value_size = '16KiB' }
        event = [{ at = '130s', do = 'crash', peers = '30%' }]",
    ));
    assert_eq!(report.figure("counts.false_evictions").unwrap(), 0.0, "{report}");
}

#[test]
fn a_loss_in_bursts_takes_runs_of_messages() {
    let changes = |fault: Fault| {
        let mut cluster = cluster(Flood::default().heartbeat(Duration::from_millis(100)), 2);
        cluster.start_trace();
        cluster.inject(fault, seconds(100)).unwrap();
        cluster.advance(seconds(100)).unwrap();
        let fates =
            Vec::from_iter(cluster.trace().into_iter().map(|message| message.fate == Fate::Loss));
        let lost = fates.iter().filter(|is_lost| **is_lost).count() as f64;
        fates.windows(2).filter(|pair| *pair == [true, false]).count() as f64 / lost
    };
    assert!(changes(Fault::loss(0.1)) > 0.8);
    assert!(changes(Fault::loss(0.1).in_bursts(seconds(1))) < 0.3);
}

#[test]
fn the_later_of_two_writes_wins_whatever_the_clocks_say() {
    let builder = Cluster::builder().overlay(Nice::default().read(Read::Quorum)).peers(40);
    let builder = builder.latency(Duration::from_millis(1)).clocks(seconds(3600), 0.05);
    let mut cluster = builder.build().unwrap();
    for peer in (0..40).cycle().take(120) {
        cluster.advance(seconds(1)).unwrap();
        cluster.put(39 - peer, "key", "earlier").unwrap();
        cluster.put(peer, "key", "later").unwrap();
        assert_eq!(cluster.get(7, "key").unwrap().as_deref(), Some(&b"later"[..]));
    }
    assert!(count(&cluster, "writes_repeated") > 0);
}

#[test]
fn casts_from_slow_clocks_are_not_taken_for_old_ones() {
    for overlay in ["nice", "hypercube", "flood"] {
        let report = passes(&scenario(&format!(
            "overlay = '{overlay}'\npeers = 20\nduration = '8m'\nclocks = {{ skew = '1h', drift = '1%' }}
            workload = {{ keys = 1, rate = 0.2, mix = {{ broadcast = 1 }} }}"
        )));
        assert_eq!(report.figure("ops.broadcast.incomplete").unwrap(), 0.0, "{report}");
    }
}

#[test]
fn a_power_cut_loses_only_what_was_not_on_a_disk() {
    let lost = |overlay: &str, keep: bool| {
        let cut = format!(
            "{{ at = '130s', do = 'restart', peers = '100%', for = '30s', keep = {keep} }}"
        );
        let text = format!("overlay = '{overlay}'\npeers = 20\nduration = '1m'\nevent = [{cut}]");
        let report = passes(&scenario(&format!(
            "{text}\nworkload = {{ keys = 50, rate = 1, mix = {{ get = 1 }} }}"
        )));
        report.figure("counts.keys_lost").unwrap()
    };
    assert_eq!([lost("nice", true), lost("nice", false), lost("pastry", true)], [0.0, 50.0, 50.0]);
}

#[test]
fn an_old_disk_revives_no_deleted_key() {
    let mut cluster = Cluster::builder().peers(3).disks().build().unwrap();
    cluster.put(0, "key", "value").unwrap();
    cluster.advance(seconds(1)).unwrap();
    cluster.reboot(2, seconds(600)).unwrap();
    cluster.delete(0, "key").unwrap();
    cluster.advance(seconds(660)).unwrap();
    cluster.settle().unwrap();
    assert_eq!(cluster.get(2, "key").unwrap(), None);
    assert!(Cluster::builder().build().unwrap().reboot(0, seconds(1)).is_err());
}

#[test]
fn a_seed_fixes_the_run_at_any_thread_count() {
    let all = scenario(
        "peers = 30\nduration = '1m'\nclocks = { skew = '10s', drift = '1%' }
        network = { bandwidth = '256kbit', loss = 0.05, burst = '1s' }
        workload = { keys = 50, rate = 10, value_size = '2KiB', zipf = 0.8 }
        event = [{ at = '130s', do = 'restart', peers = '30%', for = '5s', keep = true }]",
    );
    let [one, three] = [1, 3].map(|threads| all.clone().threads(threads).run().unwrap());
    assert_eq!(one.digest(), three.digest());
    let saved: Scenario = all.to_toml().unwrap().parse().unwrap();
    assert_eq!(saved.run().unwrap().digest(), one.digest());
}

#[test]
fn a_wrong_rate_size_or_drift_is_refused_by_its_key() {
    for (text, cause) in [
        ("network.bandwidth = 1000000", "like \"256kbit\""),
        ("network.bandwidth = { up = '1MB/s' }", "not a bandwidth"),
        ("network.bandwidth = { upp = '1Mbit' }", "upp"),
        ("workload.value_size = '2MiB'", "value_size"),
        ("workload.zipf = -1", "zipf"),
        ("clocks.drift = 1", "drift"),
        ("event = [{ at = '1s', do = 'crash', peers = [1], keep = true }]", "takes no `keep`"),
    ] {
        let error =
            text.parse::<Scenario>().and_then(|scenario| scenario.run()).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
