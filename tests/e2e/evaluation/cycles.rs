//! Objects that depend on themselves.

use super::Project;

const CLIMB: &str = "+previous 'p' => :first; :climb 'c' => :FILE; EXEC (climb.sh) (:FILE) (+previous)& => (:climb);";

fn climbing(step: &str) -> Project {
    let project = Project::new(CLIMB);
    project.tool(
        "climb",
        &format!(r#"n=$(cat "$2" 2>/dev/null); n=${{n:-0}}; {step}; echo $n >climb"#),
    );
    project.write("limit", "3\n");
    project
}

#[test]
fn what_follows_a_fixed_point_sees_only_the_last_value() {
    let project = climbing(r#"[ $n -lt $(cat "$1") ] && n=$((n + 1))"#);
    project.write("Odinfile", "%top == limit +previous=(%top :up) :climb\n");
    project.shows("%top :tagged", "3 []\n");
    assert_eq!(
        project.runs().iter().filter(|tool| *tool == "tag").count(),
        1
    );
    project.shows("%top :tagged", "3 []\n").ran("");
}

#[test]
fn a_value_that_never_settles_is_an_error() {
    let project = climbing("n=$((1 - n))");
    project.write("Odinfile", "%top == limit +previous=(%top) :climb\n");
    project.ask("%top").fails().stderr_has("still changing");
}

#[test]
fn two_targets_can_feed_each_other() {
    let project = Project::new(":less 'l' => :FILE; EXEC (less.sh) (:FILE) => (:less);");
    project.tool("less", r#"sed 's/^x//' "$1" >less"#);
    project
        .write("p", "xxxxxy\n")
        .write("Odinfile", "p == q :less\nq == p :less\n");
    project.shows("p", "y\n").shows("q", "y\n");
}

#[test]
fn a_circle_is_reported_with_its_members() {
    let project = Project::new("");
    project
        .write("Odinfile", "p == q :up\nq == p :up\n")
        .write("prms", "+word=x +(prms)\n");
    project
        .ask("p")
        .fails()
        .stderr_has("needed to make itself")
        .stderr_has("/q");
    project
        .ask("() +(prms) :tagged")
        .fails()
        .stderr_has("needed to make itself");
}
