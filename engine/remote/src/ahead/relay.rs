//! The end of the relay that is in the process which started the build.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, thread};

use odin_engine::step::distributed::{Contents, SharedCache, Trouble};
use odin_engine::store::{Cache, Digest};
use tempfile::TempDir;

use super::Ahead;
use super::wire::{self, Reply, Request};
use crate::{CacheUrl, Options};

/// Deals with a shared cache for all the steps of one build: it keeps connections open, fetches
/// ahead and uploads behind. It makes no request until a step does.
///
/// Steps in other processes find it by [`RELAY_VARIABLE`](crate::RELAY_VARIABLE).
pub struct Relay {
    ahead: Arc<Ahead>,
    socket: PathBuf,
    closed: Arc<AtomicBool>,
    /// Only the user may enter it, since the socket acts with the user's credentials.
    _folder: TempDir,
}

impl Relay {
    pub fn start(url: &CacheUrl, options: &Options, cache: &Cache) -> io::Result<Self> {
        // A socket's path can be no longer than about 100 bytes.
        let (folder, socket, listener) =
            listen(&env::temp_dir()).or_else(|_| listen(Path::new("/tmp")))?;
        let relay = Self {
            ahead: Arc::new(Ahead::new(url.connect(options, cache))),
            socket,
            closed: Arc::default(),
            _folder: folder,
        };
        let (ahead, closed) = (Arc::clone(&relay.ahead), Arc::clone(&relay.closed));
        let identity = wire::identity(url, options);
        thread::Builder::new().spawn(move || {
            // Should this end early, links find nobody listening and call the server themselves.
            let callers = listener.incoming().map_while(Result::ok);
            for stream in callers.take_while(|_| !closed.load(Ordering::SeqCst)) {
                let ahead = Arc::clone(&ahead);
                let _ = thread::Builder::new().spawn(move || serve(&stream, identity, &*ahead));
            }
        })?;
        Ok(relay)
    }

    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The cache as the relay serves it, for steps in this process.
    pub fn shared_cache(&self) -> Arc<dyn SharedCache> {
        self.ahead.clone()
    }

    /// Waits for the uploads, and gives a reason for each result that was not stored.
    /// Dropping a relay abandons them.
    pub fn finish(self) -> Vec<Trouble> {
        let ahead = Arc::clone(&self.ahead);
        drop(self);
        ahead.finish()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.closed.store(true, Ordering::SeqCst);
        // Wakes the listener, so that it notices.
        let _ = UnixStream::connect(&self.socket);
    }
}

fn listen(parent: &Path) -> io::Result<(TempDir, PathBuf, UnixListener)> {
    let folder = tempfile::Builder::new()
        .prefix("odin-relay-")
        .permissions(Permissions::from_mode(0o700))
        .tempdir_in(fs::canonicalize(parent)?)?;
    let socket = folder.path().join("socket");
    let listener = UnixListener::bind(&socket)?;
    Ok((folder, socket, listener))
}

fn serve(stream: &UnixStream, identity: Digest, shared: &dyn SharedCache) -> io::Result<()> {
    if wire::receive::<Digest>(stream)? != identity {
        return Ok(());
    }
    let done = |()| Reply::Done;
    let reply = match wire::receive(stream)? {
        Request::Find(key) => {
            let mut offer = |entry: &[u8]| {
                let sent = wire::send(stream, &Reply::Entry(entry.into()));
                sent.and_then(|()| wire::receive::<()>(stream)).is_err()
            };
            shared.find(key, &mut offer).map(done)
        }
        Request::Download(blob) => shared.download(blob, &mut Pieces(stream)).map(done),
        Request::TakesEntries => Ok(Reply::Takes(shared.takes_entries())),
        Request::Upload(paths) => {
            let files = Vec::from_iter(paths.into_iter().map(Contents::File));
            shared.upload(&files).map(Reply::Names)
        }
        Request::Publish(key, entry, blobs) => {
            shared.publish_with(key, entry.into(), &blobs).map(done)
        }
    };
    wire::send(
        stream,
        &reply.unwrap_or_else(|trouble| Reply::Trouble(trouble.0)),
    )
}

/// Passes a download on as it comes.
struct Pieces<'a>(&'a UnixStream);

impl Write for Pieces<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        wire::send(self.0, &Reply::Bytes(bytes.into())).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
