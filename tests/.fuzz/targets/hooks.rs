//! No byte is lost when a text is cut into hooks.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| odin_engine::fuzz::hooks(bytes));
