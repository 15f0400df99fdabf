//! The shared cache in a store that can only get and put.
//!
//! A [`Store`] makes one try at one request. Deadlines, retries, the layout and every check on
//! what comes back are in `layout`, the same for all.

#[cfg(feature = "s3")]
mod aws;
#[cfg(feature = "folder")]
mod folder;
#[cfg(feature = "http")]
mod http;
mod layout;
#[cfg(feature = "http")]
mod netrc;
#[cfg(feature = "redis")]
mod redis;
#[cfg(feature = "s3")]
mod s3;
pub(crate) mod trim;
#[cfg(feature = "http")]
mod web;

use std::sync::Arc;

use odin_engine::store::Cache;

use crate::backend::Backend;
use crate::cache_url::Kind;
use crate::failure::Result;
use crate::{CacheUrl, Options};
use layout::StoreCache;

/// The folder, or the prefix, of all objects. A change of layout changes it.
const FORMAT: &str = "odin-1";
/// No object of ours is larger.
const OBJECT_SIZE: usize = 16 << 20;

pub(crate) const REDIS_PASSWORD_VARIABLE: &str = "REDISCLI_AUTH";

/// The variables that choose an S3 server, or whose keys are used.
pub(crate) const S3_VARIABLES: &[&str] = &[
    "AWS_CONFIG_FILE",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
    "AWS_PROFILE",
    "AWS_REGION",
    "AWS_ROLE_ARN",
    "AWS_SHARED_CREDENTIALS_FILE",
];

/// Objects under names such as `odin-1/3f/3f09.key`.
trait Store: Sized + Send + Sync + 'static {
    /// What names one.
    type Place: Send + Sync;

    /// What to check when it cannot be reached or read.
    const REMEDY: &str;
    /// Where its users give their credentials.
    const DENIAL_REMEDY: &str;

    /// Makes no request yet.
    fn new(place: &Self::Place, options: &Options) -> Result<Self>;

    /// An object's bytes. It may stop reading once it has more than [`OBJECT_SIZE`].
    async fn get(&self, name: &str) -> Result<Option<Vec<u8>>>;

    /// Adds or replaces an object.
    async fn put(&self, name: &str, bytes: &[u8]) -> Result<()>;
}

pub(crate) fn open(url: &CacheUrl, options: &Options, cache: &Cache) -> Arc<dyn Backend> {
    match url.0.clone() {
        #[cfg(feature = "folder")]
        Kind::Folder(path) => StoreCache::<folder::Folder>::open(path, url, options, cache),
        #[cfg(feature = "http")]
        Kind::Http(base) => StoreCache::<http::Http>::open(base, url, options, cache),
        #[cfg(feature = "redis")]
        Kind::Redis(server) => StoreCache::<redis::Redis>::open(server, url, options, cache),
        #[cfg(feature = "s3")]
        Kind::S3(bucket) => StoreCache::<s3::S3>::open(bucket, url, options, cache),
        _ => unreachable!("a URL is read only if its store was built"),
    }
}
