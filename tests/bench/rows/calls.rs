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

pub fn hit(options: &Options) -> Vec<Line> {
    let sandbox = &Project::lua().sandbox;
    let race = ltable(sandbox, LTABLE, options.rounds(200));
    let [odin, ccache] = race.run([Side::odin(), Side::ccache(sandbox)]);
    let [memory] = Race {
        gauge: Gauge::Memory,
        warm_ups: 0,
        rounds: options.rounds(5),
        ..race
    }
    .run([Side::odin()]);
    vec![
        Line::new(format!("One hit: `{LTABLE}`"), &odin)
            .beside(&ccache)
            .at_most(0.33),
        Line::new("Its peak memory", &memory).at_most(10e6),
    ]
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
