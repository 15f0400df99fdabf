//! A 1984 specification is refused with a line, or planning under it ends.

#![no_main]

use odin_fuzz::{show_placed, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(Err(fault)) = source(bytes).map(odin_compat::fuzz::specification) {
        show_placed(&fault);
    }
});
