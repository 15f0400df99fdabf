//! The jobserver of the make that started this process.
#![allow(unsafe_code)]

use std::sync::OnceLock;

use jobserver::Client;

/// Must first be called while no step is running.
pub(super) fn inherited_jobserver() -> Option<Client> {
    static CLIENT: OnceLock<Option<Client>> = OnceLock::new();
    // SAFETY: `$MAKEFLAGS` may name descriptors that make did not pass on. The call accepts only
    // pipes, and this process has none of its own open while no step is running.
    let connect = || unsafe { Client::from_env_ext(true) }.client.ok();
    CLIENT.get_or_init(connect).clone()
}
