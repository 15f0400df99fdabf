//! A compiler's command line, read by a call description and restated as Odin expressions.
//!
//! The description says what each word means; nothing here knows a flag.

mod builtins;
mod plan;
mod rebase;
mod response;
mod wording;
mod wrapper;

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use bstr::{BStr, BString, ByteSlice};
use indexmap::IndexMap;
use odin_engine::graph::{Facts, Graph};

use crate::{Description, Error, Interpreter};
pub use plan::{Goal, Plan};
pub use wrapper::Wrapper;

/// What a description made of one command line.
#[derive(Debug, Default)]
pub struct Call<'a> {
    /// The compiler, as the expressions name it.
    compiler: BString,
    arguments: &'a [OsString],
    parameters: Parameters,
    /// The words that have no parameter of their own, in order.
    flags: Vec<BString>,
    /// The parameters that only a link takes.
    link_parameters: Parameters,
    /// Files and libraries, in order. The first is a file.
    operands: Vec<Operand>,
    derivation: Option<Derivation>,
    outputs: Vec<BString>,
    output_matters: bool,
    directory_matters: bool,
    /// Why several sources may not be compiled apart.
    unsplit: Option<String>,
    /// Why the call must run with its words as they are.
    literal: Option<String>,
    /// Why the call must run every time.
    uncached: Option<String>,
    /// A word that is left as it is may put the output's name to use.
    literal_names_output: bool,
    /// A source may read what an earlier one's compile writes.
    is_ordered: bool,
    has_response_file: bool,
    paths: rebase::Paths,
    wrapper: Option<Wrapper>,
    facts: Facts,
}

/// Each parameter has one value, a sequence, which keeps order and repeats.
type Parameters = IndexMap<BString, Vec<BString>, foldhash::fast::RandomState>;

#[derive(Debug)]
enum Operand {
    /// `language` names a package, its parameter for the compiler and, with `_flags`, for flags.
    Source { language: BString, file: BString },
    /// A file for the linker.
    Input(BString),
    /// A value of `+lib`.
    Library(BString),
}

#[derive(Debug)]
struct Derivation {
    ty: BString,
    /// With a suffix, each source has a result of its own. Without, all files are linked into one.
    suffix: Option<BString>,
}

impl<'a> Call<'a> {
    /// Runs `description` over the arguments given to `compiler`, which was called as `name`.
    pub fn scan(
        description: &Description,
        name: &OsStr,
        compiler: &OsStr,
        arguments: &'a [OsString],
    ) -> Result<Self, Error> {
        let mut call = Call {
            compiler: compiler.as_encoded_bytes().into(),
            arguments,
            ..Call::default()
        };
        let mut interpreter = Interpreter::new(name, arguments, &mut call);
        interpreter.run(description)?;
        let all_matched = interpreter.files()?.is_empty();
        drop(interpreter);
        if !all_matched {
            call.literal
                .get_or_insert("an argument that no rule matches".into());
            call.literal_names_output = true;
        }
        Ok(call)
    }

    /// Other words to scan and to run in the place of the caller's, if there are any.
    ///
    /// Response files are read, and if `directory` is below one of `bases`, paths below them are
    /// made relative.
    pub fn rewrite(
        &self,
        description: &Description,
        name: &OsStr,
        directory: &Path,
        bases: &[PathBuf],
    ) -> Result<Option<Vec<OsString>>, Error> {
        let rebase = |call: &Call| call.paths.rebase(call.arguments, directory, bases);
        let expanded = self
            .has_response_file
            .then(|| response::expand(self.arguments));
        Ok(match expanded.flatten() {
            words if bases.is_empty() => words,
            None => rebase(self),
            Some(words) => {
                let rebased = rebase(&Call::scan(description, name, name, &words)?);
                rebased.or(Some(words))
            }
        })
    }

    /// How to reach the compiler, if the program only passes the call on to one.
    pub fn wrapper(&self) -> Option<&Wrapper> {
        self.wrapper.as_ref()
    }

    /// Adds what the description says of its programs to the toolchain that every call's steps name.
    pub fn add_facts_to(&self, graph: &mut Graph) {
        graph.add_facts("gnu", &self.facts);
    }

    /// The packages that its expressions draw on.
    pub fn packages(&self) -> Vec<&str> {
        let mut packages = vec!["gnu", "code"];
        for language in self
            .sources()
            .filter_map(|(language, _)| language.to_str().ok())
        {
            if !packages.contains(&language) {
                packages.push(language);
            }
        }
        packages
    }

    /// The language and the name of each source.
    fn sources(&self) -> impl Iterator<Item = (&BStr, &BStr)> {
        self.operands.iter().filter_map(|operand| match operand {
            Operand::Source { language, file } => Some((language.as_bstr(), file.as_bstr())),
            _ => None,
        })
    }
}

impl Operand {
    fn file(&self) -> Option<&BStr> {
        match self {
            Operand::Source { file, .. } | Operand::Input(file) => Some(file.as_bstr()),
            Operand::Library(_) => None,
        }
    }
}
