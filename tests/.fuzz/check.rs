//! Every fuzz target as a module, so that `.ci/run` can check them without building libFuzzer.
//!
//! This is an example of the main workspace, and is empty without `--cfg fuzzing`.
#![cfg(fuzzing)]
// Each target says `no_main`, which means nothing in a module.
#![allow(unused_attributes)]

extern crate self as libfuzzer_sys;
extern crate self as odin_fuzz;

#[path = "src/lib.rs"]
mod shared;

pub use shared::*;

/// Stands in for libFuzzer's macro of this name.
#[macro_export]
macro_rules! fuzz_target {
    ($target:expr) => {
        pub fn target() -> impl Sized {
            $target
        }
    };
}

pub mod targets {
    pub mod commands;
    pub mod commands_1984;
    pub mod compiler_call;
    pub mod description;
    pub mod expression;
    pub mod hooks;
    pub mod model;
    pub mod odinfile;
    pub mod package;
    pub mod records;
    pub mod settings;
    pub mod specification_1984;
    pub mod text;
}
