//! Random changes to a project, each followed by a call that must match the bare tool's.
//!
//! `TRUST_STEPS` sets the length of the run and `TRUST_SEED` its course. A stale result needs two
//! calls that are nearly alike. So the walk repeats one call for a round of steps, and between them
//! varies only a few things, each with few alternatives.

mod calls;
mod help;
mod outcome;
mod project;
mod walk;

use std::collections::BTreeMap;

use odin_tests::Sandbox;

use self::outcome::Outcome;
use self::walk::{Axis, Walk};
use super::setting;

#[test]
fn every_call_after_a_random_change_matches_the_bare_tool() {
    compare(setting("TRUST_STEPS", 120), None);
}

odin_tests::test_with!(mounts, the_same_holds_as_mounts_come_and_go);
fn the_same_holds_as_mounts_come_and_go() {
    compare(setting("TRUST_STEPS", 120) / 4, Some(Axis::Mount));
}

fn compare(steps: u64, always_varied: Option<Axis>) {
    let seed = setting("TRUST_SEED", 1);
    let sandbox = Sandbox::new();
    project::lay_out(&sandbox);
    let mut walk = Walk::new(seed, help::Flags::of_the_tools(&sandbox), always_varied);
    let mut differences: BTreeMap<&str, u64> = BTreeMap::new();
    let mut unrepeatable = 0;
    for number in 0..steps {
        let step = walk.step();
        step.change(&sandbox);
        let bare = Outcome::bare(&sandbox, &step);
        let Some(difference) = Outcome::cached(&sandbox, &step).difference_from(&bare) else {
            continue;
        };
        // Some flags ask for chance or the clock, and then there is no one right answer.
        let again = || Outcome::bare(&sandbox, &step);
        let first = again();
        if (0..2).any(|_| again().difference_from(&first).is_some()) {
            unrepeatable += 1;
            continue;
        }
        let count = differences.entry(step.template).or_default();
        *count += 1;
        if *count == 1 {
            let round = walk.round_so_far();
            println!("Step {number} of seed {seed} differs.\n{round}\n{difference}\n");
        }
    }
    let stats = sandbox.stats();
    let (hits, misses, uncacheable) = stats.counts();
    println!(
        "{steps} steps, {unrepeatable} unrepeatable; {hits} hits, {misses} misses, {uncacheable} uncacheable"
    );
    assert!(differences.is_empty(), "calls differ: {differences:#?}");
    assert!(unrepeatable <= steps / 4, "too few calls could be compared");
    assert!(
        hits > steps / 20,
        "too few hits to prove anything: {}",
        stats.json
    );
}
