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
fn a_replay_brings_back_files_modes_messages_and_status() {
    let scene = Scene::new();
    scene.put("in", "text\n");
    scene.put("old", "");
    let script = "mkdir d; cat in >d/out; chmod 750 d/out; ln -s d/out link; rm old; echo a; echo b >&2; echo c; exit 3";
    for source in [Source::Miss, Source::Hit] {
        let outcome = scene.runner.run(&scene.step(script)).unwrap();
        assert_eq!((outcome.source, outcome.status.code()), (source, Some(3)));
        assert_eq!(outcome.transcript.merged().unwrap(), b"a\nb\nc\n");
        assert_eq!(scene.get("link"), "text\n");
        assert_eq!(
            scene.path("d/out").metadata().unwrap().permissions().mode() & 0o777,
            0o750
        );
        assert!(!scene.path("old").exists());
        fs::remove_dir_all(scene.path("d")).unwrap();
        fs::remove_file(scene.path("link")).unwrap();
        scene.put("old", "");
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
        scene.put("f", before);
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
fn a_result_moves_to_another_directory_unless_it_could_know_its_own() {
    let scene = Scene::new();
    for (script, expected) in [
        ("cat in >out", Source::Hit),
        ("basename $PWD >out", Source::Miss),
        ("/bin/pwd | wc -c >out", Source::Miss),
    ] {
        let [_, second] = ["first", "second"].map(|folder| {
            scene.put(&format!("{folder}/in"), "text");
            scene
                .runner
                .run(&scene.step_in(&scene.path(folder), script))
                .unwrap()
                .source
        });
        assert_eq!(second, expected, "{script}");
    }
}

#[test]
fn a_check_reports_a_difference_and_forgets_the_result() {
    let mut scene = Scene::new();
    let (steady, restless) = ("echo same >out", "echo $$ >out");
    assert_eq!(
        [scene.source(steady), scene.source(restless)],
        [Source::Miss, Source::Miss]
    );
    scene.runner.check = true;
    assert_eq!(scene.source(steady), Source::Hit);
    let outcome = scene.runner.run(&scene.step(restless)).unwrap();
    assert_eq!(
        (outcome.source, outcome.status.code()),
        (Source::Uncacheable(Refusal::Mismatch), Some(1))
    );
    assert_eq!(scene.source(restless), Source::Miss);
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
