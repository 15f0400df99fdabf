//! The judge on logs that are written out in tables. No file is touched, and no program runs.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::sync::Arc;

use bstr::BString;

use super::*;
use crate::observe::WriteMode;
use crate::step::metadata::Metadata;
use crate::step::record::log::{Call, Event, Operation, Process, ProcessId, State};
use crate::step::rules::{Grant, KnownProgram, RuleSet, Rules};
use crate::step::trace::Expect;
use crate::step::{Place, Stream, Toolchain, Watch};
use crate::store::Digest;

const WORK: &str = "/home/me/work";

/// The files that every story starts with. `cc` is the real compiler, and `wrap/cc` is not.
const FILES: &[(&str, &str)] = &[
    ("/bin/cc", "\x7fELF\0 the real one"),
    ("/bin/as", "\x7fELF\0 the real one"),
    ("/wrap/cc", "\x7fELF\0"),
    ("/bin/tool", "\x7fELF\0"),
    ("/lib/libc.so", "\x7fELF\0"),
    ("/lib/plugin.so", "\x7fELF\0"),
    ("/etc/localtime", "\0"),
    ("/proc/uptime", "1"),
    ("/tmp/.keep", ""),
    ("/first/.keep", ""),
    ("/home/me/.cache/module", ""),
    ("/home/me/work/a.c", "int n;"),
    ("/home/me/work/sub/b.c", "int m;"),
    ("/home/me/work/old.o", "old"),
    (
        "/home/me/work/flags.specs",
        "-march=native %:getenv(SITE x)",
    ),
    ("/home/me/work/dice.specs", "--uuid"),
];

/// A log in the making, with the files that it speaks of.
struct Story {
    log: Log,
    files: BTreeMap<PathBuf, BString>,
    transcript: Transcript,
    code: i32,
}

impl Story {
    /// Each line is what the latest program does: `run`, `back` to the parent, `stat`, `read`,
    /// `load`, `write`, `create`, `chmod`, `append`, `remove`, `acl`, `say` or `exit`.
    fn tell(directory: &str, lines: &str) -> Self {
        let files = FILES.iter().map(|&(path, text)| (path.into(), text.into()));
        let mut story = Story {
            log: Log {
                directory: directory.into(),
                ..Log::default()
            },
            files: files.collect(),
            transcript: Transcript::default(),
            code: 0,
        };
        story.survey(Path::new(directory), 0o644);
        story.survey(&Path::new(directory).join("a.o"), 0o644);
        let mut process = None;
        for line in lines.split("; ") {
            let (verb, rest) = line.split_once(' ').unwrap_or((line, ""));
            process = story.act(process, verb, rest);
        }
        story
    }

    fn act(&mut self, process: Option<ProcessId>, verb: &str, rest: &str) -> Option<ProcessId> {
        let (name, text) = rest.split_once(' ').unwrap_or((rest, ""));
        let (path, me) = (
            self.log.directory.join(name),
            process.unwrap_or(ProcessId(0)),
        );
        let opening = WriteMode {
            create: true,
            exclusive: verb == "create",
            truncate: verb != "append",
            append: verb == "append",
            nonblocking: false,
            permissions: 0o666,
        };
        let operation = match verb {
            "run" => Operation::Execute,
            "stat" => Operation::Stat,
            "read" | "load" => Operation::Read,
            "write" | "create" | "append" => Operation::Write(opening),
            "chmod" => Operation::ChangeMode,
            "remove" => Operation::Remove,
            "back" => return self.log.processes[me.0].parent,
            _ => {
                match verb {
                    "say" => self
                        .transcript
                        .push(Stream::Stderr, format!("{rest}\n").as_bytes())
                        .unwrap(),
                    "exit" => self.code = rest.parse().unwrap(),
                    "acl" => self.log.events.push(Event::DefaultAcl {
                        folder: self.log.directory.clone(),
                        digest: Digest::default(),
                    }),
                    _ => panic!("no such verb: {verb}"),
                }
                return process;
            }
        };
        self.survey(&path, 0o644);
        self.log.events.push(Event::Call(Call {
            process: me,
            path: name.into(),
            follow: true,
            operation: operation.clone(),
        }));
        match operation {
            Operation::Write(_) => drop(self.files.insert(path.clone(), text.into())),
            Operation::Remove => drop(self.files.remove(&path)),
            Operation::Read if verb == "load" => self.log.events.push(Event::MappedCode(me)),
            Operation::Execute => {
                self.log.processes.push(Process {
                    parent: process,
                    called: path.clone(),
                    program: path,
                    is_native: true,
                });
                return Some(ProcessId(self.log.processes.len() - 1));
            }
            _ => {}
        }
        if operation.is_change() {
            let mode = u32::from_str_radix(text, 8)
                .ok()
                .filter(|_| verb == "chmod");
            self.survey(&path, mode.unwrap_or(0o644));
        }
        process
    }

