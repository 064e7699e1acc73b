//! Each bug is real: a scripted scenario fails a check with it, and passes them all without it.
//!
//! In the scripts a message takes 10 ms, and the peers start at even steps within the first second.
//! On `paxos`, peer 0 leads from 3 s on, and peer 1 takes over about 3 s after it falls silent.

use super::{NO_BUG, scenario, targets};
use nicecube::Report;

fn run(protocol: &str, bug: &str, toml: &str) -> Report {
    scenario(protocol, bug, toml).unwrap().threads(1).run().unwrap()
}

#[track_caller]
fn shows(name: &str, check: &str, script: &str) {
    let (protocol, bug) = name.split_once('.').unwrap();
    let times = "warmup = '2s'\nduration = '90s'\nsettle = '48s'\nnetwork.latency = '10ms'";
    let toml = format!("{times}\n{script}");
    let correct = run(protocol, NO_BUG, &toml);
    assert!(correct.ok(), "without the bug:\n{correct}");
    let buggy = run(protocol, bug, &toml);
    let has_failed = buggy.checks().iter().any(|made| made.name == check && !made.ok);
    assert!(has_failed, "`{check}` held with the bug:\n{buggy}");
}

#[test]
fn no_bug_shows_on_a_calm_network() {
    for (protocol, bug) in targets() {
        for peers in 3..=5 {
            let toml = format!(
                "peers = {peers}\nwarmup = '12s'\nduration = '30s'\nsettle = '48s'
                workload = {{ keys = 5, rate = 10, mix = {{ get = 1, put = 1, delete = 1 }} }}"
            );
            let report = run(protocol, bug, &toml);
            assert!(report.ok(), "{protocol}.{bug}:\n{report}");
        }
    }
}

/// Random numbers that a seed fixes.
struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = xxhash_rust::xxh3::xxh3_64(&self.0.to_le_bytes());
        self.0 % limit
    }

    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

/// Long partitions, late and repeated messages, and reboots of one, some or all of the peers.
fn storm(seed: u64, peers: u64) -> String {
    let mut dice = Dice(seed);
    let mut toml = format!(
        "seed = {seed}\npeers = {peers}\nwarmup = '8s'\nduration = '200s'\nsettle = '48s'
        network = {{ loss = 0.05, duplicate = 0.2, jitter = '{}ms' }}
        workload = {{ keys = {}, rate = 10, mix = {{ get = 1, put = 1, delete = 1 }} }}\n",
        dice.one_of(&[0, 200, 3000]),
        dice.one_of(&[5, 200]),
    );
    for _ in 0..30 {
        let at = 8_000 + dice.below(200_000);
        let lasts = dice.one_of(&[20, 500, 5_000, 15_000, 100_000]).min(208_000 - at);
        let some = dice.one_of(&["'30%'", "'50%'"]);
        let (fault, peers) = dice.one_of(&[
            ("do = 'restart'\nkeep = true", some),
            ("do = 'restart'\nkeep = true", "'100%'"),
            ("do = 'partition'", some),
            ("do = 'partition'\none_way = true", some),
            ("do = 'pause'", some),
            ("do = 'hold'", some),
            ("do = 'delay'\nby = '90s'", some),
        ]);
        let lasts = if peers == "'100%'" { lasts.min(500) } else { lasts };
        toml += &format!("[[event]]\nat = '{at}ms'\nfor = '{lasts}ms'\npeers = {peers}\n{fault}\n");
    }
    toml
}

#[test]
fn the_correct_protocols_survive_storms() {
    for (protocol, most_peers) in [("register", 5), ("paxos", 5), ("gossip", 12)] {
        for seed in 0..3 {
            let report = run(protocol, NO_BUG, &storm(seed, most_peers - seed));
            assert!(report.ok(), "{protocol}, seed {seed}:\n{report}");
        }
    }
}

#[test]
fn a_peer_that_is_cut_off_becomes_its_own_quorum() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [0], for = '20s' },
            { at = '25s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '26s', do = 'get', peer = 1, key = 'k' },
        ]";
    shows("register.quorum_of_live", "linearizable", script);
}

#[test]
fn a_value_that_was_read_but_not_written_back_is_missed_by_the_next_get() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'loss', rate = 1.0, messages = ['store'], for = '5s' },
            { at = '10.5s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '11s', do = 'get', peer = 0, key = 'k' },
            { at = '12s', do = 'partition', peers = [0], for = '3s' },
            { at = '13s', do = 'get', peer = 1, key = 'k' },
        ]";
    shows("register.no_write_back", "linearizable", script);
}

