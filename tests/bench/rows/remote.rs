//! Builds from a shared cache alone, in another directory than the one that filled it.

use std::time::Duration;

use odin_tests::{Casd, DelayProxy};

use crate::Options;
use crate::projects::Project;
use crate::race::{Race, Side};
use crate::table::Line;

const ROUND_TRIP: Duration = Duration::from_millis(20);

pub fn rebuild(options: &Options) -> Vec<Line> {
    [Project::lua(), Project::blas()]
        .iter()
        .flat_map(|project| rebuild_one(project, options))
        .collect()
}

fn rebuild_one(project: &Project, options: &Options) -> [Line; 2] {
    let server = Casd::start();
    let distant = DelayProxy::start(server.port(), ROUND_TRIP);
    let race = Race {
        warm_ups: 0,
        ..project.race(options.rounds(3))
    };
    let through = |url: String| {
        let side = Side::odin().running(format!("odin --exec {}", race.command));
        side.env("ODINREMOTE", url).before("rm -rf $ODIN")
    };

    project.sandbox.bare("cp -a $WORK ../elsewhere").succeeds();
    let filler = through(server.url()).within(format!("../elsewhere/{}", race.directory));
    Race { rounds: 1, ..race }.run([filler]);

    let [near, far, bare] = race.run([through(server.url()), through(distant.url()), Side::bare()]);
    [
        Line::new(
            format!(
                "{}, `odin --exec make -j2`, from the remote alone",
                project.name
            ),
            &near,
        )
        .beside(&bare)
        .at_most(0.25),
        Line::new(
            format!("The same, with {ROUND_TRIP:?} of round-trip delay"),
            &far,
        )
        .beside(&bare)
        .at_most(0.15),
    ]
}
