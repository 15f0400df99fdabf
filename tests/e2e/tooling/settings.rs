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
fn set_keeps_comments_and_links_and_refuses_bad_values() {
    let sandbox = Sandbox::new();
    sandbox.write("dotfile", "# Mine.\ncheck = 'perhaps' # Why.\n");
    sandbox
        .sh("mkdir -p ~/.config/odin; ln -s $WORK/dotfile ~/.config/odin/config.toml")
        .succeeds();
    sandbox
        .sh("odin --set check=false --set max_size=2G")
        .succeeds()
        .stdout("");
    for (assignment, complaint) in [
        ("max_size=lots", "is not a size"),
        ("maxsize=1G", "did you mean `max_size`"),
        ("max_size", "KEY=VALUE"),
    ] {
        let run = sandbox.odin(&["--set", "check=true", "--set", assignment]);
        run.status(1).stderr_has(complaint);
    }
    assert_eq!(
        sandbox.read_text("dotfile"),
        "# Mine.\ncheck = false # Why.\nmax_size = \"2G\"\n"
    );
    sandbox
        .sh("odin --set cache=here --set remote_headers=a=b; stat -c %a dotfile")
        .succeeds()
        .stdout("cache is saved, but $ODIN overrides it.\n600\n");
}

#[test]
fn a_project_names_a_cache_only_once_it_is_allowed() {
    let mut sandbox = Sandbox::new();
    sandbox.remove_env("ODIN");
    sandbox.write("odin.toml", "max_size = '3G'\ncache = 'own'\n");
    sandbox.write("src/a.c", "int n;\n");
    assert_eq!(setting(&sandbox, "max_size"), "3G odin.toml:1");
    sandbox.sh("cd src; gcc -c a.c").succeeds().stderr("");
    let warning = "odin.toml is not allowed to set cache";
    sandbox
        .odin(&["--exec", "true"])
        .succeeds()
        .stderr_has(warning);
    sandbox.odin(&["--doctor"]).stdout_has(warning);
    assert!(!sandbox.exists("own"));

    sandbox
        .sh("cd src; odin --allow; gcc -c a.c")
        .succeeds()
        .stderr("");
    assert!(sandbox.exists("own/CACHEDIR.TAG"));
}

#[test]
fn the_doctor_names_the_file_that_is_at_fault() {
    let sandbox = Sandbox::new();
    sandbox
        .write(CONFIG, "check = true\n")
        .write("odin.toml", "\ncheck = 7\n");
    sandbox
        .odin(&["--doctor"])
        .status(1)
        .stdout_has("$WORK/odin.toml:2");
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
