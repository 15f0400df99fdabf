//! A build's process tree as plain data, for reports and audits.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::Detail;
use super::command::Command;
use crate::journal::Record;

/// One run of one program, with its threads and with the forks that start no other program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Process {
    /// The one that started it, or that became it.
    pub parent: Option<usize>,
    /// The absolute path given to `execve`.
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
    /// As `NAME=VALUE`.
    pub environment: Arc<[OsString]>,
    pub directory: PathBuf,
    /// On the counter of [`Touch::order`].
    pub start: u64,
    pub end: u64,
    pub started: SystemTime,
    pub duration: Duration,
    pub failed: bool,
    /// If it was a step, its place among the build's records.
    pub record: Option<usize>,
    pub accesses: Vec<Touch>,
}

#[derive(Clone, Debug)]
pub struct Touch {
    pub order: u64,
    /// Absolute, as the program spelt it.
    pub path: PathBuf,
    pub kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Read,
    Execute,
    /// It was examined, and is there.
    Stat,
    Absent,
    List,
    Write,
    /// It was opened for writing, and keeps what it held.
    Append,
    Remove,
    /// Whether or not it was there already.
    MakeFolder,
}

#[derive(Default)]
pub(super) struct Log {
    pub detail: Detail,
    pub processes: Vec<Process>,
    pub records: Vec<Record>,
    clock: u64,
}

impl Log {
    pub fn new(detail: Detail) -> Self {
        Self {
            detail,
            ..Self::default()
        }
    }

    fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    pub fn start(&mut self, parent: Option<usize>, command: &Command) -> Option<usize> {
        let environment: Arc<[OsString]> = match (self.detail, self.processes.last()) {
            (Detail::Nothing, _) => return None,
            (Detail::Processes, _) => Arc::default(),
            (_, Some(last)) if *last.environment == *command.environment => {
                Arc::clone(&last.environment)
            }
            _ => command.environment[..].into(),
        };
        let start = self.tick();
        self.processes.push(Process {
            parent,
            program: command.program.clone(),
            arguments: command.arguments.clone(),
            environment,
            directory: command.directory.clone(),
            start,
            end: u64::MAX,
            started: command.started,
            duration: Duration::ZERO,
            failed: false,
            record: None,
            accesses: Vec::new(),
        });
        Some(self.processes.len() - 1)
    }

    pub fn end(&mut self, index: usize, failed: bool) {
        let end = self.tick();
        let process = &mut self.processes[index];
        (process.end, process.failed) = (end, failed);
        process.duration = process.started.elapsed().unwrap_or_default();
    }

    pub fn touch(&mut self, index: usize, path: &Path, kind: Kind) {
        if self.detail == Detail::Accesses {
            let (order, path) = (self.tick(), path.to_owned());
            let accesses = &mut self.processes[index].accesses;
            accesses.push(Touch { order, path, kind });
        }
    }

    pub fn record(&mut self, index: Option<usize>, record: Record) {
        if let Some(index) = index {
            self.processes[index].record = Some(self.records.len());
        }
        self.records.push(record);
    }
}
