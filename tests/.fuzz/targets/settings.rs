//! Settings, with their sizes, addresses and headers, are taken or refused without a panic.

#![no_main]

use odin_fuzz::{show, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(source) = source(bytes) else { return };
    odin_driver::fuzz::settings(&source).iter().for_each(show);
});
