//! The command, run as a user runs it.

mod desk;

use desk::Desk;
use serde_json::Value;
use std::path::Path;
use std::process::{Command, Stdio};

const SMALL: &str =
    "peers = 20\nwarmup = '30s'\nduration = '1m'\nsettle = '2m'\n[workload]\nkeys = 20\nrate = 2\n";

#[test]
fn every_built_in_scenario_passes_and_prints_as_a_starting_point() {
    let desk = Desk::with("");
    let listing = desk.run("scenarios", 0).0;
    assert_eq!(listing.lines().count(), 10);
    for name in listing.lines().filter_map(|line| line.split_whitespace().next()) {
        desk.write("copy.toml", desk.run(&format!("scenarios {name}"), 0).0);
        assert!(
            desk.run("run copy.toml", 0).0.lines().last().unwrap().starts_with("Every check held")
        );
    }
}

#[test]
fn a_run_writes_its_files() {
    let desk = Desk::with(&format!(
        "{SMALL}[[event]]\nat = '40s'\ndo = 'restart'\npeers = [3, 99]\nfor = '5s'"
    ));
    assert!(desk.run("run s.toml --out o", 0).1.contains("peer 99 is not running"));
    let history = desk.lines("o/history.jsonl");
    let count = |op: &str| {
        history.iter().filter(|line| line["op"] == op && line["final"].is_null()).count()
    };
    assert_eq!([count("join"), count("crash"), count("get") + count("put")], [21, 1, 140]);
    assert_eq!(history.iter().filter(|line| line["final"] == true).count(), 20);
    assert_eq!(desk.json("o/state.json")["peers"].as_array().unwrap().len(), 20);
    assert_eq!(desk.read("o/metrics.csv").lines().count(), 121);
    assert_eq!(desk.json("o/report.json")["digest"], desk.report("s.toml")["digest"]);
}

#[test]
fn a_failed_check_gives_status_1() {
    let desk = Desk::with(
        "peers = 20\nsettle = '0s'\nevent = [{ at = '719s', do = 'crash', peers = '50%' }]",
    );
    assert!(desk.run("run s.toml", 1).0.contains("FAIL  leaders"));
}

#[test]
fn bad_input_names_its_line_its_key_and_its_cause() {
    let cases = [
        ("seed = 1\npers = 5", "s.toml, line 2: pers: unknown key `pers`; did you mean `peers`?"),
        (
            "[network]\n\nloss = 20",
            "line 3: network.loss: a rate must be from 0.0 to 1.0, not 20.0",
        ),
        ("network.loss = 'high'", "line 1: network.loss: \"high\" is not a share"),
        ("duration = 'soon'", "line 1: duration: `soon` is not a length of time"),
        ("peers = 1000000000000", "peers: the number of peers must be from 0 to 1000000"),
        ("peers = = 5", "line 1: not valid TOML"),
        ("version = 2\nnew_key = 1", "this release reads version 1, not 2"),
        ("[nice]\nk = 1", "line 2: nice.k: k must be from 2 to 32"),
        (
            "[[event]]\nat = '1s'\ndo = 'crash'\npeers = [1]\n[[event]]\nat = '1s'\ndo = 'pause'\npeers = [1]",
            "line 5: event[1].for: a pause needs `for`",
        ),
        (
            "[[event]]\nat = '1s'\ndo = 'loss'\nrate = 1\nfor = '1s'\nmessages = ['hartbeat']",
            "line 6: event[0].messages: nice has no message",
        ),
        ("overlay = 'hypercube'\nworkload.mix.get = 1", "hypercube has no get"),
        ("network.latency_file = 'missing.csv'", "missing.csv"),
    ];
    for (scenario, cause) in cases {
        let said = Desk::with(scenario).run("run s.toml", 2).1;
        assert!(said.contains(cause), "{said}");
    }
    assert!(
        Desk::with("")
            .run("run --set nice.mode=fast", 2)
            .1
            .contains("--set nice.mode: unknown value `fast`")
    );
    assert!(Desk::with("").run("run nonesuch", 2).1.contains("split-brain"));
}

#[test]
fn a_scenario_saved_another_way_gives_the_same_run() {
    let clean = format!("overlay = 'nice'\nnetwork.latency_file = 'delays.csv'\n{SMALL}");
    let desk = Desk::with(&clean);
    desk.write("delays.csv", "0,30\n30,0\n");
    desk.write("other/delays.csv", "0;30\r\n30;0\r\n");
    let shouting = clean.to_uppercase().replace("DELAYS.CSV", "delays.csv").replace('\n', "\r\n");
    desk.write(
        "other/s.toml",
        format!("\u{feff}{shouting}").encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>(),
    );
    assert_eq!(desk.report("s.toml")["digest"], desk.report("other/s.toml")["digest"]);
}

