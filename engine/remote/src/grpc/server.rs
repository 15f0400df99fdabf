//! One server, behind the engine's blocking traits.

use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use odin_engine::step::distributed::{
    BlobName, Contents, Executor, Finished, Job, SharedCache, Trouble,
};
use odin_engine::store::{Cache, Digest};
use tokio::sync::Mutex;
use tonic::Code;

use super::action::{self, Action};
use super::capabilities::Capabilities;
use super::connection::Connection;
use super::entries::Shelf;
use super::execution;
use super::storage::Storage;
use crate::backend::Backend;
use crate::blob::Blob;
use crate::failure::{Failure, Result};
use crate::health::{Health, LONG_REST, Purpose, get_or_make};
use crate::marks::Topic;
use crate::patience::timed;
use crate::{Address, Ailment, Offer, Options};

const CAPABILITIES_LAST: Duration = Duration::from_secs(3600);

/// A server of the Remote Execution API.
pub struct Server {
    options: Options,
    endpoint: Endpoint,
    /// Where jobs' files go if `endpoint` only executes.
    storage: Option<Endpoint>,
    health: Health,
}

struct Endpoint {
    address: Address,
    connection: OnceLock<Connection>,
    /// Held while its capabilities are asked for, so that threads ask once between them.
    asking: Mutex<()>,
}

impl Endpoint {
    fn new(address: Address) -> Self {
        Self {
            address,
            connection: OnceLock::new(),
            asking: Mutex::default(),
        }
    }
}

impl Server {
    /// Names a server, without touching it. What is learnt about it is kept in `cache`.
    pub fn new(address: Address, options: Options, cache: &Cache) -> Self {
        Self {
            health: Health::new(
                cache,
                &address.to_string(),
                &options.client(),
                options.timeout,
            ),
            options,
            endpoint: Endpoint::new(address),
            storage: None,
        }
    }

    /// Names the server that holds jobs' files, should this one say that it only executes.
    #[must_use]
    pub fn with_storage_at(mut self, address: Address) -> Self {
        self.storage = Some(Endpoint::new(address));
        self
    }

    /// Forgets that the server was down and asks it anew.
    pub fn probe(&self) -> Result<Offer, Ailment> {
        self.examine(Purpose::Executing)
    }

    fn examine(&self, purpose: Purpose) -> Result<Offer, Ailment> {
        self.health.forget_failures();
        for endpoint in self.storage.iter().chain([&self.endpoint]) {
            let url = endpoint.address.to_string();
            self.health.marks.clear(Topic::Capabilities(&url));
        }
        let offer = self.health.block_on(async {
            let storage = self.storage_for(purpose).await?;
            if storage.capabilities.stores {
                Shelf::new(Digest::default())
                    .list(storage.connection)
                    .await?;
            }
            Ok(Offer {
                takes_results: storage.capabilities.takes_results,
                executes: storage.capabilities.executes,
            })
        });
        offer.map_err(|failure| Ailment {
            cause: self.options.headers.redact(&failure.in_full()),
            remedy: failure.remedy(self.endpoint.address.tls),
        })
    }

    fn attempt<T>(
        &self,
        purpose: Purpose,
        work: impl AsyncFnOnce(Storage<'_>) -> Result<T>,
    ) -> Result<T, Trouble> {
        let work = async { work(self.storage_for(purpose).await?).await };
        self.health.attempt(purpose, work)
    }

    /// The storage for a purpose. The capabilities of execution are always this server's.
    async fn storage_for(&self, purpose: Purpose) -> Result<Storage<'_>> {
        let own = self.open(&self.endpoint).await?;
        match (purpose, &self.storage) {
            _ if own.capabilities.stores => Ok(own),
            (Purpose::Executing, Some(endpoint)) => {
                let mut storage = self.open(endpoint).await?;
                storage.capabilities.executes = own.capabilities.executes;
                storage.capabilities.minor_version = own.capabilities.minor_version;
                Ok(storage)
            }
            // It may pass files on to its storage all the same.
            (Purpose::Executing, None) => Ok(own),
            _ => Err(Failure::Incapable("stores no blobs")),
        }
    }

    fn connection<'a>(&self, endpoint: &'a Endpoint) -> Result<&'a Connection> {
        let connect = || Connection::new(&endpoint.address, &self.options);
        get_or_make(&endpoint.connection, connect)
    }

    async fn open<'a>(&self, endpoint: &'a Endpoint) -> Result<Storage<'a>> {
        let (connection, url) = (self.connection(endpoint)?, endpoint.address.to_string());
        let (marks, topic) = (&self.health.marks, Topic::Capabilities(&url));
        // If the thread ahead fails, those behind it must not each wait in turn.
        let _turn = timed(self.options.timeout, endpoint.asking.lock())
            .await
            .0
            .ok_or(Failure::TimedOut)?;
        let capabilities = match marks.get(topic) {
            Some(known) => known,
            None => {
                let capabilities = Capabilities::ask(connection).await?;
                marks.set(topic, &capabilities, CAPABILITIES_LAST);
                capabilities
            }
        };
        Ok(Storage {
            connection,
            capabilities,
        })
    }
}

impl Backend for Server {
    fn find_for(
        &self,
        purpose: Purpose,
        key: Digest,
        accept: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Result<(), Trouble> {
        let entries = self.health.attempt(purpose, async {
            // Listing needs no capabilities, so a first call asks for both in one round trip.
            let (shelf, connection) = (Shelf::new(key), self.connection(&self.endpoint)?);
            let listing = self.health.look_up(purpose, shelf.list(connection));
            let (storage, entries) = tokio::join!(self.storage_for(purpose), listing);
            storage.and(entries)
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
            let fetched = self.attempt(purpose, async |storage| storage.fetch(wanted).await)?;
            let mut contents = group
                .iter()
                .filter_map(|entry| entry.contents.as_ref().or(fetched.get(&entry.name)));
            if contents.any(|bytes| accept(bytes)) {
                break;
            }
        }
        Ok(())
    }

    fn probe(&self) -> Result<Offer, Ailment> {
        self.examine(Purpose::Reading)
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.endpoint.address, f)
    }
}

impl SharedCache for Server {
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble> {
        self.find_for(Purpose::Reading, key, accept)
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
        self.publish_with(key, entry, &[])
    }

    fn publish_with(&self, key: Digest, entry: Vec<u8>, blobs: &[BlobName]) -> Result<(), Trouble> {
        self.attempt(Purpose::Writing, async |storage| {
            Shelf::new(key).add(storage, entry, blobs).await
        })
    }
}

impl Executor for Server {
    fn slots(&self) -> usize {
        self.options.jobs
    }

    fn may_run(&self, program: &Path) -> Result<(), Trouble> {
        if let Some(reason) = self.health.marks.get(Topic::Program(program)) {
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
        self.health
            .marks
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
                let result =
                    execution::run(self.connection(&self.endpoint)?, storage, &action).await?;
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
