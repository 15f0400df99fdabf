//! The table of settings. Loading, `odin --config` and the man page all work from it.

use std::ffi::OsStr;

use bstr::ByteSlice;

use super::{Settings, remote, value, whole};
use crate::audit::Acceptance;

pub(crate) struct Definition {
    /// Its name in a settings file.
    pub key: &'static str,
    pub variable: &'static str,
    pub form: Form,
    pub scope: Scope,
    /// What holds when it is not set, for people to read.
    pub default: &'static str,
    pub about: &'static str,
    /// Stores a value, or says what is wrong with it.
    pub(super) apply: fn(&mut Settings, &OsStr) -> Result<(), String>,
}

/// What a settings file and `odin --config` must know about a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Plain,
    /// In the file, it may start with `~/`, or from the file's own directory.
    Path,
    /// Paths, separated by colons. In the file, it may be an array of them.
    Paths,
    /// In the file, it may be an array, or a table whose entries count as `name=value`. They are
    /// joined with this separator.
    List(&'static str),
    /// Like a list, but never shown.
    Secret(&'static str),
    /// It may hold a password, which is never shown.
    Url,
}

impl Definition {
    /// Whether a settings file may hold a secret under this key.
    pub(crate) fn may_be_secret_in(&self, file: &[u8]) -> bool {
        let has_login = |line: &[u8]| line.contains_str("://") && line.contains(&b'@');
        match self.form {
            Form::Secret(_) => file.contains_str(self.key),
            Form::Url => file.lines().any(has_login),
            _ => false,
        }
    }
}

/// Which projects' `odin.toml` may hold a setting. The user's and the system's file may hold any.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Anywhere,
    /// It names a server, a credential, a place to write or a command, or it relaxes a check.
    AllowedProject,
    /// A switch that any project may turn on, and only an allowed one off.
    Safeguard,
    OutsideProjects,
}

pub(crate) const LOG_VARIABLE: &str = "ODINLOG";
pub(super) const DEFAULT_MAX_SIZE: u64 = 10 << 30;

pub(super) const CACHE: &Definition = &LOCAL[0];
pub(super) const ALLOWED_PROJECTS: &Definition = &LOCAL[1];

const LOCAL: &[Definition] = &[
    Definition {
        key: "cache",
        variable: "ODIN",
        form: Form::Path,
        scope: Scope::AllowedProject,
        default: "~/.ODIN",
        about: "The cache directory.",
        apply: |settings, text| value::path(text).map(|path| settings.cache_directory = Some(path)),
    },
    Definition {
        key: "allowed_projects",
        variable: "ODINALLOWEDPROJECTS",
        form: Form::Paths,
        scope: Scope::OutsideProjects,
        default: "",
        about: "The folders whose odin.toml may name servers, credentials, paths and commands, separated by colons. DIR/* stands for all below DIR.",
        apply: |settings, text| value::paths(text).map(|paths| settings.allowed_projects = paths),
    },
    Definition {
        key: "max_size",
        variable: "ODINMAXSIZE",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "10G",
        about: "The cache's size limit: 500M, 20G, or a bare number of kilobytes.",
        apply: |settings, text| value::size(text).map(|size| settings.max_size = size),
    },
    Definition {
        key: "check",
        variable: "ODINCHECK",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "false",
        about: "On a hit, run the tool as well, and fail if the results differ.",
        apply: |settings, text| value::switch(text).map(|on| settings.check = on),
    },
    Definition {
        key: "disable",
        variable: "ODINDISABLE",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "false",
        about: "Pass compiler calls straight to the real compiler.",
        apply: |settings, text| value::switch(text).map(|on| settings.disabled = on),
    },
    Definition {
        key: "read_only",
        variable: "ODINREADONLY",
        form: Form::Plain,
        scope: Scope::Safeguard,
        default: "false",
        about: "Take results from the local and the shared cache, and store none.",
        apply: |settings, text| value::switch(text).map(|on| settings.read_only = on),
    },
    Definition {
        key: "recache",
        variable: "ODINRECACHE",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "false",
        about: "Take no result from any cache: run every step, and store it anew.",
        apply: |settings, text| value::switch(text).map(|on| settings.recache = on),
    },
    Definition {
        key: "log",
        variable: LOG_VARIABLE,
        form: Form::Path,
        scope: Scope::AllowedProject,
        default: "",
        about: "A file that gets a line for each step.",
        apply: |settings, text| value::path(text).map(|path| settings.log = Some(path)),
    },
    Definition {
        key: "base_dir",
        variable: "ODINBASEDIR",
        form: Form::Paths,
        scope: Scope::Anywhere,
        default: "",
        about: "Folders that hold checkouts, separated by colons. A compiler's paths below them are made relative, so that checkouts share results.",
        apply: |settings, text| value::paths(text).map(|paths| settings.base_directories = paths),
    },
    Definition {
        key: "packages",
        variable: "ODINPROJECTPKGS",
        form: Form::Paths,
        // They can do no more than the Odinfile beside them, and the links never load them.
        scope: Scope::Anywhere,
        default: "",
        about: "A project's own tool packages and libraries of them, separated by colons. They come before those of ODINPATH, and need no installing.",
        apply: |settings, text| value::paths(text).map(|paths| settings.packages = paths),
    },
    Definition {
        key: "audit_accept",
        variable: "ODINAUDITACCEPT",
        form: Form::List("\n"),
        scope: Scope::Anywhere,
        default: "",
        about: "Known findings of --audit, one a line, as KIND TARGET FILE. In each word, * stands for any text.",
        apply: |settings, text| {
            Acceptance::parse_lines(value::text(text)?).map(|list| settings.audit_accept = list)
        },
    },
    Definition {
        key: "audit_fail",
        variable: "ODINAUDITFAIL",
        form: Form::Plain,
        scope: Scope::Anywhere,
        default: "false",
        about: "Fail a build in which --audit finds something that is not accepted.",
        apply: |settings, text| value::switch(text).map(|on| settings.audit_fail = on),
    },
];

pub(crate) fn definitions() -> impl Iterator<Item = &'static Definition> {
    LOCAL
        .iter()
        .chain(whole::DEFINITIONS)
        .chain(remote::DEFINITIONS)
}
