//! Real programs under every observer.

use std::ffi::OsString;
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{fs, io, thread};

use super::*;

const METHODS: [Method; 4] = [
    Method::Seccomp(Waking::Best),
    Method::Seccomp(Waking::Spin),
    Method::Ptrace(Stopping::Best),
    Method::Ptrace(Stopping::EveryCall),
];

/// What a tool did. Only paths in its own directory are kept, spelt from there.
#[derive(Debug, Default)]
struct Seen {
    directory: PathBuf,
    paths: Vec<String>,
    escapes: Vec<Escape>,
    output: Vec<(Stream, u8)>,
    asked_directory: bool,
    status: ExitStatus,
}

impl Watcher for Seen {
    fn path(&mut self, call: PathCall<'_>) {
        let path = match call.path.strip_prefix(&self.directory) {
            Ok(inside) => Path::new("@").join(inside),
            Err(_) if call.path.is_relative() => call.path.into(),
            Err(_) => return,
        };
        let access = match call.access {
            Access::Write(mode) => {
                let flags = [
                    (mode.create, 'c'),
                    (mode.exclusive, 'x'),
                    (mode.truncate, 't'),
                    (mode.append, 'a'),
                ];
                let flags: String = flags
                    .iter()
                    .filter(|flag| flag.0)
                    .map(|flag| flag.1)
                    .collect();
                format!("Write[{flags}]")
            }
            Access::MakeDirectory(mode) => format!("MakeDirectory[{mode:o}]"),
            Access::Rename { to } => format!("Rename[{}]", to.display()),
            Access::HardLink { to } => format!("HardLink[{}]", to.display()),
            access => format!("{access:?}"),
        };
        let itself = if call.follow { "" } else { " itself" };
        self.paths
            .push(format!("{access} {}{itself}", path.display()));
    }

    fn asked_directory(&mut self) {
        self.asked_directory = true;
    }

    fn escaped(&mut self, escape: Escape) {
        if !self.escapes.contains(&escape) {
            self.escapes.push(escape);
        }
    }

    fn output(&mut self, stream: Stream, bytes: &[u8]) {
        self.output.extend(bytes.iter().map(|&byte| (stream, byte)));
    }
}

impl Seen {
    fn text(&self) -> String {
        self.output
            .iter()
            .map(|&(_, byte)| char::from(byte))
            .collect()
    }
}

fn scratch() -> (tempfile::TempDir, PathBuf) {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().canonicalize().unwrap();
    (scratch, path)
}

fn launch<'a>(program: &'a Path, arguments: &'a [OsString], directory: &'a Path) -> Launch<'a> {
    Launch {
        program,
        call_name: None,
        arguments,
        variables: &[],
        directory,
        stdin: None,
    }
}

fn watch(method: Method, launch: &Launch<'_>, options: Options) -> Seen {
    let mut seen = Seen {
        directory: launch.directory.into(),
        ..Seen::default()
    };
    seen.status = run_under(&[method], launch, options, &mut seen).unwrap().0;
    seen
}

/// Runs a program in a new directory under each observer.
fn each(program: &Path, arguments: &[&str], options: Options, check: impl Fn(Seen)) {
    let arguments: Vec<OsString> = arguments.iter().map(Into::into).collect();
    for method in METHODS {
        println!("under {method:?}");
        let (_scratch, directory) = scratch();
        check(watch(
            method,
            &launch(program, &arguments, &directory),
            options,
        ));
    }
}

fn shell(script: &str, check: impl Fn(Seen)) {
    each(
        Path::new("/bin/sh"),
        &["-c", script],
        Options::default(),
        check,
    );
}

/// Builds `scenes.c`, whose argument names a scene to play.
fn scenes() -> (tempfile::TempDir, PathBuf) {
    let (scratch, directory) = scratch();
    fs::write(directory.join("scenes.c"), include_str!("scenes.c")).unwrap();
    let mut compile = Command::new("cc");
    compile
        .args(["-pthread", "scenes.c", "-o", "scenes"])
        .current_dir(&directory);
    assert!(compile.status().unwrap().success());
    (scratch, directory.join("scenes"))
}

