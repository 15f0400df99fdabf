//! Reads a settings file: the system's, the user's or a project's.

use std::env;
use std::ffi::OsString;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;
use odin_engine::text::{Diagnostic, Source};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Form, Layer, Origin, Scope, Settings, definitions};

/// Far more than there are settings. A file of nonsense gets no more complaints than this.
const MOST_KEYS: usize = 50;
/// Parsed, TOML can take 250 times its size.
const MOST_BYTES: usize = 4 << 20;

/// Applies every sound value in the file, if there is one.
pub(super) fn read(path: &Path, layer: Layer, settings: &mut Settings) {
    if !path.is_file() {
        return;
    }
    settings.files.push(path.to_owned());
    let text = Source::read_at_most(path, path, MOST_BYTES);
    if let Err(fault) = text.and_then(|text| apply(path, &text, layer, settings)) {
        settings.faults.push(fault);
    }
}

pub(super) fn apply(
    path: &Path,
    source: &Source,
    layer: Layer,
    settings: &mut Settings,
) -> Result<(), Diagnostic> {
    let fault = |span: Range<usize>, cause: &str| fault(path, source, span, cause);
    let text = as_utf8(source.text());
    let table = DeTable::parse(&text)
        .map_err(|error| fault(error.span().unwrap_or_default(), error.message()))?;
    for (key, value) in table.get_ref().iter().take(MOST_KEYS) {
        let Some(definition) = definitions().find(|definition| definition.key == key.get_ref())
        else {
            let known = definitions().map(|definition| definition.key);
            let unknown = fault(
                key.span(),
                &format!("there is no setting {:?}", key.get_ref()),
            );
            settings
                .faults
                .push(unknown.suggest("", key.get_ref().as_bytes(), known));
            continue;
        };
        match (layer, definition.scope) {
            (Layer::Project { .. }, Scope::OutsideProjects) => {
                let cause = format!("a project cannot set `{}`", definition.key);
                settings.faults.push(fault(key.span(), &cause));
                continue;
            }
            (Layer::Project { allowed: false }, Scope::AllowedProject) => {
                settings.withheld.push(definition.key);
                continue;
            }
            (Layer::Project { allowed: false }, Scope::Safeguard)
                if value.get_ref().as_bool() != Some(true) =>
            {
                settings.withheld.push(definition.key);
                continue;
            }
            _ => {}
        }
        let line = line_at(source, key.span().start);
        let origin = Origin::File { layer, line };
        let text = match source.text()[value.span()].is_utf8() {
            true => text_of(
                value.get_ref(),
                definition.form,
                path,
                settings.home.as_deref(),
            ),
            false => Err("a value must be UTF-8".into()),
        };
        if let Err(cause) = text.and_then(|text| settings.choose(definition, text, origin)) {
            settings.faults.push(fault(value.span(), &cause));
        }
    }
    Ok(())
}

/// Puts `?` for each byte that is not UTF-8, so that a comment in Latin-1 spoils nothing.
pub(super) fn as_utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in <[u8]>::utf8_chunks(bytes) {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| '?'));
    }
    text
}

/// The faulty line is quoted, unless the file may hold a secret.
fn fault(path: &Path, source: &Source, span: Range<usize>, cause: &str) -> Diagnostic {
    if definitions().any(|definition| definition.may_be_secret_in(source.text())) {
        Diagnostic::new(format!(
            "{}:{}: {cause}",
            path.display(),
            line_at(source, span.start)
        ))
    } else {
        source.error(span, cause)
    }
}

fn line_at(source: &Source, offset: usize) -> usize {
    1 + source
        .text()
        .iter()
        .take(offset)
        .filter(|&&byte| byte == b'\n')
        .count()
}

/// The value as its variable would hold it.
fn text_of(
    value: &DeValue,
    form: Form,
    file: &Path,
    home: Option<&Path>,
) -> Result<OsString, String> {
    let paths = |texts: Vec<&str>| {
        let paths: Result<Vec<_>, _> = texts.iter().map(|text| path(text, file, home)).collect();
        env::join_paths(paths?).map_err(|_| "a path in this list cannot hold a colon".into())
    };
    match (value, form) {
        (DeValue::String(text), Form::Path) => path(text, file, home).map(Into::into),
        (DeValue::String(text), Form::Paths) => {
            paths(text.split(':').filter(|part| !part.is_empty()).collect())
        }
        (DeValue::Array(elements), Form::Paths) => paths(strings(elements)?),
        (DeValue::Array(elements), Form::List(separator) | Form::Secret(separator)) => {
            Ok(strings(elements)?.join(separator).into())
        }
        (DeValue::Table(table), Form::List(separator) | Form::Secret(separator)) => {
            let entries = table.keys().zip(strings(table.values())?);
            let entries = entries.map(|(name, value)| format!("{}={value}", name.get_ref()));
            Ok(Vec::from_iter(entries).join(separator).into())
        }
        (DeValue::String(text), _) => Ok(text.as_ref().into()),
        (DeValue::Boolean(on), Form::Plain) => Ok(on.to_string().into()),
        (DeValue::Integer(number), Form::Plain) => Ok(number.to_string().into()),
        (DeValue::Float(number), Form::Plain) => Ok(number.to_string().into()),
        _ => Err(format!("this setting takes no {}", value.type_str())),
    }
}

fn strings<'a, 'i: 'a>(
    values: impl IntoIterator<Item = &'a Spanned<DeValue<'i>>>,
) -> Result<Vec<&'a str>, String> {
    let texts = values.into_iter().map(|value| value.get_ref().as_str());
    texts
        .collect::<Option<_>>()
        .ok_or_else(|| "it may hold only strings".into())
}

fn path(text: &str, file: &Path, home: Option<&Path>) -> Result<PathBuf, String> {
    match (Path::new(text).strip_prefix("~"), home) {
        _ if text.is_empty() => Err("the path is empty".into()),
        (Ok(rest), Some(home)) => Ok(home.join(rest)),
        (Ok(_), None) => Err("`~` means nothing while $HOME is not set".into()),
        (Err(_), _) => Ok(file.with_file_name(text)),
    }
}