    fn survey(&mut self, path: &Path, mode: u32) {
        let ancestors = Vec::from_iter(path.ancestors());
        for path in ancestors.into_iter().rev() {
            let metadata = |mode, size| Metadata {
                mode,
                size,
                links: 1,
                ..Metadata::default()
            };
            let state = match self.files.get(path) {
                Some(text) if text.starts_with(b"\x7fELF") => State::File(metadata(0o755, 1)),
                Some(text) => State::File(metadata(mode, text.len() as u64)),
                None if self.files.keys().any(|file| file.starts_with(path)) => {
                    State::Folder(metadata(0o40755, 0))
                }
                None => State::Absent,
            };
            let (path, stamp) = (path.to_owned(), None);
            self.log.events.push(Event::Found { path, state, stamp });
        }
    }

    /// What the judge makes of it: ties, facts and effects in the step's own folder, or a refusal.
    fn verdict(&self, links_unwatched: bool) -> String {
        let known = compilers();
        let observed = Observed {
            toolchain: Some(Arc::clone(&known.toolchain)),
            ..Observed::default()
        };
        let mut step = Step::new("/bin/cc".into(), vec!["a.c".into()], WORK.into());
        step.inputs.push("a.c".into());
        step.places.push(Place::File(Path::new(WORK).join("a.o")));
        step.watch = Watch::Observed(observed.clone());
        let variables = [("PATH", "/first:/bin"), ("HOME", "/home/me")];
        let case = Case {
            step: &step,
            observed: &observed,
            anchors: &Anchors::of(&step),
            program: &self.log.processes[0].program,
            surroundings: &Surroundings {
                variables: variables
                    .map(|(name, value)| (name.into(), value.into()))
                    .into(),
                umask: 0o022,
                ..Surroundings::default()
            },
            policy: &Policy::new(&self.log, Some(&known), &[], self),
            evidence: self,
            links_unwatched,
        };
        let ending = Ending {
            status: ExitStatus::from_raw(self.code << 8),
            transcript: &self.transcript,
            started: SystemTime::UNIX_EPOCH,
            ended: SystemTime::UNIX_EPOCH,
            ran_elsewhere: false,
        };
        let verdict = judge(&self.log, ending, &case);
        let scope = (!verdict.reads_listed_variables).then(|| "every variable".to_owned());
        match verdict.trace {
            Ok(trace) => {
                Vec::from_iter(scope.into_iter().chain(describe(&trace, case.anchors))).join(", ")
            }
            Err(refusal) => format!("refused: {}", refusal.summary()),
        }
    }
}

fn describe(trace: &Trace, anchors: &Anchors) -> Vec<String> {
    let paths = trace.facts.paths(anchors);
    let name = |path: &Path| Some(path.strip_prefix(WORK).ok()?.display().to_string());
    let ties = trace.ties.iter().map(|tie| match tie {
        Tie::Variable(name, _) => format!("${name}"),
        Tie::Search { name, .. } => format!("search for {name}"),
        Tie::Time { fact, .. } => format!("time of {}", name(&paths[*fact as usize]).unwrap()),
        _ => format!("{tie:?}")
            .split(['(', ' '])
            .next()
            .unwrap()
            .to_owned(),
    });
    let facts = trace.facts.0.iter().zip(&paths);
    let facts = facts.filter_map(|(fact, path)| match fact.expect {
        Expect::Absent => Some(format!(
            "no {}",
            name(path).unwrap_or(path.display().to_string())
        )),
        Expect::File { .. } => Some(format!("some {}", name(path)?)),
        Expect::Contents { .. } => Some(format!("this {}", name(path)?)),
        _ => None,
    });
    let effects = trace.effects.iter().map(|effect| {
        let name = name(&effect.location.resolve(anchors).unwrap()).unwrap();
        match &effect.action {
            Action::Write(written) => {
                let sign = if written.exact_mode { "=" } else { "" };
                format!("{:?} {name} {sign}{:o}", written.manner, written.mode)
            }
            action => format!("{action:?} {name}"),
        }
    });
    ties.chain(facts).chain(effects).collect()
}

