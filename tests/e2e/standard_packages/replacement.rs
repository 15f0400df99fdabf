//! Libraries that extend the standard packages, or replace some of them by name.

use std::ffi::OsStr;
use std::fs;

use odin_engine::package::{Installation, transient_graph};
use odin_tests::Sandbox;

use super::{prints, project, refuses, shows};

/// After the manual's Appendix D. It knows nothing of our own types.
const CC: &str = "\
*.c => :c; *.c.sm => :c.sm;
:c 'C' => :o_src; :c.sm 'model' => :sm; :exe 'program' => :FILE;
:c.list 'one source' => :c.sm.list; :c.sm.list 'sources' => :LIST;
+inc_sp 'directories' => :LIST; +define 'macros' => :ls; +debug 'flag' => :first;
$ODIN_CC 'compiler' = cc;
EXEC (compile.sh) (:c) => (:o);
READ-LIST (:c.sm) => (:c.sm.list);
COLLECT (:c) => (:c.list);
EXEC (link.sh) (:c.sm.list :map=:o :ls) (:libraries :ls) NEEDS (:c.sm.list :map=:o) (:libraries) => (:exe);
";

const CODE: &str = "\
*.o => :o; *.a => :a; *.sm => :sm;
:o 'object' => :FILE; :a 'archive' => :FILE; :o_src 'source' => :FILE; :sm 'model' => :FILE;
:sm.list 'sources' => :LIST; :libraries 'libraries' => :LIST;
+lib 'library' => :LIST; +lib_sp 'directories' => :LIST;
$ODIN_LIB_SP 'directories' = '/lib /usr/lib';
READ-LIST (:sm) => (:sm.list);
COLLECT (+lib) => (:libraries);
EXEC (/bin/cp) (:sm.list :labels) a => (:a);
";

