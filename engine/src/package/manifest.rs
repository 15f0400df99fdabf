//! What a cache remembers of its packages, so that they change only when it is told to reinstall.
//!
//! The file is the line [`HEADER`], a BLAKE3 digest of the rest, and a [`Manifest`] in postcard's encoding.

use std::collections::BTreeMap;

use bstr::BString;
use serde::{Deserialize, Serialize};

use super::library::{Found, as_path};
use crate::text::Source;

const HEADER: &[u8] = b"odin packages 1\n";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Manifest {
    /// `$ODINPATH` as it was.
    pub search_path: BString,
    /// The packages outside the program, in order.
    pub packages: Vec<Found>,
    /// The digest of the embedded library, unless `$ODINPKGS` replaced that.
    pub embedded: Option<[u8; 32]>,
    /// The decoded `.dg` files of `packages`, by path.
    pub texts: BTreeMap<BString, BString>,
    /// What the environment held for each declared variable.
    pub overrides: BTreeMap<BString, Option<BString>>,
}

impl Manifest {
    /// `None` if the bytes are damaged or of another version.
    pub fn decode(bytes: &[u8]) -> Option<Manifest> {
        let (digest, body) = bytes.strip_prefix(HEADER)?.split_first_chunk::<32>()?;
        (blake3::hash(body) == *digest).then(|| postcard::from_bytes(body).ok())?
    }

    /// The path of a `.dg` file that no longer holds what was installed.
    pub fn changed_text(&self) -> Option<&BString> {
        let has_changed = |(path, text): &(&BString, &BString)| {
            Source::read(as_path(path)).is_ok_and(|now| now.text() != **text)
        };
        self.texts.iter().find(has_changed).map(|(path, _)| path)
    }

    pub fn encode(&self) -> std::io::Result<Vec<u8>> {
        let body = postcard::to_stdvec(self).map_err(std::io::Error::other)?;
        Ok([HEADER, blake3::hash(&body).as_bytes(), &body].concat())
    }
}
