//! Builds killed at random moments, beside many others on the same cache.
//!
//! `TRUST_KILLS` sets how many are killed, and `TRUST_SEED` the moments.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Stdio;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use odin_tests::Sandbox;
use rustix::process::{Pid, Signal, kill_process_group};

use super::dice::Dice;
use super::setting;

const BUILDERS: u64 = 32;

/// How many different programs are built. They have one command line, and so share a key.
const VERSIONS: u64 = 4;

const BUILD: &str = "cc -Wall -DUNUSED=$ROUND -MD -c a.c && cc a.o -o a";

struct Trial {
    sandbox: Sandbox,
    /// What [`Trial::script`] prints for each version under the bare compiler.
    expected: Vec<String>,
    wanted: u64,
    killed: AtomicU64,
}

impl Trial {
    fn script(folder: &str, version: u64, round: u64) -> String {
        format!(
            "mkdir -p {folder}; cd {folder}; cp ../a.c .; echo '#define V {version}' >v.h; ROUND={round}
             {{ {BUILD}; }} 2>&1; sha1sum a.o a.d a"
        )
    }

    fn build_and_kill(&self, builder: u64, mut dice: Dice) {
        let folder = format!("builder{builder}");
        let mut patience = Duration::from_millis(500);
        while self.killed.load(Relaxed) < self.wanted {
            // New rounds keep misses coming; within one, builders race for the same entries.
            let (version, round) = (dice.below(VERSIONS), self.killed.load(Relaxed) / 16);
            let script = Self::script(&folder, version, round);
            if self.kill_after(&script, patience * dice.below(1000) as u32 / 1000) {
                self.killed.fetch_add(1, Relaxed);
            }
            let start = Instant::now();
            self.sandbox
                .sh(&script)
                .succeeds()
                .stdout(&self.expected[version as usize]);
            patience = (patience + start.elapsed()) / 2;
        }
    }

    /// Returns whether the build was still running.
    fn kill_after(&self, script: &str, delay: Duration) -> bool {
        let mut command = self.sandbox.command("bash");
        command
            .args(["-ec", script])
            .process_group(0)
            .stdout(Stdio::piped());
        let build = command.spawn().unwrap();
        thread::sleep(delay);
        kill_process_group(Pid::from_child(&build), Signal::KILL).unwrap();
        build.wait_with_output().unwrap().status.signal().is_some()
    }
}

#[test]
fn builds_after_a_kill_are_right() {
    let mut sandbox = Sandbox::new();
    // So small that trimming runs beside the builds, and is killed too.
    sandbox.set_env("ODINMAXSIZE", "600K");
    sandbox.write(
        "a.c",
        "#include \"v.h\"\nint main(void) { int unused; return V; }\n",
    );
    let expected = (0..VERSIONS).map(|version| {
        let bare = sandbox.bare(&Trial::script("bare", version, 0));
        bare.succeeds().out().to_owned()
    });
    let trial = Trial {
        expected: expected.collect(),
        sandbox,
        wanted: setting("TRUST_KILLS", 40),
        killed: AtomicU64::new(0),
    };
    let mut seeds = Dice(setting("TRUST_SEED", 1));
    thread::scope(|scope| {
        for builder in 0..BUILDERS {
            let (trial, dice) = (&trial, Dice(seeds.below(u64::MAX)));
            scope.spawn(move || trial.build_and_kill(builder, dice));
        }
    });
    let counts = trial.sandbox.stats().counts();
    println!(
        "{:?} kills; hits, misses and uncacheable: {counts:?}",
        trial.killed
    );
    trial.sandbox.odin(&["--verify"]).succeeds();
    let script = Trial::script("last", 0, 0);
    trial.sandbox.sh(&script).succeeds();
    trial.sandbox.cached(&script).stdout(&trial.expected[0]);
}
