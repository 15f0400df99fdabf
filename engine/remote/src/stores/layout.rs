//! Lays the shared cache out in a store's objects, and checks all that comes back.
//!
//! ```text
//! odin-1/NN/KEY.key    sha256(index) index, where index = postcard(key, newest entry, older names)
//! odin-1/NN/SHA256.N   piece N of a blob: a large output, or an older entry
//! ```
//!
//! So most hits take one request. Two writers may race to replace an index; the loser's entry is
//! then forgotten, which costs a miss. Blobs are always sent anew, which mends a damaged one.

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::{Arc, OnceLock};

use futures_util::future::try_join_all;
use odin_engine::step::distributed::{BlobName, Contents, SharedCache, Trouble};
use odin_engine::store::{Cache, Digest};
use serde::{Deserialize, Serialize};

use super::{FORMAT, OBJECT_SIZE, Store};
use crate::backend::Backend;
use crate::blob::{Blob, Namer, hexadecimal, name_of};
use crate::failure::{Denial, Failure, Result};
use crate::health::{Health, Purpose, get_or_make};
use crate::options::fingerprint;
use crate::{Ailment, CacheUrl, Offer, Options, patience};

const ENTRIES_PER_KEY: usize = 8;
/// The most that nginx takes in one request by default.
const PIECE: u64 = 1 << 20;
const PIECES_AT_ONCE: usize = 4;

pub(super) struct StoreCache<S: Store> {
    /// The URL, without credentials.
    shown: String,
    place: S::Place,
    options: Options,
    store: OnceLock<S>,
    health: Health,
}

#[derive(Serialize, Deserialize)]
struct Index {
    key: Digest,
    newest: Vec<u8>,
    /// Newest first.
    older: Vec<BlobName>,
}

impl Index {
    fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(self).unwrap_or_default();
        [&name_of(&body).sha256[..], &body].concat()
    }

    fn decode(bytes: &[u8], key: Digest) -> Option<Self> {
        let (sum, body) = bytes.split_first_chunk()?;
        let mut index: Self = postcard::from_bytes(body).ok()?;
        index.older.retain(|name| name.size <= OBJECT_SIZE as u64);
        index.older.truncate(ENTRIES_PER_KEY - 1);
        (name_of(body).sha256 == *sum && index.key == key).then_some(index)
    }
}

fn object(digest: &[u8], extension: impl fmt::Display) -> String {
    let name = hexadecimal(digest);
    format!("{FORMAT}/{}/{name}.{extension}", &name[..2])
}

/// A blob's pieces by number, in the groups that travel together, each with its size in bytes.
fn groups(blob: BlobName) -> impl Iterator<Item = (std::ops::Range<u64>, u64)> {
    let count = blob.size.div_ceil(PIECE);
    (0..count).step_by(PIECES_AT_ONCE).map(move |first| {
        let size = (blob.size - first * PIECE).min(PIECES_AT_ONCE as u64 * PIECE);
        (first..first + size.div_ceil(PIECE), size)
    })
}

impl<S: Store> StoreCache<S> {
    pub fn open(place: S::Place, url: &CacheUrl, options: &Options, cache: &Cache) -> Arc<Self> {
        let (shown, client) = (url.to_string(), fingerprint(url.identity(options)));
        Arc::new(Self {
            health: Health::new(cache, &shown, &client, options.timeout),
            shown,
            place,
            options: options.clone(),
            store: OnceLock::new(),
        })
    }

    fn store(&self) -> Result<&S> {
        get_or_make(&self.store, || S::new(&self.place, &self.options))
    }

    /// `load` is the number of bytes that share the line meanwhile.
    async fn get(&self, name: String, load: u64) -> Result<Option<Vec<u8>>> {
        let store = self.store()?;
        patience::request(self.options.timeout, load, async || store.get(&name).await).await
    }

    async fn put(&self, name: String, bytes: &[u8], load: u64) -> Result<()> {
        let store = self.store()?;
        let put = async || store.put(&name, bytes).await;
        patience::request(self.options.timeout, load, put).await
    }

    async fn index(&self, key: Digest) -> Result<Option<Index>> {
        let bytes = self.get(object(key.as_bytes(), "key"), 0).await?;
        let decode = |bytes: Vec<u8>| Index::decode(&bytes, key).ok_or(Failure::Damaged);
        bytes.map(decode).transpose()
    }

