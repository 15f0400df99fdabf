//! The table of settings. Loading, `odin --config` and the man page all work from it.

use std::ffi::OsStr;

use super::{Settings, remote, value};

pub(crate) struct Definition {
    /// Its name in `config.toml`.
    pub key: &'static str,
    pub variable: &'static str,
    pub form: Form,
    /// What holds when it is not set, for people to read.
    pub default: &'static str,
    pub about: &'static str,
    /// Stores a value, or says what is wrong with it.
    pub(super) apply: fn(&mut Settings, &OsStr) -> Result<(), String>,
}

/// What `config.toml` and `odin --config` must know about a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Plain,
    /// In the file, it may start with `~/`, or from the file's own directory.
    Path,
    /// In the file, it may be an array, whose elements are joined with this separator.
    List(&'static str),
    /// Like a list, but never shown.
    Secret(&'static str),
}

pub(super) const DEFAULT_MAX_SIZE: u64 = 10 << 30;

pub(super) const CACHE: &Definition = &LOCAL[0];

const LOCAL: &[Definition] = &[
    Definition {
        key: "cache",
        variable: "ODIN",
        form: Form::Path,
        default: "~/.ODIN",
        about: "The cache directory.",
        apply: |settings, text| value::path(text).map(|path| settings.cache_directory = Some(path)),
    },
    Definition {
        key: "max_size",
        variable: "ODINMAXSIZE",
        form: Form::Plain,
        default: "10G",
        about: "The cache's size limit: 500M, 20G, or a bare number of kilobytes.",
        apply: |settings, text| value::size(text).map(|size| settings.max_size = size),
    },
    Definition {
        key: "check",
        variable: "ODINCHECK",
        form: Form::Plain,
        default: "false",
        about: "On a hit, run the tool as well, and fail if the results differ.",
        apply: |settings, text| value::switch(text).map(|on| settings.check = on),
    },
    Definition {
        key: "disable",
        variable: "ODINDISABLE",
        form: Form::Plain,
        default: "false",
        about: "Pass compiler calls straight to the real compiler.",
        apply: |settings, text| value::switch(text).map(|on| settings.disabled = on),
    },
];

pub(crate) fn definitions() -> impl Iterator<Item = &'static Definition> {
    LOCAL.iter().chain(remote::DEFINITIONS)
}
