//! What version 0.1 stored opens whole. Its results are made again, yet stay counted and trimmed.
//!
//! The archive holds a cache, settings, links and a project as `record` left them.

use odin_tests::{Run, Sandbox, Stats};
use serde_json::Value;

const ARCHIVE: &[u8] = include_bytes!("0.1.tar.zst");

/// A user's folders after the programs in `/srv/bin` have been replaced.
struct Upgraded(Sandbox);

impl Upgraded {
    fn new() -> Self {
        let sandbox = Sandbox::without_links();
        sandbox.write("archive", ARCHIVE);
        let unpack = r#"zstd -dc archive | tar -x --no-same-owner
            mkdir bin; cp "$(command -v odin)" "$(command -v acd)" bin"#;
        sandbox.sh(unpack).succeeds();
        Self(sandbox)
    }

    fn sh(&self, script: &str) -> Run {
        let script = format!(
            "mount --bind . /srv; cd /srv/project
             export PATH=/srv/bin:/usr/bin:/bin HOME=/srv/home ODIN=/srv/cache ODINVIEW=view
             {script}"
        );
        let shell = self.0.call("unshare").args(["-rm", "bash", "-ec"]);
        shell.arg(script).run()
    }

    fn stats(&self) -> Stats {
        Stats::parse(self.sh("odin --stats --json").succeeds().out())
    }

    /// Asserts that what is no result is as it was: sentinels, installed packages and links.
    #[track_caller]
    fn assert_users_data_is_intact(&self) {
        self.sh("odin --dialect 1984 --spec spec/graph '<| publish'")
            .status(1)
            .stderr_has("notes.txt :done\" would be violated");
        self.sh("odin 'notes.txt :loud >'").stdout("READY\n");
        for compiler in ["$(cat compiler)", "/srv/links/cc"] {
            let build = format!("rm -f a.o; {compiler} -c a.c; {compiler} a.o -o p; ./p");
            self.sh(&build).status(7);
            let hits = self.stats().hits;
            self.sh(&build).status(7);
            assert_eq!(self.stats().hits, hits + 2, "{compiler}");
        }
    }
}

/// A report may have gained fields.
fn assert_includes(new: &Value, old: &Value) {
    match old.as_object() {
        Some(fields) => (fields.iter()).for_each(|(name, old)| assert_includes(&new[name], old)),
        None => assert_eq!(new, old),
    }
}

odin_tests::test_with!(
    mounts,
    statistics_and_settings_carry_on_and_results_are_made_again
);
fn statistics_and_settings_carry_on_and_results_are_made_again() {
    let upgraded = Upgraded::new();
    let old = Stats::parse(&upgraded.0.read_text("project/statistics.json"));
    assert_includes(&upgraded.stats().json, &old.json);
    upgraded.sh("odin --why b.o").stdout_has("b.o: ");
    upgraded.sh("odin --exec cc -c b.c").succeeds();
    let counts = (old.hits, old.misses + 1, old.uncacheable);
    assert_eq!(upgraded.stats().counts(), counts);
    upgraded.assert_users_data_is_intact();
}

odin_tests::test_with!(mounts, old_results_are_verified_and_trimmed);
fn old_results_are_verified_and_trimmed() {
    let upgraded = Upgraded::new();
    let entries = || {
        let found = upgraded.sh("find $ODIN/v1/store -name '*.step' -o -name '*.blob'");
        found.succeeds().out().lines().count()
    };
    let count = entries();
    upgraded
        .sh("odin --verify")
        .stdout(&format!("Checked {count} files. None needed dropping.\n"));
    upgraded
        .sh("for kind in step blob; do set -- $ODIN/v1/store/*/*.$kind; echo >$1; done; odin --verify")
        .stdout_has("Dropped 2 damaged");
    assert!(entries() > 0);
    upgraded.sh("ODINMAXSIZE=1K odin --gc").succeeds();
    assert_eq!(entries(), 0);
    upgraded.assert_users_data_is_intact();
}
