//! Random makefiles with planted faults. The oracle is make itself, and knows nothing of the audit:
//! it builds each target alone from a clean tree, and changes each source in turn.
//!
//! `AUDIT_MAKEFILES` sets how many are tried, and `AUDIT_SEED` the first.

use std::collections::BTreeSet;

use odin_tests::Sandbox;

use super::{NONE, age, audit};
use crate::trust::dice::Dice;
use crate::trust::setting;

const RULES: usize = 7;
const HEADERS: [&str; 2] = ["one.h", "two.h"];

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Plain,
    Pattern,
    /// The target is a stamp, and the product comes by the way.
    Stamp,
    /// The product is the second of two grouped targets.
    Grouped,
    /// It lists what it read in an included file.
    Depfile,
    /// It always runs, and leaves the product alone if that is the same.
    Compared,
    SubMake,
}

/// Rule `n` joins its own source `n.in`, some headers, and the products of some earlier rules.
struct Rule {
    number: usize,
    style: Style,
    headers: Vec<&'static str>,
    earlier: Vec<usize>,
    shares_temporary: bool,
}

impl Rule {
    fn target(&self) -> String {
        match self.style {
            Style::Stamp | Style::Grouped => format!("{}.stamp", self.number),
            _ => self.product(),
        }
    }

    fn product(&self) -> String {
        format!("{}.out", self.number)
    }
}

struct Project {
    sandbox: Sandbox,
    rules: Vec<Rule>,
}

impl Project {
    fn new(dice: &mut Dice) -> Self {
        use Style::*;
        let rules = (0..RULES).map(|number| Rule {
            number,
            style: dice.pick(&[Plain, Pattern, Stamp, Grouped, Depfile, Compared, SubMake]),
            headers: HEADERS.into_iter().filter(|_| dice.below(3) == 0).collect(),
            earlier: (0..number).filter(|_| dice.below(3) == 0).collect(),
            shares_temporary: dice.below(6) == 0,
        });
        let project = Self {
            sandbox: Sandbox::without_links(),
            rules: rules.collect(),
        };
        let targets = Vec::from_iter(project.rules.iter().map(Rule::target));
        let mut makefile = format!("VPATH = src\nall: {}\nFORCE:\n", targets.join(" "));
        for rule in &project.rules {
            makefile += &project.write_rule(rule, dice);
        }
        project.sandbox.write("Makefile", makefile);
        for source in project.sources() {
            project.sandbox.write(source, "0\n");
        }
        project
    }

    fn sources(&self) -> impl Iterator<Item = String> {
        let own = (0..RULES).map(|number| format!("{number}.in"));
        own.chain(HEADERS.map(String::from))
            .map(|name| format!("src/{name}"))
    }

    fn reads(&self, rule: &Rule) -> Vec<String> {
        let headers = rule.headers.iter().map(|header| format!("src/{header}"));
        headers
            .chain(
                rule.earlier
                    .iter()
                    .map(|&earlier| self.rules[earlier].product()),
            )
            .collect()
    }

    /// The faults are planted here: a prerequisite may be left out, or made order-only.
    fn prerequisites(&self, rule: &Rule, dice: &mut Dice) -> String {
        let headers = rule.headers.iter().map(|header| header.to_string());
        let earlier = rule
            .earlier
            .iter()
            .map(|&earlier| self.rules[earlier].target());
        let (mut normal, mut order_only) = (String::new(), String::new());
        for name in headers.chain(earlier) {
            match dice.below(6) {
                0 => {}
                1 => order_only += &format!(" {name}"),
                _ => normal += &format!(" {name}"),
            }
        }
        format!("{normal} |{order_only}")
    }

