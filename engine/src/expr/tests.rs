use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use bstr::BString;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// A few variables, two of them harmful.
pub(crate) struct Sample;

impl Variables for Sample {
    fn value(&self, name: &[u8]) -> Result<Cow<'_, [u8]>, Diagnostic> {
        Ok(match name {
            b"HOME" => b"/u/geoff".into(),
            b"PATH" => b"/bin:/usr/bin".into(),
            b"TWO" => b"a :o; $HOME".into(),
            b"LOOP" => b"$LOOP".into(),
            [b'B', b'O', b'M', b'B', more @ ..] if more.len() < 20 => {
                [b"$", name, b"x"].concat().repeat(9).into()
            }
            [b'B', b'O', b'M', b'B', ..] => b"".into(),
            _ => return Err(Diagnostic::new("no such variable")),
        })
    }
}

/// The same few hundred cases on every run.
pub(crate) fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(117),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Text that is dense in the things that Odin's lexer cares about.
pub(crate) fn noise(words: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    let signs =
        prop::sample::select(&b":+=()/%;?$<>!#\\'~*@& \n\xe9"[..]).prop_map(|sign| vec![sign]);
    let words = prop::sample::select(words).prop_map(|word| word.as_bytes().to_vec());
    vec(prop_oneof![signs, words], 0..30).prop_map(|parts| parts.concat())
}

fn parsed(text: &str) -> Result<Expression, Diagnostic> {
    parse(&Source::inline(text), &Sample)
}

#[track_caller]
fn assert_reads_as(text: &str, canonical: &str) {
    assert_eq!(parsed(text).unwrap().to_string(), canonical);
}

#[track_caller]
fn assert_refused(text: &str, message: &str) {
    assert_eq!(parsed(text).unwrap_err().message(), message);
}

#[test]
fn every_operation_is_understood() {
    assert_reads_as("src/prog.c+debug:exe", "src/prog.c +debug :exe");
    assert_reads_as("src/prog.c:output/DATA", "src/prog.c :output/DATA");
    assert_reads_as(
        "p +lib=dbm(s.sm+debug:a)socket",
        "p +lib=dbm (s.sm +debug :a) socket",
    );
    assert_reads_as("p +(my.prms):exe", "p +(my.prms) :exe");
    assert_reads_as("l : map = : o", "l :map=:o");
    assert_reads_as("= cxv", "=cxv");
    assert_reads_as("((b):up)+p=()", "b :up +p=(())");
    assert_reads_as("(src/deep)/f", "src/deep/f");
    assert_reads_as("/ usr // lib /", "/usr/lib/");
}

#[test]
fn a_virtual_target_has_several_spellings() {
    assert_eq!(parsed("src/%prog"), parsed("src%prog"));
    assert_eq!(parsed("./%prog"), parsed("%prog"));
    assert_eq!(parsed(".%prog"), parsed("%prog"));
    assert_eq!(parsed(".%prog").unwrap().to_string(), "./%prog");
}

#[test]
fn special_characters_can_be_escaped_or_quoted() {
    for spelling in [
        r"lost\+found",
        "'lost+found'",
        "lost'+'found",
        r"'lost\+found'",
    ] {
        assert_eq!(parsed(spelling), Ok(Expression::path("lost+found")));
    }
    assert_eq!(
        parsed(r"a$'\x0a\xff'"),
        Ok(Expression::path(OsString::from_vec(b"a\n\xff".into())))
    );
}

#[test]
fn lines_are_continued_by_a_backslash() {
    for spelling in [
        "a \\\n :o",
        "a\\\n:o",
        "a \\  \n:o",
        "a # why \\\n :o",
        "# first\n\na :o # last",
    ] {
        assert_reads_as(spelling, "a :o");
    }
}

#[test]
fn variables_are_read_again_unless_they_follow_a_quote() {
    assert_reads_as("$HOME/prog.c :exe", "/u/geoff/prog.c :exe");
    assert_reads_as("p +path='/etc:'$PATH", "p +path='/etc:/bin:/usr/bin'");
    let list = parse_list(&Source::inline("$TWO/x"), &Sample).unwrap();
    assert_eq!(
        list,
        [parsed("a :o").unwrap(), Expression::path("/u/geoff/x")]
    );
}

#[test]
fn a_tilde_is_a_login_directory_only_at_the_start_of_a_word() {
    assert_reads_as("~root/a~", "/root/a~");
    assert_reads_as(r"\~root", r"\~root");
    assert_refused("~nobody-at-all", "there is no user named `nobody-at-all`");
}

#[test]
fn faults_say_what_was_expected() {
    assert_refused("a :", "expected the name of a type after `:`");
    assert_refused(
        "a + :o",
        "expected the name of a parameter after `+`, found `:`",
    );
    assert_refused("a +p=/usr", "expected a value after `=`, found `/`");
    assert_refused("(a", "expected `)`");
    assert_refused(":o", "expected an expression, found `:`");
    assert_refused("two words", "unexpected `words`");
    assert_refused("'a\n'", "this quote is never closed");
    assert_refused("a; b", "only one expression may stand here");
    assert_refused("$/", "`$` must be followed by the name of a variable");
}

