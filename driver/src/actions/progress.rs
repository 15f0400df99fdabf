//! Shows a build's counts in the terminal's title, where they cannot disturb its output.

use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use odin_engine::journal::Record;

use super::figures::{count, counted};
use super::wording::ran;

/// A build that ends sooner shows nothing.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(500);

/// The starts of the names of terminals that have a title, and a stack to keep the old one on.
const TITLED: [&str; 6] = ["xterm", "tmux", "alacritty", "foot", "vte", "wezterm"];

const SAVE_TITLE: &str = "\x1b[22;2t";
const RESTORE_TITLE: &str = "\x1b[23;2t";

pub(super) struct Progress(Mutex<Tally>);

struct Tally {
    hits: u64,
    runs: u64,
    next_showing: Instant,
    is_shown: bool,
}

impl Progress {
    /// Gives nothing where there is no title to show it in.
    pub fn start() -> Option<Self> {
        let terminal = std::env::var("TERM").ok()?;
        let has_title = TITLED.iter().any(|name| terminal.starts_with(name));
        (has_title && io::stderr().is_terminal()).then(|| {
            Self(Mutex::new(Tally {
                hits: 0,
                runs: 0,
                next_showing: Instant::now() + FIRST_PAUSE,
                is_shown: false,
            }))
        })
    }

    pub fn add(&self, record: &Record) {
        let mut tally = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        tally.runs += u64::from(ran(record));
        tally.hits += u64::from(!ran(record));
        if Instant::now() >= tally.next_showing && is_in_foreground() {
            let save = if tally.is_shown { "" } else { SAVE_TITLE };
            let (hits, runs) = (counted(tally.hits, "hit"), count(tally.runs));
            send(&format!("{save}\x1b]2;odin: {hits}, {runs} run\x07"));
            (tally.next_showing, tally.is_shown) = (Instant::now() + PAUSE, true);
        }
    }

    pub fn finish(&self) {
        if self.0.try_lock().is_ok_and(|tally| tally.is_shown) {
            send(RESTORE_TITLE);
        }
    }
}

fn is_in_foreground() -> bool {
    rustix::termios::tcgetpgrp(io::stderr()) == Ok(rustix::process::getpgrp())
}

fn send(sequence: &str) {
    let _ = io::stderr().write_all(sequence.as_bytes());
}
