//! Random changes to a project, each followed by a call that must match the bare compiler's.
//!
//! `TRUST_STEPS` sets the length of the run and `TRUST_SEED` its course. Every choice has few
//! alternatives, so that the project keeps coming close to states that the cache has seen.

use odin_tests::Sandbox;

use super::dice::Dice;
use super::setting;

const CHECKOUTS: &[&str] = &["one", "two"];

/// Where a file may be, in the order of the search. `link` leads to another of them.
const FOLDERS: &[&str] = &["src", "near", "link", "far", "variable"];

/// Files that calls look for, each with its text. `@` stands for a digit.
const SOUGHT: &[(&str, &str)] = &[
    ("config.h", "#define CONFIG @"),
    ("config.h", "#include_next <config.h> /* @ */"),
    ("sub/deep.h", "enum { DEEP = @ };"),
    ("optional.h", "#warning optional @"),
    ("blob", "@"),
    ("kind.inc", "integer, parameter :: k = @"),
    ("libvalue.a", "value = @;"),
    ("libvalue.so", "value = 1@;"),
];

const SOURCES: &[(&str, &str)] = &[
    (
        "src/a.c",
        r#"#include "config.h"
#include <sub/deep.h>
#if __has_include("optional.h")
#include "optional.h"
#endif
const char *file = __FILE__;
int a(void) { int unused; return CONFIG + DEEP + LEVEL; }
"#,
    ),
    (
        "src/main.c",
        "#include <config.h>\nextern char value[];\nchar *kept = value;\nint main(void) { return CONFIG; }\n",
    ),
    ("src/data.s", ".data\n.incbin \"blob\"\n"),
    ("src/m.f90", "module m\ninclude 'kind.inc'\nend module\n"),
    ("src/user.f90", "integer function f()\nuse m\nf = k\nend\n"),
];

const CALLS: &[&str] = &[
    "gcc $FLAGS $SEARCH -c src/a.c -o out/a.o",
    "gcc $FLAGS $SEARCH -c src/a.c -o out/b.o -MD",
    "gcc $FLAGS $SEARCH -c \"$PWD/src/a.c\" -ffile-prefix-map=\"$PWD\"=. -o out/a.o -MMD",
    "gcc $FLAGS $SEARCH -E src/a.c",
    "clang $FLAGS $SEARCH -c src/a.c -o out/a.o",
    "gcc $SEARCH -c src/data.s -o out/data.o",
    "gcc $FLAGS $SEARCH src/main.c src/a.c -Lnear -Llink -Lfar -lvalue -o out/program",
    "gfortran $SEARCH -Jout -c src/m.f90 -o out/m.o",
    "gfortran $SEARCH -Iout -c src/user.f90 -o out/user.o",
];

const FLAGS: &[&str] = &[
    "-DLEVEL=1",
    "-DLEVEL=1 -O2",
    "-DLEVEL=1 -ULEVEL -DLEVEL=2",
    "-DLEVEL=1 -g",
    "-DLEVEL=1 -Wall",
    "-DLEVEL=1 -Wall -Werror",
];

const SEARCHES: &[&str] = &[
    "-Inear -Ilink -Ifar",
    "-Ifar -Inear",
    "-Ilink/../near -Ifar",
];

const ENVIRONMENTS: &[&str] = &[
    "",
    "UNRELATED=1",
    "CPATH=variable",
    "C_INCLUDE_PATH=variable",
    "LIBRARY_PATH=variable",
    "LC_ALL=C.UTF-8",
];

/// Prints all that a call left in `out`.
const OUTPUTS: &str = "find out -type f -printf '%m ' -exec sha1sum {} ';' | sort";

struct Walk {
    dice: Dice,
    checkout: &'static str,
    flags: &'static str,
    search: &'static str,
    environment: &'static str,
}

