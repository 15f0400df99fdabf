//! The displays and transfers of a session.

use bstr::{BStr, BString, ByteSlice};
use odin_engine::text::Diagnostic;

#[derive(Default)]
pub struct History {
    /// The oldest first.
    pub commands: Vec<BString>,
}

impl History {
    /// The last `count` commands, each after the number that recalls it.
    pub fn listing(&self, count: u64) -> Vec<u8> {
        let recent = (1..=count).zip(self.commands.iter().rev());
        let mut lines: Vec<_> = recent
            .map(|(age, command)| [format!("{age:>3}  ").as_bytes(), command, b"\n"].concat())
            .collect();
        lines.reverse();
        lines.concat()
    }

    /// The command that is `entry` places back, or the latest that holds the word `entry`.
    pub fn recall(&self, entry: &[u8]) -> Result<&BStr, Diagnostic> {
        let latest_first = || self.commands.iter().rev();
        let has_word = |command: &&BString| {
            command
                .split(|byte| !byte.is_ascii_alphanumeric())
                .any(|word| word == entry)
        };
        let found = if entry.iter().all(u8::is_ascii_digit) {
            let age = entry.to_str_lossy().parse::<usize>().ok();
            age.and_then(|age| latest_first().nth(age.checked_sub(1)?))
        } else {
            let has_text = |command: &&BString| command.contains_str(entry);
            latest_first()
                .find(has_word)
                .or_else(|| latest_first().find(has_text))
        };
        let missing = || Diagnostic::new(format!("the history has no entry `{}`", entry.as_bstr()));
        found.map(|command| command.as_bstr()).ok_or_else(missing)
    }
}
