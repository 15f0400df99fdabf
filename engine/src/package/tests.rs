use std::fs;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use tempfile::TempDir;

use super::*;
use crate::expr::tests::{noise, seeded};
use crate::graph::Input;

pub(crate) fn graph_of(text: &str) -> Result<Graph, Diagnostic> {
    graph_of_files(&[("t.dg", text.as_bytes())])
}

#[test]
fn a_file_gets_its_type_from_the_best_pattern() {
    let graph = graph_of(
        "*.c => :c; *.c.c => :cc; s.* => :sccs; * => :FILE; *.c => :cc;
        :c 'c' => :FILE; :cc 'cc' => :FILE; :sccs 's' => :FILE;",
    )
    .unwrap();
    for (key, ty, root) in [
        ("test.c", "c", "test"),
        ("test.c.c", "cc", "test"),
        ("s.test.c.c", "sccs", "test.c.c"),
        ("test", "FILE", "test"),
    ] {
        assert_eq!(
            graph.classify(key.as_bytes()),
            (graph.type_named(ty).unwrap(), root.as_bytes())
        );
    }
}

#[test]
fn a_variable_is_one_word_wherever_it_is_declared() {
    let graph = graph_of(
        "EXEC $A $B $C 'NEEDS' => (:x); :x 'x' => :FILE;
        $A 'a' = 'a b; NEEDS'; $A 'again' = no; $B 'b' = (./data); $C 'c' = ($ODINCACHE/PKGS);",
    )
    .unwrap();
    let (_, tool) = graph.tools().next().unwrap();
    let words =
        ["a b; NEEDS", "/t/data", "/cache/PKGS", "NEEDS"].map(|word| Input::Word(word.into()));
    assert_eq!(tool.inputs, words);
}

#[test]
fn parameters_are_numbered_as_first_mentioned() {
    let graph =
        graph_of("EXEC x (+late) => (:x); :x 'x' => :FILE; +early 'e' => :cat; +late 'l' => :ls;")
            .unwrap();
    assert!(graph.parameter_named("late") < graph.parameter_named("early"));
}

#[test]
fn an_included_file_stands_where_it_is_named() {
    let main = b"BANNER one; INCLUDE 'more/b.dg'; BANNER three; # INCLUDE nothing";
    let graph = graph_of_files(&[("t.dg", main), ("more/b.dg", b"BANNER two;")]).unwrap();
    assert_eq!(graph.banners(), ["one", "two", "three"]);
}

#[test]
fn a_faulty_package_is_refused_with_its_cause() {
    const TYPES: &str = ":a 'a' => :FILE; :b 'b' => :FILE; :l 'l' => :LIST; :r 'r' => :REFERENCE;";
    for (text, message) in [
        (
            ":x => :FILE;",
            "expected a description in quotes, found `=`",
        ),
        (":x 'x' => :FILE\n*.x => :x;", "unexpected `*`"),
        ("EXCE x => (:a);", "unknown kind of entry `EXCE`"),
        (
            "EXEC x (:a) => :b;",
            "expected an output, such as `(:o)`, found `:`",
        ),
        ("EXEC x (+p) => (:a);", "unknown parameter `+p`"),
        ("EXEC $X => (:a);", "no package declares the variable `$X`"),
        (
            "$X 'x' = (f :a);",
            "a default value in parentheses must name a host file",
        ),
        (":a 'a' => :l;", "`:a` cannot be both a :FILE and a :LIST"),
        (
            ":x 'x' => :OBJECT;",
            "`:x` must be a subtype of :FILE, :LIST, :REFERENCE or :VOID",
        ),
        (
            ":a 'a' => :b; :b 'b' => :a;",
            "supertypes form a cycle: :a, :b, :a",
        ),
        (
            "EXEC x (:a) => (:b); EXEC x (:b) => (:a);",
            "tools form a cycle: :b, :a, :b",
        ),
        ("EXEC x (:b) (:a) => (:a);", "tools form a cycle: :a, :a"),
        (
            "EXEC x => (:a); EXEC y => (:a);",
            "this package already has a tool that makes `:a`",
        ),
        ("EXEC x => (:l);", "EXEC cannot make the list `:l`"),
        (
            "EXEC x (:l :map=:b) => (:a);",
            "input 2 is a list, which EXEC cannot pass to a program",
        ),
        (
            "COLLECT (:a) => (:b);",
            "COLLECT makes one list or one reference",
        ),
        (
            "COLLECT (:a) (:b) => (:r);",
            "to make a reference, COLLECT takes one input",
        ),
        (
            "READ-LIST (:a) => (:b);",
            "READ-LIST takes one input and makes one list or one reference",
        ),
        (
            "INCLUDE t.dg;",
            "this file includes itself, or INCLUDEs nest more than 64 deep",
        ),
    ] {
        let fault = graph_of(&format!("{TYPES}\n{text}")).unwrap_err();
        assert_eq!(fault.message(), message);
        assert!(fault.line().is_some(), "{fault}");
    }
}

