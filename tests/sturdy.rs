//! The command keeps its results and its memory in hand, whatever happens round it.

mod desk;

use desk::Desk;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

const SMALL: &str = "peers = 12\nwarmup = '30s'\nduration = '1m'\nsettle = '2m'\nworkload = { keys = 20, rate = 20 }\n";

/// Starts a run that would take hours, and waits until it has begun to write its history.
fn endless_run(desk: &Desk) -> Child {
    let mut command = desk.command("run s.toml --set duration=300d --out o");
    let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let has_begun = || {
        let mut entries = desk.path("o").read_dir().into_iter().flatten();
        entries.any(|entry| entry.unwrap().path().join("history.jsonl").exists())
    };
    while !has_begun() {
        std::thread::sleep(Duration::from_millis(10));
    }
    child
}

/// Plays the command under limits that a shell sets, and returns its status, output and errors.
fn limited(desk: &Desk, limits: &str, arguments: &str) -> (Option<i32>, String, String) {
    let script = format!("{limits}; exec \"$0\" {arguments}");
    let mut shell = Command::new("sh");
    let done = shell
        .args(["-c", &script, env!("CARGO_BIN_EXE_nicecube")])
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    let [said, warned] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (done.status.code(), said, warned)
}

#[test]
fn a_second_run_is_kept_out_of_a_folder_and_sigterm_leaves_whole_files() {
    let desk = Desk::with(SMALL);
    let mut first = endless_run(&desk);
    let second = desk.command("run s.toml --out o").output().unwrap();
    for _ in 0..2 {
        Command::new("sh").args(["-c", &format!("kill -TERM {}", first.id())]).status().unwrap();
    }
    assert_eq!((first.wait().unwrap().code(), second.status.code()), (Some(130), Some(2)));
    assert!(String::from_utf8_lossy(&second.stderr).contains("another command is writing"));
    assert_eq!(desk.json("o/report.json")["ok"], false);
    let mut names = desk.path("o").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert!(names.all(|name| !name.to_string_lossy().starts_with('.')));
}

#[test]
fn a_full_disk_hides_no_verdict() {
    let desk = Desk::with(SMALL);
    for (arguments, result) in
        [("run s.toml", "nothing lost"), ("compare s.toml --overlays nice,chord", "chord")]
    {
        let (status, said, warned) = limited(&desk, "ulimit -f 1", &format!("{arguments} --out o"));
        assert!(
            status == Some(2) && said.contains(result) && warned.contains("too large"),
            "{said}{warned}"
        );
    }
}

#[test]
fn the_shards_of_a_hunt_merge_into_the_whole() {
    let desk = Desk::with("peers = 5\noverlay = 'flood'\nexpect = ['seed < 2']");
    let hunt = "chaos s.toml --seeds 0..3";
    desk.run(&format!("{hunt} --out whole"), 1);
    for (shard, status) in [(1, 0), (2, 0), (3, 1), (4, 0)] {
        desk.run(&format!("{hunt} --shard {shard}/4 --out {shard}"), status);
    }
    let (said, warned) = desk.run("merge 1 2 3 4 1 --out all", 1);
    assert!(said.contains("1 of 3 seeds failed") && !said.contains("partial"), "{said}");
    assert!(
        warned.contains("4: this shard has no finished seed") && warned.contains("twice"),
        "{warned}"
    );
    let [whole, all] = ["whole", "all"].map(|folder| {
        let mut summary = desk.json(&format!("{folder}/summary.json"));
        summary.as_object_mut().unwrap().remove("part");
        summary
    });
    assert_eq!((all, desk.read("all/seed-2.toml")), (whole, desk.read("3/seed-2.toml")));
    assert!(desk.run("merge all 1", 1).0.contains("1 of 3 seeds failed"));
    assert!(desk.run("merge 1 all", 2).1.contains("some of its shards"));
    assert!(desk.run("merge 1 2", 0).0.contains("partial"));
    assert!(desk.run("merge 1 whole", 2).1.contains("another hunt"));
}

#[test]
fn a_trace_is_in_order_though_a_paused_peer_holds_some_of_it_up() {
    let desk = Desk::with(&format!(
        "{SMALL}event = [{{ at = '35s', do = 'pause', peers = [1], for = '40s' }}]"
    ));
    desk.run("run s.toml --out o --trace 30s..90s", 0);
    let trace = desk.lines("o/trace.jsonl");
    assert!((1..).zip(&trace).all(|(id, message)| message["id"] == id));
    assert!(trace.iter().any(|it| it["to"] == 1
        && it["sent"].as_f64() < Some(40.0)
        && it["arrived"].as_f64() >= Some(75.0)));
}

#[test]
fn a_peer_with_a_high_number_works_like_any_other() {
    let events = "event = [{ at = '31s', do = 'join', peer = 10000000 }, { at = '50s', do = 'restart', peers = [10000000], for = '1s' }]";
    let desk = Desk::with(&format!("{SMALL}{events}"));
    let [one, two] = [1, 2].map(|threads| desk.report(&format!("s.toml --threads {threads}")));
    assert!(one["ok"] == true && one["peers"] == 13 && one["digest"] == two["digest"], "{one:#}");
}

#[test]
fn a_merge_of_nothing_or_of_unlike_sweeps_does_not_pass_in_silence() {
    let desk = Desk::with(SMALL);
    let sweep = "compare s.toml --overlays chord";
    desk.run(&format!("{sweep} --seeds 0..2 --shard 1/2 --out a"), 0);
    desk.run(&format!("{sweep} --seeds 2..4 --shard 2/2 --out b"), 0);
    desk.run(&format!("{sweep} --seeds 0..2 --shard 3/3 --out none"), 0);
    assert!(desk.run("merge a b", 0).1.contains("different commands"));
    assert!(desk.run("merge a none", 0).1.contains("none: this shard has no finished run"));
    assert!(desk.run("merge none", 2).1.contains("no finished run"));
}
