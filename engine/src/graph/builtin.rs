//! The types, parameters and derivations that every graph has.

use serde::{Deserialize, Serialize};

use super::{
    GraphBuilder, Help, Input, PackageId, ParameterId, Reliance, Start, Tool, ToolKind, TypeId,
};

impl TypeId {
    pub(crate) const OBJECT: TypeId = TypeId::new(0);
    pub const FILE: TypeId = TypeId::new(1);
    pub const LIST: TypeId = TypeId::new(2);
    pub const VOID: TypeId = TypeId::new(3);
    pub(crate) const REFERENCE: TypeId = TypeId::new(4);
    pub(crate) const EXECUTABLE: TypeId = TypeId::new(5);
    pub const GENERIC: TypeId = TypeId::new(6);
    pub(crate) const PIPE: TypeId = TypeId::new(7);
    pub(crate) const DERIVED_DIRECTORY: TypeId = TypeId::new(8);

    /// Whether the engine, not a package, defines this type.
    pub fn is_builtin(self) -> bool {
        self.index() < SUPERTYPES.len() + Builtin::ALL.len()
    }

    /// Whether this is one of the supertypes in capitals, such as `:FILE`.
    pub fn is_fundamental(self) -> bool {
        self.index() < SUPERTYPES.len()
    }
}

/// In the order of the constants above.
const SUPERTYPES: [(&str, &str, Option<TypeId>); 9] = [
    ("OBJECT", "any object", None),
    ("FILE", "a file", Some(TypeId::OBJECT)),
    ("LIST", "a list", Some(TypeId::OBJECT)),
    ("VOID", "an object without a value", Some(TypeId::OBJECT)),
    (
        "REFERENCE",
        "an object that stands for another",
        Some(TypeId::OBJECT),
    ),
    (
        "EXECUTABLE",
        "a file that a query executes",
        Some(TypeId::FILE),
    ),
    (
        "GENERIC",
        "a file typed by the root of its name",
        Some(TypeId::FILE),
    ),
    (
        "PIPE",
        "a file of the same type as its input",
        Some(TypeId::FILE),
    ),
    (
        "DERIVED-DIRECTORY",
        "a directory made by a tool",
        Some(TypeId::FILE),
    ),
];

impl ParameterId {
    pub(crate) const APPLY: ParameterId = ParameterId::new(0);
    pub(crate) const HOOKVALUE: ParameterId = ParameterId::new(1);
    pub const DEPEND: ParameterId = ParameterId::new(2);
}

/// In the order of the constants above.
const PARAMETERS: [(&str, &str, Builtin); 3] = [
    ("apply", "file of operations for :apply", Builtin::Cat),
    ("hookvalue", "the data of a hook", Builtin::First),
    (
        "depend",
        "where the path shown by !:dpath starts",
        Builtin::Ls,
    ),
];

impl PackageId {
    /// The package of the built-in tools. It has no directory.
    pub(crate) const BUILTIN: PackageId = PackageId::new(0);
}

macro_rules! builtins {
    ($($variant:ident $name:literal: $input:ident => $supertype:ident, $help:literal;)*) => {
        /// A derivation that the engine performs itself.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Builtin {
            $(#[doc = $help] $variant,)*
        }

        impl Builtin {
            const ALL: &[Declaration] = &[$(Declaration {
                builtin: Builtin::$variant,
                name: $name,
                help: $help,
                input: TypeId::$input,
                supertype: TypeId::$supertype,
            },)*];
        }
    };
}

struct Declaration {
    builtin: Builtin,
    name: &'static str,
    help: &'static str,
    input: TypeId,
    supertype: TypeId,
}

builtins! {
    Err "err": OBJECT => FILE, "errors of the steps behind an object";
    Warn "warn": OBJECT => FILE, "warnings and errors of the steps behind an object";
    Targets "targets": FILE => FILE, "all the targets of an Odinfile";
    Name "name": OBJECT => FILE, "expression that names an object";
    Names "names": LIST => FILE, "expressions that name a list's elements";
    Filename "filename": OBJECT => FILE, "host file name of an object";
    Ls "ls": LIST => FILE, "host file names of a list's elements";
    Cat "cat": LIST => FILE, "contents of a list's elements, joined";
    First "first": LIST => REFERENCE, "first element of a list";
    Union "union": LIST => LIST, "a list's elements, once each";
    Id "id": OBJECT => FILE, "number unique to an object";
    Label "label": OBJECT => FILE, "label of an object";
    Labels "labels": LIST => FILE, "labels of a list's elements";
    Dir "dir": OBJECT => REFERENCE, "directory of an object's source";
    VirDir "vir_dir": FILE => DERIVED_DIRECTORY, "a file's virtual targets, as a directory";
    Depend "depend": OBJECT => LIST, "sources that an object depends on";
    SourceNames "source_names": FILE => FILE, "the source of each expression in a file";
    OperationNames "operation_names": FILE => FILE, "the operations of each expression in a file";
    View "view": FILE => LIST, "the first file found in each search sequence";
    ExpandHooks "expand_hooks": FILE => FILE, "a text with its hooks expanded";
    Apply "apply": OBJECT => REFERENCE, "result of the operations in +apply";
    OdinHelp "odin_help": OBJECT => EXECUTABLE, "the answer to a lone question mark";
}

impl Builtin {
    /// The type that this derivation makes.
    pub(crate) const fn output(self) -> TypeId {
        TypeId::new(SUPERTYPES.len() + self as usize)
    }
}

impl GraphBuilder {
    pub(super) fn declare_builtin_types(&mut self) {
        self.package("odin", "");
        for (name, help, supertype) in SUPERTYPES {
            let ty = self.object_type(name, Help::rare(help));
            if let Some(supertype) = supertype {
                self.supertype(ty, supertype);
            }
        }
        for declaration in Builtin::ALL {
            let is_common = matches!(declaration.builtin, Builtin::Err | Builtin::Warn);
            let help = Help {
                is_common,
                ..Help::rare(declaration.help)
            };
            let ty = self.object_type(declaration.name, help);
            self.supertype(ty, declaration.supertype);
        }
        for (name, help, form) in PARAMETERS {
            self.parameter(name, Help::rare(help), form.output());
        }
    }

    /// These come after every package's tools, so that a package can override them.
    pub(super) fn declare_builtin_tools(&mut self) {
        for declaration in Builtin::ALL {
            let mut inputs = vec![Input::Object(
                Start::Derived(declaration.input).into(),
                Reliance::Value,
            )];
            if declaration.builtin == Builtin::Apply {
                inputs.push(Input::parameter(ParameterId::APPLY));
            }
            self.tool(Tool {
                package: PackageId::BUILTIN,
                kind: ToolKind::Builtin(declaration.builtin),
                inputs,
                needs: Vec::new(),
                outputs: vec![declaration.builtin.output()],
            });
        }
    }
}
