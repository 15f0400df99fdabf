//! Whole builds through the links.

use odin_tests::{Sandbox, fetch};

use crate::Options;
use crate::projects::{self, Project};
use crate::race::{Race, Side};
use crate::samples::{Samples, Unit};
use crate::table::Line;

pub fn lua_warm(options: &Options) -> Vec<Line> {
    vec![warm(&Project::lua(), options.rounds(20)).at_most(0.27)]
}

pub fn blas_warm(options: &Options) -> Vec<Line> {
    vec![warm(&Project::blas(), options.rounds(5)).at_most(0.05)]
}

fn warm(project: &Project, rounds: u32) -> Line {
    let [odin, ccache] = project
        .race(rounds)
        .run([Side::odin(), Side::ccache(&project.sandbox)]);
    Line::new(format!("{}, `make -j2`, warm cache", project.name), &odin).beside(&ccache)
}

pub fn lua_cold(options: &Options) -> Vec<Line> {
    let lua = Project::lua();
    let [odin, bare, ccache] = Race {
        warm_ups: 0,
        ..lua.race(options.rounds(5))
    }
    .run([
        Side::odin().before("rm -rf $ODIN"),
        Side::bare(),
        Side::ccache(&lua.sandbox).before("rm -rf ~/.cache/ccache"),
    ]);
    vec![
        Line::new("Lua, `make -j2`, empty cache", &odin)
            .beside(&bare)
            .at_most(1.06),
        Line::new("The same", &odin).beside(&ccache),
    ]
}

pub fn configure(options: &Options) -> Vec<Line> {
    let sandbox = &projects::configure_script();
    let race = Race::new(
        sandbox,
        "sh ../source/configure",
        "config.h",
        options.rounds(5),
    );
    let race = Race {
        directory: "build",
        before: "rm -rf build; mkdir build",
        ..race
    };
    let [odin, ccache] = race.run([Side::odin(), Side::ccache(sandbox)]);
    vec![
        Line::new("An autoconf `configure`, warm cache", &odin)
            .beside(&ccache)
            .at_most(0.45),
    ]
}

/// CMake remembers its compilers' paths, so each side has a build tree of its own.
pub fn cmake(options: &Options) -> Vec<Line> {
    let sandbox = &Sandbox::new();
    fetch::copy(&fetch::leveldb(), &sandbox.path("leveldb"));
    let side = |side: Side, links: &str| {
        let configure = format!(
            "cmake -S leveldb -B {links} -G Ninja -DCMAKE_POLICY_VERSION_MINIMUM=3.5 -DCMAKE_BUILD_TYPE=Release \
             -DCMAKE_C_COMPILER=$WORK/../{links}/cc -DCMAKE_CXX_COMPILER=$WORK/../{links}/c++ \
             -DLEVELDB_BUILD_TESTS=OFF -DLEVELDB_BUILD_BENCHMARKS=OFF; rm -rf $ODIN ~/.cache/ccache"
        );
        sandbox.bare(&configure).succeeds();
        side.within(links).before(format!("ninja -C {links} clean"))
    };
    let sides = [
        side(Side::odin(), "links"),
        side(Side::ccache(sandbox), "ccache"),
    ];
    // Only the library: Odin would keep the programs too, and the sizes would not compare.
    let race = Race::new(
        sandbox,
        "ninja -j2 leveldb",
        "CMakeFiles/leveldb.dir/*/*.o",
        options.rounds(10),
    );
    let [odin, ccache] = race.run(sides);
    let size = |side, cache| {
        let usage = sandbox.bare(&format!("du --summarize --block-size=1 {cache} | cut -f 1"));
        Samples::new(
            side,
            Unit::Bytes,
            vec![usage.succeeds().out().trim().parse().unwrap()],
        )
    };
    vec![
        Line::new("LevelDB, CMake and `ninja -j2`, warm cache", &odin).beside(&ccache),
        Line::new("The cache's size on disk after it", &size("odin", "$ODIN"))
            .beside(&size("ccache", "~/.cache/ccache"))
            .at_most(1.2),
    ]
}
