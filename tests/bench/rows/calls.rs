//! Single compiler calls.

use odin_tests::Sandbox;

use crate::Options;
use crate::projects::Project;
use crate::race::{Gauge, Race, Side};
use crate::table::Line;

pub const LTABLE: &str = "gcc -O2 -c ltable.c";

pub fn ltable<'a>(sandbox: &'a Sandbox, command: &'a str, rounds: u32) -> Race<'a> {
    Race {
        directory: "lua",
        before: "rm -f lua/ltable.o",
        ..Race::new(sandbox, command, "ltable.o", rounds)
    }
}

/// Adds as many variables as a CI job or a module system does.
fn with_large_environment(side: Side) -> Side {
    (0..100).fold(side, |side, number| {
        side.env(
            format!("CI_JOB_SETTING_{number}"),
            format!("/opt/site/value/{number}"),
        )
    })
}

pub fn hit(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let race = ltable(sandbox, LTABLE, options.rounds(200));
    let sides = [Side::odin(), Side::ccache(sandbox)];
    let [odin, ccache] = race.run(sides.clone());
    let [odin_large, ccache_large] = race.run(sides.map(with_large_environment));
    vec![
        Line::new(format!("One hit: `{LTABLE}`"), &odin)
            .beside(&ccache)
            .at_most(0.3),
        Line::new("The same, with 100 more variables", &odin_large)
            .beside(&ccache_large)
            .at_most(0.3),
    ]
}

/// What a hit takes, in figures that a loaded machine leaves as they are.
pub fn hit_counts(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let race = ltable(sandbox, LTABLE, 1);
    race.run([Side::odin()]);
    let count = |what: &str, gauge, side| {
        let race = Race {
            gauge,
            warm_ups: 0,
            ..race
        };
        let [samples] = race.run([side]);
        Line::new(what, &samples)
    };
    let mut lines = vec![
        count("Instructions in one hit", Gauge::Instructions, Side::odin()).at_most(400e3),
        count("Its system calls", Gauge::SystemCalls, Side::odin()),
        count("Its page faults", Gauge::PageFaults, Side::odin()),
        count("Its peak memory", Gauge::Memory, Side::odin()).at_most(10e6),
    ];
    if !options.quick {
        let (what, side) = ("Instructions, with 100 more variables", Side::odin());
        lines.push(count(what, Gauge::Instructions, with_large_environment(side)).at_most(400e3));
    }
    lines
}

pub fn heavy_hit(options: &Options) -> Vec<Line> {
    let sandbox = &Sandbox::new();
    let headers = [
        "algorithm",
        "filesystem",
        "future",
        "iostream",
        "map",
        "random",
        "regex",
        "vector",
    ];
    let includes = headers
        .map(|header| format!("#include <{header}>\n"))
        .concat();
    sandbox.write(
        "heavy.cc",
        includes + "int main() { std::cout << std::random_device()() << '\\n'; }\n",
    );
    let race = Race::new(
        sandbox,
        "g++ -O2 -c heavy.cc",
        "heavy.o",
        options.rounds(100),
    );
    let [odin, ccache] = Race {
        before: "rm -f heavy.o",
        ..race
    }
    .run([Side::odin(), Side::ccache(sandbox)]);
    vec![Line::new("One hit on C++ with eight standard headers", &odin).beside(&ccache)]
}

pub fn hit_in_fresh_checkout(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let race = ltable(sandbox, LTABLE, options.rounds(30));
    let rounds = race.warm_ups + race.rounds;
    sandbox
        .bare(&format!(
            "for ((n = 0; n < {rounds}; n++)); do cp -r lua checkout$n; done"
        ))
        .succeeds();
    let race = Race {
        directory: "checkout{round}",
        before: "rm -f checkout{round}/ltable.o",
        ..race
    };
    let [odin, ccache] = race.run([Side::odin(), Side::ccache(sandbox)]);
    vec![Line::new("One hit in a fresh checkout", &odin).beside(&ccache)]
}

pub fn hit_in_crowd(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let calls = options.scaled(1600);
    sandbox.write(
        "lua/outputs",
        String::from_iter((0..calls).map(|call| format!("{call}.o\n"))),
    );
    sandbox
        .sh(&format!("cd lua; {LTABLE} -o first.o"))
        .succeeds();
    let callers =
        |number| Side::odin().running(format!("xargs -a outputs -n 1 -P {number} {LTABLE} -o"));
    let race = Race::new(sandbox, "", "[0-9]*.o", options.rounds(3));
    let race = Race {
        directory: "lua",
        before: "rm -f lua/*.o",
        gauge: Gauge::Processor,
        warm_ups: 1,
        ..race
    };
    let [crowd, alone] = race
        .run([callers(32), callers(1).named("alone")])
        .map(|samples| samples.per(calls));
    vec![
        Line::new("Processor time of a hit, 32 callers at once", &crowd)
            .beside(&alone)
            .at_most(1.2),
    ]
}

pub fn tiny_miss(options: &Options) -> Vec<Line> {
    let sandbox = &Sandbox::new();
    sandbox.write(
        "hello.c",
        "#include <stdio.h>\nint main(void) { printf(\"%d\\n\", ROUND); }\n",
    );
    let race = Race::new(
        sandbox,
        "gcc -O2 -DROUND={round} -c hello.c",
        "hello.o",
        options.rounds(50),
    );
    misses(
        "One miss on a tiny C file",
        Race {
            before: "rm -f hello.o",
            ..race
        },
        Side::odin(),
        1.35,
    )
}

pub fn miss_on_old_kernel(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let race = ltable(
        sandbox,
        "gcc -O2 -DluaH_new=new{round} -c ltable.c",
        options.rounds(15),
    );
    let odin = Side::odin().env("ODINOBSERVER", "seccomp-spin");
    misses(
        "One miss on `ltable.c`, as on Linux before 6.6",
        race,
        odin,
        1.15,
    )
}

fn misses(workload: &str, race: Race, odin: Side, target: f64) -> Vec<Line> {
    let [odin, bare, ccache] = race.run([odin, Side::bare(), Side::ccache(race.sandbox)]);
    vec![
        Line::new(workload, &odin).beside(&bare).at_most(target),
        Line::new("The same", &odin).beside(&ccache),
    ]
}
