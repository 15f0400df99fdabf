//! One step's dealings with the shared cache.
//!
//! The shared key is the local one, less what is bound to differ between machines, plus what only
//! then can. An entry that is found under it is untrusted until all of it has been checked here.

use std::env::consts::ARCH;
use std::path::{Path, PathBuf};

use super::confinement::is_confined;
use super::entry::{Entry, Variable};
use super::mentions::Mentions;
use super::{SharedCache, Trouble, require};
use crate::step::check::check;
use crate::step::key::{Ingredient, Key, Setting};
use crate::step::lookup::Method;
use crate::step::manifest::Manifest;
use crate::step::places::Anchors;
use crate::step::search::{Needles, Seeker};
use crate::step::trace::{Expect, Trace, as_bytes};
use crate::step::{Cause, Output, Step, Transcript, environment};
use crate::store::{Cache, Digest, Digests, Hasher, sealed};

/// Variables that say who is building, and in which session. An unknown program is keyed on all
/// others; on these only if its run gives a sign of using them.
const PERSONAL: &[&str] = &[
    "DBUS_SESSION_BUS_ADDRESS",
    "DISPLAY",
    "HOME",
    "HOSTNAME",
    "LOGNAME",
    "MAIL",
    "SSH_AGENT_PID",
    "SSH_AUTH_SOCK",
    "SSH_CLIENT",
    "SSH_CONNECTION",
    "SSH_TTY",
    "TMPDIR",
    "TMUX",
    "TMUX_PANE",
    "USER",
    "WINDOWID",
    "XDG_RUNTIME_DIR",
    "XDG_SESSION_ID",
];

pub(in crate::step) struct Sharing<'a> {
    shared: &'a dyn SharedCache,
    cache: &'a Cache,
    step: &'a Step,
    anchors: &'a Anchors,
    key: Digest,
    /// The key leaves out the [`PERSONAL`] variables, which the local one has.
    impersonal: bool,
    /// A known compiler's variables. They are in the entry and not the key, so that a miss can name
    /// the one that differs.
    variables: Vec<Variable>,
}

impl<'a> Sharing<'a> {
    pub fn new(
        shared: &'a dyn SharedCache,
        cache: &'a Cache,
        step: &'a Step,
        anchors: &'a Anchors,
        key: &Key,
        method: &Method<'_>,
    ) -> Self {
        let is_listed = match method {
            Method::Observed { scope, .. } => Some(scope.is_listed),
            Method::Declared { .. } => None,
        };
        let (known, impersonal) = (is_listed == Some(true), is_listed == Some(false));
        let variables = key
            .ingredients
            .iter()
            .filter_map(|ingredient| match ingredient {
                Ingredient::Variable(name, digest) if known => Some((name.clone(), Some(*digest))),
                _ => None,
            });
        let travels = |ingredient: &&Ingredient| match ingredient {
            Ingredient::Setting(Setting::Places, _) => false,
            Ingredient::Variable(..) if known => false,
            Ingredient::Variable(name, _) => {
                !impersonal || !PERSONAL.iter().any(|personal| name == personal)
            }
            _ => true,
        };
        let mut hasher = Hasher::new();
        hasher.fields([env!("CARGO_PKG_VERSION"), ARCH]);
        hasher.fields(key.ingredients.iter().filter(travels).map(sealed::encode));
        if let Method::Declared { .. } = method {
            let programs = Mentions::declared(step).programs(step);
            hasher.fields(
                programs
                    .iter()
                    .map(|path| sealed::encode(&cache.digest_file(path).ok())),
            );
        }
        Self {
            shared,
            cache,
            step,
            anchors,
            key: hasher.finish(),
            impersonal,
            variables: variables.collect(),
        }
    }

