//! Targets read back as they are written, or are refused with a line.

#![no_main]

use odin_engine::odinfile::{Entry, parse};
use odin_engine::text::Source;
use odin_fuzz::{Sample, show_placed, source};

fn written(entries: &[Entry]) -> Vec<u8> {
    let mut text = Vec::new();
    entries.iter().for_each(|entry| entry.write_to(&mut text));
    text
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(source) = source(bytes) else { return };
    match parse(&source, &Sample) {
        Err(fault) => show_placed(&fault),
        Ok(entries) => {
            let text = written(&entries);
            let again = parse(&Source::inline(text.clone()), &Sample).unwrap();
            assert_eq!(written(&again), text);
        }
    }
});
