//! How `odin` brings objects up to date, tried with a small package of text tools.

mod changes;
mod cycles;
mod damage;
mod objects;
mod premises;
mod processes;
mod scale;
mod targets;

use std::ops::Deref;

use odin_tests::{Run, Sandbox};

const GRAPH: &str = "
*.txt => :txt;
*.lst => :lst;
:txt 'plain text'? => :FILE;
:lst 'one expression a line'? => :FILE;
:items 'what a .lst file names'? => :LIST;
READ-LIST (:lst) => (:items);
:up 'copy in capitals'? => :FILE;
EXEC (up.sh) (:FILE) => (:up);
:ups 'every element in capitals' => :LIST;
COLLECT (:LIST :map=:up) => (:ups);
+word 'words to append'? => :cat;
:tagged 'text with the words appended'? => :FILE;
EXEC (tag.sh) (:FILE) (+word) => (:tagged);
:checked 'copy; E lines are errors, W lines warnings'? => :FILE;
EXEC (check.sh) (:FILE) => (:checked);
";

/// A sandbox whose only package is [`GRAPH`] and a test's own declarations.
struct Project(Sandbox);

impl Project {
    fn new(declarations: &str) -> Project {
        let mut sandbox = Sandbox::without_links();
        sandbox.write("../pkgs/t/t.dg", [GRAPH, declarations].concat());
        sandbox.write("../pkgs/PKGLST", "t\n");
        let library = sandbox.root().join("pkgs");
        sandbox
            .set_env("ODINPKGS", library)
            .set_env("ODINLOGLEVEL", "0");
        let project = Project(sandbox);
        project.tool("up", r#"tr a-z A-Z <"$1" >up"#);
        project.tool(
            "tag",
            r#"echo "$(cat "$1") [$(test -z "$2" || paste -sd, "$2")]" >tagged"#,
        );
        project.tool(
            "check",
            r#"grep ^E "$1" >ERRORS; grep ^W "$1" >WARNINGS; cat "$1" >checked"#,
        );
        project
    }

    /// Writes `name.sh`, which notes each of its runs.
    fn tool(&self, name: &str, body: &str) -> &Self {
        let log = self.root().join("log");
        self.script(
            format!("../pkgs/t/{name}.sh"),
            &format!("echo {name} >>'{}'\n{body}", log.display()),
        );
        self
    }

    fn ask(&self, command: &str) -> Run {
        self.odin(&[command])
    }

    #[track_caller]
    fn shows(&self, expression: &str, contents: &str) -> &Self {
        self.ask(&format!("{expression} >"))
            .succeeds()
            .stdout(contents);
        self
    }

    /// Asserts which tools have run since the last time, in any order.
    #[track_caller]
    fn ran(&self, tools: &str) -> &Self {
        let mut runs = self.runs();
        runs.sort();
        assert_eq!(runs.join(" "), tools);
        self
    }

    /// The tools that have run since the last time.
    fn runs(&self) -> Vec<String> {
        let log = std::fs::read_to_string(self.root().join("log")).unwrap_or_default();
        self.write("../log", "");
        log.lines().map(str::to_owned).collect()
    }

    /// Repeats a request until its sources are old enough for their stamps to be trusted.
    fn settle(&self, command: &str) {
        self.ask(command).succeeds();
        std::thread::sleep(std::time::Duration::from_millis(100));
        self.ask(command).succeeds();
        self.runs();
    }
}

impl Deref for Project {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.0
    }
}