#[test]
fn a_trace_replaces_the_peers_and_a_graph_gives_link_stress() {
    let desk = Desk::with(
        "duration = '5m'\nchurn = { trace = 't.csv', trace_speed = 2.0, graceful = 1.0 }\nnetwork.latency_file = 'g.gml'
         event = [{ at = '130s', do = 'broadcast', peer = 0 }]",
    );
    desk.write("t.csv", "host,start,end\na,0,\nb,0,100\nb,200,900\nc,0,600\nd,50,700\ne,601,700\n");
    desk.write(
        "g.gml",
        "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 latency \"9 ms\" ] ]",
    );
    let report = desk.report("s.toml");
    assert_eq!(
        (&report["peers"], &report["inputs"]),
        (&3.into(), &serde_json::json!({ "sites": 2, "trace_hosts": 5 }))
    );
    assert!(report["broadcasts"]["link_stress_max"].as_u64() >= Some(1));
}

#[test]
fn a_users_text_stays_text_on_the_page() {
    let puts = (0..30).map(|at| format!("[[event]]\nat = '130s'\ndo = 'put'\npeer = 1\nkey = '</script><img src={at}>'\nvalue = 'v'\n"));
    let desk = Desk::with(&format!("peers = 30\n{}", puts.collect::<String>()));
    desk.run("run s.toml --out o", 0);
    let page = desk.read("o/report.html");
    assert!(page.contains("&lt;img src=") && !page.contains("<img") && !page.contains("https:"));
}

#[test]
fn the_page_draws_in_a_browser() {
    let found = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    let Some(browser) = ["chromium", "chromium-browser", "google-chrome"].into_iter().find(found)
    else {
        return assert!(std::env::var_os("CI").is_none(), "CI must have Chromium");
    };
    for (overlay, caption) in [("nice", "20 peers, 2 layers"), ("hypercube", "halvings</output>")] {
        let desk = Desk::with(SMALL);
        desk.run(&format!("run s.toml --out o --set overlay={overlay}"), 0);
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --dump-dom";
        let mut command = Command::new(browser);
        command
            .args(flags.split(' '))
            .arg(format!("--user-data-dir={}", desk.0.path().join("profile").display()));
        // It will not start as root with its sandbox on.
        #[cfg(unix)]
        command.args(
            (std::os::unix::fs::MetadataExt::uid(&desk.0.path().metadata().unwrap()) == 0)
                .then_some("--no-sandbox"),
        );
        let page = String::from_utf8(
            command.arg(desk.0.path().join("o/report.html")).output().unwrap().stdout,
        )
        .unwrap();
        // The script sizes each canvas as it draws it, so one without a width means that it failed.
        let sized = page
            .split("<canvas ")
            .skip(1)
            .map(|rest| rest.split('>').next().unwrap().contains("width="));
        assert!(page.contains(caption) && Vec::from_iter(sized) == [true, true], "{overlay}");
    }
}

#[test]
fn an_output_folder_is_never_half_overwritten() {
    let desk = Desk::with(SMALL);
    desk.run("run s.toml --out o", 0);
    let before = desk.read("o/history.jsonl");
    std::fs::remove_file(desk.0.path().join("o/report.json")).unwrap();
    desk.write("o/report.json/in-the-way", "");
    assert!(desk.run("run s.toml --out o --seed 2", 2).1.contains("report.json"));
    assert_eq!(
        (desk.read("o/history.jsonl"), desk.0.path().join("o").read_dir().unwrap().count()),
        (before, 7)
    );
}

#[cfg(unix)]
#[test]
fn ctrl_c_writes_what_there_is() {
    let desk = Desk::with("peers = 50\nduration = '300d'");
    let mut child = desk.command("run s.toml --out o").stdout(Stdio::null()).spawn().unwrap();
    while !desk.0.path().join("o").exists() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(desk.json("o/report.json")["checks"].to_string().contains("interrupted"));
}

#[test]
fn a_closed_pipe_is_no_error_and_no_color_is_obeyed() {
    let desk = Desk::with(SMALL);
    for arguments in ["run s.toml", "completions bash"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = desk.command(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty());
    }
    let has_colour = |no_color| {
        desk.command("run s.toml")
            .env("CLICOLOR_FORCE", "1")
            .env("NO_COLOR", no_color)
            .output()
            .unwrap()
            .stdout
            .contains(&0x1b)
    };
    assert!(has_colour("") && !has_colour("1"));
}

#[test]
fn a_slice_of_the_chaos_hunt_passes_and_reaches_the_rare_paths() {
    let desk = Desk::with("");

    let seeds = 100;
    for setting in
        ["overlay=nice", "nice.linearizable=true", "overlay=hypercube", "overlay=concepts"]
    {
        desk.run(&format!("chaos --set {setting} --seeds 0..{seeds} --out o"), 0);
        let summary = desk.json("o/summary.json");
        assert_eq!(summary["seeds"], seeds);
        assert!(
            summary["reached"].as_object().unwrap().values().all(|times| times != 0),
            "{summary}"
        );
    }
}

