//! End-to-end tests: the real programs, in a scratch directory, with real tools.

mod call_expressions;
mod links;
mod projects;
mod remote;
mod tooling;
mod trust;
