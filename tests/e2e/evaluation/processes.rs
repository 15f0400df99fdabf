//! Several processes on one cache, signals, and make's jobserver.

use super::Project;

/// A tool that notes the greatest number of its kind that run at once.
const CROWD: &str = ":crowd 'c' => :FILE; EXEC (crowd.sh) (:FILE) => (:crowd);
    :crowds 'c' => :LIST; COLLECT (:LIST :map=:crowd) => (:crowds);";

fn numbered(project: &Project, count: usize) {
    let names: Vec<String> = (0..count).map(|number| format!("f{number}\n")).collect();
    for name in &names {
        project.write(name.trim(), name);
    }
    project.write("all.lst", names.concat());
}

#[test]
fn processes_that_share_a_cache_all_get_the_answer() {
    let project = Project::new("");
    numbered(&project, 12);
    let script = "odin -R; for round in 1 2; do echo edit$round >>f3
        pids=; for i in 1 2 3 4 5 6; do odin \"all.lst :items :ups :cat > out$i\" & pids=\"$pids $!\"; done
        for pid in $pids; do wait $pid; done
        for i in 1 2 3 4 5 6; do cat $(cat all.lst) | tr a-z A-Z | cmp - out$i; done; done";
    project.sh(script).succeeds();
    project.runs();
    project.ask("all.lst :items :ups :cat").succeeds();
    project.ran("");
}

#[test]
fn a_tool_can_call_odin() {
    let project = Project::new(":outer 'o' => :FILE; EXEC (outer.sh) (:FILE) => (:outer);");
    project
        .tool("outer", r#"odin "$1 :up > outer""#)
        .write("a", "one\n");
    project.shows("a :outer", "ONE\n").ran("outer up");
    project.shows("a :up", "ONE\n").ran("");
}

#[test]
fn the_jobserver_limits_the_tools() {
    let project = Project::new(CROWD);
    let body = r#"touch "$WORK/in/$$"; sleep 0.2; ls "$WORK/in" | wc -l >crowd; rm "$WORK/in/$$""#;
    project.tool("crowd", body).write("in/.keep", "");
    numbered(&project, 6);
    project.write(
        "Makefile",
        "all:\n\t+@odin 'maxbuilds = 6; all.lst :items :crowds :cat > out'\n",
    );
    project.sh("make -j2").succeeds().stderr("");
    let counts = project.read_text("out");
    assert!(
        counts.lines().count() == 6 && counts.lines().all(|count| matches!(count, "1" | "2")),
        "{counts}"
    );
}

#[test]
fn a_signal_stops_the_build_and_keeps_what_was_done() {
    let project = Project::new(":stuck 's' => :FILE; EXEC (stuck.sh) (:FILE) => (:stuck);");
    project.tool(
        "stuck",
        r#"if mkdir "$WORK/once" 2>/dev/null; then exec sleep 60; fi; cat "$1" >stuck"#,
    );
    project.write("a", "one\n");
    let script = "odin 'a :up :stuck :tagged' & until [ -d once ]; do sleep 0.02; done
        kill -TERM $!; wait $! || echo stopped; ls $ODIN/*/TMP";
    project.sh(script).succeeds().stdout("stopped\n");
    project.ran("stuck up");
    project
        .shows("a :up :stuck :tagged", "ONE []\n")
        .ran("stuck tag");
}
