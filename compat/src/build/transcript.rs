//! What forms print, kept in whole lines so that the output of tools never runs into it.

use std::cell::Cell;

#[derive(Default)]
pub struct Transcript {
    /// Whether the last text left its line open, so that the newline was ours.
    lent_newline: Cell<bool>,
}

impl Transcript {
    /// The report's forms start a line with `~%` and do not end it. That `~%` is then already there.
    pub fn write(&self, text: &[u8]) {
        if text.is_empty() {
            return;
        }
        let is_open = !text.ends_with(b"\n");
        let was_lent = self.lent_newline.replace(is_open);
        let text = text
            .strip_prefix(b"\n")
            .filter(|_| was_lent)
            .unwrap_or(text);
        // A closed pipe is no reason to leave a build half done.
        let _ = crate::print(&[text, if is_open { b"\n" } else { b"" }].concat());
    }
}