#[test]
fn duplicated_replies_make_a_quorum_of_a_minority() {
    let script = "peers = 5
        network.duplicate = 0.9
        event = [
            { at = '10s', do = 'partition', peers = [0, 1], for = '10s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '15s', do = 'get', peer = 3, key = 'k' },
        ]";
    shows("register.reply_counted_twice", "linearizable", script);
}

#[test]
fn a_put_that_starts_over_undoes_a_later_one() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'loss', rate = 1.0, messages = ['stored'], peers = [0], for = '1s' },
            { at = '10.1s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '10.3s', do = 'get', peer = 1, key = 'k' },
            { at = '10.5s', do = 'put', peer = 1, key = 'k', value = 'b' },
            { at = '13s', do = 'get', peer = 1, key = 'k' },
        ]";
    shows("register.retry_starts_over", "linearizable", script);
}

#[test]
fn a_power_cut_loses_a_put_that_was_acknowledged_before_it_was_saved() {
    let script = "peers = 3
        event = [
            { at = '10.1s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '10.2s', do = 'restart', peers = '100%', keep = true, for = '20ms' },
        ]";
    shows("register.ack_before_save", "linearizable", script);
}

#[test]
fn a_put_that_is_executed_again_undoes_a_later_one() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'loss', rate = 1.0, messages = ['chosen'], peers = [2], for = '2s' },
            { at = '10.1s', do = 'put', peer = 2, key = 'k', value = 'a' },
            { at = '10.3s', do = 'get', peer = 0, key = 'k' },
            { at = '10.5s', do = 'put', peer = 0, key = 'k', value = 'b' },
            { at = '13s', do = 'get', peer = 0, key = 'k' },
        ]";
    shows("paxos.executed_twice", "linearizable", script);
}

/// Peer 0 accepts `a` alone while the others choose `b`. It then leads again, with peer 2's vote.
#[test]
fn a_returning_leader_prefers_its_own_command_to_the_chosen_one() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [0], for = '10s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '16s', do = 'put', peer = 1, key = 'k', value = 'b' },
            { at = '20s', do = 'partition', peers = [0], from = [1], for = '10s' },
        ]";
    shows("paxos.first_report_wins", "agreement", script);
}

/// Peers 0 and 1 choose `a`, but only peer 0 knows. Peer 1 reboots and leads without it.
#[test]
fn a_reboot_forgets_a_command_that_was_chosen() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [2], for = '2s' },
            { at = '10s', do = 'loss', rate = 1.0, messages = ['chosen'], for = '2s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '12s', do = 'partition', peers = [0], for = '20s' },
            { at = '12s', do = 'restart', peers = [1], keep = true, for = '20ms' },
            { at = '25s', do = 'get', peer = 1, key = 'k' },
        ]";
    shows("paxos.accept_not_saved", "agreement", script);
}

/// Peer 2 elects peer 1 and reboots. It then accepts from each of the two leaders in turn.
#[test]
fn a_reboot_forgets_a_promise_and_lets_the_old_leader_choose() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [0], for = '10s' },
            { at = '19s', do = 'partition', peers = [1], for = '3s' },
            { at = '19.5s', do = 'restart', peers = [2], keep = true, for = '20ms' },
            { at = '21s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '22s', do = 'partition', peers = [0], for = '5s' },
            { at = '23s', do = 'put', peer = 1, key = 'k', value = 'b' },
        ]";
    shows("paxos.promise_not_saved", "agreement", script);
}

