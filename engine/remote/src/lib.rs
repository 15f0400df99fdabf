//! A client of the Remote Execution API, version 2: the shared cache and remote execution.
//!
//! [`Server`] implements the engine's `SharedCache` and `Executor` with blocking calls. Making one
//! does nothing; the runtime and the connection come with its first call. Below it:
//!
//! - `connection` gives each request its credentials, its deadline and its retries;
//! - `marks` lets all processes of a build learn from one that a server is down;
//! - `storage`, `entries` and `execution` speak to the three services of the protocol;
//! - `blob`, `tree` and `action` build and check its messages, with no network.

mod action;
mod address;
mod blob;
mod capabilities;
mod connection;
mod entries;
mod execution;
mod failure;
mod marks;
mod options;
mod resolver;
mod server;
mod storage;
mod tree;

pub use address::{Address, BuildHost};
pub use options::{Headers, Options, Platform};
pub use server::{Ailment, Offer, Server};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
