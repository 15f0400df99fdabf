//! The step layer on its own, with shell scripts for tools. Real compilers are in the e2e tests.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::*;
use crate::journal;
use crate::store::{Cache, Digest};

struct Scene {
    _folder: tempfile::TempDir,
    root: PathBuf,
    runner: Runner,
}

impl Scene {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        fs::create_dir(root.join("work")).unwrap();
        let runner = Runner::new(Arc::new(Cache::open(Some(root.join("cache")), u64::MAX)));
        Self {
            _folder: folder,
            root,
            runner,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.join("work").join(name)
    }

    fn put(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    /// Also sets the file's time, which is an input of any program that examines it.
    fn put_back(&self, name: &str, text: &str) {
        self.put(name, text);
        let file = fs::File::open(self.path(name)).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
    }

    fn get(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn step(&self, script: &str) -> Step {
        self.step_in(&self.root.join("work"), script)
    }

    fn step_in(&self, directory: &Path, script: &str) -> Step {
        let mut step = Step::new(
            "/bin/sh".into(),
            vec!["-c".into(), script.into()],
            directory.into(),
        );
        step.console = Console::Captured;
        step.stdin = Stdin::Null;
        step.variables.push(("PWD".into(), directory.into()));
        step
    }

    fn source(&self, script: &str) -> Source {
        self.runner.run(&self.step(script)).unwrap().source
    }

    fn last_causes(&self) -> Vec<Cause> {
        journal::records(self.runner.cache()).pop().unwrap().causes
    }

    fn name(&self, name: &str) -> bstr::BString {
        self.path(name).as_os_str().as_encoded_bytes().into()
    }
}

#[test]
fn a_replay_brings_back_files_modes_and_messages() {
    let scene = Scene::new();
    scene.put("in", "text\n");
    scene.put_back("old", "");
    let script = "mkdir d; cat in >d/out; chmod 750 d/out; ln -s d/out link; rm old; echo a; echo b >&2; echo c";
    for source in [Source::Miss, Source::Hit] {
        let outcome = scene.runner.run(&scene.step(script)).unwrap();
        assert_eq!((outcome.source, outcome.status.code()), (source, Some(0)));
        assert_eq!(outcome.transcript.merged().unwrap(), b"a\nb\nc\n");
        assert_eq!(scene.get("link"), "text\n");
        assert_eq!(
            scene.path("d/out").metadata().unwrap().permissions().mode() & 0o777,
            0o750
        );
        assert!(!scene.path("old").exists());
        fs::remove_dir_all(scene.path("d")).unwrap();
        fs::remove_file(scene.path("link")).unwrap();
        scene.put_back("old", "");
    }
}

#[test]
fn each_kind_of_change_is_noticed_and_named() {
    let scene = Scene::new();
    scene.put("one/h", "1");
    scene.put("two/h", "2");
    symlink("one", scene.path("way")).unwrap();
    let script = "cat near/h >out 2>/dev/null || cat way/h >out";
    let expect = |text: &str, cause: Cause| {
        assert_eq!(scene.source(script), Source::Miss);
        assert_eq!(
            (scene.get("out"), scene.last_causes()),
            (text.to_owned(), vec![cause])
        );
        assert_eq!(scene.source(script), Source::Hit);
    };
    expect("1", Cause::FirstRun);
    scene.put("one/h", "3");
    expect("3", Cause::FileChanged(scene.name("one/h")));
    fs::remove_file(scene.path("way")).unwrap();
    symlink("two", scene.path("way")).unwrap();
    expect("2", Cause::FileChanged(scene.name("way")));
    scene.put("near/h", "4");
    expect("4", Cause::PathAppeared(scene.name("near")));
}

#[test]
fn a_listed_folder_is_an_input() {
    let scene = Scene::new();
    scene.put("parts/a", "a");
    let script = "cat parts/* >out";
    assert_eq!(
        [scene.source(script), scene.source(script)],
        [Source::Miss, Source::Hit]
    );
    scene.put("parts/b", "b");
    assert_eq!(
        (scene.source(script), scene.get("out")),
        (Source::Miss, "ab".into())
    );
}

#[test]
fn a_file_edited_in_place_depends_on_what_it_held() {
    let scene = Scene::new();
    let script = "sed -i s/a/aa/ f";
    for (before, source, after) in [
        ("a", Source::Miss, "aa"),
        ("aa", Source::Miss, "aaa"),
        ("a", Source::Hit, "aa"),
    ] {
        scene.put_back("f", before);
        assert_eq!(
            (scene.source(script), scene.get("f")),
            (source, after.into())
        );
    }
}

#[test]
fn a_tool_that_asks_whether_its_output_exists_is_given_the_truth() {
    let scene = Scene::new();
    let script = "if [ -e out ]; then echo again >out; else echo first >out; fi";
    for expected in ["first\n", "again\n", "again\n"] {
        scene.source(script);
        assert_eq!(scene.get("out"), expected);
    }
}

#[test]
fn temporary_files_leave_no_mark() {
    let scene = Scene::new();
    let script =
        "d=$(mktemp -d); f=$(mktemp); echo x >$d/a; cp $d/a $f; cat $f >out; rm $f $d/a; rmdir $d";
    assert_eq!(
        [scene.source(script), scene.source(script)],
        [Source::Miss, Source::Hit]
    );
}

#[test]
fn what_cannot_be_replayed_is_refused_with_its_reason() {
    let scene = Scene::new();
    for (script, reason) in [
        ("date >out", "depends on the clock"),
        ("head -c1 /dev/urandom >out", "used a device or a pipe"),
        ("cat /proc/uptime >out", "used a device or a pipe"),
        ("echo line >>log", "made a change that cannot be replayed"),
        (
            "echo x >out; touch -c -h -d @0 out",
            "made a change that cannot be replayed",
        ),
        ("exit 3", "failed, and no package can tell why"),
        ("sh -c 'kill -9 $$'; exit 1", "died of a signal"),
        (
            "echo No space left on device >&2; exit 1",
            "failed in a way that may pass",
        ),
    ] {
        let Source::Uncacheable(refusal) = scene.source(script) else {
            panic!("{script} was kept")
        };
        assert_eq!(refusal.summary(), reason, "{script}");
    }
}

#[test]
fn the_result_of_an_unknown_program_stays_in_its_directory() {
    let scene = Scene::new();
    scene.put("first/in", "text");
    scene.put("second/in", "text");
    for script in ["cat in >out", "basename $PWD >out", "/bin/pwd | wc -c >out"] {
        let sources = ["first", "second", "first"].map(|folder| {
            let step = scene.step_in(&scene.path(folder), script);
            scene.runner.run(&step).unwrap().source
        });
        assert_eq!(
            sources,
            [Source::Miss, Source::Miss, Source::Hit],
            "{script}"
        );
    }
}

#[test]
fn a_check_fails_only_for_a_stale_result_and_forgets_it() {
    let mut scene = Scene::new();
    // `SHLVL` is one of the few things that no result is tied to.
    let (steady, restless, stale) = ("echo same >a", "echo $$ >b", "echo $SHLVL >c");
    let run = |scene: &Scene, script, level: &str| {
        let mut step = scene.step(script);
        step.variables.push(("SHLVL".into(), level.into()));
        let outcome = scene.runner.run(&step).unwrap();
        (outcome.source, outcome.status.code())
    };
    for script in [steady, restless, stale] {
        assert_eq!(run(&scene, script, "1"), (Source::Miss, Some(0)));
    }
    scene.runner.check = true;
    assert_eq!(run(&scene, steady, "2"), (Source::Hit, Some(0)));
    assert_eq!(run(&scene, restless, "2"), (Source::Hit, Some(0)));
    let mismatch = Source::Uncacheable(Refusal::Mismatch);
    assert_eq!(run(&scene, stale, "2"), (mismatch, Some(1)));
    assert_eq!(run(&scene, stale, "2"), (Source::Miss, Some(0)));
}

#[test]
fn a_declared_step_is_not_kept_if_its_input_changed_under_it() {
    let scene = Scene::new();
    let run = |script: &str| {
        let mut step = scene.step(script);
        step.inputs.push("in".into());
        step.watch = Watch::Declared {
            outputs: vec!["out".into()],
            extra: Digest::default(),
        };
        scene.runner.run(&step).unwrap().source
    };
    scene.put("in", "before");
    assert_eq!(
        [run("cp in out"), run("cp in out")],
        [Source::Miss, Source::Hit]
    );
    assert_eq!(
        run("echo after >in; cp in out"),
        Source::Uncacheable(Refusal::InputChanged(scene.name("in")))
    );
}
