//! How soon `odin --watch` acts on an edit.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use odin_tests::Sandbox;

use crate::samples::{Samples, Unit};

/// The time from an edit of `source` until the first step that it causes has ended.
pub fn reaction(sandbox: &Sandbox, request: &str, source: &str, rounds: u32) -> Samples {
    // Each step's record is appended to this file as it ends.
    sandbox.write("../session", "");
    let session = sandbox.root().join("session");
    let recorded = || fs::metadata(&session).unwrap().len();
    let mut command = sandbox.command("odin");
    command
        .args(["--watch", request])
        .env("ODINSESSION", &session);
    let mut odin = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(odin.stderr.take().unwrap()).lines();
    let measure = |round| {
        let waits = lines.any(|line| line.unwrap().contains("waiting for a change"));
        assert!(waits, "`odin --watch` has ended");
        thread::sleep(Duration::from_millis(250));
        let (before, start) = (recorded(), Instant::now());
        sandbox.write(source, format!("watched {round}\n"));
        while recorded() == before {
            assert!(start.elapsed().as_secs() < 60, "the edit went unnoticed");
            thread::sleep(Duration::from_millis(1));
        }
        start.elapsed().as_secs_f64()
    };
    let values = (0..rounds).map(measure).collect();
    odin.kill().unwrap();
    odin.wait().unwrap();
    Samples::new("odin", Unit::Seconds, values)
}
