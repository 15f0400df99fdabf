//! The names of the builtins, and what each takes.

use super::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Builtin {
    Apply,
    Arg,
    Combine,
    Compile,
    Else,
    Error,
    If,
    Ifdef,
    Ifhash,
    Ifndef,
    Iftemp,
    Import,
    Include,
    Mktemp,
    Numeric,
    Prefer,
    Scan,
    Stop,
    Temporary,
    Transform,
    Treat,
    Uncached,
    Unset,
}

impl Builtin {
    pub fn named(name: &[u8], dialect: Dialect) -> Option<Builtin> {
        Some(match name {
            b"apply" => Builtin::Apply,
            b"arg" => Builtin::Arg,
            b"combine" => Builtin::Combine,
            b"compile" => Builtin::Compile,
            b"else" => Builtin::Else,
            b"error" => Builtin::Error,
            b"if" => Builtin::If,
            b"ifdef" => Builtin::Ifdef,
            b"ifhash" => Builtin::Ifhash,
            b"ifndef" => Builtin::Ifndef,
            b"iftemp" => Builtin::Iftemp,
            b"import" => Builtin::Import,
            b"include" => Builtin::Include,
            b"mktemp" => Builtin::Mktemp,
            b"numeric" => Builtin::Numeric,
            b"prefer" => Builtin::Prefer,
            b"scan" => Builtin::Scan,
            b"stop" => Builtin::Stop,
            b"temporary" => Builtin::Temporary,
            b"transform" => Builtin::Transform,
            b"treat" => Builtin::Treat,
            b"uncached" if dialect == Dialect::Extended => Builtin::Uncached,
            b"unset" => Builtin::Unset,
            _ => return None,
        })
    }

    pub fn name(self) -> &'static str {
        let (.., usage) = self.operands();
        usage.split(' ').next().unwrap_or(usage)
    }

    /// Whether it stands before a body.
    pub fn is_guard(self) -> bool {
        use Builtin::*;
        self.is_test() || matches!(self, Arg | Combine | Transform | Else)
    }

    /// Whether `else` looks back at it.
    pub fn is_test(self) -> bool {
        use Builtin::*;
        matches!(self, If | Ifdef | Ifndef | Ifhash | Iftemp)
    }

    /// Whether it shapes the compilation, and so is refused during it.
    pub fn is_preparation(self) -> bool {
        use Builtin::*;
        matches!(self, Arg | Combine | Transform | Prefer | Stop | Treat)
    }

    /// The least and the most elements that may follow the name, and how to say so.
    pub fn operands(self) -> (usize, usize, &'static str) {
        const MANY: usize = usize::MAX;
        match self {
            Builtin::Apply => (2, 2, "apply SUFFIX SUFFIX"),
            Builtin::Arg => (1, MANY, "arg PATTERN..."),
            Builtin::Combine => (2, 2, "combine (SUFFIX...) SUFFIX"),
            Builtin::Compile => (0, 0, "compile"),
            Builtin::Else => (0, 0, "else"),
            Builtin::Error => (1, MANY, "error WORD..."),
            Builtin::If => (3, 3, "if (WORD...) = (WORD...)"),
            Builtin::Ifdef => (1, 1, "ifdef VARIABLE"),
            Builtin::Ifhash => (1, 1, "ifhash FILE"),
            Builtin::Ifndef => (1, 1, "ifndef VARIABLE"),
            Builtin::Iftemp => (1, 1, "iftemp FILE"),
            Builtin::Import => (1, 1, "import VARIABLE"),
            Builtin::Include => (1, 1, "include DESCRIPTION"),
            Builtin::Mktemp => (1, 2, "mktemp VARIABLE [SUFFIX]"),
            Builtin::Numeric => (1, 1, "numeric WORD"),
            Builtin::Prefer => (2, 2, "prefer SUFFIX SUFFIX"),
            Builtin::Scan => (0, 0, "scan"),
            Builtin::Stop => (1, 1, "stop SUFFIX"),
            Builtin::Temporary => (1, 1, "temporary FILE"),
            Builtin::Transform => (2, 2, "transform SUFFIX SUFFIX"),
            Builtin::Treat => (2, 2, "treat FILE SUFFIX"),
            Builtin::Uncached => (1, MANY, "uncached PROGRAM [ARGUMENT...]"),
            Builtin::Unset => (1, 1, "unset VARIABLE"),
        }
    }

    /// Whether its first operand names a variable.
    pub fn takes_variable(self) -> bool {
        use Builtin::*;
        matches!(self, Ifdef | Ifndef | Import | Mktemp | Unset)
    }
}
