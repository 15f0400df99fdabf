//! Builds the seccomp program that stops the calls in the table and lets all others pass.

use libc::{
    BPF_ABS, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W,
    sock_filter,
};

use super::calls::{Architecture, Argument, CLONING, LAST_KNOWN, Meaning, Row, TERMINAL_QUERIES};
use super::session::Call;

/// A shell that redirects its standard input keeps the old one at this descriptor or above.
const FIRST_SHELL_DESCRIPTOR: u32 = 10;

/// A program has room for 4,096 instructions, and each descriptor takes about 30.
pub(super) const MOST_INHERITED: usize = 100;

// Offsets in the kernel's `struct seccomp_data`.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;

const fn low_half(argument: Argument) -> u32 {
    16 + 8 * argument as u32
}

const fn high_half(argument: Argument) -> u32 {
    low_half(argument) + 4
}

/// A seccomp program, short of what to do with a stopped call.
#[derive(Clone, Copy, Debug)]
pub(super) struct Filter {
    pub architecture: Architecture,
    pub waive_readlink: bool,
    /// The descriptors past 2 that the caller left open: at most [`MOST_INHERITED`].
    pub inherited: &'static [i32],
    /// A call with this value for a sixth argument is not stopped. It is how a new process makes
    /// its calls between installing the filter and becoming the tool.
    pub password: u64,
}

/// Where a test of a call's arguments leads.
#[derive(Clone, Copy)]
enum Target {
    /// The instruction this many past the next one.
    Skip(usize),
    Stop,
    Pass,
}

const NEXT: Target = Target::Skip(0);

#[derive(Clone, Copy)]
enum Instruction {
    Load(u32),
    /// A comparison, its operand, and where to go if it holds and if it does not.
    Jump(u32, u32, Target, Target),
}

use Instruction::{Jump, Load};
use Target::{Pass, Skip, Stop};

/// Tests in a row. A call that gets to their end passes.
type Tests = Vec<Instruction>;

impl Filter {
    /// The program, with `action` as the result for stopped calls.
    pub fn compile(self, action: u32) -> Vec<sock_filter> {
        let rows = self.architecture.calls();
        let rows = rows.filter(|(_, row)| !(self.waive_readlink && row.meaning.is_waivable()));
        self.assemble(
            rows.map(|(number, row)| (number, self.condition(row.meaning))),
            action,
        )
    }

    /// The program for a whole build, which also stops the calls with the `further` numbers.
    ///
    /// Any descriptor may be some step's stream, so all reads and writes are stopped.
    pub fn compile_for_tree(
        self,
        further: impl Iterator<Item = u32>,
        action: u32,
    ) -> Vec<sock_filter> {
        // Only regular files can be read at an offset, and those count as inputs from the start.
        let passes = |row: &Row| {
            use Meaning::{AskDirectory, ChangeDirectory, Control, Duplicate, ExitThread, Map};
            matches!(
                row.meaning,
                AskDirectory | ChangeDirectory(None) | Control | Duplicate | ExitThread | Map
            ) || matches!(row.name, "pread64" | "preadv")
        };
        let condition = |meaning| match meaning {
            Meaning::Stat { .. } => self.condition(meaning),
            Meaning::Seek => Some(vec![
                Load(low_half(1)),
                Jump(BPF_JEQ, 0, NEXT, Stop),
                Load(low_half(2)),
                Jump(BPF_JEQ, libc::SEEK_CUR as u32, Pass, Stop),
            ]),
            Meaning::DeviceControl => {
                let mut tests = vec![
                    Load(low_half(1)),
                    Jump(BPF_JEQ, libc::FIOCLEX as u32, Pass, NEXT),
                    Jump(BPF_JEQ, libc::FIONCLEX as u32, Pass, NEXT),
                    // Every step rests on the kinds of these two.
                    Load(low_half(0)),
                    Jump(BPF_JEQ, 1, Skip(1), NEXT),
                    Jump(BPF_JEQ, 2, NEXT, Stop),
                    Load(low_half(1)),
                ];
                tests.extend(TERMINAL_QUERIES.map(|request| Jump(BPF_JEQ, request, Pass, NEXT)));
                tests.push(Jump(BPF_JGE, 0, Stop, Stop));
                Some(tests)
            }
            _ => None,
        };
        let rows = self.architecture.calls().filter(|(_, row)| !passes(row));
        let rows = rows.map(|(number, row)| (number, condition(row.meaning)));
        self.assemble(rows.chain(further.map(|number| (number, None))), action)
    }