#[test]
fn path_calls_are_decoded() {
    let (_scratch, program) = scenes();
    each(&program, &["paths"], Options::default(), |seen| {
        let expected = [
            "MakeDirectory[777] d itself",
            "Write[cx] d/f itself",
            "ChangeMode @/d/f",
            "Read d",
            "Read @/d/f",
            "Stat @/d/f itself",
            "Stat d/f",
            "Probe absent",
            "Probe d/f",
            "Write[ca] log",
            "Write[t] log",
            "Write[] log",
            "Read d/f itself",
            "Symlink s itself",
            "ReadLink s itself",
            "HardLink[h] s",
            "Rename[r] h itself",
            "Probe log itself",
            "Probe r itself",
            "ChangeMode r",
            "Read log",
            "ChangeMode @/log",
            "ChangeMetadata @/log",
            "Remove r itself",
            "Probe d",
            "Probe no-socket",
            "Read from-a-thread",
            "Probe d",
            "Read @/d/f",
            "Probe @/d/..",
            "Read log",
            "Execute @/d/f",
        ];
        assert_eq!(seen.paths, expected);
        assert_eq!((seen.status.code(), seen.escapes), (Some(0), vec![]));
        assert!(seen.asked_directory);
    });
}

#[test]
fn readlink_can_be_waived() {
    let (_scratch, program) = scenes();
    let options = Options {
        waive_readlink: true,
        ..Options::default()
    };
    each(&program, &["paths"], options, |seen| {
        assert!(!seen.paths.iter().any(|path| path.starts_with("ReadLink")));
        assert!(!seen.asked_directory);
    });
}

#[test]
fn what_is_not_modelled_escapes() {
    let (_scratch, program) = scenes();
    let mut scenes = vec![
        (
            "exchange",
            Escape::Call("renameat2 with an exchange or whiteout"),
        ),
        ("in-root", Escape::Call("openat2 with resolve flags")),
        ("name-tmpfile", Escape::Call("linkat of a descriptor")),
        (
            "run-memory",
            Escape::Call("one on a descriptor that has no path"),
        ),
        ("io_uring", Escape::Call("io_uring_setup")),
        ("inotify", Escape::Call("inotify_add_watch")),
        ("future", Escape::Call("one with an unknown number")),
        ("x32", Escape::Call("one with an unknown number")),
        ("connect", Escape::Socket),
        ("map-input", Escape::StandardInput),
        ("copy-input", Escape::StandardInput),
    ];
    // A kernel with no 32-bit entry point kills the process that tries it.
    match Command::new(&program)
        .arg("32-bit")
        .status()
        .unwrap()
        .code()
    {
        Some(0) => scenes.push(("32-bit", Escape::Call("one of another architecture"))),
        None => scenes.push(("32-bit", Escape::Killed)),
        Some(_) => assert_ne!(std::env::consts::ARCH, "x86_64"),
    }
    for (scene, escape) in scenes {
        each(&program, &[scene], Options::default(), |seen| {
            assert!(
                seen.escapes.contains(&escape),
                "{scene}: {:?}",
                seen.escapes
            );
        });
    }
}

#[test]
fn a_signal_fails_no_call_that_would_not_have_waited() {
    let (_scratch, program) = scenes();
    each(&program, &["signals"], Options::default(), |seen| {
        assert_eq!((seen.status.code(), seen.escapes), (Some(0), vec![]));
    });
}

#[test]
fn a_signal_still_ends_a_real_wait() {
    let (_scratch, program) = scenes();
    each(&program, &["waits"], Options::default(), |seen| {
        assert_eq!(seen.status.code(), Some(0));
    });
}

#[test]
fn a_tool_may_trace_its_own_processes() {
    let (_scratch, program) = scenes();
    for waking in [Waking::Best, Waking::Spin] {
        let arguments = ["debugger".into()];
        let launch = launch(&program, &arguments, Path::new("/"));
        let seen = watch(Method::Seccomp(waking), &launch, Options::default());
        assert_eq!(seen.status.code(), Some(0));
        assert!(seen.escapes.contains(&Escape::Call("ptrace")));
    }
}

#[test]
fn a_thread_may_end_its_process() {
    let (_scratch, program) = scenes();
    each(&program, &["thread-exits"], Options::default(), |seen| {
        assert_eq!((seen.status.code(), seen.escapes), (Some(5), vec![]));
    });
}

#[test]
fn output_keeps_its_order_across_streams() {
    let script = "i=0; while [ $i -lt 100 ]; do printf o; printf e >&2; i=$((i + 1)); done";
    for terminal in [false, true] {
        let options = Options {
            terminal_stdout: terminal,
            terminal_stderr: terminal,
            ..Options::default()
        };
        each(Path::new("/bin/sh"), &["-c", script], options, |seen| {
            assert_eq!(
                seen.output,
                [(Stream::Stdout, b'o'), (Stream::Stderr, b'e')].repeat(100)
            );
        });
    }
}

