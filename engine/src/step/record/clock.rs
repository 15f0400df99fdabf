//! Notices a result that depends on the time of day.
//!
//! Reading the clock takes no system call, but spelling the time out does: the C library opens the
//! time zone's file. That is surer than looking for macros' names, which token pasting can hide and
//! a comment can mention. Only with `TZ` set might no file be opened, so then outputs are searched.

use std::ops::RangeInclusive;
use std::time::SystemTime;

use bstr::{BString, ByteSlice};

use super::Recorder;
use crate::step::search::{Needles, Seeker};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;
use crate::step::{Kind, Output, Refusal, Step, Toolchain, Transcript, environment};

const DAY: u64 = 86_400;
/// Every time zone is a whole number of these away from the others.
const QUARTER_HOUR: u64 = 900;

/// Where the C library looks for the time zone's file, besides the usual places.
pub(super) struct TimeZones(Vec<BString>);

impl TimeZones {
    pub fn of(step: &Step) -> Self {
        let place = |name| {
            let value = environment::variable(step, name)?;
            let path = as_bytes(&value).trim_start_with(|c| c == ':');
            path.starts_with(b"/").then(|| path.into())
        };
        Self(["TZ", "TZDIR"].into_iter().filter_map(place).collect())
    }

    pub fn include(&self, path: &[u8]) -> bool {
        path == b"/etc/localtime"
            || path.contains_str("/zoneinfo/")
            || self.0.iter().any(|place| path.starts_with(place))
    }
}

impl Recorder<'_> {
    pub(super) fn check_clock(
        &self,
        outputs: &[Output],
        transcript: &Transcript,
    ) -> Result<(), Refusal> {
        // A document's date is that of its making, whichever programs made it.
        let is_all_dated = |known: &Toolchain| known.dated_outputs == ["*"];
        if self.step.toolchain().is_some_and(is_all_dated) {
            return Ok(());
        }
        let dated = |output: &&Output| {
            self.vouched
                .is_some_and(|known| matches_any(&known.dated_outputs, as_bytes(&output.path)))
        };
        if self.read_time_zone
            && !self.clock_is_fixed()
            && !(outputs.iter().any(|output| dated(&output)) && self.no_source_asks_the_time())
        {
            return Err(Refusal::Clock);
        }
        // A link only copies the dates in its objects.
        if self.step.kind == Kind::Link
            || !self.read_time_zone
                && !self.ran_elsewhere
                && environment::variable(self.step, "TZ").is_none()
        {
            return Ok(());
        }
        let mut now = Now::between(self.started, SystemTime::now());
        let searched = outputs
            .iter()
            .filter(|output| !dated(output))
            .try_for_each(|output| now.look_in_file(&output.path));
        if searched
            .and_then(|()| now.look_in_transcript(transcript))
            .is_err()
            || now.is_found()
        {
            return Err(Refusal::Clock);
        }
        Ok(())
    }

    /// Whether the toolchain takes the time from a variable. Files' own times may still be used.
    pub(super) fn clock_is_fixed(&self) -> bool {
        let name = self.vouched.and_then(|known| known.clock_variable.as_ref());
        name.and_then(|name| environment::variable(self.step, name))
            .is_some_and(|value| !value.is_empty())
    }

    fn no_source_asks_the_time(&self) -> bool {
        let mut words = Needles::any_of(
            self.vouched
                .iter()
                .flat_map(|known| &known.clock_words)
                .map(as_bytes),
        );
        self.look_in_inputs(&mut words).is_ok() && !words.any_found()
    }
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
