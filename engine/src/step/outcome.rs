//! What became of a step.

use std::fmt;
use std::path::PathBuf;
use std::process::ExitStatus;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::Transcript;
use super::lacking::Names;
use super::places::Anchors;
use super::trace::{Effect, Expect, Facts, Tie, as_path};
use crate::store::Digest;

#[derive(Debug)]
pub struct Outcome {
    pub status: ExitStatus,
    pub source: Source,
    pub transcript: Transcript,
    /// The files that the step wrote, as far as is known. They are on disk, after a hit too.
    pub outputs: Vec<Output>,
    /// The result may not be what other words for the same step would give: the tool failed, or
    /// its messages quote an option or a scratch file's name.
    pub tied_to_spelling: bool,
    pub(super) seen: Option<(Facts, Anchors)>,
    /// The rest of its trace, if that is in the store.
    pub(super) kept: Option<(Vec<Tie>, Vec<Effect>)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Output {
    /// Absolute.
    pub path: PathBuf,
    pub digest: Digest,
}

/// Where a result came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    Hit,
    RemoteHit,
    RemoteRun,
    Miss,
    Uncacheable(Refusal),
}

/// Why a result was not kept.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    /// A front end's own reason.
    Stated(String),
    NoObserver(String),
    CacheUnusable(String),
    StandardInput,
    Socket,
    Device(BString),
    UnmodelledCall(String),
    Clock,
    Signal,
    /// It failed in a way that the machine may have caused.
    TransientFailure,
    InputChanged(BString),
    UnreadableInput(BString),
    /// It changed a file in a way that a replay could not repeat.
    UnusualWrite(BString),
    MessagesLost,
    /// A program that the package does not know took part. The next run is watched in full.
    Stranger(BString),
    /// A check found that the tool gives something other than the cached result.
    Mismatch,
}

impl Refusal {
    /// The kind of reason, in a few words that statistics can be grouped by.
    pub(crate) fn summary(&self) -> &str {
        match self {
            Refusal::Stated(reason) => reason,
            Refusal::NoObserver(_) => "no observer works here",
            Refusal::CacheUnusable(_) => "the cache is unusable",
            Refusal::StandardInput => "read standard input",
            Refusal::Socket => "connected to a socket",
            Refusal::Device(_) => "used a device or a pipe",
            Refusal::UnmodelledCall(_) => "made a system call that is not modelled",
            Refusal::Clock => "depends on the clock",
            Refusal::Signal => "died of a signal",
            Refusal::TransientFailure => "failed in a way that may pass",
            Refusal::InputChanged(_) => "an input changed during the run",
            Refusal::UnreadableInput(_) => "an input is unreadable",
            Refusal::UnusualWrite(_) => "made a change that cannot be replayed",
            Refusal::MessagesLost => "its messages could not be written",
            Refusal::Stranger(_) => "ran an unknown program for the first time",
            Refusal::Mismatch => "differs from its cached result",
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.summary())?;
        match self {
            Refusal::NoObserver(detail)
            | Refusal::CacheUnusable(detail)
            | Refusal::UnmodelledCall(detail) => write!(f, ": {detail}"),
            Refusal::Device(path)
            | Refusal::InputChanged(path)
            | Refusal::UnreadableInput(path)
            | Refusal::UnusualWrite(path)
            | Refusal::Stranger(path) => write!(f, ": {path}"),
            _ => Ok(()),
        }
    }
}

impl Outcome {
    /// The absolute paths of the files that an observed step read or ran.
    pub fn read(&self) -> Vec<PathBuf> {
        self.paths(|expect| matches!(expect, Expect::Contents { .. }))
    }

    /// The absolute paths that an observed step sought in vain, up to their first missing part.
    pub fn sought(&self) -> Vec<PathBuf> {
        let mut sought = self.paths(|expect| matches!(expect, Expect::Absent));
        let mut names = Names::default();
        let facts = self.seen.iter().flat_map(|(facts, _)| &facts.0);
        let lacks = facts.filter_map(|fact| match &fact.expect {
            Expect::Lacks(lacking) => Some(lacking),
            _ => None,
        });
        for (lacking, folder) in lacks.zip(self.paths(|expect| matches!(expect, Expect::Lacks(_))))
        {
            names.extend(lacking);
            sought.extend(names.of(lacking).map(|name| folder.join(as_path(name))));
        }
        sought
    }

    fn paths(&self, wanted: impl Fn(&Expect) -> bool) -> Vec<PathBuf> {
        let Some((facts, anchors)) = &self.seen else {
            return Vec::new();
        };
        let paths = facts.paths(anchors).into_iter().zip(&facts.0);
        paths
            .filter(|(_, fact)| wanted(&fact.expect))
            .map(|(path, _)| path)
            .collect()
    }
}