    async fn read_blob(&self, blob: BlobName, target: &mut dyn Write) -> Result<()> {
        let mut namer = Namer::default();
        for (numbers, size) in groups(blob) {
            let pieces = numbers.map(|number| self.get(object(&blob.sha256, number), size));
            for piece in try_join_all(pieces).await? {
                let due = (blob.size - namer.size).min(PIECE);
                let piece = piece.filter(|piece| piece.len() as u64 == due);
                let piece = piece.ok_or(Failure::BlobLost)?;
                namer.update(&piece);
                target.write_all(&piece)?;
            }
        }
        (namer.finish() == blob)
            .then_some(())
            .ok_or(Failure::BlobLost)
    }

    async fn write_blob(&self, blob: &Blob<'_>) -> Result<()> {
        let mut source = blob.reader()?;
        for (numbers, size) in groups(blob.name) {
            let mut bytes = vec![0; size as usize];
            source.read_exact(&mut bytes)?;
            let put = |(number, piece)| self.put(object(&blob.name.sha256, number), piece, size);
            try_join_all(numbers.zip(bytes.chunks(PIECE as usize)).map(put)).await?;
        }
        Ok(())
    }

    /// Those of the older entries that are intact.
    async fn older_entries(&self, names: &[BlobName]) -> Result<Vec<Vec<u8>>> {
        let read = async |&name: &BlobName| {
            let mut bytes = Vec::new();
            match self.read_blob(name, &mut bytes).await {
                Err(Failure::BlobLost) => Ok(None),
                result => result.map(|()| Some(bytes)),
            }
        };
        let entries = try_join_all(names.iter().map(read)).await?;
        Ok(entries.into_iter().flatten().collect())
    }

    async fn add(&self, key: Digest, entry: Vec<u8>) -> Result<()> {
        let mut older = Vec::new();
        match self.index(key).await {
            Ok(Some(old)) => {
                let displaced = Blob::of_bytes(old.newest);
                self.write_blob(&displaced).await?;
                older = [&[displaced.name][..], &old.older].concat();
            }
            Ok(None) | Err(Failure::Damaged) => {}
            Err(failure) => return Err(failure),
        }
        if !older.is_empty() {
            let name = name_of(&entry);
            older.retain(|&old| old != name);
            older.truncate(ENTRIES_PER_KEY - 1);
        }
        let index = Index {
            key,
            newest: entry,
            older,
        };
        let bytes = index.encode();
        self.put(object(key.as_bytes(), "key"), &bytes, bytes.len() as u64)
            .await
    }

    /// Reads an object, and unless the cache is only to be read, writes it and reads it back.
    async fn examine(&self) -> Result<bool> {
        const TEXT: &[u8] = b"odin --doctor\n";
        let name = object(&name_of(TEXT).sha256, 0);
        self.get(name.clone(), 0).await?;
        if self.options.read_only {
            return Ok(false);
        }
        match self.put(name.clone(), TEXT, 0).await {
            Err(Failure::Declined(Denial::Credentials | Denial::ReadOnly, _)) => return Ok(false),
            written => written?,
        }
        match self.get(name, 0).await?.as_deref() {
            Some(TEXT) => Ok(true),
            _ => Err(Failure::Incapable("does not give back what it was given")),
        }
    }
}

impl<S: Store> Backend for StoreCache<S> {
    fn find_for(
        &self,
        purpose: Purpose,
        key: Digest,
        accept: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Result<(), Trouble> {
        let look_up = self.health.look_up(purpose, self.index(key));
        let Some(index) = self.health.attempt(purpose, look_up)? else {
            return Ok(());
        };
        if !accept(&index.newest) && !index.older.is_empty() {
            let older = self.older_entries(&index.older);
            let older = self.health.attempt(purpose, older)?;
            older.iter().any(|entry| accept(entry));
        }
        Ok(())
    }

    fn probe(&self) -> Result<Offer, Ailment> {
        self.health.forget_failures();
        match self.health.block_on(self.examine()) {
            Ok(takes_results) => Ok(Offer {
                takes_results,
                executes: false,
            }),
            Err(failure) => Err(Ailment {
                cause: self.options.headers.redact(&failure.in_full()),
                remedy: match failure {
                    Failure::Declined(Denial::Credentials, _) => S::DENIAL_REMEDY,
                    _ => failure.common_remedy().unwrap_or(S::REMEDY),
                },
            }),
        }
    }
}

impl<S: Store> SharedCache for StoreCache<S> {
    fn find(&self, key: Digest, accept: &mut dyn FnMut(&[u8]) -> bool) -> Result<(), Trouble> {
        self.find_for(Purpose::Reading, key, accept)
    }

    fn download(&self, blob: BlobName, target: &mut dyn Write) -> Result<(), Trouble> {
        self.health
            .attempt(Purpose::Reading, self.read_blob(blob, target))
    }

