//! Where a step runs: on the first of the build hosts that is free and able.
//!
//! Under `make` each step is a process of its own, so this machine's slots are locks on files,
//! which end with their holder. With no remote host, nothing here limits or delays a step.

use std::fs::File;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use super::{Executor, Trouble};
use crate::signals;
use crate::step::Step;
use crate::store::Cache;

/// A core's holder may be a build that its user has stopped, so nobody waits longer for one.
const PATIENCE: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Debug)]
pub enum Host {
    /// One slot on this machine.
    Local,
    Remote(Arc<dyn Executor>),
}

#[derive(Debug, Default)]
pub(in crate::step) struct Hosts {
    /// Each host, with the number of this process's steps that it has.
    list: Mutex<Vec<(Host, Arc<AtomicUsize>)>>,
    /// How many of this process's tools run here, and how many may.
    here: Mutex<(usize, Option<usize>)>,
    vacancy: Condvar,
}

/// A step's claim on a host, which ends when this is dropped.
#[derive(Default)]
pub(in crate::step) struct Seat {
    remote: Option<(Arc<dyn Executor>, Arc<AtomicUsize>)>,
    local: Option<Arc<Hosts>>,
    locks: Vec<File>,
}

impl Hosts {
    pub fn set(&self, hosts: Vec<Host>) {
        *lock(&self.list) = hosts
            .into_iter()
            .map(|host| (host, Arc::default()))
            .collect();
    }

    pub fn set_local_limit(&self, limit: usize) {
        lock(&self.here).1 = Some(limit.max(1));
        self.vacancy.notify_all();
    }

    pub fn remote_slots(&self) -> usize {
        let slots = |(host, _): &(Host, _)| match host {
            Host::Local => 0,
            Host::Remote(executor) => executor.slots(),
        };
        lock(&self.list).iter().map(slots).sum()
    }

    /// Claims the first free host. Fails if the step has to stay here for want of a usable server.
    pub fn claim(&self, step: &Step, cache: &Cache) -> Result<Seat, Trouble> {
        let (mut seat, mut trouble) = (Seat::default(), None);
        let hosts = lock(&self.list).clone();
        for (number, (host, load)) in hosts.into_iter().enumerate() {
            match host {
                Host::Local => seat
                    .locks
                    .extend(try_lock(cache, &format!("host-{number}"))),
                Host::Remote(executor) => match executor.may_run(&step.program) {
                    Ok(()) => {
                        let one_more = |count| (count < executor.slots()).then_some(count + 1);
                        let free = load
                            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, one_more)
                            .is_ok();
                        seat.remote = free.then_some((executor, load));
                    }
                    Err(reason) => trouble = Some(reason),
                },
            }
            if seat.remote.is_some() || !seat.locks.is_empty() {
                return Ok(seat);
            }
        }
        trouble.map_or(Ok(seat), Err)
    }

    /// Waits until this machine has room for the step. Far more steps are under way than it could
    /// bear, in the hope that they go elsewhere.
    pub fn admit(self: &Arc<Self>, step: &Step, cache: &Cache, seat: &mut Seat) {
        if seat.local.is_some() || self.remote_slots() == 0 {
            return;
        }
        let full = |&mut (running, limit): &mut (usize, Option<usize>)| {
            limit.is_some_and(|limit| running >= limit)
        };
        self.vacancy
            .wait_while(lock(&self.here), full)
            .unwrap_or_else(PoisonError::into_inner)
            .0 += 1;
        seat.local = Some(Arc::clone(self));
        // Another tool might start a build of its own, and wait for the core that it holds.
        if step.toolchain().is_some() && seat.locks.is_empty() {
            seat.locks.extend(wait_for_core(cache));
        }
    }
}

impl Seat {
    pub fn executor(&self) -> Option<&dyn Executor> {
        self.remote.as_ref().map(|(executor, _)| &**executor)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        if let Some((_, load)) = &self.remote {
            load.fetch_sub(1, Ordering::SeqCst);
        }
        if let Some(hosts) = &self.local {
            lock(&hosts.here).0 -= 1;
            hosts.vacancy.notify_one();
        }
    }
}

fn wait_for_core(cache: &Cache) -> Option<File> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let slots: Vec<_> = (0..cores)
        .map(|number| open_slot(cache, &format!("core-{number}")))
        .collect::<Option<_>>()?;
    let start = Instant::now();
    while start.elapsed() < PATIENCE && signals::received().is_none() {
        match slots
            .iter()
            .position(|slot| !matches!(slot.try_lock(), Err(std::fs::TryLockError::WouldBlock)))
        {
            Some(free) => return slots.into_iter().nth(free),
            None => thread::sleep(POLL),
        }
    }
    None
}

fn try_lock(cache: &Cache, name: &str) -> Option<File> {
    open_slot(cache, name).filter(|slot| slot.try_lock().is_ok())
}

fn open_slot(cache: &Cache, name: &str) -> Option<File> {
    let folder = cache.path("slots").ok()?;
    cache
        .making(&folder, || {
            File::options()
                .append(true)
                .create(true)
                .open(folder.join(name))
        })
        .ok()
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
