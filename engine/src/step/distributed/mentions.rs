//! The words in a step's command and scripts, which hint at what it uses unseen.
//!
//! On one machine, the programs that a declared tool calls stay as they are.
//! Between machines they do not, so whatever is mentioned there has to agree.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::{Path, PathBuf};

use bstr::{BString, ByteSlice};

use crate::step::Step;
use crate::step::check::is_executable;
use crate::step::environment::search_path;
use crate::step::trace::{as_bytes, as_path};
use crate::store::open_regular;

const LONGEST_SCRIPT: u64 = 1 << 20;

/// The arguments, and the text of each script.
pub(super) struct Mentions(Vec<BString>);

impl Mentions {
    /// A declared step's scripts are among its program and its inputs.
    pub fn declared(step: &Step) -> Self {
        let files = step.inputs.iter().chain([&step.program]);
        let scripts = files.filter_map(|path| script(&step.directory.join(path)));
        let words = step.words().iter().map(|word| as_bytes(word).into());
        Self(words.chain(scripts).collect())
    }

    /// Whether a shell would expand this variable, and take its value from the environment.
    pub fn expands(&self, name: &[u8]) -> bool {
        let mut expanded = self
            .words(b"_${")
            .flat_map(|word| word.split_str("$").skip(1));
        let assigns = |word: &[u8]| {
            word.split_once_str("=")
                .is_some_and(|(left, _)| left == name)
        };
        expanded.any(|word| word.strip_prefix(b"{").unwrap_or(word) == name)
            && !self.words(b"_=").any(assigns)
    }

    /// The programs that the words name, along `PATH`. Our own links are passed over.
    pub fn programs(&self, step: &Step) -> Vec<PathBuf> {
        let folders = search_path(step);
        let is_program = |path: &PathBuf| {
            open_regular(path).is_ok_and(|(_, stat)| is_executable(&stat))
                && path.canonicalize().is_ok_and(|file| !file.ends_with("acd"))
        };
        let find = |name: &[u8]| {
            folders
                .iter()
                .map(|folder| step.directory.join(folder).join(as_path(name)))
                .find(is_program)
        };
        BTreeSet::from_iter(self.words(b"_+-./"))
            .into_iter()
            .filter(|word| word.starts_with(b"/") || !word.contains(&b'/'))
            .filter_map(find)
            .collect()
    }

    /// The runs of letters, digits and the given marks, outside lines of comment.
    fn words<'a>(&'a self, marks: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let lines = self.0.iter().flat_map(|text| text.lines());
        let code = lines
            .filter(|line| line.starts_with(b"#!") || !line.trim_ascii_start().starts_with(b"#"));
        let words = code.flat_map(|line| {
            line.split(|byte| !byte.is_ascii_alphanumeric() && !marks.contains(byte))
        });
        words.filter(|word| !word.is_empty())
    }
}

fn script(path: &Path) -> Option<BString> {
    let (mut file, stat) = open_regular(path).ok()?;
    let mut text = Vec::new();
    file.by_ref().take(256).read_to_end(&mut text).ok()?;
    let marked = text.starts_with(b"#!")
        || is_executable(&stat)
        || path.extension().is_some_and(|end| end == "sh");
    (marked && !text.contains(&0)).then_some(())?;
    file.take(LONGEST_SCRIPT).read_to_end(&mut text).ok()?;
    Some(text.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn programs_and_variables_are_found_outside_comments() {
        let script =
            "# sed $COMMENT\ncat \"$ONE$TWO\" ${THREE}x|/bin/sh -c dir/ls THREEFOLD OWN=1 $OWN";
        let mut step = Step::new("/bin/sh".into(), vec![script.into()], "/".into());
        step.variables.push(("PATH".into(), "/nowhere:/bin".into()));
        let mentions = Mentions::declared(&step);
        assert_eq!(
            mentions.programs(&step),
            ["/bin/sh", "/bin/cat"].map(PathBuf::from)
        );
        let names = ["COMMENT", "ONE", "TWO", "THREE", "THREEFOLD", "OWN"];
        assert_eq!(
            names.map(|name| mentions.expands(name.as_bytes())),
            [false, true, true, true, false, false]
        );
    }
}
