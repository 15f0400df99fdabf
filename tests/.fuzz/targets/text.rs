//! Text decodes alike however it was saved, and a fault can be shown at any part of it.

#![no_main]

use odin_fuzz::{show_placed, source};

libfuzzer_sys::fuzz_target!(|input: (u8, u8, &[u8])| {
    let (start, length, bytes) = input;
    let Some(decoded) = source(bytes) else { return };
    let text = decoded.text();
    assert!(!text.contains(&0));
    let start = usize::from(start).min(text.len());
    show_placed(&decoded.error(start..text.len().min(start + usize::from(length)), "fault"));

    let Ok(plain) = str::from_utf8(text) else {
        return;
    };
    if !plain.contains('\r') {
        let dos = format!("\u{feff}{}", plain.replace('\n', "\r\n"));
        let wide: Vec<u8> = dos.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in [dos.as_bytes(), &wide] {
            assert_eq!(source(saved).unwrap().text(), text);
        }
    }
});
