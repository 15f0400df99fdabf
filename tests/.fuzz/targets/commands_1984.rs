//! Each line is a 1984 command, or is refused with its number.

#![no_main]

use odin_fuzz::{show_placed, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(source) = source(bytes) else { return };
    odin_compat::fuzz::commands(&source)
        .iter()
        .for_each(show_placed);
});
