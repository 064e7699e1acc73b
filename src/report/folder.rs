//! The output folder. Files are written aside and moved in together once all are whole.

use super::VERSION;
use crate::cluster::History;
use crate::overlay::Views;
use crate::scenario::{Attendant, Plan, Played};
use crate::{Error, Report};
use serde::Serialize;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub(crate) struct Folder {
    path: PathBuf,
    staging: TempDir,
    names: Vec<String>,
}

impl Folder {
    /// Fails now, before any work, if the folder cannot be written.
    pub fn open(path: &Path) -> Result<Self, Error> {
        if path.is_file() {
            return Err(Error::at(path)(io::ErrorKind::NotADirectory.into()));
        }
        fs::create_dir_all(path).map_err(Error::at(path))?;
        let staging = TempDir::with_prefix_in(".unfinished-", path).map_err(Error::at(path))?;
        Ok(Self { path: path.to_owned(), staging, names: Vec::new() })
    }

    /// Plays a plan, and writes all its files.
    pub fn record(
        plan: &Plan,
        path: &Path,
        attendant: &mut dyn Attendant,
    ) -> Result<Report, Error> {
        let mut folder = Self::open(path)?;
        let history = History::new(folder.create("history.jsonl")?);
        let Played { report, views, film, history, .. } = plan.play(history, attendant)?;
        history.close().map_err(Error::at(&path.join("history.jsonl")))?;
        folder.write("state.json", |file| write_state(&*views, file))?;
        folder.csv("metrics.csv", &film.rows)?;
        folder.text("report.html", &super::page::render(&report, &film))?;
        folder.json("report.json", &report)?;
        folder.commit()?;
        Ok(report)
    }

    pub fn write(
        &mut self,
        name: &str,
        content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        let mut file = BufWriter::new(self.create(name)?);
        content(&mut file).and_then(|()| file.flush()).map_err(Error::at(&self.path.join(name)))
    }

    pub fn text(&mut self, name: &str, text: &str) -> Result<(), Error> {
        self.write(name, |file| file.write_all(text.as_bytes()))
    }

    pub fn json(&mut self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        self.write(name, |file| {
            serde_json::to_writer_pretty(&mut *file, value)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(file))
        })
    }

    pub fn csv(&mut self, name: &str, rows: &[impl Serialize]) -> Result<(), Error> {
        self.write(name, |file| {
            let mut writer = csv::Writer::from_writer(file);
            rows.iter().try_for_each(|row| writer.serialize(row))?;
            writer.flush()
        })
    }

    pub fn commit(self) -> Result<(), Error> {
        for name in &self.names {
            let target = self.path.join(name);
            fs::rename(self.staging.path().join(name), &target).map_err(Error::at(&target))?;
        }
        Ok(())
    }

    fn create(&mut self, name: &str) -> Result<File, Error> {
        let target = self.path.join(name);
        // The one thing that would stop a move, and leave old and new files mixed.
        if target.is_dir() {
            return Err(Error::at(&target)(io::ErrorKind::IsADirectory.into()));
        }
        self.names.push(name.to_owned());
        File::create(self.staging.path().join(name)).map_err(Error::at(&target))
    }
}

/// A peer at a time, so that the file of a large run never has to fit in memory.
fn write_state(views: &dyn Views, file: &mut dyn Write) -> io::Result<()> {
    write!(file, r#"{{"version":{VERSION},"peers":["#)?;
    for index in 0..views.len() {
        write!(file, "{}\n{}", if index == 0 { "" } else { "," }, views.to_json(index))?;
    }
    writeln!(file, "\n]}}")
}
