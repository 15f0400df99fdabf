//! Two older systems as front ends of the engine: the 1984 Odin, and BUILD's system models.
//!
//! Each turns its own languages into native objects of the engine's evaluator, whose tools are
//! steps. Scheduling, caching and the search for routes are the engine's.

pub mod build;
mod compilers;
mod engine;
#[cfg(fuzzing)]
pub mod fuzz;
mod lisp;
pub mod odin84;
mod paths;
mod syntax;

use std::io::{self, Write};

pub use compilers::PACKAGES;
pub use engine::Engine;

/// Writes to standard output at once, so that tools which share it come after.
fn print(text: &[u8]) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    stdout.write_all(text).and_then(|()| stdout.flush())
}

/// Property tests try the same cases each time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1984),
        failure_persistence: None,
        ..Default::default()
    }
}
