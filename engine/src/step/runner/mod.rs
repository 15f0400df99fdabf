//! Takes a step from look-up to outcome. Whatever goes wrong with the cache, the tool runs.

mod elsewhere;

use std::ffi::OsString;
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
use super::remote::{Hosts, Seat, SharedCache, Sharing};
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
    /// Where to look after a miss, and to leave what is made.
    pub shared: Option<Arc<dyn SharedCache>>,
    hosts: Arc<Hosts>,
}

/// How a tool ended, and its trace if that may be kept.
type Ended = (ExitStatus, Result<Trace, Refusal>);

/// A step in progress.
struct Job<'a> {
    runner: &'a Runner,
    cache: &'a Cache,
    step: &'a Step,
    anchors: &'a Anchors,
    sink: Sink,
    outputs: Vec<Output>,
    facts: Option<Facts>,
    causes: Vec<Cause>,
    /// How long the tool takes.
    cost: Duration,
    sharing: Option<Sharing<'a>>,
    seat: Seat,
    remarks: Vec<String>,
}

impl Runner {
    pub fn new(cache: Arc<Cache>) -> Self {
        signals::survive_file_size_limit();
        Self {
            cache,
            check: false,
            shared: None,
            hosts: Arc::default(),
        }
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.cache
    }

    /// Replays the step or runs it. It is an error only if the program cannot be started.
    pub fn run(&self, step: &Step) -> io::Result<Outcome> {
        let (start, stopwatch) = (SystemTime::now(), Instant::now());
        let anchors = Anchors::of(step);
        let mut job = Job::new(self, step, &anchors)?;
        // Inside an observed step, using the cache would make it one of that step's inputs.
        let nested = std::env::var_os(OBSERVED_VARIABLE).is_some();
        let (status, source) = if nested {
            job.bypass(Refusal::Stated("inside another step".into()))?
        } else {
            job.work(self.check)?
        };
        let Job {
            seat,
            mut remarks,
            sink: Sink { transcript, .. },
            outputs,
            facts,
            causes,
            cost,
            ..
        } = job;
        drop(seat);
        remarks.extend(
            step.observed()
                .and_then(|observed| observed.unsplit.clone()),
        );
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
                    remarks,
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
    fn new(runner: &'a Runner, step: &'a Step, anchors: &'a Anchors) -> io::Result<Self> {
        let sink = Sink::open(step)?;
        Ok(Self {
            runner,
            cache: &runner.cache,
            step,
            anchors,
            sink,
            outputs: Vec::new(),
            facts: None,
            causes: Vec::new(),
            cost: Duration::ZERO,
            sharing: None,
            seat: Seat::default(),
            remarks: Vec::new(),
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
        let mut found = match lookup.find(restore) {
            Ok(found) => found,
            Err(refusal) => return self.bypass(refusal),
        };
        let shared = self.find_shared(&mut found, &mut lookup.digests, restore);
        let hit_source = if shared {
            Source::RemoteHit
        } else {
            Source::Hit
        };
        let Found { hit, key, method } = found;
        let ending = match hit {
            Some((trace, Some((outputs, transcript)))) => {
                self.sink.replay(transcript);
                (self.outputs, self.facts, self.cost) = (outputs, Some(trace.facts), trace.cost);
                (exit_status(trace.exit_code), hit_source)
            }
            Some((trace, None)) => match self.compare(&trace, &key, &method, lookup.digests)? {
                (status, Source::Hit) => (status, hit_source),
                ending => ending,
            },
            None => {
                if let Err(error) = cache.prepare() {
                    return self.bypass(unusable(error));
                }
                self.explain(lookup.explain_miss(&key));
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
        self.take_seat();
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
        let ((status, trace), source) = match self.delegate(method) {
            Some(ended) => (ended, Source::RemoteRun),
            None => (self.execute(method, digests)?, Source::Miss),
        };
        self.seat = Seat::default();
        let kept = trace.and_then(|trace| self.keep(key, trace).map_err(unusable));
        if let Err(Refusal::Stranger(_)) = kept {
            let _ = Manifest::update(self.cache, key, |manifest| manifest.strangers = true);
        }
        let kept = kept.map(|trace| self.share(trace));
        // Whoever next adds to the cache will trim it.
        let _ = self.cache.keep_to_limit();
        Ok((status, kept.map_or_else(Source::Uncacheable, |()| source)))
    }

    fn execute(&mut self, method: &Method<'_>, digests: Digests<'_>) -> io::Result<Ended> {
        let (cache, step, anchors) = (self.cache, self.step, self.anchors);
        self.take_seat();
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
                Ok((status, self.finish_observed(recorder, status)))
            }
            Method::Declared { outputs, inputs } => {
                let status = process::run(step, &mut self.sink)?;
                self.cost = stopwatch.elapsed();
                Ok((status, self.finish_declared(outputs, inputs, status)))
            }
        }
    }

    fn finish_observed(
        &mut self,
        mut recorder: Recorder<'_>,
        status: ExitStatus,
    ) -> Result<Trace, Refusal> {
        if let Some(refusal) = self.disturbance() {
            recorder.refuse(refusal);
        }
        let Recording {
            trace,
            facts,
            outputs,
        } = recorder.finish(status, &self.sink.transcript);
        (self.outputs, self.facts) = (outputs, Some(facts));
        trace
    }

    fn finish_declared(
        &mut self,
        outputs: &[OsString],
        inputs: &declared::Inputs,
        status: ExitStatus,
    ) -> Result<Trace, Refusal> {
        let failure = (!status.success()).then_some(Refusal::TransientFailure);
        self.disturbance().or(failure).map_or(Ok(()), Err)?;
        inputs.confirm(self.cache)?;
        let transcript = &self.sink.transcript;
        let (trace, files) =
            declared::record(self.cache, self.step, outputs, self.anchors, transcript)
                .map_err(unusable)?;
        self.outputs = files;
        Ok(trace)
    }

    /// What, on our side, makes the run that has just ended unfit to keep.
    fn disturbance(&self) -> Option<Refusal> {
        let lost = self.sink.undelivered || self.sink.incomplete;
        signals::received()
            .map(|_| Refusal::Signal)
            .or(lost.then_some(Refusal::MessagesLost))
    }

    fn keep(&self, key: &Key, mut trace: Trace) -> io::Result<Trace> {
        trace.cost = self.cost;
        if !self.sink.transcript.is_empty() {
            trace.transcript = Some(self.cache.put(self.sink.transcript.encoded())?);
        }
        Manifest::update(self.cache, key, |manifest| manifest.add(&trace))?;
        Ok(trace)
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
    let unwritten = step.observed().filter(|_| !outcome.status.success());
    let named = unwritten.and_then(|observed| observed.named_output.as_deref());
    if let Some(main) = step.destination().or(named) {
        outputs.retain(|&path| path != main);
        outputs.insert(0, main);
    }
    let wants_reads = std::env::var_os(journal::READS_VARIABLE).is_some();
    Record {
        kind: step.kind,
        source: outcome.source.clone(),
        causes: Vec::new(),
        remarks: Vec::new(),
        succeeded: outcome.status.success(),
        start,
        duration,
        cost: duration,
        directory: as_bytes(&step.directory).into(),
        program: as_bytes(&step.program).into(),
        inputs: step.inputs.iter().map(|path| name(path)).collect(),
        outputs: outputs.into_iter().map(name).collect(),
        digests: outcome.outputs.iter().map(|output| output.digest).collect(),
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
