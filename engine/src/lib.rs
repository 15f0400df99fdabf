//! The engine behind `odin` and `acd`.

mod observe;
pub mod step;
