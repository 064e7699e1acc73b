//! Runs the command in a folder of its own. Each test file uses some of this.
#![allow(dead_code)]

use serde_json::Value;
use std::process::{Command, Output};
use tempfile::TempDir;

/// A working folder.
pub struct Desk(pub TempDir);

impl Desk {
    pub fn with(scenario: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("s.toml", scenario);
        desk
    }

    pub fn path(&self, name: &str) -> std::path::PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    pub fn lines(&self, name: &str) -> Vec<Value> {
        self.read(name).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nicecube"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env_remove("RUST_LOG");
        command
    }

    /// Standard output and standard error, once the exit status has been checked.
    pub fn run(&self, arguments: &str, status: i32) -> (String, String) {
        let Output { status: actual, stdout, stderr } = self.command(arguments).output().unwrap();
        let (stdout, stderr) =
            (String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap());
        assert_eq!(actual.code(), Some(status), "{arguments}\n{stdout}{stderr}");
        (stdout, stderr)
    }

    pub fn report(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("run {arguments} --json"), 0).0).unwrap()
    }
}