#[test]
fn output_larger_than_a_pipe_streams_through() {
    shell("head -c 300000 /dev/zero", |seen| {
        assert_eq!(seen.output.len(), 300_000)
    });
}

#[test]
fn a_tool_gets_its_processors_back_after_a_burst_of_calls() {
    let options = Options {
        single_threaded: true,
        ..Options::default()
    };
    let allowed = || rustix::thread::sched_getaffinity(None).unwrap();
    let before = allowed();
    let (_scratch, program) = scenes();
    each(&program, &["processors"], options, |seen| {
        assert_eq!(seen.status.code(), Some(before.count() as i32 % 256));
        assert_eq!(allowed(), before);
    });
}

#[test]
fn a_terminal_passes_bytes_unchanged() {
    let options = Options {
        terminal_stderr: true,
        ..Options::default()
    };
    let script = "test -t 2 && ! test -t 1 && printf 'a\\n\\tb' >&2";
    each(Path::new("/bin/sh"), &["-c", script], options, |seen| {
        assert_eq!(seen.text(), "a\n\tb")
    });
}

#[test]
fn only_the_callers_input_escapes() {
    shell(
        "echo a >f; read x <f; echo b | cat; cat </dev/null <f",
        |seen| {
            assert_eq!((seen.text().as_str(), seen.escapes), ("b\na\n", vec![]));
        },
    );
    let (_scratch, directory) = scratch();
    fs::write(directory.join("input"), "given").unwrap();
    for method in METHODS {
        let input = fs::File::open(directory.join("input")).unwrap();
        let launch = Launch {
            stdin: Some(input.as_fd()),
            ..launch(Path::new("/bin/cat"), &[], &directory)
        };
        let seen = watch(method, &launch, Options::default());
        assert_eq!((seen.text().as_str(), seen.escapes), ("given", vec![]));
    }
}

#[test]
fn a_death_is_seen_even_if_the_tool_hides_it() {
    shell("sh -c 'kill -KILL $$'; exit 1", |seen| {
        assert_eq!(
            (seen.status.code(), seen.escapes),
            (Some(1), vec![Escape::Killed])
        );
    });
    shell("kill -TERM $$", |seen| {
        assert_eq!(
            (seen.status.signal(), seen.escapes),
            (Some(libc::SIGTERM), vec![Escape::Killed])
        );
    });
}

#[test]
fn a_process_that_outlives_the_tool_keeps_working() {
    let script = "(until [ -e go ]; do sleep 0.01; done; mkdir done) >/dev/null 2>&1 &";
    shell(script, |seen| {
        assert_eq!(seen.escapes, [Escape::Straggler]);
        fs::write(seen.directory.join("go"), "").unwrap();
        let is_done = (0..3000).any(|_| {
            thread::sleep(Duration::from_millis(10));
            seen.directory.join("done").exists()
        });
        assert!(is_done);
    });
}

#[test]
fn the_tool_gets_its_name_variables_and_none_of_our_descriptors() {
    let (_scratch, directory) = scratch();
    let arguments = ["-c".into(), "echo $0 $V; ls /proc/self/fd".into()];
    let launch = Launch {
        call_name: Some("name".as_ref()),
        variables: &[("V".into(), "old".into()), ("V".into(), "new".into())],
        ..launch(Path::new("/bin/sh"), &arguments, &directory)
    };
    let unobserved = launch.command().unwrap().output().unwrap().stdout;
    assert!(unobserved.starts_with(b"name new\n"));
    thread::scope(|scope| {
        for method in METHODS.repeat(4) {
            let (launch, unobserved) = (&launch, &unobserved);
            scope.spawn(move || {
                assert_eq!(
                    watch(method, launch, Options::default()).text().as_bytes(),
                    unobserved
                )
            });
        }
    });
}

#[test]
fn a_missing_program_is_a_failure_to_start() {
    for method in METHODS {
        let launch = launch(Path::new("/no/such/program"), &[], Path::new("/"));
        let failure = run_under(&[method], &launch, Options::default(), &mut Seen::default());
        assert!(
            matches!(failure, Err(Failure::Start(error)) if error.kind() == io::ErrorKind::NotFound)
        );
    }
}
