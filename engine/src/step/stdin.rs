//! Makes a file of the source that a probe pipes to a compiler, so that it can be an input.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::FileType;
use rustix::stdio::stdin;
use tempfile::NamedTempFile;

use super::check::is_null_device;
use super::cutoff::selects;
use super::rules::Known;
use super::trace::as_bytes;
use super::{Place, Stdin, Step, outline};

/// A pipe with this much in it may be full, and its writer waiting.
const FULL_PIPE: u64 = 4 << 10;
const POLLS: usize = 50;
const POLL_TIME: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 10_000_000,
};

/// The step with a copy of all of our standard input, if it is to read that and all has come.
///
/// The copy lasts as long as the file that is given with it.
pub(super) fn capture(step: &Step, known: &Known) -> io::Result<Option<(Step, NamedTempFile)>> {
    if !matches!(step.stdin, Stdin::Inherit)
        || outline::is_reporting()
        || !is_asked_for(step, known)
        || !is_complete()
    {
        return Ok(None);
    }
    let Ok(mut copy) = tempfile::Builder::new().prefix("odin").tempfile() else {
        return Ok(None);
    };
    io::copy(
        &mut File::from(stdin().as_fd().try_clone_to_owned()?),
        &mut copy,
    )?;
    copy.flush()?;
    let path = step.directory.join(copy.path());
    let mut step = step.clone();
    step.inputs.push(path.clone());
    step.places.push(Place::Scratch(path.clone()));
    step.stdin = Stdin::File(path);
    Ok(Some((step, copy)))
}

/// Each word is judged with the one before it, since `-o -` reads nothing.
fn is_asked_for(step: &Step, known: &Known) -> bool {
    let words = step.words();
    let mut dashes = (0..words.len()).filter(|&index| words[index] == "-");
    dashes.any(|index| {
        let before = index
            .checked_sub(1)
            .map_or(&b""[..], |it| as_bytes(&words[it]));
        selects(&known.rules.stdin_arguments, &[before, b" -"].concat())
    })
}

/// Nothing is taken from a pipe until its writers are gone, so the tool can still have it whole.
fn is_complete() -> bool {
    let Ok(stat) = rustix::fs::fstat(stdin()) else {
        return false;
    };
    match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile => stat.st_size as u64 <= FULL_PIPE << 4,
        FileType::Fifo => {
            let has_room =
                |_: &usize| rustix::io::ioctl_fionread(stdin()).is_ok_and(|size| size < FULL_PIPE);
            has_hung_up() || (0..POLLS).take_while(has_room).any(|_| has_hung_up())
        }
        _ => is_null_device(&stat),
    }
}

fn has_hung_up() -> bool {
    let mut waits = [PollFd::from_borrowed_fd(stdin(), PollFlags::empty())];
    poll(&mut waits, Some(&POLL_TIME)).is_ok() && waits[0].revents().contains(PollFlags::HUP)
}
