//! End-to-end tests: the real programs, in a scratch directory, with real tools.

mod tooling;