#[test]
fn a_failing_seed_is_saved_with_the_command_that_replays_it() {
    let desk = Desk::with("");
    let said = desk.run("chaos --set settle=0s --set peers=10 --seeds 0..40 --out o", 1).0;
    let replay = said.lines().find_map(|line| line.split_once(": nicecube ")).unwrap().1;
    assert!(desk.run(replay, 1).0.contains("FAIL"));
}

#[test]
fn a_failure_that_cannot_be_saved_is_printed() {
    let desk = Desk::with("expect = 'messages.sent == 0'");
    std::fs::write(desk.path("chaos-failures"), "").unwrap();
    let said = desk.run("chaos s.toml --set peers=3 --seeds 0..2", 2).0;
    assert_eq!(said.matches("expect = [").count(), 2, "{said}");
}

#[test]
fn the_hunt_shrinks_an_unmet_expectation_and_keeps_its_figure() {
    let desk = Desk::with("expect = 'ops.get.p50_ms < 0'");
    desk.run("chaos s.toml --set peers=8 --seeds 0..1 --out o", 1);
    assert!(desk.run("run o/seed-0.toml", 1).0.contains("1 of 1  it is "));
}

#[test]
fn a_hunt_on_a_baseline_reports_only_what_it_promised() {
    let desk = Desk::with("");
    let said = desk.run("chaos --set overlay=can --seeds 0..24 --shard 1/2 --out o", 0).0;
    assert!(said.ends_with("This is a partial hunt, of 24 in all.\n"), "{said}");
    let checked = &desk.json("o/summary.json")["checked"];
    assert!(checked["reads"] == 12 && checked["zones"] == 12, "{checked}");
}