impl Walk {
    /// Changes a setting, or gives a script that changes the checkout.
    fn change(&mut self) -> String {
        let dice = &mut self.dice;
        let (name, text) = dice.pick(SOUGHT);
        let text = text.replace('@', dice.pick(&["1", "2"]));
        let (folder, other) = (dice.pick(FOLDERS), dice.pick(FOLDERS));
        let file = format!("{folder}/{name}");
        let real = dice.pick(&["near", "far", "variable"]);
        match dice.below(20) {
            0 => return format!("mkdir -p $(dirname {file}); echo '{text}' >{file}"),
            1 => return format!("echo '{text}' >new; mv new {file}"),
            2 => {
                return format!(
                    "touch -r far/{name} time; echo '{text}' >far/{name}; touch -r time far/{name}"
                );
            }
            3 => return format!("touch -c {file} src/a.c"),
            4 => return format!("mv {file} {other}/{name}"),
            5 => return format!("ln -sf \"$PWD/far/{name}\" near/{name}"),
            6 => return format!("ln -sfn {real} link"),
            7 => return "mv near moved; mv variable near; mv moved variable".into(),
            8 => return format!("rm -f {file}"),
            9 => return "rm -rf out/* near".into(),
            10 | 11 => return "rm -rf ./*; cp -a ../start/. .".into(),
            12 => self.flags = dice.pick(FLAGS),
            13 => self.search = dice.pick(SEARCHES),
            14 => self.environment = dice.pick(ENVIRONMENTS),
            15 => self.checkout = dice.pick(CHECKOUTS),
            16 | 17 => {
                (self.flags, self.search, self.environment) =
                    (FLAGS[0], SEARCHES[0], ENVIRONMENTS[0])
            }
            _ => {}
        }
        ":".into()
    }

    fn call(&mut self) -> String {
        let call = self
            .dice
            .pick(CALLS)
            .replace("$FLAGS", self.flags)
            .replace("$SEARCH", self.search);
        format!("{} {call}", self.environment)
    }
}

fn lay_out(sandbox: &Sandbox) {
    for (file, text) in SOURCES {
        sandbox.write(format!("start/{file}"), text);
    }
    // The first text of each name is the one that stays.
    for (name, text) in SOUGHT
        .iter()
        .rev()
        .filter(|(name, _)| !["optional.h", "libvalue.so"].contains(name))
    {
        sandbox.write(format!("start/far/{name}"), text.replace('@', "1") + "\n");
    }
    let script =
        "cd start; mkdir near variable out; ln -s variable link; cp -a . ../one; cp -a . ../two";
    sandbox.bare(script).succeeds();
}

#[test]
fn every_call_after_a_random_change_matches_the_bare_compiler() {
    let (steps, seed) = (setting("TRUST_STEPS", 120), setting("TRUST_SEED", 1));
    let sandbox = Sandbox::new();
    lay_out(&sandbox);
    let mut walk = Walk {
        dice: Dice(seed),
        checkout: CHECKOUTS[0],
        flags: FLAGS[0],
        search: SEARCHES[0],
        environment: ENVIRONMENTS[0],
    };
    for step in 0..steps {
        let (change, call, checkout) = (walk.change(), walk.call(), walk.checkout);
        let enter = format!("set +e; cd {checkout}");
        let attempt = format!("{call}; echo status $?; {OUTPUTS}");
        // A change may name a file that is not there. Both calls start from the same outputs.
        let ours = sandbox.sh(&format!(
            "{enter}; {{ {change}; }} 2>/dev/null; cp -a out ../before; {attempt}"
        ));
        let bare = sandbox.bare(&format!("{enter}; rm -r out; mv ../before out; {attempt}"));
        // The linker quotes the names of temporary files, which differ on every run.
        let messages = |text: &str| -> Vec<String> {
            text.split(' ')
                .filter(|word| !word.contains("$ROOT/tmp/"))
                .map(Into::into)
                .collect()
        };
        assert!(
            ours.output.stdout == bare.output.stdout
                && messages(ours.err()) == messages(bare.err()),
            "step {step} of seed {seed} differs\n{ours}{bare}"
        );
    }
    let stats = sandbox.stats();
    println!(
        "{steps} steps; hits, misses and uncacheable: {:?}",
        stats.counts()
    );
    assert!(
        stats.hits > steps / 10,
        "too few hits to prove anything: {}",
        stats.json
    );
}
