//! The Markdown table of results.

use std::{fs, thread};

use crate::samples::Samples;

pub struct Line {
    workload: String,
    ours: Samples,
    peer: Option<Samples>,
    /// The most that is allowed: a ratio if there is a peer, or else a value.
    target: Option<f64>,
}

impl Line {
    pub fn new(workload: impl Into<String>, ours: &Samples) -> Self {
        Self {
            workload: workload.into(),
            ours: ours.clone(),
            peer: None,
            target: None,
        }
    }

    pub fn beside(self, peer: &Samples) -> Self {
        Self {
            peer: Some(peer.clone()),
            ..self
        }
    }

    pub fn at_most(self, target: f64) -> Self {
        Self {
            target: Some(target),
            ..self
        }
    }

    pub fn print(&self, row: &str) {
        let Self { workload, ours, .. } = self;
        let ratio = self.peer.as_ref().map(|peer| ours.median() / peer.median());
        let target = self.target.map_or(String::new(), |target| {
            let shown = if ratio.is_some() {
                format!("{target:.2}")
            } else {
                ours.unit.show(target)
            };
            let verdict = if ratio.unwrap_or(ours.median()) <= target {
                "met"
            } else {
                "**missed**"
            };
            format!("{shown}, {verdict}")
        });
        let peer = self
            .peer
            .as_ref()
            .map_or(String::new(), |peer| format!("{} {peer}", peer.side));
        let ratio = ratio.map_or(String::new(), |ratio| format!("{ratio:.3}"));
        println!(
            "| `{row}` | {workload} | {ours} | {peer} | {ratio} | {target} | {} |",
            ours.counted
        );
    }
}

pub fn print_head() {
    println!("| Row | Workload | Odin | Peer | Ratio | Target | Odin counted |");
    println!("| --- | --- | ---: | ---: | ---: | --- | --- |");
}

pub fn print_foot() {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    println!(
        "\nMedians, ± half the interquartile range. {} cores of {}, Linux {}.",
        thread::available_parallelism().map_or(1, usize::from),
        model.map_or(std::env::consts::ARCH, |(_, name)| name),
        rustix::system::uname().release().to_string_lossy(),
    );
}
