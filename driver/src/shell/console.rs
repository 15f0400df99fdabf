//! What the user sees of a build: the log, the tools' messages, and a live line on a terminal.
//!
//! Standard output gets only what was asked for and what tools print. The rest goes to standard error.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::ByteSlice;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use odin_engine::eval::{Built, Job, Message, Progress, Ran, Reporter, Status};
use odin_engine::signals;
use odin_engine::step::{self, Kind, Step, Watch};
use odin_engine::text::Diagnostic;

use super::session::{Done, Stop};
use super::variables::{Detail, Values};

/// From this LogLevel on, the log has the tools' commands in place of short lines.
pub(super) const WHOLE_COMMANDS: u8 = 3;

/// Writes what a command was asked for.
pub(super) fn print(text: impl AsRef<[u8]>) -> Done {
    let mut output = io::stdout().lock();
    output
        .write_all(text.as_ref())
        .and_then(|()| output.flush())
        .map_err(Stop::output)
}

/// Writes a line for the user. If nobody is listening, the build goes on.
pub(super) fn note(line: impl Display) {
    let _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}

pub(super) fn complain(fault: &Diagnostic) {
    let _ = writeln!(anstream::stderr(), "{}", fault.render(true));
}

/// Follows one request.
pub(super) struct Console {
    log_level: u8,
    errors: Detail,
    warnings: Detail,
    directory: PathBuf,
    view: PathBuf,
    may_animate: bool,
    live_line: Option<ProgressBar>,
    running: Vec<Job>,
}

impl Console {
    pub fn new(values: &Values, directory: &Path, view: &Path) -> Console {
        // A lone tool has the terminal to itself.
        let is_shared = values.max_builds == Some(1);
        Console {
            log_level: values.log_level,
            errors: values.errors,
            warnings: values.warnings,
            directory: directory.to_owned(),
            view: view.to_owned(),
            may_animate: values.log_level > 0 && !is_shared && io::stderr().is_terminal(),
            live_line: None,
            running: Vec::new(),
        }
    }

    /// Gives the messages that are due at the end, and the status of the object called `name`.
    pub fn conclude(mut self, name: &str, built: &Built) {
        self.live_line = None;
        let mut is_all_shown = true;
        for message in &built.messages {
            let detail = self.detail(message.status);
            let was_shown = message.was_reported && detail.is_immediate();
            if !was_shown && detail.has_summary() {
                self.show(message);
            } else if !was_shown && message.status.is_sound() == built.status.is_sound() {
                is_all_shown = false;
            }
        }
        match (built.status, is_all_shown) {
            (status, _) if self.detail(status) == Detail::Silent => {}
            (Status::Ok, _) | (Status::Warning, true) => {}
            (Status::Warning, false) => note(format_args!(
                "odin: `{name}` has warnings; `{name} :warn >` shows them"
            )),
            (status, true) => note(format_args!("odin: `{name}` failed with status {status}")),
            (status, false) => note(format_args!(
                "odin: `{name}` failed with status {status}; `{name} :err >` shows why"
            )),
        }
    }

    fn detail(&self, status: Status) -> Detail {
        if status.is_sound() {
            self.warnings
        } else {
            self.errors
        }
    }

    fn show(&self, message: &Message) {
        self.interject(|| {
            note(message.heading());
            let _ = io::stderr().write_all(&relative_places(&message.text, &self.directory));
        });
    }

    fn log(&self, level: u8, line: impl Display) {
        if self.log_level >= level {
            self.interject(|| note(line));
        }
    }

    /// Takes the live line away while `write` runs.
    fn interject(&self, write: impl FnOnce()) {
        match &self.live_line {
            Some(line) => line.suspend(write),
            None => write(),
        }
    }

    fn animate(&mut self, progress: Progress) {
        const MOST_LABELS: usize = 8;
        if !self.may_animate {
            return;
        }
        let line = self.live_line.get_or_insert_with(live_line);
        let labels: Vec<String> = self
            .running
            .iter()
            .take(MOST_LABELS)
            .map(|job| visible(&job.label.to_string()))
            .collect();
        line.update(|state| {
            state.set_len(progress.total as u64);
            state.set_pos(progress.done as u64);
        });
        line.set_message(labels.join(", "));
    }

    /// What the log says of a step that has run.
    fn describe(&self, job: &Job, step: &Step) -> String {
        let label = job.label.to_string();
        let source = step.inputs.first();
        visible(&match (&step.watch, step.kind, source) {
            (Watch::Observed(_), ..) if self.log_level >= WHOLE_COMMANDS => self.command_line(step),
            (_, Kind::Compile | Kind::Fortran, Some(source)) => {
                format!(
                    "compile {}",
                    self.shorten(step.directory.join(source).as_ref())
                )
            }
            (_, Kind::Link, _) => format!("link {label}"),
            _ => label,
        })
    }

