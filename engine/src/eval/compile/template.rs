//! The grammar of an OBSERVE tool's inputs. Its keywords reach us as ordinary words.
//!
//! ```text
//! template = TOOLCHAIN-NAME KIND clause*
//! clause   = ["FROM" | "UNDER" | "IN" | "INTO" | "READS"] term ("OR" term)*
//! term     = [word ("EACH" | "NAMED")] atom [("IF" | "UNLESS") atom]
//! atom     = word | "(" input ")" | "OUTPUT" | "FOLDER" | "DERIVED"
//! ```

use bstr::{BStr, ByteSlice};
use winnow::Parser;
use winnow::combinator::{alt, opt, repeat, separated};
use winnow::error::EmptyError;
use winnow::stream::TokenSlice;
use winnow::token::any;

use crate::graph::{Formula, Input};
use crate::step::Kind;

const KEYWORDS: [&str; 13] = [
    "FROM", "UNDER", "IN", "INTO", "READS", "OR", "EACH", "NAMED", "IF", "UNLESS", "OUTPUT",
    "FOLDER", "DERIVED",
];

const KINDS: [(&str, Kind); 4] = [
    ("compile", Kind::Compile),
    ("link", Kind::Link),
    ("fortran", Kind::Fortran),
    ("other", Kind::Other),
];

#[derive(Debug)]
pub(super) struct Template<'a> {
    pub toolchain: &'a BStr,
    pub kind: Kind,
    pub program: Choice<'a>,
    /// The directory that holds the program.
    pub from: Choice<'a>,
    /// Another program and its arguments, which are given the whole command.
    pub under: Choice<'a>,
    /// The directory to run in.
    pub directory: Choice<'a>,
    /// The name of the output.
    pub into: Choice<'a>,
    /// Words among the arguments that name files to be read.
    pub reads: Vec<Term<'a>>,
    pub arguments: Vec<Choice<'a>>,
}

/// The first of these terms that gives anything is taken.
pub(super) type Choice<'a> = Vec<Term<'a>>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Term<'a> {
    pub prefix: Option<(&'a BStr, Prefixed)>,
    pub atom: Atom<'a>,
    /// An atom, and whether it must give something or nothing.
    pub condition: Option<(bool, Atom<'a>)>,
}

/// Which values a prefix is joined to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Prefixed {
    Each,
    /// Those that are neither a flag nor a path.
    Named,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Atom<'a> {
    Word(&'a BStr),
    Object(&'a Formula),
    Output,
    Folder,
    /// Gives something if the object that the tool is applied to is not a source.
    Derived,
}

#[derive(Clone, Copy)]
enum Role {
    From,
    Under,
    In,
    Into,
    Reads,
}

type Inputs<'a> = TokenSlice<'a, Input>;
type Parsed<T> = Result<T, EmptyError>;

impl<'a> Template<'a> {
    pub fn parse(inputs: &'a [Input]) -> Result<Template<'a>, String> {
        let [Input::Word(toolchain), Input::Word(kind), rest @ ..] = inputs else {
            return Err("OBSERVE starts with the name of a toolchain and a kind of step".into());
        };
        let Some(&(_, kind)) = KINDS.iter().find(|(name, _)| kind == name) else {
            return Err(format!("`{kind}` is not compile, link, fortran or other"));
        };
        let clauses: Vec<_> = repeat(0.., clause)
            .parse(TokenSlice::new(rest))
            .map_err(|error| misplaced(rest.get(error.offset())))?;

        let mut template = Template {
            toolchain: toolchain.as_bstr(),
            kind,
            program: Vec::new(),
            from: Vec::new(),
            under: Vec::new(),
            directory: Vec::new(),
            into: Vec::new(),
            reads: Vec::new(),
            arguments: Vec::with_capacity(clauses.len()),
        };
        for (role, choice) in clauses {
            match role {
                Some(Role::From) => template.from = choice,
                Some(Role::Under) => template.under = choice,
                Some(Role::In) => template.directory = choice,
                Some(Role::Into) => template.into = choice,
                Some(Role::Reads) => template.reads.extend(choice),
                None if template.program.is_empty() => template.program = choice,
                None => template.arguments.push(choice),
            }
        }
        if template.program.is_empty() {
            return Err("OBSERVE names no program".into());
        }
        Ok(template)
    }
}

fn misplaced(input: Option<&Input>) -> String {
    match input {
        Some(Input::Word(keyword)) => format!("`{keyword}` lacks a word or an input beside it"),
        _ => "the inputs of OBSERVE end too soon".into(),
    }
}

fn clause<'a>(inputs: &mut Inputs<'a>) -> Parsed<(Option<Role>, Choice<'a>)> {
    let role = alt((
        keyword("FROM").value(Role::From),
        keyword("UNDER").value(Role::Under),
        keyword("IN").value(Role::In),
        keyword("INTO").value(Role::Into),
        keyword("READS").value(Role::Reads),
    ));
    (opt(role), separated(1.., term, keyword("OR"))).parse_next(inputs)
}

fn term<'a>(inputs: &mut Inputs<'a>) -> Parsed<Term<'a>> {
    let prefixed = alt((
        keyword("EACH").value(Prefixed::Each),
        keyword("NAMED").value(Prefixed::Named),
    ));
    let wanted = alt((keyword("IF").value(true), keyword("UNLESS").value(false)));
    let (prefix, atom, condition) =
        (opt((word, prefixed)), atom, opt((wanted, atom))).parse_next(inputs)?;
    Ok(Term {
        prefix,
        atom,
        condition,
    })
}

fn atom<'a>(inputs: &mut Inputs<'a>) -> Parsed<Atom<'a>> {
    let object = any.verify_map(|input: &'a Input| match input {
        Input::Object(formula, _) => Some(Atom::Object(formula)),
        Input::Word(_) => None,
    });
    alt((
        object,
        word.map(Atom::Word),
        keyword("OUTPUT").value(Atom::Output),
        keyword("FOLDER").value(Atom::Folder),
        keyword("DERIVED").value(Atom::Derived),
    ))
    .parse_next(inputs)
}

fn word<'a>(inputs: &mut Inputs<'a>) -> Parsed<&'a BStr> {
    any.verify_map(|input: &'a Input| match input {
        Input::Word(word) if !KEYWORDS.iter().any(|keyword| word == keyword) => {
            Some(word.as_bstr())
        }
        _ => None,
    })
    .parse_next(inputs)
}

fn keyword<'a>(name: &'static str) -> impl Parser<Inputs<'a>, (), EmptyError> {
    any.verify(move |input: &Input| matches!(input, Input::Word(word) if word == name))
        .void()
}
