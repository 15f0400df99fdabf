//! One step's dealings with the shared cache.
//!
//! The shared key is the local one, less what is bound to differ between machines, plus what only
//! then can. An entry that is found under it is untrusted until all of it has been checked here.

use std::env::consts::ARCH;

use super::confinement::is_confined;
use super::entry::{Entry, Variable};
use super::mentions::Mentions;
use super::{SharedCache, Trouble, require};
use crate::step::check::check;
use crate::step::key::{Ingredient, Key, Setting};
use crate::step::lookup::Method;
use crate::step::manifest::Manifest;
use crate::step::places::Anchors;
use crate::step::trace::Trace;
use crate::step::{Cause, Step};
use crate::store::{Cache, Digest, Digests, Hasher, sealed};

pub(in crate::step) struct Sharing<'a> {
    shared: &'a dyn SharedCache,
    cache: &'a Cache,
    step: &'a Step,
    anchors: &'a Anchors,
    key: Digest,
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
        let known = matches!(method, Method::Observed { scope, .. } if scope.is_listed);
        let variables = key
            .ingredients
            .iter()
            .filter_map(|ingredient| match ingredient {
                Ingredient::Variable(name, digest) if known => Some((name.clone(), Some(*digest))),
                _ => None,
            });
        let travels = |ingredient: &&Ingredient| match ingredient {
            Ingredient::Setting(Setting::Places, _) => false,
            Ingredient::Variable(..) => !known,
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
    pub fn publish(&self, trace: Trace) -> Result<(), Trouble> {
        if self.cache.is_read_only() || !self.shared.takes_entries() {
            return Ok(());
        }
        Entry::new(self.key, self.variables.clone(), trace).publish(self.cache, self.shared)
    }

    /// A variable that is not the same here as in an entry's run.
    fn disagreement<'v>(&'v self, theirs: &'v [Variable]) -> Option<&'v Variable> {
        let only_theirs = theirs.iter().find(|it| !self.variables.contains(it));
        only_theirs.or_else(|| self.variables.iter().find(|it| !theirs.contains(it)))
    }
}
