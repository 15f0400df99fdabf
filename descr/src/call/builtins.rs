//! The builtins of a call description. `docs/compilers.md` says what each is for.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use bstr::{BString, ByteSlice};

use super::{Call, Derivation, Operand, Parameters, Wrapper};
use crate::{Command, Error, Host};

const USAGE: &[&str] = &[
    "parameter NAME [VALUE...]",
    "flags WORD...",
    "link NAME [VALUE...]",
    "library VALUE or FLAG",
    "source LANGUAGE FILE",
    "input FILE",
    "derive TYPE [SUFFIX]",
    "output FILE",
    "depends output|directory",
    "unsplit REASON...",
    "literal REASON...",
    "uncached REASON...",
    "unparsed REASON...",
    "ordered",
    "response",
    "path PATH WORD...",
    "prefix_map [START [WORD...]]",
    "toolchain FACT WORD...",
    "wrapper QUERY [VARIABLE...]",
];

impl Host for Call<'_> {
    fn run(&mut self, command: Command) -> Result<(), Error> {
        let words: Vec<&[u8]> = command.words.iter().map(|word| &**word).collect();
        match words[..] {
            [b"parameter", name, ref values @ ..] => add(&mut self.parameters, name, values),
            [b"flags", ref flags @ ..] => self.flags.extend(owned(flags)),
            [b"link", name, ref values @ ..] => add(&mut self.link_parameters, name, values),
            [b"library", _, b"or", flag] if self.operands.is_empty() => {
                add(&mut self.link_parameters, b"ld_flags", &[flag]);
            }
            [b"library", value, b"or", _] => self.operands.push(Operand::Library(value.into())),
            [b"source", language, file] => self.operands.push(Operand::Source {
                language: language.into(),
                file: file.into(),
            }),
            [b"input", file] => self.operands.push(Operand::Input(file.into())),
            [b"derive", ty, ref suffix @ ..] if suffix.len() <= 1 => {
                let suffix = owned(suffix).next();
                self.derivation = Some(Derivation {
                    ty: ty.into(),
                    suffix,
                });
            }
            [b"output", ref files @ ..] => self.outputs.extend(owned(files)),
            [b"depends", b"output"] => self.output_matters = true,
            [b"depends", b"directory"] => self.directory_matters = true,
            [b"unsplit", ref reason @ ..] => keep_first(&mut self.unsplit, reason),
            [b"literal", ref reason @ ..] => {
                keep_first(&mut self.literal, reason);
                self.literal_names_output = true;
            }
            [b"unparsed", ref reason @ ..] => keep_first(&mut self.literal, reason),
            [b"ordered"] => self.is_ordered = true,
            [b"response"] => self.has_response_file = true,
            [b"path", path, ref option @ ..] if !option.is_empty() => {
                let absolute = path.starts_with(b"/");
                let named = absolute.then(|| (owned(option).collect(), path.into()));
                self.paths.absolute.extend(named);
            }
            [b"prefix_map", ref words @ ..] => self.paths.prefix_map = owned(words).collect(),
            [b"toolchain", fact, ref words @ ..] if !words.is_empty() => {
                let words = words.iter().map(|word| OsStr::from_bytes(word).to_owned());
                self.facts.add(fact, words.collect())?;
            }
            [b"wrapper", query, ref variables @ ..] => {
                self.wrapper = Some(Wrapper {
                    query: query.into(),
                    variables: owned(variables).collect(),
                });
            }
            [b"uncached", ref reason @ ..] => keep_first(&mut self.uncached, reason),
            _ => return Err(misuse(words.first().copied().unwrap_or_default()).into()),
        }
        Ok(())
    }
}

fn owned<'a>(words: &'a [&[u8]]) -> impl Iterator<Item = BString> + 'a {
    words.iter().map(|&word| word.into())
}

fn add(parameters: &mut Parameters, name: &[u8], values: &[&[u8]]) {
    parameters
        .entry(name.into())
        .or_default()
        .extend(owned(values));
}

fn keep_first(reason: &mut Option<String>, words: &[&[u8]]) {
    reason.get_or_insert_with(|| bstr::join(" ", words).to_str_lossy().into_owned());
}

fn misuse(name: &[u8]) -> String {
    let is_its_usage = |usage: &&&str| usage.as_bytes().split_str(" ").next() == Some(name);
    match USAGE.iter().find(is_its_usage) {
        Some(usage) => format!("usage: {usage}"),
        None => format!(
            "`{}` is no builtin, and a call description runs no programs",
            name.as_bstr()
        ),
    }
}
