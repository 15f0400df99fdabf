//! Early cutoff: a compile is served if its source preprocesses to what an earlier one's did.
//!
//! A compile is two derivations: source to preprocessed text, and text to object. When no trace
//! holds, only the first is run. If its `fingerprint` equals that of a `precedent`, the object is
//! the precedent's, and the two together make an ordinary trace for the new call.
//!
//! A cold compile is not preprocessed. It leaves its `sources` in the store, and is preprocessed in
//! a `replica` of them when a later compile needs to know. A compile cannot wait for that if it
//! asked the time, or may have taken two files for one.

mod command;
mod fingerprint;
mod layout;
mod lexer;
mod precedent;
mod preprocess;
mod replica;
mod rules;
mod seen;
mod sources;
mod text;
mod trial;

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bstr::ByteSlice;

use self::command::Command;
use self::layout::Layout;

use self::precedent::{Precedent, Summary};
use self::preprocess::{Compile, Preprocessed};
use self::replica::Replica;
pub(crate) use self::rules::CutoffRules;
pub(super) use self::rules::selects;
use self::seen::Seen;
use self::trial::Trial;
use super::key::{Ingredient, Key, Setting};
use super::places::Anchors;
use super::record::{Subject, rules_of_program};
use super::rules::{Known, Rule};
use super::trace::{Action, Expect, Tie, Trace, as_bytes, as_path};
use super::{Step, idle};
use crate::paths::without_dots;
use crate::signals;
use crate::store::{Digest, Hasher, sealed};

/// How many precedents one miss may have preprocessed, on top of itself.
const MOST_REPLICAS: usize = 2;
/// In seconds. The date changes on a quarter of an hour, in every time zone.
const QUARTER_HOUR: u64 = 900;

/// A compile that its package lets be cut off.
pub(super) struct Cutoff<'a> {
    subject: Subject<'a>,
    known: &'a Known,
    command: Command<'a>,
    /// Absolute.
    output: PathBuf,
    /// What its precedents are listed under.
    name: Digest,
    preprocessed: Option<Preprocessed>,
}

/// A trace for the present call, made without compiling.
pub(super) struct NearHit {
    pub trace: Trace,
    /// It has today's date in it, so it must not be kept.
    pub is_dated: bool,
}

impl<'a> Cutoff<'a> {
    /// `key` must be the one with only the toolchain's variables.
    pub fn of(subject: Subject<'a>, key: &Key) -> Option<Self> {
        let (step, known) = (subject.step, subject.own?);
        let command = Command::parse(&known.rules.cutoff, step.arguments.iter().map(as_bytes))?;
        let hidden = subject.anchors.arguments.iter().map(|word| &word[..]);
        let hidden = Command::parse(&known.rules.cutoff, hidden)?;
        // A dependency file names the output, so the key must name it too.
        if command.depfile(b"").is_some() && step.destination().is_some() {
            return None;
        }
        let source = sources::read_text(&step.directory.join(as_path(command.source)))?;

        let is_kept = |ingredient: &&Ingredient| {
            !matches!(
                ingredient,
                Ingredient::Argument(_)
                    | Ingredient::Input(..)
                    | Ingredient::Setting(Setting::Layout, _)
            )
        };
        let kept: Vec<_> = key.ingredients.iter().filter(is_kept).collect();
        let name = Hasher::new()
            .field(precedent::FORMAT.as_bytes())
            .field(&sealed::encode(&kept))
            .field(as_bytes(as_path(command.source).file_name()?))
            .field(Layout::of(&source).unconditional().as_bytes())
            .fields(hidden.compiler_words())
            .finish();
        Some(Self {
            output: output_of(step, &command)?,
            subject,
            known,
            command,
            name,
            preprocessed: None,
        })
    }

