//! Sends results to the shared cache while the build goes on.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use crossbeam_channel::Sender;
use odin_engine::step::distributed::{BlobName, Contents, SharedCache, Trouble};
use odin_engine::store::Digest;

use super::lock;
use crate::blob::Blob;

/// Each key keeps to one lane, so that two of its entries never race.
const LANES: usize = 8;
/// A step waits while its lane holds this many entries, which bounds the memory that they take.
const BACKLOG: usize = 64;

pub(super) struct Uploader {
    shared: Arc<dyn SharedCache>,
    /// Large outputs, most often as files of the local cache, for the entries that name them.
    blobs: Mutex<HashMap<BlobName, Contents>>,
    lanes: Mutex<[Option<Lane>; LANES]>,
}

struct Lane {
    queue: Sender<Upload>,
    worker: JoinHandle<Vec<Trouble>>,
}

struct Upload {
    key: Digest,
    entry: Vec<u8>,
    blobs: Vec<(BlobName, Contents)>,
    /// Whether the user is told if it is lost.
    is_result: bool,
}

impl Uploader {
    pub fn new(shared: Arc<dyn SharedCache>) -> Self {
        Self {
            shared,
            blobs: Mutex::default(),
            lanes: Mutex::default(),
        }
    }

    /// Names blobs, and keeps them until an entry needs them.
    pub fn set_aside(&self, blobs: &[Contents]) -> Result<Vec<BlobName>, Trouble> {
        let names = blobs.iter().map(|contents| Ok(Blob::new(contents)?.name));
        let names = names.collect::<io::Result<Vec<_>>>()?;
        lock(&self.blobs).extend(names.iter().copied().zip(blobs.iter().cloned()));
        Ok(names)
    }

    pub fn send(&self, key: Digest, entry: Vec<u8>, names: &[BlobName]) {
        let blob = |&name: &BlobName| Some((name, lock(&self.blobs).get(&name)?.clone()));
        self.enqueue(Upload {
            key,
            entry,
            blobs: names.iter().filter_map(blob).collect(),
            is_result: true,
        });
    }

    pub fn send_forecast(&self, key: Digest, entry: Vec<u8>) {
        self.enqueue(Upload {
            key,
            entry,
            blobs: Vec::new(),
            is_result: false,
        });
    }

    /// Waits until all is sent. Gives a reason for each result that was not.
    pub fn finish(&self) -> Vec<Trouble> {
        let lanes = std::mem::take(&mut *lock(&self.lanes));
        let close = |Lane { queue, worker }| {
            drop(queue);
            worker.join().unwrap_or_default()
        };
        lanes.into_iter().flatten().flat_map(close).collect()
    }

    fn enqueue(&self, upload: Upload) {
        let mut lanes = lock(&self.lanes);
        let lane = &mut lanes[usize::from(upload.key.as_bytes()[1]) % LANES];
        if lane.is_none() {
            *lane = Lane::open(Arc::clone(&self.shared)).ok();
        }
        let queue = lane.as_ref().map(|lane| lane.queue.clone());
        drop(lanes);
        match queue {
            Some(queue) => drop(queue.send(upload)),
            None => drop(upload.perform(&*self.shared)),
        }
    }
}

impl Lane {
    fn open(shared: Arc<dyn SharedCache>) -> io::Result<Self> {
        let (queue, uploads) = crossbeam_channel::bounded(BACKLOG);
        let loss = move |upload: Upload| {
            let is_result = upload.is_result;
            upload.perform(&*shared).err().filter(|_| is_result)
        };
        let worker =
            thread::Builder::new().spawn(|| uploads.into_iter().filter_map(loss).collect())?;
        Ok(Self { queue, worker })
    }
}

impl Upload {
    fn perform(self, shared: &dyn SharedCache) -> Result<(), Trouble> {
        let (names, contents): (Vec<_>, Vec<_>) = self.blobs.into_iter().unzip();
        if !names.is_empty() && shared.upload(&contents)? != names {
            return Err("an output changed in the local cache".into());
        }
        shared.publish_with(self.key, self.entry, &names)
    }
}
