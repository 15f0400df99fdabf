//! A cache that is full, read-only, damaged, gone or foreign costs time and nothing else.

use std::fs;
use std::path::{Path, PathBuf};

use odin_tests::Sandbox;

use super::{BUILD, as_ordinary_user, assert_invisible, project};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    entries
        .flat_map(|path| {
            if path.is_dir() {
                files_in(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}

/// A project whose build is cached, and what that build prints.
fn warm_project() -> (Sandbox, String) {
    let sandbox = project();
    let expected = sandbox.bare(BUILD).succeeds().out().to_owned();
    sandbox.sh(BUILD).succeeds().stdout(&expected);
    (sandbox, expected)
}

#[test]
fn any_one_file_may_be_damaged_in_any_way() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes.fill(0),
        |bytes| bytes.extend(b"more"),
        |bytes| bytes.iter_mut().rev().take(1).for_each(|byte| *byte ^= 1),
    ];
    let (sandbox, expected) = warm_project();
    for (file, damage) in files_in(&sandbox.cache())
        .iter()
        .zip(damages.iter().cycle())
    {
        let Ok(mut bytes) = fs::read(file) else {
            continue;
        };
        damage(&mut bytes);
        fs::remove_file(file).unwrap();
        fs::write(file, bytes).unwrap();
        sandbox.sh(BUILD).succeeds().stdout(&expected).stderr("");
    }
    sandbox.cached(BUILD).stdout(&expected);
}

#[test]
fn files_that_have_changed_places_are_not_believed() {
    let (sandbox, expected) = warm_project();
    let mut files = files_in(&sandbox.cache());
    files.retain(|file| file.is_file());
    let contents: Vec<_> = files.iter().map(|file| fs::read(file).unwrap()).collect();
    for shift in 1..4 {
        for (file, other) in files.iter().zip(contents.iter().cycle().skip(shift)) {
            let _ = fs::remove_file(file);
            fs::write(file, other).unwrap();
        }
        sandbox.sh(BUILD).succeeds().stdout(&expected).stderr("");
    }
}

#[test]
fn folders_may_stand_where_files_belong() {
    let (sandbox, expected) = warm_project();
    for file in files_in(&sandbox.cache()) {
        fs::remove_file(&file).unwrap();
        fs::create_dir(&file).unwrap();
    }
    sandbox.sh(BUILD).succeeds().stdout(&expected).stderr("");
}

#[test]
fn the_cache_may_be_deleted_while_a_tool_runs() {
    let sandbox = project();
    sandbox.write("b.c", "int b;\n").sh("cc -c b.c").succeeds();
    sandbox.script("bin/cc", "rm -r \"$ODIN\"; exec /usr/bin/cc \"$@\"");
    sandbox
        .sh("acd bin/cc -c a.c; test -s a.o")
        .succeeds()
        .stderr("");
    assert_invisible(&sandbox, BUILD);
    sandbox.cached(BUILD).succeeds();
}

#[test]
fn a_read_only_cache_still_serves_hits() {
    let (sandbox, expected) = warm_project();
    let user = as_ordinary_user(&sandbox);
    sandbox.write("build", BUILD).write("b.c", "int b;\n");
    sandbox
        .sh(&format!("{user} bash build; chmod -R a-w $ODIN"))
        .succeeds();
    sandbox
        .cached(&format!("{user} bash build"))
        .stdout(&expected)
        .stderr("");
    sandbox
        .sh(&format!("{user} cc -c b.c; test -s b.o"))
        .succeeds()
        .stderr("");
    sandbox.sh("chmod -R u+w $ODIN").succeeds();
}

odin_tests::test_with!(mounts, a_cache_on_a_full_disk_does_not_fail_the_build);
fn a_cache_on_a_full_disk_does_not_fail_the_build() {
    let sandbox = project();
    let expected = sandbox.bare(BUILD).out().repeat(2);
    sandbox.write("build", BUILD);
    // The disk fills at a different point of storing each time.
    for kilobytes in [4, 8, 16, 24, 32, 48] {
        let script =
            format!("mount -t tmpfs -o size={kilobytes}k none $ODIN; bash -e build; bash -e build");
        let run = sandbox.sh(&format!("mkdir -p $ODIN; unshare -rm bash -ec '{script}'"));
        run.succeeds().stdout(&expected).stderr("");
    }
}

#[test]
fn a_limit_on_file_size_that_only_the_cache_passes_does_not_fail_the_build() {
    let sandbox = project();
    for _ in 0..8 {
        assert_invisible(&sandbox, "ulimit -f 2; cc -c a.c; sha1sum a.o");
    }
}

#[test]
fn verify_drops_what_is_damaged_and_keeps_the_rest() {
    let (sandbox, expected) = warm_project();
    sandbox.odin(&["--verify"]).succeeds();
    sandbox.cached(BUILD).stdout(&expected);

    let before = files_in(&sandbox.cache());
    sandbox.write("b.c", "int b;\n").sh("cc -c b.c").succeeds();
    let mut added = files_in(&sandbox.cache());
    added.retain(|file| !before.contains(file));
    for file in &added {
        fs::remove_file(file).unwrap();
        fs::write(file, "damaged").unwrap();
    }
    sandbox.odin(&["--verify"]).stdout_has("damaged");
    assert!(added.iter().any(|file| !file.exists()));
    sandbox.cached(BUILD).stdout(&expected);
}

#[test]
fn trimming_drops_the_least_recently_used_first() {
    let sandbox = Sandbox::new();
    let script = r#"for name in used idle new; do
            head -c 400000 /dev/urandom >$name.bin
            printf '.data\n.incbin "%s"\n' $name.bin >$name.s
        done
        age() { find "$ODIN" -type f -newermt '1 hour ago' -exec touch -d "$1 days ago" {} +; }
        cc -c used.s; age 9; cc -c idle.s; age 5; cc -c new.s used.s"#;
    sandbox.sh(script).succeeds();
    sandbox.sh("ODINMAXSIZE=1100K odin --gc").succeeds();
    sandbox.cached("cc -c new.s; cc -c used.s").succeeds();
    let before = sandbox.stats();
    assert!(before.json["size_bytes"].as_u64().unwrap() <= 1100 * 1024);
    sandbox.sh("cc -c idle.s").succeeds();
    assert_eq!(sandbox.stats().misses, before.misses + 1);
}
