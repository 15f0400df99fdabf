//! Expressions, tools and built-in derivations.

use super::Project;

#[test]
fn a_name_is_an_expression_for_the_same_object() {
    let project = Project::new("");
    project
        .write("a b.txt", "x\n")
        .write("extra", "e\n")
        .write("prms", "+word=p\n");
    project.write("Odinfile", "%v == extra\n");
    for expression in [
        "'a b.txt' +word=x 'y z' +word=(extra :up) :tagged :up",
        "%v +word :tagged",
        "extra +(prms) :tagged",
        "extra :up :up",
    ] {
        let name = project.ask(&format!("{expression} :name >"));
        let id = project.ask(&format!("{expression} :id >"));
        project.shows(
            &format!("{} :id", name.succeeds().out().trim()),
            id.succeeds().out(),
        );
    }
    project.ran("");
}

#[test]
fn a_derived_file_is_named_by_label_id_and_type() {
    let project = Project::new(":sorted 's' => :PIPE; EXEC (sort.sh) (:FILE) => (:sorted);");
    for (expression, suffix) in [("a.txt :up", "up"), ("a.txt :sorted", "txt")] {
        let id = project.ask(&format!("{expression} :id >"));
        let name = format!("/FILES/a.txt.{}.{suffix}\n", id.out().trim());
        project
            .ask(&format!("{expression} :filename >"))
            .stdout_has(&name);
    }
}

#[test]
fn a_tool_can_take_the_type_of_a_pipe() {
    let project = Project::new(
        ":sorted 's' => :PIPE; EXEC (sort.sh) (:txt) => (:sorted);
         :top 't' => :FILE; EXEC (top.sh) (:sorted) => (:top);",
    );
    project
        .tool("sort", r#"sort "$1" >sorted"#)
        .tool("top", r#"head -n 1 "$1" >top"#);
    project.write("a.txt", "b\na\n");
    project.shows("a.txt :top", "a\n").ran("sort top");
}

#[test]
fn generic_steps_repeat_until_the_type_fits() {
    let project = Project::new(
        "*.rev => :rev; :rev 'r' => :FILE; :back 'b' => :GENERIC; EXEC (back.sh) (:rev) => (:back);
         :loud 'l' => :FILE; EXEC (/bin/cp) (:txt :up) loud => (:loud);",
    );
    project.tool("back", r#"rev "$1" >back"#);
    project.write("a.txt.rev.rev.rev", "cba\n");
    project.shows("a.txt.rev.rev.rev :loud", "ABC\n");
    project.ask("a.rev.rev :loud").fails();
}

#[test]
fn headers_that_include_each_other_are_listed_once() {
    let project = Project::new(
        ":all 'a' => :LIST; COLLECT (:items :map=:all) (:items) => (:all);
         :leaves 'l' => :LIST; COLLECT (:FILE :recurse=:items) => (:leaves);",
    );
    project
        .write("a.lst", "b.lst\nc.lst\n")
        .write("b.lst", "a.lst\nc.lst\n")
        .write("c.lst", "");
    let labels = project.ask("a.lst :all :union :labels !sort");
    labels.succeeds().stdout("a.lst\nb.lst\nc.lst\n");
    project
        .write("b.lst", "a.lst\nx\ny\n")
        .write("c.lst", "y\nz\n");
    project.shows("a.lst :leaves :labels", "x\ny\nz\n");
}

#[test]
fn a_link_in_a_derived_directory_follows_its_source() {
    let project = Project::new(
        ":farm 'f' => :DERIVED-DIRECTORY; EXEC (farm.sh) (:txt) => (:farm);
         :crop 'c' => :FILE; EXEC (crop.sh) (:farm) => (:crop);",
    );
    project
        .tool("farm", r#"mkdir farm; ln -s "$1" farm/link"#)
        .tool("crop", r#"cat "$1"/* >crop"#);
    project.write("a.txt", "old\n");
    project.shows("a.txt :crop", "old\n");
    project.write("a.txt", "new\n");
    project
        .shows("a.txt :crop", "new\n")
        .shows("a.txt :farm/link", "new\n");
}

#[test]
fn a_hook_finds_the_source_behind_a_derived_file() {
    let project = Project::new(
        ":line 'l' => :FILE; EXEC (line.sh) (:txt) (+hookvalue) => (:line);
         :moan 'm' => :FILE; EXEC (moan.sh) (:up) => (:moan);",
    );
    project.tool("line", r#"sed -n "$(cat "$2")p" "$1" | tr -d '\n' >line"#);
    project.tool(
        "moan",
        r#"echo "<(|$1|line|2|)> (|$1|nothing|a (|$1|line|1|)|)" >moan"#,
    );
    project.write("a.txt", "one\ntwo\n");
    project.shows("a.txt :moan :expand_hooks", "<two> a one\n");
}

#[test]
fn errors_are_given_once_and_absent_candidates_not_at_all() {
    let project = Project::new("");
    project
        .write("bad", "Ebroken\n")
        .write("spec", "gone; bad; =x\n");
    project.write(
        "all.lst",
        "bad :checked :up\nbad :checked :tagged\nspec :view\nlost\n",
    );
    let errors = project.ask("all.lst :items :cat :err >");
    assert_eq!(errors.succeeds().out().matches("Ebroken").count(), 1);
    assert!(errors.out().contains("lost does not exist") && !errors.out().contains("gone"));
}

#[test]
fn a_fault_in_a_list_shows_its_line() {
    let project = Project::new("");
    project.write("all.lst", "a\nb :upp\n");
    project
        .ask("all.lst :items")
        .fails()
        .stderr_has("all.lst:2")
        .stderr_has(":up");
}

#[test]
fn dot_dot_leaves_the_destination_of_a_link() {
    let project = Project::new("");
    project
        .write("far/deep/f", "")
        .write("far/g", "far\n")
        .write("g", "near\n");
    project.sh("ln -s far/deep link").succeeds();
    project.shows("link/../g", "far\n");
}

#[test]
fn names_need_not_be_text() {
    let project = Project::new("");
    let script = r#"f=$(printf 'a\377 b'); echo x >"$f"; sleep 0.1
        for i in 1 2; do odin "'$f' :up >"; done"#;
    project.sh(script).succeeds().stdout("X\nX\n");
}

#[test]
fn a_host_name_from_an_earlier_run_is_built_and_tracked() {
    let project = Project::new("");
    project.write("a.txt", "one\n");
    project.ask("a.txt :up :filename > names.lst").succeeds();
    project.shows("names.lst :items :cat", "ONE\n");
    project.write("a.txt", "two\n");
    project.shows("names.lst :items :cat", "TWO\n");
}

#[test]
fn a_bad_target_spoils_no_other_in_a_virtual_directory() {
    let project = Project::new("");
    project.write("a.txt", "one\n").write(
        "defs",
        "%absent == b.txt :up\n%good == a.txt :up\n%wrong == a.txt :nothing\n",
    );
    project
        .shows("defs :vir_dir", "absent\ngood\nwrong\n")
        .ran("");
    project.shows("defs :vir_dir/good", "ONE\n").ran("up");
    project.ask("defs :vir_dir/absent").fails();
}