    fn assemble(
        self,
        calls: impl Iterator<Item = (u32, Option<Tests>)>,
        action: u32,
    ) -> Vec<sock_filter> {
        let (mut always, mut sometimes) = (Vec::new(), Vec::new());
        for (number, condition) in calls {
            match condition {
                None => always.push(Jump(BPF_JEQ, number, Stop, NEXT)),
                Some(tests) => sometimes.push((number, tests)),
            }
        }
        let mut program = Program::default();
        let native = Jump(BPF_JEQ, self.architecture.audit_code(), NEXT, Stop);
        let known = Jump(BPF_JGT, LAST_KNOWN, Stop, NEXT);
        // These tests end by going on to the next ones, past the two ways out.
        let go_on = Jump(BPF_JGE, 0, Skip(2), Skip(2));
        program.add(
            &[
                &[Load(ARCHITECTURE), native, Load(NUMBER), known],
                &always[..],
                &[go_on],
            ]
            .concat(),
        );
        for (number, tests) in sometimes {
            let other_call = Jump(BPF_JEQ, number, NEXT, Skip(tests.len() + 2));
            program.add(&[&[other_call], &tests[..]].concat());
        }
        program.finish(self.password, action)
    }

    /// The tests on a call's arguments that decide whether it is stopped. With none, it always is.
    fn condition(self, meaning: Meaning) -> Option<Tests> {
        let input = |argument| self.descriptor(argument, 0);
        let tests = match meaning {
            // A write to 1 or 2 is stopped so that earlier output is collected first.
            Meaning::Transfer { from, to } => [
                from.map(input).unwrap_or_default(),
                to.map(|argument| self.descriptor(argument, 2))
                    .unwrap_or_default(),
            ],
            Meaning::Duplicate => [input(0), Vec::new()],
            Meaning::Control => [
                vec![
                    Load(low_half(1)),
                    Jump(BPF_JEQ, libc::F_DUPFD as u32, Skip(1), NEXT),
                    Jump(BPF_JEQ, libc::F_DUPFD_CLOEXEC as u32, NEXT, Pass),
                    Load(low_half(0)),
                    Jump(BPF_JEQ, 0, NEXT, Skip(2)),
                    Load(low_half(2)),
                    Jump(BPF_JGE, FIRST_SHELL_DESCRIPTOR, Pass, Stop),
                ],
                input(0),
            ],
            Meaning::DeviceControl => [
                vec![Load(low_half(1))],
                CLONING
                    .map(|request| Jump(BPF_JEQ, request, Stop, NEXT))
                    .into(),
            ],
            Meaning::Map => [
                vec![
                    Load(low_half(3)),
                    Jump(BPF_JSET, libc::MAP_ANONYMOUS as u32, Pass, NEXT),
                    Load(low_half(2)),
                    Jump(BPF_JSET, libc::PROT_EXEC as u32, Stop, NEXT),
                ],
                input(4),
            ],
            Meaning::Seek => [
                vec![
                    Load(low_half(1)),
                    Jump(BPF_JEQ, 0, NEXT, Skip(2)),
                    Load(low_half(2)),
                    Jump(BPF_JEQ, libc::SEEK_CUR as u32, Pass, NEXT),
                ],
                input(0),
            ],
            Meaning::SendTo => [
                vec![Load(low_half(5)), Jump(BPF_JEQ, 0, NEXT, Stop)],
                input(0),
            ],
            Meaning::Stat { flags } => [
                vec![
                    Load(low_half(0)),
                    Jump(BPF_JEQ, libc::AT_FDCWD as u32, Stop, NEXT),
                ],
                vec![
                    Load(low_half(flags)),
                    Jump(BPF_JSET, libc::AT_EMPTY_PATH as u32, Pass, Stop),
                ],
            ],
            _ => return None,
        };
        Some(tests.concat())
    }

