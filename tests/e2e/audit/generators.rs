//! Makefiles that Automake, CMake and Kbuild write: only the planted faults are found.

use odin_tests::Sandbox;

use super::{audit, project};

fn write_sources(sandbox: &Sandbox) {
    sandbox
        .write("src/gen.in", "#define G 0\n")
        .write("src/extra.in", "")
        .write("src/x.h", "int x(void);\n")
        .write("src/x.c", "#include \"x.h\"\nint x(void) { return 0; }\n")
        .write(
            "src/main.c",
            "#include \"x.h\"\n#include \"gen.h\"\nint main(void) { return G + x(); }\n",
        );
}

#[test]
fn automake_out_of_tree() {
    let sandbox = Sandbox::without_links();
    write_sources(&sandbox);
    let configure = "AC_INIT(p, 1)\nAM_INIT_AUTOMAKE(foreign)\nAC_PROG_CC\nAC_PROG_RANLIB\n\
        AC_CONFIG_HEADERS(config.h)\nAC_CONFIG_FILES(Makefile)\nAC_OUTPUT\n";
    let makefile = "noinst_LIBRARIES = libx.a\nlibx_a_SOURCES = x.c\n\
        bin_PROGRAMS = p\np_SOURCES = main.c\np_LDADD = libx.a\nBUILT_SOURCES = gen.h\n\
        gen.h: gen.in\n\tcat $(srcdir)/gen.in $(srcdir)/extra.in > $@\n";
    sandbox
        .write("src/configure.ac", configure)
        .write("src/Makefile.am", makefile);
    sandbox
        .bare("autoreconf -i src; mkdir b; cd b; ../src/configure CFLAGS=")
        .succeeds();
    assert_eq!(
        audit(&sandbox, "make -C b -j2"),
        ["missing b/gen.h src/extra.in"]
    );
}

#[test]
fn cmake_with_fortran_modules_under_make_and_ninja() {
    let sandbox = Sandbox::without_links();
    write_sources(&sandbox);
    let lists = "cmake_minimum_required(VERSION 3.20)\nproject(p C Fortran)\n\
        add_custom_command(OUTPUT gen.h DEPENDS gen.in\n\
          COMMAND cat ${CMAKE_SOURCE_DIR}/gen.in ${CMAKE_SOURCE_DIR}/extra.in > gen.h)\n\
        add_library(x x.c user.f90 dims.f90)\nadd_executable(p main.c gen.h)\n\
        target_include_directories(p PRIVATE ${CMAKE_BINARY_DIR})\ntarget_link_libraries(p x)\n";
    sandbox
        .write("src/CMakeLists.txt", lists)
        .write(
            "src/dims.f90",
            "module dims\ninteger, parameter :: n = 1\nend module\n",
        )
        .write(
            "src/user.f90",
            "integer function f()\nuse dims\nf = n\nend\n",
        );
    for (folder, generator) in [("m", "Unix Makefiles"), ("n", "Ninja")] {
        sandbox
            .bare(&format!("cmake -S src -B {folder} -G '{generator}'"))
            .succeeds();
        let found = audit(&sandbox, &format!("cmake --build {folder} -j2"));
        assert_eq!(found, [format!("missing {folder}/gen.h src/extra.in")]);
    }
}

#[test]
fn kbuild_forces_its_rules_without_running_them() {
    let makefile = "
        if_changed = $(if $(filter-out FORCE,$?),@$(cmd_$1))
        cmd_cc = cat $< autoconf.h v.h > $@
        a.o: a.c FORCE ; $(call if_changed,cc)
        .PHONY: FORCE";
    let sandbox = project(makefile, &["a.c", "autoconf.h", "v.h"]);
    assert_eq!(audit(&sandbox, "make"), ["missing a.o v.h"]);
}
