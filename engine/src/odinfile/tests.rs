use proptest::prelude::*;

use super::*;
use crate::expr::tests::{Sample, noise, seeded};
use crate::text::{Diagnostic, Source};

fn parsed(text: impl Into<Vec<u8>>) -> Result<Vec<Entry>, Diagnostic> {
    parse(&Source::inline(text), &Sample)
}

fn written(entries: &[Entry]) -> BString {
    let mut text = Vec::new();
    entries.iter().for_each(|entry| entry.write_to(&mut text));
    text.into()
}

#[track_caller]
fn text_of(odinfile: &str) -> BString {
    match parsed(odinfile).unwrap().remove(0) {
        Entry::Target(Target {
            definition: Definition::Text { contents, .. },
            ..
        }) => contents,
        other => panic!("{other:?} is not a text target"),
    }
}

#[test]
fn every_form_of_target_is_understood() {
    let entries =
        parsed("prog==prog.c:exe; %v == =word\nrun! == %v\n== %nested:cpp\n%sh == !<<\nls\n")
            .unwrap();
    assert_eq!(
        written(&entries),
        "prog == prog.c :exe\n%v == =word\nrun ! == %v\n== %nested :cpp\n%sh == !<< END\nls\nEND\n"
    );
}

#[test]
fn text_is_taken_verbatim_up_to_its_tag() {
    assert_eq!(
        text_of("t == << E # why\n $X 'q \\\n\n E\nE \nE\nu == a"),
        " $X 'q \\\n\n E\nE \n"
    );
    assert_eq!(text_of("t == << E\nE"), "");
}

#[test]
fn untagged_text_ends_at_a_blank_line_or_with_the_file() {
    assert_eq!(text_of("t == <<\n a\n \t\nu == a\n"), " a\n");
    assert_eq!(text_of("t == <<\n a"), " a\n");
}

#[test]
fn a_tag_after_an_escaped_newline_drops_the_last_newline() {
    assert_eq!(text_of("vowels == << \\\\\nTAG\naeiou\nTAG\n"), "aeiou");
}

#[test]
fn blanks_after_a_tag_are_overlooked_if_no_line_is_exact() {
    assert_eq!(text_of("t == << END  \na\nEND  \n"), "a\n");
}

#[test]
fn faults_name_their_cause() {
    for (text, message) in [
        ("a = b", "expected `==` after the target's name, found `=`"),
        ("a: b", "expected `==` after the target's name, found `:`"),
        ("a ==", "expected an expression"),
        (
            "'../a' == b",
            "a target must be named like a file in the Odinfile's own directory",
        ),
        (
            "a == << END\ntext\n",
            "no line holds just `END`, so this text never ends",
        ),
        (
            "a == <<; b == c",
            "a text target's definition must end its line",
        ),
    ] {
        assert_eq!(parsed(text).unwrap_err().message(), message);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_survives_being_written_as_a_target(contents in noise(&["END", "END_", "\n"])) {
        let definition = Definition::Text { contents: contents.clone().into(), executable: false };
        let target = Target { name: "t".into(), is_virtual: false, is_command: false, definition, span: (0..1).into() };
        let entries = vec![Entry::Target(target)];
        prop_assert_eq!(parsed(written(&entries)), Ok(entries));
    }

    #[test]
    fn any_odinfile_is_parsed_or_refused_with_a_line(text in noise(&["a", " == ", "a == <<", "\n", "$TWO"])) {
        match parsed(text) {
            Ok(entries) => prop_assert_eq!(written(&parsed(written(&entries)).unwrap()), written(&entries)),
            Err(fault) => prop_assert!(fault.line().is_some()),
        }
    }
}
