//! Marks, by which a test shows that a rare branch ran, as in TigerBeetle's `testing/marks.zig`.
//!
//! Each scenario in `tests/regressions/` was shrunk from a real failure. That it passes proves
//! little, since any change to a protocol can steer the run away from the bug. So the fix has a
//! mark, the scenario names it in a line `# reaches: NAME`, and the test below fails when the run
//! no longer gets there. Another seed of the same scenario often does, and the test looks for one.

/// `mark!(io, "name")` says that a fix has just made a difference. With a third argument, it says
/// so only if that condition holds. The condition must have no effects.
///
/// In the library's unit tests, a mark adds to the report's counter of that name. In any other
/// build it compiles to nothing.
macro_rules! mark {
    ($io:expr, $name:literal) => {
        mark!($io, $name, true)
    };
    ($io:expr, $name:literal, $condition:expr) => {
        if cfg!(test) && $condition {
            $io.count($name, 1);
        }
    };
}

pub(crate) use mark;

#[cfg(test)]
mod tests {
    use crate::Scenario;
    use crate::cluster::Selection;
    use crate::parallel::in_parallel;
    use crate::scenario::PROGRESS;
    use std::path::{Path, PathBuf};

    const SEEDS_TO_SUGGEST_FROM: u64 = 150;

    /// Everything that keeps a scenario from proving its fix.
    fn flaws(file: &Path) -> Vec<String> {
        let text = std::fs::read_to_string(file).unwrap();
        let marks = Vec::from_iter(text.lines().filter_map(|it| it.strip_prefix("# reaches: ")));
        let scenario = match Scenario::load(file) {
            Ok(scenario) => scenario,
            Err(error) => return vec![error.to_string()],
        };
        let mut flaws = Vec::new();
        // A fix in the judge has no mark. There an expectation shows that the situation arose.
        if marks.is_empty() && scenario.spec.expect.is_empty() {
            flaws.push("it has neither a line `# reaches: NAME` nor an `expect`".to_owned());
        }
        for event in &scenario.spec.events {
            for victims in [&event.peers, &event.from] {
                if matches!(victims, Some(Selection::Share(share)) if *share < 1.0) {
                    flaws.push(format!("its {} draws victims by a share; list them", event.verb));
                }
            }
        }
        let missed = misses(&scenario, &marks);
        if !missed.is_empty() {
            let first = scenario.spec.seed + 1;
            let mut seeds = first..first + SEEDS_TO_SUGGEST_FROM;
            let better =
                seeds.find(|seed| misses(&scenario.clone().seed(*seed), &marks).is_empty());
            flaws.extend(missed);
            flaws.extend(better.map(|seed| format!("with `seed = {seed}` it is sound")));
        }
        flaws
    }

    /// The checks that a run of it fails, and the marks that it does not reach.
    fn misses(scenario: &Scenario, marks: &[&str]) -> Vec<String> {
        let report = scenario.run().unwrap();
        // As in the hunt, a run whose faults leave nobody to serve has not failed.
        let failed = report.checks().iter().filter(|check| !check.ok && check.name != PROGRESS);
        let failed = failed.map(|check| format!("`{}` failed: {}", check.name, check.detail));
        let unreached =
            marks.iter().filter(|mark| report.counts.get(**mark).is_none_or(|hits| *hits == 0));
        failed.chain(unreached.map(|mark| format!("it did not reach the mark `{mark}`"))).collect()
    }

    #[test]
    fn scenarios_that_once_failed_reach_their_fixes_and_pass() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/regressions");
        let mut files = Vec::from_iter(folder.read_dir().unwrap().map(|it| it.unwrap().path()));
        files.sort();
        assert!(!files.is_empty());
        let mut all = Vec::new();
        let play = |file: PathBuf| Ok(Some((flaws(&file), file)));
        in_parallel(files.into_iter(), None, play, |(flaws, file)| {
            let name = file.file_name().unwrap().display();
            all.extend(flaws.iter().map(|flaw| format!("{name}: {flaw}")));
            Ok(())
        })
        .unwrap();
        all.sort();
        assert!(all.is_empty(), "\n{}", all.join("\n"));
    }
}
