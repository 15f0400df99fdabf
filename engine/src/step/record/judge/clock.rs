//! Notices a result that depends on the time of day.
//!
//! Reading the clock takes no system call, but spelling the time out does: the C library opens the
//! time zone's file. That is surer than looking for macros' names, which token pasting can hide and
//! a comment can mention. Only with `TZ` set might no file be opened, so then outputs are searched.

use std::ops::RangeInclusive;
use std::time::SystemTime;

use bstr::ByteSlice;

use super::idle::is_plain_output;
use super::names::look_in_sources;
use super::view::Entry;
use super::{Case, Run, Surroundings};
use crate::step::record::log::ProcessId;
use crate::step::rules::{Known, Rule};
use crate::step::search::{Needles, Seeker};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;

const DAY: u64 = 86_400;
/// Every time zone is a whole number of these away from the others.
const QUARTER_HOUR: u64 = 900;

pub(super) fn is_time_zone(path: &[u8], surroundings: &Surroundings) -> bool {
    let is_below = |name| {
        let value = surroundings.variable(name).map_or(&b""[..], as_bytes);
        let place = value.trim_start_with(|letter| letter == ':');
        place.starts_with(b"/") && path.starts_with(place)
    };
    path == b"/etc/localtime"
        || path.contains_str("/zoneinfo/")
        || is_below("TZ")
        || is_below("TZDIR")
}

/// Whether the result may be another at another time.
pub(super) fn was_used(run: &Run<'_>, case: &Case<'_>) -> bool {
    let policy = case.policy;
    // A document's date is that of its making, whichever programs made it.
    let is_all_dated = |known: &Known| known.toolchain.dated_outputs == ["*"];
    if policy.apply(Rule::DatedOutputs, policy.own.is_some_and(is_all_dated)) {
        return false;
    }
    let known = policy.own.filter(|_| policy.covers(Rule::DatedOutputs));
    let is_dated = |file: &Entry| {
        known.is_some_and(|known| matches_any(&known.toolchain.dated_outputs, as_bytes(&file.path)))
    };
    let formatted = !run.conduct.clock_readers.is_empty();
    if formatted && !is_fixed(run, case) && !is_unasked(run, case) {
        let is_for_dating = run.written_files().any(is_dated)
            && known.is_some_and(|known| !asks_the_time(run, case, known));
        if !policy.apply(Rule::DatedOutputs, is_for_dating) {
            return true;
        }
    }
    let zone = case.surroundings.variable("TZ");
    // With this zone the C library opens no file, so even a file's time is formatted unseen.
    if run.compiles && zone.is_some_and(|zone| zone == ":") {
        return true;
    }
    // A link only copies the dates in its objects.
    let may_be_unseen = run.ending.ran_elsewhere || zone.is_some();
    if !run.compiles || !formatted && !may_be_unseen {
        return false;
    }
    let mut now = Now::between(run.ending.started, run.ending.ended);
    let mut undated = run.written_files().filter(|file| !is_dated(file));
    let searched = undated
        .try_for_each(|file| now.look_in(case.evidence.open(&file.path)?))
        .and_then(|()| now.look_in_transcript(run.ending.transcript));
    searched.is_err() || now.is_found()
}

/// Whether the time was formatted only by programs that always do so, and for no use.
fn is_unasked(run: &Run<'_>, case: &Case<'_>) -> bool {
    let is_unasked = |&process: &ProcessId| {
        case.policy
            .grantor(process, Rule::EagerClock)
            .is_some_and(|known| {
                let mut outputs = run.written_files();
                case.policy.grantor(process, Rule::NoSources).is_some()
                    || outputs.all(|file| is_plain_output(file, case, known))
                        && !asks_the_time(run, case, known)
            })
    };
    let is_unasked = run.conduct.clock_readers.iter().all(is_unasked);
    case.policy.apply(Rule::EagerClock, is_unasked)
}

