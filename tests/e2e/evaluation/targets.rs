//! Odinfiles.

use super::Project;

#[test]
fn a_nested_file_can_be_made_from_a_virtual_target() {
    let project = Project::new(":cpp 'c' => :PIPE; EXEC (cpp.sh) (:FILE) => (:cpp);");
    project.tool("cpp", r#"sed -n 's/^keep //p' "$1" >cpp"#);
    project.write("in", "text\n");
    project.write(
        "Odinfile",
        "== %nested :cpp\n%nested == << EOF\nkeep out == in :up\ndrop out == in\nEOF\n",
    );
    project.shows("out", "TEXT\n").ran("cpp up");
}

#[test]
fn a_nested_file_can_use_the_targets_of_an_earlier_one() {
    let project = Project::new("");
    project
        .write("in", "text\n")
        .write("Odinfile", "== first\n== %second\n%v == in\n");
    project.write("first", "%second == <<\n%v == in :tagged\n%w == in :up\n\n");
    project.shows("%w", "TEXT\n").shows("%v", "text\n");
}

#[test]
fn a_file_that_nests_itself_is_refused() {
    let project = Project::new("");
    project
        .write("Odinfile", "== loop\n")
        .write("loop", "== loop\n== loop\n");
    project.ask("%v").fails().stderr_has("without end");
}

#[test]
fn a_link_to_a_target_builds_it() {
    let project = Project::new("");
    project
        .write("sub/in", "text\n")
        .write("sub/Odinfile", "out == in :up\n");
    project.sh("ln -s sub/out link").succeeds();
    project.shows("link", "TEXT\n");
}

#[test]
fn an_unchanged_target_is_not_written_again() {
    let project = Project::new("");
    project
        .write("in", "text\n")
        .write("Odinfile", "out == in :up\n");
    project.ask("out").succeeds();
    let stamp = project.sh("stat -c '%i %y' out");
    project.write("in", "TEXT\n");
    project.ask("out").succeeds();
    project.sh("stat -c '%i %y' out").stdout(stamp.out());
}

#[test]
fn a_misspelt_virtual_target_gets_a_suggestion() {
    let project = Project::new("");
    project.write("Odinfile", "%program == ()\n");
    project.ask("%progam").fails().stderr_has("%program");
}
