//! Flags that nobody chose for the test: whatever the tools' own `--help` lists.

use odin_tests::Sandbox;

/// Flags with these words print times or addresses, which may be alike in a few runs by chance.
const MEASURING: &[&str] = &["time", "report", "stats", "benchmark"];

pub struct Flags {
    pub gcc: Vec<String>,
    pub clang: Vec<String>,
    pub linker: Vec<String>,
}

impl Flags {
    pub fn of_the_tools(sandbox: &Sandbox) -> Self {
        let listed = |command: &str| {
            let flags = flags_without_values(sandbox.bare(command).succeeds().out());
            assert!(flags.len() > 50, "`{command}` lists only {flags:?}");
            flags
        };
        let for_linker = |flag| format!("-Wl,{flag}");
        Self {
            gcc: listed(
                "gcc --help; for class in c common,^warnings target; do gcc --help=$class; done",
            ),
            clang: listed("clang --help"),
            linker: listed("ld --help").into_iter().map(for_linker).collect(),
        }
    }
}

/// A line lists spellings with commas between them, and then, after two blanks, what they do.
fn flags_without_values(help: &str) -> Vec<String> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    help.lines()
        .filter_map(|line| {
            line.strip_prefix("  ")?
                .split("  ")
                .next()?
                .rsplit(", ")
                .next()
        })
        .filter(|flag| flag.starts_with('-') && flag.chars().all(is_plain))
        .filter(|flag| !MEASURING.iter().any(|word| flag.contains(word)))
        .map(String::from)
        .collect()
}