#[test]
fn the_history_and_the_page_show_what_went_wrong() {
    let desk = Desk::with(
        "peers = 40\nworkload = { keys = 50, rate = 5, mix = { get = 8, put = 2, broadcast = 0.5 } }
         event = [{ at = '3m', do = 'partition', peers = '40%', for = '4m' }]",
    );
    desk.run("run s.toml --out o", 0);
    let (report, history) = (desk.json("o/report.json"), desk.read("o/history.jsonl"));
    let count = |mark: &str| history.matches(mark).count();
    let (stale, incomplete) = (count(r#""wrong":"stale""#), count(r#""incomplete":true"#));
    assert!(stale > 0 && report["ops"]["get"]["stale"] == stale);
    assert!(incomplete > 0 && report["ops"]["broadcast"]["incomplete"] == incomplete);
    let lines = history.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let payloads: u64 = lines.filter_map(|line| line["messages"].as_u64()).sum();
    assert_eq!(report["messages"]["by_type"]["multicast"], payloads);
    let page = desk.read("o/report.html");
    assert!(
        page.contains("<h1 class='mixed'>Every check held, but with") && page.contains("</i>stale")
    );
}

#[test]
fn the_shards_of_a_comparison_merge_into_the_whole_and_a_sweep_resumes() {
    let desk = Desk::with(SMALL);
    let sweep = "compare s.toml --overlays nice,chord --vary peers=8,12 --seeds 0..2";
    assert!(desk.run(&format!("{sweep} --out whole"), 0).0.contains("chord peers=12"));
    desk.run(&format!("{sweep} --shard 1/2 --out a"), 0);
    desk.run(&format!("{sweep} --shard 2/2 --out b"), 0);
    let (said, warned) = desk.run("merge a", 0);
    assert!(said.contains("partial sweep") && warned.contains("only 4 of the sweep's 8 runs"));
    assert!(desk.read("a/report.html").contains("partial sweep"));
    assert_eq!(desk.run("merge a b --out merged", 0).1, "");
    desk.run("compare s.toml --overlays nice --set network.loss=1% --out other", 0);
    assert!(desk.run("merge a other", 2).1.contains("different scenarios"));
    assert!(desk.run(&format!("{sweep} --vary peers=5"), 2).1.contains("`peers` twice"));
    assert_eq!(
        (desk.read("merged/results.csv"), 9),
        (desk.read("whole/results.csv"), desk.read("whole/results.csv").lines().count())
    );

    // A saved run holds its wall time, so one that was played again would differ.
    let saved = |folder: &str| {
        Vec::from_iter(
            desk.0
                .path()
                .join(folder)
                .read_dir()
                .unwrap()
                .map(|file| std::fs::read(file.unwrap().path()).unwrap()),
        )
    };
    let before = saved("a/runs");
    desk.run(&format!("{sweep} --out a"), 0);
    assert!(before.iter().all(|run| saved("a/runs").contains(run)));
    assert_eq!(desk.read("a/results.csv"), desk.read("whole/results.csv"));
}

#[test]
fn an_extended_sweep_merges_as_one_and_another_programs_run_is_played_again() {
    let desk = Desk::with(SMALL);
    desk.run("compare s.toml --overlays chord,pastry --seeds 0..2 --out a", 0);
    let sweep = "compare s.toml --overlays can,chord,pastry --seeds 0..3 --out a";
    let whole = desk.run(sweep, 0).0;
    assert_eq!(desk.run("merge a", 0).0, whole);

    let file = desk.0.path().join("a/runs").read_dir().unwrap().next().unwrap().unwrap().path();
    let mut run: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    run["program"] = "another".into();
    std::fs::write(&file, run.to_string()).unwrap();
    assert!(desk.run("merge a", 0).1.contains("different builds"));
    desk.run(sweep, 0);
    assert_eq!(desk.run("merge a", 0).1, "");
}

#[test]
fn bench_gives_a_row_for_each_kind_of_work() {
    let figures: Value = serde_json::from_str(
        &Desk::with("").run("bench --peers 10 --threads 1 --duration 300ms --json", 0).0,
    )
    .unwrap();
    let works = Vec::from_iter(
        figures["rows"].as_array().unwrap().iter().map(|row| row["work"].as_str().unwrap()),
    );
    assert_eq!(works, ["gets", "gets", "puts", "puts", "broadcasts", "broadcasts", "messages"]);
    assert!(
        figures["rows"]
            .as_array()
            .unwrap()
            .iter()
            .all(|row| row["per_second"].as_f64() > Some(0.0))
    );
}

#[test]
fn bench_pools_the_stretches_of_its_rounds() {
    let once = "bench --overlay chord --peers 5 --threads 1 --duration 100ms --repeats 1 --json";
    let has_a_range = |rounds: u32| {
        let printed = Desk::with("").run(&format!("{once} --rounds {rounds}"), 0).0;
        let figures: Value = serde_json::from_str(&printed).unwrap();
        let rows = figures["rows"].as_array().unwrap();
        assert_eq!(rows.len(), 4);
        rows.iter().any(|row| row["least_per_second"] != row["most_per_second"])
    };
    assert_eq!([1, 2].map(has_a_range), [false, true]);
}

#[test]
fn bench_takes_any_overlay_and_writes_a_page() {
    let desk = Desk::with("");
    let (_, warnings) = desk.run(
        "bench --overlay flood --peers 10 --threads 1,2 --duration 200ms --repeats 2 --out b",
        0,
    );
    for said in [warnings, desk.read("b/bench.json"), desk.read("b/report.html")] {
        assert!(said.contains("cannot see broadcasts of flood end"), "{said}");
    }
    let figures: Value = serde_json::from_str(&desk.read("b/bench.json")).unwrap();
    let rows = figures["rows"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row["overlay"].as_str().unwrap())),
        ["flood"; 4]
    );
    assert!(
        rows[0]["gain"].is_null()
            && rows[0]["least_per_second"].as_f64() <= rows[0]["per_second"].as_f64()
    );
    assert!(desk.read("b/report.html").contains("flood: broadcasts a second"));
    assert!(desk.run("bench --overlay chrod", 2).1.contains("chord"));
    assert_eq!(desk.run("bench --peers 5 --threads 1,0", 2).0, "", "refused before any row");
}

/// The files in `tests/formats` were saved by the first release of each format, and never change.
#[test]
fn files_of_every_format_version_still_open() {
    let (desk, saved) =
        (Desk::with(""), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1"));
    let passes = |command: &str, path: &Path| {
        desk.command(command).arg(path).output().unwrap().status.success()
    };
    assert!(passes("run", &saved.join("scenario.toml")) && passes("merge", &saved));
    let report: nicecube::Report =
        serde_json::from_slice(&std::fs::read(saved.join("report.json")).unwrap()).unwrap();
    assert!(report.ok() && report.checks().len() == 8);

    let mut later = report.to_json();
    later["version"] = 2.into();
    assert!(serde_json::from_value::<nicecube::Report>(later).is_err());
}

#[test]
fn inspect_shows_how_a_file_is_read_and_takes_a_scenarios_keys() {
    let desk = Desk::with("");
    desk.write("pings.csv", "src,dst,min,avg\nOslo,Rome,30,44\n");
    let (shown, warned) = desk.run("inspect pings.csv", 0);
    assert!(shown.contains("`Oslo` to `Rome`: 22 ms") && warned.contains("latency_columns"));
    let (shown, warned) = desk.run("inspect pings.csv --set network.latency_columns.delay=min", 0);
    assert!(shown.contains("`Oslo` to `Rome`: 15 ms") && warned.is_empty());
}
