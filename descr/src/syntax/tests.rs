use std::rc::Rc;

use odin_engine::text::{Diagnostic, Source};
use proptest::prelude::*;

use super::{Builtin, Dialect, Kind, Program, Token, parse};

fn program(text: impl Into<Vec<u8>>) -> Result<Program, Diagnostic> {
    parse(&Rc::new(Source::inline(text)))
}

/// The tokens of each statement that has any: words in brackets, strings in braces.
fn outline(text: &str) -> String {
    let program = program(text).unwrap();
    let shown = |token: &Token| match token {
        Token::Word(word) => format!("[{word}]"),
        Token::Subst(name) => format!("${name}"),
        Token::Operator(operator) => format!("{operator:?}"),
        Token::Open => "(".into(),
        Token::Close => ")".into(),
        Token::StringStart => "{".into(),
        Token::StringEnd => "}".into(),
        Token::Choice(_) => unreachable!("only evaluation makes choices"),
    };
    let statements = program.statements.iter();
    let lines = statements
        .filter(|statement| statement.kind != Kind::Null)
        .map(|statement| Vec::from_iter(program.tokens[statement.tokens()].iter().map(shown)));
    Vec::from_iter(lines.map(|line| line.join(" "))).join("; ")
}

#[test]
fn words_substs_strings_and_operators_are_told_apart() {
    for (text, tokens) in [
        ("cc -O2 a=b -", "[cc] [-O2] [a=b] Minus"),
        (r#"= + * "=" \+ **"#, "Equals Plus Star [=] [+] [**]"),
        ("a<b>c", "[a] Input [b] Output [c]"),
        ("$a_1 ${b.c} $(d) $* $<", "$a_1 $b.c $d $* $<"),
        ("lib$x.a $a$b", "{ [lib] $x [.a] } { $a $b }"),
        (r#""$x" "" a"b c"d"#, "{ $x } [] [ab cd]"),
        (r#""(;#<)" \$x \n \t"#, "[(;#<)] [$x] [\n] [t]"),
        ("a#b # c; d", "[a#b]"),
        ("a \\ # remark\n\n  b\\\n  c", "[a] [bc]"),
        ("a (b # remark\n (c); d)", "[a] ( [b] ( [c] ) [d] )"),
    ] {
        assert_eq!(outline(text), tokens, "{text}");
    }
    assert_eq!(outline("a;; b;\nc"), "[a]; [b]; [c]");
}

#[test]
fn a_line_is_classified_by_its_first_two_elements() {
    for (text, kind) in [
        ("stop .o", Kind::Builtin(Builtin::Stop)),
        ("stop = .o", Kind::Assignment),
        ("$> = x", Kind::Assignment),
        ("(stop) .o", Kind::Command),
        ("$stop .o", Kind::Command),
        ("uncached x", Kind::Command),
        ("= odin\nuncached x", Kind::Builtin(Builtin::Uncached)),
    ] {
        let statements = program(text).unwrap().statements;
        assert_eq!(statements.last().unwrap().kind, kind, "{text}");
    }
}

#[test]
fn only_the_first_command_can_mark_a_dialect() {
    let dialect = |text| program(text).unwrap().dialect;
    assert_eq!(dialect("# remark\n\n= odin call\n"), Dialect::Call);
    assert_eq!(dialect("A = 1\n= odin\n"), Dialect::Classic);
}

#[test]
fn stacked_guards_share_the_lines_indented_below_them() {
    let text = "arg -a; arg -b\n\tif x = y\n   \t  deep\n\n        level\n# ends it\n\tloose\n";
    let program = program(text).unwrap();
    let bodies = program.statements.iter().filter(|line| line.is_guard());
    assert_eq!(
        Vec::from_iter(bodies.map(|guard| guard.body())),
        [2..5, 2..5, 3..4]
    );
}

#[test]
fn a_fault_names_its_line_and_cause() {
    for (text, cause) in [
        ("b \"open\nc\"", "this quote is not closed"),
        ("b (c\nd\n", "this `(` is never closed"),
        ("b)", "this `)` closes nothing"),
        ("b $ c", "`$` needs a variable's name"),
        ("b ${}", "`${` needs a name"),
        ("b $(c d)", "`$(` needs a name"),
    ] {
        let fault = program(format!("a\n{text}")).unwrap_err();
        assert_eq!(fault.line(), Some(2), "{fault}");
        assert!(fault.to_string().contains(cause), "{fault}");
    }
}

fn escaped(letter: u8) -> Vec<u8> {
    match letter {
        b'\n' => b"\\n".to_vec(),
        b'n' => vec![letter],
        b' ' | b'\t' | b'\r' | 0x0b | 0x0c => vec![b'"', letter, b'"'],
        _ => vec![b'\\', letter],
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_text_gives_balanced_lists_or_a_placed_fault(text in r#"[a$(){}"\\;#<=* \t\n]{0,16}"#) {
        match program(text) {
            Ok(program) => for statement in &program.statements {
                let mut depth = 0;
                for token in &program.tokens[statement.tokens()] {
                    depth += token.nesting();
                    prop_assert!(depth >= 0);
                }
                prop_assert_eq!(depth, 0);
            },
            Err(fault) => prop_assert!(fault.line().is_some(), "{fault}"),
        }
    }

    #[test]
    fn any_word_can_be_written(word in prop::collection::vec(1..=u8::MAX, 1..10)) {
        let text = Vec::from_iter(word.iter().copied().flat_map(escaped));
        prop_assert_eq!(program(text).unwrap().tokens, [Token::Word(crate::Word::new(&word))]);
    }

    #[test]
    fn a_body_is_the_deeper_lines_after_the_guards(
        lines in prop::collection::vec((0..4_usize, any::<bool>()), 1..12),
    ) {
        let written = |&(indent, is_guard): &(usize, bool)| {
            " ".repeat(indent) + if is_guard { "else\n" } else { "run\n" }
        };
        let program = program(String::from_iter(lines.iter().map(written))).unwrap();
        for (at, &(indent, _)) in lines.iter().enumerate().filter(|(_, line)| line.1) {
            let start = at + lines[at..].iter().take_while(|&&line| line == (indent, true)).count();
            let length = lines[start..].iter().take_while(|line| line.0 > indent).count();
            let body = Vec::from_iter(program.statements[at].body());
            prop_assert_eq!(body, Vec::from_iter(start..start + length));
        }
    }
}
