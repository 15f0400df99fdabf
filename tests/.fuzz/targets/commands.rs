//! A script is read to its end, whatever faults it holds.

#![no_main]

use odin_engine::expr::{Script, Unfinished};
use odin_fuzz::{Sample, show_placed, source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert!(Unfinished::at_end_of(bytes).word <= bytes.len());
    let Some(source) = source(bytes) else { return };
    let mut script = Script::new(&source);
    while script.start_line() {
        while let Some(command) = script.command(&Sample) {
            if let Err(fault) = command {
                show_placed(&fault);
            }
        }
    }
});
