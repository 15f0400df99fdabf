//! Turns the text of packages into a graph.
//!
//! A name may be used before it is declared, even in an earlier package. So a first pass takes
//! the names and the variables, and a second what refers to them.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use foldhash::HashMap;

use super::dg::{self, Declaration, InputText, Supertype};
use super::texts::Texts;
use crate::expr::lexer::Statement;
use crate::expr::{Expression, Name, Root};
use crate::family::{Family, Fault};
use crate::graph::{Graph, GraphBuilder, Help, Input, PackageId, Tool, ToolKind, TypeId, Variable};
use crate::limits;
use crate::text::{Diagnostic, Source, Span};

/// Gives the value that overrides a declared variable's default.
pub(super) type Overrides<'a> = dyn FnMut(&[u8]) -> Option<Vec<u8>> + 'a;

/// Where things were declared, for the checks to point at.
#[derive(Default)]
pub(super) struct Origins<'s> {
    pub types: Vec<(TypeId, Origin<'s>)>,
    /// In the order of the graph's tools.
    pub tools: Vec<Origin<'s>>,
}

pub(super) type Origin<'s> = (&'s Source, Span);

struct Entry<'s> {
    package: PackageId,
    statement: Statement<'s>,
    declaration: Declaration,
}

impl Entry<'_> {
    fn is_arguments(&self) -> bool {
        matches!(self.declaration, Declaration::Arguments)
    }
}

struct Loader<'s> {
    builder: GraphBuilder,
    origins: Origins<'s>,
    /// The name of each declared parameter's type. The first declaration stands.
    forms: HashMap<BString, (Name, &'s Source)>,
    /// What `USE name` stands for. The last declaration so far stands.
    arguments: HashMap<BString, Vec<Input>>,
    /// How many inputs `USE` has brought in.
    used: usize,
}

/// `cache` is the value of `$ODINCACHE`.
pub(super) fn load<'s>(
    texts: &'s Texts,
    cache: &[u8],
    overrides: &mut Overrides<'_>,
) -> Result<(Graph, Origins<'s>), Diagnostic> {
    let mut loader = Loader {
        builder: GraphBuilder::new(),
        origins: Origins::default(),
        forms: HashMap::default(),
        arguments: HashMap::default(),
        used: 0,
    };
    let help = Help::rare("the directory of installed packages and derived files");
    loader.builder.variable(Variable {
        name: "ODINCACHE".into(),
        help,
        value: cache.into(),
    });

    let mut entries = Vec::new();
    for text in &texts.packages {
        let package = match text.is_builtin {
            true => PackageId::BUILTIN,
            false => loader.builder.package(text.name.clone(), &text.directory),
        };
        for statement in texts.statements(text)? {
            let mut entry = Entry {
                package,
                declaration: dg::declaration(&statement)?,
                statement,
            };
            loader.declare(&mut entry, overrides)?;
            entries.push(entry);
        }
    }
    let (mut entries, mut hoisted) = (VecDeque::from(entries), Vec::new());
    while let Some(entry) = entries.pop_front() {
        let supplier = loader.supplier(&entry, &entries);
        let Some(package) = supplier.filter(|package| !hoisted.contains(package)) else {
            loader.connect(entry)?;
            continue;
        };
        hoisted.push(package);
        let is_wanted = |other: &Entry| other.package == package && other.is_arguments();
        let (arguments, others): (Vec<_>, Vec<_>) = entries.into_iter().partition(is_wanted);
        entries = arguments.into_iter().chain([entry]).chain(others).collect();
    }
    Ok((loader.builder.finish(), loader.origins))
}

