//! One server, behind the engine's blocking traits, and left alone while it is known to be down.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use odin_engine::step::distributed::{
    BlobName, Contents, Executor, Finished, Job, SharedCache, Trouble,
};
use odin_engine::store::{Cache, Digest};
use tokio::runtime::{self, Runtime};
use tonic::Code;

use crate::action::{self, Action};
use crate::blob::Blob;
use crate::capabilities::Capabilities;
use crate::connection::Connection;
use crate::entries::{Listed, Shelf};
use crate::failure::{Failure, Result};
use crate::marks::{Marks, Topic};
use crate::storage::Storage;
use crate::{Address, Options, execution};

const CAPABILITIES_LAST: Duration = Duration::from_secs(3600);
/// How long a server is left alone after it has kept us waiting.
const LONG_REST: Duration = Duration::from_secs(600);
/// After a quick failure, it is left alone this many times as long as the failure took.
const REST_FACTOR: u32 = 100;
/// This many look-ups in a row, each taking that part of the timeout, count as a timeout.
const SLOW_LOOKUPS: u32 = 4;

pub struct Server {
    address: Address,
    options: Options,
    marks: Marks,
    runtime: OnceLock<Runtime>,
    connection: OnceLock<Connection>,
}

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

#[derive(Clone, Copy)]
enum Purpose {
    Reading,
    Writing,
    Executing,
}

impl Purpose {
    /// The mark that rules out this use of a server.
    fn bar(self) -> Topic<'static> {
        match self {
            Purpose::Reading => Topic::Down,
            Purpose::Writing => Topic::NoWriting,
            Purpose::Executing => Topic::NoExecuting,
        }
    }
}

impl Server {
    /// Names a server, without touching it. What is learnt about it is kept in `cache`.
    pub fn new(address: Address, options: Options, cache: &Cache) -> Self {
        let marks = Marks::new(cache, &address, &options.client());
        Self {
            address,
            options,
            marks,
            runtime: OnceLock::new(),
            connection: OnceLock::new(),
        }
    }

