//! What passes over a relay's socket. Each connection carries one call of `SharedCache`.
//!
//! ```text
//! message = length, as four bytes with the lowest first; postcard(value)
//! call    = identity, Request; then Replies, until one is not Entry or Bytes
//! ```
//!
//! The caller answers an `Entry` with an empty message to get the next, or takes it and hangs up.
//! Nothing here is stored. The identity covers [`VERSION`], so a link of another release goes to
//! the server itself.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use bstr::BString;
use odin_engine::step::distributed::BlobName;
use odin_engine::store::{Digest, Hasher};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{CacheUrl, Options};

const VERSION: &str = "odin-relay-1";

/// Equal at both ends only if the relay would do just what the link would do itself.
pub(super) fn identity(url: &CacheUrl, options: &Options) -> Digest {
    Hasher::new()
        .field(VERSION.as_bytes())
        .field(url.identity(options).as_bytes())
        .field(&[options.read_only.into()])
        .finish()
}

#[derive(Serialize, Deserialize)]
pub(super) enum Request {
    Find(Digest),
    Download(BlobName),
    TakesEntries,
    /// Files only: the two ends share a file system.
    Upload(Vec<PathBuf>),
    Publish(Digest, BString, Vec<BlobName>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Entry(BString),
    Bytes(BString),
    Done,
    Takes(bool),
    Names(Vec<BlobName>),
    Trouble(String),
}

pub(super) fn send(mut stream: &UnixStream, value: &impl Serialize) -> io::Result<()> {
    let mut message = postcard::to_extend(value, vec![0; 4]).map_err(io::Error::other)?;
    let length = u32::try_from(message.len() - 4).map_err(io::Error::other)?;
    message[..4].copy_from_slice(&length.to_le_bytes());
    stream.write_all(&message)
}

pub(super) fn receive<T: DeserializeOwned>(mut stream: &UnixStream) -> io::Result<T> {
    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut message = vec![0; u32::from_le_bytes(length) as usize];
    stream.read_exact(&mut message)?;
    postcard::from_bytes(&message).map_err(io::Error::other)
}