    /// Offers each entry that holds here to `accept`. The one it takes joins the local cache.
    /// Failing that, it tells how the newest entry differs.
    pub fn find<T>(
        &self,
        local_key: &Key,
        digests: &mut Digests<'_>,
        accept: impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Result<Result<(Trace, T), Cause>, Trouble> {
        let mut found = Ok(Err(Cause::FirstRun));
        self.shared.find(self.key, &mut |bytes| {
            let take = |trace: Trace| accept(&trace).map(|value| (trace, value));
            let verdict = self.admit(bytes, digests).map(|trace| trace.and_then(take));
            if matches!(found, Ok(Err(Cause::FirstRun))) || !matches!(verdict, Ok(Err(_))) {
                found = verdict;
            }
            matches!(found, Ok(Ok(_)))
        })?;
        if let Ok(Ok((trace, _))) = &found {
            // Without the local copy, the next call asks the server again.
            let _ = Manifest::update(self.cache, local_key, |manifest| manifest.add(trace));
            let _ = self.cache.keep_to_limit();
        }
        found
    }

    /// An entry's trace, with its contents stored, if it holds here.
    fn admit(
        &self,
        bytes: &[u8],
        digests: &mut Digests<'_>,
    ) -> Result<Result<Trace, Cause>, Trouble> {
        let entry = Entry::unpack(bytes).filter(|entry| entry.key == self.key);
        let mut entry = entry.ok_or("an entry is damaged")?;
        if let Some((name, _)) = self.disagreement(&entry.variables) {
            return Ok(Err(Cause::VariableChanged(name.clone())));
        }
        if let Err(cause) = check(&mut entry.trace, self.step, self.anchors, digests) {
            return Ok(Err(cause));
        }
        require(
            is_confined(&entry.trace, self.step, self.anchors),
            "an entry names a path outside the step's own",
        )?;
        self.cache.prepare()?;
        entry.store_contents(self.cache, self.shared)?;
        Ok(Ok(entry.trace))
    }

    /// Offers others a trace that has just been kept.
    pub fn publish(
        &self,
        trace: Trace,
        outputs: &[Output],
        transcript: &Transcript,
    ) -> Result<(), Trouble> {
        if self.cache.is_read_only() || !self.shared.takes_entries() {
            return Ok(());
        }
        let variables = if self.impersonal {
            let used = self.personal_variables_used(&trace, outputs, transcript)?;
            Vec::from_iter(used.into_iter().map(|name| self.variable(name)))
        } else {
            self.variables.clone()
        };
        Entry::new(self.key, variables, trace).publish(self.cache, self.shared)
    }

    /// A variable that is not the same here as in an entry's run.
    fn disagreement<'v>(&'v self, theirs: &'v [Variable]) -> Option<&'v Variable> {
        let holds = |variable: &Variable| match self.impersonal {
            true => PERSONAL.iter().any(|name| self.variable(name) == *variable),
            false => self.variables.contains(variable),
        };
        let only_ours = || self.variables.iter().find(|ours| !theirs.contains(ours));
        theirs
            .iter()
            .find(|variable| !holds(variable))
            .or_else(only_ours)
    }

    fn variable(&self, name: &str) -> Variable {
        let value = environment::variable(self.step, name);
        (name.into(), value.map(|value| Digest::of(as_bytes(&value))))
    }

    /// Those that a script or an argument names, whose value was written out, or below whose path
    /// the tool looked.
    fn personal_variables_used(
        &self,
        trace: &Trace,
        outputs: &[Output],
        transcript: &Transcript,
    ) -> Result<Vec<&'static str>, Trouble> {
        let value = |name: &'static str| {
            Some((
                environment::variable(self.step, name)?.into_encoded_bytes(),
                name,
            ))
        };
        let mut written: Needles<_> = PERSONAL.iter().copied().filter_map(value).collect();
        written.look_in_transcript(transcript)?;
        outputs
            .iter()
            .try_for_each(|output| written.look_in_file(&output.path))?;

        let facts = Vec::from_iter(
            trace
                .facts
                .paths(self.anchors)
                .into_iter()
                .zip(&trace.facts.0),
        );
        let read = facts
            .iter()
            .filter(|(_, fact)| matches!(fact.expect, Expect::Contents { .. }));
        let mentions = Mentions::of(self.step, read.map(|(path, _)| path));
        let looked_below = |home: PathBuf| {
            // What lies in a checkout below the home folder moves with the checkout.
            let trees = self.anchors.trees.iter().map(|tree| &*tree.path);
            let moving: Vec<&Path> = trees
                .filter(|tree| *tree != home && tree.starts_with(&home))
                .collect();
            facts.iter().any(|(path, fact)| match fact.expect {
                Expect::Absent | Expect::Link(_) if home.starts_with(path) => true,
                _ => path.starts_with(&home) && !moving.iter().any(|tree| path.starts_with(tree)),
            })
        };
        let used = |name: &&str| match environment::variable(self.step, name) {
            _ if mentions.has_word(name.as_bytes()) || written.found.contains(name) => true,
            Some(value) => as_bytes(&value).starts_with(b"/") && looked_below(value.into()),
            // With a home, the tool might have looked there.
            None => *name == "HOME",
        };
        Ok(PERSONAL.iter().copied().filter(used).collect())
    }
}
