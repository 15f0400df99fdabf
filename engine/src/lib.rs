//! The engine behind `odin` and `acd`.