/// Whether each process that formatted a time took it from a variable. A version that lacks the
/// variable's name cannot have.
pub(super) fn is_fixed(run: &Run<'_>, case: &Case<'_>) -> bool {
    let obeys = |&process: &ProcessId| {
        let known = case.policy.grantor(process, Rule::FixedClock);
        let name = known.and_then(|known| known.toolchain.clock_variable.as_ref());
        name.is_some_and(|name| {
            let program = &run.log.processes[process.0].program;
            (case.surroundings.variable(name)).is_some_and(|value| !value.is_empty())
                && case.evidence.contains(program, as_bytes(name))
        })
    };
    let is_fixed = run.conduct.clock_readers.iter().all(obeys);
    case.policy.apply(Rule::FixedClock, is_fixed)
}

pub(super) fn asks_the_time(run: &Run<'_>, case: &Case<'_>, known: &Known) -> bool {
    let mut words = Needles::any_of(known.toolchain.clock_words.iter().map(as_bytes));
    (case.step.words().iter().chain(&run.hidden.words)).for_each(|word| words.look(as_bytes(word)));
    look_in_sources(run.view.inputs(), &mut words, case).is_err() || words.any_found()
}

/// Seeks the date as `Dec  1 2026` and the time as `07:13:56`, in any time zone.
struct Now {
    seconds: RangeInclusive<u64>,
    dates: Needles<()>,
    time_found: bool,
}

impl Now {
    fn between(start: SystemTime, end: SystemTime) -> Self {
        let second = |time: SystemTime| {
            time.duration_since(SystemTime::UNIX_EPOCH)
                .map_or(0, |since| since.as_secs())
        };
        // A tool's clock may be the coarse one, which lags.
        let (start, end) = (second(start).saturating_sub(1), second(end));
        let days = (start / DAY).saturating_sub(1)..=end / DAY + 1;
        Self {
            seconds: start..=end,
            dates: Needles::any_of(days.map(date)),
            time_found: false,
        }
    }

    fn is_found(&self) -> bool {
        self.time_found || self.dates.any_found()
    }

    fn is_now(&self, text: &[u8]) -> bool {
        let [h1, h2, b':', m1, m2, b':', s1, s2] = *text else {
            return false;
        };
        if ![h1, h2, m1, m2, s1, s2].iter().all(u8::is_ascii_digit) {
            return false;
        }
        let number = |tens: u8, units: u8| u64::from((tens - b'0') * 10 + (units - b'0'));
        let offset = (number(m1, m2) * 60 + number(s1, s2)) % QUARTER_HOUR;
        self.seconds
            .clone()
            .take(QUARTER_HOUR as usize)
            .any(|second| second % QUARTER_HOUR == offset)
    }
}

impl Seeker for Now {
    fn look(&mut self, window: &[u8]) {
        self.dates.look(window);
        let mut candidates = window
            .find_iter(":")
            .filter_map(|colon| window.get(colon.checked_sub(2)?..colon + 6));
        self.time_found = self.time_found || candidates.any(|text| self.is_now(text));
    }
}

/// The date that many days after the start of 1970.
fn date(mut days: u64) -> String {
    const MONTHS: [&str; 12] = [
        "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
    ];
    let (mut year, mut month) = (1970_u32, 0);
    loop {
        let leap =
            year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
        let length = [
            31,
            28 + u64::from(leap),
            31,
            30,
            31,
            30,
            31,
            31,
            30,
            31,
            30,
            31,
        ][month];
        if days < length {
            return format!("{} {:2} {year}", MONTHS[month], days + 1);
        }
        days -= length;
        (year, month) = (year + u32::from(month == 11), (month + 1) % 12);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn the_present_is_found_in_any_zone() {
        // 2001-09-09 01:46:40 UTC.
        let moment = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
        for (text, expected) in [
            ("at 01:46:40.", true),
            ("07:31:40", true),
            ("01:46:45", false),
            ("Sep  8 2001", true),
            ("Sep 12 2001", false),
        ] {
            let mut now = Now::between(moment, moment);
            now.look(text.as_bytes());
            assert_eq!(now.is_found(), expected, "{text}");
        }
    }
}
