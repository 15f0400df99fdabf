//! Reads the makefile fragments in which compilers list what they read.

use bstr::BString;

#[derive(Debug, Default)]
pub(super) struct Depfile {
    pub targets: Vec<BString>,
    /// Every other word. Kbuild lists its headers in a variable, so those count too.
    pub prerequisites: Vec<BString>,
}

pub(super) fn parse(text: &[u8]) -> Depfile {
    let mut depfile = Depfile::default();
    let mut line = Vec::new();
    let mut word = BString::default();
    let mut bytes = text.iter().copied().chain([b'\n']).peekable();
    while let Some(byte) = bytes.next() {
        let next = bytes.peek().copied();
        match (byte, next) {
            (b'\\', Some(b' ' | b'#' | b':')) | (b'$', Some(b'$')) => word.extend(bytes.next()),
            (b':', Some(b' ' | b'\n')) | (b'\\', Some(b'\n')) | (b' ' | b'\t' | b'\n', _) => {
                line.extend((!word.is_empty()).then(|| std::mem::take(&mut word)));
                match byte {
                    b':' => depfile.targets.append(&mut line),
                    b'\n' => depfile.prerequisites.append(&mut line),
                    b'\\' => _ = bytes.next(),
                    _ => {}
                }
            }
            _ => word.push(byte),
        }
    }
    depfile
}

#[cfg(test)]
mod tests {
    #[test]
    fn targets_are_kept_apart_and_escapes_undone() {
        let depfile = super::parse(b"a.o a.mod: a\\ b.c \\\n c$$.h d:e.h\nc$$.h:\nx.o: y\\#.h");
        assert_eq!(depfile.targets, ["a.o", "a.mod", "c$.h", "x.o"]);
        assert_eq!(depfile.prerequisites, ["a b.c", "c$.h", "d:e.h", "y#.h"]);
    }
}
