//! What happens over time on a terminal: the prompt, the progress line and `--watch`.

use std::thread;
use std::time::{Duration, Instant};

use odin_tests::{Run, Sandbox};

use super::sandbox;

/// A command in a tmux server of its own.
struct Terminal<'a>(&'a Sandbox);

impl<'a> Terminal<'a> {
    fn start(sandbox: &'a Sandbox, command: &str) -> Terminal<'a> {
        let terminal = Terminal(sandbox);
        let command = format!("{command}; echo \"ended with $?\"; read line");
        terminal
            .tmux(&[
                "new-session",
                "-d",
                "-x",
                "200",
                "-y",
                "50",
                "sh",
                "-c",
                &command,
            ])
            .succeeds();
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> Run {
        let socket = self.0.root().join("tmux");
        self.0
            .call("tmux")
            .args(["-f", "/dev/null", "-S"])
            .arg(socket)
            .args(arguments)
            .run()
    }

    fn press(&self, keys: &[&str]) -> &Self {
        self.tmux(&[&["send-keys"], keys].concat()).succeeds();
        self
    }

    /// Waits for the text on the screen to be as `wanted`.
    #[track_caller]
    fn wait_until(&self, wanted: impl Fn(&str) -> bool) -> &Self {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            let screen = self.tmux(&["capture-pane", "-p"]);
            if wanted(screen.out().trim_end()) {
                return self;
            }
            assert!(Instant::now() < deadline, "the screen stays at\n{screen}");
            thread::sleep(Duration::from_millis(50));
        }
    }

    #[track_caller]
    fn ends_with(&self, text: &str) -> &Self {
        self.wait_until(|screen| screen.ends_with(text))
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn the_prompt_completes_names_and_remembers_lines() {
    let sandbox = sandbox();
    sandbox.write("two words/Odinfile", "%virtual == ../a.txt\n");
    let terminal = Terminal::start(&sandbox, "odin && odin");
    terminal.ends_with("Control-D to leave.\n->");
    terminal.press(&["tw", "Tab", "%v", "Tab", " +w", "Tab", "=x :ch", "Tab"]);
    terminal.ends_with(r"-> two\ words/%virtual +word=x :checked");
    terminal.press(&[" >", "Enter"]).ends_with("text\n->");
    terminal.press(&["nonsense :", "Enter"]).ends_with("^\n->");
    terminal
        .press(&["C-d"])
        .ends_with("Control-D to leave.\n->");
    terminal.press(&["Up", "Up"]).ends_with(":checked >");
    terminal
        .press(&["C-u", "!:q", "Tab", "Enter"])
        .ends_with("ended with 0");
}

#[test]
fn control_c_stops_the_build_and_keeps_the_prompt() {
    let sandbox = sandbox();
    sandbox.write("slow", "touch \"$WORK/started\"; exec sleep 600");
    sandbox.write(
        "lib/t/t.dg",
        format!("{} BANNER 'Our own tools';", super::PACKAGE),
    );
    let terminal = Terminal::start(&sandbox, "trap : INT; odin");
    terminal
        .ends_with("Our own tools\n->")
        .press(&["slow :ran; !echo unreached", "Enter"]);
    terminal.wait_until(|screen| {
        screen.contains("[0/1] ") && screen.ends_with("s slow.ran") && sandbox.exists("started")
    });
    terminal.press(&["C-c"]).ends_with("Interrupted.\n->");
    terminal
        .press(&["a.txt :up >", "Enter"])
        .ends_with("[1/1] a.txt.up\nTEXT\n->");
}

#[test]
fn watch_runs_again_when_a_source_changes_or_appears() {
    let sandbox = sandbox();
    sandbox.write("all.lst", "a.txt :up\n");
    let waiting = "odin: waiting for a change; Control-C leaves";
    let terminal = Terminal::start(
        &sandbox,
        "trap : INT; odin --watch 'all.lst :items :cat > out' 'out >'",
    );
    terminal.ends_with(&format!("TEXT\n{waiting}"));
    sandbox.write("a.txt", "edited\n");
    terminal.ends_with(&format!(
        "odin: a.txt has changed\n[1/1] a.txt.up\nEDITED\n{waiting}"
    ));
    sandbox.write("all.lst", "absent\n");
    terminal
        .wait_until(|screen| screen.contains("absent does not exist") && screen.ends_with(waiting));
    sandbox.write("absent", "present\n");
    terminal.ends_with(&format!("present\n{waiting}"));
    terminal.press(&["C-c"]).ends_with("ended with 130");
}