impl<'s> Loader<'s> {
    fn declare(
        &mut self,
        entry: &mut Entry<'s>,
        overrides: &mut Overrides<'_>,
    ) -> Result<(), Diagnostic> {
        let source = entry.statement.source;
        match &mut entry.declaration {
            Declaration::ObjectType { name, help, .. } => {
                let ty = self.builder.object_type(&name.text, std::mem::take(help));
                self.origins.types.push((ty, (source, name.span)));
            }
            Declaration::Parameter { name, form, .. } => {
                self.forms
                    .entry(name.text.clone())
                    .or_insert((form.clone(), source));
            }
            Declaration::Variable {
                name,
                help,
                value_at,
            } => {
                if name.text.is_empty() || name.text.contains(&b'=') {
                    return Err(source.error(
                        name.span,
                        "the environment cannot hold a variable of this name",
                    ));
                }
                let default = self.default_value(&mut entry.statement, *value_at, entry.package)?;
                let value = overrides(&name.text).map_or(default, BString::from);
                self.builder.variable(Variable {
                    name: name.text.clone(),
                    help: std::mem::take(help),
                    value,
                });
            }
            _ => {}
        }
        Ok(())
    }

    /// The later package whose ARGUMENTS `entry` needs. A user's package comes before the standard
    /// ones, and may still build on them.
    fn supplier(&self, entry: &Entry<'_>, later: &VecDeque<Entry<'_>>) -> Option<PackageId> {
        let pairs = entry.statement.tokens.windows(2);
        let mut used =
            pairs.filter_map(|pair| pair[1].word().filter(|_| pair[0].is_keyword("USE")));
        let missing = used.find(|name| !self.arguments.contains_key(name.as_bstr()))?;
        let declares_it = |other: &&Entry<'_>| {
            let name = other.statement.tokens.get(1).and_then(|name| name.word());
            other.package != entry.package && other.is_arguments() && name == Some(missing)
        };
        later.iter().find(declares_it).map(|other| other.package)
    }

    fn default_value(
        &self,
        statement: &mut Statement<'_>,
        value_at: usize,
        package: PackageId,
    ) -> Result<BString, Diagnostic> {
        let graph = self.builder.graph();
        dg::replace_variables(statement, value_at, graph)?;
        match dg::default_value(statement, value_at)? {
            InputText::Word(word) => Ok(word),
            InputText::Object(
                Expression {
                    root: Root::Path(path),
                    operations,
                },
                _,
            ) if operations.is_empty() => {
                let path: PathBuf = graph[package].directory.join(path).components().collect();
                Ok(path.into_os_string().into_vec().into())
            }
            _ => {
                let span = statement.tokens[value_at].span.to(statement.span());
                Err(statement
                    .source
                    .error(span, "a default value in parentheses must name a host file"))
            }
        }
    }

    fn connect(&mut self, entry: Entry<'s>) -> Result<(), Diagnostic> {
        let source = entry.statement.source;
        match entry.declaration {
            Declaration::Banner(line) => self.builder.banner(line),
            Declaration::Source(pattern, ty) => {
                self.builder.source(pattern, self.type_named(&ty, source)?)
            }
            Declaration::ObjectType {
                name, supertypes, ..
            } => {
                let ty = self.type_named(&name, source)?;
                for supertype in supertypes {
                    match supertype {
                        Supertype::Plain(name) => {
                            self.builder.supertype(ty, self.type_named(&name, source)?)
                        }
                        Supertype::Base(name) => self
                            .builder
                            .base_supertype(ty, self.type_named(&name, source)?),
                    }
                }
            }
            Declaration::Parameter { name, help, form } => {
                self.type_named(&form, source)?;
                self.mention(&name.text, help)?;
            }
            Declaration::Tool(kind) => self.tool(kind, entry.package, entry.statement)?,
            Declaration::Arguments => self.arguments(entry.statement)?,
            Declaration::Toolchain => self.toolchain(entry.statement)?,
            Declaration::Variable { .. } => {}
        }
        Ok(())
    }

    /// A declared parameter enters the graph where it is first mentioned, which fixes its place in names.
    fn mention(&mut self, parameter: &[u8], help: Help) -> Result<(), Diagnostic> {
        if let Some((form, source)) = self.forms.get(parameter.as_bstr()) {
            self.builder
                .parameter(parameter, help, self.type_named(form, source)?);
        }
        Ok(())
    }

    fn tool(
        &mut self,
        kind: ToolKind,
        package: PackageId,
        mut statement: Statement<'s>,
    ) -> Result<(), Diagnostic> {
        let source = statement.source;
        self.prepare_inputs(&mut statement)?;
        let text = dg::tool(&statement)?;
        let outputs = text
            .outputs
            .iter()
            .map(|name| self.type_named(name, source))
            .collect::<Result<_, _>>()?;
        let (inputs, needs) = (
            self.inputs(text.inputs, source)?,
            self.inputs(text.needs, source)?,
        );
        self.builder.tool(Tool {
            package,
            kind,
            inputs,
            needs,
            outputs,
        });
        self.origins.tools.push((source, statement.span()));
        Ok(())
    }

    fn arguments(&mut self, mut statement: Statement<'_>) -> Result<(), Diagnostic> {
        self.prepare_inputs(&mut statement)?;
        let (name, inputs) = dg::arguments(&statement)?;
        let inputs = self.inputs(inputs, statement.source)?;
        self.arguments.insert(name.text, inputs);
        Ok(())
    }

    fn toolchain(&mut self, mut statement: Statement<'_>) -> Result<(), Diagnostic> {
        dg::replace_variables(&mut statement, 0, self.builder.graph())?;
        let (toolchain, fact, words) = dg::toolchain(&statement)?;
        let words = words
            .into_iter()
            .map(|word| OsString::from_vec(word.into()));
        let error = |message| statement.source.error(fact.span, message);
        let declared = self.builder.toolchain(toolchain).declare(&fact.text, words);
        declared.map_err(|fault| match fault {
            Fault::Words(message) => error(message),
            Fault::UnknownFact => error(format!("unknown fact `{fact}`")).suggest(
                "",
                &fact.text,
                Family::fact_names(),
            ),
        })
    }

    /// Replaces the variables in a statement, and notes the parameters that it mentions.
    fn prepare_inputs(&mut self, statement: &mut Statement<'_>) -> Result<(), Diagnostic> {
        dg::replace_variables(statement, 0, self.builder.graph())?;
        for pair in statement
            .tokens
            .windows(2)
            .filter(|pair| pair[0].is_sign(b'+'))
        {
            if let Some(name) = pair[1].word()
                && self.builder.graph().parameter_named(name).is_none()
            {
                self.mention(name, Help::default())?;
            }
        }
        Ok(())
    }

    fn inputs(&mut self, texts: Vec<InputText>, source: &Source) -> Result<Vec<Input>, Diagnostic> {
        let mut inputs = Vec::with_capacity(texts.len());
        for text in texts {
            match text {
                InputText::Word(word) => inputs.push(Input::Word(word)),
                InputText::Object(object, reliance) => {
                    let formula = self.builder.graph().resolve(object, Some(source))?;
                    inputs.push(Input::Object(formula, reliance));
                }
                InputText::Use(name) => inputs.extend_from_slice(self.used(&name, source)?),
            }
        }
        Ok(inputs)
    }

    fn used(&mut self, name: &Name, source: &Source) -> Result<&[Input], Diagnostic> {
        let Some(inputs) = self.arguments.get(&name.text) else {
            let error = source.error(
                name.span,
                format!("no ARGUMENTS named `{name}` come before this"),
            );
            return Err(error.suggest("", &name.text, self.arguments.keys()));
        };
        self.used += inputs.len();
        if self.used > limits::USED_INPUTS {
            let most = limits::USED_INPUTS;
            return Err(source.error(
                name.span,
                format!("USE brings in more than the limit of {most} inputs"),
            ));
        }
        Ok(inputs)
    }

    fn type_named(&self, name: &Name, source: &Source) -> Result<TypeId, Diagnostic> {
        self.builder.graph().resolve_type(name, Some(source))
    }
}
