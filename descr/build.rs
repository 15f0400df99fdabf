//! Parses the shipped descriptions with the crate's own parser, and writes them out as constants.

// The parser comes with much that only the interpreter uses.
#![allow(dead_code, unused_imports)]

#[path = "src/limits.rs"]
mod limits;
#[path = "src/syntax/mod.rs"]
mod syntax;
#[path = "src/word.rs"]
mod word;

use std::path::Path;
use std::rc::Rc;
use std::{env, fs, io};

use odin_engine::text::Source;

use syntax::{Program, Token};
use word::Word;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=shipped");
    let names = fs::read_dir("shipped")?.map(|entry| Ok(entry?.file_name()));
    let mut names = names.collect::<io::Result<Vec<_>>>()?;
    names.sort();
    let mut table = String::new();
    for name in names {
        let path = Path::new("shipped").join(&name).join("descr");
        table += &constant(&name.to_string_lossy(), &path);
    }
    let out = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    fs::write(Path::new(&out).join("shipped.rs"), format!("&[{table}]"))
}

/// A `Shipped`. With the right names in scope, the debug form of plain data is Rust.
fn constant(name: &str, path: &Path) -> String {
    let source = Rc::new(Source::read(path).unwrap_or_else(|fault| panic!("{fault}")));
    let Program {
        dialect,
        statements,
        tokens,
        arg_rules,
    } = syntax::parse(&source).unwrap_or_else(|fault| panic!("{fault}"));
    let text = source.text().escape_ascii();
    let tokens = String::from_iter(tokens.iter().map(token));
    format!(
        "Shipped {{ name: {name:?}, text: b\"{text}\", dialect: Dialect::{dialect:?},\n\
         statements: &{statements:?},\ntokens: &[{tokens}],\narg_rules: &{arg_rules:?} }},\n"
    )
}

fn token(token: &Token) -> String {
    let word = |word: &Word| format!("Word::constant(b\"{}\")", word.escape_ascii());
    match token {
        Token::Word(text) => format!("Token::Word({}),", word(text)),
        Token::Subst(name) => format!("Token::Subst({}),", word(name)),
        Token::Operator(operator) => format!("Token::Operator(Operator::{operator:?}),"),
        bracket => format!("Token::{bracket:?},"),
    }
}
