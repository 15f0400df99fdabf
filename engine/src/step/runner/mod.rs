//! Takes a step from look-up to outcome. Whatever goes wrong with the cache, the tool runs.

mod elsewhere;
mod near;
mod recheck;

use std::ffi::OsString;
use std::io;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bstr::BString;

use super::cutoff::Cutoff;
use super::distributed::{Hosts, Seat, SharedCache, Sharing};
use super::environment::OBSERVED_VARIABLE;
use super::key::{Key, Scope};
use super::lookup::{Found, Lookup, Method};
use super::manifest::Manifest;
use super::places::Anchors;
use super::process::{self, Sink};
use super::record::{Recorder, Recording, Subject};
use super::rules::{Known, Rulebook};
use super::search::quotes_arguments;
use super::stopwatch::Stopwatch;
use super::trace::{Effect, Facts, Tie, Trace, as_bytes};
use super::{
    Cause, Observed, Outcome, Output, Refusal, Source, Step, declared, nearest, outline, replay,
    scratch, stdin,
};
use crate::journal::{self, Record};
use crate::observe::Failure;
use crate::signals;
use crate::store::{Cache, Digests};

/// Runs steps against one cache. Threads may share it.
#[derive(Clone, Debug)]
pub struct Runner {
    cache: Arc<Cache>,
    /// On a hit, run the tool as well, and fail the step if the two differ.
    pub check: bool,
    /// Take no result from any cache: run every step, and store it anew.
    pub recache: bool,
    /// The words of a command, such as `distcc`, through which compiles run.
    pub prefix: Vec<OsString>,
    /// Where to look after a miss, and to leave what is made.
    pub shared: Option<Arc<dyn SharedCache>>,
    hosts: Arc<Hosts>,
    rulebook: Arc<Rulebook>,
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
    kept: Option<(Vec<Tie>, Vec<Effect>)>,
    causes: Vec<Cause>,
    /// How long the tool takes.
    cost: Duration,
    sharing: Option<Sharing<'a>>,
    seat: Seat,
    remarks: Vec<String>,
    /// Whether the run that was watched belongs under the key with only the listed variables.
    reads_listed_variables: Option<bool>,
    /// That run may be a precedent for early cutoff.
    allows_cutoff: bool,
    /// Its trace, if only the clock keeps that from being stored.
    dated: Option<Trace>,
}

impl Runner {
    pub fn new(cache: Arc<Cache>) -> Self {
        signals::survive_file_size_limit();
        Self {
            cache,
            check: false,
            recache: false,
            prefix: Vec::new(),
            shared: None,
            hosts: Arc::default(),
            rulebook: Arc::default(),
        }
    }

    pub fn cache(&self) -> &Arc<Cache> {
        &self.cache
    }

    /// Takes in what packages declare of toolchains, for this runner and its clones.
    pub(crate) fn learn(&self, toolchains: impl IntoIterator<Item = Known>) {
        self.rulebook.learn(toolchains);
    }

    fn toolchain_of(&self, step: &Step) -> Option<Known> {
        Some(
            self.rulebook
                .entry_for(step.observed()?.toolchain.as_ref()?),
        )
    }

    /// Replays the step or runs it. It is an error only if the program cannot be started.
    pub fn run(&self, step: &Step) -> io::Result<Outcome> {
        if self.recache && !step.redo {
            return self.run(&Step {
                redo: true,
                ..step.clone()
            });
        }
        let Some(known) = self.toolchain_of(step) else {
            return self.run_as_given(step);
        };
        let renamed = scratch::set_apart(step, &known);
        let step = renamed.as_ref().unwrap_or(step);
        match stdin::capture(step, &known)? {
            Some((step, _copy)) => self.run_as_given(&step),
            None => self.run_as_given(step),
        }
    }

