//! A client of the Remote Execution API, version 2.
//!
//! - `connection` gives each request its credentials and its deadline;
//! - `storage`, `entries` and `execution` speak to the three services of the protocol;
//! - `tree` and `action` build and check its messages, with no network.

mod action;
mod capabilities;
mod connection;
mod entries;
mod execution;
mod proxy;
mod server;
mod storage;
#[cfg(test)]
mod tests;
mod tree;

pub use server::Server;

/// The one digest function that we use, as requests name it.
const SHA256: i32 = crate::api::digest_function::Value::Sha256 as i32;
