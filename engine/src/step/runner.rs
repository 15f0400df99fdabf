//! Takes a step from look-up to outcome. Whatever goes wrong with the cache, the tool runs.

use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bstr::BString;

use super::environment::OBSERVED_VARIABLE;
use super::key::Key;
use super::lookup::{Found, Lookup, Method};
use super::manifest::Manifest;
use super::places::Anchors;
use super::process::{self, Sink};
use super::record::{Recorder, Recording};
use super::search::quotes_arguments;
use super::trace::{Facts, Trace, as_bytes};
use super::{Cause, Outcome, Output, Refusal, Source, Step, Stream, Transcript, declared, replay};
use crate::journal::{self, Record};
use crate::observe::Failure;
use crate::signals;
use crate::store::{Cache, Digest, Digests, Shelf};

/// Runs steps against one cache. Threads may share it.
#[derive(Clone, Debug)]
pub struct Runner {
    cache: Arc<Cache>,
    /// On a hit, run the tool as well, and fail the step if the two differ.
    pub check: bool,
}

/// A step in progress.
struct Job<'a> {
    cache: &'a Cache,
    step: &'a Step,
    anchors: &'a Anchors,
    sink: Sink,
    outputs: Vec<Output>,
    facts: Option<Facts>,
    causes: Vec<Cause>,
    /// How long the tool takes.
    cost: Duration,
}

impl Runner {
    pub fn new(cache: Arc<Cache>) -> Self {
        signals::survive_file_size_limit();
        Self {
            cache,
            check: false,
        }
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.cache
    }

    /// Replays the step or runs it. It is an error only if the program cannot be started.
    pub fn run(&self, step: &Step) -> io::Result<Outcome> {
        let (start, stopwatch) = (SystemTime::now(), Instant::now());
        let anchors = Anchors::of(step);
        let mut job = Job::new(&self.cache, step, &anchors)?;
        // Inside an observed step, using the cache would make it one of that step's inputs.
        let nested = std::env::var_os(OBSERVED_VARIABLE).is_some();
        let (status, source) = if nested {
            job.bypass(Refusal::Stated("inside another step".into()))?
        } else {
            job.work(self.check)?
        };
        let Job {
            sink: Sink { transcript, .. },
            outputs,
            facts,
            causes,
            cost,
            ..
        } = job;
        let outcome = Outcome {
            status,
            source,
            tied_to_spelling: !status.success() || quotes_arguments(step, &transcript),
            transcript,
            outputs,
            seen: facts.map(|facts| (facts, anchors)),
        };
        if !nested {
            journal::append(
                &self.cache,
                Record {
                    causes,
                    cost,
                    ..record(step, &outcome, start, stopwatch.elapsed())
                },
            );
        }
        Ok(outcome)
    }

    /// Whether the step has succeeded before, and a replay would change no file's contents.
    pub fn is_current(&self, step: &Step) -> bool {
        let anchors = Anchors::of(step);
        let in_place = |trace: &Trace| match replay::first_difference(&self.cache, trace, &anchors)
        {
            None if trace.exit_code == 0 => Ok(()),
            _ => Err(Cause::ResultLost),
        };
        Lookup::new(&self.cache, step, &anchors)
            .find(in_place)
            .is_ok_and(|found| found.hit.is_some())
    }
}

impl<'a> Job<'a> {
    fn new(cache: &'a Cache, step: &'a Step, anchors: &'a Anchors) -> io::Result<Self> {
        let sink = Sink::open(step)?;
        Ok(Self {
            cache,
            step,
            anchors,
            sink,
            outputs: Vec::new(),
            facts: None,
            causes: Vec::new(),
            cost: Duration::ZERO,
        })
    }