    fn takes_entries(&self) -> bool {
        !self.options.read_only && self.health.usable(Purpose::Writing).is_ok()
    }

    fn upload(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble> {
        let blobs = blobs
            .iter()
            .map(Blob::new)
            .collect::<io::Result<Vec<_>>>()?;
        for blob in &blobs {
            self.health
                .attempt(Purpose::Writing, self.write_blob(blob))?;
        }
        Ok(blobs.iter().map(|blob| blob.name).collect())
    }

    fn publish(&self, key: Digest, entry: Vec<u8>) -> Result<(), Trouble> {
        self.health.attempt(Purpose::Writing, self.add(key, entry))
    }
}

impl<S: Store> fmt::Debug for StoreCache<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::sync::Mutex;
    use std::time::Duration;

    use super::*;

    #[derive(Default)]
    struct Memory(Mutex<BTreeMap<String, Vec<u8>>>);

    impl Store for Memory {
        type Place = ();
        const REMEDY: &str = "";
        const DENIAL_REMEDY: &str = "";

        fn new((): &(), _: &Options) -> Result<Self> {
            Ok(Self::default())
        }

        async fn get(&self, name: &str) -> Result<Option<Vec<u8>>> {
            Ok(self.0.lock().unwrap().get(name).cloned())
        }

        async fn put(&self, name: &str, bytes: &[u8]) -> Result<()> {
            self.0.lock().unwrap().insert(name.into(), bytes.into());
            Ok(())
        }
    }

    struct Silent;

    impl Store for Silent {
        type Place = ();
        const REMEDY: &str = "";
        const DENIAL_REMEDY: &str = "";

        fn new((): &(), _: &Options) -> Result<Self> {
            Ok(Self)
        }

        async fn get(&self, _: &str) -> Result<Option<Vec<u8>>> {
            std::future::pending().await
        }

        async fn put(&self, _: &str, _: &[u8]) -> Result<()> {
            std::future::pending().await
        }
    }

    fn open() -> Arc<StoreCache<Memory>> {
        let url = "grpc://unused".parse().unwrap();
        StoreCache::open((), &url, &Options::default(), &Cache::open(None, 0))
    }

    #[test]
    fn a_key_keeps_its_newest_entries_in_order_and_each_once() {
        let (cache, key) = (open(), Digest::default());
        for number in [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 5, 5] {
            cache.publish(key, vec![number]).unwrap();
        }
        let mut seen = Vec::new();
        let mut refuse = |entry: &[u8]| {
            seen.push(entry[0]);
            false
        };
        cache.find(key, &mut refuse).unwrap();
        assert_eq!(seen, [5, 9, 8, 7, 6, 4, 3, 2]);
    }

    #[test]
    fn only_a_step_that_waits_in_vain_gives_the_server_up() {
        let options = Options {
            timeout: Duration::from_millis(20),
            ..Options::default()
        };
        let url = "grpc://unused".parse().unwrap();
        let cache = StoreCache::<Silent>::open((), &url, &options, &Cache::open(None, 0));
        for (purpose, is_usable) in [(Purpose::Prefetching, true), (Purpose::Reading, false)] {
            assert!(
                cache
                    .find_for(purpose, Digest::default(), &mut |_| true)
                    .is_err()
            );
            assert_eq!(cache.health.usable(Purpose::Reading).is_ok(), is_usable);
        }
    }

    #[test]
    fn blobs_of_any_size_come_back_whole() {
        let cache = open();
        for size in [0, 1, PIECE, PIECE + 1, 4 * PIECE, 5 * PIECE - 1] {
            let mut bytes = vec![7; size as usize];
            bytes
                .iter_mut()
                .step_by(PIECE as usize)
                .zip(0..)
                .for_each(|(byte, n)| *byte = n);
            let names = cache.upload(&[Contents::Bytes(bytes.clone())]).unwrap();
            let mut copy = Vec::new();
            cache.download(names[0], &mut copy).unwrap();
            assert!(copy == bytes, "{size}");
        }
    }

    #[test]
    fn an_index_with_any_byte_changed_or_cut_off_is_refused() {
        let key = Digest::of(b"key");
        let (newest, older) = (b"entry".to_vec(), vec![name_of(b"older")]);
        let bytes = Index { key, newest, older }.encode();
        assert!(Index::decode(&bytes, key).is_some());
        assert!(Index::decode(&bytes, Digest::default()).is_none());
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 0x80;
            assert!(
                Index::decode(&changed, key)
                    .or(Index::decode(&bytes[..at], key))
                    .is_none()
            );
        }
    }
}
