//! All that the engine asks of a server, and the plain data that crosses to one.
//!
//! Every call blocks. An implementation bounds its own waiting, and fails at once for a server
//! that has just let another call down.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::store::Digest;

/// Why a server was of no use, in a few words that statistics can be grouped by.
///
/// It is stored and shown, so it quotes neither the server nor a credential.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Trouble(pub String);

impl From<&str> for Trouble {
    fn from(reason: &str) -> Self {
        Self(reason.to_owned())
    }
}

impl From<io::Error> for Trouble {
    fn from(_: io::Error) -> Self {
        "a file cannot be read or written".into()
    }
}

/// A server's name for some contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct BlobName {
    pub sha256: [u8; 32],
    pub size: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Contents {
    Bytes(Vec<u8>),
    File(PathBuf),
}

/// A cache that many machines share. Under each step's key it lists a few opaque entries.
pub trait SharedCache: fmt::Debug + Send + Sync {
    /// Shows `accept` the entries for a key, newest first, until it takes one.
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble>;

    /// Writes out a blob that an entry names. After an error, what was written must not be used.
    fn download(&self, blob: BlobName, target: &mut dyn Write) -> Result<(), Trouble>;

    /// Whether it is worth preparing an entry for [`SharedCache::publish`].
    fn takes_entries(&self) -> bool;

    /// Sends those of the blobs that the server lacks, and names them all.
    fn upload(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble>;

    /// Lists an entry first among those for a key.
    fn publish(&self, key: Digest, entry: Vec<u8>) -> Result<(), Trouble>;

    /// The same, with the uploaded blobs that the entry names, for a server that keeps them with it.
    fn publish_with(&self, key: Digest, entry: Vec<u8>, _: &[BlobName]) -> Result<(), Trouble> {
        self.publish(key, entry)
    }
}

/// A server whose workers run commands.
pub trait Executor: fmt::Debug + Send + Sync {
    /// How many jobs may be under way at once.
    fn slots(&self) -> usize;

    /// Fails if it is known, without asking the server, that it cannot run this program now.
    fn may_run(&self, program: &Path) -> Result<(), Trouble>;

    /// Makes [`Executor::may_run`] fail for a while, in every process that uses this cache.
    fn rule_out(&self, program: &Path, trouble: &Trouble);

    /// Runs a job afresh. The server keeps no result: the engine decides which ones may be kept.
    fn execute(&self, job: &Job) -> Result<Finished, Trouble>;
}

/// A command that starts at the root of a file tree of its own.
#[derive(Clone, Debug, Default)]
pub struct Job {
    pub arguments: Vec<OsString>,
    pub variables: BTreeMap<OsString, OsString>,
    pub inputs: Files,
    /// The paths to bring back, from the root. Each may turn out to be anything, or nothing.
    pub outputs: Vec<PathBuf>,
}

/// A file tree, by paths from its root. The folders on the way to a path need no entry.
pub type Files = BTreeMap<PathBuf, Node>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Node {
    Folder,
    File {
        contents: Contents,
        executable: bool,
    },
    Link(PathBuf),
}

/// A job that ran to its end.
#[derive(Debug)]
pub struct Finished {
    pub exit_code: i32,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
    /// Each is one of the job's outputs, or lies in a folder that is listed here.
    pub outputs: Files,
}
