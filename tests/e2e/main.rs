//! End-to-end tests: the real programs, in a scratch directory, with real tools.

mod audit;
mod build_models;
mod call_expressions;
mod classic;
mod compilers;
mod evaluation;
mod hits;
mod links;
mod odin_1984;
mod projects;
mod remote;
mod shell;
mod standard_packages;
mod tooling;
mod trust;
mod whole;
