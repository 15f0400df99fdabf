//! The grammar of specifications.

use std::ops::Range;
use std::sync;

use bstr::{BString, ByteSlice};
use odin_engine::text::{Diagnostic, Source, nearest};
use winnow::Parser;
use winnow::ascii::multispace1;
use winnow::combinator::{alt, opt, repeat, separated, terminated};
use winnow::token::{take_till, take_while};

use super::{
    Arc, Description, Input as RuleInput, Mapping, Output, Referent, Rule, Spec, Structure, Tool,
    TypeId,
};
use crate::syntax::{Input, Parsed, Site, expect, next_byte, parse, refuse};

/// The tools that take no operand, with the number of inputs that each needs.
const PLAIN_TOOLS: [(&str, Tool, usize); 17] = [
    ("STRUCT", Tool::Struct, 1),
    ("COMPOUND", Tool::Compound, 1),
    ("COLLECT", Tool::Collect, 1),
    ("FLATTEN", Tool::Flatten, 1),
    ("UNION", Tool::Union, 1),
    ("APPLY", Tool::Apply, 2),
    ("SELECT", Tool::Select, 2),
    ("KEY", Tool::Key, 1),
    ("CAT", Tool::Cat, 1),
    ("ERROR", Tool::Error, 1),
    ("WARNING", Tool::Warning, 1),
    ("SENTINEL", Tool::Sentinel, 1),
    ("NAME", Tool::Name, 1),
    ("COPYCHK", Tool::CopyCheck, 1),
    ("COPYTST", Tool::CopyTest, 2),
    ("PACKAGE-COMPILE", Tool::Compile, 1),
    ("PACKAGE-LINK", Tool::Link, 1),
];

pub enum Entry {
    Type {
        id: TypeId,
        description: Description,
        is_atomic: bool,
    },
    Link(TypeId, Arc, TypeId),
    Rule(Box<Rule>),
}

impl Entry {
    /// The types that the entry declares or relies on.
    pub fn types(&self) -> Vec<TypeId> {
        match self {
            Entry::Type { id, .. } => vec![*id],
            Entry::Link(from, _, to) => vec![*from, *to],
            Entry::Rule(rule) => {
                let outputs = rule.outputs().iter().chain([&rule.output]);
                outputs
                    .map(|output| output.file_type)
                    .chain(rule.input_types())
                    .collect()
            }
        }
    }
}

/// The entries of `source`. The names of their types are added to `spec`.
pub fn entries(source: Source, spec: &mut Spec) -> Result<Vec<Entry>, Diagnostic> {
    let source = sync::Arc::new(source);
    let mut grammar = Grammar {
        source: &source,
        spec,
    };
    parse(&source, 0..source.text().len(), |input: &mut Input| {
        blank(input)?;
        let mut entries = vec![grammar.entry(input)?];
        while !input.is_empty() {
            entries.push(grammar.entry(input)?);
        }
        Ok(entries)
    })
}

struct Grammar<'s> {
    source: &'s sync::Arc<Source>,
    spec: &'s mut Spec,
}