impl Evidence for Story {
    fn open(&self, path: &Path) -> io::Result<Box<dyn io::Read + '_>> {
        let text = self.files.get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(Box::new(&text[..]))
    }

    fn digest(&self, path: &Path, _: &Metadata) -> io::Result<Digest> {
        self.read(path).map(|text| Digest::of(&text))
    }

    fn contains(&self, program: &Path, text: &[u8]) -> bool {
        self.files[program].contains_str(text)
    }

    fn needed_libraries(&self, _: &Path) -> Vec<BString> {
        vec!["libc.so".into()]
    }

    fn processor(&self) -> Option<Digest> {
        Some(Digest::default())
    }
}

/// A small package for `cc` and `as`.
fn compilers() -> Known {
    let words = |words: &[&str]| words.iter().map(Into::into).collect();
    let grants = RuleSet::of_compilers().names().map(|name| Grant {
        rule: Rule::named(name.as_bytes()).unwrap(),
        roles: words(&["*"]),
    });
    Known {
        name: "test".into(),
        digest: Default::default(),
        toolchain: Arc::new(Toolchain {
            failure_statuses: words(&["1"]),
            harmless_paths: words(&["/proc/uptime"]),
            ..Toolchain::default()
        }),
        rules: Arc::new(Rules {
            programs: vec![KnownProgram {
                role: "compiler".into(),
                signature: "the real one".into(),
                names: words(&["cc", "as"]),
            }],
            grants: grants.collect(),
            location_variables: words(&["HOME"]),
            variable_words: words(&["%:getenv("]),
            native_arguments: words(&["-march=native"]),
            chance_arguments: words(&["--uuid"]),
            searchable_magic: words(&["ELF"]),
            failure_messages: words(&["*:*: error: *"]),
            error_messages: words(&["*error: *"]),
            ..Rules::default()
        }),
    }
}

