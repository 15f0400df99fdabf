//! The files of the random walk. `start` is a checkout as it was at first.

use odin_tests::Sandbox;

/// `alias` is a link to the first.
pub const CHECKOUTS: &[&str] = &["one", "longer", "alias"];

/// Where a file may be, in the order of the search. `link` leads to another of them.
pub const FOLDERS: &[&str] = &["src", "near", "link", "far", "variable"];

/// Files that calls look for, each with its text. `@` stands for a digit.
/// The first text of each name starts out in `far`.
pub const SOUGHT: &[(&str, &str)] = &[
    ("config.h", "#define CONFIG @"),
    ("config.h", "#define CONFIG 1 /* @ */"),
    ("config.h", "#include_next <config.h> /* @ */"),
    ("sub/deep.h", "enum { DEEP = @ };"),
    ("optional.h", "#warning optional @"),
    ("blob", "@"),
    ("kind.inc", "integer, parameter :: k = @"),
    ("libvalue.a", "value = @;"),
    ("libvalue.so", "value = 1@;"),
    ("as", "#!/bin/sh\nexec /usr/bin/as --defsym site=@ $*"),
];

/// Files that calls write.
pub const OUTPUTS: &[&str] = &["a.o", "a.s", "b.d", "lib.a", "liba.so", "program"];

const SOURCES: &[(&str, &str)] = &[
    (
        "a.c",
        r#"#include "config.h"
#include <sub/deep.h>
#if __has_include("optional.h")
#include "optional.h"
#endif
const int length = sizeof __FILE__;
int a(void) { int unused; return CONFIG + DEEP + LEVEL; }
"#,
    ),
    (
        "main.c",
        "#include <config.h>\nextern char value[];\nchar *kept = value;\nint main(void) { return CONFIG; }\n",
    ),
    // gcc takes files with the same text and time for one.
    (
        "twins.c",
        "int sum = 0\n#include \"x.h\"\n#include \"y.h\"\n;\n",
    ),
    ("x.h", "#pragma once\n+ 1\n"),
    ("y.h", "#pragma once\n+ 1\n"),
    (
        "hashed.cpp",
        r#"#include <config.h>
constexpr unsigned hash(const char *s) { return *s ? *s + 33 * hash(s + 1) : CONFIG; }
template <class T> constexpr unsigned id() { return hash(__PRETTY_FUNCTION__); }
unsigned f() { auto l = [] {}; constexpr unsigned n = id<decltype(l)>(); return n; }
"#,
    ),
    ("data.s", ".data\n.incbin \"blob\"\n"),
    ("m.f90", "module m\ninclude 'kind.inc'\nend module\n"),
    ("user.f90", "integer function f()\nuse m\nf = k\nend\n"),
    (
        "rules.mk",
        "out/a.s: far/blob\n\techo $(V) $(SITE_LEVEL) >$@\n",
    ),
];

const SCRIPTS: &[(&str, &str)] = &[
    (
        "compile",
        r#"exec /usr/bin/gcc -Wa,--defsym,site="$SITE_LEVEL" "$@""#,
    ),
    (
        "generate",
        r#"t=$(mktemp) && cat far/blob >"$t" && { cmp -s "$t" "$1" || cp "$t" "$1"; }; rm -f "$t""#,
    ),
    ("append", r#"cat far/blob >>"$1"; echo "${#PWD} $HOME""#),
    (
        "probe",
        "for f in */config.h out/*; do : & [ -f $f ] && echo $f; [ -x $f ] && echo runs; done
         [ src/x.h -nt src/y.h ] && echo newer; wait; umask",
    ),
    ("note", "cat far/blob >&3"),
];

/// A site's `cc`, a plugin and a specs file, which all read a variable of their own.
const TOOLS: &[(&str, &str)] = &[
    (
        "cc.c",
        r#"#include <stdlib.h>
#include <unistd.h>
int main(int count, char **words) {
    char *all[64] = {"/usr/bin/gcc", *getenv("SITE_LEVEL") == '1' ? "-O0" : "-Os"};
    while (--count) all[count + 1] = words[count];
    return execv(all[0], all);
}
"#,
    ),
    (
        "plugin.c",
        r#"#include <stdio.h>
#include <stdlib.h>
__attribute__((constructor)) static void start(void) { fputs(getenv("SITE_LEVEL"), stderr); }
"#,
    ),
    (
        "level.specs",
        "*asm:\n+ --defsym=site=%:getenv(SITE_LEVEL 0)\n\n*link:\n+ --defsym=site=%:getenv(SITE_LEVEL 0)\n",
    ),
];

/// `libouter.so` finds `libinner.so` through a RUNPATH that leads into the first checkout.
const BUILD: &str = r#"
    (cd tools; mkdir bin; gcc cc.c -o bin/cc; gcc -shared -fPIC plugin.c -o plugin.so)
    mkdir -p layers/{top,1,2}; touch layers/top/other.h
    echo '#define CONFIG 3' >layers/2/config.h
    cd start
    rm far/{optional.h,libvalue.so,as}; touch -d 2020-01-01 src/* far/*
    mkdir near variable out built; ln -s variable link
    gcc -Ifar -c src/main.c -o built/main.o
    cd built
    compile() { echo "$1" | gcc -fPIC -c -xc - -o "$2"; }
    compile 'int one;' one.o
    compile 'extern int one; int two(void) { return one; }' two.o
    compile 'int two(void); int main(void) { return two(); }' caller.o
    gcc -shared one.o -o libinner.so
    gcc -shared two.o -L. -linner -Wl,-rpath,"$WORK/one/built" -o libouter.so
    cd ../..
    cp -a start one; cp -a start longer; ln -s one alias
"#;

pub fn lay_out(sandbox: &Sandbox) {
    for (name, text) in SOURCES {
        sandbox.write(format!("start/src/{name}"), text);
    }
    for (name, text) in SOUGHT.iter().rev() {
        sandbox.write(format!("start/far/{name}"), text.replace('@', "1") + "\n");
    }
    for (name, text) in TOOLS {
        sandbox.write(format!("tools/{name}"), text);
    }
    for (name, body) in SCRIPTS {
        sandbox.script(format!("tools/{name}"), body);
    }
    sandbox.bare(BUILD).succeeds();
}
