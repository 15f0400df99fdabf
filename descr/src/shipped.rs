//! The descriptions built into the program, and the call names that they serve.

use bstr::ByteSlice;

use crate::Word;
use crate::syntax::{ArgRule, Dialect, Lead, Operator, Statement, Token};

/// A description as the build script has parsed it.
pub(crate) struct Shipped {
    name: &'static str,
    pub text: &'static [u8],
    pub dialect: Dialect,
    pub statements: &'static [Statement],
    pub tokens: &'static [Token],
    pub arg_rules: &'static [ArgRule],
}

const DESCRIPTIONS: &[Shipped] = {
    use odin_engine::text::Span;

    use crate::syntax::{Builtin::*, Kind::*};
    include!(concat!(env!("OUT_DIR"), "/shipped.rs"))
};

/// Each compiler's plain name, and the description that reads its command line.
const CALL_NAMES: [(&str, &str); 9] = [
    ("cc", "cc"),
    ("gcc", "cc"),
    ("c++", "c++"),
    ("g++", "c++"),
    ("clang", "cc"),
    ("clang++", "c++"),
    ("f77", "f77"),
    ("f95", "f77"),
    ("gfortran", "f77"),
];

/// The same for programs that few machines have, which get a link only where they are found.
const RARE_CALL_NAMES: &[(&str, &str)] = &[
    ("flang", "flang"),
    ("nvcc", "nvcc"),
    ("mpicc", "mpi"),
    ("mpicxx", "mpi"),
    ("mpic++", "mpi"),
    ("mpiCC", "mpi"),
    ("mpifort", "mpi"),
    ("mpif77", "mpi"),
    ("mpif90", "mpi"),
];

/// The usual compilers' plain names, with no target and no version.
pub fn compiler_names() -> impl Iterator<Item = &'static str> {
    CALL_NAMES.into_iter().map(|(name, _)| name)
}

/// The shipped description of that name, or the one for the compiler of that name.
pub(crate) fn named(name: &[u8]) -> Option<&'static Shipped> {
    let name = for_compiler(name).map_or(name, str::as_bytes);
    DESCRIPTIONS.iter().find(|own| own.name.as_bytes() == name)
}

/// Names the description for a compiler, which may have a target before its name and a version after.
pub fn for_compiler(name: &[u8]) -> Option<&'static str> {
    let is_variant = |part: &[u8]| matches!(part, [b'0'..=b'9', ..] | b"posix" | b"win32" | b"new");
    let plain = name.rsplit_str("-").find(|part| !is_variant(part))?;
    let mut names = CALL_NAMES.iter().chain(RARE_CALL_NAMES);
    let (_, description) = names.find(|(own, _)| own.as_bytes() == plain)?;
    Some(description)
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use odin_engine::text::Source;

    use super::{DESCRIPTIONS, for_compiler};
    use crate::syntax;

    #[test]
    fn the_constants_are_what_the_parser_gives() {
        for shipped in DESCRIPTIONS {
            let parsed = syntax::parse(&Rc::new(Source::inline(shipped.text))).unwrap();
            assert_eq!(parsed.tokens, shipped.tokens);
            assert_eq!(
                format!(
                    "{:?}",
                    (parsed.dialect, parsed.statements, parsed.arg_rules)
                ),
                format!(
                    "{:?}",
                    (shipped.dialect, shipped.statements, shipped.arg_rules)
                )
            );
        }
    }

    #[test]
    fn compilers_are_known_with_a_target_and_a_version() {
        assert_eq!(for_compiler(b"gcc-12"), Some("cc"));
        assert_eq!(for_compiler(b"arm-none-eabi-gcc-13.2.1"), Some("cc"));
        assert_eq!(for_compiler(b"x86_64-w64-mingw32-g++-posix"), Some("c++"));
        assert_eq!(for_compiler(b"gfortran"), Some("f77"));
        assert_eq!(for_compiler(b"flang-new-19"), Some("flang"));
    }

    #[test]
    fn their_companions_are_not_compilers() {
        for name in ["gcc-ar-12", "clang-tidy", "mpirun", "12", ""] {
            assert_eq!(for_compiler(name.as_bytes()), None, "{name}");
        }
    }
}
