//! Calls to one server, made to block, and not made while the server is known to be failing.

use std::sync::OnceLock;
use std::time::Duration;

use odin_engine::step::distributed::Trouble;
use odin_engine::store::Cache;
use tokio::runtime::{self, Runtime};

use crate::failure::{Failure, Result};
use crate::marks::{Marks, Topic};
use crate::patience::timed;
use crate::resolver;

/// How long a server is left alone after it has kept us waiting.
pub(crate) const LONG_REST: Duration = Duration::from_secs(600);
/// After a quick failure, it is left alone this many times as long as the failure took.
const REST_FACTOR: u32 = 100;
/// This many look-ups in a row, each taking that part of the timeout, count as a timeout.
const SLOW_LOOKUPS: u32 = 4;

/// What a server that answers can do for this client.
pub struct Offer {
    pub takes_results: bool,
    pub executes: bool,
}

/// Why a server cannot be used, in full, and what its user might do about it.
pub struct Ailment {
    pub cause: String,
    pub remedy: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Reading,
    /// Many such reads share the line, so their slowness is not held against the server.
    Prefetching,
    Writing,
    Executing,
}

impl Purpose {
    /// The mark that rules out this use of a server.
    fn bar(self) -> Topic<'static> {
        match self {
            Purpose::Reading | Purpose::Prefetching => Topic::Down,
            Purpose::Writing => Topic::NoWriting,
            Purpose::Executing => Topic::NoExecuting,
        }
    }
}

pub(crate) struct Health {
    pub marks: Marks,
    timeout: Duration,
    runtime: OnceLock<Runtime>,
}

impl Health {
    /// `client` tells apart clients that one server may treat differently.
    pub fn new(cache: &Cache, url: &str, client: &str, timeout: Duration) -> Self {
        Self {
            marks: Marks::new(cache, url, client),
            timeout,
            runtime: OnceLock::new(),
        }
    }

    pub fn forget_failures(&self) {
        for topic in [
            Topic::Down,
            Topic::Slow,
            Topic::NoWriting,
            Topic::NoExecuting,
        ] {
            self.marks.clear(topic);
        }
    }

    pub fn usable(&self, purpose: Purpose) -> Result<(), Trouble> {
        let reason = self
            .marks
            .get(Topic::Down)
            .or_else(|| self.marks.get(purpose.bar()));
        reason.map_or(Ok(()), |reason| Err(Trouble(reason)))
    }

    /// Does some work, unless the server is marked, and marks it if the work fails through it.
    pub fn attempt<T>(
        &self,
        purpose: Purpose,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T, Trouble> {
        self.usable(purpose)?;
        let mut cost = Duration::ZERO;
        let result = self.block_on(async {
            let result;
            (result, cost) = timed(Duration::MAX, work).await;
            result.ok_or(Failure::TimedOut)?
        });
        result.map_err(|failure| {
            let reason = failure.to_string();
            if let Some((topic, rest)) = consequence(&failure, purpose, cost) {
                self.marks.set(topic, &reason, rest);
            }
            Trouble(reason)
        })
    }

    pub fn block_on<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let start = || {
            resolver::use_no_plug_ins();
            Ok(runtime::Builder::new_current_thread()
                .enable_all()
                .build()?)
        };
        get_or_make(&self.runtime, start)?.block_on(work)
    }

    /// Watches a look-up. A server that always answers just in time must not slow every step.
    pub async fn look_up<T>(
        &self,
        purpose: Purpose,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        if purpose == Purpose::Prefetching {
            return work.await;
        }
        let (answer, cost) = timed(Duration::MAX, work).await;
        let answer = answer.ok_or(Failure::TimedOut)??;
        let slow = cost > self.timeout / SLOW_LOOKUPS;
        match (slow, self.marks.get(Topic::Slow).unwrap_or(0) + 1) {
            (false, 1) => {}
            (false, _) => self.marks.clear(Topic::Slow),
            (true, SLOW_LOOKUPS..) => return Err(Failure::TimedOut),
            (true, count) => self.marks.set(Topic::Slow, &count, LONG_REST),
        }
        Ok(answer)
    }
}

impl Drop for Health {
    fn drop(&mut self) {
        // A plain drop would wait for a name look-up, or a network folder, that has hung.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// What to stay away from after a failure that took `cost`, and for how long.
fn consequence(
    failure: &Failure,
    purpose: Purpose,
    cost: Duration,
) -> Option<(Topic<'static>, Duration)> {
    let rest = failure.requested_pause().unwrap_or(cost * REST_FACTOR);
    let rest = rest.min(LONG_REST);
    // A thin uplink, or a proxy that cuts large requests off, says nothing about reading.
    let silence = match purpose {
        Purpose::Writing => Topic::NoWriting,
        Purpose::Prefetching => return None,
        _ => Topic::Down,
    };
    match failure {
        Failure::TimedOut => Some((silence, LONG_REST)),
        Failure::Unreachable(_) => Some((silence, rest)),
        Failure::NoWorker => Some((Topic::NoExecuting, LONG_REST)),
        Failure::Refused(_)
        | Failure::Declined(..)
        | Failure::Incapable(_)
        | Failure::Malformed => Some((purpose.bar(), rest)),
        _ => None,
    }
}

pub(crate) fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}
