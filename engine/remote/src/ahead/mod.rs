//! Hides the distance to a shared cache, for the length of one build.
//!
//! Under `make` each step is a process of its own, which would connect, ask and wait. A [`Relay`]
//! in the process that started the build does that for all of them:
//!
//! - `relay` and `client` are the two ends of its socket, and `wire` is what passes;
//! - `fetcher` asks for entries before steps do, by the `forecast` that earlier builds left;
//! - `uploader` sends results while the build goes on.

mod client;
mod fetcher;
mod forecast;
mod relay;
mod uploader;
mod wire;

use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use odin_engine::step::distributed::{BlobName, Contents, SharedCache, Trouble};
use odin_engine::store::Digest;

use crate::backend::Backend;
pub(crate) use client::through_relay;
use fetcher::Fetcher;
pub use relay::Relay;
use uploader::Uploader;

/// Names the socket of the build's [`Relay`].
pub const RELAY_VARIABLE: &str = "ODINRELAY";

/// A shared cache whose reads come early and whose writes come late.
struct Ahead {
    shared: Arc<dyn SharedCache>,
    fetcher: Arc<Fetcher>,
    uploader: Uploader,
}

impl Ahead {
    fn new(shared: Arc<dyn Backend>) -> Self {
        Self {
            fetcher: Fetcher::new(Arc::clone(&shared)),
            uploader: Uploader::new(shared.clone()),
            shared,
        }
    }

    /// Leaves forecasts for the next build, and sends the rest. Gives a reason for each lost result.
    fn finish(&self) -> Vec<Trouble> {
        let forecasts = self.fetcher.finish();
        if !forecasts.is_empty() && self.shared.takes_entries() {
            for (key, entry) in forecasts {
                self.uploader.send_forecast(key, entry);
            }
        }
        self.uploader.finish()
    }
}

impl std::fmt::Debug for Ahead {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.shared.fmt(f)
    }
}

impl SharedCache for Ahead {
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble> {
        match self.fetcher.claim(key) {
            None => self.shared.find(key, accept),
            Some(None) => Ok(()),
            Some(Some(newest)) if accept(&newest) => Ok(()),
            Some(Some(newest)) => self
                .shared
                .find(key, &mut |entry| entry != newest && accept(entry)),
        }
    }

    fn download(&self, blob: BlobName, target: &mut dyn Write) -> Result<(), Trouble> {
        self.shared.download(blob, target)
    }

    fn takes_entries(&self) -> bool {
        self.shared.takes_entries()
    }

    fn upload(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble> {
        self.uploader.set_aside(blobs)
    }

    fn publish(&self, key: Digest, entry: Vec<u8>) -> Result<(), Trouble> {
        self.publish_with(key, entry, &[])
    }

    fn publish_with(&self, key: Digest, entry: Vec<u8>, blobs: &[BlobName]) -> Result<(), Trouble> {
        self.uploader.send(key, entry, blobs);
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
