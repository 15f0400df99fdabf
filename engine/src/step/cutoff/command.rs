//! Sorts the arguments of a compile by whether they reach the compiler proper.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use bstr::{BString, ByteSlice};

use super::fingerprint::Exposure;
use super::rules::{CutoffRules, selects};
use crate::step::toolchain::matches_any;
use crate::step::trace::as_bytes;

/// A compile of one source, all of whose arguments the package has allowed.
#[derive(Debug)]
pub(super) struct Command<'a> {
    rules: &'a CutoffRules,
    arguments: Vec<Argument<'a>>,
    pub source: &'a [u8],
}

/// An option with its value, a flag, or the source.
#[derive(Debug)]
struct Argument<'a> {
    role: Role,
    words: Vec<&'a [u8]>,
    /// The end of the last word.
    value: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    /// `-c`
    Compile,
    Source,
    Output,
    /// `-I`
    Search,
    /// `-D`
    Macro,
    /// `-ffile-prefix-map=`
    Map,
    /// `-MD`
    Depfile,
    /// `-MF`
    DepfileName,
    /// `-Wp,-MD,`
    DepfilePassed,
    /// `-MP`
    DepfileStyle,
    /// `-MT`
    Target,
    /// `-fdiagnostics-color`
    Message,
    /// `-frandom-seed=`, which matters only where paths do.
    Recorded,
    Other,
}

impl<'a> Command<'a> {
    pub fn parse(
        rules: &'a CutoffRules,
        mut words: impl Iterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let mut arguments = Vec::new();
        while let Some(word) = words.next() {
            arguments.push(Argument::parse(rules, word, &mut words)?);
        }
        let source = arguments.iter().find(|it| it.role == Role::Source)?.value;
        let command = Self {
            rules,
            arguments,
            source,
        };
        let count = |role| command.with(role).count();
        let depfiles = count(Role::Depfile) + count(Role::DepfilePassed);
        let details = count(Role::DepfileName) + count(Role::DepfileStyle) + count(Role::Target);
        let is_plain = count(Role::Compile) > 0
            && count(Role::Source) == 1
            && count(Role::Output) <= 1
            && (depfiles == 1 || depfiles + details == 0)
            && count(Role::DepfileName) + count(Role::DepfilePassed) <= 1;
        is_plain.then_some(command)
    }

    fn with(&self, role: Role) -> impl Iterator<Item = &Argument<'a>> {
        self.arguments.iter().filter(move |it| it.role == role)
    }

    pub fn output(&self) -> Option<&'a [u8]> {
        self.with(Role::Output).next().map(|it| it.value)
    }

    /// The words that the compiler proper acts on, in order.
    pub fn compiler_words(&self) -> impl Iterator<Item = &'a [u8]> {
        let kept = self
            .arguments
            .iter()
            .filter(|it| matches!(it.role, Role::Map | Role::Other));
        kept.flat_map(|it| it.words.iter().copied())
    }

    /// The words that it only records, beside the paths of files.
    pub fn recorded_words(&self) -> impl Iterator<Item = &'a [u8]> {
        self.with(Role::Recorded).map(|it| it.value)
    }

    pub fn exposure(&self) -> Exposure {
        let has = |patterns| self.compiler_words().any(|word| selects(patterns, word));
        Exposure {
            paths: has(&self.rules.locating_arguments),
            checksums: has(&self.rules.checksum_arguments),
        }
    }

    /// The dependency file that goes with this output, if one is asked for.
    pub fn depfile(&self, output: &[u8]) -> Option<BString> {
        let mut named = self
            .with(Role::DepfileName)
            .chain(self.with(Role::DepfilePassed));
        named.next().map(|it| it.value.into()).or_else(|| {
            self.with(Role::Depfile).next()?;
            let name = output.rfind_byte(b'/').map_or(0, |slash| slash + 1);
            let stem = output[name..]
                .rfind_byte(b'.')
                .map_or(output.len(), |dot| name + dot);
            Some([&output[..stem], b".d"].concat().into())
        })
    }

    /// Whether the dependency file is asked for in the way whose target gcc and clang disagree on.
    pub fn passes_depfile(&self) -> bool {
        self.with(Role::DepfilePassed).next().is_some()
    }

    /// The words that only preprocess, with each absolute path that steers that given to `moved`.
    pub fn preprocessing(&self, moved: impl Fn(&[u8]) -> BString) -> Vec<OsString> {
        let mut words = self.rules.preprocess_arguments.clone();
        for argument in &self.arguments {
            match argument.role {
                Role::Source | Role::Search | Role::Map if argument.value.starts_with(b"/") => {
                    words.extend(argument.with_value(&moved(argument.value)));
                }
                Role::Compile | Role::Output | Role::Target => {}
                Role::Depfile | Role::DepfileName | Role::DepfilePassed | Role::DepfileStyle => {}
                // Even a flag that cannot matter must be one that the compiler accepts.
                _ => words.extend(argument.with_value(argument.value)),
            }
        }
        words
    }

    /// The further words that have the dependency file written, for `target` by default.
    pub fn depfile_words(&self, file: &Path, target: Option<&[u8]>) -> Vec<OsString> {
        let mut words = Vec::new();
        for argument in &self.arguments {
            match argument.role {
                Role::DepfilePassed => words.extend(argument.with_value(as_bytes(file))),
                Role::Depfile | Role::DepfileStyle | Role::Target => {
                    words.extend(argument.with_value(argument.value));
                }
                _ => {}
            }
        }
        if !self.passes_depfile() {
            let option = self.rules.depfile_options.first().cloned();
            words.extend(option.into_iter().chain([file.into()]));
        }
        if let (Some(target), None) = (target, self.with(Role::Target).next()) {
            let option = self.rules.target_options.first().cloned();
            words.extend(
                option
                    .into_iter()
                    .chain([OsString::from_vec(target.into())]),
            );
        }
        words
    }
}

