//! Builds the seccomp program that stops the calls in the table and lets all others pass.

use libc::{
    BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W,
    sock_filter,
};

use super::calls::{Architecture, Argument, LAST_KNOWN, Meaning};

/// A shell that redirects its standard input keeps the old one at this descriptor or above.
const FIRST_SHELL_DESCRIPTOR: u32 = 10;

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
    /// A call with this value for a sixth argument is not stopped. It is how a new process makes
    /// its calls between installing the filter and becoming the tool.
    pub password: u64,
}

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

impl Filter {
    /// The program, with `action` as the result for stopped calls.
    pub fn compile(self, action: u32) -> Vec<sock_filter> {
        let mut code = vec![
            Load(ARCHITECTURE),
            Jump(BPF_JEQ, self.architecture.audit_code(), NEXT, Stop),
            Load(NUMBER),
        ];
        for (number, row) in self.architecture.calls() {
            if self.waive_readlink && row.meaning.is_waivable() {
                continue;
            }
            match condition(row.meaning).as_slice() {
                [] => code.push(Jump(BPF_JEQ, number, Stop, NEXT)),
                tests => {
                    code.push(Jump(BPF_JEQ, number, NEXT, Skip(tests.len())));
                    code.extend(tests);
                }
            }
        }
        code.push(Jump(BPF_JGT, LAST_KNOWN, Stop, Pass));
        // The password comes last: the kernel skips the program for a call only if it can tell
        // from the number alone that the call passes.
        let stop = code.len();
        code.extend([
            Load(low_half(5)),
            Jump(BPF_JEQ, self.password as u32, NEXT, Skip(2)),
            Load(high_half(5)),
            Jump(BPF_JEQ, (self.password >> 32) as u32, Pass, NEXT),
        ]);
        assemble(&code, stop, action)
    }
}

/// The tests on a call's arguments that decide whether it is stopped. With none, it always is.
fn condition(meaning: Meaning) -> Vec<Instruction> {
    let is_input = |argument, then| [Load(low_half(argument)), Jump(BPF_JEQ, 0, then, Pass)];
    match meaning {
        Meaning::Input(argument) => is_input(argument, Stop).into(),
        Meaning::CopyInput => [
            is_input(0, NEXT).as_slice(),
            &[
                Load(low_half(1)),
                Jump(BPF_JEQ, libc::F_DUPFD as u32, Skip(1), NEXT),
                Jump(BPF_JEQ, libc::F_DUPFD_CLOEXEC as u32, NEXT, Pass),
                Load(low_half(2)),
                Jump(BPF_JGE, FIRST_SHELL_DESCRIPTOR, Pass, Stop),
            ],
        ]
        .concat(),
        Meaning::Map => vec![
            Load(low_half(3)),
            Jump(BPF_JSET, libc::MAP_ANONYMOUS as u32, Pass, NEXT),
            Load(low_half(2)),
            Jump(BPF_JSET, libc::PROT_EXEC as u32, Stop, NEXT),
            Load(low_half(4)),
            Jump(BPF_JEQ, 0, Stop, Pass),
        ],
        Meaning::Output => vec![
            Load(low_half(0)),
            Jump(BPF_JEQ, 1, Stop, NEXT),
            Jump(BPF_JEQ, 2, Stop, Pass),
        ],
        Meaning::SendTo => vec![Load(low_half(5)), Jump(BPF_JEQ, 0, Pass, Stop)],
        Meaning::Stat { flags } => vec![
            Load(low_half(0)),
            Jump(BPF_JEQ, libc::AT_FDCWD as u32, Stop, NEXT),
            Load(low_half(flags)),
            Jump(BPF_JSET, libc::AT_EMPTY_PATH as u32, Pass, Stop),
        ],
        _ => Vec::new(),
    }
}

/// Resolves the jumps and appends the two results, `action` and then "allow".
fn assemble(code: &[Instruction], stop: usize, action: u32) -> Vec<sock_filter> {
    let pass = code.len() + 1;
    let word = |code: u32, k, jt, jf| sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let body = code.iter().enumerate().map(|(position, &instruction)| {
        let distance = |target| {
            let distance = match target {
                Skip(count) => count,
                Stop => stop - position - 1,
                Pass => pass - position - 1,
            };
            u8::try_from(distance).expect("the table is short enough for one-byte jumps")
        };
        match instruction {
            Load(offset) => word(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0),
            Jump(test, k, yes, no) => word(BPF_JMP | test | BPF_K, k, distance(yes), distance(no)),
        }
    });
    let results =
        [action, libc::SECCOMP_RET_ALLOW].map(|result| word(BPF_RET | BPF_K, result, 0, 0));
    body.chain(results).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const STOP: u32 = libc::SECCOMP_RET_TRACE;
    const PASSWORD: u64 = 0x1234_5678_9abc_def0;

    /// Runs the program as the kernel would, so that a foreign architecture's can be tried too.
    fn stops(architecture: Architecture, code: u32, number: u32, arguments: [u64; 6]) -> bool {
        let program = Filter {
            architecture,
            waive_readlink: false,
            password: PASSWORD,
        }
        .compile(STOP);
        let halves = arguments
            .into_iter()
            .flat_map(|word| [word as u32, (word >> 32) as u32]);
        let data: Vec<u32> = [number, code, 0, 0].into_iter().chain(halves).collect();
        let (mut position, mut value) = (0, 0);
        loop {
            let sock_filter { code, jt, jf, k } = program[position];
            position += 1;
            let holds = match u32::from(code) {
                BPF_RET => return k == STOP,
                BPF_ABS => {
                    value = data[k as usize / 4];
                    continue;
                }
                jump if jump == BPF_JMP | BPF_JEQ => value == k,
                jump if jump == BPF_JMP | BPF_JGT => value > k,
                jump if jump == BPF_JMP | BPF_JGE => value >= k,
                _ => value & k != 0,
            };
            position += usize::from(if holds { jt } else { jf });
        }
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
