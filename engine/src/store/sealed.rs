//! The frame around every structured value that the cache stores.
//!
//! ```text
//! frame = "odn1" length:u32le check:8 value:length
//! ```
//!
//! The value is in postcard's encoding, and `check` is the start of its digest. A file may hold
//! several frames in a row; damage to one loses that one alone.

use serde::{Deserialize, Serialize};

use super::Digest;

const MAGIC: &[u8; 4] = b"odn1";
const CHECK: usize = 8;

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("stored types have a postcard encoding")
}

pub(crate) fn seal(value: &impl Serialize) -> Vec<u8> {
    let body = encode(value);
    let length = (body.len() as u32).to_le_bytes();
    [
        MAGIC,
        &length,
        &Digest::of(&body).as_bytes()[..CHECK],
        &body,
    ]
    .concat()
}

/// The value in the frame that `bytes` start with, if it is whole.
pub(crate) fn open<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    split(bytes).map(|(value, _)| value)
}

/// The values of all whole frames in `bytes`.
pub(crate) fn open_all<'a, T: Deserialize<'a>>(mut bytes: &'a [u8]) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || {
        loop {
            bytes = &bytes[memchr::memmem::find(bytes, MAGIC)?..];
            match split(bytes) {
                Some((value, rest)) => {
                    bytes = rest;
                    return Some(value);
                }
                None => bytes = &bytes[MAGIC.len()..],
            }
        }
    })
}

fn split<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<(T, &'a [u8])> {
    let (length, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
    let (check, rest) = rest.split_first_chunk::<CHECK>()?;
    let (body, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    if !Digest::of(body).as_bytes().starts_with(check) {
        return None;
    }
    Some((postcard::from_bytes(body).ok()?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_anywhere_loses_only_its_frame() {
        let frames = ["first", "second", "third"].map(|word| seal(&word));
        for offset in 0..frames[1].len() {
            let mut bytes = frames.concat();
            bytes[frames[0].len() + offset] ^= 0x55;
            assert_eq!(
                open_all::<&str>(&bytes).collect::<Vec<_>>(),
                ["first", "third"]
            );
        }
    }
}