    fn work(&mut self, check: bool) -> io::Result<(ExitStatus, Source)> {
        let (cache, anchors) = (self.cache, self.anchors);
        let mut lookup = Lookup::new(cache, self.step, anchors);
        let restore = |trace: &Trace| {
            (!check)
                .then(|| replay::restore(cache, trace, anchors))
                .transpose()
        };
        let ending = match lookup.find(restore) {
            Err(refusal) => return self.bypass(refusal),
            Ok(Found {
                hit: Some((trace, Some((outputs, transcript)))),
                ..
            }) => {
                self.sink.replay(transcript);
                (self.outputs, self.facts, self.cost) = (outputs, Some(trace.facts), trace.cost);
                (exit_status(trace.exit_code), Source::Hit)
            }
            Ok(Found {
                hit: Some((trace, None)),
                key,
                method,
            }) => self.compare(&trace, &key, &method, lookup.digests)?,
            Ok(Found {
                hit: None,
                key,
                method,
            }) => {
                if let Err(error) = cache.prepare() {
                    return self.bypass(unusable(error));
                }
                self.causes = lookup.explain_miss(&key);
                self.make(&key, &method, lookup.digests)?
            }
        };
        if self.sink.undelivered {
            // Only the tool knows what it does about a full device or a closed pipe.
            self.sink = Sink::open(self.step)?;
            return self.bypass(Refusal::MessagesLost);
        }
        Ok(ending)
    }

    /// Runs the tool as if there were no cache.
    fn bypass(&mut self, refusal: Refusal) -> io::Result<(ExitStatus, Source)> {
        let stopwatch = Instant::now();
        let status = process::run(self.step, &mut self.sink)?;
        self.cost = stopwatch.elapsed();
        Ok((status, Source::Uncacheable(refusal)))
    }

    /// Runs the tool and keeps its result.
    fn make(
        &mut self,
        key: &Key,
        method: &Method<'_>,
        digests: Digests<'_>,
    ) -> io::Result<(ExitStatus, Source)> {
        let (status, trace) = self.execute(method, digests)?;
        let kept = trace.and_then(|trace| self.keep(key, trace).map_err(unusable));
        if let Err(Refusal::Stranger(_)) = kept {
            let _ = Manifest::update(self.cache, key, |manifest| manifest.strangers = true);
        }
        // Whoever next adds to the cache will trim it.
        let _ = self.cache.keep_to_limit();
        Ok((
            status,
            kept.map_or_else(Source::Uncacheable, |()| Source::Miss),
        ))
    }

    fn execute(
        &mut self,
        method: &Method<'_>,
        digests: Digests<'_>,
    ) -> io::Result<(ExitStatus, Result<Trace, Refusal>)> {
        let (cache, step, anchors) = (self.cache, self.step, self.anchors);
        let stopwatch = Instant::now();
        match method {
            &Method::Observed { observed, vouched } => {
                let mut recorder = Recorder::new(cache, step, observed, vouched, anchors, digests);
                let status = match process::observe(step, &mut recorder, &mut self.sink) {
                    Ok(status) => status,
                    Err(Failure::Start(error)) => return Err(error),
                    Err(Failure::Unavailable(why)) => {
                        let refusal = Refusal::NoObserver(why);
                        return Ok((self.bypass(refusal.clone())?.0, Err(refusal)));
                    }
                };
                self.cost = stopwatch.elapsed();
                self.disturbance()
                    .into_iter()
                    .for_each(|refusal| recorder.refuse(refusal));
                let Recording {
                    trace,
                    facts,
                    outputs,
                } = recorder.finish(status, &self.sink.transcript);
                (self.outputs, self.facts) = (outputs, Some(facts));
                Ok((status, trace))
            }
            Method::Declared { outputs, inputs } => {
                let status = process::run(step, &mut self.sink)?;
                self.cost = stopwatch.elapsed();
                let refusal = self
                    .disturbance()
                    .or((!status.success()).then_some(Refusal::TransientFailure));
                let trace = refusal
                    .map_or(Ok(()), Err)
                    .and_then(|()| inputs.confirm(cache))
                    .and_then(|()| {
                        let (trace, files) =
                            declared::record(cache, step, outputs, anchors, &self.sink.transcript)
                                .map_err(unusable)?;
                        self.outputs = files;
                        Ok(trace)
                    });
                Ok((status, trace))
            }
        }
    }

