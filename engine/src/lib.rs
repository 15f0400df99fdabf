//! The engine behind `odin` and `acd`.
// Without an observer, nothing calls the code that takes its reports.
#![cfg_attr(not(target_os = "linux"), allow(dead_code, unused_imports))]

pub mod eval;
pub mod expr;
mod family;
#[cfg(fuzzing)]
pub mod fuzz;
pub mod graph;
pub mod journal;
pub mod limits;
pub mod observe;
pub mod odinfile;
pub mod package;
pub mod paths;
pub mod program;
pub mod route;
pub mod signals;
pub mod step;
pub mod store;
pub mod text;
pub mod whole;