    /// Looks for a precedent that the compiler proper could not tell from this compile.
    pub fn find(&mut self) -> Option<NearHit> {
        let mut precedents = precedent::load(self.subject.cache, self.name);
        let mut replicas = 0;
        let mut found = None;
        for (index, precedent) in precedents.iter_mut().enumerate() {
            let step = precedent.step(self.subject.step);
            let anchors = Anchors::of(&step);
            let is_summed_up = precedent.summary.is_some();
            if !is_summed_up && replicas == MOST_REPLICAS
                || !self.trial(&precedent.trace, &anchors).is_worthwhile()
            {
                continue;
            }
            if self.preprocessed.is_none() {
                self.preprocessed = Some(self.preprocess_with_depfile()?);
            }
            if !is_summed_up {
                replicas += 1;
                precedent.summary = self.sum_up_in_replica(&precedent.trace, &step, &anchors);
            }
            let (Some(summary), Some(now)) = (&precedent.summary, &self.preprocessed) else {
                continue;
            };
            let trial = self.trial(&precedent.trace, &anchors);
            if let Some(trace) = trial.conclude(summary, now) {
                let is_dated = now.is_dated;
                found = Some((index, NearHit { trace, is_dated }));
                break;
            }
        }
        let first = found.as_ref().map_or(0, |(index, _)| *index);
        if replicas > 0 || first > 0 {
            precedents[..=first].rotate_right(1);
            // Without the summaries, the next near miss works them out again.
            let _ = precedent::save(self.subject.cache, self.name, &precedents);
        }
        found.map(|(_, hit)| hit)
    }

    /// Makes the compile that has just run a precedent. A dated trace is one that read the clock.
    pub fn remember(&mut self, trace: &Trace, is_dated: bool) -> io::Result<()> {
        let Subject {
            cache,
            step,
            anchors,
            ..
        } = self.subject;
        let Some(trace) = self.object_alone(trace) else {
            return Ok(());
        };
        let is_beyond_replica = |tie| is_for_clock(tie, self.known) || joins_files(tie, &trace);
        let cannot_wait = is_dated || trace.ties.iter().any(is_beyond_replica);
        if is_dated || cannot_wait && self.preprocessed.is_none() {
            self.preprocessed = self.compile().preprocess(&self.subject, Vec::new());
        }
        let is_of_same_day = |now: &&Preprocessed| {
            let quarter = |time: SystemTime, lag| {
                let since = time.duration_since(SystemTime::UNIX_EPOCH).ok()?;
                Some(since.as_secs().saturating_sub(lag) / QUARTER_HOUR)
            };
            now.is_dated
                && !now.tells_time_of_day
                && trace.transcript.is_none()
                && quarter(self.subject.started, 1) == quarter(SystemTime::now(), 0)
        };
        let now = self
            .preprocessed
            .as_ref()
            .filter(|now| !is_dated || is_of_same_day(now));
        let seen = Seen::new(&trace.facts, anchors);
        let summary = now.and_then(|now| self.sum_up(&seen, step, now, now.seen()));
        if cannot_wait && summary.is_none() {
            return Ok(());
        }
        for (_, path, digest) in seen.sources() {
            sources::keep(cache, path, digest)?;
        }
        let mut new = Precedent::new(step, as_bytes(&anchors.directory_name), trace);
        new.summary = summary;
        let mut precedents = precedent::load(cache, self.name);
        precedents.insert(0, new);
        precedent::save(cache, self.name, &precedents)
    }

    /// The trace without its dependency file, if it wrote nothing else beside the object.
    fn object_alone(&self, trace: &Trace) -> Option<Trace> {
        let (step, anchors) = (self.subject.step, self.subject.anchors);
        let physical = |path: &Path| path.canonicalize().ok();
        let output = physical(&self.output)?;
        let depfile = self.command.depfile(self.output_word());
        let depfile = depfile.and_then(|name| physical(&step.directory.join(as_path(&name))));
        let mut effects = Vec::new();
        for effect in &trace.effects {
            let path = physical(&effect.location.resolve(anchors)?)?;
            match &effect.action {
                Action::Write(written) if path == output && written.relocation.is_none() => {
                    effects.push(effect.clone());
                }
                Action::Write(_) if Some(&path) == depfile.as_ref() => {}
                _ => return None,
            }
        }
        let is_timed = trace.ties.iter().any(|tie| matches!(tie, Tie::Time { .. }));
        (trace.exit_code == 0 && effects.len() == 1 && !is_timed).then(|| Trace {
            effects,
            ..trace.clone()
        })
    }

