//! The network side of the shared cache and of remote execution.
//!
//! A [`CacheUrl`] opens any shared cache, and a [`Server`] also executes. Both implement the
//! engine's traits with blocking calls. Making one does nothing; the runtime and the connection
//! come with its first call.
//!
//! - `grpc` speaks the Remote Execution API, version 2;
//! - `stores` keeps the cache in anything that can get and put: a folder, HTTP, Redis or S3;
//! - both wait and retry through `patience`, and `health` leaves a failing server alone, with
//!   `marks` that all processes of a build share;
//! - `ahead` hides the distance to any of them during one build.

// With no store, their common layout goes unused.
#![cfg_attr(
    not(all(feature = "folder", feature = "redis", feature = "s3")),
    allow(dead_code, unused_imports, unused_variables)
)]

mod address;
mod ahead;
mod backend;
mod blob;
mod cache_url;
mod failure;
mod grpc;
mod health;
mod marks;
mod options;
mod patience;
mod resolver;
mod stores;

pub use address::{Address, BuildHost};
pub use ahead::{RELAY_VARIABLE, Relay};
pub use cache_url::CacheUrl;
pub use grpc::Server;
pub use health::{Ailment, Offer};
pub use options::{Headers, Options, Platform};
pub use stores::trim::trim_folder;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
