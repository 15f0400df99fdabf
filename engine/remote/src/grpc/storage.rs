//! The content-addressed storage: small blobs in batches, large ones in streams.
//!
//! Everything that is read is checked against its name.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bazel_remote_apis::google::bytestream::byte_stream_client::ByteStreamClient;
use bazel_remote_apis::google::bytestream::{ReadRequest, WriteRequest};
use odin_engine::step::distributed::BlobName;
use tonic::Code;

use super::SHA256;
use super::capabilities::Capabilities;
use super::connection::Connection;
use crate::api::content_addressable_storage_client::ContentAddressableStorageClient as Client;
use crate::api::{
    BatchReadBlobsRequest, BatchUpdateBlobsRequest, FindMissingBlobsRequest,
    batch_update_blobs_request,
};
use crate::blob::{Blob, CHUNK, Namer, from_digest, hexadecimal, name_of, to_digest};
use crate::failure::{Failure, Result};

/// More than a digest and its framing take in a message.
const OVERHEAD: u64 = 128;
const NAMES_PER_QUERY: usize = 8000;

/// A connection to a server whose capabilities are known.
#[derive(Clone, Copy)]
pub(crate) struct Storage<'a> {
    pub connection: &'a Connection,
    pub capabilities: Capabilities,
}

impl Storage<'_> {
    /// Sends those of the blobs that the server lacks.
    pub async fn upload_missing(&self, blobs: &[Blob<'_>]) -> Result<()> {
        let missing = self.missing(blobs.iter().map(|blob| blob.name)).await?;
        self.upload(blobs.iter().filter(|blob| missing.contains(&blob.name)))
            .await
    }

    async fn missing(&self, names: impl Iterator<Item = BlobName>) -> Result<BTreeSet<BlobName>> {
        let mut missing = BTreeSet::new();
        for names in distinct(names).chunks(NAMES_PER_QUERY) {
            let request = FindMissingBlobsRequest {
                instance_name: self.connection.instance(),
                blob_digests: names.iter().copied().map(to_digest).collect(),
                digest_function: SHA256,
            };
            let answer = self
                .connection
                .call(names.len() as u64 * OVERHEAD, async |channel| {
                    Client::new(channel)
                        .find_missing_blobs(request.clone())
                        .await
                });
            for digest in answer.await?.missing_blob_digests {
                missing.insert(from_digest(Some(&digest))?);
            }
        }
        Ok(missing)
    }

    pub async fn upload<'b>(&self, blobs: impl IntoIterator<Item = &'b Blob<'b>>) -> Result<()> {
        let blobs: BTreeMap<_, _> = blobs.into_iter().map(|blob| (blob.name, blob)).collect();
        if blobs
            .keys()
            .any(|name| name.size > self.capabilities.blob_size)
        {
            return Err(Failure::Unfit("a file is larger than the server takes"));
        }
        let (batches, large) = plan(blobs.keys().copied(), self.capabilities.batch_size);
        for batch in batches {
            self.write_batch(batch.iter().map(|name| blobs[name]))
                .await?;
        }
        for name in large {
            self.write_stream(blobs[&name]).await?;
        }
        Ok(())
    }

    async fn write_batch<'b>(&self, blobs: impl Iterator<Item = &'b Blob<'b>>) -> Result<()> {
        let instance_name = self.connection.instance();
        let mut request = BatchUpdateBlobsRequest {
            instance_name,
            digest_function: SHA256,
            ..Default::default()
        };
        let mut size = 0;
        for blob in blobs {
            size += blob.name.size;
            request.requests.push(batch_update_blobs_request::Request {
                digest: Some(blob.digest()),
                data: blob.bytes()?,
                ..Default::default()
            });
        }
        let written = self.connection.exchange(size, async |channel| {
            let answer = Client::new(channel)
                .batch_update_blobs(request.clone())
                .await?;
            let responses = &answer.get_ref().responses;
            responses
                .iter()
                .try_for_each(|one| Failure::unless_ok(one.status.as_ref()))
        });
        written.await
    }

    async fn write_stream(&self, blob: &Blob<'_>) -> Result<()> {
        let moved = Arc::new(AtomicU64::new(0));
        let written = self.connection.transfer(&moved, async |channel| {
            let resource = self.resource(&format!("uploads/{}/blobs", uuid()), blob.name);
            let counter = Arc::clone(&moved);
            let pieces = pieces(resource, blob.reader()?, blob.name.size).inspect(move |piece| {
                counter.fetch_add(piece.data.len() as u64, Ordering::Relaxed);
            });
            Ok(ByteStreamClient::new(channel)
                .write(tokio_stream::iter(pieces))
                .await?)
        });
        let whole = written.await?.get_ref().committed_size == blob.name.size as i64;
        if whole {
            Ok(())
        } else {
            Err(Failure::BlobLost)
        }
    }

    /// The contents of those of the blobs that the server has intact.
    pub async fn fetch(
        &self,
        names: impl IntoIterator<Item = BlobName>,
    ) -> Result<BTreeMap<BlobName, Vec<u8>>> {
        let mut found = BTreeMap::from([(name_of(&[]), Vec::new())]);
        let (batches, large) = plan(names.into_iter(), self.capabilities.batch_size);
        for batch in batches {
            let contents = self.read_batch(&batch).await?;
            found.extend(contents.into_iter().map(|bytes| (name_of(&bytes), bytes)));
        }
        for name in large {
            let mut bytes = Vec::new();
            match self.read_stream(name, &mut bytes).await {
                Ok(()) => drop(found.insert(name, bytes)),
                Err(Failure::BlobLost) => {}
                Err(failure) => return Err(failure),
            }
        }
        Ok(found)
    }

    /// Whatever the server sends. The caller names it anew, so it cannot pass for something else.
    async fn read_batch(&self, names: &[BlobName]) -> Result<Vec<Vec<u8>>> {
        let request = BatchReadBlobsRequest {
            instance_name: self.connection.instance(),
            digests: names.iter().copied().map(to_digest).collect(),
            digest_function: SHA256,
            ..Default::default()
        };
        let size = names.iter().map(|name| name.size).sum();
        let answer = self.connection.call(size, async |channel| {
            Client::new(channel).batch_read_blobs(request.clone()).await
        });
        Ok(answer
            .await?
            .responses
            .into_iter()
            .map(|one| one.data)
            .collect())
    }

    /// Streams a blob. A broken stream goes on from where it was.
    pub async fn read_stream(&self, name: BlobName, target: &mut dyn Write) -> Result<()> {
        let (moved, mut namer) = (AtomicU64::new(0), Namer::default());
        let read = self.connection.transfer(&moved, async |channel| {
            let request = ReadRequest {
                resource_name: self.resource("blobs", name),
                read_offset: namer.size as i64,
                read_limit: 0,
            };
            let mut stream = ByteStreamClient::new(channel)
                .read(request)
                .await?
                .into_inner();
            while let Some(piece) = stream.message().await? {
                moved.fetch_add(piece.data.len() as u64, Ordering::Relaxed);
                namer.update(&piece.data);
                if namer.size > name.size {
                    return Err(Failure::BlobLost);
                }
                target.write_all(&piece.data)?;
            }
            Ok(())
        });
        read.await.map_err(|failure| match failure.code() {
            Some(Code::NotFound | Code::DataLoss | Code::OutOfRange) => Failure::BlobLost,
            _ => failure,
        })?;
        if namer.finish() == name {
            Ok(())
        } else {
            Err(Failure::BlobLost)
        }
    }

    fn resource(&self, kind: &str, name: BlobName) -> String {
        let (instance, hash) = (self.connection.instance(), hexadecimal(&name.sha256));
        let slash = if instance.is_empty() { "" } else { "/" };
        format!("{instance}{slash}{kind}/{hash}/{}", name.size)
    }
}

