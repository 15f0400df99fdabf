//! Early cutoff: what preprocesses alike is served, unless a compiler could tell the difference.

use odin_tests::Sandbox;

use super::is_served;
use crate::trust::dice::Dice;

/// Each place where the project may be edited, with the texts that it can have.
const PLACES: &[&[&str]] = &[
    &["/* 2025 */", "/* 2026, and on */", "\n"],
    &["#define UNUSED 1", "#define UNUSED \"2\"", "#define EXTRA"],
    &["#define N 1", "#define N 2", "#define  N 1 // one"],
    &["", "/* a */", "/* abc */"],
    &["/* fall through */", "/* fell asleep! */"],
    &["", "// why", "// why not"],
    &["", "-DBUILD=7", "-DEXTRA", "-Iempty", "-Iother"],
];

#[test]
fn random_edits_give_what_the_compiler_gives() {
    for compiler in [
        "gcc -O1 -g -Wextra",
        "clang -g -gdwarf-5",
        "g++ -fsanitize=undefined",
    ] {
        let sandbox = Sandbox::new();
        sandbox
            .write("empty/unrelated.h", "")
            .write("other/v.h", "#define N 3\n");
        let (mut dice, mut choices) = (Dice(13), [0; PLACES.len()]);
        for _ in 0..12 {
            let place = dice.below(PLACES.len() as u64) as usize;
            choices[place] = (choices[place] + 1) % PLACES[place].len();
            let [licence, unused, used, before, fall, after, flag] =
                std::array::from_fn(|place| PLACES[place][choices[place]]);
            sandbox.write("include/v.h", format!("{licence}\n{unused}\n{used}\n"));
            let source = format!(
                "#include <v.h>\n{before} int f(int n) {{ {after}\nswitch (n) {{\ncase 0: n += N;\n\
                 {fall}\ncase 1: n++;\n}}\nreturn n; }}\n#ifdef EXTRA\nint extra;\n#endif\n"
            );
            sandbox.write("a.c", source);
            is_served(
                &sandbox,
                &format!("{compiler} {flag} -Iinclude -MD -c a.c -o out.o"),
            );
        }
        let near_hits = &sandbox.stats().json["remarks"]["served after preprocessing"];
        assert!(near_hits.as_u64() > Some(0), "{compiler}");
    }
}

#[test]
fn a_near_hit_makes_the_next_one_direct() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "#include <stdio.h>\nint n = BUFSIZ;\n");
    assert!(!is_served(&sandbox, "gcc -c a.c -o out.o"));
    assert!(is_served(&sandbox, "gcc -DUNUSED -c a.c -o out.o"));
    sandbox.cached("gcc -DUNUSED -c a.c -o out.o").succeeds();
}

#[test]
fn a_warning_is_repeated_if_the_edit_cannot_show_in_it() {
    let sandbox = Sandbox::new();
    let call = "gcc -Wall -c a.c -o out.o";
    sandbox.write("a.c", "#include \"v.h\"\nvoid f(void) { int unused; }\n");
    sandbox.write("v.h", "// 2025\n");
    assert!(!is_served(&sandbox, call));
    sandbox.write("v.h", "// 2026\n");
    assert!(is_served(&sandbox, call));
}

#[test]
fn what_the_preprocessed_text_hides_is_compiled_again() {
    let incbin = "asm(\".incbin \\\"data\\\"\");\n";
    let target =
        |n| format!("#pragma GCC target(\"avx2\")\n#ifdef __AVX2__\nint n = {n};\n#endif\n");
    let comment = |text| format!("#pragma GCC diagnostic error \"-Wcomment\"\n/* {text} */\n");
    let column = |text| format!("/*{text}*/ int f(int n) {{ return n + 1; }}\n");
    let pack = "#pragma pack(N)\nstruct { char c; long l; } s = {1, 2};\n";
    for [(old_call, old), (new_call, new)] in [
        [("gcc -Ione", incbin.into()), ("gcc -Itwo", incbin.into())],
        [("gcc", target(1)), ("gcc", target(2))],
        [("gcc", comment("a b")), ("gcc", comment("/*b"))],
        [
            ("gcc -fsanitize=undefined", column("a")),
            ("gcc -fsanitize=undefined", column("ab")),
        ],
        [("clang -DN=1", pack.into()), ("clang -DN=4", pack.into())],
        [
            ("gcc", "int n;\n".into()),
            ("gcc -fcolor-diagnostics", "int n;\n".into()),
        ],
        [
            ("gcc -g", "int n;\n".into()),
            ("gcc -g -frandom-seed=1", "int n;\n".into()),
        ],
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("one/data", "1").write("two/data", "2");
        for (call, source) in [(old_call, old), (new_call, new)] {
            sandbox.write("a.c", source);
            assert!(
                !is_served(&sandbox, &format!("{call} -c a.c -o out.o")),
                "{call}"
            );
        }
    }
}

#[test]
fn a_precompiled_header_in_a_new_folder_is_used() {
    let sandbox = Sandbox::new();
    sandbox
        .write("a.c", "#include <v.h>\nint n = N;\n")
        .write("old/v.h", "#define N 1\n")
        .write("new/source.h", "#define N 2\n");
    sandbox.bare("gcc new/source.h -o new/v.h.gch").succeeds();
    is_served(&sandbox, "gcc -Iold -c a.c -o out.o");
    assert!(!is_served(&sandbox, "gcc -Inew -Iold -c a.c -o out.o"));
}

#[test]
fn a_checkout_keeps_its_own_paths() {
    let sandbox = Sandbox::new();
    for name in ["one", "two"] {
        sandbox.write(format!("{name}/a.c"), "const char *file = __FILE__;\n");
        sandbox.write(format!("{name}/b.c"), "#include <b.h>\n");
        sandbox.write(format!("{name}/include/b.h"), "int n;\n");
        for call in [
            "gcc -c $PWD/a.c -o ../out.o",
            "gcc -g -Iinclude -c b.c -o ../out.o",
            "cd include; gcc -g -gz -ffile-prefix-map=$PWD=. -I$OLDPWD/include/.. -I. -c $OLDPWD/b.c -o ../../out.o",
        ] {
            assert!(
                !is_served(&sandbox, &format!("(cd {name}; {call})")),
                "{call}"
            );
        }
    }
}

#[test]
fn another_date_is_compiled_again() {
    let sandbox = Sandbox::new();
    sandbox.write("a.c", "const char *built = __DATE__;\n");
    // These zones are 24 hours apart.
    for setting in [
        "TZ=EAST-12",
        "TZ=WEST12",
        "SOURCE_DATE_EPOCH=0",
        "SOURCE_DATE_EPOCH=90000",
    ] {
        assert!(
            !is_served(&sandbox, &format!("{setting} gcc -c a.c -o out.o")),
            "{setting}"
        );
    }
}
