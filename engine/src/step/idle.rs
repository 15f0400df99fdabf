//! Variables that a toolchain reads, but that matter only to some of its runs.
//!
//! A key leaves them out. The judge ties a trace to them unless it sees that they had no effect.

use std::collections::BTreeMap;
use std::ffi::OsString;

use bstr::ByteSlice;

use super::library_path;
use super::rules::Known;
use super::toolchain::matches_any;
use super::trace::as_bytes;

/// More digits than this may be past the last time that a compiler accepts.
const MOST_DIGITS: usize = 11;

/// The variables that say what the time is.
pub(super) fn clock_variables(known: &Known) -> impl Iterator<Item = &[u8]> {
    let zones = &known.rules.zone_variables;
    let clock = known.toolchain.clock_variable.iter();
    clock
        .filter(|_| !zones.is_empty())
        .chain(zones)
        .map(as_bytes)
}

/// The variables of the `idle-settings`, some more than once.
pub(super) fn setting_variables(known: &Known) -> impl Iterator<Item = &[u8]> {
    let settings = known.rules.idle_settings.iter();
    settings.filter_map(|setting| as_bytes(setting).split_str("=").next())
}

/// Takes out those that a key need not have.
pub(super) fn leave_out(variables: &mut BTreeMap<OsString, OsString>, known: &Known) {
    let is_setting = |name: &[u8]| setting_variables(known).any(|own| own == name);
    // One may override another, as `LC_ALL` does `LANG`, so they go or stay together.
    let are_idle = variables.iter().all(|(name, value)| {
        let setting = || [as_bytes(name), b"=", as_bytes(value)].concat();
        !is_setting(as_bytes(name)) || matches_any(&known.rules.idle_settings, &setting())
    });
    variables.retain(|name, value| {
        let value = as_bytes(value);
        // A compiler may reject a bad time even if it has no use for a good one.
        let is_bad_time = known.toolchain.clock_variable.as_ref() == Some(name)
            && !((1..=MOST_DIGITS).contains(&value.len()) && value.iter().all(u8::is_ascii_digit));
        let name = as_bytes(name);
        let is_idle = are_idle && is_setting(name)
            || clock_variables(known).any(|own| own == name) && !is_bad_time
            || name == library_path::VARIABLE.as_bytes() && library_path::is_literal(value);
        !is_idle
    });
}
