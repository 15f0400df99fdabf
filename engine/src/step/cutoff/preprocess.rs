//! Runs the preprocessor under the observer, and takes the fingerprint of what it gives.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;
use std::time::SystemTime;

use bstr::{BString, ByteSlice};

use super::command::Command;
use super::fingerprint::{Entered, fingerprint};
use super::replica::Replica;
use super::rules::CutoffRules;
use super::seen::Seen;
use super::sources::{is_of_system, read_text};
use super::text::Text;
use crate::signals;
use crate::step::places::Anchors;
use crate::step::process::{self, Sink};
use crate::step::record::Subject;
use crate::step::trace::{Tie, Trace, as_bytes, as_path};
use crate::step::{Console, Stdin, Step, Stream, Transcript};
use crate::store::{Digest, Digests, Hasher};

/// A longer text is not held in memory.
const LONGEST: usize = 24 << 20;

/// A run of the preprocessor that succeeded and printed no message.
pub(super) struct Preprocessed {
    /// Its only effect is the dependency file, if one was asked for.
    pub trace: Trace,
    anchors: Anchors,
    /// The trace holds only for the present moment.
    pub is_dated: bool,
    pub tells_time_of_day: bool,
    pub fingerprint: Digest,
    pub has_paths: bool,
}

impl Preprocessed {
    pub fn seen(&self) -> Seen<'_> {
        Seen::new(&self.trace.facts, &self.anchors)
    }
}

/// One compile, as it is now or as it was.
pub(super) struct Compile<'a> {
    pub rules: &'a CutoffRules,
    pub step: &'a Step,
    pub anchors: &'a Anchors,
    pub command: &'a Command<'a>,
    /// Where its files are, if they are no longer in their places.
    pub replica: Option<&'a Replica>,
}

impl Compile<'_> {
    /// `like` says how the present compile is watched, and `extra` are further arguments.
    pub fn preprocess(&self, like: &Subject<'_>, extra: Vec<OsString>) -> Option<Preprocessed> {
        let step = self.preprocessing_step(extra);
        let own_anchors = self.replica.map(|_| Anchors::of(&step));
        let anchors = own_anchors.as_ref().unwrap_or(self.anchors);
        let subject = Subject {
            step: &step,
            anchors,
            started: SystemTime::now(),
            ..*like
        };
        let mut sink = Sink::open(&step).ok()?;
        let mut recorder = subject.recorder(Digests::new(like.cache));
        let options = subject.observer_options();
        let status = process::observe(&step, options, &mut recorder, &mut sink).ok()?;
        if !status.success() || sink.incomplete || signals::received().is_some() {
            return None;
        }
        let mut output = text_of(&sink.transcript)?;
        // The text is no result, so what it spells out ties nothing.
        let recording = subject.conclude(recorder, status, &Transcript::default(), false);
        let is_dated = recording.dated.is_some();
        let trace = recording.trace.ok().or(recording.dated);
        let is_timed = |trace: &Trace| trace.ties.iter().any(|tie| matches!(tie, Tie::Time { .. }));
        let trace = trace.filter(|trace| recording.allows_cutoff && !is_timed(trace))?;
        if let Some(replica) = self.replica {
            output = output.replace(as_bytes(&replica.root), "");
        }
        let read = Seen::new(&trace.facts, anchors).digests().collect();
        let (fingerprint, has_paths) = self.fingerprint(&output, &step.directory, read, like)?;
        Some(Preprocessed {
            tells_time_of_day: is_dated && has_time_of_day(&output),
            trace,
            anchors: anchors.clone(),
            is_dated,
            fingerprint,
            has_paths,
        })
    }

    fn preprocessing_step(&self, extra: Vec<OsString>) -> Step {
        let mut step = Step {
            arguments: self.command.preprocessing(|path| self.moved(path)),
            spelling: None,
            stdin: Stdin::Null,
            stdout: None,
            console: Console::Captured,
            inputs: vec![as_path(&self.moved(self.command.source)).into()],
            places: Vec::new(),
            ..self.step.clone()
        };
        step.arguments.extend(extra);
        if let Some(replica) = self.replica {
            step.directory = replica.place(&step.directory);
            step.variables
                .push(("PWD".into(), step.directory.clone().into()));
        }
        step
    }

    fn moved(&self, path: &[u8]) -> BString {
        self.replica
            .map_or(path.into(), |replica| replica.moved(path))
    }

    /// `read` has the digests of all the files that the run read.
    fn fingerprint(
        &self,
        output: &[u8],
        directory: &Path,
        read: BTreeSet<Digest>,
        like: &Subject<'_>,
    ) -> Option<(Digest, bool)> {
        let text = Text::parse(output)?;
        let mut others = read.clone();
        let mut enter = |name: &BString| {
            if name.starts_with(b"<") && name.ends_with(b">") {
                return Some(Entered::Virtual);
            }
            let path = directory.join(as_path(&self.moved(name)));
            let (digest, entered) = if is_of_system(as_path(name)) {
                let digest = like.cache.digest_file(&path).ok()?;
                (digest, Entered::System(digest))
            } else {
                let contents = read_text(&path)?;
                (Digest::of(&contents), Entered::Project(contents))
            };
            others.remove(&digest);
            read.contains(&digest).then_some(entered)
        };
        let files: Vec<_> = text.files.iter().map(&mut enter).collect::<Option<_>>()?;
        let hide = |name: &[u8]| self.anchors.hide_trees(name);
        let sources = fingerprint(self.rules, &text, &files, self.command.exposure(), hide)?;

        // The other files are the programs, their libraries and specs, and precompiled headers.
        let mut hasher = Hasher::new();
        hasher.field(sources.digest.as_bytes());
        hasher.fields(others.iter().map(Digest::as_bytes));
        if sources.has_paths {
            let given = self.anchors.trees.iter().filter(|tree| tree.given);
            let inside = given.map(|tree| self.anchors.directory_name.strip_prefix(&tree.path));
            hasher.fields(inside.map(|rest| rest.map_or(&b"/"[..], as_bytes)));
            hasher.fields(self.command.recorded_words());
        }
        Some((hasher.finish(), sources.has_paths))
    }
}

fn text_of(transcript: &Transcript) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    let taken = transcript.each(|stream, bytes| {
        if stream == Stream::Stderr || text.len() > LONGEST {
            return Err(std::io::ErrorKind::InvalidData.into());
        }
        text.extend_from_slice(bytes);
        Ok(())
    });
    taken.ok().map(|()| text)
}

/// Whether code, rather than an unused definition, has something like `07:13:56` in it.
fn has_time_of_day(output: &[u8]) -> bool {
    let is_time = |text: &[u8]| {
        matches!(text, [_, _, b':', _, _, b':', _, _])
            && text.iter().filter(|byte| byte.is_ascii_digit()).count() == 6
    };
    let mut code = output.lines().filter(|line| !line.starts_with(b"#define "));
    code.any(|line| line.windows(8).any(is_time))
}
