//! Random scripts and Makefiles on randomly edited trees, against bare runs.
//!
//! `WHOLE_SEEDS=500 cargo test --test e2e whole::random` is a longer run.

use odin_tests::Sandbox;

use super::was_replayed;
use crate::trust::dice::Dice;
use crate::trust::setting;

const NAMES: &[&str] = &["a", "b", "c", "d", "d/a", "d/b", "e", "e/a", "l"];

/// `%1` and `%2` stand for names.
const COMMANDS: &[&str] = &[
    "echo new >%1",
    "echo more >>%1",
    "cat %1",
    "cat %1 >>%2.log",
    "tr a-z A-Z <%1 >%2.up",
    "sed -i s/e/E/ %1",
    "sort %1 | tail -1",
    "cp %1 %2",
    "cp -p %1 %2",
    "cp -r %1 copy",
    "mv %1 %2",
    "mv %1 %2",
    "ln %1 %2",
    "ln -s %1 %2",
    "rm -f %1",
    "rm -rf %1",
    "rmdir %1",
    "mkdir -p %1",
    "chmod 750 %1",
    "chmod +x %1",
    "touch %1",
    "touch -d 2019-03-04 %1",
    "(umask 077; echo private >%1)",
    "test -s %1 && echo full",
    "test -d %1 || echo no folder >&2",
    "echo %1/*",
    "cmp %1 %2",
    "readlink %1",
];

const TREE: &str = "echo one >a; echo three >b; mkdir d; echo eleven >d/a; ln -s a l";

/// Gives every file an old time, so that a time of the build's stands out.
const AGE: &str = "find . -type f -exec touch -d 2020-01-01 {} +";

const LISTING: &str = "find . -mindepth 1 -printf '%p %y %m %l' -type f -printf ' %n ' \
    \\( -newermt 2021-01-01 -printf new -o -printf %TF \\) -printf '\\n' -o -printf '\\n' | sort
    find . -type f -exec cksum {} + | sort";

fn commands(dice: &mut Dice, count: u64) -> String {
    let mut line = || {
        let command = dice.pick(COMMANDS).replace("%1", dice.pick(NAMES));
        format!("{{ {}; }} || true", command.replace("%2", dice.pick(NAMES)))
    };
    Vec::from_iter((0..count).map(|_| line())).join("; ")
}

/// Gives the number of builds that were replayed whole, and that had any hit.
fn try_seed(seed: u64) -> (u32, u32) {
    let (mut dice, sandbox) = (Dice(seed), Sandbox::without_links());
    for name in ["inner", "other"] {
        sandbox.script(name, &commands(&mut dice, 3));
    }
    let [first, second, third] = [(); 3].map(|()| commands(&mut dice, 2));
    sandbox.script(
        "outer",
        &format!("{first}; ../inner; {second}; ../other 2>&1 | cat; {third}"),
    );
    sandbox.write(
        "Makefile",
        format!("all: one ; ../other >>made\none: ; {first}; ../inner\n"),
    );
    let build = dice.pick(&["../outer", "../outer", "make -f ../Makefile"]);
    let edits = [
        String::from("true"),
        commands(&mut dice, 1),
        commands(&mut dice, 2),
    ];
    let mut hits = (0, 0);
    for edit in [0, 0, 1, 0, 2, 1].map(|number| &edits[number]) {
        let run = |prefix: &str| {
            sandbox.sh(&format!(
                "rm -rf t; mkdir t; cd t; {TREE}; {{ {edit}; }} >/dev/null 2>&1; {AGE}
                {prefix} sh -c 'exec {build} 2>&1' || echo failed; {LISTING}"
            ))
        };
        let (expected, actual) = (run(""), run("odin --all --exec"));
        let scripts = ["outer", "inner", "other"].map(|name| sandbox.read_text(name));
        assert_eq!(
            actual.out(),
            expected.out(),
            "seed {seed}: {build} after `{edit}`\n{scripts:#?}"
        );
        hits.0 += u32::from(was_replayed(&actual));
        hits.1 += u32::from(!actual.err().contains("odin: 0 hits"));
    }
    hits
}

#[test]
fn random_builds_end_as_bare_ones_do() {
    let first = setting("WHOLE_FIRST_SEED", 0);
    let seeds = first..first + setting("WHOLE_SEEDS", 8);
    let hits: Vec<_> = seeds.map(try_seed).collect();
    assert!(
        hits.iter().any(|hits| hits.0 > 0),
        "no build was replayed whole"
    );
    let with_hits = hits.iter().filter(|hits| hits.1 > 0).count();
    assert!(with_hits * 2 > hits.len(), "too few hits: {hits:?}");
}