/// Each name once, without the empty blob, which every server has.
fn distinct(names: impl Iterator<Item = BlobName>) -> Vec<BlobName> {
    Vec::from_iter(BTreeSet::from_iter(names.filter(|name| name.size > 0)))
}

/// Sorts blobs into batches of at most `limit` bytes, and those that fit in none.
fn plan(names: impl Iterator<Item = BlobName>, limit: u64) -> (Vec<Vec<BlobName>>, Vec<BlobName>) {
    let (mut batches, mut large, mut room) = (Vec::<Vec<_>>::new(), Vec::new(), 0);
    for name in distinct(names) {
        let size = name.size.saturating_add(OVERHEAD);
        match batches.last_mut() {
            _ if size > limit => large.push(name),
            Some(batch) if size <= room => {
                batch.push(name);
                room -= size;
            }
            _ => {
                batches.push(vec![name]);
                room = limit - size;
            }
        }
    }
    (batches, large)
}

/// The messages of one upload. If the source fails they stop short, and nothing is committed.
fn pieces(
    mut resource: String,
    mut source: impl Read,
    size: u64,
) -> impl Iterator<Item = WriteRequest> {
    (0..size).step_by(CHUNK).map_while(move |offset| {
        let mut data = vec![0; (size - offset).min(CHUNK as u64) as usize];
        source.read_exact(&mut data).ok()?;
        Some(WriteRequest {
            resource_name: std::mem::take(&mut resource),
            write_offset: offset as i64,
            finish_write: offset + data.len() as u64 == size,
            data,
        })
    })
}

/// A random UUID, of version 4.
fn uuid() -> String {
    let digits = |count| String::from_iter((0..count).map(|_| fastrand::digit(16)));
    format!(
        "{}-{}-4{}-a{}-{}",
        digits(8),
        digits(4),
        digits(3),
        digits(3),
        digits(12)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_keep_to_the_limit_and_hold_each_blob_once() {
        let sizes = [0, 1, 1, 300, 400, 500, 872, 873, 5000];
        let (batches, large) = plan(sizes.iter().map(|&size| name_of(&vec![7; size])), 1000);
        for batch in &batches {
            assert!(batch.iter().map(|name| name.size + OVERHEAD).sum::<u64>() <= 1000);
        }
        let sizes = |names: &[BlobName]| BTreeSet::from_iter(names.iter().map(|name| name.size));
        assert_eq!(batches.concat().len(), 5);
        assert_eq!(sizes(&batches.concat()), [1, 300, 400, 500, 872].into());
        assert_eq!(sizes(&large), [873, 5000].into());
    }

    #[test]
    fn only_the_first_piece_is_named_and_only_the_last_finishes() {
        let bytes = vec![0; CHUNK + 1];
        let shape =
            |piece: WriteRequest| (piece.resource_name, piece.write_offset, piece.finish_write);
        let shapes = Vec::from_iter(pieces("r".into(), &bytes[..], bytes.len() as u64).map(shape));
        assert_eq!(
            shapes,
            [("r".into(), 0, false), ("".into(), CHUNK as i64, true)]
        );
    }
}
