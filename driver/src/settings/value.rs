//! The forms that a setting's value takes.

use std::env;
use std::ffi::OsStr;
use std::path::{self, PathBuf};

use winnow::ascii::{alpha0, digit0, space0};
use winnow::combinator::opt;
use winnow::error::EmptyError;
use winnow::prelude::*;

pub(super) fn text(value: &OsStr) -> Result<&str, String> {
    value
        .to_str()
        .map(str::trim)
        .ok_or_else(|| "the value is not UTF-8".into())
}

pub(super) fn path(value: &OsStr) -> Result<PathBuf, String> {
    path::absolute(value).map_err(|error| format!("{value:?} is not a usable path: {error}"))
}

/// Paths that are separated by colons.
pub(super) fn paths(value: &OsStr) -> Result<Vec<PathBuf>, String> {
    env::split_paths(value)
        .filter(|part| !part.as_os_str().is_empty())
        .map(|part| path(part.as_os_str()))
        .collect()
}

pub(super) fn switch(value: &OsStr) -> Result<bool, String> {
    match text(value)?.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(format!(
            "{value:?} is neither on nor off; write 1 or 0, true or false"
        )),
    }
}

/// A number of bytes. Units are powers of 1024, and a bare number counts kilobytes.
pub(crate) fn size(value: &OsStr) -> Result<u64, String> {
    let number = (digit0::<_, EmptyError>, opt(('.', digit0)))
        .take()
        .parse_to::<f64>();
    (number, space0, alpha0.verify_map(unit))
        .map(|(number, _, unit)| (number * unit as f64) as u64)
        .parse(text(value)?)
        .map_err(|_| format!("{value:?} is not a size; write 500M, 20G, or a number of kilobytes"))
}

fn unit(name: &str) -> Option<u64> {
    match name.to_ascii_lowercase().as_str() {
        "" | "k" | "kb" | "ki" | "kib" => Some(1 << 10),
        "m" | "mb" | "mi" | "mib" => Some(1 << 20),
        "g" | "gb" | "gi" | "gib" => Some(1 << 30),
        "t" | "tb" | "ti" | "tib" => Some(1 << 40),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_units_and_default_to_kilobytes() {
        let size = |text| size(OsStr::new(text)).ok();
        assert_eq!(size("500M"), Some(500 << 20));
        assert_eq!(size(" 1.5 GiB "), Some(3 << 29));
        assert_eq!(size("64"), Some(64 << 10));
        assert_eq!(size("99999999999999999999T"), Some(u64::MAX));
        for bad in ["", "G", "-1G", "1,5G", "10 bananas", "1e9", "nan"] {
            assert_eq!(size(bad), None, "{bad}");
        }
    }
}