    /// Stops the call if the argument is a descriptor up to `last_standard`, or has the number of an inherited one.
    fn descriptor(self, argument: Argument, last_standard: u32) -> Tests {
        let mut tests = vec![
            Load(low_half(argument)),
            Jump(BPF_JGT, last_standard, NEXT, Stop),
        ];
        tests.extend(
            self.inherited
                .iter()
                .map(|&number| Jump(BPF_JEQ, number as u32, Stop, NEXT)),
        );
        tests
    }
}

/// Classic BPF. A comparison jumps at most 255 places, so each group of tests has its own ways out.
#[derive(Default)]
struct Program {
    code: Vec<sock_filter>,
    /// Where the jumps to the common ending for stopped calls are.
    stops: Vec<usize>,
}

impl Program {
    /// Adds the tests, then "allow", then a long jump for stopped calls.
    fn add(&mut self, tests: &[Instruction]) {
        for (position, &instruction) in tests.iter().enumerate() {
            let distance = |target| {
                let distance = match target {
                    Skip(count) => count,
                    Pass => tests.len() - position - 1,
                    Stop => tests.len() - position,
                };
                u8::try_from(distance).expect("the table is short enough for one-byte jumps")
            };
            match instruction {
                Load(offset) => self.load(offset),
                Jump(test, k, yes, no) => {
                    self.push(BPF_JMP | test | BPF_K, k, distance(yes), distance(no))
                }
            }
        }
        self.give(libc::SECCOMP_RET_ALLOW);
        self.stops.push(self.code.len());
        self.push(BPF_JMP | BPF_JA, 0, 0, 0);
    }

    /// The password comes last: the kernel skips the program for a call only if it can tell from
    /// the number alone that the call passes.
    fn finish(mut self, password: u64, action: u32) -> Vec<sock_filter> {
        self.give(libc::SECCOMP_RET_ALLOW);
        for &jump in &self.stops {
            self.code[jump].k = (self.code.len() - jump - 1) as u32;
        }
        self.load(low_half(5));
        self.push(BPF_JMP | BPF_JEQ | BPF_K, password as u32, 0, 3);
        self.load(high_half(5));
        self.push(BPF_JMP | BPF_JEQ | BPF_K, (password >> 32) as u32, 0, 1);
        self.give(libc::SECCOMP_RET_ALLOW);
        self.give(action);
        self.code
    }

