//! code, cc and cxx.

use super::{builds, is_up_to_date, mentions, prints, project, refuses, shows};

const MAIN: &str =
    "#include <stdio.h>\nint part(void);\nint main(void) { printf(\"%d\\n\", part()); }\n";
const PART: &str = "int part(void) { return N; }\n";

#[test]
fn a_model_holds_models_archives_assembler_and_itself() {
    let sandbox = project(&[
        ("main.c", MAIN),
        ("lib/part.c", PART),
        ("lib/empty.s", ".section .note.GNU-stack,\"\"\n"),
        ("lib/lib.sm", "part.c +define='N=4'; empty.s; lib.sm\n"),
        ("direct.c.sm", "main.c; lib/lib.sm; main.c; unused.h\n"),
        ("archived.sm", "main.c; lib/lib.sm :a\n"),
    ]);
    prints(&sandbox, "direct.c.sm :exe", "4\n");
    let run = prints(&sandbox, "archived.sm :exe", "4\n");
    assert_eq!(builds(&run), ["link"]);
    shows(&sandbox, "direct.c.sm :exe :label", "direct.c.sm.exe\n");
    let name = "$WORK/direct.c.sm +debug :exe\n";
    shows(&sandbox, "direct.c.sm +debug +mp=s :exe :name", name);
    refuses(&sandbox, "archived.sm :a", "holds only object code");
}

#[test]
fn the_compiles_of_a_model_are_those_of_a_link() {
    let sandbox = project(&[
        ("main.c", MAIN),
        ("part.c", PART),
        ("p.c.sm", "main.c; part.c"),
    ]);
    sandbox.link("gcc");
    sandbox.sh("gcc -O2 -DN=1 -c main.c").succeeds();
    let run = prints(&sandbox, "p.c.sm +optimize=2 +define='N=1' :exe", "1\n");
    assert_eq!(builds(&run), ["link", "part.c"]);
    sandbox.cached("gcc -O2 -DN=1 -c part.c").succeeds();
}

#[test]
fn libraries_are_sought_along_the_parameter_and_the_variable() {
    let mut sandbox = project(&[
        ("main.c", MAIN),
        ("part.c", PART),
        ("one/Odinfile", "libpart.a == ../part.c +define='N=1' :a\n"),
        ("two/Odinfile", "libpart.a == ../part.c +define='N=2' :a\n"),
    ]);
    let two = sandbox.path("two");
    sandbox.set_env("ODIN_LIB_SP", two);
    prints(&sandbox, "main.c +lib=part :exe", "2\n");
    prints(&sandbox, "main.c +lib_sp=(one) +lib=part :exe", "1\n");
    let libraries = "() +lib_sp=(one) +lib=part -pthread (part.c +define='N=3' :a) m :libraries";
    let labels = "libpart.a\n-pthread\npart.c.a\nlibm.so\n";
    shows(&sandbox, &format!("{libraries} :labels"), labels);
    shows(&sandbox, "() :libraries :ls", "");
    refuses(&sandbox, "() +lib=absent :libraries", "libabsent");
}

#[test]
fn rare_parameters_reach_the_compiler() {
    let sandbox = project(&[("a.c", "int main(void) { return 0; }\n"), ("a.sm", "a.c")]);
    sandbox.script("wrap", r#"echo "$1" >>"$WORK/log"; shift; exec "$@""#);
    let run = sandbox.odin(&["-v", "a.sm +eprof +purify='./wrap mark' :exe"]);
    run.succeeds().stderr_has(" -p -c a.c");
    assert_eq!(sandbox.read_text("log"), "mark\n");
}

#[test]
fn only_a_link_owes_its_caller_the_compilers_log() {
    let sandbox = project(&[("a.c", "int n;\n")]);
    sandbox.script("spy", r#"echo ran >>"$WORK/log"; exec gcc "$@""#);
    let script = r#"for n in 1 2; do odin "$(acd --expr ./spy -c a.c)"; done; cat log"#;
    sandbox.sh(script).succeeds().stdout("ran\n");
    let script = "acd ./spy -c a.c; cat log";
    sandbox.sh(script).succeeds().stdout("ran\nran\n");
    let script = r#"odin -r "$(acd --expr ./spy -c a.c)"; wc -l <log"#;
    sandbox.sh(script).succeeds().stdout("3\n");
}

#[test]
fn a_scan_follows_circles_search_paths_and_targets() {
    let sandbox = project(&[
        (
            "a.c",
            "#include <stdio.h>\n # include \"one.h\"\n#include \"gone.h\"\n",
        ),
        ("one.h", "\u{feff}#include <two.h>\r\n"),
        ("inc/two.h", "#include \"../one.h\"\n#include \"made.h\"\n"),
        ("inc/Odinfile", "made.h == <<\n#include \"two.h\"\n"),
    ]);
    for scan in [":all_c_inc", ":all_cxx_inc"] {
        let expression = format!("a.c +inc_sp=(inc) {scan} :labels");
        shows(&sandbox, &expression, "one.h\ntwo.h\nmade.h\n");
    }
    let ignoring = "a.c +inc_sp=(inc) +ignore=(inc) :all_c_inc :labels";
    shows(&sandbox, ignoring, "one.h\n");
}

#[test]
fn indented_code_is_still_c() {
    let sandbox = project(&[("a.c", "int puts(const char*);int main(){puts(\"hi\");}\n")]);
    mentions(&sandbox, "a.c :fmt", "main ()\n{\n  puts (\"hi\");\n}\n");
    prints(&sandbox, "a.c :fmt :exe", "hi\n");
}

#[test]
fn a_source_may_include_its_own_declarations() {
    let source = r#"#include "a.h"
/* int hidden; */ // int too;
typedef int number;
struct pair { int a, b; };
struct pair origin = { 0, 0 };
static int own = 1;
const char *text = "}; int no;", letters[2] = { '{', ';' };
int (*hook)(int);
int declared(void);
#if 0
int unused(void) { return 0; }
#endif
static int helper(void) { return own; }
int
sum(int a,
    int b) { if (a) { return a + b; } return helper(); }
long old(a, b) int a; char *b; { return a + *b; }
"#;
    let sandbox = project(&[("a.c", source), ("Odinfile", "a.h == a.c :c.h\n")]);
    let header = "extern struct pair origin;\nextern const char *text, letters[2];\n\
        extern int (*hook)(int);\n#if 0\nextern int unused(void);\n#endif\n\
        extern int sum(int a, int b);\nextern long old();\n";
    sandbox.odin(&["a.c :o"]).succeeds();
    assert_eq!(sandbox.read_text("a.h"), header);
}

#[test]
fn every_suffix_of_a_cxx_model_links_as_cxx() {
    let source =
        "#include <cstdio>\nint main() { try { throw 1; } catch (int) { puts(\"caught\"); } }\n";
    let sandbox = project(&[("main.c++", source)]);
    for suffix in ["cc.sm", "cpp.sm", "cxx.sm", "C.sm", "c++.sm", "SM"] {
        sandbox.write(format!("p.{suffix}"), "'main.c++'\n");
        prints(&sandbox, &format!("'p.{suffix}' :exe"), "caught\n");
    }
    is_up_to_date(&sandbox, "'main.c++' +cc_flags=-O3 :o");
}
