//! Every package takes any file name, in any directory and with any cache, and never runs it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use odin_engine::expr::Escaped;
use odin_tests::Sandbox;

/// A shell that read this as code would make `$WORK/ran`.
const ODD: &[u8] = b"-a b'c\"d $(cd $WORK;touch ran)`cd $WORK;touch ran` #[*]\\\xe9";

/// In the names and texts given to it, `@` stands for the odd name.
struct Odd(Sandbox);

impl Odd {
    fn new(files: &[(&str, &str)]) -> Odd {
        let mut sandbox = Sandbox::without_links();
        let cache = sandbox.root().join(OsStr::from_bytes(ODD));
        sandbox
            .set_env("ODIN", cache)
            .set_env("ODD", OsStr::from_bytes(ODD));
        for (name, text) in files {
            sandbox.write(Odd::path(name), Odd::expression(text));
        }
        Odd(sandbox)
    }

    fn path(name: &str) -> PathBuf {
        let name = bstr::join(ODD, name.split('@'));
        Path::new(OsStr::from_bytes(ODD)).join(OsStr::from_bytes(&name))
    }

    fn expression(text: &str) -> String {
        text.replace('@', &Escaped(ODD).to_string())
    }

    #[track_caller]
    fn gives(&self, command: &str, part: &str) -> &Self {
        let call = self.0.call("odin").dir(OsStr::from_bytes(ODD));
        let run = call
            .args(["--", &Odd::expression(command)])
            .stdin("info files\n")
            .run();
        run.succeeds().stdout_has(part);
        assert!(!self.0.exists("ran"), "{run}");
        self
    }
}

const HELLO: &str = "int puts(const char *);\nint main(void) { puts(\"hello\"); return 0; }\n";

#[test]
fn code_cc_and_cxx() {
    Odd::new(&[
        ("@.c", HELLO),
        ("@.cc", "#include <in.h>\nint n;\n"),
        ("@/in.h", ""),
        ("@.sm", "@.c\n"),
        ("@.cc.sm", "@.sm :a; @.cc +inc_sp=(@)\n"),
        ("@/Odinfile", "libx@.a == ../@.sm :a\n"),
    ])
    .gives("@.cc.sm :exe !", "hello")
    .gives("@.c :fmt :exe !", "hello")
    .gives("@.c :c.h >", "extern int main(void);")
    .gives("@.cc +inc_sp=(@) :all_c_inc :labels >", "in.h")
    .gives("@.cc +inc_sp=@ :all_cxx_inc :labels >", "in.h")
    .gives(
        "() +lib_sp=(@) +lib=x@ (@.sm :a) :libraries :labels >",
        ".sm.a\n",
    );
}

#[test]
fn f77() {
    Odd::new(&[
        ("@.f90", "use m\nprint *, n\nend\n"),
        ("@m.F90", "module m\ninclude 'in.h'\nend\n"),
        ("@/in.h", "integer :: n = 42\n"),
        ("@.f.sm", "@.f90; @m.F90 +inc_sp=(@)\n"),
    ])
    .gives("@.f.sm :exe !", "42");
}

#[test]
fn yacc_lex_and_cpp() {
    let grammar = "%{\nint yylex(void); void yyerror(const char *m) {}\n%}\n%%\ne: ;\n";
    Odd::new(&[
        ("@.y", grammar),
        ("@.l", "%option noyywrap\n%%\n. ;\n"),
        ("@.c,c", HELLO),
        ("@.sm", "@.y; @.l; @.c,c\n"),
    ])
    .gives("@.sm +yaccid=zz :exe !", "hello")
    .gives("@.c,c :cpp >", "hello");
}

#[test]
fn run_and_misc() {
    Odd::new(&[("@", "text\n"), ("@.list", "@\n"), ("@.d/keep", "")])
        .gives("@ +cmd=cat - (@) :stdout >", "text\ntext\n")
        .gives("@.d +cmd=ls '&&' cat (@) :run", "keep\ntext\n")
        .gives("@.list :list :cat >", "text")
        .gives("@.gone +default=(@) :boot >", "text")
        .gives("@ +other=(@.list) :diff >", "< text")
        .gives("@ :stdout :redo; @ :stdout :redo_errs; @ :stdout >", "text")
        .gives(
            "@ +d_dest=(@.d) +f_dest=@.copy :rcp; @.d/@ >; @.copy >",
            "text\ntext\n",
        );
}

#[test]
fn vc() {
    let odd = Odd::new(&[("r", "text\n"), ("@.sm,vw", "@r; @c\n")]);
    let archive = r#"cd -- "./$ODD"; sccs admin -ir ./s.c; ci -q -t-none -mfirst r
        mv s.c "s.${ODD}c"; mv r,v "./${ODD}r,v""#;
    odd.0.sh(archive).succeeds();
    odd.gives("@r,v :co >; s.@c :co >", "text\ntext\n")
        .gives("@r,v :log >; s.@c :log >", "first")
        .gives("@r :try.co >; @c :try.co >", "text\ntext\n")
        .gives("@.sm,vw +view_sp=(.) :vw.dir/@c >", "text")
        .gives("@.sm,vw :model.sources :map=:co :cat >", "text\ntext\n");
}

#[test]
fn roff_and_tex() {
    Odd::new(&[
        ("@.roff", ".so part\n"),
        ("part", "hello\n"),
        ("@.tex", "\\input far \\bye\n"),
        ("@/far.tex", "Hello\n"),
        ("@.tex.vtd", "%@.tex == @.tex\n"),
    ])
    .gives("@.roff :nroff >", "hello")
    .gives("@.roff :all_so_inc :cat >", "hello")
    .gives("@.tex +texsearch=(@) :ps >", "(Hello)")
    .gives("@.tex.vtd +texsearch=(@) :tex.log >", "Output written");
}

#[test]
fn prof_lint_and_dbx() {
    let program = "int part(void) { int idle; return 0; }\nint main(void) { return part(); }\n";
    let profile = "@.c +prof +prof_data=(@.c +cmd=(@.c +prof :exe) :output/gmon.out) :profile >";
    Odd::new(&[("@.c", program), ("@.sm", "@.c\n")])
        .gives(profile, "part")
        .gives("@.sm :lint >", "idle declared but not used")
        .gives("@.c +debug :dbx", "Entry point");
}