impl<'a> Argument<'a> {
    fn parse(
        rules: &CutoffRules,
        word: &'a [u8],
        rest: &mut impl Iterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let options = [
            (Role::Output, &rules.output_options),
            (Role::Search, &rules.search_options),
            (Role::Macro, &rules.macro_options),
            (Role::Map, &rules.map_options),
            (Role::DepfileName, &rules.depfile_options),
            (Role::DepfilePassed, &rules.depfile_passed_options),
            (Role::Target, &rules.target_options),
            (Role::Other, &rules.paired_options),
        ];
        for (role, options) in options {
            let mut values = options
                .iter()
                .map(|option| word.strip_prefix(as_bytes(option)));
            let (words, value) = match values.find_map(|value| value) {
                // A longer option's name, such as `-include-pch`, or `-I-`.
                None | Some([b'-', ..]) => continue,
                Some([]) => rest.next().map(|value| (vec![word, value], value))?,
                Some(value) => (vec![word], value),
            };
            let is_allowed = || selects(&rules.allowed_arguments, &words.concat());
            let is_plain = match role {
                Role::Other => is_allowed(),
                Role::DepfilePassed => value != b"-" && !value.contains(&b','),
                _ => value != b"-",
            };
            return is_plain.then_some(Self { role, words, value });
        }
        let flags = [
            (Role::Compile, &rules.compile_arguments),
            (Role::Depfile, &rules.depfile_arguments),
            (Role::DepfileStyle, &rules.depfile_styles),
            (Role::Message, &rules.message_arguments),
            (Role::Recorded, &rules.recorded_arguments),
            (Role::Other, &rules.allowed_arguments),
        ];
        let role = match word {
            [b'-' | b'@', ..] => flags.iter().find(|(_, it)| selects(it, word))?.0,
            _ => matches_any(&rules.sources, word).then_some(Role::Source)?,
        };
        Some(Self {
            role,
            words: vec![word],
            value: word,
        })
    }

    fn with_value(&self, value: &[u8]) -> impl Iterator<Item = OsString> {
        let mut words: Vec<Vec<u8>> = self.words.iter().map(|word| word.to_vec()).collect();
        if let Some(last) = words.last_mut() {
            last.splice(last.len() - self.value.len().., value.iter().copied());
        }
        words.into_iter().map(OsString::from_vec)
    }
}
