//! What a package knows about a family of compilers.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use bstr::ByteSlice;

/// Facts that let a step be shared more widely than an unknown program's.
///
/// They apply only to a run in which every program is a native one that `drivers` or `helpers`
/// names. A pattern is a name in which `*` stands for any bytes.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Toolchain {
    /// Patterns for the file name of the step's own program, links resolved.
    pub drivers: Vec<OsString>,
    /// Patterns for the file names of the programs that it starts.
    pub helpers: Vec<OsString>,
    /// Patterns for the variables that these programs read. `PATH` needs no mention.
    pub variables: Vec<OsString>,
    /// Patterns for the variables that only change how messages look.
    pub message_variables: Vec<OsString>,
    /// Patterns for devices and kernel files that they read with no effect on the result.
    pub harmless_paths: Vec<OsString>,
    /// Patterns for arguments whose text reaches the output, so that places in them count.
    pub verbatim_arguments: Vec<OsString>,
    /// Words by which a source can learn its own path.
    pub path_words: Vec<OsString>,
    /// Words by which a source can learn the time.
    pub clock_words: Vec<OsString>,
    /// The variable that, when set, stands in for the clock.
    pub clock_variable: Option<OsString>,
    /// Patterns for outputs that note their time of making to no effect.
    pub dated_outputs: Vec<OsString>,
    /// Words that make it matter whether two files of equal content are the same file.
    pub identity_words: Vec<OsString>,
    /// Words by which a source has the times of files compared.
    pub time_words: Vec<OsString>,
    /// The first bytes of files that record the times of their sources.
    pub timed_magic: Vec<OsString>,
    /// An output is first drafted under its name plus this suffix, and left alone if the same.
    pub draft_suffix: Option<OsString>,
    /// The statuses of failures that the inputs alone explain.
    pub failure_statuses: Vec<OsString>,
    /// The ways in which they wrap make rules, each as `width,indent,column`: a name that would end
    /// past `width` goes on a new line, after `indent` blanks that count as `column` columns.
    pub rule_layouts: Vec<OsString>,
    /// Added to a compile, these make it cheap, while it still starts the same programs and reads
    /// and writes the same files. Without them, compiles are not sent to workers.
    pub scan_arguments: Vec<OsString>,
    /// Patterns for arguments with which a compile uses files that such a scan does not.
    pub local_arguments: Vec<OsString>,
    /// Words by which a source does the same.
    pub local_words: Vec<OsString>,
}

/// Whether any of the patterns matches all of `text`.
pub(crate) fn matches_any(patterns: &[OsString], text: &[u8]) -> bool {
    patterns
        .iter()
        .any(|pattern| matches(pattern.as_bytes(), text))
}

/// Every call tries hundreds of short patterns, and their ends rule out nearly all.
#[inline]
pub(crate) fn matches(pattern: &[u8], text: &[u8]) -> bool {
    let agree = |own: Option<&u8>, other| own == other || own == Some(&b'*');
    agree(pattern.first(), text.first())
        && agree(pattern.last(), text.last())
        && matches_in_full(pattern, text)
}

fn matches_in_full(pattern: &[u8], text: &[u8]) -> bool {
    let mut parts = pattern.split(|&byte| byte == b'*');
    let Some(rest) = parts.next().and_then(|start| text.strip_prefix(start)) else {
        return false;
    };
    let Some(end) = parts.next_back() else {
        return rest.is_empty();
    };
    rest.strip_suffix(end)
        .and_then(|inside| {
            parts.try_fold(inside, |rest, part| {
                Some(&rest[rest.find(part)? + part.len()..])
            })
        })
        .is_some()
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn a_star_stands_for_any_bytes() {
        for (pattern, text, expected) in [
            ("as", "as", true),
            ("as", "gas", false),
            ("*-as", "arm-none-eabi-as", true),
            ("LC_*", "LC_", true),
            ("*gcc-*", "x86_64-linux-gnu-gcc-12", true),
            ("a*a", "a", false),
            ("*b*a*", "ab", false),
        ] {
            assert_eq!(
                matches(pattern.as_bytes(), text.as_bytes()),
                expected,
                "{pattern} {text}"
            );
        }
    }
}