    /// What, on our side, makes the run that has just ended unfit to keep.
    fn disturbance(&self) -> Option<Refusal> {
        let lost = self.sink.undelivered || self.sink.incomplete;
        signals::received()
            .map(|_| Refusal::Signal)
            .or(lost.then_some(Refusal::MessagesLost))
    }

    fn keep(&self, key: &Key, mut trace: Trace) -> io::Result<()> {
        trace.cost = self.cost;
        if !self.sink.transcript.is_empty() {
            trace.transcript = Some(self.cache.put(self.sink.transcript.encoded())?);
        }
        Manifest::update(self.cache, key, |manifest| manifest.add(&trace))
    }

    /// Runs the tool although `cached` holds, and holds the two against each other.
    fn compare(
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
        let Some(difference) = self.difference(cached, status) else {
            return Ok((status, Source::Hit));
        };
        self.cache.remove(Shelf::Step, key.digest);
        let program = self.step.program.display();
        let _ = writeln!(
            io::stderr(),
            "odin: ODINCHECK: {program} and its cached result differ in {difference}"
        );
        Ok((exit_status(1), Source::Uncacheable(Refusal::Mismatch)))
    }

    fn difference(&self, cached: &Trace, status: ExitStatus) -> Option<String> {
        if status != exit_status(cached.exit_code) {
            return Some(format!("exit status: {} was cached", cached.exit_code));
        }
        if let Some(path) = replay::first_difference(self.cache, cached, self.anchors) {
            return Some(path.display().to_string());
        }
        // A failure's messages may name temporary files, differently each time.
        let recorded = replay::transcript(self.cache, cached)
            .ok()
            .filter(|_| status.success())?;
        [
            (Stream::Stdout, "standard output"),
            (Stream::Stderr, "standard error"),
        ]
        .into_iter()
        .find(|&(stream, _)| {
            stream_digest(&recorded, stream) != stream_digest(&self.sink.transcript, stream)
        })
        .map(|(_, name)| name.to_owned())
    }
}

fn stream_digest(transcript: &Transcript, wanted: Stream) -> Option<Digest> {
    let mut hasher = blake3::Hasher::new();
    transcript
        .each(|stream, bytes| {
            if stream == wanted {
                hasher.write_all(bytes)
            } else {
                Ok(())
            }
        })
        .ok()?;
    Some(hasher.finalize().into())
}

fn exit_status(code: u8) -> ExitStatus {
    ExitStatus::from_raw(i32::from(code) << 8)
}

fn unusable(error: io::Error) -> Refusal {
    Refusal::CacheUnusable(error.to_string())
}

fn record(step: &Step, outcome: &Outcome, start: SystemTime, duration: Duration) -> Record {
    let name = |path: &Path| BString::from(as_bytes(&step.directory.join(path)));
    let mut outputs: Vec<&Path> = outcome
        .outputs
        .iter()
        .map(|output| &*output.path)
        .chain(step.stdout.as_deref())
        .collect();
    // A failed step is still known by the file that it was to write.
    if let Some(main) = step.destination() {
        outputs.retain(|&path| path != main);
        outputs.insert(0, main);
    }
    let wants_reads = std::env::var_os(journal::READS_VARIABLE).is_some();
    Record {
        kind: step.kind,
        source: outcome.source.clone(),
        causes: Vec::new(),
        remarks: step
            .observed()
            .and_then(|observed| observed.unsplit.clone())
            .into_iter()
            .collect(),
        succeeded: outcome.status.success(),
        start,
        duration,
        cost: duration,
        directory: as_bytes(&step.directory).into(),
        program: as_bytes(&step.program).into(),
        inputs: step.inputs.iter().map(|path| name(path)).collect(),
        outputs: outputs.into_iter().map(name).collect(),
        arguments: step
            .words()
            .iter()
            .map(|word| as_bytes(word).into())
            .collect(),
        read: if wants_reads {
            outcome.read().iter().map(|path| name(path)).collect()
        } else {
            Vec::new()
        },
    }
}
