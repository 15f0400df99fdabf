//! Content hashes.

use std::fmt;

use serde::{Deserialize, Serialize};

const LENGTH: usize = 24;

/// BLAKE3, cut to 192 bits so that its name in hexadecimal fits inside a symbolic link's inode.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Digest([u8; LENGTH]);

impl Digest {
    pub(crate) const LENGTH: usize = LENGTH;

    pub fn of(bytes: &[u8]) -> Self {
        blake3::hash(bytes).into()
    }

    pub fn as_bytes(&self) -> &[u8; LENGTH] {
        &self.0
    }

    /// The inverse of `Display`.
    pub(crate) fn from_hex(text: &[u8]) -> Option<Self> {
        let digit = |byte: u8| char::from(byte).to_digit(16).map(|value| value as u8);
        let (pairs, []) = text.as_chunks::<2>() else {
            return None;
        };
        let bytes: Option<Vec<u8>> = pairs
            .iter()
            .map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?))
            .collect();
        bytes?.try_into().ok().map(Self)
    }
}

impl From<blake3::Hash> for Digest {
    fn from(hash: blake3::Hash) -> Self {
        Self(std::array::from_fn(|index| hash.as_bytes()[index]))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut padded = [0; blake3::OUT_LEN];
        padded[..Self::LENGTH].copy_from_slice(&self.0);
        f.write_str(&blake3::Hash::from(padded).to_hex()[..2 * Self::LENGTH])
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Hashes a sequence of fields, so that no other sequence gives the same digest.
#[derive(Clone, Default)]
pub struct Hasher(blake3::Hasher);

impl Hasher {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn field(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.update(&(bytes.len() as u64).to_le_bytes());
        self.0.update(bytes);
        self
    }

    pub fn fields(&mut self, fields: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        for field in fields {
            self.field(field.as_ref());
        }
        self
    }

    pub fn finish(&self) -> Digest {
        self.0.finalize().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hexadecimal_round_trips() {
        let digest = Digest::of(b"odin");
        assert_eq!(
            Digest::from_hex(digest.to_string().as_bytes()),
            Some(digest)
        );
        assert_eq!(Digest::from_hex(b"abc"), None);
    }

    #[test]
    fn field_boundaries_count() {
        let of = |fields: [&str; 2]| Hasher::new().fields(fields).finish();
        assert_ne!(of(["ab", "c"]), of(["a", "bc"]));
    }
}
