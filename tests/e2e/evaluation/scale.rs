//! Deep and much-shared derivations.

use std::fmt::Write;

use super::Project;

const DEPTH: usize = 20_000;

#[test]
fn a_long_chain_of_targets_needs_no_stack() {
    let project = Project::new("");
    let mut odinfile = String::from("%v0 == a\n");
    for link in 1..=DEPTH {
        writeln!(odinfile, "%v{link} == %v{} :dir/a", link - 1).unwrap();
    }
    project.write("a", "one\n").write("Odinfile", odinfile);
    project
        .sh(&format!("ulimit -s 512; odin '%v{DEPTH} :up >'"))
        .succeeds()
        .stdout("ONE\n");
}

#[test]
fn a_long_chain_of_steps_has_a_name_and_a_status() {
    let project = Project::new("");
    project.write(
        "deep.lst",
        format!("absent{}\n", " :up :tagged".repeat(DEPTH / 2)),
    );
    let script =
        "ulimit -s 512; odin 'deep.lst :items :names !wc -w'; odin 'deep.lst :items :err >'";
    project
        .sh(script)
        .succeeds()
        .stdout_has(&format!("{} ", DEPTH + 1))
        .stdout_has("absent does not exist");
}

#[test]
fn each_fibonacci_number_is_computed_once() {
    let project = Project::new(
        "+n 'n' => :first; +plus 'p' => :first;
         :plan 'p' => :FILE; EXEC (plan.sh) (+n) => (:plan);
         :fib 'f' => :REFERENCE; READ-REFERENCE (:plan) => (:fib);
         :sum 's' => :PIPE; EXEC (sum.sh) (:FILE) (+plus) => (:sum);",
    );
    let plan = r#"if [ "$1" -lt 2 ]; then echo "$WORK/$1"
        else echo "() +n=$(($1 - 1)) :fib +plus=(() +n=$(($1 - 2)) :fib) :sum"; fi >plan"#;
    project
        .tool("plan", plan)
        .tool("sum", r#"echo $(($(cat "$1") + $(cat "$2"))) >sum"#);
    project.write("0", "0\n").write("1", "1\n");
    project.shows("() +n=25 :fib", "75025\n");
    assert_eq!(project.runs().len(), 26 + 24);
}
