//! The examples of the Odin 1.17 manual that rest on the standard packages, by section.

use odin_tests::Sandbox;

use super::{builds, is_up_to_date, mentions, prints, project, refuses, shows};

const HELLO: &str = "void print(const char *);\nint main(void) { print(\"Hello\"); return 0; }\n";
const PRINT: &str = "#include <stdio.h>\nvoid print(const char *s) { puts(s); }\n";

fn program() -> Sandbox {
    project(&[
        ("prog.c", HELLO),
        ("print.c", PRINT),
        ("support.c.sm", "print.c\n"),
        ("prog.c.sm", "prog.c; print.c\n"),
    ])
}

#[test]
fn parameters_of_2_2_4() {
    let sandbox = program();
    sandbox.write("my.prms", "+debug +lib_sp=(/local/lib) +lib=m +gnu\n");
    prints(
        &sandbox,
        "prog.c +lib=(support.c.sm +debug :a) +lib=m :exe",
        "Hello\n",
    );
    prints(
        &sandbox,
        "prog.c +lib=c (support.c.sm +debug :a) m :exe",
        "Hello\n",
    );
    prints(&sandbox, "prog.c.sm +(my.prms) :exe", "Hello\n");
    is_up_to_date(
        &sandbox,
        "prog.c.sm +gnu +debug=' ' +lib=m +lib_sp=(/local/lib) +lib=m :exe",
    );
    let names = "$WORK/prog.c +debug\n$WORK/print.c +debug\n";
    shows(&sandbox, "prog.c.sm :list +debug :names", names);

    let run = sandbox.odin(&[
        "-v",
        "prog.c +prof :o +optimize=2 +objects=(print.c :o) :exe",
    ]);
    run.succeeds()
        .stderr_has("prog.c.o -pg -c prog.c\n")
        .stderr_has("prog.c.exe -O2 -I. prog.c.o print.c.o\n");
}

#[test]
fn targets_of_2_3_to_2_6() {
    let odinfile = "\
%backup == !<<
  cp $1 $1.back

run ! == prog.c.sm +debug :exe
== %nested :cpp
%nested == << EOF
#ifdef linux
   prog == prog.c.sm +gnu +debug :exe
#else
   prog == absent
#endif
EOF
";
    let sandbox = program();
    sandbox
        .write("Odinfile", odinfile)
        .write("src/models", "%fastprog == ../prog.c.sm +optimize=2 :exe\n");
    sandbox.odin(&["run"]).succeeds().stdout("Hello\n");
    sandbox.sh("odin prog; ./prog").succeeds().stdout("Hello\n");
    prints(&sandbox, "src/models%fastprog", "Hello\n");
    sandbox.odin(&[". +cmd=(%backup) prog.c :run"]).succeeds();
    assert_eq!(sandbox.read_text("prog.c.back"), HELLO);
}

#[test]
fn getting_started_in_3() {
    let odinfile = |print| {
        format!(
            "hello == %hello.c.sm :exe\ntest-hello == %hello.c.sm +debug :exe\n\
             %hello.c.sm == << EOF\n  hello.c; {print}\nEOF\n"
        )
    };
    let jane = "#include <stdio.h>\n#include \"y.tab.h\"\nvoid print(const char *s) { printf(\"*%s* %d\\n\", s, WORD); }\n";
    let sandbox = project(&[
        ("hello.c", HELLO),
        ("print.c", PRINT),
        ("Odinfile", &odinfile("print.c")),
        ("../jane/print.c", jane),
        ("../jane/print.y", "%token WORD 300\n%%\ntop: WORD;\n"),
        ("../jane/Odinfile", "y.tab.h == print.y :h\n"),
    ]);
    let run = prints(&sandbox, "hello", "Hello\n");
    run.stderr_has("** Copying up-to-date value into hello\n");
    assert_eq!(
        sandbox.list("."),
        ["Odinfile", "hello", "hello.c", "print.c"]
    );
    sandbox.write("print.c", format!("/* prints s */\n{PRINT}"));
    assert_eq!(builds(&prints(&sandbox, "hello", "Hello\n")), ["print.c"]);

    sandbox.write("Odinfile", odinfile("../jane/print.c"));
    prints(&sandbox, "hello", "*Hello* 300\n");
    let run = sandbox.odin(&["test-hello!gdb -batch -ex 'list main'"]);
    run.succeeds().stdout_has("int main(void)");
}

#[test]
fn commands_of_4_and_a() {
    let sandbox = program();
    refuses(
        &sandbox,
        "print.c:exe",
        "--- <$WORK/print.c :exe> generated errors ---",
    );
    mentions(
        &sandbox,
        "print.c :exe :err",
        "undefined reference to `main'",
    );
    sandbox
        .sh("mkdir out; odin 'prog < prog.c.sm +debug :exe' 'prog.c.sm :exe > out' 'prog.c.sm :list > out'")
        .succeeds();
    assert_eq!(sandbox.list("out"), ["print.c", "prog.c", "prog.c.sm.exe"]);
    let help = sandbox.odin(&["prog.c :fmt + ? :o"]);
    assert!(
        !help
            .succeeds()
            .stdout_has("  debug ")
            .out()
            .contains("  lib ")
    );

    let run = sandbox.odin(&["prog.c +debug :o ! :redo", "prog.c +debug :o"]);
    assert_eq!(builds(run.succeeds()), ["prog.c"]);
    let run = sandbox.odin(&["prog.c.sm +debug :exe !: inputs"]);
    run.succeeds().stdout_has("$WORK/print.c +debug :o\n");
    let run = sandbox.odin(&["prog.c.sm :exe +depend=(/usr/include/stdio.h) ! :dpath"]);
    run.succeeds()
        .stdout("/usr/include/stdio.h\n$WORK/print.c :o\n$WORK/prog.c.sm :exe\n");
}

#[test]
fn pipes_and_applied_operations_of_b_4() {
    let sandbox = program();
    sandbox.write("apply.expr", "+cmd='tee OUT.DAT' :output /OUT.DAT\n");
    shows(&sandbox, "prog.c +apply=(apply.expr) :apply", HELLO);
    let edited = "prog.c +cmd='sed s/Hello/Bye/' :stdout +objects=(print.c :o) :exe";
    prints(&sandbox, edited, "Bye\n");
}
