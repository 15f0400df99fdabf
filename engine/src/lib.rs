//! The engine behind `odin` and `acd`.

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
