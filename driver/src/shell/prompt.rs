//! The conversation on a terminal.

use std::cell::RefCell;
use std::io;
use std::path::{Path, PathBuf};

use odin_engine::signals;
use odin_engine::text::{Diagnostic, Source};
use rustix::process::Signal;
use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::DefaultHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context, Editor, Helper};

use super::completion::complete;
use super::console::{note, print};
use super::input::{is_continued, logical_line};
use super::session::{Done, Session, Stop};

const PROMPT: &str = "-> ";
const HISTORY_LINES: usize = 1000;

/// Runs lines until the end of the input or `!:quit`. A failure or Control-C only ends its line.
pub(super) fn converse(session: &mut Session) -> Done {
    greet(session)?;
    let history = session.view.directory.join("HISTORY");
    let session = RefCell::new(session);
    let mut terminal = Terminal::new(&session, history).map_err(unreadable)?;
    loop {
        let is_edited = session.borrow().values.history;
        let line = if is_edited {
            terminal.edited_line()?
        } else {
            plain_line()?
        };
        let Some(line) = line else { return Ok(()) };

        let _held = signals::hold();
        let mut session = session.borrow_mut();
        session.is_unverified = true;
        match session.run(&Source::inline(line)) {
            Ok(()) | Err(Stop::Failed) => {}
            Err(Stop::Signal(signal)) if signal == Signal::INT.as_raw() => {
                signals::clear();
                note("\nInterrupted.");
            }
            stop => return stop,
        }
    }
}

fn greet(session: &Session) -> Done {
    match session.graph.banners() {
        [] => print(concat!(
            "Odin Version 1.17 (odin ",
            env!("CARGO_PKG_VERSION"),
            "). Type ? for help, Control-D to leave.\n"
        )),
        banners => banners
            .iter()
            .try_for_each(|banner| print(format!("{banner}\n"))),
    }
}

fn plain_line() -> Result<Option<Vec<u8>>, Stop> {
    // Control-C only makes the terminal drop what has been typed.
    let _held = signals::hold();
    print(PROMPT)?;
    let line = logical_line(&mut io::stdin().lock()).map_err(|error| unreadable(error.into()))?;
    match signals::received() {
        Some(signal) if signal != Signal::INT.as_raw() => return Err(Stop::Signal(signal)),
        _ => signals::clear(),
    }
    Ok(Some(line).filter(|line| !line.is_empty()))
}

fn unreadable(error: ReadlineError) -> Diagnostic {
    Diagnostic::io("read", Path::new("the terminal"), &io::Error::other(error))
}

struct Terminal<'a, 's> {
    editor: Editor<Assistant<'a, 's>, DefaultHistory>,
    history: PathBuf,
}

impl<'a, 's> Terminal<'a, 's> {
    fn new(session: &'a RefCell<&'s mut Session>, history: PathBuf) -> rustyline::Result<Self> {
        let config = Config::builder()
            .completion_type(CompletionType::List)
            .auto_add_history(true);
        let mut editor = Editor::with_config(config.max_history_size(HISTORY_LINES)?.build())?;
        editor.set_helper(Some(Assistant(session)));
        // There is no history at first, and losing it is no reason to stop.
        let _ = editor.load_history(&history);
        Ok(Terminal { editor, history })
    }

    fn edited_line(&mut self) -> Result<Option<Vec<u8>>, Diagnostic> {
        match self.editor.readline(PROMPT) {
            Ok(line) => {
                let _ = self.editor.append_history(&self.history);
                Ok(Some(line.into()))
            }
            Err(ReadlineError::Interrupted) => Ok(Some(Vec::new())),
            Err(ReadlineError::Io(error)) if error.kind() == io::ErrorKind::InvalidData => {
                Ok(Some(Vec::new()))
            }
            Err(ReadlineError::Eof) => Ok(None),
            Err(error) => Err(unreadable(error)),
        }
    }
}

/// Completes names, and keeps a line that ends in a backslash open.
struct Assistant<'a, 's>(&'a RefCell<&'s mut Session>);

impl Completer for Assistant<'_, '_> {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let (start, names) = complete(&mut self.0.borrow_mut(), &line[..cursor], &line[cursor..]);
        Ok((
            start,
            names
                .into_iter()
                .map(|name| Pair {
                    display: name.clone(),
                    replacement: name,
                })
                .collect(),
        ))
    }
}

impl Validator for Assistant<'_, '_> {
    fn validate(&self, context: &mut ValidationContext<'_>) -> rustyline::Result<ValidationResult> {
        let last_line = context.input().rsplit('\n').next().unwrap_or_default();
        Ok(if is_continued(last_line.as_bytes()) {
            ValidationResult::Incomplete
        } else {
            ValidationResult::Valid(None)
        })
    }
}

impl Hinter for Assistant<'_, '_> {
    type Hint = String;
}

impl Highlighter for Assistant<'_, '_> {}

impl Helper for Assistant<'_, '_> {}