fn with_library(packages: &[(&str, &str)]) -> Sandbox {
    let mut sandbox = project(&[
        (
            "main.c",
            "int puts(const char *);\nint main(void) { puts(\"C\"); return 0; }\n",
        ),
        (
            "main.cc",
            "#include <cstdio>\nint main() { delete new int; puts(\"C++\"); }\n",
        ),
        ("g.y", "%%\ne: ;\n"),
        ("p.c.sm", "main.c\n"),
        ("p.cc.sm", "main.cc\n"),
        ("p.sm", "main.c\n"),
    ]);
    let mut list = String::new();
    for (name, text) in packages {
        list += &format!("{name}\n");
        sandbox.write(format!("lib/{name}/{name}.dg"), text);
    }
    let library = sandbox.path("lib");
    sandbox
        .set_env("ODINPATH", library)
        .write("lib/PKGLST", list);
    sandbox
        .script("lib/cc/compile.sh", r#"basename "$1" >o"#)
        .script(
            "lib/cc/link.sh",
            r#"{ echo linked; xargs cat <"$1"; cat "$2"; } >exe"#,
        );
    sandbox
}

#[test]
fn any_packages_can_be_turned_off() {
    let list = fs::read_to_string(odin_tests::repository().join("pkg-lib/PKGLST")).unwrap();
    let names: Vec<_> = list.lines().collect();
    let packages: Vec<_> = names.iter().map(|&name| (name, "")).collect();
    let sandbox = with_library(&packages);
    let (cache, library) = (sandbox.cache(), sandbox.path("lib"));
    let installation = Installation {
        directory: &cache,
        library: odin_pkg_lib::FILES,
        environment: &|name: &OsStr| (name == "ODINPATH").then(|| library.clone().into()),
    };
    // If each is valid with no other, and with all but one, none relies on another.
    for (at, name) in names.iter().enumerate() {
        let others = [&names[..at], &names[at + 1..]].concat().join("\n");
        for hidden in [name, others.as_str()] {
            sandbox.write("lib/PKGLST", hidden);
            if let Err(fault) = installation.reinstall() {
                panic!("without {hidden}: {fault}");
            }
        }
    }
}

#[test]
fn a_replaced_cc_makes_all_c_programs() {
    let sandbox = with_library(&[("cc", CC)]);
    shows(&sandbox, "main.c :exe", "linked\nmain.c\n");
    shows(&sandbox, "p.c.sm +lib=-s :exe", "linked\nmain.c\n-s\n");
    sandbox
        .odin(&["g.y :exe >"])
        .succeeds()
        .stdout_has("linked\ng.y");
    prints(&sandbox, "p.cc.sm +inc_sp=(.) +define=X :exe", "C++\n");
    shows(&sandbox, "main.cc +inc_sp=(.) :all_cxx_inc :ls", "");
    refuses(&sandbox, "main.c :fmt", "unknown object type");
}

#[test]
fn a_replaced_code_leaves_the_compilers_working() {
    let sandbox = with_library(&[("code", CODE), ("gnu", ":mine 'a type' => :FILE;")]);
    prints(&sandbox, "p.c.sm +lib=m :exe", "C\n");
    prints(&sandbox, "p.cc.sm :exe", "C++\n");
    shows(&sandbox, "p.sm :a", "main.c\n");
}

#[test]
fn both_can_be_replaced_at_once() {
    let sandbox = with_library(&[("cc", CC), ("code", CODE)]);
    shows(&sandbox, "p.c.sm +lib=m :exe", "linked\nmain.c\nm\n");
    prints(&sandbox, "main.cc :exe", "C++\n");
}

#[test]
fn a_new_language_joins_models_and_scans() {
    let package = "*.up => :up; :up 'C in capitals' => :o_src; :seen 'names' => :FILE;
        EXEC (lower.sh) (:up) NEEDS (:all_c_inc) => (:c);
        EXEC (/bin/cp) (+inc_sp)@ seen => (:seen);";
    let sandbox = with_library(&[("up", package)]);
    sandbox
        .script("lib/up/lower.sh", r#"tr A-Z a-z <"$1" >c"#)
        .write(
            "a.up",
            "INT PUTS(CONST CHAR *); INT MAIN(VOID) { PUTS(\"UP\"); }\n",
        )
        .write("p.c.sm", "a.up\n");
    prints(&sandbox, "p.c.sm :exe", "up\n");
    prints(&sandbox, "a.up :exe", "up\n");
    shows(&sandbox, "() +inc_sp=(absent) :seen", "$WORK/absent\n");
}

#[test]
fn names_that_the_original_left_free_belong_to_whoever_declares_them() {
    let own = "*.i => :i; :i 'interface' => :FILE; :wrapper 'its C' => :c;
        :s 'several' => :LIST; :call 'one' => :REFERENCE; +output 'a title' => :first;
        EXEC (/bin/cp) (:i) wrapper => (:wrapper);
        COLLECT (:c :o) (+output) => (:s); COLLECT (:c) => (:call);";
    let sandbox = with_library(&[("own", own)]);
    sandbox.write("a.i", sandbox.read("main.c"));
    prints(&sandbox, "a.i +output=title :exe", "C\n");
    shows(
        &sandbox,
        "main.c +output=title :s :labels",
        "main.c.o\ntitle\n",
    );
    assert!(!sandbox.path("title").exists());
    let assembly = sandbox.odin(&["main.c :odin.s >"]);
    assembly.succeeds().stdout_has("main:");
}

#[test]
fn a_copy_of_a_standard_package_can_stand_in_for_it() {
    let sandbox = with_library(&[]);
    let script = r#"odin -R; rm -r lib/cc; cp -r "$ODIN"/*/PKGS/cc "$ODIN"/*/PKGS/yacc lib
        echo cc yacc >lib/PKGLST; sed -i 's/^ARGUMENTS cc USE c_compiler/& -g/' lib/cc/cc.dg
        odin -R 'g.y :o' 'p.c.sm :exe > p'; readelf -SW p"#;
    sandbox.sh(script).succeeds().stdout_has(".debug_info");
}

#[test]
fn a_compiler_call_loads_only_the_compilers_tools() {
    let packages = ["gnu", "code", "cc", "cxx", "f77"];
    let graph = transient_graph(odin_pkg_lib::FILES, &packages).unwrap();
    assert!(graph.type_named("exe").is_some());
    for name in ["sm", "libraries", "fmt", "cxx.sm", "f.sm"] {
        assert!(graph.type_named(name).is_none(), "{name}");
    }
}
