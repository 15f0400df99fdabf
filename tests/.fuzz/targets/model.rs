//! A BUILD model and its Lisp are refused, or give a plan.

#![no_main]

use odin_fuzz::{show, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(Err(fault)) = source(bytes).map(odin_compat::fuzz::model) {
        show(&fault);
    }
});
