//! An error worded for the user: the cause, the line with a caret under it, and a way out.

use std::fmt::{self, Display};
use std::io;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use bstr::ByteSlice;

use super::{Source, Span};

/// How many bytes of a line are kept on either side of a fault.
const CONTEXT: usize = 200;

/// A fault in what the user wrote. `Display` gives the whole report, without a final newline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Report>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Report {
    message: String,
    excerpt: Option<Excerpt>,
    hints: Vec<String>,
}

/// The line that holds a fault.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Excerpt {
    path: Option<String>,
    number: usize,
    line: String,
    fault: Range<usize>,
}

impl Diagnostic {
    /// A fault with no position yet. Messages start in lower case and have no full stop.
    pub fn new(message: impl Display) -> Diagnostic {
        let message = message.to_string();
        Diagnostic(Box::new(Report {
            message,
            excerpt: None,
            hints: Vec::new(),
        }))
    }

    /// "cannot `verb` `path`", with the system's reason.
    pub fn io(verb: &str, path: &Path, error: &io::Error) -> Diagnostic {
        let reason = error.to_string();
        let reason = reason.split(" (os error").next().unwrap_or_default();
        Diagnostic::new(format!("cannot {verb} {}: {reason}", path.display()))
    }

    /// Places the fault at `span` of `source`, unless it has a place already.
    #[must_use]
    pub fn at(mut self, source: &Source, span: impl Into<Span>) -> Diagnostic {
        self.0
            .excerpt
            .get_or_insert_with(|| Excerpt::new(source, span.into()));
        self
    }

    /// Adds a line of advice.
    #[must_use]
    pub fn hint(mut self, hint: impl Display) -> Diagnostic {
        self.0.hints.push(hint.to_string());
        self
    }

    /// Adds "did you mean" if one of `known` is close to `name`. `sigil` is shown before it.
    #[must_use]
    pub fn suggest<N: AsRef<[u8]>>(
        self,
        sigil: &str,
        name: &[u8],
        known: impl IntoIterator<Item = N>,
    ) -> Diagnostic {
        match nearest(name, known) {
            Some(near) => self.hint(format!(
                "did you mean `{sigil}{}`?",
                near.as_ref().as_bstr()
            )),
            None => self,
        }
    }

    /// The cause alone.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The number of the line at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.number)
    }

    /// The file that holds that line.
    pub fn path(&self) -> Option<&str> {
        self.0.excerpt.as_ref()?.path.as_deref()
    }

    /// The whole report, in a terminal's colours if `coloured`.
    pub fn render(&self, coloured: bool) -> String {
        let Report {
            message,
            excerpt,
            hints,
        } = &*self.0;
        let group = Group::with_title(Level::ERROR.primary_title(message))
            .elements(excerpt.iter().map(|excerpt| {
                Snippet::source(&excerpt.line)
                    .line_start(excerpt.number)
                    .path(excerpt.path.as_deref())
                    .annotation(AnnotationKind::Primary.span(excerpt.fault.clone()))
            }))
            .elements(
                hints
                    .iter()
                    .map(|hint| Level::HELP.message(printable(hint.as_bytes()))),
            );
        let renderer = if coloured {
            Renderer::styled()
        } else {
            Renderer::plain()
        };
        renderer.render(&[group])
    }
}

impl Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Diagnostic {}

impl Excerpt {
    fn new(source: &Source, span: Span) -> Excerpt {
        let text = source.text();
        // A fault at the very end belongs to the last line, not to the nothing after it.
        let last = text.strip_suffix(b"\n").unwrap_or(text).len();
        let start = span.range().start.min(last);
        let line_start = text[..start].rfind_byte(b'\n').map_or(0, |at| at + 1);
        let line_end = text[start..]
            .find_byte(b'\n')
            .map_or(text.len(), |at| start + at);
        let end = span.range().end.clamp(start, line_end.min(start + CONTEXT));

        let before = printable(&text[line_start.max(start.saturating_sub(CONTEXT))..start]);
        let fault = printable(&text[start..end]);
        let after = printable(&text[end..line_end.min(end + CONTEXT)]);
        Excerpt {
            path: source.path().map(|path| path.display().to_string()),
            number: source.line_at(start),
            fault: before.len()..before.len() + fault.len(),
            line: before + &fault + &after,
        }
    }
}

/// Shows bytes that are not UTF-8 as Latin-1, and keeps control codes away from the terminal.
pub(super) fn printable(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .flat_map(|chunk| {
            chunk
                .valid()
                .chars()
                .chain(chunk.invalid().iter().map(|&b| b.into()))
        })
        .map(|c| {
            if c.is_control() && !matches!(c, '\t' | '\n') {
                '\u{fffd}'
            } else {
                c
            }
        })
        .collect()
}

/// The first of the `known` names that is closest to `name`, if it could be a slip for it.
pub fn nearest<N: AsRef<[u8]>>(name: &[u8], known: impl IntoIterator<Item = N>) -> Option<N> {
    const LONGEST_NAME: usize = 256;
    if name.len() > LONGEST_NAME {
        return None;
    }
    let tolerance = name.len().div_ceil(3);
    let folded = |name: &[u8]| name.to_str_lossy().to_lowercase();
    let wanted = folded(name);
    known
        .into_iter()
        .filter(|known| known.as_ref().len().abs_diff(name.len()) <= tolerance)
        .map(|known| {
            (
                strsim::osa_distance(&wanted, &folded(known.as_ref())),
                known,
            )
        })
        .filter(|(distance, _)| *distance <= tolerance && *distance < name.len())
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, known)| known)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shows_the_file_the_line_a_caret_and_the_nearest_name() {
        let source = Source::embedded("Odinfile", b"# caf\xe9\np == caf\xe9.c :exee\n");
        let report = source
            .error(20..24, "unknown type")
            .suggest(":", b"exee", ["o", "exe"]);
        assert_eq!(
            report.to_string(),
            "error: unknown type
 --> Odinfile:2:14
  |
2 | p == café.c :exee
  |              ^^^^
  |
  = help: did you mean `:exe`?"
        );
    }

    #[test]
    fn any_span_can_be_shown() {
        let source = Source::inline("é\n\n\tb\x1b\n");
        for start in 0..10 {
            for end in 0..10 {
                assert!(
                    source
                        .error(start..end, "fault")
                        .to_string()
                        .starts_with("error: fault")
                );
            }
        }
    }

    #[test]
    fn a_distant_name_is_not_suggested() {
        assert_eq!(nearest(b"dbeug", ["define", "debug"]), Some("debug"));
        assert_eq!(nearest(b"q", ["o", "c"]), None);
    }
}
