//! `config.toml`, the environment, and the command line of `odin`.

use odin_tests::Sandbox;

use super::with_project;

const CONFIG: &str = "../home/.config/odin/config.toml";

/// The value and origin that `odin --config` gives for a key.
fn setting(sandbox: &Sandbox, key: &str) -> String {
    let run = sandbox.odin(&["--config"]);
    let line = run
        .succeeds()
        .out()
        .lines()
        .find(|line| line.starts_with(&format!("{key} ")));
    Vec::from_iter(line.unwrap().split_whitespace().skip(2)).join(" ")
}

#[test]
fn the_environment_overrides_the_file_and_the_file_the_default() {
    let mut sandbox = Sandbox::new();
    assert_eq!(setting(&sandbox, "max_size"), "10G default");
    sandbox.write(CONFIG, "# Mine.\nmax_size = '2G'\n");
    assert_eq!(setting(&sandbox, "max_size"), "2G config.toml:2");
    sandbox.set_env("ODINMAXSIZE", "500M");
    assert_eq!(setting(&sandbox, "max_size"), "500M environment");
    assert_eq!(sandbox.stats().json["max_size_bytes"], 500 << 20);
}

#[test]
fn links_follow_the_file_wherever_xdg_puts_it() {
    let mut sandbox = with_project(Sandbox::new());
    sandbox.remove_env("ODIN");
    sandbox.set_env("XDG_CONFIG_HOME", sandbox.path("xdg"));
    sandbox
        .write("xdg/odin/config.toml", "\u{feff}cache = '~/mine'\r\n")
        .sh("make")
        .succeeds();
    assert!(sandbox.exists("../home/mine/CACHEDIR.TAG"));
}

#[test]
fn a_bad_setting_stops_odin_but_no_compile() {
    let sandbox = with_project(Sandbox::new());
    sandbox.write(CONFIG, "check = 'perhaps'\nmaxsize = '1G'\n");
    sandbox.odin(&["--stats"]).status(1).stderr(
        r#"error: "perhaps" is neither on nor off; write 1 or 0, true or false
 --> $ROOT/home/.config/odin/config.toml:1:9
  |
1 | check = 'perhaps'
  |         ^^^^^^^^^
error: there is no setting "maxsize"
 --> $ROOT/home/.config/odin/config.toml:2:1
  |
2 | maxsize = '1G'
  | ^^^^^^^
  |
  = help: did you mean `max_size`?
"#,
    );
    sandbox
        .sh("ODINMAXSIZE=lots make -s; ./main")
        .succeeds()
        .stdout("42\n")
        .stderr("");
    sandbox
        .sh("make -s clean; odin --exec make -s")
        .succeeds()
        .stderr_has("maxsize")
        .stderr_has("3 hits");
}

#[test]
fn a_disabled_link_leaves_no_trace() {
    let sandbox = with_project(Sandbox::new());
    sandbox
        .sh("ODINDISABLE=1 make -s; ./main")
        .succeeds()
        .stdout("42\n");
    assert!(!sandbox.cache().exists());
}

#[test]
fn misuse_fails_with_status_1() {
    let sandbox = Sandbox::new();
    let misuses: [&[&str]; 8] = [
        &["-x"],
        &["--exec"],
        &["--json"],
        &["--json", "--gc"],
        &["--stats", "--clear"],
        &["--stats", "a.c :o"],
        &["--report", "page.html", "a.c :o"],
        &["--spec", "graph", "--stats"],
    ];
    for words in misuses {
        sandbox
            .odin(words)
            .status(1)
            .stdout("")
            .stderr_has("--help");
    }
}
