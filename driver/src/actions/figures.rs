//! Counts, sizes and times, as people like to read them.

use std::time::{Duration, SystemTime};

pub(super) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A count with its noun, which must have a regular plural.
pub(super) fn counted(number: u64, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with('s') || noun.ends_with("sh") => "es",
        _ => "s",
    };
    format!("{} {noun}{ending}", count(number))
}

pub(super) fn size(bytes: u64) -> String {
    let units = ["KiB", "MiB", "GiB", "TiB"];
    match (bytes.checked_ilog(1024).unwrap_or(0) as usize).min(units.len()) {
        0 => format!("{bytes} B"),
        power => format!(
            "{:.1} {}",
            bytes as f64 / 1024_f64.powi(power as i32),
            units[power - 1]
        ),
    }
}

pub(super) fn duration(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{} ms", time.as_millis()),
        1..60 => format!("{:.1} s", time.as_secs_f64()),
        seconds @ 60..3600 => format!("{} min {} s", seconds / 60, seconds % 60),
        seconds => format!("{} h {} min", count(seconds / 3600), seconds / 60 % 60),
    }
}

pub(super) fn ago(moment: SystemTime) -> String {
    let (number, unit) = match moment.elapsed().unwrap_or_default().as_secs() {
        0..5 => return "just now".into(),
        seconds @ 5..120 => (seconds, "second"),
        seconds @ 120..7200 => (seconds / 60, "minute"),
        seconds @ 7200..172_800 => (seconds / 3600, "hour"),
        seconds => (seconds / 86_400, "day"),
    };
    format!("{} ago", counted(number, unit))
}

/// Rounded down, so that only the whole is 100.
pub(super) fn percent(part: u64, whole: u64) -> u64 {
    (u128::from(part) * 100)
        .checked_div(whole.into())
        .map_or(0, |percent| percent as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_take_the_unit_that_suits_them() {
        assert_eq!(
            [0, 1023, 1536, 10 << 30].map(size),
            ["0 B", "1023 B", "1.5 KiB", "10.0 GiB"]
        );
        let times = [7, 1500, 61_000, 3_720_000].map(Duration::from_millis);
        assert_eq!(
            times.map(duration),
            ["7 ms", "1.5 s", "1 min 1 s", "1 h 2 min"]
        );
        assert_eq!(
            [counted(1, "miss"), counted(1200, "miss")],
            ["1 miss", "1,200 misses"]
        );
        assert_eq!([percent(999, 1000), percent(0, 0)], [99, 0]);
    }
}
