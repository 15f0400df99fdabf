//! Shared libraries, pkg-config, and models of several languages.

use std::thread;
use std::time::Duration;

use super::{builds, is_up_to_date, mentions, prints, project, refuses, shows};

const GEO: &[(&str, &str)] = &[
    (
        "geo.c",
        "int side = 4;\nint area(void) { return side * side; }\n",
    ),
    ("geo.c.sm", "geo.c\n"),
    (
        "main.c",
        "#include <stdio.h>\nint area(void);\nint main(void) { printf(\"%d\\n\", area()); }\n",
    ),
];

#[test]
fn a_program_finds_its_shared_library_in_the_cache_and_when_installed() {
    let sandbox = project(GEO);
    let library = "geo.c.sm +soname=libgeo.so.1 :so";
    let program = format!("main.c +lib=({library}) :exe");
    prints(&sandbox, &program, "16\n");
    sandbox.sh("sed -i s/4/5/ geo.c").succeeds();
    prints(&sandbox, &program, "25\n");

    let install = [
        &format!("{program} > top/bin/main"),
        &format!("{library}.dir > top/lib"),
    ];
    sandbox.odin(&install.map(String::as_str)).succeeds();
    let script = "rm -r $ODIN; mv top moved; moved/bin/main; readlink moved/lib/libgeo.so";
    sandbox.sh(script).succeeds().stdout("25\nlibgeo.so.1\n");
}

#[test]
fn the_soname_follows_the_model() {
    let sandbox = project(GEO);
    shows(&sandbox, "geo.c.sm :so.dir", "libgeo.so\n");
    refuses(
        &sandbox,
        "geo.c.sm +soname='a/b' :so",
        "+soname takes the name of a file",
    );
}

#[test]
fn a_missing_package_is_named() {
    refuses(
        &project(GEO),
        "main.c +pkg=no-such-library :o",
        "no-such-library",
    );
}

#[test]
fn any_model_mixes_the_three_languages() {
    let sandbox = project(&[
        (
            "main.c",
            "void one(void), two(void);\nint main(void) { one(); two(); }\n",
        ),
        (
            "one.cc",
            "#include <iostream>\nextern \"C\" void one() { std::cout << 1 << std::endl; }\n",
        ),
        (
            "two.FOR",
            "#define N 2\n      SUBROUTINE TWO() BIND(C)\n      PRINT '(I0)', N\n      END\n",
        ),
    ]);
    for model in ["p.sm", "p.c.sm", "p.cc.sm", "p.f.sm"] {
        sandbox.write(model, "main.c; one.cc; two.FOR\n");
        prints(&sandbox, &format!("{model} :exe"), "1\n2\n");
    }
}

#[test]
fn a_virtual_source_may_be_generated() {
    let odinfile = "%geo.c == shape.txt +cmd=sed 's/@/3/' :stdout\n%p.sm == <<\n main.c; %geo.c\n";
    let sandbox = project(GEO);
    sandbox
        .write("Odinfile", odinfile)
        .write("shape.txt", "int area(void) { return @; }\n");
    prints(&sandbox, "%p.sm :exe", "3\n");
    is_up_to_date(&sandbox, "%p.sm :exe");
    sandbox.write("shape.txt", "int area(void) { return 1@; }\n");
    let run = prints(&sandbox, "%p.sm :exe", "13\n");
    assert_eq!(builds(&run).len(), 2, "{run}");
}

#[test]
fn other_packages_add_kinds_of_model() {
    let mut sandbox = project(GEO);
    let package =
        "*.parts => :parts; :parts 'a model' => :FILE; :parts.list 'its entries' => :sm.list;
        READ-LIST (:parts) => (:parts.list);
        :inventory 'the labels of the sources' => :FILE;
        EXEC (/bin/cp) (:code.list :labels) inventory => (:inventory);";
    let folder = sandbox.path("parts");
    sandbox.set_env("ODINPATH", folder);
    sandbox
        .write("parts/parts.dg", package)
        .write("p.parts", "main.c; geo.c.sm\n")
        .write("p.sm", "p.parts\n");
    prints(&sandbox, "p.parts :exe", "16\n");
    prints(&sandbox, "p.sm :exe", "16\n");
    mentions(&sandbox, "p.sm :inventory", "main.c\ngeo.c\n");
}

#[test]
fn a_header_in_a_virtual_directory_is_made_when_it_is_sought_and_then_tracked() {
    let odinfile = "%made == <<\n %n.h == n.txt +cmd=sed 's/@/N/' :stdout\n %unused.h == absent\n";
    let sandbox = project(&[
        ("Odinfile", odinfile),
        (
            "main.c",
            "#include <stdio.h>\n#include <n.h>\nint main(void) { puts(N); }\n",
        ),
    ]);
    let program = "main.c +inc_sp=(%made :vir_dir) :exe";
    for word in ["one", "two", "one"] {
        sandbox.write("n.txt", format!("#define @ \"{word}\"\n"));
        prints(&sandbox, program, &format!("{word}\n"));
        // Stamps are believed only once they have aged.
        thread::sleep(Duration::from_millis(100));
        is_up_to_date(&sandbox, program);
    }
}
