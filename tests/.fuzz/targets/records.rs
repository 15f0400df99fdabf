//! Stored records, dependency files and programs' headers are read without a panic.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| odin_engine::fuzz::records(bytes));
