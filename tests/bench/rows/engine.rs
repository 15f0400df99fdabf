//! `odin` as a build engine, on one `cp` tool mapped over a list.

use odin_tests::{Sandbox, fetch};

use super::calls;
use crate::race::{Gauge, Race, Side};
use crate::samples::Samples;
use crate::table::Line;
use crate::{Options, projects, watch};

const ODIN: &str = "odin 'all.lst :texts :map=:copy :cat > joined'";
const REQUEST: &str = "all.lst :texts :map=:copy :cat";
const EDIT: &str = "echo edit {round} > src/0/0.txt";
/// How much more a step may cost in a build ten times as large, for growth to count as linear.
const LINEAR: f64 = 1.25;

fn race(sandbox: &Sandbox, rounds: u32) -> Race<'_> {
    Race::new(sandbox, ODIN, "joined", rounds)
}

/// Both sides see the same sources. Ninja writes its results in a directory of its own.
fn ninja() -> Side {
    Side::bare()
        .named("ninja")
        .running("ninja -j2")
        .within("ninja")
}

/// Deleting thousands of files would slow the timed run: ext4 may pass over each freed inode.
fn set_aside(paths: &str) -> String {
    format!("old=$(mktemp -d -p ..); for path in {paths}; do [ ! -e $path ] || mv $path $old; done")
}

pub fn nothing_to_do(options: &Options) -> Vec<Line> {
    let steps = options.scaled(10_000);
    let [odin, ninja] =
        race(&projects::copies(steps), options.rounds(20)).run([Side::odin(), ninja()]);
    vec![
        Line::new(format!("`odin`, nothing to do, {steps} steps"), &odin)
            .beside(&ninja)
            .at_most(0.5),
    ]
}

pub fn nothing_to_compile(options: &Options) -> Vec<Line> {
    let steps = options.scaled(10_000);
    let sandbox = &projects::compiles(steps);
    let command = "odin 'all.lst :texts :map=:o :cat > joined'";
    let race = Race::new(sandbox, command, "joined", options.rounds(20));
    let [odin, ninja] = race.run([Side::odin(), ninja()]);
    let workload = format!("`odin`, nothing to do, {steps} observed compiles");
    vec![Line::new(workload, &odin).beside(&ninja).at_most(0.5)]
}

pub fn one_edit(options: &Options) -> Vec<Line> {
    let steps = options.scaled(10_000);
    vec![edited(&projects::copies(steps), steps, options.rounds(20))]
}

fn edited(sandbox: &Sandbox, steps: u32, rounds: u32) -> Line {
    let race = Race {
        before: EDIT,
        ..race(sandbox, rounds)
    };
    let [odin, ninja] = race.run([Side::odin(), ninja()]);
    Line::new(format!("`odin`, one source edited, {steps} steps"), &odin)
        .beside(&ninja)
        .at_most(1.0)
}

/// All that needs a build of 100,000 steps, which takes minutes to set up.
pub fn large(options: &Options) -> Vec<Line> {
    let (steps, rounds) = (options.scaled(100_000), options.rounds(5));
    let sandbox = &projects::copies(steps);
    let edited = edited(sandbox, steps, rounds);
    let [stats] = Race::new(sandbox, "odin --stats", "joined", rounds).run([Side::odin()]);
    let reaction = watch::reaction(sandbox, REQUEST, "src/0/0.txt", rounds);
    vec![
        edited,
        Line::new("`--watch`, from an edit to the end of its step", &reaction).at_most(0.1),
        Line::new("`odin --stats` after that", &stats).at_most(0.1),
    ]
}

pub fn copies(options: &Options) -> Vec<Line> {
    let steps = options.scaled(2000);
    let sandbox = &projects::copies(steps);
    let [odin, ninja] = Race {
        warm_ups: 0,
        ..race(sandbox, options.rounds(5))
    }
    .run([
        Side::odin().before(set_aside("$ODIN joined")),
        ninja().before(set_aside("ninja/{out,joined,.ninja_log}")),
    ]);
    vec![
        Line::new(
            format!("`odin`, {steps} `cp` steps, empty cache, 2 jobs"),
            &odin,
        )
        .beside(&ninja)
        .at_most(1.0),
    ]
}

/// Growth from 1,000 to 100,000 steps. The largest build leaves a large cache, for a hit to be timed in.
pub fn scale(options: &Options) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut smaller: Option<[Samples; 3]> = None;
    for steps in [1000, 10_000, 100_000].map(|steps| options.scaled(steps)) {
        let sandbox = &projects::copies(steps);
        let race = race(sandbox, options.rounds(5));
        let [idle] = race.run([Side::odin()]);
        let [edited] = Race {
            before: EDIT,
            warm_ups: 0,
            ..race
        }
        .run([Side::odin()]);
        let memory = Race {
            before: "echo again > src/0/0.txt",
            gauge: Gauge::Memory,
            warm_ups: 0,
            rounds: 1,
            ..race
        };
        let [memory] = memory.run([Side::odin()]);

        let measured = [idle, edited, memory];
        for (index, what) in ["nothing to do", "one source edited", "peak memory"]
            .iter()
            .enumerate()
        {
            let line = Line::new(format!("`odin`, {steps} steps, {what}"), &measured[index]);
            lines.push(match &smaller {
                Some(smaller) => line
                    .beside(&smaller[index].named("a tenth:"))
                    .at_most(10.0 * LINEAR),
                None => line,
            });
        }
        if steps == options.scaled(100_000) {
            lines.push(Line::new("That memory, against its limit", &measured[2]).at_most(300e6));
            lines.push(hit_among(sandbox, steps, options));
        }
        smaller = Some(measured);
    }
    lines
}

fn hit_among(sandbox: &Sandbox, entries: u32, options: &Options) -> Line {
    fetch::copy(&fetch::lua(), &sandbox.path("lua"));
    let quiet = sandbox.root().join("quiet-cache").display().to_string();
    let race = calls::ltable(sandbox, calls::LTABLE, options.rounds(200));
    let [full, quiet] = race.run([
        Side::odin(),
        Side::odin().named("empty cache").env("ODIN", quiet),
    ]);
    Line::new(
        format!("One hit, with {entries} results in the cache"),
        &full,
    )
    .beside(&quiet)
    .at_most(1.2)
}
