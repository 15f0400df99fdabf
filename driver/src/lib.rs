//! The programs `odin` and `acd`.

pub mod cli;
pub mod link;
mod settings;
