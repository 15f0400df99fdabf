//! The variables that hold credentials for servers.
//!
//! What a tool prints is kept and shared, so it finds them empty. No key has them either.

use std::ffi::OsString;
use std::sync::OnceLock;

/// The variable that holds the tokens for servers. No tool sees it.
pub const HEADERS_VARIABLE: &str = "ODINREMOTEHEADERS";

/// Like the environment that it describes, it belongs to the whole process.
static OTHERS: OnceLock<Vec<&str>> = OnceLock::new();

/// Keeps these variables from tools as well. Only the first call counts.
pub fn withhold_variables(names: Vec<&'static str>) {
    OTHERS.get_or_init(|| names);
}

fn names() -> impl Iterator<Item = &'static str> {
    let others = OTHERS.get().into_iter().flatten().copied();
    others.chain([HEADERS_VARIABLE])
}

pub(in crate::step) fn is_credential(name: &[u8]) -> bool {
    names().any(|credential| credential.as_bytes() == name)
}

/// An empty value for each one that is set.
pub(in crate::step) fn blanks() -> impl Iterator<Item = (OsString, OsString)> {
    let set = names().filter(|name| std::env::var_os(name).is_some());
    set.map(|name| (name.into(), OsString::new()))
}