#[track_caller]
fn assert_verdicts(start: &str, common: &str, rows: &[(&str, &str)]) {
    let wrong = rows.iter().filter_map(|(lines, expected)| {
        let verdict = Story::tell(WORK, &format!("{start}; {lines}")).verdict(false);
        let verdict = verdict.strip_prefix(common).unwrap_or(&verdict);
        (verdict != *expected).then(|| format!("{lines}\n  gave {verdict}\n   not {expected}\n"))
    });
    let wrong = String::from_iter(wrong);
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
#[rustfmt::skip]
fn an_unknown_program_depends_on_all_that_it_could_learn() {
    assert_verdicts("run /bin/tool", "every variable, Tree, Spelling, $PWD, Umask, ", &[
        ("read a.c", "time of a.c, this a.c"),
        ("stat a.c", "time of a.c, some a.c"),
        ("stat /first/as", "no /first/as"),
        ("write a.o", "WritesThrough a.o 666"),
        ("stat a.o; write a.o", "no a.o, Unknown a.o 666"),
        ("stat old.o; write old.o new", "DefaultAcl, time of old.o, some old.o, WritesThrough old.o =644"),
        ("write a.o; chmod a.o 755", "DefaultAcl, WritesThrough a.o =755"),
        ("create lock; remove lock", "no lock"),
        ("remove old.o", "some old.o, Remove old.o"),
        ("append old.o", "refused: made a change that cannot be replayed"),
        ("read /proc/uptime", "refused: used a device or a pipe"),
        ("read /etc/localtime", "refused: depends on the clock"),
        ("say a.c:1: error: wrong; exit 1", "refused: failed, and no package can tell why"),
    ]);
}

#[test]
#[rustfmt::skip]
fn each_rule_spares_a_known_program_one_thing() {
    assert_verdicts("run /bin/cc; load /lib/libc.so", "", &[
        ("stat a.c; read a.c; write a.o", "this a.c, WritesThrough a.o 666"),
        ("stat a.o; write a.o", "Unknown a.o 666"),
        ("stat a.o; create new; remove new; write a.o", "Unknown a.o 666"),
        ("stat /tmp; create /tmp/x; remove /tmp/x; write a.o", "TemporaryFolder, WritesThrough a.o 666"),
        ("stat /first/as; run /bin/as; write a.o", "search for as, WritesThrough a.o 666"),
        ("read /proc/uptime; write a.o", "WritesThrough a.o 666"),
        ("write a.o; chmod a.o 755", "DefaultAcl, WritesThrough a.o 777"),
        ("write a.o; acl", "WritesThrough a.o 666"),
        ("say a.c:1: error: wrong; exit 1", "Spelling, Limits"),
    ]);
}

#[test]
#[rustfmt::skip]
fn each_rule_ends_somewhere() {
    assert_verdicts("run /bin/cc", "", &[
        ("read flags.specs; write a.o", "$SITE, Processor, this flags.specs, WritesThrough a.o 666"),
        ("read a.c; read flags.specs; write a.o", "this a.c, this flags.specs, WritesThrough a.o 666"),
        ("read dice.specs", "refused: asked for random bytes"),
        ("read /home/me/.cache/module; write a.o", "$HOME, WritesThrough a.o 666"),
        ("write a.o /home/me/.cache", "$HOME, WritesThrough a.o 666"),
        ("write a.o /home/me/work", "Tree, WritesThrough a.o 666"),
        ("write a.o BC\0", "Tree, WritesThrough a.o 666"),
        ("write a.o a.o", "Files, WritesThrough a.o 666"),
        ("stat /first/header; write a.o", "$PATH, no /first/header, WritesThrough a.o 666"),
        ("write a.o; chmod a.o 700", "DefaultAcl, Umask, WritesThrough a.o =700"),
        ("write a.o; chmod a.o 755; acl", "DefaultAcl, Umask, WritesThrough a.o =755"),
        ("read /etc/localtime", "refused: depends on the clock"),
        ("say cc: error: no room; exit 1", "refused: failed in a way that may pass"),
        ("say a.c:1: error: wrong; say cc: error: no room; exit 1", "refused: failed in a way that may pass"),
        ("say a.c:1: error: wrong; exit 4", "refused: failed in a way that may pass"),
        ("write gone/a.d; say a.c:1: error: wrong; exit 1", "refused: failed in a way that may pass"),
    ]);
}

#[test]
fn a_wrapper_or_a_plugin_makes_the_run_strict_and_spares_the_other_processes() {
    let strict = "every variable, Tree, Spelling, $PWD, Umask, Processor, this a.c";
    for start in [
        "run /wrap/cc; run /bin/cc",
        "run /bin/cc; run /bin/tool; back",
        "run /bin/cc; load /lib/plugin.so; run /bin/as",
    ] {
        let story = Story::tell(WORK, &format!("{start}; stat a.c; read a.c"));
        assert_eq!(story.verdict(false), strict, "{start}");
        let refusal = "refused: ran an unknown program for the first time";
        assert_eq!(story.verdict(true), refusal, "{start}");
    }
}

#[test]
fn a_childs_log_reads_in_its_parents_as_if_the_parent_had_been_watched() {
    let mut nested = Story::tell(WORK, "run /bin/tool; stat a.c");
    let child = Story::tell("/home/me/work/sub", "run /bin/cc; write a.o; read b.c");
    nested.files = child.files;
    nested.log.append(child.log, ProcessId(0));
    let verdict = nested.verdict(false);
    assert!(
        verdict.ends_with("time of a.c, some a.c, this sub/b.c, WritesThrough sub/a.o 666"),
        "{verdict}"
    );
}
