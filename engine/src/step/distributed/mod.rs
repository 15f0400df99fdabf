//! Steps past one machine: results from a shared cache, and runs on other machines' workers.
//!
//! This module decides what may travel and checks what comes back. It has no network code: that
//! is behind the traits in `seam`.
//!
//! - `sharing` finds and publishes each trace as an `entry`, which `confinement` keeps in bounds;
//! - `hosts` picks where a step runs;
//! - `compile` and `tool` send the two kinds of step to a worker, each with a `mirror` of the files
//!   that it needs and a `script` that checks the worker first.

pub(super) mod compile;
mod confinement;
pub(super) mod credentials;
mod entry;
mod hosts;
mod mentions;
mod mirror;
mod script;
mod seam;
mod sharing;
pub(super) mod tool;

pub use credentials::{HEADERS_VARIABLE, withhold_variables};
pub use hosts::Host;
pub(super) use hosts::{Hosts, Seat};
pub(super) use script::Messages;
pub use seam::{BlobName, Contents, Executor, Files, Finished, Job, Node, SharedCache, Trouble};
pub(super) use sharing::Sharing;

/// How the remark begins on a step for which the shared cache could not be asked.
pub const UNREAD_REMARK: &str = "shared cache not read";
/// The same, for a result that it could not be given.
pub const UNWRITTEN_REMARK: &str = "shared cache not written";

fn require(condition: bool, otherwise: &str) -> Result<(), Trouble> {
    if condition {
        Ok(())
    } else {
        Err(otherwise.into())
    }
}
