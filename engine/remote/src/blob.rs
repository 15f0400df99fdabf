//! Blobs and their names: SHA-256 and a size.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Cursor, Read};
use std::sync::Arc;

use odin_engine::step::distributed::{BlobName, Contents};
use sha2::{Digest, Sha256};

use crate::api;
use crate::failure::{Failure, Result};

/// How much of a large blob is handled at a time.
pub(crate) const CHUNK: usize = 256 << 10;

/// Something to upload.
pub(crate) struct Blob<'a> {
    pub name: BlobName,
    contents: Cow<'a, Contents>,
}

impl<'a> Blob<'a> {
    pub fn new(contents: &'a Contents) -> io::Result<Self> {
        let name = match contents {
            Contents::Bytes(bytes) => name_of(bytes),
            Contents::File(path) => name_of_file(File::open(path)?)?,
        };
        Ok(Self {
            name,
            contents: Cow::Borrowed(contents),
        })
    }

    pub fn of_bytes(bytes: Vec<u8>) -> Self {
        Self {
            name: name_of(&bytes),
            contents: Cow::Owned(Contents::Bytes(bytes)),
        }
    }

    pub fn of_message(message: &impl prost::Message) -> Self {
        Self::of_bytes(message.encode_to_vec())
    }

    pub fn digest(&self) -> api::Digest {
        to_digest(self.name)
    }

    pub fn bytes(&self) -> io::Result<Vec<u8>> {
        match &*self.contents {
            Contents::Bytes(bytes) => Ok(bytes.clone()),
            Contents::File(path) => fs::read(path),
        }
    }

    pub fn reader(&self) -> io::Result<Box<dyn Read + Send>> {
        Ok(match &*self.contents {
            Contents::Bytes(bytes) => Box::new(Cursor::new(Arc::<[u8]>::from(&bytes[..]))),
            Contents::File(path) => Box::new(File::open(path)?),
        })
    }
}

/// Works out the name of contents that come in pieces.
#[derive(Default)]
pub(crate) struct Namer {
    hasher: Sha256,
    pub size: u64,
}

impl Namer {
    pub fn update(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.size += bytes.len() as u64;
    }

    pub fn finish(self) -> BlobName {
        BlobName {
            sha256: self.hasher.finalize().into(),
            size: self.size,
        }
    }
}

pub(crate) fn name_of(bytes: &[u8]) -> BlobName {
    let mut namer = Namer::default();
    namer.update(bytes);
    namer.finish()
}

fn name_of_file(mut file: File) -> io::Result<BlobName> {
    let (mut namer, mut buffer) = (Namer::default(), vec![0; CHUNK]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(namer.finish()),
            count => namer.update(&buffer[..count]),
        }
    }
}

pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn to_digest(name: BlobName) -> api::Digest {
    api::Digest {
        hash: hexadecimal(&name.sha256),
        size_bytes: name.size as i64,
    }
}

/// The name that a server's digest stands for.
pub(crate) fn from_digest(digest: Option<&api::Digest>) -> Result<BlobName> {
    let name = |digest: &api::Digest| {
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|value| value as u8);
        let (pairs, []) = digest.hash.as_bytes().as_chunks::<2>() else {
            return None;
        };
        let bytes = pairs
            .iter()
            .map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?));
        Some(BlobName {
            sha256: bytes.collect::<Option<Vec<u8>>>()?.try_into().ok()?,
            size: digest.size_bytes.try_into().ok()?,
        })
    };
    digest.and_then(name).ok_or(Failure::Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_are_lowercase_sha256_and_only_whole_ones_are_taken() {
        let name = name_of(b"abc");
        let digest = to_digest(name);
        assert_eq!(
            digest.hash,
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
        );
        assert_eq!(from_digest(Some(&digest)).unwrap(), name);

        let negative = api::Digest {
            size_bytes: -1,
            ..digest.clone()
        };
        let short = api::Digest {
            hash: "ba78".into(),
            ..digest
        };
        for bad in [None, Some(&negative), Some(&short)] {
            assert!(from_digest(bad).is_err());
        }
    }
}
