//! What `acd` tells an `odin --all` that has it serve a compiler's call.
//!
//! The report is a file of sealed frames. Both programs are of one version, so it needs none.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::sync::OnceLock;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::lacking::Names;
use super::library_path;
use super::places::Anchors;
use super::trace::{Action, Effect, Expect, Facts, Manner, Tie, as_bytes, as_path};
use super::{Outcome, Step, Stream};
use crate::journal::Record;
use crate::store::{Digest, Stamp, sealed};

/// The variable that names the report's file.
pub(crate) const REPORT_VARIABLE: &str = "ODINREPORT";

static REPORT: OnceLock<File> = OnceLock::new();

#[derive(Serialize, Deserialize)]
pub(crate) enum Report {
    Step(Box<Record>, Outline),
    Output(Stream, BString),
    /// The steps and the output are all that the call did.
    Served,
    /// The compiler is to run after all.
    Declined,
}

/// A trace in absolute paths. It leaves out what a command's own key covers, such as variables.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub looks: Vec<(BString, Look)>,
    /// The files written, and whether an old one with the right contents is left alone.
    pub products: Vec<(BString, bool)>,
    /// Why the outline is not the whole story.
    pub obstacle: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Look {
    /// What is at the path, which may be a link.
    Entry,
    /// What the path leads to.
    Target,
    Names,
    Contents(Option<(Digest, Option<Stamp>)>),
    Time,
    /// The path is a program's name, sought along `PATH`.
    Search,
}

/// Starts the report, if the caller wants one. Call it before any thread is started.
pub fn report_to_build() {
    if let Some(path) = std::env::var_os(REPORT_VARIABLE) {
        #[cfg(target_os = "linux")]
        crate::observe::tree::stand_in::forget_variable(REPORT_VARIABLE);
        let _ = File::options()
            .append(true)
            .open(path)
            .map(|file| REPORT.set(file));
    }
}

/// Ends the report of a compiler's call that has been carried out.
pub fn served_call() {
    send(|| Report::Served);
}

/// If there is a report, leaves the call to the caller, and ends this process.
pub fn decline_call() {
    if REPORT.get().is_some() {
        send(|| Report::Declined);
        std::process::exit(0);
    }
}

/// Whether a build has us serve this call, and may yet run the compiler itself.
pub(super) fn is_reporting() -> bool {
    REPORT.get().is_some()
}

fn send(report: impl FnOnce() -> Report) {
    if let Some(mut file) = REPORT.get() {
        // The caller takes a report that lacks its end for unsound.
        let _ = file.write_all(&sealed::seal(&report()));
    }
}

pub(super) fn note_output(stream: Stream, bytes: &[u8]) {
    send(|| Report::Output(stream, bytes.into()));
}

pub(super) fn note_step(step: &Step, outcome: &Outcome, record: &Record) {
    send(|| {
        let mut outline = Outline::of_outcome(outcome);
        let inputs = step.inputs.iter().map(|path| step.directory.join(path));
        outline
            .looks
            .extend(inputs.map(|path| (as_bytes(&path).into(), Look::Contents(None))));
        Report::Step(Box::new(record.clone()), outline)
    });
}

fn entry(path: &Path) -> (BString, Look) {
    (as_bytes(path).into(), Look::Entry)
}

impl Outline {
    fn of_facts(facts: &Facts, anchors: &Anchors) -> Self {
        let paths = facts.paths(anchors).into_iter();
        let (mut looks, mut names) = (Vec::new(), Names::default());
        for (path, fact) in paths.zip(&facts.0) {
            let look = match fact.expect {
                Expect::Link(_) | Expect::Absent => Look::Entry,
                Expect::Folder | Expect::File { .. } | Expect::NullDevice | Expect::Special => {
                    Look::Target
                }
                Expect::Listing(_) => Look::Names,
                Expect::Contents { digest, .. } => Look::Contents(Some((digest, fact.stamp))),
                Expect::Libraries { .. } => Look::Contents(None),
                Expect::Lacks(ref lacking) => {
                    names.extend(lacking);
                    looks.extend(
                        names
                            .of(lacking)
                            .map(|name| entry(&path.join(as_path(name)))),
                    );
                    continue;
                }
            };
            looks.push((as_bytes(&path).into(), look));
        }
        Self {
            looks,
            ..Self::default()
        }
    }

    fn of_outcome(outcome: &Outcome) -> Self {
        let seen = outcome.seen.as_ref();
        if let Some(((facts, anchors), (ties, effects))) = seen.zip(outcome.kept.as_ref()) {
            return Self::of_trace(facts, ties, effects, anchors);
        }
        let outputs = outcome.outputs.iter();
        Self {
            products: outputs
                .map(|output| (as_bytes(&output.path).into(), false))
                .collect(),
            obstacle: Some("ran a compiler whose trace is not known".into()),
            ..seen
                .map(|(facts, anchors)| Self::of_facts(facts, anchors))
                .unwrap_or_default()
        }
    }

    fn of_trace(facts: &Facts, ties: &[Tie], effects: &[Effect], anchors: &Anchors) -> Self {
        let mut outline = Self::of_facts(facts, anchors);
        let paths = facts.paths(anchors);
        let time_of = |fact: &u32| Some((as_bytes(paths.get(*fact as usize)?).into(), Look::Time));
        for effect in effects {
            let path = BString::from(as_bytes(
                &effect.location.resolve(anchors).unwrap_or_default(),
            ));
            let mut looks = outline.looks.iter();
            let was_read = looks.any(|look| look.0 == path && matches!(look.1, Look::Contents(_)));
            match &effect.action {
                Action::Write(written) if !was_read => outline
                    .products
                    .push((path, written.manner == Manner::SparesIfSame)),
                Action::Remove if !was_read => outline.looks.push((path, Look::Entry)),
                _ => {
                    outline.obstacle = Some("ran a compiler that did more than write files".into())
                }
            }
        }
        for tie in ties {
            match tie {
                Tie::Search { name, .. } => outline.looks.push((name.clone(), Look::Search)),
                Tie::Time { fact, .. } => outline.looks.extend(time_of(fact)),
                Tie::Twins { facts, .. } => outline.looks.extend(facts.iter().filter_map(time_of)),
                Tie::LibrarySearch(search) => {
                    let value = std::env::var_os(library_path::VARIABLE);
                    let paths = search.candidates(value.as_deref(), anchors.directory());
                    outline.looks.extend(paths.map(|path| entry(&path)));
                }
                Tie::Spelling(_)
                | Tie::Files(_)
                | Tie::Blank(_)
                | Tie::QuotedDirectory(_)
                | Tie::Tree(..)
                | Tie::Resolved(..)
                | Tie::Terminal { .. }
                | Tie::Umask(_)
                | Tie::Limits(_)
                | Tie::Variable(..)
                | Tie::TemporaryFolder
                | Tie::DefaultAcl(..) => {}
                _ => outline.obstacle = Some("ran a compiler that rests on more than files".into()),
            }
        }
        outline
    }
}
