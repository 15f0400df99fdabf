//! Runs the recipes of `docs/build-systems.md`, as they stand on that page.

use odin_tests::{Sandbox, repository};

use super::with_project;

/// The code blocks in a language under one heading.
fn blocks(heading: &str, language: &str) -> Vec<String> {
    let page = std::fs::read_to_string(repository().join("docs/build-systems.md")).unwrap();
    let section = page
        .split("\n## ")
        .find(|section| section.starts_with(&format!("{heading}\n")));
    let blocks = section
        .unwrap()
        .split("```")
        .filter_map(|part| part.strip_prefix(&format!("{language}\n")));
    let blocks = Vec::from_iter(blocks.map(String::from));
    assert!(!blocks.is_empty(), "no {language} under {heading}");
    blocks
}

/// Each recipe must build `program`, and after `clean` do so again with no compiler started.
fn follow(heading: &str, set_up: impl Fn(&Sandbox), clean: &str, program: &str) {
    for recipe in blocks(heading, "sh") {
        let sandbox = with_project(Sandbox::without_links());
        set_up(&sandbox);
        sandbox.sh(&recipe).succeeds();
        sandbox.sh(clean).succeeds();
        assert!(!sandbox.exists(program));
        sandbox.cached(&recipe).succeeds();
        sandbox.sh(program).succeeds().stdout("42\n");
    }
}

#[test]
fn make() {
    follow("make", |_| {}, "make clean", "./main");
}

#[test]
fn autoconf() {
    let set_up = |sandbox: &Sandbox| {
        let script = "AC_INIT([answer], [1])\nAC_PROG_CC\nAC_CHECK_FUNCS([strdup absent])\n\
                      AC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n";
        sandbox.write("configure.ac", script);
        sandbox
            .bare("autoconf; echo 'CC = @CC@' | cat - Makefile > Makefile.in; rm Makefile")
            .succeeds();
    };
    follow("Autoconf", set_up, "make clean", "./main");
}

#[test]
fn cmake_with_c_cxx_and_fortran() {
    let set_up = |sandbox: &Sandbox| {
        sandbox.write("more.cc", "int more() { return 1; }\n");
        sandbox.write("base.f90", "module base\ninteger :: n = 1\nend module\n");
        sandbox
            .write(
                "user.f90",
                "subroutine user\nuse base\nn = 2\nend subroutine\n",
            )
            .write(
                "CMakeLists.txt",
                "cmake_minimum_required(VERSION 3.21)\nproject(answer C CXX Fortran)\n\
             add_compile_definitions(BASE=40)\ninclude_directories(include)\n\
             add_executable(main main.c answer.c more.cc user.f90 base.f90)\n",
            );
    };
    follow(
        "CMake",
        set_up,
        "cmake --build build --target clean",
        "build/main",
    );
}

#[test]
fn meson() {
    let set_up = |sandbox: &Sandbox| {
        sandbox.write(
            "meson.build",
            "project('answer', 'c')\n\
             executable('main', 'main.c', 'answer.c', c_args: '-DBASE=40', include_directories: 'include')\n",
        );
    };
    follow("Meson", set_up, "ninja -C build clean", "build/main");
}

/// Each job has a new checkout and a new home, to which only the archived cache is brought.
#[test]
fn a_ci_job_that_keeps_the_cache() {
    let workflow = blocks("A CI job", "yaml").concat();
    let commands = workflow
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- run: "));
    let commands =
        Vec::from_iter(commands.filter(|command| command.starts_with("odin "))).join("\n");
    let kept = workflow
        .lines()
        .find_map(|line| line.trim().strip_prefix("path: ~/"))
        .unwrap();
    let job = || {
        let mut sandbox = with_project(Sandbox::without_links());
        sandbox.remove_env("ODIN");
        sandbox
    };
    let (first, second) = (job(), job());
    first
        .sh(&format!("{commands}\ntar -C ~ -cf cache.tar {kept}"))
        .succeeds();
    second
        .call("tar")
        .args(["-C", "../home", "-xf"])
        .arg(first.path("cache.tar"))
        .run()
        .succeeds();
    second.cached(&commands).succeeds();
    assert_eq!(second.stats().counts(), (3, 0, 0));
}
