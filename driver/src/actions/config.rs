//! `odin --config`: each setting's value and origin.

use std::os::unix::ffi::OsStrExt;

use anyhow::Result;

use super::style::{BOLD, DIM};
use super::wording::printable;
use crate::settings::{Definition, Form, Layer, Origin, SYSTEM_FILE, Settings, definitions};

pub(super) fn show(settings: &Settings) -> Result<()> {
    let rows: Vec<_> = definitions()
        .map(|definition| row(settings, definition))
        .collect();
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let (keys, variables, values) = (width(0), width(1), width(2).max("value".len()));
    outln!(
        "{BOLD}{:keys$}  {:variables$}  {:values$}  origin{BOLD:#}",
        "key",
        "variable",
        "value"
    )?;
    for [key, variable, value, origin] in &rows {
        outln!("{key:keys$}  {DIM}{variable:variables$}{DIM:#}  {value:values$}  {origin}")?;
    }
    outln!()?;
    for file in &settings.files {
        outln!("Keys are read from {}", file.display())?;
    }
    match &settings.user_file {
        Some(file) if !file.exists() => outln!(
            "Keys would be read from {}, which does not exist",
            file.display()
        ),
        _ => Ok(()),
    }
}

fn row(settings: &Settings, definition: &Definition) -> [String; 4] {
    let (text, origin) = settings.value_of(definition);
    let value = match definition.form {
        _ if text.is_empty() => "-".into(),
        Form::Secret(_) => "(hidden)".into(),
        Form::Url if text.as_bytes().contains(&b'@') => {
            String::from_iter(settings.remote.cache.iter().map(ToString::to_string))
        }
        _ => printable(text.as_bytes()),
    };
    let origin = match origin {
        Origin::Default => "default".into(),
        Origin::File { layer, line } => match layer {
            Layer::System => format!("{SYSTEM_FILE}:{line}"),
            Layer::User => format!("config.toml:{line}"),
            Layer::Project { .. } => format!("odin.toml:{line}"),
        },
        Origin::Environment => "environment".into(),
        Origin::CommandLine => "command line".into(),
    };
    [
        definition.key.into(),
        definition.variable.into(),
        value,
        origin,
    ]
}
