//! Installed copies work far from the checkout, and come with their manuals.

use std::path::Path;
use std::process::Command;

use odin_tests::{SYSTEM_PATH, Sandbox, programs, repository};

use super::with_project;

/// Builds the project twice with the programs in `bin`, none of which may look at the checkout.
fn does_the_main_job(mut sandbox: Sandbox, bin: &Path, build: &str) {
    sandbox.set_env("PATH", format!("{}:{SYSTEM_PATH}", bin.display()));
    sandbox.sh(&format!("{build}; make clean")).succeeds();
    sandbox
        .cached(&format!("{build} -s; ./main"))
        .succeeds()
        .stdout("42\n");
    assert_eq!(sandbox.stats().counts(), (3, 3, 0));

    sandbox.write("n.c", "int main(void) { return 5; }\n");
    sandbox.sh("odin 'n.c :exe > n'; ./n").status(5);
    let script = "strace -f -o ../paths -e trace=%file sh -c \"odin -R 'n.c :o'; acd cc -c n.c\"";
    sandbox.sh(script).succeeds();
    assert!(
        !sandbox
            .read_text("../paths")
            .contains(repository().to_str().unwrap())
    );
}

#[test]
fn the_debian_package_works_unpacked() {
    let sandbox = with_project(Sandbox::without_links());
    let build = sandbox.call(repository().join("packaging/build-deb"));
    build
        .arg(sandbox.work())
        .arg(programs())
        .run()
        .succeeds()
        .stdout_has("$WORK/odin-build_");
    sandbox.bare("dpkg-deb --extract *.deb ../root").succeeds();
    let version = concat!(env!("CARGO_PKG_VERSION"), "\n");
    sandbox
        .bare("dpkg-deb --field *.deb Version")
        .stdout(version);
    for file in [
        "man/man1/odin.1.gz",
        "man/man1/acd.1.gz",
        "bash-completion/completions/odin",
        "zsh/vendor-completions/_odin",
        "fish/vendor_completions.d/odin.fish",
        "doc/odin-build/copyright",
    ] {
        assert!(
            sandbox.exists(format!("../root/usr/share/{file}")),
            "{file}"
        );
    }
    let bin = sandbox.root().join("root/usr/bin");
    does_the_main_job(
        sandbox,
        &bin,
        "PATH=$WORK/../root/usr/lib/odin/bin:$PATH make",
    );
}

/// Installs the last commit, not the working tree.
#[test]
#[ignore = "builds the workspace a second time; tests/run runs it"]
fn cargo_installs_from_git() {
    let sandbox = with_project(Sandbox::without_links());
    let mut install = Command::new(env!("CARGO"));
    install.args([
        "install",
        "--locked",
        "--debug",
        "--git",
        &format!("file://{}", repository().display()),
    ]);
    install
        .arg("--root")
        .arg(sandbox.root())
        .arg("--target-dir")
        .arg(repository().join("target/installed"))
        // Most dependencies have been compiled there for the tests.
        .env("CARGO_BUILD_BUILD_DIR", repository().join("target"));
    let output = install.current_dir(sandbox.work()).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let bin = sandbox.root().join("bin");
    does_the_main_job(sandbox, &bin, "odin --exec make");
}

#[test]
fn help_and_man_pages_have_options_examples_and_settings() {
    let sandbox = Sandbox::without_links();
    sandbox.acd(&[]).status(1).stderr_has("Usage: acd");
    sandbox.odin(&["--man", "share"]).succeeds();
    for (program, option, example) in [
        ("odin", "--compile-commands", "odin --exec make"),
        ("acd", "--expr", "acd gcc"),
    ] {
        let version = format!("{program} {}\n", env!("CARGO_PKG_VERSION"));
        sandbox
            .sh(&format!("{program} --version"))
            .succeeds()
            .stdout(&version);
        sandbox
            .sh(&format!("{program} --help"))
            .succeeds()
            .stdout_has(option)
            .stdout_has(example);
        let page = sandbox.bare(&format!(
            "groff -man -Tascii -P-cbou -wall share/man/man1/{program}.1"
        ));
        page.stderr("")
            .stdout_has(option)
            .stdout_has(example)
            .stdout_has("ODINMAXSIZE");
    }
}

#[test]
fn each_shell_loads_its_completions() {
    let sandbox = Sandbox::without_links();
    sandbox.odin(&["--completions", "."]).succeeds();
    let bash = ". bash-completion/completions/odin; COMP_WORDS=(odin --doc) COMP_CWORD=1; \
                _odin odin --doc odin; echo $COMPREPLY";
    sandbox.sh(bash).stdout("--doctor\n");
    let fish = "fish -Nc 'source fish/vendor_completions.d/odin.fish; complete -C \"odin --doc\"'";
    sandbox.sh(fish).stdout_has("--doctor\tCheck the links");
    let zsh = "zsh -n zsh/site-functions/_odin; zsh -n zsh/site-functions/_acd; \
               zsh -fc 'fpath=(zsh/site-functions $fpath); autoload compinit; compinit -uD; echo $_comps[odin]'";
    sandbox.sh(zsh).succeeds().stdout("_odin\n");
}