#[test]
fn limits_are_enforced() {
    let nested = |depth| format!("{}a{}", "(".repeat(depth), ")".repeat(depth));
    assert_reads_as(&nested(100), "a");
    assert_refused(&nested(100_000), "parentheses nest more than 100 deep");
    assert_refused(
        "$LOOP",
        "`$LOOP` refers to itself, or to variables more than 32 deep",
    );
    assert!(
        parsed("$BOMB")
            .unwrap_err()
            .message()
            .ends_with("expands past the limit of 4 MB")
    );
}

fn commands(text: &str) -> Vec<Result<Command, Diagnostic>> {
    let source = Source::inline(text);
    let mut script = Script::new(&source);
    let mut commands = Vec::new();
    while script.start_line() {
        commands.extend(std::iter::from_fn(|| script.command(&Sample)).map(|found| Ok(found?.0)));
    }
    commands
}

#[test]
fn every_form_of_command_is_told_apart() {
    let (a, b) = (|| Expression::path("a"), || Expression::path("b"));
    for (text, command) in [
        ("a", Command::Query(a())),
        ("a > b", Command::Copy { from: a(), to: b() }),
        ("b < a", Command::Copy { from: a(), to: b() }),
        ("a >", Command::Display(a())),
        ("a <", Command::Edit(a())),
        ("a !", Command::Execute(a())),
        (
            "a !more -s; $X 'q  ",
            Command::Host(Some(a()), "more -s; $X 'q".into()),
        ),
        (r"!\: a?", Command::Host(None, ": a?".into())),
        ("a ! :redo", Command::Utility(Some(a()), Name::new("redo"))),
        ("!:test", Command::Utility(None, Name::new("test"))),
        ("dir =", Command::Show(Name::new("dir"))),
        (
            "HOME = !/u/clemm",
            Command::Export(Name::new("HOME"), "/u/clemm".into()),
        ),
        ("?", Command::Help(Topic::Odin)),
        ("? =", Command::Help(Topic::Variables)),
        ("x = ?", Command::Help(Topic::Values(Name::new("x")))),
        ("src/prog?", Command::Help(Topic::SourceTypes)),
        ("b < b +p=(a : ?", Command::Help(Topic::Derivations(a()))),
        (
            "a + ? :o",
            Command::Help(Topic::Parameters(a(), Some(Name::new("o")))),
        ),
        ("a !:?", Command::Help(Topic::Utilities)),
    ] {
        assert_eq!(commands(text), [Ok(command)], "{text}");
    }
}

#[test]
fn an_assigned_value_keeps_its_signs_and_blanks() {
    let [Ok(Command::Assign(_, value))] = &commands("hosts = LOCAL : grpc://far:80")[..] else {
        panic!("not an assignment");
    };
    assert_eq!(value.text, "LOCAL : grpc://far:80");
}

#[test]
fn a_script_goes_on_after_a_faulty_command() {
    let outcomes: Vec<bool> = commands("a :; b\n'c; d\ne")
        .iter()
        .map(Result::is_ok)
        .collect();
    assert_eq!(outcomes, [false, true, false, true]);
}

#[test]
fn the_word_being_typed_is_found() {
    let found = Unfinished::at_end_of(br"a > $HOME/two\ wo");
    assert_eq!(
        found,
        Unfinished {
            word: 10,
            typed: b"two wo".into(),
            path: 4
        }
    );
}

fn any_word() -> impl Strategy<Value = BString> {
    prop_oneof![noise(&["a", "é", "\t", "\r"]), vec(1..=255u8, 0..6)].prop_map(BString::from)
}

fn any_expression() -> impl Strategy<Value = Expression> {
    let path = |bytes: BString| Root::Path(OsString::from_vec(bytes.into()).into());
    let root = prop_oneof![
        any_word().prop_map(path),
        any_word().prop_map(Root::String),
        Just(Root::Empty)
    ]
    .boxed();
    root.clone()
        .prop_map(Expression::from)
        .prop_recursive(3, 12, 3, move |inner| {
            let name = || any_word().prop_map(Name::new);
            let value = prop_oneof![
                any_word().prop_map(Value::Word),
                inner.clone().prop_map(Value::Object)
            ];
            let operation = prop_oneof![
                any_word().prop_map(Operation::Virtual),
                name().prop_map(Operation::Derive),
                name().prop_map(|name| Operation::SecondOrder(SecondOrder::Map, name)),
                (name(), vec(value, 0..3))
                    .prop_map(|(name, values)| Operation::Parameter(name, values)),
                inner.prop_map(Operation::ParameterFile),
            ];
            (root.clone(), vec(operation, 0..4))
                .prop_map(|(root, operations)| Expression { root, operations })
        })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_expression_survives_being_written_to_a_file(expression in any_expression()) {
        let line = format!("{expression}\n");
        prop_assert_eq!(line.lines().count(), 1);
        let source = Source::decode("list", line.into()).unwrap();
        prop_assert_eq!(parse(&source, &Sample), Ok(expression));
    }

    #[test]
    fn any_text_is_parsed_or_refused_with_a_line(text in noise(&["a", "map", "$HOME", "$TWO"])) {
        let source = Source::inline(text);
        match parse_list(&source, &Sample) {
            Ok(list) => for expression in list {
                prop_assert_eq!(parsed(&expression.to_string()), Ok(expression));
            },
            Err(fault) => prop_assert!(fault.line().is_some() && fault.to_string().contains('^')),
        }
        for fault in commands(&String::from_utf8_lossy(source.text())).into_iter().filter_map(Result::err) {
            prop_assert!(fault.line().is_some());
        }
    }
}
