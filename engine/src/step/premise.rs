//! What a finished step rests on, taken apart into conditions that steps can share.
//!
//! The evaluator checks each once for all the steps that have it, and looks up only those steps
//! whose premises have failed.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use bstr::BString;
use rustix::io::Errno;
use serde::{Deserialize, Serialize};

use super::check::{check_tie, describes};
use super::places::{Anchor, Anchors};
use super::trace::{Expect, Tie, Within, as_bytes, as_path};
use super::{Console, Outcome, Runner, Source, Step, environment};
use crate::program::Program;
use crate::store::{Digest, Digests, Hasher, Stamp};

type Variables = [(OsString, OsString)];

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Premise {
    /// A trace's fact, with an absolute path.
    Fact {
        path: BString,
        follows_link: bool,
        expect: Expect,
    },
    /// One that asks nothing of its step but the directory and the variables.
    Tie { directory: BString, tie: Tie },
    /// What a name means as a program.
    Program {
        directory: BString,
        name: BString,
        found: Option<BString>,
    },
    /// A digest of all variables, since any may be in a key.
    Environment(Digest),
}

impl Premise {
    pub fn program(name: &OsStr, directory: &Path) -> Self {
        Self::Program {
            directory: as_bytes(directory).into(),
            name: as_bytes(name).into(),
            found: Program::find(name, directory).map(|found| as_bytes(&found.path).into()),
        }
    }

    /// `variables` are those that tools get on top of this process's.
    pub fn environment(runner: &Runner, variables: &Variables) -> Self {
        let all = BTreeMap::from_iter(std::env::vars_os().chain(variables.iter().cloned()));
        let mut hasher = Hasher::new();
        hasher.field(&[runner.check, runner.recache].map(u8::from));
        for (name, value) in &all {
            if !environment::is_of_the_shell(as_bytes(name)) {
                hasher.fields([as_bytes(name), as_bytes(value)]);
            }
        }
        Self::Environment(hasher.finish())
    }

    pub fn has_found(&self) -> Option<&Path> {
        match self {
            Self::Program { found, .. } => found.as_ref().map(|path| as_path(path)),
            _ => None,
        }
    }

    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Fact { path, .. } => Some(as_path(path)),
            _ => None,
        }
    }

    /// The digest of a file that was read, and whether it can be run.
    pub fn contents(&self) -> Option<(Digest, bool)> {
        match *self {
            Self::Fact {
                expect: Expect::Contents { digest, executable },
                ..
            } => Some((digest, executable)),
            _ => None,
        }
    }

    /// Whether it is about a file that was read, or sought in vain.
    pub fn is_consulted(&self) -> bool {
        matches!(
            self,
            Self::Fact {
                expect: Expect::Contents { .. } | Expect::Absent,
                ..
            }
        )
    }

    /// `stamp` spares reading a file or a folder, and is renewed.
    pub fn holds(&self, stamp: &mut Option<Stamp>, runner: &Runner, variables: &Variables) -> bool {
        match self {
            Self::Fact {
                path,
                follows_link,
                expect,
            } => {
                let mut digests = Digests::new(runner.cache());
                is_as_expected(as_path(path), *follows_link, expect, stamp, &mut digests)
            }
            Self::Tie { directory, tie } => {
                let mut step = Step::new(PathBuf::new(), Vec::new(), as_path(directory).into());
                step.variables = variables.to_vec();
                check_tie(tie, &[], &step, &Anchors::of(&step)).is_ok()
            }
            Self::Program {
                directory, name, ..
            } => *self == Self::program(as_path(name).as_os_str(), as_path(directory)),
            Self::Environment(_) => *self == Self::environment(runner, variables),
        }
    }

    /// That no link lies on the way to a folder.
    fn of_physical(folder: &Path) -> impl Iterator<Item = Self> {
        folder.ancestors().map(|folder| Self::Fact {
            path: as_bytes(folder).into(),
            follows_link: false,
            expect: Expect::Folder,
        })
    }
}