    fn write_rule(&self, rule: &Rule, dice: &mut Dice) -> String {
        let (number, target, product) = (rule.number, rule.target(), rule.product());
        let reads = self.reads(rule).join(" ");
        let temporary = if rule.shares_temporary {
            "shared.tmp".into()
        } else {
            format!("{number}.tmp")
        };
        let join =
            format!("\t@echo {number} >> log\n\t@-cat src/{number}.in {reads} > {temporary}\n");
        let keep = format!("{join}\t@cp {temporary} {product}\n");
        let listed = self.prerequisites(rule, dice);
        let head = format!("{number}.in{listed}\n");
        match rule.style {
            Style::Plain => format!("{target}: {head}{keep}"),
            Style::Pattern => format!("{number}.o%t: {head}{keep}"),
            Style::Stamp => format!("{target}: {head}{keep}\t@touch $@\n"),
            Style::Grouped => format!("{target} {product} &: {head}{keep}\t@touch {target}\n"),
            Style::Depfile => format!(
                "{target}: {head}{keep}\t@echo '$@: {reads}' > {number}.d\n-include {number}.d\n"
            ),
            Style::Compared => format!(
                "{target}: FORCE {head}{join}\t@cmp -s {temporary} $@ || cp {temporary} $@\n"
            ),
            Style::SubMake => {
                let listed = self.prerequisites(rule, dice);
                let inner =
                    format!("VPATH = src\n{target}: {number}.in{listed}\n{keep}%.out %.stamp: ;\n");
                self.sandbox.write(format!("{number}.mk"), inner);
                format!("{target}: FORCE {head}\t@$(MAKE) -f {number}.mk\n")
            }
        }
    }

    fn clean(&self) {
        self.sandbox
            .bare("rm -f *.out *.stamp *.tmp *.d")
            .succeeds();
    }

    /// The rules that a command runs.
    fn ran(&self, command: &str) -> BTreeSet<usize> {
        self.sandbox.write("log", "").bare(command).succeeds();
        let log = self.sandbox.read_text("log");
        log.lines().map(|line| line.parse().unwrap()).collect()
    }

    fn faults_by_experiment(&self, make: &str) -> Vec<String> {
        let alone = |rule: &Rule| {
            self.clean();
            self.ran(&format!("{make} {}", rule.target()))
        };
        let after = Vec::from_iter(self.rules.iter().map(alone));
        self.clean();
        self.ran(make);
        let rerun_by = |source: &str| {
            age(&self.sandbox);
            self.ran(&format!("echo 1 >> {source}; {make}"))
        };
        let reruns = Vec::from_iter(self.sources().map(|source| rerun_by(&source)));

        let mut faults = BTreeSet::new();
        for rule in &self.rules {
            let (number, target) = (rule.number, rule.target());
            for (position, header) in HEADERS.iter().enumerate() {
                if rule.headers.contains(header) && !reruns[RULES + position].contains(&number) {
                    faults.insert(format!("missing {target} src/{header}"));
                }
            }
            for &earlier in &rule.earlier {
                if !after[number].contains(&earlier) {
                    faults.insert(format!("race {target} {earlier}.out"));
                } else if !reruns[earlier].contains(&number) {
                    faults.insert(format!("missing {target} {earlier}.out"));
                }
            }
            let mut sharers = self.rules.iter().filter(|other| other.shares_temporary);
            let is_rival = |other: &Rule| {
                !after[number].contains(&other.number) && !after[other.number].contains(&number)
            };
            if rule.shares_temporary && sharers.any(is_rival) {
                faults.insert(format!("clash {target} shared.tmp"));
            }
        }
        faults.into_iter().collect()
    }
}

#[test]
fn the_audit_finds_what_experiments_do_and_deps_mends_it() {
    let first = setting("AUDIT_SEED", 1);
    let mut faults = 0;
    for seed in first..first + setting("AUDIT_MAKEFILES", 6) {
        let project = Project::new(&mut Dice(seed));
        let sandbox = &project.sandbox;
        let context = format!("seed {seed}:\n{}", sandbox.read_text("Makefile"));
        let expected = project.faults_by_experiment("make");
        faults += expected.len();

        project.clean();
        assert_eq!(audit(sandbox, "make"), expected, "{context}");
        project.clean();
        sandbox.sh("odin --deps deps.mk --exec make").succeeds();
        let mended = "make -j3 -f Makefile -f deps.mk";
        assert_eq!(project.faults_by_experiment(mended), NONE, "{context}");
        project.clean();
        assert_eq!(audit(sandbox, mended), NONE, "{context}");
    }
    assert!(faults > 0);
    println!("{faults} faults");
}
