//! The programs `odin` and `acd`.

mod actions;
mod audit;
mod classic;
pub mod cli;
pub mod link;
mod options;
mod settings;
mod shell;

#[cfg(fuzzing)]
pub use settings::fuzz;
