//! What runs again after a change, and what does not.

use super::Project;

#[test]
fn an_edit_that_keeps_size_and_time_is_noticed() {
    let project = Project::new("");
    project.write("a", "one\n");
    project.settle("a :up");
    project
        .sh("cp -p a old; echo two >a; touch -r old a")
        .succeeds();
    project.shows("a :up", "TWO\n");
}

#[test]
fn a_touch_or_a_return_to_earlier_contents_runs_nothing() {
    let project = Project::new("");
    for contents in ["one\n", "two\n"] {
        project.write("a", contents);
        project.ask("a :up :tagged").succeeds();
    }
    project.runs();
    project.write("a", "two\n");
    project.shows("a :up :tagged", "TWO []\n");
    project.write("a", "one\n");
    project.shows("a :up :tagged", "ONE []\n").ran("");
}

#[test]
fn a_remembered_request_notices_a_new_odinfile_and_a_lost_target() {
    let project = Project::new("");
    project.write("a", "one\n").write("b", "two\n");
    project.settle("a :up");
    project.write("Odinfile", "a == b :tagged\n");
    project.shows("a :up", "TWO []\n");
    project.settle("a :up");
    project.remove("a");
    project.shows("a :up", "TWO []\n");
    assert!(project.exists("a"));
}

#[test]
fn a_request_with_nothing_to_do_opens_no_source() {
    let project = Project::new("");
    project
        .write("all.lst", "one\ntwo\n")
        .write("one", "1\n")
        .write("two", "2\n");
    project.settle("all.lst :items :ups :cat");
    let trace =
        project.sh("strace -f -e trace=%file odin 'all.lst :items :ups :cat' 2>&1 | grep work/");
    for source in ["all.lst", "one", "two"] {
        let calls = trace
            .succeeds()
            .out()
            .lines()
            .filter(|call| call.contains(&format!("$WORK/{source}\"")));
        assert_eq!(calls.count(), 1, "{}", trace.out());
    }
}

#[test]
fn an_edit_during_a_build_is_taken_up_by_that_build() {
    let project = Project::new(":slow 's' => :FILE; EXEC (slow.sh) (:FILE) => (:slow);");
    project.tool(
        "slow",
        r#"cat "$1" >slow; if grep -q before slow; then echo after >"$1"; fi"#,
    );
    project.write("a", "before\n");
    project.shows("a :slow", "after\n");
}

#[test]
fn a_result_from_a_passing_edit_is_not_kept() {
    let project = Project::new(":slow 's' => :FILE; EXEC (slow.sh) (:FILE) => (:slow);");
    let body = r#"if mkdir "$WORK/once" 2>/dev/null; then echo blip >"$1"; cat "$1" >slow; echo real >"$1"; else cat "$1" >slow; fi"#;
    project.tool("slow", body).write("a", "real\n");
    std::thread::sleep(std::time::Duration::from_millis(100));
    project
        .shows("a :slow", "real\n")
        .shows("a :slow", "real\n");
}

#[test]
fn redo_reaches_past_a_remembered_request_and_the_store() {
    let project = Project::new("");
    project
        .write("a", "one\n")
        .write("Odinfile", "%v == a :up\n");
    project.settle("%v :tagged");
    project.ask("%v !:redo").succeeds();
    project.shows("%v :tagged", "ONE []\n").ran("up");
    project.shows("%v :tagged", "ONE []\n").ran("");
}

#[test]
fn a_passing_failure_is_tried_again_in_the_same_process() {
    let project = Project::new(":shy 's' => :FILE; EXEC (shy.sh) (:FILE) => (:shy);");
    project.tool(
        "shy",
        r#"mkdir "$WORK/once" 2>/dev/null && exit 3; echo done >shy"#,
    );
    project
        .ask("() :shy; () :shy >")
        .stdout("done\n")
        .stderr_has("exit status: 3");
}
