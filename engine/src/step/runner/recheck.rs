//! `$ODINCHECK`: runs the tool although a result is cached, and fails the step if that is stale.
//!
//! Some tools never give the same bytes twice. So a difference counts only if a second run agrees
//! with the first.

use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::{fmt, fs};

use super::{Job, exit_status};
use crate::step::check::check_facts;
use crate::step::key::Key;
use crate::step::lookup::Method;
use crate::step::trace::{Action, Expect, Trace};
use crate::step::{Refusal, Source, Stream, Transcript, replay};
use crate::store::{Digest, Digests, Shelf};

/// One part of a result.
#[derive(Clone, PartialEq, Eq)]
enum Part {
    Status,
    File(PathBuf),
    Messages(Stream),
}

impl Job<'_> {
    pub(super) fn recheck(
        &mut self,
        cached: &Trace,
        key: &Key,
        method: &Method<'_>,
        digests: Digests<'_>,
    ) -> io::Result<(ExitStatus, Source)> {
        let (status, trace) = self.execute(method, digests)?;
        if let Err(
            refusal @ (Refusal::Signal
            | Refusal::InputChanged(_)
            | Refusal::NoObserver(_)
            | Refusal::MessagesLost),
        ) = trace
        {
            return Ok((status, Source::Uncacheable(refusal)));
        }
        let mut differences = self.differences(cached, status);
        // A run that could not be kept may have effects that must not be repeated.
        if trace.is_ok() && !differences.is_empty() && self.undo(cached) {
            let first: Vec<_> = differences
                .iter()
                .map(|part| self.digest_of(part, status))
                .collect();
            let mut again = Job::new(self.runner, self.step, self.anchors)?;
            again.sink.silence();
            self.seat = Default::default();
            let (second_status, _) = again.execute(method, Digests::new(self.cache))?;
            let agrees = (differences.iter().zip(first))
                .map(|(part, first)| again.digest_of(part, second_status) == first);
            let mut agrees = Vec::from_iter(agrees).into_iter();
            differences.retain(|_| agrees.next() == Some(true));
            self.outputs = again.outputs;
        }
        let Some(part) = differences.first() else {
            return Ok((status, Source::Hit));
        };
        self.cache.remove(Shelf::Step, key.digest);
        let program = self.step.program.display();
        let detail = match part {
            Part::Status => format!(": {} was cached", cached.exit_code),
            _ => String::new(),
        };
        let _ = writeln!(
            io::stderr(),
            "odin: ODINCHECK: {program} and its cached result differ in {part}{detail}"
        );
        Ok((exit_status(1), Source::Uncacheable(Refusal::Mismatch)))
    }

    fn differences(&self, cached: &Trace, status: ExitStatus) -> Vec<Part> {
        if status != exit_status(cached.exit_code) {
            return vec![Part::Status];
        }
        let files = replay::differences(self.cache, cached, self.anchors).map(Part::File);
        let recorded = replay::transcript(self.cache, cached, self.anchors).ok();
        let differs = |&stream: &Stream| {
            let now = stream_digest(&self.sink.transcript, stream);
            (recorded.as_ref()).is_some_and(|recorded| stream_digest(recorded, stream) != now)
        };
        let streams = [Stream::Stdout, Stream::Stderr].into_iter().filter(differs);
        files.chain(streams.map(Part::Messages)).collect()
    }

    fn digest_of(&self, part: &Part, status: ExitStatus) -> Option<Digest> {
        match part {
            Part::Status => Some(Digest::of(&status.code()?.to_le_bytes())),
            Part::File(path) => self.cache.digest_file(path).ok(),
            Part::Messages(stream) => stream_digest(&self.sink.transcript, *stream),
        }
    }

    /// Removes the outputs that the tool must not find, and says whether it can now run as before.
    fn undo(&self, cached: &Trace) -> bool {
        let paths = cached.facts.paths(self.anchors).into_iter();
        let absent = paths
            .zip(&cached.facts.0)
            .filter(|(_, fact)| fact.expect == Expect::Absent);
        let absent: Vec<PathBuf> = absent.map(|(path, _)| path).collect();
        let writes = cached
            .effects
            .iter()
            .filter(|effect| matches!(effect.action, Action::Write(_)));
        let new_files: Vec<PathBuf> = writes
            .filter_map(|effect| effect.location.resolve(self.anchors))
            .filter(|path| absent.contains(path))
            .collect();
        // All the other facts must hold first, or the outputs would be lost for nothing.
        let mut others = cached.facts.clone();
        let paths = cached.facts.paths(self.anchors);
        for (fact, path) in others.0.iter_mut().zip(paths) {
            if new_files.contains(&path) {
                let is_executable = |file: fs::Metadata| file.mode() & 0o111 != 0;
                let executable = path.metadata().is_ok_and(is_executable);
                fact.expect = Expect::File { executable };
            }
        }
        check_facts(&mut others, self.anchors, &mut Digests::new(self.cache)).is_ok()
            && new_files.iter().all(|path| fs::remove_file(path).is_ok())
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Part::Status => f.write_str("exit status"),
            Part::File(path) => path.display().fmt(f),
            Part::Messages(Stream::Stdout) => f.write_str("standard output"),
            Part::Messages(Stream::Stderr) => f.write_str("standard error"),
        }
    }
}

fn stream_digest(transcript: &Transcript, wanted: Stream) -> Option<Digest> {
    let mut hasher = blake3::Hasher::new();
    let take = |stream, bytes: &[u8]| match stream == wanted {
        true => hasher.write_all(bytes),
        false => Ok(()),
    };
    transcript.each(take).ok()?;
    Some(hasher.finalize().into())
}