fn is_as_expected(
    path: &Path,
    follows_link: bool,
    expect: &Expect,
    stamp: &mut Option<Stamp>,
    digests: &mut Digests<'_>,
) -> bool {
    let found = if follows_link {
        rustix::fs::stat(path)
    } else {
        rustix::fs::lstat(path)
    };
    let stat = match found {
        Ok(stat) => stat,
        Err(error) => return error == Errno::NOENT && *expect == Expect::Absent,
    };
    if *stamp == Some(Stamp::of(&stat)) {
        return true;
    }
    if is_costly(expect) {
        let before = std::mem::replace(stamp, Stamp::believed(path, &stat));
        if before.is_some() && before == *stamp {
            return true;
        }
    }
    describes(expect, path, &stat, digests)
}

/// Whether it takes more than a `stat` to check.
fn is_costly(expect: &Expect) -> bool {
    matches!(
        expect,
        Expect::Contents { .. } | Expect::Libraries { .. } | Expect::Listing(_)
    )
}

impl Outcome {
    /// What must hold for the same step to give this again, each with its stamp, unless only a
    /// look-up can tell. That is so too if the step has changed a path that is not `private`.
    ///
    /// The caller answers for the step's program, words, inputs and variables.
    pub(crate) fn premises(
        &self,
        step: &Step,
        is_private: impl Fn(&Path) -> bool,
    ) -> Option<Vec<(Premise, Option<Stamp>)>> {
        let ((facts, anchors), (ties, effects)) = self.seen.as_ref().zip(self.kept.as_ref())?;
        let mut changed = effects
            .iter()
            .map(|effect| effect.location.resolve(anchors));
        if matches!(self.source, Source::Uncacheable(_))
            || step.console != Console::Captured
            || facts
                .0
                .iter()
                .any(|fact| matches!(fact.expect, Expect::Lacks(_)))
            || !changed.all(|path| path.is_some_and(|path| is_private(&path)))
        {
            return None;
        }
        let tied = |tie| Premise::Tie {
            directory: as_bytes(&step.directory).into(),
            tie,
        };
        let mut premises = Vec::from_iter(Premise::of_physical(&step.directory));
        if step.observed()?.native {
            premises.push(tied(Tie::Processor(environment::processor_digest()?)));
        }
        for tie in ties {
            match *tie {
                // These follow from the step itself.
                Tie::Spelling(_)
                | Tie::Files(_)
                | Tie::Tree(..)
                | Tie::QuotedDirectory(_)
                | Tie::Terminal { .. }
                | Tie::LogsIgnored(_) => {}
                // These bear on making the outputs, not on what they hold.
                Tie::DefaultAcl(..) | Tie::TemporaryFolder => {}
                Tie::Umask(_)
                | Tie::Limits(_)
                | Tie::Search { .. }
                | Tie::Variable(..)
                | Tie::Blank(_)
                | Tie::LibrarySearch(_)
                | Tie::Processor(_) => premises.push(tied(tie.clone())),
                Tie::Resolved(tree, None) => {
                    let tree = anchors.path(Anchor::Tree(tree))?;
                    premises.extend(Premise::of_physical(tree));
                }
                Tie::Resolved(_, Some(_)) | Tie::Time { .. } | Tie::Twins { .. } => return None,
            }
        }
        let of_facts = facts.paths(anchors).into_iter().zip(&facts.0);
        let of_facts = of_facts.map(|(path, fact)| {
            let premise = Premise::Fact {
                path: as_bytes(&path).into(),
                follows_link: matches!(fact.within, Within::Anchor(Anchor::Root | Anchor::Tree(_))),
                expect: fact.expect.clone(),
            };
            (premise, fact.stamp.filter(|_| is_costly(&fact.expect)))
        });
        let unstamped = premises.into_iter().map(|premise| (premise, None));
        Some(unstamped.chain(of_facts).collect())
    }
}
