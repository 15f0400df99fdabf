//! Encodings of paths, maps and shared slices: `#[serde(with = "stored::path")]`.
//!
//! Left to itself, serde refuses a path that is not UTF-8, and takes the others a byte at a time.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::rc::Rc;

use indexmap::IndexMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// For `PathBuf`, `OsString` and `Rc<OsStr>`.
pub(crate) mod path {
    use super::*;

    pub fn serialize<S: Serializer>(
        path: &impl AsRef<OsStr>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(path.as_ref().as_bytes())
    }

    pub fn deserialize<'d, D: Deserializer<'d>, T: From<&'d OsStr>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        Ok(OsStr::from_bytes(Deserialize::deserialize(deserializer)?).into())
    }
}

/// For `Rc<[u8]>`.
pub(crate) mod text {
    use super::*;

    pub fn serialize<S: Serializer>(text: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(text)
    }

    pub fn deserialize<'d, D: Deserializer<'d>, T: From<&'d [u8]>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        <&[u8]>::deserialize(deserializer).map(T::from)
    }
}

/// For `Rc<[T]>`. Each use is stored apart.
pub(crate) mod list {
    use super::*;

    pub fn serialize<S: Serializer>(
        items: &[impl Serialize],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        items.serialize(serializer)
    }

    pub fn deserialize<'d, D: Deserializer<'d>, T: Deserialize<'d>>(
        deserializer: D,
    ) -> Result<Rc<[T]>, D::Error> {
        Vec::deserialize(deserializer).map(Rc::from)
    }
}

/// For `IndexMap`, which keeps its order.
pub(crate) mod map {
    use super::*;

    pub fn serialize<S: Serializer, K: Serialize, V: Serialize, H>(
        map: &IndexMap<K, V, H>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub fn deserialize<'d, D, K, V, H>(deserializer: D) -> Result<IndexMap<K, V, H>, D::Error>
    where
        D: Deserializer<'d>,
        (K, V): Deserialize<'d>,
        IndexMap<K, V, H>: FromIterator<(K, V)>,
    {
        Vec::deserialize(deserializer).map(IndexMap::from_iter)
    }
}