    /// The step's command, short enough to read.
    fn command_line(&self, step: &Step) -> String {
        let program = step.call_name.as_deref().or(step.program.file_name());
        let words = program
            .into_iter()
            .chain(step.words().iter().map(AsRef::as_ref));
        shell_words::join(words.map(|word| visible(&self.shorten(word))))
    }

    /// A source goes by its relative name, and a derived file by its label.
    fn shorten(&self, word: &OsStr) -> String {
        let path = Path::new(word);
        if let Some(name) = path.file_name().filter(|_| path.starts_with(&self.view)) {
            return label_of(name);
        }
        let relative = path
            .strip_prefix(&self.directory)
            .ok()
            .filter(|rest| !rest.as_os_str().is_empty());
        relative.unwrap_or(path).display().to_string()
    }
}

/// The name of a derived file, without the number that keeps it apart from others.
pub(crate) fn label_of(name: &OsStr) -> String {
    let is_id = |part: &str| part.len() > 12 && part.bytes().all(|byte| byte.is_ascii_digit());
    Vec::from_iter(
        name.to_string_lossy()
            .split('.')
            .filter(|part| !is_id(part)),
    )
    .join(".")
}

/// Makes each `/path/file:` in a message start from `start`, as an editor that ran `odin` expects it.
///
/// A file that shares only the root with `start`, such as a system header, keeps its name.
fn relative_places(text: &[u8], start: &Path) -> Vec<u8> {
    let folders = start.ancestors().filter(|folder| folder.parent().is_some());
    folders
        .enumerate()
        .fold(text.to_vec(), |text, (up, folder)| {
            replace_folder(&text, folder, &"../".repeat(up))
        })
}

fn replace_folder(text: &[u8], folder: &Path, replacement: &str) -> Vec<u8> {
    let prefix = [folder.as_os_str().as_bytes(), b"/"].concat();
    let (mut short, mut copied) = (Vec::new(), 0);
    for at in text.find_iter(&prefix) {
        let rest = &text[at + prefix.len()..];
        let starts_word = text[..at].last().is_none_or(u8::is_ascii_whitespace);
        let end = rest.find_byteset(":\n");
        if starts_word && end.is_some_and(|end| rest[end] == b':') {
            short.extend(&text[copied..at]);
            short.extend(replacement.as_bytes());
            copied = at + prefix.len();
        }
    }
    short.extend(&text[copied..]);
    short
}

fn live_line() -> ProgressBar {
    let style = ProgressStyle::with_template("[{pos}/{len}] {elapsed} {wide_msg}");
    let line = ProgressBar::new(0)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()))
        .with_finish(ProgressFinish::AndClear);
    line.enable_steady_tick(Duration::from_millis(200));
    line
}

/// Keeps a file's name from steering the terminal.
fn visible(text: &str) -> String {
    text.replace(char::is_control, "?")
}

impl Reporter for Console {
    fn started(&mut self, job: &Job, _step: &Step, progress: Progress) {
        self.running.push(job.clone());
        self.animate(progress);
    }

    fn finished(&mut self, job: &Job, ran: &Ran, progress: Progress) {
        self.running.retain(|running| running.number != job.number);
        self.animate(progress);
        let Ok(outcome) = &ran.outcome else { return };
        if matches!(outcome.source, step::Source::Hit | step::Source::RemoteHit)
            || signals::received().is_some()
        {
            return;
        }
        // What an observed tool prints becomes its messages. An EXEC tool echoes its own commands.
        let is_observed = matches!(ran.step.watch, Watch::Observed(_));
        if self.log_level > 0 {
            let what = self.describe(job, &ran.step);
            self.log(
                1,
                format_args!("[{}/{}] {what}", progress.done, progress.total),
            );
        }
        if !is_observed && ran.step.console != step::Console::Live && !outcome.transcript.is_empty()
        {
            self.interject(|| {
                let mut output = io::stdout().lock();
                let _ = outcome
                    .transcript
                    .each(|_, piece| output.write_all(piece))
                    .and_then(|()| output.flush());
            });
        }
    }

    fn message(&mut self, message: &Message) {
        // The tools that the user has just stopped have nothing to tell.
        if self.detail(message.status).is_immediate() && signals::received().is_none() {
            self.show(message);
        }
    }

    fn copying(&mut self, target: &Path) {
        self.log(
            2,
            format_args!(
                "** Copying up-to-date value into {}",
                self.shorten(target.as_ref())
            ),
        );
    }

    fn wants_names(&self) -> bool {
        self.log_level >= 3
    }

    fn made(&mut self, name: &str, status: Status, by_step: bool) {
        match (status.is_sound(), by_step) {
            (false, _) => self.log(3, format_args!("** {status}: {name}")),
            (true, true) => self.log(4, format_args!("** Made {name}")),
            (true, false) => self.log(5, format_args!("** Made {name}")),
        }
    }
}
