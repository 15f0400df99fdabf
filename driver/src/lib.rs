//! The programs `odin` and `acd`.
