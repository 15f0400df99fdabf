//! A way in to the settings' parsers, for `tests/fuzz`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use odin_engine::text::{Diagnostic, Source};

use super::{Layer, Settings, definitions, file};

/// The faults of a text as `config.toml`. It is also tried as the value of each variable.
pub fn settings(source: &Source) -> Vec<Diagnostic> {
    let mut settings = Settings::default();
    for definition in definitions() {
        let _ = (definition.apply)(&mut settings, OsStr::from_bytes(source.text()));
    }
    settings.home = Some("/home/user".into());
    let fault = file::apply(Path::new("config.toml"), source, Layer::User, &mut settings).err();
    settings.faults.into_iter().chain(fault).collect()
}