    fn run_as_given(&self, step: &Step) -> io::Result<Outcome> {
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
            kept,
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
            kept,
        };
        if !nested {
            let record = Record {
                causes,
                remarks,
                cost,
                ..record(step, &outcome, start, stopwatch.elapsed())
            };
            outline::note_step(step, &outcome, &record);
            journal::append(&self.cache, record);
        }
        Ok(outcome)
    }

    /// Whether the step has succeeded before, and a replay would change no file's contents.
    pub fn is_current(&self, step: &Step) -> bool {
        if self.recache {
            return false;
        }
        let anchors = Anchors::of(step);
        let own = self.toolchain_of(step);
        let in_place =
            |trace: &Trace| match replay::differences(&self.cache, trace, &anchors).next() {
                None if trace.exit_code == 0 => Ok(()),
                _ => Err(Cause::ResultLost),
            };
        Lookup::new(&self.cache, step, &anchors, own.as_ref())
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
            kept: None,
            causes: Vec::new(),
            cost: Duration::ZERO,
            sharing: None,
            seat: Seat::default(),
            remarks: Vec::new(),
            reads_listed_variables: None,
            allows_cutoff: false,
            dated: None,
        })
    }

    fn work(&mut self, check: bool) -> io::Result<(ExitStatus, Source)> {
        let (cache, anchors) = (self.cache, self.anchors);
        let own = self.runner.toolchain_of(self.step);
        let mut lookup = Lookup::new(cache, self.step, anchors, own.as_ref());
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
        let is_miss = found.hit.is_none();
        let others = if is_miss {
            self.runner.rulebook.all()
        } else {
            Vec::new()
        };
        let mut cutoff = is_miss
            .then(|| self.cutoff(&found.key, &found.method, &others))
            .flatten();
        let near = match &mut cutoff {
            Some(cutoff) if !self.step.redo => self.find_near(cutoff, &mut found, restore),
            _ => None,
        };
        if let (Some(signal), true) = (signals::received(), cutoff.is_some() && found.hit.is_none())
        {
            return Ok((
                ExitStatus::from_raw(signal),
                Source::Uncacheable(Refusal::Signal),
            ));
        }
        let Found { hit, key, method } = found;
        let is_near = is_miss && hit.is_some();
        if hit.is_some() {
            nearest::note_key(cache, self.step, anchors, &key);
        }
        let ending = match hit {
            Some((trace, Some((outputs, transcript)))) => {
                self.sink.replay(transcript);
                (self.outputs, self.facts, self.cost) = (outputs, Some(trace.facts), trace.cost);
                self.kept = (!is_near || near.is_some()).then_some((trace.ties, trace.effects));
                if let Some(trace) = near {
                    self.share(trace);
                    // Whoever next adds to the cache will trim it.
                    let _ = cache.keep_to_limit();
                }
                (exit_status(trace.exit_code), hit_source)
            }
            Some((trace, None)) => match self.recheck(&trace, &key, &method, lookup.digests)? {
                (status, Source::Hit) => (status, hit_source),
                ending => ending,
            },
            None => {
                if let Err(error) = cache.prepare() {
                    return self.bypass(unusable(error));
                }
                self.explain(lookup.explain_miss(&key));
                self.make(&key, &method, lookup.digests, cutoff)?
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
        let stopwatch = Stopwatch::start();
        let status = process::run(self.step, &mut self.sink)?;
        self.cost = stopwatch.cost();
        Ok((status, Source::Uncacheable(refusal)))
    }

    /// Runs the tool and keeps its result.
    fn make(
        &mut self,
        key: &Key,
        method: &Method<'_>,
        digests: Digests<'_>,
        cutoff: Option<Cutoff<'_>>,
    ) -> io::Result<(ExitStatus, Source)> {
        let ((status, trace), source) = match self.delegate(method) {
            Some(ended) => (ended, Source::RemoteRun),
            None => (self.execute(method, digests)?, Source::Miss),
        };
        self.seat = Seat::default();
        let moved = self.settle_scope(key, method, &trace);
        let key = moved.as_ref().unwrap_or(key);
        let kept = trace.and_then(|trace| self.keep(key, trace).map_err(unusable));
        if let Some(cutoff) = cutoff {
            self.set_precedent(cutoff, kept.as_ref().ok());
        }
        let kept = kept.map(|trace| self.share(trace));
        // Whoever next adds to the cache will trim it.
        let _ = self.cache.keep_to_limit();
        Ok((status, kept.map_or_else(Source::Uncacheable, |()| source)))
    }

    /// Notes which key the next run should expect, and gives this run's if it is the other one.
    fn settle_scope(
        &mut self,
        key: &Key,
        method: &Method<'_>,
        trace: &Result<Trace, Refusal>,
    ) -> Option<Key> {
        let &Method::Observed {
            observed, scope, ..
        } = method
        else {
            return None;
        };
        let is_stranger = matches!(trace, Err(Refusal::Stranger(_)));
        let is_listed = self.reads_listed_variables? && !is_stranger;
        if is_listed == scope.is_listed {
            return None;
        }
        let scope = Scope { is_listed, ..scope };
        let other = key.in_scope(self.step, observed, scope);
        let listed = if is_listed { &other } else { key };
        // Without the note, the next run finds out the same.
        let _ = Manifest::update(self.cache, listed, |manifest| {
            manifest.strangers = !is_listed
        });
        let method = Method::Observed {
            observed,
            scope,
            links_unwatched: false,
        };
        self.share_under(&other, &method);
        Some(other)
    }

    fn subject<'s>(
        &self,
        observed: &'s Observed,
        scope: Scope<'s>,
        links_unwatched: bool,
        others: &'s [Known],
    ) -> Subject<'s>
    where
        'a: 's,
    {
        Subject {
            cache: self.cache,
            step: self.step,
            observed,
            anchors: self.anchors,
            own: scope.own,
            others,
            links_unwatched,
            started: SystemTime::now(),
        }
    }

    fn execute(&mut self, method: &Method<'_>, digests: Digests<'_>) -> io::Result<Ended> {
        let step = self.step;
        self.take_seat();
        let stopwatch = Stopwatch::start();
        match method {
            &Method::Observed {
                observed,
                scope,
                links_unwatched,
            } => {
                let others = self.runner.rulebook.all();
                let subject = self.subject(observed, scope, links_unwatched, &others);
                let (options, mut recorder) =
                    (subject.observer_options(), subject.recorder(digests));
                let status = match process::observe(step, options, &mut recorder, &mut self.sink) {
                    Ok(status) => status,
                    Err(Failure::Start(error)) => return Err(error),
                    Err(Failure::Unavailable(why)) => {
                        let refusal = Refusal::NoObserver(why);
                        return Ok((self.bypass(refusal.clone())?.0, Err(refusal)));
                    }
                };
                self.cost = stopwatch.cost();
                Ok((
                    status,
                    self.finish_observed(&subject, recorder, status, false),
                ))
            }
            Method::Declared { outputs, inputs } => {
                let status = process::run(step, &mut self.sink)?;
                self.cost = stopwatch.cost();
                Ok((status, self.finish_declared(outputs, inputs, status)))
            }
        }
    }

    fn finish_observed<'s>(
        &mut self,
        subject: &Subject<'s>,
        mut recorder: Recorder<'s>,
        status: ExitStatus,
        ran_elsewhere: bool,
    ) -> Result<Trace, Refusal> {
        if let Some(refusal) = self.disturbance() {
            recorder.refuse(refusal);
        }
        let Recording {
            trace,
            facts,
            outputs,
            reads_listed_variables,
            remarks,
            allows_cutoff,
            dated,
        } = subject.conclude(recorder, status, &self.sink.transcript, ran_elsewhere);
        (self.outputs, self.facts) = (outputs, Some(facts));
        self.reads_listed_variables = Some(reads_listed_variables);
        self.remarks.extend(remarks);
        (self.allows_cutoff, self.dated) = (allows_cutoff, dated);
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

    fn keep(&mut self, key: &Key, mut trace: Trace) -> io::Result<Trace> {
        trace.cost = self.cost;
        if !self.sink.transcript.is_empty() {
            trace.transcript = Some(self.cache.put(self.sink.transcript.encoded())?);
        }
        Manifest::update(self.cache, key, |manifest| manifest.add(&trace))?;
        self.kept = Some((trace.ties.clone(), trace.effects.clone()));
        Ok(trace)
    }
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
