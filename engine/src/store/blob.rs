//! Stored contents: one zstd frame, in a file named by the digest of what it holds.

use std::borrow::Cow;
use std::io::{self, Read, Write};

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::{Cache, Digest, Shelf};
use crate::signals;

/// Contents up to this size stay inside their trace, which saves a file and a disk block.
const INLINE_SIZE: u64 = 2048;
/// Contents up to this size are packed in one piece, which is quicker than streaming them.
const WHOLE_SIZE: u64 = 1 << 20;
/// Contents up to this size are not compressed: that saves a block or two, and slows every hit.
const PLAIN_SIZE: u64 = (16 << 10) - PLAIN_HEADER as u64;
const PLAIN_HEADER: usize = 10;
const LEVEL: i32 = 1;

/// Some contents, or the name to fetch them by.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Blob {
    Inline(BString),
    Stored { digest: Digest, size: u64 },
}

impl Blob {
    pub const MOST_INLINE: u64 = INLINE_SIZE;

    /// What [`Cache::put`] would give, without storing anything.
    pub fn naming(mut source: impl Read) -> io::Result<Self> {
        let mut head = Vec::new();
        if source
            .by_ref()
            .take(INLINE_SIZE + 1)
            .read_to_end(&mut head)? as u64
            <= INLINE_SIZE
        {
            return Ok(Blob::Inline(head.into()));
        }
        let (digest, size) = copy_and_hash(head.chain(source), &mut io::sink())?;
        Ok(Blob::Stored { digest, size })
    }

    pub fn digest(&self) -> Digest {
        match self {
            Blob::Inline(bytes) => Digest::of(bytes),
            Blob::Stored { digest, .. } => *digest,
        }
    }
}

impl Cache {
    /// Stores all that `source` holds. A copy already there is replaced: it may be damaged.
    pub(crate) fn put(&self, mut source: impl Read) -> io::Result<Blob> {
        let mut head = Vec::with_capacity(64 << 10);
        let size = source
            .by_ref()
            .take(WHOLE_SIZE + 1)
            .read_to_end(&mut head)? as u64;
        if size <= INLINE_SIZE {
            return Ok(Blob::Inline(head.into()));
        }
        let _postponed = signals::postpone();
        let mut draft = self.draft()?;
        let (digest, size) = if size <= PLAIN_SIZE {
            draft.write_all(&[&plain_header(size), &head[..]].concat())?;
            (Digest::of(&head), size)
        } else if size <= WHOLE_SIZE {
            draft.write_all(&zstd::bulk::compress(&head, LEVEL)?)?;
            (Digest::of(&head), size)
        } else {
            let mut packer = zstd::Encoder::new(&mut draft, LEVEL)?;
            let summary = copy_and_hash(head.chain(source), &mut packer)?;
            packer.finish()?;
            summary
        };
        if draft.as_file().metadata()?.len() > self.room() {
            return Err(io::Error::other(
                "an output is too large for its size limit",
            ));
        }
        self.publish(draft, &self.entry(Shelf::Blob, digest)?)?;
        if size > WHOLE_SIZE {
            self.save_growth()?;
        }
        Ok(Blob::Stored { digest, size })
    }

    /// Writes a blob to `target`. After an error, what was written must not be used.
    pub(crate) fn get(&self, blob: &Blob, target: &mut impl Write) -> io::Result<()> {
        let (digest, size) = match *blob {
            Blob::Inline(ref bytes) => return target.write_all(bytes),
            Blob::Stored { digest, size } => (digest, size),
        };
        let found = if size <= WHOLE_SIZE {
            let frame = self.read(Shelf::Blob, digest)?;
            let bytes: Cow<[u8]> = match frame.strip_prefix(&plain_header(size)) {
                Some(plain) => plain.into(),
                None => zstd::bulk::decompress(&frame, size as usize)?.into(),
            };
            target.write_all(&bytes)?;
            Digest::of(&bytes)
        } else {
            let unpacker = zstd::Decoder::new(self.use_entry(Shelf::Blob, digest)?)?;
            copy_and_hash(unpacker.take(size), target)?.0
        };
        if found != digest {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "stored contents are damaged",
            ));
        }
        Ok(())
    }

    /// Whether the stored contents of this name are whole. It does not count as a use.
    pub(crate) fn is_sound(&self, digest: Digest) -> bool {
        self.entry(Shelf::Blob, digest)
            .and_then(std::fs::File::open)
            .and_then(zstd::Decoder::new)
            .and_then(|unpacker| copy_and_hash(unpacker, &mut io::sink()))
            .is_ok_and(|(found, _)| found == digest)
    }
}

/// The start of a zstd frame whose one block is `size` bytes as they are. See RFC 8878, 3.1.1.
fn plain_header(size: u64) -> [u8; PLAIN_HEADER] {
    const ONE_SEGMENT_OF_16_BITS: u8 = 0x60;
    const LAST_AND_RAW: u64 = 1;
    let [low, high, ..] = size.wrapping_sub(256).to_le_bytes();
    let [a, b, c, ..] = (size << 3 | LAST_AND_RAW).to_le_bytes();
    [
        0x28,
        0xb5,
        0x2f,
        0xfd,
        ONE_SEGMENT_OF_16_BITS,
        low,
        high,
        a,
        b,
        c,
    ]
}

fn copy_and_hash(mut source: impl Read, target: &mut impl Write) -> io::Result<(Digest, u64)> {
    let mut hasher = blake3::Hasher::new();
    let mut buffer = vec![0; 128 << 10];
    loop {
        if signals::received().is_some() {
            return Err(io::Error::other("a signal cut the copy short"));
        }
        match source.read(&mut buffer)? {
            0 => return Ok((hasher.finalize().into(), hasher.count())),
            count => {
                hasher.update(&buffer[..count]);
                target.write_all(&buffer[..count])?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(size: u64) -> Vec<u8> {
        let mut bytes = vec![0; size as usize];
        blake3::Hasher::new().finalize_xof().fill(&mut bytes);
        bytes
    }

    #[test]
    fn contents_of_every_size_come_back_and_damage_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::open(Some(folder.path().join("cache")), u64::MAX);
        for size in [
            0,
            INLINE_SIZE,
            INLINE_SIZE + 1,
            PLAIN_SIZE,
            PLAIN_SIZE + 1,
            WHOLE_SIZE,
            WHOLE_SIZE + 1,
        ] {
            let bytes = noise(size);
            let blob = cache.put(&bytes[..]).unwrap();
            let mut back = Vec::new();
            cache.get(&blob, &mut back).unwrap();
            assert!(
                back == bytes && blob.digest() == Digest::of(&bytes),
                "size {size}"
            );

            if size > INLINE_SIZE {
                assert!(cache.is_sound(blob.digest()), "zstd reads size {size}");
                let path = cache.entry(Shelf::Blob, blob.digest()).unwrap();
                let mut packed = std::fs::read(&path).unwrap();
                packed[1000] ^= 1;
                std::fs::write(&path, packed).unwrap();
                assert!(
                    cache.get(&blob, &mut io::sink()).is_err() && !cache.is_sound(blob.digest())
                );
            }
        }
    }
}
