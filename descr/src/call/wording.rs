//! Writes the parts of a call as expressions, saying no more than a person would need to.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use bstr::{BStr, BString, ByteSlice};
use odin_engine::eval::compile::keep_whole;
use odin_engine::expr::{Expression, Root, Value};
use odin_engine::graph::Graph;

use super::{Call, Operand, Parameters};

/// The language whose parameters name the compiler that links object code.
const LINKER: &str = "cc";

pub(super) struct Wording<'a> {
    call: &'a Call<'a>,
    graph: &'a Graph,
}

impl<'a> Wording<'a> {
    pub fn new(call: &'a Call<'a>, graph: &'a Graph) -> Self {
        Self { call, graph }
    }

    /// `a.c +cc=gcc +optimize=2 :o`
    pub fn compile(
        &self,
        language: &BStr,
        file: &BStr,
        ty: &BStr,
        output: Option<&BStr>,
    ) -> Expression {
        let expression = self.with_compiler(Expression::path(as_path(file)), language);
        let expression = self.with_spelling(expression, file);
        self.with_output(expression, output).derive(ty)
    }

    /// `main.o +cc=gcc +objects=(b.o) +lib=m :exe`. A lone source that comes first stays a source.
    pub fn link(&self, ty: &BStr, output: Option<&BStr>) -> Expression {
        let (first, rest) = self.call.operands.split_first().expect("a link has a file");
        let alone = !rest
            .iter()
            .any(|operand| matches!(operand, Operand::Source { .. }));
        let file = first.file().expect("the first operand is a file");
        let root = Expression::path(as_path(file));
        let expression = match first {
            Operand::Source { language, .. } if alone => {
                self.with_spelling(self.with_compiler(root, language.as_bstr()), file)
            }
            Operand::Source { language, .. } => {
                let object = self.compile(language.as_bstr(), file, "o".into(), None);
                self.with_directory(self.with_compiler(object, LINKER.into()), file)
            }
            _ => self.with_spelling(self.with_compiler(root, LINKER.into()), file),
        };
        let mut expression = self.with_all(expression, &self.call.link_parameters);

        let files = rest.iter().take_while(|operand| operand.file().is_some());
        let (files, libraries) = rest.split_at(files.count());
        for (name, operands) in [("objects", files), ("lib", libraries)] {
            if !operands.is_empty() {
                let values = operands.iter().map(|operand| self.operand(operand));
                expression = expression.parameter(name, values.collect());
            }
        }
        self.with_output(expression, output).derive(ty)
    }

    /// `() +cc=gcc +cwd=(.) +words=-flto -c (a.c) :call`
    pub fn whole(&self, output: Option<&BStr>) -> Expression {
        let expression = self.with_words(self.call.arguments.iter());
        self.with_output(expression, output).derive("call")
    }

    /// The same, less the `-o FILE` at this place: `() +cc=gcc +cwd=(.) +words=-ftrapv -c (a.c) :call.o`
    pub fn whole_without(&self, option: usize) -> Expression {
        let (before, rest) = self.call.arguments.split_at(option);
        self.with_words(before.iter().chain(&rest[2..]))
            .derive("call.o")
    }

    fn with_words<'w>(&self, arguments: impl Iterator<Item = &'w OsString>) -> Expression {
        let word = |argument: &BStr| {
            let is_source = self.call.sources().any(|(_, file)| file == argument);
            if is_source && as_path(argument).is_file() {
                file_value(argument)
            } else {
                Value::Word(argument.into())
            }
        };
        let words: Vec<_> = arguments
            .map(|argument| word(argument.as_bytes().into()))
            .collect();

        let expression = self.with(Root::Empty.into(), LINKER.as_bytes(), [&self.call.compiler]);
        let mut expression = in_this_directory(expression);
        if !words.is_empty() {
            expression = expression.parameter("words", words);
        }
        if let Some((_, file)) = self.call.sources().find(|(_, file)| !is_plain(file)) {
            expression = self.with(expression, b"spelling", [file]);
        }
        expression
    }

    fn operand(&self, operand: &Operand) -> Value {
        match operand {
            Operand::Source { language, file } => {
                Value::Object(self.compile(language.as_bstr(), file.as_bstr(), "o".into(), None))
            }
            Operand::Input(file) => file_value(file.as_bstr()),
            Operand::Library(name) => Value::Word(name.clone()),
        }
    }

    fn with_compiler(&self, expression: Expression, language: &BStr) -> Expression {
        let expression = self.with(expression, language, [&self.call.compiler]);
        let expression = self.with_all(expression, &self.call.parameters);
        if self.call.flags.is_empty() {
            return expression;
        }
        self.with(
            expression,
            &[language.as_bytes(), b"_flags"].concat(),
            &self.call.flags,
        )
    }

    fn with_spelling(&self, expression: Expression, file: &BStr) -> Expression {
        let expression = self.with_directory(expression, file);
        if is_plain(file) {
            return expression;
        }
        self.with(expression, b"spelling", [file])
    }

    /// A tool runs in its source's directory unless it is told otherwise.
    fn with_directory(&self, expression: Expression, file: &BStr) -> Expression {
        if self.call.directory_matters || file.contains(&b'/') {
            return in_this_directory(expression);
        }
        expression
    }

    fn with_output(&self, expression: Expression, output: Option<&BStr>) -> Expression {
        match output {
            Some(output) => self.with(expression, b"output", [output]),
            None => expression,
        }
    }

    fn with_all(&self, expression: Expression, parameters: &Parameters) -> Expression {
        let add = |expression, (name, values): (&BString, _)| self.with(expression, name, values);
        parameters.iter().fold(expression, add)
    }

    fn with(
        &self,
        expression: Expression,
        name: &[u8],
        words: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Expression {
        let parameter = self.graph.parameter_named(name);
        let value = |word: &[u8]| match parameter {
            Some(parameter) => Value::Word(keep_whole(self.graph, parameter, word)),
            None => Value::Word(word.into()),
        };
        expression.parameter(
            name,
            words.into_iter().map(|word| value(word.as_ref())).collect(),
        )
    }
}

fn in_this_directory(expression: Expression) -> Expression {
    expression.parameter("cwd", vec![Value::Object(Expression::path("."))])
}

/// The file as an object if a tool would then spell it as the caller did, and otherwise as a word.
fn file_value(file: &BStr) -> Value {
    if is_plain(file) {
        Value::Object(Expression::path(as_path(file)))
    } else {
        Value::Word(file.into())
    }
}

/// Whether a path leads down from the working directory with no detour.
fn is_plain(path: &BStr) -> bool {
    path.split_str("/")
        .all(|part| !matches!(part, b"" | b"." | b".."))
}

pub(super) fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}
