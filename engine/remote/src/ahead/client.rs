//! A link's end of the relay.

use std::io::{self, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::{env, fmt};

use odin_engine::step::distributed::{BlobName, Contents, SharedCache, Trouble};
use odin_engine::store::Digest;

use super::RELAY_VARIABLE;
use super::wire::{self, Reply, Request};
use crate::{CacheUrl, Options};

/// Calls through the build's relay, if there is one, and otherwise as `direct` does.
pub(crate) fn through_relay(
    url: &CacheUrl,
    options: &Options,
    direct: Arc<dyn SharedCache>,
) -> Arc<dyn SharedCache> {
    match env::var_os(RELAY_VARIABLE) {
        Some(socket) => Arc::new(Client {
            socket: socket.into(),
            url: url.clone(),
            options: options.clone(),
            direct,
        }),
        None => direct,
    }
}

struct Client {
    socket: PathBuf,
    url: CacheUrl,
    options: Options,
    /// For a relay that serves another cache, or that has ended before a job in the background.
    direct: Arc<dyn SharedCache>,
}

impl Client {
    /// Makes a call and gives its first reply, unless the relay hangs up on it.
    fn call(&self, request: &Request) -> Option<(UnixStream, Reply)> {
        let stream = UnixStream::connect(&self.socket).ok()?;
        wire::send(&stream, &wire::identity(&self.url, &self.options)).ok()?;
        wire::send(&stream, request).ok()?;
        let reply = wire::receive(&stream).ok()?;
        Some((stream, reply))
    }
}

fn ending(reply: Reply) -> Result<(), Trouble> {
    match reply {
        Reply::Trouble(reason) => Err(Trouble(reason)),
        _ => Ok(()),
    }
}

fn cut_off(_: io::Error) -> Trouble {
    "the build ended first".into()
}

impl SharedCache for Client {
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble> {
        let Some((stream, mut reply)) = self.call(&Request::Find(key)) else {
            return self.direct.find(key, accept);
        };
        while let Reply::Entry(entry) = reply {
            // A taken entry is in place, whatever becomes of the relay.
            if accept(&entry) {
                return Ok(());
            }
            wire::send(&stream, &()).map_err(cut_off)?;
            reply = wire::receive(&stream).map_err(cut_off)?;
        }
        ending(reply)
    }

    fn download(&self, blob: BlobName, target: &mut dyn Write) -> Result<(), Trouble> {
        let Some((stream, mut reply)) = self.call(&Request::Download(blob)) else {
            return self.direct.download(blob, target);
        };
        while let Reply::Bytes(bytes) = reply {
            target.write_all(&bytes)?;
            reply = wire::receive(&stream).map_err(cut_off)?;
        }
        ending(reply)
    }

    fn takes_entries(&self) -> bool {
        match self.call(&Request::TakesEntries) {
            Some((_, Reply::Takes(takes))) => takes,
            _ => self.direct.takes_entries(),
        }
    }

    fn upload(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble> {
        let path = |contents: &Contents| match contents {
            Contents::File(path) => Some(path.clone()),
            Contents::Bytes(_) => None,
        };
        let paths = blobs.iter().map(path).collect::<Option<_>>();
        match paths.and_then(|paths| self.call(&Request::Upload(paths))) {
            Some((_, Reply::Names(names))) => Ok(names),
            _ => self.direct.upload(blobs),
        }
    }

    fn publish(&self, key: Digest, entry: Vec<u8>) -> Result<(), Trouble> {
        self.publish_with(key, entry, &[])
    }

    fn publish_with(&self, key: Digest, entry: Vec<u8>, blobs: &[BlobName]) -> Result<(), Trouble> {
        match self.call(&Request::Publish(key, entry.clone().into(), blobs.to_vec())) {
            Some((_, reply)) => ending(reply),
            None => self.direct.publish_with(key, entry, blobs),
        }
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.direct.fmt(f)
    }
}