    /// Forgets that the server was down and asks it anew.
    pub fn probe(&self) -> Result<Offer, Ailment> {
        for topic in [
            Topic::Capabilities,
            Topic::Down,
            Topic::Slow,
            Topic::NoWriting,
            Topic::NoExecuting,
        ] {
            self.marks.clear(topic);
        }
        let look_up = async |storage: Storage<'_>| {
            Shelf::new(Digest::default())
                .list(storage)
                .await
                .map(|_| storage.capabilities)
        };
        match self.block_on(look_up) {
            Ok(capabilities) => Ok(Offer {
                takes_results: capabilities.takes_results,
                executes: capabilities.executes,
            }),
            Err(failure) => Err(Ailment {
                cause: self.options.headers.redact(&failure.in_full()),
                remedy: failure.remedy(self.address.tls),
            }),
        }
    }

    fn usable(&self, purpose: Purpose) -> Result<(), Trouble> {
        let reason = self
            .marks
            .get(Topic::Down)
            .or_else(|| self.marks.get(purpose.bar()));
        reason.map_or(Ok(()), |reason| Err(Trouble(reason)))
    }

    /// Does some work, unless the server is marked, and marks it if the work fails through it.
    fn attempt<T>(
        &self,
        purpose: Purpose,
        work: impl AsyncFnOnce(Storage<'_>) -> Result<T>,
    ) -> Result<T, Trouble> {
        self.usable(purpose)?;
        let started = Instant::now();
        self.block_on(work).map_err(|failure| {
            let reason = failure.to_string();
            if let Some((topic, rest)) = consequence(&failure, purpose, started.elapsed()) {
                self.marks.set(topic, &reason, rest);
            }
            Trouble(reason)
        })
    }

    fn block_on<T>(&self, work: impl AsyncFnOnce(Storage<'_>) -> Result<T>) -> Result<T> {
        let start = || {
            Ok(runtime::Builder::new_current_thread()
                .enable_all()
                .build()?)
        };
        get_or_make(&self.runtime, start)?.block_on(async {
            let connect = || Connection::new(&self.address, &self.options);
            let connection = get_or_make(&self.connection, connect)?;
            let capabilities = self.capabilities(connection).await?;
            work(Storage {
                connection,
                capabilities,
            })
            .await
        })
    }

    async fn capabilities(&self, connection: &Connection) -> Result<Capabilities> {
        if let Some(known) = self.marks.get(Topic::Capabilities) {
            return Ok(known);
        }
        let capabilities = Capabilities::ask(connection).await?;
        self.marks
            .set(Topic::Capabilities, &capabilities, CAPABILITIES_LAST);
        Ok(capabilities)
    }

    /// Lists a key's entries. A server that always answers just in time must not slow every step.
    async fn list(&self, storage: Storage<'_>, key: Digest) -> Result<Vec<Listed>> {
        let started = Instant::now();
        let entries = Shelf::new(key).list(storage).await?;
        let slow = started.elapsed() > self.options.timeout / SLOW_LOOKUPS;
        match (slow, self.marks.get(Topic::Slow).unwrap_or(0) + 1) {
            (false, 1) => {}
            (false, _) => self.marks.clear(Topic::Slow),
            (true, SLOW_LOOKUPS..) => return Err(Failure::TimedOut),
            (true, count) => self.marks.set(Topic::Slow, &count, LONG_REST),
        }
        Ok(entries)
    }
}

/// What to stay away from after a failure that took `cost`, and for how long.
fn consequence(
    failure: &Failure,
    purpose: Purpose,
    cost: Duration,
) -> Option<(Topic<'static>, Duration)> {
    let rest = (cost * REST_FACTOR).min(LONG_REST);
    match failure {
        Failure::TimedOut => Some((Topic::Down, LONG_REST)),
        Failure::NoWorker => Some((Topic::NoExecuting, LONG_REST)),
        Failure::Unreachable(_) => Some((Topic::Down, rest)),
        Failure::Refused(_) | Failure::Incapable(_) | Failure::Malformed => {
            Some((purpose.bar(), rest))
        }
        _ => None,
    }
}

fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.address, f)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // A plain drop would wait for a name look-up that has hung.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl SharedCache for Server {
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble> {
        let entries = self.attempt(Purpose::Reading, async |storage| {
            self.list(storage, key).await
        })?;
        // The newest entry nearly always holds, so the others wait until it has failed.
        let (newest, older) = entries.split_at(entries.len().min(1));
        for group in [newest, older]
            .into_iter()
            .filter(|group| !group.is_empty())
        {
            let wanted = group
                .iter()
                .filter(|entry| entry.contents.is_none())
                .map(|entry| entry.name);
            let fetched = self.attempt(Purpose::Reading, async |storage| {
                storage.fetch(wanted).await
            })?;
            let mut contents = group
                .iter()
                .filter_map(|entry| entry.contents.as_ref().or(fetched.get(&entry.name)));
            if contents.any(|bytes| accept(bytes)) {
                break;
            }
        }
        Ok(())
    }

    fn download(&self, blob: BlobName, target: &mut dyn Write) -> Result<(), Trouble> {
        self.attempt(Purpose::Reading, async |storage| {
            storage.read_stream(blob, target).await
        })
    }

    fn takes_entries(&self) -> bool {
        let ask = async |storage: Storage<'_>| Ok(storage.capabilities.takes_results);
        !self.options.read_only && self.attempt(Purpose::Writing, ask) == Ok(true)
    }

    fn upload(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble> {
        let blobs: io::Result<Vec<_>> = blobs.iter().map(Blob::new).collect();
        self.attempt(Purpose::Writing, async |storage| {
            let blobs = blobs?;
            storage.upload_missing(&blobs).await?;
            Ok(blobs.iter().map(|blob| blob.name).collect())
        })
    }

    fn publish(&self, key: Digest, entry: Vec<u8>) -> Result<(), Trouble> {
        self.attempt(Purpose::Writing, async |storage| {
            Shelf::new(key).add(storage, entry).await
        })
    }
}

impl Executor for Server {
    fn slots(&self) -> usize {
        self.options.jobs
    }

    fn may_run(&self, program: &Path) -> Result<(), Trouble> {
        if let Some(reason) = self.marks.get(Topic::Program(program)) {
            return Err(Trouble(reason));
        }
        self.attempt(Purpose::Executing, async |storage| {
            match storage.capabilities.executes {
                true => Ok(()),
                false => Err(Failure::Incapable("executes nothing")),
            }
        })
    }

    fn rule_out(&self, program: &Path, trouble: &Trouble) {
        self.marks
            .set(Topic::Program(program), &trouble.0, LONG_REST);
    }

    fn execute(&self, job: &Job) -> Result<Finished, Trouble> {
        // Files are hashed outside the runtime, which other threads' requests need meanwhile.
        let capabilities =
            self.attempt(Purpose::Executing, async |storage| Ok(storage.capabilities))?;
        let action = Action::new(job, &self.options.platform, capabilities);
        self.attempt(Purpose::Executing, async |storage| {
            let action = action?;
            let run = async || {
                let result = execution::run(storage, &action).await?;
                action::collect(storage, job, result).await
            };
            match run().await {
                // An input or an output was evicted: send and run everything once more.
                Err(Failure::BlobLost) => run().await,
                Err(failure) if failure.code() == Some(Code::FailedPrecondition) => run().await,
                finished => finished,
            }
        })
    }
}
