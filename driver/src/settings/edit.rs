//! Changes one key in the text of a settings file, and leaves every other byte as it is.

use std::ffi::OsStr;
use std::ops::Range;

use odin_engine::text::Diagnostic;
use toml::de::DeTable;

use super::{Definition, Form, Settings, definitions, file, value};

/// A key, and its new value as TOML. With none, the key is removed.
pub(crate) struct Change {
    pub definition: &'static Definition,
    value: Option<String>,
}

impl Change {
    /// Reads `KEY=VALUE`, where the value is written as its variable would hold it.
    pub fn parse(assignment: &OsStr) -> Result<Self, Diagnostic> {
        let (key, text) = value::text(assignment)
            .map_err(Diagnostic::new)?
            .split_once('=')
            .ok_or_else(|| Diagnostic::new("write KEY=VALUE, or KEY= to remove a key"))?;
        let (key, text) = (key.trim(), text.trim());
        let definition = definitions()
            .find(|definition| definition.key == key)
            .ok_or_else(|| {
                let known = definitions().map(|definition| definition.key);
                Diagnostic::new(format!("there is no setting {key:?}")).suggest(
                    "",
                    key.as_bytes(),
                    known,
                )
            })?;
        Self::new(definition, text).map_err(|cause| Diagnostic::new(format!("{key}: {cause}")))
    }

    pub(super) fn new(definition: &'static Definition, text: &str) -> Result<Self, String> {
        let value = if text.is_empty() {
            None
        } else {
            (definition.apply)(&mut Settings::default(), text.as_ref())?;
            Some(as_toml(text, definition.form)?)
        };
        Ok(Self { definition, value })
    }

    /// The file's new text, or why it cannot be changed safely.
    pub fn apply(&self, bytes: &[u8]) -> Result<Vec<u8>, String> {
        let (key, text) = (self.definition.key, &*file::as_utf8(bytes));
        let table = DeTable::parse(text).map_err(|error| {
            let before = &text.as_bytes()[..error.span().unwrap_or_default().start];
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            format!("line {line}: {}", error.message())
        })?;
        let entries = table.get_ref();
        let old = entries.iter().find(|(name, _)| name.get_ref() == key);
        let (place, new) = match (old, &self.value) {
            (None, None) => return Ok(bytes.to_owned()),
            (None, Some(value)) => {
                let headers = entries
                    .keys()
                    .map(|name| line_start(text, name.span().start))
                    .filter(|&line| text[line..].trim_start().starts_with('['));
                new_line(text, headers.min(), &format!("{key} = {value}"))
            }
            (Some((name, _)), _) if !text[name.span().end..].trim_start().starts_with('=') => {
                return Err(format!("`{key}` is a table there; change it by hand"));
            }
            (Some((_, old)), Some(value)) => (old.span(), value.clone()),
            (Some((name, old)), None) => (
                removal(text, name.span().start..old.span().end),
                String::new(),
            ),
        };
        Ok([&bytes[..place.start], new.as_bytes(), &bytes[place.end..]].concat())
    }
}

/// Relative paths are made absolute, since in the file they would start from its own folder.
fn as_toml(text: &str, form: Form) -> Result<String, String> {
    let path = |text: &str| match text == "~" || text.starts_with("~/") {
        true => Ok(quoted(text)),
        false => value::text(value::path(text.as_ref())?.as_os_str()).map(quoted),
    };
    let is_number = text.parse::<u32>().is_ok_and(|n| n.to_string() == text);
    match form {
        Form::Path => path(text),
        Form::Paths => {
            let paths = text.split(':').filter(|part| !part.is_empty()).map(path);
            Ok(format!(
                "[{}]",
                paths.collect::<Result<Vec<_>, _>>()?.join(", ")
            ))
        }
        Form::Plain if is_number || matches!(text, "true" | "false") => Ok(text.to_owned()),
        _ => Ok(quoted(text)),
    }
}

/// A JSON string is a TOML one, except that TOML takes no bare DEL.
fn quoted(text: &str) -> String {
    let json = serde_json::Value::from(text).to_string();
    json.replace('\x7f', "\\u007f")
}

/// A line goes at the end, or before the first table's header, below which it would join the table.
fn new_line(text: &str, header: Option<usize>, line: &str) -> (Range<usize>, String) {
    let end = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let at = header.unwrap_or(text.len());
    let before = if line_start(text, at) == at { "" } else { end };
    (at..at, format!("{before}{line}{end}"))
}

/// What goes with an entry: its line, unless that has a comment.
fn removal(text: &str, entry: Range<usize>) -> Range<usize> {
    let rest = text[entry.end..].trim_start_matches([' ', '\t', '\r']);
    let rest = rest.strip_prefix('\n').unwrap_or(rest);
    line_start(text, entry.start)..text.len() - rest.len()
}

fn line_start(text: &str, offset: usize) -> usize {
    let first = text.len() - text.trim_start_matches('\u{feff}').len();
    text[..offset].rfind('\n').map_or(first, |end| end + 1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn set(text: &str, assignment: &str) -> Result<String, String> {
        let change = Change::parse(assignment.as_ref()).unwrap();
        change
            .apply(text.as_bytes())
            .map(|bytes| String::from_utf8(bytes).unwrap())
    }

    #[test]
    fn only_the_entry_changes() {
        for (before, assignment, after) in [
            ("", "check=true", "check = true\n"),
            ("# a", "max_size=2G", "# a\nmax_size = \"2G\"\n"),
            ("# a\r\n", "check=1", "# a\r\ncheck = 1\r\n"),
            ("'check'=0 # b\n", "check=on", "'check'=\"on\" # b\n"),
            ("# a\n check = 0\n# c\n", "check=", "# a\n# c\n"),
            ("\u{feff}check = 0 # b\n", "check=", "\u{feff}# b\n"),
            ("# check = 0\n", "check=", "# check = 0\n"),
            (
                "build_hosts = [\n'LOCAL',\n]\n",
                "build_hosts=LOCAL",
                "build_hosts = \"LOCAL\"\n",
            ),
            (
                "[remote_platform]\na = 'b'\n",
                "check=1",
                "check = 1\n[remote_platform]\na = 'b'\n",
            ),
            (
                "",
                "allowed_projects=~/a:/b",
                "allowed_projects = [\"~/a\", \"/b\"]\n",
            ),
        ] {
            assert_eq!(set(before, assignment).as_deref(), Ok(after));
        }
    }

    #[test]
    fn what_cannot_be_changed_safely_is_refused() {
        for text in [
            "[remote_platform]\na = 'b'\n",
            "remote_platform.a = 'b'\n",
            "check = \n",
        ] {
            assert!(set(text, "remote_platform=c=d").is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_text_reads_back_the_same(path in r#"/[a"'\\\n\x01\x7f#é =]{0,8}z"#) {
            let text = set("", &format!("cache={path}")).unwrap();
            let table = DeTable::parse(&text).unwrap();
            let values = Vec::from_iter(table.get_ref().values().map(|it| it.get_ref().as_str()));
            prop_assert_eq!(values, [Some(&*path)]);
        }
    }
}
