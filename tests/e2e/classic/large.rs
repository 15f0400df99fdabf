//! A description of the size and shape of real ones: `kit.descr`, for an imaginary compiler suite.

use std::os::unix::fs::symlink;

use odin_tests::{Run, Sandbox};

use super::{assert_no_temporaries, started};

const COMMON_PASSES: &str = "yacc lex ratfor cpp cfront pfront mfront ftoc bfront ofront encode \
    decode peep join flow global expand tune as asconv ld archive convert tohex lint1 lint2 codegen";

/// Stands in for every pass: writes `NAME(what its files hold)`.
const PASS: &str = r#"files=
while [ $# -gt 0 ]; do
    case $1 in -o) exec >"$2"; shift ;; -*) ;; *) files="$files $1" ;; esac
    shift
done
text=$(cat $files) || exit 1
echo "${0##*/}("$text")""#;

/// The suite, installed in `kit`, with a link for each of its call names.
fn kit() -> Sandbox {
    let mut sandbox = Sandbox::without_links();
    sandbox
        .set_env("KIT", "kit")
        .set_env("ACDPATH", "lib")
        .write("lib/kit/descr", include_str!("kit.descr"))
        .write("kit/include/stdio.h", "")
        .write("kit/lib/libc.ln", "libc.ln\n")
        .script("kit/pass", PASS);
    for name in "kcc kpc km2 kf77 kbc koc kas kld kcpp klint".split(' ') {
        sandbox.link(name);
        sandbox.write(format!("lib/{name}/descr"), "include kit\n");
    }
    for pass in COMMON_PASSES.split_whitespace() {
        symlink("../pass", sandbox.path("kit/lib").join(pass)).unwrap();
    }
    for library in "cstart.o pstart.o libc.a libkit.a libfloat.a libm.a libpascal.a".split(' ') {
        sandbox.write(format!("kit/lib/{library}"), format!("{library}\n"));
    }
    sandbox
        .write("kit/lib/m68k/short/libc.a", "short-libc.a\n")
        .script(
            "kit/lib/m68k/codegen",
            "echo \"m68k($(shift $(($# - 1)); cat \"$1\"))\"",
        );
    sandbox
}

/// The commands that a call would run, with `T` for the folder of temporaries.
fn rehearsal(sandbox: &Sandbox, call: &str) -> Run {
    sandbox.sh(&format!(
        "set -o pipefail; {call} -vn | sed -E '/^(mkdir|rmdir|rm -f) /d; s,/[^ ]*/acd[0-9a-f]+/,T/,g'"
    ))
}

#[test]
fn it_has_no_faults() {
    kit().acd(&["--check", "kit"]).succeeds().stderr("");
}

#[test]
fn every_language_finds_its_passes() {
    let sandbox = kit();
    sandbox.write("hashed.p", "#if\n");
    for (call, passes) in [
        ("kcc -c a.c", "cpp cfront peep codegen as"),
        ("kcc -c a.y", "yacc cpp cfront peep codegen as"),
        ("kcc -S a.l", "lex cpp cfront peep codegen cp"),
        ("kpc -c a.p", "pfront peep codegen as"),
        ("kpc -c hashed.p", "cpp pfront peep codegen as"),
        ("kpc -c.k -x p a.txt", "pfront"),
        ("km2 -c.checked a.def", "mfront"),
        ("km2 -c.e a.mod", "mfront decode"),
        ("kf77 -c.m a.r", "ratfor ftoc cpp cfront peep"),
        ("kf77 -c.k a.F", "cpp ftoc cpp cfront"),
        ("kbc a.b", "bfront peep codegen as ld convert chmod"),
        ("koc -hex a.ocm", "ofront peep codegen as ld tohex"),
        ("kas a.S b.gnu.s c.s", "cpp as asconv as as"),
        ("kld -r a.o b.a", "ld"),
        ("kcc -a a.s b.o", "as archive"),
        ("kcpp a.c notes", "cpp cpp"),
        ("klint a.c b.c", "cpp lint1 cpp lint1 lint2"),
    ] {
        let run = sandbox.sh(&format!("{call} -vn1"));
        run.succeeds().stdout(&(passes.replace(' ', "\n") + "\n"));
    }
}

#[test]
fn options_and_machines_steer_the_route() {
    let sandbox = kit();
    for (options, passes) in [
        ("-O", "peep codegen tune as"),
        ("-O2", "peep flow global codegen tune as"),
        ("-O2 -g", "peep codegen tune as"),
        ("-O2 -mns32k", "peep flow global codegen as"),
        ("-O9 b.k", "peep peep join flow global codegen tune as"),
        ("-fast", "peep expand as"),
        ("-fast -mz80", "echo peep codegen as"),
        ("-msparc", "peep expand as"),
        ("-mstack -Os", "peep flow global encode"),
    ] {
        let run = sandbox.sh(&format!("kcc -vn1 -c a.k {options}"));
        run.succeeds().stdout(&(passes.replace(' ', "\n") + "\n"));
    }
}

