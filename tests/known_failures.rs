//! The scenarios in `tests/known_failures/` show faults that the built-in overlays still have, and
//! `docs/guarantees.md` lists them. Each must fail the check that its first line names. Once one
//! passes, its fault is mended: take it off that list, and move it to `tests/regressions/`.

use nicecube::Scenario;
use std::path::Path;

#[test]
fn each_known_failure_still_fails_its_check() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/known_failures");
    let files = Vec::from_iter(folder.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    assert!(!files.is_empty());
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let name = text.strip_prefix("# ").and_then(|rest| rest.split(':').next()).unwrap();
        let report = Scenario::load(&file).unwrap().run().unwrap();
        let fails = report.checks().iter().any(|check| check.name == name && !check.ok);
        assert!(fails, "{} no longer fails `{name}`:\n{report}", file.display());
    }
}