impl Grammar<'_> {
    fn entry(&mut self, input: &mut Input) -> Parsed<Entry> {
        let id = self.file_type(input)?;
        for (arrow, arc) in [("=>", Arc::Equivalence), ("=|", Arc::Cast)] {
            if accept(input, arrow)? {
                return Ok(Entry::Link(id, arc, self.file_type(input)?));
            }
        }
        for (keyword, is_atomic) in [("ATOMIC", true), ("DERIVED", false)] {
            if accept_keyword(input, keyword)? {
                let description = description(input)?;
                return Ok(Entry::Type {
                    id,
                    description,
                    is_atomic,
                });
            }
        }
        self.rule(input, id).map(|rule| Entry::Rule(Box::new(rule)))
    }

    fn rule(&mut self, input: &mut Input, file_type: TypeId) -> Parsed<Rule> {
        let structure = if accept(input, "<")? {
            self.members(input)?
        } else {
            self.keyed(input)?
        };
        let description = Some(description(input)?);
        require(input, ":", "`:` and a tool")?;
        let (keyword, span) = expect("a tool", spanned_name).parse_next(input)?;
        let (tool, least_inputs) = self.tool(input, keyword, &span)?;
        let mut rule = Rule {
            output: Output {
                file_type,
                structure,
                description,
            },
            tool,
            inputs: Vec::new(),
            parameters: Vec::new(),
            site: Site::new(self.source, span.clone()),
        };
        if !input.starts_with(b":") {
            return refuse(span, "this tool has no inputs: expected `: TYPE` after it");
        }
        while accept(input, ":")? {
            self.source_type(input, &mut rule)?;
        }
        if rule.inputs.len() < least_inputs {
            let keyword = keyword.as_bstr();
            return refuse(
                span,
                format_args!("{keyword} has too few inputs: it needs {least_inputs}"),
            );
        }
        Ok(rule)
    }

    fn members(&mut self, input: &mut Input) -> Parsed<Structure> {
        let mut members = Vec::new();
        while members.is_empty() || !accept(input, ">")? {
            let what = if members.is_empty() {
                "a member"
            } else {
                "another member or `>`"
            };
            members.push(Output {
                file_type: self.spec.intern(expect(what, name).parse_next(input)?),
                structure: self.keyed(input)?,
                description: Some(description(input)?),
            });
        }
        Ok(Structure::Composite(members))
    }

    fn keyed(&mut self, input: &mut Input) -> Parsed<Structure> {
        if !accept(input, "[")? {
            return self.unkeyed(input);
        }
        let element = Output {
            file_type: self.file_type(input)?,
            structure: self.unkeyed(input)?,
            description: None,
        };
        require(input, "]", "`]`")?;
        Ok(Structure::Generated(Box::new(element)))
    }

    fn unkeyed(&mut self, input: &mut Input) -> Parsed<Structure> {
        if accept(input, "^")? {
            Ok(Structure::Reference(self.referent(input)?))
        } else if accept(input, "(")? {
            let referent = self.referent(input)?;
            require(input, ")", "`)`")?;
            Ok(Structure::List(referent))
        } else {
            Ok(Structure::Simple)
        }
    }

    fn referent(&mut self, input: &mut Input) -> Parsed<Referent> {
        Ok(Referent {
            file_type: self.file_type(input)?,
            by_name: accept(input, "@")?,
        })
    }

    /// The tool that `keyword` starts, and the number of inputs that it needs.
    fn tool(
        &mut self,
        input: &mut Input,
        keyword: &[u8],
        span: &Range<usize>,
    ) -> Parsed<(Tool, usize)> {
        if let b"USER" = keyword {
            let file = alt((string, path_name.map(BString::from)));
            return Ok((
                Tool::User(expect("a command file", file).parse_next(input)?),
                0,
            ));
        }
        if let b"HOMOMORPHISM" | b"P-HOMOMORPHISM" = keyword {
            let operations = self.mappings(input)?;
            let passes_parameters = keyword.starts_with(b"P");
            return Ok((
                Tool::Homomorphism {
                    operations,
                    passes_parameters,
                },
                1,
            ));
        }
        if let Some((_, tool, inputs)) = PLAIN_TOOLS
            .iter()
            .find(|(name, ..)| name.as_bytes() == keyword)
        {
            return Ok((tool.clone(), *inputs));
        }
        let known = PLAIN_TOOLS.iter().map(|(name, ..)| *name);
        let near = nearest(
            keyword,
            known.chain(["USER", "HOMOMORPHISM", "P-HOMOMORPHISM"]),
        );
        let advice = near
            .map(|name| format!("; did you mean {name}?"))
            .unwrap_or_default();
        refuse(
            span.clone(),
            format_args!("there is no tool {}{advice}", keyword.as_bstr()),
        )
    }

    fn mappings(&mut self, input: &mut Input) -> Parsed<Vec<Mapping>> {
        let mut operations = Vec::new();
        loop {
            if accept(input, "|")? {
                operations.push(Mapping::Derive(self.file_type(input)?));
            } else if accept(input, "+")? {
                let key = expect("a parameter", name).parse_next(input)?.into();
                require(input, "=", "`=` and a value")?;
                let value = expect("a value", name).parse_next(input)?.into();
                operations.push(Mapping::Parameter { key, value });
            } else if operations.is_empty() {
                return refuse(next_byte(input), "expected `|TYPE` or `+PARAMETER=VALUE`");
            } else {
                return Ok(operations);
            }
        }
    }

    fn source_type(&mut self, input: &mut Input, rule: &mut Rule) -> Parsed<()> {
        if let Some(name) = opt(string).parse_next(input)? {
            rule.inputs.push(RuleInput::Constant(name));
        } else if accept_keyword(input, "PARAMETERS")? {
            require(input, "(", "`(`")?;
            let key = expect("a parameter", name.map(BString::from));
            let keys: Vec<_> = separated(1.., key, (',', blank)).parse_next(input)?;
            require(input, ")", "`,` or `)`")?;
            rule.parameters.extend(keys);
        } else {
            let with_elements = accept(input, "(")?;
            let file_type = self.file_type(input)?;
            if with_elements {
                require(input, ")", "`)`")?;
            }
            rule.inputs.push(RuleInput::Type {
                file_type,
                with_elements,
            });
        }
        Ok(())
    }

    fn file_type(&mut self, input: &mut Input) -> Parsed<TypeId> {
        Ok(self
            .spec
            .intern(expect("the name of a file type", name).parse_next(input)?))
    }
}

fn blank(input: &mut Input) -> Parsed<()> {
    let comment = ('#', take_till(0.., b'\n')).void();
    repeat(0.., alt((multispace1.void(), '\x0c'.void(), comment))).parse_next(input)
}

fn accept(input: &mut Input, mark: &str) -> Parsed<bool> {
    Ok(opt((mark, blank)).parse_next(input)?.is_some())
}

fn accept_keyword(input: &mut Input, keyword: &str) -> Parsed<bool> {
    let matching = name.verify(|name: &[u8]| name == keyword.as_bytes());
    Ok(opt(matching).parse_next(input)?.is_some())
}

fn require(input: &mut Input, mark: &str, what: &'static str) -> Parsed<()> {
    expect(what, (mark, blank).void()).parse_next(input)
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii() || b"_-.".contains(&byte)
}

fn spanned_name<'t>(input: &mut Input<'t>) -> Parsed<(&'t [u8], Range<usize>)> {
    terminated(take_while(1.., is_name_byte).with_span(), blank).parse_next(input)
}

fn name<'t>(input: &mut Input<'t>) -> Parsed<&'t [u8]> {
    spanned_name.map(|(name, _)| name).parse_next(input)
}

fn path_name<'t>(input: &mut Input<'t>) -> Parsed<&'t [u8]> {
    terminated(take_while(1.., (is_name_byte, b'/')), blank).parse_next(input)
}

fn string(input: &mut Input) -> Parsed<BString> {
    let opening = '"'.span().parse_next(input)?;
    let text: &[u8] = take_till(0.., (b'"', b'\n')).parse_next(input)?;
    if !accept(input, "\"")? {
        return refuse(opening, "this string is not closed on its line");
    }
    Ok(text.into())
}

fn description(input: &mut Input) -> Parsed<Description> {
    Ok(Description {
        text: expect("a description in double quotes", string).parse_next(input)?,
        is_intermediate: accept(input, "*")?,
    })
}
