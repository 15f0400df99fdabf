//! The turns that a step takes when there is a shared cache or a remote host.
//!
//! Each may come to nothing. The reason then becomes a remark, and the step goes on as usual.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Instant;

use super::{Ended, Job, Runner};
use crate::signals;
use crate::step::distributed::compile::{self, Compile};
use crate::step::distributed::{
    Executor, Host, Messages, Seat, Sharing, Trouble, UNREAD_REMARK, UNWRITTEN_REMARK, tool,
};
use crate::step::key::Key;
use crate::step::lookup::{Found, Method};
use crate::step::trace::Trace;
use crate::step::{Cause, Refusal};
use crate::store::Digests;

impl Runner {
    /// Sets where steps run, in order of preference, for this runner and its clones.
    pub fn set_build_hosts(&self, hosts: Vec<Host>) {
        self.hosts.set(hosts);
    }

    /// How many steps are worth having under way beyond those that this machine can run.
    pub(crate) fn remote_slots(&self) -> usize {
        self.hosts.remote_slots()
    }

    /// While there are remote slots, keeps the tools that run here to this number.
    pub(crate) fn set_local_slots(&self, limit: usize) {
        self.hosts.set_local_limit(limit);
    }
}

impl Job<'_> {
    /// Seeks in the shared cache what the local one lacks, and says whether it was there.
    pub(super) fn find_shared<T>(
        &mut self,
        found: &mut Found<'_, T>,
        digests: &mut Digests<'_>,
        accept: impl Fn(&Trace) -> Result<T, Cause>,
    ) -> bool {
        if found.hit.is_some() {
            return false;
        }
        self.share_under(&found.key, &found.method);
        let Some(sharing) = self.sharing.as_ref().filter(|_| !self.step.redo) else {
            return false;
        };
        match sharing.find(&found.key, digests, accept) {
            Ok(Ok(hit)) => found.hit = Some(hit),
            Ok(Err(cause)) => self.causes = vec![cause],
            Err(trouble) => self.remarks.push(format!("{UNREAD_REMARK}: {trouble}")),
        }
        found.hit.is_some()
    }

    pub(super) fn share_under(&mut self, key: &Key, method: &Method<'_>) {
        let (cache, step, anchors) = (self.cache, self.step, self.anchors);
        let shared = self.runner.shared.as_deref();
        self.sharing = shared.map(|shared| Sharing::new(shared, cache, step, anchors, key, method));
    }

    /// The local cache's causes of a miss. If it knows nothing of the step, the shared one's stand.
    pub(super) fn explain(&mut self, local: Vec<Cause>) {
        if self.causes.is_empty() || local != [Cause::FirstRun] {
            self.causes = local;
        }
    }

    pub(super) fn share(&mut self, trace: Trace) {
        let publish = |sharing: &Sharing<'_>| sharing.publish(trace);
        if let Some(Err(trouble)) = self.sharing.as_ref().map(publish) {
            self.remarks.push(format!("{UNWRITTEN_REMARK}: {trouble}"));
        }
    }

    /// Waits for this machine to have room for the tool.
    pub(super) fn take_seat(&mut self) {
        self.runner
            .hosts
            .admit(self.step, self.cache, &mut self.seat);
    }

    /// Runs the tool on a worker, if that is where it belongs and all goes well there.
    pub(super) fn delegate(&mut self, method: &Method<'_>) -> Option<Ended> {
        if self.runner.remote_slots() == 0 && self.runner.prefix.is_empty() {
            return None;
        }
        // A signal must wait until the step's files are in order again.
        let _held = signals::hold();
        let ended = self.send(method);
        if let (Err(_), Some(signal)) = (&ended, signals::received()) {
            return Some((ExitStatus::from_raw(signal), Err(Refusal::Signal)));
        }
        ended
            .map_err(|trouble| self.remarks.push(format!("ran locally: {trouble}")))
            .ok()?
    }

    fn send(&mut self, method: &Method<'_>) -> Result<Option<Ended>, Trouble> {
        match *method {
            Method::Observed {
                observed, scope, ..
            } => {
                let known = scope.listed().map(|known| &*known.toolchain);
                compile::may_travel(self.step, observed, known)?
            }
            Method::Declared { outputs, .. } => tool::may_travel(self.step, outputs)?,
        }
        if !self.runner.prefix.is_empty() {
            return self.run_on(None, method);
        }
        let seat = self.runner.hosts.claim(self.step, self.cache)?;
        match seat.executor() {
            Some(executor) => self.run_on(Some(executor), method),
            None => {
                self.seat = seat;
                Ok(None)
            }
        }
    }

    /// With no executor, a compile goes through the prefix command.
    fn run_on(
        &mut self,
        executor: Option<&dyn Executor>,
        method: &Method<'_>,
    ) -> Result<Option<Ended>, Trouble> {
        let (cache, step, status) = (self.cache, self.step, ExitStatus::default());
        let stopwatch = Instant::now();
        let trace = match method {
            &Method::Observed {
                observed,
                scope,
                links_unwatched,
            } => {
                let compile = Compile::begin(step)?;
                let subject = self.subject(observed, scope, links_unwatched, &[]);
                let mut recorder = subject.recorder(Digests::new(cache));
                let mut seat = Seat::default();
                self.runner.hosts.admit(step, cache, &mut seat);
                let scan = compile.scan(&subject, &mut recorder)?;
                drop(seat);
                let prefix = &self.runner.prefix;
                let messages = match executor {
                    Some(executor) => compile.send(&scan, executor)?,
                    None => compile.hand_to(prefix)?,
                };
                if executor.is_none() && compile::prefix_spoke(prefix, &messages) {
                    recorder.refuse(Refusal::Stated(
                        "the prefix command printed a message".into(),
                    ));
                }
                self.receive(messages, stopwatch);
                self.finish_observed(&subject, recorder, status, true)
            }
            Method::Declared { outputs, inputs } => {
                let Some(executor) = executor else {
                    return Ok(None);
                };
                self.receive(tool::run(step, outputs, executor)?, stopwatch);
                self.finish_declared(outputs, inputs, status)
            }
        };
        Ok(Some((status, trace)))
    }

    fn receive(&mut self, messages: Messages, stopwatch: Instant) {
        self.cost = stopwatch.elapsed();
        messages
            .iter()
            .for_each(|(stream, text)| self.sink.take(*stream, text));
    }
}
