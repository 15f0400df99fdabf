//! Steps that compile and link, from the observed tools of the standard packages.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;
use odin_engine::eval::compile::{Direct, Item};
use odin_engine::graph::Graph;
use odin_engine::step::Step;
use odin_engine::text::Diagnostic;

use crate::Engine;

/// The packages that [`Engine::graph`] must hold.
pub const PACKAGES: &[&str] = &["gnu", "code", "cc", "f77"];

pub struct Compilers(Arc<Graph>);

#[derive(Debug, Default)]
pub struct Options {
    pub debug: bool,
    pub optimize: Option<OsString>,
    pub defines: Vec<OsString>,
    /// Searched ahead of the system's folders.
    pub include_folders: Vec<PathBuf>,
    /// Searched too, but never in place of the system's folders for `#include <...>`.
    pub header_folders: Vec<PathBuf>,
    /// Names as after `-l`, and paths.
    pub libraries: Vec<OsString>,
}

impl Compilers {
    pub fn new(engine: &Engine) -> Compilers {
        engine.graph.teach(&engine.runner);
        Compilers(Arc::clone(&engine.graph))
    }

    /// `language` is the source's type in the packages. All paths but those of `options` are absolute.
    pub fn compile(
        &self,
        language: &[u8],
        source: &Path,
        options: &Options,
        object: &Path,
        directory: &Path,
    ) -> Result<Step, Diagnostic> {
        let search = |flags: &[&str]| {
            let pairs = options
                .header_folders
                .iter()
                .flat_map(|folder| flags.iter().map(move |flag| [word(flag), word(folder)]));
            pairs.flatten().collect()
        };
        let mut parameters = options.parameters();
        parameters.extend([
            ("cc_flags", search(&["-iquote", "-idirafter"])),
            ("f77_flags", search(&["-I"])),
        ]);
        let subject = vec![Item::Source(source.to_owned())];
        self.step(&Direct {
            from: language,
            to: b"o",
            subject,
            parameters,
            destination: object,
            directory,
        })
    }

    /// Links with the Fortran compiler if any of the objects needs its library.
    pub fn link(
        &self,
        objects: &[PathBuf],
        options: &Options,
        program: &Path,
        directory: &Path,
    ) -> Result<Step, Diagnostic> {
        let is_fortran =
            |file: &Path| fs::read(file).is_ok_and(|code| code.contains_str("\0_gfortran_"));
        let archives = options
            .libraries
            .iter()
            .map(Path::new)
            .filter(|library| library.is_absolute());
        let has_fortran = objects
            .iter()
            .map(PathBuf::as_path)
            .chain(archives)
            .any(is_fortran);
        self.step(&Direct {
            from: if has_fortran { b"f" } else { b"o" },
            to: b"exe",
            subject: objects.iter().cloned().map(Item::Source).collect(),
            parameters: options.parameters(),
            destination: program,
            directory,
        })
    }

    fn step(&self, direct: &Direct) -> Result<Step, Diagnostic> {
        direct.step(&self.0).map_err(Diagnostic::new)
    }
}

impl Options {
    fn parameters(&self) -> Vec<(&'static str, Vec<Item>)> {
        vec![
            ("debug", Vec::from_iter(self.debug.then_some(Item::Flag))),
            ("optimize", self.optimize.iter().map(word).collect()),
            ("define", self.defines.iter().map(word).collect()),
            ("inc_sp", self.include_folders.iter().map(word).collect()),
            // A system model has no way to ask for the mathematical functions.
            (
                "lib",
                self.libraries.iter().map(word).chain([word("m")]).collect(),
            ),
        ]
    }
}

fn word(text: impl AsRef<std::ffi::OsStr>) -> Item {
    Item::Word(text.as_ref().as_encoded_bytes().into())
}