#[test]
fn chains_have_a_limit() {
    let chain: String = (0..5000)
        .map(|n| format!(":t{n} '' => :t{};", n + 1))
        .collect();
    let fault = graph_of(&(chain + ":t5000 '' => :FILE;")).unwrap_err();
    assert_eq!(fault.message(), "more than 500 supertypes lie in a row");
}

const fn file(path: &'static str, contents: &'static str) -> EmbeddedFile {
    EmbeddedFile {
        path,
        contents: contents.as_bytes(),
        executable: false,
    }
}

const OLD: &[EmbeddedFile] = &[
    file("PKGLST", "p\nq\n"),
    file("p/p.dg", "$A 'a' = old; $B 'b' = old;"),
    file("p/tool", "one"),
    file("q/q.dg", ""),
];
const NEW: &[EmbeddedFile] = &[
    file("PKGLST", "p\n"),
    file("p/p.dg", "$A 'a' = new; $B 'b' = new;"),
    file("p/tool", "two"),
];

fn open(directory: &Path, library: &'static [EmbeddedFile], variables: &[(&str, &str)]) -> Graph {
    let environment = |name: &OsStr| {
        variables
            .iter()
            .find(|(known, _)| name == *known)
            .map(|(_, value)| value.into())
    };
    Installation {
        directory,
        library,
        environment: &environment,
    }
    .open()
    .unwrap()
    .graph
}

fn scratch() -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let view = folder.path().join("view");
    (folder, view)
}

#[test]
fn a_new_release_replaces_its_packages_and_keeps_the_users_values() {
    let (_folder, view) = scratch();
    let old = open(&view, OLD, &[("A", "mine")]);
    let new = open(&view, NEW, &[("A", "later"), ("B", "later")]);
    assert_eq!(
        (new.variable("A").unwrap(), new.variable("B").unwrap()),
        ("mine".into(), "new".into())
    );
    assert_eq!(fs::read(view.join("PKGS/p/tool")).unwrap(), b"two");
    assert!(!view.join("PKGS/q").exists());
    assert_ne!(old.fingerprint(), new.fingerprint());
}

#[test]
fn a_damaged_installation_is_repaired() {
    let (_folder, view) = scratch();
    open(&view, OLD, &[]);
    for damaged in ["PKGS/p/tool", "ENV", "PKGS.manifest"] {
        let whole = fs::read(view.join(damaged)).unwrap();
        fs::write(view.join(damaged), &whole[..whole.len() - 1]).unwrap();
        open(&view, OLD, &[]);
        assert_eq!(fs::read(view.join(damaged)).unwrap(), whole);
    }
}

#[test]
fn many_first_users_agree_on_one_installation() {
    let (_folder, view) = scratch();
    let first_use = |number: usize| open(&view, OLD, &[("A", &number.to_string())]).fingerprint();
    let fingerprints: Vec<_> = std::thread::scope(|scope| {
        let users: Vec<_> = (0..16)
            .map(|number| scope.spawn(move || first_use(number)))
            .collect();
        users.into_iter().map(|user| user.join().unwrap()).collect()
    });
    assert!(
        fingerprints
            .iter()
            .all(|fingerprint| *fingerprint == fingerprints[0])
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_package_is_loaded_or_refused_with_a_line(
        text in noise(&["EXEC ", "COLLECT ", " NEEDS ", "(:a)", ":a 'a' => :FILE;", " => ", "$A 'a' = ", "a"])
    ) {
        if let Err(fault) = graph_of_files(&[("t.dg", &text)]) {
            prop_assert!(fault.line().is_some(), "{}", fault);
        }
    }
}
