//! Reads `config.toml`.

use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;

use bstr::ByteSlice;
use odin_engine::text::{Diagnostic, Source};
use toml::de::{DeTable, DeValue};

use super::{Form, Origin, Settings, definitions};

/// Far more than there are settings. A file of nonsense gets no more complaints than this.
const MOST_KEYS: usize = 50;

/// Applies every sound value in the file, if there is one.
pub(super) fn read(
    path: &Path,
    home: Option<&Path>,
    settings: &mut Settings,
) -> Result<(), Diagnostic> {
    if !path.is_file() {
        return Ok(());
    }
    apply(path, &Source::read(path)?, home, settings)
}

pub(super) fn apply(
    path: &Path,
    source: &Source,
    home: Option<&Path>,
    settings: &mut Settings,
) -> Result<(), Diagnostic> {
    let fault = |span: Range<usize>, cause: &str| fault(path, source, span, cause);
    let text = str::from_utf8(source.text()).map_err(|error| {
        fault(
            error.valid_up_to()..error.valid_up_to() + 1,
            "a TOML file must be UTF-8",
        )
    })?;
    let table = DeTable::parse(text)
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
        let origin = Origin::File {
            line: line_at(source, key.span().start),
        };
        let text = text_of(value.get_ref(), definition.form, path, home);
        if let Err(cause) = text.and_then(|text| settings.choose(definition, text, origin)) {
            settings.faults.push(fault(value.span(), &cause));
        }
    }
    Ok(())
}

/// The faulty line is quoted, unless the file may hold a secret.
fn fault(path: &Path, source: &Source, span: Range<usize>, cause: &str) -> Diagnostic {
    let mut secrets = definitions().filter(|definition| matches!(definition.form, Form::Secret(_)));
    if secrets.any(|secret| source.text().contains_str(secret.key)) {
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
    match (value, form) {
        (DeValue::String(path), Form::Path) => {
            match (Path::new(path.as_ref()).strip_prefix("~"), home) {
                _ if path.is_empty() => Err("the path is empty".into()),
                (Ok(rest), Some(home)) => Ok(home.join(rest).into()),
                (Ok(_), None) => Err("`~` means nothing while $HOME is not set".into()),
                (Err(_), _) => Ok(file.with_file_name(path.as_ref()).into()),
            }
        }
        (DeValue::Array(elements), Form::List(separator) | Form::Secret(separator)) => {
            let words: Option<Vec<_>> = elements
                .iter()
                .map(|word| word.get_ref().as_str())
                .collect();
            Ok(words
                .ok_or("the array may hold only strings")?
                .join(separator)
                .into())
        }
        (DeValue::String(text), _) => Ok(text.as_ref().into()),
        (DeValue::Boolean(on), Form::Plain) => Ok(on.to_string().into()),
        (DeValue::Integer(number), Form::Plain) => Ok(number.to_string().into()),
        (DeValue::Float(number), Form::Plain) => Ok(number.to_string().into()),
        _ => Err(format!("this setting takes no {}", value.type_str())),
    }
}
