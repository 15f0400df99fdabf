//! Looks for a recorded trace that holds, and explains why there is none.

use std::ffi::OsString;

use bstr::ByteSlice;

use super::check::check;
use super::declared::Inputs;
use super::key::{Key, Scope};
use super::manifest::Manifest;
use super::places::Anchors;
use super::record::rules_of_program;
use super::rules::{Known, Rule, any_matches};
use super::trace::{Trace, as_bytes};
use super::{Cause, Console, Observed, Refusal, Step, Watch, nearest};
use crate::store::{Cache, Digests, Shelf};

/// Writing a manifest costs about as much as hashing this many bytes, so fewer are not worth it.
const WORTH_RESTAMPING: u64 = 512 << 10;

/// Names for a process's own descriptors, which lead to our pipes in a tool that is watched.
const DESCRIPTORS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/"];

/// How a step is to be run and recorded.
pub(super) enum Method<'a> {
    Observed {
        observed: &'a Observed,
        scope: Scope<'a>,
        /// No program is expected for which `readlink` and `getcwd` would have to be seen.
        links_unwatched: bool,
    },
    Declared {
        outputs: &'a [OsString],
        inputs: Inputs,
    },
}

/// A step's key, and what was found under it.
pub(super) struct Found<'a, T> {
    pub key: Key,
    pub method: Method<'a>,
    /// A trace that holds, with what the caller made of it.
    pub hit: Option<(Trace, T)>,
}

pub(super) struct Lookup<'a> {
    pub cache: &'a Cache,
    pub step: &'a Step,
    pub anchors: &'a Anchors,
    /// The toolchain that the step names.
    own: Option<&'a Known>,
    pub digests: Digests<'a>,
    /// Why a trace that may have held could not be used.
    cause: Option<Cause>,
    /// An earlier run under the last key tried had a program that its package does not know.
    strangers: bool,
}

impl<'a> Lookup<'a> {
    pub fn new(
        cache: &'a Cache,
        step: &'a Step,
        anchors: &'a Anchors,
        own: Option<&'a Known>,
    ) -> Self {
        Self {
            cache,
            step,
            anchors,
            own,
            digests: Digests::new(cache),
            cause: None,
            strangers: false,
        }
    }

    /// Offers each trace that holds to `accept`, until it takes one.
    pub fn find<T>(
        &mut self,
        accept: impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Result<Found<'a, T>, Refusal> {
        let step = self.step;
        match &step.watch {
            Watch::Never(reason) => Err(Refusal::Stated(reason.clone())),
            Watch::Declared { outputs, extra } => {
                let inputs = Inputs::of(step, &mut self.digests)?;
                let key = Key::declared(step, outputs, *extra, self.anchors, inputs.digests())
                    .at_home(self.anchors);
                Ok(self.under(key, Method::Declared { outputs, inputs }, &accept))
            }
            Watch::Observed(_) if names_descriptor(step) => {
                Err(Refusal::Stated("names one of its own descriptors".into()))
            }
            Watch::Observed(observed) => {
                // A trace names its programs, so the hit path need not ask what they are.
                if let Some(known) = self.own {
                    let mut found = self.observed(observed, true, &accept)?;
                    if found.hit.is_some() {
                        return Ok(found);
                    }
                    let rules = rules_of_program(self.cache, step, known);
                    if !self.strangers && rules.has(Rule::ListedVariables) {
                        if let Method::Observed {
                            links_unwatched, ..
                        } = &mut found.method
                        {
                            *links_unwatched = rules.has(Rule::UnwatchedLinks)
                                && !any_matches(&known.rules.foreign_arguments, step.words());
                        }
                        return Ok(found);
                    }
                }
                self.observed(observed, false, &accept)
            }
        }
    }

    fn observed<T>(
        &mut self,
        observed: &'a Observed,
        is_listed: bool,
        accept: &impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Result<Found<'a, T>, Refusal> {
        let own = self.own;
        let scope = Scope { own, is_listed };
        let key = Key::observed(self.step, observed, scope, self.anchors, &mut self.digests)?;
        let method = Method::Observed {
            observed,
            scope,
            links_unwatched: false,
        };
        Ok(self.under(key, method, accept))
    }

    fn under<T>(
        &mut self,
        key: Key,
        method: Method<'a>,
        accept: &impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Found<'a, T> {
        let manifest = Manifest::load(self.cache, key.digest).unwrap_or_default();
        self.strangers = manifest.strangers;
        let (cache, redo) = (self.cache, self.step.redo);
        let mut first_of = |manifest: &Manifest| {
            let mut traces = manifest.traces();
            traces.find_map(|trace| self.try_trace(trace, &key, accept))
        };
        let hit = match redo {
            true => None,
            false => first_of(&manifest).or_else(|| {
                let mut pages = manifest.pages(cache, &key);
                let (page, hit) = pages.find_map(|(name, page)| Some((name, first_of(&page)?)))?;
                // Unmarked, the page is only trimmed sooner.
                let _ = cache.use_entry(Shelf::Step, page);
                Some(hit)
            }),
        };
        Found { key, method, hit }
    }

    fn try_trace<T>(
        &mut self,
        mut trace: Trace,
        key: &Key,
        accept: &impl Fn(&Trace) -> Result<T, Cause>,
    ) -> Option<(Trace, T)> {
        let accepted = check(&mut trace, self.step, self.anchors, &mut self.digests)
            .and_then(|holds| Ok((holds, accept(&trace)?)));
        match accepted {
            Ok((holds, value)) => {
                if holds.restamped >= WORTH_RESTAMPING {
                    // Without new stamps the next hit is only slower.
                    let _ = Manifest::update(self.cache, key, |manifest| manifest.add(&trace));
                }
                return Some((trace, value));
            }
            Err(cause @ (Cause::ResultLost | Cause::OutputInTheWay(_))) => self.cause = Some(cause),
            Err(_) => {}
        }
        None
    }

    /// Says why nothing was found under `key`, and notes it as the step's latest.
    pub fn explain_miss(&mut self, key: &Key) -> Vec<Cause> {
        let last = nearest::note_key(self.cache, self.step, self.anchors, key);
        let place = (self.step, self.anchors);
        match self.step.redo.then_some(Cause::Redo).or(self.cause.take()) {
            Some(cause) => vec![cause],
            None => nearest::explain(self.cache, place, (key, last), &mut self.digests),
        }
    }
}

fn names_descriptor(step: &Step) -> bool {
    let mut words = step.words().iter().map(as_bytes);
    step.console == Console::Live
        && words.any(|word| {
            word.contains(&b'/') && DESCRIPTORS.iter().any(|name| word.contains_str(name))
        })
}
