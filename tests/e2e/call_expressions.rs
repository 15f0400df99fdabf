//! A compiler call is an Odin expression, and both ways of asking share one cache entry.

use odin_descr::Description;
use odin_descr::call::Call;
use odin_tests::Sandbox;

/// A call, its expression, and the file that it writes.
const CALLS: &[(&str, &str, &str)] = &[
    ("gcc -O2 -c a.c", "a.c +cc=gcc +optimize=2 :o", "a.o"),
    (
        "clang -g -DN=1 -Iinc -Wall -c sub/b.c -o b.obj",
        "sub/b.c +cc=clang +debug +define='N=1' +inc_sp=inc +cc_flags=-Wall +cwd=(.) :o",
        "b.obj",
    ),
    (
        "gcc -DX -UX -DX -O -O1 -c ./a.c",
        "./a.c +cc=gcc +define=X +optimize +cc_flags=-UX -DX -O1 +cwd=(.) +spelling='./a.c' :o",
        "a.o",
    ),
    (
        "gcc '-DS=a b' -S a.c",
        r"a.c +cc=gcc +define=S\=a\\\ b :s",
        "a.s",
    ),
    ("gcc -E a.c -o a.i", "a.c +cc=gcc :i", "a.i"),
    ("gcc -E a.c", "a.c +cc=gcc +output=- :i", "stdout"),
    (
        "gcc -MMD -c a.c",
        "a.c +cc=gcc +cc_flags=-MMD +output=a.o :o",
        "a.o",
    ),
    ("g++ -c c.cc", "c.cc +cxx='g++' :o", "c.o"),
    (
        "gfortran -O1 -c m.f90",
        "m.f90 +f77=gfortran +optimize=1 +cwd=(.) :o",
        "m.o",
    ),
    ("cc a.c -lm", "a.c +cc=cc +lib=m :exe", "a.out"),
    (
        "gcc -s main.o part.o -Linc -lm -lc -lm -o prog",
        "main.o +cc=gcc +ld_flags=-s +lib_sp=inc +objects=(part.o) +lib=m c m :exe",
        "prog",
    ),
    (
        "gcc a.c sub/b.c -o prog",
        "a.c +cc=gcc :o +cc=gcc +objects=(sub/b.c +cc=gcc +cwd=(.) :o) :exe",
        "prog",
    ),
    (
        "gcc -ftrapv -c a.c",
        "() +cc=gcc +cwd=(.) +words=-ftrapv -c (a.c) +output=a.o :call",
        "a.o",
    ),
];

fn project() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write(
            "a.c",
            "const char *f = __FILE__; int main(void) { return 0; }\n",
        )
        .write("sub/b.c", "const char *g = __FILE__;\n")
        .write("c.cc", "int c() { return 1; }\n")
        .write("m.f90", "module m\ninteger :: k = 1\nend module\n");
    let objects = "mkdir inc; gcc -c a.c -o main.o; gcc -c sub/b.c -o part.o";
    sandbox.bare(objects).succeeds();
    sandbox
}

#[test]
fn expressions_read_as_a_person_would_write_them() {
    let sandbox = project();
    for (call, expression, _) in CALLS {
        let run = sandbox.sh(&format!("acd --expr {call}"));
        run.succeeds().stdout(&format!("{expression}\n"));
    }
    let run = sandbox.sh("acd --expr gcc -c a.c c.cc");
    run.stdout("a.c +cc=gcc :o; c.cc +cxx=gcc :o\n");
    assert!(!sandbox.exists("a.o") && !sandbox.cache().exists());
}

#[test]
fn odin_finds_what_a_link_made() {
    let sandbox = project();
    for (call, _, file) in CALLS {
        sandbox
            .sh(&format!("{call} >stdout; mv {file} first"))
            .succeeds();
        let script =
            format!(r#"odin "$(acd --expr {call}) > second"; cmp first second; rm second"#);
        sandbox.cached(&script).succeeds();
    }
}

#[test]
fn a_link_finds_what_odin_made() {
    let sandbox = project();
    for (call, _, file) in CALLS {
        let script = format!(r#"odin "$(acd --expr {call}) > first"; rm -f {file}"#);
        sandbox.sh(&script).succeeds();
        sandbox
            .cached(&format!("{call} >stdout; cmp first {file}"))
            .succeeds();
        sandbox
            .bare(&format!("{call} >stdout; cmp first {file}; rm first"))
            .succeeds();
    }
}

#[test]
fn odin_leaves_nothing_beside_the_sources() {
    let sandbox = project();
    let before = sandbox.list(".");
    for expression in [
        "a.c :o",
        "a.c :s :o",
        "a.c :i",
        "a.c :exe",
        "c.cc :o",
        "m.f90 :o",
        "m.f90 :s",
    ] {
        sandbox.odin(&[expression]).succeeds();
    }
    assert_eq!(sandbox.list("."), before);
    sandbox
        .sh("odin 'm.f90 :mod_dir/m.mod > m.mod'; test -s m.mod")
        .succeeds();
}

#[test]
fn the_usual_calls_have_their_graphs_prepared() {
    let description = Description::shipped("gcc".as_ref()).unwrap();
    for file in ["a.c", "a.cc", "a.f90", "a.o"] {
        let words = [file.into()];
        let call = Call::scan(&description, "gcc".as_ref(), "gcc".as_ref(), &words).unwrap();
        assert!(odin_pkg_lib::prepared(&call.packages()).is_some(), "{file}");
    }
}
