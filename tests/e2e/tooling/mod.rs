//! The long options of `odin`, its settings, and the ways to install and adopt it.

mod compile_commands;
mod debian;
mod doctor;
mod exec;
mod graph;
mod install;
mod modes;
mod recipes;
mod report;
mod settings;
mod stats;
mod why;

use odin_tests::Sandbox;

/// Adds a program of two C files, which share a header, and its Makefile.
fn with_project(sandbox: Sandbox) -> Sandbox {
    sandbox
        .write("include/answer.h", "#define ANSWER (BASE + 2)\nint answer(void);\n")
        .write("answer.c", "#include \"answer.h\"\nint answer(void) { return ANSWER; }\n")
        .write("main.c", "#include <stdio.h>\n#include \"answer.h\"\nint main(void) { printf(\"%d\\n\", answer()); }\n")
        .write("Makefile", "CPPFLAGS = -Iinclude -DBASE=40\nmain: main.o answer.o\nclean:\n\trm -f main *.o\n");
    sandbox
}