/// Peers 0 and 1 campaign in turn. Peer 2's first promise to peer 1 arrives in peer 1's third
/// campaign, and knows nothing of `a`, which was chosen in between.
#[test]
fn a_late_promise_elects_a_leader_that_misses_a_chosen_command() {
    let script = "peers = 3
        event = [
            { at = '9.5s', do = 'partition', peers = [0], from = [1], for = '20s' },
            { at = '10s', do = 'hold', messages = ['promise'], between = [1, 2], for = '10.5s' },
            { at = '15.5s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '20.6s', do = 'put', peer = 1, key = 'k', value = 'b' },
        ]";
    shows("paxos.old_promise_counted", "agreement", script);
}

/// Peer 4 misses peer 1's prepare, but helps peers 1 and 2 to choose `b`. The old leader then has
/// it accept `a` instead, and peers 0, 3 and 4 find no trace of `b`.
#[test]
fn an_old_leader_overwrites_a_command_that_was_accepted_in_a_higher_ballot() {
    let script = "peers = 5
        event = [
            { at = '10s', do = 'partition', peers = [0], for = '9.5s' },
            { at = '10s', do = 'loss', rate = 1.0, messages = ['prepare'], peers = [4], for = '9s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '15s', do = 'loss', rate = 1.0, messages = ['accept', 'chosen'], peers = [3], for = '4s' },
            { at = '16s', do = 'put', peer = 1, key = 'k', value = 'b' },
            { at = '19s', do = 'partition', peers = [1, 2], for = '16s' },
            { at = '19s', do = 'loss', rate = 1.0, messages = ['status'], peers = [0], for = '2s' },
        ]";
    shows("paxos.accept_keeps_promise", "agreement", script);
}

/// Peers 0 and 4 accept `a`, and peer 1 accepts `b` in a higher ballot. Peer 0 leads again and
/// proposes `b`, for which it counts peer 4's late acceptance of `a`. The other three choose `a`.
#[test]
fn a_late_acceptance_of_one_command_helps_to_choose_another() {
    let script = "peers = 5
        event = [
            { at = '10s', do = 'partition', peers = [0, 4], for = '10s' },
            { at = '10s', do = 'hold', messages = ['accepted'], peers = [4], for = '13.5s' },
            { at = '10s', do = 'loss', rate = 1.0, messages = ['accept'], peers = [2, 3], for = '14s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '16s', do = 'put', peer = 1, key = 'k', value = 'b' },
            { at = '20s', do = 'loss', rate = 1.0, messages = ['status'], peers = [1], for = '4s' },
            { at = '20s', do = 'loss', rate = 1.0, messages = ['prepare'], peers = [3, 4], for = '4s' },
            { at = '20s', do = 'loss', rate = 1.0, messages = ['accept'], peers = [4], for = '4s' },
            { at = '20s', do = 'loss', rate = 1.0, messages = ['chosen'], for = '4s' },
            { at = '24s', do = 'partition', peers = [0, 1], for = '16s' },
        ]";
    shows("paxos.old_accept_counted", "agreement", script);
}

#[test]
fn a_lost_push_is_never_repaired_once_the_next_has_arrived() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [2], for = '200ms' },
            { at = '10.1s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '10.3s', do = 'put', peer = 0, key = 'l', value = 'b' },
        ]";
    shows("gossip.gap_skipped", "convergence", script);
}

#[test]
fn a_write_after_a_reboot_is_taken_for_a_repeat() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '11s', do = 'restart', peers = [0], keep = true, for = '20ms' },
            { at = '12s', do = 'put', peer = 0, key = 'k', value = 'b' },
        ]";
    shows("gossip.sequence_restarts", "convergence", script);
}

/// Each peer writes once before the other and once after, so it does not matter whose clock lags.
#[test]
fn a_write_by_a_slow_clock_wins_only_at_its_writer() {
    let script = "peers = 3
        clocks.skew = '1h'
        event = [
            { at = '10s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '10s', do = 'put', peer = 1, key = 'l', value = 'b' },
            { at = '11s', do = 'put', peer = 1, key = 'k', value = 'c' },
            { at = '11s', do = 'put', peer = 0, key = 'l', value = 'd' },
        ]";
    shows("gossip.clock_trusted", "convergence", script);
}

#[test]
fn a_reboot_loses_a_repaired_key_for_good() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [2], for = '2s' },
            { at = '11s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '20s', do = 'restart', peers = [2], keep = true, for = '20ms' },
        ]";
    shows("gossip.repair_not_saved", "convergence", script);
}

#[test]
fn the_sides_of_a_long_partition_never_speak_again() {
    let script = "peers = 3
        event = [
            { at = '10s', do = 'partition', peers = [2], for = '35s' },
            { at = '50s', do = 'put', peer = 0, key = 'k', value = 'a' },
        ]";
    shows("gossip.silent_peer_dropped", "convergence", script);
}

#[test]
fn a_deleted_key_outlives_its_tombstone_behind_a_long_partition() {
    let script = "peers = 3
        event = [
            { at = '5s', do = 'put', peer = 0, key = 'k', value = 'a' },
            { at = '10s', do = 'partition', peers = [2], for = '70s' },
            { at = '11s', do = 'delete', peer = 0, key = 'k' },
        ]";
    shows("gossip.tombstone_expires", "convergence", script);
}