    fn load(&mut self, offset: u32) {
        self.push(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    }

    fn give(&mut self, result: u32) {
        self.push(BPF_RET | BPF_K, result, 0, 0);
    }

    fn push(&mut self, code: u32, k: u32, jt: u8, jf: u8) {
        let code = code as u16;
        self.code.push(sock_filter { code, jt, jf, k });
    }
}

/// Runs a compiled program on a call, as the kernel would. It does not allocate.
pub(super) fn stops(program: &[sock_filter], call: &Call) -> bool {
    let load = |offset: u32| match offset {
        NUMBER => call.number,
        ARCHITECTURE => call.architecture,
        _ => (call.arguments[(offset - low_half(0)) as usize / 8] >> (offset % 8 * 8)) as u32,
    };
    let (mut position, mut value) = (0, 0);
    loop {
        let sock_filter { code, jt, jf, k } = program[position];
        let branch = |holds| usize::from(if holds { jt } else { jf });
        position += 1 + match u32::from(code) {
            BPF_RET => return k != libc::SECCOMP_RET_ALLOW,
            jump if jump == BPF_JMP | BPF_JA => k as usize,
            jump if jump == BPF_JMP | BPF_JEQ => branch(value == k),
            jump if jump == BPF_JMP | BPF_JGT => branch(value > k),
            jump if jump == BPF_JMP | BPF_JGE => branch(value >= k),
            jump if jump == BPF_JMP | BPF_JSET => branch(value & k != 0),
            _ => {
                value = load(k);
                0
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STOP: u32 = libc::SECCOMP_RET_TRACE;
    const PASSWORD: u64 = 0x1234_5678_9abc_def0;

    fn stops(architecture: Architecture, code: u32, number: u32, arguments: [u64; 6]) -> bool {
        let program = Filter {
            architecture,
            waive_readlink: false,
            inherited: &[6, 7],
            password: PASSWORD,
        }
        .compile(STOP);
        let call = Call {
            thread: 0,
            architecture: code,
            number,
            arguments,
        };
        super::stops(&program, &call)
    }

    #[test]
    fn both_architectures_stop_the_same_calls() {
        const EMPTY: u64 = libc::AT_EMPTY_PATH as u64;
        const HERE: u64 = libc::AT_FDCWD as u64;
        let cases = [
            ("openat", [HERE, 1, 0, 0, 0, 0], true),
            ("execve", [1, 1, 1, 0, 0, PASSWORD], false),
            ("execve", [1, 1, 1, 0, 0, PASSWORD as u32 as u64], true),
            ("newfstatat", [3, 1, 1, 0, 0, 0], true),
            ("newfstatat", [3, 1, 1, EMPTY, 0, 0], false),
            ("statx", [HERE, 1, EMPTY, 0, 0, 0], true),
            ("read", [0, 1, 1, 0, 0, 0], true),
            ("read", [3, 1, 1, 0, 0, 0], false),
            ("write", [2, 1, 1, 0, 0, 0], true),
            ("write", [3, 1, 1, 0, 0, 0], false),
            ("write", [6, 1, 1, 0, 0, 0], true),
            ("pwrite64", [7, 1, 1, 0, 0, 0], true),
            ("pwrite64", [8, 1, 1, 0, 0, 0], false),
            ("copy_file_range", [3, 0, 1, 0, 0, 0], true),
            ("copy_file_range", [3, 0, 4, 0, 0, 0], false),
            ("dup3", [6, 1, 0, 0, 0, 0], true),
            ("dup3", [1, 2, 0, 0, 0, 0], false),
            ("lseek", [0, 0, libc::SEEK_CUR as u64, 0, 0, 0], false),
            ("lseek", [6, 0, libc::SEEK_SET as u64, 0, 0, 0], true),
            ("ioctl", [1, CLONING[0] as u64, 3, 0, 0, 0], true),
            ("ioctl", [1, libc::TIOCGWINSZ as _, 0, 0, 0, 0], false),
            ("fcntl", [7, libc::F_DUPFD as u64, 10, 0, 0, 0], true),
            ("fcntl", [0, libc::F_DUPFD as u64, 3, 0, 0, 0], true),
            ("fcntl", [0, libc::F_DUPFD as u64, 10, 0, 0, 0], false),
            ("fcntl", [0, libc::F_GETFD as u64, 0, 0, 0, 0], false),
            ("mmap", [0, 1, 1, libc::MAP_ANONYMOUS as u64, 0, 0], false),
            ("mmap", [0, 1, libc::PROT_READ as u64, 0, 3, 0], false),
            ("mmap", [0, 1, libc::PROT_EXEC as u64, 0, 3, 0], true),
            ("sendto", [3, 1, 1, 0, 0, 0], false),
            ("sendto", [3, 1, 1, 0, 1, 16], true),
        ];
        for architecture in [Architecture::X86_64, Architecture::Aarch64] {
            let native = |number, arguments| {
                stops(architecture, architecture.audit_code(), number, arguments)
            };
            for (name, arguments, expected) in cases {
                let (number, _) = architecture
                    .calls()
                    .find(|(_, row)| row.name == name)
                    .unwrap();
                assert_eq!(native(number, arguments), expected, "{name} {arguments:?}");
            }
            let clone3 = 435;
            assert!(!native(clone3, [0; 6]));
            assert!(native(LAST_KNOWN + 1, [0; 6]));
            assert!(stops(architecture, 0, clone3, [0; 6]));
        }
    }
}
