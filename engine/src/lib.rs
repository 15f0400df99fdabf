//! The engine behind `odin` and `acd`.

pub mod expr;
pub mod graph;
pub mod limits;
pub mod observe;
pub mod odinfile;
pub mod package;
pub mod program;
pub mod route;
pub mod signals;
pub mod step;
pub mod text;
pub mod journal;
pub mod store;
