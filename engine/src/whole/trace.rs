//! A trace of one command: what it depended on, and what it did. Paths are absolute and physical.

use std::time::{Duration, SystemTime};

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::disk::{self, Contents, Found, Reader, Shape, Time};
use crate::step::{Cause, Kind};
use crate::store::{Blob, Cache, Digest};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Trace {
    pub conditions: Conditions,
    pub facts: Vec<Fact>,
    pub standing: Standing,
    /// A digest of all that two runs must agree on.
    pub result: Digest,
    /// It is empty unless the trace may be replayed.
    pub effects: Vec<Effect>,
    /// The files that it wrote under fixed names and removed again. Only a log needs them.
    pub temporaries: Vec<BString>,
    /// The encoded [`super::streams::Transcript`].
    pub transcript: Option<Blob>,
    /// How far it read in files that it was handed open, by descriptor.
    pub offsets: Vec<(i32, u64)>,
    pub kind: Kind,
    pub cost: Duration,
}

/// What a trace rests on besides its key and the files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Conditions {
    /// The names and the digests of the values, in order.
    pub variables: Vec<(BString, Digest)>,
    /// Such as "the umask".
    pub settings: Vec<(String, Digest)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Standing {
    /// Packages vouch for all its programs.
    Vouched,
    /// Chance may have had a part, and the command has run only once, starting then.
    Unconfirmed(SystemTime),
    /// It has given the same result twice.
    Confirmed,
    /// It has given two results.
    Unsteady,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Fact {
    pub path: BString,
    pub shape: Shape,
    pub is_empty: Option<bool>,
    pub size_and_time: Option<(u64, Time)>,
    pub contents: Option<Contents>,
    pub listing: Option<Digest>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Effect {
    pub path: BString,
    pub action: Action,
    /// For [`Action::Write`].
    pub contents: Option<Blob>,
    pub mode: Option<u32>,
    pub dating: Dating,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Action {
    Write(Manner),
    MakeFolder,
    MakeSymlink(BString),
    /// The path becomes a name of the file that was at this one before the step.
    Adopt(BString),
    /// The path becomes a further name of a file that the step writes.
    Link(BString),
    /// At most the mode and the time change.
    Keep,
    Remove,
}

/// What is done about a file that is there already.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Manner {
    /// A fact says what is there. It goes.
    Replaces,
    /// As a compiler does. If it `spares`, a file with the right contents stays.
    Produces {
        spares: bool,
    },
    WritesThrough {
        mode_if_new: u32,
    },
    Appends {
        mode_if_new: u32,
    },
}

/// The modification time that an entry is left with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Dating {
    /// Whichever it has.
    Left,
    /// The present, after the step's other files of a lower rank.
    Rank(u32),
    Exact(Time),
}

impl Manner {
    pub fn mode_if_new(self) -> Option<u32> {
        match self {
            Manner::WritesThrough { mode_if_new } | Manner::Appends { mode_if_new } => {
                Some(mode_if_new)
            }
            Manner::Replaces | Manner::Produces { .. } => None,
        }
    }
}

impl Standing {
    pub fn may_replay(self) -> bool {
        matches!(self, Standing::Vouched | Standing::Confirmed)
    }
}

impl Trace {
    pub fn blobs(&self) -> impl Iterator<Item = &Blob> {
        let files = self.effects.iter().flat_map(|effect| &effect.contents);
        files.chain(&self.transcript)
    }

    pub fn has_fact(&self, path: &BString) -> bool {
        self.facts
            .binary_search_by(|fact| fact.path.cmp(path))
            .is_ok()
    }

    /// The first fact that no longer holds.
    pub fn check_facts(&self, cache: &Cache, reader: &Reader) -> Result<(), Cause> {
        // Shapes are cheap, and most often tell traces apart. The system's change least.
        let is_of_system = |fact: &&Fact| fact.path.starts_with(b"/usr/");
        let (system, own): (Vec<_>, Vec<_>) = self.facts.iter().partition(is_of_system);
        [own, system].iter().try_for_each(|facts| {
            facts.iter().try_for_each(|fact| fact.check_shape())?;
            facts
                .iter()
                .try_for_each(|fact| fact.check_contents(cache, reader))
        })
    }

    /// Whether both hold in the same circumstances.
    pub fn is_like(&self, other: &Trace) -> bool {
        let unstamped = |fact: &Fact| {
            let contents = fact.contents.map(|contents| Contents {
                stamp: None,
                ..contents
            });
            Fact {
                contents,
                ..fact.clone()
            }
        };
        self.conditions == other.conditions
            && self
                .facts
                .iter()
                .map(unstamped)
                .eq(other.facts.iter().map(unstamped))
    }
}

impl Fact {
    fn check_shape(&self) -> Result<(), Cause> {
        let found = Found::at(&self.path);
        let cause = match (&self.shape, &found.shape) {
            (old, new) if old == new => match (self.is_empty, self.size_and_time) {
                (Some(was_empty), _) if was_empty != (found.size == 0) => Cause::FileChanged,
                (_, Some((size, _))) if size != found.size => Cause::FileChanged,
                (_, Some((_, time))) if time != found.modified => Cause::TimeChanged,
                _ => return Ok(()),
            },
            (Shape::Absent, _) => Cause::PathAppeared,
            (_, Shape::Absent) => Cause::PathVanished,
            _ => Cause::FileChanged,
        };
        Err(cause(self.path.clone()))
    }

    fn check_contents(&self, cache: &Cache, reader: &Reader) -> Result<(), Cause> {
        let path = disk::as_path(&self.path);
        let has_contents = |known: Contents| {
            let now = reader.contents(cache, path, Some(known));
            now.is_some_and(|now| now.digest == known.digest)
        };
        let has_names =
            |digest| disk::list(path).is_ok_and(|names| disk::listing_digest(&names) == digest);
        match self.contents.is_none_or(has_contents) && self.listing.is_none_or(has_names) {
            true => Ok(()),
            false => Err(Cause::FileChanged(self.path.clone())),
        }
    }
}

impl Conditions {
    /// How the present conditions differ from these. Settings that these lack do not count.
    pub fn differences(&self, now: &Conditions) -> Vec<Cause> {
        let mut settings = self.settings.iter();
        if let Some((name, _)) = settings.find(|setting| !now.settings.contains(setting)) {
            return vec![Cause::SettingChanged(name.clone())];
        }
        if self.variables == now.variables {
            return Vec::new();
        }
        let only_in = |one: &Conditions, other: &Conditions| {
            let variables = one.variables.iter();
            let differing = variables.filter(|variable| !other.variables.contains(variable));
            Vec::from_iter(differing.map(|(name, _)| name.clone()))
        };
        let mut names = [only_in(self, now), only_in(now, self)].concat();
        names.sort_unstable();
        names.dedup();
        match names.is_empty() {
            true => vec![Cause::SettingChanged("the order of the variables".into())],
            false => names.into_iter().map(Cause::VariableChanged).collect(),
        }
    }
}
