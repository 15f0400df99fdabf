//! A step that is under way.

use std::sync::Arc;

use super::command::Command;
use super::disk::{Found, Inode};
use super::ledger::{Act, Deed, Ledger};
use super::streams::{INLETS, Kind, MOST_OUTPUT, Stream, Transcript};
use super::tools::Rules;
use super::trace::{Conditions, Trace};
use crate::step::{self, Cause, Refusal};
use crate::store::Digest;

pub(super) struct Frame {
    pub command: Arc<Command>,
    pub key: Digest,
    pub conditions: Conditions,
    pub streams: Vec<Stream>,
    /// The process whose end is the step's.
    pub owner: u32,
    /// Its place in the build's log.
    pub index: Option<usize>,
    /// How many of its processes are running.
    pub processes: usize,
    pub causes: Vec<Cause>,
    /// A trace that held at the start, and that this run is to be compared with.
    pub precedent: Option<Trace>,
    /// If `acd` served it, what kind of step that counted.
    pub served_as: Option<step::Kind>,

    pub ledger: Ledger,
    pub transcript: Transcript,
    output_size: u64,
    pub refusal: Option<Refusal>,
    /// The program that brought the refusal on.
    pub culprit: Option<String>,
    /// Why chance may have had a part in it.
    pub doubt: Option<String>,
    /// The optional settings that it has asked for.
    pub asked: Vec<&'static str>,
    /// The rules of its programs.
    pub rules: Rules,
}

impl Frame {
    pub fn new(
        command: Arc<Command>,
        key: Digest,
        conditions: Conditions,
        streams: Vec<Stream>,
        owner: u32,
    ) -> Self {
        Self {
            command,
            key,
            conditions,
            streams,
            owner,
            index: None,
            processes: 1,
            causes: Vec::new(),
            precedent: None,
            served_as: None,
            ledger: Ledger::default(),
            transcript: Transcript::default(),
            output_size: 0,
            refusal: None,
            culprit: None,
            doubt: None,
            asked: Vec::new(),
            rules: Rules::default(),
        }
    }

    /// Whether its result may yet be stored.
    pub fn is_live(&self) -> bool {
        self.refusal.is_none()
    }

    pub fn refuse(&mut self, refusal: Refusal) {
        self.refusal.get_or_insert(refusal);
        (self.ledger, self.transcript) = Default::default();
    }

    pub fn doubt(&mut self, reason: impl FnOnce() -> String) {
        self.doubt.get_or_insert_with(reason);
    }

    pub fn ask(&mut self, setting: &'static str) {
        if !self.asked.contains(&setting) {
            self.asked.push(setting);
        }
    }

    pub fn stream(&self, inode: Inode) -> Option<&Stream> {
        let mut streams = self.streams.iter();
        streams.find(|stream| stream.inode == inode && !matches!(stream.kind, Kind::Void(_)))
    }

    pub fn note(&mut self, act: &Act) {
        let meets_stream = |stream: &Stream| stream.input.is_none() || act.is_change();
        let is_use = act.found.is_file() && !matches!(act.deed, Deed::Probe);
        let noted = match is_use && self.stream(act.found.inode).is_some_and(meets_stream) {
            true => Err(Refusal::Stated(
                "used a file that it was also handed open".into(),
            )),
            false => self.ledger.note(act),
        };
        noted.unwrap_or_else(|refusal| self.refuse(refusal));
    }

    /// Notes that the step can tell what kind of thing a descriptor's file is.
    pub fn query(&mut self, file: &Found) {
        if self
            .streams
            .iter()
            .any(|stream| stream.inode == file.inode && stream.is_inlet())
        {
            self.ask(INLETS);
        }
    }

    pub fn read(&mut self, file: &Found) {
        self.query(file);
        let Some(number) = self.stream(file.inode).map(|stream| stream.number) else {
            return;
        };
        for stream in self
            .streams
            .iter_mut()
            .filter(|stream| stream.inode == file.inode)
        {
            match &mut stream.input {
                Some(input) if stream.kind == Kind::File => input.was_read = true,
                _ if number == 0 => return self.refuse(Refusal::StandardInput),
                _ => {
                    return self.refuse(Refusal::Stated(
                        "read from a descriptor of its caller's".into(),
                    ));
                }
            }
        }
    }

    /// Takes in a write, whose bytes may be unknown.
    pub fn write(&mut self, file: &Found, bytes: Option<&[u8]>) {
        if self.stream(file.inode).is_none() {
            return match file.shape {
                super::disk::Shape::Device(_) if !file.is_void() => {
                    self.refuse(Refusal::Device("a terminal".into()))
                }
                _ => self.ledger.wrote(&file.path),
            };
        }
        let mut writers = self
            .streams
            .iter()
            .filter(|it| it.inode == file.inode && it.sink.is_some());
        let sink = writers.next().filter(|stream| stream.takes_writes());
        self.output_size += bytes.map_or(0, |bytes| bytes.len() as u64);
        match sink.map(|stream| stream.number).zip(bytes) {
            Some((sink, bytes)) if self.output_size <= MOST_OUTPUT => {
                self.transcript.push(sink, bytes)
            }
            _ => self.refuse(Refusal::Stated("wrote output that cannot be kept".into())),
        }
    }
}
