//! The output folder. Files are written aside and moved in together once all are whole.
//!
//! The folder is locked during that move, so two commands never leave some files of each. A file system
//! that has no locks is used without them.

use super::{Diagnosis, Timeline, VERSION};
use crate::cluster::Lines;
use crate::contract::Views;
use crate::{Error, Report};
use serde::Serialize;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub(crate) const HISTORY: &str = "history.jsonl";
pub(crate) const TRACE: &str = "trace.jsonl";

const LOCK_TRIES: u32 = 200;
const LOCK_PAUSE: std::time::Duration = std::time::Duration::from_millis(10);

pub(crate) struct Folder {
    path: PathBuf,
    staging: TempDir,
    names: Vec<String>,
    outdated: Vec<String>,
    /// The folder itself, if it has been locked since it was opened.
    lock: Option<File>,
}

impl Folder {
    /// Fails now, before any work, if the folder cannot be written.
    pub fn open(path: &Path) -> Result<Self, Error> {
        if path.is_file() {
            return Err(Error::at(path)(io::ErrorKind::NotADirectory.into()));
        }
        fs::create_dir_all(path).map_err(Error::at(path))?;
        let staging = TempDir::with_prefix_in(".unfinished-", path).map_err(Error::at(path))?;
        Ok(Self {
            path: path.to_owned(),
            staging,
            names: Vec::new(),
            outdated: Vec::new(),
            lock: None,
        })
    }

    /// For a writer that goes by what it finds in the folder, and so needs that to stay as it is.
    pub fn open_alone(path: &Path) -> Result<Self, Error> {
        let folder = Self::open(path)?;
        Ok(Self { lock: folder.take_lock()?, ..folder })
    }

    /// Waits for another command's move, but not for a whole run.
    fn take_lock(&self) -> Result<Option<File>, Error> {
        let Ok(lock) = File::open(&self.path) else { return Ok(None) };
        for _ in 0..LOCK_TRIES {
            if !matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
                return Ok(Some(lock));
            }
            std::thread::sleep(LOCK_PAUSE);
        }
        let cause = "another command is writing into this folder; give each an --out of its own";
        Err(Error::Input(format!("{}: {cause}", self.path.display())))
    }

    /// A file without a name, on the same disk as the results.
    pub fn scratch(&self) -> Result<File, Error> {
        tempfile::tempfile_in(self.staging.path()).map_err(Error::at(&self.path))
    }

    /// Writes the files of a run that were not streamed.
    pub fn save_run(
        &mut self,
        report: &Report,
        views: &dyn Views,
        timeline: &Timeline,
        #[cfg_attr(not(feature = "page"), expect(unused_variables))] diagnosis: &Diagnosis,
    ) -> Result<(), Error> {
        self.write("state.json", |file| write_state(views, file))?;
        self.csv("metrics.csv", &timeline.rows)?;
        #[cfg(feature = "page")]
        self.text("report.html", &super::page::render(report, timeline, diagnosis))?;
        self.json("report.json", report)
    }

    pub fn lines(&mut self, name: &str) -> Result<Lines, Error> {
        self.create(name).map(Lines::new)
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

    /// For a name that users also give to their own files. One that is there already stays, unless it
    /// has the `beginning` of ours.
    pub fn text_unless_a_users(
        &mut self,
        name: &str,
        text: &str,
        beginning: &str,
    ) -> Result<(), Error> {
        match fs::read(self.place(name)) {
            Ok(known) if !known.starts_with(beginning.as_bytes()) => Ok(()),
            _ => self.text(name, text),
        }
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

    /// Where a file is once it has been committed.
    pub fn place(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Removes a file of an earlier run, unless this one writes it too.
    pub fn outdate(&mut self, name: &str) {
        self.outdated.push(name.to_owned());
    }

    pub fn commit(mut self) -> Result<(), Error> {
        let _lock = self.lock.take().map_or_else(|| self.take_lock(), |held| Ok(Some(held)))?;
        for stale in self.outdated.iter().map(|name| self.place(name)).filter(|path| path.is_file())
        {
            fs::remove_file(&stale).map_err(Error::at(&stale))?;
        }
        for name in &self.names {
            let target = self.path.join(name);
            fs::rename(self.staging.path().join(name), &target).map_err(Error::at(&target))?;
        }
        Ok(())
    }

    pub fn create(&mut self, name: &str) -> Result<File, Error> {
        let target = self.path.join(name);
        // The one thing that would stop a move, and leave old and new files mixed.
        if target.is_dir() {
            return Err(Error::at(&target)(io::ErrorKind::IsADirectory.into()));
        }
        self.names.push(name.to_owned());
        if let Some((inner, _)) = name.split_once('/') {
            for folder in [self.path.join(inner), self.staging.path().join(inner)] {
                fs::create_dir_all(folder).map_err(Error::at(&self.path.join(inner)))?;
            }
        }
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
