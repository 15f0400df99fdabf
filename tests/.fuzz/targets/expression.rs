//! Expressions read back as they are printed, or are refused with a line.

#![no_main]

use odin_engine::expr;
use odin_engine::text::Source;
use odin_fuzz::{Sample, show_placed, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(source) = source(bytes) else { return };
    if let Err(fault) = expr::parse_operations(&source, &Sample) {
        show_placed(&fault);
    }
    match expr::parse_list(&source, &Sample) {
        Err(fault) => show_placed(&fault),
        Ok(expressions) => {
            for expression in expressions {
                let printed = Source::inline(expression.to_string());
                assert_eq!(expr::parse(&printed, &Sample), Ok(expression));
            }
        }
    }
});
