//! `FORMAT`, with the directives `~A`, `~S`, `~D`, `~%`, `~&`, `~~`, `~{ ~}`, `~^` and `~` newline.

use std::os::unix::ffi::OsStrExt;

use odin_engine::limits;
use odin_engine::text::{Diagnostic, Source};
use winnow::Parser;
use winnow::ascii::multispace0;
use winnow::combinator::{opt, preceded};
use winnow::token::{any, take_till};

use super::{Host, Interpreter, Result, Value, fault, write_string};
use crate::syntax::{Input, Parsed, next_byte, parse, refuse};

enum Directive {
    Text(Vec<u8>),
    /// The next argument: strings in quotes if `readably`.
    Argument {
        readably: bool,
    },
    FreshLine,
    Each(Vec<Directive>),
    StopIfNoneLeft,
}

pub fn format<H: Host>(lisp: &mut Interpreter<H>, given: &[Value]) -> Result<Value> {
    let [destination, Value::String(control), arguments @ ..] = given else {
        return fault("FORMAT needs a stream and a control string");
    };
    let for_reader = !destination.is_nil();
    if for_reader && *destination != Value::Stream && *destination != Value::truth(true) {
        return destination.instead_of("a stream, T or NIL");
    }
    let control = Source::inline(&control[..]);
    let whole = |input: &mut Input| directives(input, 0);
    let directives = parse(&control, 0..control.text().len(), whole)
        .map_err(|error| Diagnostic::new(error.message()))?;
    let text = Vec::new();
    let mut printer = Printer {
        lisp,
        for_reader,
        text,
    };
    printer.follow(&directives, &mut arguments.iter())?;
    let text = printer.text;
    lisp.spend(text.len())?;
    if !for_reader {
        return Ok(Value::String(text.into()));
    }
    lisp.host.write(text);
    Ok(Value::nil())
}

/// The directives up to the end, or inside `~{` up to its `~}`.
fn directives(input: &mut Input, depth: usize) -> Parsed<Vec<Directive>> {
    let mut found = Vec::new();
    loop {
        let text: &[u8] = take_till(0.., b'~').parse_next(input)?;
        found.push(Directive::Text(text.to_vec()));
        let letter = opt(preceded('~', any)).parse_next(input)?;
        let complaint = match letter.map(|letter: u8| letter.to_ascii_uppercase()) {
            None if !input.is_empty() => "ends in `~`".into(),
            None if depth > 0 => "has a `~{` with no `~}`".into(),
            Some(b'}') if depth == 0 => "has a `~}` with no `~{`".into(),
            None | Some(b'}') => return Ok(found),
            Some(b'{') if depth == limits::NESTING => "nests too deep".into(),
            Some(letter) => match directive(input, letter, depth)? {
                Some(directive) => {
                    found.push(directive);
                    continue;
                }
                None => format!("has the unknown directive `~{}`", letter.escape_ascii()),
            },
        };
        return refuse(
            next_byte(input),
            format_args!("the control string {complaint}"),
        );
    }
}

fn directive(input: &mut Input, letter: u8, depth: usize) -> Parsed<Option<Directive>> {
    Ok(Some(match letter {
        b'A' | b'D' => Directive::Argument { readably: false },
        b'S' => Directive::Argument { readably: true },
        b'%' => Directive::Text(b"\n".into()),
        b'~' => Directive::Text(b"~".into()),
        b'&' => Directive::FreshLine,
        b'^' => Directive::StopIfNoneLeft,
        b'{' => Directive::Each(directives(input, depth + 1)?),
        b'\n' => multispace0
            .map(|_| Directive::Text(Vec::new()))
            .parse_next(input)?,
        _ => return Ok(None),
    }))
}

struct Printer<'l, H> {
    lisp: &'l mut Interpreter<H>,
    for_reader: bool,
    text: Vec<u8>,
}

impl<H: Host> Printer<'_, H> {
    fn follow(
        &mut self,
        directives: &[Directive],
        rest: &mut std::slice::Iter<Value>,
    ) -> Result<()> {
        let too_few = || Diagnostic::new("FORMAT has too few arguments for its control string");
        self.lisp.spend(directives.len())?;
        for directive in directives {
            match directive {
                Directive::Text(text) => self.append(text)?,
                Directive::Argument { readably } => {
                    self.print(rest.next().ok_or_else(too_few)?, *readably)?;
                }
                Directive::FreshLine if self.text.last().is_none_or(|&last| last == b'\n') => {}
                Directive::FreshLine => self.append(b"\n")?,
                Directive::Each(body) => self.each(body, rest.next().ok_or_else(too_few)?)?,
                Directive::StopIfNoneLeft if rest.len() == 0 => break,
                Directive::StopIfNoneLeft => {}
            }
        }
        Ok(())
    }

    fn each(&mut self, body: &[Directive], list: &Value) -> Result<()> {
        let mut items = list.items()?.iter();
        while let left @ 1.. = items.len() {
            self.follow(body, &mut items)?;
            if items.len() == left {
                return fault("a `~{ ~}` that takes no argument would never end");
            }
        }
        Ok(())
    }

    fn print(&mut self, value: &Value, readably: bool) -> Result<()> {
        match self.lisp.host.printable(value, self.for_reader) {
            Value::Symbol(symbol) if readably => self.append(symbol.as_ref()),
            Value::Symbol(symbol) => self.append(symbol.bare().as_ref()),
            Value::String(text) if readably => self.append(&write_string(&text)),
            Value::String(text) => self.append(&text),
            Value::Integer(number) => self.append(number.to_string().as_bytes()),
            Value::Pathname(path) => self.append(path.as_os_str().as_bytes()),
            Value::List(items) if items.is_empty() => self.append(b"NIL"),
            Value::List(items) => {
                for (index, item) in items.iter().enumerate() {
                    self.append(if index == 0 { b"(" } else { b" " })?;
                    self.print(item, readably)?;
                }
                self.append(b")")
            }
            other => other.instead_of("something that can be printed"),
        }
    }

    fn append(&mut self, text: &[u8]) -> Result<()> {
        if self.text.len() + text.len() > limits::EXPANSION_SIZE {
            let megabytes = limits::EXPANSION_SIZE >> 20;
            return fault(format_args!(
                "FORMAT makes more than {megabytes} MB of text"
            ));
        }
        self.text.extend_from_slice(text);
        Ok(())
    }
}
