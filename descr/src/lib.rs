//! The acd description language.
//!
//! A [`Description`] is parsed whole, and an [`Interpreter`] runs it in three phases:
//! initialization, the scan of the arguments, and compilation. Whatever touches the world goes
//! through a [`Host`], which may run a command as a cached step, print it, or give it another meaning.

pub mod call;
mod check;
mod description;
mod error;
mod host;
mod interpreter;
mod limits;
mod package;
mod passes;
mod pattern;
mod routes;
mod rules;
pub mod shipped;
mod syntax;
mod value;
mod word;

pub use check::check;
pub use description::{Description, Line};
pub use error::Error;
pub use host::{Command, Direction, Host, Redirection};
pub use interpreter::Interpreter;
pub use package::{add_package, expressions};
pub use passes::{Invocation, Passes, RunStep};
pub use syntax::Dialect;
pub use word::Word;

/// Property tests try the same cases each time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases: 1000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(19),
        failure_persistence: None,
        ..Default::default()
    }
}
