//! What a description says of a program that passes its call on to a compiler.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use bstr::BString;

#[derive(Debug)]
pub struct Wrapper {
    pub(super) query: BString,
    pub(super) variables: Vec<BString>,
}

impl Wrapper {
    /// The argument that makes it print its command, and run nothing.
    pub fn query(&self) -> &OsStr {
        OsStr::from_bytes(&self.query)
    }

    /// The environment variables, any of which may name its compiler.
    pub fn variables(&self) -> impl Iterator<Item = &OsStr> {
        self.variables.iter().map(|name| OsStr::from_bytes(name))
    }
}