    fn compile(&self) -> Compile<'_> {
        Compile {
            rules: &self.known.rules.cutoff,
            step: self.subject.step,
            anchors: self.subject.anchors,
            command: &self.command,
            replica: None,
        }
    }

    fn trial<'t>(&'t self, trace: &'t Trace, anchors: &'t Anchors) -> Trial<'t> {
        Trial {
            now: &self.subject,
            known: self.known,
            output: self.output_word(),
            trace,
            anchors,
        }
    }

    /// The output as the compiler is told it, or else as it will name it.
    fn output_word(&self) -> &[u8] {
        let named = self.subject.observed.named_output.as_deref();
        (self.command.output()).unwrap_or(as_bytes(named.unwrap_or(&self.output)))
    }

    fn preprocess_with_depfile(&self) -> Option<Preprocessed> {
        let output = self.output_word();
        let words = self.command.depfile(output).map(|depfile| {
            let names_output = !self.command.passes_depfile()
                || rules_of_program(self.subject.cache, self.subject.step, self.known)
                    .has(Rule::OutputTargets);
            (self.command).depfile_words(as_path(&depfile), names_output.then_some(output))
        });
        self.compile()
            .preprocess(&self.subject, words.unwrap_or_default())
    }

    fn sum_up_in_replica(&self, trace: &Trace, step: &Step, anchors: &Anchors) -> Option<Summary> {
        let _postponed = signals::postpone();
        let rules = &self.known.rules.cutoff;
        let seen = Seen::new(&trace.facts, anchors);
        let replica = Replica::new(self.subject.cache, &seen).ok()?;
        let compile = Compile {
            rules,
            step,
            anchors,
            command: &Command::parse(rules, step.arguments.iter().map(as_bytes))?,
            replica: Some(&replica),
        };
        let then = compile.preprocess(&self.subject, Vec::new())?;
        let touched = then.seen().out_of(&replica.root);
        self.sum_up(&seen, step, &then, touched)
    }

    /// Sets apart what only the compiler proper depended on, if both runs saw the same files.
    fn sum_up(
        &self,
        compile: &Seen,
        step: &Step,
        text: &Preprocessed,
        touched: Seen,
    ) -> Option<Summary> {
        if !touched.agrees_with(compile) {
            return None;
        }
        let command = Command::parse(
            &self.known.rules.cutoff,
            step.arguments.iter().map(as_bytes),
        )?;
        let output = output_of(step, &command)?;
        let depfile = command.depfile(as_bytes(&output));
        let depfile = depfile.map(|name| step.directory.join(as_path(&name)));
        let outputs = [Some(output), depfile].map(|path| without_dots(&path.unwrap_or_default()));
        let touched: HashSet<&Path> = touched.iter().map(|(path, _)| path).collect();
        let facts = compile.select(|path, fact| match fact.expect {
            Expect::Folder | Expect::Lacks(_) => false,
            Expect::Libraries { .. } => true,
            // The assembler may be sought in a missing folder that an argument such as `-B` names.
            Expect::Absent if command.compiler_words().any(|word| names(word, &fact.name)) => true,
            _ => !touched.contains(path) && !outputs.iter().any(|output| output.starts_with(path)),
        });
        Some(Summary {
            fingerprint: text.fingerprint,
            has_paths: text.has_paths,
            facts,
        })
    }
}

fn output_of(step: &Step, command: &Command) -> Option<PathBuf> {
    let observed = step.observed()?;
    let told = command.output().map(as_path);
    Some(
        step.directory
            .join(told.or(observed.named_output.as_deref())?),
    )
}

/// Whether an argument has a path in it of which `name` is one part.
fn names(argument: &[u8], name: &[u8]) -> bool {
    argument.split_str("/").any(|part| part.ends_with(name))
}

/// Whether a tie says that two equal sources share a time or an inode, as no copies of them would.
fn joins_files(tie: &Tie, trace: &Trace) -> bool {
    let &Tie::Twins {
        facts: [first, _],
        same_time,
        same_inode,
    } = tie
    else {
        return false;
    };
    let first = trace.facts.0.get(first as usize);
    (same_time || same_inode)
        && first.is_some_and(|fact| matches!(fact.expect, Expect::Contents { .. }))
}

/// Whether a tie is to the variables from which a preprocessor takes the time.
fn is_for_clock(tie: &Tie, known: &Known) -> bool {
    matches!(tie, Tie::Variable(name, _) if idle::clock_variables(known).any(|own| own == name))
}