#[test]
fn each_flag_reaches_its_pass() {
    let call = "kcc -DX=1 -Iinc -I inc -wall -wno-shadow -traditional -ansi -O3 -no-loops \
        -Wa,-list a.c -lm -Lmine -mm68000 -mmodel=short -mcpu=68010 -s -stack 4096 -o prog";
    let sandbox = kit();
    sandbox.write("mine/libm.a", "");
    rehearsal(&sandbox, call).succeeds().stdout(
        "kit/lib/cpp -old -D__KIT__ -D__STRICT__ -D__BIG_ENDIAN__ -D__m68k__ \"-D_WORD=2\" \
             \"-D_POINTER=4\" \"-DX=1\" -Iinc -Ikit/include a.c > T/a.i\n\
         kit/lib/cfront -Vw2p4l4 -unused -portability -strict T/a.i -o T/b.k\n\
         kit/lib/peep T/b.k > T/c.m\n\
         kit/lib/flow -w2 -p4 T/c.m > T/d.gk\n\
         kit/lib/global -cse -jumps -registers T/d.gk -o T/e.g\n\
         kit/lib/m68k/codegen -m68010 -softfloat T/e.g > T/f.raw\n\
         kit/lib/tune -m68010 < T/f.raw > T/g.tuned\n\
         kit/lib/as -m68010 -list T/g.tuned -o T/i.o\n\
         kit/lib/ld kit/lib/cstart.o T/i.o mine/libm.a kit/lib/m68k/short/libc.a \
             kit/lib/libfloat.a kit/lib/libkit.a -o T/j.out\n\
         kit/lib/convert -ftos -s -S4096 T/j.out -o prog\n\
         chmod +x prog\n",
    );
}

#[test]
fn it_refuses_what_a_machine_cannot_do() {
    let sandbox = kit();
    for (call, message) in [
        ("kcc -mcray", "kcc: unknown machine cray"),
        (
            "kcc -mvax -mcpu=386",
            "kcc: vax has no processor 386; it has 750 780",
        ),
        (
            "kcc -mpdp11 -mcpu=40 -sep",
            "kcc: this machine cannot keep code and data apart",
        ),
        ("koc -mi8080", "koc: Occam needs more memory than z80 has"),
        ("kcc -.cobol", "kcc: there is no run-time system for cobol"),
        ("kcc -Ofast", "kcc: \"fast\" is not a number"),
        ("kcc -Wq,-x", "kcc: there is no pass q to give -x to"),
        ("kcc a.c -o", "kcc: a word must follow -o"),
    ] {
        sandbox.sh(call).status(1).stderr(&format!("{message}\n"));
    }
}

#[test]
fn an_edit_reruns_only_the_passes_that_it_reaches() {
    let sandbox = kit();
    sandbox.write("main.p", "main\n").write("part.c", "part\n");
    let passes = Vec::from_iter(COMMON_PASSES.split_whitespace());
    let build = || started(&sandbox, "kpc -mm68k main.p part.c -o prog", &passes).join(" ");
    let program = |part: &str| {
        format!(
            "convert(ld(pstart.o as(m68k(peep(pfront(main)))) as(m68k(peep(cfront(cpp({part}))))) \
             libpascal.a libc.a libfloat.a libkit.a))\n"
        )
    };

    assert_eq!(
        build(),
        "pfront peep codegen as cpp cfront peep codegen as ld convert"
    );
    assert_eq!(sandbox.read_text("prog"), program("part"));
    sandbox.remove("prog");
    assert_eq!(build(), "");
    assert_eq!(sandbox.read_text("prog"), program("part"));

    sandbox.remove("prog").write("part.c", "edited\n");
    assert_eq!(build(), "cpp cfront peep codegen as ld convert");
    assert_eq!(sandbox.read_text("prog"), program("edited"));
    sandbox.remove("prog").write("part.c", "edited\n\n");
    assert_eq!(build(), "cpp");
    assert_no_temporaries(&sandbox);
}

#[test]
fn odin_follows_its_rules() {
    let sandbox = kit();
    sandbox.write("a.y", "a\n");
    let request = "a.y +acd_flags=-O -mvax :s >";
    sandbox
        .odin(&["--descr", "kit", request])
        .succeeds()
        .stdout("tune(codegen(peep(cfront(cpp(yacc(a))))))\n");
}
