//! The counters of `odin --stats --json`.

use serde_json::Value;

#[derive(Clone, Debug)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub uncacheable: u64,
    /// The whole report, for the other fields.
    pub json: Value,
}

impl Stats {
    #[track_caller]
    pub fn parse(report: &str) -> Self {
        let json: Value = serde_json::from_str(report).expect("the report is JSON");
        let count = |name: &str| {
            json[name]
                .as_u64()
                .unwrap_or_else(|| panic!("no {name} in {json}"))
        };
        Self {
            hits: count("hits"),
            misses: count("misses"),
            uncacheable: count("uncacheable"),
            json,
        }
    }

    /// Hits, misses and uncacheable steps, to compare at once.
    pub fn counts(&self) -> (u64, u64, u64) {
        (self.hits, self.misses, self.uncacheable)
    }
}
