//! Searches through files and messages of any size, in bounded memory.

use std::io::{self, Read};
use std::path::Path;

use bstr::ByteSlice;
use memchr::memmem::Finder;

use super::{Place, Step, Stream, Transcript};
use crate::store::{Blob, open_regular};

/// No needle is longer than a path can be.
const OVERLAP: usize = 4096;
const WINDOW: usize = 256 << 10;

/// Something to look for in a stream of bytes.
pub(super) trait Seeker {
    /// Looks at a window. Successive windows overlap, so nothing short falls between two.
    fn look(&mut self, window: &[u8]);

    fn look_in(&mut self, mut source: impl Read) -> io::Result<()> {
        let mut window = Vec::new();
        while source
            .by_ref()
            .take(WINDOW as u64)
            .read_to_end(&mut window)?
            > 0
        {
            self.look(&window);
            keep_overlap(&mut window);
        }
        Ok(())
    }

    fn look_in_file(&mut self, path: &Path) -> io::Result<()> {
        self.look_in(open_regular(path)?.0)
    }

    /// Looks in a file that has just been stored.
    fn look_in_blob(&mut self, blob: &Blob, path: &Path) -> io::Result<()> {
        match blob {
            Blob::Inline(bytes) => self.look(bytes),
            Blob::Stored { .. } => self.look_in_file(path)?,
        }
        Ok(())
    }

    fn look_in_stream(&mut self, transcript: &Transcript, wanted: Stream) -> io::Result<()> {
        let mut window = Vec::new();
        transcript.each(|stream, bytes| {
            if stream == wanted {
                window.extend_from_slice(bytes);
            }
            if window.len() > WINDOW {
                self.look(&window);
                keep_overlap(&mut window);
            }
            Ok(())
        })?;
        self.look(&window);
        Ok(())
    }

    fn look_in_transcript(&mut self, transcript: &Transcript) -> io::Result<()> {
        self.look_in_stream(transcript, Stream::Stdout)?;
        self.look_in_stream(transcript, Stream::Stderr)
    }
}

impl<S: Seeker> Seeker for &mut S {
    fn look(&mut self, window: &[u8]) {
        S::look(self, window);
    }
}

/// Two seekers that share one reading.
impl<A: Seeker, B: Seeker> Seeker for (A, B) {
    fn look(&mut self, window: &[u8]) {
        self.0.look(window);
        self.1.look(window);
    }
}

fn keep_overlap(window: &mut Vec<u8>) {
    window.drain(..window.len().saturating_sub(OVERLAP));
}

/// Texts to look for, each with what finding it means.
pub(super) struct Needles<T> {
    sought: Vec<(Finder<'static>, T)>,
    pub found: Vec<T>,
}

impl<T, N: AsRef<[u8]>> FromIterator<(N, T)> for Needles<T> {
    fn from_iter<I: IntoIterator<Item = (N, T)>>(needles: I) -> Self {
        let finder = |(text, meaning): (N, T)| (Finder::new(text.as_ref()).into_owned(), meaning);
        Self {
            sought: needles.into_iter().map(finder).collect(),
            found: Vec::new(),
        }
    }
}

impl Needles<()> {
    pub fn any_of(texts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        texts.into_iter().map(|text| (text, ())).collect()
    }
}

impl<T> Needles<T> {
    pub fn any_found(&self) -> bool {
        !self.found.is_empty()
    }

    pub fn all_found(&self) -> bool {
        self.sought.is_empty()
    }
}

impl<T> Seeker for Needles<T> {
    fn look(&mut self, window: &[u8]) {
        let found = self
            .sought
            .extract_if(.., |(finder, _)| finder.find(window).is_some());
        self.found.extend(found.map(|(_, meaning)| meaning));
    }
}

/// Whether the messages repeat one of the step's options, or the name of a scratch file.
pub(super) fn quotes_arguments(step: &Step, transcript: &Transcript) -> bool {
    if transcript.is_empty() {
        return false;
    }
    let options = step.words().iter().map(|word| word.as_encoded_bytes());
    let scratch = step.places.iter().filter_map(|place| match place {
        Place::Scratch(path) => Some(path.file_name()?.as_encoded_bytes()),
        _ => None,
    });
    let mut needles = Needles::any_of(
        options
            .filter(|word| word.len() > 2 && word[0] == b'-')
            .chain(scratch),
    );
    needles.look_in_stream(transcript, Stream::Stderr).is_err() || needles.any_found()
}

/// Drops each escape sequence, which ends at a letter.
pub(super) fn without_colour(line: &[u8]) -> Vec<u8> {
    let mut parts = line.split_str("\x1b");
    let first = parts.next();
    let rest = parts.filter_map(|part| part.splitn(2, u8::is_ascii_alphabetic).nth(1));
    bstr::concat(first.into_iter().chain(rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_needle_is_found_across_windows() {
        let haystack = [&vec![b'.'; WINDOW - 3][..], b"needle", &[b'.'; 10]].concat();
        let mut needles: Needles<_> = [("needle", 1), ("thread", 2)].into_iter().collect();
        needles.look_in(&haystack[..]).unwrap();
        assert_eq!(needles.found, [1]);
    }
}
