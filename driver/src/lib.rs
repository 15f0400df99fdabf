//! The programs `odin` and `acd`.

pub mod link;
